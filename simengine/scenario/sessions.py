"""From the keys of the devices that have sessions to those sessions. The site gets only their names."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd

from simengine.common.arrays import Array
from simengine.datafiles import SessionLog, Wanted, read_log
from simengine.devices.session_device import SessionDevice
from simengine.errors import InputError, located
from simengine.scenario.system import System, components
from simengine.series.outline import SeriesOutline
from simengine.series.sessions import NEVER, Sessions, series_names
from simengine.series.timetable import Session, SessionsName, Spread, timetabled
from simengine.tables.clock import Time, first_reached
from simengine.tables.limits import MOST_DEVICES, check_limit
from simengine.tables.table import as_given


@dataclass(frozen=True)
class Log:
    """A log as it was read. Each of its `rows` is (session,), as `read_log` gives them."""

    rows: Mapping[str, Array]
    # The values of its column `each`.
    owners: list[str]


@dataclass(frozen=True)
class SessionSource:
    """Where one device's sessions come from. Its `timetable` is all that is known ahead."""

    # The kind and the name of the table that it was written in.
    place: tuple[str, str]
    timetable: tuple[Session, ...]
    spread: Spread | None
    # In Unix seconds.
    logged: Sessions | None

    @property
    def kind(self) -> Literal["certain", "synthetic", "recorded"]:
        return "recorded" if self.logged is not None else "synthetic" if self.spread else "certain"

    def usual(self, time: Time, episode: int) -> Sessions:
        """The sessions of its timetable, as an episode cuts them."""
        return timetabled(self.timetable, time, episode)[0].cut(int(time.length.total_seconds()))

    def in_episode(self, time: Time, episode: int) -> Sessions:
        """Likewise those that happen, unless they are drawn."""
        length = int(time.length.total_seconds())
        if (logged := self.logged) is None:
            return self.usual(time, episode).with_all(learnt=-NEVER)
        begin = int(time.first.timestamp()) + episode * length
        arrive, leave, stated = logged.arrive - begin, logged.leave - begin, logged.stated - begin
        return Sessions.of(arrive, leave, logged.energy, stated).cut(length)


def _devices(system: System) -> Iterator[tuple[str, str, SessionDevice]]:
    return (each for each in components(system) if isinstance(each[2], SessionDevice))


def logs_of(system: System, folder: Path, known: Mapping[str, Log]) -> dict[str, Log]:
    """By the name of the table that names each. Those that are `known` are not read again."""
    logs, read = {}, {}
    for kind, name, device in _devices(system):
        if isinstance(given := device.sessions, SessionLog):
            if name not in known and repr(given) not in read:
                with located(kind, name, "sessions"):
                    wanted = Wanted("power", system.power_unit, system.currency)
                    read[repr(given)] = Log(*read_log(given, system.time.timezone, folder, wanted))
            logs[name] = known.get(name) or read[repr(given)]
    return logs


def sources_of(system: System, logs: Mapping[str, Log]) -> dict[str, SessionSource]:
    """By device. A log with `each` gives one for each of its owners."""
    sources, taken = {}, {name: kind for kind, name, _ in components(system)}
    for kind, name, device in _devices(system):
        if isinstance(device.sessions, tuple):
            sources[name] = SessionSource((kind, name), device.sessions, device.spread, None)
            continue
        if not isinstance(device.sessions, SessionLog):
            raise InputError("is only the name of a site's sessions; give a timetable or a log", kind, name)
        rows, owners = logs[name].rows, logs[name].owners
        logged = Sessions.of(rows["arrive"], rows["leave"], rows["energy"], rows["stated"])
        with located(kind, name, "sessions", "each"):
            check_limit(len(owners), MOST_DEVICES, "values", "name a column of charging points or of cars")
            for number, owner in enumerate(owners):
                own = f"{name}_{owner}" if owner else name
                if not own.isprintable():
                    raise InputError(f"{own!r} cannot be a name; correct that entry of the file")
                if owner and own in taken:
                    raise InputError(f"makes the name {own!r}, which a {taken[own]} has; rename one of them")
                taken[own] = kind
                sources[own] = SessionSource(
                    (kind, name), device.expected, None, logged[rows["owner"] == number]
                )
    return sources


def written_out(system: System, sources: Mapping[str, SessionSource]) -> dict[str, dict[str, Any]]:
    """By kind, the table of each of these devices."""
    tables: dict[str, dict[str, Any]] = {}
    for name, source in sources.items():
        kind, written = source.place
        tables.setdefault(kind, {})[name] = as_given(getattr(system, kind)[written])
    return tables


def name_sessions(site_keys: dict[str, Any], sources: Mapping[str, SessionSource]) -> None:
    """Strategies see the site, so it must not lead to the sessions."""
    for name, source in sources.items():
        site_keys[source.place[0]][name]["sessions"] = sessions_name(name)


def sessions_name(device: str) -> SessionsName:
    return SessionsName(f"{device}.sessions")


def outlines_of(
    sources: Mapping[str, SessionSource], time: Time, others: Mapping[str, SeriesOutline]
) -> dict[str, SeriesOutline]:
    outlines = {}
    for device, source in sources.items():
        outline = SeriesOutline("certain", False, 0.0, np.inf, None, 0.0, time.steps, sessions=source.kind)
        names = series_names(sessions_name(device))
        for name in names:
            if name in others:
                cause = f"the sessions give a series {name!r}, which exists already"
                raise InputError(f"{cause}; rename series {name!r}", *source.place, "sessions")
            outlines[name] = replace(outline, max=1.0) if name in (names.plugged, names.leaving) else outline
    return outlines


def check_same_sessions(sources: Mapping[str, SessionSource], assumed: Iterable[tuple[str, ...]]) -> None:
    tables = {source.place for source in sources.values()}
    for place in assumed:
        if place[:2] in tables and place[2:3] and place[2] in SessionDevice.model_fields:
            cure = "to have planners count on other sessions, give a log with `expected`"
            raise InputError(f"is the same for the plant and for strategies; {cure}", ".".join(place))


def logged_days(log: Log, zone: str) -> tuple[pd.Timestamp, pd.Timestamp]:
    """The local midnights before its first arrival and after its last leaving."""
    first, last = (
        pd.Timestamp(int(seconds), unit="s", tz="UTC").tz_convert(zone).tz_localize(None)
        for seconds in (log.rows["arrive"].min(), log.rows["leave"].max())
    )
    return first_reached(first.floor("D"), zone), first_reached(last.ceil("D"), zone)
