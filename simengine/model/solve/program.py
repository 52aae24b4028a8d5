"""One LP or MILP, and how HiGHS is given it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import highspy
import numpy as np
from scipy.sparse import csr_array

from simengine.common.arrays import Array
from simengine.errors import SolveError
from simengine.model.compile.window import Problems, Window
from simengine.model.solve.progress import ProgressLog
from simengine.model.solve.running import new_solver as new_solver

OPTIMAL = highspy.HighsModelStatus.kOptimal
HIGHS = "highs"
# A member of an exclusive group counts as 0, and a value as an integer, within this.
TOLERANCE = 1e-6
# Money: a gap this small counts as closed, however small the objective.
ABSOLUTE_GAP = 1e-6
# The default edge weights are computed anew after every change, which can take longer than the solve.
DEVEX = 1
REFUSED = "HiGHS refused the model; look for a value that is NaN or extremely large"


@dataclass(frozen=True)
class Program:
    """One LP or MILP."""

    cost: Array
    offset: float
    low: Array
    high: Array
    matrix: csr_array
    row_low: Array
    row_high: Array
    integer: Array

    @classmethod
    def of(cls, window: Window, problems: Problems, index: int = 0) -> "Program":
        """One of a window's problems."""
        rows = window.constraints
        return cls(
            cost=problems.cost[index],
            offset=problems.offset[index],
            low=problems.low[index],
            high=problems.high[index],
            matrix=rows.matrix(problems.entries[index if rows.varies else 0]),
            row_low=problems.row_low[index],
            row_high=problems.row_high[index],
            integer=window.integer.astype(np.int32),
        )

    def load(self, highs: Any) -> None:
        matrix, rowwise, minimise = self.matrix, 2, 1
        sizes = (matrix.shape[1], matrix.shape[0], matrix.nnz, rowwise, minimise, self.offset)
        bounds = (self.cost, self.low, self.high, self.row_low, self.row_high)
        status = highs.passModel(*sizes, *bounds, matrix.indptr, matrix.indices, matrix.data, self.integer)
        if status == highspy.HighsStatus.kError:
            raise SolveError(REFUSED)

    def relaxed(self) -> "Program":
        return replace(self, integer=np.zeros(len(self.cost), dtype=np.int32))

    def solve(self, gap: float = 0.0, basis: Any = None, start: Array | None = None) -> Any:
        """A fresh solver that holds the optimum. Presolve can err, so it is also tried without.

        An LP may start from a `basis`, and a MILP from values for its first columns.
        """
        for presolve in ("on", "off"):
            highs = new_solver(presolve=presolve, mip_rel_gap=gap)
            self.load(highs)
            if basis is not None and presolve == "on":
                highs.setBasis(basis)
            if start is not None:
                highs.setSolution(len(start), np.arange(len(start), dtype=np.int32), start)
            if self.integer.any():
                highs.cbMipInterrupt += _progress()
            highs.run()
            if highs.getModelStatus() == OPTIMAL:
                return highs
        raise no_optimum(highs.modelStatusToString(highs.getModelStatus()))


Bounded = TypeVar("Bounded", Program, Problems)


def fixed(lp: Bounded, columns: Array, values: Array) -> Bounded:
    """The same, with the columns of a mask fixed to their `values`. Both are (column,)."""
    return replace(lp, low=np.where(columns, values, lp.low), high=np.where(columns, values, lp.high))


def run_to_optimum(highs: Any) -> None:
    """Solve an LP from its basis, and failing that from nothing."""
    highs.run()
    if highs.getModelStatus() != OPTIMAL:
        highs.clearSolver()
        highs.setOptionValue("presolve", "off")
        highs.run()
    if highs.getModelStatus() != OPTIMAL:
        raise no_optimum(highs.modelStatusToString(highs.getModelStatus()))


def no_optimum(status: str, solver: str = "HiGHS") -> SolveError:
    cure = "; if a flow earns unlimited money, give it a finite limit" if "nbounded" in status else ""
    return SolveError(f"{solver} found no optimum: {status}{cure}")


def _progress() -> Callable[[Any], None]:
    log = ProgressLog("Solving a MILP: the optimum costs %.7g to %.7g, a gap of %.2f %%", seconds=5)

    def report(event: Any) -> None:
        found = event.data_out
        log.report(found.mip_dual_bound, found.mip_primal_bound, 100 * found.mip_gap)

    return report
