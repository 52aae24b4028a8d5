"""How often the 95 % intervals hold the true mean, and how often equal strategies get a winner.

python -m benchmarks.coverage [TRIALS]
"""

import sys
from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.signal import lfilter

from simengine.common.arrays import Array
from simengine.results.statistics import Days, estimate
from simengine.results.verdict import rank

# Draws days with a true mean of 0, in the shape (sample, day).
Draw = Callable[[np.random.Generator, tuple[int, int]], Array]
LENGTHS = (14, 30, 100, 365)


def normal(rng: np.random.Generator, shape: tuple[int, int], persistence: float = 0.0) -> Array:
    shocks = rng.standard_normal(shape)
    shocks[:, 1:] *= np.sqrt(1 - persistence**2)
    return np.asarray(lfilter([1], [1, -persistence], shocks))


def skewed(
    rng: np.random.Generator, shape: tuple[int, int], persistence: float = 0.0, sigma: float = 0.5
) -> Array:
    return np.asarray(np.exp(sigma * normal(rng, shape, persistence)) - np.exp(sigma**2 / 2))


def drifting(rng: np.random.Generator, shape: tuple[int, int]) -> Array:
    return np.asarray(normal(rng, shape, 0.9) + normal(rng, shape))


# Each with whether its days are consecutive.
CASES: dict[str, tuple[Draw, bool]] = {
    "drawn, normal": (normal, False),
    "drawn, skewness 1.8": (skewed, False),
    "drawn, skewness 6.2": (partial(skewed, sigma=1.0), False),
    "recorded, independent": (normal, True),
    "recorded, correlation 0.5": (partial(normal, persistence=0.5), True),
    "recorded, correlation 0.8": (partial(normal, persistence=0.8), True),
    "recorded, correlation 0.5, skewness 1.8": (partial(skewed, persistence=0.5), True),
    "recorded, slow drift under scatter": (drifting, True),
}


def coverage(draw: Draw, consecutive: bool, days: int, trials: int) -> float:
    found = (estimate(sample, consecutive) for sample in draw(np.random.default_rng(1), (trials, days)))
    return sum(each.low <= 0 <= each.high for each in found) / trials


def false_winners(draw: Draw, consecutive: bool, days: int, strategies: int, trials: int) -> float:
    rng, played = np.random.default_rng(2), Days(np.arange(days), consecutive)
    studies = ({str(i): cost for i, cost in enumerate(draw(rng, (strategies, days)))} for _ in range(trials))
    return sum(not rank(costs, played).unsettled for costs in studies) / trials


def _row(name: str, shares: list[float]) -> None:
    print(f"| {name} | {' | '.join(f'{100 * share:.1f}' for share in shares)} |", flush=True)


def main(trials: int = 2000) -> None:
    print(f"Coverage in %, for {LENGTHS} days")
    for name, case in CASES.items():
        _row(name, [coverage(*case, days, trials) for days in LENGTHS])
    _row(
        "correlation 0.8, taken as independent",
        [coverage(partial(normal, persistence=0.8), False, days, trials) for days in LENGTHS],
    )
    print("False winners in %, among 2, 3 and 5 equal strategies on 100 days")
    for name in ("drawn, normal", "drawn, skewness 6.2", "recorded, correlation 0.8"):
        _row(name, [false_winners(*CASES[name], 100, count, trials) for count in (2, 3, 5)])


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
