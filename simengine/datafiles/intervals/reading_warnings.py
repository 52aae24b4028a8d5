"""Warnings: signs that a file which could be read was probably not read as its publisher meant."""

from collections.abc import Iterator
from typing import Literal

import numpy as np
import pandas as pd

from simengine.common.arrays import Array
from simengine.datafiles.intervals.advice import length_text, meter
from simengine.datafiles.layouts import day_rows
from simengine.datafiles.reference import FileReference, ReadingWarning, as_toml, column_names
from simengine.datafiles.rows.row_set import Rows
from simengine.datafiles.stamps.row_times import is_last_minute, runs_from_end_to_end
from simengine.datafiles.stamps.stamp_text import DAY
from simengine.datafiles.stamps.zones import to_timestamp, to_wall
from simengine.tables.clock import Time

# More of a series than this is a guess, and no longer a mended gap.
_MAX_FILLED = 0.1
_SAMPLE = 5_000


def likely_stamps(rows: Rows, reference: FileReference, zone: str) -> Literal["middle", "end"] | None:
    """What stamps that were taken for starts seem to mark."""
    frame = rows.frame
    is_settled = reference.stamps or reference.cumulative or reference.issued or rows.at_end
    if (
        is_settled
        or not rows.stamped
        or frame["span"].notna().any()
        or rows.layout in ("NEM12", day_rows.LAYOUT)
    ):
        return None
    # The first rows and the last tell as much as all.
    ordered = frame.iloc[np.argsort(frame["seconds"].to_numpy(), kind="stable")]
    sample = pd.concat([ordered[:_SAMPLE], ordered[-1:]])
    wall, local = np.unique(sample["wall"]), np.unique(to_wall(sample["seconds"].to_numpy(), zone))
    if len(wall) < 3:
        return None
    # Whole days in UTC begin at 01:00 on some local clocks.
    if is_last_minute(wall) or runs_from_end_to_end(wall) or (wall[0] % DAY and runs_from_end_to_end(local)):
        return "end"
    length = float(np.median(np.diff(wall)))
    is_off = [np.mean(2 * (clock % length) == length) > 0.9 for clock in (wall, local)]
    return "middle" if length <= DAY and is_off[0] and (is_off[1] or length > 3600) else None


def stamp_warnings(rows: Rows, reference: FileReference, zone: str) -> Iterator[ReadingWarning]:
    if marks := likely_stamps(rows, reference, zone):
        cause = {
            "end": (
                "its timestamps run from just after midnight to midnight, "
                "so they probably mark the end of each interval"
            ),
            "middle": (
                "its timestamps are offset by half an interval, so they probably mark the middle of each "
                "interval"
            ),
        }[marks]
        if is_last_minute(rows.frame["wall"].to_numpy()):
            cause = "its timestamps are like 00:59, so they probably mark the end of each interval"
        yield ReadingWarning(
            "stamps", f'{cause}; set `stamps = "{marks}"`, or "start" if they mark the start'
        )


def row_warnings(
    frame: pd.DataFrame, rows: Rows, reference: FileReference, time: Time
) -> Iterator[ReadingWarning]:
    """`frame` has the intervals that the scenario needs."""
    lengths = frame["end"] - frame["start"]
    if len(column_names(reference)) > 1 and rows.tables and rows.stamped:
        counts = rows.frame["value"].groupby(rows.frame["part"] % len(column_names(reference))).count()
        for part in counts.index[counts == 0]:
            cause = f"{column_names(reference)[part]!r} has no values, and counts as 0"
            yield ReadingWarning("rows", f"{cause}; remove it from `column` if that is right")
    if not rows.stamped:
        yield from _position_warnings(len(rows.frame) - bool(reference.cumulative), reference, time)
    elif reference.cumulative and len(frame) and lengths.max() > max(DAY, 10 * lengths.median()):
        start = to_timestamp(frame["start"].iloc[lengths.argmax()], time.timezone)
        cause = f"the meter has no reading for {length_text(lengths.max())} from {start}"
        yield ReadingWarning(
            "register", f"{cause}, so the energy is spread evenly over that time; add the readings"
        )
    elif reference.interval and (lengths != lengths.median()).mean() > 0.25 and (found := meter(rows)):
        cause = f"its rows differ in {as_toml(found[0])}, and are read as one series"
        cure = f"if the rows come from several meters, choose one, like `where = {as_toml(dict([found]))}`"
        yield ReadingWarning("rows", f"{cause}; {cure}")
    elif "added" in frame and len(added := frame["added"][frame["added"] > 0]):
        # Day and night registers take turns, but two meters should both have a value.
        lacking = added < added.median()
        if lacking.any():
            first = to_timestamp(frame["start"][frame["added"] > 0][lacking].iloc[0], time.timezone)
            cause = (
                f"one of the parts that are added has no value in {lacking.sum():,} rows, first at {first}"
            )
            yield ReadingWarning("rows", f"{cause}, and counts as 0; write 0 there if that is right")


def _position_warnings(count: int, reference: FileReference, time: Time) -> Iterator[ReadingWarning]:
    length, total = reference.interval or time.step, time.length * time.episodes
    if count * length > total:
        cause = (
            f"the file has {count:,} rows and no timestamps, and only the first {-(-total // length):,} are "
            "read"
        )
        yield ReadingWarning("rows", f"{cause}; check that the first row belongs to time.start")
    elif (count * length).days in (365, 366) and time.first.day_of_year > 1 and reference.time != ():
        cause = (
            f"the file has a year of rows and no timestamps, so its first row is read as {time.first:%d %B}"
        )
        cure = (
            "if that row is 1 January, add columns of month, day and hour; "
            "if the date is right, set `time = []`"
        )
        yield ReadingWarning("rows", f"{cause}; {cure}")


def fill_warnings(filled: Array, time: Time) -> Iterator[ReadingWarning]:
    """`filled` has the start and the end of each stretch, in seconds."""
    first, total = time.first.timestamp(), (time.length * time.episodes).total_seconds()
    lengths = np.diff(np.clip(filled, first, first + total), axis=1)
    if lengths.sum() > max(_MAX_FILLED * total, 3 * 3600):
        cause = f"{lengths.sum() / total:.0%} of the simulated time is filled by linear interpolation"
        cure = "if other columns or rows hold those times, list them in `column` or `where`"
        yield ReadingWarning("filled", f"{cause}; {cure}")
