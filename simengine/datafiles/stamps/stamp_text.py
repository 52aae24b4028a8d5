"""A column of time stamps as text, to seconds on the clock that they were written in.

A stamp is split into its date and its clock time. Ten years hold few different ones of either, so each
is parsed once.
"""

import re
from collections import Counter
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from simengine.common.arrays import Array
from simengine.datafiles.formats.cell_grid import Text, distinct, fold, matches, replace
from simengine.datafiles.stamps.dates import parse_dates

DAY = 86400
# Hours ahead of UTC. Names with several meanings, such as CST and IST, are left out.
_ZONES = {"z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "bst": 1, "cet": 1, "mez": 1, "cest": 2, "mesz": 2}
_ZONES |= {"eet": 2, "eest": 3, "jst": 9, "kst": 9, "aest": 10, "aedt": 11, "nzst": 12, "nzdt": 13}
_ZONES |= {"est": -5, "edt": -4, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7}
_HALVES = {"am": 0, "上午": 0, "午前": 0, "오전": 0, "pm": 12, "下午": 12, "午後": 12, "오후": 12}
_HALF = "|".join(_HALVES)
_CLOCK = re.compile(
    rf"(?P<early>{_HALF})? ?(?P<h>\d\d?)(?:[:h.](?P<m>\d\d)?(?:[:.](?P<s>\d\d(?:[.,]\d+)?))?)?"
    rf" ?(?P<late>{_HALF})?(?: ?(?:uhr|h\b))? ?(?P<zone>.*)",
    re.ASCII,
)
_SPLIT = (
    r"^(?P<day>.*?)[Tt\s\p{Zs},_]*(?P<clock>(?:(?:上午|下午|午前|午後|오전|오후) ?)?"
    r"\d\d?(?::\d\d|h\d\d| ?[AaPp]\.?[Mm]\b).*)?$"
)
_RANGE = r"^(?P<start>.*?\d:\d\d.*?)(?: - | ?[–—~] ?| to | bis |/)(?P<end>.*\d:\d\d.*)$"
HOUR_RANGE = r"(\d\d?)h?[ \xa0]?[-–][ \xa0]?(\d\d?) ?(?:h|Uhr)?"
_TIGHT_RANGE = re.compile(r"(\d\d?:\d\d)-(\d\d?:\d\d)")


@dataclass(frozen=True)
class Stamps:
    wall: Array  # seconds since 1970 as the clock shows them; NaN where there is no stamp
    offset: Array  # seconds ahead of UTC; NaN where the stamp has none
    # Of a range in one cell, the seconds from its start to its end.
    span: Array | None = None
    # Whether they were made from numbered hours or periods.
    counted: bool = False
    # Whether the file names each span by its end, which is then when a register was read.
    closing: bool = False


def parse_offset(text: str) -> float:
    """NaN unless the text is a zone's name or an offset."""
    text = text.strip("() ").replace("−", "-")
    if match := re.fullmatch(r"(?:utc|gmt)? ?([-+])(\d\d?)(?::?([0-5]\d))?(?: ?[\[(]?[a-z/_]+\]?)?", text):
        seconds = int(match[2]) * 3600 + int(match[3] or 0) * 60
        return (seconds if match[1] == "+" else -seconds) if seconds <= 14 * 3600 else np.nan
    return _ZONES.get(text, np.nan) * 3600


def parse_clock(text: str) -> tuple[float, float]:
    """Seconds since midnight and the offset. NaN for what is not there."""
    if not text:
        return 0, np.nan
    match = _CLOCK.fullmatch(re.sub(r"([ap])\. ?m\.?", r"\1m", fold(text))) if len(text) < 80 else None
    if not match:
        return np.nan, np.nan
    hour, minute, second = int(match["h"]), int(match["m"] or 0), float((match["s"] or "0").replace(",", "."))
    if half := match["early"] or match["late"]:
        hour = hour % 12 + _HALVES[half] if hour <= 12 else 99
    seconds, offset = round(hour * 3600 + minute * 60 + second), parse_offset(match["zone"])
    if seconds > DAY or minute > 59 or second >= 60 or (match["zone"] and np.isnan(offset)):
        return np.nan, np.nan
    return seconds, offset


def clock_text(seconds: int) -> str:
    return f"{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}".removesuffix(":00")


def _part(parts: Text, name: str) -> Text:
    return pc.struct_field(parts, name).fill_null("")


def _tight_ranges(clocks: list[str]) -> bool:
    """Whether 01:00-02:00 is a range. If it is an offset, its second half does not move with its first."""
    found = filter(None, map(_TIGHT_RANGE.fullmatch, clocks))
    spans = Counter((parse_clock(match[2])[0] - parse_clock(match[1])[0]) % DAY for match in found)
    return max(spans.values(), default=0) > max(1, spans.total() / 2)


def parse_stamps(text: Text, order: str | None = None, within_days: bool = False) -> Stamps:
    """`within_days` says that other columns divide the days, which will then follow one another."""
    numeric = matches(text, r"^\d{5,19}([.,]\d+(e0)?)?$|^\d\.\d+[eE]\+?\d\d?$")
    if numeric.sum() > len(text) / 2:
        counted = _from_numbers(replace(pc.if_else(numeric, text, "nan"), ",", "."))
        if counted:
            return counted
    text, ends = _standard(text), None
    if matches(text[:1000], _RANGE).any():
        parts = pc.extract_regex(text, _RANGE)
        text, ends = pc.coalesce(pc.struct_field(parts, "start"), text), _part(parts, "end")
    parts = pc.extract_regex(text, _SPLIT)
    days, day_codes = distinct(_part(parts, "day"))
    clocks, clock_codes = distinct(_part(parts, "clock"))
    finish = None
    if ends is not None:
        last, codes = distinct(_part(pc.extract_regex(ends, _SPLIT), "clock"))
        finish = np.array([parse_clock(clock)[0] for clock in last])[codes]
    elif _tight_ranges(clocks):
        finish = np.array([parse_clock(clock.partition("-")[2])[0] for clock in clocks])[clock_codes]
        clocks = [clock.partition("-")[0] for clock in clocks]
    seconds, offset = np.array([parse_clock(clock) for clock in clocks]).reshape(-1, 2)[clock_codes].T
    wall = parse_dates(days, order, within_days or len(set(clocks) - {""}) > 1)[day_codes] * DAY + seconds
    if finish is None:
        return Stamps(wall, offset)
    return Stamps(wall, offset, (finish - seconds) % DAY, closing=True)


def _standard(text: Text) -> Text:
    """Rarer spellings of a clock time, with colons."""
    rules = {
        r"^(\d{8})[T _:]?(\d\d)(\d\d)(\d\d)(Z|[-+][\d:]+)?$": r"\1 \2:\3:\4\5",
        r"^(\d{8})[T _:]?(\d\d)(\d\d)(Z|[-+][\d:]+)?$": r"\1 \2:\3\4",
        r"^(\d{8}|\d+[-./]\d+[-./]\d+[T ]) ?(\d\d?)(Z)?$": r"\1 \2:00\3",
        r"^(\d+[-./]\d+[-./]\d+[T ])(\d\d)(\d\d)$": r"\1\2:\3",
        r"^(.+[ T]\d\d?)\.(\d\d)\.(\d\d)$": r"\1:\2:\3",
        r"^(.+\d[ T]\d\d?)\.(\d\d)$": r"\1:\2",
        rf"^(.*\d[-./ ]\S*\d,?) {HOUR_RANGE}$": r"\1 \2:00 - \3:00",
        r"(\d)[时時시] ?(\d\d)[分분]": r"\1:\2",
        r"^(\w{3} \w{3} +\d\d?) (\d\d:\d\d.*) (\d{4})$": r"\1 \3 \2",
        r"^(?:'|=\")([^\"]*)\"?$": r"\1",
    }
    for pattern, by in rules.items():
        if matches(text[:1000], pattern).any():
            text = replace(text, pattern, by)
    return text


def _from_numbers(text: Text) -> Stamps | None:
    """Workbook day numbers and Unix times; None for digits like 202401311200."""
    values = text.cast(pa.float64()).to_numpy()
    values = np.where(np.isinf(values), np.nan, values)
    reference_name = matches(text, r"^(19|20)\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])(\d\d){0,3}$|^nan$")
    if reference_name.mean() > 0.9 or np.isnan(values).all():
        return None
    usual = np.nanmedian(values)
    if 20_000 < usual < 80_000:
        seconds = (np.where(values < 100_000, values, np.nan) - 25569) * DAY
        # Day numbers are often saved with five decimals, which is not quite a second.
        minutes = np.round(seconds / 60) * 60
        return Stamps(np.where(abs(seconds - minutes) < 5, minutes, np.round(seconds)), values * np.nan)
    for per_second in (1, 1e3, 1e6, 1e9):
        if 1e8 < usual / per_second < 7e9:
            seconds = np.round(values / per_second)
            return Stamps(np.where(seconds < 7e9, seconds, np.nan), np.zeros(len(values)))
    return None
