"""Which names in a header stand for the intervals of a day: 00:30, 00:00-00:30, HH1 or 1."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Literal

import numpy as np

from simengine.common.arrays import Array
from simengine.datafiles.formats.cell_grid import fold
from simengine.datafiles.stamps.stamp_text import DAY, clock_text

MIN_INTERVALS = 12
_COUNTS = (24, 48, 96, 144, 288, 1440)
_TIME = r"(\d\d?)(?:[:.h](\d\d)(?::\d\d)?)? ?(?:([ap])\.?m\b\.?)?"
_RANGE = re.compile(rf"(?<![\d/.-]){_TIME} ?h? ?(?:[-–—~/_]|to|bis|a) ?{_TIME}(?![\d/-])", re.ASCII)
_CLOCK = re.compile(rf"(?<![\d:])(?=\d\d?([:.h]\d\d(?![\d.])| ?[ap]\.?m\b)){_TIME}", re.ASCII)
_NUMBER = re.compile(r"(?<!\d)\d{1,4}(?=\D*$)", re.ASCII)
# Beside other words, such as "meter 1" to "meter 24", numbers are more likely those of things.
_OF_INTERVALS = (
    r"(h|hh|he|hr|hour|hour ending|ora|hora|heure|stunde|p|sp|tp|period[eo]?|interval|int|slot|q|qh|t|v|val"
    r"|value|reading|[km]?wh?|e|ea|usage|consumption|energy|wert|verbrauch|valore|consumo|quarto|valeur|)"
)


@dataclass(frozen=True)
class DayColumns:
    # What their names have in common, such as "kwh" of kWh_1 to kWh_48.
    name: str
    places: Sequence[int]
    # Seconds from midnight to what each name says: the start, the middle or the end of its interval.
    seconds: Array
    length: int
    marks: Literal["start", "middle", "end"] | None
    is_range: bool = False
    # Numbered intervals count the time that has passed, and so differ from the clock when it changes.
    is_counted: bool = False

    @property
    def is_sure(self) -> bool:
        return not self.is_counted or bool(re.fullmatch(_OF_INTERVALS, self.name))


@lru_cache(maxsize=8)  # The files of a pattern share their header.
def day_columns(names: tuple[str, ...]) -> list[DayColumns]:
    """Each set of columns that divides a day. There may be several, such as values and their flags."""
    alike: dict[tuple[str, str], list[tuple[int, int]]] = defaultdict(list)
    for place, name in enumerate(_as_clock_times(names)):
        if label := _label(name):
            kind, rest, value = label
            alike[kind, rest].append((place, value))
    found = []
    for (kind, rest), labels in alike.items():
        if len(labels) >= MIN_INTERVALS:
            # A pivot table may have sorted them as text, or from the last to the first.
            if kind == "number" and sorted(value for _, value in labels)[1] <= 2:
                labels.sort(key=lambda label: label[1])
            elif np.median(np.diff([value for _, value in labels])) < 0:
                labels.reverse()
            places, values = [place for place, _ in labels], np.array([value for _, value in labels])
            name = " ".join(re.findall(r"[^\W_]+", rest))
            if kind == "number":
                columns = _numbered(name, places, values)
            else:
                columns = _by_clock(name, places, values, kind == "range")
            if columns:
                found.append(columns)
    return found


def is_day_zero(name: str) -> bool:
    """Whether it has the date that a spreadsheet gives a bare time of day."""
    return bool(re.search(r"\b(1899|1900)\b", name[:10]) and ":" in name)


def _as_clock_times(names: Sequence[str]) -> list[str]:
    """With 00:30 in place of a spreadsheet's 1899-12-30 00:30 or 0.0208, and of the hour 0.5."""
    names = [name.partition(" ")[2] if is_day_zero(name) else name for name in names]
    numbers = {
        place: float(name.replace(",", "."))
        for place, name in enumerate(names)
        if re.fullmatch(r"\d\d?([.,]\d{1,20}(e0)?)?", name, re.ASCII)
    }
    if len(numbers) < 24 or all(number.is_integer() for number in numbers.values()):
        return names
    per_unit = 1440 if max(numbers.values()) <= 1 else 60
    minutes = np.round(np.array(list(numbers.values())) * per_unit).astype(int)
    if (np.diff(minutes) * len(minutes) == 1440).all():
        for place, minute in zip(numbers, minutes.tolist(), strict=True):
            names[place] = clock_text(60 * minute)
    return names


def _label(name: str) -> tuple[str, str, int] | None:
    """Its kind, the rest of the name, and its number or its seconds since midnight."""
    text = fold(name[:60]).replace("m3", "m³")
    for kind, pattern in (("range", _RANGE), ("clock", _CLOCK)):
        if match := pattern.search(text):
            hour, minute, half = match.groups()[:3] if kind == "range" else match.groups()[1:]
            hours = int(hour) % 12 + (12 if half == "p" else 0) if half else int(hour)
            rest = re.sub(r"\d", "", f"{text[: match.start()]} {text[match.end() :]}")
            return kind, rest, hours * 3600 + int(minute or 0) * 60
    if match := _NUMBER.search(text):
        return "number", f"{text[: match.start()]} {text[match.end() :]}", int(match[0])
    return None


def _numbered(name: str, places: list[int], numbers: Array) -> DayColumns | None:
    if numbers[0] > 1 or (np.diff(numbers) != 1).any():
        # 0030, 0100 and so on are clock times.
        is_clock = (numbers % 100 < 60).all() and numbers.max() >= 2300
        return (
            _by_clock(name, places, numbers // 100 * 3600 + numbers % 100 * 60, False) if is_clock else None
        )
    # There may be room for the hour more of the day on which the clocks go back.
    for count in _COUNTS:
        if len(places) in (count, count * 25 // 24):
            length = DAY // count
            marks: Literal["start", "end"] = "end" if numbers[0] else "start"
            return DayColumns(name, places, numbers * length, length, marks, is_counted=True)
    return None


def _by_clock(name: str, places: list[int], seconds: Array, is_range: bool) -> DayColumns | None:
    seconds = seconds.copy()
    length = int(np.median(np.diff(seconds)))
    if length <= 0 or DAY % length:
        return None
    if length > 60:  # An end may be written 00:29, or 23:59.
        seconds[(seconds + 60) % length == 0] += 60
    # The last end may be written 00:00, and a gas day runs on past midnight.
    falls = np.flatnonzero(np.diff(seconds) < -22 * 3600) + 1
    if len(falls) and seconds[falls[0]] <= length:
        seconds[falls[0] :] += DAY
    different = np.unique(seconds)
    # Only the hour that the clocks repeat may come twice.
    if (np.diff(different) != length).any() or (len(seconds) - len(different)) * length > 3600:
        return None
    first, last = different[0], different[-1]
    marks: Literal["start", "middle", "end"] | None = None
    if is_range or first == 0:
        marks = "start"
    elif first == length and last >= DAY:
        marks = "end"
    elif 2 * first == length:
        marks = "middle"
    is_long = marks is not None and first <= length and len(different) * length == DAY + 3600
    return DayColumns(name, places, seconds, length, marks, is_range, is_counted=is_long)
