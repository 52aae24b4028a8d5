"""The few weeks that show a market's prices: the first, one for each further season, and a holiday."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from itertools import pairwise
from typing import Any

import numpy as np

from simengine.common.arrays import Array
from simengine.tables.clock import Time
from simengine.tables.local_time import DAY_SECONDS

MOST_WEEKS = 4


@dataclass(frozen=True)
class Day:
    date: date
    is_holiday: bool
    is_whole: bool
    # By key, rows of the second of the clock at which a value begins, that at which it ends, and the value.
    spans: Mapping[str, Array]
    # Equal for days with the same prices at the same times of the clock.
    pattern: int

    def as_json(self) -> dict[str, Any]:
        spans = {
            key: [{"from": _clock(start), "until": _clock(end), "price": price} for start, end, price in rows]
            for key, rows in ((key, rows.tolist()) for key, rows in self.spans.items())
        }
        return {"date": self.date.isoformat(), "holiday": self.is_holiday, **spans}


def price_weeks(prices: Mapping[str, Array], time: Time) -> dict[str, Any]:
    """`weeks` has those that are shown. `other_days` counts the whole days whose prices none of them has."""
    if not prices:
        return {"weeks": [], "other_days": None}
    days = _days(prices, time)
    seasons = _seasons(days) or [[days[:7]]]
    weeks = [_week(alike[0], alike if len(seasons) > 1 else []) for alike in seasons]
    shown = {(day.date.weekday(), day.pattern) for alike in seasons for day in alike[0]}
    others = [day for day in days if day.is_whole and (day.date.weekday(), day.pattern) not in shown]
    counts = Counter(day.pattern for day in days)
    if holiday := next((day for day in others if day.is_holiday and counts[day.pattern] > 1), None):
        weeks.append(_week([holiday], []))
        others = [day for day in others if not (day.is_holiday and day.pattern == holiday.pattern)]
    rest = {"count": len(others), "first": others[0].date.isoformat()} if others else None
    return {"weeks": weeks, "other_days": rest}


def _week(days: Sequence[Day], alike: Sequence[Sequence[Day]]) -> dict[str, Any]:
    # A week belongs to the month of its Thursday.
    months = sorted({week[3].date.month for week in alike})
    return {"months": months, "days": [day.as_json() for day in days]}


def _seasons(days: Sequence[Day]) -> list[list[Sequence[Day]]]:
    """Whole weeks without a holiday, grouped by their prices: the first, and those that come again."""
    groups: dict[tuple[int, ...], list[Sequence[Day]]] = defaultdict(list)
    for monday in range(-days[0].date.weekday() % 7, len(days) - 6, 7):
        week = days[monday : monday + 7]
        if all(day.is_whole and not day.is_holiday for day in week):
            groups[tuple(day.pattern for day in week)].append(week)
    return [alike for number, alike in enumerate(groups.values()) if not number or alike[1:]][:MOST_WEEKS]


def _days(prices: Mapping[str, Array], time: Time) -> list[Day]:
    stamps = time.stamps()
    clock = stamps.append(stamps[-1:] + time.step).tz_localize(None).as_unit("s").asi8
    # The hour that the clocks repeat is shown once.
    clock = np.maximum.accumulate(clock)
    midnights = np.arange(clock[0] // DAY_SECONDS, -(-clock[-1] // DAY_SECONDS) + 1) * DAY_SECONDS
    holidays, days = set(time.holidays), []
    for midnight, following in pairwise(midnights):
        first, stop = max(np.searchsorted(clock, midnight, "right") - 1, 0), np.searchsorted(clock, following)
        edges = np.clip(clock[first : stop + 1] - midnight, 0, DAY_SECONDS)
        spans = {key: _spans(edges, values[first:stop]) for key, values in prices.items()}
        pattern = hash(tuple(rows.tobytes() for rows in spans.values()))
        today = np.datetime64(int(midnight // DAY_SECONDS), "D").item()
        days.append(Day(today, today in holidays, edges[-1] - edges[0] == DAY_SECONDS, spans, pattern))
    return days


def _spans(edges: Array, values: Array) -> Array:
    lasts = np.diff(edges) > 0
    starts, values = edges[:-1][lasts], values[lasts]
    changes = np.diff(values, prepend=np.inf) != 0
    return np.column_stack([starts[changes], [*starts[changes][1:], edges[-1]], values[changes] + 0.0])


def _clock(second: float) -> str:
    minutes, seconds = divmod(int(second), 60)
    return f"{minutes // 60:02}:{minutes % 60:02}" + (f":{seconds:02}" if seconds else "")
