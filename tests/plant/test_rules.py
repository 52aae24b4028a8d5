"""Tiny cases for the rules of balancing and the default prices, each worked by hand."""

import pytest

from simengine import Scenario
from tests.scripted import Scripted, play


def site(steps=1, step="1h", bus=None, **tables):
    buses = {"power": {"carrier": "electricity", "lost_load_price": 1000}} | (bus or {})
    length = f"{steps * int(step.removesuffix('h'))}h" if step.endswith("h") else "1h"
    return Scenario(time={"step": step, "length": length}, bus=buses, **tables)


def battery(**keys):
    store = {"bus": "power", "capacity": 10, "initial": 5, "charge_max": 5, "discharge_max": 5}
    return {"battery": store | keys}


def homes(demand):
    return {"homes": {"bus": "power", "demand": demand}}


def grid(**keys):
    return {"grid": {"bus": "power", "buy_price": 100} | keys}


@pytest.mark.parametrize("step", ["1h", "30min", "5min"])
def test_a_store_leaks_the_same_at_any_step(step):
    _, run = play(site(step=step, storage=battery(loss=0.2)), {})
    assert run["battery.level"].iloc[-1] == pytest.approx(4)


def test_a_surplus_is_curtailed_then_stops_discharging_then_is_spilled():
    renewable = {
        "cheap": {"bus": "power", "available": 2, "curtail_cost": 1},
        "dear": {"bus": "power", "available": 3, "curtail_cost": 5000},
    }
    _, run = play(site(load=homes(1), renewable=renewable, storage=battery()), {"battery": [4]})
    columns = ["cheap.output", "battery.discharge", "dear.output", "power.spilled"]
    assert run.loc[0, columns].tolist() == [0, 0, 3, 2]


def test_a_shortage_stops_charging_before_load_is_lost():
    _, run = play(site(load=homes(8), storage=battery(), market=grid(import_max=10)), {"battery": [-5]})
    assert run.loc[0, ["battery.charge", "power.unserved"]].tolist() == [2, 0]


def test_a_leaking_store_is_held_at_its_minimum():
    scenario = site(storage=battery(loss=0.2, min_level=5, charge_efficiency=0.5), market=grid())
    for strategy in ({"battery": [3]}, "perfect"):
        cost, run = play(scenario, strategy)
        assert (cost, run["battery.charge"][0]) == pytest.approx((200, 2))


def test_load_comes_before_a_leaking_store():
    storage = battery(loss=0.2, min_level=5, refill_price=50)
    for strategy in ({}, "perfect", "mpc"):
        cost, run = play(site(load=homes(10), storage=storage, market=grid(import_max=10)), strategy)
        assert (cost, run["battery.level"][0]) == pytest.approx((1050, 4))


@pytest.mark.parametrize("strategy", [{"pump": [8]}, "perfect"])
def test_a_unit_starved_of_input_trips(strategy):
    pump = {"input": "power", "outputs": {"heat": 2}, "capacity": 10, "ramp": 1, "initial_output": 8}
    tables = {"converter": {"pump": pump}, "market": grid(import_max=2), "violation_price": 9000}
    cost, run = play(site(bus={"heat": {"carrier": "heat"}}, **tables), strategy)
    assert run.loc[0, ["pump.output", "pump.trip"]].tolist() == pytest.approx([4, 3])
    assert cost == pytest.approx(2 * 100 + 3 * 9000)


def test_a_plan_does_not_trip_a_unit_that_has_its_input():
    """A model with a plain penalty would trip for 1 a unit, and pay 7."""
    pump = {"input": "power", "outputs": {"heat": 2}, "capacity": 10, "ramp": 1, "initial_output": 8}
    tables = {"converter": {"pump": pump}, "market": grid(import_max=20), "violation_price": 1}
    cost, _ = play(site(bus={"heat": {"carrier": "heat"}}, **tables), "perfect")
    assert cost == pytest.approx(350)


def test_converters_in_a_loop_make_nothing_from_nothing():
    converter = {
        "p2g": {"input": "power", "outputs": {"gas": 0.99}, "capacity": 10},
        "engine": {"input": "gas", "outputs": {"power": 0.99}, "capacity": 10},
    }
    _, run = play(site(bus={"gas": {"carrier": "gas"}}, converter=converter), {"p2g": [10], "engine": [10]})
    assert run.loc[0, ["p2g.output", "engine.output"]].tolist() == pytest.approx([0, 0], abs=1e-8)


def test_a_nomination_is_closed_in_act():
    cost, run = play(
        site(load=homes(12), market=grid(shortfall_fee=50)), Scripted({"grid": [10]}, act={"0": {"grid": 12}})
    )
    assert (cost, run["grid.nominated"][0], run["grid.clipped"][0]) == (1300, 10, 2)


@pytest.mark.parametrize("price", [100, 90_000])
def test_by_default_neither_shedding_nor_draining_saves(price):
    scenario = site(
        steps=2,
        bus={"power": {"carrier": "electricity"}},
        load=homes(5),
        storage=battery(),
        market=grid(buy_price=[price, price / 2]),
    )
    honest, _ = play(scenario, {})
    assert play(scenario, {"battery": [5, 0]})[0] >= honest
    assert play(scenario, {"power.shed": [5, 0]})[0] > honest


def test_by_default_a_store_is_drained_before_load_is_lost():
    _, run = play(site(load=homes(2), storage=battery(discharge_efficiency=0.5)), "perfect")
    assert run["power.unserved"][0] == 0


def test_a_forecast_of_negative_prices_leaves_the_model_bounded():
    """The second price is forecast at 10 − 0.85 × 99, and spill is free."""
    scenario = site(
        steps=2,
        bus={"power": {"carrier": "electricity", "spill_price": 0}},
        forecast={"every": "1h"},
        series={"price": {"forecast": [100, 10], "actual": [1, 10]}},
        load=homes(5),
        market=grid(buy_price="price"),
    )
    assert play(scenario, "mpc")[0] == pytest.approx(55)


@pytest.mark.parametrize(("import_max", "refill_price"), [(6.9, 90), (7, 20), (1e9, 20)])
def test_an_import_limit_above_all_that_could_be_taken_counts_as_none(import_max, refill_price):
    scenario = site(
        load=homes(2),
        storage=battery(final=6),
        converter={"diesel": {"outputs": {"power": 1}, "capacity": 2, "cost": 90}},
        market={"grid": {"bus": "power", "buy_price": 20, "import_max": import_max}},
    )
    assert play(scenario, Scripted({}))[0] == pytest.approx(2 * 20 + refill_price)


@pytest.mark.parametrize("spec", ["follow", "perfect", "mpc", "stochastic(scenarios=2)"])
@pytest.mark.parametrize("limit", [{}, {"import_max": 50}])
def test_a_store_found_below_its_minimum_is_charged_back_at_once(spec, limit):
    scenario = site(
        3,
        storage=battery(initial=1, min_level=4, final=4, charge_max=2),
        market={"grid": {"bus": "power", "buy_price": [90, 50, 10], "shortfall_fee": 5} | limit},
    )
    table = play(scenario, spec)[1]
    assert table["battery.level"].tolist() == pytest.approx([3, 4, 4])
    if spec != "follow":
        assert table["grid.nominated"].tolist() == pytest.approx([2, 1, 0])
