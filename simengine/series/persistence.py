"""Forecasts that repeat a series' own past, as far as it was measured when their day was planned."""

from typing import Annotated, Any

import numpy as np
from pydantic import PlainValidator

from simengine.common.arrays import Array
from simengine.errors import InputError
from simengine.series.sources import Source, source
from simengine.tables.clock import Time
from simengine.tables.table import WrittenAs, brief
from simengine.tables.values import in_any_case

DAYS_BACK = {"yesterday": 1, "last week": 7}


def _forecast(value: Any) -> Any:
    if not isinstance(value, str):
        return source(value)
    if (word := value.strip().lower()) not in DAYS_BACK:
        choices = 'a number, a list, a clock tariff, rules, a file reference, "yesterday" or "last week"'
        raise InputError(f"must be {choices}, not {brief(value)}")
    return word


# Editors offer the words of an enum, but not those of a pattern.
_WORDS = {"enum": list(DAYS_BACK)}, {"type": "string", "pattern": f"^ *({in_any_case(DAYS_BACK)}) *$"}
ForecastSource = Annotated[Any, PlainValidator(_forecast), WrittenAs(*_WORDS, Source)]


def repeat_past(actual: Array, word: str, time: Time, before: int, lag: int) -> tuple[Array, Array]:
    """The forecast of each step, NaN if nothing was measured, and whether it is what `word` asks for.

    `actual` begins `before` steps ahead of the start. A day's plan lacks the last `lag` steps before it.
    A value that is missing is taken from the latest measured day, or else is the last measured value.
    """
    day = time.steps_per_day
    steps = np.arange(len(actual))
    # Days count from the start of each episode, which need not be a whole number of them.
    into_day = np.where(steps < before, steps - before, (steps - before) % time.steps) % day
    measured = ~np.isnan(actual)

    def back(period: int) -> Array:
        earlier = steps - ((into_day + lag) // period + 1) * period
        return np.where(earlier >= 0, actual[np.maximum(earlier, 0)], np.nan)

    forecast = back(DAYS_BACK[word] * day)
    as_asked = ~np.isnan(forecast)
    forecast = np.where(as_asked, forecast, back(day))
    last_seen = np.maximum.accumulate(np.where(measured, steps, -1))
    newest = steps - into_day - lag - 1
    seen = np.where(newest >= 0, last_seen[np.maximum(newest, 0)], -1)
    return np.where(np.isnan(forecast) & (seen >= 0), actual[seen], forecast), as_asked


def steps_known(word: str, asked: int, time: Time, before: Array | None, lag: int) -> int:
    """How many of the steps `asked` for repeat values that are measured when a day is planned.

    `before` holds the actual values before the start. Without them, later days would lean on the one before.
    """
    period = DAYS_BACK[word] * time.steps_per_day
    if period == time.steps_per_day:
        raise InputError(f'"{word}" is known only one day ahead; remove this key')
    if before is None or len(before) < period or np.isnan(before[-period:]).any():
        raise InputError(
            f'"{word}" needs data for the week before the start when this key is set; '
            "set a later `time.start`"
        )
    return min(asked, max(period - lag, time.steps_per_day))
