"""When the plant may give a converter or a link less than it asked for."""

from graphlib import CycleError, TopologicalSorter

import numpy as np

from simengine.audit.checker import RELATIVE
from simengine.audit.context import UNLOGGED, AuditContext
from simengine.common.arrays import Array
from simengine.scenario.site import Site, topology_of


def may_be_starved(context: AuditContext, bus: str | None, output: Array) -> Array:
    """A unit or a link is turned down only once the bus it draws on serves no load and has no more to buy."""
    if not bus:
        return np.zeros(output.shape, dtype=bool)
    demand = context.demand[bus].total
    slack = UNLOGGED + RELATIVE * demand
    starved = (context.column(bus, "unserved") >= demand - slack) & (context.column(bus, "spilled") <= slack)
    if meter := context.site.market_on(bus):
        most = context.value(context.site.market[meter].import_max)
        starved &= context.column(meter, "import") >= most * (1 - RELATIVE) - slack
    # Units that starve each other in a loop are stopped outright in the end.
    return np.asarray(starved | ((output == 0) & _has_loop(context.site)))


def is_short(context: AuditContext, bus: str) -> Array:
    """A flexible device gets less only once its bus spills nothing, charges no store and can buy no more."""
    short = context.column(bus, "spilled") <= UNLOGGED
    for name, _, port in topology_of(context.site).on(bus, "buffer"):
        for column in port.takes:
            short &= context.column(name, column) <= UNLOGGED
    if meter := context.site.market_on(bus):
        most = context.value(context.site.market[meter].import_max)
        short &= context.column(meter, "import") >= most * (1 - RELATIVE) - UNLOGGED
    return np.asarray(short)


def _has_loop(site: Site) -> bool:
    buses: TopologicalSorter[str | None] = TopologicalSorter()
    # Links run either way, so the buses that they join count as one.
    joined: dict[str | None, str] = {bus: group[0] for group in _linked(site) for bus in group}
    for unit in topology_of(site).having("coupled").values():
        buses.add(joined.get(unit.input), *(joined[bus] for bus in unit.outputs))
    try:
        buses.prepare()
    except CycleError:
        return True
    return False


def _linked(site: Site) -> list[list[str]]:
    return topology_of(site).connected((link.from_, link.to) for link in site.link.values())
