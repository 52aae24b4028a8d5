"""Any stamp, number or file gives a result or an InputError."""

import random
import tomllib
from contextlib import suppress

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from simengine import InputError
from simengine.datafiles import FileReference, Wanted, first_stamp, read_file
from simengine.datafiles.inspection.survey import survey
from simengine.datafiles.stamps.stamp_text import parse_stamps
from simengine.datafiles.table.numbers import parse_numbers
from simengine.tables.clock import Time
from tests.datafiles.exports import FORMS, clock, epw, hourly, nem12, uneven, write

ROUNDS = 120
PIECES = [
    *"0123456789-+.,:;/ \t\n\"'()eTZ€#\0年²٣",
    "",
    "24:00",
    "PM",
    "Mar",
    "9" * 20,
    "1e999",
    "nan",
    " - ",
    "UTC",
]
STAMPS = {
    "2021-10-31T0{}:00:00+01:00": "time",
    "31.10.2021 0{}:00": "time",
    "10/31/2021;{}:00 AM": "date;time",
    "2021;10;31;{}": "year;month;day;hour",
    "2021-10-31;{}": "date;period",
    "163563{}000": "time",
    "44500.{}": "time",
    "20211031:0{}10": "time",
    "31-10-2021;0{0} - 0{0}": "date;hours",
}
KEYS = [{}, {}, {"fill": "2h"}, {"stamps": "end"}, {"interval": "1h"}, {"duplicates": "sum"}, {"header": 2}]


def mangled(text, chance):
    for _ in range(chance.randrange(4)):
        at = chance.randrange(len(text) + 1)
        text = text[:at] + chance.choice(PIECES) + text[at + chance.choice([0, 0, 1, 1, 3, 30]) :]
    return text


@pytest.mark.parametrize("form", [*STAMPS, "31 Oct 21 0{}:00 - 09:00"])
def test_stamps(form):
    chance = random.Random(form)
    for _ in range(ROUNDS // 2):
        with suppress(InputError):
            stamps = parse_stamps(pa.array([mangled(form.format(hour), chance) for hour in range(3)]))
            assert len(stamps.wall) == 3
            assert not np.isinf(stamps.wall).any()


@pytest.mark.parametrize("form", ["-1.234,5 €", "1 234.5", "(12)", "1.5e3"])
def test_numbers(form):
    chance = random.Random(form)
    for _ in range(ROUNDS):
        cells = pa.array([mangled(form, chance) for _ in range(3)])
        with suppress(InputError):
            numbers = parse_numbers(cells, np.arange(3), chance.choice([None, ".", ","]))
            assert len(numbers.values) == 3
            assert not np.isinf(numbers.values).any()


@pytest.mark.parametrize("form", STAMPS)
def test_files(form, tmp_path):
    chance = random.Random(form)
    time = Time(start="2021-10-31 01:00", timezone="Europe/Berlin", step="1h", length="2h")
    text = "\n".join([f"{STAMPS[form]};load", *(f"{form.format(hour)};{hour},5" for hour in range(5))])
    for _ in range(ROUNDS // 4):
        encoding = chance.choice(["utf-8", "utf-16", "gb18030"])
        (tmp_path / "data.csv").write_bytes(mangled(text, chance).encode(encoding))
        reference = FileReference(file="data.csv", column="load", **chance.choice(KEYS))
        with suppress(InputError):
            values = read_file(reference, time, tmp_path, Wanted("power", "kW", "EUR")).values
            assert np.isfinite(values).sum() == 2


DAY = "2021-10-31"
USE = uneven(24)
# The rows of each layout, and the keys that read them.
LAYOUTS = {
    "register": (hourly(DAY, [7000 + n * n for n in range(25)]), {"column": "load", "cumulative": True}),
    "two columns": (
        [["time", "a", "b"], *([f"{DAY} 0{n}:00", *[n, ""][:: 1 if n % 2 else -1]] for n in range(6))],
        {"column": ["a", "b"]},
    ),
    "two names": (
        [["time", "kind", "load"], *([f"{DAY} 0{n}:00", "ab"[n % 2], n] for n in range(6))],
        {"column": "load", "where": {"kind": ["a", "b"]}},
    ),
    "clock columns": ([["id", "date", *(clock(60 * n + 60) for n in range(24))], [7, DAY, *USE]], {}),
    "numbered columns": ([["date", *(f"H{n}" for n in range(1, 26))], [DAY, *USE, 1]], {}),
    "NEM12": ([*nem12([USE], first=DAY, quality="V"), [400, 20, 21, "N"], [900]], {"column": "E1"}),
    "EPW": (epw(pd.date_range(DAY, periods=4, freq="h"), lambda at: at.hour), {"column": "ghi"}),
    "no year": (hourly(DAY, USE[:5], stamp="%m/%d  %H:%M:%S"), {"column": "load"}),
    "month and day": (
        [["Month", "Day", "Hour", "load"], *([10, 31, n, n] for n in range(5))],
        {"column": "load"},
    ),
    "notes": (
        [
            ["Time zone", "UTC+1"],
            ["utc_offset", 3600],
            "# load in kW",
            *hourly(DAY, USE[:5], stamp="%Y%m%d:%H%M"),
        ],
        {"column": "load"},
    ),
}
MORE_KEYS = [
    *KEYS,
    {},
    {},
    {"stamps": "middle"},
    {"cumulative": True},
    {"timezone": "Asia/Tokyo"},
    {"time": []},
]


def fuzz_layout(name, folder, rounds, seed=""):
    chance, (rows, keys) = random.Random(name + seed), LAYOUTS[name]
    time = Time(start=f"{DAY} 01:00", timezone="Europe/Berlin", step="1h", length="2h")
    for turn in range(rounds):
        form = chance.choice(FORMS)
        for file in ("a.csv", "b.csv"):
            write(folder / file, rows, (*form[:2], "utf-8", "\n"))
            text = mangled((folder / file).read_text("utf-8"), chance)
            (folder / file).write_bytes(text.replace("\n", form[3]).encode(form[2], "replace"))
        file = chance.choice(["a.csv", "a.csv", "?.csv"])
        with suppress(InputError):
            reference = FileReference(file=file, **keys | chance.choice(MORE_KEYS))
            first_stamp(reference, time, folder)
            assert (
                np.isfinite(read_file(reference, time, folder, Wanted("power", "kW", "EUR")).values).sum()
                == 2
            )
        with suppress(InputError):
            if turn % 4 == 0:
                found = survey(str(folder / file), {})
                assert tomllib.loads(f"x = {found['toml']}")["x"] == found["reference"]


@pytest.mark.parametrize("name", LAYOUTS)
def test_layouts(name, tmp_path):
    fuzz_layout(name, tmp_path, ROUNDS // 10)
