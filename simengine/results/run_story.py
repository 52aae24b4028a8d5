"""One run as it went: its plans, its groups, and all its events in order."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from simengine.common.arrays import Array, without_noise
from simengine.errors import InputError, located
from simengine.results.hdf5.checksums import read_text
from simengine.results.hdf5.layout import axis_of, codes_of, datasets
from simengine.results.hdf5.saved_tables import SavedTable
from simengine.results.hdf5.study_reader import Reader
from simengine.runtime.row_tables import GROUP_PARTS, RowTable
from simengine.runtime.strategy import Plan
from simengine.runtime.timeline import Phase
from simengine.scenario.scenario import site_of
from simengine.tables.values import whole

# Files from before `codes` have these numbers in the columns of `ras`.
_SITUATIONS = (
    *("balanced", "surplus to gas", "surplus to battery", "surplus curtailed", "shortage from battery"),
    *("shortage bought", "gas from tank", "gas bought", "gas surplus"),
)
_HOOK_PHASES = {"plan": Phase.PLAN, "revise": Phase.REVISE, "act": Phase.ACT}
# Step, phase, event, subject and value.
_Row = tuple[int, int, str, str, Any]


@dataclass(frozen=True)
class Groups:
    """The forecasts that a strategy planned for on one day, and its plan for each of them.

    Attributes:
        forecasts: For each series, a table with a row for each step and a column for each group.
        plans: For each set-point, a table of power with the same rows and columns.
    """

    forecasts: dict[str, pd.DataFrame]
    plans: dict[str, pd.DataFrame]


def names_of_codes(name: str, dataset: Any) -> dict[int, str]:
    earlier = dict(enumerate(_SITUATIONS)) if re.fullmatch(r"ras\..*\.situation", name) else {}
    return codes_of(dataset) or earlier


class RunStory:
    """Of one kept run under one strategy, while the `file` is open."""

    def __init__(self, reader: Reader, file: Any, label: str, run: int) -> None:
        self._label, self._group, self._home = label, reader.group(file, label), reader.home(file, label)
        self._run, self._site = reader.check_kept(run), site_of(reader.scenario(reader.variant_of(label)))
        self._time, self._forecast = self._site.time, self._site.forecast

    def _read(self, group: str) -> dict[str, Array]:
        return {name: dataset[self._run] for name, dataset in datasets(self._group, group).items()}

    def _own_rows(self, table: str) -> RowTable:
        return SavedTable(self._group, table).of_runs(range(self._run, self._run + 1))

    def _length(self, step: int) -> int:
        """Of a plan that is made in a step."""
        reach = self._time.count(self._forecast.day_ahead_horizon)
        return min(reach - step % self._time.steps_per_day, self._time.steps - step)

    def plans(self) -> list[Plan]:
        found: list[Plan] = []
        for hook, kind, axis in (("plan", "plans", "day"), ("revise", "revisions", "release")):
            if setpoints := self._read(kind):
                found += self._plans(
                    axis_of(self._home, axis)[()], setpoints, self._read(f"{kind}_info"), hook=hook
                )
        if asked := self._own_rows("requests"):
            parts = (_part(asked, "plans"), _part(asked, "info"))
            found += self._plans(asked["step"], *parts, hook="revise", requested=True)
        # A batch goes on after one of its runs has failed.
        found = [plan for plan in found if self._is_before_failure(plan)]
        return sorted(found, key=lambda plan: plan.info["step"])

    def _is_before_failure(self, plan: Plan) -> bool:
        return not self._failure or self._moment(plan.info["step"], plan.info["hook"]) < self._failure[0]

    @cached_property
    def _failure(self) -> tuple[tuple[int, int], str, str] | None:
        """When the run failed, in which hook, and why."""
        failures = self._group["failures"]
        if not len(rows := np.flatnonzero(failures["run"][()] == self._run)):
            return None
        hook, _, message = read_text(failures["message"])[rows[0]].partition(": ")
        return self._moment(int(failures["step"][rows[0]]), hook), hook, message

    def _plans(self, steps: Array, setpoints: RowTable, info: RowTable, **about: Any) -> Iterator[Plan]:
        for index, step in enumerate(steps.astype(int).tolist()):
            values = {name: plans[index, : self._length(step)] for name, plans in setpoints.items()}
            added = {name: _unpadded(rows[index]) for name, rows in info.items()}
            yield Plan(values, {name: v for name, v in added.items() if np.size(v)} | about | {"step": step})

    def groups(self, day: int) -> Groups | None:
        days = axis_of(self._home, "day")[()]
        with located("day"):
            if whole(day, 0) >= len(days):
                raise InputError(f"there is no day {day}; an episode has days 0 to {len(days) - 1}")
        keys = datasets(self._group, "plans_info").get("groups")
        if keys is None or not (found := SavedTable(self._group, "groups").with_key(keys[self._run, day, 0])):
            return None
        steps = pd.RangeIndex(days[day], days[day] + self._length(int(days[day])), name="step")

        def frame(values: Array) -> pd.DataFrame:
            table = pd.DataFrame(values[0, :, : len(steps)].T).dropna(axis=1, how="all")
            return table.set_axis(steps[: len(table)]).rename_axis(columns="group")

        parts = (_part(found, part).items() for part in GROUP_PARTS)
        return Groups(*({name: frame(v) for name, v in part if not np.isnan(v).all()} for part in parts))

    def timeline(self) -> pd.DataFrame:
        rows = [*self._schedule(), *self._own_events(), *self._columns()]
        if self._failure:
            moment, hook, message = self._failure
            rows = [*(row for row in rows if row[:2] <= moment), (*moment, "failure", hook, message)]
        rows.sort(key=lambda row: row[:2])
        table = pd.DataFrame(
            [(step, *rest) for step, _, *rest in rows], columns=["step", "event", "subject", "value"]
        )
        start = self._time.stamps(self._run % self._time.episodes)[0]
        table.insert(0, "time", start + table["step"] * pd.Timedelta(self._time.step))
        return table

    def _moment(self, step: int, hook: str) -> tuple[int, int]:
        """When a hook was really called for a step: a day is planned at its gate."""
        if hook == "plan" and (gate := self._time.count(self._forecast.gate_closure)):
            return step - gate, Phase.GATE_CLOSURE
        return step, _HOOK_PHASES.get(hook, Phase.ACT)

    def _schedule(self) -> Iterator[_Row]:
        """Releases and plans. A plan's value is its objective, if it gave one."""
        for day in axis_of(self._home, "day")[()].tolist():
            yield *self._moment(day, "plan"), "day_ahead_release", "", np.nan
        for step in axis_of(self._home, "release")[()].tolist():
            yield step, Phase.SHORT_TERM_RELEASE, "short_term_release", "", np.nan
        for plan in self.plans():
            hook, objective = plan.info["hook"], plan.info.get("objective", np.nan)
            subject = "requested" if plan.info.get("requested") is True else ""
            yield (
                *self._moment(plan.info["step"], hook),
                hook,
                subject,
                np.nan if np.ndim(objective) else objective,
            )

    def _own_events(self) -> Iterator[_Row]:
        events = self._own_rows("events")
        columns = (events.get(name, ()) for name in ("step", "hook", "name", "text", "value"))
        for step, hook, name, text, value in zip(*columns, strict=True):
            yield *self._moment(int(step), hook), name, hook, text or value

    def _columns(self) -> Iterator[_Row]:
        """What the plant could not do, and each change in a column of choices."""
        for name, dataset in datasets(self._group, "trajectories").items():
            owner, _, quantity = name.rpartition(".")
            is_refusal = quantity in ("clipped", "trip") and owner in self._site.setpoints
            if is_refusal or (quantity == "unserved" and owner in self._site.bus):
                # Older files have rounding in these columns.
                values = without_noise(dataset[self._run])
                for step in np.flatnonzero(abs(values) > 0).tolist():
                    yield step, Phase.EXECUTE, quantity, owner, values[step]
            elif (codes := names_of_codes(name, dataset)) or name == "oedp.group":
                chosen = pd.Series(dataset[self._run]).dropna()
                phase = Phase.ACT if codes else Phase.REVISE
                for step, code in chosen[chosen != chosen.shift()].items():
                    yield step, phase, name, codes.get(code, ""), code


def _part(table: RowTable, part: str) -> RowTable:
    return {
        name.removeprefix(f"{part}/"): values for name, values in table.items() if name.startswith(f"{part}/")
    }


def _unpadded(values: Array) -> Any:
    known = np.flatnonzero(~np.isnan(values))
    values = values[: known[-1] + 1] if len(known) else values[:0]
    return float(values[0]) if len(values) == 1 else values
