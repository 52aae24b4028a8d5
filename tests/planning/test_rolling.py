"""In an episode of several days, plans look past midnight, and `final` counts only at the very end."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal

import simengine
from simengine import InputError, hedge, optimize, rehearse
from simengine.scenario.validation.warnings import scenario_warnings
from tests.strategies.playing import hooks, shop, store, study, trajectory

SWARM = "solver='ipso', particles=30, iterations=30"


def evenings(days=4, **battery):
    """4 kWh are needed each evening at 0.5, and can be bought each night at 0.1."""
    return simengine.Scenario(
        power_unit="kW",
        time={"step": "6h", "length": f"{days}d"},
        series={"need": {"forecast": {"00:00": 0, "18:00": 2 / 3}}},
        bus={"power": {"carrier": "electricity"}},
        load={"site": {"bus": "power", "demand": "need"}},
        storage={"battery": store("power", 4, 4, 1, refill_price=0.6) | battery},
        market={"grid": {"bus": "power", "buy_price": {"00:00": 0.1, "06:00": 0.5}}},
    )


@pytest.mark.parametrize(
    "spec",
    [
        "mpc({})",
        "recommended({})",
        "deterministic({})",
        "replan({})",
        "redispatch({})",
        "oedp(idle=[], {})",
        "stochastic({})",
        "robust(1, {})",
        "two-stage-robust(1, {})",
        "bilevel(samples=10, iterations=3, {})",
        f"deterministic({SWARM}, {{}})",
    ],
)
def test_a_full_battery_is_used_although_it_cannot_be_refilled_by_midnight(spec):
    specs = {"rolls": spec.format(""), "returns": spec.format("look_ahead=None")}
    costs = simengine.simulate(evenings(), specs, workers=1).costs()
    # Three nights' charging, and the last evening from the grid. Or else all four evenings from the grid.
    assert costs["rolls"][0] == pytest.approx(3 * 4 * 0.1 + 4 * 0.5, abs=1e-3)
    assert costs["returns"][0] == pytest.approx(4 * 4 * 0.5, abs=1e-3)


@pytest.mark.parametrize("spec", ["mpc", "recommended", "stochastic"])
def test_final_changes_nothing_until_the_end_is_in_view(spec):
    empty, full = (trajectory(evenings(5, capacity=30, final=final), spec) for final in (0, 30))
    assert_frame_equal(empty[:12], full[:12], check_exact=True)
    assert empty["battery.level"].iloc[-1] < full["battery.level"].iloc[-1]


def test_the_initial_level_is_forgotten():
    low, high = (trajectory(evenings(6, capacity=8, initial=initial), "mpc") for initial in (0, 8))
    assert_allclose(low["battery.level"][8:16], high["battery.level"][8:16], atol=1e-9)


def test_a_large_store_keeps_what_would_be_sold_cheaply_but_buys_nothing_to_hoard():
    """1 kW is needed throughout, at 0.3. The first day has a surplus of 240 kWh, which sells at 0.05."""
    scenario = shop(
        power_unit="kW",
        time={"step": "6h", "length": "14d"},
        series={"demand": {"forecast": 1}, "sun": {"forecast": [0, 21, 21, 0] + [0] * 52}},
        renewable={"roof": {"bus": "power", "available": "sun"}},
        storage={"battery": store("power", 1000, 0, 20)},
        market={"grid": {"bus": "power", "buy_price": 0.3, "sell_price": 0.05}},
    )
    run = trajectory(scenario, "mpc")
    # Days like the first would need 12 kWh each, and its own evening needs 6.
    assert run["battery.level"].max() == pytest.approx(kept := 13 * 12 + 6)
    assert run["cost.energy"].sum() == pytest.approx((14 * 24 - 12 - kept) * 0.3 - (240 - kept) * 0.05)


def flat(**keys):
    """2 kW are needed for ten days, at 0.3. The store could serve them for four."""
    defaults = {
        "power_unit": "kW",
        "time": {"step": "6h", "length": "10d", "start": "2023-04-01"},
        "series": {"demand": {"forecast": 2}},
        "storage": {"battery": store("power", 200, 0, 5, refill_price=None)},
        "market": {"grid": {"bus": "power", "buy_price": 0.3, "sell_price": 0.1}},
    }
    return shop(**defaults | keys)


LEAKY = {"battery": store("power", 200, 0, 5, loss=0.001)}
FULL = {"battery": store("power", 200, 200, 5, charge_efficiency=0.9, refill_price=None)}


@pytest.mark.parametrize(
    ("keys", "cost"),
    [
        ({"renewable": {"roof": {"bus": "power", "available": 5}}}, -3 * 240 * 0.1),
        (
            {
                "converter": {"engine": {"outputs": {"power": 1}, "capacity": 9, "cost": 0.2}},
                "storage": LEAKY,
            },
            96,
        ),
        ({"storage": FULL}, 2 * 240 * 0.3),
    ],
    ids=["a surplus that is never needed", "a cheap engine", "a full store at one price"],
)
def test_a_large_store_rests_where_nothing_can_be_gained(keys, cost):
    results = study(flat(**keys), "mpc")
    assert results.costs()["it"][0] == pytest.approx(cost)
    assert np.ptp(results.trajectory("it")["battery.level"]) == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize(("peak_price", "peak"), [(30, 4), (80, 2)])
def test_a_higher_peak_is_weighed_against_the_gain_of_all_its_days(peak_price, peak):
    """Each kW more in the 12 cheap hours saves 2.4 a day, and so 72 in April."""
    grid = {"bus": "power", "buy_price": {"00:00": 0.1, "12:00": 0.3}, "peak_period": "month"}
    time = {"step": "12h", "length": "30d", "start": "2023-04-01"}
    run = trajectory(flat(time=time, market={"grid": grid | {"peak_price": peak_price}}), "mpc")
    assert run["grid.import"].max() == pytest.approx(peak)


def counting(days, **forecast):
    """The demand's forecast is the number of its step, from 10."""
    values = list(range(10, 10 + 4 * days))
    return shop(
        time={"step": "6h", "length": f"{days}d"},
        forecast=forecast,
        series={"demand": {"forecast": values, "error": {"sigma": 0.1}}},
    )


@pytest.mark.parametrize(
    ("forecast", "span", "seen"),
    [
        ({}, "24h", [0, 1, 2, 3, 0, 1, 2, 3]),
        ({}, "7h", [0, 1, 2, 3, 0, 1]),
        ({}, 0, [0, 1, 2, 3]),
        ({}, "30d", [0, 1, 2, 3] * 4),
        ({"day_ahead_horizon": "36h"}, "48h", [0, 1, 2, 3, 4, 5, 2, 3, 4, 5, 2, 3]),
        ({"day_ahead_horizon": "72h"}, "24h", list(range(12))),
    ],
)
def test_a_longer_view_repeats_the_last_released_day(forecast, span, seen):
    views = []

    def plan(view):
        longer = view.look_ahead(span)
        views.append((longer.forecast["demand"] - 10, longer.horizon, longer.rolling, view.rolling))

    study(counting(4, **forecast), hooks(plan=plan))
    assert_array_equal(views[0][0], seen)
    assert views[0][1:] == (len(seen), len(seen) < 16, False)
    assert_array_equal(views[-1][0], [12, 13, 14, 15])
    assert views[-1][1:] == (4, False, False)


@pytest.mark.parametrize("batched", [False, True])
@pytest.mark.parametrize("timing", [{}, {"gate_closure": "12h", "measurement_delay": "6h"}])
def test_only_released_steps_are_updated_sampled_and_bounded(batched, timing):
    checked = []

    def look(view):
        longer, steps = view.look_ahead(), view.horizon
        tomorrow = 10 + view.step // 4 * 4 + np.arange(4 * (view.step < 8))
        assert (steps, longer.horizon) == (4 - view.step % 4, steps + len(tomorrow))
        for part in (
            lambda v: v.forecast["demand"],
            lambda v: v.sample(3, seed=1)["demand"],
            lambda v: np.array(v.bounds["demand"]),
        ):
            assert_array_equal(part(longer)[..., :steps], part(view))
            assert (part(longer)[..., steps:] == tomorrow).all()
        checked.append(view.step)

    study(counting(3, every="6h", **timing), hooks(batched, plan=look, revise=look, act=look), runs=2)
    assert set(checked) == set(range(12))


def test_a_plain_view_keeps_its_steps_and_its_final_level():
    steps = []
    extend = lambda model: steps.append(len(model.steps))  # noqa: E731
    run = trajectory(evenings(), hooks(plan=lambda view: optimize(view, extend=extend)))
    assert set(steps) == {4}
    assert_allclose(run["battery.level"][3::4], 4)


@pytest.mark.parametrize(
    "act",
    [
        lambda view: optimize(view.look_ahead()).now,
        lambda view: hedge(view.look_ahead(), {"need": [view.forecast["need"]] * 2}),
        lambda view: hedge(view.look_ahead(), {"need": [view.look_ahead().forecast["need"]] * 2}),
    ],
)
def test_a_users_controller_can_roll_too(act):
    assert study(evenings(), hooks(act=act)).costs()["it"][0] == pytest.approx(3.2)


@pytest.mark.parametrize("days", [2, 3])
def test_the_assumed_steps_of_a_plan_do_not_come_into_force(days):
    def plan(view):
        return None if view.step else {"grid": np.full(view.look_ahead().horizon, 7.0)}

    assert trajectory(counting(days), hooks(plan=plan))["grid.nominated"].tolist()[:8] == [7] * 4 + [0] * 4


def test_a_length_that_no_view_has_is_still_refused():
    results = simengine.simulate(counting(3), [hooks(plan=lambda view: {"grid": np.zeros(8)})], runs=1)
    assert "has 8 values" in results.failures().message[0]


def test_a_rehearsal_of_a_rolling_plan_costs_what_the_plan_said():
    found = []

    def plan(view):
        longer = view.look_ahead()
        best = optimize(longer)
        found.append((best.info["objective"], rehearse(longer, best).info["cost"][0]))

    study(evenings(capacity=30, initial=30, discharge_efficiency=0.8, discharge_cost=0.02), hooks(plan=plan))
    # Two evenings draw 10 kWh. The other 20 are worth the night's price, less their cost of discharge.
    assert found[0] == pytest.approx([8 * 0.02 - 20 * (0.1 - 0.02)] * 2)


def test_a_unit_starts_late_in_the_day_for_tomorrows_sake():
    """One start saves 6 a step, and costs 40. Neither the rest of a day nor a whole one pays for that."""
    engine = {"outputs": {"power": 1}, "capacity": 10, "min_output": 5, "cost": 99.9, "start_cost": 40}
    scenario = shop(
        time={"step": "6h", "length": "4d"},
        series={"demand": {"forecast": 10}},
        storage={},
        converter={"engine": engine | {"initial_output": 0}},
    )
    assert trajectory(scenario, "mpc")["engine.on"].all()
    assert not trajectory(scenario, "mpc(look_ahead=None)")["engine.on"].any()


@pytest.mark.parametrize("bad", ["'tomorrow'", "24", "True"])
def test_a_bad_look_ahead_is_refused_by_name(bad):
    with pytest.raises(InputError, match="look_ahead: must be a duration"):
        simengine.load_strategy(f"mpc(look_ahead={bad})")


def weekly(first_day=8, **keys):
    """Each day's demand is the number of its day in January."""
    stamps = pd.date_range("2024-01-01", periods=4 * 28, freq="6h", tz="UTC")
    demand = {"forecast": "last week", "actual": pd.Series(stamps.day.astype(float), stamps)}
    return shop(
        time={"start": f"2024-01-{first_day:02}", "step": "6h", "length": "14d"},
        forecast={"day_ahead_horizon": "7d"} | keys.pop("timing", {}),
        series={"demand": demand | keys},
    )


def first_release(scenario):
    seen = []
    study(scenario, hooks(plan=lambda view: seen.append(view.forecast["demand"].tolist())))
    return seen[0]


def test_a_week_ahead_repeats_what_is_known_and_says_so():
    assert first_release(weekly()) == [1] * 28
    assert any("set its `known_ahead`" in each.message for each in scenario_warnings(weekly()))


def test_last_week_can_be_known_for_a_week_as_far_as_it_is_measured():
    week = np.repeat(range(1, 8), 4).tolist()
    assert first_release(weekly(known_ahead="7d")) == week
    assert first_release(weekly(known_ahead="7d", timing={"gate_closure": "12h"})) == [*week[:26], 6, 6]
    assert not any(each.kind == "releases" for each in scenario_warnings(weekly(known_ahead="7d")))
    with pytest.raises(InputError, match=r"known_ahead: .* needs data for the week before the start"):
        weekly(first_day=7, known_ahead="7d")


def test_a_weeks_horizon_buys_for_the_weekend_on_the_one_cheap_day(tmp_path):
    scenario = shop(
        time={"step": "24h", "length": "14d"},
        forecast={"day_ahead_horizon": "7d"},
        series={"demand": {"forecast": [0, 0, 0, 0, 0, 1, 1] * 2}, "price": {"forecast": [1, *[9] * 6] * 2}},
        storage={"battery": store("power", 100, 0, 5)},
        market={"grid": {"bus": "power", "buy_price": "price"}},
    )
    results = study(scenario, "mpc", out=tmp_path / "week.h5")
    assert results.costs()["it"][0] == pytest.approx(4 * 24 * 1)
    assert simengine.audit_results(results.path).ok


def test_the_first_plan_has_the_released_steps_and_their_prices():
    plan = simengine.plan(evenings(), "deterministic")
    assert plan["battery"] == pytest.approx([0, 0, 0, 2 / 3])
    assert plan.prices["power"][:3] == pytest.approx([0.1, 0.5, 0.5])
