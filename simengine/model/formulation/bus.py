"""Buses: supply + import − export + unserved = demand + charging + inputs + spilled.

What a link brings counts as supply, and what it sends as an input, like a converter's.
"""

import math
from functools import partial

from simengine.devices.keys import value_of
from simengine.model.formulation.ceilings import Ceilings
from simengine.model.formulation.formulation import Formulation, PerStep, Term
from simengine.model.formulation.last_resort import SHORTAGE, SURPLUS, LastResort, left_to_the_plant
from simengine.model.formulation.preference import SHEDDING, SPILLING
from simengine.scenario.bus import Bus
from simengine.scenario.network.link import most_ever_sent, most_sent
from simengine.scenario.site import topology_of


def add_bus(model: Formulation, name: str, bus: Bus) -> None:
    site, joined = model.site, model.buses[name]
    loads = [each for each in topology_of(site).on(name, "fixed") if each.port.takes]
    demand = model.parameter(lambda now: sum(joined.most_taken[load.name](now) for load in loads))
    unserved = model.decide(f"{name}.unserved", high=demand if loads else 0.0, role="last resort")
    spilled = model.decide(f"{name}.spilled", role="last resort" if bus.spill_price else None)
    model.weigh(name, unserved, SHEDDING)
    model.weigh(name, spilled, SPILLING)
    market = site.market_on(name)
    for t in model.steps:
        net_import = model[f"{market}.import"][t] - model[f"{market}.export"][t] if market else 0
        taken = _sum(joined.demands, t) + _sum(joined.charges, t) + _sum(joined.inputs, t)
        model.require(
            _sum(joined.supplies, t) + net_import + unserved[t] == taken + spilled[t], f"{name}.balance"
        )
        model.pay(model.hours * (bus.lost_load_price * unserved[t] + bus.spill_price * spilled[t]))

    if not all(load.is_plain_demand for load in loads):
        for t in model.steps:
            model.require(unserved[t] <= _sum(joined.demands, t), f"{name}.unserved_max")

    model.setpoints[f"{name}.shed"] = LastResort(site, model.idle, name, SHORTAGE)
    model.setpoints[f"{name}.spill"] = LastResort(site, model.idle, name, SURPLUS)
    if name in topology_of(site).curtailing:
        model.setpoints[f"{name}.curtail"] = partial(left_to_the_plant, site, name)


def may_run_dry(model: Formulation, bus: str) -> bool:
    market = model.site.market_on(bus)
    # A first stage may have turned the meter to export.
    turned = model.staged and market is not None and bool(model.site.market[market].export_max)
    return turned or _is_limited(model, bus)


def undrawn(model: Formulation, bus: str, t: int) -> Term:
    """What a bus has or could import, and does not give to converters."""
    joined = model.buses[bus]
    return _sum(joined.supplies, t) + _import_max(model, bus)[t] - _sum(joined.inputs, t)


def unused(model: Formulation, bus: str, t: int) -> Term:
    """What a bus has or could import, and gives to no device."""
    joined = model.buses[bus]
    served = _sum(joined.demands, t) - model[f"{bus}.unserved"][t]
    return undrawn(model, bus, t) - _sum(joined.charges, t) - served


def headrooms(model: Formulation, bus: str) -> list[PerStep]:
    """For each link on the way to a market, and the market: 0 if it is why a bus can get no more."""
    tree, rooms, wasted = model.site.tree_of(bus), [], [0] * len(model.steps)
    for branch in reversed(tree.way_to(bus)):
        link = model.site.link[branch.link]
        if most_ever_sent(link) == math.inf and not isinstance(link.capacity, str):
            most = None
        elif isinstance(link.capacity, str) and model.is_oversized(link.capacity):
            sent = partial(Ceilings.sent, link=branch.link, sender=branch.near)
            most = model.within_reach(partial(most_sent, link), sent)
        else:
            most = model.coefficient([link.capacity], partial(most_sent, link))
        forth, back = model[f"{branch.link}.forth"], model[f"{branch.link}.back"]
        outward, inward = (forth, back) if branch.sign > 0 else (back, forth)
        wasted = [wasted[t] + unused(model, branch.far, t) + inward[t] for t in model.steps]
        if most is not None:
            rooms.append([wasted[t] + most[t] - outward[t] for t in model.steps])
    if _is_limited(model, tree.root):
        rooms.append([wasted[t] + unused(model, tree.root, t) for t in model.steps])
    return rooms


def _is_limited(model: Formulation, bus: str) -> bool:
    market = model.site.market_on(bus)
    return not market or model.site.market[market].import_max != math.inf


def _import_max(model: Formulation, bus: str) -> PerStep:
    joined, market = model.buses[bus], model.site.market_on(bus)
    if joined.import_max is None:
        limit = model.site.market[market].import_max if market else 0.0
        if not isinstance(limit, str):
            joined.import_max = [limit] * len(model.steps)
        elif model.is_oversized(limit):
            joined.import_max = model.within_reach(
                partial(value_of, limit), lambda most: most.bought(str(market))
            )
        else:
            joined.import_max = model.series(limit)
    return joined.import_max


def _sum(flows: list[PerStep], t: int) -> Term:
    return sum(flow[t] for flow in flows)
