"""Readings that only rise, and registers that take turns."""

import numpy as np
import pandas as pd
import pytest

from simengine import InputError
from tests.datafiles.exports import FORMS, hourly, uneven, warned

DAY = "2024-01-15"
USE = uneven(24)
READINGS = (7000 + np.cumsum([0, *USE])).tolist()
KWH = {"column": "load", "unit": "kWh"}


@pytest.mark.parametrize("form", FORMS)
def test_a_register_is_refused_until_it_is_named_as_one(read, form):
    header, *rows = hourly(DAY, READINGS)
    with pytest.raises(InputError, match="`cumulative = true`"):
        read([header, *rows[::-1]], DAY, form=form, **KWH)
    assert read(None, DAY, **KWH, cumulative=True).values.tolist() == USE
    assert read(None, DAY, column="load", cumulative=True, stamps="end").values.tolist() == USE
    plain = read(None, DAY, **KWH, cumulative=False)
    assert (plain.values.tolist(), warned(plain)) == (READINGS[:24], [])


def home_assistant(entity="sensor.import", rate=2.0, base=7000):
    """A steady flow, read at odd moments, and now and then not at all."""
    seconds = np.cumsum(np.random.default_rng(base).integers(200, 2500, 80)) - 3000
    stamps = pd.Timestamp(DAY) + pd.to_timedelta(seconds, "s")
    states = [f"{base + rate * second / 3600:.6f}" for second in seconds]
    states[7] = "unavailable"
    return [[entity, state, f"{at:%FT%T}.000Z"] for state, at in zip(states, stamps, strict=True)]


def test_readings_may_come_at_any_time(read):
    header, keys = ["entity_id", "state", "last_changed"], {"zone": "UTC", "column": "state"}
    with pytest.raises(InputError, match=r"unevenly.*`cumulative = true`"):
        read([header, *home_assistant()], DAY, **keys)
    assert read(None, DAY, **keys, cumulative=True).values == pytest.approx([2] * 24, abs=1e-4)

    with pytest.raises(InputError, match="`where"):
        read([header, *home_assistant(), *home_assistant("sensor.pump", 0.5, 30)], DAY, **keys)
    with pytest.raises(InputError, match="cannot come from one meter register"):
        read(None, DAY, **keys, cumulative=True)
    both = {"entity_id": ["sensor.import", "sensor.pump"]}
    assert read(None, DAY, **keys, cumulative=True, where=both).values == pytest.approx([2.5] * 24, abs=1e-4)


@pytest.mark.parametrize(
    ("readings", "gap", "filled"),
    [
        ([50, 52, 54, 1, 3, 5], "1h", 1),
        ([7000, 7002, 0, 7006, 7008, 7010], "2h", 2),
        ([7000, 7002, 99999, 7006, 7008, 7010], "2h", 2),
    ],
)
def test_a_reset_or_a_glitch_is_a_gap(read, readings, gap, filled):
    with pytest.raises(InputError, match=f'reset.*`fill = "{gap}"`'):
        read(hourly(DAY, readings), DAY, "5h", **KWH, cumulative=True)
    reading = read(None, DAY, "5h", **KWH, cumulative=True, fill=gap)
    assert (reading.values.tolist(), reading.about["filled"]) == ([2] * 5, filled)


@pytest.mark.parametrize(
    ("values", "keys", "kinds"),
    [
        (np.cumsum(USE), {"unit": "kWh"}, ["register"]),
        (READINGS, {}, ["register"]),
        (READINGS[:8], {"unit": "kWh"}, ["register"]),
        ([*np.cumsum(USE), *np.cumsum(USE)], {"unit": "Wh"}, ["register"]),
        (READINGS, {"unit": "kW"}, []),
        (READINGS, {"of": "price"}, []),
        (USE, {"unit": "kWh"}, []),
        ([5] * 24, {"unit": "kWh"}, []),
        (np.maximum(np.sin(np.arange(240) / 24 * 2 * np.pi), 0).round(3), {"unit": "kWh"}, []),
    ],
)
def test_other_likely_registers_get_a_warning(read, values, keys, kinds):
    assert warned(read(hourly(DAY, list(map(float, values))), DAY, "6h", column="load", **keys)) == kinds


def test_units_of_a_register(read):
    rows = hourly(DAY, [1000 * value for value in READINGS], ["time", "Total [Wh]"], every="15min")
    keys = {"start": DAY, "length": "6h", "step": "15min", "column": "Total [Wh]"}
    with pytest.raises(InputError, match="`cumulative = true`"):
        read(rows, **keys)
    with pytest.raises(InputError, match='`unit = "Wh"`'):
        read(None, **keys, cumulative=True)
    with pytest.raises(InputError, match="counts energy"):
        read(None, **keys, cumulative=True, unit="W")
    assert read(None, **keys, cumulative=True, unit="Wh").values == pytest.approx(4 * np.array(USE))


def test_other_shapes_of_a_register(read):
    keys = {"column": "load", "cumulative": True}
    assert read([["load"], *([value] for value in READINGS)], DAY, **keys).values.tolist() == USE
    series = pd.Series(READINGS, pd.date_range(DAY, periods=25, freq="h"))
    assert read(None, DAY, file=series, cumulative=True).values.tolist() == USE
    numbered = [["date", "hour", "load"], *([DAY, n, READINGS[n]] for n in range(1, 25))]
    assert read(numbered, f"{DAY} 01:00", "23h", **keys).values.tolist() == USE[1:]
    autumn = hourly("2024-10-27", READINGS, zone="Europe/Berlin")
    assert read(autumn, "2024-10-27", **keys).values.tolist() == USE
    minutes = hourly("2024-10-27", READINGS, every="29min", zone="Europe/Berlin")
    with pytest.raises(InputError, match="if the clocks change then, set `timezone`"):
        read(minutes, "2024-10-27", "6h", zone="UTC", **keys)
    with pytest.raises(InputError, match=r"row 5, .*'70x'"):
        read(hourly(DAY, [*READINGS[:3], "70x", *READINGS[4:]]), DAY, **keys)


def test_a_long_pause_between_readings_is_told(read):
    rows = hourly(DAY, READINGS) + hourly("2024-01-19", [READINGS[-1] + 144])[1:]
    reading = read(rows, DAY, "96h", **KWH, cumulative=True)
    assert (reading.values[24:].tolist(), warned(reading)) == ([2] * 72, ["register"])


def is_day(hour):
    return 7 <= hour < 22


def in_columns(values):
    cells = ([value, ""] if is_day(n) else ["", value] for n, value in enumerate(values))
    stamps = (row[0] for row in hourly(DAY, values)[1:])
    return [["time", "day", "night", "pv"], *([at, *own, 0.5] for at, own in zip(stamps, cells, strict=True))]


@pytest.mark.parametrize("form", FORMS)
def test_two_columns_are_added_as_the_refusal_says(read, form):
    with pytest.raises(InputError, match=r'`column = \["night", "day"\]`') as error:
        read(in_columns(USE), DAY, form=form, column="night")
    assert "fill" not in str(error.value)
    reading = read(None, DAY, column=["night", "day"])
    assert (reading.values.tolist(), warned(reading)) == (USE, [])
    assert warned(read(None, DAY, column="night", fill="15h")) == ["filled"]


@pytest.mark.parametrize("is_stacked", [False, True])
def test_rows_under_two_names_are_added_as_the_refusal_says(read, is_stacked):
    rows = [
        [at, f"{way} {'Dag' if is_day(n % 24) else 'Nacht'}", value if way == "Afname" else 0.25]
        for n, (at, value) in enumerate(hourly("2024-10-27", uneven(48), zone="Europe/Berlin")[1:])
        for way in ("Afname", "Injectie")
    ]
    rows = [["time", "Register", "load"], *(sorted(rows, key=lambda row: row[1]) if is_stacked else rows)]
    with pytest.raises(InputError, match=r'`where = \{ Register = \["Afname Nacht", "Afname Dag"\] \}`'):
        read(rows, "2024-10-27", "48h", **KWH, where={"Register": "Afname Nacht"})
    names = ["Afname Nacht", "Afname Dag", "Injectie Nacht", "Injectie Dag"]
    assert read(None, "2024-10-27", "48h", **KWH, where={"Register": names[:2]}).values.tolist() == uneven(48)
    added = read(None, "2024-10-27", "48h", **KWH, where={"Register": names})
    assert (added.values - 0.25).tolist() == uneven(48)
    with pytest.raises(InputError, match="did you mean 'Afname Dag'"):
        read(None, "2024-10-27", **KWH, where={"Register": ["Afname Nacht", "Afname Day"]})


def test_a_repeated_row_counts_once_though_equal_parts_are_added(read):
    rows = [["time", "meter", "load"], *([f"{DAY} 00:00", meter, 2] for meter in "AABB")]
    assert read(rows, DAY, "1h", column="load", where={"meter": ["A", "B"]}).values.tolist() == [4]


@pytest.mark.parametrize("is_blank", [False, True])
def test_two_cumulative_registers_take_turns(read, is_blank):
    day, night = (np.cumsum([0, *(USE[n] * (is_day(n) == own) for n in range(24))]) for own in (True, False))
    rows = [["time", "day", "night"]]
    for n, (at, _) in enumerate(hourly(DAY, READINGS)[1:]):
        runs = [not (is_blank and n) or is_day(n - 1) == own for own in (True, False)]
        rows.append([at, 500 + day[n].item() if runs[0] else "", 900 + night[n].item() if runs[1] else ""])
    assert read(rows, DAY, column=["day", "night"], cumulative=True).values.tolist() == USE


def test_a_blank_beside_a_meter_that_always_runs_is_told(read):
    rows = [
        ["time", "a", "b"],
        *([at, value, "" if n == 5 else 1] for n, (at, value) in enumerate(hourly(DAY, USE)[1:])),
    ]
    reading = read(rows, DAY, column=["a", "b"])
    assert (reading.values[5], warned(reading)) == (USE[5], ["rows"])


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"column": []}, "from 1 to"),
        ({"column": ["a", "A"]}, "twice"),
        ({"column": ["a [kW]", "#2"]}, "twice"),
        ({"column": ["a [kW]", "b [W]"], "unit": "kW"}, "mix units"),
        ({"column": "#2", "where": {"a": [["b"]]}}, "an entry must be"),
        ({"column": "#2", "cumulative": "yes"}, "cumulative"),
    ],
)
def test_bad_keys(read, keys, message):
    with pytest.raises(InputError, match=message):
        read([["time", "a [kW]", "b [W]"], [f"{DAY} 00:00", 1, 2]], DAY, "1h", **keys)


def test_a_register_may_count_down(read):
    rows = hourly(DAY, [-reading for reading in READINGS])
    with pytest.raises(InputError, match="cumulative = true"):
        read(rows, DAY, **KWH, scale=-1)
    assert read(rows, DAY, **KWH, scale=-1, cumulative=True).values.tolist() == USE


def test_a_daily_reset_is_cured_by_fill(read):
    rows = hourly(DAY, np.cumsum(USE).tolist() * 4)
    with pytest.raises(InputError, match='reset or misread; set `fill = "1h"`'):
        read(rows, DAY, **KWH, cumulative=True)


def test_sensors_that_are_read_as_one_are_told(read):
    rows = [["time", "load", "sensor"]]
    for name, first in (("kitchen", "00:00"), ("garage", "00:07")):
        rows += [[*row, name] for row in hourly(f"{DAY} {first}", USE)[1:]]
    assert warned(read(rows, DAY, column="load", interval="1h")) == ["rows"]
    assert warned(read(rows, DAY, column="load", interval="1h", where={"sensor": "kitchen"})) == []


def test_a_listed_column_with_no_values_is_told(read):
    rows = [["time", "day", "night"], *([*row, ""] for row in hourly(DAY, USE)[1:])]
    assert warned(read(rows, DAY, column=["day", "night"])) == ["rows"]
