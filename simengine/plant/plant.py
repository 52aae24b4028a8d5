"""The plant: applies set-points, balances the buses and keeps the ledger."""

from itertools import count
from typing import Any

import numpy as np

from simengine.common.arrays import Array
from simengine.devices.converter.plant import ConverterDevice
from simengine.devices.load.plant import load_device
from simengine.devices.renewable.plant import RenewableDevice
from simengine.devices.storage.plant import StorageDevice
from simengine.plant.bus import BusDevice
from simengine.plant.commitments import Commitments
from simengine.plant.device import Device, Setpoints
from simengine.plant.gauges import read_gauges
from simengine.plant.ledger import LINES, Entry
from simengine.plant.link import LinkDevice
from simengine.plant.market import MarketDevice
from simengine.plant.trees import MarketTree, SteeredTree
from simengine.scenario.components import Values
from simengine.scenario.prices import DearestSupply
from simengine.scenario.site import Site, topology_of

# Converters in a loop can starve each other a little more in every round; after these, they stop.
ROUNDS = 500
# (run,), by quantity and then by device.
State = dict[str, dict[str, Array]]


class Plant:
    """It is handed one step's values at a time, so it holds nothing of the future."""

    def __init__(self, site: Site, episodes: Array, commitments: Commitments | None = None) -> None:
        self.commitments = commitments or Commitments(site, len(episodes))
        self.buses = buses = {name: BusDevice(name, spec, site, episodes) for name, spec in site.bus.items()}
        self.devices: dict[str, Device[Any]] = {}
        for name, load in site.load.items():
            self.devices[name] = consumer = load_device(name, load, site, episodes)
            buses[load.bus].loads.append(consumer)
        for name, renewable in site.renewable.items():
            self.devices[name] = source = RenewableDevice(name, renewable, site, episodes)
            buses[renewable.bus].renewables.append(source)
        for name, converter in site.converter.items():
            self.devices[name] = unit = ConverterDevice(name, converter, site, episodes)
            for bus in converter.outputs:
                buses[bus].feeders.append(unit)
            if converter.input:
                buses[converter.input].consumers.append(unit)
        for name, storage in site.storage.items():
            self.devices[name] = store = StorageDevice(name, storage, site, episodes)
            buses[storage.bus].stores.append(store)
        for name, market in site.market.items():
            self.devices[name] = buses[market.bus].market = MarketDevice(name, market, site, episodes)
        self.links = {name: LinkDevice(name, link, site, episodes) for name, link in site.link.items()}
        self.devices |= self.links
        self._site = site
        self.devices |= buses
        self._site = site
        self._stores = [store for bus in buses.values() for store in bus.stores]
        self._lone_buses = [bus for name, bus in buses.items() if not site.tree_of(name).branches]
        self._trees: list[MarketTree | SteeredTree] = [
            (MarketTree if tree.market else SteeredTree)(tree, buses, self.links)
            for tree in topology_of(site).trees
        ]
        self.state = self._state()

    def execute(self, step: int, setpoints: Setpoints, values: Values) -> Entry:
        for device in self.devices.values():
            device.accept(setpoints, values)
        self._balance()
        supply = DearestSupply(self._site, values)
        for store in self._stores:
            store.note_prices(supply)
        entry = Entry()
        for device in self.devices.values():
            device.settle(entry, values, self.commitments, step)
        if self.links:
            read_gauges(self._site, self.links, entry)
        self.state = self._state()
        return entry

    def restore(self, state: State) -> None:
        for quantity, devices in state.items():
            for name, value in devices.items():
                setattr(self.devices[name], quantity, value)
        self.state = state

    def _balance(self) -> None:
        """Turn down the converters that draw what their bus does not have, until all buses hold."""
        for round_ in count():
            stop = round_ >= ROUNDS
            lacking = [(bus, bus.balance()) for bus in self._lone_buses]
            starved = [bus.turn_down(lack, stop) for bus, lack in lacking if lack.any()]
            starved += [tree.balance(stop) for tree in self._trees]
            if not any(starved):
                return

    def _state(self) -> State:
        state: State = {}
        for name, device in self.devices.items():
            for quantity in device.carried:
                state.setdefault(quantity, {})[name] = getattr(device, quantity)
        return state


def engine_columns(site: Site) -> set[str]:
    """The names of the trajectory columns that every strategy gets."""
    setpoints = {name: np.zeros(1) for name in site.setpoints}
    entry = Plant(site, np.zeros(1, dtype=int)).execute(
        0, setpoints, {name: np.ones(1) for name in site.series}
    )
    series = (f"{name}.{quantity}" for name in site.series for quantity in ("forecast", "actual"))
    return {*entry.columns, *series, *(f"cost.{line}" for line in LINES)}
