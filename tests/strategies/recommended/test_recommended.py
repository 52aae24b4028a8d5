"""`recommended` learns what can be learnt, and plays any kind of site."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import simengine
from simengine.forecasts.realisations import Realisations
from simengine.strategies.recommended.posterior import hidden_shares, posterior
from tests.strategies.playing import shop, store, study

FEES = {"intraday_fee": 2, "shortfall_fee": 60, "surplus_fee": 20}


def site(demand, days=1, hours=24, step=3, fees=FEES, **keys):
    return shop(
        time={"step": f"{step}h", "length": f"{hours}h", "episodes": days},
        series={"demand": demand},
        market={"grid": {"bus": "power", "buy_price": 100} | fees},
        **{"storage": {}} | keys,
    )


def costs(scenario, runs=None, specs=("mpc", "recommended", "perfect"), **options):
    results = simengine.simulate(scenario, list(specs), runs=runs, workers=1, **options)
    assert results.failures().empty, results.failures().message[0]
    return results.costs()


def recorded(steps, seed=0):
    rng = np.random.default_rng(seed)
    forecast = rng.uniform(15, 25, steps)
    return {"forecast": forecast, "actual": forecast + rng.normal(1, 2, steps)}


def test_an_error_that_comes_every_day_is_learnt():
    days, pattern = 12, np.array([0, 4, -3, 5, 0, -4, 3, -5])
    demand = {"forecast": np.full(8 * days, 20.0), "actual": 20.0 + np.tile(pattern, days)}
    paid = costs(site(demand, days))
    regret = paid.sub(paid["perfect"], axis=0)
    assert regret["recommended"][-3:].sum() < 0.25 * regret["mpc"][-3:].sum()


def test_the_nomination_is_the_newsvendors_quantile_of_the_error_model():
    """A shortfall costs three times a surplus, so the 75 % quantile is best: 0.674 sigma up."""
    demand = {"forecast": 20, "error": {"sigma": 0.1, "short_sigma": 0.1}}
    played = study(site(demand, fees=FEES | {"intraday_fee": 100}), "recommended").trajectory("it")
    assert_allclose(played["grid.nominated"], 20 + 0.674 * 2, atol=0.3)


def test_recorded_updates_are_heeded():
    demand = recorded(8)
    scenario = site(demand | {"updates": {"3h": demand["actual"]}}, forecast={"every": "3h", "horizon": "3h"})
    played = study(scenario, "recommended").trajectory("it")
    assert_allclose(played["grid.nominated"][1:], demand["actual"][1:])


def test_with_nothing_uncertain_it_is_perfect():
    series = {"demand": {"forecast": 10}, "price": {"forecast": [50, 200, 30, 120] * 6}}
    paid = costs(shop(series=series, market={"grid": {"bus": "power", "buy_price": "price"} | FEES}), runs=1)
    assert paid["recommended"][0] == pytest.approx(paid["perfect"][0])


def test_the_posterior_describes_the_errors_that_the_engine_draws():
    demand = {"forecast": 10, "error": {"sigma": 0.1, "autocorrelation": 0.8}}
    scenario = site(demand, step=1)
    weather = Realisations(scenario, 0, range(20_000))
    actual, released = weather.actual["demand"] - 10, weather.short_term(4)["demand"] - 10
    shares = hidden_shares(scenario.series["demand"].error, 4)
    # In step 4: the release for steps 4 to 7, and the measurements of steps 3 and 4.
    weights, root = posterior(0.8, (*enumerate(shares), (-1, 0.0), (0, 0.0)), 7)
    seen = np.c_[released, actual[:, 3:5]]
    left = actual[:, 4:11] - seen @ weights.T
    best = actual[:, 4:11] - seen @ np.linalg.lstsq(seen, actual[:, 4:11])[0]
    assert_allclose(left.std(axis=0), best.std(axis=0), atol=0.01)
    assert_allclose(np.cov(left.T), root @ root.T, atol=0.03)


ENGINE = {"outputs": {"power": 1}, "capacity": 15, "min_output": 6, "cost": 90, "start_cost": 50}
SITES = {
    "no fees": {"fees": {}},
    "on/off unit": {"converter": {"engine": ENGINE | {"adjust_cost": 3}}},
    "timing keys": {
        "forecast": {
            "every": "18h",
            "horizon": "12h",
            "day_ahead_horizon": "48h",
            "gate_closure": "12h",
            "intraday_lead": "6h",
            "measurement_delay": "6h",
        }
    },
    "longest delays": {"forecast": {"gate_closure": "24h", "measurement_delay": "24h"}},
    "selling pays": {"fees": FEES | {"sell_price": 130, "export_max": 5}},
}


@pytest.mark.parametrize("demand", [recorded(18), {"forecast": 20, "error": {"sigma": 0.1, "bound": 0.15}}])
@pytest.mark.parametrize("name", SITES)
def test_runs_are_the_same_in_any_batch_on_any_site(name, demand):
    battery = store("power", 30, 15, 5, refill_price=120, charge_efficiency=0.9)
    scenario = site(demand, days=2, hours=54, step=6, storage={"battery": battery}, **SITES[name])
    together = costs(scenario, runs=2, specs=["recommended", "perfect"], batch_size=2)
    alone = costs(scenario, runs=2, specs=["recommended"], batch_size=1)
    assert_frame_equal(together[["recommended"]], alone, check_exact=True)
    assert (together["recommended"] >= together["perfect"] * (1 - 1e-4)).all()
