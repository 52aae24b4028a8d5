"""An agent's place in a stack of strategies."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import timedelta
from typing import Any

import numpy as np

from simengine.common.arrays import Array
from simengine.errors import InputError
from simengine.gym.actions import Controls
from simengine.gym.observations import Observer
from simengine.runtime.strategy import Strategy
from simengine.runtime.view import View
from simengine.scenario.site import Site


@dataclass
class Seat(Strategy):
    """Plays the action that was handed to an environment's `step`."""

    controls: Controls
    action: Callable[[], Array]
    batched: bool = True

    def act(self, view: View) -> dict[str, Array]:
        return self.controls.setpoints(view, self.action())


@dataclass
class Policy(Strategy):
    """Asks a function for the action."""

    controls: Controls
    observer: Observer
    policy: Callable[[Array], Any]
    step: timedelta
    batched: bool = False

    def check_scenario(self, scenario: Site) -> None:
        self.controls.check(scenario)
        known, cure = self.observer, "wrap the policy with an environment made for this scenario"
        here = Observer(scenario, known.control, known.lookahead, known.scales)
        if differing := set(here.names) ^ set(known.names):
            name = min(differing)
            raise InputError(f"only one of this scenario and the policy's has {name!r} to observe; {cure}")
        if scenario.time.step != self.step:
            raise InputError(f"the policy was made for steps of another length; {cure}")

    def act(self, view: View) -> dict[str, Array]:
        action = self.controls.read(self.policy(self.observer(view)), np.shape(view.run))
        return self.controls.setpoints(view, action)
