"""The actual values and the forecast releases of a batch of runs. Only the timeline holds this."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np

from simengine.common.arrays import Array, Numbers, clip, known_or_last_day, last_day_again
from simengine.common.random_streams import stream_key
from simengine.forecasts.archive import Archive
from simengine.forecasts.drawing import drawn_outages, hidden_variance, latent_paths, revisions
from simengine.forecasts.published import PublishedForecast
from simengine.forecasts.scores import scores_of, value_at
from simengine.forecasts.sessions import KnownSessions, RealisedSessions
from simengine.scenario.formulas import checked_values
from simengine.scenario.scenario import Scenario, contents_of, site_of, told_site
from simengine.series.derived import formulas_in, refreshed
from simengine.series.error_model import apply_error
from simengine.series.outages import expected_back
from simengine.series.publication import MARGIN_DAYS, Publication


class Realisations:
    """All arrays are (run, step)."""

    def __init__(self, scenario: Scenario, seed: int, runs: range) -> None:
        self.site = site = site_of(scenario)
        self.told_site = told_site(scenario)
        self.runs = runs
        self.episodes = np.arange(runs.start, runs.stop) % site.time.episodes
        self.every = site.time.count(site.forecast.every)
        self.horizon = site.time.count(site.forecast.horizon)
        self.delay = site.time.count(site.forecast.measurement_delay)
        self.gate = site.time.count(site.forecast.gate_closure)
        self._day_ahead_horizon = site.time.count(site.forecast.day_ahead_horizon)
        self._records, self._formulas = contents_of(scenario).records, formulas_in(site.series)
        # Each run's first step among those of all episodes; a single row, if all runs share it.
        self._starts = (self.episodes if site.time.episodes > 1 else self.episodes[:1]) * site.time.steps
        self._published = {
            name: PublishedForecast(series, self._records[name], site.time)
            for name, series in site.series.items()
            if series.published and not series.inputs
        }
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
        for name, series in self._formulas.items():
            if series.kind == "synthetic":
                use, inputs = (
                    contents_of(scenario).uses[name],
                    {key: self.actual[key] for key in series.inputs},
                )
                self.actual[name] = checked_values(
                    use, inputs, site.time, " in run {}", runs.start, self._starts
                )
        # By device.
        self.sessions = {
            name: RealisedSessions(name, source, site.time, seed, runs)
            for name, source in contents_of(scenario).sessions.items()
        }
        self._sources = contents_of(scenario).sessions
        for device, own in self.sessions.items():
            for values, sessions in ((self.forecast, own.expected), (self.actual, own.actual)):
                values |= KnownSessions(sessions, site.time, own.rows).series(
                    device, range(site.time.steps), len(runs)
                )
        self.strategy_key = stream_key("strategy", seed)

    def at(self, step: int) -> dict[str, Array]:
        """One step's actual values, (run,): copies, which hold no way to the other steps."""
        return {name: values[:, step].copy() for name, values in self.actual.items()}

    def aged(self, step: int, ages: Mapping[str, int]) -> dict[str, Array]:
        """Likewise, each series' value of so many steps before, if the episode had begun."""
        return {name: self.actual[name][:, step - age].copy() for name, age in ages.items() if age <= step}

    def day_ahead(self, day: int, now: int | None = None) -> dict[str, Array]:
        """The forecasts for the day that begins at the step `day`, as released at `now`.

        Formulas and sessions are not among them.
        """
        steps, time = self._steps(day), self.site.time
        released = {
            name: last_day_again(self.forecast[name][:, day:], series.known_steps, time.steps_per_day, steps)
            for name, series in self.site.series.items()
            if not (series.inputs or series.sessions or name in self._published)
        }
        calendars = (name for name, series in self.site.series.items() if series.is_calendar)
        released |= {name: self.forecast[name][:, day:] for name in calendars}
        return released | self.published(day, day if now is None else now)

    def known_sessions(self, now: int, only_news: bool = False) -> dict[str, KnownSessions]:
        """By device, what is thought of its sessions at the start of a step."""
        return {
            name: own.known(now) for name, own in self.sessions.items() if not only_news or now in own.news
        }

    def published(self, day: int, now: int) -> dict[str, Array]:
        """Those with a time of publication. They go on past the horizon, as far as anything may be known."""
        if not self._published:
            return {}
        time = self.site.time
        steps = np.arange(day, min(day + max(self._steps(day), MARGIN_DAYS * time.steps_per_day), time.steps))
        return {
            name: np.broadcast_to(
                each.values(self._starts, steps, self._on_clock(day, now)), (len(self.runs), len(steps))
            )
            for name, each in self._published.items()
        }

    def _on_clock(self, day: int, now: int) -> Numbers:
        """A gate keeps its local time when the clocks go forward, or a bid would know the auction."""
        return now - self._clock_ahead[self._starts + day] if now < day else now

    @cached_property
    def _clock_ahead(self) -> Array:
        """By how many steps the local clock is ahead of where it began, if it is: (episode × step,)."""
        stamps = self.site.time.stamps()
        offset = stamps.tz_localize(None) - stamps.tz_convert(None)
        return np.asarray(np.maximum(((offset - offset[0]) / self.site.time.step).to_numpy(), 0))

    def ensembles(self, day: int, now: int) -> dict[str, Array]:
        """How far each member lies from that forecast: (run, member, step)."""
        released, leads = {}, np.arange(self._steps(day))
        for name, series in self.site.series.items():
            if not series.members:
                continue
            if name in self._published:
                apart = self._published[name].apart(self._starts, day + leads, self._on_clock(day, now))
            else:
                record, known = self._records[name], series.known_steps
                assert record.ensemble is not None
                sources = known_or_last_day(leads, known, self.site.time.steps_per_day)
                steps = self._starts[:, None] + day + sources
                apart = (record.ensemble[:, steps] - record.forecast[steps]).swapaxes(0, 1)
            released[name] = np.broadcast_to(np.ascontiguousarray(apart), (len(self.runs), *apart.shape[1:]))
        return released

    def archive(self, step: int, revealed: bool = False) -> Archive:
        """The days before each run's episode, as known in a step: at its start, or once it is `revealed`."""
        unmeasured = {
            name: max(self.delay - step - revealed, (series.late_steps or 0) - step, 0)
            for name, series in self.site.series.items()
        }
        unpublished, time = {}, self.site.time
        for name, series in self.site.series.items():
            if series.published:
                # The most of all episodes, so that a run's history does not depend on its batch.
                starts = np.arange(time.episodes) * time.steps
                known = Publication(time, series.published).known(starts + step)
                unpublished[name] = max(int((starts - known).max()), 0)
        return Archive(self.site, self._records, self.episodes, unmeasured, unpublished)

    def opening(self) -> dict[str, Array]:
        """The first episode's first day-ahead release: (1, step)."""
        steps, day, released = self._steps(0), self.site.time.steps_per_day, {}
        for name, series in self.site.series.items():
            if name in self._published:
                released[name] = self._published[name].values(np.zeros(1, int), np.arange(steps), -self.gate)
            elif not (series.inputs or series.sessions):
                forecast = self._records[name].forecast[None]
                released[name] = last_day_again(forecast, series.known_steps, day, steps)
        for device, source in self._sources.items():
            # Only the timetable, as each run learns of other sessions.
            usual = KnownSessions(source.usual(self.site.time, 0), self.site.time, 1)
            released |= usual.series(device, range(steps), 1)
        return refreshed(self._formulas, released)

    def _steps(self, day: int) -> int:
        """How many a day-ahead release covers."""
        return min(self._day_ahead_horizon, self.site.time.steps - day)

    def short_term(self, step: int) -> dict[str, Array]:
        """The release at `step`, for the uncertain series. It reaches no further than the day-ahead one."""
        if step not in self._released:
            into_day = step % self.site.time.steps_per_day
            window = slice(into_day, min(into_day + self.horizon, self._steps(step - into_day)))
            bases = {name: v[:, window] for name, v in self.day_ahead(step - into_day, step).items()}
            uncertain = [name for name, series in self.site.series.items() if series.kind != "certain"]
            revised = {name: self._revise(name, step, bases[name]) for name in uncertain if name in bases}
            latest = refreshed(self._formulas, bases | revised)
            self._released[step] = {name: latest[name] for name in uncertain}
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
        elif series.outages:
            last = step - 1 - self.delay
            measured = self.actual[name][:, last] if last >= 0 else np.ones(len(self.runs))
            back = expected_back(series.outages, self.site.time.step, step - 1, measured)
            revised = 1.0 * (step + np.arange(base.shape[1]) >= back[:, None])
        elif updates := self._records[name].updates:
            now = self.episodes[:, None] * self.site.time.steps + step
            latest = updates.latest(now + np.arange(base.shape[1]), now)
            revised = np.where(np.isnan(latest), base, latest)
        else:
            hours = (self._delay_of(name) + np.arange(1, base.shape[1] + 1)) * self.site.time.step_hours
            revised = base + self._last_error(name, step)[:, None] * series.autocorrelation**hours
        if published := self._published.get(name):  # What is not yet published cannot be revised.
            is_known = step + np.arange(base.shape[1]) < published.known(self._starts, step)
            revised = np.where(is_known, revised, base)
        return np.asarray(clip(revised, series.min, series.max))

    def _delay_of(self, name: str) -> int:
        return max(self.delay, self.site.series[name].late_steps or 0)

    def _last_error(self, name: str, step: int) -> Array:
        """The error of the last step that was measured, which may lie in the episode before."""
        record = self._records[name]
        if record.paths is not None:  # Nothing comes before a path.
            if (last := step - 1 - self._delay_of(name)) < 0:
                return np.zeros(len(self.runs))
            return np.asarray(self.actual[name][:, last] - record.forecast[last])
        assert record.actual is not None
        now = self.episodes * self.site.time.steps + step
        seen = now - 1 - self._delay_of(name)
        # The miss of a forecast that had nothing to go on says nothing about one that had.
        informative = (seen >= 0) & ((seen >= record.blind) | (now < record.blind))
        seen = np.maximum(seen, 0)
        return np.where(informative, record.actual[seen] - record.forecast[seen], 0.0)

    def _draw(self, seed: int) -> None:
        site = self.site
        for name, series in site.series.items():
            if series.outages:
                self.actual[name] = drawn_outages(site, name, series.outages, seed, self.runs)
        synthetic = {
            name: series
            for name, series in site.series.items()
            if series.kind == "synthetic"
            and not (series.released_as_record or series.inputs or series.outages)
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
