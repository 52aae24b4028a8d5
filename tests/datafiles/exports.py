"""Small files as their publishers write them, with invented values, and a way to read them."""

from itertools import cycle

import numpy as np
import pandas as pd

from simengine.datafiles import FileReference, Wanted, read_file
from simengine.tables.clock import Time

# (separator, decimal mark, encoding, line end)
PLAIN = (",", ".", "utf-8", "\n")
FORMS = [PLAIN, (";", ",", "cp1252", "\r\n"), ("\t", ".", "utf-16", "\r"), (";", ",", "utf-8-sig", "\n")]


def each_form(cases):
    """Every case, in one form after another."""
    return list(zip(cases, cycle(FORMS)))


def write(path, rows, form=PLAIN):
    """A row is a list of cells, or a line of text."""
    separator, decimal, encoding, end = form

    def text(cell):
        cell = str(cell).replace(".", decimal) if isinstance(cell, float) else str(cell)
        return f'"{cell}"' if separator in cell else cell

    lines = (row if isinstance(row, str) else separator.join(map(text, row)) for row in rows)
    path.write_bytes(end.join(lines).encode(encoding))


def reader(folder):
    def read(rows, start, length="24h", step="1h", zone="Europe/Berlin", form=PLAIN, of="power", **keys):
        if rows:
            write(folder / "data.csv", rows, form)
        reference = FileReference(**{"file": "data.csv", **keys})
        time = Time(start=start, timezone=zone, step=step, length=length)
        return read_file(reference, time, folder, Wanted(of, "kW", "EUR"))

    return read


def warned(reading):
    return [kind for kind, _ in reading.about["warnings"]]


def uneven(count, seed=0):
    """Values with no pattern, which are exact in binary."""
    return (np.random.default_rng(seed).integers(1, 40, count) / 4).tolist()


def hourly(start, values, header=("time", "load"), stamp="%Y-%m-%d %H:%M", every="1h", zone=None):
    stamps = pd.date_range(start, periods=len(values), freq=every, tz=zone).strftime(stamp)
    return [list(header), *map(list, zip(stamps, values, strict=True))]


def clock(minutes):
    return f"{minutes // 60:02}:{minutes % 60:02}"


def nem12(days, channel="E1", unit="kWh", nmi="6001234567", quality="A", first="2024-01-13"):
    """The records of one channel."""
    rows = [[200, nmi, "E1E2B1", channel, channel, "N1", "M1", unit, 1440 // len(days[0]), ""]]
    for day, values in zip(pd.date_range(first, periods=len(days)), days, strict=True):
        rows.append([300, f"{day:%Y%m%d}", *values, quality, "", "", "20240201010203", ""])
    return rows


def epw(hours, value, offset=1.0, per_hour=1):
    """`value` gives the global horizontal radiation of the row that starts at a time."""
    rows = [
        ["LOCATION", "Köln", "-", "DEU", "Invented", "105130", 50.9, 7.2, offset, 99.0],
        ["DESIGN CONDITIONS", 0],
        ["TYPICAL/EXTREME PERIODS", 0],
        ["GROUND TEMPERATURES", 0],
        ["HOLIDAYS/DAYLIGHT SAVINGS", "No", 0, 0, 0],
        ["COMMENTS 1", "Invented; times are not UTC"],
        ["COMMENTS 2", ""],
        ["DATA PERIODS", 1, per_hour, "Data", "Sunday", " 1/ 1", "12/31"],
    ]
    for at in hours:
        stamp = [1990 + at.month % 5, at.month, at.day, at.hour + 1, (at.minute + 60 // per_hour) % 60]
        rows.append([*stamp, "?9?9", at.day + 0.5, 5.0, 70, 99000, 0, 0, 300, value(at), *[0] * 21])
    return rows
