"""One first stage with a copy of the second for each case. It is kept in HiGHS, and extended."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import block_diag, coo_array, csr_array, hstack, vstack

from simengine.common.arrays import Array
from simengine.errors import SolveError
from simengine.model.solve.branching import UNLIMITED
from simengine.model.solve.program import Program
from simengine.model.two_stage.incremental import IncrementalLP
from simengine.model.two_stage.stages import Cases, FirstStage


@dataclass(frozen=True)
class Answer:
    choice: FirstStage
    objective: float
    # No first stage does better on these cases.
    bound: float


class Master:
    """Minimises the first stage's cost + Σ weight × cost + `tail` × level + Σ excess weight × excess.

    A case's cost is at most the level plus its excess. That is the CVaR, or with no excess the worst case.
    """

    def __init__(self, cases: Cases, tail: float, gap: float) -> None:
        self._cases, self._stages, forecast = cases, cases.stages, cases.forecast
        first, own = self._stages.first, ~self._stages.later
        self._lp, self._gap = IncrementalLP(), gap
        self._first = self._lp.add_columns(forecast.cost[first], forecast.low[first], forecast.high[first])
        self._lp.add_rows(forecast.matrix[own][:, first], forecast.row_low[own], forecast.row_high[own])
        self._level = self._lp.add_columns([tail], [-np.inf], [np.inf])
        self._integers = self._first[forecast.integer[first] > 0]
        # Each model column's place in each case's copy: (case, column).
        self._places = np.empty((0, len(first)), dtype=int)
        # The directions that have joined the first stage, each with its switch: 1 opens the first.
        self._pairs, self._switches = np.empty((0, 2), dtype=int), np.empty(0, dtype=int)
        # Columns with their weights, which decide between first stages that cost the same.
        self._preferences: list[tuple[Array, Array]] = []

    @property
    def has_integers(self) -> bool:
        return bool(len(self._integers))

    def add(self, programs: Sequence[Program], weights: Array, excess_weights: Array | None = None) -> None:
        count, second = len(programs), ~self._stages.first
        places = self._copy(programs, weights)
        self._preferences.append((places[:, second], np.outer(weights, self._cases.preference[second])))
        self._lp.add_offset(float(weights @ [program.offset for program in programs]))
        room = np.full(count, 0.0 if excess_weights is None else np.inf)
        prices = np.zeros(count) if excess_weights is None else excess_weights
        excess = self._lp.add_columns(prices, np.zeros(count), room)
        columns = np.column_stack([places[:, second], excess, np.repeat(self._level, count)])
        entries = np.array([[*-program.cost[second], 1, 1] for program in programs])
        self._lp.add_terms(columns, entries, [program.offset for program in programs], np.inf)
        self._places = np.concatenate([self._places, places])
        self._switch(places, self._pairs, self._switches)

    def stay_near(self, reference: Array) -> None:
        """Where it costs nothing, bring the targets near to those in `reference`."""
        stages, count = self._stages, len(self._stages.targets)
        above, below = (self._lp.add_columns(np.zeros(count), 0.0, np.inf) for _ in range(2))
        targets = self._first[np.searchsorted(np.flatnonzero(stages.first), stages.targets)]
        wanted = reference[stages.targets]
        self._lp.add_terms(
            np.column_stack([targets, above, below]), np.tile([1.0, -1, 1], (count, 1)), wanted, wanted
        )
        # Half of what the cases' own distances weigh, as those come first.
        self._preferences += [(side, self._cases.preference[stages.above] / 2) for side in (above, below)]

    def require_balance(self, reference: Array) -> None:
        """The first stage must serve the forecast unadjusted, with no more last resorts than `reference`."""
        forecast, stages = self._cases.forecast, self._stages
        high = np.where(stages.last_resort, reference + 1e-7, forecast.high)
        high[stages.above] = high[stages.below] = 0.0
        self._copy([replace(forecast, high=high)], np.zeros(1))

    def _copy(self, programs: Sequence[Program], weights: Array) -> Array:
        first, later = self._stages.first, self._stages.later
        own = self._lp.add_columns(
            np.concatenate([w * program.cost[~first] for w, program in zip(weights, programs, strict=True)]),
            np.concatenate([program.low[~first] for program in programs]),
            np.concatenate([program.high[~first] for program in programs]),
        )
        rows = [program.matrix[later] for program in programs]
        shared = vstack([matrix[:, first] for matrix in rows])
        between = coo_array((shared.shape[0], self._lp.columns - len(own) - shared.shape[1]))
        self._lp.add_rows(
            csr_array(hstack([shared, between, block_diag([matrix[:, ~first] for matrix in rows])])),
            np.concatenate([program.row_low[later] for program in programs]),
            np.concatenate([program.row_high[later] for program in programs]),
        )
        places = np.empty((len(programs), len(first)), dtype=int)
        places[:, first], places[:, ~first] = self._first, own.reshape(len(programs), -1)
        return places

    def decide_directions(self, pairs: Array) -> None:
        """Move these of the stages' `directions` into the first stage."""
        columns, count = self._stages.directions[pairs], len(pairs)
        switches = self._lp.add_columns(np.zeros(count), np.zeros(count), np.ones(count))
        self._switch(self._places, columns, switches)
        self._pairs = np.concatenate([self._pairs, columns])
        self._switches = np.concatenate([self._switches, switches])
        self._integers = np.concatenate([self._integers, switches])

    def _switch(self, places: Array, pairs: Array, switches: Array) -> None:
        """forth ≤ its most × switch, and back ≤ its most × (1 − switch)."""
        if np.isinf(self._cases.forecast.high[pairs]).any():
            raise SolveError(UNLIMITED)
        # Each is (case × pair,).
        forth, back = places[:, pairs[:, 0]].ravel(), places[:, pairs[:, 1]].ravel()
        most_forth, most_back = np.tile(self._cases.forecast.high[pairs].T, len(places))
        switch, ones = np.tile(switches, len(places)), np.ones(len(forth))
        self._lp.add_terms(np.c_[forth, switch], np.c_[ones, -most_forth], -np.inf, 0.0)
        self._lp.add_terms(np.c_[back, switch], np.c_[ones, most_back], -np.inf, most_back)

    def solve(self, keep_integers: bool = False) -> Answer:
        """With the integers kept as they last were it is only an LP, and proves no bound."""
        lp, first, bound = self._lp, self._stages.first, -np.inf
        if self.has_integers and not keep_integers:
            forecast = self._cases.forecast
            integer = forecast.integer > 0
            lp.set_bounds(self._integers, 0.0, 1.0)
            lp.set_bounds(self._first[integer[first]], forecast.low[integer], forecast.high[integer])
            values, bound = lp.solve_with_integers(self._integers, self._gap)
            lp.set_bounds(self._integers, values, values)
        objective, preference = lp.solve(), np.zeros(lp.columns)
        for columns, weights in self._preferences:
            preference[columns] = weights
        found = lp.preferred(preference, self._cases.typical_price)
        values, is_open = np.zeros(len(first)), np.ones(len(first), dtype=bool)
        values[first] = found[self._first]
        is_open[self._pairs[:, 0]] = found[self._switches] > 0.5
        is_open[self._pairs[:, 1]] = found[self._switches] < 0.5
        return Answer(
            FirstStage(values, is_open), objective, min(bound, objective) if self.has_integers else objective
        )
