"""What a strategy writes through its view, checked and put into the batch's notes."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from simengine.common.arrays import Numbers
from simengine.runtime.notes import ENGINE_EVENTS, Event, by_run, check_name, checked_codes
from simengine.runtime.viewpoint import Viewpoint


def record(at: Viewpoint, name: str, value: Numbers, codes: Mapping[int, str] | None) -> None:
    released, notes = at.released, at.released.notes
    if name not in notes.columns:
        check_name(name, "record", "column")
        if name in released.engine_columns:
            raise ValueError(f"{name!r} is one of the engine's columns; record under another name")
        notes.columns[name] = released.blank()
    if codes is not None and name not in notes.codes:
        notes.codes[name] = checked_codes(codes)
    if released.revising is not None and at.batched:
        value = np.where(released.revising, value, notes.columns[name][:, at.released.step])
    notes.columns[name][at.row, at.released.step] = value


def log_event(at: Viewpoint, name: str, value: Any, where: Any) -> None:
    check_name(name, "log", "event")
    if name in ENGINE_EVENTS:
        raise ValueError(f"{name!r} is one of the engine's events; log under another name")
    chosen = at.chosen(where)
    if not isinstance(value, str):
        numbers = by_run(
            np.nan if value is None else value, len(chosen), "fiub", "value", "a number or a text"
        )
        value = numbers[chosen].astype(float)
    if chosen.any():
        rows = np.flatnonzero(chosen) + (at.rows.start or 0)
        at.released.notes.events.append(Event(rows, at.released.step, at.released.hook, name, value))


def request_revision(at: Viewpoint, steps: int, where: Any) -> None:
    if at.part is None or not at.revises:
        raise TypeError("only a strategy that has a `revise` hook can request a revision; add one")
    if isinstance(steps, bool) or not isinstance(steps, int | np.integer) or steps < 1:
        raise ValueError(f"a revision must come a whole number of steps later, 1 or more, not {steps!r}")
    if (chosen := at.chosen(where)).any():
        parts = at.released.notes.requests.setdefault(at.released.step + int(steps), {})
        parts.setdefault(at.part, np.zeros(len(at.released.runs), dtype=bool))[at.rows] |= chosen
