"""The local control of backup units: the plant moves them before a bus runs short or spills.

Each move is followed by a fresh balance from the set-points, so the buses' own remedies keep their order,
and all that a run's flows depend on is the backups' levels. All arrays are (run,).
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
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
from simengine.scenario.site import Site

# Units with several outputs can unsettle each other a little less in every round; after these, they stay.
ROUNDS = 40


class Feed(NamedTuple):
    """A backup, and one of the buses that it feeds."""

    unit: DevicePlant[Any]
    bus: str


class Backups:
    def __init__(
        self,
        site: Site,
        devices: Mapping[str, DevicePlant[Any]],
        buses: Mapping[str, BusDevice],
        links: Mapping[str, LinkDevice],
    ) -> None:
        self._site, self._buses, self._links = site, buses, links
        self._coupled = [device for device in devices.values() if device.declared.role == "coupled"]
        self._units = [unit for unit in self._coupled if unit.declared.backup]
        feeds: dict[Tree, list[Feed]] = defaultdict(list)
        for unit in self._units:
            for bus in unit.declared.outputs:
                feeds[site.tree_of(bus)].append(Feed(unit, bus))
        self._feeds = {tree: feeds[tree] for tree in sorted(feeds, key=self._precedence)}

    def _precedence(self, tree: Tree) -> tuple[int, float, str]:
        """A unit that gets its input back gives more, so the trees that others draw on come first.

        Of the others, those whose load is worth more get a scarce input first.
        """
        buses = [self._site.bus[name] for name in tree.buses]
        return len(self._upstream(tree)), -max(bus.lost_load_price for bus in buses), buses[0].carrier

    def _upstream(self, tree: Tree) -> set[Tree]:
        """A tree, and all from which energy can reach it."""
        found, tree_of = {tree}, self._site.tree_of
        for _ in self._coupled:
            for unit in self._coupled:
                if unit.declared.input and not found.isdisjoint(map(tree_of, unit.declared.outputs)):
                    found.add(tree_of(unit.declared.input))
        return found

    def balance(self, step: Step, balance_buses: Callable[[], None]) -> None:
        """Call it once the devices and the links have accepted their set-points."""
        self._values, self._balance = step.values, balance_buses
        self._asked = {unit: unit.flows for unit in self._coupled}
        self._sent = {link: link.flow for link in self._links.values()}
        self._limits = {unit: unit.limits(step) for unit in self._units}
        self._levels = {
            unit: unit.zeros + limits.clip(step.setpoints[unit.name]) for unit, limits in self._limits.items()
        }
        self._asked |= {unit: unit.declared.flows(level, step.values) for unit, level in self._levels.items()}
        self._settle()
        for _ in range(ROUNDS):
            before = self._levels
            for tree in self._feeds:
                self._supply(tree, True, ())
            for tree in reversed(self._feeds):
                for feed, turn in self._in_turn(tree, dearest_first=True):
                    self._lower(feed, turn)
            if all(np.array_equal(before[unit], level) for unit, level in self._levels.items()):
                break
        for unit, level in self._levels.items():
            unit.accepted = level

    def _settle(self) -> None:
        for unit, flows in self._asked.items():
            unit.flows = dict(flows)
        for link, flow in self._sent.items():
            link.flow = flow
        wanted = {name: bus.drawn() for name, bus in self._buses.items()}
        self._balance()
        self._gaps = Shortfalls(self._site, self._buses, self._links, wanted)

    def _set(self, levels: Mapping[DevicePlant[Any], Array], where: Array) -> None:
        """Give some units these levels in some runs."""
        if where.any():
            new = {unit: np.where(where, level, self._levels[unit]) for unit, level in levels.items()}
            self._levels = self._levels | new
            self._asked |= {unit: unit.declared.flows(level, self._values) for unit, level in new.items()}
            self._settle()

    def _level_for(self, unit: DevicePlant[Any], bus: str, more: Numbers) -> Array:
        """The level at which a bus gets so much more than at the present one."""
        return np.asarray(unit.declared.setpoint_for(bus, self._asked[unit][bus] + more, self._values))

    def _supply(self, tree: Tree, where: Numbers, busy: Sequence[DevicePlant[Any]]) -> None:
        """Raise a tree's backups, but for those that are `busy`, until its buses lack nothing."""
        for feed, turn in self._in_turn(tree, dearest_first=False):
            if feed.unit not in busy:
                self._raise(feed, turn & where, busy)

    def _raise(self, feed: Feed, where: Numbers, busy: Sequence[DevicePlant[Any]]) -> None:
        unit, before = feed.unit, self._levels
        lack, limits, old = self._gaps.excess(feed.bus, SHORTAGE), self._limits[unit], before[unit]
        # A solver's rounding must not start a unit.
        where = where & (lack > np.where(old > 0, ROUNDING, SMALLEST_EVENT * np.maximum(limits.low, 1)))
        if not where.any():
            return
        level = clip(self._level_for(unit, feed.bus, lack), limits.low, limits.high)
        where = where & (level > old)
        self._set({unit: level}, where)
        if not (source := unit.declared.input) or not where.any():
            return
        # It keeps only the input that its bus can spare, if need be with the help of that bus's backups.
        self._supply(self._site.tree_of(source), where, (*busy, unit))
        lack = self._gaps.excess(source, SHORTAGE)
        if (starved := where & (lack > ROUNDING / 100)).any():
            level = self._level_for(unit, source, lack)
            helps = (level > old + ROUNDING) & (level >= limits.low - ROUNDING)
            self._set({unit: np.maximum(level, limits.low)}, starved & helps)
            self._set(before, starved & ~helps)

    def _lower(self, feed: Feed, where: Numbers) -> None:
        unit, before = feed.unit, self._levels
        surplus, limits, old = self._gaps.excess(feed.bus, SURPLUS), self._limits[unit], before[unit]
        if not (where := where & (surplus > ROUNDING) & (old > 0)).any():
            return
        # A starved unit gives less than its level asks for.
        wanted = unit.declared.setpoint_for(feed.bus, unit.flows[feed.bus] - surplus, self._values)
        # Below its minimum it stops, if none of its buses needs it.
        stops = where & limits.may_stop & (wanted < limits.low - SMALLEST_EVENT)
        for bus in unit.declared.outputs:
            stops = stops & (self._gaps.excess(bus, SHORTAGE) + unit.flows[bus] < ROUNDING / 100)
        level = np.where(stops, 0.0, np.maximum(wanted, limits.low))
        where = where & (level < old)
        self._set({unit: level}, where)
        # Its other outputs must not run short. Where spill has a price, plain backups may take them over.
        others = [bus for bus in unit.declared.outputs if bus != feed.bus] if where.any() else []
        shared = [each for each in self._units if len(each.declared.outputs) > 1]
        for bus in others:
            if self._site.bus[feed.bus].spill_price:
                self._supply(self._site.tree_of(bus), where, shared)
            lack = self._gaps.excess(bus, SHORTAGE)
            if (short := where & (lack > ROUNDING / 100)).any():
                level = np.maximum(self._level_for(unit, bus, lack), limits.low)
                helps = level < old - ROUNDING
                self._set({unit: level}, short & helps)
                self._set(before, short & ~helps)
                where = where & (helps | ~short)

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
