"""Calendar dates in any order and spelling, as days since 1970."""

import re
from collections.abc import Sequence
from datetime import date

import numpy as np

from simengine.common.arrays import Array
from simengine.datafiles.formats.cell_grid import fold
from simengine.datafiles.reference import Ambiguity

# English, German, French, Spanish, Italian, Dutch, Portuguese and Scandinavian.
_MONTHS = (
    "january januar jänner janvier enero gennaio januari janeiro",
    "february februar février febrero febbraio februari fevereiro",
    "march märz mrz mars marzo maart mrt março marts",
    "april avril abril aprile",
    "may mai mayo maggio mei maio maj",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august août agosto augustus augusti",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember décembre diciembre dicembre dezembro desember",
)
_WEEKDAY = re.compile(
    r"\b(mo|tu|we|th|fr|sa|su|di|mi|do|so|(mon|tues?|wed(nes)?|thu(rs)?|fri|sat(ur)?|sun)(day)?"
    r"|(mon|diens|donners|frei|sams|sonn)tag|mittwoch|de|of|at|um)\b|(?<=\d)(st|nd|rd|th)\b|[年月日년월일]"
)
_EPOCH = date(1970, 1, 1).toordinal()
_ORDERS = ("dmy", "mdy", "ymd")


def _day_number(year: int, month: int, day: int) -> float:
    try:
        return date(year, month, day).toordinal() - _EPOCH if 1900 <= year < 2200 else np.nan
    except (ValueError, OverflowError):
        return np.nan


def _month_number(word: str) -> int | None:
    found = [n for n, names in enumerate(_MONTHS, 1) if any(name.startswith(word) for name in names.split())]
    return found[0] if len(found) == 1 and len(word) >= 3 else None


def _in_each_order(text: str) -> list[float]:
    """The day that a text means in each order of day, month and year; NaN where it means none."""
    nothing = [np.nan] * 3
    if len(text) > 60:
        return nothing
    text = _WEEKDAY.sub(" ", fold(text))
    parts, words = re.findall(r"[0-9]+", text), re.findall(r"[^\W\d_]+", text)
    if len(parts) == 1 and len(parts[0]) == 8 and not words:
        parts = [parts[0][:4], parts[0][4:6], parts[0][6:]]
    if len(words) == 1 and len(parts) == 2 and (month := _month_number(words[0])):
        day, year = parts[::-1] if len(parts[0]) == 4 else parts
        return [_day(year, str(month), day)] * 3
    if words or len(parts) != 3:
        return nothing
    first, second, third = parts
    if len(first) == 4 or re.search("[年년]", text):
        return [_day(first, second, third)] * 3
    return [_day(third, second, first), _day(third, first, second), _day(first, second, third)]


def _day(year: str, month: str, day: str) -> float:
    if len(year) not in (2, 4) or len(day) > 2:
        return np.nan
    century = 0 if len(year) == 4 else 2000 if int(year) < 70 else 1900
    return _day_number(century + int(year), int(month), int(day))


def parse_dates(texts: Sequence[str], order: str | None, within_days: bool) -> Array:
    """Different dates of one column, in the one order that fits them all.

    `within_days` says that there are several rows a day, and so that days will follow one another.
    """
    table = np.array([_in_each_order(text) for text in texts]).reshape(-1, 3).T
    if order:
        return np.asarray(table[_ORDERS.index(order)])
    counts = np.isfinite(table).sum(axis=1)
    options = {name: days for name, days, n in zip(_ORDERS, table, counts, strict=True) if n == counts.max()}
    first = next(iter(options.values()))
    differ = np.any([np.nan_to_num(days) != np.nan_to_num(first) for days in options.values()], axis=0)
    if not differ.any():
        return np.asarray(first)
    example = texts[int(differ.argmax())]
    unbroken = [name for name, days in options.items() if _unbroken(days)]
    if within_days and len(unbroken) == 1:
        return np.asarray(options[unbroken[0]])
    # No country writes the month first with dots.
    if "dmy" in options and re.search(r"\d\. ?\d+\. ?\d", example) and (not unbroken or "dmy" in unbroken):
        return np.asarray(options["dmy"])
    raise Ambiguity(f"the order of day and month in {example!r} is unclear", "date_order", list(options))


def _unbroken(days: Array) -> bool:
    steps = np.diff(np.unique(days[np.isfinite(days)]))
    return bool(len(steps) and (steps == 1).all())
