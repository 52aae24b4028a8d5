"""A row for each day and a column for each interval, as a plain table."""

import re
from dataclasses import replace
from datetime import timedelta
from itertools import islice

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from simengine.common.arrays import Array
from simengine.datafiles.formats.cell_grid import (
    HEADER_SEARCH_ROWS,
    MAX_ROWS,
    CellGrid,
    Text,
    check_size,
    fold,
    matches,
)
from simengine.datafiles.formats.unpacked_size import check_unpacked
from simengine.datafiles.layouts.day_columns import MIN_INTERVALS, DayColumns, day_columns, is_day_zero
from simengine.datafiles.reference import Ambiguity, FileReference, column_names, first_column
from simengine.datafiles.stamps.row_times import date_text, file_clock
from simengine.datafiles.stamps.stamp_text import DAY, clock_text, parse_stamps
from simengine.datafiles.stamps.time_columns import find_date, find_time
from simengine.datafiles.stamps.zones import day_lengths
from simengine.datafiles.table.body import Body, Layout
from simengine.errors import InputError

LAYOUT = "a row for each day"
_DATE = re.compile(r"\d\d?[-/.]\w{1,9}[-/.]\d\d(?!:)|^\d{8}$")
_ZERO = r"^-?0*[.,]?0*(e0)?$"


def find_header(grid: CellGrid, reference: FileReference) -> int | None:
    """The row that names the intervals. It looks like data, so the usual search would miss it."""
    if len(grid.columns) <= MIN_INTERVALS or reference.header:
        return None
    head, name = grid.head(HEADER_SEARCH_ROWS), fold(first_column(reference) or "")
    wide = ((at, row) for at, row in enumerate(head) if sum(map(bool, row)) >= MIN_INTERVALS)
    for at, row in islice(wide, 5):
        if any(_DATE.search(cell[:40]) and not is_day_zero(cell) for cell in row[:MIN_INTERVALS]):
            break
        # There must be room for a date, and a row that only numbers the columns names none.
        if (sets := day_columns(tuple(row))) and len(sets[0].places) < len(row):
            is_elsewhere = (
                name and name not in map(fold, row) and any(name in map(fold, other) for other in head)
            )
            return None if is_elsewhere else at
    return None


def read_across(body: Body, reference: FileReference, zone: str) -> Body | None:
    """None if the table is not of this kind, or the reference names another column, such as a total."""
    if len(body.names) <= MIN_INTERVALS or body.layout.name != "table":
        return None
    sets = day_columns(tuple(body.names)) or ([] if reference.column else _unnamed(body, reference))
    skip = {place for columns in sets for place in columns.places}
    sets = [columns for columns in sets if _holds_numbers(body, columns)]
    if reference.column:
        _refuse_one_interval(body, sets, reference)
        is_own = fold(column_names(reference)[0]) in map(fold, body.names) or len(column_names(reference)) > 1
        sets = [
            columns for columns in sets if not is_own and columns.name == fold(column_names(reference)[0])
        ]
    if not sets or not (dates := find_date(body, reference, skip)):
        return None
    if len(sets) > 1:
        names = [columns.name for columns in sets]
        if not all(names) and not column_names(
            reference
        ):  # The plain names are the values, and the others extras.
            return _stacked(body, dates, sets[names.index("")], skip, reference, zone)
        raise Ambiguity("has several sets of columns for the intervals of a day", "column", names)
    return _stacked(body, dates, sets[0], skip, reference, zone)


def _holds_numbers(body: Body, columns: DayColumns) -> bool:
    sample = pa.concat_arrays([body.text(place, 20) for place in columns.places])
    return bool(matches(sample, r"^\W*\d").sum() >= matches(sample, "^[A-Za-z]").sum())


def _unnamed(body: Body, reference: FileReference) -> list[DayColumns]:
    """Without a header, the values are the 24, 48 or 96 numbers that follow the date."""
    if body.names[0] != "#1" or not (dates := find_date(body, reference, set())):
        return []
    places = [
        at for at in range(dates[-1] + 1, len(body.names)) if matches(body.text(at, 20), r"^\W*\d").any()
    ]
    names = tuple(str(places.index(at) + 1) if at in places else "" for at in range(len(body.names)))
    return day_columns(names)


def _refuse_one_interval(body: Body, sets: list[DayColumns], reference: FileReference) -> None:
    if reference.interval == timedelta(days=1) or reference.time == ():
        return
    names = list(map(fold, body.names))
    for name in column_names(reference):
        for columns in (columns for columns in sets if columns.is_sure):
            if not any(fold(name) in (names[place], f"#{place + 1}") for place in columns.places):
                continue
            skip = set(columns.places)
            dates = find_date(body, reference, skip)
            # With a time of day beside the date, numbered columns are such as the members of an ensemble.
            clocks = (
                set(find_time(body, reference, skip)) - set(dates) if dates and columns.is_counted else ()
            )
            if dates and all(len(body.text(clock).unique()) <= 2 for clock in clocks):
                cause = f"has a row for each day, of which {name!r} is only one interval"
                cure = f"remove `column` to read all {len(columns.places)} intervals"
                if columns.is_counted:
                    cure += '; if it is truly a value for the whole day, set `interval = "24h"`'
                raise InputError(f"{cause}; {cure}")


def _stacked(
    body: Body, dates: list[int], columns: DayColumns, skip: set[int], reference: FileReference, zone: str
) -> Body:
    body = replace(body, rows=body.rows[matches(body.text(dates[-1]), r"\d")])  # Totals have no date.
    others = [at for at, name in enumerate(body.names) if at in dates or (name and at not in skip)]
    count, width = len(body.rows), len(columns.places)
    if count * width > MAX_ROWS:
        cause = f"has over {MAX_ROWS:,} values, which is the limit"
        raise InputError(f"{cause}; choose rows with `where`, or export only what is needed")
    check_size(count * width, len(others) + 2)
    texts = {at: body.text(at) for at in others}
    texts[dates[-1]] = pc.replace_substring_regex(texts[dates[-1]], r"[ T]+(0?0:00|12:00(:00)? ?AM).*", "")
    check_unpacked(width * sum(text.nbytes for text in texts.values()))
    row, slot = np.divmod(np.arange(count * width), width)
    values = pa.concat_arrays([body.text(place) for place in columns.places]).take(slot * count + row)
    starts, is_closing = _starts(columns, reference)
    days = Body(CellGrid([texts[at] for at in dates]), [body.names[at] for at in dates], np.arange(count))
    clock = file_clock(body, dates, reference)
    hours = _hours(
        days, reference, "UTC" if clock.offset is not None or clock.is_standard else clock.zone or zone
    )
    kept = np.flatnonzero(~_padding(values, columns, starts, hours, reference))
    if columns.is_counted:
        labels = [str(start // columns.length + (1 if is_closing else 0)) for start in starts.tolist()]
    else:
        # A register that is read at the end of an interval belongs to the start of the next.
        shift = columns.length if is_closing and reference.cumulative else 0
        labels = [clock_text(start + shift) for start in starts.tolist()]
    cells = [
        *(texts[at].take(row[kept]) for at in others),
        pa.array(labels).take(slot[kept]),
        values.take(kept),
    ]
    # The values keep the name of the first interval, which may state their unit.
    shown = [*others, columns.places[0], columns.places[0]]
    names = [*(body.names[at] for at in others), "period" if columns.is_counted else "time", columns.name]
    if "w" in columns.name or "j" in columns.name:
        names[-1] = re.sub(r"[\d:.]+( ?- ?[\d:.]+)?", " ", body.names[columns.places[0]]).strip(" _-")
    keys = {
        "column": f"#{len(names)}",
        "time": tuple(f"#{at + 1}" for at in (*map(others.index, dates), len(others))),
        "stamps": "start",
        "interval": timedelta(seconds=columns.length),
    }
    sources = body.rows[row[kept]]
    return Body(
        CellGrid(cells, body.grid.separator),
        [name.removeprefix("#") for name in names],
        np.arange(len(kept)),
        body.above,
        [[cells_below[at] for at in shown] for cells_below in body.below],
        Layout(LAYOUT, keys),
        body.line(sources),
        None if body.file_of_row is None else body.file_of_row[sources],
        body.files,
    )


def _starts(columns: DayColumns, reference: FileReference) -> tuple[Array, bool]:
    """Seconds from midnight to the start of each column's interval, and whether the names give its end."""
    marks = columns.marks or reference.stamps
    if marks is None:
        raise Ambiguity(
            "the column names may give the start or the end of each interval", "stamps", ["start", "end"]
        )
    if reference.stamps not in (None, marks) and not (columns.is_range or columns.is_counted):
        cause = f"the columns cover a day only if their names give the {marks} of each interval"
        raise InputError(f"{cause}; remove `stamps`")
    starts = columns.seconds - {"start": 0, "middle": columns.length // 2, "end": columns.length}[marks]
    if starts.min() < 0 or (starts.max() >= DAY and not columns.is_counted):
        cause = "its columns run past midnight, so it is unclear which day they belong to"
        raise InputError(f"{cause}; write the file with a row for each date and time")
    return starts, marks == "end" or columns.is_range


def _hours(days: Body, reference: FileReference, zone: str) -> Array:
    """How many each row's day has."""
    text, _, is_typical = date_text(days, list(range(len(days.names))), is_date=True)
    midnight = parse_stamps(text, reference.date_order, within_days=True).wall
    midnight = np.nan_to_num(midnight)
    return np.full(len(midnight), 24.0) if is_typical else day_lengths(midnight, zone) / 3600


def _padding(
    values: Text, columns: DayColumns, starts: Array, hours: Array, reference: FileReference
) -> Array:
    """The cells that stand for no time, as their day is too short for them: (day × column,)."""
    shape = len(hours), len(starts)
    is_empty = ~matches(values, r"\d").reshape(shape)
    is_nothing = is_empty | matches(values, _ZERO).reshape(shape)
    if not columns.is_counted:
        is_again = np.ones(len(starts), bool)
        is_again[np.unique(starts, return_index=True)[1]] = False
        return np.asarray(is_again & is_nothing & (hours[:, None] <= 24)).ravel()
    is_beyond = starts >= 3600 * hours[:, None]
    # Zeros at the end of a short day may also be those of a night, on a clock without summer time.
    last = is_nothing[np.arange(len(hours)), np.maximum((~is_beyond).sum(axis=1) - 1, 0)]
    is_sure = ~last[:, None] | (starts.max() >= DAY) | bool(reference.timezone)
    return np.asarray((is_empty & (is_beyond | (starts >= DAY))) | (is_nothing & is_beyond & is_sure)).ravel()
