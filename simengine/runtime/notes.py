"""What strategies add to a batch's timeline: columns, events and requests for a revision."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from simengine.common.arrays import Array
from simengine.tables.table import brief

ENGINE_EVENTS = (
    "day_ahead_release",
    "plan",
    "short_term_release",
    "revise",
    "clipped",
    "trip",
    "unserved",
    "failure",
)


class Event(NamedTuple):
    """One call of `log_event`, for some rows of the batch."""

    rows: Array
    step: int
    hook: str
    name: str
    # One number for each of those rows, or a text for all.
    value: Array | str


@dataclass
class Notes:
    # (run, step), and NaN where nothing is recorded.
    columns: dict[str, Array] = field(default_factory=dict)
    # By column, the names of its numbers.
    codes: dict[str, Mapping[int, str]] = field(default_factory=dict)
    events: list[Event] = field(default_factory=list)
    # By step and by the stack's part, the runs that have asked for a revision: (run,).
    requests: dict[int, dict[int, Array]] = field(default_factory=dict)


def check_name(name: Any, action: str, noun: str) -> None:
    if not isinstance(name, str) or not name.strip() or not name.isprintable():
        raise ValueError(f"cannot {action} under {name!r}; name the {noun} with printable text")


def checked_codes(codes: Any) -> dict[int, str]:
    pairs = codes.items() if isinstance(codes, Mapping) else [(None, None)]
    if not all(isinstance(code, int | np.integer) and isinstance(name, str) for code, name in pairs):
        raise ValueError(f"`codes` must map whole numbers to names, like {{0: 'idle'}}, not {brief(codes)}")
    return {int(code): name for code, name in codes.items()}


def by_run(given: Any, runs: int, kinds: str, argument: str, wanted: str) -> Array:
    """One value, or one for each of so many runs, whose NumPy kind is among `kinds`: (run,)."""
    try:
        values = np.asarray(given)
    except ValueError:
        values = np.asarray(None)
    if values.dtype.kind not in kinds or values.shape not in ((), (1,), (runs,)):
        each = ", or one for each run" if runs > 1 else ""
        raise ValueError(f"`{argument}` must be {wanted}{each}, not {brief(given)}")
    return np.broadcast_to(values, runs)
