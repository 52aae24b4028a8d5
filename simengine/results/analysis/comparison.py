"""Two strategies, day by day."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri, stdtrit

from simengine.common.arrays import Array
from simengine.results.analysis.statistics import Days, Estimate, mean

# Costs that agree to this share differ by rounding alone.
_ROUNDING = 1e-9
_POWER = 0.8


@dataclass(frozen=True)
class Comparison:
    """The cost of `a` less that of `b`, on the days that both finished. Negative means `a` is cheaper.

    With a `metric`, read that for the cost, in its own unit, and "lower" for "cheaper".

    Attributes:
        a: The label of the first strategy.
        b: The label that it is measured from.
        difference: The mean difference for a run, in the scenario's currency.
        low: The lower end of its 95 % confidence interval.
        high: The upper end.
        share_won: The share of days, from 0 to 1, on which `a` was cheaper.
        share_tied: The share on which they cost the same.
        days: How many distinct days were compared.
        runs_needed: How many distinct runs would show a true difference of this size four times in five, if
            that is known.
        paired_by: What `days` and the shares count: each "day", or each whole "run" of several days.
    """

    a: str
    b: str
    difference: float
    low: float
    high: float
    share_won: float
    share_tied: float
    days: int
    runs_needed: int | None
    paired_by: str = "day"

    @property
    def settled(self) -> bool:
        """Whether the interval leaves out zero."""
        return self.high < 0 or self.low > 0


def compare(a: str, b: str, first: Array, second: Array, days: Days, level: float = 0.95) -> Comparison:
    """`first` and `second` are the costs of `a` and `b` in each run, as `days` takes them."""
    same = np.isclose(first, second, rtol=_ROUNDING, atol=0)
    apart = np.where(same, 0.0, first - second)
    daily, found = days.daily(apart), days.estimate(apart, level)
    return Comparison(
        a,
        b,
        difference=found.mean,
        low=found.low,
        high=found.high,
        share_won=mean(daily < 0),
        share_tied=mean(daily == 0),
        days=len(daily),
        runs_needed=_runs_needed(found, len(daily), days.per_run, level),
        paired_by=days.paired_by,
    )


def _runs_needed(found: Estimate, days: int, per_run: int, level: float) -> int | None:
    """The size of a study that would show a true difference of this size four times in five."""
    half, gap = found.high - found.mean, abs(found.mean)
    if math.isnan(half) or gap <= _ROUNDING * half:
        return None
    error = half / stdtrit(days - 1, (1 + level) / 2)
    needed = days * ((ndtri((1 + level) / 2) + ndtri(_POWER)) * error / gap) ** 2
    return math.ceil(max(needed, 2 if gap > half else days + 1) / per_run)
