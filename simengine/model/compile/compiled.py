"""A Pyomo model read once into arrays of terms, each a number × a decision × a given."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from simengine.common.arrays import Array
from simengine.model.algebra import generate_standard_repn, pyo
from simengine.model.compile.exclusive import Groups
from simengine.model.formulation.formulation import Formulation, Term, is_fixed

# In place of a decision or a given: the term has none.
NONE = -1


@dataclass(frozen=True)
class Terms:
    """Term i adds factor[i] × decision[column[i]] × given[given[i]] to expression row[i]."""

    rows: int
    row: Array
    column: Array
    given: Array
    factor: Array


class Compiled:
    """Given `g` in step `t` has the index g × steps + t."""

    def __init__(self, model: Formulation) -> None:
        self.steps = steps = len(model.steps)
        self.rules = [rule for _, rule in model.parameters]
        self.setpoints, self.switches = model.setpoints, model.switches
        self._givens = {
            id(variable[t]): g * steps + t
            for g, (variable, _) in enumerate(model.parameters)
            for t in model.steps
        }
        self._read_columns(model)
        self.site_rows = model.site_rules
        self.parameters = list(model.named_parameters)
        # The series that some of the givens stand for.
        self.series = {
            self._givens[id(given[0])] // steps: name for name, given in model.series_parameters.items()
        }

        constraints = list(model.pyomo.component_data_objects(pyo.Constraint, active=True))
        bounded = [constraint.to_bounded_expression(evaluate_bounds=True) for constraint in constraints]
        self.constraints = self._read(enumerate(body for _, body, _ in bounded), len(bounded))
        self.row_low = np.array([-np.inf if low is None else low for low, _, _ in bounded], dtype=float)
        self.row_high = np.array([np.inf if high is None else high for _, _, high in bounded], dtype=float)

        # The ledger, and the penalties that are on no line of it.
        self.objective = self._read([(0, pyo.quicksum(model.costs)), (1, pyo.quicksum(model.penalties))], 2)

        self.preference = self._read_preferences(model)

        if not all(model.exclusive):
            raise ValueError("an exclusive group needs at least one member")
        # A pair repeats its second member. Without that, a MILP may stop at another plan within its gap.
        groups = [(*group, group[1]) if len(group) == 2 else group for group in model.exclusive]
        members = [term for group in groups for term in group]
        self.groups = Groups([len(group) for group in groups])
        self.exclusive = self._read(enumerate(members), len(members))
        del self._givens, self._columns

    def _read_columns(self, model: Formulation) -> None:
        own = [(d, t) for d in model.decisions.values() for t in d.variable]
        variables = [decision.variable[t] for decision, t in own]
        seen = {id(variable) for variable in variables} | self._givens.keys()
        variables += [v for v in model.pyomo.component_data_objects(pyo.Var) if id(v) not in seen]
        self._columns = {id(variable): column for column, variable in enumerate(variables)}

        def padded(values: Iterable[int]) -> Array:
            # Variables added through Pyomo itself belong to no step, and stay to the end.
            return np.array([*values, *[NONE] * (len(variables) - len(own))], dtype=int)

        def given(bound: Any, t: int) -> int:
            return NONE if is_fixed(bound) or t < 0 else self._givens[id(bound[t])]

        self.names = [name for name, decision in model.decisions.items() for _ in decision.variable]
        self.roles = np.array(
            [str(decision.role) for decision, _ in own] + [""] * (len(variables) - len(own))
        )
        self.step = padded(t for _, t in own)
        self.step[len(own) :] = self.steps
        self.low_given = padded(given(decision.low, t) for decision, t in own)
        self.high_given = padded(given(decision.high, t) for decision, t in own)
        self.low = np.array([-np.inf if v.lb is None else v.lb for v in variables], dtype=float)
        self.high = np.array([np.inf if v.ub is None else v.ub for v in variables], dtype=float)
        self.integer = np.array([v.is_integer() for v in variables], dtype=bool)
        # Each decision's column in step 0; those of later steps follow it.
        self.first = {name: self._columns[id(d.variable[0])] for name, d in model.decisions.items()}
        self.carried = [(self.first[name], d.before) for name, d in model.decisions.items() if d.before]

    def _read_preferences(self, model: Formulation) -> Terms:
        steps = np.arange(self.steps)
        parts = [
            (
                self._columns[id(flow[0])] + steps,
                np.full(self.steps, NONE) if given is None else self._givens[id(given[0])] + steps,
                weights,
            )
            for flow, weights, given in model.preferences
        ]
        column, given, factor = map(np.concatenate, zip(*parts, strict=True))
        return Terms(1, np.zeros_like(column), column, given, factor)

    def _read(self, expressions: Iterable[tuple[int, Term]], rows: int) -> Terms:
        terms: list[tuple[int, int, int, float]] = []
        columns, givens = self._columns, self._givens
        for row, expression in expressions:
            form = generate_standard_repn(expression, quadratic=True)
            if form.nonlinear_expr is not None:
                raise ValueError(f"the model must be linear, but has {form.nonlinear_expr}")
            if form.constant:
                terms.append((row, NONE, NONE, form.constant))
            for variable, factor in zip(form.linear_vars, form.linear_coefs, strict=True):
                terms.append((row, columns.get(id(variable), NONE), givens.get(id(variable), NONE), factor))
            for pair, factor in zip(form.quadratic_vars, form.quadratic_coefs, strict=True):
                decision, given = pair if id(pair[0]) in columns else pair[::-1]
                if id(decision) not in columns or id(given) not in givens:
                    raise ValueError(f"the model must be linear, but multiplies {decision} by {given}")
                terms.append((row, columns[id(decision)], givens[id(given)], factor))
        table = np.array(terms, dtype=float).reshape(-1, 4)
        row_of, column_of, given_of = table[:, :3].astype(int).T
        return Terms(rows, row_of, column_of, given_of, table[:, 3])
