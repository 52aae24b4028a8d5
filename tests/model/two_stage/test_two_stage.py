"""Robust and stochastic plans, against arithmetic, against listing every vertex, and against the plant."""

import itertools
import logging

import numpy as np
import pytest
from hypothesis import given, settings

import simengine
from simengine.model.two_stage import min_max
from tests.comparing import compared, must_compare
from tests.systems import seeds, systems

EXACT = 1e-6
few = settings(max_examples=settings.default.max_examples // 2)


def shop(steps=2, error=None, **market):
    """A demand of 10 that is bought at 100; a shortfall costs 60 more, and a surplus 20."""
    return {
        "time": {"length": f"{steps}h"},
        "series": {
            "demand": {"forecast": [10] * steps, "error": error or {"distribution": "uniform", "bound": 0.2}}
        },
        "bus": {"power": {"carrier": "electricity", "lost_load_price": 1000}},
        "load": {"homes": {"bus": "power", "demand": "demand"}},
        "market": {
            "grid": {"bus": "power", "buy_price": 100, "shortfall_fee": 60, "surplus_fee": 20} | market
        },
    }


def plan(keys, strategy):
    return simengine.plan(simengine.Scenario(**keys), strategy)


def uncertain(scenario, seed):
    """The scenario with errors on up to two of its series of power, and a budget for each."""
    rng = np.random.default_rng(seed)
    powers = [name for name in scenario.series if not name.endswith("price")]
    budget = {str(name): int(rng.integers(1, 3)) for name in rng.permutation(powers)[:2]}
    errors = {f"series.{name}.error": {"distribution": "uniform", "bound": 0.4} for name in budget}
    return simengine.load_scenario(scenario, errors), budget


def vertices(forecast, low, high, budget):
    sides = np.array([forecast, low, high])
    picks = [
        pick for pick in itertools.product(range(3), repeat=len(forecast)) if np.count_nonzero(pick) <= budget
    ]
    return np.unique([sides[pick, range(len(forecast))] for pick in picks], axis=0)


class EveryVertex(simengine.Strategy):
    """The worst case as one LP over all vertices, with no search."""

    def __init__(self, budget):
        self.budget = budget

    def plan(self, view):
        each = [
            vertices(view.forecast[name], *view.bounds[name], steps) for name, steps in self.budget.items()
        ]
        days = dict(zip(self.budget, map(np.array, zip(*itertools.product(*each), strict=True)), strict=True))
        return simengine.optimize_stochastic(view, days, cvar_weight=1, cvar_level=1 - 1e-4, gap=1e-9)


class Hindsight(simengine.Strategy):
    clairvoyant = True

    def act(self, view):
        return simengine.optimize(view).now


@pytest.mark.parametrize(("budget", "objective"), [(0, 2000), (1, 2240), (2, 2400), (99, 2400)])
def test_a_cheap_surplus_is_risked(budget, objective):
    """With one step at 12, nominating 12 in both costs 2200 + 2 × 20."""
    assert plan(shop(), f"two-stage-robust(budget={budget})").info["objective"] == pytest.approx(
        objective, 1e-3
    )


def test_a_surplus_can_be_the_worst_case():
    """Nominating n: a demand of 12 costs 1200 + 60 (12 − n), and one of 8 costs 800 + 400 (n − 8)."""
    made = plan(shop(1, surplus_fee=400), f"two-stage-robust(budget=1, gap={EXACT})")
    assert made["grid"] == pytest.approx([4320 / 460])
    assert made.info["objective"] == pytest.approx(1920 - 60 * 4320 / 460)


def test_a_balanced_first_stage_nominates_the_forecast():
    made = plan(shop(), "two-stage-robust(budget=2, balance_forecast=True)")
    assert made["grid"] == pytest.approx([10, 10])
    assert made.info["objective"] == pytest.approx(2400 + 4 * 60, 1e-3)
    assert made.info["worst_case"]["demand"] == pytest.approx([12, 12])


def test_a_unit_that_may_fall_out_is_not_tripped():
    """Its capacity of 10 ± 6 may fall below its minimum of 5; the grid then serves that step at 100."""
    keys = shop(shortfall_fee=0, surplus_fee=0)
    keys["series"]["room"] = {"forecast": [10, 10], "error": {"distribution": "uniform", "bound": 0.6}}
    keys["converter"] = {"unit": {"outputs": {"power": 1}, "capacity": "room", "min_output": 5, "cost": 30}}
    made = plan(keys, "two-stage-robust(budget={'room': 1})")
    assert made.info["objective"] == pytest.approx(300 + 1000, 1e-3)
    assert made["unit"] == pytest.approx([10, 10])


def test_a_meter_that_sells_above_buying_picks_its_direction_first():
    made = plan(shop(1, sell_price=150, export_max=5), "two-stage-robust(budget=1)")
    assert made.info["objective"] == pytest.approx(1200, 1e-3)


def test_a_lossy_store_does_not_burn_energy_at_a_negative_price():
    """A full store could take 1 more if it ran both ways."""
    keys = shop(1, buy_price=-50, shortfall_fee=0, surplus_fee=0)
    store = {"bus": "power", "capacity": 4, "initial": 4, "charge_max": 2, "discharge_max": 2}
    keys["storage"] = {"battery": store | {"charge_efficiency": 0.5}}
    assert plan(keys, "two-stage-robust(budget=1)").info["objective"] == pytest.approx(-400, 1e-3)


@must_compare(10)
@few
@given(systems(errors=False, steps=(1, 3)), seeds)
def test_the_search_finds_what_listing_every_vertex_does(scenario, seed):
    scenario, budget = uncertain(scenario, seed)
    info = simengine.plan(scenario, f"two-stage-robust(budget={budget}, gap={EXACT})").info
    listed = simengine.plan(scenario, EveryVertex(budget)).info["cvar"]
    assert info["objective"] == pytest.approx(listed, rel=1e-4, abs=1e-2)
    assert (info["lower_bounds"] <= info["upper_bounds"]).all()
    if budget:
        compared()


@must_compare(2)
@few
@given(systems(errors=False, steps=(1, 4)), seeds)
def test_budgets_rise_from_the_deterministic_cost(scenario, seed):
    scenario, _ = uncertain(scenario, seed)
    costs = [
        simengine.plan(scenario, f"two-stage-robust({n}, gap={EXACT})").info["objective"] for n in range(3)
    ]
    assert (np.diff(costs) >= -1e-5 * np.abs(costs[1:]) - 1e-2).all()
    # A second stage relaxes when a unit may trip or a store may sag.
    may_trip = any(unit.min_output or unit.ramp < np.inf for unit in scenario.converter.values())
    may_sag = any(store.loss for store in scenario.storage.values())
    if not (may_trip or may_sag):
        compared()
        deterministic = simengine.plan(scenario, f"deterministic(gap={EXACT})").info["objective"]
        assert costs[0] == pytest.approx(deterministic, rel=1e-5, abs=1e-2)


def test_no_sampled_day_costs_more_than_the_objective():
    inside = {"series.wind.error": {"distribution": "uniform", "bound": 0.1}}
    both = simengine.load_strategy("two-stage-robust(budget=24)") + Hindsight()
    results = simengine.simulate("wind-microgrid", {"robust": both}, runs=10, overrides=inside, workers=1)
    assert results.costs()["robust"].max() <= results.plans("robust")[0].info["objective"]


def test_a_limit_leaves_a_true_gap_and_says_so(caplog):
    best = plan(shop(4, surplus_fee=300), f"two-stage-robust(budget=2, gap={EXACT})").info["objective"]
    assert not caplog.text
    info = plan(shop(4, surplus_fee=300), "two-stage-robust(budget=2, iterations=2, nodes=1)").info
    assert info["bound"] < best <= info["objective"] + 1e-6
    assert info["gap"] == pytest.approx(info["objective"] / info["bound"] - 1)
    assert "limit of iterations" in caplog.text


def test_a_plan_is_made_once_for_all_batches(monkeypatch):
    made, solve = [], min_max.best_at_worst
    monkeypatch.setattr(min_max, "best_at_worst", lambda *args: made.append(1) or solve(*args))
    scenario = simengine.Scenario(**shop())
    simengine.simulate(
        scenario, ["two-stage-robust(1)", "two-stage-robust(1)+hold"], runs=9, batch_size=2, workers=1
    )
    assert len(made) == 1


def test_recorded_days_get_their_own_plans_in_any_batch():
    keys = shop()
    keys["time"]["episodes"] = 3
    keys["series"]["demand"] = {"forecast": [10, 10, 20, 20, 10, 30], "actual": [11, 9, 21, 22, 9, 30]}
    specs = ["two-stage-robust(2)", "robust(interval=0.9)", "stochastic(20, reduce_to=5)"]
    together, alone = (
        simengine.simulate(simengine.Scenario(**keys), specs, batch_size=size, workers=1) for size in (3, 1)
    )
    assert together.costs().equals(alone.costs())
    # A sigma of 0.1, and bounds at two of them.
    assert together.plans(specs[0], run=2)[0]["grid"] == pytest.approx([12, 36], 1e-2)


@pytest.mark.parametrize("spec", ["two-stage-robust(2)", "robust(2)", "stochastic(3)"])
def test_a_certain_episode_planned_ahead_of_its_gates_costs_its_energy(spec):
    keys = shop(30) | {"forecast": {"day_ahead_horizon": "48h", "gate_closure": "12h"}}
    del keys["series"]["demand"]["error"]
    results = simengine.simulate(simengine.Scenario(**keys), [spec], runs=1, workers=1)
    assert results.costs()[spec].tolist() == pytest.approx([30 * 10 * 100])


def test_uncertain_prices_are_said_to_stay_at_their_forecast(caplog):
    keys = shop(buy_price="price")
    keys["series"]["price"] = {"forecast": [100, 100], "error": {"sigma": 0.3}}
    with caplog.at_level(logging.WARNING):
        assert plan(keys, "two-stage-robust(2)").info["objective"] == pytest.approx(2400, 1e-3)
    assert "'price'" in caplog.text


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ("two-stage-robust(budget=-1)", "budget"),
        ("two-stage-robust(budget=1.5)", "budget"),
        ("two-stage-robust(budget={'demnd': 1})", "demand"),
        ("robust(budget={'demand': -1})", "budget"),
        ("robust", "needs a `budget` or an `interval`"),
        ("robust(interval=1)", "interval"),
        ("stochastic(scenarios=0)", "scenarios"),
        ("stochastic(cvar_weight=2)", "cvar_weight"),
    ],
)
def test_bad_arguments_are_refused(spec, message):
    with pytest.raises(simengine.InputError, match=message):
        plan(shop(), spec)


def test_the_single_stage_plan_serves_the_most_expensive_steps():
    made = plan(shop(3, buy_price=[100, 300, 200]), "robust(budget=2)")
    assert made["grid"] == pytest.approx([10, 12, 12])


def test_an_interval_is_served_to_its_upper_end():
    made = plan(shop(error={"sigma": 0.1}), "robust(interval=0.9)")
    assert made["grid"] == pytest.approx([11.645] * 2, abs=0.05)


@pytest.mark.parametrize("arguments", ["400", "400, reduce_to=40"])
def test_the_stochastic_nomination_is_the_newsvendors(arguments):
    """The quantile 60 / (60 + 20); the mean fee there is 80 × the normal density."""
    made = plan(shop(1, error={"sigma": 0.1}), f"stochastic({arguments})")
    assert made["grid"] == pytest.approx([10.674], abs=0.05)
    assert made.info["objective"] == pytest.approx(1000 + 80 * 0.3178, abs=0.5)


def test_a_weight_on_cvar_trades_the_mean_for_the_tail():
    neutral, averse = (
        plan(shop(1), f"stochastic(200, cvar_weight={weight}, cvar_level=0.9)") for weight in (0, 1)
    )
    # The newsvendor's quantile of the most expensive tenth.
    assert averse["grid"] == pytest.approx([11.9], abs=0.03)
    assert averse.info["cvar"] < neutral.info["cvar"]
    assert averse.info["objective"] > neutral.info["objective"]
