"""Files with a row for each day: those of British and Italian suppliers, and NEM12."""

from datetime import date

import numpy as np
import pytest
import xlsxwriter

from simengine import InputError
from tests.datafiles.exports import FORMS, clock, each_form, hourly, nem12, uneven, warned, write

DAYS = [uneven(48, seed) for seed in (1, 2)]
DATES = ["13/01/2024", "14/01/2024"]
BOTH = {"start": "2024-01-13", "length": "48h", "step": "30min"}
NAMES = {
    "start": lambda n: clock(30 * n),
    "end": lambda n: clock(30 * n + 30),
    "end at 0:00": lambda n: clock((30 * n + 30) % 1440).removeprefix("0"),
    "end at 23:59": lambda n: clock(min(30 * n + 30, 1439)),
    "last minute": lambda n: clock(30 * n + 29),
    "middle": lambda n: clock(30 * n + 15),
    "seconds": lambda n: f"{clock(30 * n)}:00",
    "dots": lambda n: clock(30 * n + 30).replace(":", "."),
    "no colon": lambda n: clock(30 * n + 30).replace(":", ""),
    "range": lambda n: f"{clock(30 * n)}-{clock((30 * n + 30) % 1440)}",
    "spaced range": lambda n: f"{clock(30 * n)} – {clock(30 * n + 29)}",
    "am and pm": lambda n: f"{(n // 2 - 1) % 12 + 1}:{n % 2 * 30:02} {'AP'[n // 24]}M",
    "number": lambda n: n + 1,
    "from 0": lambda n: f"hh_{n}",
    "HH": lambda n: f"HH{n + 1:02}",
    "period": lambda n: f"Period {n + 1}",
    "number and clock": lambda n: f"P{n + 1} ({clock(30 * n)})",
    "with a unit": lambda n: f"kWh_{n + 1}",
}


def table(name=NAMES["start"], days=DAYS, dates=DATES):
    header = ["MPAN", "Date", *map(name, range(max(map(len, days)))), "Total"]
    rows = ([1200012345678, day, *values] for day, values in zip(dates, days, strict=True))
    return [header, *([*row, *[""] * (len(header) - len(row) - 1), 12.5] for row in rows)]


@pytest.mark.parametrize(("name", "form"), each_form(NAMES))
def test_the_columns_are_read_across(read, name, form):
    rows = [["Half-hourly data"], [], *table(NAMES[name]), ["Total", "", *DAYS[0]]]
    reading = read(rows, **BOTH, form=form, unit="kWh")
    assert reading.values.tolist() == [2 * value for day in DAYS for value in day]
    assert (reading.about["layout"], warned(reading)) == ("a row for each day", [])
    with pytest.raises(InputError, match="remove `column`"):
        read(None, **BOTH, column=str(NAMES[name](3)))


@pytest.mark.parametrize("count", [24, 96])
@pytest.mark.parametrize(
    "day", ["2024-01-13", "20240113", "13-Jan-24", "2024-01-13 00:00:00", "Sat 13 Jan 2024"]
)
def test_other_lengths_and_dates(read, count, day):
    values = uneven(count)
    rows = [["Giorno", *(f"H{n + 1}" for n in range(count)), ""], [day, *values, ""]]
    assert read(rows, "2024-01-13", step=f"{1440 // count}min").values.tolist() == values


def test_dates_in_parts_hours_as_ranges_and_no_header(read):
    values = uneven(24)
    rows = [["Year", "Month", "Day", *(f"{n}-{n + 1}" for n in range(24))], [2024, 1, 13, *values]]
    assert read(rows, "2024-01-13").values.tolist() == values
    assert read([[1200012345678, "13/01/2024", *values]], "2024-01-13").values.tolist() == values


@pytest.mark.parametrize("name", ["number", "end", "end at 0:00"])
def test_the_columns_may_be_in_another_order(read, name):
    columns = list(zip(*table(NAMES[name]), strict=True))
    columns = sorted(columns, key=lambda cells: str(cells[0])) if name == "number" else columns[::-1]
    assert read(list(zip(*columns, strict=True)), **BOTH).values.tolist() == DAYS[0] + DAYS[1]


def test_flags_between_the_values_are_passed_over(read):
    header = ["Date", *(name for n in range(48) for name in (clock(30 * n), f"{clock(30 * n)} Flag"))]
    row = [DATES[0], *(cell for value in DAYS[0] for cell in (value, "A"))]
    assert read([header, row], "2024-01-13", step="30min").values.tolist() == DAYS[0]


def test_column_chooses_between_two_sets(read):
    header = ["data", *(f"{kind}{n + 1}" for kind in ("ea", "er") for n in range(48))]
    rows = [header, [DATES[0], *DAYS[0], *DAYS[1]]]
    with pytest.raises(InputError, match='set `column` to "ea" or "er"'):
        read(rows, "2024-01-13", step="30min")
    assert read(None, "2024-01-13", step="30min", column="er").values.tolist() == DAYS[1]


def test_meters_are_chosen_or_added(read):
    rows = [
        ["Kind", "date", *map(NAMES["end"], range(48))],
        ["GC", DATES[0], *DAYS[0]],
        ["CL", DATES[0], *DAYS[1]],
    ]
    with pytest.raises(InputError, match=r'row 2: .* in row 3; .*`where = \{ "Kind" = "GC" \}`'):
        read(rows, "2024-01-13", step="30min")
    added = read(None, "2024-01-13", step="30min", where={"Kind": ["GC", "CL"]})
    assert added.values.tolist() == np.add(*DAYS).tolist()


@pytest.mark.parametrize("name", ["end", "number"])
def test_a_file_for_each_month(read, tmp_path, name):
    for n, day in enumerate(["31/01/2024", "01/02/2024"]):
        write(tmp_path / f"month{n}.csv", table(NAMES[name], [DAYS[n]], [day]))
    assert read(None, "2024-01-31", "48h", "30min", file="month*.csv").values.tolist() == DAYS[0] + DAYS[1]


def test_a_total_is_still_a_value_for_the_day(read):
    assert read(table(), **BOTH, column="Total").values.tolist() == [12.5] * 96


def test_a_unit_in_the_names_or_beside_them_is_not_passed_over(read):
    beside = [[*row, cell] for row, cell in zip(table(), ["Units", "Wh", "Wh"], strict=True)]
    for rows, unit in ((table(NAMES["with a unit"]), "kWh"), (beside, "Wh"), (["Unit: Wh", *table()], "Wh")):
        with pytest.raises(InputError, match=f'set `unit = "{unit}"`'):
            read(rows, **BOTH)


def test_numbered_things_are_not_taken_for_intervals(read):
    members = [["date", "hour", *range(1, 25)], *(["2024-01-13", n, *[n + 0.5] * 24] for n in range(24))]
    assert read(members, "2024-01-13", column="7", of="other").values[5] == 5.5
    stamped = [["time", *range(1, 25)], *([f"2024-01-13 {n:02}:00", *[n + 0.5] * 24] for n in range(24))]
    assert read(stamped, "2024-01-13", column="7", of="other").values[5] == 5.5
    counted = [["", *range(1, 25)], ["time", *(f"m{n}x" for n in "abcdefghijklmnopqrstuvwx")], *stamped[1:]]
    assert read(counted, "2024-01-13", column="mbx", of="other").values[5] == 5.5
    assert read([list(range(1, 25))] * 24, "2024-01-13", column="#3").values.tolist() == [3] * 24
    assert read(table(lambda n: f"Meter {n + 1}"), **BOTH, column="Meter 2").values[0] == DAYS[0][1]
    assert read(table(NAMES["number"]), **BOTH, column="2", interval="24h").values[47] == DAYS[0][1]


SHORT, LONG = uneven(46), uneven(50)


@pytest.mark.parametrize(
    ("name", "cells"),
    [
        ("number", [*SHORT, "", ""]),
        ("number", [*SHORT, 0, 0]),
        ("number", [*SHORT, 0, 0, 0, 0]),
        ("number", [*SHORT[:2], "", "", *SHORT[2:]]),
        ("start", [*SHORT[:2], "", "", *SHORT[2:]]),
        ("end", [*SHORT[:2], 0, 0, *SHORT[2:]]),
        ("range", [*SHORT[:2], 0, 0, *SHORT[2:]]),
    ],
)
def test_the_day_on_which_the_clocks_go_forward(read, name, cells):
    rows = table(NAMES[name], [cells, DAYS[0]], ["31/03/2024", "01/04/2024"])
    assert read(rows, "2024-03-31", "47h", "30min", "Europe/London").values.tolist() == SHORT + DAYS[0]


@pytest.mark.parametrize("spare", ["", 0])
@pytest.mark.parametrize("name", [NAMES["HH"], NAMES["end"], lambda n: clock(30 * (n - 2 * (n > 3)))])
def test_the_day_on_which_they_go_back(read, name, spare):
    is_in_place = name(4) == "01:00"
    usual = [*DAYS[0][:4], spare, spare, *DAYS[0][4:]] if is_in_place else [*DAYS[0], spare, spare]
    rows = table(name, [LONG, usual], ["27/10/2024", "28/10/2024"])
    assert read(rows, "2024-10-27", "49h", "30min", "Europe/London").values.tolist() == LONG + DAYS[0]


@pytest.mark.parametrize("name", ["start", "number"])
@pytest.mark.parametrize("dates", [["31/03/2024", "01/04/2024"], ["27/10/2024", "28/10/2024"]])
def test_48_values_on_those_days_show_a_clock_without_summer_time(read, name, dates):
    start = "-".join(dates[0].split("/")[::-1]) + "T00:00Z"
    with pytest.raises(InputError, match='no summer time, set `timezone` to "UTC"'):
        read(table(NAMES[name], dates=dates), start, "48h", "30min", "Europe/London")
    assert (
        read(None, start, "48h", "30min", "Europe/London", timezone="UTC").values.tolist()
        == DAYS[0] + DAYS[1]
    )


def test_a_register_may_be_written_across(read):
    readings = (9000 + np.cumsum(DAYS)).reshape(2, 48).tolist()
    for name, start in (("start", "00:00"), ("end", "00:30"), ("range", "00:30"), ("number", "00:30")):
        found = read(table(NAMES[name], readings), f"2024-01-13 {start}", "2h", "30min", cumulative=True)
        assert found.values.tolist() == [2 * value for value in DAYS[0][1:5]]


def test_columns_that_do_not_begin_at_midnight_are_not_guessed(read):
    daylight = table(lambda n: clock(360 + 60 * n), [uneven(14)] * 2)
    with pytest.raises(InputError, match="set `stamps`"):
        read(daylight, "2024-01-13 06:00", "13h")
    assert read(None, "2024-01-13 06:00", "13h", stamps="end").values.tolist() == uneven(14)[1:]
    with pytest.raises(InputError, match="past midnight"):
        read(table(lambda n: clock((360 + 30 * n) % 1440)), **BOTH, stamps="start")


@pytest.mark.parametrize("calendar", [{}, {"date_1904": True}])
def test_a_workbooks_24_00_ends_the_day(read, tmp_path, calendar):
    with xlsxwriter.Workbook(tmp_path / "data.xlsx", calendar) as book:
        time, day = (book.add_format({"num_format": form}) for form in ("hh:mm", "dd/mm/yyyy"))
        across, down = book.add_worksheet("across"), book.add_worksheet("down")
        down.write_row(0, 0, ["Date", "Time", "load"])
        across.write_datetime(1, 0, date(2024, 1, 13), day)
        for n, value in enumerate(DAYS[0], 1):
            across.write_number(0, n, n / 48, time)
            across.write_number(1, n, value)
            down.write_datetime(n, 0, date(2024, 1, 13), day)
            down.write_number(n, 1, n / 48, time)
            down.write_number(n, 2, value)
    for keys in ({"sheet": "across"}, {"column": "load", "stamps": "end"}):
        assert read(None, "2024-01-13", step="30min", file="data.xlsx", **keys).values.tolist() == DAYS[0]


def test_a_bad_cell_is_named_by_its_row_in_the_file(read):
    with pytest.raises(InputError, match=r"row 3, 2024-01-14 01:00.*'1x2'"):
        read(table(days=[DAYS[0], [1, 1, "1x2", *DAYS[1][3:]]]), **BOTH)


def test_a_plain_table_needs_a_column(read):
    with pytest.raises(InputError, match=r"`column` is needed.*time, load"):
        read(hourly("2024-01-13", uneven(24)), "2024-01-13")


HEADER, END = [100, "NEM12", 202402010102, "MDP", "RETAILER"], [900]
BRISBANE = BOTH | {"zone": "Australia/Brisbane"}


@pytest.mark.parametrize("form", FORMS)
def test_nem12_gives_its_unit_interval_and_clock(read, form):
    watt_hours = [[int(1000 * value) for value in day] for day in DAYS]
    rows = [HEADER, *nem12(DAYS[::-1], "B1"), *nem12(watt_hours, unit="WH"), [500, "O", "S1", ""], END]
    # Sydney is an hour ahead of the market in January.
    reading = read(rows, "2024-01-13 01:00", "48h", "30min", "Australia/Sydney", form, column="e1")
    assert reading.values == pytest.approx(2 * np.ravel(DAYS))
    assert (reading.about["unit"], reading.about["zone"], warned(reading)) == ("WH", "UTC+10:00", [])


def test_nem12_channels_are_added_and_meters_chosen(read):
    rows = [*nem12(DAYS), *nem12(DAYS[::-1], "E2"), *nem12([[1] * 48] * 2, nmi="6009999999")]
    with pytest.raises(InputError, match='"NMI" = "6001234567"'):
        read(rows, **BRISBANE, column="E1")
    added = read(None, **BRISBANE, column=["E1", "E2"], where={"NMI": "6001234567"})
    assert added.values.tolist() == 2 * (2 * np.add(*DAYS)).tolist()


def test_nem12_may_change_its_interval_and_come_in_several_files(read, tmp_path):
    later = nem12([[0.5] * 288], first="2024-01-14")
    expected = [2 * value for value in DAYS[0]] + [6] * 48
    assert read([*nem12(DAYS[:1]), *later], **BRISBANE, column="E1").values == pytest.approx(expected)
    write(tmp_path / "a.nem", nem12(DAYS[:1]))
    write(tmp_path / "b.nem", later)
    assert read(None, **BRISBANE, file="*.nem", column="E1").values == pytest.approx(expected)


@pytest.mark.parametrize(
    ("rows", "column", "message"),
    [
        (nem12(DAYS), "B1", "unknown channel 'B1'"),
        (nem12(DAYS), None, 'set `column` to "E1"'),
        (nem12(DAYS, "Q1", "kVArh"), "Q1", "does not count energy"),
        (nem12(DAYS, quality="N"), "E1", "row 2: no value for 2024-01-13 00:00"),
        (
            [*nem12(DAYS, quality="V"), [400, 1, 2, "A"], [400, 3, 4, "N"]],
            "E1",
            "row 3: no value for .*14 01:00",
        ),
        (nem12([DAYS[0], DAYS[1][1:]]), "E1", "row 3: does not have 48 values"),
        (nem12([DAYS[0], [1, *DAYS[1]]]), "E1", "row 3: does not have 48 values"),
        ([*nem12(DAYS[:1]), *nem12(DAYS[1:], unit="Wh", first="2024-01-14")], "E1", "mix units"),
    ],
)
def test_nem12_faults(read, rows, column, message):
    with pytest.raises(InputError, match=message):
        read(rows, **BRISBANE, column=column)


def test_a_table_is_within_the_limits_once_it_is_read_across(read, monkeypatch):
    monkeypatch.setattr("simengine.datafiles.rows.table_rows._MAX_VALUES", 3)
    with pytest.raises(InputError, match="the limit"):
        read(table(), **BOTH, column=["MPAN", "Total"])
    monkeypatch.setattr("simengine.datafiles.formats.cell_grid.MAX_ROWS", 95)
    for rows, column in ((table(), None), (nem12(DAYS), "E1")):
        with pytest.raises(InputError, match="the limit"):
            read(rows, **BOTH, column=column)


@pytest.mark.parametrize(
    "name",
    [
        lambda at: at / 2,
        lambda at: round(at / 48, 6),
        lambda at: f"1899-12-30 {clock(30 * at)}:00",
        "Verbrauch_{}".format,
    ],
)
def test_other_names_of_half_hours(read, name):
    rows = [["Date", *map(name, range(48))], *([day, *own] for day, own in zip(DATES, DAYS, strict=True))]
    assert read(rows, **BOTH, form=FORMS[1]).values.tolist() == [*DAYS[0], *DAYS[1]]
    with pytest.raises(InputError, match="only one interval"):
        read(rows, **BOTH, column="#2")
