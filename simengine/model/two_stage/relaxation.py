"""An upper bound on the worst case, as an LP in the dual prices and in how far each move is made.

A move gains made × (shift · prices), a product. The usual cure bounds it by a constant, a big-M. Here it is
bounded by the price of a *response*, any change of the second stage's decisions that takes up the move:

    gain ≤ made × cost · response + Σ claim × how far the response violates that side

A move's *claim* on a side stands for made × price. So it is at most the price, and a series' claims add up
to at most its budget times the price. This holds at all allowed prices, and an LP finds the best response.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np
from scipy.sparse import coo_array, csr_array, eye_array, hstack

from simengine.common.arrays import Array
from simengine.model.two_stage.recourse import Recourse

# In a node, a move is made (1), not made (0) or open.
OPEN = -1
# A price on violating any side, as a share of a typical one, so that responses are small.
LEAST_PRICE_SHARE = 1e-3
# Cuts that were slack in this many solves in a row are dropped.
IDLE_SOLVES = 10
# A response violates a side by at most this many times its move, however low the claim.
MAX_VIOLATION = 4
# Responses aim at a moving average of the LP's solutions, which swing. This much of it stays each round.
SMOOTHING = 0.6
# A side gets claims once a series violates it in more steps than this share of its budget.
CLAIM_THRESHOLD = 0.5
# A move, its response's price, the sides that this violates, and how far.
Cut = tuple[int, float, Array, Array]


@dataclass(frozen=True)
class Point:
    # Infinite until there are enough cuts.
    bound: float
    prices: Array
    made: Array
    # How far each move's gain is overstated.
    excess: Array
    # All of the LP's columns.
    values: Array


class Relaxation:
    def __init__(self, recourse: Recourse) -> None:
        """It serves all first stages under which the moves shift the sides as they do now."""
        self._recourse, self._vertices, self.shifts = recourse, recourse.vertices, recourse.shifts
        self._lp, self._responder = recourse.new_dual(), recourse.new_dual(copies=2)
        # The responder's second copy of the prices is what exceeds a claim.
        self._responder.set_bounds(len(recourse.prices) + np.flatnonzero(recourse.is_equality), 0.0, 0.0)
        lp, vertices, count = self._lp, self._vertices, recourse.vertices.count
        self._made = lp.add_columns(np.zeros(count), 0.0, 1.0)
        self._gains = lp.add_columns(-np.ones(count), -np.inf, np.inf)
        exact = hstack([-self.shifts, coo_array((count, count)), eye_array(count)])
        self._exact = lp.add_rows(csr_array(exact), -np.inf, np.inf)
        # The LP's columns of each series' claims on a side. Without them, each claim is the full price.
        self._claims: list[dict[int, Array]] = [{} for _ in vertices.names]
        # (series, step, side)
        self._violated = np.zeros((len(vertices.names), vertices.steps, len(recourse.prices)), dtype=bool)
        self._limits = [vertices.limits(series) for series in range(len(vertices.names))]
        for series, (rows, most) in enumerate(self._limits):
            self._add_limits(rows, self._made[vertices.series == series], most)
        # For each row, in how many solves in a row it was a slack cut.
        self._idle = np.full(lp.rows, -np.inf)
        self._centre: tuple[Array, Array] | None = None
        costs = abs(recourse.cost[recourse.cost != 0])
        self._typical, highest = map(float, np.quantile(costs if len(costs) else 1.0, [0.25, 1]))
        # Only keeps the LP finite. A solution that reaches it proves nothing.
        self._cap = 1 + highest * abs(self.shifts).sum(axis=1)

    def _add_limits(self, rows: csr_array, columns: Array, most: Array | float) -> None:
        shape = (rows.shape[0], self._lp.columns)
        self._lp.add_rows(csr_array((rows.data, columns[rows.indices], rows.indptr), shape), -np.inf, most)

    @contextmanager
    def with_free_targets(self) -> Iterator[None]:
        """Bound the worst case of the best targets instead. Their sides then have no price."""
        sides = self._recourse.target_sides
        self._lp.set_bounds(sides, 0.0, 0.0)
        yield
        self._lp.set_bounds(sides, -np.inf, np.inf)

    def target_changes(self) -> Array:
        """What leads to those targets, after a solve."""
        return np.asarray(self._lp.reduced_costs()[self._recourse.target_sides])

    def solve(self, node: Array) -> Point:
        lp, recourse, is_open = self._lp, self._recourse, node == OPEN
        lp.set_costs(recourse.prices, -recourse.limits)
        lp.set_costs(self._made, -recourse.fixed_gains)
        lp.set_bounds(self._made, node == 1, node != 0)
        lp.set_bounds(self._gains, -np.inf, np.where(is_open, self._cap, np.where(node == 1, np.inf, 0.0)))
        lp.set_row_bounds(self._exact, -np.inf, np.where(node == 1, 0.0, np.inf))
        bound = recourse.fixed_cost - lp.solve()
        values = lp.values()
        prices, made, gains = values[recourse.prices], values[self._made], values[self._gains]
        self._idle = np.where(lp.activities() < -1e-6, self._idle + 1, np.minimum(self._idle, 0))
        capped = is_open & (gains > 0.999 * self._cap)
        excess = np.where(capped, gains, gains - made * (self.shifts @ prices))
        excess[~is_open] = 0.0
        return Point(np.inf if capped.any() else bound, prices, made, excess, values)

    def tighten(self, point: Point, least: float) -> bool:
        """Add the cuts that lower a gain at this point by more than `least`. False if there is none."""
        rooms = self._rooms(point)
        old_rooms, old_made = self._centre or (rooms, point.made)
        self._centre = (
            rooms + SMOOTHING * (old_rooms - rooms),
            point.made + SMOOTHING * (old_made - point.made),
        )
        cuts = self._cuts(point, rooms, least, *self._centre)
        if not cuts:
            cuts = self._cuts(point, rooms, least, rooms, point.made)
        stale = np.flatnonzero(self._idle >= IDLE_SOLVES)
        self._lp.drop_rows(stale)
        has_new_claims = self._add_claims()
        kept = np.delete(self._idle, stale)
        self._idle = np.concatenate([kept, np.full(self._lp.rows - len(kept), -np.inf), np.zeros(len(cuts))])
        terms = [self._cut(*cut) for cut in cuts]
        if terms:
            columns, entries = (np.concatenate(part) for part in zip(*terms, strict=True))
            starts = np.cumsum([0, *(len(own) for own, _ in terms)])
            self._lp.add_rows(csr_array((entries, columns, starts)), -np.inf, 0.0)
        return bool(cuts) or has_new_claims

    def _cuts(
        self, point: Point, rooms: Array, least: float, aimed_rooms: Array, aimed_made: Array
    ) -> list[Cut]:
        """The responses that are best where they are aimed, if they cut the point off."""
        vertices, cuts = self._vertices, []
        for move in np.flatnonzero(point.excess > least).tolist():
            made = max(aimed_made[move], LEAST_PRICE_SHARE)
            price, violation = self._respond(move, made, aimed_rooms[move])
            sides = np.flatnonzero(violation)
            self._violated[vertices.series[move], vertices.step[move], sides] |= point.prices[sides] > 1e-9
            if point.values[self._gains[move]] - price * point.made[move] - violation @ rooms[move] > least:
                cuts.append((move, price, sides, violation[sides]))
        return cuts

    def _rooms(self, point: Point) -> Array:
        """The most that each move can claim of each price, if the unclaimed is shared out: (move, side)."""
        prices = np.maximum(point.prices, 0)
        rooms = np.tile(prices, (self._vertices.count, 1))
        for series, claims in enumerate(self._claims):
            if claims:
                moves, sides = np.flatnonzero(self._vertices.series == series), np.array(list(claims))
                claimed = np.maximum(point.values[np.array(list(claims.values())).T], 0)
                spare = np.maximum(self._vertices.budgets[series] * prices[sides] - claimed.sum(axis=0), 0)
                shares = point.made[moves] / max(point.made[moves].sum(), 1)
                rooms[np.ix_(moves, sides)] = np.minimum(claimed + shares[:, None] * spare, prices[sides])
        return rooms

    def _respond(self, move: int, made: float, room: Array) -> tuple[float, Array]:
        """The best response's price, and how far it violates each side."""
        recourse, responder, free = self._recourse, self._responder, self._recourse.is_equality
        shift, cost = self.shifts[[move]].toarray()[0], made * recourse.cost
        # It is the dual solution of: the most that such a share of the prices can gain.
        room = room + LEAST_PRICE_SHARE * self._typical
        responder.set_bounds(recourse.prices, np.where(free, -np.inf, 0.0), np.where(free, np.inf, room))
        responder.set_costs(recourse.prices, -shift)
        responder.set_costs(recourse.prices + len(shift), MAX_VIOLATION * abs(shift).sum() - shift)
        responder.set_row_bounds(np.arange(len(cost)), cost, cost)
        responder.solve()
        response = -responder.duals()
        violation = shift - recourse.sides @ response
        return float(recourse.cost @ response), np.where(free | (violation < 1e-9), 0.0, violation)

    def _add_claims(self) -> bool:
        added = False
        needs_claims = self._violated.sum(axis=1) > CLAIM_THRESHOLD * self._vertices.budgets[:, None]
        for series, side in np.argwhere(needs_claims).tolist():
            if side not in self._claims[series]:
                rows, most = self._limits[series]
                claims = self._claims[series][side] = self._lp.add_columns(np.zeros(rows.shape[1]), 0, np.inf)
                self._add_limits(csr_array(hstack([rows, -most[:, None]])), np.append(claims, side), 0.0)
                added = True
        return added

    def _cut(self, move: int, price: float, sides: Array, violation: Array) -> tuple[Array, Array]:
        """Its columns and their entries."""
        series = self._vertices.series[move]
        claims, place = self._claims[series], move - np.searchsorted(self._vertices.series, series)
        columns = [claims[side][place] if side in claims else side for side in sides.tolist()]
        return np.array([*columns, self._made[move], self._gains[move]]), np.array([*-violation, -price, 1.0])
