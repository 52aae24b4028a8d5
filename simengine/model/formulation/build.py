"""Putting a site's blocks together."""

from collections.abc import Callable, Collection, Mapping

from simengine.common.arrays import Array
from simengine.model.formulation.bus import add_bus
from simengine.model.formulation.cover import add_cover
from simengine.model.formulation.device import add_device
from simengine.model.formulation.extension import Model
from simengine.model.formulation.formulation import Formulation
from simengine.model.formulation.link import add_link
from simengine.model.formulation.market import add_market
from simengine.model.formulation.network import add_network
from simengine.model.inputs import Span
from simengine.scenario.site import Site, topology_of


def build(
    site: Site,
    span: Span,
    opening: Mapping[str, Array],
    idle: Collection[str] = (),
    deviating: Collection[str] | None = None,
    first: Callable[[Formulation], None] = lambda model: None,
    extend: Callable[[Model], None] | None = None,
) -> Formulation:
    """The model of a horizon. Idle devices are left out, and planned at 0. `first` may add to the buses."""
    site.check_planner(two_stage=deviating is not None)
    model = Formulation(site, span, opening, idle, deviating, extended=extend is not None)
    first(model)
    # In this order: markets are bounded by the devices, and buses balance them all.
    for name in site.declared:
        if name in idle:
            model.setpoints[name] = lambda solution, now: 0.0
        else:
            add_device(model, name)
    for name, link in site.link.items():
        add_link(model, name, link)
    for name, market in site.market.items():
        add_market(model, name, market)
    for name, bus in site.bus.items():
        add_bus(model, name, bus)
    for network in topology_of(site).networks:
        add_network(model, network)
    for name in site.bus:
        add_cover(model, name)
    for finish in model.deferred:
        finish()
    model.site_rules = len(model.pyomo.rules)
    if extend:
        extend(Model(model))
    return model
