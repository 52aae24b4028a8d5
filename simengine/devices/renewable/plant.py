"""Renewables in the plant: they deliver what is available, up to their cap, unless they are curtailed."""

import numpy as np

from simengine.common.arrays import without_noise
from simengine.devices.renewable.spec import Renewable
from simengine.plant.device import DevicePlant, Entry, Step
from simengine.plant.ledger import request_columns


class RenewablePlant(DevicePlant[Renewable]):
    def settle(self, step: Step, entry: Entry) -> None:
        available, output = step.value(self.spec.available), self.flows[self.spec.bus]
        cut = without_noise(available - output)
        output = without_noise(np.where(cut, output, available))
        # A cap above what is available caps nothing; so the log holds no infinity.
        cap = np.minimum(step.setpoints[self.name], available)
        entry.log(available=available, output=output, **request_columns(cap, self.accepted))
        curtailed = cut * self.hours
        entry.count("curtailed", curtailed)
        entry.pay("curtailment", self.spec.curtail_cost, curtailed)
        entry.pay("operation", self.spec.cost * self.hours, output)
