"""Wind and sun between nothing and their capacity, as functions of a standard normal score.

A family of distributions is tabulated once, a row for each mean. A forecast blends the two rows on either
side of it in the proportion that makes it the mean.
"""

from functools import lru_cache

import numpy as np

from simengine.common.arrays import Array, Numbers
from simengine.errors import InputError
from simengine.tables.table import Table, key
from simengine.tables.values import NonNegative, Positive

SPACING = 1 / 32
SCORES = np.arange(-6, 6 + SPACING / 2, SPACING)
# The chance of each score. Interpolating between them widens the normal a little.
WEIGHTS = np.exp(-0.5 * SCORES**2 / (1 + SPACING**2 / 6))
WEIGHTS /= WEIGHTS.sum()
# Rows whose means are closer than this to 0 or 1 add nothing to the certain ones there.
EDGE = 1e-6


class PowerCurve(Table):
    """A turbine's output rises with the cube of the wind speed from `cut_in` to `rated`."""

    cut_in: NonNegative = key("The cut-in wind speed, at which the output begins to rise.", "m/s", 3.0)
    rated: Positive = key("The rated wind speed, at which the output reaches the capacity.", "m/s", 12.0)
    cut_out: Positive = key("The cut-out wind speed, at which the turbine stops.", "m/s", 25.0)

    def _complete(self) -> None:
        for lower, higher in (("cut_in", "rated"), ("rated", "cut_out")):
            if getattr(self, lower) >= getattr(self, higher):
                raise InputError(f"must be below {higher}, which is {getattr(self, higher):g}", lower)


class Family:
    """Distributions in `rows`, (mean, score). All values are shares of the capacity."""

    def __init__(self, rows: Array) -> None:
        means = (rows * WEIGHTS).sum(axis=1)
        # Past the best wind, storms lower the mean again.
        rising = means > np.maximum.accumulate(np.append(EDGE, means[:-1]))
        kept = rising & (means < 1 - EDGE)
        self.rows = np.vstack([np.zeros_like(SCORES), rows[kept], np.ones_like(SCORES)])
        self._means = np.concatenate([[0.0], means[kept], [1.0]])
        self._spreads = np.sqrt(((self.rows - self._means[:, None]) ** 2 * WEIGHTS).sum(axis=1))

    def spread(self, mean: Numbers) -> Numbers:
        return np.interp(mean, self._means, self._spreads)

    def value(self, mean: Numbers, score: Numbers, hidden: float = 0.0) -> Array:
        """The value at a score, or its mean over a further part of the score with the variance `hidden`."""
        table = _smoothed(self, hidden) if hidden else self.rows
        (row, up), (column, right) = _between(mean, self._means), _between(score, SCORES)
        low, high = (table[r, column] * (1 - right) + table[r, column + 1] * right for r in (row, row + 1))
        return np.asarray(low + up * (high - low))


def _between(values: Numbers, grid: Array) -> tuple[Array, Array]:
    """The grid point below each value, and how far it is on the way to the next."""
    place = np.interp(values, grid, np.arange(len(grid)))
    below = np.minimum(np.nan_to_num(place).astype(int), len(grid) - 2)
    return below, place - below


@lru_cache(maxsize=256)
def _smoothed(family: Family, variance: float) -> Array:
    """The mean of each row around each score, over a normal deviation of this variance."""
    from scipy.ndimage import gaussian_filter1d

    return np.asarray(gaussian_filter1d(family.rows, variance**0.5 / SPACING, mode="nearest", truncate=6))


@lru_cache(maxsize=64)
def beta(sigma: float, absolute: float) -> Family:
    from scipy.special import betaincinv, ndtr

    mean = np.sin(np.linspace(0, np.pi / 2, 98)[1:-1, None]) ** 2
    # No distribution on [0, 1] has a variance above mean × (1 − mean); this allows half of that.
    variance = np.maximum((sigma * mean) ** 2 + absolute**2, 1e-30)
    total = np.clip(mean * (1 - mean) / variance - 1, 1, 1e8)
    return Family(betaincinv(mean * total, (1 - mean) * total, ndtr(SCORES)))


@lru_cache(maxsize=64)
def weibull(shape: float, cut_in: float, rated: float, cut_out: float) -> Family:
    from scipy.special import log_ndtr

    speed = np.geomspace(rated / 30, cut_out, 384)[:, None] * (-log_ndtr(-SCORES)) ** (1 / shape)
    output = ((speed / rated) ** 3 - (cut_in / rated) ** 3) / (1 - (cut_in / rated) ** 3)
    return Family(np.clip(output, 0, 1) * (speed < cut_out))
