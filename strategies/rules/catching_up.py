"""Making up the shifts that the plant has clipped, so that a load's day nets to zero as planned."""

import numpy as np

from simengine import View

from .dispatch import NOISE, Array


def catch_up(view: View, meant: dict[str, Array]) -> dict[str, Array]:
    """The shifts to change in this step. It keeps in `meant` what each load would owe without clipping."""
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
