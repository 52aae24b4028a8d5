"""Random outages: a series that is 1 while a unit or the grid is up, and 0 while it is down."""

from datetime import timedelta

import numpy as np

from simengine.common.arrays import Array, Numbers
from simengine.errors import InputError
from simengine.tables.table import Table, key
from simengine.tables.values import Duration, duration_text


class Outages(Table):
    """The `outages` table of a series. The times up and down are exponential, in whole steps.

    Their means are those stated, at any step that is no longer than they are.
    """

    every: Duration = key("The mean time from the end of one outage to the next (MTTF).", "duration")
    lasting: Duration = key("The mean length of an outage (MTTR).", "duration")

    @property
    def share_down(self) -> float:
        """The share of all time that it is down."""
        return self.lasting / (self.every + self.lasting)


def check_step(outages: Outages, step: timedelta) -> None:
    for name, mean in outages:
        if mean < step:
            cause = f"{duration_text(mean)} is shorter than the step of {duration_text(step)}"
            raise InputError(f"{cause}; use a shorter step, or a longer time", name)


def states(outages: Outages, step: timedelta, first: Numbers, uniform: Array) -> Array:
    """1 or 0 in each step, after the `first`. `uniform` is (…, step), and its first step is not used."""
    fails, returns = uniform < step / outages.every, uniform < step / outages.lasting
    is_up = np.empty(np.broadcast_shapes((*np.shape(first), 1), uniform.shape), dtype=bool)
    is_up[..., 0] = first
    for t in range(1, uniform.shape[-1]):
        is_up[..., t] = np.where(is_up[..., t - 1], ~fails[..., t], returns[..., t])
    return is_up.astype(float)


def expected_back(outages: Outages, step: timedelta, now: int, measured: Array) -> Array:
    """The step from which each run takes it to be up, after a measurement that came in `now`."""
    return np.where(measured > 0, 0, now + round(outages.lasting / step))
