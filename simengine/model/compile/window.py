"""The part of a compiled model that is left to decide, as matrices that turn givens into an LP."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from simengine.common.arrays import Array
from simengine.model.compile.compiled import NONE, Compiled, Terms
from simengine.model.compile.exclusive import Groups
from simengine.model.compile.past import Past
from simengine.model.formulation.preference import HIGHEST_PRICE, TYPICAL_PRICE
from simengine.model.inputs import ProblemInputs


class Linear:
    """Expressions in the decisions, whose coefficients and constants are linear in the givens.

    Givens come as (problem, given), with a 1 in the first column. SciPy's sparse products add in a
    fixed order, so a problem's numbers do not depend on the others in its batch.
    """

    def __init__(self, terms: Terms, columns: int, givens: int) -> None:
        self.shape = (terms.rows, columns)
        decided = terms.column != NONE
        cells, entry = np.unique(terms.row[decided] * columns + terms.column[decided], return_inverse=True)
        self.row, column = np.divmod(cells, columns)
        self.column = column.astype(np.int32)
        self.starts = np.searchsorted(self.row, np.arange(terms.rows + 1)).astype(np.int32)
        self._entries = csr_array(
            (terms.factor[decided], (entry, terms.given[decided])), (len(cells), givens)
        )
        free = ~decided
        self._constants = csr_array(
            (terms.factor[free], (terms.row[free], terms.given[free])), (terms.rows, givens)
        )
        self._sum = csr_array(
            (np.ones(len(cells)), np.arange(len(cells)), self.starts), (terms.rows, len(cells))
        )
        self.varies = bool(terms.given[decided].any())
        self.moving_entries = np.unique(entry[terms.given[decided] > 0])
        self.moving_rows = np.unique(terms.row[free & (terms.given > 0)]).astype(np.int32)

    def entries(self, givens: Array) -> Array:
        return np.ascontiguousarray((self._entries @ givens.T).T)

    def constants(self, givens: Array) -> Array:
        return np.ascontiguousarray((self._constants @ givens.T).T)

    def matrix(self, entries: Array) -> csr_array:
        return csr_array((entries, self.column, self.starts), self.shape)

    def values(self, givens: Array, decisions: Array) -> Array:
        """(problem, row)"""
        products = (self._entries @ givens.T) * decisions.T[self.column]
        return np.asarray(self._sum @ products + self._constants @ givens.T).T


@dataclass(frozen=True)
class Problems:
    """LPs of one shape; each array has a leading problem axis."""

    givens: Array
    cost: Array
    offset: Array
    # Decides between optima.
    preference: Array
    low: Array
    high: Array
    row_low: Array
    row_high: Array
    # One row for all, unless an efficiency or a capacity varies.
    entries: Array

    def of(self, index: int) -> "Problems":
        return Problems(*(values[[index % len(values)]] for values in vars(self).values()))


class Window:
    """Keeps the rows that reach the step `start` or a later one.

    Earlier decisions in those rows are fixed: to the state where the model carries one, and else to 0.
    In an extension's rows, they are what has happened.
    """

    def __init__(self, model: Compiled, start: int) -> None:
        self.model, self.start, self.steps = model, start, model.steps - start
        step = np.append(model.step, -2)  # NONE picks this last entry.
        in_rows = self._reaching(model.constraints, step)
        members = model.exclusive
        is_constant = np.bincount(members.row, members.column != NONE, members.rows) == 0
        in_groups = model.groups.all(self._reaching(members, step) | is_constant)
        in_members = in_groups[model.groups.of_member]
        self.groups = Groups(model.groups.sizes[in_groups])
        used = np.zeros(len(step), dtype=bool)
        used[model.constraints.column[in_rows[model.constraints.row]]] = True
        used[model.exclusive.column[in_members[model.exclusive.row]]] = True
        priced = model.objective.column
        used[priced[step[priced] >= start]] = True
        self.columns = np.flatnonzero(used[:-1])
        self._local = np.full(len(step), NONE)
        self._local[self.columns] = np.arange(len(self.columns))

        # A problem's numbers: a 1, then each given's steps, then the past, then the carried state.
        self._past = Past(model, start)
        self._first_past = 1 + len(model.rules) * self.steps
        rows = model.constraints.row
        constraints = self._past.recall(model.constraints, in_rows[rows] & (rows >= model.site_rows))
        objective = self._past.recall(model.objective, step[priced] >= start)
        self.width = self._first_past + len(self._past) + len(model.carried)
        self.constraints = self._slice(constraints, in_rows, True)
        self.exclusive = self._slice(model.exclusive, in_members, True)
        self.objective = self._slice(
            objective, np.ones(2, dtype=bool), (priced == NONE) | (step[priced] >= start)
        )
        weighed = model.preference.column
        self._preference = self._slice(model.preference, np.ones(1, dtype=bool), step[weighed] >= start)
        flows = self._preference.column
        self._everyday_flows = flows[model.roles[self.columns[flows]] != "last resort"]
        self._row_low, self._row_high = model.row_low[in_rows], model.row_high[in_rows]
        self._find_bounds()

    def _reaching(self, terms: Terms, step: Array) -> Array:
        return np.bincount(terms.row, step[terms.column] >= self.start, terms.rows) > 0

    def _given(self, index: Array) -> Array:
        """Where givens lie among a problem's numbers; NONE for those of earlier steps."""
        rule, step = np.divmod(index, self.model.steps)
        within = np.where(step >= self.start, 1 + rule * self.steps + step - self.start, NONE)
        recalled = index - self._past.first
        return np.where(index == NONE, 0, np.where(recalled >= 0, self._first_past + recalled, within))

    def _slice(self, terms: Terms, rows: Array, wanted: Array | bool) -> Linear:
        given = self._given(terms.given)
        kept = rows[terms.row] & (given != NONE) & wanted
        row = (np.cumsum(rows) - 1)[terms.row[kept]]
        sliced = Terms(int(rows.sum()), row, self._local[terms.column[kept]], given[kept], terms.factor[kept])
        return Linear(sliced, len(self.columns), self.width)

    def _find_bounds(self) -> None:
        model, columns = self.model, self.columns
        ahead = model.step[columns] >= self.start
        self.integer = model.integer[columns] & ahead
        self._low, self._high = (np.where(ahead, end[columns], 0.0) for end in (model.low, model.high))
        self._low_given = np.where(ahead, self._given(model.low_given[columns]), 0)
        self._high_given = np.where(ahead, self._given(model.high_given[columns]), 0)
        before = np.array([first + self.start - 1 for first, _ in model.carried], dtype=int)
        self._carried = self._local[before]
        self._low[self._carried], self._high[self._carried] = model.low[before], model.high[before]
        moving = [np.flatnonzero(self._low_given), np.flatnonzero(self._high_given), self._carried]
        self.moving_columns = np.unique(np.concatenate(moving)).astype(np.int32)

    def numbers(self, now: ProblemInputs) -> Array:
        """All that tells one run's problem from another's: (run, width), or (1, width) if nothing does."""
        givens = [np.asarray(rule(now), dtype=float) for rule in self.model.rules]
        state = [*self._past.values(now, givens), *(rule(now) for _, rule in self.model.carried)]
        runs = max([1, *(len(given) for given in givens if given.ndim == 2), *map(len, state)])
        numbers = np.ones((runs, self.width))
        for index, given in enumerate(givens):
            numbers[:, 1 + index * self.steps : 1 + (index + 1) * self.steps] = given
        for index, value in enumerate(state, self.width - len(state)):
            numbers[:, index] = value
        return numbers

    def guess(self, now: ProblemInputs) -> Array | None:
        """The on/off states of the plan in force in their columns, and else NaN: (run, column)."""
        states = {name: on for name, on in now.states.items() if name in self.model.switches}
        if not states:
            return None
        guess = np.full((max(map(len, states.values())), len(self.columns)), np.nan)
        for name, on in states.items():
            guess[:, self.columns_of(self.model.switches[name])] = on
        return guess

    def problems(self, numbers: Array) -> Problems:
        low = np.where(self._low_given, numbers[:, self._low_given], self._low)
        high = np.where(self._high_given, numbers[:, self._high_given], self._high)
        state = numbers[:, self.width - len(self._carried) :]
        low[:, self._carried] = np.where(np.isnan(state), low[:, self._carried], state)
        high[:, self._carried] = np.where(np.isnan(state), high[:, self._carried], state)
        prices, cost = self.objective.entries(numbers), np.zeros_like(low)
        for part in (0, 1):
            cost[:, self.objective.column[self.objective.row == part]] += prices[
                :, self.objective.row == part
            ]
        shift = self.constraints.constants(numbers)
        entries = self.constraints.entries(numbers if self.constraints.varies else numbers[:1])
        offset = self.objective.constants(numbers)[:, 0]
        preference = np.zeros_like(low)
        preference[:, self._preference.column] = self._preference.entries(numbers)
        row_low, row_high = self._row_low - shift, self._row_high - shift
        return Problems(numbers, cost, offset, preference, low, high, row_low, row_high, entries)

    def typical_price(self, cost: Array) -> Array:
        """What a step's flow costs on average, where it has a price: (problem,) from (problem, column)."""
        prices = abs(cost.take(self._everyday_flows, axis=1))
        count, highest = np.count_nonzero(prices, axis=1), abs(cost).max(axis=1)
        typical = np.where(count, prices.sum(axis=1) / np.maximum(count, 1), highest / 100)
        return np.where(highest, np.maximum(typical, highest * TYPICAL_PRICE / HIGHEST_PRICE), 1.0)

    def steered(self, problems: Problems) -> tuple[Array, Array]:
        """Costs whose optimum is the preferred one, (problem, column), and what money counts in them."""
        scale = TYPICAL_PRICE / self.typical_price(problems.cost)
        return problems.cost * scale[:, None] + problems.preference, scale

    def solution(self, decisions: Array) -> dict[str, Array]:
        """Each decision by name, (problem, step). One that is in no row and has no price is 0."""
        padded = np.concatenate([decisions, np.zeros((len(decisions), 1))], axis=1)
        return {name: padded[:, self.columns_of(name)] for name in self.model.first}

    def decisions(self, solution: Mapping[str, Array]) -> Array:
        """One problem's `solution`, back in the order of the columns; 0 in those of earlier steps."""
        padded = np.zeros(len(self.columns) + 1)
        for name, values in solution.items():
            padded[self.columns_of(name)] = values[0]
        return padded[:-1]

    def columns_of(self, name: str) -> Array:
        """A decision's column in each step; NONE where it has none."""
        first = self.model.first[name]
        return self._local[first + self.start : first + self.model.steps]

    def first_columns(self, owned: Callable[[str], bool]) -> Array:
        """The first step's columns of those devices and buses whose names pass a test."""
        names, first = self.model.names, np.flatnonzero(self.model.step[self.columns] == self.start)
        return first[[owned(names[column].rpartition(".")[0]) for column in self.columns[first]]]
