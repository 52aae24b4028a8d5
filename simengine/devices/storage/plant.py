"""Stores in the plant.

level = previous × (1 − loss)^Δt + (charge × η_charge − discharge / η_discharge) × Δt
"""

from functools import cached_property

import numpy as np

from simengine.common.arrays import Array, Numbers, clip, without_noise
from simengine.devices.storage.prices import refill_price
from simengine.devices.storage.spec import Storage
from simengine.devices.storage.wear import surcharges
from simengine.plant.device import DevicePlant, Entry, Limits, Step, supply_prices
from simengine.plant.ledger import request_columns


class StoragePlant(DevicePlant[Storage]):
    level: Array
    refill_price: Array

    @cached_property
    def _retained(self) -> float:
        return float((1 - self.spec.loss) ** self.hours)

    @cached_property
    def _surcharges(self) -> dict[str, tuple[float, float]]:
        return surcharges(self.spec.wear, self.spec.capacity)

    def limits(self, step: Step) -> Limits:
        spec = self.spec
        kept = self.level * self._retained

        def charge_to(level: float) -> Array:
            power = (level - kept) / (spec.charge_efficiency * self.hours)
            return np.asarray(clip(power, 0, spec.charge_max))

        spare = clip((kept - spec.min_level) * spec.discharge_efficiency / self.hours, 0, spec.discharge_max)
        return Limits(-charge_to(spec.max_level), spare - charge_to(spec.min_level))

    def settle(self, step: Step, entry: Entry) -> None:
        spec, flow = self.spec, without_noise(self.flows[self.spec.bus])
        charge, discharge = np.maximum(-flow, 0), np.maximum(flow, 0)
        change = (charge * spec.charge_efficiency - discharge / spec.discharge_efficiency) * self.hours
        self.level = without_noise(clip(self.level * self._retained + change, 0, spec.max_level))
        self.refill_price = np.maximum(self.refill_price, refill_price(spec, supply_prices(step)))
        entry.log(charge=charge, discharge=discharge, level=self.level)
        entry.log(**request_columns(step.setpoints[self.name], self.accepted))
        entry.pay("operation", spec.charge_cost * self.hours, charge)
        entry.pay("operation", spec.discharge_cost * self.hours, discharge)
        self._wear(entry, change)

    def _wear(self, entry: Entry, change: Array) -> None:
        """What is drawn beyond a depth pays its surcharge. Charging undoes as much depth as it stores."""
        for state, (most, price) in self._surcharges.items():
            depth = getattr(self, state) - change
            entry.pay("operation", price, np.maximum(depth - most, 0))
            setattr(self, state, clip(depth, 0, most))

    def terminal_cost(self) -> Numbers:
        short = without_noise(self.spec.final - self.level)
        return short * np.where(short > 0, self.refill_price, self.spec.leftover_price)
