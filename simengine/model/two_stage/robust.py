"""The first stage whose worst case is best, by column-and-constraint generation."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from simengine.common.arrays import Array
from simengine.model.formulation.preference import TYPICAL_PRICE
from simengine.model.solve.branching import FINE_GAP
from simengine.model.two_stage.corners import Corners
from simengine.model.two_stage.master import Master
from simengine.model.two_stage.recourse import Recourse
from simengine.model.two_stage.search import FEWEST_NODES, Search
from simengine.model.two_stage.stages import Cases, Choice
from simengine.model.two_stage.stochastic import Result, on_forecast, refer_to_forecast

CASES_AN_ITERATION = 3
RANDOM_STARTS = 8
# Money below this is rounding, however small the objective.
NOISE = 1e-6


@dataclass(frozen=True)
class Effort:
    gap: float
    iterations: int
    # In each exact search.
    nodes: int | None

    def slack(self, cost: float) -> float:
        return self.gap * abs(cost) + NOISE


@dataclass(frozen=True)
class Candidate:
    bound: float
    choice: Choice
    worst: Array


def best_at_worst(
    cases: Cases, corners: Corners, balance: bool, effort: Effort, tell: Callable[[int, float, float], None]
) -> Result:
    """`tell` is given the iteration and the bounds, as they close."""
    return _Generation(cases, corners, balance, effort, tell).solve()


class _Generation:
    def __init__(
        self,
        cases: Cases,
        corners: Corners,
        balance: bool,
        effort: Effort,
        tell: Callable[[int, float, float], None],
    ) -> None:
        self.cases, self.corners, self.balance, self.effort, self.tell = cases, corners, balance, effort, tell
        self.master, self.search = Master(cases, 1.0, effort.gap / 4), Search(Recourse(cases, corners))
        self.starts = Starts(cases, corners)
        self.known: list[Array] = []
        self._add([np.zeros(corners.count, dtype=bool)])
        refer_to_forecast(cases, self.master, balance, effort.gap)
        self.iteration, self.lower = 0, -np.inf
        self.best: Candidate | None = None
        self.bounds: list[tuple[float, float]] = []

    @property
    def enough(self) -> float:
        """The upper bound that closes the gap."""
        return self.lower + self.effort.slack(self.lower)

    def solve(self) -> Result:
        keep_integers = False
        while True:
            self.iteration += 1
            last = self.iteration >= self.effort.iterations
            answer = self.master.solve(keep_integers and not last)
            self.lower = max(self.lower, answer.bound)
            bad = answer.objective + self.effort.slack(self.lower) / 4
            self._examine(answer.choice)
            settled = last or (self.search.worst <= bad and not keep_integers)
            if settled and not last and self._decide_directions(answer.choice):
                continue
            if settled:
                give_up = np.inf if last else (bad + 2 * self.enough) / 3
                self._prove(answer.choice, give_up)
                last = last or self.search.worst <= give_up
            assert self.best
            self.bounds.append((min(self.lower, self.best.bound), self.best.bound))
            fresh = [corner for cost, corner in self.search.peaks() if cost > bad][:CASES_AN_ITERATION]
            if last or (settled and self.best.bound <= self.enough):
                return self._result(self.best)
            # A MILP is solved again only once its integers' own cases are all found.
            keep_integers = self.master.has_integers and bool(fresh)
            self._add(fresh)

    def _add(self, corners: list[Array]) -> None:
        if corners:
            self.master.add(self.cases.programs(self.corners.days(np.array(corners))), np.zeros(len(corners)))
            self.known += corners

    def _examine(self, choice: Choice) -> None:
        self.search.begin(choice)
        self.search.climb(self.starts.next(self.known))
        self._offer(choice, self.search.bound(self.enough))

    def _offer(self, choice: Choice, bound: float) -> None:
        if self.best is None or bound <= self.best.bound:
            self.best = Candidate(bound, choice, self.search.peaks()[0][1])
        self.tell(self.iteration, self.lower, self.best.bound)

    def _decide_directions(self, choice: Choice) -> bool:
        """Whether a flow would run both ways, in a known case or in a spell of plenty."""
        probes = self.cases.programs(self.corners.days(np.array([*self.known, *self.starts.surpluses])))
        pairs = self.cases.both_ways(list(self.cases.respond(choice, probes)))
        if len(pairs):
            self.master.decide_directions(pairs)
            # The upper bounds so far counted on running both ways.
            self.best, self.bounds = None, []
        return bool(len(pairs))

    def _prove(self, choice: Choice, give_up: float) -> None:
        """The master's targets fit its few cases closely. Smoother ones are often far easier to prove."""
        assert self.best
        if self.effort.gap < FINE_GAP and give_up < np.inf:
            # Others may be as good as the master's choice, but only that is the preferred one.
            self.best = Candidate(np.inf, choice, self.best.worst)
            self._offer(choice, self.search.bound(self.enough))
        elif self.best.bound > self.enough and not self.balance and len(self.cases.stages.targets):
            self._examine(smooth := self.search.smoothest(self.enough))
            if self.search.worst <= min(give_up, self.enough):
                choice = smooth
            elif self.best.bound > self.enough:
                self._examine(choice)
        if self.best.bound > self.enough:
            for bound in self.search.prove(self.enough, give_up, self.effort.nodes):
                self._offer(choice, bound)

    def _result(self, best: Candidate) -> Result:
        (decisions,) = self.cases.respond(best.choice, [self.cases.forecast])
        lowers, uppers = np.array(self.bounds).T
        worst = self.corners.days(best.worst[None])
        return self.cases.setpoints(decisions), {
            "objective": best.bound,
            "bound": float(lowers[-1]),
            "gap": float(max(best.bound - lowers[-1] - NOISE, 0) / max(abs(lowers[-1]), NOISE)),
            "iterations": self.iteration,
            "nodes": self.search.nodes,
            "lower_bounds": lowers,
            "upper_bounds": uppers,
            "worst_case": {name: values[0] for name, values in worst.items()},
        }


def worst_corner(cases: Cases, corners: Corners, effort: Effort) -> Result:
    """The day whose own optimum is dearest, with the first stage that is best on the forecast."""
    tie_prices = corners.preference() * cases.typical_price / TYPICAL_PRICE
    search, starts = Search(Recourse(cases, corners, tie_prices)), Starts(cases, corners)
    search.begin(on_forecast(cases, effort.gap)[0].choice)
    search.climb(starts.next([np.zeros(corners.count, dtype=bool)]))
    for bound in (
        search.prove(-np.inf, np.inf, effort.nodes) if search.affordable_nodes >= FEWEST_NODES else ()
    ):
        if bound <= search.worst + effort.slack(search.worst):
            break
    return {name: values[0] for name, values in corners.days(search.peaks()[0][1][None]).items()}, {}


class Starts:
    """Where climbs begin."""

    def __init__(self, cases: Cases, corners: Corners) -> None:
        self._corners, self._rng = corners, np.random.default_rng(0)
        demands = {port.demand for each in cases.stages.site.declared.values() for port in each.ports}
        # Each series' side of plenty: low for a demand, and high for a supply.
        self._plenty = np.array([name not in demands for name in corners.names], dtype=int)
        self.surpluses = np.unique(corners.spells(self._plenty), axis=0)

    def next(self, known: list[Array]) -> list[Array]:
        """The latest cases, then days that have plenty or want in every step: throughout, and at random."""
        corners = self._corners
        lean = [np.zeros(corners.steps, dtype=bool), np.ones(corners.steps, dtype=bool)]
        lean += list(self._rng.random((RANDOM_STARTS, corners.steps)) < 0.5)
        plenty = corners.side == self._plenty[corners.series]
        return [*known[-CASES_AN_ITERATION:], *(plenty != steps[corners.step] for steps in lean)]
