"""The files of a pattern are read together."""

import pandas as pd
import pytest

from simengine import InputError
from simengine.datafiles.rows import table_rows
from tests.datafiles.exports import hourly, uneven, write

DAY = "2024-01-15"
VALUES = uneven(48)
LOAD = {"column": "load"}


@pytest.fixture
def read_days(read, tmp_path):
    def read_days(tables, start, **keys):
        for number, rows in enumerate(tables):
            write(tmp_path / f"day{number}.csv", rows)
        return read(None, start, "48h", file="day*.csv", **LOAD, **keys).values.tolist()

    return read_days


def days(first, stamps=("%Y-%m-%d %H:%M",) * 2):
    starts = pd.date_range(first, periods=2)
    return [hourly(starts[n], VALUES[24 * n :][:24], stamp=stamps[n]) for n in range(2)]


@pytest.mark.parametrize("stamp", ["%m/%d/%Y %H:%M", "%d/%m/%Y %H:%M"])
@pytest.mark.parametrize("first", ["2024-01-12", "2024-01-04"])
def test_other_files_settle_the_order_of_day_and_month(read_days, stamp, first):
    one, other = days(first, [stamp] * 2)
    assert read_days([["Made at 10:15", *one], other], first) == VALUES
    numbered = [
        [["date", "hour", "load"], *([at[:10], n + 1, v] for n, (at, v) in enumerate(rows[1:]))]
        for rows in (one, other)
    ]
    assert read_days(numbered, first) == VALUES


def test_a_file_with_another_header_is_settled_too(read_days):
    one, other = days("2024-01-12", ["%m/%d/%Y %H:%M"] * 2)
    assert read_days([one, [[*row, "note"] for row in other]], "2024-01-12") == VALUES


def test_many_files_are_parsed_as_one(read_days, monkeypatch):
    calls, find_timing = [], table_rows.find_timing
    monkeypatch.setattr(table_rows, "find_timing", lambda *given: calls.append(1) or find_timing(*given))
    assert (read_days(days(DAY), DAY), len(calls)) == (VALUES, 1)


def test_each_file_may_have_habits_of_its_own(read_days):
    assert read_days(days(DAY, ["%m/%d/%Y %H:%M", "%d/%m/%Y %H:%M"]), DAY) == VALUES
    one, other = days(DAY)
    assert read_days([one, [[at, str(value).replace(".", ",")] for at, value in other]], DAY) == VALUES
    unix = [other[0], *([int(pd.Timestamp(at, tz="Europe/Berlin").timestamp()), v] for at, v in other[1:])]
    assert read_days([one, unix], DAY) == VALUES
    assert read_days([one, ["Time zone: UTC", *hourly("2024-01-15 23:00", VALUES[24:])]], DAY) == VALUES
    hours = [["date", "period", "load"], *([DAY, n + 1, VALUES[n]] for n in range(24))]
    quarters = [hours[0], *(["2024-01-16", n + 1, VALUES[24 + n // 4]] for n in range(96))]
    assert read_days([hours, quarters], DAY) == VALUES
    header, *autumn = hourly("2024-10-26", VALUES, zone="Europe/Berlin")
    assert read_days([[header, *autumn[:28]], [header, *autumn[:19:-1]]], "2024-10-26") == VALUES


def test_a_fault_names_its_file_and_row(read_days):
    one, other = days("2024-01-12", ["%m/%d/%Y %H:%M"] * 2)
    with pytest.raises(InputError, match=r"row 4 of day1\.csv.*'2x'"):
        read_days([one, [*other[:3], [other[3][0], "2x"], *other[4:]]], "2024-01-12")
    with pytest.raises(InputError, match=r"row 26 of day1\.csv.*not a time"):
        read_days([one, [*other, ["01/45/2024 00:00", 1]]], "2024-01-12")
    with pytest.raises(InputError, match=r"day1\.csv: unknown column"):
        read_days([one, [["time", "lead"], *other[1:]]], "2024-01-12")


def test_files_without_stamps_are_not_joined(read, tmp_path):
    for name in "ab":
        write(tmp_path / f"{name}.csv", [["load"], *([value] for value in VALUES)])
    with pytest.raises(InputError, match="have no timestamps"):
        read(None, DAY, file="?.csv", **LOAD)
