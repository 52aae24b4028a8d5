"""Buses and the devices on them."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from datetime import timedelta
from numbers import Real
from typing import Annotated, Any, ClassVar, Literal

import numpy as np
from pydantic import BeforeValidator, PlainValidator

from simengine.common.arrays import Numbers, clip
from simengine.devices.storage.wear import Wear
from simengine.errors import InputError, unknown
from simengine.scenario.network.physical import BusPhysics
from simengine.series.sources import Fee, Varying, VaryingLimit
from simengine.tables.table import Named, Table, is_stated
from simengine.tables.values import (
    Duration,
    Fraction,
    Level,
    LevelLimit,
    Limit,
    NonNegative,
    Number,
    Positive,
    Share,
    limit,
    share,
)

# Each series' values, for one step or many.
Values = Mapping[str, Numbers]


def value_of(key: Any, values: Values) -> Numbers:
    """A key that is a number or the name of a series."""
    return values[key] if isinstance(key, str) else key


@dataclass(frozen=True)
class Role:
    """What the values of a key that may vary stand for."""

    noun: str
    least: float


POWER = Role("power", 0.0)
PRICE = Role("price", -math.inf)
FEE = Role("fee", 0.0)
EFFICIENCY = Role("efficiency", 1e-6)
INTENSITY = Role("emission factor", -math.inf)


class Component(Table):
    _roles: ClassVar[Mapping[str, Role]] = {}

    def _varying(self) -> Iterator[tuple[tuple[str, ...], Any, Role]]:
        """The place, value and role of each key that may vary with time."""
        for key, role in self._roles.items():
            value = getattr(self, key)
            if isinstance(value, Mapping):
                yield from (((key, name), entry, role) for name, entry in value.items())
            elif value is not None and not isinstance(value, Share):
                yield (key,), value, role

    def _buses(self) -> Iterator[tuple[str, str]]:
        """Each key that names a bus, with that name."""
        yield from ((key, value) for key, value in self if key == "bus")


class Bus(Component, BusPhysics):
    carrier: str
    # A scenario fills these two in, from its other prices.
    lost_load_price: NonNegative = 0.0
    spill_price: NonNegative = 0.0
    heating_value: Positive | None = None

    def _complete(self) -> None:
        self._fill(carrier=self.carrier.strip().lower())
        self._check_physics(self.carrier)


class Flexibility(Table):
    """How far a load may be moved in a step, and the price of each unit by which it is lowered."""

    max: Annotated[float | Share, PlainValidator(lambda value: share(value) or limit(value))]
    price: NonNegative = 0.0

    def most(self, demand: Numbers) -> Numbers:
        """`max` as power."""
        return self.max.fraction * demand if isinstance(self.max, Share) else self.max


class Load(Component):
    _roles: ClassVar = {"demand": POWER}

    bus: str
    demand: Varying
    shift: Flexibility | None = None
    interrupt: Flexibility | None = None

    def _complete(self) -> None:
        if self.interrupt and not is_stated(self.interrupt, "price"):
            raise InputError("is required, or cutting the load would be free; add it", "interrupt", "price")

    def _actions(self) -> list[str]:
        """Its set-points, without its name."""
        return [action for action in ("shift", "interrupt") if getattr(self, action)]

    def clip(self, shift: Numbers, interrupt: Numbers, values: Values) -> tuple[Numbers, Numbers]:
        """What the plant makes of the two set-points. Only the step's own demand can be put off or cut."""
        demand = value_of(self.demand, values)
        reach, cut = (part.most(demand) if part else 0.0 for part in (self.shift, self.interrupt))
        shift = clip(shift, -np.minimum(reach, demand), reach)
        return shift, clip(interrupt, 0.0, np.minimum(cut, demand + np.minimum(shift, 0)))


class Renewable(Component):
    _roles: ClassVar = {"available": POWER}

    bus: str
    available: Varying
    cost: Number = 0.0
    curtail_cost: NonNegative = 0.0


class Converter(Component):
    """Turns the flow on one bus into flows on others. Its keys refer to the flow on `rated_on`."""

    _roles: ClassVar = {"outputs": EFFICIENCY, "capacity": POWER}
    _on_off_keys: ClassVar = ("start_cost", "stop_cost", "running_cost", "min_up", "min_down", "initial_time")

    outputs: Named[Varying]
    capacity: VaryingLimit
    input: str | None = None
    rated_on: str = ""
    cost: Number = 0.0
    ramp: Limit = math.inf
    emissions: Named[Number] = {}
    adjust_cost: NonNegative = 0.0
    initial_output: NonNegative | None = None
    min_output: NonNegative = 0.0
    start_cost: NonNegative = 0.0
    stop_cost: NonNegative = 0.0
    running_cost: NonNegative = 0.0
    min_up: Duration = timedelta(0)
    min_down: Duration = timedelta(0)
    initial_time: Duration | None = None

    def _complete(self) -> None:
        if not self.outputs:
            raise InputError("is empty; give a bus and its efficiency, like { heat = 0.9 }", "outputs")
        if self.input in self.outputs:
            raise InputError(f"{self.input!r} is also an output; a converter joins different buses", "input")
        if not self.rated_on:
            if len(self.outputs) > 1:
                raise InputError("is required with several outputs; name the bus of `capacity`", "rated_on")
            self._fill(rated_on=next(iter(self.outputs)))
        for key in self._on_off_keys:
            if getattr(self, key) and not self.min_output:
                raise InputError("is for on/off units; add a `min_output` above 0", key)
        if self.initial_time is not None and self.initial_output is None:
            raise InputError("needs `initial_output`, to say if the unit was on or off", "initial_time")
        for key in ("min_output", "initial_output"):
            if isinstance(self.capacity, float) and (getattr(self, key) or 0) > self.capacity >= 0:
                raise InputError(f"is above the capacity of {self.capacity:g}; lower it", key)

    def _buses(self) -> Iterator[tuple[str, str]]:
        own = [("outputs", bus) for bus in self.outputs] + ([("input", self.input)] if self.input else [])
        yield from own
        # After the others, so that a misspelt input or output is reported as that.
        if self.rated_on not in (bus for _, bus in own):
            raise InputError(unknown("input or output", self.rated_on, (bus for _, bus in own)), "rated_on")

    def intake(self, values: Values) -> Numbers:
        """The input for each unit of rated flow."""
        return 1.0 if self.rated_on == self.input else 1 / value_of(self.outputs[self.rated_on], values)

    def flows(self, values: Values) -> dict[str, Numbers]:
        """What each bus gets for each unit of rated flow; negative on the input."""
        intake = self.intake(values)
        flows = {
            bus: 1.0 if bus == self.rated_on else value_of(efficiency, values) * intake
            for bus, efficiency in self.outputs.items()
        }
        return flows | ({self.input: -intake} if self.input else {})


class Storage(Component):
    """Levels are energy; `charge_max` and `discharge_max` are power at the bus."""

    bus: str
    capacity: Limit
    charge_max: Limit
    discharge_max: Limit
    initial: Level
    charge_efficiency: Fraction = 1.0
    discharge_efficiency: Fraction = 1.0
    loss: Fraction = 0.0
    min_level: Level = 0.0
    max_level: LevelLimit = 0.0
    final: Level = 0.0
    refill_price: Number | None = None
    leftover_price: Number = 0.0
    charge_cost: NonNegative = 0.0
    discharge_cost: NonNegative = 0.0
    wear: Wear | None = None
    adjust_cost: NonNegative = 0.0

    def _complete(self) -> None:
        if self.capacity == math.inf:
            self._check_endless()
        self._fill(**{key: part.fraction * self.capacity for key, part in self if isinstance(part, Share)})
        if not is_stated(self, "max_level") or self.max_level == math.inf:
            self._fill(max_level=self.capacity)
        if not is_stated(self, "final"):
            self._fill(final=self.initial)
        for key in ("charge_efficiency", "discharge_efficiency"):
            if getattr(self, key) < EFFICIENCY.least:
                raise InputError("must be above 0", key)
        for key, ceiling in (
            *((level, "capacity") for level in ("initial", "final", "min_level", "max_level")),
            *((level, "max_level") for level in ("min_level", "initial", "final")),
        ):
            level, most = getattr(self, key), getattr(self, ceiling)
            if level > most and not math.isclose(level, most):
                raise InputError(f"{level:g} is above {ceiling}, which is {most:g}; lower it", key)
        if self.refill_price is not None and self.leftover_price > self.refill_price:
            cause = f"is above the refill_price of {self.refill_price:g}; lower it to that or less"
            raise InputError(cause, "leftover_price")

    def _check_endless(self) -> None:
        for key, value in self:
            if isinstance(value, Share | Wear):
                raise InputError("refers to the capacity, which is inf; give a finite `capacity`", key)
            if key in ("charge_max", "discharge_max") and value == math.inf:
                raise InputError("and `capacity` cannot both be inf; give one of them a number", key)

    def _most_charged(self, hours: float) -> float:
        """The power that a step of this length can take: `charge_max`, or what fills the store."""
        return min(self.charge_max, self.max_level / (self.charge_efficiency * hours))

    def _most_discharged(self, hours: float) -> float:
        return min(self.discharge_max, self.max_level * self.discharge_efficiency / hours)


def _by_pollutant(emissions: Any) -> Any:
    """A number or a series by itself is CO2."""
    return {"co2": emissions} if isinstance(emissions, Real | str) else emissions


class Market(Component):
    _roles: ClassVar = {
        "buy_price": PRICE,
        "sell_price": PRICE,
        "intraday_fee": FEE,
        "shortfall_fee": FEE,
        "surplus_fee": FEE,
        "emissions": INTENSITY,
    }

    bus: str
    buy_price: Varying
    sell_price: Varying | None = None
    import_max: Limit = math.inf
    export_max: Limit = math.inf
    intraday_fee: Fee = 0.0
    shortfall_fee: Fee = 0.0
    surplus_fee: Fee = 0.0
    emissions: Annotated[Named[Varying], BeforeValidator(_by_pollutant)] = {}
    peak_price: NonNegative = 0.0
    paid_peak: NonNegative = 0.0
    peak_period: Literal["episode", "month"] = "episode"

    def _complete(self) -> None:
        if self.sell_price is None:
            if is_stated(self, "export_max") and self.export_max:
                raise InputError("nothing is exported without a price; add `sell_price`", "export_max")
            self._fill(export_max=0.0)

    def fee(self, key: str, values: Values) -> Numbers:
        """One of the three fees, as a price."""
        fee = getattr(self, key)
        if isinstance(fee, Share):
            return fee.fraction * abs(value_of(self.buy_price, values))
        return value_of(fee, values)
