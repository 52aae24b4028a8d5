"""Refusals whose cure depends on what else the file holds. Following a cure must never misread it."""

import re
from datetime import timedelta
from typing import Any

import numpy as np
import pandas as pd

from simengine.datafiles.formats.cell_grid import matches
from simengine.datafiles.intervals.registers import looks_cumulative
from simengine.datafiles.intervals.tariffs import Reread, other_registers
from simengine.datafiles.reference import FileReference, as_toml
from simengine.datafiles.rows.row_set import AMBIGUOUS_TIME, NOT_A_NUMBER, Rows, not_a_number
from simengine.datafiles.stamps.stamp_text import DAY
from simengine.datafiles.stamps.zones import (
    fixed_zone_cure,
    to_timestamp,
    to_unix,
    to_wall,
)
from simengine.errors import InputError
from simengine.tables.values import duration_text

# A straight line is a fair guess for so long, or for two rows.
_SHORT_GAP = 3 * 3600


def length_text(seconds: float) -> str:
    return duration_text(timedelta(seconds=float(seconds)))


def meter(rows: Rows) -> tuple[str, str] | None:
    """A column of names that sorts the rows into a few kinds, and its first entry."""
    if rows.frame["part"].max() > 0:
        return None
    for column in rows.others():
        cells = rows.tables[0].grid.columns[column].take(rows.frame["row"][rows.frame["table"] == 0].unique())
        entries = cells.unique()
        # Shorter entries are flags of quality.
        if 1 < len(entries) <= len(cells) / 2 and matches(entries, r"^\D.*[^\d\s].*\S").all():
            return rows.tables[0].reference_name(column), entries[0].as_py()[:200]
    return None


def uneven_cure(rows: Rows) -> str:
    cure = 'set `interval` to the longest time that one row covers, like "15min"'
    if looks_cumulative(rows.frame):
        return (
            f"the values rise like a meter's register, so set `cumulative = true`; if that is wrong, {cure}"
        )
    if found := meter(rows):
        return (
            f"if the rows come from several meters, choose one, like `where = {as_toml(dict([found]))}`; "
            f"else {cure}"
        )
    return cure


def _stamp(row: Any) -> float:
    """The time that the file gives a row, before a middle is moved to its start."""
    return float(row.get("stamp", row.get("seconds", row.get("start"))))


def same_time(rows: Rows, row: Any) -> pd.DataFrame:
    """All rows of the file that were merged into this one."""
    frame = rows.frame
    return frame[
        (frame["seconds"] == _stamp(row)) & (frame["issue"] == row["issue"]) & (frame["part"] == row["part"])
    ]


def conflicting(same: pd.DataFrame) -> tuple[Any, Any]:
    """The first two of them that differ."""
    different = same.dropna(subset="value").drop_duplicates("value")
    return different.iloc[0], different.iloc[1]


def fault_error(row: Any, rows: Rows, zone: str) -> InputError:
    when = to_timestamp(_stamp(row), zone)
    same = same_time(rows, row) if rows.stamped else rows.frame
    if row["fault"] == NOT_A_NUMBER:
        row = same[same["fault"] == NOT_A_NUMBER].iloc[0] if rows.stamped else row
        return InputError(f"{rows.place(row)}, {when}: {not_a_number(rows.cell(row), rows.column)}")
    if row["fault"] == AMBIGUOUS_TIME:
        cause = f"the hour of {when} comes twice as the clocks change, and the rows are not in time order"
        return InputError(f"{rows.place(row)}: {cause}; sort them, or set `time` to a column in UTC")
    one, other = conflicting(same)
    cause = f"{when} comes twice, with {rows.cell(one)} here and {rows.cell(other)} in {rows.place(other)}"
    return InputError(f"{rows.place(one)}: {cause}; {_conflict_cure(rows, one, other, len(same))}")


def _conflict_cure(rows: Rows, one: Any, other: Any, count: int) -> str:
    times = rows.frame.drop_duplicates(["issue", "seconds", "part"])
    rule = (
        'set `duplicates` to "first" or "last" to take one row, to "mean" to average the rows, '
        'or to "sum" to add them'
    )
    differing = difference(rows, one, other)
    if (times["wall"] % DAY == 0).all() and count in (23, 24, 25, 46, 48, 50, 92, 96, 100, 144, 288):
        cause = f"the file has {count} rows a day, and no time of day was found"
        cure = 'set `time` to the columns of the date and of the time, like ["Date", "Hour"]'
        return f"{cause}; {cure}; if each row is another meter, choose one with `where`"
    if differing and re.fullmatch(r"(?i)[ap]\.?m\.?", differing[1]):
        return f"{differing[0]!r} holds AM or PM; write that in the same column as the time"
    if differing and re.search(r"(?i)issue|publish", differing[0]):
        return (
            f"the rows differ in {differing[0]!r}, so use the file as `updates`, "
            "with `issued` set to that column"
        )
    if len(rows.frame) - len(times) <= 60 and _may_be_a_change(one["wall"]):
        return f"if the clocks go back then, set `timezone` to the file's local time zone; else {rule}"
    if differing:
        name, entry = map(as_toml, differing)
        cure = f"choose with `where = {{ {name} = {entry} }}`, or give a list of entries to add up"
        return f"the rows differ in {name}, so {cure}; or else {rule}"
    return f"choose rows with `where`, or {rule}"


def _may_be_a_change(wall: float) -> bool:
    """Most clocks change early on a Sunday in spring or autumn."""
    when = to_timestamp(wall, "UTC")
    return bool(when.month in (3, 4, 9, 10, 11) and when.day_of_week == 6 and when.hour <= 4)


def difference(rows: Rows, one: Any, other: Any) -> tuple[str, str] | None:
    """The column that best tells two rows apart, and the first row's entry in it."""
    if not rows.tables:
        return None
    mine, theirs = (rows.tables[int(row["table"])] for row in (one, other))
    found = []
    for at in rows.others(int(one["table"])):
        if mine.names[at] in theirs.names:
            entry = mine.grid.columns[at][int(one["row"])].as_py()
            if entry != theirs.grid.columns[theirs.names.index(mine.names[at])][int(other["row"])].as_py():
                found.append((len(mine.text(at).unique()), at, entry))
    # A column of categories has fewer different entries than one of measurements.
    count, at, entry = min(found, default=(len(mine.rows), 0, ""))
    return (
        (mine.reference_name(at)[:80], entry[:80]) if 2 * count <= max(len(mine.rows), 4) and found else None
    )


def gap_error(
    frame: pd.DataFrame, rows: Rows, reference: FileReference, second: float, zone: str, reread: Reread
) -> InputError:
    when, good = to_timestamp(second, zone), frame[frame["value"].notna()]
    earlier, later = good[good["end"] <= second], good[good["start"] > second]
    here = frame[(frame["start"] <= second) & (frame["end"] > second)]
    if len(here) and reference.cumulative:
        cause = f"{rows.place(here.iloc[0])}: no value for {when}, as the register is reset or misread"
    elif len(here):
        cell = rows.cell(here.iloc[0])
        why = "its cell is blank" if cell == "''" else f"{cell} is not a number"
        cause = f"{rows.place(here.iloc[0])}: no value for {when}, as {why}"
    else:
        cause = f"has no row for {when}" + (f", after {rows.place(earlier.iloc[-1])}" if len(earlier) else "")
    if good.empty:
        return InputError(f"{cause}; the column holds no numbers, so check `column`")
    if keys := other_registers(rows, reference, reread):
        key, value = next(iter(keys.items()))
        cure = f"if it is another tariff of the same meter, add it with `{key} = {as_toml(value)}`"
        return InputError(f"{cause}; another register has values where this one has none, so {cure}")
    if not (len(earlier) and len(later)):
        span = (
            f"from {to_timestamp(good['start'].iloc[0], zone)} to {to_timestamp(good['end'].iloc[-1], zone)}"
        )
        return InputError(
            f"{cause}; its values run {span}, so add data, or change time.start or time.episodes"
        )
    return InputError(f"{cause}; {_gap_cure(good, earlier.iloc[-1], later.iloc[0], rows, reference, zone)}")


def _gap_cure(
    good: pd.DataFrame, last: Any, following: Any, rows: Rows, reference: FileReference, zone: str
) -> str:
    begin, end = last["end"], following["start"]
    length = length_text(end - begin)
    fill = f'set `fill = "{length}"` to interpolate it'
    if rows.typical and end - begin > 27 * DAY:
        return "the file holds only a part of a typical year, so change time.start or time.episodes"
    clock = reference.timezone or zone
    if rows.zone == clock and not rows.typical and end - begin <= 3600 and _is_repeated(begin, clock):
        cure = fixed_zone_cure(clock, begin)
        return (
            f"the clocks go back then, and the file has that hour only once; {cure}; "
            f"if it is in local time, {fill}"
        )
    wall = to_wall(np.array([begin]), clock)[0]
    # A local clock that is read as a fixed one lacks an hour in spring, and its register falls in autumn.
    is_like_a_change = end - begin == 3600 or (reference.cumulative and end - begin < 3600)
    if is_like_a_change and rows.zone != "as stamped" and _may_be_a_change(wall):
        return f"if the clocks change then, set `timezone` to the file's local time zone; else {fill}"
    ends, starts = good["end"].to_numpy()[:-1], good["start"].to_numpy()[1:]
    days = (good["end"].iloc[-1] - good["start"].iloc[0]) / DAY
    alike = (starts > ends) & ((wall - to_wall(ends, clock)) % DAY < starts - ends)
    is_short = end - begin <= max(_SHORT_GAP, 2 * (last["end"] - last["start"]))
    if reference.cumulative and is_short:  # No value can be written for a reset.
        return fill
    if alike.sum() > max(days / 2, 1):
        return "the file lacks that time on most days, so add those rows, with 0 where nothing flowed"
    if is_short:
        return f"add values for the gap of {length}, or {fill}"
    if end - begin > 2 * DAY and (end - begin) % DAY:
        length = f"about {(end - begin) / DAY:.0f} days"
    return (
        f"add values for the gap of {length}, or simulate other days; "
        "`fill` would only draw a straight line through it"
    )


def _is_repeated(second: float, zone: str) -> bool:
    wall = to_wall(np.array([second]), zone)
    return bool(to_unix(wall, zone)[0] != to_unix(wall, zone, summer=False)[0])
