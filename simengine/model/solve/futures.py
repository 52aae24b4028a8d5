"""One LP over several futures: a copy of a window for each, tied by what must be decided now."""

from dataclasses import dataclass

import highspy
import numpy as np
from scipy.sparse import csr_array

from simengine.common.arrays import Array, Numbers, clip, without_noise
from simengine.model.compile.compiled import LEDGER
from simengine.model.compile.window import Problems, Window
from simengine.model.solve.program import OPTIMAL, Program, fixed, new_solver
from simengine.model.solve.solver import NO_PERTURBATION, Solver


@dataclass(frozen=True)
class Moves:
    """Changes to targets, such as nominations, that are made once for all futures.

    Moving a target has the effect of straying from it, at another price. So a move is a copy of the
    column of that distance, which reaches into every future. Each array is (move,).
    """

    column: Array
    price: Array
    most: Array


@dataclass(frozen=True)
class Hedged:
    # (future, column) and (move,)
    decisions: Array
    moves: Array
    cost: float


def solve_futures(
    solver: Solver, parameters: Array, weights: Array, central: Array, tied: Array, moves: Moves
) -> Hedged | None:
    """The least expected cost, with the columns `tied` equal in all futures; None if there is no optimum.

    Integers keep their values in `central`, so this is always an LP. It starts from the optimal basis of
    the mean future, which depends on this problem alone and on nothing that was solved before.
    """
    window, count = solver.window, len(parameters)
    mean = parameters[:1] + (weights[:, None] * _from_first(parameters)).sum(axis=0)
    basis, problems = solver.basis(mean, central), window.problems(parameters)
    if basis is None:
        return None
    problems = fixed(problems, window.integer, central.round())
    low, high = problems.low, problems.high
    ties, none = np.zeros((count - 1) * len(tied)), np.zeros(len(moves.column))
    _, (scale,) = window.costs_with_preference(window.problems(mean))
    costs = weights[:, None] * (problems.cost * scale + problems.preference)
    # A move must gain more than a tie does.
    move_costs = moves.price * scale + problems.preference[0, moves.column] / 2
    program = Program(
        cost=np.append(costs, move_costs) * count,
        offset=0.0,
        low=np.append(low, none),
        high=np.append(high, moves.most),
        matrix=_matrix(window, problems, tied, moves.column),
        row_low=np.append(problems.row_low, ties),
        row_high=np.append(problems.row_high, ties),
        integer=np.zeros(low.size + len(none), dtype=np.int32),
    )
    basis.col_status = basis.col_status * count + [highspy.HighsBasisStatus.kLower] * len(none)
    basis.row_status = basis.row_status * count + [highspy.HighsBasisStatus.kBasic] * len(ties)
    highs = new_solver(**NO_PERTURBATION)
    program.load(highs)
    highs.setBasis(basis)
    highs.run()
    if highs.getModelStatus() != OPTIMAL:
        return None
    values = without_noise(clip(np.array(highs.getSolution().col_value), program.low, program.high))
    decisions, moved = values[: low.size].reshape(low.shape), values[low.size :]
    bills = window.objective.values(parameters, decisions)[:, LEDGER]
    return Hedged(decisions, moved, float((weights * bills).sum() + (moves.price * moved).sum()))


def _from_first(parameters: Array) -> Array:
    """Each future's difference from the first; 0 where both are infinite or unknown."""
    is_finite = np.isfinite(parameters)
    return np.subtract(parameters, parameters[:1], out=np.zeros_like(parameters), where=is_finite)


def _matrix(window: Window, problems: Problems, tied: Array, moved: Array) -> csr_array:
    """The futures' blocks on the diagonal, the moves to their right, and the ties below."""
    block, count = window.constraints, len(problems.low)
    height, width = block.shape
    future = np.arange(count)[:, None]
    entries = np.broadcast_to(problems.entries, (count, len(block.row)))
    rows = future * height + block.row
    copied, move = np.nonzero(block.column[:, None] == moved)
    ties = count * height + np.arange((count - 1) * len(tied)).reshape(count - 1, len(tied))
    parts: list[tuple[Numbers, Array, Array]] = [
        (entries, rows, future * width + block.column),
        (entries[:, copied], rows[:, copied], count * width + move),
        (1.0, ties, future[1:] * width + tied),
        (-1.0, ties, tied),
    ]
    value, row, column = (
        np.concatenate([array.ravel() for array in arrays])
        for arrays in zip(*(np.broadcast_arrays(*part) for part in parts), strict=True)
    )
    shape = (count * height + ties.size, count * width + len(moved))
    return csr_array((value, (row.astype(np.int32), column.astype(np.int32))), shape)
