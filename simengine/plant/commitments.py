"""The plan in force, the plan as first made, and the nominations that fees are charged against."""

from collections.abc import Mapping
from copy import copy

import numpy as np

from simengine.common.arrays import Array, clip, repeat_row
from simengine.scenario.market import nomination_range
from simengine.scenario.site import Site


class Commitments:
    """Each array is (run, step)."""

    def __init__(self, site: Site, runs: int) -> None:
        self._markets, self._series = site.market, site.series
        # The first step of the day under way, and the forecast from there on.
        self._day_start = 0
        self._forecast: Mapping[str, Array] = {}

        def filled(value: float) -> Array:
            return np.full((runs, site.time.steps), value, order="F")

        self.plan = {name: filled(default) for name, default in site.setpoints.items()}
        self.day_ahead = {name: filled(default) for name, default in site.setpoints.items()}
        self.nominated = {name: filled(0.0) for name in site.market}
        self.first_nominated = {name: filled(0.0) for name in site.market}
        # The sum of all changes to each step's nomination, up or down.
        self.changed = {name: filled(0.0) for name in site.market}

    def repeated(self, row: int | slice, count: int) -> "Commitments":
        """One run's, read-only, for each of `count` runs."""
        twin = copy(self)
        for part in ("plan", "day_ahead", "nominated", "first_nominated", "changed"):
            setattr(twin, part, repeat_row(getattr(self, part), row, count))
        return twin

    def at(self, step: int) -> dict[str, Array]:
        """The set-points that the plan in force has for a step."""
        return {name: plan[:, step].copy() for name, plan in self.plan.items()}

    def exchange(self, steps: slice, plans: Mapping[str, Array]) -> dict[str, Array]:
        """Put other values into the plan in force, and return all that it held."""
        before = {name: plan[:, steps].copy() for name, plan in self.plan.items()}
        for name, values in plans.items():
            self.plan[name][:, steps] = values
        return before

    def fix(self, steps: slice, forecast: Mapping[str, Array]) -> None:
        """Make the plan in force the day-ahead plan. The `forecast` of these steps has their limits."""
        self._day_start, self._forecast = steps.start, forecast
        for name, plan in self.plan.items():
            self.day_ahead[name][:, steps] = plan[:, steps]
        for name in self._markets:
            self.nominated[name][:, steps] = self.first_nominated[name][:, steps] = self._asked(name, steps)

    def renominate(self, steps: slice) -> None:
        for name in self._markets:
            asked = self._asked(name, steps)
            self.changed[name][:, steps] += abs(asked - self.nominated[name][:, steps])
            self.nominated[name][:, steps] = asked

    def _asked(self, name: str, steps: slice) -> Array:
        leads = slice(steps.start - self._day_start, steps.stop - self._day_start)
        ends = nomination_range(self._markets[name], self._series, self._forecast)
        low, high = (end if isinstance(end, float) else end[:, leads] for end in ends)
        return np.asarray(clip(self.plan[name][:, steps], low, high))
