"""What the plant asks of every kind of device."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np

from simengine.common.arrays import Array, Numbers, clip, without_noise
from simengine.plant.commitments import Commitments
from simengine.plant.ledger import Entry
from simengine.scenario.components import Values
from simengine.scenario.site import Site

Spec = TypeVar("Spec")
Setpoints = Mapping[str, Array]
# Differences below this, in the unit of power, are a solver's rounding and not an event.
NOISE = 1e-6


@dataclass(frozen=True)
class Limits:
    """The set-points that a device can follow in this step: from `low` to `high`, and 0 if it `may_stop`."""

    low: Numbers
    high: Numbers
    may_stop: Numbers = False

    def clip(self, setpoint: Numbers) -> Numbers:
        """What the plant makes of a set-point."""
        running = clip(setpoint, self.low, self.high)
        return running if self.may_stop is False else running * ~(self.may_stop & np.less_equal(setpoint, 0))


class Device(Generic[Spec]):
    """Arrays are (run,), and are replaced rather than changed, as the log and the view may hold them."""

    # The attributes that carry over from step to step.
    carried: tuple[str, ...] = ()

    def __init__(self, name: str, spec: Spec, site: Site, episodes: Array) -> None:
        self.name = name
        self.spec = spec
        self.site = site
        self.hours = site.time.step_hours
        self.episodes = episodes
        self.zeros = np.zeros(len(episodes))
        self.begin()

    def begin(self) -> None:
        """Take the state that an episode begins with."""

    def limits(self, values: Values) -> Limits | None:
        return None

    def accept(self, setpoints: Setpoints, values: Values) -> None:
        """Clip this step's set-point to what can be done."""

    def settle(self, entry: Entry, values: Values, commitments: Commitments, step: int) -> None:
        """With the buses balanced: log, pay, and move the state on."""

    def _log_request(self, entry: Entry, requested: Array, accepted: Numbers) -> None:
        cut = requested - accepted
        entry.log(self.name, requested=requested, clipped=cut * (abs(cut) > NOISE))

    def _pay_adjustment(self, entry: Entry, price: float, flow: Array, planned: Array) -> None:
        if price:
            entry.pay("adjustment", price * self.hours, abs(without_noise(flow - planned)))

    def _emit(self, entry: Entry, masses: Mapping[str, Numbers], flow: Array) -> None:
        for pollutant, mass in masses.items():
            emitted = mass * self.hours * flow
            entry.count(f"emissions.{pollutant}", emitted)
            entry.pay("emission", self.site.emission_price.get(pollutant, 0.0), emitted)
