"""Links. `flow` is what is sent: from `from`, or if negative from `to`."""

import numpy as np

from simengine.common.arrays import Array, Numbers, without_noise
from simengine.plant.commitments import Commitments
from simengine.plant.device import Limits, Step
from simengine.plant.frame import FramePart
from simengine.plant.ledger import StepLog, request_columns
from simengine.scenario.network.link import Link, most_sent
from simengine.scenario.site import topology_of


class LinkDevice(FramePart[Link]):
    def begin(self) -> None:
        # On a tree with a market, the flow is the tree's to find.
        self.steered = self.name in self.site.setpoints
        self.warming = topology_of(self.site).warming(self.name)

    def limits(self, step: Step) -> Limits:
        most = self.zeros + most_sent(self.spec, step.values)
        return Limits(-most, most)

    def accept(self, step: Step) -> None:
        self.most = most_sent(self.spec, step.values)
        self.flow: Array = self.zeros
        if self.steered:
            self.requested = step.setpoints[self.name]
            self.accepted = self.flow = np.asarray(self.limits(step).clip(self.requested))

    def sent_from(self, bus: str) -> Array:
        return np.maximum(self.flow if bus == self.spec.from_ else -self.flow, 0)

    def given_to(self, bus: str) -> Array:
        """What one of its buses gets; negative if that bus sends."""
        towards = self.flow if bus == self.spec.to else -self.flow
        return np.minimum(towards, self.arriving(np.maximum(towards, 0)))

    def arriving(self, sent: Numbers) -> Numbers:
        return self.site.arriving(self.name, sent)

    def settle(self, step: Step, log: StepLog, commitments: Commitments) -> None:
        log.log(self.name, flow=without_noise(self.flow))
        if self.steered:
            log.log(self.name, **request_columns(self.requested, self.accepted))
