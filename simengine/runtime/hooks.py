"""Calling a strategy's hooks for a batch of runs, and keeping one run's fault from the others."""

import copy
import os
import time
import traceback
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple, cast

import numpy as np

from simengine.common.arrays import Array
from simengine.common.signals import stops
from simengine.errors import SolveError, unknown
from simengine.runtime.information import ReleasedInformation
from simengine.runtime.row_tables import check_groups, has_groups
from simengine.runtime.strategy import HOOKS, Plan, Strategy, parts_of
from simengine.runtime.view import View, viewpoint_of
from simengine.runtime.viewpoint import ALL_RUNS, Viewpoint
from simengine.tables.table import brief
from simengine.tables.values import LARGEST

# With the separator, so that a plug-in package named simengine_extra is not taken for ours.
_ENGINE = f"{Path(__file__).parents[1]}{os.sep}"
_PLAIN = (float, int)


class InvalidSetpoint(ValueError):
    """A hook returned something that is no set-point."""


class BatchFailed(Exception):
    """A batched hook raised or returned nonsense, and it is not known which of its runs is to blame."""


@dataclass(frozen=True)
class Failure:
    run: int
    step: int
    message: str
    # The frames of the strategy's own code.
    traceback: str


class PlanInfo(NamedTuple):
    """What a plan had to add in the last hook."""

    # None for the whole batch. It then counts only for the runs in `revising`, if there is such a mask.
    row: int | None
    revising: Array | None
    entries: Mapping[str, Any]


class HookRunner:
    """The parts of one strategy, copied afresh for a batch of runs."""

    def __init__(self, strategy: Strategy, released: ReleasedInformation, truth: Mapping[str, Array]) -> None:
        self._released = released
        self.failures: dict[int, Failure] = {}
        # Shown each error before its run is failed, so that a replay can hand it to a debugger.
        self.on_failure: Callable[[BaseException], None] = lambda error: None
        self.info: list[PlanInfo] = []
        # CPU time by hook, for all runs together.
        self.seconds = dict.fromkeys(HOOKS, 0.0)
        self._seats: dict[str, list[tuple[Any, View]]] = {hook: [] for hook in HOOKS}
        for number, part in enumerate(parts_of(strategy)):
            rows: list[int | slice] = [ALL_RUNS] if part.batched else list(range(len(released.runs)))
            # Paths never change, and copying one takes longer than a simple strategy's day.
            paths = {id(value): value for value in vars(part).values() if isinstance(value, Path)}
            shown = truth if part.clairvoyant else None
            own = [
                hook
                for hook in HOOKS
                if getattr(getattr(part, hook), "__func__", None) is not getattr(Strategy, hook)
            ]
            views = [View(Viewpoint(released, row, shown, number, "revise" in own)) for row in rows]
            seats = [(copy.deepcopy(part, dict(paths)), view) for view in views]
            for hook in own:
                self._seats[hook] += seats

    def uses(self, hook: str) -> bool:
        return bool(self._seats[hook])

    def call(self, hook: str, step: int, asked: Mapping[int, Array] | None = None) -> None:
        """With `asked`, only these parts of the stack are called, each for the runs in its mask."""
        released, failures, began = self._released, self.failures, time.process_time()
        released.hook, released.step, self.info = hook, step, []
        released.looks.clear()
        for part, view in self._seats[hook]:
            if stops:
                raise stops[0]
            at = viewpoint_of(view)
            if failures and (
                at.row in failures if isinstance(at.row, int) else len(failures) == len(released.runs)
            ):
                continue
            if asked is not None:
                if at.part is None or at.part not in asked or not asked[at.part][at.rows].any():
                    continue
                released.revising = asked[at.part]
            try:
                if (answer := getattr(part, hook)(view)) is not None:
                    self._take(answer, at)
            except (Exception, SystemExit) as error:
                if stops:
                    raise stops[0] from None
                if at.batched and len(released.runs) > 1:
                    raise BatchFailed from error
                self._fail(at.rows.start or 0, error)
        released.revising = None
        self.seconds[hook] += time.process_time() - began

    def _take(self, answer: Any, at: Viewpoint) -> None:
        released, row = self._released, at.row
        if not hasattr(answer, "keys"):
            raise InvalidSetpoint(f"returned {brief(answer)}; return a mapping of set-points, or None")
        one_step = released.hook == "act" and isinstance(row, int)
        for name in answer.keys():  # noqa: SIM118 (a pandas Series iterates over its values)
            if name not in released.site.setpoints:
                raise InvalidSetpoint(unknown("set-point", name, released.site.setpoints))
            value = answer[name]
            if released.hook == "act":
                released.surprises.note(name, row, slice(released.step, released.step + 1))
            # The commonest answer needs none of NumPy's checks, which cost ten times as much.
            if one_step and isinstance(value, _PLAIN) and -LARGEST <= value <= LARGEST:
                released.setpoints[name][row] = value
                continue
            values = self._finite(name, self._of_revising(_numbers(name, value), row), row)
            if released.hook == "act":
                self._set_now(name, values, row)
            else:
                self._set_ahead(name, self._released_part(values, at), at)
        if type(answer) is not dict and isinstance(answer, Plan) and answer.info:
            if released.hook == "plan" and has_groups(answer.info):
                check_groups(answer.info["groups"])
            self.info.append(PlanInfo(row if isinstance(row, int) else None, released.revising, answer.info))

    def _of_revising(self, values: Array, row: int | slice) -> Array:
        """A run that did not ask for this revision cannot fail in it."""
        asked = self._released.revising
        if asked is None or isinstance(row, int) or values.ndim != 2 or len(values) != len(asked):
            return values
        return np.where(asked[:, None], values, 0.0)

    def _set_now(self, name: str, values: Array, row: int | slice) -> None:
        setpoints, runs = self._released.setpoints, len(self._released.runs)
        if isinstance(row, int):
            if values.ndim:
                raise InvalidSetpoint(
                    f"{name!r} has the shape {values.shape}; `act` must return one number for it"
                )
            setpoints[name][row] = values
        elif values.shape in ((), (1,), (runs,)):
            setpoints[name] = np.zeros(runs) + values
        else:
            raise InvalidSetpoint(
                f"{name!r} has the shape {values.shape}; a batched `act` must return the shape (run,)"
            )

    def _released_part(self, values: Array, at: Viewpoint) -> Array:
        """Of a plan for a longer view, only the released steps come into force."""
        released = self._released
        if values.ndim and (at.part, released.step + values.shape[-1]) in released.looks:
            return values[..., : released.horizon_end - released.step]
        return values

    def _set_ahead(self, name: str, values: Array, at: Viewpoint) -> None:
        released, row = self._released, at.row
        lengths = sorted(
            {
                end - released.step
                for end in (released.day_end, released.horizon_end, released.site.time.steps)
            }
        )
        length = values.shape[-1] if values.ndim else released.horizon_end - released.step
        leading: list[tuple[int, ...]] = [()] if isinstance(row, int) else [(), (1,), (len(released.runs),)]
        if values.shape[:-1] not in leading:
            wanted = "(step,)" if isinstance(row, int) else "(run, step)"
            raise InvalidSetpoint(f"{name!r} has the shape {values.shape}; it should be {wanted}")
        if length not in lengths:
            choices = " or ".join(map(str, lengths))
            raise InvalidSetpoint(f"{name!r} has {length} values; give {choices}, from the current step on")
        steps = slice(released.step, released.step + length)
        is_for_all = released.revising is None or isinstance(row, int)
        where = True if is_for_all else cast(Array, released.revising)[:, None]
        np.copyto(released.plant.commitments.plan[name][row, steps], values, where=where)
        released.surprises.note(name, row, steps, where, clairvoyant=at.truth is not None)

    def _finite(self, name: str, values: Array, row: int | slice) -> Array:
        """Fail the runs whose values are NaN or endless. A renewable's cap alone may be endless."""
        released = self._released
        if values.size and values.min() >= -LARGEST and values.max() <= LARGEST:
            return values
        is_cap = released.site.setpoints[name] == np.inf
        good = (values >= -LARGEST) if is_cap else (abs(values) <= LARGEST)
        if good.all():
            return values
        has_run_axis = not isinstance(row, int) and values.ndim == (1 if released.hook == "act" else 2)
        if not has_run_axis or len(values) != len(released.runs):
            raise _not_finite(name, values[~good])
        for failed in np.flatnonzero(~good.reshape(len(values), -1).all(axis=1)):
            self._fail(int(failed), _not_finite(name, values[failed][~good[failed]]))
        return np.where(good, values, 0.0)

    def _fail(self, row: int, error: BaseException) -> None:
        self.on_failure(error)
        released = self._released
        frames = [f for f in traceback.extract_tb(error.__traceback__) if not f.filename.startswith(_ENGINE)]
        cause = str(error.args[0]) if isinstance(error, KeyError) and error.args else str(error)
        if not isinstance(error, InvalidSetpoint | SolveError):
            cause = f"{type(error).__name__}: {cause}"
        failure = Failure(
            released.runs[row],
            released.step,
            f"{released.hook}: {cause}",
            "".join(traceback.format_list(frames)),
        )
        self.failures.setdefault(row, failure)


def _numbers(name: str, value: Any) -> Array:
    try:
        values = np.asarray(value)
        if values.dtype.kind in "fiub" or (values.dtype.kind == "O" and value is not None):
            return values.astype(float, copy=False)
    except (TypeError, ValueError, OverflowError):
        pass
    raise InvalidSetpoint(f"{name!r} is {brief(value)}; a set-point must be a number, or a list of numbers")


def _not_finite(name: str, bad: Array) -> InvalidSetpoint:
    shown = "NaN" if np.isnan(bad.flat[0]) else f"{bad.flat[0]:g}"
    return InvalidSetpoint(f"{name!r} is {shown}; a set-point must be a finite number")
