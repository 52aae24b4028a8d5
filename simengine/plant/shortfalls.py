"""How much more or less each bus would have to get, at the point where backup units have their turn."""

from collections.abc import Mapping
from operator import is_not

import numpy as np

from simengine.common.arrays import ROUNDING, Array, Numbers, clip
from simengine.plant.bus import BusDevice
from simengine.plant.link import LinkDevice
from simengine.plant.remedies import SHORTAGE
from simengine.scenario.network.trees import Tree
from simengine.scenario.site import Site


class Shortfalls:
    """Of buses that have just been balanced. It changes nothing. All arrays are (run,)."""

    def __init__(
        self,
        site: Site,
        buses: Mapping[str, BusDevice],
        links: Mapping[str, LinkDevice],
        wanted: Mapping[str, Array],
    ) -> None:
        """`wanted` is what converters and links would draw from each bus, had none been turned down."""
        self._site, self._buses, self._links, self._wanted = site, buses, links, wanted
        # How much more each bus would get through the moves since then.
        self.gained = {name: bus.zeros for name, bus in buses.items()}
        self._balanced: dict[tuple[str, int], tuple[Array, Numbers]] = {}
        # By tree and way: the gains for which its gaps were found, and those gaps.
        self._known: dict[tuple[Tree, int], tuple[list[Array], dict[str, Array]]] = {}

    def excess(self, bus: str, way: int) -> Array:
        """The shortage or the surplus that a unit on this bus can relieve. Below 0, it is room to spare."""
        tree = self._site.tree_of(bus)
        if not tree.market:
            need, room = self._own(bus, way)
            return np.asarray(way * need - room)
        gains = [self.gained[name] for name in tree.buses]
        if (tree, way) not in self._known or any(map(is_not, gains, self._known[tree, way][0])):
            self._known[tree, way] = gains, self._gaps(tree, way)
        return way * self._known[tree, way][1][bus]

    def _own(self, name: str, way: int) -> tuple[Array, Numbers]:
        if (name, way) not in self._balanced:
            bus = self._buses[name]
            need, room = bus.before_backups(way)
            # What was turned down for lack of input is part of a shortage.
            self._balanced[name, way] = need + (self._wanted[name] - bus.drawn()), room
        need, room = self._balanced[name, way]
        return need - self.gained[name], room

    def _gaps(self, tree: Tree, way: int) -> dict[str, Array]:
        """How much more each bus must get for the market and the links on its way to be at their limit."""
        # The need of each bus and those beyond it: as it is, and after the remedies that come first.
        plain, eased, shares = {}, {}, {}
        for name in tree.buses:
            plain[name], room = self._own(name, way)
            eased[name] = plain[name] - way * room
        for branch in reversed(tree.branches):
            link, near, far = self._links[branch.link], branch.near, branch.far
            # For the sake of other buses, those remedies lower a link's flow but never turn it round.
            offered = way * np.maximum(way * eased[far], np.minimum(way * plain[far], 0))
            shares[far] = _drawn(link, plain[far]), _drawn(link, offered)
            plain[near], eased[near] = plain[near] + shares[far][0], eased[near] + shares[far][1]
        market = self._buses[tree.root].market
        assert market
        gaps = {tree.root: eased[tree.root] - (market.highest if way == SHORTAGE else market.lowest)}
        is_eased: dict[str, Numbers] = {tree.root: True}
        for branch in tree.branches:
            link, near, far = self._links[branch.link], branch.near, branch.far
            spare = np.where(is_eased[near], shares[far][1], shares[far][0]) - gaps[near]
            brought = _brought(link, spare)
            is_eased[far] = is_eased[near] & (way * brought > -ROUNDING)
            gaps[far] = np.where(is_eased[far], eased[far], plain[far]) - brought
        return gaps


def _drawn(link: LinkDevice, need: Array) -> Array:
    """What a link takes from its near bus for the need of its far one; negative if it gives."""
    outward = np.minimum(link.site.to_send(link.name, np.maximum(need, 0)), link.most)
    return np.asarray(outward - link.arriving(clip(-need, 0, link.most)))


def _brought(link: LinkDevice, spare: Array) -> Array:
    """What a link brings to its far bus if its near one can spare so much; negative if that is in need."""
    return -_drawn(link, -spare)
