"""What the plant logs for a site: its columns, and the lines of its ledger."""

from simengine.scenario.site import Site, topology_of

# Every site has these. Fixed charges and devices may add more.
STANDARD_LINES = (
    *("energy", "fees", "peak", "operation", "start", "adjustment", "emission"),
    *("curtailment", "unserved", "spill", "flexibility", "violation", "terminal"),
)
KELVIN_HOURS = "K·h"
_REQUEST = ("requested", "clipped")


def ledger_lines(site: Site) -> list[str]:
    own = (line for declared in site.declared.values() for line in declared.cost_lines)
    fixed = ["fixed" for market in site.market.values() if market.daily_charge or market.monthly_charge]
    return list(dict.fromkeys([*STANDARD_LINES, *fixed, *own]))


def further_totals(site: Site) -> list[str]:
    """Those that only some sites have: the energy that sessions left without, and discomfort."""
    has = {
        "shortfall": bool(site.with_sessions),
        "discomfort": "discomfort" in ledger_lines(site),
    }
    return [total for total in has if has[total]]


def plant_columns(site: Site) -> dict[str, str]:
    """Each column with its unit, but for those of the series and the ledger."""
    columns: dict[str, str] = {}

    def add(name: str, unit: str, *quantities: str) -> None:
        columns.update({f"{name}.{quantity}": unit for quantity in quantities})

    for name, declared in site.declared.items():
        for quantity, unit in declared.columns.items():
            add(name, unit, quantity)
    for name, market in site.market.items():
        add(name, "power", "import", "export", "day_ahead", "nominated", *_REQUEST)
        if market.tiers:
            add(name, "money", "tier_cost")
        for charge in market.demand_charge:
            add(name, "power", f"billed[{charge}]")
            add(name, "money", f"cost[{charge}]")
    for name in site.link:
        add(name, "power", "flow", *(_REQUEST if name in site.setpoints else ()))
    for name in site.bus:
        add(name, "power", "unserved", "spilled")
    for network in topology_of(site).networks:
        for name in network.tree.buses:
            add(name, network.unit, network.quantity)
    for name in topology_of(site).heat_pipes:
        add(name, "°C", "inlet_temperature", "outlet_temperature")
    return columns


def engine_columns(site: Site) -> set[str]:
    """The names of the trajectory columns that every strategy gets."""
    series = (f"{name}.{quantity}" for name in site.series for quantity in ("forecast", "actual"))
    return {*plant_columns(site), *series, *(f"cost.{line}" for line in ledger_lines(site))}
