"""Finding the worst vertex for a first stage: quickly by hill climbing, and exactly by branch and bound."""

import heapq
from collections.abc import Iterable, Iterator
from itertools import count

import numpy as np

from simengine.common.arrays import Array
from simengine.model.two_stage.recourse import Recourse
from simengine.model.two_stage.relaxation import OPEN, Point, Relaxation
from simengine.model.two_stage.stages import FirstStage

# A node is split after these rounds of cuts, or once PATIENCE rounds close less than PROGRESS of its gap.
ROOT_ROUNDS, NODE_ROUNDS = 60, 1
PATIENCE, PROGRESS = 6, 0.1
# By default a search visits WORK / (moves × sides) nodes, as a node's time grows with that product.
WORK, FEWEST_NODES = 10_000_000, 10


class VertexSearch:
    def __init__(self, recourse: Recourse) -> None:
        self._recourse, self._vertices = recourse, recourse.vertices
        self._root = np.full(self._vertices.count, OPEN)
        self._relaxation: Relaxation
        self.nodes, self._begun = 0, False
        self.affordable_nodes = WORK // max(self._vertices.count * len(recourse.prices), 1)

    def begin(self, choice: FirstStage) -> None:
        self._recourse.fix(choice)
        if not self._begun or (abs(self._recourse.shifts - self._relaxation.shifts) > 1e-9).nnz:
            self._relaxation = Relaxation(self._recourse)
        self._begun = True
        # The cost at each vertex that was visited, and those of them that no climb could leave.
        self._costs: dict[bytes, float] = {}
        self._local_maxima: dict[bytes, float] = {}

    def local_maxima(self) -> list[tuple[float, Array]]:
        """The bad vertices that were found, with their costs; the worst first."""
        ranked = sorted(self._local_maxima.items(), key=lambda peak: -peak[1])
        return [(cost, np.frombuffer(key, dtype=bool)) for key, cost in ranked]

    @property
    def worst(self) -> float:
        return max(self._local_maxima.values())

    def climb(self, starts: Iterable[Array]) -> None:
        """From the prices at each start, which need not be a vertex."""
        for start in starts:
            self._climb(self._vertices.best(self._recourse.gains(self._recourse.solve(start)[1])))

    def _climb(self, vertex: Array) -> None:
        """Take the vertex that is worst at the prices, then the prices there, and so on."""
        cost, peak = -np.inf, None
        while (key := vertex.tobytes()) not in self._costs:
            self._costs[key], prices = self._recourse.solve(vertex)
            if self._costs[key] <= cost:
                break
            cost, peak = self._costs[key], key
            vertex = self._vertices.best(self._recourse.gains(prices))
        if peak is not None:
            self._local_maxima[peak] = cost

    def bound(self, cutoff: float) -> float:
        """A quick upper bound on the cost of every vertex."""
        return self._relax(self._root, cutoff, 1).bound

    def smoothest(self, cutoff: float) -> FirstStage:
        """The first stage with other targets: those whose quick bound is the lowest."""
        with self._relaxation.with_free_targets():
            self._relax(self._root, cutoff, ROOT_ROUNDS)
            self._relaxation.solve(self._root)
            return self._recourse.retargeted(self._relaxation.target_changes())

    def _relax(self, node: Array, cutoff: float, rounds: int) -> Point:
        point, gaps = self._relaxation.solve(node), [np.inf] * PATIENCE
        for round_ in range(ROOT_ROUNDS):
            gaps.append(point.bound - cutoff)
            stalled = round_ >= rounds or gaps[-1] > (1 - PROGRESS) * gaps[-1 - PATIENCE]
            if gaps[-1] <= 0 or (stalled and np.isfinite(point.bound)):
                break
            least = 0.1 * min(gaps[-1], abs(cutoff)) / max(len(node), 1)
            if not self._relaxation.tighten(point, max(least, 1e-6)):
                break
            point = self._relaxation.solve(node)
        self._climb(self._vertices.best(self._recourse.gains(point.prices)))
        self._climb(self._vertices.best(point.made - 1e-6))
        return point

    def prove(self, cutoff: float, give_up: float, nodes: int | None) -> Iterator[float]:
        """Falling upper bounds, one a node, down to `cutoff` or to the worst vertex's cost.

        It stops sooner once a vertex costs more than `give_up`, or after `nodes` nodes.
        """
        queue, proven, order = [(-np.inf, 0, self._root)], -np.inf, count(1)
        for visited in range(nodes or max(self.affordable_nodes, FEWEST_NODES)):
            goal = max(cutoff, self.worst)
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
        vertices, without, with_ = self._vertices, node.copy(), node.copy()
        without[move], with_[move] = 0, 1
        series = vertices.series == vertices.series[move]
        spent = (with_[series] == 1).sum() >= vertices.budgets[vertices.series[move]]
        with_[series & (with_ == OPEN) & (spent | (vertices.step == vertices.step[move]))] = 0
        return without, with_
