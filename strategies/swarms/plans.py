"""Day-ahead plans that a swarm finds on the plant, each measured against the exact optimum."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from simengine import InputError, Plan, View, check_solver, checked, optimize

from ..rules.dispatch import Array
from .encoding import Encoding
from .search import SOLVERS, Iterations, Particles, minimise_each

PARTICLES = 250
ITERATIONS = 250


@dataclass(frozen=True)
class Search:
    solver: str
    particles: int
    iterations: int
    idle: tuple[str, ...] = ()
    gap: float | None = None

    def plans(self, view: View, seeds: Sequence[int], forecasts: Mapping[str, Array]) -> Plan:
        """For one run, a plan for each seed: (seed, step). `forecasts` has some series in that shape too."""
        encoding = Encoding(view, self.idle)
        flown = {name: np.repeat(values, self.particles, axis=0) for name, values in forecasts.items()}
        found = minimise_each(
            lambda points: encoding.play(points, flown).info["cost"],
            -np.ones(encoding.dimensions),
            np.ones(encoding.dimensions),
            self.solver,
            particles=self.particles,
            iterations=self.iterations,
            seeds=seeds,
        )
        played = encoding.play(np.array([each.best for each in found]), forecasts)
        # Solved only now, and only to be reported.
        posed = [{name: values[row] for name, values in forecasts.items()} for row in range(len(seeds))]
        exact = [optimize(view, own, idle=self.idle, gap=self.gap) for own in (posed if forecasts else [{}])]
        cost = played.info["cost"]
        optimum = np.broadcast_to([plan.info["objective"] for plan in exact], cost.shape)
        info = {
            "objective": cost,
            "optimum": optimum,
            "gap": (cost - optimum) / np.where(optimum == 0, 1, abs(optimum)),
            "curve": np.array([each.curve for each in found]),
            "evaluations": np.array([each.evaluations for each in found]),
        }
        return Plan(played, info)


def search_for(solver: str, particles: int | None, iterations: int | None) -> Search | None:
    """The search that a strategy's arguments ask for; None for an exact solver."""
    check_solver(checked("solver", str, solver), own=SOLVERS)
    if solver in SOLVERS:
        return Search(
            solver,
            checked("particles", Particles, PARTICLES if particles is None else particles),
            checked("iterations", Iterations, ITERATIONS if iterations is None else iterations),
        )
    for name, value in (("particles", particles), ("iterations", iterations)):
        if value is not None:
            raise InputError("is only for a swarm; add solver='ipso', or leave it out", name)
    return None


def pick(plans: Plan, index: int) -> Plan:
    """One of the plans that `Search.plans` made, from (run, plan, …)."""
    return Plan(*({name: values[:, index] for name, values in part.items()} for part in (plans, plans.info)))
