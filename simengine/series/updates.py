"""Recorded updates of a forecast: reading them, and finding the latest that was issued by a step."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import timedelta
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import PlainValidator

from simengine.common.arrays import Array
from simengine.datafiles import FileReference, Reading, Wanted, read_issues
from simengine.errors import InputError, located
from simengine.series.sources import Source, read_source, source
from simengine.tables.clock import Time
from simengine.tables.table import FrozenDict, WrittenAs, brief
from simengine.tables.values import DURATION, duration

_FORMS = 'write { file = …, column = …, issued = … }, or a source for each lead time, like { "1h" = { … } }'


def _updates(value: Any) -> Any:
    if isinstance(value, Mapping) and any(str(key)[:1].isdigit() for key in value):
        return _by_lead(value)
    if not isinstance(value, Mapping | FileReference) or not value:
        raise InputError(f"cannot be {brief(value)}; {_FORMS}")
    reference = source(value)
    if not isinstance(reference, FileReference) or reference.issued is None:
        raise InputError(f"does not say when each value was issued; {_FORMS}")
    return reference


def _by_lead(table: Mapping[Any, Any]) -> FrozenDict[Any]:
    leads = set()
    sources = {}
    for key, entry in table.items():
        with located(str(key)):
            if (lead := duration(str(key))) in leads:
                raise InputError("this lead time is given twice; remove one")
            leads.add(lead)
            sources[str(key)] = source(entry)
    return FrozenDict(sources)


# A file reference with `issued`, or a source for each lead time.
UpdatesSource = Annotated[
    Any, PlainValidator(_updates), WrittenAs(FileReference, dict[Annotated[str, WrittenAs(DURATION)], Source])
]


@dataclass(frozen=True)
class Updates:
    """A row for each forecast of a step, sorted by step and then by time of issue."""

    # Both count steps from the start of the first episode; `known` is the first that may see the row.
    step: Array
    known: Array
    value: Array

    def latest(self, steps: Array, now: Array) -> Array:
        """The last forecast of each step that is known in the step `now`, or NaN."""
        rows = np.searchsorted(self._sort_keys, _sort_key(steps, now), side="right") - 1
        return np.where((rows >= 0) & (self.step[rows] == steps), self.value[rows], np.nan)

    @cached_property
    def _sort_keys(self) -> Array:
        return _sort_key(self.step, self.known)


def _sort_key(step: Array, known: Array) -> Array:
    return np.asarray((step.astype(np.int64) << 32) + known)


def read_updates(given: Any, time: Time, folder: Path, wanted: Wanted) -> tuple[Updates, dict[str, Any]]:
    """The updates, and how each source was understood: by "updates", or by "updates.LEAD"."""
    if isinstance(given, FileReference):
        stamps, step, value, about = read_issues(given, time, folder, wanted)
        issued, readings = stamps - time.first.timestamp(), {"updates": about}
    else:
        leads, readings = [], {}
        for lead, entry in given.items():
            with located(lead):
                reading = read_source(entry, time, folder, wanted, sparse=True)
            leads.append(_rows_of_lead(lead, reading, time))
            readings[f"updates.{lead}"] = reading.about
        issued, step, value = map(np.concatenate, zip(*leads, strict=True))
    known = np.maximum(np.ceil(issued / time.step.total_seconds()), 0).astype(np.int64)
    rows = np.flatnonzero((known <= step) & (step < time.steps * time.episodes) & ~np.isnan(value))
    if not len(rows):
        raise InputError("has no value that was issued by the start of its step; check its times and zone")
    rows = rows[np.lexsort((issued[rows], step[rows]))]
    return Updates(step[rows].astype(np.int64), known[rows], value[rows]), readings


def _rows_of_lead(lead: str, reading: Reading, time: Time) -> tuple[Array, Array, Array]:
    """Seconds from the start to each step's issue, the steps, and their values."""
    # A step that is the mean of several rows is known only once the last of them is issued.
    last_row = max(time.step - duration(reading.about.get("step") or time.step), timedelta(0))
    step = np.arange(len(reading.values))
    issued = step * time.step.total_seconds() + (last_row - duration(lead)).total_seconds()
    return issued, step, reading.values
