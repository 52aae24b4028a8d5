"""The first stage whose worst case is best, by column-and-constraint generation.

With integers, the master is solved as an LP for their last values until no worse day turns up. Before the
exact search branches, it tries the first stage that makes its relaxation lowest, which often closes the gap.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from simengine.common.arrays import Array
from simengine.model.formulation.preference import TYPICAL_PRICE
from simengine.model.solve.branching import FINE_GAP
from simengine.model.solve.program import ABSOLUTE_GAP
from simengine.model.two_stage.master import Master
from simengine.model.two_stage.recourse import Recourse
from simengine.model.two_stage.sample_average import Result, on_forecast, refer_to_forecast
from simengine.model.two_stage.stages import Cases, FirstStage
from simengine.model.two_stage.vertex_search import FEWEST_NODES, VertexSearch
from simengine.model.two_stage.vertices import Vertices

CASES_PER_ITERATION = 3
RANDOM_STARTS = 8
# Is given the iteration and the bounds, as they close.
Report = Callable[[int, float, float], None]


@dataclass(frozen=True)
class Limits:
    gap: float
    iterations: int
    # In each exact search.
    nodes: int | None

    def slack(self, cost: float) -> float:
        return self.gap * abs(cost) + ABSOLUTE_GAP


@dataclass(frozen=True)
class Candidate:
    bound: float
    choice: FirstStage
    worst: Array


def best_at_worst(cases: Cases, vertices: Vertices, balance: bool, limits: Limits, report: Report) -> Result:
    return _Generation(cases, vertices, balance, limits, report).solve()


class _Generation:
    def __init__(
        self, cases: Cases, vertices: Vertices, balance: bool, limits: Limits, report: Report
    ) -> None:
        self.cases, self.vertices = cases, vertices
        self.balance, self.limits, self.report = balance, limits, report
        self.master, self.search = Master(cases, 1.0, limits.gap / 4), VertexSearch(Recourse(cases, vertices))
        self.starts = Starts(cases, vertices)
        self.known: list[Array] = []
        self._add([np.zeros(vertices.count, dtype=bool)])
        refer_to_forecast(cases, self.master, balance, limits.gap)
        self.iteration, self.lower = 0, -np.inf
        self.best: Candidate | None = None
        self.bounds: list[tuple[float, float]] = []

    @property
    def cutoff(self) -> float:
        """The upper bound that closes the gap."""
        return self.lower + self.limits.slack(self.lower)

    def solve(self) -> Result:
        keep_integers = False
        while True:
            self.iteration += 1
            last = self.iteration >= self.limits.iterations
            answer = self.master.solve(keep_integers and not last)
            self.lower = max(self.lower, answer.bound)
            bad = answer.objective + self.limits.slack(self.lower) / 4
            self._examine(answer.choice)
            settled = last or (self.search.worst <= bad and not keep_integers)
            if settled and not last and self._decide_directions(answer.choice):
                continue
            if settled:
                give_up = np.inf if last else (bad + 2 * self.cutoff) / 3
                self._prove(answer.choice, give_up)
                last = last or self.search.worst <= give_up
            assert self.best
            self.bounds.append((min(self.lower, self.best.bound), self.best.bound))
            fresh = [vertex for cost, vertex in self.search.local_maxima() if cost > bad]
            if last or (settled and self.best.bound <= self.cutoff):
                return self._result(self.best)
            # A MILP is solved again only once its integers' own cases are all found.
            keep_integers = self.master.has_integers and bool(fresh)
            self._add(fresh[:CASES_PER_ITERATION])

    def _add(self, vertices: list[Array]) -> None:
        if vertices:
            programs = self.cases.programs(self.vertices.days(np.array(vertices)))
            self.master.add(programs, np.zeros(len(vertices)))
            self.known += vertices

    def _examine(self, choice: FirstStage) -> None:
        self.search.begin(choice)
        self.search.climb(self.starts.next(self.known))
        self._offer(choice, self.search.bound(self.cutoff))

    def _offer(self, choice: FirstStage, bound: float) -> None:
        if self.best is None or bound <= self.best.bound:
            self.best = Candidate(bound, choice, self.search.local_maxima()[0][1])
        self.report(self.iteration, self.lower, self.best.bound)

    def _decide_directions(self, choice: FirstStage) -> bool:
        """Whether a flow would run both ways, in a known case or in several steps of surplus."""
        probes = self.cases.programs(self.vertices.days(np.array([*self.known, *self.starts.surpluses])))
        pairs = self.cases.both_ways(list(self.cases.respond(choice, probes)))
        if len(pairs):
            self.master.decide_directions(pairs)
            # The upper bounds so far counted on running both ways.
            self.best, self.bounds = None, []
        return bool(len(pairs))

    def _prove(self, choice: FirstStage, give_up: float) -> None:
        """The master's targets fit its few cases closely. Smoother ones are often far easier to prove."""
        assert self.best
        if self.limits.gap < FINE_GAP and give_up < np.inf:
            # Others may be as good as the master's choice, but only that is the preferred one.
            self.best = Candidate(np.inf, choice, self.best.worst)
            self._offer(choice, self.search.bound(self.cutoff))
        elif self.best.bound > self.cutoff and not self.balance and len(self.cases.stages.targets):
            self._examine(smooth := self.search.smoothest(self.cutoff))
            if self.search.worst <= min(give_up, self.cutoff):
                choice = smooth
            elif self.best.bound > self.cutoff:
                self._examine(choice)
        if self.best.bound > self.cutoff:
            for bound in self.search.prove(self.cutoff, give_up, self.limits.nodes):
                self._offer(choice, bound)

    def _result(self, best: Candidate) -> Result:
        (decisions,) = self.cases.respond(best.choice, [self.cases.forecast])
        lowers, uppers = np.array(self.bounds).T
        worst = self.vertices.days(best.worst[None])
        return self.cases.setpoints(decisions), {
            "objective": best.bound,
            "bound": float(lowers[-1]),
            "gap": float(max(best.bound - lowers[-1] - ABSOLUTE_GAP, 0) / max(abs(lowers[-1]), ABSOLUTE_GAP)),
            "iterations": self.iteration,
            "nodes": self.search.nodes,
            "lower_bounds": lowers,
            "upper_bounds": uppers,
            "worst_case": {name: values[0] for name, values in worst.items()},
        }


def worst_vertex(cases: Cases, vertices: Vertices, limits: Limits) -> Result:
    """The day whose own optimum is the most expensive, with the first stage that is best on the forecast."""
    tie_prices = vertices.preference() * cases.typical_price / TYPICAL_PRICE
    search, starts = VertexSearch(Recourse(cases, vertices, tie_prices)), Starts(cases, vertices)
    search.begin(on_forecast(cases, limits.gap)[0].choice)
    search.climb(starts.next([np.zeros(vertices.count, dtype=bool)]))
    if search.affordable_nodes >= FEWEST_NODES:
        for bound in search.prove(-np.inf, np.inf, limits.nodes):
            if bound <= search.worst + limits.slack(search.worst):
                break
    _, worst = search.local_maxima()[0]
    return {name: values[0] for name, values in vertices.days(worst[None]).items()}, {}


class Starts:
    """Where climbs begin."""

    def __init__(self, cases: Cases, vertices: Vertices) -> None:
        self._vertices, self._rng = vertices, np.random.default_rng(0)
        demands = {port.demand for each in cases.stages.site.declared.values() for port in each.ports}
        # Each series' side of surplus: low for a demand, and high for a supply.
        self._surplus_side = np.array([name not in demands for name in vertices.names], dtype=int)
        self.surpluses = np.unique(vertices.consecutive(self._surplus_side), axis=0)

    def next(self, known: list[Array]) -> list[Array]:
        """The latest cases, then days of surplus or shortage in every step: throughout, and at random."""
        vertices = self._vertices
        shortages = [np.zeros(vertices.steps, dtype=bool), np.ones(vertices.steps, dtype=bool)]
        shortages += list(self._rng.random((RANDOM_STARTS, vertices.steps)) < 0.5)
        is_surplus = vertices.side == self._surplus_side[vertices.series]
        return [*known[-CASES_PER_ITERATION:], *(is_surplus != steps[vertices.step] for steps in shortages)]
