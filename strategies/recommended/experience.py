"""What the past errors of recorded series say about the coming ones."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
# The weight of the prior, in days of data.
PRIOR_DAYS = 2.0
WEEK = 7


class History:
    """One run's record of a series: whole days up to today, then the forecast. NaN is unknown.

    The error some steps after an *origin*, the last measured step, is regressed on what was known there.
    The regression is shrunk towards the engine's own rule, that the last error fades.
    """

    def __init__(self, forecast: Array, actual: Array, day: int, autocorrelation: float, leads: int) -> None:
        self.forecast, self._day, self._hour = forecast, day, max(day // 24, 1)
        self._fading = autocorrelation ** np.arange(leads + 1)
        self._scale = np.resize(self._typical_error(actual), len(forecast))
        self._inverse = np.divide(1, self._scale, out=np.zeros(len(forecast)), where=self._scale > 0)
        self.size = float(np.sqrt((self._scale**2).mean()))
        self.actual = np.append(actual, np.full(len(forecast) - len(actual), np.nan))
        self.measure(0, actual)
        known = forecast[np.isfinite(forecast)]
        self._level = np.nan_to_num(forecast - known.mean()) / (known.std() or 1.0)
        self._weekly_gap = self._gap_to_weekly_mean()
        self._weights = self._fit(np.arange(1, leads + 1))

    def measure(self, first: int, actual: Array) -> None:
        """Take in the actual values from the step `first` on."""
        self.actual[first : first + len(actual)] = actual
        self.error = (self.actual - self.forecast) * self._inverse
        self._known = np.nan_to_num(self.error)

    def predict(self, origin: int, similar: Array, leads: Array) -> tuple[Array, Array]:
        """The error expected after an origin (lead,), and the residuals after `similar` ones (origin, lead).

        Both are in units of the error's typical size.
        """
        origins = np.append(origin, similar)
        expected = self._known[origins, None] * self._fading[leads]
        for feature, weight in zip(self._features(origins, leads), self._weights[leads - 1].T, strict=True):
            expected += feature * weight
        return expected[0], self.error[similar[:, None] + leads] - expected[1:]

    def values(self, steps: Array, errors: Array) -> Array:
        return np.asarray(self.forecast[steps] + self._scale[steps] * errors)

    def similarity_features(self, origins: Array) -> Array:
        """What makes origins similar: the level, its forecast and its volatility. (feature, origin)"""
        soon = np.minimum(origins + 3 * self._hour, len(self.forecast) - 1)
        recent = self._known[np.maximum(origins - self._hour * np.arange(4)[:, None], 0)]
        volatility = np.sqrt(abs(np.diff(recent, axis=0)).mean(axis=0))
        return np.nan_to_num([self.actual[origins], self.forecast[soon], volatility])

    def _typical_error(self, actual: Array) -> Array:
        """By time of day, shrunk to that of all day; 0 where the series is always 0, as sun at night."""
        forecast, actual = self.forecast[: len(actual)].reshape(-1, self._day), actual.reshape(-1, self._day)
        squares = (actual - forecast) ** 2
        seen, total = np.isfinite(squares).sum(axis=0), np.nansum(squares, axis=0)
        # Without any error on record the unit is arbitrary, and small so that the series has no weight.
        overall = total.sum() / seen.sum() if total.any() else 1e-12
        is_zero = (seen > 0) & (np.nansum(abs(actual) + abs(forecast), axis=0) == 0)
        return np.where(is_zero, 0.0, np.sqrt((total + WEEK * overall) / (seen + WEEK)))

    def _gap_to_weekly_mean(self) -> Array:
        """How far the mean of the week's forecasts for that time of day lies from each forecast."""
        earlier = np.arange(len(self.forecast)) - self._day * np.arange(WEEK)[:, None]
        gaps = np.where(earlier >= 0, self.forecast[np.maximum(earlier, 0)] - self.forecast, 0.0)
        gap = np.nan_to_num(gaps).mean(axis=0) * self._inverse
        # Where forecasts vary far more than they err, this would escape the shrinking.
        return np.asarray(gap / max(np.sqrt((gap**2).mean()), 1.0))

    def _features(self, origins: Array, leads: Array) -> tuple[Array, ...]:
        """Each broadcasts to (origin, lead)."""
        day, now = self._day, origins[:, None]
        then = np.minimum(now + leads, len(self.forecast) - 1)
        # The fewest whole days that lead back to a known step.
        back = np.ceil(leads / day).astype(int) * day
        total = np.cumsum(self._known)

        def error(steps: Array) -> Array:
            return np.asarray(self._known[np.maximum(steps, 0)])

        return (
            np.ones(1),
            error(now),
            error(now) - error(now - 1),
            (total[now] - total[np.maximum(now - day, 0)]) / day,
            error(then - back),
            error(now - back),
            self._level[then],
            self._level[now],
            self._weekly_gap[then],
            self._weekly_gap[now],
        )

    def _fit(self, leads: Array) -> Array:
        """Ridge regression for each lead, on hourly origins: (lead, feature)."""
        origins = np.flatnonzero(np.isfinite(self.error[:: self._hour])) * self._hour
        then = np.minimum(origins[:, None] + leads, len(self.error) - 1)
        residuals = self.error[then] - self._known[origins, None] * self._fading[leads]
        usable = np.isfinite(residuals) & (self._scale[then] > 0)
        residuals = np.where(usable, residuals, 0.0).T[:, :, None]
        features = np.stack([(feature * usable).T for feature in self._features(origins, leads)], axis=1)
        # The less the prior leaves unexplained at a lead, the more each example tells.
        noise = ((residuals**2).sum(axis=1) + 1) / (usable.sum(axis=0)[:, None] + 1)
        ridge = PRIOR_DAYS * self._day / self._hour * noise[:, :, None] * np.eye(features.shape[1])
        return np.linalg.solve(features @ features.transpose(0, 2, 1) + ridge, features @ residuals)[:, :, 0]


def similar_origins(
    histories: Sequence[History], feature_weights: Array, origin: int, reach: int, day: int, count: int
) -> Array:
    """Up to `count` past origins most like this one, whose next `reach` steps are all on record.

    `feature_weights` is (series,). At most one comes from each quarter of a day, as neighbours are alike.
    """
    gaps = np.cumsum(np.any([np.isnan(history.error) for history in histories], axis=0))
    origins = np.arange(origin - reach, 0, -max(day // 24, 1))
    origins = origins[gaps[origins + reach] == gaps[origins - 1]]
    if not len(origins):
        return np.zeros(0, dtype=int)
    distance = (1 - np.cos(2 * np.pi * (origins - origin) / day)) / 2
    for history, weight in zip(histories, feature_weights, strict=True):
        features = history.similarity_features(np.append(origins, origin))
        spread = np.maximum(features.var(axis=1, keepdims=True), 1e-12)
        distance += weight * ((features[:, :-1] - features[:, -1:]) ** 2 / spread).sum(axis=0)
    ranked = origins[np.argsort(distance, kind="stable")]
    _, best = np.unique(ranked // max(day // 4, 1), return_index=True)
    return np.asarray(ranked[np.sort(best)[:count]])
