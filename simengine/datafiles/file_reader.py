"""A file reference's values on the scenario's steps, in the scenario's units."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import timedelta
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from simengine.common.arrays import Array
from simengine.datafiles.formats.cell_grid import fold
from simengine.datafiles.formats.file_access import first_grid
from simengine.datafiles.intervals import advice, reading_warnings
from simengine.datafiles.intervals.converting import converted, unit_of
from simengine.datafiles.intervals.registers import rises
from simengine.datafiles.intervals.resampling import fill_gaps, resample, stretches
from simengine.datafiles.intervals.spacing import intervals
from simengine.datafiles.reference import (
    GAPS_ALLOWED,
    Extent,
    FileReference,
    Reading,
    ReadingWarning,
    Wanted,
    file_label,
)
from simengine.datafiles.rows.gathering import read_rows
from simengine.datafiles.rows.row_set import VALID, Rows
from simengine.datafiles.rows.table_rows import read_numbers
from simengine.datafiles.stamps.stamp_text import DAY
from simengine.datafiles.stamps.time_columns import find_time
from simengine.datafiles.stamps.zones import standard_offset, to_timestamp, to_wall, year_of
from simengine.datafiles.table.body import body_below, check_rows, find_header
from simengine.datafiles.units.stated_units import stated_units
from simengine.errors import InputError
from simengine.tables.clock import NOMINAL_START, Time
from simengine.tables.values import LARGEST

# So many stretches of filled or missing steps are kept, for a page to mark them.
MAX_MARKED = 5_000
_TWO_TIMES = "forecast updates need a file with two columns of times; set `issued` and `time`"


def _edges(time: Time, before: int = 0) -> Array:
    steps = np.arange(-before, time.steps * time.episodes + 1)
    return np.asarray(time.first.timestamp() + steps * time.step.total_seconds())


def _timed(rows: Rows, reference: FileReference, time: Time) -> pd.DataFrame:
    """The rows with their start and end. Those without stamps are laid on the steps."""
    if rows.stamped:
        return intervals(rows, reference, time.timezone, int(time.step.total_seconds()))
    frame = rows.frame
    if reference.cumulative:
        frame = frame.assign(seconds=np.arange(len(frame)))
        frame = rises(frame.assign(value=frame["value"].interpolate(limit_area="inside"))).drop(
            columns="seconds"
        )
    length = reference.interval or time.step
    count, total = len(frame), time.length * time.episodes
    # Without `interval`, rows to spare may as well be rows of a finer step.
    if count * length not in (time.length, total) and not (reference.interval and count * length > total):
        cause = f"has {len(rows.frame)} {'rows and no time column' if rows.tables else 'values'}"
        if rows.ignored_cell:
            cause += f" ({rows.ignored_cell} is not a number)"
        cure = f"give one per step: {total // length + bool(reference.cumulative)}"
        raise InputError(f"{cause}; {cure}, or set `time`, or set `interval` to the length of a row")
    frame = frame.iloc[np.resize(np.arange(count), -(-total // length))]
    start = time.first.timestamp() + np.arange(len(frame)) * length.total_seconds()
    return frame.assign(start=start, end=start + length.total_seconds(), issue=0.0)


def _prepared(
    reference: FileReference, time: Time, folder: Path, wanted: Wanted, before: int = 0
) -> tuple[pd.DataFrame, Rows]:
    """Sound intervals in the scenario's units. The rows have all warnings so far."""
    edges = _edges(time, before)
    years = range(year_of(edges[0] - 2 * DAY), year_of(edges[-1] + 2 * DAY) + 1)
    rows = read_rows(reference, time.timezone, folder).on_years(years)
    skipped = _skipped_hour_warnings(rows, time)
    frame, warnings = converted(_timed(rows, reference, time), rows, reference, wanted)
    needed = frame[(frame["end"] > edges[before]) & (frame["start"] < edges[-1])]
    too_large, faulty = needed[needed["value"].abs() > LARGEST], needed[needed["fault"] != VALID]
    if len(too_large):
        place = rows.place(too_large.iloc[0])
        raise InputError(f"{place}: the converted value is over {LARGEST:g}; check `unit` and `scale`")
    if len(faulty):
        raise advice.fault_error(faulty.iloc[0], rows, time.timezone)
    warnings += reading_warnings.stamp_warnings(rows, reference, time.timezone)
    warnings += reading_warnings.row_warnings(needed, rows, reference, time)
    return frame, replace(rows, warnings=[*rows.warnings, *skipped, *warnings])


def _skipped_hour_warnings(rows: Rows, time: Time) -> list[ReadingWarning]:
    """A value in the skipped hour puts all summer time in doubt, but not a winter that ends before it."""
    if not rows.skipped:
        return []
    first, zone = min(rows.skipped, key=lambda skipped: skipped.wall), rows.zone or time.timezone
    start, end = _edges(time)[[0, -1]]
    days = np.r_[np.arange(start, end, DAY), end - 1]
    wall = to_wall(days, zone)
    if wall[-1] >= first.wall or (wall - days != standard_offset(zone, year_of(start))).any():
        raise InputError(first.message)
    return [ReadingWarning("timezone", first.message)]


def _on_steps(table: Array, reference: FileReference, edges: Array) -> tuple[Array, Array, Array]:
    """From (start, end, value) columns: the values, the times without one, and the intervals filled in."""
    start, end, value = table[np.isfinite(table[:, 2])].T
    if not reference.fill:
        return *resample(start, end, value, edges), np.empty((0, 2))
    new = fill_gaps(start, end, value, reference.fill.total_seconds(), edges)
    start, end, value = (np.concatenate(pair) for pair in zip((start, end, value), new, strict=True))
    order = np.argsort(start, kind="stable")
    filled = np.column_stack(new[:2])[(new[1] > edges[0]) & (new[0] < edges[-1])]
    return *resample(start[order], end[order], value[order], edges), filled


def _about(
    frame: pd.DataFrame, rows: Rows, reference: FileReference, time: Time, wanted: Wanted
) -> dict[str, Any]:
    if rows.typical:  # It was laid on more years than the scenario plays.
        edges = _edges(time)
        needed = frame[(frame["end"] > edges[0]) & (frame["start"] < edges[-1])]
        frame = needed if len(needed) else frame
    ends = (frame["start"].min(), frame["start"].max())
    first, last = (to_timestamp(end, time.timezone).isoformat() if rows.stamped else None for end in ends)
    return {
        "file": file_label(reference),
        "files": rows.files,
        "layout": rows.layout,
        "typical": bool(rows.typical),
        "cumulative": bool(reference.cumulative),
        "column": rows.column,
        "time": rows.time,
        "zone": rows.zone,
        "stamps": ("end" if rows.at_end else reference.stamps or "start") if rows.stamped else None,
        "unit": unit_of(rows, reference, wanted),
        "first": first,
        "last": last,
        "step": advice.length_text((frame["end"] - frame["start"]).mode().iloc[0]),
        "warnings": [list(warning) for warning in dict.fromkeys(rows.warnings)],
    }


def read_file(
    reference: FileReference, time: Time, folder: Path, wanted: Wanted, before: int, sparse: bool
) -> Reading:
    if reference.issued:
        raise InputError("`issued` belongs to a series' forecast updates only; remove it")
    frame, rows = _prepared(reference, time, folder, wanted, before)
    edges = _edges(time, before)
    values, gaps, filled = _on_steps(frame[["start", "end", "value"]].to_numpy(), reference, edges)
    is_missing = np.isnan(values[before:])
    if not sparse and is_missing.any():
        if not GAPS_ALLOWED.get():
            raise _gap(frame, rows, reference, gaps[gaps >= edges[before]][0], time.timezone, folder)
        values[before:][is_missing] = 0
    rows.warnings += reading_warnings.fill_warnings(filled, time)
    is_filled = np.zeros(len(is_missing), bool)
    for first, last in (filled - edges[before]) / time.step.total_seconds():
        is_filled[max(int(np.floor(first)), 0) : max(int(np.ceil(last)), 0)] = True
    marks = {"filled_steps": stretches(is_filled), "gap_steps": stretches(is_missing)}
    about = _about(frame, rows, reference, time, wanted) | {"filled": len(filled)}
    return Reading(values, about | {key: found[:MAX_MARKED].tolist() for key, found in marks.items()})


def read_alike(
    references: Sequence[FileReference], time: Time, folder: Path, wanted: Wanted
) -> dict[str, Array]:
    """The times of a wide table are found once. Columns that need more than that are left out."""
    first = references[0]
    frame, rows = _prepared(first, time, folder, wanted)
    is_plain = len(rows.files) == 1 and rows.layout == "table" and not (first.cumulative or first.issued)
    if not is_plain or frame["fault"].any():
        return {}
    body = rows.tables[0]
    known = {fold(name): at for at, name in enumerate(body.names)}
    places = {each.column: known[fold(each.column)] for each in references if fold(each.column) in known}
    if len(known) < len(body.names) or not places:
        places = {each.column: body.find(each.column) for each in references}
    own, columns = body.find(first.column), list(places.values())
    numbers = read_numbers(body, columns, list(rows.used[0] - {own}), first)
    if numbers.labels != rows.labels:
        return {}
    factor = converted(frame.assign(value=1.0), rows, first, wanted)[0]["value"].to_numpy()
    used = np.searchsorted(body.rows, frame["row"].to_numpy(int))
    is_used = np.isin(np.arange(len(body.rows)), used)
    spans, units, found = frame[["start", "end"]].to_numpy(), stated_units(body, own), {}
    for (name, column), cells in zip(places.items(), numbers.values.reshape(len(columns), -1), strict=True):
        values = cells[used] * factor
        is_whole = (np.isfinite(cells) == is_used).all() and (np.abs(values) <= LARGEST).all()
        if is_whole and stated_units(body, column) == units:
            on_steps, _, filled = _on_steps(np.column_stack([spans, values]), first, _edges(time))
            if not len(filled) and np.isfinite(on_steps).all():
                found[name] = on_steps
    return found


def _gap(
    frame: pd.DataFrame, rows: Rows, reference: FileReference, second: float, zone: str, folder: Path
) -> InputError:
    error = advice.gap_error(
        frame, rows, reference, second, zone, lambda other: read_rows(other, zone, folder)
    )
    # Stamps at the end leave a gap at the start, which a later start would only hide.
    for warning in rows.warnings:
        if warning.kind == "stamps" and second < frame["start"].min():
            return InputError(f"{error.cause.partition('; ')[0]}; {warning.message}")
    return error


def read_issues(
    reference: FileReference, time: Time, folder: Path, wanted: Wanted
) -> tuple[Array, Array, Array, dict[str, Any]]:
    if reference.cumulative:
        raise InputError("forecast updates cannot be readings of a meter's register; remove `cumulative`")
    if reference.time == () or isinstance(reference.file, pd.Series):
        raise InputError(_TWO_TIMES)
    frame, rows = _prepared(reference, time, folder, wanted)
    if not (reference.issued and rows.stamped) or rows.typical:
        raise InputError(_TWO_TIMES)
    edges, table = _edges(time), frame[["start", "end", "value", "issue"]].to_numpy()
    found, filled = [np.empty((3, 0))], 0
    for part in np.split(table, np.flatnonzero(np.diff(table[:, 3])) + 1):
        low = max(int(np.searchsorted(edges, part[0, 0], side="right")) - 1, 0)
        own = edges[low : np.searchsorted(edges, part[-1, 1]) + 1]
        if len(own) > 1:
            values, _, new = _on_steps(part[:, :3], reference, own)
            steps, filled = np.flatnonzero(np.isfinite(values)), filled + len(new)
            found.append(np.array([np.full(len(steps), part[0, 3]), low + steps, values[steps]]))
    issued, step, value = np.concatenate(found, axis=1)
    about = _about(frame, rows, reference, time, wanted) | {"filled": filled}
    first, last = (to_timestamp(end, time.timezone).isoformat() for end in table[[0, -1], 3])
    about["issues"] = {"count": len(np.unique(table[:, 3])), "first": first, "last": last}
    return issued.astype("int64"), step.astype("int64"), value, about


def first_stamp(reference: FileReference, time: Time, folder: Path) -> pd.Timestamp | None:
    rows = read_rows(reference, time.timezone, folder)
    if not rows.stamped or _fits_any_start(rows):
        return None
    rows = rows.on_years([NOMINAL_START.year])
    frame = _timed(rows, reference, time)
    starts = frame["start"][frame["value"].notna() | (frame["fault"] != 0)]
    # A blank first row is a gap to be told of, unless the file begins with many.
    blank = len(starts) and (frame["start"] < starts.min()).sum() > 3
    first = (starts if blank else frame["start"]).min()
    if reference.cumulative:  # Readings come at any second, and steps should begin on the clock.
        first += -to_wall(np.array([first]), time.timezone)[0] % min(time.step.total_seconds(), 3600)
    return to_timestamp(first, time.timezone)


def extent(reference: FileReference, time: Time, folder: Path) -> Extent:
    rows, start = read_rows(reference, time.timezone, folder), time.first
    if not rows.stamped:
        count = len(rows.frame) - bool(reference.cumulative)
        return Extent(count * (reference.interval or time.step))
    if _fits_any_start(rows):
        days = (start.tz_localize(None) + pd.DateOffset(years=1) - start.tz_localize(None)).days
        return Extent(timedelta(days=days), stamped=True, typical=True)
    frame = _timed(rows.on_years([start.year, start.year + 1]), reference, time)
    # A row that is at fault counts, and so does a column without any value: reading then tells of them.
    if (is_given := frame["value"].notna() | (frame["fault"] != VALID)).any():
        frame = frame[is_given]
    ends = frame["end"].to_numpy()
    if rows.typical:  # A part of a year stops where the months that it lacks begin.
        is_last = np.r_[frame["start"].to_numpy()[1:] - ends[:-1] > 27 * DAY, True]
        ends = ends[is_last & (ends > start.timestamp())][:1]
    return Extent(timedelta(seconds=ends.max() - start.timestamp()), stamped=True)


def _fits_any_start(rows: Rows) -> bool:
    """Whether they are a whole typical year."""
    return bool(rows.typical and np.ptp(rows.frame["wall"]) > 360 * DAY)


def value_columns(file: str) -> list[str]:
    """The names of all columns but those that say when a row is."""
    reference = FileReference(file=file)
    grid = first_grid(reference)
    body = body_below(grid, find_header(grid, reference))
    check_rows(body)
    times = find_time(body, reference, set())
    return [name for at, name in enumerate(body.names) if name and at not in times and name.lower() != "step"]
