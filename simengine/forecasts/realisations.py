"""The actual values and the forecast releases of a batch of runs. Only the timeline holds this."""

import numpy as np

from simengine.common.arrays import Array, clip
from simengine.common.random_streams import stream_key
from simengine.forecasts.archive import Archive
from simengine.forecasts.drawing import hidden_variance, latent_paths, revisions
from simengine.forecasts.scores import scores_of, value_at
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
        for name, record in self._records.items():
            if record.paths is not None:  # A study has no more runs than paths, but an agent's training may.
                self.actual[name] = record.paths[np.arange(runs.start, runs.stop) % len(record.paths)]
        self._revisions: dict[str, list[Array]] = {}
        # The part of a path that its error model cannot give, such as what lies beyond its `bound`.
        self._unexplained: dict[str, Array] = {}
        self._draw(seed)
        self.strategy_key = stream_key("strategy", seed)

    def at(self, step: int) -> dict[str, Array]:
        """One step's actual values, (run,): copies, which hold no way to the other steps."""
        return {name: values[:, step].copy() for name, values in self.actual.items()}

    def day_ahead(self, step: int) -> dict[str, Array]:
        """The forecasts released for the day that begins at `step`."""
        return self._day_ahead(self.forecast, step)

    def ensembles(self, step: int) -> dict[str, Array]:
        """How far each member lies from the forecast that is released at `step`: (run, member, step)."""
        released, time = {}, self.site.time
        episodes = self.episodes if time.episodes > 1 else self.episodes[:1]
        for name, record in self._records.items():
            if record.ensemble is not None:
                steps = episodes[:, None] * time.steps + self._released_steps(name, step)
                apart = np.ascontiguousarray(
                    (record.ensemble[:, steps] - record.forecast[steps]).swapaxes(0, 1)
                )
                released[name] = np.broadcast_to(apart, (len(self.runs), *apart.shape[1:]))
        return released

    def archive(self, unmeasured: int) -> Archive:
        """The days before each run's episode, without the actual values of their last steps."""
        return Archive(self.site, self._records, self.episodes, unmeasured)

    def opening(self) -> dict[str, Array]:
        """The first episode's first day-ahead release: (1, step)."""
        return self._day_ahead({name: record.forecast[None] for name, record in self._records.items()}, 0)

    def _day_ahead(self, forecasts: dict[str, Array], step: int) -> dict[str, Array]:
        return {
            name: _copy_steps(forecasts[name], self._released_steps(name, step)) for name in self.site.series
        }

    def _released_steps(self, name: str, step: int) -> Array:
        """Past what is known, the last released day repeats."""
        time, known = self.site.time, self.site.series[name].known_steps
        day = time.steps_per_day
        leads = np.arange(min(time.count(self.site.forecast.day_ahead_horizon), time.steps - step))
        return step + np.where(leads < known, leads, known + (leads - known) % day - day)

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
        if name in self._revisions:
            assert series.error
            error = self._revisions[name][step // self.every][:, : base.shape[1]]
            hidden = hidden_variance(series.error, self.horizon)
            revised = apply_error(series.error, base, error, hidden)
            if name in self._unexplained:
                revised += (1 - hidden[: base.shape[1]]) * self._unexplained[name][:, step:][
                    :, : base.shape[1]
                ]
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
        if record.paths is not None:  # Nothing comes before a path.
            if (last := step - 1 - self.delay) < 0:
                return np.zeros(len(self.runs))
            return np.asarray(self.actual[name][:, last] - record.forecast[last])
        assert record.actual is not None
        now = self.episodes * self.site.time.steps + step
        seen = now - 1 - self.delay
        # The miss of a forecast that had nothing to go on says nothing about one that had.
        informative = (seen >= 0) & ((seen >= record.blind) | (now < record.blind))
        seen = np.maximum(seen, 0)
        return np.where(informative, record.actual[seen] - record.forecast[seen], 0.0)

    def _draw(self, seed: int) -> None:
        site = self.site
        synthetic = {
            name: series
            for name, series in site.series.items()
            if series.kind == "synthetic" and not series.released_as_record
        }
        if not synthetic:
            return
        releases_per_step = -(-min(self.horizon, site.time.steps) // self.every)
        layers = [latent_paths(site, seed, self.runs, layer) for layer in range(1 + releases_per_step)]
        for name, series in synthetic.items():
            assert series.error
            forecast, (scores, *noise) = self.forecast[name], (layer[name] for layer in layers)
            if series.paths:
                scores = scores_of(series, forecast, self.actual[name], scores)
                self._unexplained[name] = self.actual[name] - value_at(series, forecast, scores)
            else:
                self.actual[name] = value_at(series, forecast, scores)
            self._revisions[name] = revisions(series.error, [scores, *noise], self.every, self.horizon)

    def _by_run(self, values: Array) -> Array:
        episodes = values.reshape(self.site.time.episodes, -1)
        if len(episodes) == 1:
            return np.broadcast_to(episodes, (len(self.runs), episodes.shape[1]))
        return np.asarray(episodes[self.episodes])


def _copy_steps(values: Array, steps: Array) -> Array:
    """A copy of some steps, which stays one row in memory if the runs share it."""
    rows = values[:1] if values.strides[0] == 0 else values
    return np.broadcast_to(rows.take(steps, axis=1), (len(values), len(steps)))
