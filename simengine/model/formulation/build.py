"""Putting a site's blocks together."""

from collections.abc import Callable, Collection, Mapping
from typing import Any

from simengine.common.arrays import Array
from simengine.devices.converter.model import add_converter
from simengine.devices.load.model import add_load
from simengine.devices.renewable.model import add_renewable
from simengine.devices.storage.model import add_storage
from simengine.model.formulation.bus import add_bus
from simengine.model.formulation.cover import add_cover
from simengine.model.formulation.extension import Model
from simengine.model.formulation.formulation import Formulation
from simengine.model.formulation.link import add_link
from simengine.model.formulation.market import add_market
from simengine.model.formulation.network import add_network
from simengine.scenario.site import Site, topology_of

# In this order: markets are bounded by the devices, and buses balance them all.
BLOCKS: dict[str, Callable[[Formulation, str, Any], None]] = {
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
    first: Callable[[Formulation], None] = lambda model: None,
    extend: Callable[[Model], None] | None = None,
) -> Formulation:
    """The model of a horizon. Idle devices are left out, and planned at 0. `first` may add to the buses."""
    model = Formulation(site, steps, opening, deviating, extended=extend is not None)
    first(model)
    for kind, add in BLOCKS.items():
        for name, component in getattr(site, kind).items():
            if name in idle:
                model.setpoints[name] = lambda solution, now: 0.0
            else:
                add(model, name, component)
    for network in topology_of(site).networks:
        add_network(model, network)
    for bus in site.bus:
        add_cover(model, bus)
    for finish in model.deferred:
        finish()
    model.site_rules = len(model.pyomo.rules)
    if extend:
        extend(Model(model))
    return model
