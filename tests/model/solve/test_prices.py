"""Marginal prices, against arithmetic and finite differences."""

import pickle

import numpy as np
import pytest
from pytest import approx

import simengine
from simengine.model.solve import prices as pricing
from tests.devices.kinds import with_plug_ins
from tests.strategies.playing import hooks, shop, store, study

BUSES = {"power": {"carrier": "electricity"}, "heat": {"carrier": "heat", "lost_load_price": 900}}


def grid(buy_price, **keys):
    return {"grid": {"bus": "power", "buy_price": buy_price} | keys}


def prices(scenario, bus="power", spec="deterministic"):
    return simengine.plan(scenario, spec).prices[bus].tolist()


@pytest.mark.parametrize("minutes", [15, 60, 120])
def test_a_store_carries_the_cheap_price_forward_with_its_losses(minutes):
    """The import is at its ceiling in the first step, where a plain dual may be the price of lost load."""
    time = {"step": f"{minutes}min", "length": f"{3 * minutes}min"}
    keys = {"time": time, "forecast": {"every": time["step"]}, "market": grid([10, 50, 11])}
    assert prices(shop(storage={}, **keys)) == approx([10, 50, 11])
    battery = store("power", 100, 0, 30, charge_efficiency=0.8)
    assert prices(shop(storage={"battery": battery}, **keys)) == approx([10, 10 / 0.8, 11])


@pytest.mark.parametrize("capacity", [10, 1e9])
def test_heat_costs_its_input_even_where_none_is_wanted(capacity):
    scenario = shop(
        3,
        bus=BUSES,
        series={"demand": {"forecast": [4, 0, 25]}},
        load={"rooms": {"bus": "heat", "demand": "demand"}},
        converter={"pump": {"input": "power", "outputs": {"heat": 4}, "capacity": capacity, "cost": 2}},
        storage={},
    )
    assert prices(scenario, "heat") == approx([27, 27, 900 if capacity == 10 else 27])
    assert prices(scenario) == approx([100] * 3)


def test_a_surplus_is_worth_its_sale_and_beyond_the_limit_nothing():
    roof = {"roof": {"bus": "power", "available": [0, 12, 30]}}
    scenario = shop(3, renewable=roof, storage={}, market=grid(100, sell_price=40, export_max=5))
    assert prices(scenario) == approx([100, 40, 0])


def test_a_unit_stays_on_or_off():
    """The relaxation would have the unit's cost in both steps, and a share of its start."""
    unit = {"outputs": {"power": 1}, "capacity": 20, "min_output": 5, "cost": 30, "start_cost": 50}
    scenario = shop(2, series={"demand": {"forecast": [0.1, 10]}}, converter={"unit": unit}, storage={})
    assert prices(scenario) == approx([100, 30])


def test_a_meter_keeps_its_direction_where_selling_pays_more_than_buying_costs():
    roof = {"roof": {"bus": "power", "available": [0, 15, 10]}}
    market = grid(20, sell_price=50, import_max=40, export_max=40)
    assert prices(shop(3, renewable=roof, storage={}, market=market)) == approx([20, 50, 20])


def test_a_store_that_must_not_burn_energy_leaves_the_surplus_its_price():
    """Running both ways, the full battery could take all of the surplus, and the price would be 0."""
    roof = {"roof": {"bus": "power", "available": 11, "curtail_cost": 30}}
    battery = store("power", 5, 5, 20, charge_efficiency=0.5)
    assert prices(shop(1, renewable=roof, storage={"battery": battery})) == approx([-30])


def test_perfect_prices_the_actual_values():
    series = {"demand": {"forecast": 2, "actual": [2, 9]}}
    unit = {"unit": {"outputs": {"power": 1}, "capacity": 5, "cost": 30}}
    scenario = shop(2, series=series, converter=unit, storage={})
    assert prices(scenario, spec="deterministic+hold") == approx([30, 30])
    assert prices(scenario, spec="perfect") == approx([30, 100])
    assert pickle.loads(pickle.dumps(simengine.plan(scenario))).prices["power"] == approx([30, 30])


@pytest.mark.parametrize(
    "strategy",
    [
        "oedp(groups=1)",
        "stochastic(2)",
        "deterministic(solver='pso', particles=2, iterations=1)",
        simengine.load_strategy("deterministic") + hooks(plan=lambda view: {"battery": 1.234}),
    ],
)
def test_other_plans_have_none(strategy):
    assert simengine.plan(shop(2), strategy).prices is None


@pytest.mark.parametrize("batched", [False, True])
def test_each_run_has_its_own_prices_with_the_fee_that_it_would_pay(batched):
    seen = []

    def act(view):
        found = simengine.optimize(view, prices=True).prices["power"]
        assert found.shape == (*np.shape(view.run), view.horizon)
        seen.extend(zip(np.ravel(view.actual["demand"]), np.ravel(found[..., 0]), strict=True))

    scenario = shop(2, storage={}, market=grid(100, shortfall_fee=30, surplus_fee=7))
    study(scenario, hooks(batched, plan=simengine.optimize, act=act), runs=4)
    demand, price = np.transpose(seen)
    assert price == approx(np.where(demand > 10, 130, 93))
    assert set(price.round()) == {130, 93}


def test_a_study_finds_no_prices_unless_it_asks(monkeypatch):
    monkeypatch.delattr(pricing, "marginal_prices")
    seen = []
    study(shop(2), "mpc")
    study(shop(2), hooks(plan=lambda view: seen.append(simengine.optimize(view).prices)))
    assert seen == [None]


@pytest.mark.parametrize("scenario", ["winter-community", with_plug_ins(converter={})], ids=["", "plug-ins"])
def test_a_price_lies_between_the_finite_differences(scenario):
    def extend(model):
        for t in model.steps:
            model.pay(0.05 * model.hours * model["grid.import"][t])

    def plan(view):
        base, equal = simengine.optimize(view, extend=extend, prices=True), []
        for load in view.scenario.load.values():
            for step in range(1, view.horizon, 3):
                more = 1e-3 * (np.arange(view.horizon) == step)
                less_saves, more_costs = (
                    (
                        simengine.optimize(view, forecast, extend=extend).info["objective"]
                        - base.info["objective"]
                    )
                    / (sign * 1e-3 * view.scenario.time.step_hours)
                    for sign in (-1, 1)
                    for forecast in [{load.demand: view.forecast[load.demand] + sign * more}]
                )
                price = base.prices[load.bus][step]
                assert less_saves - 1e-4 <= price <= more_costs + 1e-4
                equal.append(price == approx(more_costs, abs=1e-4))
        assert np.mean(equal) > 0.9

    simengine.plan(scenario, hooks(plan=plan))


def test_runs_that_ask_for_a_revision_alone_get_their_own_prices():
    seen = []

    def revise(view):
        if view.step == 1:
            seen.append(simengine.optimize(view, prices=True).prices["power"][view.revising, 0])

    def plan(view):
        view.request_revision(where=view.run == 1)

    scenario = shop(2, storage={}, market=grid([10, 20]), forecast={"every": "2h"})
    study(scenario, hooks(batched=True, plan=plan, revise=revise), runs=3, batch_size=3)
    assert np.ravel(seen) == approx([20])


@pytest.mark.parametrize("forecast", [{"gate_closure": "24h"}, {"day_ahead_horizon": "30h"}])
@pytest.mark.parametrize("spec", ["deterministic", "perfect"])
def test_prices_reach_as_far_as_the_plan(spec, forecast):
    plan = simengine.plan(shop(48, storage={}, forecast=forecast), spec)
    assert plan.prices["power"] == approx(np.full(len(plan["grid"]), 100))
