"""Finding, parsing, extending and overriding scenario files."""

import glob
import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from importlib import resources
from os import PathLike
from pathlib import Path
from typing import Any

from simengine.devices.registry import Kinds, from_packages, named_kind, registered
from simengine.errors import InputError, located, unknown
from simengine.scenario.contents import Stored
from simengine.scenario.loading.copies import Copier
from simengine.scenario.loading.entries import Entry, Origin, removed
from simengine.scenario.loading.overrides import override
from simengine.scenario.loading.toml import read_keys
from simengine.scenario.scenario import (
    FILE_KEYS,
    FORMAT,
    Scenario,
    build_scenario,
    check_format,
    check_kind_name,
    contents_of,
    unchanged_series,
)
from simengine.scenario.system import plug_ins_of
from simengine.tables.limits import MOST_EXTENDED, check_limit
from simengine.tables.table import as_given, brief

ScenarioLike = Scenario | str | PathLike[str]
_FILE_NAME = "scenario.toml"


def bundled() -> dict[str, Path]:
    """The file of each bundled scenario, by name."""
    folder = Path(str(resources.files("simengine.scenarios")))
    return {path.parent.name: path for path in sorted(folder.glob(f"*/{_FILE_NAME}"))}


def load_scenario(
    scenario: ScenarioLike, overrides: Mapping[str, Any] | None = None, *, allow_code: bool = False
) -> Scenario:
    """A scenario from a bundled name, a file, its folder or another scenario.

    Args:
        scenario: The name, the path or the scenario.
        overrides: New values by dotted key, such as "storage.battery.capacity". None removes a key.
            "series.*.error.sigma" changes all the series that state that key. In a quoted name, like
            strategies."a*", the * is an ordinary character.
        allow_code: Whether to run the Python files that the scenario's `[kinds]` name.
    """
    if not isinstance(overrides, Mapping | None):
        raise InputError(
            f'must be like {{"storage.battery.capacity": 80}}, not {brief(overrides)}', "overrides"
        )
    if isinstance(scenario, Scenario):
        if not overrides:
            return scenario
        keys = as_given(scenario)
        places = override(keys, overrides)
        stored = unchanged_series(scenario, places)
        stored = replace(stored, kinds=_unchanged(plug_ins_of(scenario), places), allow_code=allow_code)
        changed = build_scenario(keys, contents_of(scenario).name, contents_of(scenario).folder, stored)
        contents_of(changed).inherited, contents_of(changed).files = (
            contents_of(scenario).inherited,
            contents_of(scenario).files,
        )
        return changed
    if not isinstance(scenario, str | PathLike):
        raise InputError(f"a scenario is a bundled name, a path or a Scenario, not {brief(scenario)}")
    return _load(_find(scenario, Path()), str(scenario), overrides or {}, allow_code)


def name_of(scenario: ScenarioLike) -> str:
    """That of its file, or of the folder of a scenario.toml."""
    if isinstance(scenario, Scenario):
        return contents_of(scenario).name
    path = _find(scenario, Path())
    return path.resolve().parent.name if path.name == _FILE_NAME else path.stem


def _load(path: Path, called: str, overrides: Mapping[str, Any], allow_code: bool) -> Scenario:
    top = Origin(path.resolve(), called)
    name = name_of(path)
    chain = _chain(top)
    kinds = _plug_ins(chain, allow_code)
    written = _written_out(chain, kinds)
    with located(file=called):
        keys = _plain(written, top.path.parent)
        places = override(keys, overrides)
    try:
        scenario = build_scenario(
            keys, name, top.path.parent, Stored(kinds=_unchanged(kinds, places), allow_code=allow_code)
        )
    except InputError as error:
        raise _traced(error, written, places) from None
    contents_of(scenario).files = tuple(file.origin.path for file in chain)
    specs = written.table()["strategies"].keys if "strategies" in written.table() else None
    contents_of(scenario).inherited = {
        (label, spec.value): spec.origin.path
        for label, spec in (specs or {}).items()
        if spec.origin != top and isinstance(spec.value, str)
    }
    return scenario


def _find(scenario: str | PathLike[str], folder: Path) -> Path:
    path = folder / scenario
    try:
        for candidate in (path, path / _FILE_NAME):
            if candidate.is_file():
                return candidate
    except (OSError, ValueError) as error:
        raise InputError(f"cannot be opened: {error}", file=brief(str(scenario))) from None
    if str(scenario) in (names := bundled()):
        return names[str(scenario)]
    others = filter(os.path.isfile, sorted(path.parent.glob("*.toml")))
    nearby = [str(Path(scenario).parent / other.name) for other in others]
    raise InputError(unknown("scenario or file", str(scenario), [*names, *nearby]))


def _parse(origin: Origin) -> Entry:
    with located(file=origin.name):
        keys = read_keys(origin.path)
        if "format" not in keys:
            raise InputError(f"this key is required; add `format = {FORMAT}` as the first line", "format")
        check_format(keys)
    return Entry.of(keys, origin)


def _chain(top: Origin) -> list[Entry]:
    """A file, the one that it extends, and so on."""
    files = [_parse(top)]
    while extend := files[-1].table().get("extend"):
        given = extend.text('a path or a bundled name, like "base.toml"').replace("\\", "/")
        with located("extend", file=extend.origin.name):
            path = _find(given, extend.origin.path.parent).resolve()
            if any(path == file.origin.path for file in files):
                raise InputError(
                    f"{given!r} is this file or extends it, which makes a circle; "
                    "remove `extend` from one of the files"
                )
            check_limit(len(files) + 1, MOST_EXTENDED, "files that extend each other", "join some")
        files.append(_parse(Origin(path, f"{given} (extended by {extend.origin.name})")))
    return files


def _plug_ins(chain: Sequence[Entry], allow_code: bool) -> Kinds:
    """The further kinds that the files name, or have tables of. A path starts from the file that names it."""
    named: dict[str, Entry] = {}
    tables: list[str] = []
    for file in reversed(chain):
        keys = file.table()
        listed = keys["remove"].value if "remove" in keys else ()
        gone = [text for text in listed if isinstance(text, str)] if isinstance(listed, list) else []
        named = {name: entry for name, entry in named.items() if not {"kinds", f"kinds.{name}"} & {*gone}}
        named |= keys["kinds"].table() if "kinds" in keys else {}
        groups = keys["group"].table().values() if "group" in keys else ()
        tables += [name for table in (file, *groups) for name in table.table()]
    kinds = {}
    for name, entry in named.items():
        with located(*entry.place, file=entry.origin.name):
            check_kind_name(name)
            kinds[name] = named_kind(entry.value, entry.origin.path.parent, allow_code)
    known = (*Scenario.model_fields, *FILE_KEYS, *kinds)
    with located(file=chain[0].origin.name):
        return kinds | from_packages(name for name in tables if name not in known)


def _unchanged(kinds: Kinds, places: Sequence[tuple[str, ...]]) -> Kinds:
    changed = set(places)
    return {name: kind for name, kind in kinds.items() if changed.isdisjoint({("kinds",), ("kinds", name)})}


def table_names(scenario: ScenarioLike) -> set[str]:
    """The top-level keys that a scenario may have. No code is run to find them."""
    named: list[str] = []
    if isinstance(scenario, Scenario):
        named += plug_ins_of(scenario)
    elif isinstance(scenario, str | PathLike):
        for file in _chain(Origin(_find(scenario, Path()).resolve(), str(scenario))):
            named += file.table()["kinds"].table() if "kinds" in file.table() else ()
    return {*Scenario.model_fields, *registered(), *named}


def _written_out(chain: Sequence[Entry], kinds: Kinds) -> Entry:
    """The keys of one file that says the same without `extend`, `remove`, `group` or `like`."""
    if remove := chain[-1].table().get("remove"):
        raise remove.fault("needs `extend`, to name the scenario that has these keys")
    copier, keys = Copier(kinds), chain[-1].holding({})
    for file in reversed(chain):
        kept = removed(keys, file.table().get("remove"))
        keys = copier.written_out(kept, file.without("extend", "remove"))
    return keys


def _plain(entry: Entry, folder: Path, is_filter: bool = False) -> Any:
    """Bare keys, with the paths of data files starting from `folder`."""
    if entry.keys is None:
        if isinstance(entry.value, list) and any(isinstance(each, dict) for each in entry.value):
            return [_plain(Entry.of(each, entry.origin, (*entry.place, "#")), folder) for each in entry.value]
        return entry.value
    keys = {key: _plain(inner, folder, entry.is_reference) for key, inner in entry.keys.items()}
    if entry.is_reference and not is_filter and keys["file"].strip():
        keys["file"] = _moved(keys["file"], entry.keys["file"].origin.path.parent, folder)
    if entry.place[-2:-1] == ("market",) and isinstance(rate := keys.get("urdb"), str) and rate.strip():
        keys["urdb"] = _moved(rate, entry.keys["urdb"].origin.path.parent, folder)
    return keys


def _moved(file: str, home: Path, folder: Path) -> str:
    if home == folder:
        return file
    way = Path(os.path.relpath(home, folder) if home.anchor == folder.anchor else home).as_posix()
    is_pattern = any(sign in file for sign in "*?[") and not os.path.lexists(home / file)
    return Path(glob.escape(way) if is_pattern else way, file).as_posix()


def _traced(error: InputError, written: Entry, overridden: Sequence[tuple[str, ...]]) -> InputError:
    """The error, in the file and at the place where its key was written."""
    if error.file:  # It lies in a data file.
        return InputError(str(error), file=written.origin.name)
    if any(error.place[: len(key)] == key[: len(error.place)] for key in overridden):
        return InputError(error.cause, *error.place, file=written.origin.name)
    entry, rest = written.nearest(error.place)
    place = (*entry.place, *rest)
    if len(error.place) < 2 or place == error.place:
        return InputError(error.cause, *error.place, file=entry.origin.name)
    return InputError(f"in {'.'.join(error.place[:2])}: {error.cause}", *place, file=entry.origin.name)
