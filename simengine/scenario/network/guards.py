"""Which limits on voltage and pressure can be reached, and which links' flows decide that."""

from collections.abc import Iterator
from dataclasses import dataclass

from simengine.scenario.network.levels import Network
from simengine.scenario.network.link import most_ever_sent
from simengine.scenario.network.trees import Branch
from simengine.scenario.site import Site

# Flows OUTWARD from the root threaten the lower limits, and flows INWARD the upper.
OUTWARD, INWARD = +1, -1


@dataclass(frozen=True)
class Guard:
    """One limit of one bus. `margin` is how far its squared level may move from the root's."""

    bus: str
    way: int
    margin: float
    # The branches from the root: all, those whose flow can threaten the limit, and those that can relieve it.
    path: list[Branch]
    pressing: list[Branch]
    relieving: list[Branch]


def guards(site: Site, network: Network) -> Iterator[Guard]:
    """A limit that no flow within the capacities can reach is left out."""
    causes, resistance = _causes(site, network), network.resistance
    for bus in network.tree.buses[1:]:
        path = network.tree.way_to(bus)
        for way in (OUTWARD, INWARD):
            margin = _margin(network, bus, way)
            # Any bus can draw, if only to spill.
            pressing = [b for b in path if resistance[b.link] and (way == OUTWARD or causes[way][b.link])]
            worst = (
                resistance[b.link] * most_ever_sent(site.link[b.link]) ** network.exponent for b in pressing
            )
            if margin < sum(worst):
                relieving = [b for b in path if _relieves(network, causes[-way], b, path[-1], way)]
                yield Guard(bus, way, margin, path, pressing, relieving)


def _margin(network: Network, bus: str, way: int) -> float:
    return way * (network.held**2 - network.limits[bus][way == INWARD] ** 2)


def _causes(site: Site, network: Network) -> dict[int, dict[str, set[str]]]:
    """By way and link: the buses beyond it that can make it flow that way."""
    own = network.resistance
    either = {market.bus for market in site.market.values()}
    either |= {bus for key, link in site.link.items() if key not in own for bus in (link.from_, link.to)}
    ports = [port for declared in site.declared.values() for port in declared.ports]
    takers, givers = {port.bus for port in ports if port.takes}, {port.bus for port in ports if port.gives}
    causes: dict[int, dict[str, set[str]]] = {}
    for way, buses in ((OUTWARD, takers | either), (INWARD, givers | either)):
        causes[way] = {link: set() for link in own}
        for bus in set(network.tree.buses) & buses:
            for branch in network.tree.way_to(bus):
                causes[way][branch.link].add(bus)
    return causes


def _relieves(network: Network, against: dict[str, set[str]], branch: Branch, last: Branch, way: int) -> bool:
    """Whether a flow the other way in a branch can decide if the bus after `last` is within its limit.

    It cannot if all later links must then flow that other way too, and the bus before is held as tightly.
    """
    before = 0.0 if branch.near == network.tree.root else _margin(network, branch.near, way)
    looser = before > _margin(network, last.far, way)
    return bool(against[branch.link] - (set() if looser else against[last.link]))
