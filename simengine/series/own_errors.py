"""Heavy tails and a user's sample of errors, as rising functions of a standard normal score."""

import math
from collections.abc import Mapping, Sequence
from functools import cached_property, lru_cache
from typing import Annotated, Any

import numpy as np
import pandas as pd
from pydantic import PlainValidator

from simengine.common.arrays import Array, Numbers, clip
from simengine.datafiles import FileReference
from simengine.errors import InputError
from simengine.series.sources import source
from simengine.series.unlimited import refuse_inf
from simengine.tables.limits import MOST_SAMPLED, check_limit
from simengine.tables.table import WrittenAs, brief

_SPACING = 1 / 64
# Wider than any draw, as heavy tails still have weight far out.
_SCORES = np.arange(-9, 9 + _SPACING / 2, _SPACING)
_WEIGHTS = np.exp(-0.5 * _SCORES**2) * _SPACING / math.sqrt(2 * math.pi)


def _sample(value: Any) -> Any:
    is_list = isinstance(value, Sequence | np.ndarray) and not isinstance(value, str)
    if is_list or isinstance(value, Mapping | FileReference | pd.Series):
        found = source(value)
        if isinstance(found, FileReference):
            return found
        if isinstance(found, tuple):
            check_limit(len(found), MOST_SAMPLED, "errors", "give a part of them")
            refuse_inf(found)
            if len(set(found)) < 2:
                raise InputError("needs two or more different values; for a fixed error, use `bias`")
            return found
    raise InputError(f"must be a list of numbers, or a column of a file, not {brief(value)}")


SampleSource = Annotated[Any, PlainValidator(_sample), WrittenAs(list[float], FileReference)]


class Curve:
    """An error about its mean, by its score. It is `values` between `jumps`, or else at `_SCORES`."""

    def __init__(self, values: Array, bound: float | None, jumps: Array | None = None) -> None:
        self._values = values if bound is None else clip(values, -bound, bound)
        self._jumps = jumps
        self._tables: dict[float, Array] = {}

    def value(self, score: Numbers, hidden: float = 0.0) -> Array:
        """The error at a score, or its mean over a further part of the score with the variance `hidden`."""
        if self._jumps is not None and not hidden:
            return np.asarray(self._values[np.searchsorted(self._jumps, score)])
        if hidden not in self._tables:
            self._tables[hidden] = self._smoothed(hidden)
        return np.asarray(np.interp(score, _SCORES, self._tables[hidden]))

    def hidden_for(self, left: Array) -> Array:
        """The variance of the score to hide, so that these shares of the error's variance are left."""
        hidden, shares = self._shares_left
        return np.asarray(np.interp(np.sqrt(left), np.sqrt(shares), np.sqrt(hidden)) ** 2)

    @cached_property
    def _shares_left(self) -> tuple[Array, Array]:
        # Closer together near 0, where a jump leaves much of the error for little of the score.
        hidden = np.linspace(0, 1, 41) ** 4
        means = (np.interp(math.sqrt(1 - each) * _SCORES, _SCORES, self._smoothed(each)) for each in hidden)
        known = np.array([(mean**2 * _WEIGHTS).sum() for mean in means])
        left = np.maximum.accumulate(known[0] - known)
        return hidden, left / left[-1] if left[-1] else hidden

    def _smoothed(self, variance: float) -> Array:
        from scipy.ndimage import gaussian_filter1d

        width = math.sqrt(variance) / _SPACING
        if width < 0.1:
            return self._on_scores
        return np.asarray(gaussian_filter1d(self._on_scores, width, mode="nearest", truncate=7))

    @cached_property
    def _on_scores(self) -> Array:
        if self._jumps is None:
            return self._values
        # The mean around each score, so that no value of the sample falls between two of them.
        knots = np.concatenate([[_SCORES[0] - 1], self._jumps, [_SCORES[-1] + 1]])
        integral = np.append(0, np.cumsum(self._values * np.diff(knots)))
        edges = np.append(_SCORES, _SCORES[-1] + _SPACING) - _SPACING / 2
        return np.asarray(np.diff(np.interp(edges, knots, integral)) / _SPACING)


@lru_cache(maxsize=64)
def student(dof: float, spread: float, bound: float | None) -> Curve:
    from scipy.special import ndtr, stdtrit

    # From the lower tail, whose chances are not lost to rounding.
    quantiles = -np.sign(_SCORES) * stdtrit(dof, ndtr(-np.abs(_SCORES)))
    return Curve(spread * math.sqrt(1 - 2 / dof) * quantiles, bound)


def sampled(sample: Sequence[float], spread: float, bound: float | None) -> Curve:
    """Each value of the sample is equally likely."""
    from scipy.special import ndtri

    values = np.sort(sample)
    jumps = ndtri(np.arange(1, len(values)) / len(values))
    return Curve((values - values.mean()) * (spread / values.std()), bound, jumps)
