"""Buildings in the plant. The step is exact for constant inputs, so it holds at any length.

T = previous + (1 − a) × (outdoor + (heat − cooling + gains) / conductance − previous)
a = exp(−conductance × Δt / capacity)
"""

import math
from functools import cached_property
from typing import Any

import numpy as np

from simengine.devices import DevicePlant, Entry, Step
from simengine.devices.building.prices import discomfort_price, refill_price
from simengine.devices.building.spec import SIGNS, Building, band, buses, final

# Kelvin, or power. Less than this is rounding.
NOISE = 1e-9
# A solver may exceed a limit by this much, which is no clipping.
SMALLEST_CLIP = 1e-6


class BuildingPlant(DevicePlant[Building]):
    temperature: Any

    @cached_property
    def _share(self) -> float:
        """1 − a: how much of the way to its steady temperature it goes in a step."""
        return -math.expm1(-self.spec.conductance * self.hours / self.spec.capacity)

    def _after(self, step: Step, heat: Any) -> Any:
        spec = self.spec
        steady = step.value(spec.outdoor) + (heat + step.value(spec.gains)) / spec.conductance
        return self.temperature + self._share * (steady - self.temperature)

    def _outside(self, step: Step, temperature: Any) -> dict[str, Any]:
        """The kelvins beyond each end of the band."""
        ends = band(self.spec).items()
        return {side: _above_0(SIGNS[side] * (step.value(end) - temperature)) for side, end in ends}

    def accept(self, step: Step) -> dict[str, Any]:
        outside, limits = self._outside(step, self._after(step, 0.0)), self.limits(step)
        needed = (
            (outside.get("heat", 0.0) - outside.get("cooling", 0.0)) * self.spec.conductance / self._share
        )
        self._thermostat = step.setpoints[self.name] == math.inf
        self._requested = np.where(self._thermostat, limits.clip(needed), step.setpoints[self.name])
        self._allowed = limits.clip(self._requested)
        return {bus: -np.maximum(SIGNS[side] * self._allowed, 0) for side, bus in buses(self.spec).items()}

    def settle(self, step: Step, entry: Entry) -> None:
        spec, clipped = self.spec, self._requested - self._allowed
        drawn = {side: np.maximum(-self.flows[bus], 0) for side, bus in buses(spec).items()}
        self.temperature = self._after(step, drawn.get("heat", 0.0) - drawn.get("cooling", 0.0))
        discomfort = sum(self._outside(step, self.temperature).values(), self.zeros) * self.hours
        entry.log(**drawn, temperature=self.temperature, discomfort=discomfort)
        entry.log(thermostat=self._thermostat, requested=self._requested)
        entry.log(clipped=clipped * (abs(clipped) > SMALLEST_CLIP))
        entry.count("discomfort", discomfort)
        entry.pay("discomfort", discomfort_price(spec, self.site), discomfort)
        for side, bus in buses(spec).items():
            price = refill_price(spec, self.site, bus, step.supply_price(bus))
            setattr(self, f"{side}_price", np.maximum(getattr(self, f"{side}_price"), price))

    def terminal_cost(self) -> Any:
        colder = final(self.spec) - self.temperature
        return self.spec.capacity * sum(
            getattr(self, f"{side}_price") * _above_0(SIGNS[side] * colder) for side in buses(self.spec)
        )


def _above_0(kelvins: Any) -> Any:
    return np.where(kelvins > NOISE, kelvins, 0.0)
