"""Forecasts that are published for a whole local day, at a time on the day before."""

import re
from datetime import timedelta
from typing import Annotated, Any

import numpy as np
import pandas as pd
from pydantic import PlainValidator

from simengine.common.arrays import Array, Numbers
from simengine.errors import InputError
from simengine.tables.clock import DAY, Time, first_reached
from simengine.tables.table import WrittenAs, brief

_CLOCK_TIME = "^([01]?[0-9]|2[0-3]):[0-5][0-9]$"
# More than a gate closure reaches back, or a publication ahead.
MARGIN_DAYS = 4


def _clock_time(value: Any) -> str:
    if not isinstance(value, str) or not re.fullmatch(_CLOCK_TIME, value):
        raise InputError(f'must be a local clock time in quotes, from "00:00" to "23:59", not {brief(value)}')
    return value.zfill(5)


ClockTime = Annotated[str, PlainValidator(_clock_time), WrittenAs({"type": "string", "pattern": _CLOCK_TIME})]


class Publication:
    """Steps count from the start of the first episode, and may be negative."""

    def __init__(self, time: Time, published: str) -> None:
        margin, first = MARGIN_DAYS * DAY, time.first.tz_localize(None).normalize()
        dates = pd.date_range(first - margin, first + time.episodes * time.length + margin)

        def steps_to(clock: pd.DatetimeIndex) -> Array:
            return np.asarray((first_reached(clock, time.timezone) - time.first) / time.step)

        hours, minutes = map(int, published.split(":"))
        self._from = np.ceil(steps_to(dates + timedelta(hours=hours, minutes=minutes)))
        # A step that reaches past midnight is known only with the later day.
        self._until = np.floor(steps_to(dates + 2 * DAY)).astype(np.int64)

    def known(self, now: Numbers) -> Numbers:
        """The first step that is not yet published at the start of the step `now`."""
        return self._until[np.searchsorted(self._from, now, side="right") - 1]
