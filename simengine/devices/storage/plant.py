"""Storage: level = previous × (1 − loss)^Δt + (charge × η_charge − discharge / η_discharge) × Δt."""

import math

import numpy as np

from simengine.common.arrays import Array, clip, without_noise
from simengine.plant.commitments import Commitments
from simengine.plant.device import Device, Limits, Setpoints
from simengine.plant.ledger import Entry
from simengine.scenario.components import Storage, Values
from simengine.scenario.prices import DearestSupply, refill_price


class StorageDevice(Device[Storage]):
    def begin(self) -> None:
        self.level = self.zeros + self.spec.initial
        self.retained = (1 - self.spec.loss) ** self.hours
        self.refill_price = self.zeros - math.inf
        surcharges = self.spec.wear._surcharges(self.spec.capacity) if self.spec.wear else []
        # Each is an attribute: how far the store has been drawn down, counted up to one depth of its curve.
        self._depths = {f"depth_{index}": surcharge for index, surcharge in enumerate(surcharges)}
        self.carried = ("level", "refill_price", *self._depths)
        for quantity in self._depths:
            setattr(self, quantity, self.zeros)

    def limits(self, values: Values) -> Limits:
        spec = self.spec
        kept = self.level * self.retained

        def charge_to(level: float) -> Array:
            power = (level - kept) / (spec.charge_efficiency * self.hours)
            return np.asarray(clip(power, 0, spec.charge_max))

        spare = clip((kept - spec.min_level) * spec.discharge_efficiency / self.hours, 0, spec.discharge_max)
        return Limits(-charge_to(spec.max_level), spare - charge_to(spec.min_level))

    def accept(self, setpoints: Setpoints, values: Values) -> None:
        self.requested = setpoints[self.name]
        limits = self.limits(values)
        self.accepted = self.flow = limits.clip(self.requested)
        # The charge that a leaking store needs to hold its minimum level.
        self.upkeep = np.maximum(-limits.high, 0)

    def note_prices(self, supply: DearestSupply) -> None:
        price = refill_price(self.site, self.spec, supply.values, supply)
        self.refill_price = np.maximum(self.refill_price, price)

    def settle(self, entry: Entry, values: Values, commitments: Commitments, step: int) -> None:
        spec, self.flow = self.spec, without_noise(self.flow)
        charge, discharge = np.maximum(-self.flow, 0), np.maximum(self.flow, 0)
        change = (charge * spec.charge_efficiency - discharge / spec.discharge_efficiency) * self.hours
        self.level = without_noise(clip(self.level * self.retained + change, 0, spec.max_level))
        entry.log(self.name, charge=charge, discharge=discharge)
        entry.log(self.name, "energy", level=self.level)
        self._log_request(entry, self.requested, self.accepted)
        self._pay_adjustment(entry, spec.adjust_cost, self.flow, commitments.day_ahead[self.name][:, step])
        entry.pay("operation", spec.charge_cost * self.hours, charge)
        entry.pay("operation", spec.discharge_cost * self.hours, discharge)
        self._wear(entry, change)
        if step == self.site.time.steps - 1:
            short = without_noise(spec.final - self.level)
            entry.pay("terminal", self.refill_price, np.maximum(short, 0))
            entry.pay("terminal", -spec.leftover_price, np.maximum(-short, 0))

    def _wear(self, entry: Entry, change: Array) -> None:
        """What is drawn beyond a depth pays its surcharge. Charging undoes as much depth as it stores."""
        for quantity, (most, price) in self._depths.items():
            depth = getattr(self, quantity) - change
            entry.pay("operation", price, np.maximum(depth - most, 0))
            setattr(self, quantity, clip(depth, 0, most))
