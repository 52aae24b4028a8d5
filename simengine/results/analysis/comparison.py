"""Two strategies, day by day."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri, stdtrit

from simengine.common.arrays import Array
from simengine.results.analysis.long_runs import LongRuns
from simengine.results.analysis.statistics import Days, Estimate, mean

# Costs that agree to this share differ by rounding alone.
_ROUNDING = 1e-9
_POWER = 0.8


@dataclass(frozen=True)
class Comparison:
    """The cost of `a` minus that of `b`, on the days that both finished. `Results.compare` returns it.

    If you gave a `metric`, it takes the place of the cost, and "cheaper" means "lower".

    Attributes:
        a: The label of the first strategy.
        b: The label of the strategy that it is compared with.
        difference: The mean difference per run, in the scenario's currency. It is negative if `a` is cheaper.
        low: The lower end of its 95 % confidence interval. It is NaN if there is only one day, or if the
            two differ in a demand charge that was billed for only one or two periods.
        high: The upper end of that interval.
        share_won: The share of days, from 0 to 1, on which `a` was cheaper.
        share_tied: The share of days on which the two costs agree to nine digits.
        days: The number of distinct days that were compared.
        runs_needed: The total number of distinct runs that would detect a true difference of this size with a
            probability of 80 %. It is rough while the difference is not `settled`. Repeating a recorded
            episode does not count. It is None if there is no difference or no interval.
        paired_by: What `days` and the shares count. It is "day", or "run" for whole runs of several days.
        holds_anyway: True if such a demand charge leaves no interval, but the difference would be significant
            even if that charge were wrong by its whole size.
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
    holds_anyway: bool = False

    @property
    def settled(self) -> bool:
        """Whether the difference is significant, as its interval excludes zero or it `holds_anyway`."""
        return self.high < 0 or self.low > 0 or self.holds_anyway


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
        holds_anyway=isinstance(days, LongRuns) and days.holds_anyway(apart, level),
    )


def _runs_needed(found: Estimate, days: int, per_run: int, level: float) -> int | None:
    """The size of a study that would show a true difference of this size four times in five."""
    half, gap = found.high - found.mean, abs(found.mean)
    if math.isnan(half) or gap <= _ROUNDING * half:
        return None
    error = half / stdtrit(days - 1, (1 + level) / 2)
    needed = days * ((ndtri((1 + level) / 2) + ndtri(_POWER)) * error / gap) ** 2
    return math.ceil(max(needed, 2 if gap > half else days + 1) / per_run)
