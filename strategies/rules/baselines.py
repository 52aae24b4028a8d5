"""What a site does without a planner: nothing, or what the inverters of its batteries do by themselves."""

import numpy as np

from simengine import Limits, Site, Strategy, View, rehearse

from .dispatch import NOISE, Array, Dispatch, having
from .follow import follow, supply


class Idle(Strategy):
    """Does nothing: stores rest, converters follow the loads, and the forecast flow is nominated."""

    batched = True

    def plan(self, view: View) -> dict[str, Array]:
        site = view.scenario
        today = min(site.time.steps_per_day, view.horizon)
        flows = rehearse(view, view.plan, rule=self.act, steps=today)
        # The devices' flows are planned too, or their `adjust_cost` would be paid on all of them.
        return {name: flows[name] for name in (*_steered(site), *site.market)}

    def act(self, view: View) -> dict[str, Array]:
        site, zeros = view.scenario, np.zeros(len(view.run))
        resting, batteries = dict.fromkeys(_steered(site), zeros), self._batteries(site)
        if not batteries and resting.keys() == having(site, "buffer").keys():
            return resting
        dispatch = Unplanned(view, resting, batteries)
        dispatch.operate()
        moved = resting.keys() & dispatch.changes.keys()
        return resting | {name: (flow := dispatch.flow[name]) * (abs(flow) > NOISE) for name in moved}

    def _batteries(self, site: Site) -> list[str]:
        return []


class SelfConsumption(Idle):
    """idle, but batteries charge from the site's surplus and cover its deficit."""

    def _batteries(self, site: Site) -> list[str]:
        buses = {name: site.bus[store.ports[0].bus] for name, store in having(site, "buffer").items()}
        return [name for name, bus in buses.items() if bus.carrier == "electricity"]


def _steered(site: Site) -> list[str]:
    """The converters, the stores, and the links that have a set-point."""
    links = [name for name in site.link if name in site.setpoints]
    return [*having(site, "coupled"), *having(site, "buffer"), *links]


class Unplanned(Dispatch):
    """A step that starts from rest, so that the forecast has no say in it. Only `batteries` may move."""

    stores_first = True

    def __init__(self, view: View, resting: dict[str, Array], batteries: list[str]) -> None:
        super().__init__(view, resting)
        self._stores = {name: self._stores[name] for name in batteries}
        self._hubs = [market.bus for market in self.site.market.values()]
        # The converters that feed each bus which a market serves.
        self._backup: dict[str, list[str]] = {}
        for name, unit in self.units.items():
            for bus in filter(self._is_served, unit.outputs):
                self._backup.setdefault(bus, []).append(name)
        self._counts_on_standby = True

    def operate(self) -> None:
        follow(self)
        self._counts_on_standby = False
        self._use_batteries()
        if self._backup:
            self._pass_on()
            self._back_up()
            follow(self)
            self._use_batteries()

    def import_room(self, bus: str) -> Array:
        """At first, converters may also draw what batteries and generators can add to the market's limit."""
        if not self._counts_on_standby:
            return super().import_room(bus)
        hub = self.hub[bus]
        sources = [(name, self._stores[name].ports[0].bus) for name in self.stores(hub)]
        sources += [(name, fed) for fed, units in self._backup.items() for name in units]
        tree = self.site.tree_of(bus)
        room = -self.lack(bus)
        for name, fed in sources:
            # Across a link that is full, a source is of no help.
            if fed == bus:
                room = room + self._headroom(name) * self.effects[name][fed]
            elif fed == hub and tree.market:
                limit = (
                    self.site.market[tree.market].import_max + self._headroom(name) * self.effects[name][fed]
                )
                room = np.maximum(room, -self.at(bus, self.need[hub] - limit))
        return np.maximum(room, 0)

    def _is_served(self, bus: str) -> bool:
        return self.site.tree_of(bus).market is not None

    def _headroom(self, name: str) -> Array:
        return np.asarray(self.limits[name].high - self.flow[name])

    def _use_batteries(self) -> None:
        for hub in self._hubs:
            self.spread(self.stores(hub), self.need[hub])

    def _pass_on(self) -> None:
        """Converters such as inverters carry the surplus of a bus without a market to a market."""
        for bus, units in self._backup.items():
            hub, market = self.hub[bus], self.site.market[str(self.site.tree_of(bus).market)]
            for name in units:
                unit = self.units[name]
                if (
                    not unit.input
                    or self._is_served(unit.input)
                    or not all(map(self._is_served, unit.outputs))
                ):
                    continue
                # Stored energy goes to the site's loads only, and what cannot be stored is sold.
                stores = self.stores(unit.input)
                self._carry(name, bus, self.need[hub], sum(map(self._headroom, stores), self.zeros))
                self.spread(stores, self.need[unit.input])
                self._carry(name, bus, self.need[hub] + market.export_max, self.zeros)

    def _carry(self, name: str, bus: str, wanted: Array, stored: Array) -> None:
        source, flow, effects = str(self.units[name].input), self.flow[name], self.effects[name]
        more = np.minimum(self.at(bus, wanted) / effects[bus], (self.need[source] - stored) / effects[source])
        moves = (more > NOISE) & (flow + more >= self.limits[name].low)
        self.move(name, np.where(moves, self.limits[name].clip(flow + more) - flow, 0.0))

    def _back_up(self) -> None:
        """Generators give what a market or a link cannot bring, and following does not undo that."""
        for bus, units in self._backup.items():
            before = {name: self.flow[name] for name in units}
            supply(self, bus, units)
            for name in units:
                limits, is_needed = self.limits[name], self.flow[name] > before[name]
                may_stop = limits.may_stop is not False and limits.may_stop & ~is_needed
                self.limits[name] = Limits(
                    np.where(is_needed, self.flow[name], limits.low), limits.high, may_stop
                )
