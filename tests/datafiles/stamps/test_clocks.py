"""What a stamp marks, and the hours that the clocks skip and repeat."""

import pandas as pd
import pytest

from simengine import InputError
from tests.datafiles.exports import FORMS, clock, each_form, hourly, uneven, warned

DAY = "2024-01-15"
VALUES = uneven(48)
LOAD = {"column": "load"}


@pytest.mark.parametrize(
    ("first", "every", "stamp", "marks"),
    [
        ("2024-01-15 01:00", "1h", "%Y-%m-%d %H:%M", "end"),
        ("2024-01-15 00:30", "30min", "%Y-%m-%dT%H:%M+01:00", "end"),
        ("2024-01-14 23:30", "30min", "%Y-%m-%dT%H:%MZ", "end"),
        ("2024-01-15 00:30", "1h", "%Y-%m-%d %H:%M", "middle"),
        ("2024-01-15 00:07:30", "15min", "%d.%m.%Y %H:%M:%S", "middle"),
    ],
)
def test_stamps_that_seem_to_mark_ends_or_middles(read, first, every, stamp, marks):
    rows, length = hourly(first, VALUES, stamp=stamp, every=every), 48 * pd.Timedelta(every)
    with pytest.raises(InputError, match=f'set `stamps = "{marks}"`') as error:
        read(rows, DAY, "2h", **LOAD)
    assert "time.start" not in str(error.value)
    assert warned(read(None, f"{DAY} 02:00", "2h", **LOAD)) == ["stamps"]
    assert warned(read(None, f"{DAY} 02:00", "2h", **LOAD, stamps="start")) == []
    reading = read(None, DAY, length, every, **LOAD, stamps=marks)
    assert (reading.values.tolist(), warned(reading)) == (VALUES, [])


def test_the_midnight_that_ends_a_day_may_have_that_days_date(read):
    rows = [[f"{15 + n // 24}/01/2024", clock((n + 1) % 24 * 60), value] for n, value in enumerate(VALUES)]
    assert warned(read([["Date", "Time", "load"], *rows], "2024-01-16", **LOAD)) == ["stamps"]
    assert read(None, DAY, "48h", **LOAD, stamps="end").values.tolist() == VALUES


def test_whole_hours_of_another_clock_are_no_such_sign(read):
    rows = hourly(DAY, VALUES, stamp="%Y-%m-%dT%H:%MZ")
    assert warned(read(rows, "2024-01-16", **LOAD)) == []
    assert warned(read(None, "2024-01-16", zone="Asia/Kolkata", **LOAD)) == []


def test_noon_is_the_middle_of_a_short_day(read):
    rows = hourly("2024-03-29 12:00", [24, 48, 69, 96], every="1D")
    found = read(rows, "2024-03-30", "47h", **LOAD, stamps="middle", unit="kWh").values
    assert found.tolist() == [2] * 24 + [3] * 23
    with pytest.raises(InputError, match="too unevenly spaced"):
        read(
            [*hourly("2024-01-01 12:00", VALUES, every="1D"), ["2024-01-05 13:00", 1]],
            DAY,
            **LOAD,
            stamps="middle",
        )


@pytest.mark.parametrize(
    ("form", "hours"),
    list(zip(FORMS, ["{:02} - {:02}", "{}-{}", "{:02}\xa0-\xa0{:02}", "{}h–{}h"], strict=True)),
)
def test_hours_as_ranges_through_the_repeated_hour(read, form, hours):
    starts = pd.date_range("2024-10-26", periods=48, freq="h", tz="Europe/Berlin")
    cells = [[f"{at:%d-%m-%Y}", hours.format(at.hour, (at.hour + 1) % 24)] for at in starts]
    apart = [["", "Hours", "load"], *([*own, value] for own, value in zip(cells, VALUES, strict=True))]
    together = [["time", "load"], *([" ".join(own), value] for own, value in zip(cells, VALUES, strict=True))]
    for rows in (apart, together):
        assert read(rows, "2024-10-26", "48h", form=form, **LOAD).values.tolist() == VALUES


@pytest.mark.parametrize("cell", ["€ € -3,25", "€€-3,25", "-3,25 € €", "EUR € -3,25"])
def test_a_doubled_currency_sign(read, cell):
    assert read(hourly(DAY, [cell]), DAY, "1h", form=FORMS[1], of="price", **LOAD).values == -3.25


PACIFIC = {"zone": "America/Los_Angeles", "column": "load"}


@pytest.mark.parametrize(("minutes", "form"), each_form([60, 30, 15]))
@pytest.mark.parametrize("order", [1, -1])
def test_the_hour_after_the_change_may_be_labelled_02_00(read, minutes, form, order):
    starts = [minute for minute in range(0, 1440, minutes) if minute // 60 != 3]
    values = uneven(len(starts))
    rows = [
        ["03/10/2024", clock(at), clock(at + minutes - 1), v] for at, v in zip(starts, values, strict=True)
    ]
    rows = [["DATE", "START TIME", "END TIME", "load"], *rows[::order]]
    reading = read(rows, "2024-03-10", "23h", f"{minutes}min", form=form, date_order="mdy", **PACIFIC)
    assert (reading.values.tolist(), warned(reading)) == (values, [])


@pytest.mark.parametrize("every", ["1h", "2h"])
def test_a_clock_without_summer_time_is_refused_where_it_matters(read, every):
    rows = hourly("2024-03-09", uneven(200), every=every)
    for start in ("2024-03-10", "2024-03-12"):
        with pytest.raises(
            InputError, match=r'no summer time, set `timezone` to "Etc/GMT\+8".*correct that row'
        ):
            read(rows, start, **PACIFIC)
    assert warned(read(None, "2024-03-09", **PACIFIC)) == ["timezone"]
    assert (
        read(None, "2024-03-12 01:00", "1h", **PACIFIC, timezone="Etc/GMT+8").values
        == uneven(200)[72 // int(every[0])]
    )


def test_a_zero_in_the_skipped_hour_holds_its_place_unless_the_night_is_zeros(read):
    assert read(hourly("2024-03-10", [1, 2, 0, 3]), "2024-03-10", "3h", **PACIFIC).values.tolist() == [
        1,
        2,
        3,
    ]
    with pytest.raises(InputError, match='set `timezone = "America/Los_Angeles"` to drop'):
        read(hourly("2024-03-10", [0, 0, 0, 0, 3]), "2024-03-10", "4h", **PACIFIC)
    assert read(None, "2024-03-10", "4h", **PACIFIC, timezone=PACIFIC["zone"]).values.tolist() == [0, 0, 0, 3]


def without(rows, is_lost):
    return [rows[0], *(row for n, row in enumerate(rows[1:]) if not is_lost(n))]


@pytest.mark.parametrize(
    ("rows", "start", "keys", "told", "untold"),
    [
        (
            hourly("2024-10-27", VALUES),
            "2024-10-27",
            {},
            'no summer time, set `timezone` to "Etc/GMT-1"',
            "add values",
        ),
        (
            hourly("2024-03-31", VALUES, zone="Europe/Berlin"),
            "2024-03-31",
            {"zone": "UTC"},
            "`timezone`",
            "add values",
        ),
        (
            hourly("2024-10-27", VALUES, zone="Europe/Berlin"),
            "2024-10-27",
            {"zone": "UTC"},
            "`timezone`",
            "where",
        ),
        (without(hourly(DAY, VALUES), lambda n: 5 < n < 20), DAY, {}, "straight line", "`fill ="),
        (without(hourly(DAY, uneven(96)), lambda n: n % 24 in (3, 4)), DAY, {}, "on most days", "fill"),
        (
            [["date", "slot", "load"], *([DAY, f"S{n}", value] for n, value in enumerate(VALUES))],
            DAY,
            {},
            "no time of day",
            "duplicates",
        ),
        (
            [
                ["time", "half", "load"],
                *([f"{DAY} {n % 12:02}:00", "AP"[n // 12] + "M", n] for n in range(24)),
            ],
            DAY,
            {},
            "AM or PM",
            "where",
        ),
        ([*hourly(DAY, VALUES), ["2024-13-45 00:00", 1]], DAY, {}, "not a time like the others", "time = []"),
        (hourly(DAY, [1, "2x", 3]), DAY, {}, "not a number", "decimal"),
    ],
)
def test_advice_that_would_misread_the_file_is_not_given(read, rows, start, keys, told, untold):
    with pytest.raises(InputError) as error:
        read(rows, start, **LOAD, **keys)
    assert told in str(error.value)
    assert untold not in str(error.value)


def test_rows_to_spare_are_left_if_their_length_is_given(read):
    rows = [[value] for value in VALUES]
    with pytest.raises(InputError, match="`interval` to the length of a row"):
        read(rows, DAY, column="#1")
    reading = read(None, DAY, column="#1", interval="1h")
    assert (reading.values.tolist(), warned(reading)) == (VALUES[:24], ["rows"])
    assert warned(read(None, DAY, column="#1", interval="30min")) == []


def test_a_year_without_stamps_that_is_laid_on_july_is_told(read):
    rows = [[value] for value in uneven(365)]
    assert warned(read(rows, "2023-07-01", "365d", "24h", column="#1")) == ["rows"]
    assert warned(read(None, "2023-07-01", "365d", "24h", column="#1", time=[])) == []
    assert warned(read(None, "2023-01-01", "365d", "24h", column="#1")) == []


def test_a_workbooks_day_number_beside_a_time_of_day(read):
    rows = [["Date", "Time", "load"], *([45306, clock(60 * hour), VALUES[hour]] for hour in range(24))]
    assert read(rows, DAY, **LOAD).values.tolist() == VALUES[:24]
    rows = [["Date", *(clock(60 * hour) for hour in range(24))], [45306, *VALUES[:24]]]
    assert read(rows, DAY).values.tolist() == VALUES[:24]
