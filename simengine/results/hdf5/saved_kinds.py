"""Plug-in kinds in a results file: enough of each, as data, to read the study without its code."""

import math
import sys
from collections.abc import Callable, Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

from pydantic import Field, TypeAdapter, create_model

from simengine.common.user_files import class_in_file
from simengine.devices.declaration import Declaration
from simengine.devices.keys import NamesBus, Quantity, marked_keys
from simengine.devices.kind import Device
from simengine.devices.registry import Kinds, as_kind, from_packages
from simengine.devices.session_device import SessionDevice
from simengine.devices.stand_in import StandIn
from simengine.errors import InputError, located
from simengine.results.hdf5.layout import plain
from simengine.scenario.scenario import Scenario, site_of
from simengine.scenario.system import plug_ins_of
from simengine.series.sources import Varying
from simengine.tables.table import Named

# JSON has no infinity and no NaN. No column can have this name.
_NUMBER = "$number"


def describe_kinds(scenario: Scenario, names_of: Callable[[Path], list[str]]) -> dict[str, Any]:
    """By kind: its keys, its devices' declarations and, if the scenario names its file, where that is."""
    site = site_of(scenario)
    described: dict[str, Any] = {}
    for name, kind in plug_ins_of(scenario).items():
        devices = getattr(site, name)
        described[name] = {
            "keys": {key: _describe_key(kind, key, devices) for key in kind.model_fields},
            "declared": {device: _encoded(asdict(site.declared[device])) for device in devices},
        }
        if issubclass(kind, SessionDevice):
            described[name]["has_sessions"] = True
        file = getattr(sys.modules.get(kind.__module__), "__file__", None)
        if isinstance(text := scenario.kinds.get(name), str) and file:
            described[name] |= {"files": names_of(Path(file)), "class": text.rpartition(":")[2].strip()}
    return described


def _describe_key(kind: type[Device], key: str, devices: Mapping[str, Device]) -> dict[str, Any]:
    field, quantity = kind.model_fields[key], marked_keys(kind, Quantity).get(key)
    return {
        "alias": field.alias,
        "default": plain(field.default) if isinstance(field.default, str | int | float) else None,
        "names_bus": key in marked_keys(kind, NamesBus),
        "quantity": quantity and quantity.noun,
        "is_table": any(isinstance(getattr(device, key), Mapping) for device in devices.values()),
    }


def _encoded(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _encoded(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [_encoded(entry) for entry in value]
    return {_NUMBER: str(value)} if isinstance(value, float) and not math.isfinite(value) else plain(value)


def _decoded(value: Any) -> Any:
    if isinstance(value, dict):
        return (
            float(value[_NUMBER])
            if _NUMBER in value
            else {key: _decoded(entry) for key, entry in value.items()}
        )
    return [_decoded(entry) for entry in value] if isinstance(value, list) else value


def rebuilt(build: Callable[[Kinds], Scenario], described: Mapping[str, Any], at_hand: Kinds) -> Scenario:
    """The saved scenario. A kind that is at hand or installed is used if it still declares the same."""
    stand_ins = {name: _stand_in(about) for name, about in described.items()}
    try:
        real = from_packages(
            name for name in described if name not in at_hand and "files" not in described[name]
        )
        if real := real | {name: kind for name, kind in at_hand.items() if name in described}:
            scenario = build(stand_ins | real)
            now = describe_kinds(scenario, lambda path: [])
            if all(_in_full(now[name]) == _in_full(described[name]) for name in real):
                return scenario
    except InputError:
        pass  # The kind has changed since, and no longer takes these keys.
    return build(stand_ins)


def _declarations(about: Mapping[str, Any]) -> dict[str, Declaration]:
    return TypeAdapter(dict[str, Declaration]).validate_python(_decoded(about["declared"]))


def _in_full(about: Mapping[str, Any]) -> Any:
    """With the defaults of the fields that were added after a file was saved."""
    return _encoded({name: asdict(declared) for name, declared in _declarations(about).items()})


def kinds_in_files(described: Mapping[str, Any], home: Path) -> Kinds:
    """Run the files that the study's `[kinds]` named. `home` is the folder of the results file."""
    kinds = {}
    for name, about in described.items():
        if "files" in about:
            # The way from the results file first, so that a project which was copied plays its own code.
            paths = [home / file for file in reversed(about["files"])]
            with located("kinds", name):
                path = next((path for path in paths if path.is_file()), paths[0])
                kinds[name] = as_kind(class_in_file(path, about["class"]))
    return kinds


def _stand_in(about: Mapping[str, Any]) -> type[Device]:
    fields: dict[str, Any] = {}
    bases: Any = (StandIn, SessionDevice) if about.get("has_sessions") else StandIn
    for key, described in about["keys"].items():
        if about.get("has_sessions") and key in SessionDevice.model_fields:
            continue
        annotation: Any = Any
        if noun := described["quantity"]:
            annotation = Annotated[Varying, Quantity(noun)]
            annotation = (Named[annotation] if described["is_table"] else annotation) | None
        if described["names_bus"]:
            annotation = Annotated[annotation, NamesBus()]
        fields[key] = annotation, Field(described["default"], alias=described["alias"])
    kind: type[StandIn] = create_model("StandIn", __base__=bases, **fields)
    kind.saved = _declarations(about)
    return kind
