"""Typical years: rows with a month, a day and a time that belong to no year, laid on the scenario's."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from simengine.common.arrays import Array
from simengine.datafiles.formats.cell_grid import LETTER, Text, check_size, matches, replace
from simengine.datafiles.stamps.stamp_text import DAY
from simengine.datafiles.stamps.zones import standard_offset

# Until they are laid, the rows stand in this year, which has a 29 February.
YEAR = 2000
_NEW_YEAR = float(np.datetime64(f"{YEAR}-01-01", "s").astype("int64"))
_LEAP_DAY = 59
_IN_FIGURES = r"(\d\d?)([-/.])(\d\d?)\.?"
_IN_WORDS = rf"(\d\d?[-. ]*{LETTER}{{3,9}}|{LETTER}{{3,9}}[-. ]*\d\d?)\.?"
_CLOCK = r"[\s,T]+(\d\d?(?::\d\d| ?[AaPp][Mm]).*)"
YEARLESS_DAY = f"^(?:{_IN_FIGURES}|{_IN_WORDS})$"
YEARLESS_STAMP = f"^(?:{_IN_FIGURES}|{_IN_WORDS}){_CLOCK}$"


def with_year(text: Text, has_clock: bool) -> Text | None:
    """Stamps or dates that lack a year, with one; None if they have their own."""
    sample = text[:300]
    if (
        matches(sample, YEARLESS_STAMP if has_clock else YEARLESS_DAY).sum()
        <= matches(sample, r"\d").sum() / 2
    ):
        return None
    clock, space = (_CLOCK, " ") if has_clock else ("()", "")
    text = replace(text, f"^{_IN_FIGURES}{clock}$", rf"\1\2\3\2{YEAR}{space}\4")
    return replace(text, f"^{_IN_WORDS}{clock}$", rf"\1 {YEAR}{space}\2")


def has_mixed_years(wall: Array) -> bool:
    """Whether months that follow one another come from years that do not."""
    # A stamp at midnight may end the month before it.
    months, rows = np.unique(_months(wall[wall % DAY > 0]).astype("int64"), return_counts=True)
    of_the_year = np.sort(months % 12)
    if len(months) < 2 or np.ptp(months) < 12 or rows.min() < 12 or (np.diff(of_the_year) == 0).any():
        return False
    return bool((np.diff(of_the_year, append=of_the_year[0] + 12) > 1).sum() <= 1)


def in_one_year(wall: Array, at_end: bool) -> Array:
    """The same month, day and time in `YEAR`."""
    found = np.isfinite(wall)
    inside = wall[found] - at_end
    months = _months(inside)
    moved = wall.copy()
    moved[found] += _seconds(np.datetime64(f"{YEAR}-01") + months.astype("int64") % 12) - _seconds(months)
    # In a year without 29 February, the 28th ends with the first midnight of March.
    leap_day = _NEW_YEAR + _LEAP_DAY * DAY
    if at_end and leap_day not in moved:
        moved[moved == leap_day + DAY] = leap_day
    return moved


def on_years(frame: pd.DataFrame, years: Sequence[int], zone: str, at_end: bool) -> pd.DataFrame:
    """The rows once for each year, in the zone's standard time."""
    check_size(len(frame) * len(years), 1)
    day = (frame["wall"] - at_end - _NEW_YEAR) // DAY
    # One row on 29 February is the midnight that ends the 28th.
    has_leap_day = 2 * (day == _LEAP_DAY).sum() > (day == _LEAP_DAY - 1).sum()
    laid = []
    for year in years:
        shift = (pd.Timestamp(year, 1, 1) - pd.Timestamp(YEAR, 1, 1)).total_seconds()
        if not pd.Timestamp(year, 1, 1).is_leap_year:
            pieces = [(day < _LEAP_DAY, shift), (day > _LEAP_DAY, shift - DAY)]
        elif has_leap_day:
            pieces = [(day >= 0, shift)]
        else:
            pieces = [(day != _LEAP_DAY, shift), (day == _LEAP_DAY - 1, shift + DAY)]
        for kept, by in pieces:
            rows = frame[kept]
            seconds = rows["seconds"] + by - standard_offset(zone, year)
            laid.append(rows.assign(seconds=seconds, wall=rows["wall"] + by))
    return pd.concat(laid, ignore_index=True)


def _months(wall: Array) -> Array:
    return np.asarray(wall.astype("int64").astype("datetime64[s]").astype("datetime64[M]"))


def _seconds(months: Array) -> Array:
    return np.asarray(months.astype("datetime64[s]").astype("int64"))
