"""The numbers that pose one planning problem for each of a batch of runs."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple, TypeVar

from simengine.common.arrays import Array

T = TypeVar("T")


class Span(NamedTuple):
    """The steps that a model covers, counted from its day's plan, and how it ends."""

    steps: int
    # How many of the last steps lie beyond the released forecast. They are never executed, and only show what
    # stored energy is good for. So their binaries are relaxed, and a longer look makes no MILP harder.
    assumed: int = 0
    # Whether the episode goes on after the last step, and nothing is asked of the final state.
    rolling: bool = False

    @property
    def released(self) -> int:
        return self.steps - self.assumed


@dataclass(frozen=True)
class ProblemInputs:
    """Arrays over time are (run, step), from the first step to be decided on. A run axis may be 1."""

    # Steps to decide, and how many of the first of them have a day-ahead plan and a nomination already.
    steps: int
    committed: int
    # How many of the first steps have a nomination that can no longer change.
    closed: int
    # The first step within its episode, and each run's episode: (run,).
    step: int
    episodes: Array
    values: Mapping[str, Array]
    # (run,), by quantity and device.
    state: Mapping[str, Mapping[str, Array]]
    nominated: Mapping[str, Array]
    day_ahead: Mapping[str, Array]
    # The on/off states of the plan in force, NaN for a run that has none. A MILP starts from them.
    states: Mapping[str, Array] = field(default_factory=dict)
    # Above 0, they are held throughout, unless that sheds load within so many steps.
    held: int = 0
    # Whether it is one of several futures that share the integers of their mean.
    hedging: bool = False
    # The runs whose answer is wanted, (run,), if not all. The others may get another run's.
    wanted: Array | None = None
    # What an extension's parameters hold; one that is missing is 0.
    parameters: Mapping[str, Array] = field(default_factory=dict)
    # Power: the ceilings leave room for so much more demand on each bus.
    margin: float = 0.0
    # A decision's or a series' values from the step before the model's first up to now; None if unknown.
    history: Callable[[str], Array | None] = lambda name: None


def once_per_solve(work: Callable[[ProblemInputs], T]) -> Callable[[ProblemInputs], T]:
    """Keep the answer for the latest inputs, as several parameters ask for it in turn."""
    latest: tuple[ProblemInputs, T] | None = None

    def answer(now: ProblemInputs) -> T:
        nonlocal latest
        if latest is None or latest[0] is not now:
            latest = now, work(now)
        return latest[1]

    return answer
