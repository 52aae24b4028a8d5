"""Rules for loads that shift, whose day must net to zero."""

from collections.abc import Mapping

import numpy as np

from simengine import Site, View

from .dispatch import NOISE, Array


def catch_up(view: View, meant: dict[str, Array]) -> dict[str, Array]:
    """The shifts that make up in this step what the plant has clipped.

    It keeps in `meant` what each load would owe without clipping.
    """
    time, changed = view.scenario.time, {}
    into_day = view.step % time.steps_per_day
    for name, load in view.scenario.load.items():
        if not load.shift:
            continue
        key, owed = f"{name}.shift", np.asarray(view.owed[name]) / time.step_hours
        asked, due = view.setpoints[key], meant.get(name, owed) if into_day else owed
        meant[name] = due - asked
        # Step by step, as the order of NumPy's own sum depends on the size of the batch.
        open_at_end = owed - sum(view.plan[key].T[1 : time.steps_per_day - into_day], asked)
        # No more than was clipped, and only so far as it brings the day nearer to zero.
        change = np.clip(owed - due, np.minimum(open_at_end, 0), np.maximum(open_at_end, 0))
        changed[key] = np.where(abs(change) > NOISE, asked + change, asked)
    return changed


def netted(site: Site, setpoints: Mapping[str, Array], values: Mapping[str, Array]) -> dict[str, Array]:
    """The shifts among `setpoints`, (candidate, step), within their limits and cancelling in each day."""
    shifts, day = {}, site.time.steps_per_day
    for name, load in site.load.items():
        if load.shift:
            wanted, _ = load.clip(setpoints[f"{name}.shift"], 0.0, values)
            days = np.split(wanted, range(day, np.shape(wanted)[1], day), axis=1)
            shifts[f"{name}.shift"] = np.hstack([_cancelling(one) for one in days])
    return shifts


def _cancelling(shifts: Array) -> Array:
    """Scale down the rises or the falls, whichever are more."""
    up, down = np.maximum(shifts, 0), np.maximum(-shifts, 0)
    raised, lowered = up.sum(axis=1, keepdims=True), down.sum(axis=1, keepdims=True)
    moved = np.minimum(raised, lowered)
    return np.asarray(up * moved / np.maximum(raised, 1e-12) - down * moved / np.maximum(lowered, 1e-12))
