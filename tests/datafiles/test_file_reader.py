"""A file as people save it gives the numbers of a clean one, or a refusal that names the cure."""

import numpy as np
import pandas as pd
import pytest

from simengine import InputError
from simengine.datafiles import FileReference, Wanted, read_file
from simengine.tables.clock import Time

ZONE = "Europe/Berlin"
HOURS = pd.date_range("2021-01-31", periods=48, freq="h", tz=ZONE)
VALUES = (np.arange(48) - 5) * 250.25
ISO = "%Y-%m-%d %H:%M"


def table(stamp=ISO, number=str, sep=",", header="time,load", hours=HOURS):
    write = stamp if callable(stamp) else lambda hour: hour.strftime(stamp)
    rows = [f"{write(hour)}{sep}{number(value)}" for hour, value in zip(hours, VALUES, strict=True)]
    return [header.replace(",", sep), *rows]


def german(value):
    return f"{value:,.2f}".translate(str.maketrans(",.", ".,"))


@pytest.fixture
def read(tmp_path):
    def read(lines=None, saved_as="utf-8", start=HOURS[0], length="48h", **keys):
        if lines:
            (tmp_path / "data.csv").write_bytes("\r\n".join(lines).encode(saved_as))
        reference = FileReference(**{"file": "data.csv", "column": "load", **keys})
        time = Time(start=start, timezone=ZONE, step="1h", length=length)
        return read_file(reference, time, tmp_path, Wanted("other", "kW", "EUR"))

    return read


def assert_clean(reading):
    np.testing.assert_allclose(reading.values, VALUES, rtol=1e-12)


CLEAN = table()
LAYOUTS = {
    "clean": CLEAN,
    "tabs": table(sep="\t"),
    "bars": table(sep="|"),
    "declared separator": ["sep=;", *table(sep=";")],
    "decimal commas": table(number=german, sep=";"),
    "quoted decimal commas": table(number=lambda value: f'"{german(value)}"'),
    "thousands": table(number='"{:,.2f}"'.format),
    "spaced thousands": table(number=lambda value: german(value).replace(".", "\u202f"), sep=";"),
    "apostrophes": table(number=lambda value: f"{value:,.2f}".replace(",", "\u2019")),
    "currency": table(number=lambda value: f"{german(value)} €", sep=";"),
    "true minus": table(number=lambda value: str(value).replace("-", "\u2212")),
    "full width": table(number=lambda value: "".join(chr(ord(sign) + 0xFEE0) for sign in str(value))),
    "brackets": table(number=lambda value: f"({-value})" if value < 0 else value),
    "titles": ["Load", "Meter,4711", "Exported 2021-03-01 10:00", "", *CLEAN],
    "units row": [CLEAN[0], ",kW", *CLEAN[1:]],
    "empty and short rows": [*CLEAN[:9], "", ",", "Page 2", *CLEAN[9:]],
    "totals": [*CLEAN, "Total,99999", "Source: the meter"],
    "capitals": table(header="TIME, LOAD "),
    "newest first": [CLEAN[0], *CLEAN[:0:-1]],
    "repeated rows": [*CLEAN, *CLEAN[-3:]],
    "no timestamps": ["load", "kW", *map(str, VALUES), "Source: the meter"],
}


@pytest.mark.parametrize("kind", LAYOUTS)
def test_layouts(read, kind):
    assert_clean(read(LAYOUTS[kind]))


@pytest.mark.parametrize(
    ("encoding", "name"),
    [
        *((encoding, "Wärme") for encoding in ("utf-8-sig", "utf-16", "utf-16-be", "cp1252", "cp850")),
        ("gbk", "负荷"),
        ("cp932", "需要"),
        ("cp949", "부하"),
        ("cp950", "負載"),
        ("cp1251", "Нагрузка"),
    ],
)
def test_encodings(read, encoding, name):
    assert_clean(read(table(header=f"time,{name}"), encoding, column=name))


STAMPS = [
    ("time", "%Y-%m-%dT%H:%M:%S%z"),
    ("time", lambda hour: hour.tz_convert("UTC").strftime("%Y-%m-%dT%H:%M:%S.000Z")),
    ("HourUTC", lambda hour: hour.tz_convert("UTC").strftime(ISO)),
    ("time", "%d.%m.%Y %H:%M"),
    ("time (CET)", ISO),
    ("time (Asia/Tokyo)", lambda hour: hour.tz_convert("Asia/Tokyo").strftime(ISO)),
    ("time", "%d/%m/%Y %H:%M"),
    ("time", "%m/%d/%Y %I:%M:%S %p"),
    ("time", "%d-%b-%y %H:%M"),
    ("time", '"%A, %B %d, %Y %I %p"'),
    ("time", "%Y年%m月%d日 %H:%M"),
    ("time", "%Y%m%d%H%M"),
    ("time", lambda hour: int(hour.timestamp())),
    ("time", lambda hour: int(hour.timestamp()) * 1000),
    ("time", lambda hour: f"{hour.tz_localize(None).timestamp() / 86400 + 25569:.5f}"),
    ("date,time", "%d.%m.%Y,%H:%M"),
    ("MTU", lambda hour: f"{hour:%d.%m.%Y %H:%M} - {hour + pd.Timedelta('1h'):%d.%m.%Y %H:%M}"),
    ("date,time", lambda hour: f"{hour:%F,%H:%M}-{hour.hour + 1:02}:00"),
    ("Year,Month,Day,Period", lambda hour: f"{hour:%Y,%m,%d},{hour.hour + 1}"),
    ("date,hour ending", lambda hour: f"{hour:%F},{hour.hour + 1}"),
    ("end", lambda hour: f"{hour:%F} {hour.hour + 1:02}:00"),
]


@pytest.mark.parametrize(("header", "stamp"), STAMPS)
def test_stamps(read, header, stamp):
    assert_clean(read(table(stamp, header=f"{header},load")))


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize("day", ["2021-03-27", "2021-10-30"])
@pytest.mark.parametrize("stamps", ["start", "end"])
@pytest.mark.parametrize("stamp", [ISO, ISO + "%z", "%d.%m.%Y %H:%M %Z"])
def test_clock_changes(read, stamp, stamps, day, order):
    hours = pd.date_range(day, periods=49, freq="h", tz=ZONE)
    header, *rows = table(stamp, hours=hours[1:] if stamps == "end" else hours[:-1])
    assert_clean(read([header, *rows[::order]], start=hours[0], stamps=stamps))


def test_monthly_files_may_overlap(read, tmp_path):
    (tmp_path / "jan.csv").write_text("\n".join(CLEAN[:27]))
    (tmp_path / "feb.csv").write_text("\n".join([CLEAN[0], *CLEAN[24:]]))
    assert_clean(read(file="*.csv"))


def test_workbooks(read, tmp_path):
    frame = pd.DataFrame({"time": HOURS.tz_localize(None), "load": VALUES})
    frame.to_excel(tmp_path / "data.xlsx", startrow=2, startcol=1, index=False)
    assert_clean(read(file="data.xlsx"))


@pytest.mark.parametrize("index", [HOURS, HOURS.tz_localize(None)])
def test_parquet_and_series(read, tmp_path, index):
    series = pd.Series(VALUES, index, name="load")
    series.to_frame().to_parquet(tmp_path / "data.parquet")
    assert_clean(read(file="data.parquet"))
    assert_clean(read(file=series))


AREAS = ["time,area,load", *(f"2021-01-31 0{h}:00,{a},{v}" for h in (0, 1) for a, v in (("N", 1), ("S", 3)))]


@pytest.mark.parametrize(
    ("lines", "cause", "keys", "values"),
    [
        (
            ["time;load", "2021-01-31 00:00;1.234", "2021-01-31 01:00;2"],
            "`decimal`",
            {"decimal": ","},
            [1234, 2],
        ),
        (
            ["time,load", "03/04/2021 00:00,1", "03/04/2021 01:00,2"],
            "`date_order`",
            {"date_order": "mdy", "start": "2021-03-04"},
            [1, 2],
        ),
        (AREAS, '`where = { "area" = "N" }`', {"where": {"area": "N"}}, [1, 1]),
        (AREAS, "`duplicates`", {"duplicates": "mean"}, [2, 2]),
        (["date,hour,load", "2021-01-31,1,5", "2021-01-31,2,6"], "`stamps`", {"stamps": "end"}, [5, 6]),
        (["load,load", "1,2", "3,4"], "`column`", {"column": "#2"}, [2, 4]),
    ],
)
def test_what_is_open_is_refused_until_a_key_settles_it(read, lines, cause, keys, values):
    with pytest.raises(InputError) as error:
        read(lines, length="2h")
    assert cause in str(error.value)
    assert read(length="2h", **keys).values.tolist() == values


@pytest.mark.parametrize("rows", [[], ["2021-01-31 04:00,"], ["2021-01-31 04:00,n/a"]])
def test_a_gap_is_refused_unless_filled(read, rows):
    with pytest.raises(InputError, match=r"data\.csv(?=.*row [56])(?=.*04:00).*fill"):
        read([*CLEAN[:5], *rows, *CLEAN[6:]])
    assert_clean(reading := read(fill="1h"))
    assert reading.about["filled"] == 1


def test_a_gap_longer_than_fill_is_refused(read):
    with pytest.raises(InputError, match="gap of 2h"):
        read([*CLEAN[:5], *CLEAN[7:]], fill="1h")


@pytest.mark.parametrize("cells", [["oops", "1", "2"], ["1", "oops", "2"], ["1", "2", "oops"]])
def test_a_bad_cell_among_plain_values_is_named(read, cells):
    with pytest.raises(InputError, match="'oops'"):
        read(["load", *cells], length="3h")


@pytest.mark.parametrize("stacked", [False, True])
def test_two_meters_are_summed_through_the_repeated_hour(read, stacked):
    hours = pd.date_range("2021-10-30", periods=48, freq="h", tz=ZONE)
    header, *north = table(number=lambda value: value - 7, hours=hours)
    south = table(number=lambda _: 7, hours=hours)[1:]
    rows = north + south if stacked else [row for pair in zip(north, south, strict=True) for row in pair]
    assert_clean(read([header, *rows], start=hours[0], duplicates="sum"))


@pytest.mark.parametrize(("name", "zone"), [("EST", "America/New_York"), ("EET/EEST", "Europe/Athens")])
def test_a_header_that_names_another_clock_is_not_passed_over(read, name, zone):
    with pytest.raises(InputError, match="`timezone`"):
        read(table(header=f"time ({name}),load", hours=HOURS.tz_convert(zone)))
    assert_clean(read(timezone=zone))
