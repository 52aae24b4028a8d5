"""From stamped rows to intervals that do not overlap: one row a time, each with its start and end."""

import numpy as np
import pandas as pd

from simengine.common.arrays import Array
from simengine.datafiles.intervals.advice import uneven_cure
from simengine.datafiles.intervals.registers import rises
from simengine.datafiles.layouts import day_rows
from simengine.datafiles.reference import FileReference
from simengine.datafiles.rows.row_set import CONFLICT, Rows
from simengine.datafiles.stamps.stamp_text import DAY
from simengine.datafiles.stamps.zones import to_timestamp, to_unix, to_wall
from simengine.errors import InputError

# So many rows at one spacing, for a day or more, are a change of resolution and not a run of gaps.
_MIN_RUN = 23


class UnevenSpacing(InputError):
    """The rows do not show how long each lasts."""


def one_per_time(frame: pd.DataFrame, rule: str | None) -> pd.DataFrame:
    """In order of issue, time and part. Rows that agree become one; those that do not follow the rule."""
    keys = ["issue", "seconds", "part"]
    frame = frame.iloc[np.lexsort([frame[key] for key in reversed(keys)])]
    repeats = np.logical_and.reduce([np.diff(frame[key]) == 0 for key in keys])
    if not repeats.any():
        return frame
    groups = frame.groupby(keys, sort=False)
    merged = frame[np.r_[True, ~repeats]].copy()
    merged["value"] = (
        groups["value"].sum(min_count=1) if rule == "sum" else groups["value"].agg(rule or "first")
    ).to_numpy()
    merged["fault"] = groups["fault"].max().to_numpy()
    if rule is None:
        differ = ~np.isclose(groups["value"].min(), groups["value"].max(), rtol=1e-9, atol=0, equal_nan=True)
        merged.loc[differ, "fault"] = CONFLICT
    return merged


def _sum_of_parts(frame: pd.DataFrame) -> pd.DataFrame:
    """The sum of the parts at each time, with how many of them had a value."""
    if frame["part"].min() == frame["part"].max():
        return frame
    # Messages are about the part that is at fault.
    frame = frame.iloc[np.lexsort((-frame["fault"], frame["seconds"], frame["issue"]))]
    groups = frame.groupby(["issue", "seconds"], sort=False)
    values = groups["value"]
    return groups.head(1).assign(value=values.sum(min_count=1).to_numpy(), added=values.count().to_numpy())


def intervals(rows: Rows, reference: FileReference, zone: str, step: int) -> pd.DataFrame:
    frame = one_per_time(rows.frame, reference.duplicates)
    if frame.empty:
        raise InputError("has no rows with a time; add them")
    if reference.cumulative:
        return rises(frame)
    frame = _sum_of_parts(frame)
    if reference.stamps == "middle" and rows.layout != day_rows.LAYOUT and frame["span"].isna().all():
        frame = frame.assign(seconds=_from_middles(frame, reference, zone, step), stamp=frame["seconds"])
        is_out_of_order = (np.diff(frame["seconds"]) <= 0) & (np.diff(frame["issue"]) == 0)
        if is_out_of_order.any():
            place = rows.place(frame.iloc[is_out_of_order.argmax()])
            cause = "the rows are too unevenly spaced for timestamps that mark the middle of an interval"
            raise InputError(f"{place}: {cause}; check `stamps`, or set `interval`")
    if not rows.at_end:
        length = _lengths(frame, rows, reference, zone, step)
        return frame.assign(start=frame["seconds"], end=frame["seconds"] + length)
    length = _lengths(frame.iloc[::-1], rows, reference, zone, step)[::-1]
    return frame.assign(start=frame["seconds"] - length, end=frame["seconds"])


def _to_next(frame: pd.DataFrame) -> Array:
    """Seconds from each row to the next of its issue; infinite for the last."""
    is_same_issue = np.diff(frame["issue"]) == 0
    return np.append(np.where(is_same_issue, np.abs(np.diff(frame["seconds"])), np.inf), np.inf)


def _lengths(frame: pd.DataFrame, rows: Rows, reference: FileReference, zone: str, step: int) -> Array:
    """How long each row lasts. Rows that are stamped at their end come last first."""
    seconds, span, to_next = frame["seconds"].to_numpy(), frame["span"].to_numpy(), _to_next(frame)
    if reference.interval:
        return np.asarray(np.minimum(reference.interval.total_seconds(), to_next))
    if np.isinf(to_next).all():
        between_issues = np.diff(np.unique(seconds))
        return np.where(span > 0, span, between_issues.min() if len(between_issues) else step)
    length = _by_calendar(seconds, to_next, reference.timezone or zone, -1 if rows.at_end else 1)
    if length is None:
        length = _by_spacing(to_next)
        known = np.flatnonzero(np.isfinite(to_next))
        uneven = known[to_next[known] % length.min() != 0]
        if len(uneven):
            cause = f"{rows.place(frame.iloc[uneven[0]])}: the rows are unevenly spaced"
            raise UnevenSpacing(
                f"{cause}, as at {to_timestamp(seconds[uneven[0]], zone)}; {uneven_cure(rows)}"
            )
    return np.asarray(np.minimum(np.where((span > 0) & (2 * span <= length), span, length), to_next))


def _from_middles(frame: pd.DataFrame, reference: FileReference, zone: str, step: int) -> Array:
    seconds, to_next = frame["seconds"].to_numpy(), _to_next(frame)
    if reference.interval or np.isinf(to_next).all():
        half = np.full(len(seconds), (reference.interval.total_seconds() if reference.interval else step) / 2)
    else:
        half = _by_spacing(to_next) / 2
    if half.min() < 11 * 3600 or 13 * 3600 < half.min() < 13 * DAY:
        return np.asarray(seconds - half)
    # Days and months begin at midnight, however long they are.
    clock = reference.timezone or zone
    wall = to_wall(seconds, clock).astype("datetime64[s]")
    starts = wall.astype("datetime64[D]" if half.min() < DAY else "datetime64[M]").astype("datetime64[s]")
    return to_unix(starts.astype("int64"), clock, skipped="shift_forward")


def _by_spacing(to_next: Array) -> Array:
    """The spacing in force at each row."""
    firsts = np.flatnonzero(np.r_[True, to_next[1:] != to_next[:-1]])
    counts = np.diff(np.r_[firsts, len(to_next)])
    settled = (counts >= _MIN_RUN) & (counts * to_next[firsts] >= DAY - 3600) & np.isfinite(to_next[firsts])
    spacing = pd.Series(np.repeat(np.where(settled, to_next[firsts], np.nan), counts))
    if settled.any():
        length = spacing.ffill().bfill().to_numpy()
        # Finer rows that are too few to have settled still show where theirs are missing.
        finer = np.repeat((counts > 2) & (to_next[firsts] < length[firsts]), counts)
        return np.asarray(spacing.mask(finer, to_next).ffill().bfill().to_numpy())
    sizes, often = np.unique(to_next[np.isfinite(to_next)], return_counts=True)
    # One stray row must not make gaps of all the others.
    return np.full(len(to_next), sizes[often >= often.max() / 4].min())


def _by_calendar(seconds: Array, to_next: Array, zone: str, sign: int) -> Array | None:
    """The lengths of months, days or blocks of hours on the local clock; None if rows are not such."""
    if to_next.min() <= 3600:
        return None
    for clock in (zone, "UTC"):
        wall = to_wall(seconds, clock)
        months = wall.astype("datetime64[s]").astype("datetime64[M]")
        spacing = np.abs(np.diff(wall))[np.isfinite(to_next[:-1])]
        if (months.astype("datetime64[s]").astype("int64") == wall).all():
            count = np.abs(np.diff(np.unique(months).astype("int64"))).min()
            edge = (months + sign * (12 if count == 12 else 1)).astype("datetime64[s]").astype("int64")
        elif spacing.min() > 0 and not (spacing % spacing.min()).any():
            edge = wall + sign * spacing.min()
        else:
            continue
        return np.asarray(np.abs(to_unix(edge, clock, skipped="shift_forward") - seconds))
    return None
