"""Running a swarm on a function."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field

from simengine import InputError, checked

from .fireflies import firefly, improved_firefly
from .flight import Array, Swarm
from .particles import ipso, pso

SOLVERS: Mapping[str, Swarm] = {
    "pso": pso,
    "ipso": ipso,
    "firefly": firefly,
    "improved-firefly": improved_firefly,
}
MOST_PARTICLES = 10_000
Particles = Annotated[int, Field(ge=2, le=MOST_PARTICLES, strict=True)]
Iterations = Annotated[int, Field(ge=1, le=1_000_000, strict=True)]
Seed = Annotated[int, Field(ge=0, strict=True)]
Score = Callable[[Array], Array]


@dataclass(frozen=True)
class Found:
    """What a swarm found.

    Attributes:
        best: The point with the lowest score: (dimension,).
        value: Its score.
        curve: The lowest score so far, after each iteration.
        evaluations: The number of points that were scored.
    """

    best: Array
    value: float
    curve: Array
    evaluations: int


def minimise(
    score: Score,
    low: ArrayLike,
    high: ArrayLike,
    solver: str = "ipso",
    *,
    particles: int = 50,
    iterations: int = 200,
    seed: int = 0,
) -> Found:
    """Use a swarm to search for the point with the lowest score, between lower and upper bounds.

    Args:
        score: A function that takes all points as (particle, dimension), and returns a score for each. It is
            called once in each iteration. NaN counts as the worst score.
        low: The lower bound of each dimension.
        high: The upper bound of each dimension.
        solver: "pso", "ipso", "firefly" or "improved-firefly".
        particles: The number of points that are scored together.
        iterations: How often they are scored.
        seed: The seed of the swarm's random numbers.

    Returns:
        The best point that was found, with its score.
    """
    found = minimise_each(score, low, high, solver, particles=particles, iterations=iterations, seeds=[seed])
    return found[0]


def minimise_each(
    score: Score,
    low: ArrayLike,
    high: ArrayLike,
    solver: str = "ipso",
    *,
    particles: int = 50,
    iterations: int = 200,
    seeds: Sequence[int],
) -> list[Found]:
    """What `minimise` finds with each seed. The swarms are scored together, which is quicker."""
    if solver not in SOLVERS:
        raise InputError(f"{solver!r} is not a swarm; choose from {', '.join(SOLVERS)}", "solver")
    checked("particles", Particles, particles)
    checked("iterations", Iterations, iterations)
    origin, span = _box(low, high)
    rngs = [np.random.default_rng(checked("seed", Seed, seed)) for seed in seeds]
    flights = [SOLVERS[solver](rng.random((particles, len(span))), iterations, rng) for rng in rngs]
    asked = [next(flight) for flight in flights]
    each = np.arange(len(flights))
    best, curves = origin + span * np.array(asked)[:, 0], np.full((len(flights), iterations + 1), np.inf)
    for done in range(1, iterations + 1):
        points = origin + span * np.array(asked)
        values = _scored(score, np.concatenate(points)).reshape(len(flights), particles)
        better = values.min(axis=1) < curves[:, done - 1]
        best[better] = points[each, values.argmin(axis=1)][better]
        curves[:, done] = np.minimum(curves[:, done - 1], values.min(axis=1))
        if done < iterations:
            asked = [flight.send(own) for flight, own in zip(flights, values, strict=True)]
    return [Found(best[i], float(curves[i, -1]), curves[i, 1:], particles * iterations) for i in each]


def _box(low: ArrayLike, high: ArrayLike) -> tuple[Array, Array]:
    lows, highs = np.atleast_1d(np.asarray(low, dtype=float), np.asarray(high, dtype=float))
    if lows.ndim != 1 or lows.shape != highs.shape or not lows.size:
        raise InputError("give one number for each dimension in both", "low, high")
    if not (np.isfinite(lows) & np.isfinite(highs) & (lows <= highs)).all():
        raise InputError("must be finite, and no lower bound may be above its upper bound", "low, high")
    return lows, highs - lows


def _scored(score: Score, points: Array) -> Array:
    values = np.asarray(score(points), dtype=float)
    if values.shape != (len(points),):
        raise InputError(f"returned the shape {values.shape}; give one value for each point", "score")
    return np.where(np.isnan(values), np.inf, values)
