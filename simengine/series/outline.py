"""What strategies may know of a series."""

from dataclasses import dataclass
from typing import Literal

from simengine.series.error_model import ErrorModel, scale_of
from simengine.series.outages import Outages
from simengine.tables.table import as_given
from simengine.tables.values import LARGEST

# What planners take for a recorded series with no stated spread: the value of Liu et al. 2021.
RECORDED_SIGMA = 0.1


@dataclass(frozen=True)
class SeriesOutline:
    """What a strategy may know of a series before any of its values is released.

    Attributes:
        kind: "recorded" with an `actual`, "synthetic" if it is drawn or has `paths`, and else "certain".
            A formula is synthetic if one of its inputs is, and else recorded if one of them is.
        is_power: Whether a device uses it as a power, such as a demand or a capacity.
        min: Its lowest possible value, in its own unit; -inf if there is none.
        max: Its highest possible value; inf if there is none.
        error: Its error model, as the scenario states it.
        autocorrelation: The correlation of its errors from one hour to the next.
        known_steps: How many steps of its forecast are known when a day is planned.
        updated: Whether its short-term forecasts are recorded `updates`.
        paths: The number of its paths, or 0.
        members: The number of the members of its ensemble, or 0.
        formula: The text of its formula, or None.
        inputs: The series that its formula names. If it has any, its uncertainty is theirs, and it has no
            error model, paths or members of its own.
        published: The local time, like "13:00", at which the next day's forecast becomes known, or None.
        late_steps: Its `published_after`, rounded up to whole steps, or None.
        is_calendar: Whether it is certain and given by rules or a clock tariff, with no `known_ahead` or
            `published`. A view from `look_ahead` then has its true values throughout.
        outages: Its `outages`, or None. Such a series is synthetic, and has no error model.
        sessions: If it is made of a device's sessions: "certain" for a timetable, "synthetic" if they are
            drawn and "recorded" for a log. Else None. Its `kind` is always "certain", as it has no error
            model, but its forecast changes whenever a session is learnt.
    """

    kind: Literal["certain", "synthetic", "recorded"]
    is_power: bool
    min: float
    max: float
    error: ErrorModel | None
    autocorrelation: float
    known_steps: int
    updated: bool = False
    paths: int = 0
    members: int = 0
    formula: str | None = None
    inputs: tuple[str, ...] = ()
    published: str | None = None
    late_steps: int | None = None
    is_calendar: bool = False
    sessions: Literal["certain", "synthetic", "recorded"] | None = None
    outages: Outages | None = None

    @property
    def released_as_record(self) -> bool:
        """Whether its releases know only the past: it is recorded, or has paths and no spread."""
        if self.inputs:
            return False
        return self.kind == "recorded" or bool(self.paths and not (self.error and scale_of(self.error)))

    @property
    def assumed_error(self) -> ErrorModel | None:
        """The error model to plan with: `error`, with a default spread if it has none.

        It is None for a certain series, for a formula and for outages.
        """
        if not self.released_as_record or (self.error and scale_of(self.error)):
            return self.error
        keys = as_given(self.error or {})
        keys.pop("short_sigma", None)
        return ErrorModel(**keys | {"sigma": RECORDED_SIGMA})


def origin(series: SeriesOutline) -> str:
    """Whether its actual values are "certain", "synthetic" or "recorded"."""
    return series.sessions or series.kind


def has_no_limit(series: SeriesOutline) -> bool:
    """Whether it is a limit that is `inf` in some steps. It holds LARGEST there, so sums stay numbers."""
    return series.max == LARGEST
