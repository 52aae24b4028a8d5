"""A finished study, read back as batches so that more runs can join it."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from simengine.errors import InputError
from simengine.results.hdf5.checksums import read_text
from simengine.results.hdf5.layout import codes_of, datasets, home_of, seconds_of
from simengine.results.hdf5.read_errors import parsing
from simengine.results.hdf5.saved_tables import TABLES, SavedTable
from simengine.results.results import Results, reader_of
from simengine.runtime.hooks import Failure
from simengine.runtime.log import Block, Outcome
from simengine.study.batch import Played

# The axes after the run axis, by group.
WEATHER_AXES = {"series": ("step",), "releases": ("release", "short_lead")}
STRATEGY_AXES = {
    "trajectories": ("step",),
    "plans": ("day", "lead"),
    "plans_info": ("day", "item"),
    "revisions": ("release", "lead"),
    "revisions_info": ("release", "item"),
    "totals": (),
}
PIECE_NUMBERS = 4_000_000


class FinishedStudy:
    def __init__(self, path: Path) -> None:
        self._results = Results(path)
        self.runs = self._results.runs
        # Now, and not after the new runs are played.
        reader = reader_of(self._results)
        reader.verify()
        with reader.open() as file, parsing():
            if "identity" not in file:
                raise InputError(
                    "does not record how it was simulated, so it cannot be resumed; use another name"
                )
            self.identity: dict[str, str] = {
                name: str(text) for name, text in json.loads(read_text(file["identity"])).items()
            }

    def batches(self) -> Iterator[Played]:
        """In pieces of one owner each, so that the study need not fit in memory."""
        reader, failures = reader_of(self._results), self._results.failures()
        with reader.open() as file:
            for variant in reader.grid.variants:
                for outcome in self._pieces(file[home_of(variant)], WEATHER_AXES):
                    yield [(variant, outcome)]
            for label in reader.strategies:
                own = failures[failures["strategy"] == label]
                for outcome in self._pieces(reader.group(file, label), STRATEGY_AXES):
                    rows = own[own["run"].between(outcome.runs.start, outcome.runs.stop - 1)]
                    outcome.failures = [Failure(*row[1:]) for row in rows.itertuples(index=False)]
                    yield [(label, outcome)]

    def _pieces(self, parent: Any, axes: dict[str, tuple[str, ...]]) -> Iterator[Outcome]:
        found = {(group, name): data for group in axes for name, data in datasets(parent, group).items()}
        tables = {name: SavedTable(parent, name) for name in TABLES}
        in_tables = sum(table.numbers for table in tables.values()) // max(self._results.kept, 1)
        start = 0
        while left := {key: data for key, data in found.items() if len(data) > start}:
            width = in_tables + sum(data.size // len(data) for data in left.values())
            runs = range(start, min(start + max(1, PIECE_NUMBERS // width), self.runs))
            blocks = {
                key: Block(
                    data[start : runs.stop],
                    axes[key[0]],
                    data.attrs.get("units", ""),
                    data.fillvalue,
                    codes_of(data),
                )
                for key, data in left.items()
            }
            rows = {name: own for name, table in tables.items() if (own := table.of_runs(runs))}
            seconds = {hook: mean * len(runs) for hook, mean in seconds_of(parent).items()}
            yield Outcome(runs, blocks, tables=rows, seconds=seconds)
            start = runs.stop
