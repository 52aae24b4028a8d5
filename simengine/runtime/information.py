"""All that has been released to a batch of runs. Views read from here, and from nowhere else."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from simengine.common.arrays import Array, followed_by, last_day_again, repeat_row
from simengine.common.random_streams import stream
from simengine.forecasts.archive import Archive
from simengine.forecasts.sessions import KnownSessions
from simengine.plant.plant import Plant
from simengine.runtime.measurements import Measurements
from simengine.runtime.notes import Notes
from simengine.runtime.surprises import Surprises
from simengine.scenario.columns import engine_columns
from simengine.scenario.site import Site
from simengine.series.derived import formulas_in, refreshed
from simengine.series.outages import expected_back

_OF_A_DAY = ("day_start", "day_end", "horizon_end", "_day_ahead", "day_ahead", "forecast", "ensembles")


class ReleasedInformation:
    def __init__(
        self, site: Site, plant: Plant, runs: range, key: int, opening: Mapping[str, Array], archive: Archive
    ) -> None:
        self.site = site
        self.plant = plant
        self.runs = runs
        self.numbers = np.arange(runs.start, runs.stop, dtype=np.int64)
        self.episodes = self.numbers % site.time.episodes
        # The scenario's very first day-ahead forecast, (1, step): the same for all, and past for all.
        self.opening = opening
        # The timeline replaces it as the last measurements from before the episode come in.
        self.archive = archive
        self._key, self._formulas = key, formulas_in(site.series)
        self._generators: dict[int, np.random.Generator] = {}

        # By series of outages: the step from which each run takes it to be up.
        self._back = {name: np.zeros(len(runs)) for name, series in site.series.items() if series.outages}

        self.hook = "plan"
        self.step = 0
        # The day under way: its first step, the end of its nominations and the end of its forecasts.
        self.day_start = self.day_end = self.horizon_end = 0
        # (run, step), from day_start on. A release replaces an array, so those handed out stay true.
        self.forecast: dict[str, Array] = {}
        # The same, without the short-term releases.
        self.day_ahead: Mapping[str, Array] = {}
        # Those as they came: without formulas, and longer for a calendar or a series that is published.
        self._day_ahead: Mapping[str, Array] = {}
        # By device, the sessions that are known or expected; and whether its plan knew the present one.
        self.sessions: Mapping[str, KnownSessions] = {}
        self.surprises = Surprises(site, len(runs))
        # The last answer of `forecast_until`, after the release and the end that it is for.
        self._longer: tuple[object, int, Mapping[str, Array]] = (None, 0, {})
        # (run, member, step), from day_start on: how far each member of an ensemble lies from the forecast.
        self.ensembles: dict[str, Array] = {}
        # (run,): the latest measurements, and what they make of this step. They differ only under a delay.
        self.actual: dict[str, Array] = {}
        self.estimate: dict[str, Array] = {}
        # The number of steps whose measurements had come before the present step.
        self.measured = 0
        self.measurements = Measurements(site, len(runs))
        self.setpoints: dict[str, Array] = {}
        # Where the longer views end that were taken in this hook, each with its part of the stack.
        self.looks: set[tuple[int | None, int]] = set()
        self.notes = Notes()
        # In a revision on request, the runs that asked for it: (run,).
        self.revising: Array | None = None
        # The buses' imbalances, as the part that is acting first saw them, and its step and number.
        self.imbalances: tuple[Any, Mapping[str, Array]] = (None, {})
        # The plant's columns in the last day's steps, (run,): as measured, or until then as expected.
        self.flows: dict[int, Mapping[str, Array]] = {}

    @cached_property
    def past_forecast(self) -> dict[str, Array]:
        return {name: self.blank() for name in self.site.series}

    def blank(self) -> Array:
        return np.full((len(self.runs), self.site.time.steps), np.nan)

    def rehearsal(
        self, row: int | slice, count: int, end: int, forecast: Mapping[str, Array]
    ) -> "ReleasedInformation":
        """`count` copies of one run, on a plant of their own, from this step to `end` under a `forecast`."""
        plant = Plant(
            self.site, np.full(count, self.episodes[row]), self.plant.commitments.repeated(row, count)
        )
        plant.restore(
            {quantity: repeat_row(devices, row, count) for quantity, devices in self.plant.state.items()}
        )
        archive = self.archive.repeated(row, count)
        twin = ReleasedInformation(self.site, plant, range(count), self._key, self.opening, archive)
        twin.numbers, twin.episodes = np.full(count, self.numbers[row]), np.full(count, self.episodes[row])
        twin.hook, twin.measured = "act", self.measured
        twin.day_start, twin.day_end, twin.horizon_end = self.step, self.day_end, end
        twin.measurements.past, twin.past_forecast = (
            repeat_row(self.measurements.past, row, count),
            repeat_row(self.past_forecast, row, count),
        )
        twin.forecast = {name: np.broadcast_to(v, (count, end - self.step)) for name, v in forecast.items()}
        twin._day_ahead = twin.day_ahead = twin.forecast
        twin.ensembles = {
            name: apart[..., self.step - self.day_start :]
            for name, apart in repeat_row(self.ensembles, row, count).items()
        }
        return twin

    def open_day(self, step: int, forecasts: Mapping[str, Array], ensembles: Mapping[str, Array]) -> None:
        time = self.site.time
        self.day_start = step
        self.day_end = min(step + time.steps_per_day, time.steps)
        self.horizon_end = min(step + time.count(self.site.forecast.day_ahead_horizon), time.steps)
        self._day_ahead, self.forecast = {}, {}
        self.publish(
            step, {**forecasts, **self._of_sessions(self.sessions, step, self.horizon_end)}, ensembles
        )
        self._show_outages()

    def publish(self, step: int, forecasts: Mapping[str, Array], ensembles: Mapping[str, Array]) -> None:
        """Take day-ahead forecasts, which begin with this day, for the steps from `step` on."""
        self._day_ahead, self.ensembles = {**self._day_ahead, **forecasts}, dict(ensembles)
        steps, first = self.horizon_end - self.day_start, step - self.day_start
        within = {name: values[:, :steps] for name, values in self._day_ahead.items()}
        self.day_ahead = self._with_formulas(within)
        self.forecast = self._with_formulas(self.forecast | {name: within[name] for name in forecasts})
        for name, values in self.day_ahead.items():
            self.past_forecast[name][:, step : self.day_end] = values[
                :, first : self.day_end - self.day_start
            ]

    def learn(self, now: int, sessions: Mapping[str, KnownSessions]) -> None:
        """Take what is known of some devices' sessions at the start of the step `now`."""
        self.surprises.now = now
        if sessions:
            self.sessions = {**self.sessions, **sessions}
            if self.forecast:
                self.forecast = self.forecast | self._of_sessions(sessions, self.day_start, self.horizon_end)

    def _of_sessions(self, sessions: Mapping[str, KnownSessions], first: int, end: int) -> dict[str, Array]:
        laid = (known.series(device, range(first, end), len(self.runs)) for device, known in sessions.items())
        return {name: values for own in laid for name, values in own.items()}

    def _of_outages(self, first: int, end: int) -> dict[str, Array]:
        return {name: 1.0 * (np.arange(first, end) >= back[:, None]) for name, back in self._back.items()}

    def _show_outages(self) -> None:
        """An outage and its end are in the forecast at once, and do not wait for a release."""
        if self._back:
            self.forecast = self._with_formulas(
                self.forecast | self._of_outages(self.day_start, self.horizon_end)
            )

    def _with_formulas(self, forecasts: Mapping[str, Array]) -> dict[str, Array]:
        """In the order of the site's series."""
        complete = refreshed(self._formulas, forecasts) if self._formulas else forecasts
        return {name: complete[name] for name in self.site.series}

    def update(self, step: int, forecasts: Mapping[str, Array]) -> None:
        first, self.forecast = step - self.day_start, dict(self.forecast)
        for name, values in forecasts.items():
            self.forecast[name] = self.forecast[name].copy()
            self.forecast[name][:, first : first + values.shape[1]] = values

    @contextmanager
    def day_before(
        self, step: int, forecasts: Mapping[str, Array], ensembles: Mapping[str, Array]
    ) -> Iterator[None]:
        """Show the day that begins at `step` ahead of its time."""
        today = {name: getattr(self, name) for name in _OF_A_DAY}
        self.open_day(step, forecasts, ensembles)
        yield
        vars(self).update(today)

    def forecast_until(self, end: int) -> Mapping[str, Array]:
        """The latest forecasts from `day_start` to `end`. After what is known, its last 24 h come again."""
        if end <= self.horizon_end:
            return self.forecast
        if self._longer[0] is not self.forecast or self._longer[1] != end:
            day, first = self.site.time.steps_per_day, self.horizon_end - self.day_start
            later = self._with_formulas(
                {
                    name: last_day_again(values, values.shape[1], day, end - self.day_start)[:, first:]
                    for name, values in self._day_ahead.items()
                }
                | self._of_outages(self.horizon_end, end)
            )
            later |= self._of_sessions(self.sessions, self.horizon_end, end)
            longer = {name: followed_by(latest, later[name]) for name, latest in self.forecast.items()}
            self._longer = self.forecast, end, longer
        return self._longer[2]

    def expected(self, step: int) -> dict[str, Array]:
        """The latest forecast of a step of this day: (run,)."""
        return {name: values[:, step - self.day_start] for name, values in self.forecast.items()}

    def reveal(self, step: int, actual: Mapping[str, Array]) -> None:
        """Take each series' latest actual value, if one has come yet."""
        measurements = self.measurements
        measurements.take(step, actual)
        for name in self._back.keys() & actual.keys():
            outages, before = self.site.series[name].outages, self._back[name]
            assert outages
            self._back[name] = expected_back(outages, self.site.time.step, step, actual[name])
            if before.any() or self._back[name].any():
                self._show_outages()
        self.actual = self.estimate = dict(actual)
        if measurements.oldest:
            self.actual, self.estimate = measurements.latest(step, actual, self.expected(step))

    def generator(self, row: int) -> np.random.Generator:
        if row not in self._generators:
            self._generators[row] = np.random.Generator(stream(self._key, self.runs[row]))
        return self._generators[row]

    @cached_property
    def engine_columns(self) -> set[str]:
        return engine_columns(self.site)

    @cached_property
    def starts(self) -> pd.DatetimeIndex:
        """When each run's episode begins."""
        time = self.site.time
        return time.first + pd.to_timedelta(self.episodes * int(time.length.total_seconds()), unit="s")
