"""Balancing one bus: the market first, then the remedies for a surplus or a shortage in their order."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from simengine.common.arrays import Array, Numbers, clip, without_noise
from simengine.devices.declaration import Port
from simengine.plant.commitments import Commitments
from simengine.plant.device import DevicePlant, Step
from simengine.plant.frame import FramePart
from simengine.plant.ledger import StepLog
from simengine.plant.link import LinkDevice
from simengine.plant.market import MarketDevice
from simengine.plant.remedies import AFTER_BACKUPS, SHORTAGE, Rank, Remedy
from simengine.scenario.bus import Bus

Devices = list[DevicePlant[Any]]


class BusDevice(FramePart[Bus]):
    def begin(self) -> None:
        # Of the fixed devices, those that only take, and the others.
        self._loads: Devices = []
        self._other_fixed: Devices = []
        self._curtailable: Devices = []
        self._buffers: Devices = []
        self._flexible: Devices = []
        # Of the coupled devices, those that feed this bus, and those that draw on it.
        self._feeders: Devices = []
        self._consumers: Devices = []
        # Those that follow a set-point.
        self.links: list[LinkDevice] = []
        self.market: MarketDevice | None = None

    def attach(self, device: DevicePlant[Any], port: Port) -> None:
        {
            "fixed": self._other_fixed if port.gives else self._loads,
            "curtailable": self._curtailable,
            "buffer": self._buffers,
            "flexible": self._flexible,
            "coupled": self._feeders if port.gives else self._consumers,
        }[device.declared.role].append(device)

    def accept(self, step: Step) -> None:
        self.demand, self._fed = self.zeros, []
        for load in self._loads:
            self.demand = self.demand - load.flows[self.name]
        for device in self._other_fixed:
            self.demand = self.demand + np.maximum(-device.flows[self.name], 0)
            self._fed.append(np.maximum(device.flows[self.name], 0))
        self._step = step
        self._accepted = [
            (device, device.flows[self.name])
            for device in (*self._curtailable, *self._buffers, *self._flexible)
        ]
        self.shed = clip(step.setpoints[f"{self.name}.shed"], 0, self.demand)
        self.dumped = np.maximum(step.setpoints[f"{self.name}.spill"], 0)

    def balance(self) -> Array:
        """Balance against the present flows. Returns what its converters and links draw too much."""
        need = self.trade(self.need())
        if (need < 0).any():
            _remedy(np.maximum(-need, 0), self.for_surplus)
        return _remedy(np.maximum(need, 0), self.for_shortage) if (need > 0).any() else self.zeros

    def need(self) -> Array:
        """Undo all remedies, and return what the bus then lacks."""
        self.unserved, self.spilled = self.shed, self.dumped
        need: Array = self.demand - self.shed + self.dumped
        for device, flow in self._accepted:
            device.flows[self.name] = flow
            need = need - flow
        for flow in (*self._fed, *(unit.flows[self.name] for unit in (*self._feeders, *self._consumers))):
            need = need - flow
        for link in self.links:
            need = need - link.given_to(self.name)
        return need

    def before_backups(self, way: int) -> tuple[Array, Numbers]:
        """Its need, and how much of a shortage or a surplus the remedies before the backups could take."""
        balanced = self.unserved, self.spilled, [device.flows[self.name] for device, _ in self._accepted]
        need, room = self.need(), self.zeros
        for rank, remedy in (self.for_shortage if way == SHORTAGE else self.for_surplus).items():
            if rank < AFTER_BACKUPS[way]:
                # Each does all that it can, as two remedies may move the same device.
                rooms = [self.zeros + each for each in remedy.rooms()]
                remedy.apply(rooms)
                room = sum(rooms, room)
        self.unserved, self.spilled, flows = balanced
        for (device, _), flow in zip(self._accepted, flows, strict=True):
            device.flows[self.name] = flow
        return need, room

    def trade(self, need: Array) -> Array:
        """Have the market meet a need. Returns what is left."""
        if self.market:
            self.market.flow = clip(need, self.market.lowest, self.market.highest)
            need = need - self.market.flow
        return need

    @cached_property
    def for_surplus(self) -> dict[Rank, Remedy]:
        """In turn: serve what was shed, curtail, stop discharging, stop feeding back, spill."""
        remedies: dict[Rank, Remedy] = {(0,): self._moving("unserved", -1, lambda: self.unserved)}
        # What curtailing costs is the running cost that it saves, turned round.
        prices = {unit: -unit.declared.variable_cost for unit in self._curtailable}
        for price in sorted(set(prices.values())):
            if price <= self.spec.spill_price:
                remedies[1, price] = self._easing([unit for unit in prices if prices[unit] == price], -1)
        if self.spec.spill_price and self._buffers:
            remedies[2,] = self._easing(self._buffers, -1)
        if self.spec.spill_price and self._flexible:
            remedies[3,] = self._easing(self._flexible, -1)
        remedies[4,] = self._moving("spilled", +1, lambda: math.inf)
        return remedies

    @cached_property
    def for_shortage(self) -> dict[Rank, Remedy]:
        """In turn: stop spilling, charge less, give flexible devices less, leave load unserved."""
        remedies: dict[Rank, Remedy] = {(0,): self._moving("spilled", -1, lambda: self.spilled)}
        if self._buffers:
            remedies[1,] = self._easing(self._buffers, +1, self._least_taken)
            remedies[2,] = self._easing(self._buffers, +1)
        priorities = {device: device.declared.priority for device in self._flexible}
        for turn in sorted(set(priorities.values())):
            remedies[4, turn] = self._easing([each for each in priorities if priorities[each] == turn], +1)
        remedies[5,] = self._moving("unserved", +1, lambda: self.demand - self.unserved)
        return remedies

    def _least_taken(self, buffer: DevicePlant[Any]) -> Numbers:
        """Such as the charge that a leaking store needs to hold its minimum level."""
        allowed = buffer.allowed if hasattr(buffer, "allowed") else buffer.limits(self._step)
        return np.maximum(-allowed.high, 0)

    def _moving(self, quantity: str, sign: int, room: Callable[[], Numbers]) -> Remedy:
        def apply(parts: Sequence[Array]) -> None:
            now = getattr(self, quantity)
            setattr(self, quantity, now + parts[0] if sign > 0 else now - parts[0])

        return Remedy(lambda: [room()], apply)

    def _easing(
        self, devices: Devices, sign: int, kept: Callable[[DevicePlant[Any]], Numbers] | None = None
    ) -> Remedy:
        """Bring flows up (+1) or down (-1) towards 0, but for a part that each has `kept`."""
        bus = self.name

        def room(device: DevicePlant[Any]) -> Numbers:
            beyond = -device.flows[bus] if sign > 0 else device.flows[bus]
            return np.maximum(beyond - kept(device) if kept else beyond, 0)

        def apply(parts: Sequence[Array]) -> None:
            for device, part in zip(devices, parts, strict=True):
                device.flows[bus] = device.flows[bus] + part if sign > 0 else device.flows[bus] - part

        return Remedy(lambda: [room(device) for device in devices], apply)

    def drawn(self) -> Array:
        """What this bus gives to converters, and to links that have a set-point."""
        inputs = sum((-unit.flows[self.name] for unit in self._consumers), self.zeros)
        return sum((link.sent_from(self.name) for link in self.links), inputs)

    def turn_down(self, lack: Array, stop: bool) -> bool:
        """Have all that draws on this bus draw `lack` less, or stop. Returns whether any run had to."""
        drawn = self.drawn()
        short = (lack > 1e-10 + 1e-13 * drawn) & (drawn > 0)
        if not short.any():
            return False
        kept = np.where(short, 0.0 if stop else np.maximum(1 - lack / np.where(short, drawn, 1), 0), 1.0)
        for unit in self._consumers:
            flows = {bus: flow * kept for bus, flow in unit.flows.items()}
            if unit.declared.has_offsets:
                # Its outputs are what its curve makes of the input that is left.
                level = unit.declared.setpoint_for(self.name, flows[self.name], self._step.values)
                for bus, flow in unit.declared.flows(level, self._step.values).items():
                    flows[bus] = np.where(short, flow, flows[bus])
            unit.flows = flows
        for link in self.links:
            link.flow = np.where(link.sent_from(self.name) > 0, link.flow * kept, link.flow)
        return True

    def settle(self, step: Step, log: StepLog, commitments: Commitments) -> None:
        self.unserved, self.spilled = without_noise(self.unserved), without_noise(self.spilled)
        log.log(self.name, unserved=self.unserved, spilled=self.spilled)
        log.count("unserved", self.unserved * self.hours)
        log.count("spilled", self.spilled * self.hours)
        log.pay("unserved", self.spec.lost_load_price * self.hours, self.unserved)
        log.pay("spill", self.spec.spill_price * self.hours, self.spilled)


def _remedy(amount: Array, remedies: Mapping[Rank, Remedy]) -> Array:
    for remedy in remedies.values():
        amount = remedy.take(amount)
    return amount
