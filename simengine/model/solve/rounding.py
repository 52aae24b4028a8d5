"""A good solution of a large MILP, long before HiGHS finds one: guided rounding of its relaxation."""

from typing import Any

import numpy as np

from simengine.common.arrays import Array
from simengine.model.solve.program import OPTIMAL, TOLERANCE

# With fewer fractional integers than this, HiGHS soon finds a good solution by itself.
MANY_FRACTIONS = 50
# Fractions above NEARLY_ON are rounded up untried. Others above LIKELY_ON are tried up first.
NEARLY_ON, LIKELY_ON = 0.6, 0.3


def fractions(decisions: Array, integer: Array) -> Array:
    """The columns that should be integers, and are not."""
    return np.flatnonzero((abs(decisions - decisions.round()) > TOLERANCE) & integer)


def rounded(highs: Any, integer: Array) -> Array:
    """Fix the integers of the LP in `highs` one by one, the largest fraction first, each the cheaper way.

    Returns the last optimum, which has fractions left if the way led nowhere.
    """

    def fix(columns: Array, values: Array) -> float:
        highs.changeColsBounds(len(columns), columns.astype(np.int32), values, values)
        highs.run()
        return float(highs.getObjectiveValue()) if highs.getModelStatus() == OPTIMAL else np.inf

    cost = fix(np.empty(0), np.empty(0))
    decisions = np.array(highs.getSolution().col_value)
    while len(columns := fractions(decisions, integer)):
        parts = decisions[columns] % 1
        order = np.argsort(-parts, kind="stable")[: max((parts > NEARLY_ON).sum() // 3, 1)]
        columns, up = columns[order], parts[order] > LIKELY_ON
        below = np.floor(decisions[columns])
        first, second = np.where(up, below + 1, below), np.where(up, below, below + 1)
        before, cost = cost, fix(columns, first)
        if len(columns) == 1 and cost > before + 1e-4 * abs(before):
            other_cost = fix(columns, second)
            cost = other_cost if other_cost < cost else fix(columns, first)
        if cost == np.inf:
            break
        decisions = np.array(highs.getSolution().col_value)
    return decisions
