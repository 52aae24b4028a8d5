"""The steps of a scenario, and when forecasts are released on them."""

from collections.abc import Callable
from contextlib import suppress
from datetime import date, datetime, timedelta
from typing import Annotated, Any
from zoneinfo import ZoneInfo, available_timezones

import pandas as pd
from pydantic import AfterValidator, BeforeValidator, PlainValidator

from simengine.errors import InputError, located, unknown
from simengine.tables.holidays import Holidays, dates_in, saved
from simengine.tables.table import Table, WrittenAs, as_given, brief, is_stated, key
from simengine.tables.values import (
    LONGEST,
    Count,
    Duration,
    duration,
    duration_text,
    in_any_case,
    number,
    whole,
)

HOUR = timedelta(hours=1)
DAY = timedelta(days=1)
WEEK = 7 * DAY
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


def _end(value: Any) -> date:
    """A date stays one, as it includes its whole day."""
    moment = _moment(value)
    with suppress(ValueError):
        return date.fromisoformat(value.isoformat() if isinstance(value, date) else value)
    return moment


def is_all(value: Any) -> bool:
    return isinstance(value, str) and value.strip().lower() == "all"


def _or_all(check: Callable[[Any], Any], meanwhile: Any) -> PlainValidator:
    """A key that is "all" holds its default until the scenario has measured its data."""

    def checked(value: Any) -> Any:
        try:
            return meanwhile if is_all(value) else check(value)
        except InputError as error:
            raise InputError(error.cause.replace(", not ", ', or "all", not ', 1)) from None

    return PlainValidator(checked)


Zone = Annotated[str, AfterValidator(_zone)]
# JSON has no dates, so editors check those of TOML as text.
Moment = Annotated[datetime, BeforeValidator(_moment), WrittenAs({"type": "string", "pattern": "^[0-9]{4}"})]
End = Annotated[date, PlainValidator(_end), WrittenAs(Moment)]
# Editors offer the words of an enum, but not those of a pattern.
_ALL = {"enum": ["all"]}, {"type": "string", "pattern": f"^ *{in_any_case(['all'])} *$"}
Length = Annotated[timedelta, _or_all(duration, DAY), WrittenAs(Duration, *_ALL)]
Episodes = Annotated[int, _or_all(lambda value: int(number(whole(value))), 1), WrittenAs(Count, *_ALL)]


class Time(Table):
    """The `[time]` table: the steps and episodes of a scenario. Takes the keys below as keywords.

    `end` without a `length` gives one episode. With a `length`, it gives the episodes that are over by then.
    So the 743 h of March in Berlin hold 30 episodes of 24 h. In a loaded scenario, `length` and `episodes`
    hold the values that were found for "all". `holidays` always holds dates.
    """

    start: Moment | None = key(
        "The date and time at which the first episode starts.",
        default=None,
        default_text="the first time that all files with time stamps cover, else 2001-01-01",
    )
    timezone: Zone = key('The local time zone, by its IANA name, such as `"Europe/Berlin"`.', default="UTC")
    step: Duration = key(
        "The length of a time step (the time resolution). A day must have a whole number of steps.",
        "duration",
        HOUR,
    )
    length: Length = key(
        'The length of one episode. `"24h"` is always 24 h, also when the clocks change. `"all"` makes '
        "one episode of all the data.",
        "duration",
        DAY,
    )
    episodes: Episodes = key(
        'The number of episodes, which follow each other in time. `"all"` takes as many as the data cover.',
        default=1,
    )
    end: End | None = key(
        "The last date to simulate, which is included. With a time of day, the simulation stops then, or "
        "at the end of the step that is under way.",
        default=None,
    )
    holidays: Holidays = key(
        "The public holidays: a list of dates, or a country or region as the `holidays` package names it, "
        'such as `"US"` or `"DE-BY"`.',
        default=(),
    )

    def _complete(self) -> None:
        if not self.step or DAY % self.step or self.step.microseconds:
            cause = f'{duration_text(self.step)} does not divide a day; use a step like "15min" or "1h"'
            raise InputError(cause, "step")
        with located("length"):
            self.count(self.length, least=1)
        if self.episodes * self.length.total_seconds() > LONGEST.total_seconds():
            raise InputError("together the episodes last over a hundred years; use fewer", "episodes")
        if pd.isna(self.first):
            cause = f"the clocks change at {self.start} in {self.timezone}; add the UTC offset, like +01:00"
            raise InputError(cause, "start")
        if "length" in keys_of_all(self) and (self.episodes > 1 or "episodes" in keys_of_all(self)):
            cure = 'set `episodes` to 1, or give a length like "24h"'
            raise InputError(f'"all" makes one episode of all the data; {cure}', "length")
        # Without a start, the scenario first finds one in its files.
        if self.start and (stop := stop_of(self)):
            self._fill(**counts_to(self, stop))
        with located("holidays"):
            self._fill(holidays=dates_in(self.holidays, _years(self)))

    @property
    def steps(self) -> int:
        """The number of steps in an episode."""
        return self.length // self.step

    @property
    def steps_per_day(self) -> int:
        """The number of steps in 24 hours."""
        return DAY // self.step

    @property
    def step_hours(self) -> float:
        """The length of a step in hours, which turns power into energy."""
        return self.step / HOUR

    @property
    def first(self) -> pd.Timestamp:
        """The start of the first episode, on the local clock."""
        return _local(self.start or NOMINAL_START, self.timezone)

    def stamps(self, episode: int | None = None) -> pd.DatetimeIndex:
        """The local start of each step of one `episode`, counted from 0, or by default of all."""
        first = self.first.tz_convert("UTC") + (episode or 0) * self.length
        periods = self.steps * (self.episodes if episode is None else 1)
        return pd.date_range(first, periods=periods, freq=pd.Timedelta(self.step)).tz_convert(self.timezone)

    def count(self, span: timedelta, least: int = 0) -> int:
        """The number of steps in a `span` of time, which must be whole and at least `least`."""
        if span % self.step or span < least * self.step:
            nearest = duration_text(max(_round_up(span, self.step), self.step))
            cause = f"{duration_text(span)} does not fit the step of {duration_text(self.step)}"
            raise InputError(f'{cause}; use a whole number of steps, like "{nearest}"')
        return span // self.step


def _years(time: Time) -> range:
    """Those of its steps, with room for the history before them and for plans that look past them."""
    first, room = time.first.date(), 60 * DAY
    return range((first - room).year, (first + time.length * time.episodes + room).year + 1)


def keys_to_save(time: Time) -> dict[str, Any]:
    """Its keys as they were given, with the dates of its holidays."""
    keys: dict[str, Any] = as_given(time)
    if is_stated(time, "holidays"):
        keys["holidays"] = saved(keys["holidays"], time.holidays, _years(time))
    return keys


def keys_of_all(time: Time) -> list[str]:
    """The keys that are given as "all"."""
    return [name for name, value in as_given(time).items() if is_all(value)]


def is_open(time: Time) -> bool:
    """Whether its span follows from an end date or from the data."""
    return bool(time.end or keys_of_all(time))


def first_reached(clock: pd.Timestamp | pd.DatetimeIndex, zone: str) -> pd.Timestamp | pd.DatetimeIndex:
    """When the local clock first reaches a time: the earlier one if it repeats, the jump if it is skipped."""
    return clock.tz_localize(zone, ambiguous=True, nonexistent="shift_forward")


def stop_of(time: Time) -> pd.Timestamp | None:
    """The moment that `end` stands for, on the local clock."""
    if time.end is None:
        return None
    if not isinstance(time.end, datetime):
        return first_reached(pd.Timestamp(time.end + DAY), time.timezone)
    stop = _local(time.end, time.timezone)
    if pd.isna(stop):
        raise InputError(
            f"the clocks change at {time.end} in {time.timezone}; add the UTC offset, like +01:00", "end"
        )
    # A step that is under way is finished, so that 23:59 includes its day.
    return time.first + _round_up(stop - time.first, time.step)


def counts_to(time: Time, stop: pd.Timestamp) -> dict[str, Any]:
    """The `length` and `episodes` that reach from the start to `stop`."""
    span, start = (
        (stop - time.first).to_pytimedelta() // time.step * time.step,
        f"{time.first:%Y-%m-%d %H:%M}",
    )
    if span < time.step:
        raise InputError(f"leaves no step after the start, which is {start}; set a later date", "end")
    if span > LONGEST:
        raise InputError(f"is over a hundred years after the start, which is {start}; set `start`", "end")
    given = [name for name in ("length", "episodes") if is_stated(time, name)]
    if (
        "length" in keys_of_all(time)
        or not given
        or (given == ["episodes"] and as_given(time)["episodes"] == 1)
    ):
        return {"length": span, "episodes": 1}
    count = span // time.length
    if count and (keys_of_all(time) or given == ["length"] or count == time.episodes):
        return {"length": time.length, "episodes": count}
    asked = f"{time.episodes:,} × {duration_text(time.length)}"
    change = " (the clocks change in between)" if stop.utcoffset() != time.first.utcoffset() else ""
    cause = f"is {duration_text(span)} after the start at {start}{change}, which does not fit {asked}"
    cure = 'set `episodes = "all"` for as many as fit, or ' if count else "set "
    raise InputError(f'{cause}; {cure}`length = "all"` and `episodes = 1` for one episode', "end")


def wall_clock(moments: pd.DatetimeIndex) -> pd.DatetimeIndex:
    """What the local clock shows. Where it jumps from 00:00 to 01:00, that moment is still midnight."""
    tick = pd.Timedelta(seconds=1)
    shown, before = moments.tz_localize(None), (moments - tick).tz_localize(None) + tick
    return shown.where(shown <= before, before)


def days_in(time: Time) -> float:
    """The days of an episode. If it lasts whole days on the local clock, one may have 23 h or 25 h."""
    start, stop = wall_clock(pd.DatetimeIndex([time.first, time.first + time.length]))
    is_whole = time.length % DAY and stop > start and not (stop - start) % DAY
    return float((stop - start if is_whole else time.length) / DAY)


def _local(moment: datetime, zone: str) -> pd.Timestamp:
    """NaT for a time that the clocks skip or repeat."""
    stamp = pd.Timestamp(moment)
    return (
        stamp.tz_convert(zone)
        if stamp.tzinfo
        else stamp.tz_localize(zone, ambiguous="NaT", nonexistent="NaT")
    )


def _round_up(span: timedelta, step: timedelta) -> timedelta:
    return -(-span // step) * step


class Forecast(Table):
    """The `[forecast]` table: when strategies learn and decide. Takes the keys below as keywords."""

    every: Duration = key("The time between two short-term (intraday) forecasts.", "duration", 4 * HOUR)
    horizon: Duration = key("How far ahead a short-term forecast reaches.", "duration", 4 * HOUR)
    day_ahead_horizon: Duration = key(
        "How far ahead the day-ahead forecast and its plan reach, from 24 h to 7 days. They never reach "
        "past the end of the episode.",
        "duration",
        DAY,
    )
    gate_closure: Duration = key(
        "The day-ahead gate closure: the plan for a day is made this long before the day begins.",
        "duration",
        timedelta(0),
    )
    intraday_lead: Duration = key(
        "The intraday gate closure: the nomination for a step is fixed this long before the step begins.",
        "duration",
        timedelta(0),
    )
    measurement_delay: Duration = key(
        "The delay with which strategies see the actual values and the state of the devices.",
        "duration",
        timedelta(0),
    )

    def _complete(self) -> None:
        for name in _DELAYS:
            if getattr(self, name) > DAY:
                raise InputError(f'must be "24h" or less, not {duration_text(getattr(self, name))}', name)
        if not DAY <= self.day_ahead_horizon <= WEEK:
            cause = f'must be from "24h" to "7d", not {duration_text(self.day_ahead_horizon)}'
            raise InputError(cause, "day_ahead_horizon")


def rounded_to_steps(forecast: Forecast, time: Time) -> Forecast:
    """Its times on the given steps: defaults are rounded up, and the author's must fit."""
    spans = {}
    for name, span in forecast:
        spans[name] = span if is_stated(forecast, name) else _round_up(span, time.step)
        with located("forecast", name):
            time.count(spans[name], least=0 if name in _DELAYS else 1)
    return Forecast(**spans)
