"""The statistics of synthetic forecasts. Tolerances are four standard errors or more."""

import numpy as np
import pytest
from pytest import approx

from simengine.forecasts.realisations import Realisations
from tests.strategies.playing import shop

RUNS = 20_000
NORMAL = {"sigma": 0.1, "autocorrelation": 0.8}
BOUNDED = NORMAL | {"bound": 0.1}
UNIFORM = {"distribution": "uniform", "bound": 0.3, "autocorrelation": 0.8}


def weather(error, step="1h", forecast=None, **others):
    series = {name: {"forecast": 100, "error": e} for name, e in {"demand": error, **others}.items()}
    scenario = shop(time={"step": step, "length": "12h"}, series=series, forecast=forecast or {})
    return Realisations(scenario, 1, range(RUNS))


def errors(drawn, name="demand"):
    return drawn.actual[name] / 100 - 1


def correlation(one, other):
    return np.corrcoef(one, other)[0, 1]


@pytest.mark.parametrize(("step", "per_hour"), [("1h", 1), ("15min", 4)])
def test_mean_spread_and_autocorrelation_do_not_depend_on_the_step(step, per_hour):
    error = errors(weather(NORMAL, step))
    assert error.mean(axis=0) == approx(0, abs=0.003)
    assert error.std(axis=0) == approx(0.1, rel=0.025)
    assert correlation(error[:, 0], error[:, per_hour]) == approx(0.8, abs=0.012)
    assert correlation(error[:, 5], error[:, 5 + 3 * per_hour]) == approx(0.8**3, abs=0.025)


def test_by_default_errors_have_no_memory():
    error = errors(weather({"sigma": 0.1}))
    assert correlation(error[:, 3], error[:, 4]) == approx(0, abs=0.03)


def test_a_bound_cuts_off_the_tails_of_actuals_and_releases():
    drawn = weather(BOUNDED)
    error = errors(drawn)
    assert abs(error).max() == approx(0.1)
    # A normal value lies beyond one sigma in 31.7 % of draws.
    assert (abs(error) > 0.1 - 1e-12).mean() == approx(0.317, abs=0.01)
    assert abs(drawn.short_term(4)["demand"] - 100).max() <= 10 + 1e-9


def test_a_uniform_error_fills_its_interval_evenly():
    counts, _ = np.histogram(errors(weather(UNIFORM))[:, 7], bins=6, range=(-0.3, 0.3))
    assert counts.sum() == RUNS
    assert counts / RUNS == approx(1 / 6, abs=0.012)


@pytest.mark.parametrize("every", ["4h", "1h"])
@pytest.mark.parametrize(
    ("error", "spreads"),
    [
        (NORMAL, [0.03, 0.0475, 0.065, 0.0825]),
        (NORMAL | {"short_sigma": 0}, [0, 0.025, 0.05, 0.075]),
        (NORMAL | {"short_sigma": 0.1}, [0.1] * 4),
        (UNIFORM, 0.3 / 3**0.5 * np.array([0.3, 0.475, 0.65, 0.825])),
    ],
)
def test_a_release_leaves_an_error_that_rises_with_lead(error, spreads, every):
    drawn = weather(error, forecast={"every": every, "horizon": "4h"})
    left = (drawn.actual["demand"][:, 4:8] - drawn.short_term(4)["demand"]) / 100
    assert left.std(axis=0) == approx(spreads, rel=0.03, abs=1e-12)


@pytest.mark.parametrize("error", [NORMAL, BOUNDED, UNIFORM])
@pytest.mark.parametrize(("every", "horizon"), [(4, 4), (2, 6), (3, 7)])
def test_revisions_are_unbiased_and_cannot_be_told_from_earlier_forecasts(error, every, horizon):
    drawn, step = weather(error, forecast={"every": f"{every}h", "horizon": f"{horizon}h"}), 9
    starts = [start for start in range(0, step + 1, every) if step - start < horizon]
    known = [drawn.short_term(start)["demand"][:, step - start] for start in starts]
    known.append(drawn.actual["demand"][:, step])
    assert known[0].mean() == approx(100, abs=0.5)
    for index in range(1, len(known)):
        revision = known[index] - known[index - 1]
        assert abs(revision.mean()) < 4 * revision.std() / RUNS**0.5
        for earlier in known[:index]:
            assert correlation(revision, earlier) == approx(0, abs=0.03)


@pytest.mark.parametrize("stated", [-0.6, 0.7])
def test_series_keep_their_correlation_though_they_fade_at_different_rates(stated):
    other = {"sigma": 0.2, "autocorrelation": 0.5, "correlation": {"demand": stated}}
    drawn = weather(NORMAL, other=other, apart=NORMAL)
    for step in (0, 11):
        demand, other, apart = (errors(drawn, name)[:, step] for name in ("demand", "other", "apart"))
        assert correlation(demand, other) == approx(stated, abs=0.02)
        assert correlation(demand, apart) == approx(0, abs=0.03)
        assert other.std() == approx(0.2, rel=0.025)


@pytest.mark.parametrize(
    ("error", "due"),
    [
        ({"sigma": 0.1}, [24.918801878443727, 26.670978475997007]),
        ({"sigma": 0.1, "absolute": 1, "bound": 0.15, "bias": 0.1}, [28.256583509747433, 29.664648566209014]),
        ({"distribution": "uniform", "bound": 0.3}, [21.81284477732286, 23.705990487210002]),
        ({"distribution": "weibull", "shape": 3}, [0.0, 4.490936567586607]),
        ({"distribution": "beta", "sigma": 0.3}, [15.814904626974737, 20.207573326606116]),
    ],
)
def test_a_seed_gives_the_days_that_it_always_gave(error, due):
    demand = {"forecast": 30, "max": 100, "error": error | {"autocorrelation": 0.7}}
    drawn = Realisations(shop(series={"demand": demand}), 5, range(3, 4))
    # Another version of SciPy may round the last digits otherwise.
    assert [drawn.actual["demand"][0, 9], drawn.short_term(8)["demand"][0, 1]] == approx(due, rel=1e-11)
