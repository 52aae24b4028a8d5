"""Quantiles and chances, from sampled days."""

import math

import numpy as np

from simengine.common.arrays import Array

# A share of the samples is raised by so many standard errors, so that fresh days mostly reach it too.
CAUTION = 1.645
# The share of the days that stand for a quantile.
NEIGHBOURS = 0.1


def _spans(errors: Array, confidence: float) -> tuple[Array, Array]:
    """The ends of every run of sorted errors that is long enough for the confidence: (run, step)."""
    count, ordered = len(errors), np.sort(errors, axis=0)
    needed = count * confidence + CAUTION * math.sqrt(count * confidence * (1 - confidence))
    needed = min(math.ceil(needed), count)
    return ordered[: count - needed + 1], ordered[needed - 1 :]


def least_tolerance(errors: Array, confidence: float) -> float:
    """The smallest distance within which some margin keeps enough of each step's errors, (day, step)."""
    first, last = _spans(errors, confidence)
    return float((last - first).min(axis=0).max() / 2)


def margins(errors: Array, confidence: float, tolerance: float) -> tuple[Array, Array]:
    """Each step's range of margins that are within `tolerance` of enough errors. It must not be empty.

    Should there be several ranges, it is the one around the densest errors. None reaches beyond the errors.
    """
    first, last = _spans(errors, confidence)
    low, high = np.empty((2, errors.shape[1]))
    for step, (starts, ends) in enumerate(zip(last.T - tolerance, first.T + tolerance, strict=True)):
        fits = ends - starts >= min((ends - starts).max(), 0)
        starts, ends = starts[fits], ends[fits]
        ranges = np.cumsum(np.append(False, starts[1:] > ends[:-1]))
        chosen = ranges == ranges[np.argmax(ends - starts)]
        low[step], high[step] = starts[chosen][0], ends[chosen][-1]
    ends = errors.min(axis=0), errors.max(axis=0)
    return np.clip(low, *ends), np.clip(np.maximum(low, high), *ends)


def around_quantile(costs: Array, confidence: float) -> Array:
    """The days that rank near a quantile. A small change of plan moves it as it moves their mean cost."""
    reach = min(NEIGHBOURS / 2, confidence, 1 - confidence)
    low = np.quantile(costs, max(confidence - reach, 0), method="lower")
    high = np.quantile(costs, min(confidence + reach, 1), method="higher")
    return np.flatnonzero((low <= costs) & (costs <= high))
