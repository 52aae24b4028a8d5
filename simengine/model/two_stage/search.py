"""Finding the worst corner for a first stage: quickly by climbing, and exactly by branch and bound."""

import heapq
from collections.abc import Iterable, Iterator
from itertools import count

import numpy as np

from simengine.common.arrays import Array
from simengine.model.two_stage.recourse import Recourse
from simengine.model.two_stage.relaxation import OPEN, Point, Relaxation
from simengine.model.two_stage.stages import Choice

# A node is split after these rounds of cuts, or once PATIENCE rounds close less than PROGRESS of its gap.
ROOT_ROUNDS, NODE_ROUNDS = 60, 1
PATIENCE, PROGRESS = 6, 0.1
# By default a search visits WORK / (moves × sides) nodes, as a node's time grows with that product.
WORK, FEWEST_NODES = 10_000_000, 10


class Search:
    def __init__(self, recourse: Recourse) -> None:
        self._recourse, self._corners = recourse, recourse.corners
        self._root = np.full(self._corners.count, OPEN)
        self._relaxation: Relaxation
        self.nodes, self._begun = 0, False
        self.affordable_nodes = WORK // max(self._corners.count * len(recourse.prices), 1)

    def begin(self, choice: Choice) -> None:
        self._recourse.fix(choice)
        if not self._begun or (abs(self._recourse.shifts - self._relaxation.shifts) > 1e-9).nnz:
            self._relaxation = Relaxation(self._recourse)
        self._begun = True
        # The cost at each corner that was visited, and those of them that no climb could leave.
        self._costs: dict[bytes, float] = {}
        self._peaks: dict[bytes, float] = {}

    def peaks(self) -> list[tuple[float, Array]]:
        """The bad corners that were found, with their costs; the worst first."""
        ranked = sorted(self._peaks.items(), key=lambda peak: -peak[1])
        return [(cost, np.frombuffer(key, dtype=bool)) for key, cost in ranked]

    @property
    def worst(self) -> float:
        return max(self._peaks.values())

    def climb(self, starts: Iterable[Array]) -> None:
        """From the prices at each start, which need not be a corner."""
        for start in starts:
            self._climb(self._corners.best(self._recourse.gains(self._recourse.solve(start)[1])))

    def _climb(self, corner: Array) -> None:
        """Take the corner that is worst at the prices, then the prices there, and so on."""
        cost, peak = -np.inf, None
        while (key := corner.tobytes()) not in self._costs:
            self._costs[key], prices = self._recourse.solve(corner)
            if self._costs[key] <= cost:
                break
            cost, peak = self._costs[key], key
            corner = self._corners.best(self._recourse.gains(prices))
        if peak is not None:
            self._peaks[peak] = cost

    def bound(self, enough: float) -> float:
        """A quick upper bound on the cost of every corner."""
        return self._relax(self._root, enough, 1).bound

    def smoothest(self, enough: float) -> Choice:
        """The first stage with other targets: those whose quick bound is the lowest."""
        with self._relaxation.with_free_targets():
            self._relax(self._root, enough, ROOT_ROUNDS)
            self._relaxation.solve(self._root)
            return self._recourse.retargeted(self._relaxation.target_changes())

    def _relax(self, node: Array, enough: float, rounds: int) -> Point:
        point, gaps = self._relaxation.solve(node), [np.inf] * PATIENCE
        for round_ in range(ROOT_ROUNDS):
            gaps.append(point.bound - enough)
            stalled = round_ >= rounds or gaps[-1] > (1 - PROGRESS) * gaps[-1 - PATIENCE]
            if gaps[-1] <= 0 or (stalled and np.isfinite(point.bound)):
                break
            least = 0.1 * min(gaps[-1], abs(enough)) / max(len(node), 1)
            if not self._relaxation.tighten(point, max(least, 1e-6)):
                break
            point = self._relaxation.solve(node)
        self._climb(self._corners.best(self._recourse.gains(point.prices)))
        self._climb(self._corners.best(point.made - 1e-6))
        return point

    def prove(self, enough: float, give_up: float, nodes: int | None) -> Iterator[float]:
        """Falling upper bounds, one a node, down to `enough` or to the worst corner's cost.

        It stops sooner once a corner costs more than `give_up`, or after `nodes` nodes.
        """
        queue, proven, order = [(-np.inf, 0, self._root)], -np.inf, count(1)
        for visited in range(nodes or max(self.affordable_nodes, FEWEST_NODES)):
            goal = max(enough, self.worst)
            if not queue or -queue[0][0] <= goal or (visited and self.worst > give_up):
                return
            parent, _, node = heapq.heappop(queue)
            point = self._relax(node, goal, NODE_ROUNDS if visited else ROOT_ROUNDS)
            bound, self.nodes = min(point.bound, -parent), self.nodes + 1
            if bound <= goal or not (point.excess > 1e-9).any():
                proven = max(proven, bound)
            else:
                for child in self._split(node, int(point.excess.argmax())):
                    heapq.heappush(queue, (-bound, next(order), child))
            yield max(proven, self.worst, -queue[0][0] if queue else -np.inf)

    def _split(self, node: Array, move: int) -> tuple[Array, Array]:
        """Without the move, and with it and without all that it rules out."""
        corners, without, with_ = self._corners, node.copy(), node.copy()
        without[move], with_[move] = 0, 1
        series = corners.series == corners.series[move]
        spent = (with_[series] == 1).sum() >= corners.budgets[corners.series[move]]
        with_[series & (with_ == OPEN) & (spent | (corners.step == corners.step[move]))] = 0
        return without, with_
