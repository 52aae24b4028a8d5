"""Solving a window's problems with HiGHS, so that no answer depends on what was solved before."""

from dataclasses import replace
from struct import Struct
from typing import Any

import numpy as np

from simengine.common.arrays import Array, clip, without_noise
from simengine.errors import SolveError
from simengine.model.compile.window import Problems, Window
from simengine.model.solve.branching import FINE_GAP, Branching
from simengine.model.solve.program import OPTIMAL, TOLERANCE, Program, new_solver
from simengine.model.solve.ties import ROUNDING

# The decisions, their cost on the ledger, and the proven bound on it, for each problem.
Answers = tuple[Array, Array, Array]
# The preference already parts what HiGHS would perturb, and is finer than that.
STEERED = {"dual_simplex_cost_perturbation_multiplier": 0.0}


class Solver:
    """Every LP starts from the basis of one reference problem, so that even its rounding is its own.

    The costs that it is given hold the preference, so one solve also chooses among the optima.
    """

    def __init__(self, window: Window, reference: Array | None, held: Array | None = None) -> None:
        """The reference may have `held` integers. Without one, every LP starts cold."""
        self.window = window
        self._columns = np.arange(len(window.columns), dtype=np.int32)
        self._highs = self._basis = None
        if reference is not None:
            problems = window.problems(reference)
            program = self._steered(problems if held is None else _holding(problems, held)).relaxed()
            try:
                self._basis = program.solve().getBasis()
            except SolveError:  # A user's constraint may not hold in the reference; then all start cold.
                return
            self._highs = new_solver(**STEERED)
            program.load(self._highs)
            # HiGHS scales a model when it first runs it. That must not be some run's problem.
            self._highs.setBasis(self._basis)
            self._highs.run()

    def solve(self, numbers: Array, gap: float, guess: Array | None = None, exact: bool = False) -> Answers:
        """`guess` has integers to try first, and NaN in the other columns: (problem, column).

        The preference may take a plan that is dearer by a hair. `exact` rules that out, for one more LP.
        """
        return self._solve(self.window.problems(numbers), gap, guess, exact)

    def hold(self, numbers: Array, gap: float, guess: Array, dear: float, steps: int) -> Answers:
        """Keep the integers of `guess`, unless the first `steps` then need a last resort that is `dear`."""
        window, problems = self.window, self.window.problems(numbers)
        near = window.model.step[window.columns] < window.start + steps
        near &= window.model.roles[window.columns] == "last resort"
        answers = []
        for index, own in enumerate(guess):
            free = problems.of(index)
            emergency = (free.cost[0] >= dear) & near
            try:
                answer = self._solve(_holding(free, own), gap, None)
                needed = answer[0][0, emergency].sum()
                # What even the relaxation sheds is no reason to free the states.
                if needed > TOLERANCE and needed > self._relaxations(free)[0][0, emergency].sum() + TOLERANCE:
                    answer = self._solve(free, gap, own[None])
            except SolveError:
                answer = self._solve(free, gap, None)
            answers.append(answer)
        decisions, cost, bound = map(np.concatenate, zip(*answers, strict=True))
        return decisions, cost, bound

    def _solve(self, problems: Problems, gap: float, guess: Array | None, exact: bool = False) -> Answers:
        window, numbers = self.window, problems.givens
        decisions, is_dearer = self._relaxations(problems, exact or gap < FINE_GAP)
        integers = decisions[:, window.integer]
        fractional = (abs(integers - integers.round()) > TOLERANCE / 1e3).any(axis=1)
        slack = np.zeros(len(numbers))
        for index in np.flatnonzero(is_dearer | fractional | self._broken(numbers, decisions).any(axis=1)):
            one = problems.of(int(index))
            branching = Branching(self._program(one, 0), window, one.givens, self._basis)
            found, bound = branching.solve(None if guess is None else guess[index], gap)
            typical = float(window.typical_price(one.cost)[0])
            decisions[index], slack[index] = branching.choose(found, bound, gap, one.preference[0], typical)
        decisions = without_noise(clip(decisions, problems.low, problems.high))
        cost = window.objective.values(numbers, decisions)[:, 0]
        return decisions, cost, cost - slack

    def basis(self, numbers: Array, whole: Array) -> Any:
        """The optimal basis of one problem whose integers are as in `whole`; None if it has no optimum."""
        program, integer = self._steered(self.window.problems(numbers)), self.window.integer
        low, high = (np.where(integer, whole.round(), end) for end in (program.low, program.high))
        highs = new_solver(**STEERED)
        replace(program, low=low, high=high).relaxed().load(highs)
        if self._basis is not None:
            highs.setBasis(self._basis)
        highs.run()
        return highs.getBasis() if highs.getModelStatus() == OPTIMAL else None

    def breaks(self, numbers: Array, decisions: Array, steps: Array) -> Array:
        """Whether each problem's decisions break an exclusive group in some of the window's steps."""
        window, members = self.window, self.window.exclusive
        within = np.isin(window.model.step[window.columns[members.column]] - window.start, steps)
        return np.asarray(
            self._broken(numbers, decisions)[:, window.groups.of_member[members.row[within]]].any(axis=1)
        )

    def _relaxations(self, problems: Problems, checked: bool = False) -> tuple[Array, Array]:
        """Each problem's preferred optimum without integers, and if `checked`, whether there is a cheaper."""
        highs, basis, window = self._highs, self._basis, self.window
        costs, scales = window.steered(problems)
        columns, rows, every = window.moving_columns, window.constraints.moving_rows, self._columns
        low, high = problems.low.take(columns, 1), problems.high.take(columns, 1)
        row_low, row_high = problems.row_low.take(rows, 1), problems.row_high.take(rows, 1)
        repriced = checked or (costs != costs[0]).any()
        decisions, is_dearer = np.empty(problems.low.shape), np.zeros(len(costs), dtype=bool)
        # HiGHS answers with a list, which this copies several times as fast as NumPy does.
        store = Struct(f"{len(every)}d").pack_into
        for index in range(len(decisions)):
            if highs is not None:
                if window.constraints.varies:
                    replace(self._program(problems, index), cost=costs[index]).relaxed().load(highs)
                else:
                    highs.clearSolver()
                    highs.changeColsBounds(len(columns), columns, low[index], high[index])
                    highs.changeRowsBounds(len(rows), rows, row_low[index], row_high[index])
                    if repriced or not index:
                        highs.changeColsCost(len(every), every, costs[index])
                highs.setBasis(basis)
                highs.run()
            solved = highs
            if solved is None or solved.getModelStatus() != OPTIMAL:
                solved = replace(self._program(problems, index), cost=costs[index]).relaxed().solve()
            store(decisions[index].data, 0, *solved.getSolution().col_value)
            if checked:
                is_dearer[index] = self._finds_cheaper(
                    solved, problems.cost[index] * scales[index], decisions[index]
                )
        return decisions, is_dearer

    def _finds_cheaper(self, highs: Any, cost: Array, decisions: Array) -> bool:
        """Whether the LP that `highs` has solved, at these costs, has an optimum below the decisions."""
        highs.changeColsCost(len(cost), self._columns, cost)
        highs.run()
        if not highs.getInfo().simplex_iteration_count:
            return False
        saving = cost @ (decisions - highs.getSolution().col_value)
        return bool(saving > ROUNDING * abs(cost @ decisions))

    def _steered(self, problems: Problems) -> Program:
        return replace(self._program(problems, 0), cost=self.window.steered(problems)[0][0])

    def _broken(self, numbers: Array, decisions: Array) -> Array:
        """(problem, group)"""
        return self.window.groups.all(self.window.exclusive.values(numbers, decisions) > TOLERANCE)

    def _program(self, problems: Problems, index: int) -> Program:
        constraints = self.window.constraints
        return Program(
            cost=problems.cost[index],
            offset=problems.offset[index],
            low=problems.low[index],
            high=problems.high[index],
            matrix=constraints.matrix(problems.entries[index if constraints.varies else 0]),
            row_low=problems.row_low[index],
            row_high=problems.row_high[index],
            integer=self.window.integer.astype(np.int32),
        )


def _holding(problems: Problems, guess: Array) -> Problems:
    """With the columns that `guess` has a value for fixed to it, as far as their bounds allow."""
    low, high = (
        np.where(np.isnan(guess), end, clip(guess, problems.low, problems.high))
        for end in (problems.low, problems.high)
    )
    return replace(problems, low=low, high=high)
