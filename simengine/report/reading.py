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
from simengine.report.style import colours, device_colours
from simengine.results.hdf5.layout import escape, unescape
from simengine.results.results import Results, reader_of
from simengine.results.run_story import RunStory, names_of_codes
from simengine.scenario.scenario import site_of

# Of a longer episode, one day is shown.
WHOLE_DAYS = 7
DAYS = {
    "typical": "A typical day",
    "best": "The best day",
    "worst": "The worst day",
    "own-worst": "This strategy's worst day",
}


@dataclass(frozen=True)
class Span:
    """Some steps of one run."""

    run: int
    start: int
    stop: int


class Study:
    def __init__(self, results: Results, file: Any) -> None:
        self.results, self.reader, self.file = results, reader_of(results), file
        # The scenario and the weather are the first point's, unless `of` picks another.
        self.site, self.home = site_of(results.scenario), file
        self.colours, self.device_colours = colours(results.labels), device_colours(self.site)
        self.energy_unit = f"{self.site.power_unit}h"
        self._groups: dict[tuple[str, str], Any] = {}
        self._timelines: dict[tuple[str, int], pd.DataFrame] = {}
        self._spans: dict[tuple[tuple[str, ...], str], Span] = {}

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

    def span(self, label: str, day: str) -> Span:
        """One of DAYS. All strategies are shown on the same ones, so that they can be compared."""
        key = ((label,), "worst") if day == "own-worst" else (tuple(self.results.labels), day)
        if key not in self._spans:
            self._spans[key] = self._find(list(key[0]), key[1])
        return self._spans[key]

    def _find(self, labels: list[str], day: str) -> Span:
        time = self.site.time
        costs = self.costs[labels].iloc[: self.results.kept].dropna(axis=1, how="all")
        # A mean over fewer strategies would not compare, so it is the last resort.
        shared = costs.mean(axis=1, skipna=not costs.notna().all(axis=1).any())
        run, length = _pick(shared.to_numpy(float), day), time.steps_per_day
        if time.steps <= WHOLE_DAYS * length:
            return Span(run, 0, time.steps)
        steps = np.zeros(time.steps)
        for label in costs:
            for line in self.group(label, "totals"):
                # These two are billed at once for many days.
                if line.startswith("cost.") and line not in ("cost.peak", "cost.terminal"):
                    steps += np.nan_to_num(self.column(label, line, run))
        start = length * _pick(steps[: time.steps // length * length].reshape(-1, length).sum(axis=1), day)
        return Span(run, start, start + length)


def _pick(costs: Array, day: str) -> int:
    order = np.argsort(costs, kind="stable")[: max(np.isfinite(costs).sum(), 1)]
    return int(order[{"best": 0, "typical": (len(order) - 1) // 2, "worst": -1}[day]])


@contextlib.contextmanager
def opened(results: Results) -> Iterator[Study]:
    with reader_of(results).open() as file:
        yield Study(results, file)
