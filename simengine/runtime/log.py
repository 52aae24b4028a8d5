"""What is kept of one strategy's batch of runs."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, cast

import numpy as np

from simengine.common.arrays import Array, Numbers
from simengine.plant.ledger import SMALLEST_EVENT, StepLog
from simengine.plant.plant import Plant
from simengine.runtime.hooks import Failure, HookRunner
from simengine.runtime.information import ReleasedInformation
from simengine.runtime.row_tables import GroupSets, RowTable, event_table, has_groups, joined, picked
from simengine.scenario.columns import KELVIN_HOURS
from simengine.scenario.site import topology_of

PLAN_GROUPS = {"plan": "plans", "revise": "revisions"}
# The total of the time in which any load goes unserved. Older versions did not count it.
LOST_HOURS = "unserved_hours"


@dataclass
class Block:
    """A batch's rows of one dataset."""

    values: Array
    # The axes after the run axis.
    axes: tuple[str, ...]
    # "power", "energy", "money", "mass", "1", a unit such as "°C", or "" where it is not known.
    unit: str
    # What rows that are never written hold.
    fill: float = np.nan
    # The names of its numbers, if they stand for choices.
    codes: Mapping[int, str] = field(default_factory=dict)

    @property
    def order(self) -> Literal["C", "F"]:
        """Trajectories are written a step at a time, and plans a run's whole horizon at a time."""
        return "F" if self.axes == ("step",) else "C"

    def rows(self, count: int) -> Array:
        """The values to write into. Many blocks never leave their fill value, so they begin with no rows."""
        if not len(self.values):
            self.values = np.full((count, *self.values.shape[1:]), self.fill, order=self.order)
        return self.values


@dataclass
class Outcome:
    """Blocks are keyed by group and name. Totals cover all runs; the others, those that are kept."""

    runs: range
    blocks: dict[tuple[str, str], Block] = field(default_factory=dict)
    failures: list[Failure] = field(default_factory=list)
    # "events", "requests" and "groups", if the kept runs have any.
    tables: dict[str, RowTable] = field(default_factory=dict)
    # The CPU time of each hook, for all runs together. Empty if it is not known.
    seconds: Mapping[str, float] = field(default_factory=dict)


class Log:
    def __init__(self, released: ReleasedInformation, hooks: HookRunner, kept: int, plant: Plant) -> None:
        self._units = plant.columns
        self._released, self._hooks, self._kept = released, hooks, kept
        self._blocks: dict[tuple[str, str], Block] = {}
        self._requests: list[RowTable] = []
        self._groups = GroupSets(released.runs.start)
        runs = len(released.runs)
        self._costs = {line: np.zeros(runs) for line in plant.lines}
        amounts = [
            "curtailed",
            "unserved",
            "spilled",
            *(f"emissions.{name}" for name in plant.pollutants),
            *plant.totals,
        ]
        self._amounts = {name: np.zeros(runs) for name in amounts}
        self._lost_steps, self._step_hours = np.zeros(runs), released.site.time.step_hours

    def step(self, step: int, log: StepLog) -> None:
        # Summed step by step, as NumPy's sums round differently for different shapes.
        for line, cost in log.costs.items():
            if not isinstance(cost, float) or cost:
                self._costs[line] += cost
        for name, amount in log.amounts.items():
            self._amounts[name] += amount
        self._lost_steps += log.amounts["unserved"] > SMALLEST_EVENT * self._step_hours
        if self._kept:
            for name, value in log.columns.items():
                self._column(name, self._units[name], step, value)
            for line, cost in log.costs.items():
                self._column(f"cost.{line}", "money", step, cost)

    def _column(self, name: str, unit: str, step: int, value: Numbers) -> None:
        if not step:
            values = np.empty((0, self._released.site.time.steps))
            self._blocks["trajectories", name] = Block(values, ("step",), unit, 0.0)
        block, by_run = self._blocks["trajectories", name], isinstance(value, np.ndarray) and value.ndim
        if len(block.values) or (value.any() if by_run else value):
            # Adding 0 turns -0 into the 0 that an unwritten row holds.
            np.add(value[: self._kept] if by_run else value, 0.0, out=block.rows(self._kept)[:, step])

    def plan(self, index: int, count: int) -> None:
        """Keep the plan in force after a hook: the `index`-th of the episode's `count`."""
        released, site = self._released, self._released.site
        if not self._kept:
            return
        group, axis = PLAN_GROUPS[released.hook], "day" if released.hook == "plan" else "release"
        leads = min(site.time.count(site.forecast.day_ahead_horizon), site.time.steps)
        for name, plan in released.plant.commitments.plan.items():
            default = site.setpoints[name]
            if not index:
                controls = topology_of(site).controls
                unit = controls[name][1].unit if name in controls else "power"
                self._blocks[group, name] = Block(np.empty((0, count, leads)), (axis, "lead"), unit, default)
            block, ahead = self._blocks[group, name], plan[: self._kept, released.step : released.horizon_end]
            if len(block.values) or (ahead != default).any():
                np.add(ahead, 0.0, out=block.rows(self._kept)[:, index, : ahead.shape[1]])
        for row, _, info in self._hooks.info:
            if released.hook == "plan" and has_groups(info):
                rows = range(self._kept) if row is None else range(row, min(row + 1, self._kept))
                keys = self._groups.add(info["groups"], rows)[:, None]
                self._info(("plans_info", "groups"), axis, count, index, slice(rows.start, rows.stop), keys)
            for name, value in _numeric(info):
                if row is None:
                    by_run = value if value.shape[:1] == (len(released.runs),) else value[None]
                    self._info((f"{group}_info", name), axis, count, index, slice(None), by_run[: self._kept])
                elif row < self._kept:
                    self._info((f"{group}_info", name), axis, count, index, slice(row, row + 1), value[None])

    def request(self, asked: Array) -> None:
        """Keep the plan in force after a revision that these runs asked for."""
        released, rows = self._released, np.flatnonzero(asked[: self._kept])
        if not len(rows):
            return
        table = {"run": rows + float(released.runs.start), "step": np.full(len(rows), float(released.step))}
        for name, plan in released.plant.commitments.plan.items():
            table[f"plans/{name}"] = plan[rows, released.step : released.horizon_end] + 0.0
        for row, revising, info in self._hooks.info:
            own = rows == row if row is not None else cast(Array, revising)[rows]
            for name, value in _numeric(info) if own.any() else ():
                is_by_run = row is None and value.shape[:1] == (len(released.runs),)
                values = value[rows[own]].reshape(own.sum(), -1) if is_by_run else value.reshape(1, -1)
                column = table.get(f"info/{name}", np.empty((len(rows), 0)))
                column = table[f"info/{name}"] = _widened(column, values.shape[1])
                column[own, : values.shape[1]] = values
        self._requests.append(table)

    def _info(
        self, key: tuple[str, str], axis: str, count: int, index: int, rows: slice, value: Array
    ) -> None:
        if not len(value):
            return
        value = value.reshape(len(value), -1)
        if key not in self._blocks:
            self._blocks[key] = Block(np.empty((self._kept, count, 0)), (axis, "item"), "")
        block = self._blocks[key]
        block.values = _widened(block.values, value.shape[1])
        block.values[rows, index, : value.shape[1]] = value

    def outcome(self) -> Outcome:
        """Failed runs have no totals, and no trajectory from the step of their fault on."""
        blocks = {("totals", "cost"): Block(sum(self._costs.values(), np.zeros(1)), (), "money")}
        blocks |= {("totals", f"cost.{line}"): Block(cost, (), "money") for line, cost in self._costs.items()}
        for name, amount in self._amounts.items():
            unit = {"emissions": "mass", "discomfort": KELVIN_HOURS}.get(name.partition(".")[0], "energy")
            blocks["totals", name] = Block(amount, (), unit)
        blocks["totals", LOST_HOURS] = Block(self._lost_steps * self._step_hours, (), "h")
        failures, notes = self._hooks.failures, self._released.notes
        for block in blocks.values():
            block.values[list(failures)] = np.nan
        if self._kept:
            for name, values in notes.columns.items():
                codes = notes.codes.get(name, {})
                self._blocks["trajectories", name] = Block(values[: self._kept], ("step",), "", codes=codes)
        for row, failure in failures.items():
            for (group, _), block in self._blocks.items():
                if group == "trajectories" and row < self._kept:
                    block.rows(self._kept)[row, failure.step :] = np.nan
        failed = [failures[row] for row in sorted(failures)]
        return Outcome(
            self._released.runs, self._blocks | blocks, failed, self._tables(), self._hooks.seconds
        )

    def _tables(self) -> dict[str, RowTable]:
        """Only of kept runs, and only up to a run's failure: a batched strategy is not told of that."""
        runs, events = self._released.runs, self._released.notes.events
        last = np.where(np.arange(len(runs)) < self._kept, np.inf, -np.inf)
        for row, failure in self._hooks.failures.items():
            last[row] = min(last[row], failure.step)
        parts = {
            "events": [event_table(events, runs.start)] if events and self._kept else [],
            "requests": self._requests,
        }
        tables = {name: joined(found) for name, found in parts.items() if found}
        tables = {
            name: picked(t, t["step"] <= last[t["run"].astype(int) - runs.start])
            for name, t in tables.items()
        }
        if sets := self._groups.tables():
            tables["groups"] = joined(sets)
        return {name: table for name, table in tables.items() if len(table["run"])}


def _widened(values: Array, width: int) -> Array:
    """With its last axis padded to at least this width."""
    if (missing := width - values.shape[-1]) <= 0:
        return values
    return np.concatenate([values, np.full((*values.shape[:-1], missing), np.nan)], axis=-1)


def _numeric(info: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Array]]:
    """The numbers in a plan's info; nested mappings give dotted names."""
    for name, value in info.items():
        if name == "groups" and not prefix and has_groups(info):
            continue
        if isinstance(value, Mapping):
            yield from _numeric(value, f"{prefix}{name}.")
            continue
        try:
            values = np.asarray(value)
        except ValueError:
            continue
        if values.dtype.kind in "fiub" and values.size:
            yield f"{prefix}{name}", values
