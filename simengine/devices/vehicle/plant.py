"""Vehicles in the plant: need = previous + arriving − (charge × η_charge − discharge / η_discharge) × Δt."""

from typing import Any

import numpy as np

from simengine.devices import DevicePlant, Entry, Step
from simengine.devices.vehicle.spec import Vehicle, shortfall_price
from simengine.plant.device import Limits

# Energy. Less than this is rounding.
NOISE = 1e-9


class VehiclePlant(DevicePlant[Vehicle]):
    need: Any
    asked: Any

    def limits(self, step: Step) -> Limits:
        spec, series = self.spec, self.spec.series
        plugged, need = step.value(series.plugged), self.need + step.value(series.arriving)
        fills = need / (spec.charge_efficiency * self.hours)
        # It has gained what it asked for, less what it needs.
        empties = np.maximum(spec.spare + self.asked - self.need, 0) * spec.discharge_efficiency / self.hours
        return Limits(
            -np.minimum(spec.charge_max * plugged, fills), np.minimum(spec.discharge_max * plugged, empties)
        )

    def settle(self, step: Step, entry: Entry) -> None:
        spec, flow = self.spec, self.flows[self.spec.bus]
        plugged, arriving, leaving, _ = map(step.value, spec.series)
        charge, discharge = np.maximum(-flow, 0), np.maximum(flow, 0)
        gained = (charge * spec.charge_efficiency - discharge / spec.discharge_efficiency) * self.hours
        need = self.need + arriving - gained
        need = np.where(need > NOISE, need, 0.0)
        shortfall = need * leaving
        self.need, self.asked = need - shortfall, (self.asked + arriving) * (1 - leaving)
        entry.log(charge=charge, discharge=discharge, plugged=plugged, need=self.need, shortfall=shortfall)
        entry.log(requested=step.setpoints[self.name])
        entry.count("unserved", shortfall)
        entry.count("shortfall", shortfall)
        entry.pay("unserved", shortfall_price(spec, self.site), shortfall)
