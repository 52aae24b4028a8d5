"""Futures of a series drawn from its error model, given what has been seen and released."""

from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from simengine import ErrorModel, Site

Array = NDArray[Any]
# An observation of the standardised error: its step, and the share of its variance that stayed hidden.
Observation = tuple[int, float]


def hidden_shares(error: ErrorModel, reach: int) -> Array:
    """The share of the error's variance that a short-term release leaves at each lead."""
    first = error.short_sigma / ((error.sigma or error.absolute) or 1.0)
    return (first + (1 - first) * np.arange(reach) / reach) ** 2


@lru_cache(maxsize=512)
def posterior(
    autocorrelation: float, observations: tuple[Observation, ...], steps: int
) -> tuple[Array, Array]:
    """For the errors of the steps from 0 on: the observations' weights, and a root of the covariance.

    The error is autoregressive. A release shows it through noise that is as persistent as itself.
    """
    when = np.array([*(step for step, _ in observations), *range(steps)])
    hidden = np.append([share for _, share in observations], np.zeros(steps))
    signal, noise = 1 - hidden, np.sqrt(hidden * (1 - hidden))
    joint = autocorrelation ** abs(when[:, None] - when) * (np.outer(signal, signal) + np.outer(noise, noise))
    seen = len(observations)
    # The ridge keeps a release that its step's measurement contradicts, through clipping, from counting much.
    weights = np.linalg.solve(
        joint[:seen, :seen] + np.diag(1e-9 + 0.01 * hidden[:seen]), joint[:seen, seen:]
    ).T
    left = joint[seen:, seen:] - weights @ joint[:seen, seen:]
    return weights, np.linalg.cholesky(left + 1e-9 * np.eye(steps))


def shocks(site: Site, count: int, steps: int) -> Mapping[str, Array]:
    """Standard normal draws for each series with an error model, correlated as stated: (future, step)."""
    errors = {name: series.error for name, series in sorted(site.series.items()) if series.error}
    stated = np.eye(len(errors))
    for row, error in enumerate(errors.values()):
        for other, correlation in error.correlation.items():
            column = list(errors).index(other)
            stated[row, column] = stated[column, row] = correlation
    root = np.linalg.cholesky(stated + 1e-5 * np.eye(len(errors)))
    return dict(zip(errors, np.tensordot(root, _latin_hypercube(len(errors), count, steps), 1), strict=True))


@lru_cache(maxsize=512)
def _latin_hypercube(series: int, count: int, steps: int) -> Array:
    """(series, count, step) in antithetic pairs, so that a few draws have the right mean and variance."""
    from scipy.special import ndtri

    if count < 2:
        return np.zeros((series, count, steps))
    rng, half = np.random.default_rng(steps), count // 2
    sizes = ndtri(0.5 + (np.arange(half) + 0.5) / (2 * half))
    sizes /= np.sqrt((sizes**2).mean())
    shape = (series, half, steps)
    draws = rng.permuted(np.broadcast_to(sizes[:, None], shape), axis=1) * rng.choice([-1, 1], shape)
    return np.concatenate([draws, -draws, np.zeros((series, count % 2, steps))], axis=1)
