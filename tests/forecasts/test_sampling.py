import numpy as np
import pytest
from pytest import approx
from scipy.stats import norm

import simengine
from tests.runtime.test_view import look
from tests.strategies.playing import shop


def site(**keys):
    return shop(6, series={"demand": {"forecast": 10, **keys}})


def first(scenario, function, **options):
    return look(scenario, function, "plan", **options)[0]


def drawn(scenario, count=4000):
    return first(scenario, lambda view: view.sample(count))


def test_each_step_has_one_value_in_each_equally_likely_interval():
    days = drawn(site(error={"sigma": 0.1, "absolute": 0.75, "bias": 0.2, "autocorrelation": 0.7}), 50)
    intervals = np.floor(50 * norm.cdf(days["demand"], loc=12, scale=1.25))
    assert (np.sort(intervals, axis=0) == np.arange(50)[:, None]).all()


def test_a_uniform_error_fills_its_bound():
    days = drawn(site(error={"distribution": "uniform", "bound": 0.2}), 40)["demand"]
    assert (np.sort(np.floor((days - 8) * 10), axis=0) == np.arange(40)[:, None]).all()


def test_days_are_correlated_as_stated_and_certain_series_are_left_out():
    error = {"sigma": 0.1, "autocorrelation": 0.8}
    series = {
        "demand": {"forecast": 10, "error": error | {"correlation": {"other": -0.5}}},
        "other": {"forecast": 5, "error": error},
        "sure": {"forecast": 3},
    }
    days = drawn(shop(6, series=series))
    assert set(days) == {"demand", "other"}
    assert np.corrcoef(days["demand"].T)[2, 3:5] == approx([0.8, 0.64], abs=0.03)
    assert np.corrcoef(days["demand"][:, 4], days["other"][:, 4])[0, 1] == approx(-0.5, abs=0.04)


@pytest.mark.parametrize("error", [{}, {"error": {"autocorrelation": 0.85}}])
def test_a_recorded_series_without_a_spread_takes_a_tenth(error):
    days = drawn(site(actual=11, **error))["demand"]
    assert days.std(axis=0) == approx(1, abs=0.01)
    assert np.corrcoef(days.T)[0, 1] == approx(0.85, abs=0.02)


@pytest.mark.parametrize(
    ("keys", "low", "high"),
    [
        ({"error": {"sigma": 0.2, "bound": 0.1}}, 9, 11),
        ({"error": {"sigma": 0.2, "bound": 0.1, "bias": 0.5}}, 14, 16),
        ({"error": {"absolute": 4, "bound": 3}, "max": 12}, 7, 12),
        ({"error": {"sigma": 0.6}, "max": 15}, 0, 15),
        ({"actual": 11, "error": {"bound": 0.05}}, 9.5, 10.5),
    ],
)
def test_days_reach_the_bounds_and_stay_inside(keys, low, high):
    bounds, days = first(site(**keys), lambda view: (view.bounds["demand"], view.sample(500)["demand"]))
    assert np.array(bounds) == approx(np.array([[low] * 6, [high] * 6]))
    assert np.array([days.min(axis=0), days.max(axis=0)]) == approx(np.array(bounds))


@pytest.mark.parametrize("keys", [{"error": {"sigma": 0.1}}, {"actual": 11}])
def test_without_a_bound_errors_reach_two_standard_deviations(keys):
    assert np.array(first(site(**keys), lambda view: view.bounds["demand"]))[:, 0] == approx([8, 12])


def test_runs_share_their_days_whatever_the_study():
    scenario = site(error={"sigma": 0.1})
    alone = drawn(scenario, 5)["demand"]
    batch = {"runs": 3, "batched": True, "batch_size": 3, "seed": 7}
    days, (low, _) = first(scenario, lambda view: (view.sample(5)["demand"], view.bounds["demand"]), **batch)
    assert (days.shape, low.shape) == ((3, 5, 6), (3, 6))
    assert days.strides[0] == low.strides[0] == 0
    assert (days == alone).all()
    assert not days.flags.writeable
    assert (first(scenario, lambda view: view.sample(5, seed=1)["demand"]) != alone).all()


def test_later_days_are_drawn_around_each_runs_own_forecast():
    def sample(view):
        return view.sample(200)["demand"], view.forecast["demand"]

    days, forecast = look(site(error={"sigma": 0.1}), sample, "revise", runs=3, batched=True, batch_size=3)[1]
    assert len(np.unique(forecast)) == 6
    assert days.mean(axis=1) == approx(forecast, rel=0.002)


@pytest.mark.parametrize("arguments", [(0,), (2.5,), (True,), (3, -1)])
def test_odd_counts_and_seeds_are_refused(arguments):
    def refusal(view):
        with pytest.raises(simengine.InputError, match="whole number"):
            view.sample(*arguments)
        return True

    assert first(site(error={"sigma": 0.1}), refusal)
