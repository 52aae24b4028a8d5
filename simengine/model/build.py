"""Putting a site's blocks together."""

from collections.abc import Callable, Collection, Mapping
from typing import Any

from simengine.arrays import Array
from simengine.model.bus import add_bus
from simengine.model.converter import add_converter
from simengine.model.cover import add_cover
from simengine.model.link import add_link
from simengine.model.load import add_load
from simengine.model.market import add_market
from simengine.model.network import add_network
from simengine.model.renewable import add_renewable
from simengine.model.statement import Model
from simengine.model.storage import add_storage
from simengine.scenario.site import Site

# In this order: markets are bounded by the devices, and buses balance them all.
BLOCKS: dict[str, Callable[[Model, str, Any], None]] = {
    "load": add_load,
    "renewable": add_renewable,
    "converter": add_converter,
    "storage": add_storage,
    "link": add_link,
    "market": add_market,
    "bus": add_bus,
}


def build(
    site: Site,
    steps: int,
    opening: Mapping[str, Array],
    idle: Collection[str] = (),
    deviating: Collection[str] | None = None,
    first: Callable[[Model], None] = lambda model: None,
    extend: Callable[[Model], None] | None = None,
) -> Model:
    """The model of a horizon. Idle devices are left out, and planned at 0. `first` may add to the buses."""
    model = Model(site, steps, opening, deviating, extended=extend is not None)
    first(model)
    for kind, add in BLOCKS.items():
        for name, component in getattr(site, kind).items():
            if name in idle:
                model._setpoints[name] = lambda solution, now: 0.0
            else:
                add(model, name, component)
    for network in site._networks:
        add_network(model, network)
    for bus in site.bus:
        add_cover(model, bus)
    for finish in model._last:
        finish()
    model._site_rules = len(model._pyomo.rules)
    if extend:
        extend(model)
    return model
