"""The steps of a scenario, and when forecasts are released on them."""

from datetime import date, datetime, timedelta
from typing import Annotated, Any
from zoneinfo import ZoneInfo, available_timezones

import pandas as pd
from pydantic import AfterValidator, BeforeValidator

from simengine.errors import InputError, located, unknown
from simengine.tables.table import Table, brief, is_stated
from simengine.tables.values import LONGEST, Count, Duration, duration_text

HOUR = timedelta(hours=1)
DAY = timedelta(days=1)
# A Monday, for scenarios that are tied to no date.
NOMINAL_START = datetime(2001, 1, 1)
_DELAYS = ("gate_closure", "intraday_lead", "measurement_delay")


def _zone(name: str) -> str:
    try:
        ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise InputError(unknown("time zone", name, sorted(available_timezones()))) from None
    return name


def _moment(value: Any) -> datetime:
    try:
        moment = datetime.fromisoformat(value.isoformat() if isinstance(value, date) else value)
    except (TypeError, ValueError):
        raise InputError(f"must be a date and time like 2021-01-15T00:00:00, not {brief(value)}") from None
    if not 1900 <= moment.year < 2200:
        raise InputError(f"the year must be from 1900 to 2199, not {moment.year}")
    return moment


Zone = Annotated[str, AfterValidator(_zone)]


class Time(Table):
    start: Annotated[datetime, BeforeValidator(_moment)] | None = None
    timezone: Zone = "UTC"
    step: Duration = HOUR
    length: Duration = DAY
    episodes: Count = 1

    def _complete(self) -> None:
        if not self.step or DAY % self.step or self.step.microseconds:
            cause = f'{duration_text(self.step)} does not divide a day; use a step like "15min" or "1h"'
            raise InputError(cause, "step")
        with located("length"):
            self.count(self.length, least=1)
        if self.episodes * self.length.total_seconds() > LONGEST.total_seconds():
            raise InputError("together they last over a hundred years; use fewer", "episodes")
        if pd.isna(self.first):
            cause = f"the clocks change at {self.start} in {self.timezone}; add the offset, like +01:00"
            raise InputError(cause, "start")

    @property
    def steps(self) -> int:
        """Steps in an episode."""
        return self.length // self.step

    @property
    def steps_per_day(self) -> int:
        return DAY // self.step

    @property
    def step_hours(self) -> float:
        return self.step / HOUR

    @property
    def first(self) -> pd.Timestamp:
        """The start of the first episode, on the local clock."""
        start = pd.Timestamp(self.start or NOMINAL_START)
        if start.tzinfo:
            return start.tz_convert(self.timezone)
        return start.tz_localize(self.timezone, ambiguous="NaT", nonexistent="NaT")

    def stamps(self, episode: int | None = None) -> pd.DatetimeIndex:
        """The local start of each step of one episode, or of all."""
        first = self.first.tz_convert("UTC") + (episode or 0) * self.length
        periods = self.steps * (self.episodes if episode is None else 1)
        return pd.date_range(first, periods=periods, freq=pd.Timedelta(self.step)).tz_convert(self.timezone)

    def count(self, span: timedelta, least: int = 0) -> int:
        """A duration in steps."""
        if span % self.step or span < least * self.step:
            nearest = duration_text(max(self._round_up(span), self.step))
            cause = f"{duration_text(span)} does not fit the step of {duration_text(self.step)}"
            raise InputError(f'{cause}; use a whole number of steps, like "{nearest}"')
        return span // self.step

    def _round_up(self, span: timedelta) -> timedelta:
        return -(-span // self.step) * self.step


class Forecast(Table):
    every: Duration = 4 * HOUR
    horizon: Duration = 4 * HOUR
    day_ahead_horizon: Duration = DAY
    gate_closure: Duration = timedelta(0)
    intraday_lead: Duration = timedelta(0)
    measurement_delay: Duration = timedelta(0)

    def _complete(self) -> None:
        for key in _DELAYS:
            if getattr(self, key) > DAY:
                raise InputError(f'must be "24h" or less, not {duration_text(getattr(self, key))}', key)
        if not DAY <= self.day_ahead_horizon <= 2 * DAY:
            cause = f'must be from "24h" to "48h", not {duration_text(self.day_ahead_horizon)}'
            raise InputError(cause, "day_ahead_horizon")

    def _fitted(self, time: Time) -> "Forecast":
        """These times on the given steps: defaults are rounded up, and the author's must fit."""
        spans = {key: span if is_stated(self, key) else time._round_up(span) for key, span in self}
        for key, span in spans.items():
            with located("forecast", key):
                time.count(span, least=0 if key in _DELAYS else 1)
        return Forecast(**spans)
