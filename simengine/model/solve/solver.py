"""Solving a window's problems with HiGHS, so that no answer depends on what was solved before."""

from dataclasses import replace
from struct import Struct
from typing import Any

import numpy as np

from simengine.common.arrays import Array, clip, without_noise
from simengine.errors import SolveError
from simengine.model.compile.compiled import LEDGER
from simengine.model.compile.window import Problems, Window
from simengine.model.solve.branching import FINE_GAP, Branching
from simengine.model.solve.program import HIGHS, OPTIMAL, TOLERANCE, Program, fixed, new_solver
from simengine.model.solve.ties import COST_TOLERANCE

# The decisions, their cost on the ledger, and the proven bound on it, for each problem.
Answers = tuple[Array, Array, Array]
# The preference already breaks the ties that HiGHS would perturb the costs for, and is finer than that.
NO_PERTURBATION = {"dual_simplex_cost_perturbation_multiplier": 0.0}


class Solver:
    """Every LP starts from the basis of one reference problem, so that even its rounding is its own.

    The costs that it is given hold the preference, so one solve also chooses among the optima.
    """

    def __init__(
        self, window: Window, reference: Array | None, held: Array | None = None, name: str = HIGHS
    ) -> None:
        """The reference may have `held` integers. Without one, every LP starts cold.

        With the `name` of another solver, each problem goes to that first.
        """
        self.window, self._name = window, name
        self._columns = np.arange(len(window.columns), dtype=np.int32)
        self._highs = self._basis = None
        if reference is not None:
            problems = window.problems(reference)
            program = self.relaxation(problems if held is None else _holding(problems, held))
            try:
                self._basis = program.solve().getBasis()
            except SolveError:  # A user's constraint may not hold in the reference; then all start cold.
                return
            self._highs = new_solver(**NO_PERTURBATION)
            program.load(self._highs)
            # HiGHS scales a model when it first runs it. That must not be some run's problem.
            self._highs.setBasis(self._basis)
            self._highs.run()

    def solve(
        self, parameters: Array, gap: float, guess: Array | None = None, exact: bool = False
    ) -> Answers:
        """`guess` has integers to try first, and NaN in the other columns: (problem, column).

        The preference may take a plan that costs a little more. `exact` rules that out, for one more LP.
        """
        return self.solve_problems(self.window.problems(parameters), gap, guess, exact)

    def hold(self, parameters: Array, gap: float, guess: Array, shedding_cost: float, steps: int) -> Answers:
        """Keep the integers of `guess`, unless that sheds load in the first `steps`.

        Every last resort that costs at least `shedding_cost` counts as shedding.
        """
        window, problems = self.window, self.window.problems(parameters)
        is_soon = window.model.step[window.columns] < window.start + steps
        last_resorts = is_soon & (window.model.roles[window.columns] == "last resort")
        answers = []
        for index, states in enumerate(guess):
            problem = problems.of(index)
            shedding = last_resorts & (problem.cost[0] >= shedding_cost)
            try:
                answer = self.solve_problems(_holding(problem, states), gap)
                if self._sheds_needlessly(problem, answer[0], shedding):
                    answer = self.solve_problems(problem, gap, states[None])
            except SolveError:
                answer = self.solve_problems(problem, gap)
            answers.append(answer)
        decisions, cost, bound = map(np.concatenate, zip(*answers, strict=True))
        return decisions, cost, bound

    def _sheds_needlessly(self, problem: Problems, decisions: Array, shedding: Array) -> bool:
        """What even the relaxation sheds is no reason to free the integers."""
        shed = decisions[0, shedding].sum()
        if shed <= TOLERANCE:
            return False
        relaxed, _ = self._relaxations(problem)
        return bool(shed > relaxed[0, shedding].sum() + TOLERANCE)

    def solve_problems(
        self, problems: Problems, gap: float, guess: Array | None = None, exact: bool = False
    ) -> Answers:
        """`solve`, for problems whose costs or bounds the caller has changed."""
        window, parameters = self.window, problems.parameters
        if self._name == HIGHS:
            decisions, has_cheaper = self._relaxations(problems, exact or gap < FINE_GAP)
            integers = decisions[:, window.integer]
            is_fractional = (abs(integers - integers.round()) > TOLERANCE / 1e3).any(axis=1)
            unsolved = has_cheaper | is_fractional | self._broken(parameters, decisions).any(axis=1)
        else:
            decisions, unsolved = np.empty(problems.low.shape), np.ones(len(parameters), dtype=bool)
        slack = np.zeros(len(parameters))
        for index in np.flatnonzero(unsolved):
            one = problems.of(int(index))
            branching = Branching(Program.of(window, one), window, one.parameters, self._basis, self._name)
            found, bound = branching.solve(None if guess is None else guess[index], gap)
            typical = float(window.typical_price(one.cost)[0])
            decisions[index], slack[index] = branching.choose(found, bound, gap, one.preference[0], typical)
        decisions = without_noise(clip(decisions, problems.low, problems.high))
        cost = window.objective.values(parameters, decisions)[:, LEDGER]
        return decisions, cost, cost - slack

    @property
    def reference_basis(self) -> Any:
        """Where every LP starts; None if they start cold."""
        return self._basis

    def basis(self, parameters: Array, decisions: Array) -> Any:
        """The optimal basis of one problem with the integers of `decisions`; None if it has no optimum."""
        program = self.relaxation(self.window.problems(parameters))
        highs = new_solver(**NO_PERTURBATION)
        fixed(program, self.window.integer, decisions.round()).load(highs)
        if self._basis is not None:
            highs.setBasis(self._basis)
        highs.run()
        return highs.getBasis() if highs.getModelStatus() == OPTIMAL else None

    def breaks(self, parameters: Array, decisions: Array, steps: Array) -> Array:
        """Whether each problem's decisions break an exclusive group in some of the window's steps."""
        window, members = self.window, self.window.exclusive
        within = np.isin(window.model.step[window.columns[members.column]] - window.start, steps)
        groups = window.groups.of_member[members.row[within]]
        return np.asarray(self._broken(parameters, decisions)[:, groups].any(axis=1))

    def _relaxations(self, problems: Problems, checked: bool = False) -> tuple[Array, Array]:
        """Each problem's preferred optimum without integers, and if `checked`, whether there is a cheaper."""
        highs, basis, window = self._highs, self._basis, self.window
        costs, scales = window.costs_with_preference(problems)
        columns, rows, every = window.moving_columns, window.constraints.moving_rows, self._columns
        low, high = problems.low.take(columns, 1), problems.high.take(columns, 1)
        row_low, row_high = problems.row_low.take(rows, 1), problems.row_high.take(rows, 1)
        repriced = checked or (costs != costs[0]).any()
        decisions, has_cheaper = np.empty(problems.low.shape), np.zeros(len(costs), dtype=bool)
        # HiGHS answers with a list, which this copies several times as fast as NumPy does.
        store = Struct(f"{len(every)}d").pack_into
        for index in range(len(decisions)):
            if highs is not None:
                if window.constraints.varies:
                    self._relaxed(problems, index, costs).load(highs)
                else:
                    highs.clearSolver()
                    highs.changeColsBounds(len(columns), columns, low[index], high[index])
                    highs.changeRowsBounds(len(rows), rows, row_low[index], row_high[index])
                    if repriced or index == 0:
                        highs.changeColsCost(len(every), every, costs[index])
                highs.setBasis(basis)
                highs.run()
            solved = highs
            if solved is None or solved.getModelStatus() != OPTIMAL:
                solved = self._relaxed(problems, index, costs).solve()
            store(decisions[index].data, 0, *solved.getSolution().col_value)
            if checked:
                cost = problems.cost[index] * scales[index]
                has_cheaper[index] = self._finds_cheaper(solved, cost, decisions[index])
        return decisions, has_cheaper

    def _finds_cheaper(self, highs: Any, cost: Array, decisions: Array) -> bool:
        """Whether the LP that `highs` has solved, at these costs, has an optimum below the decisions."""
        highs.changeColsCost(len(cost), self._columns, cost)
        highs.run()
        if not highs.getInfo().simplex_iteration_count:
            return False
        saving = cost @ (decisions - highs.getSolution().col_value)
        return bool(saving > COST_TOLERANCE * abs(cost @ decisions))

    def relaxation(self, problems: Problems) -> Program:
        """The first problem without integers, at costs that hold the preference."""
        costs, _ = self.window.costs_with_preference(problems)
        return self._relaxed(problems, 0, costs)

    def _relaxed(self, problems: Problems, index: int, costs: Array) -> Program:
        return replace(Program.of(self.window, problems, index), cost=costs[index]).relaxed()

    def _broken(self, parameters: Array, decisions: Array) -> Array:
        """(problem, group)"""
        return self.window.groups.all(self.window.exclusive.values(parameters, decisions) > TOLERANCE)


def _holding(problems: Problems, guess: Array) -> Problems:
    """With the columns that `guess` has a value for fixed to it, as far as their bounds allow."""
    return fixed(problems, ~np.isnan(guess), clip(guess, problems.low, problems.high))
