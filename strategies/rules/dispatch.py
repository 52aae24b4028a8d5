"""A step's set-points as the rule strategies work on them: clipped, with each bus's balance at hand."""

from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from simengine import Branch, Site, View, value_of
from simengine.devices import Declaration

Array = NDArray[Any]
# An imbalance below this is rounding.
NOISE = 1e-9


def having(site: Site, role: str) -> dict[str, Declaration]:
    """The devices with a role, by name."""
    return {name: declared for name, declared in site.declared.items() if declared.role == role}


def power_to_gas(site: Site) -> dict[str, tuple[str, str]]:
    """The converters that turn electricity into gas, each with its power bus and its gas bus."""
    return {
        name: (unit.input, bus)
        for name, unit in having(site, "coupled").items()
        if unit.input and site.bus[unit.input].carrier == "electricity"
        for bus in unit.outputs
        if site.bus[bus].carrier == "gas"
    }


def _planned(view: View, action: str) -> dict[str, Array]:
    """A set-point of the buses, for those on which some run uses it."""
    setpoints = view.setpoints
    asked = {bus: setpoints[key] for bus in view.scenario.bus if (key := f"{bus}.{action}") in setpoints}
    return {bus: np.maximum(values, 0) for bus, values in asked.items() if values.any()}


class Dispatch:
    """Arrays are (run,). A bus's `need` is what its market, or its link towards one, would have to bring.

    A market's bus is the `hub` of its whole tree. Any other bus is its own.
    """

    # Whether a bus without a market uses its stores before its converters, as well as after them.
    stores_first = False
    # Whether a unit that would cause spill at a price waits for all other units.
    avoids_spill = False

    def __init__(self, view: View, changed: Mapping[str, Array]) -> None:
        """It starts from the set-points so far, with the `changed` ones in their place."""
        self.view, self.site = view, view.scenario
        self.values, site = dict(view.estimate), view.scenario
        self._changed = changed
        self.zeros = np.zeros(len(view.run))
        self.changes: dict[str, Array] = {}
        self.units = having(site, "coupled")
        self._stores, self._renewables = having(site, "buffer"), having(site, "curtailable")
        # What each bus gets for a further unit of each device's set-point.
        movable = self.units | self._stores | self._renewables
        self.effects = {name: declared.ratios(self.values) for name, declared in movable.items()}
        self.limits = {name: view.limits(name) for name in self.effects}
        self.flow = {name: limits.clip(self._asked(name)) for name, limits in self.limits.items()}
        self.need = dict.fromkeys(site.bus, self.zeros)
        fixed = [view.flows(name, changed) for name in having(site, "fixed")]
        for flows in (*fixed, *(view.flows(name, changed) for name in having(site, "flexible"))):
            for bus, flow in flows.items():
                self.need[bus] = self.need[bus] - flow
        # What the plan gives up on purpose, on the buses where it does. It counts in their need.
        self.shed, self.spilled, self.curtailed = (
            _planned(view, key) for key in ("shed", "spill", "curtail")
        )
        for bus, shed in self.shed.items():
            self.shed[bus] = np.minimum(shed, sum(np.maximum(-flows.get(bus, 0.0), 0) for flows in fixed))
            self.need[bus] = self.need[bus] - self.shed[bus]
        for bus, wasted in (*self.spilled.items(), *self.curtailed.items()):
            self.need[bus] = self.need[bus] + wasted
        self.hub = {bus: bus for bus in site.bus}
        # On the trees with a market: the branch that leads to each bus.
        self._feeding: dict[str, Branch] = {}
        for name, flow in self.flow.items():
            self._book(name, 0.0, flow)
        if site.link:
            self._join()

    @cached_property
    def nominated(self) -> dict[str, Array]:
        """This step's nomination on each bus with a market."""
        markets = self.site.market.items()
        return {market.bus: self.view.nominated[name][:, 0].copy() for name, market in markets}

    def _asked(self, name: str) -> Array:
        return np.asarray(self._changed[name] if name in self._changed else self.view.setpoints[name])

    def _join(self) -> None:
        for name in self.site.link:
            self.limits[name] = self.view.limits(name)
            if name in self.site.setpoints:
                self.flow[name] = self.limits[name].clip(self._asked(name))
                self._book_link(name, self.zeros, self.flow[name])
        for market in self.site.market.values():
            for branch in reversed(self.site.tree_of(market.bus).branches):
                self.need[branch.near] = self.need[branch.near] + self._drawn(branch)
                self.hub[branch.far], self._feeding[branch.far] = market.bus, branch

    def _drawn(self, branch: Branch) -> Array:
        """What a link takes from its near bus, for the need of its far one."""
        sent = self.limits[branch.link].clip(self.sending(branch.link, self.need[branch.far]))
        return -self.gained(branch.link, -sent)

    def gained(self, link: str, towards: Any) -> Array:
        """What a bus gets from a link's flow towards it; negative if the bus sends."""
        return np.asarray(np.minimum(towards, self.site.arriving(link, np.maximum(towards, 0))))

    def sending(self, link: str, gain: Any) -> Array:
        """The flow towards a bus that gives it this gain."""
        return np.asarray(np.where(gain > 0, self.site.to_send(link, np.maximum(gain, 0)), gain))

    def at(self, bus: str, amount: Array) -> Array:
        """How much more a bus must give for its hub to need `amount` less, as far as the links allow."""
        for branch in self.site.tree_of(bus).way_to(bus) if bus in self._feeding else ():
            sent = self.limits[branch.link].clip(-self.sending(branch.link, amount - self._drawn(branch)))
            amount = self.need[branch.far] - self.gained(branch.link, sent)
        return amount

    def send(self, link: str, flow: Array) -> None:
        """Give a link another set-point."""
        self._book_link(link, self.flow[link], flow)
        self.changes[link] = self.flow[link] = flow

    def _book_link(self, name: str, old: Array, new: Array) -> None:
        link = self.site.link[name]
        for bus, sign in ((link.from_, -1), (link.to, +1)):
            before, after = (self.gained(name, sign * flow) for flow in (old, new))
            self.need[bus] = self.need[bus] - (after - before)

    def move(self, name: str, change: Array) -> None:
        self._book(name, self.flow[name], change)
        self.changes[name] = self.flow[name] = self.flow[name] + change

    def given(self, name: str, flow: Any, change: Array) -> dict[str, Array]:
        """How much more each bus gets if a device's set-point changes from this `flow`."""
        declared = self.site.declared[name]
        if not declared.has_offsets:
            return {bus: effect * change for bus, effect in self.effects[name].items()}
        before, after = (declared.flows(level, self.values) for level in (flow, flow + change))
        return {bus: after[bus] - before[bus] for bus in after}

    def change_for(self, name: str, bus: str, more: Array) -> Array:
        """The change of a unit's set-point by which a bus gets `more`, which is negative on its input."""
        unit, flow = self.units[name], self.flow[name]
        if not unit.has_offsets:
            return np.asarray(more / self.effects[name][bus])
        return np.asarray(
            unit.setpoint_for(bus, unit.flows(flow, self.values)[bus] + more, self.values) - flow
        )

    def _book(self, name: str, flow: Any, change: Array) -> None:
        for bus, given in self.given(name, flow, change).items():
            while (branch := self._feeding.get(bus)) and np.any(given):
                drawn = self._drawn(branch)
                self.need[bus] = self.need[bus] - given
                bus, given = branch.near, drawn - self._drawn(branch)
            self.need[bus] = self.need[bus] - given

    def take_back(self, bus: str) -> None:
        """Without a market: a shortage uses what was to be wasted, and a surplus serves what was shed."""
        for planned, sign in ((self.spilled, +1), (self.curtailed, +1), (self.shed, -1)):
            if bus in planned:
                taken = np.clip(sign * self.need[bus], 0, planned[bus])
                planned[bus], self.need[bus] = planned[bus] - taken, self.need[bus] - sign * taken

    def wastes(self, bus: str) -> Array:
        """Whether a bus still spills or curtails on purpose."""
        return np.asarray(self.zeros + self.spilled.get(bus, 0.0) + self.curtailed.get(bus, 0.0) > NOISE)

    def stores(self, bus: str) -> list[str]:
        return [name for name, store in self._stores.items() if self.hub[store.ports[0].bus] == bus]

    def renewables(self, bus: str) -> list[str]:
        """The cheapest to curtail first."""
        units = self._renewables.items()
        prices = {name: -unit.variable_cost for name, unit in units if self.hub[unit.ports[0].bus] == bus}
        return sorted(prices, key=prices.__getitem__)

    def spread(self, names: Iterable[str], amount: Array, may_lower: Array | bool = True) -> Array:
        """Have stores or renewables give their hub `amount` more, each in turn. Returns what is left."""
        for name in names:
            (bus,) = self.effects[name]
            hub, need = self.hub[bus], self.need[self.hub[bus]]
            change = self.limits[name].clip(self.flow[name] + self.at(bus, amount)) - self.flow[name]
            if may_lower is not True:
                change = np.where(may_lower, change, np.maximum(change, 0))
            self.move(name, change)
            amount = amount - (change if bus == hub else need - self.need[hub])
        return amount

    def import_max(self, market: str) -> Any:
        return value_of(self.site.market[market].import_max, self.values)

    def export_max(self, market: str) -> Any:
        return value_of(self.site.market[market].export_max, self.values)

    def lack(self, bus: str) -> Array:
        """What a bus needs beyond all that a market can bring to it."""
        if not (market := self.site.tree_of(bus).market):
            return self.need[bus]
        return self.at(bus, self.need[self.hub[bus]] - self.import_max(market))

    def import_room(self, bus: str) -> Array:
        """How much more the market of its tree could bring to a bus."""
        return np.maximum(-self.lack(bus), 0) if self.site.tree_of(bus).market else self.zeros

    def outlet(self, bus: str) -> Array:
        """How much more a bus can use, store or sell."""

        def charging(at: str) -> Array:
            stores = (name for name in self._stores if at in self.effects[name])
            return sum((self.flow[name] - self.limits[name].low for name in stores), self.zeros)

        hub, market = self.hub[bus], self.site.tree_of(bus).market
        sold = self.export_max(market) if market else 0.0
        room = self.at(bus, self.need[hub] + sold + charging(hub))
        return room if bus == hub else room + charging(bus)

    def priced_outputs(self, name: str) -> list[str]:
        """The buses that a unit feeds, and on which spill has a price."""
        return [bus for bus in self.units[name].outputs if self.site.bus[bus].spill_price]

    def without_spill(self, name: str, more: Array) -> Array:
        """As much of a unit's rise as all of these can take. It is 0 if they cannot take its minimum."""
        for bus in self.priced_outputs(name):
            room = self.change_for(name, bus, self.outlet(bus))
            fits = self.flow[name] + room >= self.limits[name].low - NOISE
            more = np.where(fits, np.minimum(more, room), 0.0)
        return more

    def setpoints(self) -> dict[str, Array]:
        """Only what has changed, so that the log still shows where the plant clips the plan."""
        asked, changed = self.view.setpoints, {}
        for name, flow in self.changes.items():
            is_kept = abs(flow - self.limits[name].clip(asked[name])) <= NOISE
            changed[name] = np.where(is_kept, asked[name], flow * (abs(flow) > NOISE))
        return changed
