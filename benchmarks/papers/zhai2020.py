"""Zhai et al. 2020, "Optimization of Integrated Energy System Considering Photovoltaic Uncertainty and
Multi-Energy Network"."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache

import pandas as pd

import simengine
from benchmarks.papers import flows, stages
from benchmarks.papers.markdown import table, whole
from simengine import Plan, Scenario

STATIONS = ("es1", "es2", "es3", "es4", "es5")
STATION_GAP, GAP = 0.001, 0.015
DAYS = {"hold": 200, "redispatch": 1}
# The paper's total costs without and with demand response (tables 5 and 6), and of its scenarios (table 7).
PAPER_STATIONS = {False: (15722, 10846, 12372, 13642, 11218), True: (15298, 10460, 11868, 13335, 10979)}
PAPER_SCENARIOS = {1: 61940, 2: 51101, 3: 50686, 4: 51343, 5: 50933}
JOINED = {
    2: ("five-stations-inflexible", f"deterministic(gap={GAP})"),
    3: ("five-stations", f"deterministic(gap={GAP})"),
    4: ("five-stations-inflexible", f"robust(interval=0.9, gap={GAP})"),
    5: ("five-stations", f"robust(interval=0.9, gap={GAP})"),
}


@dataclass(frozen=True)
class Case:
    """A plan, and its trajectory on the day that it was made for."""

    scenario: Scenario
    plan: Plan
    day: pd.DataFrame

    @property
    def cost(self) -> float:
        return stages.cost(self.day)

    @property
    def bound(self) -> float:
        return float(self.plan.info["bound"])


def tables() -> dict[str, str]:
    alone = {flexible: [_station(name, flexible) for name in STATIONS] for flexible in (False, True)}
    cases = {1: _together(alone[False])}
    cases |= {number: _case(simengine.load_scenario(name), spec) for number, (name, spec) in JOINED.items()}
    links = cases[3].scenario.link
    lines = {
        f"{link.from_[2]} → {link.to[2]}": cases[3].day[f"{name}.flow"].to_numpy()
        for name, link in links.items()
        if name.startswith("line")
    }
    flows.draw(lines, "Power between stations, kW", "zhai2020-flows.svg")
    return {
        "alone": _stations(alone[False], PAPER_STATIONS[False]),
        "flexible": _stations(alone[True], PAPER_STATIONS[True]),
        "scenarios": _scenarios(cases),
        "claims": _claims(cases, alone),
        "days": _days(cases),
        "redispatch": _second_stages(cases),
    }


@cache
def _independent(flexible: bool) -> Scenario:
    fixed = {} if flexible else {f"load.{station}_appliances.shift": None for station in STATIONS}
    return simengine.load_scenario("five-stations-independent", fixed)


def _station(station: str, flexible: bool) -> Case:
    """Solved by itself, so that the gap holds for each station and not just for their sum."""
    five = _independent(flexible)
    others = {
        f"{kind}.{name}": None
        for kind in ("bus", "load", "renewable", "converter", "storage", "market")
        for name, part in getattr(five, kind).items()
        if not getattr(part, "bus", name).startswith(station)
    }
    return _case(simengine.load_scenario(five, others), f"deterministic(gap={STATION_GAP})")


def _together(stations: list[Case]) -> Case:
    setpoints = {name: values for case in stations for name, values in case.plan.items()}
    return _played(_independent(False), Plan(setpoints, {"bound": sum(case.bound for case in stations)}))


def _case(scenario: Scenario, spec: str) -> Case:
    return _played(scenario, simengine.plan(scenario, spec))


def _played(scenario: Scenario, plan: Plan) -> Case:
    sure = {"series.pv.error": None}
    if worst := plan.info.get("worst_case"):
        sure["series.pv.forecast"] = worst["pv"].ravel().tolist()
    results = stages.play_all(simengine.load_scenario(scenario, sure), {"plan": stages.Given(plan)}, 1)
    return Case(scenario, plan, results.trajectory("plan", 0))


def _ledger(case: Case) -> dict[str, float]:
    """The lines of the paper's tables."""
    day, hours = case.day, case.scenario.time.step_hours

    def traded(market: str, way: str) -> pd.Series:
        return day.filter(regex=rf"{market}\.{way}$").sum(axis=1) * hours

    bought = traded("grid", "import") @ day["buy_price.actual"]
    sold = traded("grid", "export") @ day["sell_price.actual"]
    lines = {"Power bought": bought, "Power sold": -sold, "Fuel": day["cost.energy"].sum() - bought + sold}
    lines |= {"Starts and stops": day["cost.start"].sum(), "Maintenance": day["cost.operation"].sum()}
    rest = case.cost - sum(lines.values())
    return lines | {"Load shifting and other costs": rest, "**Total**": case.cost, "Proven bound": case.bound}


def _costs(header: list[str], cases: list[Case], paper: tuple[int, ...]) -> str:
    ledgers = [_ledger(case) for case in cases]
    rows = [[line, *(whole(ledger[line]) for ledger in ledgers)] for line in ledgers[0]]
    return table(header, [*rows, ["Paper's total", *map(whole, paper)]])


def _stations(cases: list[Case], paper: tuple[int, ...]) -> str:
    return _costs(["Station", *(name[2] for name in STATIONS)], cases, paper)


def _scenarios(cases: Mapping[int, Case]) -> str:
    return _costs(["Scenario", *map(str, cases)], list(cases.values()), tuple(PAPER_SCENARIOS.values()))


def _claims(cases: Mapping[int, Case], alone: Mapping[bool, list[Case]]) -> str:
    def row(name: str, paper: float, new: Case, old: Case) -> list[str]:
        proven = f"{_percent(new.bound / old.cost)} to {_percent(new.cost / old.bound)}"
        return [name, _percent(paper), _percent(new.cost / old.cost), proven]

    rows = [
        row(f"Demand response, station {n + 1} alone", new / old, alone[True][n], alone[False][n])
        for n, (old, new) in enumerate(zip(*PAPER_STATIONS.values(), strict=True))
    ]
    pairs = {"Networks": (2, 1), "Demand response": (3, 2), "Robustness": (4, 2)}
    pairs |= {"Robustness with demand response": (5, 3), "Demand response with robustness": (5, 4)}
    # The paper's scenario 1 has demand response, against its text. Table 5 is the one without.
    paper = PAPER_SCENARIOS | {1: sum(PAPER_STATIONS[False])}
    for name, (new, old) in pairs.items():
        rows.append(row(f"{name}: {new} against {old}", paper[new] / paper[old], cases[new], cases[old]))
    return table(["Change in cost", "Paper", "Ours", "Ours, range within the solver's gap"], rows)


def _play(case: Case, second: str, days: int) -> pd.Series:
    stack = stages.Given(case.plan) + simengine.load_strategy(second)
    return stages.play_all(case.scenario, {"cost": stack}, days).costs()["cost"]


def _days(cases: Mapping[int, Case]) -> str:
    held = {number: _play(case, "hold", DAYS["hold"]) for number, case in cases.items()}
    rows = [
        [str(n), *map(whole, (cases[n].cost, days.mean(), days.max())), stages.difference(days, held[3])]
        for n, days in held.items()
    ]
    return table(["Scenario", "Planned", "Mean", "Most expensive day", "Against scenario 3"], rows)


def _second_stages(cases: Mapping[int, Case]) -> str:
    rows = [
        [str(n), *(whole(_play(cases[n], second, DAYS["redispatch"]).mean()) for second in DAYS)]
        for n in (3, 5)
    ]
    return table(["Scenario", *(f"`{second}`" for second in DAYS)], rows)


def _percent(ratio: float) -> str:
    return f"{100 * (ratio - 1):+z.1f} %".replace("-", "−")
