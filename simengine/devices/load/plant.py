"""Loads. One that shifts has: owed = previous − shift × Δt, settled at the end of each 24 h."""

import numpy as np

from simengine.common.arrays import Array, Numbers, without_noise
from simengine.plant.commitments import Commitments
from simengine.plant.device import NOISE, Device, Setpoints
from simengine.plant.ledger import Entry
from simengine.scenario.components import Load, Values, value_of
from simengine.scenario.site import Site


class LoadDevice(Device[Load]):
    def accept(self, setpoints: Setpoints, values: Values) -> None:
        # What its bus is asked for.
        self.demand = value_of(self.spec.demand, values)

    def settle(self, entry: Entry, values: Values, commitments: Commitments, step: int) -> None:
        entry.log(self.name, demand=self.demand)


class FlexibleLoadDevice(LoadDevice):
    carried = ("owed",)

    def begin(self) -> None:
        self.owed = self.zeros

    def accept(self, setpoints: Setpoints, values: Values) -> None:
        shift, interrupt = (setpoints.get(f"{self.name}.{key}", self.zeros) for key in ("shift", "interrupt"))
        self.requested = {"shift": shift, "interrupt": interrupt}
        self.shift, self.interrupt = map(without_noise, self.spec.clip(shift, interrupt, values))
        self.demand = value_of(self.spec.demand, values) + self.shift - self.interrupt

    def settle(self, entry: Entry, values: Values, commitments: Commitments, step: int) -> None:
        entry.log(self.name, demand=value_of(self.spec.demand, values))
        if self.spec.interrupt:
            self._log_action(entry, "interrupt", self.interrupt)
            entry.pay("flexibility", self.spec.interrupt.price * self.hours, self.interrupt)
        if self.spec.shift:
            self._log_action(entry, "shift", self.shift)
            entry.pay("flexibility", self.spec.shift.price * self.hours, np.maximum(-self.shift, 0))
            self._carry(entry, step)

    def _log_action(self, entry: Entry, action: str, accepted: Numbers) -> None:
        cut = self.requested[action] - accepted
        entry.log(self.name, "power", **{action: accepted})
        entry.log(f"{self.name}.{action}", requested=self.requested[action], clipped=cut * (abs(cut) > NOISE))

    def _carry(self, entry: Entry, step: int) -> None:
        time, unsettled = self.site.time, self.zeros
        self.owed = without_noise(self.owed - self.shift * self.hours)
        if (step + 1) % time.steps_per_day == 0 or step + 1 == time.steps:
            unsettled, self.owed = self.owed, self.zeros
            entry.pay("unserved", self.site.bus[self.spec.bus].lost_load_price, abs(unsettled))
        entry.count("unserved", np.maximum(unsettled, 0))
        entry.log(self.name, "energy", owed=self.owed, unsettled=unsettled)


def load_device(name: str, spec: Load, site: Site, episodes: Array) -> LoadDevice:
    return (FlexibleLoadDevice if spec._actions() else LoadDevice)(name, spec, site, episodes)
