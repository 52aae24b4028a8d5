"""Weather files whose clock is a convention of their publisher: EPW, TMY3 and PVGIS."""

import re
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from simengine.datafiles.formats.cell_grid import CellGrid, matches, words
from simengine.datafiles.reference import FileReference, column_names
from simengine.datafiles.stamps.stamp_text import clock_text
from simengine.datafiles.stamps.time_columns import whole_numbers
from simengine.datafiles.table import notes
from simengine.datafiles.table.body import Body, Layout
from simengine.errors import InputError

# The fields of an EPW file: the name in EnergyPlus's manual, other usual names, and the code for no value.
_FIELDS = (
    *((name, "", "") for name in ("Year", "Month", "Day", "Hour", "Minute", "Data Source")),
    ("Dry Bulb Temperature", "temp air|dry bulb|drybulb|temperature", "99.9"),
    ("Dew Point Temperature", "temp dew|dew point|dewpoint", "99.9"),
    ("Relative Humidity", "rh|rel hum|relhum", "999"),
    ("Atmospheric Station Pressure", "atmospheric pressure|pressure", "999999"),
    ("Extraterrestrial Horizontal Radiation", "etr", "9999"),
    ("Extraterrestrial Direct Normal Radiation", "etrn", "9999"),
    ("Horizontal Infrared Radiation Intensity", "ghi infrared", "9999"),
    ("Global Horizontal Radiation", "ghi|global horizontal irradiance", "9999"),
    ("Direct Normal Radiation", "dni|direct normal irradiance", "9999"),
    ("Diffuse Horizontal Radiation", "dhi|diffuse horizontal irradiance", "9999"),
    ("Global Horizontal Illuminance", "global hor illum", "999999"),
    ("Direct Normal Illuminance", "direct normal illum", "999999"),
    ("Diffuse Horizontal Illuminance", "diffuse horizontal illum", "999999"),
    ("Zenith Luminance", "", "9999"),
    ("Wind Direction", "", "999"),
    ("Wind Speed", "", "999"),
    ("Total Sky Cover", "", "99"),
    ("Opaque Sky Cover", "", "99"),
    ("Visibility", "", "9999"),
    ("Ceiling Height", "", "99999"),
    ("Present Weather Observation", "", ""),
    ("Present Weather Codes", "", ""),
    ("Precipitable Water", "", "999"),
    ("Aerosol Optical Depth", "", "0.999"),
    ("Snow Depth", "", "999"),
    ("Days Since Last Snowfall", "", "99"),
    ("Albedo", "", "999"),
    ("Liquid Precipitation Depth", "", "999"),
    ("Liquid Precipitation Quantity", "", "99"),
)
_EPW_ZONE, _TMY3_ZONE = 8, 3


def is_epw(grid: CellGrid) -> bool:
    labels = [cell.upper() for cell in grid.columns[0][:20].to_pylist() if cell] if grid.columns else []
    return len(grid.columns) > _EPW_ZONE and "LOCATION" in labels[:3] and "DATA PERIODS" in labels


def read_epw(grid: CellGrid, reference: FileReference) -> Body:
    head = grid.head(20)
    location, periods = (
        next(row for row in head if row[0].upper() == label) for label in ("LOCATION", "DATA PERIODS")
    )
    offset = _hours(location[_EPW_ZONE])
    if offset is None and not reference.timezone:
        cause = f"{location[_EPW_ZONE][:40]!r} in its first line is not an offset from UTC in hours"
        raise InputError(f"{cause}; correct it, or set `timezone`")
    columns, names = [], []
    for cells, (name, others, missing) in zip(grid.columns, _FIELDS, strict=False):
        usual = {words(name), *others.split("|")}
        names.append(next((own for own in column_names(reference) if _plain(own) in usual), name))
        code = missing.replace("0.", "0?.").replace(".", "[.,]")
        columns.append(pc.if_else(matches(cells, f"^{code}([.,]?0*|e0)$"), "", cells) if missing else cells)
    rows = np.flatnonzero(np.arange(len(columns[0])) > head.index(periods))
    fields = Body(CellGrid(columns), names, np.arange(len(columns[0])))
    # Hours and minutes both mark ends. With one row an hour, the minute is 0 in some files and 60 in others.
    end = whole_numbers(fields, 3) * 60
    if periods[2] != "1":
        end += (whole_numbers(fields, 4) - 1) % 60 - 59
    clocks = pa.array([*(clock_text(60 * minute) for minute in range(1441)), "00:99"])
    columns.append(clocks.take(np.where((end > 0) & (end <= 1440), end, 1441).astype(int)))
    keys = {"time": ("Month", "Day", "End"), "stamps": "end"}
    layout = Layout("EPW", keys, offset, typical=True)
    rows = rows[matches(columns[0], r"\d")[rows]]
    return Body(CellGrid(columns, grid.separator), [*names, "End"], rows, layout=layout)


def _plain(name: str) -> str:
    return re.sub(r" ?[\[({].*", "", words(name)).replace("-", " ") or name


def _hours(cell: str) -> float | None:
    found = re.fullmatch(r"[-+]?\d\d?([.,]\d{1,9})?", cell.removesuffix("e0"), re.ASCII)
    hours = float(found[0].replace(",", ".")) if found else np.inf
    return round(hours * 60) * 60 if abs(hours) <= 14 else None


def with_known_clock(body: Body) -> Body:
    """A plain table, with the clock that its publisher takes for granted."""
    if body.above and [name.upper() for name in body.names[:2]] == ["DATE (MM/DD/YYYY)", "TIME (HH:MM)"]:
        station = next((row for row in reversed(body.above) if any(row)), ())
        if len(station) > _TMY3_ZONE and (offset := _hours(station[_TMY3_ZONE])) is not None:
            return replace(body, layout=Layout("TMY3", {"stamps": "end"}, offset, typical=True))
    if body.names[0] == "time" and any("PVGIS" in " ".join(row) for row in (*body.above, notes.footer(body))):
        return replace(body, layout=Layout("PVGIS", offset=0))
    return body
