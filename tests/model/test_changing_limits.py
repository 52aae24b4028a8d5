"""Limits and costs that vary with time, as in a grid outage."""

import json
import math

import numpy as np
import pytest
from pytest import approx

import simengine
from simengine.report.series_charts import series_charts
from simengine.scenario.validation.digest import overview
from tests.in_memory import Played
from tests.strategies.playing import hooks, shop, store

INF = math.inf
ENGINE = {"engine": {"outputs": {"power": 1}, "capacity": 6, "cost": 300}}


def site(grid, series=(), **keys):
    """Three hours of 10 MW at 100, in which lost load costs 1,000."""
    defaults = {
        "series": {"demand": {"forecast": 10}, **dict(series)},
        "bus": {"power": {"carrier": "electricity", "lost_load_price": 1000}},
        "storage": {},
        "market": {"grid": {"bus": "power", "buy_price": 100} | grid},
    }
    return shop(3, **defaults | keys)


def surprised(forecast, actual, **keys):
    limit = {"limit": {"forecast": forecast, "actual": actual, **keys}}
    return site({"import_max": "limit", "shortfall_fee": 7, "surplus_fee": 7}, limit)


@pytest.mark.parametrize(
    "spec",
    [
        *("perfect", "mpc", "deterministic", "self-consumption", "recommended", "stochastic(scenarios=2)"),
        "two-stage-robust(budget=1)",
    ],
)
def test_an_engine_covers_what_it_can_of_an_outage(spec):
    run = Played(site({"import_max": [INF, 0, 7], "shortfall_fee": 5}, converter=ENGINE), spec)
    assert run["grid.import"] == approx([10, 0, 7])
    assert run.cost == approx(17 * 100 + 9 * 300 + 4 * 1000)


def test_a_store_is_filled_before_an_outage():
    scenario = site({"import_max": [15, 15, 0]}, storage={"battery": store("power", 20, 0, 10)})
    assert Played(scenario, "perfect")["grid.import"] == approx([15, 15, 0])


def test_a_certain_limit_clips_the_nomination():
    scenario = site({"import_max": [INF, 0, 7], "sell_price": 1, "export_max": [2, 2, INF]})
    for asked, nominated in ((50, [50, 0, 7]), (-50, [-2, -2, -50])):
        run = Played(scenario, hooks(plan=lambda view, asked=asked: {"grid": np.full(3, asked)}))
        assert run["grid.nominated"].tolist() == nominated


@pytest.mark.parametrize("actual", [[20, 20, 20], [20, 0, 3]])
def test_a_nomination_tells_nothing_of_an_uncertain_limit(actual):
    run = Played(surprised([5, 5, 5], actual, max=30), hooks(plan=lambda view: {"grid": [8, 8, 50]}))
    assert run["grid.nominated"].tolist() == [8, 8, 30]


def test_perfect_pays_no_fee_above_the_forecast_of_a_limit():
    assert Played(surprised([5, 5, 5], [20, 0, 20]), "perfect").cost == approx(20 * 100 + 10 * 1000)


def test_plans_of_two_stages_see_each_day_s_own_limit():
    scenario, seen = surprised([20, 20, 20], [20, 20, 20]), {}

    def plan(view):
        seen["mean"] = simengine.optimize_stochastic(view, {"limit": [[20, 20, 20], [20, 0, 20]]})
        seen["worst"] = simengine.optimize_robust(view, 1, {"limit": (np.zeros(3), np.full(3, 20))})

    Played(scenario, hooks(plan=plan))
    assert seen["mean"].info["objective"] == approx(3000 + (10 * 900 + 10 * 7) / 2)
    assert seen["worst"].info["objective"] == approx(3000 + 10 * 900 + 10 * 7, rel=2e-3)


def test_a_converter_runs_while_its_cost_is_low():
    run = Played(site({}, converter={"engine": ENGINE["engine"] | {"cost": [50, 150, -10]}}), "perfect")
    assert run["engine.output"] == approx([6, 0, 6])
    assert run["cost.operation"] == approx([300, 0, -60])


def test_the_default_lost_load_price_allows_for_the_engine_that_an_outage_needs():
    def price(limit, series=()):
        dear = {"engine": ENGINE["engine"] | {"cost": 20_000}}
        buses = {"power": {"carrier": "electricity"}}
        return site({"import_max": limit}, series, converter=dear, bus=buses).bus["power"].lost_load_price

    assert price(20) == price([20, INF, 20]) == 10_000
    assert price([20, 0, 20]) == price("up", {"up": {"forecast": 20, "error": {"sigma": 1}}}) == 100_000


@pytest.mark.parametrize("spec", ["perfect", "stochastic(scenarios=2)"])
def test_a_unit_and_a_lossy_link_may_be_without_limit_for_a_time(spec):
    unit = {"outputs": {"far": 1}, "capacity": [INF, 1, INF], "cost": 10, "min_output": 2, "start_cost": 5}
    scenario = site(
        {},
        bus={bus: {"carrier": "electricity"} for bus in ("power", "far")},
        link={"line": {"from": "far", "to": "power", "capacity": [INF, INF, 8], "efficiency": 0.5}},
        converter={"engine": unit | {"ramp": 12}},
    )
    run = Played(scenario, spec)
    assert run["engine.output"] == approx([20, 0, 8])
    assert run.cost == approx(28 * 10 + 5 + 16 * 100)


@pytest.mark.parametrize(
    "export_max",
    [{"00:00": 3, "01:30": INF}, {"rules": [{"value": INF}, {"value": 3, "hours": "00:00-01:30"}]}],
)
def test_inf_in_a_source_is_saved_audited_and_shown(tmp_path, export_max):
    grid = {"import_max": [INF, 0, 7], "sell_price": 1, "export_max": export_max}
    scenario = site(grid)
    simengine.simulate(scenario, ["mpc"], workers=1, out=tmp_path / "study.h5")
    assert simengine.load_results(tmp_path / "study.h5").scenario.market["grid"].import_max == (INF, 0, 7)
    assert not simengine.audit_results(tmp_path / "study.h5").faults
    found = overview(scenario)
    assert [found["series"]["grid.export_max"][key] for key in ("min", "max")] == [3, INF]
    assert list(found["energy"]["series"]) == ["demand"]
    line = series_charts(scenario, "grid.export_max")[0].data[0]["y"]
    assert json.dumps(line) == "[3.0, null, null, null]"


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"market.grid.buy_price": [1, INF, 1]}, "market.grid.buy_price: value 2 .* only a limit"),
        ({"market.grid.buy_price": {"07:00": INF}}, "market.grid.buy_price.*07:00.* only a limit"),
        ({"load.shop.demand": "limit"}, "series.limit.forecast: value 1 .* only a limit"),
        ({"series.limit.error": {"sigma": 0.1}}, "series.limit.forecast: value 1 .* an uncertain limit"),
        ({"market.grid.import_max": [1, -INF, 1]}, "value 2 must be a finite number"),
        ({"market.grid.import_max": [1, -1, 1]}, "is -1 in step 1"),
        ({"market.grid.export_max": [1, 0, 1]}, "add `sell_price`"),
        ({"market.grid.buy_price": [-5000, 1, 1], "bus.power.spill_price": 0}, "unlimited money"),
    ],
)
def test_faults_are_named(changes, message):
    scenario = site({"import_max": "limit"}, {"limit": {"forecast": [INF, 0, 7]}})
    with pytest.raises(simengine.InputError, match=message):
        simengine.load_scenario(scenario, changes)


def test_a_negative_price_needs_a_limit_only_while_it_lasts():
    buses = {"power": {"carrier": "electricity", "spill_price": 0}}
    run = Played(site({"import_max": [INF, 30, INF], "buy_price": [1, -2, 1]}, bus=buses), "perfect")
    assert run.cost == approx(10 - 60 + 10)


def test_an_agent_sees_no_limit_as_minus_one():
    gym = pytest.importorskip("simengine.gym")
    scenario = site({"import_max": [8, INF, 4]}, storage={"battery": store("power", 20, 0, 10)})
    env = gym.DispatchEnv(scenario, lookahead=2)
    seen = dict(zip(env.observation_names, env.reset(seed=0)[0], strict=True))
    assert [seen[f"grid.import_max.{part}"] for part in ("now", "forecast+1", "forecast+2")] == [1, -1, 0.5]
