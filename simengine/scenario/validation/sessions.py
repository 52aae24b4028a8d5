"""What `check` tells of the devices' sessions."""

from collections.abc import Iterator
from datetime import timedelta
from typing import Any

import numpy as np

from simengine.common.arrays import Array
from simengine.scenario.scenario import Scenario, contents_of
from simengine.scenario.sessions import SessionSource, sessions_name
from simengine.scenario.validation.warning import ScenarioWarning
from simengine.series.sessions import Sessions, series_names
from simengine.tables.clock import Time


def _by_episode(source: SessionSource, time: Time) -> Sessions:
    """With a row for each episode. Of drawn sessions, those of their timetable."""
    return Sessions.joined([source.in_episode(time, row).with_all(row=row) for row in range(time.episodes)])


def session_values(scenario: Scenario) -> dict[str, Array]:
    """Their series: (episode × step,)."""
    time = scenario.time
    values: dict[str, Array] = {}
    for name, source in contents_of(scenario).sessions.items():
        laid = _by_episode(source, time).on_steps(
            range(time.steps), int(time.step.total_seconds()), time.episodes
        )
        values |= {key: own.ravel() for key, own in zip(series_names(sessions_name(name)), laid, strict=True)}
    return values


def _whole(source: SessionSource, time: Time) -> Sessions:
    """As if all episodes were one, in order of arrival."""
    sessions = source.in_episode(time.model_copy(update={"length": time.length * time.episodes}), 0)
    return sessions[np.argsort(sessions.arrive, kind="stable")]


def about_sessions(scenario: Scenario) -> dict[str, dict[str, Any]]:
    """By device: where they come from, and how many there are, with their energy and their mean hours."""
    about = {}
    for name, source in contents_of(scenario).sessions.items():
        sessions = _whole(source, scenario.time)
        about[name] = {
            "kind": {"certain": "timetable", "synthetic": "drawn", "recorded": "log"}[source.kind],
            "count": len(sessions),
            "energy": float(sessions.energy.sum()),
            "mean_hours": float((sessions.leave - sessions.arrive).sum() / 3600 / max(len(sessions), 1)),
        }
    return about


def session_warnings(scenario: Scenario) -> Iterator[ScenarioWarning]:
    time = scenario.time
    counts: dict[str, int] = {}
    for name, source in contents_of(scenario).sessions.items():
        sessions, place = _whole(source, time), ".".join((*source.place, "sessions"))
        counts[place] = counts.get(place, 0) + len(sessions)
        overlaps = sessions.arrive[1:] < np.maximum.accumulate(sessions.leave)[:-1]
        if count := int(overlaps.sum()):
            first = time.first + timedelta(seconds=int(sessions.arrive[1:][overlaps][0]))
            what = "1 session begins" if count == 1 else f"{count:,} sessions begin"
            whose = "" if name == source.place[1] else f" of {name!r}"
            cause = f"{what} before an earlier one{whose} has ended, first at {first:%Y-%m-%d %H:%M}"
            cure = "give each a table" if source.logged is None else "name their column in `each`"
            yield ScenarioWarning(
                "overlap",
                place,
                f"{cause}; they are joined, and share one point; if there are several, {cure}",
            )
    for place in (place for place, count in counts.items() if not count):
        cause = f"no session lies in the simulated period, which begins at {time.first:%Y-%m-%d %H:%M}"
        yield ScenarioWarning("unused", place, f"{cause}; check the dates, and `time.start`")
