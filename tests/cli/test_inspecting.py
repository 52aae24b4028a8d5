"""`inspect` says what a file holds, and the reference that it prints reads the file right."""

import json
import tomllib

import numpy as np
import pandas as pd
import pytest

from tests.datafiles.exports import clock, each_form, epw, hourly, nem12, reader, uneven, write

DAY = "2024-01-15"
USE = uneven(24)
STAMPS = [at for at, _ in hourly(DAY, USE)[1:]]
REGISTER = (7000 + np.cumsum([0, *USE])).tolist()
# Each holds `USE`, in kW, on that day in Berlin.
FILES = {
    "titles": [["Meter", "A"], ["Site", "Süd"], *hourly(DAY, USE), ["Total", 99.5]],
    "comments": ["# Invented, for a test", "# time in UTC, load in kW", *hourly("2024-01-14 23:00", USE)],
    "fields": [["Source", "Time Zone", "Height"], ["x", 3, 99], *hourly(f"{DAY} 02:00", USE)],
    "units row": [["", "Box", "Box"], ["", "Heat", "Out"], ["DD.MM.YYYY", "[°C]", "[W]"]]
    + [[at, 9.5, 1000 * value] for at, value in zip(STAMPS, USE, strict=True)],
    "twin names": [
        ["time", "load", "load"],
        *([at, value, 1] for at, value in zip(STAMPS, USE, strict=True)),
    ],
    "register": hourly(DAY, REGISTER, ["time", "Stand [kWh]"]),
    "sensors": [["entity_id", "state", "last_changed"]]
    + [["sensor.house", value, f"{at}:00+01:00"] for at, value in hourly(DAY, REGISTER)[1:]]
    + [["sensor.house", REGISTER[-1] + n, f"2024-01-16 00:{n * n:02}:07+01:00"] for n in range(1, 5)]
    + [["sensor.pump", n, f"{DAY} {n:02}:1{n % 7}:31+01:00"] for n in range(24)],
    "ends": hourly(f"{DAY} 01:00", USE),
    "middles": hourly(f"{DAY} 00:30", USE),
    "day and night": [["time", "day", "night"]]
    + [[at, USE[n], ""] if 6 < n < 22 else [at, "", USE[n]] for n, at in enumerate(STAMPS)],
    "areas": [["time", "area", "load"]]
    + [[at, area, USE[n] + (area == "S")] for n, at in enumerate(STAMPS) for area in "NS"],
    "across": [["Day", *(clock(60 * n + 60) for n in range(24)), "Total"], ["15/01/2024", *USE, 9.5]],
    "NEM12": [*nem12([[1] * 24], "B1"), *nem12([[0] * 9 + USE[:15], USE[15:] + [0] * 15], first=DAY)],
    "EPW": epw(pd.date_range(DAY, periods=24, freq="h"), lambda at: USE[at.hour]),
    "no timestamps": [[value] for value in USE],
}


@pytest.mark.parametrize(("name", "form"), each_form(FILES))
def test_the_printed_reference_reads_the_file(cli, tmp_path, name, form):
    write(tmp_path / "data.csv", FILES[name], form)
    status, out, _ = cli("inspect", "data.csv")
    assert status == 0
    keys = tomllib.loads(f"x = {out.splitlines()[-1]}")["x"]
    assert reader(tmp_path)(None, DAY, **keys).values == pytest.approx(USE)


def test_what_it_finds(cli, tmp_path):
    header, *rows = hourly(
        "2024-10-26", [1, 2, 3, "n/a", *[2] * 45], ["Zeit", "Last [W]"], zone="Europe/Berlin"
    )
    write(tmp_path / "data.csv", [["Export"], [*header, "Status"], *([*row, "ok"] for row in rows)])
    found = json.loads(cli("inspect", "data.csv", "--json")[1])
    assert (found["layout"], found["header"], found["rows"], found["texts"]) == (
        "table",
        2,
        49,
        {"Status": ["ok"]},
    )
    assert found["columns"] == [{"name": "Last [W]", "unit": "W", "min": 1, "mean": 2, "max": 3, "blank": 1}]
    time = [found["time"][key] for key in ("first", "end", "step", "gaps", "first_gap", "clashes")]
    assert time == ["2024-10-26 00:00", "2024-10-28 00:00", "1h", 1, "2024-10-26 03:00", 0]
    assert any("like that of Europe/" in note for note in found["notes"])


def test_a_guess_is_called_one_and_a_key_settles_it(cli, tmp_path):
    rows = [
        ["time", "area", "a", "b"],
        *([f"03/04/2024 0{n}:00", area, 1, 2] for n in range(3) for area in "NS"),
    ]
    write(tmp_path / "data.csv", rows)
    assert 'does not tell its `date_order`, and "dmy" is a guess' in cli("inspect", "data.csv")[1]
    out = cli("inspect", "data.csv", "--set=date_order=mdy", "--set=column=b", "--set=where.area=S")[1]
    assert ("guess" in out, "2024-03-04 00:00" in out) == (False, True)
    assert out.endswith('{ file = "data.csv", column = "b", where = { area = "S" }, date_order = "mdy" }\n')


def test_a_files_text_stays_text(cli, tmp_path):
    name = '[red]a\x1b[2J"\\n\x9b\u202e'
    write(
        tmp_path / "data.csv", [["time", name, "note"], *([at, USE[n], name] for n, at in enumerate(STAMPS))]
    )
    out = cli("inspect", "data.csv")[1]
    assert (out.replace("\n", "").isprintable(), "[red]" in out) == (True, True)
    assert tomllib.loads(f"x = {out.splitlines()[-1]}")["x"]["column"] == name


@pytest.mark.parametrize(
    ("content", "setting", "cause"),
    [
        (None, "fill=1h", "cannot be read"),
        (b"", "fill=1h", "is empty"),
        (b"time,note\n2024-01-15,fine\n", "fill=1h", "no column of numbers"),
        (b"PK\x03\x04 cut short", "fill=1h", "workbook"),
        (b"load\n1\n", "colum=load", "did you mean 'column'"),
        (b"load\n1\n", "file=3", "FILE"),
    ],
)
def test_bad_input(cli, tmp_path, content, setting, cause):
    if content is not None:
        (tmp_path / "data.csv").write_bytes(content)
    status, _, errors = cli("inspect", "data.csv", "--set", setting)
    assert (status, "data.csv" in errors, cause in errors) == (2, True, True)
