import numpy as np
import pytest

from simengine import load_scenario
from simengine.scenario.loading.load import bundled
from simengine.scenario.validation.warnings import scenario_warnings
from tests.study import shop

HEAT = {
    "bus": {"power": {"carrier": "electricity"}, "heat": {"carrier": "heat"}},
    "load": {"shop": {"bus": "power", "demand": "demand"}, "rooms": {"bus": "heat", "demand": 9}},
    "converter": {"pump": {"input": "power", "outputs": {"heat": 3}, "capacity": 10}},
}
WEEK = {"time.length": "24h", "time.episodes": 7, "market.grid.buy_price": 20}
DRAWN = {"series.demand.error.sigma": 0.1}
DEMAND = np.random.default_rng(0).uniform(1, 4, 168)


@pytest.mark.parametrize("name", bundled())
def test_the_bundled_scenarios_raise_no_doubt(name):
    assert scenario_warnings(load_scenario(name)) == []


@pytest.mark.parametrize(
    "overrides",
    [
        {},
        HEAT,
        shop.RECORDED,
        DRAWN | {"forecast.every": "6h", "forecast.horizon": "4h"},  # The first release covers the episode.
        {"market.grid.import_max": 3},  # The battery covers the last hour's 4 MW.
        {"storage.battery.initial": 1, "storage.battery.refill_price": 10},
        {"storage.battery.refill_price": 0},  # It begins empty.
        {"currency": "KRW", "market.grid.buy_price": 150_000},
        {"power_unit": "kW", "market.grid.buy_price": [-0.02, 0.1, 0.3, 4]},
        WEEK | {"series.demand": {"forecast": DEMAND, "actual": 1.1 * DEMAND}},
    ],
)
def test_no_false_alarm(tmp_path, overrides):
    assert scenario_warnings(shop.load(tmp_path, overrides)) == []


@pytest.mark.parametrize(
    ("overrides", "kind", "words"),
    [
        (
            {"market.grid.import_max": 2.5},
            "unmet",
            "1 of 4 steps, at worst 4 MW against 3.5 MW on 2001-01-01 03:00",
        ),
        ({"market.grid.import_max": 2, "storage.battery.discharge_max": 2}, "unmet", "at least 2 MWh"),
        (HEAT | {"converter.pump.capacity": 8}, "unmet", "bus.heat: "),
        (
            HEAT | {"market.grid.import_max": 3, "converter.pump.outputs.heat": 2},
            "unmet",
            "9 MW against 8 MW",
        ),
        ({"series.demand.forecast": 2000}, "scale", "storage.battery: its power reaches 1 MW"),
        ({"series.demand.forecast": 0.002}, "scale", "demand on power is 0.002 MW"),
        (HEAT | {"converter.pump.capacity": 10_000}, "scale", "converter.pump: its power reaches 10,000"),
        ({"series.demand.actual": 0.0025, "storage": {}}, "scale", "averages 2.5 and the actual 0.0025"),
        (DRAWN | {"forecast.every": "4h"}, "releases", "4h apart but reach only 2h"),
        ({"market.grid.buy_price": 0.25}, "scale", "0.25 USD/MWh"),
        ({"power_unit": "kW"}, "scale", "25 USD/kWh"),
        ({"storage.battery.capacity": 0.002}, "scale", "empties in 7.2 s"),
        (
            {"storage.battery.initial": 1, "storage.battery.refill_price": 5},
            "drained",
            "5 USD/MWh is below the 10 USD/MWh",
        ),
        ({"storage.battery.initial": 2, "storage.battery.final": 0.5}, "drained", "1.5 MWh for free"),
        ({"storage.battery.leftover_price": 45}, "hoarded", "45 USD/MWh is above the 40 USD/MWh"),
        ({"series.demand.actual": [1, 2, 3, 4]}, "foresight", "series.demand: "),
        (
            WEEK | {"series.demand": {"forecast": np.roll(DEMAND, 2), "actual": DEMAND}},
            "shifted",
            "2 h earlier",
        ),
        (WEEK | {"series.demand": {"forecast": "yesterday", "actual": DEMAND}}, "blind", "first 24 steps"),
        ({"market.grid.sell_price": 35}, "arbitrage", "market.grid: "),
        ({"bus.power.lost_load_price": 15}, "shedding", "15 USD/MWh is below"),
        (HEAT | {"converter.pump.outputs.heat": 90}, "efficiency", "90 times"),
        ({"load.shop.demand": 2}, "unused", "series.demand: "),
        ({"bus": HEAT["bus"]}, "unused", "bus.heat: "),
    ],
)
def test_each_slip_gives_its_one_warning(tmp_path, overrides, kind, words):
    (warning,) = scenario_warnings(shop.load(tmp_path, overrides))
    assert warning.kind == kind
    assert words in str(warning)
