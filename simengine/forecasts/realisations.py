"""The actual values and the forecast releases of a batch of runs. Only the timeline holds this."""

import numpy as np

from simengine.common.arrays import Array, clip
from simengine.common.random_streams import stream_key
from simengine.forecasts.archive import Archive
from simengine.forecasts.drawing import expected_error, hidden_variance, latent_paths, revisions
from simengine.scenario.scenario import Scenario, contents_of, site_of
from simengine.series.spec import apply_error


class Realisations:
    """All arrays are (run, step)."""

    def __init__(self, scenario: Scenario, seed: int, runs: range) -> None:
        self.site = site = site_of(scenario)
        self.runs = runs
        self.episodes = np.arange(runs.start, runs.stop) % site.time.episodes
        self.every = site.time.count(site.forecast.every)
        self.horizon = site.time.count(site.forecast.horizon)
        self.delay = site.time.count(site.forecast.measurement_delay)
        self._records = contents_of(scenario).records
        self._released: dict[int, dict[str, Array]] = {}
        self.forecast = {name: self._by_run(record.forecast) for name, record in self._records.items()}
        self.actual = {
            name: self.forecast[name] if record.actual is None else self._by_run(record.actual)
            for name, record in self._records.items()
        }
        self._revisions: dict[str, list[Array]] = {}
        self._draw(seed)
        self.strategy_key = stream_key("strategy", seed)

    def at(self, step: int) -> dict[str, Array]:
        """One step's actual values, (run,): copies, which hold no way to the other steps."""
        return {name: values[:, step].copy() for name, values in self.actual.items()}

    def day_ahead(self, step: int) -> dict[str, Array]:
        """The forecasts released for the day that begins at `step`."""
        return self._day_ahead(self.forecast, step)

    def archive(self, unmeasured: int) -> Archive:
        """The days before each run's episode, without the actual values of their last steps."""
        return Archive(self.site, self._records, self.episodes, unmeasured)

    def opening(self) -> dict[str, Array]:
        """The first episode's first day-ahead release: (1, step)."""
        return self._day_ahead({name: record.forecast[None] for name, record in self._records.items()}, 0)

    def _day_ahead(self, forecasts: dict[str, Array], step: int) -> dict[str, Array]:
        time = self.site.time
        leads = np.arange(min(time.count(self.site.forecast.day_ahead_horizon), time.steps - step))
        released = {}
        for name, series in self.site.series.items():
            # Past what is known, the last released day repeats.
            steps = step + np.where(leads < series.known_steps, leads, leads - time.steps_per_day)
            released[name] = _copy_steps(forecasts[name], steps)
        return released

    def short_term(self, step: int) -> dict[str, Array]:
        """The release at `step`, for the uncertain series. It reaches no further than the day-ahead one."""
        if step not in self._released:
            into_day = step % self.site.time.steps_per_day
            bases = self.day_ahead(step - into_day)
            self._released[step] = {
                name: self._revise(name, step, bases[name][:, into_day : into_day + self.horizon])
                for name, series in self.site.series.items()
                if series.kind != "certain"
            }
        return self._released[step]

    def _revise(self, name: str, step: int, base: Array) -> Array:
        series = self.site.series[name]
        if series.kind == "synthetic":
            assert series.error
            error = self._revisions[name][step // self.every][:, : base.shape[1]]
            revised = apply_error(series.error, base, error, hidden_variance(series.error, self.horizon))
        elif updates := self._records[name].updates:
            now = self.episodes[:, None] * self.site.time.steps + step
            latest = updates.latest(now + np.arange(base.shape[1]), now)
            revised = np.where(np.isnan(latest), base, latest)
        else:
            hours = (self.delay + np.arange(1, base.shape[1] + 1)) * self.site.time.step_hours
            revised = base + self._last_error(name, step)[:, None] * series.autocorrelation**hours
        return np.asarray(clip(revised, series.min, series.max))

    def _last_error(self, name: str, step: int) -> Array:
        """The error of the last step that was measured, which may lie in the episode before."""
        record = self._records[name]
        assert record.actual is not None
        now = self.episodes * self.site.time.steps + step
        seen = now - 1 - self.delay
        # The miss of a forecast that had nothing to go on says nothing about one that had.
        informative = (seen >= 0) & ((seen >= record.blind) | (now < record.blind))
        seen = np.maximum(seen, 0)
        return np.where(informative, record.actual[seen] - record.forecast[seen], 0.0)

    def _draw(self, seed: int) -> None:
        site = self.site
        synthetic = {name: series for name, series in site.series.items() if series.kind == "synthetic"}
        if not synthetic:
            return
        releases_per_step = -(-min(self.horizon, site.time.steps) // self.every)
        layers = [latent_paths(site, seed, self.runs, layer) for layer in range(1 + releases_per_step)]
        for name, series in synthetic.items():
            assert series.error
            paths = [layer[name] for layer in layers]
            actual = apply_error(series.error, self.forecast[name], expected_error(series.error, paths[0]))
            self.actual[name] = clip(actual, series.min, series.max)
            self._revisions[name] = revisions(series.error, paths, self.every, self.horizon)

    def _by_run(self, values: Array) -> Array:
        episodes = values.reshape(self.site.time.episodes, -1)
        if len(episodes) == 1:
            return np.broadcast_to(episodes, (len(self.runs), episodes.shape[1]))
        return np.asarray(episodes[self.episodes])


def _copy_steps(values: Array, steps: Array) -> Array:
    """A copy of some steps, which stays one row in memory if the runs share it."""
    rows = values[:1] if values.strides[0] == 0 else values
    return np.broadcast_to(rows.take(steps, axis=1), (len(values), len(steps)))
