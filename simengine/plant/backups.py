"""The local control of backup units: the plant moves them before a bus runs short or spills.

After their moves the buses are balanced afresh from the set-points, so the other remedies keep their order,
and a run's flows depend only on the backups' levels. All arrays are (run,).
"""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Mapping
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np

from simengine.common.arrays import ROUNDING, Array, Numbers, clip
from simengine.devices.declaration import full_load_ratios
from simengine.devices.keys import value_of
from simengine.plant.bus import BusDevice
from simengine.plant.device import DevicePlant, Step
from simengine.plant.ledger import SMALLEST_EVENT
from simengine.plant.link import LinkDevice
from simengine.plant.remedies import SHORTAGE, SURPLUS
from simengine.plant.shortfalls import Shortfalls
from simengine.scenario.network.trees import Tree
from simengine.scenario.prices import usual_price
from simengine.scenario.site import Site, topology_of

# Units with several outputs can unsettle each other a little less in every round; after these, they stay.
ROUNDS = 40
# A move leaves no bus shorter than this, which is too little for a unit to be turned down.
TOLERANCE = 1e-10

Unit = DevicePlant[Any]


class Feed(NamedTuple):
    """A backup, and one of the buses that it feeds."""

    unit: Unit
    bus: str


class Backups:
    def __init__(
        self,
        site: Site,
        devices: Mapping[str, Unit],
        buses: Mapping[str, BusDevice],
        links: Mapping[str, LinkDevice],
    ) -> None:
        self._site, self._buses, self._links = site, buses, links
        self._coupled = [device for device in devices.values() if device.declared.role == "coupled"]
        self._units = [unit for unit in self._coupled if unit.declared.backup]
        self._shared = {unit for unit in self._units if len(unit.declared.outputs) > 1}
        self._feeds: dict[Tree, list[Feed]] = defaultdict(list)
        for unit in self._units:
            for bus in unit.declared.outputs:
                self._feeds[site.tree_of(bus)].append(Feed(unit, bus))
        self._stages = _in_stages(site, self._feeds)

    def balance(self, step: Step, balance_buses: Callable[[], None]) -> None:
        """Call it once the devices and the links have accepted their set-points."""
        self._values, self._balance_buses = step.values, balance_buses
        self._asked = {unit: unit.flows for unit in self._coupled}
        self._sent = {link: link.flow for link in self._links.values()}
        self._limits = {unit: unit.limits(step) for unit in self._units}
        self._levels = {
            unit: unit.zeros + limits.clip(step.setpoints[unit.name]) for unit, limits in self._limits.items()
        }
        self._has_moved = True
        self._settle()
        for _ in range(ROUNDS):
            before = dict(self._levels)
            for stage in self._stages:
                for tree in stage:
                    self._supply(tree, True, ())
                self._settle()
            for stage in reversed(self._stages):
                for tree in stage:
                    for feed, turn in self._in_turn(tree, dearest_first=True):
                        self._lower(feed, turn)
                self._settle()
            if all(np.array_equal(before[unit], level) for unit, level in self._levels.items()):
                break
        for unit, level in self._levels.items():
            unit.accepted = level

    def _settle(self) -> None:
        """Balance the buses at the present levels, which tells which units lack their input."""
        if not self._has_moved:
            return
        self._asked |= {
            unit: unit.declared.flows(level, self._values) for unit, level in self._levels.items()
        }
        for unit, flows in self._asked.items():
            unit.flows = dict(flows)
        for link, flow in self._sent.items():
            link.flow = flow
        wanted = {name: bus.drawn() for name, bus in self._buses.items()}
        self._balance_buses()
        self._gaps, self._has_moved = Shortfalls(self._site, self._buses, self._links, wanted), False
        # The flows as the gaps count them: the outputs that a unit gives, and the input that it asks for.
        self._flows = {
            (unit, bus): self._asked[unit][bus] if bus == unit.declared.input else flow
            for unit in self._units
            for bus, flow in unit.flows.items()
        }

    def _move(self, unit: Unit, level: Array, where: Array) -> None:
        self._levels[unit], self._has_moved = np.where(where, level, self._levels[unit]), True
        for bus, flow in unit.declared.flows(self._levels[unit], self._values).items():
            old = self._flows[unit, bus]
            self._flows[unit, bus] = np.where(where, flow, old)
            self._gaps.gained[bus] = self._gaps.gained[bus] + (self._flows[unit, bus] - old)

    def _way_back(self) -> Callable[[Array], None]:
        """A function that undoes, in some runs, all moves from now on."""
        tables: list[dict[Any, Array]] = [self._levels, self._flows, self._gaps.gained]
        copies = [dict(table) for table in tables]

        def undo(where: Array) -> None:
            for table, copy in zip(tables, copies, strict=True):
                for key, old in copy.items():
                    if table[key] is not old:
                        table[key] = np.where(where, old, table[key])

        return undo

    def _level_for(self, unit: Unit, bus: str, more: Numbers) -> Array:
        """The level at which a bus gets so much more than now."""
        return np.asarray(unit.declared.setpoint_for(bus, self._flows[unit, bus] + more, self._values))

    def _supply(self, tree: Tree, where: Numbers, busy: Collection[Unit]) -> None:
        """Raise a tree's backups, but for those that are `busy`, until its buses lack nothing."""
        for feed, turn in self._in_turn(tree, dearest_first=False):
            if feed.unit not in busy:
                self._raise(feed, turn & where, busy)

    def _raise(self, feed: Feed, where: Numbers, busy: Collection[Unit]) -> None:
        unit, lack = feed.unit, self._gaps.excess(feed.bus, SHORTAGE)
        limits, old = self._limits[unit], self._levels[unit]
        # A solver's rounding must not start a unit.
        where = where & (lack > np.where(old > 0, ROUNDING, SMALLEST_EVENT * np.maximum(limits.low, 1)))
        if not where.any():
            return
        level = clip(self._level_for(unit, feed.bus, lack), limits.low, limits.high)
        if not (where := where & (level > old)).any():
            return
        undo = self._way_back()
        self._move(unit, level, where)
        if not (source := unit.declared.input):
            return
        # It keeps only the input that its bus can spare, if need be with the help of that bus's backups.
        self._supply(self._site.tree_of(source), where, (*busy, unit))
        lack = self._gaps.excess(source, SHORTAGE)
        if (starved := where & (lack > TOLERANCE)).any():
            level = self._level_for(unit, source, lack)
            self._move(unit, np.maximum(level, limits.low), starved)
            undo(starved & ((level <= old + ROUNDING) | (level < limits.low - ROUNDING)))

    def _lower(self, feed: Feed, where: Numbers) -> None:
        unit, surplus = feed.unit, self._gaps.excess(feed.bus, SURPLUS)
        limits, old = self._limits[unit], self._levels[unit]
        if not (where := where & (surplus > ROUNDING) & (old > 0)).any():
            return
        wanted = self._level_for(unit, feed.bus, -surplus)
        # Below its minimum it stops, if none of its buses needs it.
        stops = where & limits.may_stop & (wanted < limits.low - SMALLEST_EVENT)
        for bus in unit.declared.outputs if stops.any() else ():
            stops = stops & (self._gaps.excess(bus, SHORTAGE) + self._flows[unit, bus] < TOLERANCE)
        level = np.where(stops, 0.0, np.maximum(wanted, limits.low))
        if not (where := where & (level < old)).any():
            return
        undo = self._way_back()
        self._move(unit, level, where)
        # Its other outputs must not run short. Where spill has a price, plain backups may take them over.
        for bus in (other for other in unit.declared.outputs if other != feed.bus):
            if self._site.bus[feed.bus].spill_price:
                self._supply(self._site.tree_of(bus), where, self._shared)
            lack = self._gaps.excess(bus, SHORTAGE)
            if (short := where & (lack > TOLERANCE)).any():
                level = np.maximum(self._level_for(unit, bus, lack), limits.low)
                self._move(unit, level, short)
                undo(in_vain := short & (level >= old - ROUNDING))
                where = where & ~in_vain

    def _in_turn(self, tree: Tree, dearest_first: bool) -> Iterator[tuple[Feed, Numbers]]:
        """Each of a tree's backups in order of cost, with the runs in which it is its turn."""
        feeds = self._feeds.get(tree, ())
        if len(feeds) < 2:
            yield from ((feed, True) for feed in feeds)
            return
        costs = np.array(np.broadcast_arrays(*map(self._cost, feeds)))
        order = np.argsort(costs, axis=0, kind="stable")
        for ranked in order[::-1] if dearest_first else order:
            for index, feed in enumerate(feeds):
                if (turn := ranked == index).any():
                    yield feed, turn

    def _cost(self, feed: Feed) -> Numbers:
        """Of a unit of energy at full load, with its input, and less what by-products save on a market."""
        site, values, declared = self._site, self._values, feed.unit.declared
        ratios, cost = full_load_ratios(declared, values), value_of(declared.variable_cost, values)
        for bus, ratio in ratios.items():
            market = site.tree_of(bus).market
            if bus != feed.bus and (market or bus == declared.input):
                emission = site.emission_cost(site.market[market].emissions, values) if market else 0.0
                cost = cost - ratio * (np.nan_to_num(usual_price(site, bus, values)) + emission)
        return cost / ratios[feed.bus]


def _in_stages(site: Site, trees: Collection[Tree]) -> list[list[Tree]]:
    """A unit that gets its input back gives more, so the trees that others draw on come in earlier stages.

    Within a stage, those whose load is worth more get a scarce input first.
    """

    def sources(tree: Tree) -> int:
        found, left = {tree}, [tree]
        while left:
            for bus in left.pop().buses:
                for _, declared, port in topology_of(site).on(bus, "coupled"):
                    if port.gives and declared.input and site.tree_of(declared.input) not in found:
                        left.append(site.tree_of(declared.input))
                        found.add(left[-1])
        return len(found)

    def precedence(tree: Tree) -> tuple[int, float, str]:
        buses = [site.bus[name] for name in tree.buses]
        return sources(tree), -max(bus.lost_load_price for bus in buses), buses[0].carrier

    return [list(stage) for _, stage in groupby(sorted(trees, key=precedence), sources)]
