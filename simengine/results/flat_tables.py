"""A study as flat tables, read in pieces so that its size does not matter."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from simengine.errors import InputError
from simengine.results.hdf5.layout import datasets, distinct
from simengine.results.results import Results, reader_of

PIECE_NUMBERS = 500_000


@dataclass(frozen=True)
class Table:
    """`pieces` are Arrow tables with this schema, and can be gone through once."""

    name: str
    rows: int
    schema: Any
    pieces: Iterator[Any]


def summary(results: Results, labels: Sequence[str], runs: range) -> Table:
    """Always of all runs."""
    return _whole("summary", results.summary().assign(spec=results.specs.values()).loc[labels].reset_index())


def failures(results: Results, labels: Sequence[str], runs: range) -> Table:
    found = results.failures().astype({"run": int, "step": int})
    found = found[found["strategy"].isin(labels) & found["run"].between(runs.start, runs.stop - 1)]
    return _whole("failures", found.astype(dict.fromkeys(("strategy", "message", "traceback"), "string")))


def totals(results: Results, labels: Sequence[str], runs: range) -> Table:
    return _by_run(results, "totals", labels, runs)


def trajectories(results: Results, labels: Sequence[str], runs: range) -> Table:
    if not results.kept:
        raise InputError(
            "no run was kept in detail; export --table totals, or run the study again with --keep 1 or more"
        )
    reader_of(results).check_kept(runs.start)
    return _by_run(results, "trajectories", labels, range(runs.start, min(runs.stop, results.kept)))


def bills(results: Results, labels: Sequence[str], runs: range, by: str = "month") -> Table:
    """Always of all runs."""
    found = results.bills(by).loc[labels].reset_index()
    if results.varied:
        points = reader_of(results).grid.frame().reset_index()
        found = points.merge(found, on="strategy", how="right")
    return _whole("bills", found.astype({"period": str}))


TABLES: dict[str, Callable[[Results, Sequence[str], range], Table]] = {
    table.__name__: table for table in (summary, totals, trajectories, failures, bills)
}


def _whole(name: str, frame: pd.DataFrame) -> Table:
    table = pa.Table.from_pandas(frame, preserve_index=False).replace_schema_metadata()
    return Table(name, len(frame), table.schema, iter([table]))


def _by_run(results: Results, kind: str, labels: Sequence[str], runs: range) -> Table:
    """A row for each strategy and run, and in trajectories for each step too."""
    reader, time, stepped = reader_of(results), results.scenario.time, kind == "trajectories"
    steps = time.steps if stepped else 1
    stamps = pa.array(time.stamps().as_unit("s"))
    points = pa.Table.from_pandas(
        reader.grid.frame() if results.varied else pd.DataFrame(), preserve_index=False
    )
    keys = {"strategy": pa.string(), **{field.name: field.type for field in points.schema}, "run": pa.int64()}
    if stepped:
        keys |= {"step": pa.int64(), "time": stamps.type}

    def sources(file: Any, label: str) -> dict[str, Any]:
        series = datasets(reader.home(file, label), "series") if stepped else {}
        return series | datasets(reader.group(file, label), kind)

    with reader.open() as file:
        units = {
            name: data.attrs.get("units", "")
            for label in labels
            for name, data in sources(file, label).items()
        }
    fields = [
        pa.field(header, pa.float64(), metadata={"units": units[name]})
        for name, header in distinct(units, keys).items()
    ]
    schema = pa.schema([*keys.items(), *fields])
    size = max(1, PIECE_NUMBERS // (steps * len(schema)))

    def pieces() -> Iterator[Any]:
        with reader.open() as file:
            for label in labels:
                found = sources(file, label)
                point = [column[results.labels.index(label)] for column in points.columns]
                for start in runs[::size]:
                    stop = min(start + size, runs.stop)
                    run, step = np.divmod(np.arange(start * steps, stop * steps), steps)
                    columns = [*(pa.repeat(value, len(run)) for value in (label, *point)), run]
                    if stepped:
                        columns += [step, stamps.take(run % time.episodes * steps + step)]
                    for name in units:
                        values = found[name][start:stop] if name in found else np.full(len(run), np.nan)
                        columns.append(pa.array(values.ravel(), from_pandas=True))
                    yield pa.Table.from_arrays(columns, schema=schema)

    return Table(kind, len(labels) * len(runs) * steps, schema, pieces())
