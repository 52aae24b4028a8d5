"""From one problem's relaxation to its optimum, with as little work on integers as the gap allows."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.sparse import csr_array, hstack, vstack

from simengine.common.arrays import Array, clip
from simengine.errors import SolveError
from simengine.model.compile.exclusive import Groups
from simengine.model.compile.window import Window
from simengine.model.formulation.preference import TYPICAL_PRICE
from simengine.model.solve.other_solvers import solve_with
from simengine.model.solve.program import (
    ABSOLUTE_GAP,
    DEVEX,
    HIGHS,
    OPTIMAL,
    TOLERANCE,
    Program,
    fixed,
    new_solver,
    run_to_optimum,
)
from simengine.model.solve.rounding import MANY_FRACTIONS, fractions, rounded
from simengine.model.solve.ties import preferred

# Rounds in which only the broken groups get binaries, before all do.
LAZY_ROUNDS = 4
# Rounds in which a dive repairs the groups that are broken, before it gives up.
DIVE_ROUNDS = 30
# Below this gap, the preference chooses the binaries too. A wider one leaves them to chance anyway.
FINE_GAP = 1e-6
UNLIMITED = (
    "a flow that must not run both ways at once has no limit; "
    "give its market, link or converter a finite limit"
)


class Branching:
    """An exclusive group is *broken* if none of its members is 0, and *enforced* once it has binaries.

    A *dive* fixes the integers and repairs broken groups with LPs alone. Decisions are (column,), and
    masks of groups (group,).
    """

    def __init__(
        self, program: Program, window: Window, parameters: Array, basis: Any, solver: str = HIGHS
    ) -> None:
        """`parameters` is (1, width). LPs start from `basis`.

        Another `solver` finds the optimum and its bound. HiGHS then only dives, and chooses among ties.
        """
        self._solver = solver
        self._program, self._window, self._parameters, self._basis = program, window, parameters, basis
        self._integer, self._groups = program.integer > 0, window.groups
        # The members' values are members @ decisions + constants.
        self._members = window.exclusive.matrix(window.exclusive.entries(parameters)[0])
        self._members.eliminate_zeros()
        self._constants = window.exclusive.constants(parameters)[0]

    def solve(self, guess: Array | None, gap: float) -> tuple[Array, float]:
        """The decisions, and the proven bound on their cost. `guess` has integers to try first."""
        bound, best, enforced = -np.inf, None, np.zeros(len(self._groups), dtype=bool)
        if self._solver == HIGHS:
            relaxed = self._solve_relaxation()
            bound, best = self._cost(relaxed), self._first_solution(relaxed, guess)
            # Most broken groups are ties that a dive repairs, so they get binaries only once a dive has not.
            if not len(fractions(relaxed, self._integer)):
                enforced = self._broken(relaxed)
        for round_ in range(LAZY_ROUNDS + 1):
            if best is not None and self._is_within(gap, best, bound):
                break
            if round_ == LAZY_ROUNDS:
                enforced[:] = True
            found, found_bound = self._solve_milp(enforced, gap, start=best)
            bound = max(bound, found_bound)
            # The dive also cleans up: a binary of 1e-6 times a large bound is a real flow.
            repaired = self._dive(found, enforced)
            newly_broken = self._broken(found) & ~enforced
            if not newly_broken.any():
                # If the dive failed, `found` holds only within the MILP's tolerance. It is still the optimum.
                best = self._cheaper(best, found if repaired is None else repaired)
                break
            if repaired is not None:
                best = self._cheaper(best, repaired)
            enforced |= newly_broken
        assert best is not None
        return best, bound

    def _solve_relaxation(self, start: Array | None = None) -> Array:
        """The optimum without integers or groups. Later LPs start from its basis."""
        highs = self._program.relaxed().solve(basis=self._basis, start=start)
        self._basis = highs.getBasis()
        return np.array(highs.getSolution().col_value)

    def _first_solution(self, relaxed: Array, guess: Array | None) -> Array | None:
        """Feasible decisions that need no MILP, if there are any near the relaxation or the guess."""
        count, found = len(fractions(relaxed, self._integer)), None
        if count == 0:
            found = self._dive(relaxed)
        elif guess is not None and not np.isnan(guess).all():
            found = self._dive(np.where(np.isnan(guess), relaxed, guess))
        if found is None and count > MANY_FRACTIONS:
            found = self._dive(rounded(self._warm_solver(self._program), self._integer))
        return found

    def _solve_milp(self, enforced: Array, gap: float, start: Array | None) -> tuple[Array, float]:
        """The decisions, without the binaries of the `enforced` groups, and the proven bound."""
        program = self._with_binaries(enforced)
        if self._solver != HIGHS:
            found, bound = solve_with(self._solver, program, gap)
            if self._basis is None:
                self._solve_relaxation(start=found[: len(self._integer)])
            return found[: len(self._integer)], bound
        highs = program.solve(gap, start=start)
        decisions = np.array(highs.getSolution().col_value)[: len(self._integer)]
        return decisions, highs.getInfo().mip_dual_bound

    def _cheaper(self, best: Array | None, other: Array) -> Array:
        return other if best is None or self._cost(other) < self._cost(best) else best

    def choose(
        self, found: Array, bound: float, gap: float, preference: Array, typical_price: float
    ) -> tuple[Array, float]:
        """The preferred of all decisions as good as `found`, and how far their cost is above `bound`."""
        best, had_binaries = self._preferred(found, preference, typical_price)
        if had_binaries and gap < FINE_GAP:
            cost = self._program.cost * TYPICAL_PRICE / typical_price + preference
            rival = self._optimum_at(cost, np.where(self._integer, best, np.nan), self._solver)
            rival, _ = self._preferred(rival, preference, typical_price)
            if self._is_within(gap, rival, bound):
                best = rival
        return best, max(self._cost(best) - bound, 0.0)

    def _optimum_at(self, cost: Array, guess: Array, solver: str) -> Array:
        other = Branching(
            replace(self._program, cost=cost), self._window, self._parameters, self._basis, solver
        )
        try:
            return other.solve(guess, 0.0)[0]
        except SolveError:
            if solver == HIGHS:
                raise
            # Costs with the preference are scaled for HiGHS, and span more digits than some solvers can bear.
            return self._optimum_at(cost, guess, HIGHS)

    def _preferred(self, found: Array, preference: Array, typical_price: float) -> tuple[Array, bool]:
        """The preferred optimum with the binaries of `found`, and whether it needed any."""
        highs, at_zero = self.with_integers_of(found), self._member_values(found) <= TOLERANCE
        for round_ in range(DIVE_ROUNDS):
            highs.run()
            if highs.getModelStatus() != OPTIMAL:
                break
            best = preferred(highs, preference, typical_price)
            if not (groups := self._broken(best)).any():
                return best, bool(round_ or self._integer.any())
            self._hold_smallest(highs, groups, np.where(at_zero, self._member_values(best), np.inf))
        return found, True

    def hold_groups(self, highs: Any, found: Array) -> None:
        """Solve the LP in `highs`, with each group that it breaks held as in `found`.

        The others stay free, or a store that rests would be held to one direction.
        """
        values = self._member_values(found)
        at_zero = values <= TOLERANCE
        at_zero[self._groups.smallest(values)] = True
        for _ in range(len(self._groups) + 1):
            run_to_optimum(highs)
            best = np.array(highs.getSolution().col_value)[: len(found)]
            if not (groups := self._broken(best)).any():
                return
            self._hold_smallest(highs, groups, np.where(at_zero, self._member_values(best), np.inf))

    def _is_within(self, gap: float, decisions: Array, bound: float) -> bool:
        return self._cost(decisions) - bound <= gap * abs(self._cost(decisions)) + ABSOLUTE_GAP

    def _cost(self, decisions: Array) -> float:
        return float((self._program.cost * decisions).sum()) + self._program.offset

    def _member_values(self, decisions: Array) -> Array:
        return np.asarray(self._members @ decisions + self._constants)

    def _broken(self, decisions: Array) -> Array:
        return self._groups.all(self._member_values(decisions) > TOLERANCE)

    def _warm_solver(self, program: Program) -> Any:
        highs = new_solver(simplex_dual_edge_weight_strategy=DEVEX)
        program.relaxed().load(highs)
        if self._basis is not None:
            highs.setBasis(self._basis)
        return highs

    def with_integers_of(self, near: Array) -> Any:
        """The LP that is left with the integers as in `near`."""
        program = self._program
        integers = clip(near.round(), program.low, program.high)
        return self._warm_solver(fixed(program, self._integer, integers))

    def _hold_smallest(self, highs: Any, groups: Array, values: Array) -> None:
        """Keep the member with the smallest value at 0, in each of some groups."""
        decided = np.diff(self._members.indptr) > 0
        sizes = np.where(decided | (values <= TOLERANCE), values, np.inf)
        smallest = self._groups.smallest(sizes)[groups]
        rows, count = self._members[smallest], len(smallest)
        entries = (rows.nnz, rows.indptr, rows.indices, rows.data)
        highs.addRows(count, np.full(count, -np.inf), -self._constants[smallest], *entries)

    def _dive(self, near: Array, enforced: Array | None = None) -> Array | None:
        """The best decisions with the integers as in `near`, or None.

        In each group that is `enforced` or turns out broken, the smallest member is held at 0.
        """
        highs = self.with_integers_of(near)
        groups = np.zeros(len(self._groups), dtype=bool) if enforced is None else enforced
        for _ in range(DIVE_ROUNDS):
            self._hold_smallest(highs, groups, self._member_values(near))
            highs.run()
            if highs.getModelStatus() != OPTIMAL:
                return None
            near = np.array(highs.getSolution().col_value)
            if not (groups := self._broken(near)).any():
                return near
        return None

    def _with_binaries(self, groups: Array) -> Program:
        chosen = np.flatnonzero(groups[self._groups.of_member])
        members, constants = self._members[chosen], self._constants[chosen]
        return with_binaries(self._program, members, constants, Groups(self._groups.sizes[groups]))


def with_binaries(plain: Program, members: csr_array, constants: Array, groups: Groups) -> Program:
    """Add member ≤ its largest value × binary for each member, and then a row for each group: one is off."""
    if not (count := len(constants)):
        return plain
    largest = constants + largest_values(members, plain.low, plain.high)
    if np.isinf(largest).any():
        raise SolveError(UNLIMITED)
    own, switched_on = np.arange(count), groups.sizes - 1.0
    switches = csr_array((-np.maximum(largest, 0), (own, own)), (count, count))
    choice = csr_array((np.ones(count), (groups.of_member, len(plain.cost) + own)))
    plain_rows = hstack([plain.matrix, csr_array((plain.matrix.shape[0], count))])
    return Program(
        cost=np.append(plain.cost, np.zeros(count)),
        offset=plain.offset,
        low=np.append(plain.low, np.zeros(count)),
        high=np.append(plain.high, np.ones(count)),
        matrix=vstack([plain_rows, hstack([members, switches]), choice], format="csr"),
        row_low=np.concatenate([plain.row_low, np.full(count, -np.inf), switched_on]),
        row_high=np.concatenate([plain.row_high, -constants, switched_on]),
        integer=np.append(plain.integer, np.ones(count, dtype=np.int32)),
    )


def largest_values(matrix: csr_array, low: Array, high: Array) -> Array:
    """The most that each row of matrix @ x can be, with x between its bounds."""
    ends = np.where(matrix.data > 0, high[matrix.indices], low[matrix.indices])
    return np.asarray(csr_array((matrix.data * ends, matrix.indices, matrix.indptr), matrix.shape).sum(1))
