"""Typical years are laid on the scenario's dates, in standard time."""

import pandas as pd
import pytest

from simengine import InputError, Scenario
from simengine.scenario.scenario import contents_of
from tests.datafiles.exports import FORMS, each_form, epw, hourly, warned, write

YEAR = pd.date_range("2001-01-01", periods=8760, freq="h")
# Enough of it to show the turn of the year, the leap day and summer time.
HOURS = YEAR[YEAR.day.isin([1, 2, 27, 28, 30, 31])]


def code(at):
    """Tells the start of a row: 70213 is 2 July, 13:00."""
    return at.month * 10000 + at.day * 100 + at.hour


def year(at):
    return (1988, 2004, 1997)[at.month % 3]


STATION = [104160, "KÖLN", "NW", 1.0, 50.9, 7.2, 99]
FILES = {
    "PVWatts": (
        [["Requested Location", "Köln"], ["DC System Size (kW)", 4], [], ["Month", "Day", "Hour", "sun"]],
        lambda at: [at.month, at.day, at.hour],
    ),
    "hours from 1": ([["Day", "Month", "Hour", "sun"]], lambda at: [at.day, at.month, at.hour + 1]),
    "with points": (
        [["Month", "Day", "Hour", "sun"]],
        lambda at: [at.month * 1.0, at.day * 1.0, at.hour * 1.0],
    ),
    "month names": ([["Month", "Day", "Time", "sun"]], lambda at: [f"{at:%b}", at.day, f"{at:%H:%M}"]),
    "EnergyPlus": ([["Date/Time", "sun"]], lambda at: [f" {at:%m/%d}  {at.hour + 1:02}:00:00"]),
    "ends at 00:00": ([["Date/Time", "sun"]], lambda at: [f"{at + pd.Timedelta('1h'):%m/%d %H:%M}"]),
    "SAM": ([["Time stamp", "sun"]], lambda at: [f"{at:%b} {at.day}, {at:%I:%M %p}".lower()]),
    "day first": ([["Zeit", "sun"]], lambda at: [f"{at:%d.%m. %H:%M}"]),
    "date apart": ([["Date", "Time", "sun"]], lambda at: [f"{at:%d-%b}", f"{at:%H:%M}"]),
    "date and hour": ([["Date", "Hour", "sun"]], lambda at: [f"{at:%m/%d}", at.hour + 1]),
    "many years": ([["time", "sun"]], lambda at: [f"{year(at)}-{at:%m-%d %H:%M}"]),
    "TMY3": (
        [STATION, ["Date (MM/DD/YYYY)", "Time (HH:MM)", "sun"]],
        lambda at: [f"{at:%m/%d}/{year(at)}", f"{at.hour + 1:02}:00"],
    ),
    "minute 60": (
        [["Year", "Month", "Day", "Hour", "Minute", "sun"]],
        lambda at: [year(at), at.month, at.day, at.hour + 1, 60],
    ),
}


def rows_of(name, hours=HOURS):
    head, stamp = FILES[name]
    return [*head, *([*stamp(at), code(at)] for at in hours)]


@pytest.mark.parametrize(("name", "form"), each_form(FILES))
def test_each_date_gets_its_own_values(read, name, form):
    keys = {"form": form, "column": "sun", "of": "other"}
    july = read(rows_of(name), "2023-07-01", "3h", **keys)
    assert (july.values.tolist(), warned(july)) == ([63023, 70100, 70101], [])
    assert read(None, "2023-12-31 23:00", "2h", **keys).values.tolist() == [123123, 10100]
    leap = read(None, "2024-02-28 23:00", "26h", **keys).values.tolist()
    assert leap == [22823, *range(22800, 22824), 30100]
    assert read(None, "2023-02-28 23:00", "2h", **keys).values.tolist() == [22823, 30100]


def test_a_whole_year_has_no_gap_and_sets_no_start(tmp_path):
    write(tmp_path / "year.csv", [*rows_of("PVWatts", YEAR), ["Totals", "", "", 99]])
    demand = {"file": tmp_path / "year.csv", "column": "sun"}
    tables = {"bus": {"b": {"carrier": "electricity"}}, "load": {"l": {"bus": "b", "demand": demand}}}
    time = {"timezone": "Australia/Sydney", "start": "2022-07-01", "episodes": 365}
    values = contents_of(Scenario(**tables, time=time)).records["l.demand"].forecast
    assert values.tolist() == [code(at) for at in (*YEAR[181 * 24 :], *YEAR[: 181 * 24])]
    assert Scenario(**tables).time.start is None
    write(tmp_path / "year.csv", rows_of("PVWatts", YEAR[4680:4704]))
    assert contents_of(Scenario(**tables)).records["l.demand"].forecast[0] == 71500


def test_its_own_leap_day_is_kept(read):
    rows = rows_of("PVWatts", pd.date_range("2004-02-28", periods=72, freq="h"))
    assert read(rows, "2024-02-29", "1h", column="sun").values.tolist() == [22900]
    assert read(None, "2023-03-01", "1h", column="sun").values.tolist() == [30100]


def test_hours_of_the_year_and_days_across(read):
    rows = [
        ["Month", "Day", "Hour", "sun"],
        *([at.month, at.day, n + 1, code(at)] for n, at in enumerate(YEAR[:72])),
    ]
    assert read(rows, "2023-01-02 23:00", "2h", column="sun").values.tolist() == [10223, 10300]
    rows = [["Month", "Day", *range(1, 25)], *([7, day, *range(100 * day, 100 * day + 24)] for day in (1, 2))]
    assert read(rows, "2023-07-02", "2h").values.tolist() == [123, 200]


def test_the_files_clock_is_used(read):
    keys = {"start": "2023-07-01 12:00", "length": "1h", "zone": "Europe/London", "column": "sun"}
    assert read(rows_of("TMY3"), **keys).values.tolist() == [70112]
    assert read(None, **keys, timezone="America/New_York").values.tolist() == [70106]
    pvgis = [["Latitude (decimal degrees): 50.9"], ["month", "year"], [1, 2004], ["time(UTC)", "sun", "T2m"]]
    pvgis += [[f"{year(at)}{at:%m%d:%H%M}", code(at), 9.5] for at in HOURS]
    assert read(pvgis, **keys).values.tolist() == [70111]
    nsrdb = [["Source", "Time Zone", "Elevation", "Local Time Zone"], ["NSRDB", -7, 1600, -6]]
    nsrdb += [["Year", "Month", "Day", "Hour", "Minute", "sun"]]
    nsrdb += [[year(at), at.month, at.day, at.hour, 30, code(at)] for at in HOURS]
    assert warned(read(nsrdb, **keys)) == ["stamps"]
    assert read(None, **keys, stamps="middle").values.tolist() == [70104]


@pytest.mark.parametrize("months", [["2022-12", "2023-01"], ["2021-01", "2022-07"], ["2022-01", "2023-01"]])
def test_a_record_with_holes_is_no_typical_year(read, months):
    rows = hourly(months[0], [1] * 48) + hourly(months[1], [2] * 48)[1:]
    assert read(rows, f"{months[1]}-01", column="load").about["layout"] == "table"
    with pytest.raises(InputError, match="has no row"):
        read(None, "2024-01-01", column="load")


def test_a_stamp_with_a_year_beats_one_without(read):
    rows = [["label", "time", "load"], *([f"07/15 0{n}:00", f"2023-07-15 0{n}:00", n] for n in range(3))]
    assert read(rows, "2023-07-15", "3h", column="load").values.tolist() == [0, 1, 2]


def test_days_of_the_week_are_no_dates(read):
    rows = [["month", "day", "load"], *([1, n % 7 + 1, n % 5] for n in range(24))]
    assert read(rows, "2023-07-01", column="load").values.tolist() == [n % 5 for n in range(24)]


@pytest.mark.parametrize(
    ("column", "form"), each_form(["#14", "GHI", "global_horizontal_radiation", "ghi (W/m2)"])
)
def test_epw(read, column, form):
    rows = epw(HOURS, lambda at: code(at) + 0.5, offset=5.5)
    reading = read(rows, "2024-06-30 19:30", "2h", "30min", "Europe/London", form, column=column)
    assert reading.values.tolist() == [70100.5, 70100.5, 70101.5, 70101.5]
    assert (reading.about["layout"], warned(reading)) == ("EPW", [])
    assert read(None, "2024-02-29 12:00", "1h", column="Dry Bulb Temperature").values.tolist() == [28.5]


def test_epw_with_quarter_hours_and_missing_values(read):
    quarters = pd.date_range("2001-01-01", periods=8, freq="15min")
    rows = epw(quarters, lambda at: 9999 if (at.hour, at.minute) == (1, 15) else at.minute, per_hour=4)
    assert read(rows, "2023-01-01", "1h", "15min", column="ghi").values.tolist() == [0, 15, 30, 45]
    with pytest.raises(InputError, match="row 14: no value for 2023-01-01 01:15"):
        read(None, "2023-01-01", "2h", "15min", column="ghi")
    with pytest.raises(InputError, match="did you mean 'Wind Speed'"):
        read(None, "2023-01-01", form=FORMS[0], column="windspeed")
