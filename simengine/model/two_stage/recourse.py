"""The second stage at the vertices, through its dual.

With every row and bound written as a *side*, the second stage is

    min cost · y   subject to   sides @ y ≥ limits + Σ the shifts of the moves that are made,

and its dual has a price for each side, with sides' @ prices = cost. Neither the first stage nor a move
changes which prices are allowed: they only change what the prices are worth.
"""

import numpy as np
from scipy.sparse import csr_array, eye_array, vstack

from simengine.common.arrays import Array
from simengine.errors import InputError
from simengine.model.solve.program import DEVEX
from simengine.model.solve.ties import PRIMAL_SIMPLEX
from simengine.model.two_stage.incremental import IncrementalLP
from simengine.model.two_stage.stages import Cases, FirstStage
from simengine.model.two_stage.vertices import Vertices
from simengine.scenario.site import topology_of


class Recourse:
    def __init__(self, cases: Cases, vertices: Vertices, tie_prices: Array | float = 0.0) -> None:
        """`tie_prices` are taken off what each move gains."""
        self._tie_prices = tie_prices
        self.vertices, self._stages = vertices, cases.stages
        # The forecast, then each move alone. Their effects add up.
        single_moves = np.eye(vertices.count + 1, vertices.count, -1, dtype=bool)
        self._problems = cases.problems(vertices.days(single_moves))
        self._refuse_products()
        first, later, forecast = cases.stages.first, cases.stages.later, cases.forecast
        low, high = self._limits(FirstStage(np.zeros(len(first)), np.ones(len(first), dtype=bool)))
        equal = (low == high).all(axis=0)
        self._kept = np.concatenate([np.isfinite(low[0]), np.isfinite(high[0]) & ~equal])
        rows = vstack([forecast.matrix[later][:, ~first], eye_array(int((~first).sum()))])
        self.sides = csr_array(vstack([rows, -rows]))[self._kept]
        self.is_equality = np.concatenate([equal, equal])[self._kept]
        self.cost = forecast.cost[~first]
        # Each target is the limit of one side: flow − above + below = target.
        rows = forecast.matrix[later][:, cases.stages.targets].tocsc().indices
        self.target_sides = (np.cumsum(self._kept) - 1)[rows]
        self._dual = self.new_dual(simplex_strategy=PRIMAL_SIMPLEX)
        self.prices = np.arange(len(self.is_equality))

    def _refuse_products(self) -> None:
        """A move may shift limits only. A plug-in kind's model could have it scale a decision."""
        problems, window, topology = self._problems, self._stages.window, topology_of(self._stages.site)
        scaled = (problems.cost != problems.cost[0]).any(axis=0)
        scaled[window.constraints.column[(problems.entries != problems.entries[0]).any(axis=0)]] = True
        for column in window.columns[scaled & ~self._stages.first]:
            device, _, variable = window.model.names[column].rpartition(".")
            if device in topology.devices and topology.is_plug_in(device):
                cause = f"an uncertain power multiplies its variable {variable!r}, which is not binary"
                cure = "let the series bound a variable instead, or use stochastic"
                raise InputError(f"cannot plan {topology.place(device)} robustly, as {cause}; {cure}")

    def new_dual(self, copies: int = 1, **options: object) -> IncrementalLP:
        """An LP whose columns are the prices, and whose rows are the second stage's decisions."""
        dual = IncrementalLP(simplex_dual_edge_weight_strategy=DEVEX, **options)
        low = np.tile(np.where(self.is_equality, -np.inf, 0.0), copies)
        dual.add_columns(np.zeros(len(low)), low, np.inf)
        dual.add_rows(csr_array(vstack([self.sides] * copies).T), self.cost, self.cost)
        return dual

    def _limits(self, choice: FirstStage) -> tuple[Array, Array]:
        """The lower and upper limits of the rows and then the columns: (problem, limit)."""
        problems, first, later = self._problems, self._stages.first, self._stages.later
        rows = self._stages.window.constraints
        taken = np.array([rows.matrix(entries) @ choice.values for entries in problems.entries])
        high = np.where(choice.open, problems.high, 0.0)
        return (
            np.hstack([(problems.row_low - taken)[:, later], problems.low[:, ~first]]),
            np.hstack([(problems.row_high - taken)[:, later], high[:, ~first]]),
        )

    def retargeted(self, changes: Array) -> FirstStage:
        """The present first stage, with its targets changed."""
        values, targets = self._choice.values.copy(), self._stages.targets
        low, high = self._problems.low[0, targets], self._problems.high[0, targets]
        values[targets] = np.clip(values[targets] + changes, low, high)
        return FirstStage(values, self._choice.open)

    def fix(self, choice: FirstStage) -> None:
        self._choice = choice
        low, high = self._limits(choice)
        limits = np.hstack([low, -high])[:, self._kept]
        self.limits = limits[0]
        shifts = limits[1:] - limits[0]
        self.shifts = csr_array(np.where(abs(shifts) > 1e-10, shifts, 0.0))
        # What no decision of the second stage changes.
        offsets = self._problems.offset
        self.fixed_cost = float(offsets[0] + self._problems.cost[0] @ choice.values)
        self.fixed_gains = offsets[1:] - offsets[0] - self._tie_prices

    def solve(self, moves: Array) -> tuple[float, Array]:
        """The total cost with these moves made, and the prices there."""
        self._dual.set_costs(self.prices, -(self.limits + moves @ self.shifts))
        return self.fixed_cost + float(moves @ self.fixed_gains) - self._dual.solve(), self._dual.values()

    def gains(self, prices: Array) -> Array:
        """What each move adds to the cost at these prices."""
        return np.asarray(self.shifts @ prices + self.fixed_gains)
