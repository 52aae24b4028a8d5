"""The uncertainty set. Its vertices are the days that put each series at a bound in some steps."""

from collections.abc import Mapping

import numpy as np
from scipy.sparse import csr_array

from simengine.common.arrays import Array
from simengine.model.two_stage.stages import Days


class Vertices:
    """A *move* takes one series to one of its bounds in one step. A vertex is a mask over the moves."""

    def __init__(self, forecast: Days, bounds: Mapping[str, Array], budgets: Mapping[str, int]) -> None:
        """Each series' `bounds` are (2, step): low, then high."""
        self.names = list(budgets)
        self.steps = steps = max([1, *(values.shape[1] for values in forecast.values())])
        self._forecast = np.array([forecast[name][0] for name in self.names]).reshape(-1, steps)
        ends = np.array([bounds[name] for name in self.names]).reshape(-1, 2, steps)
        self.budgets = np.array(list(budgets.values()), dtype=int)
        moving = (ends != self._forecast[:, None]) & (self.budgets > 0)[:, None, None]
        self.series, self.side, self.step = np.nonzero(moving)
        self._ends = ends[moving]
        self.count = len(self._ends)

    def preference(self) -> Array:
        """Each move's weight among vertices that cost the same: few, small and early moves win."""
        size = abs(self._ends - self._forecast[self.series, self.step])
        lateness = 2 - np.exp(-self.step / self.steps)
        return np.asarray(size * lateness * np.sqrt(1 + (2 * self.series + self.side) / 10))

    def days(self, vertices: Array) -> dict[str, Array]:
        """`vertices` is (case, move)."""
        values = np.repeat(self._forecast[:, None], len(vertices), axis=1)
        case, move = np.nonzero(vertices)
        values[self.series[move], case, self.step[move]] = self._ends[move]
        return dict(zip(self.names, values, strict=True))

    def limits(self, series: int) -> tuple[csr_array, Array]:
        """rows @ made ≤ most, for one series' moves: one side in each step, and the budget in all."""
        steps = self.step[self.series == series]
        rows = np.vstack([np.unique(steps)[:, None] == steps, np.ones(len(steps))])
        return csr_array(rows), np.append(np.ones(len(rows) - 1), self.budgets[series])

    def best(self, gains: Array) -> Array:
        """The vertex whose moves gain the most in all."""
        shape = (len(self.names), 2, self.steps)
        table = np.full(shape, -np.inf)
        table[self.series, self.side, self.step] = gains
        ranks = np.argsort(np.argsort(-table.max(axis=1), axis=1, kind="stable"), axis=1)
        better = table.argmax(axis=1)[self.series, self.step] == self.side
        return np.asarray(better & (gains > 0) & (ranks[self.series, self.step] < self.budgets[self.series]))

    def consecutive(self, sides: Array) -> Array:
        """The vertices that spend each budget in consecutive steps, on `sides`: (first step, move)."""
        since = (self.step - np.arange(self.steps)[:, None]) % self.steps
        return np.asarray((self.side == sides[self.series]) & (since < self.budgets[self.series]))
