import numpy as np
import pytest
from pandas.testing import assert_frame_equal
from pytest import approx

import simengine
from tests.strategies.playing import hooks, shop, study, trajectory

FEE = {"grid": {"bus": "power", "buy_price": 100, "intraday_fee": 2}}


def calls(scenario, parts=("",)):
    seen = []

    def noting(part):
        names = ("plan", "revise", "act")
        return hooks(**{h: lambda view, h=h: seen.append((view.step, h + part)) for h in names})

    study(scenario, simengine.Stack(*map(noting, parts)))
    return seen


@pytest.mark.parametrize("every", [4, 5, 30])
def test_hooks_come_in_order(every):
    periods = {"plan": 24, "revise": every, "act": 1}
    expected = [(step, hook) for step in range(50) for hook, period in periods.items() if step % period == 0]
    assert calls(shop(50, forecast={"every": f"{every}h"})) == expected


def test_periods_are_hours_and_not_steps():
    seen = calls(shop(time={"step": "30min", "length": "25h"}))
    assert [step for step, hook in seen if hook == "plan"] == [0, 48]
    assert [step for step, hook in seen if hook == "revise"] == [0, 8, 16, 24, 32, 40, 48]


def test_a_stack_runs_each_hook_from_left_to_right():
    assert [hook for _, hook in calls(shop(1), "12")] == [
        "plan1",
        "plan2",
        "revise1",
        "revise2",
        "act1",
        "act2",
    ]


@pytest.mark.parametrize("batched", [False, True])
def test_later_parts_see_and_override_earlier_ones(batched):
    first = hooks(plan=lambda view: {"battery": [1, 2], "grid": [7, 7]}, act=lambda view: None)
    double = hooks(batched, plan=lambda view: {"battery": 2 * view.plan["battery"]})
    lower = hooks(not batched, act=lambda view: {"battery": view.setpoints["battery"] - 0.5})
    table = trajectory(shop(2), first + (double + lower) + lower)
    assert table["battery.discharge"].tolist() == [1, 3]
    assert table["grid.nominated"].tolist() == [7, 7]


def test_a_stack_cannot_have_hooks_that_would_be_skipped():
    with pytest.raises(TypeError, match="own `act`; add it with"):
        type("Mine", (simengine.Stack,), {"act": lambda self, view: None})


def test_state_carries_over_from_day_to_day():
    levels = []

    def plan(view):
        levels.append(view.level["battery"])
        return {"battery": np.full(view.horizon, 0.5)}

    assert trajectory(shop(60), hooks(plan=plan))["battery.level"].iloc[-1] == 20
    assert levels == [50, 38, 26]


def test_every_change_of_a_nomination_pays_and_act_cannot_make_one():
    revisions = {4: {"grid": [13] * 8}, 8: {"grid": [9] * 4}}
    strategy = hooks(
        plan=lambda view: {"grid": [10] * 12},
        revise=lambda view: revisions.get(view.step),
        act=lambda view: {"grid": 0},
    )
    table = trajectory(shop(12, market=FEE), strategy)
    assert table["grid.day_ahead"].tolist() == [10] * 12
    assert table["grid.nominated"].tolist() == [10] * 4 + [13] * 4 + [9] * 4
    assert table["cost.fees"].tolist() == [0] * 4 + [2 * 3] * 4 + [2 * (3 + 4)] * 4


def test_looking_past_midnight_fixes_only_the_first_day():
    strategy = hooks(
        plan=lambda view: {"grid": np.full(view.horizon, 20 if view.step else 10)},
        revise=lambda view: {"grid": np.full(view.horizon, 11)} if view.step == 20 else None,
    )
    table = trajectory(shop(48, market=FEE, forecast={"day_ahead_horizon": "48h"}), strategy)
    assert table["grid.nominated"].tolist() == [10] * 20 + [11] * 4 + [20] * 24
    assert table["cost.fees"].sum() == 2 * 4


class Counter(simengine.Strategy):
    def __init__(self):
        self.steps = []

    def act(self, view):
        self.steps.append(view.step)
        view.record("count", len(self.steps))


def test_each_run_gets_a_fresh_copy():
    counter = Counter()
    results = study(shop(3), counter, runs=3, batch_size=2)
    assert [results.trajectory("it", run)["count"].tolist() for run in range(3)] == [[1, 2, 3]] * 3
    assert counter.steps == []


def test_batched_and_unbatched_give_the_same_numbers():
    functions = {
        "plan": simengine.optimize,
        "revise": lambda view: {"grid": view.forecast["demand"]},
        "act": lambda view: {
            "battery": view.actual["demand"] - view.level["battery"] / 5 + view.rng.normal()
        },
    }
    scenario = shop(30, market=FEE)
    single, batched = (study(scenario, hooks(b, **functions), 4, batch_size=3 + b) for b in (False, True))
    assert single.costs()["it"].nunique() == 4
    for run in range(4):
        assert_frame_equal(single.trajectory("it", run), batched.trajectory("it", run), check_exact=True)


def test_only_the_clairvoyant_part_of_a_stack_sees_the_actuals():
    seen = {}
    seer = hooks(
        clairvoyant=True, plan=lambda view: seen.update({("seer", view.step): view.forecast["demand"]})
    )
    other = hooks(plan=lambda view: seen.update({("other", view.step): view.forecast["demand"]}))
    results = study(shop(30), seer + other)
    actual = results.trajectory("it")["demand.actual"].to_numpy()
    assert seen["seer", 0] == approx(actual)
    assert seen["seer", 24] == approx(actual[24:])
    assert seen["other", 0].tolist() == [10] * 24
    assert results.summary()["clairvoyant"]["it"]
