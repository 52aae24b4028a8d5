"""A strategy's row tables in the results file: a group for each, with a dataset for each column."""

from collections.abc import Mapping
from typing import Any

import h5py
import numpy as np

from simengine.results.hdf5.checksums import read_text, store_text
from simengine.results.hdf5.layout import escape, storable, unescape
from simengine.runtime.row_tables import RowTable, picked

TABLES = ("events", "requests", "groups")
CHUNK_NUMBERS = 4096


class TableWriter:
    """Rows must come in order of their run. Of those with one `key`, the first is kept."""

    def __init__(self, group: Any, options: Mapping[str, Any]) -> None:
        self._group, self._options = group, options
        self._rows = 0
        self._keys: set[float] = set()
        self._datasets: dict[str, Any] = {}
        self._texts: dict[str, list[str]] = {}

    def add(self, table: RowTable) -> None:
        if "key" in table:
            table = picked(table, np.array([key not in self._keys for key in table["key"].tolist()], bool))
            self._keys.update(table["key"].tolist())
        first, self._rows = self._rows, self._rows + len(table["run"])
        for name, values in table.items() if self._rows > first else ():
            if values.dtype == object:
                self._texts.setdefault(name, []).extend(values.tolist())
                continue
            if name not in self._datasets:
                self._datasets[name] = self._create(name, values.shape[1:])
            dataset = self._datasets[name]
            dataset.resize((self._rows, *map(max, dataset.shape[1:], values.shape[1:])))
            dataset[(slice(first, None), *map(slice, values.shape[1:]))] = values

    def _create(self, name: str, shape: tuple[int, ...]) -> Any:
        part, _, own = name.partition("/")
        if own and part not in self._group:
            self._group.create_group(part, track_order=True)
        # HDF5 stores whole chunks, and a table of groups often has a single row.
        rows = 1 if len(shape) > 1 else max(1, CHUNK_NUMBERS // int(np.prod(shape)) // 8)
        return self._group.create_dataset(
            f"{part}/{escape(own)}" if own else part,
            (0, *shape),
            "f8",
            chunks=(rows, *shape),
            maxshape=(None,) * (1 + len(shape)),
            fillvalue=np.nan,
            **self._options,
        )

    def finish(self) -> None:
        for dataset in self._datasets.values():
            dataset.resize(self._rows, axis=0)
        for name, texts in self._texts.items():
            stored = {text: storable(text) for text in set(texts)}
            store_text(self._group, name, np.array([stored[text] for text in texts], h5py.string_dtype()))


class SavedTable:
    """Reads rows by the value of one column. A file without the table gives none."""

    def __init__(self, strategy: Any, name: str) -> None:
        self._columns: dict[str, Any] = {}
        for part, member in ((part, strategy[name][part]) for part in strategy.get(name, ())):
            if isinstance(member, h5py.Group):
                self._columns |= {f"{part}/{unescape(own)}": member[own] for own in member}
            else:
                self._columns[part] = member
        self.numbers = sum(column.size for column in self._columns.values())
        self._runs = self._columns["run"][()] if self._columns else np.zeros(0)
        if any(len(column) != len(self._runs) for column in self._columns.values()):
            raise OSError(f"the columns of {strategy.name}/{name} differ in length")
        self._texts: dict[str, Any] = {}

    def of_runs(self, runs: range) -> RowTable:
        return self._rows(*np.searchsorted(self._runs, [runs.start, runs.stop]).tolist())

    def with_key(self, key: float) -> RowTable:
        rows = np.flatnonzero(self._columns["key"][()] == key).tolist() if self._columns else []
        return self._rows(rows[0], rows[0] + 1) if rows else {}

    def _rows(self, start: int, stop: int) -> RowTable:
        table = {}
        for name, column in self._columns.items() if stop > start else ():
            if column.dtype == object and name not in self._texts:
                self._texts[name] = np.array(read_text(column), object)
            table[name] = self._texts.get(name, column)[start:stop]
        return table
