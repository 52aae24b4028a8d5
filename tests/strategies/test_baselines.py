"""`idle` and `self-consumption`."""

from importlib.metadata import EntryPoint, entry_points

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

import simengine
from simengine import Strategy, load_strategy, simulate
from simengine.runtime import specs
from tests.in_memory import Played
from tests.strategies.playing import hooks, shop, store, study
from tests.systems import systems

BASELINES = ("idle", "self-consumption")
GRID = {"bus": "power", "buy_price": 100, "sell_price": 10, "shortfall_fee": 50, "surplus_fee": 50}
BUSES = {"power": {"carrier": "electricity"}, "heat": {"carrier": "heat"}, "gas": {"carrier": "gas"}}
GAS = {"bus": "gas", "buy_price": 30, "shortfall_fee": 9, "surplus_fee": 9}


def home(sun=(5, 0, 0), grid=None, **keys):
    """2 of load, and an empty battery of 4."""
    defaults = {
        "series": {},
        "load": {"home": {"bus": "power", "demand": 2}},
        "renewable": {"roof": {"bus": "power", "available": list(sun)}},
        "storage": {"battery": store("power", 4, 0, 9)},
        "market": {"grid": GRID | (grid or {})},
    }
    return shop(len(sun), **defaults | keys)


def heated(sun, grid=None, **converters):
    """6 of heat, with a full tank."""
    return home(
        sun,
        bus=BUSES,
        load={"home": {"bus": "power", "demand": 2}, "rooms": {"bus": "heat", "demand": 6}},
        storage={"battery": store("power", 4, 0, 9), "tank": store("heat", 9, 9, 9)},
        market={"grid": GRID | (grid or {}), "pipeline": GAS},
        converter={"pump": {"input": "power", "outputs": {"heat": 3}, "capacity": 9, "adjust_cost": 1}}
        | converters,
    )


def net(run, market="grid"):
    assert run.totals["cost.fees"] == run.totals["unserved"] == 0
    return approx(run[f"{market}.import"] - run[f"{market}.export"])


def test_idle_sells_the_surplus_that_self_consumption_stores():
    assert net(Played(home(), "idle")) == [-3, 2, 2]
    assert net(Played(home(), "self-consumption")) == [0, 0, 1]
    full = Played(home((9, 0), {"export_max": 2}), "self-consumption")
    assert (net(full), full.totals["curtailed"]) == ([-2, 0], 1)


def test_the_battery_covers_a_heat_pump_and_the_tank_rests():
    idle, own = (Played(heated((7, 0)), spec) for spec in BASELINES)
    assert (net(idle), net(own)) == ([-3, 4], [0, 1])
    assert own["tank.level"].tolist() == [9, 9]
    assert own.totals["cost.adjustment"] == 0


def test_a_generator_and_a_battery_give_what_the_grid_cannot():
    generator = {"input": "gas", "outputs": {"power": 0.5}, "capacity": 9}
    idle, own = (Played(heated((7, 0), {"import_max": 0.5}, generator=generator), spec) for spec in BASELINES)
    assert (net(idle), net(idle, "pipeline")) == ([-3, 0.5], [0, 7])
    assert (net(own), net(own, "pipeline")) == ([0, 0.5], [0, 1])


def cogenerating(markets, boiler=9, chp=None, **keys):
    """2 of power and 6 of heat. The CHP unit is the cheaper source of heat, and gives as much power."""
    defaults = {
        "bus": BUSES,
        "load": {"home": {"bus": "power", "demand": 2}, "rooms": {"bus": "heat", "demand": 6}},
        "market": markets | {"pipeline": GAS},
        "converter": {
            "chp": {"input": "gas", "outputs": {"heat": 0.4, "power": 0.4}, "capacity": 9}
            | {"rated_on": "heat"}
            | (chp or {}),
            "boiler": {"input": "gas", "outputs": {"heat": 0.3}, "capacity": boiler},
        },
    }
    return home((0,), **defaults | keys)


NO_EXPORT = {"grid": GRID | {"export_max": 0}}
FAR_GRID = {
    "bus": BUSES | {"street": BUSES["power"]},
    "link": {"cable": {"from": "street", "to": "power", "capacity": 1}},
}


@pytest.mark.parametrize(
    ("markets", "keys", "chp", "spilled"),
    [
        ({"grid": GRID}, {}, 6, 0),
        ({"grid": {"bus": "power", "buy_price": 100}}, {}, 2, 0),
        ({"grid": GRID | {"export_max": 1}}, {}, 3, 0),
        ({"grid": GRID | {"bus": "street"}}, FAR_GRID, 3, 0),
        ({}, {}, 2, 0),
        (NO_EXPORT, {"chp": {"min_output": 3}}, 0, 0),
        (NO_EXPORT, {"boiler": 3}, 3, 1),
        (NO_EXPORT, {"bus": BUSES | {"power": {"carrier": "electricity", "spill_price": 0}}}, 6, 4),
    ],
)
def test_a_by_product_is_spilled_at_a_price_only_if_no_other_unit_can_serve(markets, keys, chp, spilled):
    run = Played(cogenerating(markets, **keys), "idle")
    assert [run["chp.output"][0], run["boiler.output"][0]] == approx([chp, 6 - chp])
    assert [run.totals["spilled"], run.totals["unserved"]] == approx([spilled, 0])


def test_a_unit_whose_minimum_would_be_spilled_waits_for_a_dearer_one():
    small = {"outputs": {"power": 1}, "capacity": 9, "cost": 50}
    scenario = home((0,), market={}, converter={"big": small | {"cost": 10, "min_output": 3}, "small": small})
    assert Played(scenario, "idle").cost == approx(2 * 50)


def test_a_battery_takes_a_by_product_until_it_is_full():
    run = Played(cogenerating(NO_EXPORT, storage={"battery": store("power", 3, 0, 9)}), "self-consumption")
    assert [run["chp.output"][0], run["battery.level"][0], run.totals["spilled"]] == approx([5, 3, 0])


def test_another_unit_steps_in_for_one_that_lacks_its_input():
    scenario = home(
        (0,),
        bus=BUSES | {"cold": {"carrier": "cooling"}},
        load={"rooms": {"bus": "cold", "demand": 6}},
        market={"grid": GRID, "pipeline": GAS},
        converter={
            "boiler": {"input": "gas", "outputs": {"heat": 1}, "capacity": 2},
            "absorber": {"input": "heat", "outputs": {"cold": 1}, "capacity": 9},
            "chiller": {"input": "power", "outputs": {"cold": 2}, "capacity": 9},
        },
    )
    run = Played(scenario, "idle")
    assert (net(run, "pipeline"), net(run)) == ([2], [2])


def test_on_an_island_the_battery_comes_before_the_generator():
    generator = {"input": "gas", "outputs": {"power": 0.5}, "capacity": 9}
    scenario = home(bus=BUSES, market={"pipeline": GAS}, converter={"generator": generator})
    assert [net(Played(scenario, spec), "pipeline") for spec in BASELINES] == [[0, 4, 4], [0, 0, 2]]


def test_an_inverter_carries_the_sun_to_the_loads_and_then_to_the_grid():
    scenario = home(
        bus={"power": BUSES["power"], "dc": BUSES["power"]},
        renewable={"roof": {"bus": "dc", "available": [20, 0, 0]}},
        storage={"battery": store("dc", 6, 0, 9)},
        converter={"inverter": {"input": "dc", "outputs": {"power": 0.5}, "capacity": 99}},
    )
    assert [net(Played(scenario, spec)) for spec in BASELINES] == [[-8, 2, 2], [-5, 0, 1]]


def test_a_battery_beyond_a_lossy_link_keeps_the_meter_at_zero():
    scenario = home(
        (6, 0),
        bus={"power": BUSES["power"], "barn": BUSES["power"]},
        link={"cable": {"from": "power", "to": "barn", "capacity": 9, "efficiency": 0.5}},
        storage={"battery": store("barn", 9, 0, 9)},
    )
    assert net(Played(scenario, "self-consumption")) == [0, 1]


def test_a_leaking_store_runs_down_to_its_minimum_and_is_held_there():
    run = Played(home((2, 2, 2), storage={"battery": store("power", 8, 8, 9, loss=0.5, min_level=2)}), "idle")
    assert (run["battery.level"].tolist(), net(run)) == ([4, 2, 2], [0, 0, 1])


def test_under_a_delay_the_battery_follows_the_estimate():
    series = {"demand": {"forecast": 2, "actual": 4, "error": {"autocorrelation": 0.5}}}
    scenario = shop(3, series=series, forecast={"measurement_delay": "1h"})
    assert Played(scenario, "self-consumption")["battery.discharge"] == approx([2, 3, 3])


@pytest.mark.parametrize("timing", [{}, {"gate_closure": "12h", "day_ahead_horizon": "48h"}])
def test_each_day_is_nominated_from_the_level_that_it_starts_with(timing):
    scenario = home([3] * 20 + [0] * 40, storage={"battery": store("power", 99, 0, 9)}, forecast=timing)
    assert net(Played(scenario, "self-consumption")) == [0] * 30 + [2] * 30


def test_a_shift_that_an_earlier_part_plans_is_kept_and_nominated():
    scenario = home((0, 0), load={"home": {"bus": "power", "demand": 2, "shift": {"max": 1}}})
    assert net(
        Played(scenario, hooks(plan=lambda view: {"home.shift": [1, -1]}) + load_strategy("idle"))
    ) == [3, 1]


@settings(max_examples=15)
@given(st.booleans().flatmap(lambda linked: systems(errors=False, linked=linked)), st.sampled_from(BASELINES))
def test_a_forecast_that_comes_true_costs_no_fee(scenario, spec):
    totals = Played(scenario, spec).totals
    assert totals["cost.fees"] + totals["cost.adjustment"] == approx(0, abs=1e-6)


def test_they_pass_the_audit():
    assert simengine.audit_results(study(heated((7, 0)), "self-consumption")).ok


class Mine(Strategy):
    def act(self, view):
        return {"battery": -1}


@pytest.mark.parametrize("name", BASELINES)
def test_a_label_of_the_scenario_wins(name):
    scenario = home(strategies={name: "perfect", "mpc": "idle"})
    costs = simulate(scenario, [name, "perfect"], workers=1).costs()
    assert costs[name][0] == costs["perfect"][0]
    assert not specs.hides_label(name) and specs.hides_label("mpc")


@pytest.mark.parametrize("name", BASELINES)
@pytest.mark.parametrize("order", [1, -1])
def test_a_plug_in_wins_wherever_it_is_installed(name, order, monkeypatch):
    points = [*entry_points(group="simengine.strategies"), EntryPoint(name, f"{__name__}:Mine", "any")]
    monkeypatch.setattr(specs, "entry_points", lambda group: points[::order])
    monkeypatch.setattr(specs, "registered", specs.registered.__wrapped__)
    assert type(load_strategy(name)) is Mine
