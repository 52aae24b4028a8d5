import pytest
from pytest import approx

import simengine
from tests.strategies.playing import planned, store, trajectory

# Heat costs 50 from the boiler, and the price of power from the heater.
BOILER = {"input": "gas", "outputs": {"heat": 0.8}, "capacity": 10}
HEATER = {"input": "power", "outputs": {"heat": 1}, "capacity": 10}


def play(heat, converter, plan=None, price=100, cold=0, pipe=None, **keys):
    defaults = {
        "time": {"length": f"{len(heat)}h"},
        "bus": {
            "power": {"carrier": "electricity"},
            "gas": {"carrier": "gas"},
            "heat": {"carrier": "heat"},
            "cold": {"carrier": "cooling"},
        },
        "load": {
            "homes": {"bus": "power", "demand": 20},
            "rooms": {"bus": "heat", "demand": heat},
            "servers": {"bus": "cold", "demand": cold},
        },
        "market": {
            "grid": {"bus": "power", "buy_price": price},
            "pipe": {"bus": "gas", "buy_price": 40} | (pipe or {}),
        },
    }
    scenario = simengine.Scenario(converter=converter, **defaults | keys)
    table = trajectory(scenario, planned(plan or {}, "follow"))
    return {name: approx(column.tolist()) for name, column in table.items()}


def test_the_cheapest_rises_first_and_the_dearest_falls_first():
    plan = {"boiler": 5, "heater": 5}
    table = play([17, 17, 3, 3], {"boiler": BOILER, "heater": HEATER}, plan, price=[100, 20, 100, 20])
    assert table["boiler.output"] == [10, 7, 3, 0]
    assert table["heater.output"] == [7, 10, 0, 3]


@pytest.mark.parametrize("extra", [{"cost": 15}, {"emissions": {"co2": 0.2}}])
def test_running_costs_and_emissions_count(extra):
    table = play(
        [4, 4], {"boiler": BOILER | extra, "heater": HEATER}, price=[64, 66], emission_price={"co2": 60}
    )
    assert table["boiler.output"] == [0, 4]


def test_it_starts_from_the_clipped_plan_and_keeps_to_ramps():
    slow = BOILER | {"ramp": 2, "initial_output": 2}
    table = play([9, 9, 1], {"boiler": slow, "heater": HEATER}, {"boiler": [9, 0, 0]})
    assert table["boiler.output"] == [4, 6, 4]
    assert table["heater.output"] == [5, 3, 0]
    assert table["heat.spilled"] == [0, 0, 3]


def test_a_chp_unit_is_credited_with_its_power():
    # Its heat costs (40 − 0.3 × price) / 0.5, which is the boiler's 50 at a price of 50.
    chp = {"input": "gas", "outputs": {"power": 0.3, "heat": 0.5}, "rated_on": "power", "capacity": 6}
    table = play([5, 5], {"boiler": BOILER, "chp": chp}, price=[49, 51])
    assert table["chp.output"] == [0, 3]
    assert table["boiler.output"] == [5, 0]


def test_cooling_comes_before_the_heat_that_it_draws():
    chiller = {"input": "heat", "outputs": {"cold": 0.5}, "capacity": 10}
    # Cold costs 100 from the boiler's heat, and half the price of power from the compressor.
    compressor = {"input": "power", "outputs": {"cold": 2}, "capacity": 10}
    table = play(
        [2, 2], {"boiler": BOILER, "chiller": chiller, "compressor": compressor}, None, [210, 190], 3
    )
    assert table["chiller.output"] == [3, 0]
    assert table["boiler.output"] == [8, 2]
    assert table["heat.unserved"] == [0, 0]


def test_storage_takes_what_converters_cannot():
    boiler = BOILER | {"ramp": 4, "initial_output": 8}
    table = play([9, 12, 14, 2], {"boiler": boiler}, storage={"vat": store("heat", 20, 10, 3)})
    assert table["boiler.output"] == [9, 10, 10, 6]
    assert table["vat.level"] == [10, 8, 5, 8]
    assert table["heat.unserved"] == [0, 0, 1, 0]
    assert table["heat.spilled"] == [0, 0, 0, 1]


def test_a_unit_starts_only_when_those_that_run_fall_short():
    boiler = BOILER | {"min_output": 4, "initial_output": 0}
    table = play([9, 11], {"boiler": boiler, "heater": HEATER})
    assert table["boiler.output"] == [0, 4]
    assert table["heater.output"] == [9, 7]


def test_a_unit_rises_no_further_than_its_market_can_supply():
    table = play([9], {"boiler": BOILER, "heater": HEATER}, pipe={"import_max": 5})
    assert (table["boiler.output"], table["heater.output"]) == ([4], [5])


def test_a_bus_with_a_market_is_left_to_it():
    engine = {"outputs": {"power": 1}, "capacity": 30}
    assert play([0], {"engine": engine}, {"engine": 3})["grid.import"] == [17]


def test_on_an_island_heat_and_power_both_balance():
    chp = {"input": "gas", "outputs": {"power": 0.4, "heat": 0.4}, "rated_on": "power", "capacity": 30}
    market = {"pipe": {"bus": "gas", "buy_price": 40}}
    table = play([26], {"boiler": BOILER, "chp": chp}, {"chp": 15, "boiler": 10}, market=market)
    assert (table["chp.output"], table["boiler.output"]) == ([20], [6])
    assert (table["power.unserved"], table["heat.spilled"]) == ([0], [0])


CHP = {"input": "gas", "outputs": {"power": 0.5, "heat": 0.5}, "rated_on": "power", "capacity": 5}


def test_planned_spill_stays_and_a_shortage_takes_from_it_first():
    table = play([1, 3, 7, 0], {"boiler": BOILER, "chp": CHP}, {"chp": 5, "heat.spill": 4})
    assert table["chp.output"] == [5, 5, 5, 5]
    assert table["heat.spilled"] == [4, 2, 0, 5]
    assert table["boiler.output"] == [0, 0, 2, 0]


def test_planned_curtailing_stays_too():
    plan, renewable = {"chp": 5, "heat.curtail": 3}, {"collector": {"bus": "heat", "available": 4}}
    table = play([6, 8, 10], {"boiler": BOILER, "chp": CHP}, plan, renewable=renewable)
    assert table["chp.output"] == [5, 5, 5]
    assert table["collector.output"] == [1, 3, 4]
    assert table["boiler.output"] == [0, 0, 1]


def test_a_surplus_first_serves_what_was_to_be_shed():
    table = play([8, 6, 4], {"boiler": BOILER}, {"boiler": 5, "heat.shed": 3})
    assert table["heat.unserved"] == [3, 1, 0]
    assert table["boiler.output"] == [5, 5, 4]


def test_load_that_a_plan_could_not_serve_is_served_once_it_can_be():
    scenario = simengine.Scenario(
        time={"length": "2h"},
        series={"working": {"forecast": [10, 0], "actual": [10, 10]}},
        bus={"heat": {"carrier": "heat"}},
        load={"rooms": {"bus": "heat", "demand": 4}},
        converter={"boiler": {"outputs": {"heat": 1}, "capacity": "working"}},
    )
    assert trajectory(scenario, "deterministic+follow")["boiler.output"].tolist() == [4, 4]
