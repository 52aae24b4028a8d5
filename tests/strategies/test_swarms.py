import numpy as np
import pytest
from hypothesis import given, settings
from pytest import approx

import simengine
from simengine.strategies.swarms.plans import Search
from simengine.strategies.swarms.search import SOLVERS, minimise, minimise_each
from simengine.testing import check_strategy
from tests.strategies.playing import hooks, shop, store, study
from tests.systems import systems

each_solver = pytest.mark.parametrize("solver", SOLVERS)
SMALL = "particles=8, iterations=3"


def bowl(points):
    return np.square(points - [1, -2, 7]).sum(axis=1)


def arbitrage(**keys):
    """Moving 5 units from each cheap hour to a dear one makes the bill 2 × 15 × 20 + 2 × 5 × 100 = 1600."""
    battery = store("power", 20, 5, 5, refill_price=200, leftover_price=0)
    grid = {"bus": "power", "buy_price": [20, 100, 20, 100]}
    return shop(4, storage={"battery": battery}, market={"grid": grid}, **keys)


@each_solver
def test_a_swarm_finds_the_lowest_point_within_its_box(solver):
    scored = []
    found = minimise(lambda x: scored.append(x) or bowl(x), [-5] * 3, [5] * 3, solver, iterations=100)
    assert found.best == approx([1, -2, 5], abs=0.05)
    assert found.value == bowl(found.best[None])[0]
    assert found.curve.tolist() == np.minimum.accumulate([bowl(x).min() for x in scored]).tolist()
    assert found.evaluations == sum(map(len, scored)) == 5000
    assert np.abs(scored).max() <= 5


@each_solver
def test_the_seed_alone_decides(solver):
    together = minimise_each(bowl, [-5] * 3, [5] * 3, solver, iterations=5, seeds=[3, 4])
    alone = minimise(bowl, [-5] * 3, [5] * 3, solver, iterations=5, seed=4)
    assert together[0].best.tolist() != together[1].best.tolist() == alone.best.tolist()


@each_solver
def test_points_without_a_score_count_as_the_worst(solver):
    found = minimise(lambda x: np.where(x[:, 0] < 0.5, np.nan, x[:, 0]), [0], [1], solver, iterations=60)
    assert found.value == approx(0.5, abs=0.01)


@pytest.mark.parametrize(
    ("spec", "words"),
    [
        ("deterministic(solver='bees')", "choose from highs, pso"),
        ("oedp(particles=10)", "only for a swarm"),
        ("deterministic(solver='pso', iterations=0)", "iterations"),
    ],
)
def test_bad_arguments_are_refused(spec, words):
    with pytest.raises(simengine.InputError, match=words):
        simengine.load_strategy(spec)


@each_solver
def test_a_swarm_plans_the_arbitrage(solver):
    plan = simengine.plan(arbitrage(), f"deterministic(solver={solver!r}, particles=60, iterations=30)")
    assert plan.info["optimum"] == approx(1600)
    assert plan.info["objective"] == approx(1600, rel=0.01) == plan.info["curve"][-1]
    assert plan.info["gap"] == approx(plan.info["objective"] / 1600 - 1)
    assert plan.info["evaluations"] == 1800
    assert plan["grid"] == approx(10 - plan["battery"])


def test_idle_devices_stay_out_of_the_search():
    plan = simengine.plan(arbitrage(), f"deterministic(idle=['battery'], solver='ipso', {SMALL})")
    assert not plan["battery"].any()
    assert plan.info["objective"] == plan.info["optimum"] == approx(2400)


@pytest.mark.parametrize("linked", [False, True])
def test_on_any_system_the_plan_costs_what_the_swarm_said(linked):
    @settings(max_examples=10)
    @given(systems(errors=False, linked=linked))
    def check(scenario):
        spec = f"deterministic(solver='ipso', {SMALL})"
        said = simengine.plan(scenario, spec).info["objective"]
        assert study(scenario, spec).costs()["it"].iloc[0] == approx(said, rel=1e-6, abs=1e-4)

    check()


@pytest.mark.parametrize("spec", ["deterministic(solver='ipso', {})", "oedp(groups=3, solver='firefly', {})"])
def test_a_run_does_not_depend_on_its_batch(spec):
    check_strategy(spec.format(SMALL), shop(48))


def test_runs_with_one_forecast_share_a_search(monkeypatch):
    calls, plans = [], Search.plans
    monkeypatch.setattr(Search, "plans", lambda *args: calls.append(1) or plans(*args))
    study(arbitrage(), f"oedp(groups=3, solver='ipso', {SMALL})", runs=20)
    assert len(calls) == 1


def rehearsed(scenario, *args, **keys):
    found = []
    study(scenario, hooks(plan=lambda view: found.append(simengine.rehearse(view, *args, **keys))))
    return found[0]


def test_a_rehearsal_clips_balances_and_prices_each_candidate():
    played = rehearsed(arbitrage(), {"battery": [[0, 0, 0, 0], [-9, 9, -9, 9], [9, 9, 9, 9]]})
    assert played["grid"].tolist() == [[10] * 4, [15, 5, 15, 5], [5, 10, 10, 10]]
    assert played.info["cost"].tolist() == [2400, 1600, 2300 + 5 * 200]


def test_a_rehearsal_prices_the_level_at_a_horizon_before_the_episodes_end():
    scenario = shop(48, storage={"battery": store("power", 100, 50, 5, refill_price=150)})
    played = rehearsed(scenario, {"battery": np.ones(24)})
    assert played.info["ledger"]["terminal"] == approx([24 * 150])


def test_a_rule_meets_the_forecast_and_never_the_actual_values():
    seen = []

    def rule(view):
        seen.append(view.actual["demand"].tolist())
        assert np.isnan(view.history(1)[1]["demand"]).all()
        return {"battery": view.actual["demand"] - 10}

    scenario = arbitrage(series={"demand": {"forecast": 10, "actual": 14}})
    played = rehearsed(scenario, {"battery": np.zeros((2, 4))}, rule=rule)
    assert seen == [[10, 10]] * 4
    assert not played["battery"].any()
