"""A Pyomo model read once into arrays of terms, each a number × a decision × a parameter."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import repeat
from typing import Any

import numpy as np

from simengine.common.arrays import Array
from simengine.model.algebra import generate_standard_repn, pyo
from simengine.model.compile.exclusive import Groups
from simengine.model.formulation.formulation import Formulation, Term, is_fixed

# In place of a decision or a parameter: the term has none.
NONE = -1
# The rows of the objective: what the ledger charges, and the penalties that are on no line of it.
LEDGER, PENALTIES = 0, 1


@dataclass(frozen=True)
class Terms:
    """Term i adds factor[i] × decision[column[i]] × parameter[parameter[i]] to expression row[i]."""

    rows: int
    row: Array
    column: Array
    parameter: Array
    factor: Array

    def select(self, mask: Array) -> "Terms":
        return Terms(self.rows, self.row[mask], self.column[mask], self.parameter[mask], self.factor[mask])

    def of_rows(self, rows: Array) -> "Terms":
        """The terms of a mask of rows, which are numbered anew."""
        kept, number = self.select(rows[self.row]), np.cumsum(rows) - 1
        return replace(kept, rows=int(rows.sum()), row=number[kept.row])

    def any_by_row(self, mask: Array) -> Array:
        """Whether each row has one of some terms: (row,) from (term,)."""
        return np.bincount(self.row, mask, self.rows) > 0


class Compiled:
    """Parameter `p` in step `t` has the index p × steps + t. A *column* is a decision in one step."""

    def __init__(self, model: Formulation) -> None:
        self.steps = steps = len(model.steps)
        self.released_steps = model.span.released
        self.rules = [rule for _, rule in model.parameters]
        self.setpoints, self.switches = model.setpoints, model.switches
        self._parameters = {
            id(variable[t]): p * steps + t
            for p, (variable, _) in enumerate(model.parameters)
            for t in model.steps
        }
        self._read_columns(model)
        self.site_rows, self.size = model.site_rules, model.size
        self.parameter_names = list(model.named_parameters)
        # The series that some of the parameters stand for.
        self.series = {
            self._parameters[id(parameter[0])] // steps: name
            for name, parameter in model.series_parameters.items()
        }

        constraints = list(model.pyomo.component_data_objects(pyo.Constraint, active=True))
        self.row_names = np.array(
            [model.rule_names.get(id(row), "rule") for row in constraints], dtype=object
        )
        bounded = [constraint.to_bounded_expression(evaluate_bounds=True) for constraint in constraints]
        self.constraints = self._read(enumerate(body for _, body, _ in bounded), len(bounded))
        self.row_low = np.array([-np.inf if low is None else low for low, _, _ in bounded], dtype=float)
        self.row_high = np.array([np.inf if high is None else high for _, _, high in bounded], dtype=float)

        objective = [(LEDGER, pyo.quicksum(model.costs)), (PENALTIES, pyo.quicksum(model.penalties))]
        self.objective = self._read(objective, len(objective))
        self.preference = self._read_preferences(model)

        if not all(model.exclusive):
            raise ValueError("an exclusive group needs at least one member")
        # A pair repeats its second member. Without that, a MILP may stop at another plan within its gap.
        groups = [(*group, group[1]) if len(group) == 2 else group for group in model.exclusive]
        self._read_groups(groups)
        if model.span.assumed:
            self._drop_assumed_groups()
        del self._parameters, self._columns

    def _read_groups(self, groups: Sequence[tuple[Term, ...]]) -> None:
        members = [term for group in groups for term in group]
        self.groups = Groups([len(group) for group in groups])
        self.exclusive = self._read(enumerate(members), len(members))

    def _drop_assumed_groups(self) -> None:
        is_exact = self.exclusive.any_by_row(np.append(~self._is_assumed, False)[self.exclusive.column])
        kept = ~self.groups.all(~is_exact)
        self.exclusive = self.exclusive.of_rows(kept[self.groups.of_member])
        self.groups = Groups(self.groups.sizes[kept])

    def _read_columns(self, model: Formulation) -> None:
        own = [(d, t) for d in model.decisions.values() for t in d.variable]
        variables = [decision.variable[t] for decision, t in own]
        seen = {id(variable) for variable in variables} | self._parameters.keys()
        variables += [v for v in model.pyomo.component_data_objects(pyo.Var) if id(v) not in seen]
        self._columns = {id(variable): column for column, variable in enumerate(variables)}

        # Variables added through Pyomo itself belong to no step, and stay to the end.
        added = len(variables) - len(own)

        def by_column(values: Iterable[Any], for_added: Any) -> Array:
            return np.array([*values, *repeat(for_added, added)])

        def parameter(bound: Any, t: int) -> int:
            return NONE if is_fixed(bound) or t < 0 else self._parameters[id(bound[t])]

        self.names = [name for name, decision in model.decisions.items() for _ in decision.variable]
        self.roles = by_column((str(decision.role) for decision, _ in own), "")
        self.step = by_column((t for _, t in own), self.steps)
        self.low_parameter = by_column((parameter(decision.low, t) for decision, t in own), NONE)
        self.high_parameter = by_column((parameter(decision.high, t) for decision, t in own), NONE)
        self.low = np.array([-np.inf if v.lb is None else v.lb for v in variables], dtype=float)
        self.high = np.array([np.inf if v.ub is None else v.ub for v in variables], dtype=float)
        self._is_assumed = (self.step >= self.released_steps) & (self.step < self.steps)
        is_relaxed = self._is_assumed & (self.roles != "charge")
        self.integer = np.array([v.is_integer() for v in variables], dtype=bool) & ~is_relaxed
        # Each decision's column in step 0; those of later steps follow it.
        self.first = {name: self._columns[id(d.variable[0])] for name, d in model.decisions.items()}
        # The decisions that start from a state: that column, and the rule that gives the state.
        self.carried = [(self.first[name], d.before) for name, d in model.decisions.items() if d.before]

    def _read_preferences(self, model: Formulation) -> Terms:
        steps = np.arange(self.steps)
        parts = []
        for flow, weights, by in model.preferences:
            parameters = np.full(self.steps, NONE) if by is None else self._parameters[id(by[0])] + steps
            parts.append((self._columns[id(flow[0])] + steps, parameters, weights))
        column, parameter, factor = map(np.concatenate, zip(*parts, strict=True))
        return Terms(1, np.zeros_like(column), column, parameter, factor)

    def _read(self, expressions: Iterable[tuple[int, Term]], rows: int) -> Terms:
        terms: list[tuple[int, int, int, float]] = []
        columns, parameters = self._columns, self._parameters
        for row, expression in expressions:
            form = generate_standard_repn(expression, quadratic=True)
            if form.nonlinear_expr is not None:
                raise ValueError(f"the model must be linear, but has {form.nonlinear_expr}")
            if form.constant:
                terms.append((row, NONE, NONE, form.constant))
            for variable, factor in zip(form.linear_vars, form.linear_coefs, strict=True):
                key = id(variable)
                terms.append((row, columns.get(key, NONE), parameters.get(key, NONE), factor))
            for (decision, parameter), factor in zip(form.quadratic_vars, form.quadratic_coefs, strict=True):
                if id(decision) not in columns:
                    decision, parameter = parameter, decision
                if id(decision) not in columns or id(parameter) not in parameters:
                    raise ValueError(f"the model must be linear, but multiplies {decision} by {parameter}")
                terms.append((row, columns[id(decision)], parameters[id(parameter)], factor))
        table = np.array(terms, dtype=float).reshape(-1, 4)
        row_of, column_of, parameter_of = table[:, :3].astype(int).T
        return Terms(rows, row_of, column_of, parameter_of, table[:, 3])
