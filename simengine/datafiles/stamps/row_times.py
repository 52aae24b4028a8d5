"""When each row of a table is, in Unix seconds."""

import re
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from simengine.common.arrays import Array
from simengine.datafiles.formats.cell_grid import Text, matches, words
from simengine.datafiles.reference import Ambiguity, FileReference, ReadingWarning
from simengine.datafiles.stamps import typical
from simengine.datafiles.stamps.periods import count_from
from simengine.datafiles.stamps.stamp_text import DAY, Stamps, parse_stamps
from simengine.datafiles.stamps.stated_zones import Clock, own_clock, resolve_clock, stated_clock
from simengine.datafiles.stamps.time_columns import holds_clock, names_the_end, part_of, without_point
from simengine.datafiles.stamps.zones import localise, offset_text, to_unix, to_wall, year_of
from simengine.datafiles.table.body import Body
from simengine.tables.table import brief

# A workbook's number for a date. 1 January 1970 is 25569.
_DAY_NUMBER = r"^[2-7]\d{4}([.,]0+)?$"


@dataclass(frozen=True)
class Timing:
    seconds: Array  # NaN in rows without a stamp, such as totals, and at a time that the clocks skip
    wall: Array  # as the file's clock shows them
    span: Array  # how long a row says that it lasts; NaN if it does not
    ambiguous: Array  # in a repeated hour, of a file in no order
    stamps: Stamps
    text: Text
    zone: str
    at_end: bool
    # Of a typical year: the zone in whose standard time `seconds` still are.
    typical: str | None
    warnings: list[ReadingWarning]


def date_text(body: Body, columns: list[int], is_date: bool = False) -> tuple[Text, list[int], bool]:
    """Each row's date or whole stamp, the columns that remain, and whether a year had to be made up."""
    parts = [part_of(body.names[column]) for column in columns]
    if set(parts[:2]) == {"month", "day"} and "year" not in parts:
        month, day = (without_point(body, columns[parts.index(part)]) for part in ("month", "day"))
        return pc.binary_join_element_wise(str(typical.YEAR), month, day, "-"), columns[2:], True
    if len(columns) >= 3 and (parts[0] == "year" or len(columns) > 3):
        date = (without_point(body, column) for column in columns[:3])
        return pc.binary_join_element_wise(*date, "-"), columns[3:], False
    text = body.text(columns[0])
    dated = typical.with_year(text, has_clock=len(columns) == 1 and not is_date)
    return text if dated is None else dated, columns[1:], dated is not None


def _stamps(
    body: Body, text: Text, rest: list[int], reference: FileReference, zone: str
) -> tuple[Stamps, Text]:
    if not rest:
        return parse_stamps(text, reference.date_order), text
    # Reports give the date in a day's first row only.
    blank = matches(text, "^$") & matches(body.text(rest[0]), r"^\d")
    text = pc.fill_null_forward(pc.if_else(blank, pa.scalar(None, pa.string()), text)).fill_null("")
    text = pc.replace_substring_regex(text, r"[ T]00:00(:00(\.0+)?)?$", "")
    if matches(text[:300], _DAY_NUMBER).mean() > 0.5:
        numbers = pc.if_else(matches(text, _DAY_NUMBER), pc.utf8_slice_codeunits(text, 0, 5), None)
        dates = pc.subtract(numbers.cast(pa.int32()), pa.scalar(25569, pa.int32())).cast(pa.date32())
        text = pc.coalesce(dates.cast(pa.string()), text)
    joined = pc.binary_join_element_wise(text, body.text(rest[0]), " ")
    if holds_clock(body, rest[0]) or matches(body.text(rest[0], 300), r"^0\d{3}$|^\d\d?\.\d\d$").any():
        return parse_stamps(joined, reference.date_order), joined
    days = parse_stamps(text, reference.date_order, within_days=True).wall
    return count_from(days, body, rest, reference, zone), joined


def file_clock(body: Body, columns: list[int], reference: FileReference) -> Clock:
    return Clock(reference.timezone) if reference.timezone else stated_clock(body, columns)


def find_timing(
    body: Body, columns: list[int], reference: FileReference, zone: str, group: Array | None = None
) -> Timing:
    """`group` tells apart the runs of rows that each have an order of their own."""
    stated = file_clock(body, columns, reference)
    text, rest, is_typical = date_text(body, columns)

    stamps, text = _stamps(body, text, rest, reference, "UTC" if stated.is_fixed else stated.zone or zone)
    wall, offset, found = stamps.wall, stamps.offset, np.isfinite(stamps.wall)
    if not found.any():
        row = int(matches(text, r"\d").argmax())
        in_order = "if the first row is at time.start, `time = []` reads the rows in order"
        if len(columns) == 1 and holds_clock(body, columns[0]):
            cause = f"{brief(text[row].as_py())} is a time of day with no date"
            raise body.fault(row, f"{cause}; add a column of dates, or name it in `time`; {in_order}")
        cure = f"correct it, or set `time`; {in_order}"
        raise body.fault(row, f"{brief(text[row].as_py())} is not a time like 2021-01-15 00:00; {cure}")
    if stamps.span is None:
        wall = wall.copy()
        wall[found] = _with_late_midnights(wall[found])
    is_typical = is_typical or body.layout.typical or typical.has_mixed_years(wall[found])
    name = body.names[columns[-1]]
    at_end = stamps.span is None and _at_end(wall[found], text, name, reference, is_typical)
    if at_end and is_last_minute(wall[found]):
        wall = np.ceil(wall / 900) * 900
    if is_typical:
        wall = typical.in_one_year(wall, at_end)
        if stamps.counted:
            offset = np.full(len(wall), np.nan)
    local = found & np.isnan(offset)
    clock, warnings = (
        resolve_clock(stated, zone, year_of(wall[found][0])) if local.any() else ("as stamped", [])
    )
    seconds, ambiguous = wall - offset, np.zeros(len(wall), bool)
    if not isinstance(clock, str):
        seconds[local] = wall[local] - clock
    elif is_typical:
        seconds[local] = wall[local]
    elif local.any():
        seconds[local], ambiguous[local] = localise(
            wall[local], clock, at_end, None if group is None else group[local]
        )
    standard = (clock if isinstance(clock, str) and local.any() else "UTC") if is_typical else None
    shown = clock if isinstance(clock, str) else offset_text(clock)
    span = np.full(len(wall), np.nan) if stamps.span is None else stamps.span
    return Timing(seconds, wall, span, ambiguous, stamps, text, shown, at_end, standard, warnings)


def _with_late_midnights(wall: Array) -> Array:
    """Some meters end each day with 00:00 under that day's own date, where others write 24:00."""
    if len(wall) < 3 or not wall[0] % DAY:
        return wall
    back, on = -np.diff(wall, prepend=wall[0]), np.diff(wall, append=np.inf)
    is_late = (wall % DAY == 0) & (back >= DAY - 3600) & (back < DAY) & (on > DAY)
    return np.where(is_late, wall + DAY, wall)


def runs_from_end_to_end(wall: Array) -> bool:
    """Whether stamps run from one interval after midnight to midnight, as those that mark ends do."""
    return len(wall) > 2 and wall[-1] % DAY == 0 and 0 < wall[0] % DAY == wall[1] - wall[0]


def is_last_minute(wall: Array) -> bool:
    """Whether stamps are like 00:59 or 00:14:59, the last minute or second of their interval."""
    return len(wall) > 2 and bool(np.isin(wall % 900, (840, 899)).all())


def _at_end(wall: Array, text: Text, name: str, reference: FileReference, is_typical: bool) -> bool:
    if reference.stamps or names_the_end(name):
        return reference.stamps in (None, "end")
    if is_typical:
        return runs_from_end_to_end(wall) or bool(matches(text, r"[ T]24:00").any())
    # Whole days from 00:15 to 24:00 are the habit of meters that stamp the end.
    is_late = len(wall) > 1 and wall.max() % DAY == 0 and wall.min() % DAY
    if is_late and not reference.cumulative and matches(text, r"[ T]24:00").any():
        raise Ambiguity(
            "its last timestamp is 24:00, so the timestamps probably mark the end of each interval",
            "stamps",
            ["end", "start"],
        )
    return False


def check_stamps(body: Body, timing: Timing, has_value: Array) -> None:
    unread = np.isnan(timing.wall) & has_value
    if not unread.any():
        return
    is_like_a_time = unread & matches(timing.text, r"^\W*\d+\D+\d")
    if is_like_a_time.any():
        row = int(is_like_a_time.argmax())
        cause = f"{brief(timing.text[row].as_py())} is not a time like the others"
        raise body.fault(row, f"{cause}; correct it, or check `time` and `date_order`")


def issue_times(
    body: Body, column: int, times: list[int], reference: FileReference, zone: str
) -> tuple[Array, list[ReadingWarning]]:
    """They are on the clock of the column of times, unless they state their own."""
    stamps = parse_stamps(body.text(column), reference.date_order)
    seconds, local = stamps.wall - stamps.offset, np.isfinite(stamps.wall) & np.isnan(stamps.offset)
    if not local.any():
        return seconds, []
    wall = stamps.wall[local]
    stated = Clock(reference.timezone) or own_clock(body, [column])
    if not stated and not _is_local(body, column):
        stated = stated_clock(body, times)
    clock, warnings = resolve_clock(stated, zone, year_of(wall[0]))
    if not stated and not _is_local(body, column) and _is_stamped_in_utc(body, times, zone):
        cause = f"{body.names[column]!r} states no time zone, and is read in UTC like the file's other times"
        clock, warnings = "UTC", [ReadingWarning("timezone", f"{cause}; set `timezone` to the right zone")]
    if isinstance(clock, str):
        # In the repeated hour the later time is taken, so that nothing is known too early.
        seconds[local] = np.maximum(
            *(to_unix(wall, clock, summer, "shift_forward") for summer in (True, False))
        )
    else:
        seconds[local] = wall - clock
    return np.asarray(seconds), warnings


def _is_local(body: Body, column: int) -> bool:
    """Whether it says so, or has a twin in UTC, as TimestampDK has in TimestampUTC."""
    name = words(body.names[column])
    twins = {f"{name} utc", f"{name} (utc)", f"{name.rpartition(' ')[0]} utc"}
    return bool(re.search("local|lokal", name) or twins & set(map(words, body.names)))


def _is_stamped_in_utc(body: Body, times: list[int], zone: str) -> bool:
    """Where the scenario's clock is not."""
    stamps = parse_stamps(body.text(times[0], 300), "dmy")
    wall = stamps.wall[stamps.offset == 0]
    return len(wall) > len(stamps.wall) / 2 and bool((to_wall(wall, zone) != wall).any())
