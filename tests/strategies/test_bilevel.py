import numpy as np
import pytest
from hypothesis import given, settings
from pytest import approx
from scipy.stats import norm

import simengine
from simengine import InputError
from simengine.model.bilevel import leader_follower
from simengine.model.bilevel.chances import least_tolerance, margins
from tests.comparing import compared, must_compare
from tests.model.rewording import without_curves
from tests.strategies.playing import shop, store, study
from tests.systems import systems

SMALL = "particles=8, iterations=15, samples=200"


def heated(**keys):
    """Heat from gas costs 40 / 0.8 = 50, and loses 0.25 × 40 = 10 more. From power it costs 20, 55 and 90."""
    defaults = {
        "time": {"step": "1h", "length": "3h"},
        "bus": {"power": {"carrier": "electricity"}, "gas": {"carrier": "gas"}, "heat": {"carrier": "heat"}},
        "load": {"rooms": {"bus": "heat", "demand": 10}},
        "converter": {
            "boiler": {"input": "gas", "outputs": {"heat": 0.8}, "capacity": 20},
            "heater": {"input": "power", "outputs": {"heat": 1.0}, "capacity": 20},
        },
        "market": {
            "grid": {"bus": "power", "buy_price": [20, 55, 90]},
            "pipe": {"bus": "gas", "buy_price": 40},
        },
    }
    return simengine.Scenario(**defaults | keys)


def one_hour(**market):
    """A demand of 10 ± 1, at a price of 100."""
    return shop(1, storage={}, market={"grid": {"bus": "power", "buy_price": 100} | market})


@pytest.mark.parametrize("solver", ["improved-firefly", "firefly", "pso", "ipso"])
def test_the_leader_pays_for_losses(solver):
    # Without the losses, the boiler would take the second hour too.
    plan = simengine.plan(heated(), f"bilevel(solver={solver!r}, iterations=60, samples=10)")
    assert plan["heater"] == approx([10, 10, 0])
    assert plan["boiler"] == approx([0, 0, 10])
    expected = {"power_cost": 750, "gas_cost": 500, "thermal_cost": 0, "loss_cost": 100, "objective": 1350}
    assert {key: plan.info[key] for key in expected} == approx(expected)
    assert plan.info["reference"] == approx(1350)
    assert plan.info["evaluations"] == 20 * 60
    assert plan.info["curve"][-1] == approx(1350)


def test_the_reference_is_the_optimum_however_poor_the_search():
    keys = {"storage": {"tank": store("heat", 30, 0, 10)}}
    plan = simengine.plan(heated(**keys), "bilevel(particles=2, iterations=1, samples=10)")
    # 20 are made at 20 in the first hour, and 10 at 55 in the second.
    assert plan.info["reference"] == approx(950)
    assert plan.info["gap"] == approx(plan.info["objective"] / 950 - 1)
    assert plan.info["gap"] > 0.01


@pytest.mark.parametrize("confidence", [0.6, 0.9])
def test_the_chance_constraint_and_the_quantile_are_the_normal_distributions(confidence):
    # Without fees a margin gains nothing, so it is the least that is within 3 of 95 % of the demands.
    spec = f"bilevel(confidence={confidence}, follower_confidence=0.5, tolerance=3, samples=20000)"
    plan = simengine.plan(one_hour(surplus_fee=1), spec)
    assert 10 + norm.ppf(0.95) - 3.05 < plan["grid"][0] < 10.1
    assert plan.info["objective"] == approx(100 * (10 + norm.ppf(confidence)), rel=1e-3)
    assert plan.info["confidence_reached"] == approx(confidence, abs=0.01)
    margin = plan["grid"][0] - 10
    chance = norm.cdf(margin + 3) - norm.cdf(margin - 3)
    assert plan.info["balance_confidence_reached"] == approx(chance, abs=0.002)
    assert chance >= 0.95


def test_a_wary_follower_nominates_more():
    bold, wary = (
        simengine.plan(one_hour(shortfall_fee=200), f"bilevel(follower_confidence={level}, tolerance=3.5)")
        for level in (0.2, 0.9)
    )
    assert bold["grid"][0] < 10 < wary["grid"][0]


def test_a_tolerance_that_cannot_be_met_is_told_with_the_smallest_that_can():
    least = simengine.plan(one_hour(), "bilevel").info["smallest_tolerance"]
    assert least == approx(norm.ppf(0.975), rel=0.05)
    with pytest.raises(InputError, match="smallest tolerance that can be met") as refusal:
        simengine.plan(one_hour(), "bilevel(tolerance=1)")
    told = float(str(refusal.value).partition("can be met is ")[2].split()[0])
    assert told == approx(least, rel=1e-3)
    assert simengine.plan(one_hour(), f"bilevel(tolerance={told})").info["balance_confidence_reached"] > 0.95


def test_margins_never_span_a_gap_between_the_errors():
    errors = np.concatenate([np.linspace(0, 1, 600), np.linspace(10, 12, 400)])[:, None]
    assert least_tolerance(errors, 0.3) == approx(0.27, abs=0.01)
    assert np.ravel(margins(errors, 0.3, 1.0)) == approx([0, 1.46], abs=0.01)


@pytest.mark.parametrize("name", ["confidence", "follower_confidence", "balance_confidence"])
@pytest.mark.parametrize("value", [0, 1, -0.1, 90])
def test_a_confidence_outside_zero_and_one_is_refused(name, value):
    with pytest.raises(InputError, match=name):
        simengine.load_strategy(f"bilevel({name}={value})")


def test_followers_by_a_swarm_come_near_the_exact_ones():
    # The battery buys 5 at 10 and spares 5 at 100: 15 × 10 + 5 × 100.
    market = {"grid": {"bus": "power", "buy_price": [10, 100]}}
    site = shop(2, series={"demand": {"forecast": 10}}, storage={"b": store("power", 8, 0, 5)}, market=market)
    assert simengine.plan(site, "bilevel").info["power_cost"] == approx(650)
    swarm = simengine.plan(site, "bilevel(follower_solver='improved-firefly', iterations=30)")
    assert swarm.info["power_cost"] == approx(650, rel=0.01)
    blind = simengine.plan(site, "bilevel(follower_solver='pso', particles=2, iterations=1)")
    assert blind.info["power_cost"] > 651


def test_runs_with_one_forecast_share_one_search(monkeypatch):
    calls, solve = [], leader_follower.solve_bilevel
    monkeypatch.setattr(leader_follower, "solve_bilevel", lambda *args: calls.append(1) or solve(*args))
    study("winter-community", f"bilevel({SMALL})+hold", runs=5)
    assert len(calls) == 1


@must_compare(6)
@settings(max_examples=12, derandomize=True)
@given(systems(errors=False, steps=(1, 4)).map(without_curves))
def test_on_a_certain_day_the_plant_meters_what_the_subnets_expect(site):
    info, results = simengine.plan(site, f"bilevel({SMALL})").info, study(site, f"bilevel({SMALL})")
    # As for any planner, trips aside.
    if results.trajectory("it")["cost.violation"].any():
        return
    compared()
    expected = sum(cost for key, cost in info.items() if key.endswith("_cost") and key != "loss_cost")
    assert results.costs()["it"][0] == approx(expected, rel=1e-5, abs=1e-4)
