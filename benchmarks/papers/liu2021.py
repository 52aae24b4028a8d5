"""Liu et al. 2021, "Optimal Evolutionary Dispatch for Integrated Community Energy Systems Considering
Uncertainties of Renewable Energy Sources and Internal Loads"."""

from collections.abc import Mapping

import pandas as pd

import simengine
from benchmarks.papers.markdown import table
from simengine.results.analysis.statistics import estimate

RUNS = 300
SEASONS = ("winter", "summer")
SUBCASES = {1: "day-ahead", 2: "joined", 3: "evolutionary"}
IDLE = "idle=['p2g', 'battery', 'gas_tank']"
VARIANTS = {
    "5 groups": "oedp(groups=5)+hold",
    "20 groups (subcase 2)": "oedp+hold",
    "100 groups": "oedp(groups=100)+hold",
    "20 groups, another seed": "oedp(seed=1)+hold",
    "20 groups, a third seed": "oedp(seed=2)+hold",
    "20 groups, one interval": "oedp(intervals=[-2, 2])+hold",
    "Solving again in place of joining": f"deterministic({IDLE})+replan({IDLE})+hold",
    "The rules without joining": f"deterministic({IDLE})+ras",
    "Storage and power-to-gas in the plan": "deterministic+hold",
}
# Played on the same days, but with releases that are next to exact.
WELL_INFORMED = {
    "20 groups, nearly exact updates": "oedp+hold",
    "100 groups, nearly exact updates": "oedp(groups=100)+hold",
    "20 groups and the rules, nearly exact updates": "oedp+ras",
}
# Quantity, subcase, the subcase that it is compared with, and what the paper reports.
CLAIMS = (
    ("cost", 2, 1, "−32 %"),
    ("cost", 3, 1, "−32 %"),
    ("cost", 3, 2, "lower in the text, equal in the figures"),
    ("cost.emission", 2, 1, "−23 %"),
    ("cost.emission", 3, 1, "−41 %"),
    ("cost.emission", 3, 2, "−23 %"),
    ("curtailed", 2, 1, "lower, but not none"),
    ("curtailed", 3, 2, "lower still"),
    ("unplanned", 2, 1, "frequent in subcase 1"),
    ("unplanned", 3, 2, "the battery covers a shortage"),
)
QUANTITIES = {
    "cost": "Cost",
    "cost.emission": "Emission cost",
    "curtailed": "Curtailed energy",
    "unplanned": "Unplanned power purchases",
}

# A study's totals by label: a row per run.
Totals = Mapping[str, pd.DataFrame]


def tables() -> dict[str, str]:
    studies = [_play(f"{season}-community") for season in SEASONS]
    return {"claims": _claims(studies), "means": _means(studies), "variants": _variants(studies)}


def _play(name: str) -> Totals:
    scenario = simengine.load_scenario(name)
    results = _simulate(scenario, {**scenario.strategies, **VARIANTS})
    informed = _simulate(near_exact(scenario), WELL_INFORMED)
    totals = {label: study.totals(label) for study in (results, informed) for label in study.labels}
    for label in SUBCASES.values():
        days = (results.trajectory(label, run) for run in range(RUNS))
        beyond = [(day["grid.import"] - day["grid.nominated"]).clip(lower=0).sum() for day in days]
        totals[label]["unplanned"] = pd.Series(beyond) * scenario.time.step_hours
    return totals


def near_exact(scenario: simengine.Scenario) -> simengine.Scenario:
    """The same days, with releases that err by under 0.2 % in the four hours that joining compares."""
    uncertain = [name for name, series in scenario.series.items() if series.error]
    overrides = {f"series.{name}.error.short_sigma": 0.001 for name in uncertain}
    # A release's error rises to that of the day ahead at its horizon, so that must lie far off.
    return simengine.load_scenario(scenario, {**overrides, "forecast.horizon": "400h"})


def _simulate(scenario: simengine.Scenario, strategies: Mapping[str, str]) -> simengine.Results:
    results = simengine.simulate(scenario, strategies, runs=RUNS, seed=0)
    if len(results.failures()):
        raise simengine.RunError(f"runs of {results!r} failed, so its means would mislead")
    return results


def _claims(studies: list[Totals]) -> str:
    rows = [
        [f"{QUANTITIES[quantity]}, subcase {new} against {old}", reported]
        + [_change(study[SUBCASES[new]][quantity], study[SUBCASES[old]][quantity]) for study in studies]
        for quantity, new, old, reported in CLAIMS
    ]
    best = [(study[SUBCASES[3]]["cost"] / study[SUBCASES[1]]["cost"] - 1).min() for study in studies]
    rows.append(["Cost, subcase 3 against 1, on its best day", "−32 %", *(f"{_signed(b)} %" for b in best)])
    return table(["Change in", "Paper", *map(str.capitalize, SEASONS)], rows, text_columns=2)


def _means(studies: list[Totals]) -> str:
    rows = []
    for season, study in zip(SEASONS, studies, strict=True):
        for label in (*SUBCASES.values(), "mpc", "perfect"):
            mean = study[label].mean()
            money = (f"{mean[line] / 1000:.1f}" for line in ("cost", "cost.fees", "cost.emission"))
            rows.append([season.capitalize(), f"`{label}`", *money, f"{mean['curtailed']:.0f}"])
    header = ["Season", "Strategy", "Cost, kUSD", "Fees, kUSD", "Emission cost, kUSD", "Curtailed, MWh"]
    return table(header, rows, text_columns=2)


def _variants(studies: list[Totals]) -> str:
    rows = [
        [label, f"`{spec}`".replace(IDLE, "idle=…")]
        + [_change(study[label]["cost"], study[SUBCASES[1]]["cost"]) for study in studies]
        for label, spec in (VARIANTS | WELL_INFORMED).items()
    ]
    return table(["Cost against subcase 1", "Spec", *map(str.capitalize, SEASONS)], rows, text_columns=2)


def _change(new: pd.Series, old: pd.Series) -> str:
    """The mean paired difference and its 95 % interval, as shares of the old mean."""
    change = estimate(((new - old) / old.mean()).to_numpy())
    return f"{_signed(change.mean)} ± {100 * (change.high - change.mean):.1f} %"


def _signed(share: float) -> str:
    return f"{100 * share:+z.1f}".replace("-", "−")
