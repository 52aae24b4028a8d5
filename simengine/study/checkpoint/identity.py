"""All that decides a study's numbers, as named texts, so that a resumed study can say what has changed.

That is the scenario's keys (but not `description` or `[strategies]`) and the order of its parts, the series'
values, the options, and each strategy's attributes, code and constants. A `Path` counts by its file's
content. These are no constants: a value that playing changes, a container that is empty at either time, a
random generator, and an object of a library other than NumPy, SciPy or pandas.
"""

import hashlib
import json
import sys
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from simengine.devices.registry import registered
from simengine.results.hdf5.layout import plain
from simengine.results.hdf5.writer import version
from simengine.results.sweep_grid import Grid
from simengine.runtime.specs import settings_of, spec_of
from simengine.runtime.strategy import Strategy, parts_of
from simengine.scenario.scenario import Scenario, contents_of, site_of
from simengine.scenario.system import plug_ins_of
from simengine.study.checkpoint.describing import HASHED, Describer, hashed, short
from simengine.study.checkpoint.user_modules import package_files

Identity = dict[str, str]
# Another engine may give the same numbers, which only playing can show.
ENGINE = "the version of simengine"
_SCENARIO, _CODE = "the scenario's ", "the code of "
# These count only if they were there both times: a strategy may make a file, or fill a list.
_DATA_FILE, _CONSTANT = "the content of ", "the value of "
# Tables that are only looked up in.
_UNORDERED = (f"{_SCENARIO}emission_price.", ".error.correlation.")
# The first release noted these as if they were keys, though they follow from the keys.
_DERIVED = (f"{_SCENARIO}pollutants", f"{_SCENARIO}setpoints.")
# What playing has changed in this process, and so is no constant.
_variables: set[str] = set()


def identify(
    scenarios: Sequence[Scenario],
    strategies: Mapping[str, Strategy],
    grid: Grid,
    seed: int,
    keep: int | None,
    engine: str,
) -> Identity:
    found = {"the seed": str(seed), "--keep": "all" if keep is None else str(keep)}
    found["the list of strategies"] = ", ".join(
        dict.fromkeys(place.contender for place in grid.places.values())
    )
    found["the list of varied keys"] = ", ".join(each.key for each in grid.dimensions) or "empty"
    found |= {f"--vary {each.key}": ",".join(each.texts) for each in grid.dimensions}
    for number, scenario in enumerate(scenarios):
        where = f" in variant {number}" if number else ""
        for key, value in _flat(plain(dict(site_of(scenario)) | {"description": ""})):
            found[f"{_SCENARIO}{key}{where}"] = json.dumps(value)
        for key, value in scenario.assumed.items():
            found[f"{_SCENARIO}assumed.{key}{where}"] = json.dumps(plain(value))
        for name, record in contents_of(scenario).records.items():
            found[f"the data of series {name!r}{where}"] = hashed(Describer().text(record.arrays()))
        for name, source in contents_of(scenario).sessions.items():
            sessions = plain(source.timetable), source.logged and vars(source.logged)
            found[f"the list of sessions of {name!r}{where}"] = hashed(Describer().text(sessions))
        for kind in plug_ins_of(scenario):
            found |= _kind(scenario, kind, f"kind {kind!r}{where}")
    for label, strategy in strategies.items():
        found |= _strategy(f"strategy {label!r}", strategy)
    found |= {key: text for key, text in _constants(strategies.values()).items() if key not in _variables}
    found[ENGINE] = f"{engine} on Python {sys.version_info.major}.{sys.version_info.minor}"
    found |= {f"the version of {name}": version(name) for name in ("numpy", "scipy", "highspy")}
    return {name: short(text) for name, text in found.items()}


def changes(old: Identity, new: Identity) -> list[str]:
    """What was added or removed is told only if nothing else explains it."""
    if old.get(ENGINE) != new[ENGINE]:
        old, new = _comparable(old, new)
    told = [
        f"{name} has changed"
        if HASHED in (old[name][:1], text[:1])
        else f"{name} was {old[name]}, and is now {text}"
        for name, text in new.items()
        if old.get(name, text) != text
    ]
    return told + _reordered(old, new) or [
        f"{name} is {'new' if name in new else 'gone'}"
        for name in old | new
        if (name in old) != (name in new) and not name.startswith((_DATA_FILE, _CONSTANT))
    ]


def _comparable(old: Identity, new: Identity) -> tuple[Identity, Identity]:
    """Another engine has other code and notes other things, but it knows an older scenario's keys."""
    shared = {name for name in old.keys() & new.keys() if name != ENGINE and not name.startswith(_CODE)}
    keys = {name for name in old if name.startswith(_SCENARIO) and not name.startswith(_DERIVED)}
    return (
        {name: text for name, text in old.items() if name in shared or name in keys},
        {name: text for name, text in new.items() if name in shared},
    )


def _reordered(old: Identity, new: Identity) -> list[str]:
    """Rules take devices in turn, and the order also picks among equal optima."""
    shared = {name for name in old.keys() & new.keys() if name.startswith(_SCENARIO)}
    shared = {name for name in shared if not any(table in name for table in _UNORDERED)}
    before, after = ([name.split(".") for name in each if name in shared] for each in (old, new))
    for was, now in zip(before, after, strict=True):
        if was != now:
            depth = next((n for n, (a, b) in enumerate(zip(was, now, strict=False), 1) if a != b), None)
            first, second = ".".join(now[:depth]), ".".join(was[:depth]).removeprefix(_SCENARIO)
            return [f"the order has changed: {first} now comes before {second}"]
    return []


@contextmanager
def watching(strategies: Sequence[Strategy]) -> Iterator[None]:
    """Around the playing. A counter that it raises must not keep this process from resuming."""
    before = _constants(strategies)
    try:
        yield
    finally:
        _variables.update(key for key, _ in before.items() ^ _constants(strategies).items())


def described(strategies: Iterable[Strategy]) -> Describer:
    describer = Describer()
    for strategy in strategies:
        for part in parts_of(strategy):
            describer.text([type(part), part.__getstate__()])
    return describer


def _constants(strategies: Iterable[Strategy]) -> Identity:
    return {f"{_CONSTANT}{name}": text for name, text in described(strategies).constants.items()}


def _flat(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in table.items():
        if isinstance(value, dict) and value:
            yield from _flat(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value


def _strategy(name: str, strategy: Strategy) -> Identity:
    found, describer, parts = {f"the spec of {name}": spec_of(strategy)}, Describer(), parts_of(strategy)
    code = {}
    for number, part in enumerate(parts, 1):
        whose = name if len(parts) == 1 else f"part {number} of {name}"
        code[f"{_CODE}{whose}"] = hashed(describer.text(type(part)))
        found |= {f"{key} of {whose}": describer.text(value) for key, value in settings_of(part).items()}
    for role, paths in (("the text of ", describer.sources.paths), (_DATA_FILE, describer.files)):
        for path in paths:
            key = f"{role}{path.name} in {name}"
            found[key] = hashed(found.get(key, "") + _digest(path))
    # Last, as the name of an edited file says more.
    return found | code


def _kind(scenario: Scenario, kind: str, name: str) -> Identity:
    """Its code, and the files that its keys name. A package counts by all of its Python files."""
    describer, devices = Describer(), getattr(site_of(scenario), kind).values()
    classes = list(dict.fromkeys([plug_ins_of(scenario)[kind], *(device.plant() for device in devices)]))
    code = hashed(describer.text(classes))
    describer.text([dict(device) for device in devices])
    files = [file for each in classes for file in package_files(each.__module__)]
    if kind not in scenario.kinds and (package := registered()[kind].dist):
        files += [Path(str(file.locate())) for file in package.files or () if file.suffix == ".py"]
    found = {f"{_CONSTANT}{key}": text for key, text in describer.constants.items()}
    for role, paths in (("the text of ", [*files, *describer.sources.paths]), (_DATA_FILE, describer.files)):
        for path in dict.fromkeys(paths):
            key = f"{role}{path.name} in {name}"
            found[key] = hashed(found.get(key, "") + _digest(path))
    return found | {f"{_CODE}{name}": code}


def _digest(path: Path) -> str:
    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError:
        return "unreadable"
