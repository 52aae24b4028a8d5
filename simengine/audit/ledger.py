"""The ledger of each step against what the devices booked, and each run's totals."""

import math
from collections.abc import Collection, Iterable

import numpy as np

from simengine.audit.checker import RELATIVE, Checker, Unreadable
from simengine.audit.context import AuditContext
from simengine.audit.device import unchecked
from simengine.common.arrays import Array
from simengine.devices.declaration import COUNTED
from simengine.devices.renewable.audit import curtailment_prices
from simengine.results.hdf5.layout import unescape
from simengine.scenario.columns import further_totals
from simengine.scenario.site import Site, topology_of

ENERGIES = ("curtailed", "unserved", "spilled")
# The time with unserved load, which is NaN or missing for the runs of an older version.
HOURS = "unserved_hours"
# Less power than this does not count as lost load.
SMALLEST_LOSS = 1e-6
NEVER_NEGATIVE = ("fees", "peak", "start", "adjustment", "curtailment", "unserved", "spill", "violation")


def read_totals(site: Site, checker: Checker, runs: int) -> dict[str, Array]:
    """The ledger has the lines that the study was saved with."""
    lines = [name for name in map(unescape, checker.group.get("totals", ())) if name.startswith("cost.")]
    lines += [f"cost.{line}" for line in (*NEVER_NEGATIVE, "emission")]
    names = ["cost", *dict.fromkeys(lines), *ENERGIES]
    names += further_totals(site)
    names += [f"emissions.{pollutant}" for pollutant in site.pollutants]
    return {
        name: checker.finite(None, f"total {name}", checker.read("totals", name, (runs,))) for name in names
    }


def check_ledger(context: AuditContext, totals: dict[str, Array]) -> None:
    checker = context.checker

    def check_sum(name: str, steps: Array) -> None:
        slack = RELATIVE * abs(steps).sum(axis=1)
        checker.equal(None, "totals", f"total {name}", totals[name], steps.sum(axis=1), slack)

    unknown = _unbooked(context.site)
    for line, due in context.costs.items():
        if f"cost.{line}" not in totals and np.any(due.total):
            raise Unreadable(f"{checker.group.name[1:]}/totals/cost.{line}", "is missing")
    for name in _lines(totals):
        logged, due = context.column(None, name), context.costs[name.removeprefix("cost.")]
        if name not in unknown:
            checker.equal(None, "ledger", name, logged, due.total, RELATIVE * due.size)
        check_sum(name, logged)
    for name in totals:
        if not name.startswith("cost") and name not in unknown:
            check_sum(name, np.broadcast_to(context.amounts[name].total, checker.played.shape))


def check_lost_hours(
    site: Site, checker: Checker, energy: Array, runs: int, context: AuditContext | None
) -> None:
    """Against the run's unserved `energy`, and with a `context` against each of its steps."""
    counted_from = checker.group.attrs.get("hours_from", runs)
    if not isinstance(counted_from, int | np.integer):
        raise Unreadable(checker.group.name[1:], "has an `hours_from` that is not a run's number")
    if counted_from >= runs and HOURS not in checker.group.get("totals", ()):
        return
    hours, time = checker.read("totals", HOURS, (runs,)), site.time
    least = SMALLEST_LOSS * time.step_hours
    # Rounding may put a step on either side of the threshold.
    under, over = least * (1 - 1e-6), least * (1 + 1e-6)
    low: Array = energy > over * time.steps
    high = np.minimum(np.floor(energy / under), time.steps)
    if context and "unserved" not in _unbooked(site):
        steps = np.broadcast_to(context.amounts["unserved"].total, checker.played.shape)
        low, high = (steps > over).sum(axis=1), (steps > under).sum(axis=1)
    low, high = low * time.step_hours, high * time.step_hours
    hours = np.where(np.isnan(hours) & (np.array(checker.runs) < counted_from), low, hours)
    checker.within(None, "totals", f"total {HOURS}", checker.finite(None, f"total {HOURS}", hours), low, high)


def _lines(totals: Iterable[str]) -> list[str]:
    return [name for name in totals if name.startswith("cost.")]


def _unbooked(site: Site) -> set[str]:
    """The totals to which a device adds that has no audit."""
    names = set()
    for declared in (site.declared[name] for name in unchecked(site)):
        names |= {f"cost.{line}" for line in declared.cost_lines}
        names |= {energy for energy, line in COUNTED.items() if line in declared.cost_lines}
        for pollutant in declared.pollutants:
            names |= {f"emissions.{pollutant}", "cost.emission"}
    return names


def check_totals(site: Site, checker: Checker, totals: dict[str, Array]) -> None:
    """What must hold among a run's totals, whether or not its trajectories were kept."""

    def check_sum(name: str, terms: list[Array]) -> None:
        slack = RELATIVE * sum(map(abs, terms))
        checker.equal(None, "totals", f"total {name}", totals[name], sum(terms), slack)

    def check_priced(line: str, energy: str, prices: Collection[float], more: float = 0.0) -> None:
        low, high = (pick(prices, default=0) * totals[energy] for pick in (min, max))
        checker.within(None, "totals", f"total cost.{line}", totals[f"cost.{line}"], low, high + more)

    # Nothing is known of what a plug-in may pay on its lines.
    plug_ins = [each for name, each in site.declared.items() if topology_of(site).is_plug_in(name)]
    free = {line for declared in plug_ins for line in declared.cost_lines}
    for name in (*ENERGIES, *(f"cost.{line}" for line in NEVER_NEGATIVE if line not in free)):
        checker.within(None, "totals", f"total {name}", totals[name], 0.0, math.inf)
    for line in _unpriced(site):
        if f"cost.{line}" in totals:
            check_sum(f"cost.{line}", [])
    # Energy that a load used early and never gave back is on this line too, though it was served.
    early = math.inf if any("unserved" in each.cost_lines for each in site.declared.values()) else 0.0
    if "unserved" not in free:
        check_priced("unserved", "unserved", [bus.lost_load_price for bus in site.bus.values()], early)
    if "spill" not in free:
        check_priced("spill", "spilled", [bus.spill_price for bus in site.bus.values()])
    if "curtailment" not in free:
        check_priced("curtailment", "curtailed", curtailment_prices(site))
    prices = site.emission_price
    if "emission" not in free:
        check_sum(
            "cost.emission", [prices.get(name, 0) * totals[f"emissions.{name}"] for name in site.pollutants]
        )
    check_sum("cost", [totals[name] for name in _lines(totals)])


def _unpriced(site: Site) -> list[str]:
    """The ledger lines on which this site can never pay."""
    markets, controls = site.market.values(), topology_of(site).controls.values()
    priced = {
        "energy": bool(markets),
        "fees": any(meter.intraday_fee or meter.shortfall_fee or meter.surplus_fee for meter in markets),
        "peak": bool(topology_of(site).demand_calendars),
        "adjustment": any(control.adjust_cost for _, control in controls),
        **dict.fromkeys(("start", "flexibility", "terminal"), False),
    }
    declared = {line for each in site.declared.values() for line in each.cost_lines}
    return [line for line, possible in priced.items() if not possible and line not in declared]
