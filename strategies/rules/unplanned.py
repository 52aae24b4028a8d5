"""One step of a site that has no plan: converters follow the loads, and batteries the surplus or deficit."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from simengine import Limits, View

from .dispatch import NOISE, Array, Dispatch
from .follow import follow, supply


class Unplanned(Dispatch):
    """It starts from rest, so that the forecast has no say in it. Of the stores, only `batteries` move."""

    stores_first = avoids_spill = True

    def __init__(self, view: View, resting: dict[str, Array], batteries: list[str]) -> None:
        super().__init__(view, resting)
        self._stores = {name: self._stores[name] for name in batteries}
        # The converters that feed each bus which a market serves.
        self._generators: dict[str, list[str]] = {}
        for name, unit in self.units.items():
            for bus in filter(self._is_served, unit.outputs):
                self._generators.setdefault(bus, []).append(name)
        self._counts_on_standby = True

    def operate(self) -> None:
        follow(self)
        self._counts_on_standby = False
        self._use_batteries()
        if self._generators:
            self._pass_on()
            self._back_up()
            self._follow()
        if self.units:
            self._make_good()

    def import_room(self, bus: str) -> Array:
        """At first, converters may also draw what batteries and generators can add to the market's limit."""
        if not self._counts_on_standby:
            return super().import_room(bus)
        hub = self.hub[bus]
        market = str(self.site.market_on(hub))
        room = -self.at(bus, self.need[hub] - self.import_max(market) - self._standby(hub))
        return np.maximum(room if bus == hub else room + self._standby(bus), 0)

    def _standby(self, bus: str) -> Array:
        batteries = [name for name in self._stores if bus in self.effects[name]]
        sources = [*batteries, *self._generators.get(bus, ())]
        more = (self.given(name, self.flow[name], self._headroom(name))[bus] for name in sources)
        return sum(more, self.zeros)

    def _is_served(self, bus: str) -> bool:
        return self.site.tree_of(bus).market is not None

    def _headroom(self, name: str) -> Array:
        return np.asarray(self.limits[name].high - self.flow[name])

    def _use_batteries(self) -> None:
        for market in self.site.market.values():
            self.spread(self.stores(market.bus), self.need[market.bus])

    def _follow(self) -> None:
        follow(self)
        self._use_batteries()

    def _pass_on(self) -> None:
        """Converters such as inverters carry the surplus of a bus without a market to a market."""
        for bus, units in self._generators.items():
            hub = self.hub[bus]
            market = str(self.site.market_on(hub))
            for name in units:
                source, outputs = self.units[name].input, self.units[name].outputs
                if source and not self._is_served(source) and all(map(self._is_served, outputs)):
                    # Stored energy goes to the site's loads only, and what cannot be stored is sold.
                    stores = self.stores(source)
                    self._carry(name, bus, self.need[hub], sum(map(self._headroom, stores), self.zeros))
                    self.spread(stores, self.need[source])
                    self._carry(name, bus, self.need[hub] + self.export_max(market), self.zeros)

    def _carry(self, name: str, bus: str, wanted: Array, stored: Array) -> None:
        source, flow = str(self.units[name].input), self.flow[name]
        more = np.minimum(
            self.change_for(name, bus, self.at(bus, wanted)),
            self.change_for(name, source, self.need[source] - stored),
        )
        more = self.without_spill(name, more)
        moves = (more > NOISE) & (flow + more >= self.limits[name].low)
        self.move(name, np.where(moves, self.limits[name].clip(flow + more) - flow, 0.0))

    def _back_up(self) -> None:
        """Generators give what a market or a link cannot bring."""
        for bus, units in self._generators.items():
            before = dict(self.flow)
            supply(self, bus, units)
            for name in units:
                self._keep_up(name, self.flow[name] > before[name])

    def _keep_up(self, name: str, where: Array) -> None:
        """Following may no longer turn this unit down."""
        limits = self.limits[name]
        may_stop = limits.may_stop is not False and limits.may_stop & ~where
        self.limits[name] = Limits(np.where(where, self.flow[name], limits.low), limits.high, may_stop)

    def _make_good(self) -> None:
        """Following expects a unit's input to be there, and a shared unit to stay as it was set."""
        if (short := np.any([self.lack(bus) > NOISE for bus in self.site.bus], axis=0)).any():
            with self._only(short):
                self._follow()
        for name, unit in self.units.items():
            if unit.input and (starved := (self.lack(unit.input) > NOISE) & (self.flow[name] > 0)).any():
                with self._only(starved):
                    self._relieve(name, unit.input)

    def _relieve(self, name: str, source: str) -> None:
        """Have other units do what this one lacks the input for, as far as they can."""
        limits, flow = self.limits[name], self.flow[name]
        most = flow + self.change_for(name, source, np.maximum(self.lack(source), 0))
        most = limits.clip(np.where(most >= limits.low, most, 0.0))
        self.move(name, most - flow)
        self.limits[name] = Limits(np.minimum(limits.low, most), most, limits.may_stop)
        self._follow()
        self.limits[name] = limits
        self._follow()

    @contextmanager
    def _only(self, runs: Array) -> Iterator[None]:
        """Meanwhile, units with several outputs can only rise. Other runs stay exactly as they were."""
        limits, tables = dict(self.limits), (self.flow, self.need, self.shed, self.spilled, self.curtailed)
        saved = [dict(table) for table in tables]
        for name, unit in self.units.items():
            if len(unit.outputs) > 1:
                self._keep_up(name, self.flow[name] > 0)
        yield
        self.limits = limits
        for table, before in zip(tables, saved, strict=True):
            table |= {key: np.where(runs, table[key], value) for key, value in before.items()}
