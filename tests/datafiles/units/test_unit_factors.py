"""A file's units become the scenario's, and a pandas Series stands wherever a file can."""

import numpy as np
import pandas as pd
import pytest

import simengine
from simengine import InputError, Scenario
from simengine.scenario.scenario import contents_of

START = "2021-01-15 00:00"


def site(demand=1, price=1, heating_value=None, **keys):
    """Two hours of a load that buys all it needs."""
    tables = {
        "currency": "EUR",
        "time": {"start": START, "length": "2h"},
        "bus": {"main": {"carrier": "gas"} | ({"heating_value": heating_value} if heating_value else {})},
        "load": {"house": {"bus": "main", "demand": demand}},
        "market": {"supply": {"bus": "main", "buy_price": price}},
    }
    return Scenario(**tables | keys)


def values(scenario, name="house.demand"):
    return contents_of(scenario).records[name].forecast.tolist()


def stamped(numbers, every="1h", start=START, zone=None):
    return pd.Series(numbers, pd.date_range(start, periods=len(numbers), freq=every, tz=zone))


@pytest.fixture
def file(tmp_path):
    def write(numbers, every="1h", column="value", **keys):
        path = tmp_path / "data.csv"
        stamped(numbers, every).rename(column).to_csv(path, index_label="time")
        return {"file": str(path), "column": column, **keys}

    return write


@pytest.mark.parametrize(
    ("unit", "power_unit", "factor"),
    [
        ("kW", "MW", 1e-3),
        ("kw", "MW", 1e-3),
        ("mw", "kW", 1e3),
        ("W", "kW", 1e-3),
        ("GW", "MW", 1e3),
        ("kWh/h", "kW", 1),
        ("GJ/h", "MW", 1 / 3.6),
        ("MMBtu/h", "kW", 293.071),
        ("RT", "kW", 3.51685),
    ],
)
def test_power(file, unit, power_unit, factor):
    scenario = site(file([2, 6], unit=unit), power_unit=power_unit)
    assert values(scenario) == pytest.approx([2 * factor, 6 * factor], rel=1e-5)


@pytest.mark.parametrize(
    ("numbers", "every", "unit", "expected"),
    [
        ([1, 2, 3, 4, 5, 5, 5, 5], "15min", "kWh", [10, 20]),
        ([8, 100], "4h", "MWh", [2000, 2000]),
        ([36, 72], "1h", "MJ", [10, 20]),
        ([1, 2], "1h", "therm", [29.3071, 58.6142]),
    ],
)
def test_energy_is_spread_over_its_row(file, numbers, every, unit, expected):
    assert values(site(file(numbers, every, unit=unit), power_unit="kW")) == pytest.approx(expected, rel=1e-5)


def test_a_day_of_23_hours_keeps_its_energy():
    days = {"file": stamped([46, 48], "1D", "2021-03-28"), "unit": "MWh"}
    time = {"start": "2021-03-28 00:00", "timezone": "Europe/Berlin", "length": "47h"}
    assert values(site(days, time=time)) == pytest.approx([2] * 47)


@pytest.mark.parametrize(
    ("unit", "expected"),
    [("m3/h", [22, 66]), ("Nm³/h", [22, 66]), ("m3", [44, 132]), ("ft3", [1.245941, 3.737824])],
)
def test_gas_volume(file, unit, expected):
    scenario = site(file([1, 3, 5, 7], "30min", unit=unit), heating_value=11, power_unit="kW")
    assert values(scenario) == pytest.approx(expected, rel=1e-5)


def test_a_file_may_have_its_own_heating_value(file):
    scenario = site(file([100, 200], unit="m3/h", heating_value=9), heating_value=11)
    assert values(scenario) == pytest.approx([0.9, 1.8])


@pytest.mark.parametrize(
    ("unit", "power_unit", "factor"),
    [
        ("EUR/kWh", "MW", 1000),
        ("€/MWh", "kW", 1e-3),
        ("ct/kWh", "MW", 10),
        ("EUR per GJ", "MW", 3.6),
        ("EUR/m3", "MW", 100),
    ],
)
def test_prices_do_not_depend_on_the_length_of_rows(file, unit, power_unit, factor):
    scenario = site(price=file([1, 3, 5, 7], "30min", unit=unit), heating_value=10, power_unit=power_unit)
    assert values(scenario, "supply.buy_price") == pytest.approx([2 * factor, 6 * factor])


def test_scale_applies_on_top_of_the_unit(file):
    assert values(site(file([-500, -250], unit="kW", scale=-2))) == pytest.approx([1, 0.5])


@pytest.mark.parametrize(
    ("key", "unit", "message"),
    [
        ("price", "DKK/MWh", "in DKK, but the scenario is in EUR"),
        ("price", "$/MWh", "but the scenario is in EUR"),
        ("price", "p/kWh", "but the scenario is in EUR"),
        ("price", "kW", "not a unit of price"),
        ("price", "EUR", "not a unit of price"),
        ("price", "EUR/kW", "is not power, energy"),
        ("demand", "EUR/MWh", "not a unit of power"),
        ("demand", "m3/h", "heating_value"),
        ("demand", "kg", "is not power, energy"),
        ("demand", "kilowhat", "unknown `unit`"),
        ("demand", "9**9**9 W", "unknown `unit`"),
    ],
)
def test_wrong_units_are_refused(file, key, unit, message):
    with pytest.raises(InputError, match=message) as caught:
        site(**{key: file([1, 2], unit=unit)})
    assert "data.csv" in str(caught.value)


def test_a_unit_in_the_header_is_not_passed_over(file):
    with pytest.raises(InputError, match='set `unit = "kW"`'):
        site(file([1, 2], column="Load [kW]"))
    with pytest.raises(InputError, match="in DKK"):
        site(price=file([1, 2], column="Price (DKK/MWh)"))
    assert values(site(file([1, 2], column="Load [kW]", scale=1))) == [1, 2]
    assert values(site(file([1, 2], column="Load [MW]"))) == [1, 2]


@pytest.mark.parametrize(
    "demand",
    [
        stamped([2, 6]),
        stamped([2, 6])[::-1],
        stamped([1, 3, 5, 7], "30min"),
        stamped([9, 2, 6], zone="Europe/Berlin"),
        stamped([2, 6]).to_period("h"),
        pd.Series([2, 6], dtype="Int64"),
        {"file": stamped([2000, 6000]), "unit": "kW"},
        {"file": stamped([9, 2, 6]), "stamps": "end"},
        {"file": stamped([2, np.nan, 10]), "fill": "1h"},
    ],
)
def test_a_series_is_read_like_a_file(demand):
    assert values(site(demand)) == pytest.approx([2, 6])


@pytest.mark.parametrize(
    ("demand", "message"),
    [
        (stamped([2, np.nan, 10]), "01:00"),
        (stamped(["low", "high"]), "not all numbers"),
        (pd.Series([1, 2], ["2021-01-15 00:00", "2021-01-15 01:00"]), "to_datetime"),
        (pd.Series([1, 2, 3]), "has 3 values"),
        (stamped([1, 2]).to_frame(), "one column"),
    ],
)
def test_a_bad_series_is_refused(demand, message):
    with pytest.raises(InputError, match=message):
        site(demand)


def test_a_study_of_series_is_saved_and_played_again(tmp_path):
    actual = stamped([2.0, 6.0])
    demand = {"forecast": stamped([3, 5]), "actual": actual, "updates": {"1h": stamped([2, 7])}}
    scenario = site(
        "demand",
        series={"demand": demand},
        bus={"main": {"carrier": "gas"}, "heat": {"carrier": "heat"}},
        load={"house": {"bus": "heat", "demand": "demand"}},
        converter={
            "boiler": {
                "input": "main",
                "outputs": {"heat": stamped([0.5, 0.75])},
                "capacity": stamped([9, 9]),
            }
        },
        price={"file": stamped([1, 2]), "unit": "ct/kWh"},
    )
    actual[:] = 0  # The scenario has its own copy.
    simengine.simulate(scenario, ["perfect"], runs=1, workers=1, out=tmp_path / "study.h5")

    saved = simengine.load_results(tmp_path / "study.h5")
    cost = 2 / 0.5 * 10 + 6 / 0.75 * 20
    assert saved.costs()["perfect"].tolist() == pytest.approx([cost])
    assert contents_of(saved.scenario).records["demand"].updates.value.tolist() == [2, 7]
    again = simengine.simulate(
        saved.scenario, ["perfect"], runs=1, workers=1, overrides={"converter.boiler.cost": 1}
    )
    assert again.costs()["perfect"].tolist() == pytest.approx([cost + 8])
    with pytest.raises(InputError, match="given in Python"):
        simengine.load_scenario(saved.scenario, {"time.step": "30min"})


@pytest.mark.parametrize("name", ["winter-community", "summer-community"])
def test_bundled_profiles_are_held_over_finer_steps(name):
    hourly = values(simengine.load_scenario(name), "wind")
    assert (
        values(simengine.load_scenario(name, {"time.step": "15min"}), "wind") == np.repeat(hourly, 4).tolist()
    )
