"""Song et al. 2020, "An Energy Optimal Dispatching Model of an Integrated Energy System Based on Uncertain
Bilevel Programming"."""

from collections.abc import Mapping
from functools import cache
from statistics import median
from time import process_time
from typing import Any

import simengine
from benchmarks.papers.markdown import table, whole

SEASONS = ("winter", "summer")
SEEDS, DAYS = range(3), 40
# The paper's figures for winter and summer: table 5, section 4.4.1 and table 6.
COSTS = {
    "Conversion losses": ("loss_cost", 312.07, 273.11),
    "Power subnet": ("power_cost", 3656.48, 3772.54),
    "Thermal subnet": ("thermal_cost", 2205.36, 2143.99),
    "Gas subnet": ("gas_cost", 1806.34, 2469.13),
    "Total": ("objective", 7890.25, 8658.77),
}
SEPARATE = (8863.07, 10774.88)
ALGORITHMS = {
    "pso": (8742.30, 9254.63),
    "firefly": (8336.15, 8949.21),
    "improved-firefly": (7884.64, 8642.97),
}
# One tolerance for all confidences, wide enough for the highest.
TOLERANCE = 120
CONFIDENCES = ((0.7, 0.95), (0.9, 0.95), (0.99, 0.95), (0.9, 0.8), (0.9, 0.99))


def tables() -> dict[str, str]:
    return {
        "subnets": _subnets(),
        "separate": _separate(),
        "algorithms": _algorithms(),
        "confidences": _confidences(),
        "days": _days(),
    }


@cache
def _planned(case: str, spec: str) -> Mapping[str, Any]:
    began = process_time()
    return {**simengine.plan(f"pilot-{case}", spec).info, "seconds": process_time() - began}


def _info(case: str, solver: str = "improved-firefly", seed: int = 0) -> Mapping[str, Any]:
    return _planned(case, f"bilevel(solver={solver!r}, seed={seed})")


def _subnets() -> str:
    rows = [
        [line, *(whole(v) for s, paper in zip(SEASONS, papers, strict=True) for v in (paper, _info(s)[key]))]
        for line, (key, *papers) in COSTS.items()
    ]
    least = [cell for season in SEASONS for cell in ("", whole(_info(season)["smallest_tolerance"]))]
    header = ["CNY", "Winter: paper", "Ours", "Summer: paper", "Ours"]
    return table(header, [*rows, ["Smallest tolerance, kW", *least]])


def _separate() -> str:
    rows = []
    for season, joined, apart in zip(SEASONS, COSTS["Total"][1:], SEPARATE, strict=True):
        ours = [_info(case) for case in (f"{season}-separate", season)]
        lines = {
            "paper": (apart, joined),
            "ours": [info["objective"] for info in ours],
            "ours, without the loss cost": [info["objective"] - info["loss_cost"] for info in ours],
        }
        for source, (before, after) in lines.items():
            saving = f"{100 * (1 - after / before):.1f} %".replace("-", "−")
            rows.append([f"{season.title()}: {source}", whole(before), whole(after), saving])
    return table(["CNY", "Separate", "Integrated", "Saving"], rows)


def _algorithms() -> str:
    rows = []
    for index, season in enumerate(SEASONS):
        for solver, papers in ALGORITHMS.items():
            infos = [_info(season, solver, seed) for seed in SEEDS]
            cost, seconds = (median(info[key] for info in infos) for key in ("objective", "seconds"))
            gaps = ", ".join(f"{100 * gap:.1f}" for gap in sorted(info["gap"] for info in infos))
            rows.append(
                [season.title(), f"`{solver}`", whole(papers[index]), whole(cost), gaps, f"{seconds:.1f}"]
            )
    return table(["Day", "Leader", "Paper, CNY", "Ours, CNY", "Gap of each seed, %", "Time, s"], rows, 2)


def _confidences() -> str:
    rows = []
    for cost, balance in CONFIDENCES:
        levels = f"confidence={cost}, follower_confidence={cost}, balance_confidence={balance}"
        infos = [_planned(season, f"bilevel({levels}, tolerance={TOLERANCE})") for season in SEASONS]
        costs = [whole(info[key]) for info in infos for key in ("objective", "reference")]
        reached = [min(i[f"{key}_reached"] for i in infos) for key in ("confidence", "balance_confidence")]
        rows.append([f"{cost}", f"{balance}", *costs, ", ".join(f"{share:.3f}" for share in reached)])
    return table(
        ["For costs", "For balance", "Winter", "Central planner", "Summer", "Central planner", "Reached"],
        rows,
        2,
    )


def _days() -> str:
    specs = ["bilevel+hold", "deterministic+hold", "stochastic(scenarios=10)+hold", "mpc", "perfect"]
    costs = [simengine.simulate(f"pilot-{season}", specs, runs=DAYS, workers=1).costs() for season in SEASONS]
    rows = [
        [f"`{spec}`", *(whole(v) for days in costs for v in (days[spec].mean(), days[spec].quantile(0.9)))]
        for spec in specs
    ]
    return table(["CNY", "Winter: mean", "90 % quantile", "Summer: mean", "90 % quantile"], rows)
