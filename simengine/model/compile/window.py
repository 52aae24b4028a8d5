"""The part of a compiled model that is left to decide, as matrices that turn parameters into an LP."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from simengine.common.arrays import Array
from simengine.model.compile.compiled import LEDGER, NONE, PENALTIES, Compiled, Terms
from simengine.model.compile.exclusive import Groups
from simengine.model.compile.linear import Linear
from simengine.model.compile.past import Past
from simengine.model.formulation.preference import HIGHEST_PRICE, TYPICAL_PRICE
from simengine.model.inputs import ProblemInputs


@dataclass(frozen=True)
class Problems:
    """LPs of one shape. Each array is (problem, column), unless it says otherwise."""

    parameters: Array  # (problem, width)
    cost: Array
    offset: Array  # (problem,)
    # Decides between optima.
    preference: Array
    low: Array
    high: Array
    row_low: Array  # (problem, row)
    row_high: Array  # (problem, row)
    # Of the matrix: (1, entry), or (problem, entry) if an efficiency or a capacity varies.
    entries: Array

    def of(self, index: int) -> "Problems":
        return Problems(*(values[[index % len(values)]] for values in vars(self).values()))


class Window:
    """Keeps the rows that reach the step `start` or a later one, and the columns that those need.

    Earlier decisions in those rows are fixed: to the state where the model carries one, and else to 0.
    In an extension's rows, they are what has happened.

    A problem is posed by `width` parameters, in this order:

        1 | each rule's value in each step of the window | what `Past` recalls | the carried states
    """

    def __init__(self, model: Compiled, start: int) -> None:
        self.model, self.start, self.steps = model, start, model.steps - start
        # Whether each of the model's columns is still to be decided. NONE picks the False at the end.
        self._is_ahead = np.append(model.step >= start, False)
        rows, groups = self._reaches_ahead(model.constraints), self._open_groups()
        members = groups[model.groups.of_member]
        self.groups = Groups(model.groups.sizes[groups])
        self._row_low, self._row_high = model.row_low[rows], model.row_high[rows]
        self.row_names = model.row_names[rows]

        constraints, exclusive = model.constraints.of_rows(rows), model.exclusive.of_rows(members)
        priced = model.objective.column
        objective = model.objective.select(self._is_ahead[priced] | (priced == NONE))
        preference = model.preference.select(self._is_ahead[model.preference.column])
        self._number_columns(constraints, exclusive, objective)

        self._past = Past(model, start)
        # The site's rows come first, and an extension's after them.
        constraints = self._past.recall(constraints, constraints.row >= rows[: model.site_rows].sum())
        objective = self._past.recall(objective, objective.column != NONE)
        self._first_past = 1 + len(model.rules) * self.steps
        self._first_state = self._first_past + len(self._past)
        self.width = self._first_state + len(model.carried)

        self.constraints, self.exclusive = self._linear(constraints), self._linear(exclusive)
        self.objective, self._preference = self._linear(objective), self._linear(preference)
        flows = self._preference.column
        self._ordinary_flows = flows[model.roles[self.columns[flows]] != "last resort"]
        self._find_bounds()

    def _reaches_ahead(self, terms: Terms) -> Array:
        """Whether each row has a decision that is still to be made."""
        return terms.any_by_row(self._is_ahead[terms.column])

    def _open_groups(self) -> Array:
        """Whether each exclusive group still applies: none of its members lies wholly in the past."""
        members = self.model.exclusive
        is_constant = ~members.any_by_row(members.column != NONE)
        return self.model.groups.all(self._reaches_ahead(members) | is_constant)

    def _number_columns(self, *parts: Terms) -> None:
        """Keep the model's columns that these terms use."""
        used = np.zeros(len(self._is_ahead), dtype=bool)
        for terms in parts:
            used[terms.column] = True
        # A state keeps its column even if it is in no row, as when nothing of it outlasts a step.
        used[[first + self.start - 1 for first, _ in self.model.carried]] = True
        # The model's column for each of the window's, and the reverse, which is NONE where there is none.
        self.columns = np.flatnonzero(used[:-1])
        self._local = np.full(len(used), NONE)
        self._local[self.columns] = np.arange(len(self.columns))

    def _places(self, indices: Array) -> Array:
        """Where the model's parameters lie among a problem's; NONE for those of earlier steps."""
        rule, step = np.divmod(indices, self.model.steps)
        places = np.where(step >= self.start, 1 + rule * self.steps + step - self.start, NONE)
        is_recalled = indices >= self._past.first
        places[is_recalled] = self._first_past + indices[is_recalled] - self._past.first
        places[indices == NONE] = 0  # A term without a parameter takes the 1.
        return places

    def _linear(self, terms: Terms) -> Linear:
        """In the window's own columns and parameters. A term with an earlier step's parameter is dropped."""
        local = replace(terms, column=self._local[terms.column], parameter=self._places(terms.parameter))
        return Linear(local.select(local.parameter != NONE), len(self.columns), self.width)

    def _find_bounds(self) -> None:
        model, columns, ahead = self.model, self.columns, self._is_ahead[self.columns]
        self.integer = model.integer[columns] & ahead
        self._low = np.where(ahead, model.low[columns], 0.0)
        self._high = np.where(ahead, model.high[columns], 0.0)
        # The place of the parameter that replaces each bound; 0 where none does.
        self._low_place = np.where(ahead, self._places(model.low_parameter[columns]), 0)
        self._high_place = np.where(ahead, self._places(model.high_parameter[columns]), 0)
        # A carried state lies in the step before the window. It keeps its bounds, for when it is unknown.
        before = np.array([first + self.start - 1 for first, _ in model.carried], dtype=int)
        self._carried = self._local[before]
        self._low[self._carried], self._high[self._carried] = model.low[before], model.high[before]
        moving = [np.flatnonzero(self._low_place), np.flatnonzero(self._high_place), self._carried]
        self.moving_columns = np.unique(np.concatenate(moving)).astype(np.int32)

    def parameters(self, now: ProblemInputs) -> Array:
        """All that tells one run's problem from another's: (run, width), or (1, width) if nothing does."""
        # Each is a number, (step,) or (run, step).
        by_step = [np.asarray(rule(now), dtype=float) for rule in self.model.rules]
        # Each is (run,).
        single = [*self._past.values(now, by_step), *(rule(now) for _, rule in self.model.carried)]
        runs = max([1, *(len(values) for values in by_step if values.ndim == 2), *map(len, single)])
        parameters = np.ones((runs, self.width))
        for index, values in enumerate(by_step):
            first = 1 + index * self.steps
            parameters[:, first : first + self.steps] = values
        for place, values in enumerate(single, self._first_past):
            parameters[:, place] = values
        return parameters

    def guess(self, now: ProblemInputs) -> Array | None:
        """The on/off states of the plan in force in their columns, and else NaN: (run, column)."""
        states = {name: on for name, on in now.states.items() if name in self.model.switches}
        if not states:
            return None
        guess = np.full((max(map(len, states.values())), len(self.columns)), np.nan)
        for name, on in states.items():
            guess[:, self.columns_of(self.model.switches[name])] = on
        return np.where(self.integer, guess, np.nan)

    def problems(self, parameters: Array) -> Problems:
        low, high = self._bounds(parameters)
        constants = self.constraints.constants(parameters)
        preference = np.zeros_like(low)
        preference[:, self._preference.column] = self._preference.entries(parameters)
        return Problems(
            parameters=parameters,
            cost=self.prices(parameters),
            offset=self.objective.constants(parameters)[:, LEDGER],
            preference=preference,
            low=low,
            high=high,
            row_low=self._row_low - constants,
            row_high=self._row_high - constants,
            entries=self.constraints.entries(parameters if self.constraints.varies else parameters[:1]),
        )

    def _bounds(self, parameters: Array) -> tuple[Array, Array]:
        """(problem, column) each. A carried state fixes its column, unless it is NaN."""
        low = np.where(self._low_place, parameters[:, self._low_place], self._low)
        high = np.where(self._high_place, parameters[:, self._high_place], self._high)
        state = parameters[:, self._first_state :]
        for bound in (low, high):
            bound[:, self._carried] = np.where(np.isnan(state), bound[:, self._carried], state)
        return low, high

    def prices(self, parameters: Array, parts: tuple[int, ...] = (LEDGER, PENALTIES)) -> Array:
        """What each column costs in some parts of the objective: (problem, column)."""
        entries, prices = self.objective.entries(parameters), np.zeros((len(parameters), len(self.columns)))
        for part in parts:
            own = self.objective.row == part
            prices[:, self.objective.column[own]] += entries[:, own]
        return prices

    def typical_price(self, cost: Array) -> Array:
        """What a step's flow costs on average, where it has a price: (problem,) from (problem, column)."""
        prices = abs(cost.take(self._ordinary_flows, axis=1))
        count, highest = np.count_nonzero(prices, axis=1), abs(cost).max(axis=1)
        typical = np.where(count, prices.sum(axis=1) / np.maximum(count, 1), highest / 100)
        return np.where(highest, np.maximum(typical, highest * TYPICAL_PRICE / HIGHEST_PRICE), 1.0)

    def costs_with_preference(self, problems: Problems) -> tuple[Array, Array]:
        """Costs whose optimum is the preferred one, (problem, column), and the factor on money in them."""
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

    def first_columns(self, chosen: Callable[[str], bool]) -> Array:
        """The first step's columns of those decisions whose names pass a test."""
        model, names = self.model, self.model.names
        first = np.flatnonzero(((model.step == self.start) & (model.roles != "charge"))[self.columns])
        return first[[chosen(names[column]) for column in self.columns[first]]]
