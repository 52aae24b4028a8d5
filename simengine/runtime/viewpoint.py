"""The engine's side of a view: whose it is, and how far it sees."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from simengine.common.arrays import Array, read_only
from simengine.model.inputs import Span
from simengine.runtime.information import ReleasedInformation
from simengine.runtime.notes import by_run

ALL_RUNS = slice(None)


@dataclass(frozen=True, slots=True)
class Viewpoint:
    released: ReleasedInformation
    # One run of the batch, or ALL_RUNS.
    row: int | slice
    # The actual values, for a clairvoyant strategy.
    truth: Mapping[str, Array] | None = None
    # The number of the stack's part that is looking, and whether it has a `revise`. A rehearsal has none.
    part: int | None = None
    revises: bool = False
    # In a view from `look_ahead`: the steps that it covers at least, after the end of the day.
    look: int | None = None

    @property
    def batched(self) -> bool:
        return not isinstance(self.row, int)

    @property
    def rows(self) -> slice:
        return slice(self.row, self.row + 1) if isinstance(self.row, int) else self.row

    @property
    def end(self) -> int:
        """The step after the last that forecasts and plans cover."""
        released = self.released
        if self.truth is not None:
            return released.site.time.steps
        if not self.look:
            return released.horizon_end
        return max(released.horizon_end, min(released.day_end + self.look, released.site.time.steps))

    @property
    def span(self) -> Span:
        """The steps of this day's model."""
        released, end = self.released, self.end
        if self.look is None or self.truth is not None:
            return Span(end - released.day_start)
        return Span(end - released.day_start, end - released.horizon_end, end < released.site.time.steps)

    def steps_of(self, values: Array, steps: slice) -> Array:
        # A single run gets a copy: the other rows may be later episodes, and a slice would lead to them.
        part = values[self.row, steps]
        return read_only(part if self.batched else part.copy())

    def chosen(self, where: Any) -> Array:
        """A mask of its runs, without those that a revision on request is not for."""
        asked = self.released.revising
        chosen = by_run(where, len(self.released.runs[self.rows]), "b", "where", "True or False")
        return chosen if asked is None else chosen & asked[self.rows]
