"""The ledger of each step against what the devices booked, and each run's totals."""

import math
from collections.abc import Collection

import numpy as np

from simengine.audit.checker import RELATIVE, Checker
from simengine.audit.context import LINES, AuditContext
from simengine.common.arrays import Array
from simengine.scenario.site import Site

ENERGIES = ("curtailed", "unserved", "spilled")
NEVER_NEGATIVE = ("fees", "peak", "start", "adjustment", "curtailment", "unserved", "spill", "violation")


def read_totals(site: Site, checker: Checker, runs: int) -> dict[str, Array]:
    names = ["cost", *(f"cost.{line}" for line in LINES), *ENERGIES]
    names += [f"emissions.{pollutant}" for pollutant in site.pollutants]
    return {
        name: checker.finite(None, f"total {name}", checker.read("totals", name, (runs,))) for name in names
    }


def check_ledger(context: AuditContext, totals: dict[str, Array]) -> None:
    checker = context.checker

    def check_sum(name: str, steps: Array) -> None:
        slack = RELATIVE * abs(steps).sum(axis=1)
        checker.equal(None, "totals", f"total {name}", totals[name], steps.sum(axis=1), slack)

    for line in LINES:
        name, due = f"cost.{line}", context.costs[line]
        logged = context.column(None, name)
        checker.equal(None, "ledger", name, logged, due.total, RELATIVE * due.size)
        check_sum(name, logged)
    for name in totals:
        if not name.startswith("cost"):
            check_sum(name, np.broadcast_to(context.amounts[name].total, checker.played.shape))


def check_totals(site: Site, checker: Checker, totals: dict[str, Array]) -> None:
    """What must hold among a run's totals, whether or not its trajectories were kept."""

    def check_sum(name: str, terms: list[Array]) -> None:
        slack = RELATIVE * sum(map(abs, terms))
        checker.equal(None, "totals", f"total {name}", totals[name], sum(terms), slack)

    def check_priced(line: str, energy: str, prices: Collection[float], more: float = 0.0) -> None:
        low, high = (pick(prices, default=0) * totals[energy] for pick in (min, max))
        checker.within(None, "totals", f"total cost.{line}", totals[f"cost.{line}"], low, high + more)

    for name in (*ENERGIES, *(f"cost.{line}" for line in NEVER_NEGATIVE)):
        checker.within(None, "totals", f"total {name}", totals[name], 0.0, math.inf)
    for line in _unpriced(site):
        check_sum(f"cost.{line}", [])
    # Energy that a load used early and never gave back is on this line too, though it was served.
    early = math.inf if any(load.shift for load in site.load.values()) else 0.0
    check_priced("unserved", "unserved", [bus.lost_load_price for bus in site.bus.values()], early)
    check_priced("spill", "spilled", [bus.spill_price for bus in site.bus.values()])
    check_priced("curtailment", "curtailed", [unit.curtail_cost for unit in site.renewable.values()])
    prices = site.emission_price
    check_sum(
        "cost.emission", [prices.get(name, 0) * totals[f"emissions.{name}"] for name in site.pollutants]
    )
    check_sum("cost", [totals[f"cost.{line}"] for line in LINES])


def _unpriced(site: Site) -> list[str]:
    """The ledger lines on which this site can never pay."""
    markets, units, stores = site.market.values(), site.converter.values(), site.storage.values()
    priced = {
        "energy": bool(markets),
        "fees": any(meter.intraday_fee or meter.shortfall_fee or meter.surplus_fee for meter in markets),
        "peak": any(meter.peak_price for meter in markets),
        "start": any(unit.start_cost or unit.stop_cost for unit in units),
        "adjustment": any(unit.adjust_cost for unit in units) or any(store.adjust_cost for store in stores),
        "flexibility": any(load.shift or load.interrupt for load in site.load.values()),
        "terminal": bool(stores),
    }
    return [line for line, possible in priced.items() if not possible]
