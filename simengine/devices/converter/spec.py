"""A converter's keys, and what it declares."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from datetime import timedelta
from functools import partial
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np

from simengine.common.arrays import Numbers
from simengine.devices.declaration import Amount, Control, Declaration, Port, State
from simengine.devices.keys import EFFICIENCY, BusName, NamesBus, Values, VaryingLimit, VaryingPrice, value_of
from simengine.devices.kind import Device
from simengine.errors import InputError, located, unknown
from simengine.series.sources import Varying
from simengine.tables.table import Named, key
from simengine.tables.values import Duration, Limit, NonNegative, Number

if TYPE_CHECKING:
    from simengine.devices import Block, DeviceAudit, DevicePlant
    from simengine.scenario.site import Site

_ON_OFF_KEYS = ("start_cost", "stop_cost", "running_cost", "min_up", "min_down", "initial_time")
FUELS = ("gas", "oil", "coal", "biomass", "hydrogen", "diesel")
# Of electric heat pumps and chillers, and of those that burn fuel.
HIGHEST_COP, HIGHEST_FUEL_COP = 20, 2


class Converter(Device):
    """A generator, CHP unit, boiler, heat pump or other converter of energy: `[converter.NAME]`.

    Its set-point, limits and prices refer to its rated flow, which is the flow on the bus `rated_on`.
    """

    outputs: Annotated[Named[Annotated[Varying, EFFICIENCY]], NamesBus()] = key(
        "Each bus that the converter feeds, with its efficiency or coefficient of performance (COP): the "
        "output per unit of input.",
        "ratio",
    )
    capacity: VaryingLimit = key(
        "The highest rated flow. If it falls, as in an outage, the unit follows at once, despite `ramp` "
        "and `min_up`.",
        "power",
    )
    input: BusName | None = key(
        "The bus that supplies the fuel or power. Leave it out for a generator whose fuel is part of `cost`.",
        default=None,
    )
    rated_on: BusName = key(
        "The bus whose flow is the rated flow: the input or one of the outputs. It is required if there "
        "are several outputs.",
        default="",
        default_text="the only output",
    )
    cost: VaryingPrice = key(
        "The variable cost per unit of rated flow, without the cost of the input.", "price", 0.0
    )
    ramp: Limit = key("The ramp rate: how fast the rated flow can rise or fall.", "power per hour", math.inf)
    emissions: Named[Number] = key(
        "The emission factor of each pollutant, per unit of input, such as `{ co2 = 0.2 }`.",
        "mass per energy",
        {},
    )
    adjust_cost: NonNegative = key(
        "The redispatch cost: it is paid on the deviation from the day-ahead plan, up or down.", "price", 0.0
    )
    initial_output: NonNegative | None = key(
        "The rated flow before the first step. Without it, the first step has no ramp limit and no "
        "start-up cost.",
        "power",
        None,
    )
    min_output: NonNegative = key(
        "The minimum stable load: the lowest rated flow while the unit is on. A value above 0 makes an "
        "on/off unit, for unit commitment.",
        "power",
        0.0,
    )
    start_cost: NonNegative = key("The start-up cost of an on/off unit.", "money", 0.0)
    stop_cost: NonNegative = key("The shut-down cost of an on/off unit.", "money", 0.0)
    running_cost: NonNegative = key(
        "The no-load cost of an on/off unit. It is paid while the unit is on.", "money per hour", 0.0
    )
    min_up: Duration = key(
        "The minimum up time of an on/off unit after a start, in whole steps.", "duration", timedelta(0)
    )
    min_down: Duration = key(
        "The minimum down time of an on/off unit after a stop, in whole steps.", "duration", timedelta(0)
    )
    initial_time: Duration | None = key(
        "How long an on/off unit has been on or off before the first step. It needs `initial_output`.",
        "duration",
        None,
        default_text="long enough",
    )

    def _complete(self) -> None:
        if not self.outputs:
            raise InputError("is empty; give a bus and its efficiency, like { heat = 0.9 }", "outputs")
        if self.input in self.outputs:
            raise InputError(f"{self.input!r} is also an output; a converter joins different buses", "input")
        if not self.rated_on:
            if len(self.outputs) > 1:
                raise InputError(
                    "is required with several outputs; name the bus to which `capacity` refers", "rated_on"
                )
            self._fill(rated_on=next(iter(self.outputs)))
        for name in _ON_OFF_KEYS:
            if getattr(self, name) and not self.min_output:
                raise InputError("is for on/off units; add a `min_output` above 0", name)
        if self.initial_time is not None and self.initial_output is None:
            raise InputError("needs `initial_output`, to say if the unit was on or off", "initial_time")
        for name in ("min_output", "initial_output"):
            if isinstance(self.capacity, float) and (getattr(self, name) or 0) > self.capacity >= 0:
                raise InputError(f"is above the capacity of {self.capacity:g}; lower it", name)

    def intake(self, values: Values) -> Numbers:
        """The input for each unit of rated flow, given the series' `values`."""
        return 1.0 if self.rated_on == self.input else 1 / value_of(self.outputs[self.rated_on], values)

    def flows(self, values: Values) -> dict[str, Numbers]:
        """What each bus gets for a unit of rated flow, given the series' `values`; negative on the input."""
        intake = self.intake(values)
        flows = {
            bus: 1.0 if bus == self.rated_on else value_of(efficiency, values) * intake
            for bus, efficiency in self.outputs.items()
        }
        return flows | ({self.input: -intake} if self.input else {})

    def declare(self, site: Site) -> Declaration:
        buses = [*self.outputs, *filter(None, [self.input])]
        if self.rated_on not in buses:
            raise InputError(unknown("input or output", self.rated_on, buses), "rated_on")
        control = Control(
            outcome={"output": 1},
            label="rated flow",
            high=self.capacity,
            switch="on" if self.min_output else "",
            minimum=self.min_output,
            ramp=self.ramp,
            adjust_cost=self.adjust_cost,
        )
        lines = ["operation", "violation", "emission"]
        columns = {"input": "power", "output": "power", "trip": "power", "on": "1"}
        return Declaration(
            ports=[self._port(site, bus) for bus in buses],
            columns=columns | {"requested": "power", "clipped": "power"},
            controls=[control],
            states=list(self._states(site)),
            cost_lines=[*lines, "start"] if self.start_cost or self.stop_cost else lines,
            pollutants=list(self.emissions),
            role="coupled",
            variable_cost=self._amount(partial(site.variable_cost, self), self.cost),
            is_source=True,
            two_stage=True,
        )

    def _port(self, site: Site, bus: str) -> Port:
        ratio = self._amount(partial(self._ratio, bus))
        if bus == self.rated_on:
            ratio = -1.0 if bus == self.input else 1.0
        most = self._amount(partial(self._most, bus), self.capacity)
        if bus == self.input:
            return Port(bus, takes={"input": 1}, most_taken=most, ratio=ratio)
        price = self._amount(partial(self._price, site, bus), self.cost)
        return Port(bus, gives={"input": self.outputs[bus]}, most_given=most, ratio=ratio, price=price)

    def _amount(self, rule: Callable[[Values], Numbers], *keys: Any) -> Amount:
        """A plain number, unless an efficiency or one of these keys varies."""
        return rule if any(isinstance(each, str) for each in (*self.outputs.values(), *keys)) else rule({})

    def _ratio(self, bus: str, values: Values) -> Numbers:
        return self.flows(values)[bus]

    def _most(self, bus: str, values: Values) -> Numbers:
        return abs(self._ratio(bus, values)) * value_of(self.capacity, values)

    def _price(self, site: Site, bus: str, values: Values) -> Numbers:
        running = self.running_cost / self.min_output if self.min_output else 0.0
        return (site.variable_cost(self, values) + running) / self._ratio(bus, values)

    def _states(self, site: Site) -> Iterator[State]:
        """Without `initial_output`, they begin as NaN: the first step may do anything."""
        spans = {}
        for name in ("min_up", "min_down"):
            with located(name):
                spans[name] = site.time.count(getattr(self, name))
        output = math.nan if self.initial_output is None else self.initial_output
        held = math.inf if self.initial_time is None else self.initial_time // site.time.step
        yield State("output", output, scale=self.capacity)
        yield State("on", float(np.sign(output)))
        yield State("steps_in_state", held)
        if self.min_output:
            least = spans["min_up" if output > 0 else "min_down"]
            # The share of its minimum up or down time that is still to be served.
            yield State("locked", max(least - held, 0) / max(least, 1), scale=1.0)

    def plant(self) -> type[DevicePlant[Any]]:
        from simengine.devices.converter.plant import ConverterPlant

        return ConverterPlant

    def formulate(self, block: Block) -> None:
        from simengine.devices.converter.model import ConverterBlock

        ConverterBlock(block, self)

    def audit(self, audit: DeviceAudit) -> None:
        from simengine.devices.converter.audit import check_converter

        check_converter(audit, self)

    def warnings(self, site: Site, values: Values) -> Iterator[tuple[str, str, str]]:
        if self.input:
            total = float(np.median(sum(value_of(share, values) for share in self.outputs.values())))
            if total > (HIGHEST_FUEL_COP if site.bus[self.input].carrier in FUELS else HIGHEST_COP):
                cause = f"add up to {total:,.4g} times the input; write an efficiency of 90 % as 0.9"
                yield "efficiency", "outputs", cause
