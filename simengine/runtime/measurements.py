"""The actual values of a batch of runs, as far as they have come in."""

from collections import deque
from collections.abc import Mapping
from functools import cached_property

import numpy as np

from simengine.common.arrays import Array, clip
from simengine.scenario.site import Site
from simengine.series.derived import formulas_in, refreshed
from simengine.series.outline import SeriesOutline


class Measurements:
    def __init__(self, site: Site, runs: int) -> None:
        self._site, self._runs, self._formulas = site, runs, formulas_in(site.series)
        self._delay = site.time.count(site.forecast.measurement_delay)
        # By series, how many steps old its latest value is in `act`.
        self.ages = {name: self._age(series) for name, series in site.series.items()}
        # The series that are published later than they are measured. They come in as a step begins.
        self.late = [name for name, age in self.ages.items() if age > self._delay]
        self.oldest = max(self.ages.values(), default=0)
        # What was expected of the last steps, in each of them.
        self._expected: deque[Mapping[str, Array]] = deque(maxlen=self.oldest + 1)

    def _age(self, series: SeriesOutline) -> int:
        # It needs no measuring, and its forecast cannot stand in if no release has brought it yet.
        if series.sessions or (series.published and series.kind == "certain"):
            return 0
        return self._delay if series.late_steps is None else max(self._delay, series.late_steps + 1)

    @cached_property
    def past(self) -> dict[str, Array]:
        """(run, step), and NaN until revealed."""
        return {name: np.full((self._runs, self._site.time.steps), np.nan) for name in self._site.series}

    def count(self, name: str, measured: int) -> int:
        """The number of a series' steps that have come in, when the devices are `measured` for so many."""
        late = self._site.series[name].late_steps or 0
        return max(measured - max(late - self._delay, 0), 0)

    def take(self, step: int, values: Mapping[str, Array]) -> None:
        """Each series' value that comes in during a step: (run,)."""
        for name, value in values.items():
            self.past[name][:, step - self.ages[name]] = value

    def latest(
        self, step: int, actual: Mapping[str, Array], expected: Mapping[str, Array]
    ) -> tuple[dict[str, Array], dict[str, Array]]:
        """Each series' latest value, and what that makes of this step. Call it once in every step."""
        self._expected.append(expected)
        latest, estimate = dict(expected), dict(expected)
        for name, values in actual.items():
            series, age = self._site.series[name], self.ages[name]
            if not age or series.outages:
                latest[name] = estimate[name] = values
            elif series.kind != "certain":
                fading = series.autocorrelation ** (age * self._site.time.step_hours)
                error = (values - self._expected[-1 - age][name]) * fading
                latest[name], estimate[name] = values, clip(expected[name] + error, series.min, series.max)
        if self._formulas:
            return latest | refreshed(self._formulas, latest), estimate | refreshed(self._formulas, estimate)
        return latest, estimate
