"""Sessions as arrays, and the series that they give on the steps."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, NamedTuple

import numpy as np

from simengine.common.arrays import Array, Numbers

# Before, or after, any time of a scenario.
NEVER = 2**40


class SessionSeries(NamedTuple):
    """The names of the series that the engine makes of a device's sessions.

    Sessions that overlap or share a step are joined: `leaving` is 1 only at the end of the last.

    Attributes:
        plugged: The share of the step for which a session lasts.
        arriving: The energy that the sessions ask for which begin in the step.
        leaving: 1 if the session ends within the step or at its end, and else 0.
        staying: The hours after the step for which the session goes on.
    """

    plugged: str
    arriving: str
    leaving: str
    staying: str


def series_names(sessions: str) -> SessionSeries:
    return SessionSeries(*(f"{sessions}.{part}" for part in SessionSeries._fields))


@dataclass(frozen=True)
class Sessions:
    """Of one device in some runs. Arrays are (session,). Times are seconds from the episode's start."""

    # Which of the runs it is in.
    row: Array
    arrive: Array
    leave: Array
    energy: Array
    # When it is thought to leave, until it does.
    stated: Array
    # When it becomes known. For one that is only expected: when a real one takes its place.
    learnt: Array

    @classmethod
    def of(cls, arrive: Array, leave: Array, energy: Array, stated: Array | None = None) -> "Sessions":
        arrive, leave = np.rint(arrive).astype(np.int64), np.rint(leave).astype(np.int64)
        return cls(np.zeros_like(arrive), arrive, leave, energy, leave if stated is None else stated, arrive)

    @classmethod
    def joined(cls, parts: Sequence["Sessions"]) -> "Sessions":
        return cls(*(np.concatenate([getattr(part, own.name) for part in parts]) for own in fields(cls)))

    def __len__(self) -> int:
        return len(self.row)

    def __getitem__(self, chosen: Any) -> "Sessions":
        return Sessions(*(getattr(self, own.name)[chosen] for own in fields(self)))

    def with_all(self, **values: Numbers) -> "Sessions":
        return replace(self, **{name: np.zeros_like(self.row) + value for name, value in values.items()})

    def cut(self, length: int) -> "Sessions":
        """Those within an episode. Each keeps its energy in proportion to its time inside."""
        inside = self[(self.arrive < length) & ((self.leave > 0) | (self.arrive >= 0))]
        arrive, leave = np.maximum(inside.arrive, 0), np.minimum(inside.leave, length)
        whole = inside.leave - inside.arrive
        kept = np.where(leave - arrive < whole, (leave - arrive) / np.maximum(whole, 1), 1.0)
        stated = np.minimum(inside.stated, length)
        return replace(inside, arrive=arrive, leave=leave, energy=inside.energy * kept, stated=stated)

    def on_steps(self, steps: range, seconds: int, rows: int) -> tuple[Array, ...]:
        """The values of their `SessionSeries` in these steps, of so many `seconds`: (row, step)."""
        if not len(self):
            return (np.zeros((rows, len(steps))),) * len(SessionSeries._fields)
        line = _Line(self[self.arrive < steps.stop * seconds], steps, seconds, rows)
        begins, ends = line.steps * seconds, (line.steps + 1) * seconds
        place = line.first[1:] % line.row_steps - steps.start
        within = place >= 0
        cells = (line.sessions.row * len(steps) + place)[within]
        return (
            (line.plugged_until(ends) - line.plugged_until(begins)) / seconds,
            np.bincount(cells, line.sessions.energy[within], line.steps.size).reshape(rows, -1).astype(float),
            (line.last[line.latest] == line.steps).astype(float),
            np.maximum(line.leave[line.latest] - ends, 0) / 3600,
        )

    def last_learnt(self, steps: range, seconds: int, rows: int) -> Array:
        """When the latest part so far of each step's joined session was learnt, or -NEVER: (row, step)."""
        line = _Line(self, steps, seconds, rows)
        # Each joined session is lifted above those before it, so that one running maximum serves them all.
        lift = 4 * NEVER * np.cumsum(line.first[1:] > line.last[:-1])
        learnt = np.r_[-NEVER, np.maximum.accumulate(line.sessions.learnt + lift) - lift]
        return np.where(line.steps <= line.last[line.latest], learnt[line.latest], -NEVER)


class _Line:
    """The rows end to end, as one line of whole seconds, so that no run's numbers depend on another's.

    Arrays are in order of arrival. They begin with an empty session, which every step comes after.
    """

    def __init__(self, sessions: Sessions, steps: range, seconds: int, rows: int) -> None:
        self.sessions = sessions = sessions[np.lexsort((sessions.energy, sessions.arrive, sessions.row))]
        self.row_steps = max(steps.stop, int(sessions.leave.max(initial=0)) // seconds) + 1
        self.steps = np.arange(rows)[:, None] * self.row_steps + np.array(steps)
        offset = sessions.row * self.row_steps * seconds
        arrive = np.r_[-seconds, sessions.arrive + offset]
        # Of all that have arrived so far.
        self.leave = np.maximum.accumulate(np.r_[-seconds, sessions.leave + offset])
        self.first = arrive // seconds
        self.last = np.maximum(self.first, (self.leave - 1) // seconds)
        # For each step, the last session to arrive by its end.
        self.latest = np.searchsorted(self.first, self.steps, "right") - 1
        # What each adds to the time of those before it.
        self._from = np.maximum(arrive, np.r_[-seconds, self.leave[:-1]])
        self._so_far = np.cumsum(self.leave - self._from)

    def plugged_until(self, moments: Array) -> Array:
        """The seconds of all sessions up to each moment. Overlaps count once."""
        latest = np.searchsorted(self._from, moments, "right") - 1
        return np.asarray(self._so_far[latest] - np.maximum(self.leave[latest] - moments, 0))
