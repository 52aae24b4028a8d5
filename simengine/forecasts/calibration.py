"""Fitting the error model to recorded forecasts and actuals.

    actual = clip(forecast × (1 + bias) + sqrt((sigma × forecast)² + absolute²) × z, min, max)

z is normal, of unit variance, and correlated over time and between series. The bias makes drawn days
hold as much energy as the recorded ones. The two spreads are the most likely ones, given that an actual
at its `min` or `max` may stand for any value beyond.
"""

import itertools
import json
import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import brentq, minimize
from scipy.special import log_ndtr, ndtr, ndtri

from simengine.common.arrays import Array
from simengine.errors import InputError
from simengine.forecasts.drawing import positive_part_mean
from simengine.scenario.loading.load import ScenarioLike, load_scenario
from simengine.scenario.scenario import contents_of, site_of
from simengine.scenario.site import Site
from simengine.series.correlation import mixing
from simengine.series.error_model import ErrorModel

BAND = 0.9
FOLDS = 5
# More steps than this add time, and no digit that is printed.
MOST_STEPS = 20_000
BIAS_RANGE = (-0.99, 10.0)


@dataclass(frozen=True)
class Fit:
    """One series' error model, and how well it held.

    Attributes:
        error: The fitted error model.
        days: The number of days that it was fitted to.
        coverage: The share of steps inside its 90 % band, on days that were left out of the fit.
    """

    error: ErrorModel
    days: int
    coverage: float


@dataclass(frozen=True)
class Calibration:
    """The error models that `calibrate` fitted.

    Attributes:
        series: By a series' name, its fit, which has `error`, `days` and `coverage`.
        skipped: By name, why each other recorded series has no fit.
        notes: Warnings about the fits, as sentences.
    """

    series: Mapping[str, Fit]
    skipped: Mapping[str, str]
    notes: tuple[str, ...]

    def errors(self) -> dict[str, dict[str, Any]]:
        """The keys of each series' `error` table."""
        keys = ("bias", "sigma", "absolute", "short_sigma", "autocorrelation")
        return {
            name: {key: getattr(fit.error, key) for key in keys}
            | {"correlation": dict(fit.error.correlation)}
            for name, fit in self.series.items()
        }

    def toml(self) -> str:
        """Tables to paste at the end of the scenario file."""
        tables = []
        for name, keys in self.errors().items():
            pairs = ", ".join(
                f"{_toml_key(other)} = {value}" for other, value in keys.pop("correlation").items()
            )
            lines = [
                f"[series.{_toml_key(name)}.error]",
                *(f"{key} = {value}" for key, value in keys.items()),
            ]
            if pairs:
                lines.append(f"correlation = {{ {pairs} }}")
            tables.append("\n".join(lines))
        return "\n\n".join(tables) + "\n"


def _toml_key(name: str) -> str:
    if re.fullmatch(r"[A-Za-z0-9_-]+", name):
        return name
    quoted = json.dumps(name, ensure_ascii=False)
    return "".join(c if c.isprintable() else f"\\U{ord(c):08x}" for c in quoted)


def calibrate(scenario: ScenarioLike, overrides: Mapping[str, Any] | None = None) -> Calibration:
    """Fit an error model to each series that has both a forecast and an actual.

    Args:
        scenario: A bundled name, a path or a `Scenario`. All of its episodes are used.
        overrides: New values by dotted key, as for `load_scenario`.

    Returns:
        The fits, which `toml()` writes as tables for the scenario file.

    Raises:
        InputError: If no series has five days on which its forecast and its actual differ.
    """
    system = load_scenario(scenario, overrides)
    site = site_of(system)
    fits, scores, skipped, notes = {}, {}, {}, []
    for name, record in contents_of(system).records.items():
        if record.actual is None or site.series[name].inputs:
            continue
        sample = _Observations(record.forecast, record.actual, site.series[name].min, site.series[name].max)
        day = np.arange(len(record.actual)) // site.time.steps_per_day
        # Steps with no forecast yet, nights without sun and days that are copies say nothing of the error.
        used = (np.arange(len(day)) >= record.blind) & ((record.forecast != 0) | (record.actual != 0))
        has_error = np.bincount(day, weights=used & (record.forecast != record.actual)) > 0
        used &= has_error[day]
        if (days := int(has_error.sum())) < FOLDS:
            skipped[name] = (
                f"its forecast and actual differ on {days} of {len(has_error)} days; {FOLDS} are needed"
            )
            continue
        model = sample.only(used).fit()
        scores[name] = np.where(used, sample.scores(model), np.nan)
        fold = (np.cumsum(has_error) - 1)[day] * FOLDS // days
        covered = sum(
            sample.only(used & (fold == k)).inside(sample.only(used & (fold != k)).fit())
            for k in range(FOLDS)
        )
        error = _error_model(model, scores[name], site.time.step_hours)
        fits[name] = Fit(error, days, covered / int(used.sum()))
        notes += _warnings(name, fits[name])
        if error.absolute and np.mean((record.forecast == 0) & (record.actual == 0)) > 0.25:
            notes.append(f"{name}: `absolute` also draws values where none were recorded, as at night.")
    if not fits:
        causes = "; ".join(f"series.{name}: {cause}" for name, cause in skipped.items())
        cause = (
            f"{causes}; check the columns, and `time.episodes`"
            if causes
            else "no series has an `actual`; add one"
        )
        raise InputError(f"there is nothing to fit: {cause}", file=contents_of(system).name)
    fits, share = _correlated(site, fits, scores)
    if share < 1:
        notes.append(
            f"The correlations are {100 * share:.0f} % of those measured, as stronger ones cannot be drawn."
        )
    return Calibration(fits, skipped, tuple(notes))


@dataclass(frozen=True)
class _Parameters:
    bias: float
    sigma: float
    absolute: float

    def at(self, forecast: Array) -> tuple[Array, Array]:
        """The mean and the spread of the actual, before it is clipped."""
        spread = np.sqrt((self.sigma * forecast) ** 2 + self.absolute**2)
        return forecast * (1 + self.bias), np.maximum(spread, 1e-12)


@dataclass(frozen=True)
class _Observations:
    forecast: Array
    actual: Array
    low: float
    high: float

    def only(self, steps: NDArray[Any]) -> "_Observations":
        return replace(self, forecast=self.forecast[steps], actual=self.actual[steps])

    def fit(self) -> _Parameters:
        if len(self.actual) > MOST_STEPS:
            return self.only(
                np.random.default_rng(0).choice(len(self.actual), MOST_STEPS, replace=False)
            ).fit()
        model = _Parameters(0.0, 0.0, 0.0)
        # The two depend on each other through clipping alone, and so soon settle.
        for _ in range(4):
            model = self._with_spreads(self._bias(model))
        return replace(model, bias=self._bias(model))

    def _bias(self, model: _Parameters) -> float:
        def excess(bias: float) -> float:
            mean, spread = replace(model, bias=bias).at(self.forecast)
            drawn = (
                mean
                + positive_part_mean(self.low - mean, spread)
                - positive_part_mean(mean - self.high, spread)
            )
            # By sign, or the errors of positive and negative prices would cancel.
            return float(np.sum(np.sign(self.forecast) * (drawn - self.actual)))

        least, most = BIAS_RANGE
        if not self.forecast.any():
            return 0.0
        if excess(least) >= 0:
            return least
        return most if excess(most) <= 0 else float(brentq(excess, least, most, xtol=1e-7))

    def _with_spreads(self, bias: float) -> _Parameters:
        size = _rms(self.actual - self.forecast * (1 + bias))
        relative = size / _rms(self.forecast) if self.forecast.any() else 0.0
        side = self._clipped_side()
        clipped = side != 0

        def model(parts: Any) -> _Parameters:
            return _Parameters(bias, abs(float(parts[0])) * relative, abs(float(parts[1])) * size)

        def negative_log_likelihood(parts: Any) -> float:
            mean, spread = model(parts).at(self.forecast)
            score = (self.actual - mean) / spread
            free = (0.5 * score**2 + np.log(spread))[~clipped].sum()
            return float(free - log_ndtr(-side[clipped] * score[clipped]).sum()) / len(score)

        # The bounds hold the spreads where every actual is clipped, and any spread is too small.
        found = minimize(
            negative_log_likelihood,
            (0.7, 0.7),
            method="Nelder-Mead",
            bounds=[(-10, 10)] * 2,
            options={"xatol": 1e-3},
        )
        best = model(np.where(np.abs(found.x) < 2e-3, 0, found.x) if self.forecast.all() else found.x)
        if relative and not np.ptp(self.forecast):  # A flat forecast cannot tell the two apart.
            return _Parameters(bias, math.hypot(best.sigma, best.absolute / self.forecast[0]), 0.0)
        return best

    def _clipped_side(self) -> Array:
        """-1 where the actual is at its least, +1 at its most, and else 0."""
        return np.asarray(1.0 * (self.actual >= self.high) - (self.actual <= self.low))

    def scores(self, model: _Parameters) -> Array:
        """Each step's z; for a clipped actual, the mean of the values that it may stand for."""
        mean, spread = model.at(self.forecast)
        score, side = np.clip((self.actual - mean) / spread, -30, 30), self._clipped_side()
        return np.asarray(np.where(side == 0, score, side * _density(score) / ndtr(-side * score)))

    def inside(self, model: _Parameters) -> int:
        mean, spread = model.at(self.forecast)
        half = ndtri((1 + BAND) / 2) * spread
        low, high = (np.clip(edge, self.low, self.high) for edge in (mean - half, mean + half))
        return int(((low <= self.actual) & (self.actual <= high)).sum())


def _rms(values: Array) -> float:
    return math.sqrt(np.mean(values**2))


def _density(score: Array) -> Array:
    return np.asarray(np.exp(-0.5 * score**2) / math.sqrt(2 * math.pi))


def _correlation(first: Array, second: Array) -> float:
    both = np.isfinite(first) & np.isfinite(second)
    if both.sum() < 3 or min(np.ptp(first[both]), np.ptp(second[both])) < 1e-9:
        return 0.0
    return float(np.corrcoef(first[both], second[both])[0, 1])


def _error_model(model: _Parameters, scores: Array, step_hours: float) -> ErrorModel:
    # At a lag of an hour where the steps allow, as finer data is often held or noisy.
    lag = max(round(1 / step_hours), 1)
    hourly = min(max(_correlation(scores[lag:], scores[:-lag]), 0.0) ** (1 / (lag * step_hours)), 0.999)
    # What is left a step ahead once the last error is known, as in a recorded series' releases.
    left = math.sqrt(1 - hourly ** (2 * step_hours))
    return ErrorModel(
        bias=round(model.bias, 4) + 0.0,
        sigma=_rounded(model.sigma),
        absolute=_rounded(model.absolute),
        short_sigma=_rounded(left * (model.sigma or model.absolute)),
        autocorrelation=round(hourly, 3),
    )


def _rounded(value: float) -> float:
    return float(f"{value:.3g}")


def _correlated(
    site: Site, fits: dict[str, Fit], scores: Mapping[str, Array]
) -> tuple[dict[str, Fit], float]:
    """The fits with their correlations, and the share of those that the scenario accepts."""
    measured = {(a, b): _correlation(scores[a], scores[b]) for a, b in itertools.combinations(fits, 2)}
    for share in np.linspace(1, 0, 51).tolist():
        outlines, joined = dict(site.series), {}
        for name, fit in fits.items():
            pairs = {b: round(share * value, 2) for (a, b), value in measured.items() if a == name}
            keys: dict[str, Any] = dict(fit.error) | {"correlation": {b: r for b, r in pairs.items() if r}}
            error = ErrorModel(**keys)
            joined[name] = replace(fit, error=error)
            outlines[name] = replace(outlines[name], error=error, autocorrelation=error.autocorrelation)
        try:
            # Short steps accept the least, and the user may turn to them later.
            for hours in (site.time.step_hours, 1 / 60):
                mixing(outlines, hours)
        except InputError:
            continue
        break
    return joined, share


def _warnings(name: str, fit: Fit) -> list[str]:
    notes = []
    if fit.days < 28:
        notes.append(f"{name}: {fit.days} days give a rough fit, and only for their season.")
    if abs(fit.coverage - BAND) > 0.05:
        way = "narrow" if fit.coverage < BAND else "wide"
        notes.append(
            f"{name}: the {100 * BAND:.0f} % band is too {way}; "
            "the errors are not normal, or change with time."
        )
    if not -0.5 < fit.error.bias < 1:
        notes.append(f"{name}: so large a bias suggests a wrong `unit` or column.")
    return notes
