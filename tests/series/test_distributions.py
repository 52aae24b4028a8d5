"""Weibull wind and beta sunshine, against SciPy's distributions."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from pytest import approx
from scipy import integrate, optimize, stats

import simengine
from simengine.forecasts import sampling
from simengine.forecasts.realisations import Realisations
from simengine.scenario.scenario import site_of
from tests.strategies.playing import shop

WIND = {"distribution": "weibull", "shape": 2}
SUN = {"distribution": "beta", "sigma": 0.4}
both = pytest.mark.parametrize("error", [WIND, SUN], ids=["wind", "sun"])
SCORES = np.linspace(-3, 3, 25)


def site(error, forecast=30, **others):
    return shop(series={"demand": {"forecast": forecast, "max": 100, "error": error}, **others})


def model(error):
    return site(error).series["demand"].error


def turbine(speed):
    return 100 * np.clip((speed**3 - 27) / (12**3 - 27), 0, 1) * (speed < 25)


@pytest.mark.parametrize("forecast", [0.5, 10, 30, 70])
def test_sunshine_has_the_quantiles_of_a_beta_distribution(forecast):
    mean = forecast / 100
    total = (1 - mean) / (0.4**2 * mean) - 1
    beta = stats.beta(mean * total, (1 - mean) * total, scale=100)
    assert model(SUN).deviated(forecast, SCORES) == approx(beta.ppf(stats.norm.cdf(SCORES)), abs=0.05)
    assert model(SUN).spread(forecast) == approx(0.4 * forecast, rel=2e-3)


@pytest.mark.parametrize(("shape", "forecast"), [(2, 5), (2, 30), (2, 55), (8, 80)])
def test_wind_is_a_weibull_speed_through_the_power_curve(shape, forecast):
    def mean(scale):
        speeds = np.linspace(3, 25 - 1e-9, 4001)
        return integrate.trapezoid(
            turbine(speeds) * stats.weibull_min.pdf(speeds, shape, scale=scale), speeds
        )

    scale = optimize.brentq(lambda scale: mean(scale) - forecast, 1, 14)
    due = turbine(stats.weibull_min.ppf(stats.norm.cdf(SCORES), shape, scale=scale))
    assert model(WIND | {"shape": shape}).deviated(forecast, SCORES) == approx(due, abs=0.8)


def test_sigma_is_the_spread_of_the_speed():
    speed = stats.weibull_min(model({"distribution": "weibull", "sigma": 0.2}).shape)
    assert speed.std() / speed.mean() == approx(0.2)


@both
@pytest.mark.parametrize("forecast", [0, 0.01, 3, 50, 90, 99.9, 100])
def test_the_forecast_is_the_mean_even_where_no_weibull_wind_gives_it(error, forecast):
    scores = stats.norm.ppf((np.arange(200_000) + 0.5) / 200_000)
    values = model(error).deviated(forecast, scores)
    assert values.mean() == approx(forecast, rel=1e-3)
    assert 0 <= values.min() <= values.max() <= 100 + 1e-9


@both
def test_releases_are_unbiased_unpredictable_and_tighten(error):
    scenario = simengine.load_scenario(site(error, 55), {"forecast.every": "1h", "time.length": "4h"})
    weather = Realisations(scenario, 0, range(40_000))
    actual = weather.actual["demand"][:, 3]
    told = [weather.short_term(step)["demand"][:, 3 - step] for step in range(4)]
    for earlier, later in zip(told, [*told[1:], actual], strict=True):
        assert earlier.mean() == approx(55, abs=0.6)
        for part in np.array_split((later - earlier)[np.argsort(earlier)], 5):
            assert abs(part.mean()) < 4 * stats.sem(part)
    assert (np.diff([actual.std(), *((actual - release).std() for release in told)]) < 0).all()


def test_scores_keep_their_correlations():
    wind = {"forecast": 30, "max": 100, "error": WIND | {"shape": 8, "autocorrelation": 0.8}}
    sun = SUN | {"autocorrelation": 0.8, "correlation": {"wind": -0.5}}
    actual = Realisations(site(sun, wind=wind), 0, range(5000)).actual
    for other, stated in ((actual["wind"][:, 4], 0.8), (actual["demand"][:, 5], -0.5)):
        ranks = stats.spearmanr(actual["wind"][:, 5], other).statistic
        assert 2 * np.sin(np.pi / 6 * ranks) == approx(stated, abs=0.03)


@both
def test_a_run_is_the_same_in_any_batch(error):
    many, few = (Realisations(site(error), 3, runs) for runs in (range(20), range(7, 9)))
    assert_array_equal(many.actual["demand"][7:9], few.actual["demand"])
    assert_array_equal(many.short_term(4)["demand"][7:9], few.short_term(4)["demand"])


@both
def test_samples_and_bounds_follow_the_distribution(error):
    outline, forecast = site_of(site(error)), {"demand": np.array([0.0, 20, 40])}
    days = sampling.sample(outline, forecast, 0, 4000, 0)["demand"]
    assert days.mean(axis=0) == approx(forecast["demand"], abs=0.05)
    due = np.quantile(days, stats.norm.cdf([-2, 2]), axis=0)
    assert np.array(sampling.bounds(outline, forecast)["demand"]) == approx(due, abs=0.3)


@pytest.mark.parametrize(
    ("error", "message"),
    [
        ({"distribution": "weibull"}, "sigma.*`shape` instead"),
        (WIND | {"sigma": 0.1}, "remove one"),
        (WIND | {"shape": 0.1}, "from 1 to 200"),
        (WIND | {"power_curve": {"rated": 30}}, "rated.*below cut_out"),
        (SUN | {"bound": 0.2}, "bound.*not a beta one"),
        ({"sigma": 0.1, "shape": 2}, "shape.*not a normal one"),
        (SUN, "capacity.*`max`"),
    ],
)
def test_bad_keys_are_refused(error, message):
    with pytest.raises(simengine.InputError, match=message):
        shop(series={"demand": {"forecast": 1, "error": error}})
