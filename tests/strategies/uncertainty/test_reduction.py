import numpy as np
import pytest
from pytest import approx
from scipy.stats import norm

from simengine.strategies.uncertainty.reduction import interval_bounds, reduce_days

NOISE = np.random.default_rng(0).standard_normal((1000, 24))


def test_clear_groups_become_their_means():
    sun = np.array([[0, 10], [1, 11], [2, 12], [20, 0]], dtype=float)
    days, weights = reduce_days({"sun": sun, "flat": np.full((4, 2), 0.1)}, 2, seed=0)
    order = np.argsort(weights)
    assert weights[order].tolist() == [0.25, 0.75]
    assert days["sun"][order].tolist() == [[20, 0], [1, 11]]
    assert (days["flat"] == 0.1).all()


def test_more_clusters_than_distinct_days_keeps_those_days():
    days, weights = reduce_days({"sun": np.array([[1.0, 5], [2, 3], [1, 5]])}, 10, seed=0)
    assert sorted(zip(days["sun"].tolist(), weights, strict=True)) == [([1, 5], 2 / 3), ([2, 3], 1 / 3)]


@pytest.mark.parametrize("clusters", [1, 7])
def test_the_mean_is_kept(clusters):
    days, weights = reduce_days({"sun": NOISE}, clusters, seed=0)
    assert weights @ days["sun"] == approx(NOISE.mean(axis=0))


def test_the_seed_decides_and_units_do_not():
    def weights(scale, seed):
        return reduce_days({"sun": NOISE[:, :12], "price": scale * NOISE[:, 12:]}, 5, seed)[1].tolist()

    assert weights(1, 0) == weights(1024, 0) != weights(1, 1)


@pytest.mark.parametrize("clusters", [20, 100])
@pytest.mark.parametrize("confidence", [0.5, 0.8, 0.9])
def test_the_interval_of_reduced_days_holds_its_share(clusters, confidence):
    low, high = interval_bounds(*reduce_days({"sun": NOISE}, clusters, seed=0), confidence)
    assert (norm.cdf(high["sun"]) - norm.cdf(low["sun"])).mean() == approx(confidence, abs=0.02)


def test_the_interval_follows_the_weights():
    low, high = interval_bounds({"sun": np.array([[3.0], [1], [2]])}, np.array([0.2, 0.6, 0.2]), 0.4)
    assert (low["sun"], high["sun"]) == (approx([1]), approx([2]))
