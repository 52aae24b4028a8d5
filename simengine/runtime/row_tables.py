"""What not every run or step has, as tables: events, revisions on request, and groups of plans."""

import hashlib
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np

from simengine.common.arrays import Array
from simengine.runtime.notes import Event

# Columns by name, with a leading row axis: floats, or texts as objects. Rows are in order of `run`.
RowTable: TypeAlias = dict[str, Array]
GROUP_PARTS = ("forecasts", "plans")


def joined(tables: Sequence[RowTable]) -> RowTable:
    """All rows, in order of their run. What a row lacks is NaN."""
    rows = np.cumsum([0, *(len(table["run"]) for table in tables)])
    whole: RowTable = {}
    for name in dict.fromkeys(name for table in tables for name in table):
        parts = {
            start: table[name] for start, table in zip(rows.tolist(), tables, strict=False) if name in table
        }
        shape = np.max([part.shape for part in parts.values()], axis=0)[1:]
        is_text = any(part.dtype == object for part in parts.values())
        whole[name] = np.full((rows[-1], *shape), np.nan, object if is_text else float)
        for start, part in parts.items():
            whole[name][(slice(start, start + len(part)), *map(slice, part.shape[1:]))] = part
    return picked(whole, np.argsort(whole["run"], kind="stable"))


def picked(table: RowTable, rows: Array | slice) -> RowTable:
    return {name: values[rows] for name, values in table.items()}


def event_table(events: Sequence[Event], first_run: int) -> RowTable:
    counts = [len(event.rows) for event in events]

    def repeated(values: Iterable[Any], kind: type) -> Array:
        return np.repeat(np.array(list(values), kind), counts)

    values = [np.full(len(e.rows), np.nan) if isinstance(e.value, str) else e.value for e in events]
    return {
        "run": np.concatenate([event.rows for event in events]) + float(first_run),
        "step": repeated((event.step for event in events), float),
        "value": np.concatenate(values),
        "hook": repeated((event.hook for event in events), object),
        "name": repeated((event.name for event in events), object),
        "text": repeated((event.value if isinstance(event.value, str) else "" for event in events), object),
    }


def has_groups(info: Mapping[str, Any]) -> bool:
    groups = info.get("groups")
    is_table = isinstance(groups, Mapping) and groups.keys() == {*GROUP_PARTS}
    return is_table and all(isinstance(info["groups"][part], Mapping) for part in GROUP_PARTS)


def check_groups(groups: Mapping[str, Mapping[str, Any]]) -> None:
    for part in GROUP_PARTS:
        for name, values in groups[part].items():
            if np.asarray(values, float).ndim not in (2, 3) or not np.size(values):
                raise ValueError(
                    f"the groups' {part} of {name!r} have the shape {np.shape(values)}; give (group, step)"
                )


class GroupSets:
    """The distinct sets of groups that a batch's plans have."""

    def __init__(self, first_run: int) -> None:
        self._first_run = first_run
        self._sets: dict[float, RowTable] = {}

    def add(self, groups: Mapping[str, Mapping[str, Any]], rows: range) -> Array:
        """The key of each of these rows' sets. The arrays are (group, step), or (run, group, step)."""
        arrays = {
            f"{part}/{name}": np.asarray(values, float)
            for part in GROUP_PARTS
            for name, values in groups[part].items()
        }
        arrays = {name: values[None] if values.ndim == 2 else values for name, values in arrays.items()}
        is_shared = all(len(values) == 1 or not values.strides[0] for values in arrays.values())
        keys = []
        for place, row in enumerate(rows[:1] if is_shared else rows):
            own = {name: values[place % len(values)][None] + 0.0 for name, values in arrays.items()}
            keys.append(key := _key(own))
            run = np.array([float(self._first_run + row)])
            if key not in self._sets or run < self._sets[key]["run"]:
                self._sets[key] = {"run": run, "key": np.array([key])} | own
        return np.broadcast_to(keys, len(rows))

    def tables(self) -> list[RowTable]:
        return list(self._sets.values())


def _key(arrays: Mapping[str, Array]) -> float:
    """A digest, as a whole number that a float holds exactly."""
    digest = hashlib.sha1(usedforsecurity=False)
    for name, values in arrays.items():
        digest.update(f"{name}{values.shape}".encode(errors="replace") + values.tobytes())
    return float(int.from_bytes(digest.digest()[:7]) >> 3)
