"""Means, their intervals and tails. docs/statistics.md gives the methods and their measured coverage."""

from dataclasses import dataclass, field

import numpy as np
from scipy.special import stdtrit

from simengine.common.arrays import Array
from simengine.scenario.site import Site
from simengine.series.outline import origin

# Fewer days than this say too little about how one follows from another.
FEWEST_FOR_BLOCKS = 12
_FEWEST_BLOCKS = 5
_RESAMPLES = 2_000


@dataclass(frozen=True)
class Estimate:
    """A mean with its interval, which is NaN for fewer than two days."""

    mean: float
    low: float
    high: float


@dataclass(frozen=True)
class Days:
    """The day that each run played, and whether those days follow one another in a record."""

    of_run: Array
    consecutive: bool
    # What to call an episode: "run" if it is longer than a day.
    noun: str = field(default="day", kw_only=True)

    @property
    def distinct(self) -> int:
        """The number of runs that are no replay of another."""
        return int(self.of_run.max()) + 1

    @property
    def per_run(self) -> int:
        """How many values `daily` has for each of `means`."""
        return 1

    @property
    def paired_by(self) -> str:
        """What each value of `daily` is."""
        return self.noun

    def daily(self, values: Array) -> Array:
        """The values that are counted as won or lost."""
        return self.means(values)

    def estimate(self, values: Array, level: float = 0.95) -> Estimate:
        """Of the mean of a run."""
        return estimate(self.means(values), self.consecutive, level)

    def means(self, values: Array) -> Array:
        """One value for each distinct day, in order: the mean total of its runs that did not fail."""
        values = totals_of(values)
        known = ~np.isnan(values)
        counts = np.bincount(self.of_run[known], minlength=1)
        sums = np.bincount(self.of_run[known], values[known], minlength=1)
        return np.asarray(sums[counts > 0] / counts[counts > 0])


def totals_of(values: Array) -> Array:
    """One for each run, whether or not the runs are split into days."""
    return np.asarray(values.reshape(len(values), -1).sum(axis=1))


def repeats_days(site: Site) -> bool:
    """Whether runs go through recorded days, or else are days of their own."""
    kinds = set(map(origin, site.series.values()))
    return "synthetic" not in kinds or ("recorded" in kinds and site.time.episodes > 1)


def mean(sample: Array) -> float:
    return float(sample.mean()) if len(sample) else np.nan


def estimate(sample: Array, consecutive: bool = False, level: float = 0.95, fitted: int = 0) -> Estimate:
    """Student's interval, or a block bootstrap's for consecutive days.

    `fitted` counts the slow waves that were fitted to the sample and taken out, with some of its noise.
    """
    centre, count = mean(sample), len(sample)
    if count < 2 or not np.isfinite(centre):
        return Estimate(centre, np.nan, np.nan)
    spread = float(sample.std(ddof=1 + fitted))
    if consecutive and count >= FEWEST_FOR_BLOCKS and spread > 1e-12 * abs(centre):
        half = spread * _block_half_width((sample - centre) / spread, level, fitted)
    else:
        half = spread * float(stdtrit(count - 1 - fitted, (1 + level) / 2) / np.sqrt(count))
    return Estimate(centre, centre - half, centre + half)


def cvar(sample: Array, level: float = 0.95) -> float:
    """The mean of the most expensive days beyond `level`. The day on the border counts in part."""
    if not len(sample):
        return np.nan
    border = np.quantile(sample, level, method="inverted_cdf")
    return float(border + np.maximum(sample - border, 0).mean() / (1 - level))


def _block_half_width(centred: Array, level: float, fitted: int) -> float:
    """A symmetric, studentised, circular block bootstrap."""
    count = len(centred)
    persistence, memory = _dependence(centred)
    blocks = max(_FEWEST_BLOCKS, int(count / max(np.sqrt(count) / 2, 4 * memory)))
    length = count // blocks
    sums = np.cumsum(np.concatenate([[0.0], centred, centred[: length - 1]]))
    means = (sums[length:] - sums[:-length]) / length

    # Blocks cut the dependence at their ends. Put back what that hides in a first-order autoregression.
    whole, block = _variance_of_mean(persistence, count), _variance_of_mean(persistence, length)
    error = np.sqrt(np.mean(means**2) * whole / (block - whole) * (1 + fitted / blocks))

    drawn = means[np.random.default_rng(0).integers(count, size=(_RESAMPLES, blocks))]
    errors = drawn.std(axis=1, ddof=1) / np.sqrt(blocks)
    # If most days are alike, some resamples hold one value only, and have no ratio.
    varied = errors > 1e-9
    ratios = np.abs(drawn.mean(axis=1)[varied]) / errors[varied]
    student = stdtrit(blocks - 1, (1 + level) / 2)
    return float(error * (np.quantile(ratios, level) if len(ratios) else student))


def _dependence(centred: Array) -> tuple[float, float]:
    """The correlation of one day with the next, and how many days are worth one independent day."""
    count = len(centred)
    covariances = np.fft.irfft(np.abs(np.fft.rfft(centred, 2 * count)) ** 2)[:count]
    correlations = covariances / covariances[0]
    # A sample understates the correlation by about (1 + 4 r) / n.
    persistence = np.clip(correlations[1] + (1 + 4 * correlations[1]) / count, 0, 1 - 2 / count)
    # Summed in pairs until noise takes over, so that a slow drift under daily scatter counts too.
    pairs = correlations[: count // 2 * 2].reshape(-1, 2).sum(axis=1)
    memory = 2 * pairs[np.logical_and.accumulate(pairs > 0)].sum() - 1
    return float(persistence), float(memory)


def _variance_of_mean(persistence: float, count: int) -> float:
    """Of `count` days of a first-order autoregression with variance 1."""
    lags = np.arange(1, count)
    return float(1 + 2 * np.sum((1 - lags / count) * persistence**lags)) / count
