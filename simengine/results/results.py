"""Reading a study back."""

import io
import json
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import h5py
import numpy as np
import pandas as pd

from simengine.common.arrays import Array
from simengine.errors import UPGRADE, InputError, located, unknown
from simengine.results.checksums import read_text, verify
from simengine.results.comparison import Comparison, compare
from simengine.results.dataset import to_dataset
from simengine.results.grid import Dimension, Grid, Place
from simengine.results.layout import (
    FORMAT,
    PRODUCT,
    axis_of,
    datasets,
    escape,
    home_of,
    keys_from_json,
    unescape,
)
from simengine.results.opening import FOREIGN, opened, parsing
from simengine.results.statistics import Days, repeats_days
from simengine.results.summary import summarise
from simengine.results.verdict import gain, verdict
from simengine.runtime.strategy import Plan
from simengine.scenario.scenario import Scenario, Stored, build_scenario, contents_of, site_of
from simengine.series.spec import Record
from simengine.tables.values import whole

if TYPE_CHECKING:
    import xarray


def load_results(file: str | PathLike[str]) -> "Results":
    """Open a results file. It is read as it is asked for, and nothing in it is run."""
    return Results(Path(file))


class Results:
    def __init__(self, source: Path | io.BytesIO) -> None:
        self.path = source.absolute() if isinstance(source, Path) else None
        self._source = self.path or source
        self._shown = str(source) if self.path else "results"
        with opened(self._source, self._shown) as file, parsing():
            _check_format(file)
            self.seed, self.runs, self.kept = (int(file.attrs[key]) for key in ("seed", "runs", "kept"))
            if self.seed < 0 or (file["run"].shape, file["kept_run"].shape) != ((self.runs,), (self.kept,)):
                raise ValueError("its seed or its counts of runs are wrong")
            self.versions: dict[str, str] = json.loads(file.attrs["versions"])
            groups = (file["strategies"][name].attrs for name in file["strategies"])
            self._strategies = {about["label"]: _about(about) for about in groups}
            varied = json.loads(read_text(file["varied"])) if "varied" in file else []
            places = {label: _place(label, about) for label, about in self._strategies.items()}
            self._grid = Grid([Dimension(**dimension) for dimension in varied], places)
            self._name, self._stamp = str(file["scenario"].attrs["name"]), _stamp(file)
        self._scenarios: dict[int, Scenario] = {}

    def __repr__(self) -> str:
        return f"<Results of {self._name}: {self.runs} runs of {', '.join(self.labels)}>"

    @property
    def labels(self) -> list[str]:
        return list(self._strategies)

    @property
    def specs(self) -> dict[str, str]:
        return {label: str(about["spec"]) for label, about in self._strategies.items()}

    @property
    def varied(self) -> dict[str, list[Any]]:
        """The keys that a sweep varied, and their values. A plain study has none."""
        return {dimension.key: list(dimension.values) for dimension in self._grid.dimensions}

    @property
    def scenario(self) -> Scenario:
        """The scenario as it was played, with its data; in a sweep, at the first point."""
        return self._variant(0)

    def scenario_of(self, label: str) -> Scenario:
        """The scenario that this label played."""
        return self._variant(self._place(label).variant)

    def _variant(self, number: int) -> Scenario:
        if number not in self._scenarios:
            self._scenarios[number] = self._read_scenario(number)
        return self._scenarios[number]

    def _read_scenario(self, variant: int) -> Scenario:
        inputs = self._inputs()
        with self._open() as file, parsing():
            group = file[home_of(variant)]["scenario"]
            data = {name: group["data"][name] for name in group["data"]}
            records = {
                unescape(name): Record.from_arrays({key: series[key][()] for key in series})
                for name, series in data.items()
            }
            keys = json.loads(read_text(group["keys"]), object_hook=keys_from_json)
            stored = Stored(
                records,
                json.loads(read_text(group["readings"])) if "readings" in group else {},
                site=json.loads(read_text(group["site"])),
                earlier_defaults=group.attrs.get("default_prices", 1) == 1,
            )
            scenario = build_scenario(keys, str(group.attrs["name"]), Path.cwd(), stored)
        contents_of(scenario).files = inputs
        return scenario

    def costs(self) -> pd.DataFrame:
        """A row per run, a column per label. A failed run's cost is NaN."""
        with self._open() as file:
            costs = {label: self._cost(file, label) for label in self.labels}
        return pd.DataFrame(costs).rename_axis("run")

    def totals(self, label: str) -> pd.DataFrame:
        """A row per run: its cost, each ledger line, energy curtailed, unserved and spilled, emissions."""
        with self._open() as file:
            columns = _read(self._group(file, label), "totals", ())
            for name in sorted({"cost", "curtailed", "unserved"} - columns.keys()):
                raise OSError(f"{label} has no total {name}")
        return pd.DataFrame(columns).rename_axis("run")

    def summary(self) -> pd.DataFrame:
        """A row per label: means over the days, with 95 % intervals. docs/results.md explains the columns."""
        grid, places = self._grid, self._grid.places
        bound = {places[k].variant: k for k in reversed(self.labels) if self._strategies[k]["lower_bound"]}
        bounds = {label: bound[place.variant] for label, place in places.items() if place.variant in bound}
        totals = {label: self.totals(label) for label in self.labels}
        table = summarise(totals, self._days(), grid.references, bounds)
        if grid.dimensions:
            table = grid.frame().join(table)
        return table.assign(clairvoyant=[bool(about["clairvoyant"]) for about in self._strategies.values()])

    def compare(self, a: str, b: str) -> Comparison:
        """The cost of `a` less that of `b`, paired by day, with its 95 % interval."""
        with self._open() as file:
            first, second = (self._cost(file, label) for label in (a, b))
        return compare(a, b, first, second, self._days())

    def verdict(self) -> str:
        """Which strategy is cheapest, by how much and how surely. Clairvoyant ones do not take part."""
        costs = self.costs()
        fair = [label for label, about in self._strategies.items() if not about["clairvoyant"]]
        days, currency = self._days(), self.scenario.currency
        if not self.varied:
            return verdict({label: costs[label].to_numpy() for label in fair}, days, currency)
        # Clairvoyant strategies alone may well be asked what a change to the site is worth.
        racing = {label: costs[label].to_numpy() for label in fair or self.labels}
        return f"{verdict(racing, days, currency)} {gain(racing, self._grid, days, currency)}".strip()

    def trajectory(self, label: str, run: int = 0) -> pd.DataFrame:
        """A row per step."""
        with self._open() as file:
            run = self._kept_run(run)
            columns = _read(self._home(file, label), "series", run)
            columns |= _read(self._group(file, label), "trajectories", run)
        return pd.DataFrame(columns).rename_axis("step")

    def trajectories(self, label: str, column: str) -> pd.DataFrame:
        """One trajectory column of all kept runs: a row per run, a column per step."""
        with self._open() as file:
            found = datasets(self._home(file, label), "series")
            found |= datasets(self._group(file, label), "trajectories")
            if not self.kept:
                raise InputError("no run was kept in detail; play some with --keep")
            if column not in found:
                raise InputError(unknown("column", column, list(found)))
            return pd.DataFrame(found[column][()], copy=False).rename_axis(index="run", columns="step")

    def to_xarray(self) -> "xarray.Dataset":
        """All totals and trajectories, in memory, along `strategy`, `run` and `step`."""
        with self._open() as file:
            groups = {label: self._group(file, label) for label in self.labels}
            dataset = to_dataset(file, groups, {label: self._home(file, label) for label in self.labels})
        if self.varied:
            points = self._grid.frame()
            dataset = dataset.assign_coords(
                {f"point.{key}": ("strategy", points[key].to_numpy()) for key in points}
            )
        return dataset.assign_attrs(scenario=contents_of(self.scenario).name, seed=str(self.seed))

    def times(self, run: int = 0) -> pd.DatetimeIndex:
        """The local start of each step of a run."""
        time = self.scenario.time
        return time.stamps(run % time.episodes).rename("time")

    def releases(self, series: str, run: int = 0, label: str | None = None) -> pd.DataFrame:
        """A series' short-term forecasts, a row for each step that a release covers.

        In a sweep, `label` picks the point; by default the first.
        """
        with self._open() as file:
            home = file if label is None else self._home(file, label)
            names = list(datasets(home, "releases"))
            run = self._kept_run(run)
            if series not in names:
                raise InputError(unknown("uncertain series", series, names))
            values, starts = home["releases"][escape(series)][run], axis_of(home, "release")[()]
        release, lead = np.nonzero(~np.isnan(values))
        released = starts[release]
        return pd.DataFrame(
            {"released": released, "step": released + lead, "forecast": values[release, lead]}
        )

    def plans(self, label: str, run: int = 0) -> list[Plan]:
        """The plan in force after each `plan` and `revise`. `info` adds the `hook` and its `step`."""
        time, found = self.scenario.time, []
        reach = time.count(self.scenario_of(label).forecast.day_ahead_horizon)
        with self._open() as file:
            group, run = self._group(file, label), self._kept_run(run)
            for hook, kind, axis in (("plan", "plans", "day"), ("revise", "revisions", "release")):
                setpoints, info = _read(group, kind, run), _read(group, f"{kind}_info", run)
                steps = axis_of(self._home(file, label), axis)[()].tolist()
                for index, step in enumerate(steps if setpoints else ()):
                    length = min(reach - step % time.steps_per_day, time.steps - step)
                    values = {name: plans[index, :length] for name, plans in setpoints.items()}
                    added = {name: _unpadded(rows[index]) for name, rows in info.items()}
                    added = {name: value for name, value in added.items() if np.size(value)}
                    found.append(Plan(values, added | {"hook": hook, "step": step}))
        return sorted(found, key=lambda plan: plan.info["step"])

    def events(self, label: str, run: int = 0) -> pd.DataFrame:
        """Each set-point that was `clipped` and each `trip`, with its amount of power; and a `failure`."""
        trajectory, events = self.trajectory(label, run), []
        for column, amounts in trajectory.items():
            device, _, event = column.rpartition(".")
            if event in ("clipped", "trip") and device in site_of(self.scenario_of(label)).setpoints:
                events += [
                    (step, event, device, amount) for step, amount in amounts[amounts.abs() > 0].items()
                ]
        failures = self.failures()
        for step in failures["step"][(failures["strategy"] == label) & (failures["run"] == run)]:
            events.append((step, "failure", "", np.nan))
        table = pd.DataFrame(events, columns=["step", "event", "device", "amount"])
        return table.sort_values("step", kind="stable", ignore_index=True)

    def failures(self) -> pd.DataFrame:
        """A row for each failed run: strategy, run, step, message and traceback."""
        rows: list[tuple[Any, ...]] = []
        with self._open() as file, parsing():
            for label in self.labels:
                group = self._group(file, label)["failures"]
                texts = (read_text(group[key]) for key in ("message", "traceback"))
                rows += [
                    (label, *row) for row in zip(group["run"][()], group["step"][()], *texts, strict=True)
                ]
        return pd.DataFrame(rows, columns=["strategy", "run", "step", "message", "traceback"])

    def _failure_report(self) -> str:
        """The first error of each strategy that had one."""
        lines = []
        for label, failures in self.failures().groupby("strategy", sort=False):
            first = failures.iloc[0]
            lines.append(f"{label}: {len(failures)} of {self.runs} runs failed.")
            lines.append(f"The first was run {first['run']}, step {first['step']}, in {first['message']}")
            lines += first["traceback"].splitlines()
        return "\n".join(lines)

    def _days(self) -> Days:
        """Which day each run played. Runs are days of their own, unless they repeat a recorded one."""
        episodes, repeats = self.scenario.time.episodes, repeats_days(site_of(self.scenario))
        return Days(np.arange(self.runs) % (episodes if repeats else self.runs), consecutive=repeats)

    def _place(self, label: str) -> Place:
        if label not in self._strategies:
            raise InputError(unknown("strategy", label, self.labels))
        return self._grid.places[label]

    def _group(self, file: Any, label: str) -> Any:
        self._place(label)
        return file["strategies"][escape(label)]

    def _cost(self, file: Any, label: str) -> Array:
        with parsing():
            return np.asarray(self._group(file, label)["totals/cost"][()], float).reshape(self.runs)

    def _home(self, file: Any, label: str) -> Any:
        return file[home_of(self._place(label).variant)]

    def _kept_run(self, run: int) -> int:
        with located("run"):
            if whole(run, 0) >= self.runs:
                raise InputError(f"there is no run {run}; the study has runs 0 to {self.runs - 1}")
            if run >= self.kept:
                raise InputError(
                    f"only the first {self.kept} runs were kept in detail; play more with --keep"
                )
        return int(run)

    def _inputs(self) -> list[Path]:
        """The files that the study was made from. Older files do not say."""
        home = self.path.resolve().parent if self.path else Path()
        with self._open() as file, parsing():
            return [home / name for name in json.loads(file.attrs.get("inputs", "[]"))]

    def _verify(self) -> None:
        with self._open() as file, parsing():
            verify(file)

    @contextmanager
    def _open(self) -> Iterator[Any]:
        with opened(self._source, self._shown) as file:
            if self.path and (stamp := _stamp(file)) != self._stamp:
                raise InputError(_replaced(self._stamp, stamp))
            yield file


class _Stamp(NamedTuple):
    """What tells a file from a later one of its name."""

    created: str
    runs: str
    identity: int


def _stamp(file: Any) -> _Stamp:
    identity = file.get("identity")
    text = identity[()] if isinstance(identity, h5py.Dataset) and identity.shape == () else None
    return _Stamp(
        str(file.attrs.get("created")), str(file.attrs.get("runs")), zlib.crc32(repr(text).encode())
    )


def _replaced(old: _Stamp, new: _Stamp) -> str:
    if old.identity == new.identity and old.runs != new.runs:
        cause = f"had {old.runs} runs when these results were opened, and has since been resumed or replaced"
        return f"{cause}; open it again with load_results, or use the results of the later call"
    cause = "has been replaced since these results were opened, so their numbers are gone"
    return f"{cause}; give each study its own `out`, or open the new one with load_results"


def _check_format(file: Any) -> None:
    try:
        product, found = file.attrs.get("product"), file.attrs.get("format")
    except TypeError:  # Of a type that NumPy does not have.
        raise InputError(FOREIGN) from None
    if not isinstance(product, str) or product != PRODUCT or not isinstance(found, np.integer):
        raise InputError(FOREIGN)
    if found != FORMAT:
        raise InputError(f"has format {found}, and this simengine reads {FORMAT}; {UPGRADE}")


def _about(attributes: Any) -> dict[str, Any]:
    about = dict(attributes)
    texts = [about["label"], about["spec"], about.get("folder", ""), about.get("relative_folder", "")]
    if not all(isinstance(text, str) for text in texts):
        raise TypeError("a strategy's label, spec or folder is not text")
    return about | {key: bool(int(about[key])) for key in ("clairvoyant", "lower_bound")}


def _place(label: str, about: dict[str, Any]) -> Place:
    if "point" not in about:
        return Place(label)
    return Place(str(about["contender"]), int(about["variant"]), json.loads(about["point"]))


def _read(parent: Any, group: str, index: Any) -> dict[str, Array]:
    return {name: dataset[index] for name, dataset in datasets(parent, group).items()}


def _unpadded(values: Array) -> Any:
    known = np.flatnonzero(~np.isnan(values))
    values = values[: known[-1] + 1] if len(known) else values[:0]
    return float(values[0]) if len(values) == 1 else values
