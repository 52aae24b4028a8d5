"""Gate closure, intraday lead and measurement delay: what each hides, and that nothing leaks past it."""

import numpy as np
import pytest

import simengine
from tests.scripted import Scripted, play

STEPS = 24  # Three days of three-hour steps.
BUILT_INS = ["mpc", "oedp(groups=3)+ras", "deterministic+hold"]


def site(demand, price=None, **forecast):
    """Imports are tight, so that the demand shows in the battery's level and in the peak."""
    rng = np.random.default_rng(0)
    prices = rng.uniform(50, 150, STEPS).tolist()
    battery = {"bus": "power", "capacity": 60, "initial": 30, "charge_max": 6, "discharge_max": 6}
    grid = {"bus": "power", "buy_price": "price", "import_max": 14, "peak_price": 40, "shortfall_fee": 30}
    return simengine.Scenario(
        time={"step": "3h", "length": "72h"},
        forecast={"every": "3h", "horizon": "6h"} | forecast,
        series={
            "demand": {"forecast": [10] * STEPS, "actual": list(demand)},
            "price": {"forecast": prices, "actual": price or prices},
        },
        bus={"power": {"carrier": "electricity", "lost_load_price": 1000}},
        load={"homes": {"bus": "power", "demand": "demand"}},
        storage={"battery": battery},
        market={"grid": grid},
    )


def before_and_after(spec, change_at, **forecast):
    """The results on some days, and on the same days with all actual values changed from a step on."""
    demand = np.random.default_rng(1).uniform(8, 12, STEPS)
    changed = np.where(np.arange(STEPS) >= change_at, 20, demand)
    price = list(site(demand).series["price"].actual[:change_at]) + [400] * (STEPS - change_at)
    scenarios = site(demand, **forecast), site(changed, price, **forecast)
    # A smaller one would be empty at midnight whatever happened.
    large = {f"storage.battery.{key}": 300 for key in ("capacity", "initial", "discharge_max")}
    return [simengine.simulate(each, {"it": spec}, runs=1, workers=1, overrides=large) for each in scenarios]


class Spy(simengine.Strategy):
    def plan(self, view):
        view.record("level_at_plan", view.level["battery"])
        view.record("past_at_plan", len(view.past["demand"]))
        return {"battery": [-1] * view.horizon}

    def act(self, view):
        for name in ("actual", "estimate"):
            view.record(name, getattr(view, name)["demand"])
        view.record("level", view.level["battery"])
        view.record("peak", view.peak["grid"])
        view.record("past", view.past["demand"].sum())


def second_plans(spec, **forecast):
    """The second day's nominations and planned cost, without and with a change at noon on the first."""
    for results in before_and_after(spec, 4, **forecast):
        plan = [plan for plan in results.plans("it") if plan.info["hook"] == "plan"][1]
        yield results.trajectory("it")["grid.day_ahead"][8:16].tolist(), plan.info["objective"]


@pytest.mark.parametrize("horizon", ["24h", "48h"])
@pytest.mark.parametrize("spec", BUILT_INS)
def test_a_day_ahead_plan_knows_nothing_after_its_gate(spec, horizon):
    first, second = second_plans(spec, gate_closure="12h", day_ahead_horizon=horizon)
    assert first == second


def test_without_a_gate_the_same_change_does_move_the_plan():
    first, second = second_plans("mpc")
    assert first != second


def test_an_early_plan_sees_the_level_that_the_plan_in_force_leads_to():
    """Charging at 1 for 24 h should add 24, but from step 4 on the demand leaves no room."""
    _, run = play(site([10] * 4 + [14] * 20, gate_closure="12h", every="24h"), Spy())
    assert (run["level_at_plan"][8], run["past_at_plan"][8]) == (54, 4)
    assert run["battery.level"][7] == 42


@pytest.mark.parametrize("spec", BUILT_INS)
def test_a_nomination_knows_nothing_after_it_closes(spec):
    first, second = (
        r.trajectory("it")["grid.nominated"] for r in before_and_after(spec, 2, intraday_lead="9h")
    )
    assert first[:6].tolist() == second[:6].tolist()


def test_nominations_within_the_lead_stay_as_they_were():
    script = Scripted({"grid": [10] * 8}, revise={"2": {"grid": [12] * 6}})
    _, run = play(site([10] * STEPS, intraday_lead="6h"), script)
    assert run["grid.nominated"][:8].tolist() == [10] * 4 + [12] * 4


@pytest.mark.parametrize("spec", [*BUILT_INS, Spy()])
def test_nothing_is_known_before_it_is_measured(spec):
    first, second = (r.trajectory("it") for r in before_and_after(spec, 7, measurement_delay="9h"))
    own = ["battery.requested", "grid.nominated", *(column for column in first if "." not in column)]
    assert first[own][:10].equals(second[own][:10])
    assert not first[own].equals(second[own])


def test_act_sees_late_measurements_and_an_estimate():
    _, run = play(site([12] + [10] * 23, measurement_delay="6h", every="24h"), Spy())
    assert run["actual"][:4].tolist() == [10, 10, 12, 10]
    assert run["estimate"][2] == pytest.approx(10 + 2 * 0.85**6)


def test_perfect_is_not_held_back_by_any_of_them():
    demand = np.random.default_rng(1).uniform(8, 12, STEPS)
    late = site(demand, gate_closure="12h", intraday_lead="6h", measurement_delay="6h")
    assert play(late, "perfect")[0] == pytest.approx(play(site(demand), "perfect")[0])
