"""Voltages, pressures and temperatures against the links' flows, and the price of their breaches."""

import math

import numpy as np

from simengine.audit.checker import RELATIVE
from simengine.audit.context import UNLOGGED, AuditContext
from simengine.common.arrays import Array
from simengine.scenario.network.heat_pipe import SPECIFIC_HEAT, WATTS
from simengine.scenario.network.levels import Network
from simengine.scenario.network.link import Link
from simengine.scenario.site import topology_of


def check_networks(context: AuditContext) -> None:
    for network in topology_of(context.site).networks:
        _network(context, network)


def _network(context: AuditContext, network: Network) -> None:
    """Each bus is worked out from the root, as a level of 0 hides how far the network has collapsed."""
    context.expect(network.tree.root, network.quantity, "physics", network.held)
    fallen = {network.tree.root: np.zeros(1)}
    for branch in network.tree.branches:
        flow, bus = context.column(branch.link, "flow"), branch.far
        away = np.sign(flow) * (1 if context.site.link[branch.link].to == bus else -1)
        fallen[bus] = (
            fallen[branch.near] + away * network.resistance[branch.link] * abs(flow) ** network.exponent
        )
        square = network.held**2 - fallen[bus]
        # Near 0, a root magnifies rounding.
        level, slack = np.sqrt(square.clip(0)), RELATIVE**0.5 * network.held * (abs(square) < RELATIVE)
        context.expect(bus, network.quantity, "physics", level, slack)
        if network.stiffness[bus]:
            low, high = network.limits[bus]
            _pay(context, abs(square - square.clip(low**2, high**2)) / network.stiffness[bus])


def heat_delivered(context: AuditContext, name: str, spec: Link, sent: Array) -> Array:
    """Follow the water through a heat pipe. Returns the heat that it gives up at the far end."""
    assert spec.mass_flow and spec.return_temperature is not None
    watts_per_kelvin, back = spec.mass_flow * SPECIFIC_HEAT, spec.return_temperature
    per_kelvin = watts_per_kelvin / WATTS[context.site.power_unit]
    kept = math.exp(-spec.heat_loss * spec.length * 1000 / watts_per_kelvin)
    inlet = back + sent / per_kelvin
    cooled = spec.ambient_temperature + (inlet - spec.ambient_temperature) * kept
    outlet = np.maximum(cooled - spec.temperature_drop * spec.length, back)
    context.expect(name, "inlet_temperature", "physics", inlet)
    context.expect(name, "outlet_temperature", "physics", outlet)
    kelvins = np.zeros_like(sent)
    if spec.min_temperature is not None:
        kelvins = np.where(sent > UNLOGGED, (spec.min_temperature - outlet).clip(0) / kept, 0.0)
    if spec.max_temperature is not None:
        kelvins = kelvins + (inlet - spec.max_temperature).clip(0)
    _pay(context, kelvins * per_kelvin)
    return np.asarray((outlet - back) * per_kelvin)


def _pay(context: AuditContext, breach: Array) -> None:
    context.pay("violation", context.site.violation_price, np.where(breach > UNLOGGED, breach, 0.0))
    # A breach is a difference of larger numbers, and carries their rounding.
    account = context.costs["violation"]
    account.size = (
        account.size
        + context.site.violation_price * context.hours * (breach > UNLOGGED / 2) * UNLOGGED / RELATIVE
    )
