"""A scenario's steps, cut into pieces in which the local date and the span of the clock stay the same."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from simengine.common.arrays import Array
from simengine.tables.clock import Time

DAY_SECONDS = 86400
_TICKS_AT_ONCE = 10_000_000


@dataclass(frozen=True)
class Pieces:
    """What depends on date and clock alone is constant in each piece, so its mean over a step is exact."""

    # The local dates, and the seconds of the clock at which its spans begin.
    dates: Array
    marks: Array
    # For each piece: its start in Unix time, its length, and its place in `dates`, `marks` and the steps.
    start: Array
    seconds: Array
    date: Array
    mark: Array
    step: Array

    @classmethod
    def of(cls, time: Time, marks: Iterable[int], before: int = 0) -> "Pieces":
        """Of `before` steps ahead of the start and all episodes, cut at midnight and at the `marks`."""
        cuts = np.unique([0, *(mark % DAY_SECONDS for mark in marks)])
        step = int(time.step.total_seconds())
        edges = int(time.first.timestamp()) + step * np.arange(-before, time.steps * time.episodes + 1)
        bounds = _clock_changes(edges[0], edges[-1], time.timezone)
        offsets = _offsets(bounds[:-1], time.timezone)
        found = [edges, bounds]
        for first, last, offset in zip(bounds[:-1], bounds[1:], offsets, strict=True):
            days = np.arange((first + offset) // DAY_SECONDS, (last + offset) // DAY_SECONDS + 1)
            moments = (days[:, None] * DAY_SECONDS + cuts - offset).ravel()
            found.append(moments[(first < moments) & (moments < last)])
        moments = np.sort(np.concatenate(found), kind="stable")
        seconds = np.diff(moments)
        start, seconds = moments[:-1][seconds > 0], seconds[seconds > 0]
        day, clock = np.divmod(start + offsets[np.searchsorted(bounds, start, "right") - 1], DAY_SECONDS)
        dates = np.arange(day.min(), day.max() + 1).astype("datetime64[D]")
        mark = np.asarray(np.searchsorted(cuts, clock, "right") - 1)
        return cls(dates, cuts, start, seconds, day - day.min(), mark, (start - edges[0]) // step)

    def share(self, matches: Array) -> Array:
        """The share of each step's time in the pieces that match."""
        return np.asarray(
            np.bincount(self.step, self.seconds * matches) / np.bincount(self.step, self.seconds)
        )

    def mean(self, values: Array) -> Array:
        """The mean of the pieces' values over each step. A step with one value has just that."""
        firsts = np.flatnonzero(np.diff(self.step, prepend=-1))
        means = np.array(values[firsts], float)
        is_mixed = np.minimum.reduceat(values, firsts) != np.maximum.reduceat(values, firsts)
        # Summed in equal ticks: weights would round otherwise, and change the last digit of saved studies.
        tick = np.gcd.reduce(np.concatenate([[900], self.marks, self.start, self.seconds]))
        mixed, ticks = np.flatnonzero(is_mixed), self.seconds.sum() // len(firsts) // tick
        for steps in np.array_split(mixed, 1 + len(mixed) * ticks // _TICKS_AT_ONCE) if len(mixed) else ():
            chosen = np.isin(self.step, steps)
            means[steps] = (
                np.repeat(values[chosen], self.seconds[chosen] // tick).reshape(-1, ticks).mean(axis=1)
            )
        return means


def _offsets(moments: Array, zone: str) -> Array:
    """The seconds by which the local clock is ahead of UTC."""
    local = pd.DatetimeIndex(moments.astype("datetime64[s]"), tz="UTC").tz_convert(zone)
    return np.asarray(local.tz_localize(None).as_unit("s").asi8 - moments)


def _clock_changes(first: int, last: int, zone: str) -> Array:
    """`first`, each moment at which the clocks change, and `last`. They never change twice in a day."""
    days = np.append(np.arange(first, last - 1, DAY_SECONDS), last - 1)
    offsets = _offsets(days, zone)
    changed = np.flatnonzero(np.diff(offsets))
    early, late = days[changed], days[changed + 1]
    while (late - early > 1).any():
        middle = (early + late) // 2
        is_before = _offsets(middle, zone) == offsets[changed]
        early, late = np.where(is_before, middle, early), np.where(is_before, late, middle)
    return np.concatenate([[first], late, [last]])
