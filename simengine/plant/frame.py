"""What buses, markets and links have in common in the plant."""

from typing import Generic, TypeVar

import numpy as np

from simengine.common.arrays import Array
from simengine.plant.commitments import Commitments
from simengine.plant.device import Step
from simengine.plant.ledger import StepLog
from simengine.scenario.site import Site

Spec = TypeVar("Spec")


class FramePart(Generic[Spec]):
    """Arrays are (run,), and are replaced rather than changed, as the log and the view may hold them."""

    def __init__(self, name: str, spec: Spec, site: Site, episodes: Array) -> None:
        self.name, self.spec, self.site, self.episodes = name, spec, site, episodes
        self.hours = site.time.step_hours
        self.zeros = np.zeros(len(episodes))
        self.begin()

    def begin(self) -> None:
        """Take the state that an episode begins with."""

    def accept(self, step: Step) -> None:
        """Take this step's set-points."""

    def settle(self, step: Step, log: StepLog, commitments: Commitments) -> None:
        """With the buses balanced: log, pay, and move the state on."""
