"""Renewables: they deliver what is available, up to their set-point, unless their bus curtails them."""

import numpy as np

from simengine.common.arrays import without_noise
from simengine.plant.commitments import Commitments
from simengine.plant.device import Device, Limits, Setpoints
from simengine.plant.ledger import Entry
from simengine.scenario.components import Renewable, Values, value_of


class RenewableDevice(Device[Renewable]):
    @property
    def curtail_price(self) -> float:
        """What curtailing costs, net of the running cost that it saves."""
        return self.spec.curtail_cost - self.spec.cost

    def limits(self, values: Values) -> Limits:
        return Limits(self.zeros, self.zeros + value_of(self.spec.available, values))

    def accept(self, setpoints: Setpoints, values: Values) -> None:
        self.requested = setpoints[self.name]
        self.available = value_of(self.spec.available, values)
        self.accepted = self.output = self.limits(values).clip(self.requested)

    def settle(self, entry: Entry, values: Values, commitments: Commitments, step: int) -> None:
        cut = without_noise(self.available - self.output)
        self.output = without_noise(np.where(cut, self.output, self.available))
        curtailed = cut * self.hours
        entry.log(self.name, available=self.available, output=self.output)
        # A cap above what is available caps nothing; so the log holds no infinity.
        self._log_request(entry, np.minimum(self.requested, self.available), self.accepted)
        entry.count("curtailed", curtailed)
        entry.pay("curtailment", self.spec.curtail_cost, curtailed)
        entry.pay("operation", self.spec.cost * self.hours, self.output)
