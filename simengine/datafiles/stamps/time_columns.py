"""Which columns of a table say when a row is."""

import re
from contextlib import suppress

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from simengine.common.arrays import Array
from simengine.datafiles.formats.cell_grid import LETTER, Text, matches, replace, words
from simengine.datafiles.reference import Ambiguity, FileReference
from simengine.datafiles.stamps.stamp_text import HOUR_RANGE, parse_stamps
from simengine.datafiles.stamps.stated_zones import own_clock
from simengine.datafiles.stamps.typical import YEARLESS_DAY, YEARLESS_STAMP
from simengine.datafiles.table.body import Body
from simengine.errors import InputError

_PARTS = {
    "year": "year|yr|yyyy|jahr|année|año|anno|jaar|år|年",
    "month": "month|mo|mm|monat|mois|mes|mese|maand|月",
    "day": "day|dy|dd|tag|jour|día|dia|giorno|dag|日",
    "hour": r"(opr |delivery |trading )?(hour|hr) ?(ending|beginning|of day)?"
    "|he|hh|stunde|heure|hora|ora|uur|时|時",
    "minute": "minute|min|minuto|分",
    "period": r"(settlement|trading|delivery)? ?(period|interval)( id)?"
    "|periode|periodo|période|sp|時刻コード",
}
_TIME = r"time|date|stamp|epoch|unix|zeit|datum|fecha|horodat|\b(ts|utc|mtu|tid|tijd)\b|时间|時間|日期|日時"
_PLAINLY_TIME = r"(date|time|date ?time|time ?stamp)( \(?utc\)?)?"
_END = r"\b(end|ending|ended|ende|to|until|bis|fin|tot|he)\b|endtime|enddate|结束|終了"
_METADATA = r"creat|updat|issue|publish|modif|export"
_DATE = (
    r"\d{1,4}[-/.] ?\d\d?[-/.] ?\d{4}\b|\b\d{4}[-/.] ?\d\d?[-/.] ?\d\d?|\b\d\d?[-/.]\d\d?[-/.]\d\d\b"
    r"|\d ?[年년] ?\d"
    rf"|\d(st|nd|rd|th)?[-. /]*{LETTER}{{3,9}}[-., /]*\d\d|{LETTER}{{3}}\.? +\d\d?(st|nd|rd|th)?,? \d\d"
    r"|^\d{8}[T _:]\d\d"
)
_CLOCK = r"^\D{0,3}\d\d?(:\d\d|h\d\d| ?[AaPp][Mm])"
_SAMPLE = 300


def part_of(name: str) -> str | None:
    """The part of a date that a column of this name holds."""
    name = re.sub(r" ?[\[(].*", "", words(name))
    return next((part for part, pattern in _PARTS.items() if re.fullmatch(pattern, name)), None)


def names_the_end(name: str) -> bool:
    return bool(re.search(_END, words(name))) and not re.search(r"\b(from|start|von)\b", words(name))


def _mostly(body: Body, column: int, pattern: str) -> bool:
    sample = body.text(column, _SAMPLE)
    return bool(matches(sample, pattern).sum() > matches(sample, r"\d").sum() / 2)


def holds_clock(body: Body, column: int) -> bool:
    if _mostly(body, column, f"^{HOUR_RANGE}$"):
        found = (re.fullmatch(HOUR_RANGE, cell) for cell in body.text(column, _SAMPLE).unique().to_pylist())
        lengths = [(int(hours[2]) - int(hours[1])) % 24 for hours in found if hours]
        return len(lengths) > 1 and len(set(lengths)) <= 1 + len(lengths) // 8
    return _mostly(body, column, _CLOCK) and not _mostly(body, column, _DATE)


def find_time(body: Body, reference: FileReference, skip: set[int]) -> list[int]:
    """One column of stamps; a date and its time of day; the parts of a date; or none."""
    others = [column for column in range(len(body.names)) if column not in skip]
    if reference.time is not None:
        given = [body.find(name) for name in reference.time]
        if len(given) != 1:
            return given
        if holds_clock(body, given[0]):
            return [*_choose(body, reference, _dated(body, others)), *given]
        dated = given
    else:
        dated = _dated(body, others)
    parts = _parts(body, others)
    clocks = [column for column in others if holds_clock(body, column)]
    counters = [parts[part] for part in ("hour", "minute", "period") if part in parts]
    if not dated and (date := _date_in_parts(body, others) or _yearless(body, others, clocks + counters)):
        return [*date, *(_choose(body, reference, clocks) or counters)]
    if not dated:
        named = [c for c in others if re.fullmatch(_PLAINLY_TIME, words(body.names[c]))]
        return (named or clocks)[:1]  # They cannot be read, and must not be passed over in silence.
    if timed := [column for column in dated if _has_time(body, column)]:
        return _choose(body, reference, timed)
    if not clocks and not counters:
        named = [c for c in others if c not in dated and re.search(_TIME, words(body.names[c]))]
        counters = [c for c in named if _mostly(body, c, r"^\d\d?(\.?\d\d)?$")][:1]
    return [*_choose(body, reference, dated), *(_choose(body, reference, clocks) or counters)]


def find_date(body: Body, reference: FileReference, skip: set[int]) -> list[int]:
    """The column or the columns that give each row's day, whatever the others hold."""
    if reference.time is not None:
        return [body.find(name) for name in reference.time]
    others = [column for column in range(len(body.names)) if column not in skip]
    compact = r"^(19|20)\d\d[01]\d[0-3]\d$"
    dated = _dated(body, others) or [column for column in others if _mostly(body, column, compact)]
    days = _choose(body, reference, [column for column in dated if not _has_time(body, column)])
    return days or _date_in_parts(body, others) or _yearless(body, others, list(skip))


def _parts(body: Body, columns: list[int]) -> dict[str, int]:
    return {
        part: column
        for column in reversed(columns)
        if (part := part_of(body.names[column]))
        and _mostly(body, column, rf"^\d{{1,4}}([.,]0+)?$|^{LETTER}+$")
    }


def _date_in_parts(body: Body, columns: list[int]) -> list[int]:
    """Year, month and day; or month and day alone."""
    parts = _parts(body, columns)
    month = [column for column in columns if part_of(body.names[column]) == "month"][:1]
    if {"year", "day"} <= set(parts):
        return [parts["year"], *month, parts["day"]]
    if not month or "day" not in parts:
        return []
    # A column called "day" may count the days of the week or of the year.
    days = whole_numbers(body, parts["day"])
    last, changes = np.nanmax(days, initial=0), (np.diff(days[np.isfinite(days)]) != 0).sum()
    return [*month, parts["day"]] if 0 < last <= 31 and (last > 7 or changes < 7) else []


def _yearless(body: Body, columns: list[int], times_of_day: list[int]) -> list[int]:
    """Dates such as 01/31 and 31-Jan. Without a time of day beside them, they may as well be months."""
    named = (c for c in columns if re.search(_TIME, words(body.names[c])) or part_of(body.names[c]) == "day")
    return [c for c in named if times_of_day and c not in times_of_day and _mostly(body, c, YEARLESS_DAY)][:1]


def without_point(body: Body, column: int) -> Text:
    """Programs write 7.0 for 7, in a column that has a gap somewhere."""
    return replace(body.text(column), r"^(\d+)[.,]0+$", r"\1")


def whole_numbers(body: Body, column: int) -> Array:
    text = without_point(body, column)
    return np.asarray(pc.if_else(matches(text, r"^\d{1,4}$"), text, "nan").cast(pa.float64()).to_numpy())


def _has_time(body: Body, column: int) -> bool:
    if _mostly(body, column, YEARLESS_STAMP):
        return True
    with suppress(InputError):
        stamps = parse_stamps(body.text(column, _SAMPLE), "dmy")
        if np.isfinite(stamps.wall).mean() > 0.9:
            return bool(np.nansum(stamps.wall % 86400))
    return _mostly(body, column, r"\d[:h]\d\d|\d ?[AaPp][Mm]") and not _mostly(body, column, r" 00:00(:00)?$")


def _dated(body: Body, columns: list[int]) -> list[int]:
    counted = r"^(\d{8,19}(\.\d+(e0)?)?|[2-7]\d{4}([.,]\d+(e0)?)?)$"
    return [
        column
        for column in columns
        if (_is_more_than_numbers(body, column) and _mostly(body, column, f"{_DATE}|{YEARLESS_STAMP}"))
        or (re.search(_TIME, words(body.names[column])) and _mostly(body, column, counted))
    ]


def _is_more_than_numbers(body: Body, column: int) -> bool:
    """A cheap test that spares most columns the pattern of dates, which is slow to compile."""
    return not matches(body.text(column, _SAMPLE), r"^-?\d*[.,]?\d*$").all()


def _choose(body: Body, reference: FileReference, columns: list[int]) -> list[int]:
    """Of several columns of times, the one that surely marks the rows; as a list, empty if there is none."""
    wants_utc = reference.timezone in (None, "UTC", "Etc/UTC")
    tests = (
        lambda c: not re.search(_METADATA, words(body.names[c])),
        lambda c: not _mostly(body, c, YEARLESS_STAMP),
        lambda c: names_the_end(body.names[c]) == (reference.stamps == "end"),
        lambda c: len(body.text(c, _SAMPLE).unique()) > 1,
        # A time of recording lies off the grid.
        lambda c: not _mostly(body, c, r"(^|[ T])\d\d?:(\d[1-46-9]|\d\d:([1-9]|\d[1-9]))"),
        lambda c: _mostly(body, c, r":\d\d(\.\d+)? ?(Z|[-+]\d\d:?\d\d)$"),
        lambda c: (own_clock(body, [c]).offset == 0) == wants_utc,
    )
    for test in tests:
        if len(columns) > 1:
            columns = list(filter(test, columns)) or columns
    if any(not body.text(column).equals(body.text(columns[0])) for column in columns[1:]):
        raise Ambiguity("several columns hold times", "time", list(map(body.reference_name, columns)))
    return columns[:1]
