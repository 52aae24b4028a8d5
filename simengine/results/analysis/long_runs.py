"""Intervals from the days within a few long runs. docs/statistics.md gives the method and its coverage."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial

import numpy as np
from scipy.special import ndtri, stdtrit

from simengine.common.arrays import Array
from simengine.results.analysis.statistics import Days, Estimate, estimate, mean

# Drawn runs are compared over stretches so long that one says little about the next.
SHORTEST_STRETCH = 14
_MOST_STRETCHES = 12
# A yearly wave is fitted to a record of this many days, if it has enough periods.
FEWEST_FOR_SEASONS = 270
_FEWEST_FOR_WAVE = 9
_YEAR = 365.25
# Fewer bills of a demand charge than this do not show how it varies.
FEWEST_PERIODS = 3
# Less money than this, or a smaller share, is a solver's rounding.
_NOTHING = 1e-6


@dataclass(frozen=True)
class LongRuns(Days):
    """Its values are (run, part, day), and add up to the runs' totals.

    Part 0 is what each day costs by itself. Each further part is a charge for a whole period, spread
    evenly over the period's days. `periods` numbers those, as (charge, distinct run, day).
    They are demand charges, but for the one at `terminal`, which is for the final state of charge.
    """

    periods: Array
    terminal: int | None = field(default=None, kw_only=True)

    @property
    def per_run(self) -> int:
        return int(self.periods.shape[2])

    @property
    def paired_by(self) -> str:
        return "day"

    @property
    def by_stretch(self) -> bool:
        """Whether several runs met the same calendar, each with weather of its own."""
        return not self.consecutive and self.periods.shape[1] > 1

    def daily(self, values: Array) -> Array:
        return np.asarray(self._distinct(values)[0].sum(axis=1).ravel())

    def estimate(self, values: Array, level: float = 0.95) -> Estimate:
        (runs, played), centre = self._distinct(values), mean(self.means(values))
        if not len(runs) or self.rare(values).any():
            return Estimate(centre, np.nan, np.nan)
        if self.by_stretch and len(runs) > 1:
            half = _across_runs(runs, self.periods[:, 0], level)
        else:
            dates = (played[:, None] * self.per_run + np.arange(self.per_run)).ravel()
            half = _along_record(runs, self.periods[:, played], dates, level, self.terminal)
        return Estimate(centre, centre - half, centre + half)

    def rare(self, values: Array) -> Array:
        """The part of the values that leaves them without an interval: demand charges of too few periods."""
        (runs, played), found = self._distinct(values), np.zeros(values.shape)
        if self.by_stretch and len(runs) > 1:
            return found
        for index, own in enumerate(self.periods):
            is_few = index != self.terminal and len(np.unique(own[played])) < FEWEST_PERIODS
            if is_few and np.abs(runs[:, 1 + index]).sum() > _NOTHING * (1 + np.abs(runs).sum()):
                found[:, 1 + index] = np.nan_to_num(values[:, 1 + index])
        return found

    def holds_anyway(self, values: Array, level: float) -> bool:
        """Whether a mean with `rare` charges would keep its sign, were they wrong by their whole size."""
        if not (rare := self.rare(values)).any():
            return False
        rest = self.estimate(values - rare, level)
        doubt = rest.high - rest.mean + mean(self.means(np.abs(rare) + 0 * values)) * (1 + _NOTHING)
        return abs(mean(self.means(values))) > doubt

    def seen_once(self, values: Array) -> float:
        """The size of the charge for the final state of charge, if there is only one."""
        if self.terminal is None or np.ptp(self.periods[self.terminal]):
            return 0.0
        return float(np.abs(self._distinct(values)[0][:, 1 + self.terminal]).sum())

    def _distinct(self, values: Array) -> tuple[Array, Array]:
        """The mean of the finished runs of each episode or draw that has any, and which those are."""
        known = ~np.isnan(values).any(axis=(1, 2))
        played = np.unique(self.of_run[known])
        runs = [values[known & (self.of_run == each)].mean(axis=0) for each in played]
        return np.reshape(runs, (len(played), *values.shape[1:])), played


def _along_record(runs: Array, periods: Array, dates: Array, level: float, terminal: int | None) -> float:
    """Half of the interval of a run's mean, where the runs follow one another. `dates` counts days."""
    half_of_sum = partial(_half_of_sum, seasonal=len(dates) >= FEWEST_FOR_SEASONS, level=level)
    measured, unmeasured = runs[:, 0].ravel(), 0.0
    half = half_of_sum(measured, dates)
    for index, (charge, numbers) in enumerate(zip(runs.swapaxes(0, 1)[1:], periods, strict=True)):
        _, firsts, days = np.unique(numbers, return_index=True, return_counts=True)
        rates = charge.ravel()[firsts]
        own = half_of_sum(rates, dates[firsts] + days / 2) * float(np.sqrt(np.mean(days**2)))
        size = float(np.abs(charge).sum())
        # Of the final state of charge, a few runs cannot tell more than that it might not recur.
        if own < size or (index != terminal and len(rates) >= FEWEST_PERIODS):
            alike = _positive_correlation(rates, np.add.reduceat(measured, firsts) / days)
            half, measured = math.sqrt(half**2 + own**2 + 2 * alike * half * own), measured + charge.ravel()
        else:
            unmeasured += size * (1 + 1e-9)
    return (half + unmeasured) / len(runs)


def _positive_correlation(a: Array, b: Array) -> float:
    """A few periods are too weak a ground to let two errors cancel."""
    spread = a.std() * b.std()
    return max(float(np.mean((a - a.mean()) * (b - b.mean())) / spread), 0.0) if spread else 0.0


def _half_of_sum(sample: Array, dates: Array, seasonal: bool, level: float) -> float:
    """Summer and winter come again in any year, so a record that has both does not take them for chance."""
    fitted = 2 if seasonal and len(sample) >= _FEWEST_FOR_WAVE else 0
    if fitted:
        angles = 2 * np.pi * dates / _YEAR
        waves = np.column_stack([np.ones(len(sample)), np.sin(angles), np.cos(angles)])
        sample = sample - waves[:, 1:] @ np.linalg.lstsq(waves, sample, rcond=None)[0][1:]
    found = estimate(sample, True, level, fitted)
    return (found.high - found.mean) * len(sample)


def _across_runs(runs: Array, periods: Array, level: float) -> float:
    """The same where each run is drawn anew. Stretch is compared with stretch, so the seasons drop out."""
    count, share = len(runs), (1 + level) / 2
    variances = np.var(list(_bills_of_stretches(runs, periods)), axis=0, ddof=1) / count
    if not variances.any():
        return 0.0
    # Welch and Satterthwaite's degrees of freedom.
    freedom = (count - 1) / np.sum((variances / variances.sum()) ** 2)
    # An error that lasts for a whole run shows only in how far the runs' totals lie apart.
    between = runs.sum(axis=(1, 2)).std(ddof=1) / np.sqrt(count)
    return float(max(stdtrit(freedom, share) * np.sqrt(variances.sum()), ndtri(share) * between))


def _bills_of_stretches(runs: Array, periods: Array) -> Iterator[Array]:
    """For each run. Stretches are billing periods if there are any. A charge is due as its period ends."""
    days = runs.shape[2]
    count = int(np.clip(days // SHORTEST_STRETCH, 1, _MOST_STRETCHES))
    billing = (own - own[0] for own in periods if 0 < np.ptp(own) < days // SHORTEST_STRETCH)
    stretches = next(billing, np.arange(days) * count // days)
    due = [stretches, *(stretches[np.searchsorted(own, own, side="right") - 1] for own in periods)]
    for run in runs:
        yield np.bincount(np.ravel(due), run.ravel())
