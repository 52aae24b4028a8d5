"""A unit or a clock that a file states is never passed over, and other words are not taken for one."""

import re

import pytest

from simengine import InputError, Scenario
from simengine.scenario.scenario import contents_of
from simengine.scenario.validation.warnings import scenario_warnings
from tests.datafiles.exports import each_form, hourly, uneven, warned, write

DAY = "2024-07-15"
VALUES = uneven(96)


def quarters(name="load"):
    return hourly(DAY, VALUES, ["time", name], every="15min")


@pytest.mark.parametrize(
    ("name", "unit", "factor"),
    [
        ("Power [W]", "W", 1e-3),
        ("Charger (phase 1) (Wh)", "Wh", 4e-3),
        ("Electricity:Facility [J](TimeStep)", "J", 1 / 900_000),
        ("power_w", "w", 1e-3),
        ("energy_wh", "wh", 4e-3),
        ("Leistung in W", "W", 1e-3),
        ("P/W", "W", 1e-3),
        ("Output (Watts)", "Watts", 1e-3),
        ("Q_Netz/MW", "MW", 1000),
        ("Wärmemenge / kWh", "kWh", 4),
        ("kWh_import", "kWh", 4),
        ("Use (kW-hr)", "kW-hr", 4),
        ("Heat [kBtu/hr]", "kBtu/hr", 0.293071),
        ("Gas (therms)", "therms", 4 * 29.3071),
        ("PV 5 kW [W]", "W", 1e-3),
    ],
)
def test_a_unit_in_the_name(read, name, unit, factor):
    with pytest.raises(InputError, match=re.escape(f'set `unit = "{unit}"`')):
        read(quarters(name), DAY, step="15min", column=name)
    found = read(None, DAY, step="15min", column=name, unit=unit).values
    assert found == pytest.approx([factor * value for value in VALUES], rel=1e-5)


@pytest.mark.parametrize(
    ("name", "unit", "factor"),
    [
        ("LBMP (€/MWHr)", "€/MWHr", 1e-3),
        ("Price/MWh", "EUR/MWh", 1e-3),
        ("price_eur_mwh", "eur/mwh", 1e-3),
        ("Price (cents per kWh)", "cents/kWh", 0.01),
    ],
)
def test_a_price_in_the_name(read, name, unit, factor):
    with pytest.raises(InputError, match=re.escape(f'set `unit = "{unit}"`')):
        read(quarters(name), DAY, column=name, of="price")
    assert read(None, DAY, step="15min", column=name, of="price", unit=unit).values[0] == VALUES[0] * factor


@pytest.mark.parametrize(
    "name", ["Zone J", "GHI (W/m^2)", "Q_Netz/kW", "PV 5 MW roof", "CO2 (g/kWh)", "Flow"]
)
def test_other_names_state_none(read, name):
    reading = read(quarters(name), DAY, step="15min", column=name)
    assert (reading.values.tolist(), warned(reading)) == (VALUES, [])


def test_what_may_mean_two_things_is_told(read):
    assert warned(read(quarters("Roof W"), DAY, column="Roof W")) == ["unit"]
    for unit, kinds in (("MBtu/h", ["unit"]), ("MBTU/h", ["unit"]), ("MMBtu/h", [])):
        reading = read(quarters(), DAY, step="15min", column="load", unit=unit)
        assert (reading.values[0], warned(reading)) == (pytest.approx(293.071 * VALUES[0], rel=1e-5), kinds)


HEADER, *ROWS = quarters()
IN_WATTS = {
    "a field": [["Unit", "W"], HEADER, *ROWS],
    "a field with a colon": [["Zähler:", 4711], ["Einheit:", "W"], [], HEADER, *ROWS],
    "one cell": ["Unit: W", HEADER, *ROWS],
    "under its label": [["Identifiant", "Unité", "Pas"], [123, "W", 15], [], HEADER, *ROWS],
    "the column's own field": [["Source", "pv Units", "load Units"], ["x", "MW", "W"], HEADER, *ROWS],
    "a comment": ["# Units: time in Europe/Berlin, pv in MW, load in W", [*HEADER, "pv"], *ROWS],
    "a sentence": ["All values are in W.", HEADER, *ROWS],
    "a title": ["Load curve (W)", HEADER, *ROWS],
    "the row above": [["", "W", "MW"], [*HEADER, "pv"], *ROWS],
    "two rows below": [HEADER, ["", "Analog"], ["hh:mm", "[W]"], *ROWS],
    "three rows below": [HEADER, ["", "Box"], ["", "Analog"], ["", "W"], *ROWS],
    "a column": [[*HEADER, "UNITS"], *([*row, "W"] for row in ROWS)],
    "a legend": [HEADER, *ROWS, [], "load: PV system power (W)"],
}


@pytest.mark.parametrize(("place", "form"), each_form(IN_WATTS))
def test_a_unit_elsewhere_counts_as_the_headers(read, place, form):
    with pytest.raises(InputError, match='set `unit = "W"`'):
        read(IN_WATTS[place], DAY, form=form, column="load")
    assert read(None, DAY, step="15min", column="load", unit="W").values * 1000 == pytest.approx(VALUES)


@pytest.mark.parametrize(
    "above",
    [
        [["Contracted power (MW)", 6]],
        [["DC System Size (W):", 4000.5]],
        ["Capacity (W): 4000"],
        ["A plant of 5 MW"],
        [["Peak", 5, "MW"]],
        [["Peak", "4000 W"]],
        ["Prices in EUR/MWh"],
        [["Meter", "Annual use (kWh)"], ["A", 4000]],
        [["Unit", "Block 2"]],
        ["Unit: kW"],
    ],
)
def test_other_notes_state_none(read, above):
    assert read([*above, HEADER, *ROWS], DAY, step="15min", column="load").values.tolist() == VALUES


def test_the_columns_own_unit_comes_first(read):
    assert (
        read(["Unit: W", *quarters("load [kW]")], DAY, step="15min", column="load [kW]").values[0]
        == VALUES[0]
    )


def hour_at_noon(read, above, form=(",", ".", "utf-8", "\n"), header=("time", "load"), **keys):
    """Which of the file's hours is read at noon in Berlin's summer, when it is 10:00 in UTC."""
    reading = read(
        [*above, *hourly(DAY, range(24), header)],
        f"{DAY} 12:00",
        "1h",
        form=form,
        column="load",
        of="other",
        **keys,
    )
    return reading.values[0], warned(reading)


CLOCKS = [
    (["# Units: time in UTC, load in kW"], 10),
    (["All times are UTC"], 10),
    (["Timestamps in GMT+1."], 11),
    (["Day-ahead forecast (UTC)"], 10),
    (["# timezone=America/New_York"], 6),
    ([["Time zone", "Asia/Tokyo"]], 19),
    ([["Zeitzone:", "UTC+01:00"]], 11),
    ([["TZ", "-05:00"]], 5),
    ([["UTC offset (h)", 3]], 13),
    ([["Time Zone", "Elevation", "Local Time Zone"], [0, 99, -7]], 10),
    ([["latitude", "utc_offset_seconds", "timezone"], [52.5, 3600, "Europe/Berlin"], []], 11),
    ([["timezone", "utc_offset_seconds"], ["Europe/Berlin", 3600], []], 11),
    ([["timezone", "Asia/Tokyo"], ["utc_offset", "+02:00"]], 12),
    (["Times are in local standard time (UTC-5)"], 5),
    (["Time zone: GMT/BST"], 11),
    (["Time zone: CET"], 12),
    (["Time zone: local"], 12),
    ([["Time zone", "(UTC+01:00) Amsterdam, Berlin"]], 12),
    (["Local time (UTC+1)"], 12),
    (["Times: UTC+1 in winter, UTC+2 in summer"], 12),
    (["Times were converted from UTC to local time"], 12),
    (["Exported 2024-08-01 10:00 UTC"], 12),
    ([["Created (UTC)", "2024-08-01 10:00"]], 12),
    ([["Start time (UTC)", "2024-07-14 22:00"]], 12),
    ([["Customer", "GMT Logistics"]], 12),
    (["Time series of SITE WEST"], 12),
    (["Irradiance Time Offset (h): 0.5"], 12),
]


@pytest.mark.parametrize(("case", "form"), each_form(CLOCKS))
def test_a_clock_above_the_header(read, case, form):
    assert hour_at_noon(read, case[0], form) == (case[1], [])
    assert hour_at_noon(read, case[0], form, timezone="Europe/Athens") == (13, [])


def test_what_is_said_of_a_column_comes_first(read):
    assert hour_at_noon(read, ["Time zone: Asia/Tokyo"], header=["time (UTC)", "load"]) == (10, [])
    assert hour_at_noon(read, ["All times are UTC"], header=["local time", "load"]) == (12, [])
    rows = [[f"{DAY} {n:02}:00", f"{DAY} {n + 9:02}:00", n] for n in range(12)]
    rows = ["# Units: time in UTC, local_time in Asia/Tokyo", ["time", "local_time", "load"], *rows]
    for keys in ({}, {"time": "local_time"}):
        assert read(rows, f"{DAY} 12:00", "1h", column="load", **keys).values.tolist() == [10]
    header, *rows = hourly(DAY, range(24))
    assert read([header, ["", "ok"], ["UTC+1", ""], *rows], f"{DAY} 12:00", "1h", column="load").values == 11


def test_pvgis_is_in_utc(read):
    rows = [*hourly(DAY, range(24), stamp="%Y%m%d:%H%M"), [], "PVGIS (c) European Union"]
    assert read(rows, f"{DAY} 12:00", "1h", column="load").values.tolist() == [10]


def test_a_clock_in_doubt_is_told(read):
    assert hour_at_noon(read, ["Time zone: Plant time"]) == (12, ["timezone"])
    assert hour_at_noon(read, ["Time zone: Europe/Berlin (UTC+1)"]) == (11, ["timezone"])
    assert hour_at_noon(read, ["Time zone: (UTC-05:00) Eastern Time"]) == (5, ["timezone"])
    with pytest.raises(InputError, match=r'in EST.*"Etc/GMT\+5"'):
        hour_at_noon(read, ["All times in EST"])


@pytest.mark.parametrize(
    ("above", "header", "mark", "known", "kinds"),
    [
        ([], ["time (UTC)", "issued"], "", 8, []),
        (["Time zone: UTC"], ["time", "issued"], "", 8, []),
        ([], ["time", "issued"], "Z", 8, ["timezone"]),
        ([], ["time (UTC)", "issued (Europe/London)"], "", 7, []),
        ([], ["time (UTC)", "issued local"], "", 6, []),
        ([], ["HourUTC", "IssuedDK", "IssuedUTC"], "", 6, []),
    ],
)
def test_issue_times_are_on_the_clock_of_the_times_beside_them(tmp_path, above, header, mark, known, kinds):
    rows = [[f"{DAY} 1{n}:00{mark}", f"{DAY} 06:00", f"{DAY} 04:00"][: len(header)] for n in range(2)]
    write(tmp_path / "issues.csv", [*above, [*header, "load"], *([*row, 5] for row in rows)])
    updates = {"file": tmp_path / "issues.csv", "column": "load", "issued": header[1]}
    scenario = Scenario(
        time={"start": DAY, "timezone": "Europe/Berlin"},
        series={"x": {"forecast": 4, "actual": 5, "updates": updates}},
        bus={"b": {"carrier": "electricity"}},
        load={"l": {"bus": "b", "demand": "x"}},
        market={"m": {"bus": "b", "buy_price": 80}},
    )
    found = contents_of(scenario).records["x"].updates
    assert (found.step.tolist(), found.known.tolist()) == ([12, 13], [known, known])
    assert [(warning.kind, warning.place) for warning in scenario_warnings(scenario)] == [
        (k, "series.x.updates") for k in kinds
    ]
