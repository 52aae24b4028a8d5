"""Which set-points were chosen before the session that they meet was known."""

from collections import defaultdict
from functools import partial
from typing import Any

import numpy as np

from simengine.common.arrays import Array
from simengine.scenario.site import Site, topology_of
from simengine.series.sessions import NEVER


class Surprises:
    """All times are steps. What is learnt in a step is known at the start of the next."""

    def __init__(self, site: Site, runs: int) -> None:
        topology, self._runs = topology_of(site), runs
        self._devices = list(site.with_sessions)
        self._device_of = {key: name for key, (name, _) in topology.controls.items() if name in self._devices}
        # Strategies know all that was learnt before this step.
        self.now = 0
        # By device: when its present session last turned out other than expected, (run,).
        self.learnt: dict[str, Array] = {}
        # By device: `now` when its set-points were chosen, (run, step). A default suits any session.
        self._chosen: dict[str, Array] = defaultdict(partial(np.full, (runs, site.time.steps), NEVER))

    def note(
        self, setpoint: str, row: int | slice, steps: slice, where: Any = True, clairvoyant: bool = False
    ) -> None:
        """A strategy has just chosen a set-point for these steps."""
        if device := self._device_of.get(setpoint):
            np.copyto(self._chosen[device][row, steps], NEVER if clairvoyant else self.now, where=where)

    def unplanned(self, step: int | None) -> dict[str, Array]:
        """By device, in a step that has been revealed, or else in none: (run,)."""
        found = dict.fromkeys(self._devices, np.zeros(self._runs, bool))
        if step is not None:
            found |= {name: self.learnt[name] >= chosen[:, step] for name, chosen in self._chosen.items()}
        return found
