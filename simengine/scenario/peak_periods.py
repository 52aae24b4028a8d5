"""The periods that peak charges are billed for."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from simengine.common.arrays import Array
from simengine.tables.clock import Time


@dataclass(frozen=True)
class PeakPeriods:
    """Each array is (episode, step)."""

    # Whether a period begins in the step, and what part of the period's price the episode pays.
    opens: Array
    share: Array

    @cached_property
    def bounds(self) -> tuple[Array, Array]:
        """The first step of each step's period, and the step after its last, within the episode."""
        count = self.opens.shape[1]
        steps = np.arange(count)
        closes = np.roll(self.opens, -1, axis=1)
        ends = np.minimum.accumulate(np.where(closes, steps + 1, count)[:, ::-1], axis=1)[:, ::-1]
        return np.maximum.accumulate(np.where(self.opens, steps, 0), axis=1), ends

    @classmethod
    def of(cls, time: Time, period: str) -> "PeakPeriods":
        shape = (time.episodes, time.steps)
        if period == "episode":
            return cls(np.broadcast_to(np.arange(time.steps) == 0, shape), np.broadcast_to(1.0, shape))
        stamps = time.stamps()
        month = np.asarray(stamps.year * 12 + stamps.month - 1)
        opens = np.diff(month.reshape(shape), axis=1, prepend=-1) != 0
        part = np.cumsum(opens) - 1
        hours = np.bincount(part) * time.step_hours
        whole = [_hours_in(int(index), time.timezone) for index in month[opens.ravel()]]
        return cls(opens, (hours / whole)[part].reshape(shape))


def _hours_in(month: int, zone: str) -> float:
    start, end = (
        pd.Timestamp(index // 12, index % 12 + 1, 1).tz_localize(
            zone, ambiguous=True, nonexistent="shift_forward"
        )
        for index in (month, month + 1)
    )
    return float((end - start).total_seconds() / 3600)
