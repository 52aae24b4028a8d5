"""From a normal score to a series' actual value, and back: so that releases can close in on a given path."""

import numpy as np

from simengine.common.arrays import Array, Numbers, clip
from simengine.forecasts.drawing import expected_error
from simengine.series.error_model import apply_error, family_of
from simengine.series.outline import SeriesOutline

# No draw lies much further out.
_FURTHEST = 8.0
_HALVINGS = 36


def value_at(series: SeriesOutline, forecast: Array, scores: Numbers) -> Array:
    assert series.error
    actual = apply_error(series.error, forecast, expected_error(series.error, scores))
    return np.asarray(clip(actual, series.min, series.max))


def scores_of(series: SeriesOutline, forecast: Array, actual: Array, drawn: Array) -> Array:
    """The scores that give the actual values, or come nearest. All are (run, step).

    A whole range of scores gives a value that is clipped, or one of a sample. There the standard normal
    scores `drawn` choose within the range, so that releases are as unsure as on a drawn day.
    """
    from scipy.special import ndtr, ndtri

    low, high = _range(series, forecast, actual)
    first, width, chance = ndtr(low), ndtr(high) - ndtr(low), ndtr(drawn)
    # A draw outside the range is uniform over what the range leaves, and can be used again.
    again = np.where(drawn < low, chance, chance - width) / np.maximum(1 - width, 1e-300)
    within = clip(ndtri(clip(first + width * again, 0, 1)), low, high)
    return np.where((low <= drawn) & (drawn <= high), drawn, within)


def _range(series: SeriesOutline, forecast: Array, actual: Array) -> tuple[Array, Array]:
    """The lowest and the highest score that give each value."""
    assert series.error
    start, end = (value_at(series, forecast, np.full(actual.shape, at)) for at in (-_FURTHEST, _FURTHEST))
    # A relative error turns a negative forecast the other way.
    sign = np.ones(actual.shape)
    if not family_of(series.error):
        sign[end < start] = -1
        actual = clip(actual, np.minimum(start, end), np.maximum(start, end))
    rounding = 1e-12 * (np.abs(actual) + np.abs(forecast))

    def last_score(target: Array, or_equal: bool) -> Array:
        score, reached = np.full(actual.shape, -_FURTHEST), sign * start
        for halving in range(_HALVINGS):
            trial = score + _FURTHEST / 2**halving
            value = sign * value_at(series, forecast, trial)
            # A value that falls again is that of a turbine in a storm, beyond all that is sought.
            is_below = (value <= target if or_equal else value < target) & (value >= reached - rounding)
            score, reached = np.where(is_below, trial, score), np.where(is_below, value, reached)
        return score

    low = last_score(sign * actual - rounding, or_equal=False)
    return low, np.maximum(low, last_score(sign * actual + rounding, or_equal=True))
