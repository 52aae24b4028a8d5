"""`hedge` on cases small enough to work by hand."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import simengine
from simengine import hedge
from tests.strategies.playing import hooks, shop, store, trajectory

DEMANDS = np.array([6.0, 8, 10, 12, 14])


def stall(hours=4, lead=0, **market):
    return shop(
        hours,
        forecast={"every": "2h", "intraday_lead": f"{lead}h"},
        series={"demand": {"forecast": 10}},
        storage={},
        market={"grid": {"bus": "power", "buy_price": 100, "shortfall_fee": 30, "surplus_fee": 10} | market},
    )


def hedged(view):
    return hedge(view, {"demand": DEMANDS[:, None] + np.zeros(view.horizon)})


def test_the_day_ahead_nomination_is_the_newsvendors():
    """The 30 / (30 + 10) quantile is 12. It is 6, 4 and 2 too high, or 2 too low: (120 + 60) / 5 an hour."""
    plan = simengine.plan(stall(intraday_fee=99), hooks(plan=hedged))
    assert_allclose(plan["grid"], 12)
    assert plan.info["objective"] == pytest.approx(4 * (1000 + 36))


def test_what_can_be_changed_cheaply_is_nominated_at_the_median():
    plan = simengine.plan(stall(lead=1, intraday_fee=1), hooks(plan=hedged))
    assert_allclose(plan["grid"], [12, 10, 10, 10])


@pytest.mark.parametrize(("fee", "best"), [(1, 12), (10, 10), (18, 8), (25, 6), (31, 5)])
def test_a_revision_goes_as_far_as_its_fee_pays_and_only_to_the_next_release(fee, best):
    """Raising a nomination saves 30 below 6, then 22, 14 and 6 up to 12."""
    once = hooks(plan=lambda view: {"grid": 5}, revise=lambda view: None if view.step else hedged(view))
    assert_allclose(trajectory(stall(lead=1, intraday_fee=fee), once)["grid.nominated"], [5, best, best, 5])


def test_a_nomination_stays_within_the_markets_limit():
    assert_allclose(simengine.plan(stall(intraday_fee=99, import_max=11), hooks(plan=hedged))["grid"], 11)


@pytest.mark.parametrize("batched", [False, True])
@pytest.mark.parametrize(("price", "charged"), [(20, 10), (40, 0)])
def test_this_steps_decision_is_shared(batched, price, charged):
    """A unit stored saves 100 in one future of three. Planning for the mean would store 10 / 3."""
    scenario = shop(
        2,
        series={"demand": {"forecast": 0}, "price": {"forecast": [price, 100]}},
        storage={"battery": store("power", 20, 0, 20, leftover_price=0)},
        market={"grid": {"bus": "power", "buy_price": "price"}},
    )
    futures = {"demand": [[0, 0], [0, 0], [0, 10]]}
    strategy = hooks(batched, act=lambda view: None if view.step else hedge(view, futures))
    assert trajectory(scenario, strategy)["battery.charge"][0] == pytest.approx(charged)


def test_a_step_that_is_not_yet_measured_is_hedged_too():
    """Heat costs 30, and its lack 100: a unit pays if it is needed in more than 30 % of the futures."""
    scenario = shop(
        2,
        forecast={"measurement_delay": "1h"},
        bus={"power": {"carrier": "heat", "lost_load_price": 100}},
        converter={"boiler": {"outputs": {"power": 1}, "capacity": 20, "cost": 30}},
        storage={},
        market={},
    )
    assert_allclose(trajectory(scenario, hooks(act=hedged))["boiler.output"], 12)


def test_acting_knows_that_later_nominations_can_change():
    """Power is 20 cheaper after the next release. That is worth the fee of 1, but not the shortfall fee."""
    scenario = shop(
        2,
        forecast={"every": "1h"},
        series={"demand": {"forecast": 0}, "price": {"forecast": [100, 80]}},
        storage={"battery": store("power", 10, 0, 10, final=10, refill_price=500)},
        market={"grid": {"bus": "power", "buy_price": "price", "intraday_fee": 1, "shortfall_fee": 50}},
    )
    planned = hooks(plan=lambda view: {"grid": [10, 0]})
    waits = trajectory(scenario, planned + hooks(act=lambda view: hedge(view, {})))
    hurries = trajectory(scenario, planned + simengine.load_strategy("redispatch"))
    assert (waits["battery.charge"][0], hurries["battery.charge"][0]) == (0, 10)


@pytest.mark.parametrize(
    ("futures", "message"),
    [
        ({"demand": [1, 2, 3, 4]}, r"give \(future, 4\)"),
        ({"demand": [[1, 2, np.nan, 4]]}, "not finite"),
        ({"demnad": [[1, 2, 3, 4]]}, "demand"),
    ],
)
def test_bad_futures_are_explained(futures, message):
    with pytest.raises(simengine.RunError, match=message):
        simengine.plan(stall(), hooks(plan=lambda view: hedge(view, futures)))
