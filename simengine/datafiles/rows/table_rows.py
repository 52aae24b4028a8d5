"""From a plain table to its rows."""

from collections.abc import Sequence
from functools import reduce
from operator import or_

import numpy as np
import pandas as pd
import pyarrow as pa

from simengine.common.arrays import Array
from simengine.datafiles.formats.cell_grid import MAX_ROWS, fold, matches
from simengine.datafiles.reference import FileReference, as_toml, column_names
from simengine.datafiles.rows.row_set import (
    AMBIGUOUS_TIME,
    NOT_A_NUMBER,
    VALID,
    Rows,
    SkippedTime,
    not_a_number,
)
from simengine.datafiles.stamps.row_times import Timing, check_stamps, find_timing, issue_times
from simengine.datafiles.stamps.time_columns import find_time
from simengine.datafiles.stamps.zones import fixed_zone_cure
from simengine.datafiles.table.body import Body, is_data
from simengine.datafiles.table.filtering import parts
from simengine.datafiles.table.numbers import Numbers, evident_decimal_marks, parse_numbers
from simengine.datafiles.units.stated_units import (
    StatedUnits,
    stated_units,
    unit_column,
    units_of_labels,
    units_of_rows,
)
from simengine.errors import InputError
from simengine.tables.table import brief

_MAX_VALUES = 2 * MAX_ROWS
_TOTAL = (
    r"(?i)^(grand |sub)?(total|totals|totaal|totale|sum|summe|gesamt|average|mean|mittelwert|合计|合計):?$"
)


def table_rows(body: Body, reference: FileReference, zone: str) -> Rows:
    columns = _columns(body, reference)
    issued = [body.find(reference.issued)] if reference.issued else []
    times = find_time(body, reference, {*columns, *issued})
    numbers = read_numbers(body, columns, times, reference)
    # (column, row)
    values, broken = (array.reshape(len(columns), -1) for array in (numbers.values, numbers.broken))
    for column, own, is_broken in zip(columns, values, broken, strict=True):
        if is_broken.any() and np.isnan(own).all():
            row = int(is_broken.argmax())
            raise body.fault(row, not_a_number(brief(body.text(column)[row].as_py()), body.names[column]))
    has_value = np.asarray(np.isfinite(values).any(axis=0))
    name = " + ".join(body.names[column] for column in columns)
    rows = Rows(pd.DataFrame(), [], [body], [{*columns, *times, *issued}], name, labels=numbers.labels)
    rows.units, rows.mixes_units = column_units(body, columns, has_value)
    if reference.cumulative and len(columns) > 1:  # A register that is blank stands still.
        values = np.where(has_value, pd.DataFrame(values.T).ffill().to_numpy().T, np.nan)
    if not times:
        _add_unstamped(rows, columns, values, broken)
        return rows
    part = parts(body, reference)
    shared = _times(rows, times, part, reference, zone, values)
    frames = [
        shared.assign(value=own, column=column, part=part * len(columns) + at).assign(
            fault=np.maximum(shared["fault"], np.where(is_broken, NOT_A_NUMBER, VALID))
        )
        for at, (column, own, is_broken) in enumerate(zip(columns, values, broken, strict=True))
    ]
    rows.frame = pd.concat(frames, ignore_index=True).dropna(subset=["seconds", "issue"])
    return rows


def _columns(body: Body, reference: FileReference) -> list[int]:
    if not reference.column:
        names = ", ".join(name[:80] for name in body.names[:30] if name)
        raise InputError(f"`column` is needed, to say which values to read; the file has {names}")
    columns = [body.find(name) for name in column_names(reference)]
    if len(set(columns)) < len(columns):
        raise InputError("`column` names one column twice, which would count double; remove one")
    if len(columns) * len(body.rows) > _MAX_VALUES:
        raise InputError(f"has over {_MAX_VALUES:,} values to add up, which is the limit; list fewer columns")
    return columns


def read_numbers(
    body: Body, columns: Sequence[int], times: Sequence[int], reference: FileReference
) -> Numbers:
    """Those of all the columns, one after another."""
    cells = pa.concat_arrays([body.text(column) for column in columns])

    def hint() -> str | None:
        others = (body.text(c, 2000) for c in range(len(body.names)) if c not in (*columns, *times))
        marks = set().union(*map(evident_decimal_marks, others))
        # Where commas part the cells, a bare point is decimal.
        if body.grid.separator == "," and not matches(cells, r"\d,").any() and marks != {","}:
            return "."
        return marks.pop() if len(marks) == 1 else None

    return parse_numbers(cells, np.tile(body.line(body.rows), len(columns)), reference.decimal, hint)


def column_units(body: Body, columns: list[int], has_value: Array) -> tuple[StatedUnits, bool]:
    """Those that are stated, and whether they differ between rows or columns."""
    found, is_mixed = [], False
    for column in columns:
        stated, beside = stated_units(body, column), unit_column(body, column)
        if not stated.own:
            if beside is None:
                own = units_of_labels(body, column)
            else:
                own = units_of_rows(
                    body.text(beside).filter(has_value) if has_value.any() else body.text(beside)
                )
            if own:
                stated, is_mixed = StatedUnits(own), is_mixed or len(own) > 1
        found.append(stated)
    return reduce(or_, found), is_mixed or len({stated.own for stated in found}) > 1


def _times(
    rows: Rows, times: list[int], part: Array, reference: FileReference, zone: str, values: Array
) -> pd.DataFrame:
    """What all columns of values share."""
    body, has_value = rows.tables[0], np.asarray(np.isfinite(values).any(axis=0))
    keys = {
        "part": part,
        "file": 0 if body.file_of_row is None else body.file_of_row[body.rows],
        "issue": 0.0,
    }
    if reference.issued:
        keys["issue"], rows.warnings = issue_times(body, body.find(reference.issued), times, reference, zone)
    group = pd.DataFrame(keys).groupby(list(keys), dropna=False).ngroup().to_numpy()
    timing = _timing(body, times, reference, zone, group)
    check_stamps(body, timing, has_value)
    seconds = timing.seconds
    if reference.cumulative and timing.stamps.closing:
        seconds = seconds + timing.span
    shared = pd.DataFrame({"seconds": seconds, "wall": timing.wall, "span": timing.span, "row": body.rows})
    shared = shared.assign(
        issue=keys["issue"], fault=np.where(timing.ambiguous, AMBIGUOUS_TIME, VALID), table=0
    )
    lacks_issue = (shared["issue"].isna() & shared["seconds"].notna()).to_numpy() & has_value
    if lacks_issue.any():
        row = int(lacks_issue.argmax())
        cell = body.text(body.find(reference.issued or ""))[row].as_py()
        raise body.fault(row, f"{brief(cell)} is not a time of issue; correct it")
    rows.skipped = _skipped(body, timing, np.nansum(np.abs(values), axis=0), has_value, reference)
    rows.time, rows.zone, rows.at_end = (
        " + ".join(map(body.reference_name, times)),
        timing.zone,
        timing.at_end,
    )
    rows.counted, rows.typical = timing.stamps.counted, timing.typical
    rows.warnings = rows.warnings + timing.warnings
    return shared


def _timing(body: Body, times: list[int], reference: FileReference, zone: str, group: Array) -> Timing:
    """Found once for all series that use the same rows of a file."""
    keys = (
        reference.timezone,
        reference.stamps,
        reference.date_order,
        reference.interval,
        reference.cumulative,
    )
    key = (*times, *keys, zone, tuple(body.names), hash(body.rows.tobytes()), hash(group.tobytes()))
    return body.grid.cached(key, lambda: find_timing(body, times, reference, zone, group))


def _skipped(
    body: Body, timing: Timing, sizes: Array, has_value: Array, reference: FileReference
) -> list[SkippedTime]:
    is_skipped = np.isfinite(timing.wall) & np.isnan(timing.seconds)
    found = np.flatnonzero(is_skipped & has_value)
    if not len(found):
        return []
    # Zeros only hold the hour's place. But if all the night is zeros, the clock may have no summer time.
    beside = np.flatnonzero(~is_skipped & (np.r_[is_skipped[1:], False] | np.r_[False, is_skipped[:-1]]))
    is_zero = not sizes[found].any()
    if is_zero and (reference.timezone or sizes[beside].all()):
        return []
    row = found[np.argmin(timing.wall[found])]
    cause = f"{timing.text[row].as_py()[:60]} does not exist in {timing.zone}, as the clocks change"
    cure = fixed_zone_cure(timing.zone, timing.wall[row])
    other = (
        f"set `timezone = {as_toml(timing.zone)}` to drop that hour's zeros"
        if is_zero
        else "correct that row"
    )
    message = f"{body.place(body.rows[row])}: {cause}; {cure}; if the file is in local time, {other}"
    return [SkippedTime(timing.wall[row], message)]


def _add_unstamped(rows: Rows, columns: list[int], values: Array, broken: Array) -> None:
    body = rows.tables[0]
    total = pd.DataFrame(values.T).sum(axis=1, min_count=1).to_numpy()
    fault = np.where(broken.any(axis=0), NOT_A_NUMBER, VALID)
    frame = pd.DataFrame({"value": total, "fault": fault, "row": body.rows})
    frame = frame.assign(table=0, part=0, column=np.array(columns)[broken.argmax(axis=0)])
    listed = _data_rows(body, columns[0], total)
    rows.frame = frame[listed]
    ignored = frame[~listed & np.isnan(total)]
    if len(ignored):
        row = ignored.iloc[0]
        rows.ignored_cell = f"{rows.cell(row)} in {rows.place(row)}"


def _data_rows(body: Body, column: int, values: Array) -> Array:
    """The rows of a table without stamps, less its units, totals and notes."""
    keep = ~np.any([matches(body.text(other), _TOTAL) for other in range(len(body.names))], axis=0)
    keep &= ~_repeats_header(body, column)
    counted = np.any(
        [matches(body.text(other), r"^[-+]?[\d.,]+$") for other in range(len(body.names))], axis=0
    )
    gap = np.array(
        [fold(cell) in ("nan", "n/a", "na", "-", "#n/a") for cell in body.text(column).to_pylist()]
    )
    data = np.flatnonzero(keep & (counted | gap | np.isfinite(values)))
    places = np.arange(len(keep))
    first, last = data.min(initial=len(keep)), data.max(initial=-1)
    # A note is a phrase, or stands apart. A lone word right below the values is a bad value.
    word = matches(body.text(column), r"^\S+$") & ~matches(
        body.text(column), r"(?i)^\W*(end|eof)\W*$|^[-=_*]+$"
    )
    while 0 <= last < len(keep) - 1 and word[last + 1] and body.rows[last + 1] == body.rows[last] + 1:
        last += 1
    return np.asarray(keep & (places >= first) & (places <= last))


def _repeats_header(body: Body, column: int) -> Array:
    """A value may equal a name that is a number, so then the whole row must repeat."""
    is_number = is_data([body.names[column]])
    if is_number and len(body.names) == 1:
        return np.zeros(len(body.rows), dtype=bool)
    compared = range(len(body.names)) if is_number else [column]
    cells = (body.text(at).to_numpy(zero_copy_only=False) == body.names[at] for at in compared)
    return np.asarray(reduce(np.logical_and, cells))
