"""Standing in for many sampled days with a few, and with an interval (Zhai et al. 2020, section IV)."""

import warnings
from collections.abc import Mapping
from typing import Annotated

import numpy as np
from pydantic import Field

from ..rules.dispatch import Array

Count = Annotated[int, Field(ge=1, le=1_000_000, strict=True)]
Seed = Annotated[int, Field(ge=0, strict=True)]


def reduced(days: Mapping[str, Array], clusters: int, seed: int) -> tuple[dict[str, Array], Array]:
    """`reduce_days` for a batch: (run, day, step) and (run, day), with one run if all are alike."""
    runs = max([1, *(len(values) for values in days.values() if values.strides[0])])
    each = [reduce_days({name: v[run] for name, v in days.items()}, clusters, seed) for run in range(runs)]
    # A run with fewer clusters than another repeats its last day, with no weight.
    most = max(len(weights) for _, weights in each)
    return (
        {
            name: np.array([np.pad(few[name], ((0, most - len(w)), (0, 0)), "edge") for few, w in each])
            for name in days
        },
        np.array([np.pad(weights, (0, most - len(weights))) for _, weights in each]),
    )


def reduce_days(days: Mapping[str, Array], clusters: int, seed: int = 0) -> tuple[dict[str, Array], Array]:
    """At most `clusters` days by k-means, and the share of the (count, step) days that each stands for.

    A cluster's mean is milder than its members. So the means only set the order of the reduced days in
    each step; their values come from that step's own distribution, whose mean and tails then survive.
    """
    if not days:
        return {}, np.ones(1)
    labels = _cluster(np.hstack([_standardised(values) for values in days.values()]), clusters, seed)
    sizes = np.bincount(labels)
    return {name: _represent(values, labels, sizes) for name, values in days.items()}, sizes / len(labels)


def interval_bounds(
    days: Mapping[str, Array], weights: Array, confidence: float
) -> tuple[dict[str, Array], dict[str, Array]]:
    """The lower and upper ends, (step,), of the central share `confidence` of the days in each step.

    The paper does not say how it sorts its scenarios. Here each step is sorted on its own, each day counts
    by its weight, and the ends are interpolated between days.
    """
    tails = (1 - confidence) / 2, (1 + confidence) / 2
    low, high = {}, {}
    for name, values in days.items():
        low[name], high[name] = np.transpose([_quantiles(step, weights, tails) for step in values.T])
    return low, high


def _standardised(values: Array) -> Array:
    """Series differ in unit, so each counts by its own spread."""
    off = values - values[0]
    return np.asarray(off / (np.sqrt(off.var(axis=0).mean()) or 1.0))


def _cluster(points: Array, clusters: int, seed: int) -> Array:
    """Each point's cluster, numbered without gaps."""
    from scipy.cluster.vq import kmeans2

    distinct, labels = np.unique(points, axis=0, return_inverse=True)
    if clusters < len(distinct):
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "One of the clusters is empty")
            _, labels = kmeans2(points, clusters, iter=20, minit="++", seed=np.random.default_rng(seed))
    return np.unique(labels.ravel(), return_inverse=True)[1]


def _represent(values: Array, labels: Array, sizes: Array) -> Array:
    """In each step, the cluster with the lowest mean gets the mean of as many lowest values, and so on."""
    reduced = np.empty((len(sizes), values.shape[1]))
    for step, column in enumerate(values.T):
        order = np.argsort(np.bincount(labels, column) / sizes, kind="stable")
        starts = np.cumsum(sizes[order]) - sizes[order]
        reduced[order, step] = np.add.reduceat(np.sort(column), starts) / sizes[order]
    # Rounding must not carry a mean out of the series' range.
    return np.asarray(np.clip(reduced, values.min(axis=0), values.max(axis=0)))


def _quantiles(values: Array, weights: Array, shares: tuple[float, float]) -> Array:
    """Each value lies at the middle of its weight."""
    order = np.argsort(values, kind="stable")
    middles = (np.cumsum(weights[order]) - weights[order] / 2) / weights.sum()
    return np.asarray(np.interp(shares, middles, values[order]))
