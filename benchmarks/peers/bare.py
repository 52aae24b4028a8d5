"""The solver's floor: the LPs of a study, solved by a loop that does nothing but call highspy."""

from collections import defaultdict
from collections.abc import Callable
from time import process_time
from typing import Any
from unittest.mock import patch

import numpy as np

from simengine.common.arrays import Array
from simengine.model.compile.window import Window
from simengine.model.solve.program import Program, new_solver
from simengine.model.solve.solver import Solver


def replay(study: Callable[[], object]) -> tuple[float, Array, Array]:
    """The loop's CPU seconds, and the optimum of each LP as the study and as the loop found it."""
    posed: dict[Solver, list[tuple[Array, Array]]] = defaultdict(list)
    solve = Solver.solve

    def recording(solver: Solver, parameters: Array, *others: Any, **named: Any) -> Any:
        answer = solve(solver, parameters, *others, **named)
        posed[solver].append((parameters.copy(), answer[1].copy()))
        return answer

    with patch.object(Solver, "solve", recording):
        study()
    seconds, ours, bare = 0.0, [], []
    for solver, calls in posed.items():
        parameters, costs = map(np.concatenate, zip(*calls, strict=True))
        spent, decisions = loop(solver.window, parameters)
        seconds += spent
        ours.append(costs)
        bare.append(solver.window.objective.values(parameters, decisions)[:, 0])
    return seconds, np.concatenate(ours), np.concatenate(bare)


def loop(window: Window, parameters: Array) -> tuple[float, Array]:
    """Solves LPs of one matrix, each from the optimal basis of their mean. Only the solves are timed."""
    if window.constraints.varies or window.integer.any():
        raise ValueError("the bare loop needs LPs that share their matrix")
    lps = window.problems(parameters)
    arrays = {name: getattr(lps, name) for name in ("cost", "low", "high", "row_low", "row_high")}
    mean = Program(
        offset=0.0,
        matrix=window.constraints.matrix(lps.entries[0]),
        integer=window.integer.astype(np.int32),
        **{name: values.mean(axis=0) for name, values in arrays.items()},
    )
    basis, highs = mean.solve().getBasis(), new_solver()
    mean.load(highs)
    updates = [
        (change, moving, [values.take(moving, axis=1) for values in group])
        for change, group in (
            (highs.changeColsCost, [lps.cost]),
            (highs.changeColsBounds, [lps.low, lps.high]),
            (highs.changeRowsBounds, [lps.row_low, lps.row_high]),
        )
        if len(moving := _moving(group))
    ]
    decisions = np.empty_like(lps.low)
    began = process_time()
    for index in range(len(decisions)):
        for change, moving, group in updates:
            change(len(moving), moving, *(values[index] for values in group))
        highs.setBasis(basis)
        highs.run()
        decisions[index] = highs.getSolution().col_value
    return process_time() - began, decisions


def _moving(arrays: list[Array]) -> Array:
    """The places at which some LP differs from the first."""
    return np.flatnonzero(np.any([values != values[0] for values in arrays], axis=(0, 1))).astype(np.int32)
