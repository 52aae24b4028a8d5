"""One device's sessions in a batch of runs: those that happen, and what is known of them at each time."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from simengine.common.arrays import Array
from simengine.common.random_streams import stream
from simengine.forecasts.drawing import normals
from simengine.scenario.sessions import SessionSource, sessions_name
from simengine.series.sessions import NEVER, Sessions, series_names
from simengine.series.timetable import REACH, days_around, timetabled
from simengine.tables.clock import Time
from simengine.tables.values import Share


@dataclass(frozen=True)
class KnownSessions:
    """One device's sessions as they are taken to be. It holds nothing more, so it may be released."""

    sessions: Sessions
    time: Time
    rows: int

    def series(self, device: str, steps: range, runs: int) -> dict[str, Array]:
        """By name: (run, step)."""
        laid = self.sessions.on_steps(steps, int(self.time.step.total_seconds()), self.rows)
        names = series_names(sessions_name(device))
        return {name: np.broadcast_to(own, (runs, len(steps))) for name, own in zip(names, laid, strict=True)}


class RealisedSessions:
    """It has a row for each run, or a single one if all runs share it."""

    def __init__(self, name: str, source: SessionSource, time: Time, seed: int, runs: range) -> None:
        self._source, self._time = source, time
        self._seconds, self._length = int(time.step.total_seconds()), int(time.length.total_seconds())
        episodes = (np.arange(runs.start, runs.stop) % time.episodes).tolist()
        if source.spread:
            found = self._drawn(name, seed, runs, episodes)
        else:
            distinct = {episode: self._given(episode) for episode in set(episodes)}
            found = [distinct[episode] for episode in (episodes if len(distinct) > 1 else episodes[:1])]
        self.rows = len(found)
        self.actual, self.expected = (
            Sessions.joined([each.with_all(row=row) for row, each in enumerate(part)])
            for part in zip(*found, strict=True)
        )

    def _given(self, episode: int) -> tuple[Sessions, Sessions]:
        """The sessions that happen, and those that are expected."""
        actual = self._source.in_episode(self._time, episode)
        if self._source.logged is None:
            return actual, actual.with_all(learnt=-NEVER)
        expected = self._source.usual(self._time, episode)
        # An expected session gives way to the first real one that is said to overlap it.
        replaced = [
            actual.learnt[(actual.arrive < leave) & (np.maximum(actual.stated, actual.arrive + 1) > arrive)]
            for arrive, leave in zip(expected.arrive, expected.leave, strict=True)
        ]
        return actual, expected.with_all(learnt=np.array([own.min(initial=NEVER) for own in replaced], int))

    def _drawn(
        self, name: str, seed: int, runs: range, episodes: list[int]
    ) -> list[tuple[Sessions, Sessions]]:
        spread, timetable, days = self._source.spread, self._source.timetable, days_around(self._time)
        assert spread
        # (entry, quantity, day, run)
        scores = np.reshape(
            [
                normals(stream("sessions", seed, name, entry), runs, 3 * days)
                for entry in range(len(timetable))
            ],
            (len(timetable), 3, days, len(runs)),
        ).clip(-REACH, REACH)
        around, found = {each: timetabled(timetable, self._time, each) for each in set(episodes)}, []
        for row, episode in enumerate(episodes):
            usual, (entries, chosen) = around[episode]
            arrive, leave, energy = scores[entries, :, chosen, row].T
            sigma = (
                usual.energy * spread.energy.fraction if isinstance(spread.energy, Share) else spread.energy
            )
            drawn = Sessions.of(
                usual.arrive + arrive * spread.arrive.total_seconds(),
                usual.leave + leave * spread.leave.total_seconds(),
                np.maximum(usual.energy + energy * sigma, 0),
                usual.leave,
            )
            comes = drawn.leave > drawn.arrive
            expected = usual.with_all(learnt=np.where(comes, drawn.arrive, NEVER))
            found.append((drawn[comes].cut(self._length), expected.cut(self._length)))
        return found

    def known(self, step: int) -> KnownSessions:
        """What is thought at the start of a step, of the sessions from the day before it on."""
        now, since = step * self._seconds, (step - self._time.steps_per_day - 1) * self._seconds
        arrived = self.actual[(self.actual.learnt < now) & (self.actual.leave >= since)]
        # One that stays beyond its time is given one more step.
        due = np.where(arrived.stated > max(now, 0), arrived.stated, max(now, 0) + self._seconds)
        leave = np.where(arrived.leave <= now, arrived.leave, due)
        # One that is late is expected at any moment, until it should have left.
        awaited = self.expected[(self.expected.learnt >= now) & (self.expected.leave > now)]
        awaited = replace(awaited, arrive=np.maximum(awaited.arrive, now))
        known = Sessions.joined([replace(arrived, leave=leave), awaited])
        # When an expected session will give way is not known yet.
        return KnownSessions(known.with_all(learnt=0), self._time, self.rows)

    @cached_property
    def news(self) -> set[int]:
        """The steps at whose start `known` may differ from what it was one step before."""
        if self._source.kind == "certain":
            return set()
        actual, expected, seconds = self.actual, self.expected, self._seconds
        # From the first to the last moment in which something is learnt, is overdue or is late.
        spans = [
            (actual.learnt, actual.learnt),
            (actual.leave - 1, actual.leave),
            (np.minimum(actual.stated, actual.leave) - 1, actual.leave),
            (expected.arrive, np.minimum(expected.learnt, expected.leave)),
        ]
        changes = np.zeros(self._time.steps + 3, int)
        for first, last in spans:
            lasts = last >= first
            np.add.at(changes, np.maximum(first[lasts] // seconds + 1, 0), 1)
            np.add.at(changes, np.maximum(last[lasts] // seconds + 2, 0), -1)
        return {0, *np.flatnonzero(np.cumsum(changes)).tolist()}

    @cached_property
    def surprises(self) -> Array:
        """In each step, the step in which its session last turned out other than expected: (row, step)."""

        def listed(each: Sessions) -> list[tuple[float, ...]]:
            parts = each.row, each.arrive, each.stated, each.energy
            return list(zip(*(part.tolist() for part in parts), strict=True))

        expected = set(listed(self.expected))
        is_news = np.array([session not in expected for session in listed(self.actual)], bool)
        actual = replace(self.actual, learnt=np.where(is_news, self.actual.learnt, -NEVER))
        return actual.last_learnt(range(self._time.steps), self._seconds, self.rows) // self._seconds
