"""An LP that stays in HiGHS while it is changed, so that each solve starts from the last."""

from typing import Any

import highspy
import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array

from simengine.common.arrays import Array
from simengine.errors import SolveError
from simengine.model.solve.program import DEVEX, OPTIMAL, REFUSED, new_solver, no_optimum
from simengine.model.solve.rounding import MANY_FRACTIONS, fractions, rounded
from simengine.model.solve.ties import preferred


class IncrementalLP:
    """It minimises. The same changes in the same order give the same answers."""

    def __init__(self, **options: Any) -> None:
        self._highs = new_solver(**options)
        self.columns = self.rows = 0
        self._offset = 0.0

    def add_columns(self, cost: ArrayLike, low: ArrayLike, high: ArrayLike) -> Array:
        """Returns their numbers."""
        count, none = np.size(cost), np.empty(0, dtype=np.int32)
        starts = np.zeros(count, dtype=np.int32)
        self._highs.addCols(count, *_filled(count, cost, low, high), 0, starts, none, np.empty(0))
        self.columns += count
        return np.arange(self.columns - count, self.columns)

    def add_rows(self, matrix: csr_array, low: ArrayLike, high: ArrayLike) -> Array:
        """Returns their numbers."""
        count = matrix.shape[0]
        entries = (matrix.nnz, matrix.indptr.astype(np.int32), matrix.indices.astype(np.int32), matrix.data)
        if self._highs.addRows(count, *_filled(count, low, high), *entries) == highspy.HighsStatus.kError:
            raise SolveError(REFUSED)
        self.rows += count
        return np.arange(self.rows - count, self.rows)

    def add_terms(self, columns: Array, entries: Array, low: ArrayLike, high: ArrayLike) -> None:
        """Rows with the same number of terms each: (row, term)."""
        count, terms = columns.shape
        matrix = csr_array(
            (entries.ravel(), columns.ravel(), np.arange(count + 1) * terms), (count, self.columns)
        )
        self.add_rows(matrix, low, high)

    def add_offset(self, amount: float) -> None:
        self._offset += amount
        self._highs.changeObjectiveOffset(self._offset)

    def drop_rows(self, rows: Array) -> None:
        self._highs.deleteRows(len(rows), rows.astype(np.int32))
        self.rows -= len(rows)

    def set_costs(self, columns: Array, cost: ArrayLike) -> None:
        self._highs.changeColsCost(len(columns), columns.astype(np.int32), *_filled(len(columns), cost))

    def set_bounds(self, columns: Array, low: ArrayLike, high: ArrayLike) -> None:
        self._highs.changeColsBounds(
            len(columns), columns.astype(np.int32), *_filled(len(columns), low, high)
        )

    def set_row_bounds(self, rows: Array, low: ArrayLike, high: ArrayLike) -> None:
        self._highs.changeRowsBounds(len(rows), rows.astype(np.int32), *_filled(len(rows), low, high))

    def solve(self) -> float:
        """The optimum. A start from the last can fail, so it is also tried afresh, and without presolve."""
        highs = self._highs
        for presolve in ("choose", "on", "off"):
            highs.setOptionValue("presolve", presolve)
            highs.run()
            if (status := highs.getModelStatus()) == OPTIMAL:
                return float(highs.getObjectiveValue())
            highs.clearSolver()
        raise no_optimum(highs.modelStatusToString(status))

    def solve_with_integers(self, columns: Array, gap: float) -> tuple[Array, float]:
        """The integer values of these columns, and the proven bound. They are continuous again afterwards."""
        count, chosen = len(columns), columns.astype(np.int32)
        bound, integer, start = self.solve(), np.isin(np.arange(self.columns), columns), None
        if len(fractions(self.values(), integer)) > MANY_FRACTIONS:
            trial = new_solver(simplex_dual_edge_weight_strategy=DEVEX)
            trial.passModel(self._highs.getLp())
            trial.setBasis(self._highs.getBasis())
            start, cost = rounded(trial, integer), trial.getObjectiveValue()
            if not len(fractions(start, integer)) and cost - bound <= gap * abs(cost):
                return start[columns].round(), bound
        self._highs.setOptionValue("mip_rel_gap", gap)
        self._highs.changeColsIntegrality(count, chosen, np.ones(count, dtype=np.uint8))
        if start is not None:
            self._highs.setSolution(count, chosen, start[columns].round())
        self.solve()
        found = self.values()[columns].round(), float(self._highs.getInfo().mip_dual_bound)
        self._highs.changeColsIntegrality(count, chosen, np.zeros(count, dtype=np.uint8))
        return found

    def values(self) -> Array:
        return np.array(self._highs.getSolution().col_value)

    def preferred(self, preference: Array, typical_price: float) -> Array:
        """The values of the optimum that a preference weighs least."""
        return preferred(self._highs, preference, typical_price)

    def reduced_costs(self) -> Array:
        return np.array(self._highs.getSolution().col_dual)

    def activities(self) -> Array:
        return np.array(self._highs.getSolution().row_value)

    def duals(self) -> Array:
        return np.array(self._highs.getSolution().row_dual)


def _filled(count: int, *arrays: ArrayLike) -> list[Array]:
    return [np.full(count, values, dtype=float) for values in arrays]
