"""What the plant asks of every kind of device, and what it gives in return."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Generic, TypeVar

import numpy as np

from simengine.common.arrays import Array, Numbers, clip
from simengine.devices.declaration import COUNTED, Declaration
from simengine.devices.keys import Values, value_of
from simengine.errors import unknown
from simengine.plant.ledger import StepLog
from simengine.scenario.prices import SupplyPrices
from simengine.scenario.site import Site, topology_of

Spec = TypeVar("Spec")
Setpoints = Mapping[str, Array]


@dataclass(frozen=True)
class Limits:
    """The set-points that a device can follow in this step, in the set-point's unit.

    Attributes:
        low: The lowest set-point while the device runs.
        high: The highest set-point.
        may_stop: Whether 0 is possible too.
    """

    low: Numbers
    high: Numbers
    may_stop: Numbers = False

    def clip(self, setpoint: Numbers) -> Numbers:
        """The value to which the plant clips a `setpoint`."""
        running = clip(setpoint, self.low, self.high)
        return running if self.may_stop is False else running * ~(self.may_stop & np.less_equal(setpoint, 0))


class Step:
    """The inputs of one step in the plant. Each array has one number for each run.

    Attributes:
        index: Its number, counted from the start of the episode.
        values: The value of each series.
        setpoints: What is asked for, by the names of the set-points.
    """

    def __init__(self, site: Site, index: int, values: Values, setpoints: Setpoints) -> None:
        self._site = site
        self.index, self.values, self.setpoints = index, values, setpoints

    def value(self, key: Any) -> Numbers:
        """This step's value of a `key` that may vary, as in `step.value(self.spec.demand)`."""
        if isinstance(key, str) and key not in self.values:
            raise ValueError(f"{key!r} is not a series; pass what the key holds, like self.spec.{key}")
        return value_of(key, self.values)

    def supply_price(self, bus: str) -> Numbers:
        """The highest price at which a `bus` is served or sells in this step; `-inf` if it has none.

        It is in money per energy. The default `refill_price` of a store follows from it.
        """
        return self._supply_prices.at(bus)

    @cached_property
    def _supply_prices(self) -> SupplyPrices:
        return SupplyPrices(self._site, self.values)


def supply_prices(step: Step) -> SupplyPrices:
    """One for all devices, as it prices whole trees."""
    return step._supply_prices


class Entry:
    """The log and the bill of one device in one step. Each value is a number, or an array (run,).

    A column called "clipped" or "trip" also shows on the run's timeline.
    """

    def __init__(self, device: "DevicePlant[Any]", log: StepLog) -> None:
        self._device, self._declared, self._log = device, device.declared, log

    def log(self, **columns: Numbers) -> None:
        """Give some of the declared `columns` their values. The others are 0."""
        if not columns.keys() <= self._declared.columns.keys():
            raise ValueError(
                unknown("column", min(columns.keys() - self._declared.columns), self._declared.columns)
            )
        self._log.log(self._device.name, **columns)

    def pay(self, line: str, price: Numbers, quantity: Numbers) -> None:
        """Book `price` × `quantity`, which is money, on a declared `line` of the ledger."""
        if line not in self._declared.cost_lines and (not isinstance(price, int | float) or price):
            raise ValueError(f"it pays on the line {line!r}; add that to its `cost_lines`")
        self._log.pay(line, price, quantity)

    def count(self, total: str, energy: Numbers) -> None:
        """Add `energy` to the run's `total` of "unserved" or "curtailed" energy.

        A `SessionDevice` also adds the unserved energy of a session to "shortfall". The total "discomfort"
        takes kelvin-hours instead.
        """
        if total not in COUNTED:
            raise ValueError(unknown("total", total, COUNTED))
        if COUNTED[total] not in self._declared.cost_lines:
            raise ValueError(f"it adds to the total {total!r}; add {COUNTED[total]!r} to its `cost_lines`")
        self._log.count(total, energy)

    def emit(self, pollutant: str, mass: Numbers) -> None:
        """Count a `mass` of a declared `pollutant`, and pay its price."""
        if pollutant not in self._declared.pollutants:
            raise ValueError(f"it emits {pollutant!r}; add that to its `pollutants`")
        self._log.emit(pollutant, mass, self._device.site.emission_price)


class DevicePlant(Generic[Spec]):
    """The simulation of one device, for a batch of runs. Each array has one number for each run.

    Override `settle`. Also override `limits` if the flows are in proportion to the set-point, or else
    `accept`.

    Each declared state is an attribute. Only `settle` may change a state. It must assign a new array, because
    the log and the view may still hold the old one.

    Attributes:
        name: The device's name.
        spec: Its keys.
        site: Its site.
        declared: What it has declared.
        hours: The length of a step, in hours.
        episodes: Each run's episode.
        zeros: A 0 for each run.
        flows: In `settle`: the power that it gave to each bus, negative where it took.
        allowed: In `settle`, unless it has an `accept` of its own: this step's limits.
        accepted: In `settle`, in the same case: its set-point, clipped to those limits. For a backup
            unit, it is the set-point to which the plant has moved it.
    """

    allowed: Limits
    accepted: Array

    def __init__(self, name: str, site: Site, episodes: Array) -> None:
        """The engine makes one for the device called `name` on a `site`, for runs in these `episodes`."""
        self.name, self.site, self.episodes = name, site, episodes
        self.spec: Spec = topology_of(site).devices[name]  # type: ignore[assignment]
        self.declared: Declaration = site.declared[name]
        self.hours = site.time.step_hours
        self.zeros = np.zeros(len(episodes))
        self.flows: dict[str, Numbers] = {}
        for state in self.declared.states:
            setattr(self, state.name, self.zeros + state.initial)

    def limits(self, step: Step) -> Limits:
        """The `Limits` of its set-point in this `step`. By default, the range that its control declares."""
        control = self.declared.controls[0]
        return Limits(self.zeros + step.value(control.low), self.zeros + step.value(control.high))

    def accept(self, step: Step) -> Mapping[str, Numbers]:
        """The power that the device would give to each bus in this `step`, negative where it takes.

        A strategy may ask for any number, so clip the set-point. This method may be called more than once in
        a step, and must change no state. By default it returns the set-point, clipped to `limits`, times the
        `ratio` of each port, and with its `offset`.
        """
        if self.name not in step.setpoints:
            raise NotImplementedError("a device with no control of its own name needs a method `accept`")
        self.allowed = self.limits(step)
        self.accepted = self.allowed.clip(step.setpoints[self.name])
        return self.declared.flows(self.accepted, step.values)

    def settle(self, step: Step, entry: Entry) -> None:
        """Log and pay in the `entry`, and update the states. Called once the buses balance in this `step`."""
        raise NotImplementedError("a DevicePlant needs a method `settle`, which logs its columns")

    def terminal_cost(self) -> Numbers:
        """What the present state costs if the episode ends here, in money.

        It is booked on the cost line "terminal", which the device must declare. The model must pay the same
        in `block.steps[-1]`, unless `block.rolling` is true. The audit must book it in the last step.
        """
        return 0.0
