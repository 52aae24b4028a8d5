"""A file reference for a file of which nothing is known, found by trying it as a scenario would."""

import re
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from simengine.datafiles.formats.file_access import first_grid
from simengine.datafiles.inspection.column_summary import Column, measured_columns
from simengine.datafiles.intervals import advice
from simengine.datafiles.intervals.reading_warnings import likely_stamps
from simengine.datafiles.intervals.registers import looks_cumulative
from simengine.datafiles.intervals.spacing import UnevenSpacing, intervals, one_per_time
from simengine.datafiles.intervals.tariffs import other_registers, tariff_columns
from simengine.datafiles.layouts import day_rows
from simengine.datafiles.layouts.detection import open_body, plain_table
from simengine.datafiles.reference import Ambiguity, FileReference, Wanted, as_toml, with_keys
from simengine.datafiles.rows.gathering import read_rows
from simengine.datafiles.rows.row_set import CONFLICT, Rows
from simengine.datafiles.stamps.stamp_text import DAY
from simengine.datafiles.stamps.stated_zones import ForeignZone
from simengine.datafiles.stamps.time_columns import find_time, part_of
from simengine.datafiles.stamps.typical import YEAR
from simengine.datafiles.units import unit_factors
from simengine.datafiles.units.stated_units import unit_in
from simengine.errors import InputError

# Stands for the scenario's zone. No file is taken to state it under this name.
NO_ZONE = "Etc/Universal"
# One zone for each common rule of summer time.
_SUMMER_TIME_ZONES = (
    *("Europe/Brussels", "Europe/London", "Europe/Athens"),
    *("America/New_York", "Australia/Sydney", "Pacific/Auckland"),
)
_MAX_CHOICES = 6
_ADDED = "The meter's registers count at different times, as for day and night tariffs, so they are added."


@dataclass
class Guess:
    """The keys found so far, and the rows that they give."""

    keys: dict[str, Any]
    zone: str = NO_ZONE
    # For each key that the file leaves open, all that it could be. The first is taken.
    choices: dict[str, list[str]] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    @property
    def reference(self) -> FileReference:
        return FileReference(**self.keys)

    def rows(self, **keys: Any) -> Rows:
        return read_rows(FileReference(**self.keys | keys), self.zone, Path())

    def intervals(self, rows: Rows) -> pd.DataFrame:
        # A typical year is laid on one without a leap day.
        return intervals(rows.on_years([YEAR + 1]), self.reference, self.zone, 3600)


def guess(keys: dict[str, Any]) -> Guess:
    """The given keys stay as they are."""
    choices: dict[str, list[str]] = {}
    while True:
        found = Guess(keys | {key: options[0] for key, options in choices.items()}, choices=choices)
        try:
            _complete(found)
        except ForeignZone as error:
            choices["timezone"] = error.choices
        except Ambiguity as error:
            if error.key in keys or error.key in choices:
                raise
            choices[error.key] = list(error.choices)
            if error.key == "column":  # E1 is what a NEM12 meter draws from the grid.
                choices["column"].sort(key=lambda name: name != "E1")
        else:
            return found


def _complete(found: Guess) -> None:
    is_free = "column" not in found.keys
    if is_free:
        _choose_column(found)
    rows = found.rows()
    if not rows.stamped:
        _add_unit(found, rows)
        if "interval" not in found.keys:
            counts = {365 * DAY // length: length for length in (3600, 1800, 900)}
            found.keys["interval"] = advice.length_text(counts.get(len(rows.frame), 3600))
            found.choices["interval"] = [found.keys["interval"]]
        found.notes.append(
            "The file has no timestamps, so its first row starts at time.start, "
            "and each row lasts `interval`."
        )
        return
    rows = _choose_rows(found, rows)
    rows = _add_registers(found, rows)
    _add_unit(found, rows)
    _add_spacing(found, rows)
    if others := tariff_columns(rows, found.reference) if is_free else []:
        found.keys["column"] = [found.keys["column"], *others]
        found.notes.append(_ADDED)
        rows = found.rows()
    if rows.frame["value"].min() < 0 and rows.frame["value"].max() <= 0 and "scale" not in found.keys:
        found.notes.append("None of its values is above 0. To read them as a power, add `scale = -1`.")
    if rows.skipped and "timezone" in found.choices:  # It has the hour that summer time skips.
        found.choices["timezone"].reverse()
        found.keys["timezone"] = found.choices["timezone"][0]
        rows = found.rows()
    if rows.zone == NO_ZONE and not rows.typical:
        rows = _find_summer_time(found, rows)
    if marks := likely_stamps(rows, found.reference, found.zone):
        found.keys["stamps"] = marks
        found.choices["stamps"] = [marks, "start"]


def _add_registers(found: Guess, rows: Rows) -> Rows:
    """Those that have values just when the chosen ones have none."""
    for _ in range(_MAX_CHOICES):
        keys = other_registers(rows, found.reference, lambda other: read_rows(other, found.zone, Path()))
        if not keys:
            break
        found.keys |= keys
        rows = found.rows()
        if _ADDED not in found.notes:
            found.notes.append(_ADDED)
    return rows


def _choose_column(found: Guess) -> None:
    grid = first_grid(found.reference)
    body = open_body(grid, found.reference)
    table, reference = plain_table(body, found.reference, found.zone)
    if table.layout.name == day_rows.LAYOUT:
        return
    columns = measured_columns([table], set(find_time(table, reference, set())), reference)
    if not columns:
        raise InputError("has no column of numbers; if it is a table, set `separator` or `header`")
    found.keys["column"] = max(columns, key=_relevance).name
    # Under that name, the header might be looked for in another row.
    with suppress(InputError):
        if open_body(first_grid(found.reference), found.reference).names == body.names:
            return
    if body.layout.name == "table" and body.names[0] != "#1":
        found.keys["header"] = len(body.above) + 1
        if grid.separator:
            found.keys["separator"] = grid.separator


def _relevance(column: Column) -> tuple[bool, ...]:
    """How likely it is to be the one that is wanted."""
    is_count = bool(re.search(r"(?i)\b(id|step|index|no|nr|number|offset)\b", column.name.replace("_", " ")))
    is_count = is_count or bool(part_of(column.name) or re.match(r"(?i)(day|hour).of.year", column.name))
    is_sun = column.name == "Global Horizontal Radiation" or column.name.startswith(("GHI", "G(h)"))
    return not is_count, column.unit is not None, column.min < column.max, is_sun


def _choose_rows(found: Guess, rows: Rows) -> Rows:
    """Until there is one row for each time."""
    for _ in range(_MAX_CHOICES):
        times = one_per_time(rows.frame, found.reference.duplicates)
        conflicts = times[times["fault"] == CONFLICT]
        if 4 * len(conflicts) > len(times):
            first = conflicts.iloc[0]
            same = advice.same_time(rows, first)
            if (rows.frame["wall"] % DAY == 0).all() and len(same) >= 23:
                raise advice.fault_error(first, rows, found.zone)
            differing = advice.difference(rows, *advice.conflicting(same))
        else:
            differing = _meter(found, rows)
        issued = [at for at in rows.others() if re.search(r"(?i)issue|publish", rows.tables[0].names[at])]
        if len(conflicts) and issued and "issued" not in found.keys:
            found.keys["issued"] = rows.tables[0].reference_name(issued[0])
            found.notes.append("It holds forecasts with their times of issue: use it as a series' `updates`.")
        elif differing and differing[0] not in found.keys.get("where", {}):
            found.keys["where"] = found.keys.get("where", {}) | dict([differing])
            found.notes.append(
                f"The file holds several series, which differ in {as_toml(differing[0])}; "
                "`where` selects one."
            )
        else:
            break
        rows = found.rows()
    return rows


def _meter(found: Guess, rows: Rows) -> tuple[str, str] | None:
    """Sensors that each log at their own times never clash, but are several all the same."""
    try:
        intervals(rows, with_keys(found.reference, cumulative=None), found.zone, 3600)
    except UnevenSpacing:
        return advice.meter(rows)
    return None


def _add_unit(found: Guess, rows: Rows) -> None:
    if "unit" in found.keys or rows.tables[0].layout.has_unit:
        return
    stated = [*rows.units.own, *filter(None, map(unit_in, rows.labels))] or rows.units.general
    usable = {unit.removeprefix("/") for unit in stated if _can_convert(unit)}
    if len(usable) == 1:
        found.keys["unit"] = usable.pop()
    else:
        said = f"speaks of {' and '.join(stated)}" if stated else "states no unit of power, energy or price"
        found.notes.append(f"The file {said}: add `unit`, unless the values are in the scenario's.")


def _can_convert(unit: str) -> bool:
    top = unit.partition("/")[0]
    if top.lower() in unit_factors.KNOWN_MONEY or (re.fullmatch(r"[A-Z]{3}/.+", unit) and not unit_in(top)):
        return True  # Whether the currency fits is for the scenario to say.
    with suppress(InputError):
        # A price without its currency, such as /MWh, is not an energy.
        return bool(top and unit_factors.conversion(unit, Wanted("power", "kW", "", heating_value=1)))
    return False


def _add_spacing(found: Guess, rows: Rows) -> None:
    """`cumulative` for a register, and `interval` for other rows at uneven times."""
    unit = found.keys.get("unit")
    may_count = "cumulative" not in found.keys and "issued" not in found.keys and not rows.typical
    likely = (
        looks_cumulative(rows.frame) if may_count and (not unit or unit_factors.is_amount(unit)) else None
    )
    try:
        found.intervals(rows)
        is_even = True
    except UnevenSpacing:
        is_even = False
    if likely and (not is_even or (unit and likely == "surely")):
        found.keys["cumulative"] = True
        found.notes.append(
            "The values rise like a meter's register (a running total), so the rise between readings is used."
        )
    elif likely:
        found.notes.append(
            "The values hardly ever fall. "
            "If they are a meter's register (a running total), add `cumulative = true`."
        )
    elif not is_even:
        longest = np.diff(np.unique(rows.frame["seconds"])).max()
        found.keys["interval"] = advice.length_text(min(np.ceil(longest / 900) * 900, DAY))
        found.notes.append(
            "The rows come at uneven times. "
            "Each value lasts until the next row, but no longer than `interval`."
        )


def _find_summer_time(found: Guess, rows: Rows) -> Rows:
    """A local clock shows itself by an hour that is missing in spring, and one too many in autumn."""
    best, irregularities = NO_ZONE, _irregularities(found, rows)
    if (
        not irregularities
        and np.ptp(rows.frame["wall"]) > 240 * DAY
        and np.median(np.diff(np.unique(rows.frame["wall"]))) <= 3600
    ):
        cure = 'set `timezone` to the file\'s own, like "UTC" or "Etc/GMT-1" for UTC+1'
        found.notes.append(
            f"The file's clock has no summer time. If the scenario's time zone has summer time, {cure}."
        )
    if not irregularities:
        return rows
    for zone in _SUMMER_TIME_ZONES:
        found.zone = zone
        with suppress(InputError):
            local = found.rows()
            count = _irregularities(found, local)
            if count < irregularities and not local.skipped:
                best, irregularities, rows = zone, count, local
    found.zone = best
    if best != NO_ZONE:
        found.notes.append(
            f"The file's clock changes like that of {best}. "
            "Set `timezone`, unless the scenario has the same zone."
        )
    return rows


def _irregularities(found: Guess, rows: Rows) -> int:
    """How many gaps there are, and times that come twice."""
    frame = found.intervals(rows)
    frame = frame[frame["value"].notna()]
    gaps = frame["start"].to_numpy()[1:] > frame["end"].to_numpy()[:-1]
    return int(rows.frame.duplicated(["issue", "seconds", "part"]).sum() + gaps.sum())
