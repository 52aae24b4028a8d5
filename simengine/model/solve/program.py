"""One LP or MILP, and how HiGHS is given it."""

import logging
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import highspy
import numpy as np
from scipy.sparse import csr_array

from simengine.common.arrays import Array
from simengine.errors import SolveError
from simengine.model.solve.running import new_solver as new_solver

OPTIMAL = highspy.HighsModelStatus.kOptimal
# A member of an exclusive group counts as 0, and an integer as whole, within this.
TOLERANCE = 1e-6
# The default edge weights are computed anew after every change, which can take longer than the solve.
DEVEX = 1
# A MILP says nothing of its progress for so long.
QUIET_SECONDS = 5.0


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

    def load(self, highs: Any) -> None:
        matrix, rowwise, minimise = self.matrix, 2, 1
        sizes = (matrix.shape[1], matrix.shape[0], matrix.nnz, rowwise, minimise, self.offset)
        bounds = (self.cost, self.low, self.high, self.row_low, self.row_high)
        status = highs.passModel(*sizes, *bounds, matrix.indptr, matrix.indices, matrix.data, self.integer)
        if status == highspy.HighsStatus.kError:
            raise SolveError("HiGHS refused the model; look for a value that is NaN or extremely large")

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


def no_optimum(status: str) -> SolveError:
    cure = "; if a flow earns money without end, give it a finite limit" if "nbounded" in status else ""
    return SolveError(f"HiGHS found no optimum: {status}{cure}")


def _progress() -> Callable[[Any], None]:
    told = time.monotonic()

    def tell(event: Any) -> None:
        nonlocal told
        if time.monotonic() - told > QUIET_SECONDS:
            told, found = time.monotonic(), event.data_out
            message = "Solving a MILP: the optimum costs %.7g to %.7g, a gap of %.2f %%"
            bounds = found.mip_dual_bound, found.mip_primal_bound, 100 * found.mip_gap
            logging.getLogger("simengine").info(message, *bounds)

    return tell
