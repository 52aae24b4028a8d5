"""Array types and helpers for the leading run axis."""

from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
# A number, or an array of them with whatever leading axes the caller has.
Numbers: TypeAlias = Any
# Power or energy below this is what rounding leaves of nothing.
ROUNDING = 1e-8


def shared(values: Array) -> Array:
    """The first run alone if all runs hold the same values, so that work on them is done once."""
    if len(values) == 1 or values.strides[0] == 0 or _alike(values):
        return values[:1]
    return values


def _alike(values: Array) -> bool:
    """Bit for bit, so NaN is like NaN. The last run tells most batches apart, and costs little."""
    bits = values.view(np.int64)
    return bool((bits[-1] == bits[0]).all() and (bits == bits[0]).all())


def read_only(values: Array) -> Array:
    view = values.view()
    view.setflags(write=False)
    return view


def without_noise(values: Numbers) -> Numbers:
    """0 in place of what is only rounding, and of -0."""
    return np.where(abs(values) > ROUNDING, values, 0.0)


def clip(values: Numbers, low: Numbers, high: Numbers) -> Numbers:
    """np.clip without its overhead. Where the limits cross, `high` holds."""
    return np.minimum(np.maximum(values, low), high)


def repeat_row(arrays: Mapping[str, Array], row: int | slice, count: int) -> dict[str, Array]:
    """One run's part of each array, read-only, for each of `count` runs; or the parts of `count` runs."""
    return {name: np.broadcast_to(values[row], (count, *values.shape[1:])) for name, values in arrays.items()}


def known_or_last_day(steps: Array, known: Numbers, day: int) -> Array:
    """Each step, or from `known` on the same time of the last known day."""
    return np.where(steps < known, steps, known + (steps - known) % day - day)


def last_day_again(values: Array, known: int, day: int, steps: int) -> Array:
    """A copy of so many `steps` of (run, step), in which the last `day` before `known` comes again and again.

    It stays one row in memory if the runs share it.
    """
    rows = values[:1] if values.strides[0] == 0 else values
    taken = rows.take(known_or_last_day(np.arange(steps), known, day), axis=1)
    return np.broadcast_to(taken, (len(values), steps))


def followed_by(values: Array, later: Array) -> Array:
    """Both along the last axis, which is the steps'. Runs that share their row in both still do."""
    later = np.broadcast_to(later, (*values.shape[:-1], later.shape[-1]))
    is_shared = values.ndim > 1 and values.strides[0] == later.strides[0] == 0
    joined = np.concatenate([values[:1], later[:1]] if is_shared else [values, later], axis=-1)
    return np.broadcast_to(joined, (*values.shape[:-1], joined.shape[-1]))
