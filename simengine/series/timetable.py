"""The keys that say when a device is in use: a timetable, its spread, or a log."""

from collections.abc import Mapping
from datetime import timedelta
from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import PlainValidator

from simengine.datafiles import SessionLog
from simengine.datafiles.stamps.zones import to_unix
from simengine.errors import InputError
from simengine.series.publication import ClockTime
from simengine.series.sessions import Sessions
from simengine.tables.clock import DAY, Time
from simengine.tables.limits import MOST_NIGHTS, MOST_TIMETABLED, check_limit
from simengine.tables.local_time import DAY_SECONDS
from simengine.tables.table import Table, WrittenAs, brief, key, tables_of
from simengine.tables.values import Duration, NonNegative, Share, non_negative, share, whole
from simengine.tables.when import When

# A drawn time lies within this many standard deviations of the timetable's.
REACH = 4
_Nights = Annotated[int, PlainValidator(lambda value: whole(value, 0)), WrittenAs(int)]


class Session(When):
    """An entry of a timetable. The keys of the calendar pick the days on which it arrives."""

    hours: ClassVar[None] = None  # type: ignore[misc]

    arrive: ClockTime = key('The local time at which it is plugged in, such as `"18:00"`.')
    leave: ClockTime = key('The local time at which it leaves, such as `"07:00"`.')
    energy: NonNegative = key("What the battery must gain before it leaves.", "energy")
    nights: _Nights | None = key(
        "How many midnights pass before it leaves, such as 3 from Friday to Monday.",
        default=None,
        default_text="0 if `leave` is later than `arrive`, else 1",
    )

    def _complete(self) -> None:
        super()._complete()
        if self.nights is None:
            self._fill(nights=int(self.leave <= self.arrive))
        elif not self.nights and self.leave <= self.arrive:
            cause = f"the session ends at {self.leave}, which is not after it starts at {self.arrive}"
            raise InputError(f"{cause}; correct it, or raise `nights`", "leave")
        check_limit(self.nights or 0, MOST_NIGHTS, "nights", "give such sessions in a log", "nights")


class Spread(Table):
    """The standard deviations with which each run draws its sessions around the timetable."""

    arrive: Duration = key("That of the time of arrival, up to 24 h.", "duration", timedelta(0))
    leave: Duration = key("That of the time of leaving, up to 24 h.", "duration", timedelta(0))
    energy: Annotated[
        float | Share,
        PlainValidator(lambda value: share(value) or non_negative(value)),
        WrittenAs(float, str),
    ] = key('That of the energy: an amount, or a share such as `"25%"`.', "energy", 0.0)

    def _complete(self) -> None:
        for name in ("arrive", "leave"):
            if getattr(self, name) > DAY:
                raise InputError('must be "24h" or less', name)


class SessionsName(str):
    """What a site holds in place of a device's sessions. The names of their series begin with it."""


def _timetable(value: Any) -> tuple[Session, ...]:
    if not isinstance(value, list | tuple | Mapping | Session):
        like = '[{ arrive = "18:00", leave = "07:00", energy = 20 }]'
        raise InputError(f"must be a list like {like}, not {brief(value)}")
    if isinstance(value, list | tuple):
        check_limit(len(value), MOST_TIMETABLED, "entries", "give the sessions in a log")
    return tables_of(Session, value)


def _sessions(value: Any) -> tuple[Session, ...] | SessionLog | SessionsName:
    if isinstance(value, SessionLog | SessionsName):
        return value
    if isinstance(value, Mapping) and "file" in value:
        return tables_of(SessionLog, value)[0]
    if isinstance(value, str):
        like = '{ file = "sessions.csv", arrive = "in", leave = "out", energy = "kWh" }'
        raise InputError(f"must be a timetable, or a log like {like}, not {brief(value)}")
    return _timetable(value)


Timetable = Annotated[tuple[Session, ...], PlainValidator(_timetable), WrittenAs(list[Session], Session)]
TimetableOrLog = Annotated[Any, PlainValidator(_sessions), WrittenAs(list[Session], Session, SessionLog)]


def timetabled(timetable: tuple[Session, ...], time: Time, episode: int) -> tuple[Sessions, Any]:
    """The sessions in and around an episode, and for each the number of its entry and of its day."""
    begin = int(time.first.timestamp()) + episode * int(time.length.total_seconds())
    # Enough for any stay, any spread and any time zone. It is fixed, so that a day keeps its random numbers.
    days = begin // DAY_SECONDS + np.arange(
        -MOST_NIGHTS - REACH - 2, days_around(time) - MOST_NIGHTS - REACH - 2
    )
    found = [np.zeros((5, 0))]
    for number, entry in enumerate(timetable):
        (chosen,) = np.nonzero(entry.on_dates(days.astype("datetime64[D]"), time.holidays))
        clocks = _seconds(entry.arrive), _seconds(entry.leave) + (entry.nights or 0) * DAY_SECONDS
        ends = (days[chosen] * DAY_SECONDS + clock for clock in clocks)
        found.append(np.array(np.broadcast_arrays(*ends, entry.energy, number, chosen), float))
    arrive, leave, energy, entries, chosen = np.hstack(found)
    # A time that comes twice is the first, and one that the clocks skip is the moment at which they do.
    arrive, leave = (
        to_unix(wall, time.timezone, skipped="shift_forward") - begin for wall in (arrive, leave)
    )
    return Sessions.of(arrive, leave, energy), (entries.astype(int), chosen.astype(int))


def days_around(time: Time) -> int:
    """How many days `timetabled` looks at."""
    return MOST_NIGHTS + time.length // DAY + 2 * (REACH + 2) + 1


def _seconds(clock: str) -> int:
    return int(clock[:2]) * 3600 + int(clock[3:]) * 60
