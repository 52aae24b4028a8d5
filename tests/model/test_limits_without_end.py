"""Every limit takes `inf`, and one that cannot bind changes nothing."""

import math

import pytest
from pytest import approx

import simengine
from simengine.report import write
from tests.strategies.playing import hooks, store, study

LIMITS = (
    *("link.line.capacity", "market.grid.import_max", "market.grid.export_max"),
    *("converter.pump.capacity", "converter.pump.ramp", "converter.boiler.capacity"),
    *("storage.battery.charge_max", "storage.battery.discharge_max", "storage.vat.capacity"),
    *("load.rooms.shift.max", "load.rooms.interrupt.max", "series.warmth.max"),
)


def site(limit):
    scenario = simengine.Scenario(
        time={"step": "6h"},
        series={"warmth": {"forecast": [2, 3, 1, 2], "error": {"sigma": 0.1}}},
        bus={
            "power": {"carrier": "electricity"},
            "far": {"carrier": "electricity"},
            "heat": {"carrier": "heat"},
        },
        link={"line": {"from": "power", "to": "far", "capacity": 1, "efficiency": 0.9}},
        converter={
            "pump": {"input": "far", "outputs": {"heat": 3}, "capacity": 1},
            "boiler": {"outputs": {"heat": 1}, "capacity": 1, "cost": 14, "min_output": 1, "start_cost": 5},
        },
        storage={"battery": store("far", 6, 3, 1, charge_efficiency=0.9), "vat": store("heat", 9, 0, 0.1)},
        load={
            "rooms": {
                "bus": "heat",
                "demand": "warmth",
                "shift": {"max": 1, "price": 30},
                "interrupt": {"max": 1, "price": 500},
            }
        },
        market={
            "grid": {"bus": "power", "buy_price": [30, 20, 50, 60], "sell_price": 25, "shortfall_fee": 5}
        },
    )
    return simengine.load_scenario(scenario, dict.fromkeys(LIMITS, limit))


@pytest.mark.parametrize("spec", ["perfect", "mpc", "deterministic+hold", "stochastic(scenarios=3)"])
def test_the_size_of_a_limit_that_cannot_bind_does_not_matter(spec):
    costs = [study(site(limit), spec, runs=2).costs()["it"].tolist() for limit in (50, 1e9, math.inf)]
    assert costs[1:] == [approx(costs[0])] * 2


@pytest.mark.parametrize(
    "spec", ["deterministic(solver='ipso', particles=8, iterations=3)", "bilevel(particles=4, iterations=2)"]
)
def test_a_swarm_searches_among_flows_that_make_sense(spec):
    plan = simengine.plan(site(math.inf), spec)
    assert max(abs(plan[name]).max() for name in ("pump", "boiler", "battery")) < 100


def test_a_study_with_endless_limits_is_saved_audited_and_reported(tmp_path):
    simengine.simulate(site(math.inf), ["mpc"], runs=2, workers=1, out=tmp_path / "study.h5")
    results = simengine.load_results(tmp_path / "study.h5")
    assert results.scenario.converter["pump"].capacity == math.inf
    assert not simengine.audit_results(tmp_path / "study.h5").faults
    write(results, tmp_path / "page.html")
    assert "NaN" not in (tmp_path / "page.html").read_text("utf-8").partition("<script")[0]


@pytest.mark.parametrize(("key", "value"), [("initial", "50%"), ("charge_max", math.inf)])
def test_an_endless_store_needs_a_power_and_levels_in_energy(key, value):
    with pytest.raises(simengine.InputError, match=f"storage.vat.{key}"):
        simengine.load_scenario(site(math.inf), {f"storage.vat.{key}": value})


def test_extend_may_want_a_flow_that_the_site_has_no_use_for():
    def plan(view):
        return simengine.optimize(view, extend=lambda model: model.pay(-1e4 * model["pump.output"][0]))

    assert simengine.plan(site(5000), hooks(plan=plan))["pump"][0] == approx(5000)


def test_earning_without_end_is_named():
    engine = {"outputs": {"power": 1}, "capacity": math.inf, "cost": 1}
    with pytest.raises(simengine.RunError, match="give it a finite limit"):
        simengine.plan(simengine.load_scenario(site(math.inf), {"converter.engine": engine}), "perfect")
