"""NEM12, the format of Australian meter data, as a plain table with a column for each channel.

A 200 record names a channel. Each 300 record below it is a day, and 400 records give its intervals' quality.
"""

import re
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from simengine.common.arrays import Array
from simengine.datafiles.formats.cell_grid import CellGrid, Text, check_size, fold, matches
from simengine.datafiles.reference import Ambiguity, FileReference, column_names
from simengine.datafiles.stamps.stamp_text import clock_text
from simengine.datafiles.table.body import Body, Layout
from simengine.errors import InputError, unknown

# The market's clock has no summer time.
_LAYOUT = Layout("NEM12", {"time": ("date", "time"), "stamps": "start"}, offset=36000, has_unit=True)
_NMI, _SUFFIX, _UNIT, _MINUTES = 1, 4, 7, 8
_FIRST_VALUE = 2


@dataclass(frozen=True)
class _Days:
    """The 300 records of the wanted channels: their rows, and the row of each one's 200 record."""

    rows: Array
    heads: Array
    counts: Array


def is_nem12(grid: CellGrid) -> bool:
    if len(grid.columns) < 26:
        return False
    records = [row for row in grid.head(10) if row[0]]
    kinds = [row[0] for row in records]
    if "200" not in kinds or "300" not in kinds[kinds.index("200") :]:
        return False
    return bool(re.fullmatch(r"[A-Za-z]\w", records[kinds.index("200")][_SUFFIX]))


def read_nem12(grid: CellGrid, reference: FileReference) -> Body:
    channels = grid.columns[_SUFFIX].filter(pc.equal(grid.columns[0], "200")).unique().to_pylist()
    known = {fold(name): name for name in channels}
    if not reference.column:
        raise Ambiguity(
            "is a NEM12 file, so one of its channels must be chosen", "column", list(known.values())
        )
    for name in column_names(reference):
        if fold(name) not in known:
            raise InputError(unknown("channel", name, (own[:80] for own in known.values())))
    names = [known[fold(name)] for name in column_names(reference)]
    days = _days(grid, names)
    check_size(int(days.counts.sum()), 4 + len(names))
    rows, heads = np.repeat(days.rows, days.counts), np.repeat(days.heads, days.counts)
    firsts = np.cumsum(days.counts) - days.counts
    slots = np.arange(len(rows)) - np.repeat(firsts, days.counts)
    minutes = slots * 1440 // np.repeat(days.counts, days.counts)
    cells = pa.concat_arrays(grid.columns[_FIRST_VALUE:]).take(slots * len(grid.columns[0]) + rows)
    is_null = _null(grid, days, firsts)

    def field(column: int, at: Array) -> Text:
        return pc.utf8_slice_codeunits(grid.columns[column], 0, 40).take(at)

    suffix = field(_SUFFIX, heads)
    values = [pc.if_else(pc.and_(pc.equal(suffix, name), pa.array(~is_null)), cells, "") for name in names]
    clocks = pa.array([clock_text(60 * minute) for minute in range(1440)]).take(minutes)
    table = CellGrid(
        [field(_NMI, heads), field(1, rows), clocks, field(_UNIT, heads), *values], grid.separator
    )
    return Body(table, ["NMI", "date", "time", "unit", *names], np.arange(len(rows)), (), (), _LAYOUT, rows)


def _days(grid: CellGrid, names: list[str]) -> _Days:
    kind = grid.columns[0]
    heads = np.maximum.accumulate(np.where(matches(kind, "^200$"), np.arange(len(kind)), -1))
    is_wanted = pc.is_in(grid.columns[_SUFFIX], pa.array(names)).to_numpy(zero_copy_only=False)
    rows = np.flatnonzero(matches(kind, "^300$") & (heads >= 0) & is_wanted[heads])
    counts = np.zeros(len(rows), int)
    lengths = grid.columns[_MINUTES].take(heads[rows])
    for length in lengths.unique().to_pylist():
        alike = pc.equal(lengths, length).to_numpy(zero_copy_only=False)
        if length not in ("1", "5", "10", "15", "30", "60"):
            cause = f"{length[:40]!r} is not the length of an interval in minutes, such as 30"
            raise InputError(f"row {heads[rows[alike][0]] + 1}: {cause}; correct it")
        counts[alike] = count = 1440 // int(length)
        # The letter of the quality follows the last value, so a lost or a stray cell shows there.
        last, flag = (_cells(grid, _FIRST_VALUE + count + at).take(rows) for at in (-1, 0))
        is_odd = (
            matches(last, "^[A-Z]") | matches(flag, r"^[-\d.]") | (len(grid.columns) < _FIRST_VALUE + count)
        )
        if (alike & is_odd).any():
            row = rows[alike & is_odd][0]
            raise InputError(f"row {row + 1}: does not have {count} values of {length} minutes; correct it")
    return _Days(rows, heads[rows], counts)


def _cells(grid: CellGrid, column: int) -> Text:
    return grid.columns[column] if column < len(grid.columns) else pa.repeat("", len(grid.columns[0]))


def _null(grid: CellGrid, days: _Days, firsts: Array) -> Array:
    """Which intervals have the quality N: their zeros stand for no data."""
    is_null = np.zeros(len(days.rows), bool)
    for count in np.unique(days.counts):
        flags = _cells(grid, _FIRST_VALUE + count).take(days.rows)
        is_null |= (days.counts == count) & matches(flags, "^N")
    is_null = np.repeat(is_null, days.counts)
    is_event = matches(grid.columns[0], "^400$")
    day_of_record = np.maximum.accumulate(np.where(is_event, -1, np.arange(len(is_event))))
    for row in np.flatnonzero(is_event & matches(grid.columns[3], "^N") & np.isin(day_of_record, days.rows)):
        day = np.searchsorted(days.rows, day_of_record[row])
        first, last = (grid.columns[column][row].as_py() for column in (1, 2))
        if not re.fullmatch(r"[1-9]\d{0,3} \d{1,4}", f"{first} {last}", re.ASCII):
            raise InputError(f"row {row + 1}: does not give the numbers of two intervals; correct it")
        is_null[firsts[day] :][int(first) - 1 : min(int(last), days.counts[day])] = True
    return is_null
