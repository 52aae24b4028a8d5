"""Times given as numbers in several columns: year, month and day; hour, minute or period of the day."""

from dataclasses import replace

import numpy as np

from simengine.common.arrays import Array
from simengine.datafiles.formats.cell_grid import words
from simengine.datafiles.reference import Ambiguity, FileReference
from simengine.datafiles.stamps.stamp_text import DAY, Stamps
from simengine.datafiles.stamps.time_columns import names_the_end, part_of, whole_numbers
from simengine.datafiles.stamps.zones import day_lengths, to_unix
from simengine.datafiles.table.body import Body
from simengine.errors import InputError

# The last period of a day, with or without a change of the clocks, and the periods' length in seconds.
_LENGTHS = {hours * 3600 // n: n for n in (3600, 1800, 900, 600, 300, 60) for hours in (23, 24, 25)}


def count_from(days: Array, body: Body, columns: list[int], reference: FileReference, zone: str) -> Stamps:
    """Stamps from each row's midnight and its counters. With a `span`, they mark the start for certain."""
    count, name = whole_numbers(body, columns[0]), body.names[columns[0]]
    unset = np.full(len(days), np.nan)
    known = count[np.isfinite(count + days)]
    if not len(known):
        return Stamps(unset, unset)
    least, most = known.min(), known.max()
    if len(columns) > 1 and part_of(body.names[columns[1]]) == "minute":
        minutes = whole_numbers(body, columns[1])
        # Weather files count hours from 1, and end each with minute 60.
        hours = count - 1 if least == 1 and most == 24 and 60 in minutes else count
        return Stamps(
            np.where((count <= 24) & (minutes <= 60), days + hours * 3600 + minutes * 60, unset), unset
        )
    if part_of(name) == "hour" and most > 25 and (np.diff(known) == 1).all():  # Hours of the year.
        first = known[0] % 24 if known[0] % 24 < 2 else np.nan
        count, least, most = (count - first) % 24 + first, first, first + 23
    if part_of(name) == "period":
        per_day = int(most) + 1 if least == 0 else int(most)
        if not reference.interval and per_day not in _LENGTHS:
            raise InputError(f'{name!r} does not show how long a period is; set `interval`, like "30min"')
        length = reference.interval.total_seconds() if reference.interval else _LENGTHS[per_day]
        count, ends = count if least == 0 else count - 1, True
        if (per_day - 1) * length >= DAY + 3600:
            raise InputError(f"{most:g} periods in {name!r} do not fit in a day; check `interval` and `time`")
    elif most > 25:
        cure = (
            'if it numbers the periods of a day, name it "period"; '
            "if it is a time of day, write it like 01:30"
        )
        raise InputError(f"{name!r} goes up to {most:g}, so it cannot be the hour of a day; {cure}")
    else:
        length = 3600
        ends = (
            reference.stamps == "end"
            if reference.stamps
            else names_the_end(name) or (least > 0 and most >= 24)
        )
        if not (reference.stamps or ends or least == 0 or "beginning" in words(name)):
            cause = f"hour 1 in {name!r} may start or end at 01:00"
            raise Ambiguity(cause, "stamps", ["start", "end"])
        if ends:
            count = count - 1
        if len(columns) > 1:  # Periods within the hour.
            within = whole_numbers(body, columns[1])
            if (parts := np.nanmax(within, initial=0)) not in (1, 2, 4, 6, 12) or (within == 0).any():
                raise InputError(f"{body.names[columns[1]]!r} does not divide an hour; set `time`")
            length, count = 3600 // parts, count * parts + within - 1
    return replace(_on_days(days, count * length, length, zone), counted=True, closing=bool(ends))


def _on_days(days: Array, elapsed: Array, length: float, zone: str) -> Stamps:
    """On a day when the clocks change, periods count elapsed time if their number fits that day."""
    valid = np.isfinite(days + elapsed)
    dates, codes = np.unique(days[valid], return_inverse=True)
    lengths = day_lengths(dates, zone)
    reach = np.zeros(len(dates))
    np.maximum.at(reach, codes, elapsed[valid] + length)
    counted = (lengths != DAY) & (reach <= lengths) & ((reach != DAY) | (lengths < DAY))
    day_start = to_unix(dates, zone, skipped="shift_forward")
    offset = np.full(len(days), np.nan)
    offset[valid] = np.where(counted, dates - day_start, np.nan)[codes]
    return Stamps(days + elapsed, offset, np.full(len(days), float(length)))
