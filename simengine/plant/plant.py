"""The plant: applies set-points, balances the buses and keeps the ledger."""

from collections.abc import Mapping
from itertools import count
from typing import Any

import numpy as np

from simengine.common.arrays import Array, Numbers, without_noise
from simengine.devices.declaration import engine_books_trips, weighted_sum
from simengine.devices.keys import Values
from simengine.errors import RunError, plug_in_fault
from simengine.plant.backups import Backups
from simengine.plant.bus import BusDevice
from simengine.plant.charges import Reached
from simengine.plant.commitments import Commitments
from simengine.plant.device import DevicePlant, Entry, Setpoints, Step
from simengine.plant.frame import FramePart
from simengine.plant.gauges import read_gauges
from simengine.plant.ledger import SMALLEST_EVENT, StepLog
from simengine.plant.link import LinkDevice
from simengine.plant.linked_balance import MarketTree, SteeredTree
from simengine.plant.market import MarketDevice
from simengine.scenario.columns import further_totals, ledger_lines, plant_columns
from simengine.scenario.site import Site, topology_of

# Converters in a loop can starve each other a little more in every round; after these, they stop.
ROUNDS = 500

# (run, …), by quantity and then by device or meter.
State = dict[str, dict[str, Array]]


class Plant:
    """It is handed one step's values at a time, so it holds nothing of the future."""

    def __init__(self, site: Site, episodes: Array, commitments: Commitments | None = None) -> None:
        self._site, self._topology = site, topology_of(site)
        self.commitments = commitments or Commitments(site, len(episodes))
        self.columns, self.lines, self.pollutants = plant_columns(site), ledger_lines(site), site.pollutants
        self.totals = further_totals(site)
        self.devices = {name: self._make(name, episodes) for name in site.declared}
        self.links = {name: LinkDevice(name, link, site, episodes) for name, link in site.link.items()}
        self._markets = {name: MarketDevice(name, spec, site, episodes) for name, spec in site.market.items()}
        buses = {name: BusDevice(name, spec, site, episodes) for name, spec in site.bus.items()}
        for device in self.devices.values():
            for port in device.declared.ports:
                buses[port.bus].attach(device, port)
        for market in self._markets.values():
            buses[market.spec.bus].market = market
        self._meters = {name: meter for own in self._markets.values() for name, meter in own.meters().items()}
        self._reached: tuple[State, int, dict[str, dict[str, Reached]]] | None = None
        self._frame: list[FramePart[Any]] = [*self._markets.values(), *self.links.values(), *buses.values()]
        self._lone_buses = [bus for name, bus in buses.items() if not site.tree_of(name).branches]
        self._trees: list[MarketTree | SteeredTree] = [
            (MarketTree if tree.market else SteeredTree)(tree, buses, self.links)
            for tree in self._topology.trees
        ]
        has_backups = any(declared.backup for declared in site.declared.values())
        self._backups = Backups(site, self.devices, buses, self.links) if has_backups else None
        self.state = self._state()

    def _make(self, name: str, episodes: Array) -> DevicePlant[Any]:
        try:
            return self._topology.devices[name].plant()(name, self._site, episodes)
        except Exception as error:
            cure = "its `plant` must return a class derived from DevicePlant"
            raise RunError(
                f"{self._topology.place(name)} cannot be set up: {plug_in_fault(error)}; {cure}"
            ) from error

    def execute(self, index: int, setpoints: Setpoints, values: Values) -> StepLog:
        step, log = Step(self._site, index, values, setpoints), StepLog(self.columns, self.lines)
        try:
            for device in self.devices.values():
                device.flows = self.accept(device, step)
        except Exception as error:
            raise self._blame(device, "accept", step, error) from error
        for part in self._frame:
            part.accept(step)
        if self._backups:
            self._backups.balance(step, self._balance)
        else:
            self._balance()
        try:
            for device in self.devices.values():
                self._settle(device, step, log)
        except Exception as error:
            raise self._blame(device, "settle", step, error) from error
        for part in self._frame:
            part.settle(step, log, self.commitments)
        if self.links:
            read_gauges(self._site, self.links, log)
        self.state = self._state()
        return log

    @staticmethod
    def accept(device: DevicePlant[Any], step: Step) -> dict[str, Numbers]:
        """The power that a device would give to each of its buses."""
        flows = device.accept(step)
        if not isinstance(flows, Mapping):
            raise TypeError(
                "it returned no mapping; return the power for each bus, like {self.spec.bus: -power}"
            )
        return {port.bus: flows[port.bus] for port in device.declared.ports}

    def _settle(self, device: DevicePlant[Any], step: Step, log: StepLog) -> None:
        entry = Entry(device, log)
        device.settle(step, entry)
        for control in device.declared.controls:
            if control.adjust_cost:
                setpoint = control.setpoint_of(device.name)
                outcome = weighted_sum(control.outcome, device.name, log.columns, step.values)
                distance = abs(without_noise(outcome - self.commitments.day_ahead[setpoint][:, step.index]))
                log.pay("adjustment", control.adjust_cost * device.hours, distance)
        if engine_books_trips(device.declared):
            (control,) = device.declared.controls
            outcome = weighted_sum(control.outcome, device.name, log.columns, step.values)
            short = (control.minimum - outcome) * np.greater(outcome, SMALLEST_EVENT)
            log.pay("violation", self._site.violation_price * device.hours, short * (short > SMALLEST_EVENT))
        if step.index == self._site.time.steps - 1:
            entry.pay("terminal", device.terminal_cost(), 1.0)

    def _blame(self, device: DevicePlant[Any], method: str, step: Step, error: Exception) -> RunError:
        place = self._topology.place(device.name)
        return RunError(
            f"{place} failed in step {step.index}, in its plant's `{method}`: {plug_in_fault(error)}"
        )

    def terminal_cost(self) -> Numbers:
        return sum(device.terminal_cost() for device in self.devices.values())

    def reached(self, step: int) -> dict[str, dict[str, Reached]]:
        """By market and demand charge, if the state is that at the start of this step."""
        # Each run of a batch may ask.
        if not self._reached or self._reached[0] is not self.state or self._reached[1] != step:
            found = {
                name: {charge: meter.reached(step) for charge, meter in market.demand.items()}
                for name, market in self._markets.items()
            }
            self._reached = self.state, step, found
        return self._reached[2]

    def restore(self, state: State) -> None:
        for quantity, holders in state.items():
            for name, value in holders.items():
                setattr(self.devices.get(name) or self._meters[name], quantity, value)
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
            for each in device.declared.states:
                value = getattr(device, each.name)
                # A kind may leave a plain number or a mask.
                if not (isinstance(value, np.ndarray) and value.dtype == float and value.ndim):
                    setattr(device, each.name, value := device.zeros + value)
                state.setdefault(each.name, {})[name] = value
        for name, meter in self._meters.items():
            for quantity in meter.STATES:
                state.setdefault(quantity, {})[name] = getattr(meter, quantity)
        return state
