"""Balancing linked buses, in sweeps towards the root and away from it."""

from collections import defaultdict
from collections.abc import Iterable, Mapping

import numpy as np

from simengine.common.arrays import ROUNDING, Array, Numbers, clip
from simengine.plant.bus import BusDevice
from simengine.plant.link import LinkDevice
from simengine.plant.remedies import SHORTAGE, SURPLUS, Rank, Remedy, share
from simengine.scenario.network.trees import Branch, Tree


class SteeredTree:
    """Without a market. Links follow their set-points, and are turned down like converters."""

    def __init__(self, tree: Tree, buses: Mapping[str, BusDevice], links: Mapping[str, LinkDevice]) -> None:
        self.buses = [buses[name] for name in tree.buses]
        for branch in tree.branches:
            for end in (branch.near, branch.far):
                buses[end].links.append(links[branch.link])

    def balance(self, stop: bool) -> bool:
        """Returns whether anything was turned down."""
        # Energy goes towards the root and then away from it, so two sweeps carry a cut all the way.
        if not _sweep(reversed(self.buses), stop):
            return False
        _sweep(self.buses, stop)
        return True


class MarketTree:
    """Each link carries what the buses beyond it leave over, and the market takes what reaches the root.

    What a link or the market cannot carry is met by the remedies of one bus, in the same order. Each is
    used first beyond the links that cause the excess, pro rata, and then on the bus itself.
    A link's *near* end is the one towards the root. All arrays are (run,).
    """

    def __init__(self, tree: Tree, buses: Mapping[str, BusDevice], links: Mapping[str, LinkDevice]) -> None:
        self.root = tree.root
        self.buses = {name: buses[name] for name in tree.buses}
        self.branches = [(branch, links[branch.link]) for branch in tree.branches]
        self.onward: dict[str, list[tuple[Branch, LinkDevice]]] = {name: [] for name in self.buses}
        for branch, link in self.branches:
            self.onward[branch.near].append((branch, link))
        self.remedies = {
            SHORTAGE: _in_turn({name: bus.for_shortage for name, bus in self.buses.items()}),
            SURPLUS: _in_turn({name: bus.for_surplus for name, bus in self.buses.items()}),
        }

    def balance(self, stop: bool) -> bool:
        """Returns whether any converter was turned down."""
        unmet = self._gather()
        self._remedy(SURPLUS, unmet)
        if not (lack := self._remedy(SHORTAGE, unmet)):
            return False
        parts = self._pass_back(SHORTAGE, lack, {name: bus.drawn() for name, bus in self.buses.items()})
        starved = [self.buses[name].turn_down(part, stop) for name, part in parts.items()]
        return any(starved)

    def _gather(self) -> dict[str, Array]:
        """Set the flows. Returns each bus's need beyond what its link, or the market, can carry."""
        need = {name: bus.need() for name, bus in self.buses.items()}
        for branch, link in reversed(self.branches):
            met = clip(need[branch.far], -link.most, link.arriving(link.most))
            outward = np.minimum(met, 0) + link.site.to_send(link.name, np.maximum(met, 0))
            link.flow = branch.sign * outward
            need[branch.far] = need[branch.far] - met
            need[branch.near] = need[branch.near] + np.maximum(outward, -link.arriving(abs(outward)))
        need[self.root] = self.buses[self.root].trade(need[self.root])
        return {name: left for name, left in need.items() if left.any()}

    def _remedy(self, way: int, unmet: Mapping[str, Array]) -> dict[str, Array]:
        """Returns what is left of the shortages or of the surpluses, on the buses that have any."""
        excess = {name: left for name, need in unmet.items() if (left := np.maximum(way * need, 0)).any()}
        for remedies in self.remedies[way]:
            if not excess:
                break
            rooms = {name: sum(remedy.rooms()) for name, remedy in remedies.items()}
            for name, part in self._pass_back(way, excess, rooms).items():
                remedies[name].take(part)
        return excess

    def _pass_back(self, way: int, excess: dict[str, Array], own: Mapping[str, Numbers]) -> dict[str, Array]:
        """Lower `excess` and the flows by as much as the buses' `own` rooms allow. Returns their parts."""
        room, offers = self._collect_offers(way, excess, own)
        asked, parts = dict(excess), {}
        # From the root outwards, each bus passes on what its links offered, and takes the rest itself.
        for name in self.buses:
            if name not in asked or name not in room:
                continue
            onward = [(branch, link) for branch, link in self.onward[name] if branch.link in offers]
            cuts, left = share(asked[name], [offers[branch.link] for branch, _ in onward])
            for (branch, link), cut in zip(onward, cuts, strict=True):
                asked[branch.far] = asked.get(branch.far, 0.0) + _cut_flow(way, branch, link, cut)
            if name in own:
                parts[name] = np.minimum(left, own[name])
            if name in excess:
                excess[name] = np.maximum(excess[name] - room[name], 0)
                if not excess[name].any():
                    del excess[name]
        return parts

    def _collect_offers(
        self, way: int, excess: Mapping[str, Array], own: Mapping[str, Numbers]
    ) -> tuple[dict[str, Numbers], dict[str, Array]]:
        """What each bus and those beyond it can do, and what each link offers of that to its near bus."""
        room = {name: amount for name, amount in own.items() if np.any(amount)}
        offers = {}
        for branch, link in reversed(self.branches):
            if branch.far in room:
                # The far bus meets its own excess first.
                spare = np.maximum(room[branch.far] - excess.get(branch.far, 0.0), 0)
                offers[branch.link] = _offer(way, branch, link, spare)
                room[branch.near] = room.get(branch.near, 0.0) + offers[branch.link]
        return room, offers


def _sweep(buses: Iterable[BusDevice], stop: bool) -> bool:
    """Balance each bus in turn. Returns whether anything was turned down."""
    turned_down = False
    for bus in buses:
        lack = bus.balance()
        if lack.any() and bus.turn_down(lack, stop):
            turned_down = True
    return turned_down


def _offer(way: int, branch: Branch, link: LinkDevice, spare: Array) -> Array:
    """How far a link's flow can fall at its near end, if the far end can make up for `spare`."""
    near, far = _ends(way, link)
    # Only a flow that adds to the near bus's excess: outwards in a shortage, and inwards in a surplus.
    sent = np.maximum(way * branch.sign * link.flow, 0)
    offer = near * np.minimum(spare / far, np.maximum(sent - link.warming, 0))
    if link.warming and way == SHORTAGE:
        # A heat pipe that need bring nothing need not be kept warm.
        offer = np.where(spare + ROUNDING >= link.arriving(sent), sent, offer)
    return np.asarray(offer)


def _cut_flow(way: int, branch: Branch, link: LinkDevice, cut: Array) -> Array:
    """Lower a link's flow by `cut` at its near end. Returns what the far end must make up for."""
    near, far = _ends(way, link)
    # What only kept a heat pipe warm never reached the far end.
    felt = np.minimum(cut, abs(link.flow) - link.warming).clip(0) if link.warming else cut
    link.flow = link.flow - way * branch.sign * cut / near
    return np.asarray(felt * (far / near))


def _ends(way: int, link: LinkDevice) -> tuple[float, float]:
    """The flow at the near and at the far end, for each unit that is sent."""
    return (1.0, link.spec.efficiency) if way == SHORTAGE else (link.spec.efficiency, 1.0)


def _in_turn(remedies: Mapping[str, Mapping[Rank, Remedy]]) -> list[dict[str, Remedy]]:
    """From the remedies of each bus to the buses of each remedy."""
    ranked: dict[Rank, dict[str, Remedy]] = defaultdict(dict)
    for bus, own in remedies.items():
        for rank, remedy in own.items():
            ranked[rank][bus] = remedy
    return [ranked[rank] for rank in sorted(ranked)]
