"""How often the 95 % intervals hold the true mean or risk, and how often equal strategies get a winner.

python -m benchmarks.coverage [TRIALS]
"""

import sys
from collections.abc import Callable, Iterable
from functools import partial

import numpy as np
from scipy.signal import lfilter
from scipy.stats import norm

import simengine
from simengine.common.arrays import Array
from simengine.results.analysis.daily_costs import split
from simengine.results.analysis.long_runs import LongRuns
from simengine.results.analysis.metrics import measure_runs
from simengine.results.analysis.risk import lost_load, tail
from simengine.results.analysis.statistics import Days, Estimate, estimate, mean
from simengine.results.analysis.verdict import rank
from simengine.results.results import reader_of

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


def shifted(rng: np.random.Generator, shape: tuple[int, int]) -> Array:
    """A store moves cost from one day to the next, twice as much as the days vary by themselves."""
    return np.asarray(normal(rng, shape, 0.5) + 2 * np.diff(normal(rng, (shape[0], shape[1] + 1))))


def seasonal(rng: np.random.Generator, shape: tuple[int, int]) -> Array:
    """All runs begin on the same random day of the year, and the true mean is that of their season."""
    season = np.sin(2 * np.pi * (np.arange(shape[1]) / 365 + rng.random()))
    return np.asarray(normal(rng, shape, 0.5) + season - season.mean())


# What a day costs; the spread and the mean of a monthly charge, for each of its days; and the charge's
# correlation with the cost of the month's days.
LONG_CASES: dict[str, tuple[Draw, float, float, float]] = {
    "correlation 0.5": (partial(normal, persistence=0.5), 0, 0, 0),
    "correlation 0.8": (partial(normal, persistence=0.8), 0, 0, 0),
    "slow drift under scatter": (drifting, 0, 0, 0),
    "a store shifts cost between days": (shifted, 0, 0, 0),
    "seasons": (seasonal, 0, 0, 0),
    "a small monthly charge": (partial(normal, persistence=0.5), 0.3, 0, 0),
    "a large monthly charge": (partial(normal, persistence=0.5), 2, 0, 0),
    "a monthly charge that saves twice its spread": (partial(normal, persistence=0.5), 1, 2, 0),
    "a monthly charge that rises with the days' cost": (partial(normal, persistence=0.5), 0.3, 0, 0.8),
}
LONG_LENGTHS = (30, 90, 365)


def long_runs(case: str, rng: np.random.Generator, runs: int, days: int) -> tuple[Array, LongRuns, float]:
    """One recorded run, or several drawn ones; how they are split; and the true mean of a run."""
    draw, spread, centre, correlation = LONG_CASES[case]
    count = round(days / 30)
    months = np.arange(days) * count // days
    daily = draw(rng, (runs, days))
    # Of 30 days with a correlation of 0.5, the sum has a standard deviation of 9.3.
    sums = np.array([np.bincount(months, run) for run in daily]) / 9.3
    charges = centre + spread * (correlation * sums + np.sqrt(1 - correlation**2) * normal(rng, sums.shape))
    periods = (months + count * np.arange(runs)[:, None])[None]
    return (
        np.stack([daily, charges[:, months]], axis=1),
        LongRuns(np.arange(runs), runs == 1, periods),
        centre * days,
    )


def long_coverage(case: str, runs: int, days: int, trials: int) -> float:
    rng = np.random.default_rng(4)
    studies = (long_runs(case, rng, runs, days) for _ in range(trials))
    return _covered((played.estimate(values), true) for values, played, true in studies)


def _covered(found: Iterable[tuple[Estimate, float]]) -> float:
    """Of the intervals that are given. NaN if there is none."""
    return mean(np.array([each.low <= true <= each.high for each, true in found if not np.isnan(each.low)]))


def long_false_winners(case: str, runs: int, days: int, trials: int) -> float:
    rng, count = np.random.default_rng(5), 0
    for _ in range(trials):
        (a, played, _), (b, _, _) = (long_runs(case, rng, runs, days) for _ in range(2))
        count += not rank({"a": a, "b": b}, played).unsettled
    return count / trials


def home(days: int) -> simengine.Scenario:
    """With seasons, drawn weather that lasts for days, and a monthly peak charge."""
    summer = np.repeat(1 - 0.6 * np.cos(2 * np.pi * np.arange(days) / 365), 6)
    sun, demand = np.tile([0, 0.3, 2.2, 2.0, 0.3, 0], days), np.tile([0.3, 0.8, 0.5, 0.6, 1.6, 0.9], days)
    series = {
        "pv": {"forecast": sun * summer, "error": {"sigma": 0.4, "autocorrelation": 0.92}},
        "demand": {
            "forecast": demand * (1.3 - 0.3 * summer),
            "error": {"sigma": 0.25, "autocorrelation": 0.8},
        },
    }
    changes = {
        "time": {"start": "2025-01-01", "timezone": "Europe/Berlin", "step": "4h", "length": f"{days}d"},
        **{f"series.{name}": keys | {"forecast": keys["forecast"].tolist()} for name, keys in series.items()},
        "series.price.forecast": 0.3,
        "market.grid.peak_price": 10,
        "market.grid.peak_period": "month",
    }
    return simengine.load_scenario("home-battery", changes)


def played_coverage(days: int, runs: int) -> dict[int, list[float]]:
    """For studies of 1, 2 and 4 of these runs: of a cost, and of a saving. The mean of all is the truth."""
    reader = reader_of(simengine.simulate(home(days), ["idle", "self-consumption"], runs=runs, workers=1))
    values, played = split(reader, "cost", measure_runs(reader, "cost").values)
    rng = np.random.default_rng(6)
    found: dict[int, list[float]] = {}
    for size in (1, 2, 4):
        few = LongRuns(np.arange(size), False, played.periods[:, :size], terminal=played.terminal)
        studies = [rng.choice(runs, size, replace=False) if size > 1 else [run] for run in range(runs)]
        found[size] = []
        for amounts in (values["idle"], values["idle"] - values["self-consumption"]):
            true, intervals = amounts.sum() / runs, (few.estimate(amounts[study]) for study in studies)
            found[size].append(_covered((each, true) for each in intervals))
    return found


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
    cells = ("–" if np.isnan(share) else f"{100 * share:.1f}" for share in shares)
    print(f"| {name} | {' | '.join(cells)} |", flush=True)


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
    long_runs_main(trials // 2)


def long_runs_main(trials: int) -> None:
    for title, share in (("Coverage", long_coverage), ("False winners", long_false_winners)):
        print(f"{title} in %, for {LONG_LENGTHS} days in one recorded run, and then in two drawn runs")
        for name in LONG_CASES:
            _row(name, [share(name, runs, days, trials) for runs in (1, 2) for days in LONG_LENGTHS])
    print("Coverage in % of a home's cost and of its battery's saving, from 1, 2 and 4 played runs")
    for days in LONG_LENGTHS:
        _row(
            f"{days} days", [share for pair in played_coverage(days, trials // 2).values() for share in pair]
        )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
