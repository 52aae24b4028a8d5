"""A converter's keys, and what it declares."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from datetime import timedelta
from functools import partial
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np
from pydantic import StrictBool

from simengine.common.arrays import Numbers
from simengine.devices.converter.curve import check_curve, full_load, line
from simengine.devices.declaration import Amount, Control, Declaration, Port, State
from simengine.devices.keys import EFFICIENCY, BusName, NamesBus, Values, VaryingLimit, VaryingPrice, value_of
from simengine.devices.kind import Device
from simengine.errors import InputError, located, unknown
from simengine.series.sources import Varying
from simengine.tables.table import Named, as_given, key
from simengine.tables.values import LARGEST, Duration, Limit, NonNegative, Number

if TYPE_CHECKING:
    from simengine.devices import Block, DeviceAudit, DevicePlant
    from simengine.scenario.site import Site

_ON_OFF_KEYS = (
    *("start_cost", "stop_cost", "running_cost"),
    *("min_up", "min_down", "initial_time", "outputs_at_min"),
)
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
    outputs_at_min: Named[Annotated[Varying, EFFICIENCY]] = key(
        "The part-load efficiencies of an on/off unit, at `min_output`. `outputs` then holds at `full_load`. "
        "An output that is left out keeps its efficiency.",
        "ratio",
        {},
    )
    full_load: NonNegative | None = key(
        "The rated flow at which the part-load curve ends. The unit never runs above it.",
        "power",
        None,
        default_text="the largest `capacity`",
    )
    backup: StrictBool = key(
        "Whether the unit has local control, such as a thermostat. The plant then raises it when a bus that "
        "it feeds runs short, and lowers it when that bus would spill.",
        default=False,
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
        self._check_part_load()

    def _check_part_load(self) -> None:
        for bus in self.outputs_at_min:
            if bus not in self.outputs:
                raise InputError(unknown("output", bus, self.outputs), "outputs_at_min")
        if self.full_load is not None and not self.outputs_at_min:
            raise InputError("is the end of a part-load curve; add `outputs_at_min`", "full_load")
        if self.outputs_at_min and isinstance(self.capacity, float):
            if full_load(self) < self.capacity:
                raise InputError(f"is below the capacity of {self.capacity:g}; raise it", "full_load")
            if full_load(self) == self.min_output:
                raise InputError("needs a `capacity` above `min_output`, or else no curve", "outputs_at_min")

    def keys_from_series(self, site: Site, values: Values) -> dict[str, float]:
        if not self.outputs_at_min:
            return {}
        self._check_rated_on()
        top = float(np.max(value_of(self.capacity, values))) if self.full_load is None else self.full_load
        if top >= LARGEST:
            raise InputError(
                "needs a `capacity` that is never inf, as its curve ends there", "outputs_at_min"
            )
        if self.full_load is not None and top < self.min_output:
            raise InputError(f"is below the `min_output` of {self.min_output:g}; raise it", "full_load")
        found = {"full_load": max(top, self.min_output)}
        check_curve(Converter(**as_given(self) | found), site, values)
        return found if isinstance(self.capacity, str) else {}

    def intake(self, values: Values) -> Numbers:
        """The input for each further unit of rated flow, given the series' `values`."""
        return line(self, self.input, values).slope

    def flows(self, values: Values) -> dict[str, Numbers]:
        """What each bus gets for each further unit of rated flow, given the series' `values`.

        It is negative on the input.
        """
        return {bus: self._ratio(bus, values) for bus in self._buses()}

    def _buses(self) -> list[str]:
        return [*self.outputs, *filter(None, [self.input])]

    def _check_rated_on(self) -> None:
        if self.rated_on not in self._buses():
            raise InputError(unknown("input or output", self.rated_on, self._buses()), "rated_on")

    def declare(self, site: Site) -> Declaration:
        self._check_rated_on()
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
        if self.outputs_at_min:
            columns |= {f"output[{bus}]": "power" for bus in self.outputs if bus != self.rated_on}
        if self.backup:
            columns["backup"] = "power"
        return Declaration(
            ports=[self._port(site, bus) for bus in self._buses()],
            columns=columns | {"requested": "power", "clipped": "power"},
            controls=[control],
            states=list(self._states(site)),
            cost_lines=[*lines, "start"] if self.start_cost or self.stop_cost else lines,
            pollutants=list(self.emissions),
            role="coupled",
            variable_cost=self._amount(partial(site.variable_cost, self), self.cost),
            backup=self.backup,
            is_source=True,
            two_stage=True,
        )

    def _port(self, site: Site, bus: str) -> Port:
        ratio = self._amount(partial(self._ratio, bus))
        if bus == self.rated_on:
            ratio = -1.0 if bus == self.input else 1.0
        offset, gives = 0.0, {"input": self.outputs.get(bus)}
        if self.outputs_at_min and bus == self.rated_on:
            gives = {"output": 1}
        elif self.outputs_at_min:
            offset, gives = self._amount(partial(self._offset, bus)), {f"output[{bus}]": 1}
        most = self._amount(partial(self._most, bus), self.capacity)
        if bus == self.input:
            return Port(bus, takes={"input": 1}, most_taken=most, ratio=ratio, offset=offset)
        price = self._amount(partial(self._price, site, bus), self.cost)
        return Port(bus, gives=gives, most_given=most, ratio=ratio, offset=offset, price=price)

    def _amount(self, rule: Callable[[Values], Numbers], *keys: Any) -> Amount:
        """A plain number, unless an efficiency or one of these keys varies."""
        keys = (*self.outputs.values(), *self.outputs_at_min.values(), *keys)
        return rule if any(isinstance(each, str) for each in keys) else float(rule({}))

    def _ratio(self, bus: str, values: Values) -> Numbers:
        slope = line(self, bus, values).slope
        return -slope if bus == self.input else slope

    def _offset(self, bus: str, values: Values) -> Numbers:
        offset = line(self, bus, values).offset
        return -offset if bus == self.input else offset

    def _most(self, bus: str, values: Values) -> Numbers:
        (slope, offset), capacity = line(self, bus, values), value_of(self.capacity, values)
        if not self.outputs_at_min:
            return slope * capacity
        return slope * capacity + offset * np.minimum(capacity / self.min_output, 1)

    def _price(self, site: Site, bus: str, values: Values) -> Numbers:
        running = self.running_cost / self.min_output if self.min_output else 0.0
        cost, (slope, offset) = site.variable_cost(self, values) + running, line(self, bus, values)
        if not self.outputs_at_min:
            return cost / slope
        emitted = site.emission_cost(self.emissions, values) * line(self, self.input, values).offset
        at_min = (cost * self.min_output + emitted) / (slope * self.min_output + offset)
        return np.maximum(cost / slope, at_min)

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
        for name in ("outputs", "outputs_at_min") if self.input else ():
            shares = getattr(self, name).values()
            total = float(np.median(sum(value_of(share, values) for share in shares)))
            if total > (HIGHEST_FUEL_COP if site.bus[str(self.input)].carrier in FUELS else HIGHEST_COP):
                cause = f"add up to {total:,.4g} times the input; write an efficiency of 90 % as 0.9"
                yield "efficiency", name, cause
