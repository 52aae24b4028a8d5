"""From a rate's tables of hours to the keys that say when. A table is (weekday or weekend, month, hour)."""

from collections import defaultdict
from typing import Any

import numpy as np

from simengine.common.arrays import Array
from simengine.tables.when import MONTHS, hours_text, run_texts, runs_of

# A rate knows no holidays, so they count by their day of the week.
_DAYS = (["Mon-Fri", "holiday Mon-Fri"], ["Sat-Sun", "holiday Sat-Sun"])


def whens(chosen: Array) -> list[dict[str, Any]]:
    """Tables of keys that together match just the chosen hours. One with no keys matches always."""
    months: dict[tuple[int | None, tuple[int, ...]], list[int]] = defaultdict(list)
    for month in range(12):
        weekday, weekend = (tuple(np.flatnonzero(hours).tolist()) for hours in chosen[:, month])
        for days, hours in [(None, weekday)] if weekday == weekend else enumerate((weekday, weekend)):
            if hours:
                months[days, hours].append(month)
    found = []
    for (days, hours), own in months.items():
        keys = {} if days is None else {"days": list(_DAYS[days])}
        if len(hours) < 24:
            keys["hours"] = [
                hours_text(3600 * first, 3600 * (last + 1)) for first, last in runs_of(hours, 24)
            ]
        if len(own) < 12:
            keys["months"] = run_texts(own, MONTHS)
        found.append(keys)
    return found


def rules(prices: Array) -> list[dict[str, Any]]:
    """The most usual price first, for all times, and then the others."""
    values, counts = np.unique(prices, return_counts=True)
    usual = float(values[counts.argmax()])
    others = [value for value in values.tolist() if value != usual]
    return [
        {"value": usual},
        *({"value": value, **when} for value in others for when in whens(prices == value)),
    ]
