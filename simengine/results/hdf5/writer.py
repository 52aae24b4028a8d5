"""Writing a study to HDF5."""

import io
import json
import math
import os
import platform
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from simengine.common.arrays import Array
from simengine.results.hdf5.checksums import CHECKED, store_text
from simengine.results.hdf5.chunks import MOST_WAITING_BYTES, Chunks
from simengine.results.hdf5.layout import (
    FORMAT,
    PRODUCT,
    axis_of,
    encodable,
    escape,
    home_of,
    infinity_marked,
    own_axis,
    storable,
    to_json,
)
from simengine.results.hdf5.saved_kinds import describe_kinds
from simengine.results.hdf5.saved_tables import TableWriter
from simengine.results.sweep_grid import Grid
from simengine.runtime.hooks import Failure
from simengine.runtime.log import LOST_HOURS, Block, Outcome
from simengine.runtime.row_tables import picked
from simengine.scenario.scenario import Scenario, contents_of, site_of
from simengine.scenario.site import topology_of
from simengine.series.members import without_arrays
from simengine.tables.clock import keys_to_save
from simengine.tables.table import as_given

LIBRARIES = ("simengine", "numpy", "pandas", "scipy", "simpy", "pyomo", "highspy", "h5py")
# Small enough that reading one run reads little else.
CHUNK_NUMBERS = 16_384
version = cache(metadata.version)


class Writer:
    def __init__(
        self,
        file: Any,
        target: Path | None,
        scenarios: Sequence[Scenario],
        grid: Grid,
        runs: int,
        kept: int,
    ) -> None:
        self._target, self._grid, scenario = target, grid, scenarios[0]
        self._file, self._runs, self._kept = file, runs, kept
        # A study in memory needs no checksums.
        self._checks = CHECKED if target else {}
        self._datasets: dict[tuple[str | int, str, str], Chunks] = {}
        self._waiting_bytes = 0
        self._groups: dict[str, Any] = {}
        self._failures: dict[str, list[Failure]] = {}
        # By label, the run from which on all have the hours of lost load, if that is not the first.
        self._hours_from: dict[str, int] = {}
        self._tables: dict[tuple[str, str], TableWriter] = {}
        # By label: the CPU time of each hook, and the number of runs that it is known for.
        self._seconds: dict[str, tuple[dict[str, float], int]] = {}
        self._units = {
            "power": scenario.power_unit,
            "energy": f"{scenario.power_unit}h",
            "money": scenario.currency,
            "mass": scenario.mass_unit,
        }
        self._axes: list[dict[str, Any]] = []
        for number, variant in enumerate(scenarios):
            home = file.require_group(home_of(number))
            self._describe(home, variant)
            self._add_axes(home, variant)
        file["step"].attrs["step_hours"] = scenario.time.step_hours
        file.create_group("strategies", track_order=True)
        if grid.dimensions:
            store_text(file, "varied", to_json(grid.dimensions))

    def _describe(self, home: Any, scenario: Scenario) -> None:
        group = home.create_group("scenario")
        group.attrs["name"] = storable(contents_of(scenario).name)
        keys = as_given(scenario)
        if time := keys_to_save(scenario.time):  # With the start and the span that the data gave.
            keys["time"] = time
        if scenario.series:
            keys["series"] = {name: without_arrays(series) for name, series in keys["series"].items()}
        group.attrs["default_prices"] = 1 if topology_of(site_of(scenario)).earlier_defaults else 2
        described = {
            "keys": infinity_marked(keys),
            "site": site_of(scenario),
            "readings": contents_of(scenario).readings,
        }
        if rates := contents_of(scenario).rates:
            described["rates"] = rates
        if kinds := describe_kinds(scenario, self._names_of):
            described["kinds"] = kinds
        for name, value in described.items():
            store_text(group, name, to_json(value))
        for name, log in contents_of(scenario).logs.items():
            saved = group.require_group("logs").create_group(escape(name))
            store_text(saved, "owners", to_json(log.owners))
            for column, values in log.rows.items():
                self._store(saved, column, values)
        data = group.create_group("data", track_order=True)
        for name, record in contents_of(scenario).records.items():
            series = data.create_group(escape(name))
            for quantity, values in record.arrays().items():
                self._store(series, quantity, values)

    def _store(self, parent: Any, name: str, values: Array, **options: Any) -> Any:
        if self._checks and values.ndim and values.size:
            # Of equal size, as the last one takes its full room too.
            size = math.ceil(len(values) / math.ceil(len(values) / CHUNK_NUMBERS))
            options |= self._checks | {"chunks": (size, *values.shape[1:])}
        return parent.create_dataset(name, data=values, **options)

    def _add_axes(self, home: Any, scenario: Scenario) -> None:
        time, forecast = scenario.time, scenario.forecast
        axes = {
            "run": np.arange(self._runs),
            "kept_run": np.arange(self._kept),
            "step": np.arange(time.steps),
            "day": np.arange(0, time.steps, time.steps_per_day),
            "release": np.arange(0, time.steps, time.count(forecast.every)),
            "lead": np.arange(min(time.count(forecast.day_ahead_horizon), time.steps)),
            "short_lead": np.arange(min(time.count(forecast.horizon), time.steps)),
        }
        for name, values in axes.items():
            if not self._axes or not np.array_equal(values, self._file[name]):
                # track_order also lifts the 64 kB limit on the list of datasets that use an axis.
                own = own_axis(home, name)
                self._store(self._file, own, values, track_order=True).make_scale(own)
        self._axes.append({name: axis_of(home, name) for name in axes})

    def add_strategy(self, label: str, spec: str, folder: Path | None, **claims: bool) -> None:
        group = self._file["strategies"].create_group(escape(label))
        group.attrs.update(label=label, spec=encodable(spec), **{key: int(on) for key, on in claims.items()})
        if self._grid.dimensions:
            place = self._grid.places[label]
            group.attrs.update(contender=place.contender, variant=place.variant, point=to_json(place.point))
        self._failures[label] = []
        self._file["strategies"].attrs["labels"] = to_json(list(self._failures))
        if folder:
            group.attrs["folder"] = storable(folder.as_posix())
            for relative in self._names_of(folder)[1:]:
                group.attrs["relative_folder"] = storable(relative)

    def _names_of(self, path: Path) -> list[str]:
        """The absolute one and, if there is a way, that from the results file, as a project may move."""
        names = [path.as_posix()]
        if self._target and (home := self._target.parent).anchor == path.anchor:
            names.append(Path(os.path.relpath(path, home)).as_posix())
        return names

    def write(self, label: str | int, outcome: Outcome) -> None:
        """A number in place of a label stands for the weather of that variant.

        Each label's runs must come in order. Those beyond the file's are left out.
        """
        if outcome.runs.start >= self._runs:
            return
        if isinstance(label, str):
            self._note(label, outcome)
        for (group, name), block in outcome.blocks.items():
            if (label, group, name) not in self._datasets:
                dataset = self._create(label, group, name, block)
                self._datasets[label, group, name] = Chunks(dataset, bool(self._checks))
            values, chunks = (
                block.values[: self._runs - outcome.runs.start],
                self._datasets[label, group, name],
            )
            # Chunks that are never written take no space, and read as the fill value.
            if (values[:1] == block.fill).all() and (values == block.fill).all():
                continue
            self._waiting_bytes -= chunks.waiting_bytes
            chunks.add(outcome.runs.start, values)
            if self._waiting_bytes > MOST_WAITING_BYTES:
                chunks.flush()
            self._waiting_bytes += chunks.waiting_bytes

    def _note(self, label: str, outcome: Outcome) -> None:
        """All that a strategy's batch has besides its blocks."""
        self._failures[label] += [failure for failure in outcome.failures if failure.run < self._runs]
        self._note_uncounted(label, outcome)
        for name, table in outcome.tables.items():
            if (within := table["run"] < self._runs).any():
                if (label, name) not in self._tables:
                    group = self._file["strategies"][escape(label)].create_group(name, track_order=True)
                    self._tables[label, name] = TableWriter(group, self._checks)
                self._tables[label, name].add(table if within.all() else picked(table, within))
        if outcome.seconds:
            sums, runs = self._seconds.get(label, ({}, 0))
            sums = {hook: sums.get(hook, 0.0) + seconds for hook, seconds in outcome.seconds.items()}
            self._seconds[label] = sums, runs + len(outcome.runs)

    def _note_uncounted(self, label: str, outcome: Outcome) -> None:
        """A resumed study may hold runs of an older version. The audit must tell those from damage."""
        cost, hours = (outcome.blocks.get(("totals", name)) for name in ("cost", LOST_HOURS))
        if cost and (uncounted := ~np.isnan(cost.values) & np.isnan(hours.values if hours else np.nan)).any():
            self._hours_from[label] = outcome.runs.start + int(np.flatnonzero(uncounted)[-1]) + 1

    def _create(self, label: str | int, group: str, name: str, block: Block) -> Any:
        if isinstance(label, str):
            path, scales = f"strategies/{escape(label)}/{group}", self._axes[self._grid.places[label].variant]
        else:
            path, scales = f"{home_of(label).rstrip('/')}/{group}", self._axes[label]
        if path not in self._groups:
            self._groups[path] = self._file.create_group(path, track_order=True)
        axes = ("run" if group == "totals" else "kept_run", *block.axes)
        shape = (len(scales[axes[0]]), *block.values.shape[1:])
        chunks = (min(shape[0], max(1, CHUNK_NUMBERS // int(np.prod(shape[1:])))), *shape[1:])
        most = [None if axis == "item" else size for axis, size in zip(axes, shape, strict=True)]
        dataset = self._groups[path].create_dataset(
            escape(name),
            shape,
            "f8",
            chunks=chunks,
            maxshape=tuple(most),
            fillvalue=block.fill,
            **self._checks,
        )
        if block.unit:
            dataset.attrs["units"] = self._units.get(block.unit, block.unit)
        if block.codes:
            dataset.attrs["codes"] = to_json(block.codes)
        if "item" not in axes:
            for dimension, axis in enumerate(axes):
                h5py.h5ds.attach_scale(dataset.id, scales[axis].id, dimension)
        return dataset

    def finish(self, seed: int, identity: Mapping[str, str] | None, inputs: Sequence[Path]) -> None:
        for chunks in self._datasets.values():
            chunks.flush()
        for table in self._tables.values():
            table.finish()
        for label, (sums, runs) in self._seconds.items():
            means = {hook: seconds / runs for hook, seconds in sums.items()}
            self._file["strategies"][escape(label)].attrs["seconds"] = to_json(means)
        if identity:
            store_text(self._file, "identity", json.dumps(identity))
        for label, failures in self._failures.items():
            failures.sort(key=lambda failure: failure.run)
            group = self._file["strategies"][escape(label)].create_group("failures")
            group.parent.attrs["hours_from"] = self._hours_from.get(label, 0)
            group.parent.attrs["revises"] = int("revisions" in group.parent)
            for key in ("run", "step"):
                self._store(
                    group, key, np.array([getattr(failure, key) for failure in failures], dtype=np.int64)
                )
            for key in ("message", "traceback"):
                texts = [storable(getattr(failure, key)) for failure in failures]
                store_text(group, key, np.array(texts, dtype=h5py.string_dtype()))
        self._file.attrs.update(
            product=PRODUCT,
            format=FORMAT,
            # As text, since a seed may exceed 64 bits.
            seed=seed if seed < 2**63 else str(seed),
            runs=self._runs,
            kept=self._kept,
            # So exact that it tells this file from any other that takes its name.
            created=datetime.now(UTC).isoformat(timespec="microseconds"),
            inputs=json.dumps([name for path in inputs for name in self._names_of(path)]),
            versions=to_json(
                {"python": platform.python_version()} | {name: version(name) for name in LIBRARIES}
            ),
        )


@contextmanager
def creating(place: Path | io.BytesIO) -> Iterator[Any]:
    # No chunk cache: each dataset would fill one of its own, and chunks are written once.
    # Only from HDF5 1.10 on has the index of a dataset's chunks a checksum.
    file = h5py.File(place, "w", libver=("v110", "v110"), rdcc_nbytes=0)
    try:
        yield file
        file.close()
    except (RuntimeError, ValueError, KeyError) as error:
        # h5py gives a failed write one of several types, and its cause only as text.
        if found := re.search(r"errno = (\d+)", str(error)):
            raise OSError(int(found[1]), os.strerror(int(found[1]))) from error
        raise
    finally:
        # After a failed write, closing fails too, and would hide the cause.
        with suppress(OSError, RuntimeError):
            file.close()
