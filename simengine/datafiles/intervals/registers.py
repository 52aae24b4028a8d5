"""A meter's register: readings that only rise. Each interval takes the rise between two of them."""

from typing import Literal

import numpy as np
import pandas as pd

from simengine.common.arrays import Array
from simengine.errors import InputError

# A register rises in so many rows, and starts at so many times its median rise.
_RISES, _START = 12, 20


def rises(readings: pd.DataFrame) -> pd.DataFrame:
    """From readings in order of time, one a time for each part, to intervals with the energy of all parts."""
    parts = [_between(own) for _, own in readings.groupby("part")]
    if not (parts := [part for part in parts if len(part)]):
        raise InputError(
            "has fewer than two readings, and `cumulative` takes the rise between them; add more"
        )
    if len(parts) == 1:
        return parts[0]
    edges = np.unique(np.concatenate([part[key] for part in parts for key in ("start", "end")]))
    total, owner = np.zeros(len(edges) - 1), np.full(len(edges) - 1, -1)
    every, before = pd.concat(parts, ignore_index=True), 0
    for part in parts:
        start, end, value, fault = (part[key].to_numpy() for key in ("start", "end", "value", "fault"))
        at = np.searchsorted(start, edges[:-1], side="right") - 1
        is_inside = (at >= 0) & (edges[:-1] < end[at])
        total += np.where(is_inside, value[at] * np.diff(edges) / (end - start)[at], 0)
        # Messages are about the part that is at fault.
        is_told = is_inside & ((owner < 0) | np.isnan(value[at]) | (fault[at] != 0))
        owner, before = np.where(is_told, before + at, owner), before + len(part)
    return every.iloc[owner].assign(start=edges[:-1], end=edges[1:], value=total)[owner >= 0]


def _between(readings: pd.DataFrame) -> pd.DataFrame:
    """Each interval has the row of the reading that ends it. A blank is only a reading less."""
    readings = readings[readings["value"].notna() | (readings["fault"] != 0)]
    seconds, fault = readings["seconds"].to_numpy(), readings["fault"].to_numpy()
    sign = _sign(readings["value"].dropna().to_numpy())
    rise = sign * np.diff(readings["value"].to_numpy())
    falls = int((rise < 0).sum())
    if falls > 3 and 3 * falls > (rise > 0).sum():
        cause = f"its readings fall {falls:,} times, so they cannot come from one meter register"
        other = "if each row is the amount of its own interval, remove `cumulative`"
        raise InputError(f"{cause}; if the file holds several registers, choose one with `where`; {other}")
    rise = np.where((rise < 0) | _is_glitch(rise), np.nan, rise)
    found = readings.iloc[1:].assign(start=seconds[:-1], end=seconds[1:], value=sign * rise)
    # A faulty reading spoils the interval that it begins, too.
    spoilt = np.flatnonzero((fault[:-1] != 0) & (fault[1:] == 0))
    for key in ("fault", "seconds", "table", "row", "column"):
        column = found[key].to_numpy().copy()
        column[spoilt] = readings[key].to_numpy()[spoilt]
        found[key] = column
    return found


def _sign(values: Array) -> int:
    """A register of exported energy may count down from 0."""
    return -1 if len(values) and values.max() <= 0 and values[-1] < values[0] else 1


def _is_glitch(rise: Array) -> Array:
    """A logger may read 0 for a moment, or far too much. The leap to or from that is no energy."""
    moves = np.flatnonzero(np.nan_to_num(rise))
    size = rise[moves]
    found = np.zeros(len(rise), bool)
    if (size > 0).any():
        usual = np.quantile(size[size > 0], 0.5, method="lower")
        undone = [np.abs(size + beside) < size / 2 for beside in (np.r_[0, size[:-1]], np.r_[size[1:], 0])]
        found[moves] = (size > _START * usual) & (undone[0] | undone[1])
    return found


def looks_cumulative(frame: pd.DataFrame) -> Literal["surely", "probably"] | None:
    """Whether any part of the rows rises as a register does."""
    found = set()
    for _, part in frame.groupby("part"):
        part = part.sort_values("seconds", kind="stable") if "seconds" in part else part
        found.add(_looks_cumulative(part["value"].dropna().to_numpy()))
    return "surely" if "surely" in found else "probably" if "probably" in found else None


def _looks_cumulative(values: Array) -> Literal["surely", "probably"] | None:
    values = _sign(values) * values
    change = np.diff(values)
    up, down = change[change > 0], np.flatnonzero(change < 0)
    if len(up) < 3 or values.min() < 0:
        return None
    is_high = values[0] > _START * np.median(up)
    if not len(down) and is_high:
        return "surely" if len(up) >= _RISES else "probably"
    # It may start from 0, be reset now and then or every day, or waver in its last digit.
    resets = (values[down + 1] < values[down] / 4).sum()
    is_rare = 5 * len(down) <= len(up) and 50 * (len(down) - resets) <= len(up)
    return "probably" if len(up) >= _RISES and is_rare else None
