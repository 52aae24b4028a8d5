"""All that has been released to a batch of runs. Views read from here, and from nowhere else."""

from collections import deque
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from simengine.common.arrays import Array, clip, followed_by, last_day_again, repeat_row
from simengine.common.random_streams import stream
from simengine.forecasts.archive import Archive
from simengine.plant.plant import Plant
from simengine.runtime.notes import Notes
from simengine.scenario.columns import engine_columns
from simengine.scenario.site import Site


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
        self._key = key
        self._generators: dict[int, np.random.Generator] = {}

        self.hook = "plan"
        self.step = 0
        # The day under way: its first step, the end of its nominations and the end of its forecasts.
        self.day_start = self.day_end = self.horizon_end = 0
        # (run, step), from day_start on. A release replaces an array, so those handed out stay true.
        self.forecast: dict[str, Array] = {}
        # The same, as first released.
        self._day_ahead: Mapping[str, Array] = {}
        # The last answer of `forecast_until`, after the release and the end that it is for.
        self._longer: tuple[object, int, Mapping[str, Array]] = (None, 0, {})
        # (run, member, step), from day_start on: how far each member of an ensemble lies from the forecast.
        self.ensembles: dict[str, Array] = {}
        # (run,): the latest measurements, and what they make of this step. They differ only under a delay.
        self.actual: dict[str, Array] = {}
        self.estimate: dict[str, Array] = {}
        # The number of steps whose measurements had come before the present step.
        self.measured = 0
        self._unmeasured: deque[dict[str, Array]] = deque()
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
    def past(self) -> dict[str, Array]:
        """(run, step), and NaN until revealed."""
        return {name: self.blank() for name in self.site.series}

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
        twin.past, twin.past_forecast = (
            repeat_row(self.past, row, count),
            repeat_row(self.past_forecast, row, count),
        )
        twin.forecast = {name: np.broadcast_to(v, (count, end - self.step)) for name, v in forecast.items()}
        twin._day_ahead = twin.forecast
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
        self._day_ahead, self.forecast, self.ensembles = forecasts, dict(forecasts), dict(ensembles)
        for name, values in forecasts.items():
            self.past_forecast[name][:, step : self.day_end] = values[:, : self.day_end - step]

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
        today = self.day_start, self.day_end, self.horizon_end, self._day_ahead, self.forecast, self.ensembles
        self.open_day(step, forecasts, ensembles)
        yield
        self.day_start, self.day_end, self.horizon_end, self._day_ahead, self.forecast, self.ensembles = today

    def forecast_until(self, end: int) -> Mapping[str, Array]:
        """The latest forecasts from `day_start` to `end`. After the release, its last 24 h come again."""
        if end <= self.horizon_end:
            return self.forecast
        if self._longer[0] is not self.forecast or self._longer[1] != end:
            day, steps = self.site.time.steps_per_day, end - self.horizon_end
            longer = {
                name: followed_by(latest, last_day_again(self._day_ahead[name], day, steps))
                for name, latest in self.forecast.items()
            }
            self._longer = self.forecast, end, longer
        return self._longer[2]

    def expected(self, step: int) -> dict[str, Array]:
        """The latest forecast of a step of this day: (run,)."""
        return {name: values[:, step - self.day_start] for name, values in self.forecast.items()}

    def reveal(self, step: int, measured: int, actual: Mapping[str, Array]) -> None:
        """In `step`, take the actual values of the step `measured`, negative if none has come yet."""
        if measured >= 0:
            for name, values in actual.items():
                self.past[name][:, measured] = values
        self.actual = self.estimate = dict(actual)
        if measured == step:
            return
        expected = self.expected(step)
        self._unmeasured.append(expected)
        self.actual, self.estimate = dict(expected), dict(expected)
        if measured < 0:
            return
        then, hours = self._unmeasured.popleft(), (step - measured) * self.site.time.step_hours
        for name, series in self.site.series.items():
            if series.kind != "certain":
                error = (actual[name] - then[name]) * series.autocorrelation**hours
                self.actual[name] = actual[name]
                self.estimate[name] = clip(expected[name] + error, series.min, series.max)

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
