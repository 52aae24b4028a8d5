"""The parts of a study that a report shows. Only what is drawn is read."""

import contextlib
import copy
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from simengine.common.arrays import Array
from simengine.devices.declaration import State
from simengine.report.style import colours, device_colours
from simengine.results.analysis.bills import mean_ledger
from simengine.results.hdf5.layout import escape, unescape
from simengine.results.results import Results, reader_of
from simengine.results.run_story import RunStory, names_of_codes
from simengine.scenario.scenario import site_of
from simengine.tables.clock import Time


@dataclass(frozen=True)
class Span:
    """Some steps of one run."""

    run: int
    start: int
    stop: int

    def begins(self, time: Time) -> pd.Timestamp:
        """On the local clock."""
        elapsed = self.run % time.episodes * time.length + self.start * time.step
        return (time.first.tz_convert("UTC") + elapsed).tz_convert(time.timezone)


class Study:
    def __init__(self, results: Results, file: Any) -> None:
        self.results, self.reader, self.file = results, reader_of(results), file
        # The scenario and the weather are the first point's, unless `of` picks another.
        self.site, self.home = site_of(results.scenario), file
        self.colours, self.device_colours = colours(results.labels), device_colours(self.site)
        self.energy_unit = f"{self.site.power_unit}h"
        self.per_run = " per run" if results.runs > 1 else ""
        self._groups: dict[tuple[str, str], Any] = {}
        self._timelines: dict[tuple[str, int], pd.DataFrame] = {}

    def of(self, label: str) -> "Study":
        """The same study, with the site and the weather that this label played."""
        seen = copy.copy(self)
        seen.site, seen.home = site_of(self.results.scenario_of(label)), self.reader.home(self.file, label)
        seen.device_colours, seen.costs = device_colours(seen.site), self.costs
        return seen

    @cached_property
    def summary(self) -> pd.DataFrame:
        return self.results.summary()

    @cached_property
    def costs(self) -> pd.DataFrame:
        return self.results.costs()

    @cached_property
    def ledger(self) -> pd.DataFrame:
        return mean_ledger(self.reader)

    def marked(self, label: str) -> str:
        """The label, with a star if the strategy is clairvoyant."""
        return f"{label}*" if self.summary["clairvoyant"][label] else label

    def group(self, label: str, name: str) -> Any:
        if (label, name) not in self._groups:
            parent = self.reader.group(self.file, label)
            # Not with `get`, which passes over a damaged group.
            self._groups[label, name] = parent[name] if name in parent else {}  # noqa: SIM401
        return self._groups[label, name]

    def column(self, label: str, name: str, index: Any) -> Array:
        """Part of a trajectory column; `index` picks runs and steps."""
        return np.asarray(self.group(label, "trajectories")[escape(name)][index])

    def step_costs(self, label: str, index: Any, without: tuple[str, ...] = ()) -> Array:
        """The sum of the ledger's lines, but for those in `without`."""
        lines = [unescape(name) for name in self.group(label, "totals") if name.startswith("cost.")]
        # Weighted, so that there is an array even if no line counts.
        weights = {line: line.removeprefix("cost.") not in without for line in lines}
        return np.asarray(sum(self.column(label, line, index) * weights[line] for line in lines))

    def series(self, name: str, index: Any, quantity: str = "actual") -> Array:
        return np.asarray(self.home["series"][escape(f"{name}.{quantity}")][index])

    def value(self, key: str | float, index: Any) -> Any:
        """Of a key that is a number or the name of a series."""
        return self.series(key, index) if isinstance(key, str) else key

    def recorded(self, label: str) -> list[str]:
        """The columns that a strategy logged itself. They come last, after the ledger's."""
        group, names = self.group(label, "trajectories"), []
        for name in reversed(list(group)):
            if "units" in group[name].attrs:
                break
            names.append(unescape(name))
        return names[::-1]

    def timeline(self, label: str, run: int) -> pd.DataFrame:
        if (label, run) not in self._timelines:
            self._timelines[label, run] = RunStory(self.reader, self.file, label, run).timeline()
        return self._timelines[label, run]

    def codes(self, label: str, column: str) -> dict[int, str]:
        return names_of_codes(column, self.group(label, "trajectories")[escape(column)])

    def whole_run(self, run: int) -> Span:
        return Span(self.reader.check_kept(run), 0, self.site.time.steps)

    def charted_states(self) -> list[tuple[str, State]]:
        """Each state that declares a chart, after its device's name."""
        declared = self.site.declared
        return [(name, state) for name in declared for state in declared[name].states if state.chart]

    def baseline(self, label: str) -> str:
        """What its saving is measured from: `idle` on the same site, or else its reference in the table."""
        return self.reader.baselines().get(self.reader.variant_of(label), self.reader.grid.references[label])


@contextlib.contextmanager
def opened(results: Results) -> Iterator[Study]:
    with reader_of(results).open() as file:
        yield Study(results, file)
