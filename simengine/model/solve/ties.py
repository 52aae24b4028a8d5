"""Choosing among the optima of an LP."""

from typing import Any

import numpy as np

from simengine.common.arrays import Array
from simengine.model.solve.program import OPTIMAL, new_solver

PRIMAL_SIMPLEX = 4
# A dual or a saving below this share of a price or a cost is rounding.
COST_TOLERANCE = 1e-9


def preferred(highs: Any, preference: Array, typical_price: float) -> Array:
    """Of all optima of the LP that `highs` has just solved, the one that the preference weighs least.

    A column or a row with a dual is at the same bound in all of them. The others are free to move.
    """
    solution, chooser = highs.getSolution(), new_solver(simplex_strategy=PRIMAL_SIMPLEX)
    chooser.passModel(highs.getLp())
    for hold, values, duals in (
        (chooser.changeColsBounds, solution.col_value, solution.col_dual),
        (chooser.changeRowsBounds, solution.row_value, solution.row_dual),
    ):
        held = np.flatnonzero(np.abs(duals) > COST_TOLERANCE * typical_price).astype(np.int32)
        at = np.array(values)[held]
        hold(len(held), held, at, at)
    chooser.changeColsCost(len(preference), np.arange(len(preference), dtype=np.int32), preference)
    chooser.setBasis(highs.getBasis())
    chooser.run()
    return np.array((chooser.getSolution() if chooser.getModelStatus() == OPTIMAL else solution).col_value)
