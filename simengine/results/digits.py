"""How many digits a number is shown with."""

import math
from collections.abc import Iterable

from simengine.common.words import listed

MOST_NAMED = 3


def decimals_for(values: Iterable[float], digits: int) -> int:
    """The decimals that show the largest of some values to a number of digits."""
    largest = max((abs(value) for value in values if math.isfinite(value)), default=0.0)
    return 0 if largest < 1e-7 else min(max(digits - 1 - math.floor(math.log10(largest)), 0), 6)


def figure(value: float, decimals: int, sign: str = "") -> str:
    return f"{value:{sign}z,.{decimals}f}" if math.isfinite(value) else "–"


def runs_text(count: int) -> str:
    return "1 run" if count == 1 else f"{count:,} runs"


def some(texts: Iterable[str], before_count: str = "") -> str:
    """The first few that differ, and how many more there are."""
    named = list(dict.fromkeys(texts))
    if len(named) > MOST_NAMED + 1:
        named[MOST_NAMED:] = [f"{before_count}{len(named) - MOST_NAMED:,} more"]
    return listed(named)
