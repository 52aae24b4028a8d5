"""A building's keys, and what it declares."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from simengine.devices import (
    BusName,
    Control,
    Declaration,
    Device,
    Limit,
    NonNegative,
    Port,
    Positive,
    State,
    Temperature,
    VaryingPower,
    VaryingTemperature,
    key,
)
from simengine.errors import InputError

if TYPE_CHECKING:
    from simengine import Site
    from simengine.devices import Block, DeviceAudit, DevicePlant

# The sign of each column in the set-point.
SIGNS = {"heat": 1, "cooling": -1}
# °C. No weather is hotter, so such a value is in another unit.
HOTTEST = 60
# Kelvin, between indoors and outdoors on a very cold day.
DESIGN_DIFFERENCE = 50


class Building(Device):
    """One thermal mass with a comfort band: `[building.NAME]`.

    Its set-point is the heat that it draws, and a negative one cools. Without a set-point, or with `inf`, it
    is a thermostat: it draws the least that ends the step within the band.
    """

    heat_bus: BusName | None = key("The bus that heats it.", default=None)
    cooling_bus: BusName | None = key("The bus that cools it. It needs one of the two buses.", default=None)
    heat_max: Limit = key("The most heat that it can draw.", "power", math.inf)
    cooling_max: Limit = key("The most cooling that it can draw.", "power", math.inf)
    conductance: Positive = key(
        "The heat loss coefficient (UA): what it loses for each kelvin that it is warmer than outdoors.",
        "power per kelvin",
    )
    capacity: Positive = key("The heat capacity of its thermal mass.", "energy per kelvin")
    outdoor: VaryingTemperature = key("The outdoor temperature.", "°C")
    gains: VaryingPower = key("The heat from the sun, people and appliances.", "power", 0.0)
    min_temperature: VaryingTemperature | None = key("The lower end of the comfort band.", "°C", None)
    max_temperature: VaryingTemperature | None = key("The upper end of the comfort band.", "°C", None)
    initial: Temperature = key("The temperature at the start of each episode.", "°C")
    final: Temperature | None = key(
        "The target temperature at the end of the episode. Missing it costs `refill_price`.",
        "°C",
        None,
        default_text="`initial`",
    )
    discomfort_price: NonNegative | None = key(
        "The cost of being outside the band, which is judged at the end of each step.",
        "money per kelvin-hour",
        None,
        default_text="chosen",
    )
    refill_price: NonNegative | None = key(
        "The cost of the heat, or the cooling, that it would still need to reach `final`.",
        "price",
        None,
        default_text="chosen",
    )

    def declare(self, site: Site) -> Declaration:
        self._check_keys()
        # Energy that is missing stays missing, and in the end costs a kelvin-hour for each `conductance`.
        price = (self.discomfort_price or 0.0) / self.conductance
        peak = self.conductance * DESIGN_DIFFERENCE
        most = {"heat": self.heat_max, "cooling": self.cooling_max}
        ports = [
            Port(
                bus, takes={column: 1}, most_taken=most[column], peak=peak, price=price, ratio=-SIGNS[column]
            )
            for column, bus in buses(self).items()
        ]
        control = Control(
            outcome={column: SIGNS[column] for column in buses(self)},
            label=" − ".join(buses(self)) if self.heat_bus else "− cooling",
            default=math.inf,
            low=-self.cooling_max if self.cooling_bus else 0.0,
            high=self.heat_max if self.heat_bus else 0.0,
        )
        band = self.min_temperature, self.max_temperature
        states = [
            State("temperature", self.initial, scale=20.0, chart="Indoor temperatures", band=band),
            # The highest so far.
            *(State(f"{column}_price", from_prices=True) for column in buses(self)),
        ]
        columns = {"heat": "power", "cooling": "power", "temperature": "°C", "discomfort": "K·h"}
        return Declaration(
            ports=ports,
            columns=columns | {"thermostat": "1", "requested": "power", "clipped": "power"},
            controls=[control],
            states=states,
            cost_lines=["discomfort", "terminal"],
            role="flexible",
            priority=1,
            two_stage=True,
        )

    def _check_keys(self) -> None:
        if not buses(self):
            raise InputError("is on no bus; give it a `heat_bus`, a `cooling_bus` or both")
        if self.heat_bus == self.cooling_bus:
            raise InputError("is also the `heat_bus`; give cooling a bus of its own", "cooling_bus")
        for column, most in (("heat", self.heat_max), ("cooling", self.cooling_max)):
            if column not in buses(self) and 0 < most < math.inf:
                raise InputError(f"has no effect without a `{column}_bus`; add one", f"{column}_max")

    def keys_from_series(self, site: Site, values: Mapping[str, Any]) -> Mapping[str, Any]:
        if self.min_temperature is not None and self.max_temperature is not None:
            self._check_band(values)
        return {"final": final(self)}

    def _check_band(self, values: Mapping[str, Any]) -> None:
        low, high = np.broadcast_arrays(
            _values(self.min_temperature, values), _values(self.max_temperature, values)
        )
        if (crossed := low > high).any():
            step = int(crossed.argmax())
            where = f" in step {step}" if len(low) > 1 else ""
            cause = f"is {low[step]:g} °C{where}, which is above the `max_temperature` of {high[step]:g} °C"
            raise InputError(f"{cause}; swap them, or widen the band", "min_temperature")

    def warnings(self, site: Site, values: Mapping[str, Any]) -> Iterator[tuple[str, str, str]]:
        if (hottest := _values(self.outdoor, values).max()) > HOTTEST:
            cure = 'give it in °C, or set the `unit` of its file to "°F" or "K"'
            yield "unit", "outdoor", f"reaches {hottest:g} °C; {cure}"
        if self.min_temperature is None and self.max_temperature is None:
            cure = "add `min_temperature` or `max_temperature`"
            yield "band", "", f"has no comfort band, so its thermostat never draws anything; {cure}"
        if (hours := self.capacity / self.conductance) > 10_000 or hours < 0.1:
            unit = site.power_unit
            cure = f"check that `capacity` is in {unit}h/K, and `conductance` in {unit}/K"
            yield "scale", "", f"has a time constant of {hours:.3g} h; {cure}"

    def plant(self) -> type[DevicePlant[Any]]:
        from simengine.devices.building.plant import BuildingPlant

        return BuildingPlant

    def formulate(self, block: Block) -> None:
        from simengine.devices.building.model import add_building

        add_building(block, self)

    def audit(self, audit: DeviceAudit) -> None:
        from simengine.devices.building.audit import check_building

        check_building(audit, self)


def buses(building: Building) -> dict[str, str]:
    """By column, for those of "heat" and "cooling" that it has."""
    named = {"heat": building.heat_bus, "cooling": building.cooling_bus}
    return {column: bus for column, bus in named.items() if bus}


def band(building: Building) -> dict[str, Any]:
    """The ends of the band that it has, each by the column that keeps the building within it."""
    ends = {"heat": building.min_temperature, "cooling": building.max_temperature}
    return {column: end for column, end in ends.items() if end is not None}


def final(building: Building) -> float:
    return building.initial if building.final is None else building.final


def _values(given: Any, values: Mapping[str, Any]) -> Any:
    return np.atleast_1d(values[given] if isinstance(given, str) else given)
