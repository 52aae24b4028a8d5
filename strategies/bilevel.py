"""The chance-constrained bilevel dispatch of Song et al. 2020."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Annotated, Any, Literal

from pydantic import Field

from simengine import Plan, Site, Strategy, View, checked, optimize_bilevel

from .memory import check_memory, outlook_bytes, swarm_bytes
from .optimal import Look, checked_look
from .swarms import minimise
from .swarms.search import MOST_PARTICLES
from .uncertainty.reduction import Count, Seed

Confidence = Annotated[float, Field(gt=0, lt=1)]
Tolerance = Annotated[float, Field(ge=0, allow_inf_nan=False)]
Swarm = Literal["pso", "ipso", "firefly", "improved-firefly"]


@dataclass(frozen=True)
class _Search:
    """Equal searches compare equal, so runs share a plan."""

    solver: str
    particles: int
    iterations: int
    seed: int

    def __call__(self, score: Callable[[Any], Any], low: Any, high: Any) -> Any:
        return minimise(score, low, high, **vars(self))


class Bilevel(Strategy):
    """A leader sets the conversions between carriers, and each subnet follows at its own least cost.

    Args:
        confidence: The leader minimises this quantile of the total cost. Each confidence is between 0 and 1.
        follower_confidence: Each subnet minimises this quantile of its own cost.
        balance_confidence: The chance, in each step, that power is within `tolerance` of balance.
        tolerance: The imbalance that is allowed, as power. By default it is 1.25 times the smallest that can
            be met.
        solver: The leader's swarm: "improved-firefly", "firefly", "pso" or "ipso".
        follower_solver: "highs" to solve the subnets exactly, or the name of a swarm.
        particles: The size of each swarm.
        iterations: How often each swarm is scored.
        samples: The number of days to sample.
        seed: The seed of those days, and of the swarms.
        look_ahead: How far it looks beyond the end of each day, within the episode. With None, each plan ends
            with the released forecast, and aims for the stores' `final` there.
    """

    batched = True

    def __init__(
        self,
        confidence: float = 0.9,
        follower_confidence: float = 0.9,
        balance_confidence: float = 0.95,
        tolerance: float | None = None,
        solver: str = "improved-firefly",
        follower_solver: str = "highs",
        particles: int = 20,
        iterations: int = 200,
        samples: int = 2000,
        seed: int = 0,
        look_ahead: Look = "24h",
    ) -> None:
        self.look_ahead = checked_look(look_ahead)
        self.confidence: float = checked("confidence", Confidence, confidence)
        self.follower_confidence: float = checked("follower_confidence", Confidence, follower_confidence)
        self.balance_confidence: float = checked("balance_confidence", Confidence, balance_confidence)
        self.tolerance: float | None = checked("tolerance", Tolerance | None, tolerance)
        self.samples: int = checked("samples", Count, samples)
        self.search = _Search(
            checked("solver", Swarm, solver),
            checked("particles", Annotated[int, Field(ge=2, le=MOST_PARTICLES)], particles),
            checked("iterations", Count, iterations),
            checked("seed", Seed, seed),
        )
        follower_solver = checked("follower_solver", Literal["highs", Swarm], follower_solver)
        exact = follower_solver == "highs"
        self.follower_search = None if exact else replace(self.search, solver=follower_solver)

    def check_scenario(self, scenario: Site) -> None:
        scenario.check_planner(bilevel=True)
        check_memory(outlook_bytes(scenario, self.samples), samples=self.samples)
        search = self.search
        needed = swarm_bytes(scenario, search.solver, search.particles, search.iterations)
        check_memory(needed, particles=search.particles)

    def plan(self, view: View) -> Plan:
        return optimize_bilevel(
            view.look_ahead(self.look_ahead),
            self.search,
            confidence=self.confidence,
            follower_confidence=self.follower_confidence,
            balance_confidence=self.balance_confidence,
            tolerance=self.tolerance,
            follower_search=self.follower_search,
            samples=self.samples,
            seed=self.search.seed,
        )
