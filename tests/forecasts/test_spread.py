"""The absolute part of an error, and its bias."""

import numpy as np
import pytest
from pytest import approx

from simengine import ErrorModel
from simengine.forecasts.realisations import Realisations
from tests.strategies.playing import shop


def drawn(error):
    series = {"demand": {"forecast": 1}, "other": {"forecast": [40, 0], "error": error}}
    weather = Realisations(shop(series=series, hours=2), 0, range(20_000))
    return weather.actual["other"], weather.short_term(0)["other"]


@pytest.mark.parametrize("shape", [{"sigma": 0.1}, {"distribution": "uniform", "bound": 0.1 * 3**0.5}])
def test_the_parts_add_in_squares_around_the_biased_forecast(shape):
    actual, release = drawn({"absolute": 3, "bias": 0.25, "short_sigma": 0.02} | shape)
    assert actual.mean(axis=0) == approx([50, 0], abs=0.1)
    assert actual.std(axis=0) == approx([5, 3], rel=0.02)
    assert (actual - release).mean(axis=0) == approx([0, 0], abs=0.05)
    assert (actual - release)[:, 0].std() == approx(1, rel=0.03)


@pytest.mark.parametrize(
    ("error", "reach"),
    [
        ({"sigma": 0.1, "absolute": 3, "bound": 0.2}, [10, 6]),
        ({"absolute": 3, "bound": 4}, [4, 4]),
        ({"absolute": 3, "distribution": "uniform"}, [27**0.5] * 2),
        ({"sigma": 0.1, "bound": 0.2}, [8, 0]),
    ],
)
def test_draws_go_as_far_as_the_reach(error, reach):
    assert ErrorModel(**error).reach(np.array([40, 0])) == approx(reach)
    assert np.abs(drawn(error)[0] - [40, 0]).max(axis=0) == approx(reach, rel=0.01)


def test_a_bias_needs_no_spread():
    actual, release = drawn({"sigma": 0, "bias": -0.5})
    assert actual[0].tolist() == release[0].tolist() == [20, 0]


def test_there_is_no_reach_without_a_bound():
    error = ErrorModel(sigma=0.1, absolute=3)
    assert (error.spread(-40), error.reach(40)) == (approx(5), None)
