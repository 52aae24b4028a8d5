"""Finding the parts of a results file, and noticing if the file has been replaced."""

import io
import json
import os
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np

from simengine.common.arrays import Array
from simengine.devices.registry import Kinds
from simengine.errors import UPGRADE, InputError, located, unknown
from simengine.results.analysis.statistics import Days, repeats_days
from simengine.results.hdf5.checksums import read_text, verify
from simengine.results.hdf5.layout import (
    FORMAT,
    PRODUCT,
    escape,
    home_of,
    keys_from_json,
    unescape,
)
from simengine.results.hdf5.read_errors import FOREIGN, opened, parsing
from simengine.results.hdf5.saved_kinds import kinds_in_files, rebuilt
from simengine.results.sweep_grid import Dimension, Grid, Place
from simengine.scenario.contents import Stored
from simengine.scenario.scenario import Scenario, build_scenario, contents_of, site_of
from simengine.scenario.sessions import Log
from simengine.scenario.system import plug_ins_of
from simengine.scenario.urdb.rate import Rate
from simengine.series.record import Record
from simengine.tables.clock import DAY
from simengine.tables.values import whole


class SavedStrategy(NamedTuple):
    """One that was made in Python has no `folder`, where the files of a spec are."""

    spec: str
    clairvoyant: bool
    lower_bound: bool
    folder: str | None
    relative_folder: str | None
    does_nothing: bool


class Reader:
    """It holds the file open only inside `open`, whose value the methods take as `file`."""

    def __init__(self, source: Path | io.BytesIO, allow_code: bool) -> None:
        self._allow_code = allow_code
        self.path = source.absolute() if isinstance(source, Path) else None
        self._source = self.path or source
        self._home = self.path.resolve().parent if self.path else Path()
        self._shown = str(source) if self.path else "results"
        with opened(self._source, self._shown) as file, parsing():
            _check_format(file)
            self.seed, self.runs, self.kept = (int(file.attrs[key]) for key in ("seed", "runs", "kept"))
            if self.seed < 0 or (file["run"].shape, file["kept_run"].shape) != ((self.runs,), (self.kept,)):
                raise ValueError("its seed or its counts of runs are wrong")
            self.versions: dict[str, str] = json.loads(file.attrs["versions"])
            described = [dict(file["strategies"][name].attrs) for name in file["strategies"]]
            self.strategies = {about["label"]: _strategy(about) for about in described}
            varied = json.loads(read_text(file["varied"])) if "varied" in file else []
            places = {about["label"]: _place(about) for about in described}
            self.grid = Grid([Dimension(**dimension) for dimension in varied], places)
            self.name, self._stamp = str(file["scenario"].attrs["name"]), _stamp(file)
        self._scenarios: dict[int, Scenario] = {}
        # By variant, the plug-in kinds that the study was just played with.
        self.kinds: dict[int, Kinds] = {}

    @contextmanager
    def open(self) -> Iterator[Any]:
        if self.path and not os.path.lexists(self.path):
            cause = "has been moved or deleted since these results were opened"
            raise InputError(f"{cause}; open it at its new place with load_results", file=self._shown)
        with opened(self._source, self._shown) as file:
            if self.path and (stamp := _stamp(file)) != self._stamp:
                raise InputError(_replaced(self._stamp, stamp))
            yield file

    def verify(self) -> None:
        """Hold the whole file against its checksums."""
        with self.open() as file, parsing():
            verify(file)

    def check_label(self, label: str) -> str:
        if label not in self.strategies:
            raise InputError(unknown("strategy", label, list(self.strategies)))
        return label

    def check_run(self, run: int) -> int:
        with located("run"):
            if whole(run, 0) >= self.runs:
                raise InputError(f"there is no run {run}; the study has runs 0 to {self.runs - 1}")
        return int(run)

    def check_kept(self, run: int) -> int:
        if self.check_run(run) >= self.kept:
            raise InputError(
                f"only the first {self.kept} runs were kept in detail; "
                "run the study again with a higher --keep",
                "run",
            )
        return int(run)

    def variant_of(self, label: str) -> int:
        return self.grid.places[self.check_label(label)].variant

    def group(self, file: Any, label: str) -> Any:
        """The group with what a strategy did."""
        return file["strategies"][escape(self.check_label(label))]

    def home(self, file: Any, label: str) -> Any:
        """The group with the scenario and the weather that a strategy played."""
        return file[home_of(self.variant_of(label))]

    def cost(self, file: Any, label: str) -> Array:
        with parsing():
            return np.asarray(self.group(file, label)["totals/cost"][()], float).reshape(self.runs)

    def bounds(self) -> dict[int, str]:
        """For each variant of the scenario, the label that regret is measured from."""
        return self._first_of_each([label for label, saved in self.strategies.items() if saved.lower_bound])

    def baselines(self) -> dict[int, str]:
        """For each variant of the scenario, the label that the possible saving is measured from."""
        return self._first_of_each([label for label, saved in self.strategies.items() if saved.does_nothing])

    def _first_of_each(self, labels: list[str]) -> dict[int, str]:
        return {self.variant_of(label): label for label in reversed(labels)}

    def days(self) -> Days:
        """Which day each run played. Runs are days of their own, unless they repeat a recorded one."""
        site = site_of(self.scenario())
        repeats = all(repeats_days(site_of(self.scenario(variant))) for variant in self.grid.variants)
        of_run = np.arange(self.runs) % (site.time.episodes if repeats else self.runs)
        return Days(of_run, consecutive=repeats, noun="run" if site.time.length > DAY else "day")

    def inputs(self) -> list[Path]:
        """The files that the study was made from. Older files do not say."""
        with self.open() as file, parsing():
            return [self._home / name for name in json.loads(file.attrs.get("inputs", "[]"))]

    def scenario(self, variant: int = 0, allow_code: bool = False) -> Scenario:
        """With `allow_code`, the files of its plug-in kinds are run, as they are now."""
        if allow_code and plug_ins_of(self.scenario(variant)):
            return self._read_scenario(variant, allow_code)
        if variant not in self._scenarios:
            self._scenarios[variant] = self._read_scenario(variant, self._allow_code)
        return self._scenarios[variant]

    def _read_scenario(self, variant: int, allow_code: bool) -> Scenario:
        inputs = self.inputs()
        with self.open() as file, parsing():
            group = file[home_of(variant)]["scenario"]
            data = {name: group["data"][name] for name in group["data"]}
            records = {
                unescape(name): Record.from_arrays({key: series[key][()] for key in series})
                for name, series in data.items()
            }
            keys = json.loads(read_text(group["keys"]), object_hook=keys_from_json)
            rates = json.loads(read_text(group["rates"])) if "rates" in group else {}
            stored = Stored(
                records,
                json.loads(read_text(group["readings"])) if "readings" in group else {},
                rates={name: Rate(**rate) for name, rate in rates.items()},
                logs={unescape(name): _log(group["logs"][name]) for name in group.get("logs", ())},
                site=json.loads(read_text(group["site"])),
                earlier_defaults=group.attrs.get("default_prices", 1) == 1,
            )
            name = str(group.attrs["name"])
            described = json.loads(read_text(group["kinds"])) if "kinds" in group else {}

            def build(kinds: Kinds) -> Scenario:
                return build_scenario(keys, name, Path.cwd(), replace(stored, kinds=kinds))

            scenario = rebuilt(build, described, self.kinds.get(variant, {}))
        if allow_code and described:
            scenario = build({**plug_ins_of(scenario), **kinds_in_files(described, self._home)})
        contents_of(scenario).files = inputs
        return scenario


def _log(group: Any) -> Log:
    rows = {column: group[column][()] for column in group if column != "owners"}
    return Log(rows, json.loads(read_text(group["owners"])))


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


def _strategy(about: dict[str, Any]) -> SavedStrategy:
    texts = [about["label"], about["spec"], about.get("folder", ""), about.get("relative_folder", "")]
    if not all(isinstance(text, str) for text in texts):
        raise TypeError("a strategy's label, spec or folder is not text")
    clairvoyant, lower_bound = (bool(int(about[key])) for key in ("clairvoyant", "lower_bound"))
    folders, does_nothing = (about.get("folder"), about.get("relative_folder")), about.get("does_nothing", 0)
    return SavedStrategy(about["spec"], clairvoyant, lower_bound, *folders, bool(int(does_nothing)))


def _place(about: dict[str, Any]) -> Place:
    if "point" not in about:
        return Place(about["label"])
    return Place(str(about["contender"]), int(about["variant"]), json.loads(about["point"]))
