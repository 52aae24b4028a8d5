"""How often the 95 % intervals hold the true mean or risk, and how often equal strategies get a winner.

python -m benchmarks.coverage [TRIALS]
"""

import sys
from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.signal import lfilter
from scipy.stats import norm

from simengine.common.arrays import Array
from simengine.results.analysis.risk import lost_load, tail
from simengine.results.analysis.statistics import Days, estimate
from simengine.results.analysis.verdict import rank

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


# The spread of the cost's logarithm, the correlation of one day with the next (None for drawn days), the
# runs that replay each day, and the chance of lost load.
RISK_CASES: dict[str, tuple[float, float | None, int, float]] = {
    "drawn": (0.5, None, 1, 0.1),
    "drawn, skewness 6.2, losses in 1 %": (1.0, None, 1, 0.01),
    "recorded, independent": (0.5, 0.0, 1, 0.1),
    "recorded, correlation 0.5": (0.5, 0.5, 1, 0.1),
    "recorded, correlation 0.8": (0.5, 0.8, 1, 0.1),
    "recorded, correlation 0.8, losses in 1 %": (0.5, 0.8, 1, 0.01),
    "recorded, correlation 0.5, each day 5 times": (0.5, 0.5, 5, 0.1),
}


def risk_coverage(case: str, days: int, trials: int) -> dict[str, float]:
    """An end that is not known counts as open. "closed" is the share of studies that know both of CVaR's."""
    sigma, persistence, repeats, chance = RISK_CASES[case]
    rng, played = np.random.default_rng(3), Days(np.tile(np.arange(days), repeats), persistence is not None)
    # One normal score makes a run's cost, and beyond the border its loss, with an hour for each quarter.
    scores, border, edge = normal(rng, (trials, days), persistence or 0.0), norm.isf(chance), norm.ppf(0.95)
    if repeats > 1:  # Half of the variance is the day's, and half is drawn anew.
        scores = (np.tile(scores, repeats) + normal(rng, (trials, days * repeats))) / np.sqrt(2)
    true = {
        "var": np.exp(sigma * edge),
        "cvar": np.exp(sigma**2 / 2) * norm.cdf(sigma - edge) / 0.05,
        "lolp": chance,
        "lolh": norm.sf(border + np.arange(24) / 4).sum(),
        "eue": norm.pdf(border) - border * chance,
    }
    held = dict.fromkeys([*true, "closed"], 0)
    for score in scores:
        cost, energy = np.exp(sigma * score), np.maximum(score - border, 0)
        found = tail(cost, played, 0.95) | lost_load(energy, np.ceil(4 * energy), cost, played, 24)
        for name, value in true.items():
            held[name] += not (value < found[name].low or value > found[name].high)
        held["closed"] += bool(np.isfinite(found["cvar"].high))
    return {name: count / trials for name, count in held.items()}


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
    print("Coverage in % of var, cvar, lolp, lolh and eue, and studies in which cvar has an upper end")
    for name in RISK_CASES:
        for days in LENGTHS[1:]:
            _row(f"{name} | {days}", list(risk_coverage(name, days, trials).values()))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
