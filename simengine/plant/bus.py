"""Balancing one bus: the market first, then the remedies for a surplus or a shortage in their order."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property

import numpy as np

from simengine.common.arrays import Array, Numbers, clip, without_noise
from simengine.devices.converter.plant import ConverterDevice
from simengine.devices.load.plant import LoadDevice
from simengine.devices.renewable.plant import RenewableDevice
from simengine.devices.storage.plant import StorageDevice
from simengine.plant.commitments import Commitments
from simengine.plant.device import Device, Setpoints
from simengine.plant.ledger import Entry
from simengine.plant.link import LinkDevice
from simengine.plant.market import MarketDevice
from simengine.plant.remedies import Rank, Remedy
from simengine.scenario.components import Bus, Values


class BusDevice(Device[Bus]):
    def begin(self) -> None:
        self.loads: list[LoadDevice] = []
        self.renewables: list[RenewableDevice] = []
        self.stores: list[StorageDevice] = []
        self.feeders: list[ConverterDevice] = []
        self.consumers: list[ConverterDevice] = []
        # Those that follow a set-point.
        self.links: list[LinkDevice] = []
        self.market: MarketDevice | None = None

    def accept(self, setpoints: Setpoints, values: Values) -> None:
        self.demand = sum((load.demand for load in self.loads), self.zeros)
        self.shed = clip(setpoints[f"{self.name}.shed"], 0, self.demand)
        self.dumped = np.maximum(setpoints[f"{self.name}.spill"], 0)

    def balance(self) -> Array:
        """Balance against the present flows. Returns what its converters and links draw too much."""
        need = self.trade(self.need())
        if (need < 0).any():
            _remedy(np.maximum(-need, 0), self.for_surplus)
        return _remedy(np.maximum(need, 0), self.for_shortage) if (need > 0).any() else self.zeros

    def need(self) -> Array:
        """Undo all remedies, and return what the bus then lacks."""
        self.unserved, self.spilled = self.shed, self.dumped
        for unit in self.renewables:
            unit.output = unit.accepted
        for store in self.stores:
            store.flow = store.accepted
        need: Array = self.demand - self.shed + self.dumped
        for supply in (
            *(unit.output for unit in self.renewables),
            *(store.flow for store in self.stores),
            *(unit.flow * unit.ratios[self.name] for unit in (*self.feeders, *self.consumers)),
        ):
            need = need - supply
        for link in self.links:
            need = need - link.given_to(self.name)
        return need

    def trade(self, need: Array) -> Array:
        """Have the market meet a need. Returns what is left."""
        if self.market:
            self.market.flow = clip(need, -self.market.spec.export_max, self.market.spec.import_max)
            need = need - self.market.flow
        return need

    @cached_property
    def for_surplus(self) -> dict[Rank, Remedy]:
        """In turn: serve what was shed, curtail, stop discharging, spill."""
        remedies: dict[Rank, Remedy] = {(0,): self._moving("unserved", -1, lambda: self.unserved)}
        for price in sorted({unit.curtail_price for unit in self.renewables}):
            if price <= self.spec.spill_price:
                remedies[1, price] = _curtailing([u for u in self.renewables if u.curtail_price == price])
        if self.spec.spill_price and self.stores:
            remedies[2,] = self._shifting(-1, lambda store: store.flow)
        remedies[3,] = self._moving("spilled", +1, lambda: math.inf)
        return remedies

    @cached_property
    def for_shortage(self) -> dict[Rank, Remedy]:
        """In turn: stop spilling, charge only what a leak needs, stop charging, leave load unserved."""
        remedies: dict[Rank, Remedy] = {(0,): self._moving("spilled", -1, lambda: self.spilled)}
        if self.stores:
            remedies[1,] = self._shifting(+1, lambda store: -store.flow - store.upkeep)
            remedies[2,] = self._shifting(+1, lambda store: -store.flow)
        remedies[3,] = self._moving("unserved", +1, lambda: self.demand - self.unserved)
        return remedies

    def _moving(self, quantity: str, sign: int, room: Callable[[], Numbers]) -> Remedy:
        def apply(parts: Sequence[Array]) -> None:
            now = getattr(self, quantity)
            setattr(self, quantity, now + parts[0] if sign > 0 else now - parts[0])

        return Remedy(lambda: [room()], apply)

    def _shifting(self, sign: int, room: Callable[[StorageDevice], Array]) -> Remedy:
        def apply(parts: Sequence[Array]) -> None:
            for store, part in zip(self.stores, parts, strict=True):
                store.flow = store.flow + part if sign > 0 else store.flow - part

        return Remedy(lambda: [np.maximum(room(store), 0) for store in self.stores], apply)

    def drawn(self) -> Array:
        """What this bus gives to converters, and to links that have a set-point."""
        inputs = sum((-unit.flow * unit.ratios[self.name] for unit in self.consumers), self.zeros)
        return sum((link.sent_from(self.name) for link in self.links), inputs)

    def turn_down(self, lack: Array, stop: bool) -> bool:
        """Have all that draws on this bus draw `lack` less, or stop. Returns whether any run had to."""
        drawn = self.drawn()
        short = (lack > 1e-10 + 1e-13 * drawn) & (drawn > 0)
        kept = 0.0 if stop else np.maximum(1 - lack / np.where(short, drawn, 1), 0)
        for unit in self.consumers:
            unit.flow = np.where(short, unit.flow * kept, unit.flow)
        for link in self.links:
            link.flow = np.where(short & (link.sent_from(self.name) > 0), link.flow * kept, link.flow)
        return bool(short.any())

    def settle(self, entry: Entry, values: Values, commitments: Commitments, step: int) -> None:
        self.unserved, self.spilled = without_noise(self.unserved), without_noise(self.spilled)
        entry.log(self.name, unserved=self.unserved, spilled=self.spilled)
        entry.count("unserved", self.unserved * self.hours)
        entry.count("spilled", self.spilled * self.hours)
        entry.pay("unserved", self.spec.lost_load_price * self.hours, self.unserved)
        entry.pay("spill", self.spec.spill_price * self.hours, self.spilled)


def _remedy(amount: Array, remedies: Mapping[Rank, Remedy]) -> Array:
    for remedy in remedies.values():
        amount = remedy.take(amount)
    return amount


def _curtailing(units: Sequence[RenewableDevice]) -> Remedy:
    def apply(cuts: Sequence[Array]) -> None:
        for unit, cut in zip(units, cuts, strict=True):
            unit.output = unit.output - cut

    return Remedy(lambda: [unit.output for unit in units], apply)
