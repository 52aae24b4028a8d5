"""Cutting runs at the days, weeks, months or years of the local calendar."""

from typing import Any

import numpy as np
import pandas as pd

from simengine.common.arrays import Array
from simengine.tables.clock import DAY, Time, wall_clock

# With pandas' name for each. A week runs from Monday to Sunday.
PERIODS = {"day": "D", "week": "W", "month": "M", "year": "Y"}
NUMBERS_AT_ONCE = 1_000_000


def parts_of(time: Time, by: str) -> pd.DataFrame:
    """A row for each part of an episode in one period: `episode`, `period`, `first` step, `steps`, `days`."""
    stamps = time.stamps()
    # On the wall clock, so that a day on which the clocks change is one day.
    clock = wall_clock(stamps.append(stamps[-1:] + time.step))
    # Where the clocks go back across midnight, the day that has begun stays.
    begun = np.maximum.accumulate(stamps.tz_localize(None).to_numpy())
    periods = pd.DatetimeIndex(begun).to_period(PERIODS[by])
    opens = np.diff(periods.asi8, prepend=0) != 0
    opens[:: time.steps] = True
    edges = np.append(np.flatnonzero(opens), len(stamps))
    episode, first = np.divmod(edges[:-1], time.steps)
    days = (clock[edges[1:]] - clock[edges[:-1]]) / DAY
    return pd.DataFrame(
        {"episode": episode, "period": periods[opens], "first": first, "steps": np.diff(edges), "days": days}
    )


def reduced(column: Any, runs: Array, firsts: Array, how: np.ufunc = np.add) -> Array:
    """The sum, or else `how`, of a saved (run, step) `column` over parts that begin at these runs and steps.

    The parts are in order, and leave no gap. Those of runs that were not kept give NaN.
    """
    (kept, steps), found = column.shape, np.full(len(runs), np.nan)
    size = max(1, NUMBERS_AT_ONCE // steps)
    for start in range(0, kept, size):
        within = slice(*np.searchsorted(runs, [start, min(start + size, kept)]))
        starts = (runs[within] - start) * steps + firsts[within]
        found[within] = how.reduceat(column[start : start + size].ravel(), starts)
    return found
