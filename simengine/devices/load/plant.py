"""Loads in the plant. One that shifts has: owed = previous − shift × Δt, settled at the end of each 24 h."""

import numpy as np

from simengine.common.arrays import Array, Numbers, without_noise
from simengine.devices.load.spec import Load
from simengine.plant.device import DevicePlant, Entry, Step
from simengine.plant.ledger import request_columns


class LoadPlant(DevicePlant[Load]):
    def accept(self, step: Step) -> dict[str, Numbers]:
        return {self.spec.bus: -step.value(self.spec.demand)}

    def settle(self, step: Step, entry: Entry) -> None:
        entry.log(demand=step.value(self.spec.demand))


class FlexibleLoadPlant(DevicePlant[Load]):
    owed: Array

    def accept(self, step: Step) -> dict[str, Numbers]:
        self._asked = [step.setpoints.get(f"{self.name}.{key}", self.zeros) for key in ("shift", "interrupt")]
        self._shift, self._cut = map(
            without_noise, self.spec.clip(self._asked[0], self._asked[1], step.values)
        )
        return {self.spec.bus: -(step.value(self.spec.demand) + self._shift - self._cut)}

    def settle(self, step: Step, entry: Entry) -> None:
        entry.log(demand=step.value(self.spec.demand))
        if self.spec.interrupt:
            entry.log(interrupt=self._cut, **request_columns(self._asked[1], self._cut, "interrupt."))
            entry.pay("flexibility", self.spec.interrupt.price * self.hours, self._cut)
        if self.spec.shift:
            entry.log(shift=self._shift, **request_columns(self._asked[0], self._shift, "shift."))
            entry.pay("flexibility", self.spec.shift.price * self.hours, np.maximum(-self._shift, 0))
            self._carry(entry, step.index + 1)

    def _carry(self, entry: Entry, steps_done: int) -> None:
        time, unsettled = self.site.time, self.zeros
        self.owed = without_noise(self.owed - self._shift * self.hours)
        if steps_done % time.steps_per_day == 0 or steps_done == time.steps:
            unsettled, self.owed = self.owed, self.zeros
            entry.pay("unserved", self.site.bus[self.spec.bus].lost_load_price, abs(unsettled))
        entry.count("unserved", np.maximum(unsettled, 0))
        entry.log(owed=self.owed, unsettled=unsettled)
