"""The kinds of device: those that are built in, those of installed packages, and those in users' files."""

import re
from collections.abc import Iterable, Mapping, Sequence
from functools import cache
from importlib.metadata import EntryPoint, entry_points
from pathlib import Path
from typing import Any, TypeAlias, get_args, get_origin

from pydantic import BaseModel

from simengine.common.user_files import class_in_file, user_path
from simengine.devices.building.spec import Building
from simengine.devices.converter.spec import Converter
from simengine.devices.keys import Quantity, marked_keys
from simengine.devices.kind import Device
from simengine.devices.load.spec import Load
from simengine.devices.renewable.spec import Renewable
from simengine.devices.storage.spec import Storage
from simengine.devices.vehicle.spec import Vehicle
from simengine.errors import InputError, located
from simengine.tables.table import brief

Kinds: TypeAlias = Mapping[str, type[Device]]
# These know of their buses, and the engine takes their declarations on trust.
CORE: Kinds = {"load": Load, "renewable": Renewable, "converter": Converter, "storage": Storage}
BUILT_IN: Kinds = {**CORE, "vehicle": Vehicle, "building": Building}


@cache
def registered() -> dict[str, EntryPoint]:
    points = entry_points(group="simengine.devices")
    return {point.name: point for point in points if point.name not in BUILT_IN}


def installed_kinds() -> dict[str, type[Device]]:
    return {**BUILT_IN, **from_packages(registered())}


def from_packages(names: Iterable[str]) -> dict[str, type[Device]]:
    """The kinds that installed packages provide under some of these names."""
    kinds = {}
    for name in names:
        if name in registered():
            with located(name):
                try:
                    found = registered()[name].load()
                except Exception as error:
                    cause = f"the package that provides this kind cannot be loaded: {error}"
                    raise InputError(f"{cause}; reinstall it from its own source") from None
                kinds[name] = as_kind(found)
    return kinds


def named_kind(given: Any, folder: Path, allow_code: bool) -> type[Device]:
    """An entry of `[kinds]`: a class, or text like "appliance.py:Appliance"."""
    if isinstance(given, type):
        return as_kind(given)
    if not isinstance(given, str) or not (match := re.fullmatch(r"(.+\.py):(\w+)", given.strip())):
        raise InputError(f'must name a file and a class, like "appliance.py:Appliance", not {brief(given)}')
    if not allow_code:
        cure = "if you trust it, add --allow-code (in Python, load the file with allow_code=True)"
        raise InputError(
            f"names the Python file {match[1]}, and a scenario runs no code without permission; {cure}"
        )
    return as_kind(class_in_file(user_path(folder, match[1].replace("\\", "/")), match[2]))


def as_kind(found: Any) -> type[Device]:
    if not (isinstance(found, type) and issubclass(found, Device)):
        raise InputError(f"{brief(found)} is not a kind of device; derive it from simengine.devices.Device")
    for method in ("declare", "plant"):
        if getattr(found, method) is getattr(Device, method):
            raise InputError(f"{found.__name__} has no method `{method}`; every kind needs one")
    for name, field in found.model_fields.items():
        if _hides_a_varying_key(field.annotation):
            cure = "make it a key of its own, or a dict of them"
            raise InputError(
                f"the key {name!r} of {found.__name__} has a varying value in a list or a table; {cure}"
            )
    return found


def _hides_a_varying_key(annotation: Any, is_nested: bool = False) -> bool:
    """The engine reads the sources of series only from a key, or from the entries of a key's dict."""
    if isinstance(annotation, Quantity):
        return is_nested
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return bool(marked_keys(annotation, Quantity))
    is_nested = is_nested or get_origin(annotation) in (tuple, list, set, frozenset, Sequence)
    return any(_hides_a_varying_key(part, is_nested) for part in get_args(annotation))
