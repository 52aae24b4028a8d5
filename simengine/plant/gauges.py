"""Reading voltages, pressures and temperatures off the links' flows, and pricing their breaches."""

from collections.abc import Mapping

import numpy as np

from simengine.common.arrays import Array, Numbers
from simengine.plant.ledger import SMALLEST_EVENT, StepLog
from simengine.plant.link import LinkDevice
from simengine.scenario.network.heat_pipe import HeatPipe
from simengine.scenario.network.levels import Network
from simengine.scenario.site import Site, topology_of


def read_gauges(site: Site, links: Mapping[str, LinkDevice], log: StepLog) -> None:
    breaches = [breach for network in topology_of(site).networks for breach in _levels(network, links, log)]
    breaches += [_temperatures(pipe, links[name], log) for name, pipe in topology_of(site).heat_pipes.items()]
    for breach in breaches:
        log.pay("violation", site.violation_price * site.time.step_hours, breach * (breach > SMALLEST_EVENT))


def _levels(network: Network, links: Mapping[str, LinkDevice], log: StepLog) -> list[Array]:
    """Returns each bus's distance beyond its limits, as a power."""
    squares: dict[str, Numbers] = {network.tree.root: network.held**2}
    log.log(network.tree.root, **{network.quantity: network.held})
    breaches = []
    for branch in network.tree.branches:
        outward = branch.sign * links[branch.link].flow
        drop = network.resistance[branch.link] * outward * abs(outward) ** (network.exponent - 1)
        squares[branch.far] = square = squares[branch.near] - drop
        log.log(branch.far, **{network.quantity: np.sqrt(np.maximum(square, 0))})
        if stiffness := network.stiffness[branch.far]:
            low, high = network.limits[branch.far]
            breaches.append(np.maximum(np.maximum(low**2 - square, square - high**2), 0) / stiffness)
    return breaches


def _temperatures(pipe: HeatPipe, link: LinkDevice, log: StepLog) -> Array:
    """Returns the heat that the pipe is sent too little or too much. An idle one has no limits."""
    sent, back = abs(link.flow), link.spec.return_temperature or 0.0
    inlet, outlet = (back + heat / pipe.per_degree for heat in (sent, link.arriving(sent)))
    log.log(link.name, inlet_temperature=inlet, outlet_temperature=outlet)
    cold = (pipe.least - np.maximum(sent, pipe.warming)) * (sent > SMALLEST_EVENT)
    return np.asarray(np.maximum(np.maximum(cold, sent - pipe.most), 0))
