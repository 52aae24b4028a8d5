"""From one problem's relaxation to its optimum, with as little work on integers as the gap allows."""

from copy import copy
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.sparse import csr_array, hstack, vstack

from simengine.common.arrays import Array, clip
from simengine.errors import SolveError
from simengine.model.compile.exclusive import Groups
from simengine.model.compile.window import Window
from simengine.model.formulation.preference import TYPICAL_PRICE
from simengine.model.solve.program import DEVEX, OPTIMAL, TOLERANCE, Program, new_solver
from simengine.model.solve.rounding import MANY_FRACTIONS, fractions, rounded
from simengine.model.solve.ties import preferred

# Rounds in which only the broken groups get binaries, before all do.
LAZY_ROUNDS = 4
# Rounds in which a dive mends the groups that are broken, before it gives up.
DIVE_ROUNDS = 30
# Below this gap, the preference chooses the binaries too. A wider one leaves them to chance anyway.
FINE_GAP = 1e-6
UNLIMITED = (
    "nothing limits a flow that must not run both ways; give its market, link or converter a finite limit"
)


class Branching:
    def __init__(self, program: Program, window: Window, numbers: Array, basis: Any) -> None:
        """`numbers` is (1, width). LPs start from `basis`."""
        self._program, self._basis = program, basis
        exclusive, self._groups = window.exclusive, window.groups
        self._members, self._constants = (
            exclusive.matrix(exclusive.entries(numbers)[0]),
            exclusive.constants(numbers)[0],
        )
        self._members.eliminate_zeros()
        self._integer = program.integer > 0

    def solve(self, guess: Array | None, gap: float) -> tuple[Array, float]:
        """The decisions, and the proven bound on their cost. `guess` has integers to try first."""
        highs = self._program.relaxed().solve(basis=self._basis)
        relaxed, self._basis = np.array(highs.getSolution().col_value), highs.getBasis()
        bound, best = self._cost(relaxed), None
        count = len(fractions(relaxed, self._integer))
        is_whole = not count
        guess = None if guess is None or np.isnan(guess).all() else guess
        if is_whole or guess is not None:
            best = self._dive(
                relaxed if is_whole or guess is None else np.where(np.isnan(guess), relaxed, guess)
            )
        if best is None and count > MANY_FRACTIONS:
            best = self._dive(rounded(self._started(self._program), self._integer))
        # Most broken groups are ties that a dive mends, so they get binaries only once a dive has not.
        enforced = self._broken(relaxed) & is_whole
        for round_ in range(LAZY_ROUNDS + 1):
            if best is not None and self._is_within(gap, best, bound):
                break
            highs = self._with_binaries(enforced | (round_ == LAZY_ROUNDS)).solve(gap, start=best)
            found, bound = np.array(highs.getSolution().col_value), max(bound, highs.getInfo().mip_dual_bound)
            found, still = found[: len(relaxed)], self._broken(found[: len(relaxed)]) & ~enforced
            # The dive also cleans up: a binary of 1e-6 times a large bound is a real flow.
            dived, final = self._dive(found, enforced | (round_ == LAZY_ROUNDS)), not still.any()
            if dived is None and (final or round_ == LAZY_ROUNDS):
                dived = found  # It holds only within the MILP's tolerance; it is still the optimum.
            best = min((d for d in (best, dived) if d is not None), key=self._cost, default=None)
            if final:
                break
            enforced |= still
        assert best is not None
        return best, bound

    def choose(
        self, found: Array, bound: float, gap: float, preference: Array, typical_price: float
    ) -> tuple[Array, float]:
        """The preferred of all decisions as good as `found`, and how far their cost is above `bound`."""
        best, had_binaries = self._preferred(found, preference, typical_price)
        if had_binaries and gap < FINE_GAP:
            steered, cost = copy(self), self._program.cost * TYPICAL_PRICE / typical_price + preference
            steered._program = replace(self._program, cost=cost)
            rival, _ = steered.solve(np.where(self._integer, best, np.nan), 0.0)
            rival, _ = self._preferred(rival, preference, typical_price)
            if self._is_within(gap, rival, bound):
                best = rival
        return best, max(self._cost(best) - bound, 0.0)

    def _preferred(self, found: Array, preference: Array, typical_price: float) -> tuple[Array, bool]:
        """The preferred optimum with the binaries of `found`, and whether it needed any."""
        highs, at_zero = self._fixed(found), self._values(found) <= TOLERANCE
        for round_ in range(DIVE_ROUNDS):
            highs.run()
            if highs.getModelStatus() != OPTIMAL:
                break
            best = preferred(highs, preference, typical_price)
            if not (groups := self._broken(best)).any():
                return best, bool(round_ or self._integer.any())
            self._hold_smallest(highs, groups, np.where(at_zero, self._values(best), np.inf))
        return found, True

    def _is_within(self, gap: float, decisions: Array, bound: float) -> bool:
        return self._cost(decisions) - bound <= gap * abs(self._cost(decisions)) + TOLERANCE

    def _cost(self, decisions: Array) -> float:
        return float((self._program.cost * decisions).sum()) + self._program.offset

    def _values(self, decisions: Array) -> Array:
        return np.asarray(self._members @ decisions + self._constants)

    def _broken(self, decisions: Array) -> Array:
        return self._groups.all(self._values(decisions) > TOLERANCE)

    def _started(self, program: Program) -> Any:
        highs = new_solver(simplex_dual_edge_weight_strategy=DEVEX)
        program.relaxed().load(highs)
        highs.setBasis(self._basis)
        return highs

    def _fixed(self, near: Array) -> Any:
        """The LP that is left with the integers as in `near`."""
        program = self._program
        whole = clip(near.round(), program.low, program.high)
        low, high = (np.where(self._integer, whole, end) for end in (program.low, program.high))
        return self._started(replace(program, low=low, high=high))

    def _hold_smallest(self, highs: Any, groups: Array, values: Array) -> None:
        """Keep the member with the smallest value at 0, in each of some groups."""
        decided = np.diff(self._members.indptr) > 0
        sizes = np.where(decided | (values <= TOLERANCE), values, np.inf)
        smallest = self._groups.smallest(sizes)[groups]
        rows, count = self._members[smallest], len(smallest)
        entries = (rows.nnz, rows.indptr, rows.indices, rows.data)
        highs.addRows(count, np.full(count, -np.inf), -self._constants[smallest], *entries)

    def _dive(self, near: Array, settled: Array | bool = False) -> Array | None:
        """The best decisions with the integers as in `near`, or None.

        In each group that is `settled` or turns out broken, the smallest member is held at 0.
        """
        highs, groups = self._fixed(near), np.zeros(len(self._groups), dtype=bool) | settled
        for _ in range(DIVE_ROUNDS):
            self._hold_smallest(highs, groups, self._values(near))
            highs.run()
            if highs.getModelStatus() != OPTIMAL:
                return None
            near = np.array(highs.getSolution().col_value)
            if not (groups := self._broken(near)).any():
                return near
        return None

    def _with_binaries(self, groups: Array) -> Program:
        """Add member ≤ its largest value × binary for some groups, with one binary off in each."""
        plain, chosen = self._program, np.flatnonzero(groups[self._groups.of_member])
        if not (count := len(chosen)):
            return plain
        members, constant = self._members[chosen], self._constants[chosen]
        ends = np.where(members.data > 0, plain.high[members.indices], plain.low[members.indices])
        largest = constant + csr_array(
            (members.data * ends, members.indices, members.indptr), members.shape
        ).sum(1)
        if np.isinf(largest).any():
            raise SolveError(UNLIMITED)
        own, chosen_groups = np.arange(count), Groups(self._groups.sizes[groups])
        switched_on = chosen_groups.sizes - 1.0
        switches = csr_array((-np.maximum(largest, 0), (own, own)), (count, count))
        choice = csr_array((np.ones(count), (chosen_groups.of_member, len(plain.cost) + own)))
        plain_rows = hstack([plain.matrix, csr_array((plain.matrix.shape[0], count))])
        return Program(
            cost=np.append(plain.cost, np.zeros(count)),
            offset=plain.offset,
            low=np.append(plain.low, np.zeros(count)),
            high=np.append(plain.high, np.ones(count)),
            matrix=vstack([plain_rows, hstack([members, switches]), choice], format="csr"),
            row_low=np.concatenate([plain.row_low, np.full(count, -np.inf), switched_on]),
            row_high=np.concatenate([plain.row_high, -constant, switched_on]),
            integer=np.append(plain.integer, np.ones(count, dtype=np.int32)),
        )
