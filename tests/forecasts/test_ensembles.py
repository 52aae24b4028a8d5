"""Ensemble forecasts: what a view gives of them, and the planners that use them."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from pytest import approx

import simengine
from tests.strategies.playing import hooks, shop, study

GRID = {"bus": "power", "buy_price": 100, "intraday_fee": 30, "shortfall_fee": 60, "surplus_fee": 20}
# Two episodes of two days, in steps of six hours.
RNG = np.random.default_rng(0)
FORECAST, ACTUAL, *MEMBERS = RNG.uniform(20, 30, (7, 16))
MEMBERS = np.array(MEMBERS)


def site(timing=None, **demand):
    return shop(
        time={"step": "6h", "length": "48h", "episodes": 2},
        forecast={"every": "12h", "horizon": "12h", "day_ahead_horizon": "48h"} | (timing or {}),
        series={
            "demand": {"forecast": FORECAST, "actual": ACTUAL, "ensemble": MEMBERS} | demand,
            "price": {"forecast": 100, "error": {"sigma": 0.1}, "ensemble": 4 * MEMBERS},
        },
        market={"grid": GRID | {"buy_price": "price"}},
    )


def seen(scenario, hook, look, **kind):
    """What `look` finds, by run and step."""
    found = {}

    def note(view):
        found[np.max(view.run), view.step] = look(view)

    study(scenario, hooks(**kind, **{hook: note}), runs=2, batch_size=2)
    return found


@pytest.mark.parametrize("gate", ["0h", "12h"])
@pytest.mark.parametrize(("known", "steps"), [("24h", [8, 9, 10, 11] * 2), ("48h", range(8, 16))])
def test_members_are_released_with_the_forecast(known, steps, gate):
    found = seen(
        site({"gate_closure": gate}, known_ahead=known), "plan", lambda view: view.sample(5)["demand"]
    )
    assert found[1, 0] == approx(MEMBERS[:, steps])
    assert found[0, 4] == approx(MEMBERS[:, 4:8])


@pytest.mark.parametrize("batched", [False, True])
def test_after_a_release_members_keep_their_difference_and_the_bounds_span_them(batched):
    def look(view):
        found = view.forecast["demand"], view.sample(5)["demand"], *view.bounds["demand"]
        return [each[1] if batched else each for each in found]

    forecast, members, low, high = seen(site({"gate_closure": "12h"}), "act", look, batched=batched)[1, 6]
    assert (forecast != FORECAST[14:]).all()
    assert members == approx(forecast + MEMBERS[:, 14:] - FORECAST[14:])
    assert_array_equal([low, high], [members.min(axis=0), members.max(axis=0)])


@pytest.mark.parametrize("count", [3, 5, 12])
def test_a_sample_takes_each_member_once_before_any_twice_and_all_series_together(count):
    days = seen(site(), "plan", lambda view: view.sample(count, seed=count))[0, 0]
    taken = abs(days["demand"][:, [0]] - MEMBERS[:, 0]).argmin(axis=1)
    assert days["price"] == approx(4 * MEMBERS[taken, :8])
    assert len(taken) == count
    assert np.ptp(np.bincount(taken, minlength=5)) <= 1


def test_a_clairvoyant_view_samples_to_the_end_of_the_episode():
    scenario = site({"day_ahead_horizon": "24h"})
    days = seen(scenario, "plan", lambda view: view.sample(5)["demand"], clairvoyant=True)[0, 0]
    assert days == approx(ACTUAL[:8] + (MEMBERS - FORECAST)[:, :8] * (np.arange(8) < 4))


@pytest.mark.parametrize("outcome", [{"actual": 11}, {"paths": [11]}, {"error": {"sigma": 0.01}}])
@pytest.mark.parametrize(
    ("spec", "due"),
    [("stochastic", 14), ("stochastic(scenarios=6)", 14), ("recommended", 14), ("robust(budget=1)", 16.75)],
)
def test_planners_nominate_the_members_quantile(spec, due, outcome):
    # With fees of 60 and 20 it is the 75th percentile. The worst case is that of the highest member.
    series = {"demand": {"forecast": 10, "ensemble": [7, 9, 10, 14, 16.75]} | outcome}
    scenario = shop(1, series=series, storage={}, market={"grid": GRID | {"intraday_fee": 1000}})
    assert simengine.plan(scenario, spec)["grid"] == approx([due], abs=1e-3)


@pytest.mark.parametrize(("groups", "count"), [(20, 6), (4, 4), (1, 1)])
def test_oedp_plans_for_the_forecast_and_for_members(groups, count):
    plan = simengine.plan(site(known_ahead="48h"), f"oedp(groups={groups})", run=1)
    forecast, *others = plan.info["groups"]["forecasts"]["demand"]
    assert forecast == approx(FORECAST[8:])
    assert plan.info["groups"]["plans"]["grid"] == approx(np.array([forecast, *others]))
    taken = {int(abs(MEMBERS[:, 8:] - group).max(axis=1).argmin()): group for group in others}
    assert len(taken) == len(others) == count - 1
    assert all(group == approx(MEMBERS[member, 8:]) for member, group in taken.items())


def test_recommended_keeps_the_quantiles_of_more_members_than_it_has_futures():
    members = RNG.permutation(120).astype(float)[:, None]
    series = {"demand": {"forecast": 10, "actual": 11, "ensemble": members}}
    scenario = shop(
        1, series=series, storage={}, market={"grid": GRID | {"intraday_fee": 1000, "surplus_fee": 25}}
    )
    # The best is the 71st percentile, which lies in the ninth of twelve slices: 80 to 89.
    assert simengine.plan(scenario, "recommended")["grid"] == approx([84.5])


def test_recommended_narrows_the_members_where_a_release_knows_better():
    error = {"sigma": 0.3, "short_sigma": 0}
    series = {"demand": {"forecast": 10, "paths": [[13, 6]], "ensemble": [4, 11, 20], "error": error}}
    grid = GRID | {"intraday_fee": 1}
    scenario = shop(2, series=series, storage={}, market={"grid": grid}, forecast={"every": "1h"})
    assert study(scenario, "recommended").trajectory("it")["grid.nominated"].tolist() == approx(
        [13, 6], abs=1e-3
    )


def test_recommended_follows_the_member_that_comes_true():
    # The members stay apart all day. So after one measured step, the rest is known.
    error = {"autocorrelation": 1}
    series = {"demand": {"forecast": 10, "actual": 8, "ensemble": [8, 11, 20], "error": error}}
    grid = GRID | {"intraday_fee": 1}
    scenario = shop(4, series=series, storage={}, market={"grid": grid}, forecast={"every": "2h"})
    assert study(scenario, "recommended").trajectory("it")["grid.nominated"][2:].tolist() == approx([8, 8])


@pytest.mark.parametrize("spec", ["stochastic+follow", "recommended", "oedp+ras"])
def test_a_run_is_the_same_in_any_batch(spec):
    scenario = site({"gate_closure": "12h", "measurement_delay": "6h"})
    others = {"series.other": {"forecast": 1, "error": {"sigma": 0.1}}}
    scenario = simengine.load_scenario(scenario, others)
    assert_array_equal(*(study(scenario, spec, runs=3, batch_size=size).costs() for size in (1, 3)))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"actual": None}, "demand.ensemble: .*add `actual`, `paths` or `error`"),
        ({"ensemble": MEMBERS[:2]}, "price.ensemble: has 5 members, but series 'demand' has 2"),
        ({"ensemble": MEMBERS[:, :4]}, r"demand.ensemble: has the shape \(5, 4\).*8, or 16 for all episodes"),
    ],
)
def test_bad_ensembles_are_refused(keys, message):
    with pytest.raises(simengine.InputError, match=message):
        site(**keys)
