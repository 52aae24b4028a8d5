"""Loads that shift or are interrupted, against answers worked by hand."""

import numpy as np
import pytest

import simengine
from tests.scripted import play

SHIFT = {"max": 2, "price": 5}


def site(prices, demand=10, step=1, market=None, series=None, forecast=None, **load):
    return simengine.Scenario(
        time={"step": f"{step}h", "length": f"{step * len(prices)}h"},
        forecast={"every": f"{step}h", "horizon": f"{step}h"} | (forecast or {}),
        series=series or {},
        bus={"power": {"carrier": "electricity", "lost_load_price": 1000}},
        load={"homes": {"bus": "power", "demand": demand, **load}},
        market={"grid": {"bus": "power", "buy_price": prices} | (market or {})},
    )


def test_only_a_steps_own_demand_is_lowered_or_cut():
    ample = {"max": 50, "price": 0}
    _, run = play(
        site([1, 1, 1], shift=ample, interrupt=ample),
        {"homes.shift": [-30, -4, 14], "homes.interrupt": [30, 30, 30]},
    )
    assert list(run["homes.shift"]) == [-10, -4, 14]
    assert list(run["homes.interrupt"]) == [0, 6, 10]
    assert list(run["grid.import"]) == [0, 0, 14]
    assert list(run["homes.owed"]) == [10, 14, 0]
    assert list(run["homes.shift.clipped"]) == [-20, 0, 0]


def test_unserved_energy_is_bounded_by_the_load_as_moved():
    _, run = play(site([1, 1], shift=SHIFT), {"homes.shift": [-2, 2], "power.shed": [99, 99]})
    assert list(run["power.unserved"]) == [8, 12]


def test_lost_load_is_not_sold():
    """The market pays more than lost load costs. Unbounded, the model would shed 12 and export some."""
    scenario = site([5000, 5000], shift=SHIFT, market={"sell_price": 4000})
    assert play(scenario, "perfect")[0] == pytest.approx(20 * 1000)


def test_energy_used_early_is_settled_too():
    cost, run = play(site([100, 100], shift=SHIFT), {"homes.shift": [2, 0]})
    assert cost == 22 * 100 + 2 * 1000
    assert list(run["homes.unsettled"]) == [0, -2]


@pytest.mark.parametrize("strategy", ["perfect", "mpc", "deterministic+hold", "deterministic+ras"])
@pytest.mark.parametrize(
    "timing",
    [
        {},
        {"day_ahead_horizon": "48h"},
        {"day_ahead_horizon": "36h", "gate_closure": "12h", "measurement_delay": "12h"},
    ],
)
def test_each_day_nets_to_zero_by_itself(strategy, timing):
    """Moving the first day's load to the second would pay far more. The third day is one step long."""
    prices = {"tariff": {"forecast": [300, 200, 10, 30, 500], "known_ahead": "48h"}}
    scenario = site(
        [0] * 5, step=12, shift=SHIFT, forecast=timing, series=prices, market={"buy_price": "tariff"}
    )
    cost, run = play(scenario, strategy)
    np.testing.assert_allclose(run["homes.shift"], [-2, 2, 2, -2, 0], atol=1e-7)
    assert cost == pytest.approx(12 * (8 * 300 + 12 * 200 + 12 * 10 + 8 * 30 + 10 * 500 + 4 * 5))


@pytest.mark.parametrize(
    ("strategy", "shifts"),
    [("deterministic", [-1, 2, 0]), ("deterministic+hold", [-1, 1, 0]), ("mpc", [-1, 1, 0])],
)
def test_a_clipped_shift_is_made_up(strategy, shifts):
    use = {"use": {"forecast": [10, 10, 10], "actual": [5, 10, 10], "error": {"autocorrelation": 0}}}
    _, run = play(site([300, 100, 102], "use", series=use, shift={"max": "20%", "price": 5}), strategy)
    np.testing.assert_allclose(run["homes.shift"], shifts, atol=1e-7)


def test_the_view_shows_what_is_owed():
    class Watcher(simengine.Strategy):
        def act(self, view):
            view.record("seen", view.owed["homes"])
            return {"homes.shift": -1}

    assert list(play(site([1] * 4, step=8, shift=SHIFT), Watcher())[1]["seen"]) == [0, 8, 16, 0]


def test_follow_serves_the_load_as_moved():
    scenario = simengine.Scenario(
        time={"length": "2h"},
        bus={"heat": {"carrier": "heat"}},
        load={"rooms": {"bus": "heat", "demand": 10, "shift": SHIFT, "interrupt": {"max": 1, "price": 9}}},
        converter={"boiler": {"outputs": {"heat": 1}, "capacity": 20}},
    )

    class Mover(simengine.Strategy):
        def plan(self, view):
            return {"rooms.shift": [-5, 2], "rooms.interrupt": [0, 3]}

    assert list(play(scenario, Mover() + simengine.load_strategy("follow"))[1]["boiler.output"]) == [8, 11]


@pytest.mark.parametrize(
    ("most", "worst"), [(2, 10 * 300 + 12 * 100 + 10), ("20%", 10 * 300 + 12 * 100 + 10)]
)
def test_a_robust_plan_counts_on_shifting(most, worst):
    """At worst the dear hour's demand is 12. No more than 2 fit into the cheap hour."""
    use = {"use": {"forecast": [10, 10], "error": {"sigma": 0.1, "bound": 0.2}}}
    scenario = site([300, 100], "use", series=use, shift={"max": most, "price": 5})
    plan = simengine.plan(scenario, "two-stage-robust(budget=1)")
    assert plan.info["objective"] == pytest.approx(worst, rel=1e-3)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"interrupt": {"max": 1}}, "load.homes.interrupt.price"),
        ({"shift": {"max": -1}}, "load.homes.shift.max"),
        ({"shift": {"max": 1, "price": -1}}, "load.homes.shift.price"),
        ({"shift": {"most": 1}}, "load.homes.shift.most"),
        ({"shift": "20%"}, "load.homes.shift"),
    ],
)
def test_bad_keys_are_refused(keys, words):
    with pytest.raises(simengine.InputError, match=words):
        site([1], **keys)
