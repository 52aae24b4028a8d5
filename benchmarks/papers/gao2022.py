"""Gao et al. 2022, "Two-Stage Robust Economic Dispatch of Regional Integrated Energy System Considering
Source-Load Uncertainty Based on Carbon Neutral Vision"."""

from collections.abc import Mapping

import simengine
from benchmarks.papers import convergence, stages
from benchmarks.papers.markdown import table, whole
from simengine import Plan

SCENARIO = "summer-district"
LIMITS = "gap=0.005, nodes=20, iterations=20"
SOURCES = ("wind", "pv")
LOADS = ("electricity", "cooling", "heat", "gas")
EXTREME = dict.fromkeys(SOURCES, 0.85) | dict.fromkeys(LOADS, 1.1)
# By the budgets of sources and of loads, the paper's day-ahead costs of power and gas: table 2.
SETTINGS = {
    (0, 0): (8174.69, 14670.04),
    (16, 0): (8172.63, 14630.47),
    (0, 10): (9108.11, 14585.10),
    (16, 10): (9079.98, 14542.97),
}
# The paper's day-ahead and total costs on the extreme day: table 1.
DETERMINISTIC, ROBUST = (22844.74, 26728.51), (23622.95, 24799.52)

Plans = Mapping[tuple[int, int], Plan]


def tables() -> dict[str, str]:
    plans = {budgets: _plan(*budgets) for budgets in SETTINGS}
    convergence.draw(
        plans[16, 10].info, "Worst-case cost at budgets 16 and 10, CNY", "gao2022-convergence.svg"
    )
    plain = simengine.plan(SCENARIO, "deterministic")
    return {"extreme": _extreme(plain, plans[16, 10]), "plans": _plans(plans), "days": _days(plain, plans)}


def _plan(sources: int, loads: int) -> Plan:
    budget = dict.fromkeys(SOURCES, sources) | dict.fromkeys(LOADS, loads)
    return simengine.plan(SCENARIO, f"two-stage-robust(budget={budget}, {LIMITS}, balance_forecast=True)")


def _purchases(plan: Plan) -> tuple[float, float]:
    """What the nominated power and gas cost."""
    tariff = stages.forecast_day(SCENARIO, plan)["tariff.forecast"].to_numpy()
    gas_price = simengine.load_scenario(SCENARIO).market["pipeline"].buy_price
    return plan["grid"] @ tariff, (plan["pipeline"] * gas_price).sum()


def _extreme(plain: Plan, robust: Plan) -> str:
    recorded = {
        f"series.{name}.actual": {"file": "profiles.csv", "column": name, "interval": "1h", "scale": scale}
        for name, scale in EXTREME.items()
    }
    scenario = simengine.load_scenario(SCENARIO, recorded)
    ours = [(sum(_purchases(plan)), *stages.play(scenario, plan, days=1).iloc[0]) for plan in (plain, robust)]
    papers = (DETERMINISTIC, ROBUST)
    lines = {
        "Paper: day-ahead purchases": [ahead for ahead, _ in papers],
        "Paper: deviation": [total - ahead for ahead, total in papers],
        "Paper: total": [total for _, total in papers],
        "Day-ahead purchases": [ahead for ahead, _, _ in ours],
        "Whole day: other costs": [total - ahead for ahead, total, _ in ours],
        "Whole day: total": [total for _, total, _ in ours],
        "`redispatch`: other costs": [total - ahead for ahead, _, total in ours],
        "`redispatch`: total": [total for _, _, total in ours],
    }
    rows = [[name, whole(old), whole(new), _share(new, old)] for name, (old, new) in lines.items()]
    return table(["Cost", "Deterministic", "Two-stage", "Change"], rows)


def _plans(plans: Plans) -> str:
    rows = []
    for budgets, plan in plans.items():
        (power, gas), paper, info = _purchases(plan), SETTINGS[budgets], plan.info
        pairs = zip((power, gas, power + gas), (*paper, sum(paper)), strict=True)
        costs = [f"{whole(ours)} ({whole(theirs)})" for ours, theirs in pairs]
        search = [whole(info["objective"]), f"{100 * info['gap']:z.2f} %", str(info["iterations"])]
        rows.append([*map(str, budgets), *costs, *search])
    return table(
        ["Source budget", "Load budget", "Power", "Gas", "Both", "Objective", "Gap", "Iterations"], rows, 0
    )


def _days(plain: Plan, plans: Plans) -> str:
    scenario = simengine.load_scenario(SCENARIO)
    base, rows = stages.play(scenario, plain), []
    for budgets, plan in plans.items():
        days, row = stages.play(scenario, plan), [*map(str, budgets)]
        for stage in stages.STAGES:
            row.append(f"{whole(days[stage].mean())} / {whole(days[stage].max())}")
            row.append(stages.difference(days[stage], base[stage]))
        rows.append(row)
    header = [
        "Source budget",
        "Load budget",
        "Whole day: mean / max",
        "Change",
        "`redispatch`: mean / max",
        "Change",
    ]
    return table(header, rows, 0)


def _share(new: float, old: float) -> str:
    return f"{100 * (new / old - 1):+z.1f} %".replace("-", "−")
