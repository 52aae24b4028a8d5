"""A contract's calendar, as a model sees it.

One model serves every day of every episode, so it cannot know where a period ends. It knows where one may
end. It has decisions only in those steps, and parameters say which of them do end a period.
"""

from bisect import bisect_left
from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise

import numpy as np

from simengine.common.arrays import Array, Numbers
from simengine.model.formulation.formulation import Formulation, PerStep
from simengine.model.inputs import ProblemInputs, once_per_solve
from simengine.scenario.billing_periods import Periods


def ahead(values: Array, now: ProblemInputs) -> Array:
    """(run, step) from a calendar's (episode, step)."""
    return values[now.episodes, now.step : now.step + now.steps]


def from_calendar(model: Formulation, values: Array) -> PerStep:
    """A parameter, or plain numbers if the values never change."""
    if values.min() == values.max():
        return [float(values.flat[0])] * len(model.steps)
    return model.parameter(lambda now: ahead(values, now))


def possible_steps(model: Formulation, holds: Array) -> list[int]:
    """The model's steps in which something holds on some day."""
    windows = np.lib.stride_tricks.sliding_window_view(holds.any(axis=0), len(model.steps))
    return list(map(int, np.flatnonzero(windows[:: model.site.time.steps_per_day].any(axis=0))))


def possible_ends(model: Formulation, *periods: Periods) -> list[int]:
    """The steps in which the horizon ends, or one of these periods may."""
    return sorted({model.steps[-1], *(end for own in periods for end in possible_steps(model, own.closes))})


def stretches(ends: Sequence[int]) -> Iterator[tuple[int | None, int, range]]:
    """The end before, the end, and the steps between them."""
    for before, end in pairwise([-1, *ends]):
        yield (None if before < 0 else before), end, range(before + 1, end + 1)


def ending(periods: Periods, now: ProblemInputs) -> Array:
    """Whether a period or the horizon ends in each step."""
    return np.asarray(ahead(periods.closes, now) | (np.arange(now.steps) == now.steps - 1))


def periods_passed(periods: Periods, now: ProblemInputs) -> Array:
    """For each step, 0 in the present period, 1 in the next, and so on."""
    number = ahead(periods.number, now)
    return np.asarray(number - number[:, :1])


def in_present(periods: Periods, now: ProblemInputs, state: Array) -> Array:
    """A state, (run,), in the steps of the present period, and 0 in later ones."""
    return np.asarray(state[:, None] * (periods_passed(periods, now) == 0))


def in_first_stretch(model: Formulation, ends: Sequence[int], now: ProblemInputs) -> Array:
    """(step,): true up to the first of these ends that is still to come."""
    start = len(model.steps) - now.steps
    return np.arange(start, len(model.steps)) <= ends[bisect_left(ends, start)]


def borne_share(model: Formulation, periods: Periods, counts: Array) -> Callable[[ProblemInputs], Numbers]:
    """A rule for the horizon's share of the steps that count in what is left of each period.

    A rolling horizon takes the later steps to be like its own. They gain as much from a higher peak or tier
    as its own do, so it bears only this share of the cost. Any other horizon bears it all.
    """
    if not model.span.rolling:
        return lambda now: 1.0
    so_far = np.cumsum(counts, axis=1)
    later = np.take_along_axis(so_far, periods.last, axis=1) - so_far

    @once_per_solve
    def rule(now: ProblemInputs) -> Numbers:
        number = ahead(periods.number, now)
        is_last = number == number[:, -1:]
        within = np.maximum((ahead(counts, now) * is_last).sum(axis=1, keepdims=True), 1)
        return np.where(is_last, within / (within + ahead(later, now)[:, -1:]), 1.0)

    return rule
