"""The values of a file's intervals in the scenario's units, unless the file says that they are in others."""

from dataclasses import replace

import pandas as pd

from simengine.datafiles.intervals.registers import looks_cumulative
from simengine.datafiles.layouts import day_rows
from simengine.datafiles.reference import FileReference, ReadingWarning, Wanted
from simengine.datafiles.rows.row_set import Rows
from simengine.datafiles.units import unit_factors
from simengine.errors import InputError
from simengine.tables.table import is_stated


def unit_of(rows: Rows, reference: FileReference, wanted: Wanted) -> str | None:
    """The unit to convert from: the reference's, or that of a format which always gives it."""
    if reference.unit or not (rows.tables and rows.tables[0].layout.has_unit and wanted.quantity != "price"):
        return reference.unit
    if not rows.units.own:
        raise InputError("its channel does not count energy in kWh, Wh or MWh; choose another, or set `unit`")
    return rows.units.own[0]


def converted(
    frame: pd.DataFrame, rows: Rows, reference: FileReference, wanted: Wanted
) -> tuple[pd.DataFrame, list[ReadingWarning]]:
    hours = (frame["end"] - frame["start"]).to_numpy() / 3600
    wanted = replace(wanted, heating_value=reference.heating_value or wanted.heating_value)
    unit, stated = unit_of(rows, reference, wanted), _stated(rows, wanted)
    found = (
        unit_factors.conversion(unit, wanted)
        if unit
        else unit_factors.Conversion(per_row=bool(reference.cumulative))
    )
    warnings = _register_warnings(rows, reference, wanted, [unit] if unit else stated, found.per_row)
    _check_one_unit(rows, wanted)
    if not is_stated(reference, "scale"):
        unit_factors.check_currency((sign for sign in rows.labels if not set(sign) & set("Wm")), wanted)
        if not unit:
            is_hourly = bool(reference.cumulative or (hours == 1).all())
            unit_factors.check_unstated(stated, wanted, is_hourly)
            if not stated:
                warnings += _possible_unit_warnings(rows, wanted, is_hourly)
    warnings += _prefix_warnings(unit or "")
    value = frame["value"].where(frame["fault"] == 0) * (found.factor * reference.scale)
    if found.offset:
        value = value + found.offset
    return frame.assign(value=value / hours if found.per_row else value), warnings


def _possible_unit_warnings(rows: Rows, wanted: Wanted, is_hourly: bool) -> list[ReadingWarning]:
    possible = rows.units.possible
    if not possible and wanted.may_be("power") and rows.layout == day_rows.LAYOUT and not is_hourly:
        cause = (
            f"the file states no unit, and is read in {wanted.power_unit}, "
            "but files with a row for each day mostly hold energy"
        )
        return [ReadingWarning("unit", f'{cause}; set `unit`, like "kWh" or "{wanted.power_unit}"')]

    quantity = "price" if possible and possible.lower() in unit_factors.KNOWN_MONEY else "power"
    if not possible or not wanted.may_be(quantity):
        return []
    own = wanted.power_unit if quantity == "power" else f"{wanted.currency}/{wanted.power_unit}h"
    cause = f"the {possible} of {rows.column!r} may be its unit, but the values are read in {own}"
    return [
        ReadingWarning("unit", f"{cause}; set `unit` to the right one, and add `scale` if it needs a factor")
    ]


def _prefix_warnings(unit: str) -> list[ReadingWarning]:
    """An M or an m that may not mean a million."""
    if "mbtu" in unit.lower().replace("mmbtu", ""):
        cause = "MBtu is read as a million Btu, though it often means a thousand"
        return [ReadingWarning("unit", f'{cause}; write "MMBtu" or "kBtu" in `unit` to say which')]
    if unit.startswith("mW"):
        cure = f'write "M{unit[1:]}" in `unit`, or for milliwatts "{unit[1:]}" with `scale = 0.001`'
        return [ReadingWarning("unit", f"{unit} is read as M{unit[1:]}; {cure}")]
    return []


def _stated(rows: Rows, wanted: Wanted) -> list[str]:
    """The units that the file states, of those that the values could have."""
    if wanted.quantity == "temperature":
        return list(rows.units.temperatures)
    in_cells = [label for label in rows.labels if set(label) & set("Wm")]
    own = [*rows.units.own, *in_cells]
    # A price that is read as a load is told of, by the conversion that it fails.
    prices = [
        unit for unit in own if unit.partition("/")[0].lower() in unit_factors.KNOWN_MONEY and "/" in unit
    ]
    if wanted.quantity == "power" and prices:
        return prices
    return unit_factors.fitting(own or rows.units.general, wanted)


def _check_one_unit(rows: Rows, wanted: Wanted) -> None:
    if len({label.lower() for label in rows.labels if "W" in label}) > 1:
        raise InputError(f"its cells mix units ({', '.join(rows.labels)}); convert them to one unit")
    different = {unit_factors.short_name(unit): unit for unit in unit_factors.fitting(rows.units.own, wanted)}
    if rows.mixes_units and len(different) > 1:
        raise InputError(
            f"its values mix units ({', '.join(different.values())}); read those of one unit only"
        )


def _register_warnings(
    rows: Rows, reference: FileReference, wanted: Wanted, stated: list[str], per_row: bool
) -> list[ReadingWarning]:
    if reference.cumulative and (not per_row or wanted.quantity == "price"):
        raise InputError('a register counts energy or gas; set a `unit` like "kWh", or remove `cumulative`')
    if reference.cumulative is not None or reference.issued or rows.typical or wanted.quantity == "price":
        return []
    is_energy = per_row or any(map(unit_factors.is_amount, stated))
    if not (is_energy or wanted.may_be("power")) or not (likely := looks_cumulative(rows.frame)):
        return []
    cure = (
        "set `cumulative = true` to use the rise between readings, or `false` to use the values as they are"
    )
    if is_energy and likely == "surely":
        raise InputError(f"its values only rise, like a meter's register (a running total); {cure}")
    # A power that is said to be one may well be a ramp, unless it lasts for days.
    if stated and not is_energy and len(rows.frame) < 100:
        return []
    return [
        ReadingWarning(
            "register", f"its values hardly ever fall, like a meter's register (a running total); {cure}"
        )
    ]
