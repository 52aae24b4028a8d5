"""What the writer and the reader of a results file must agree on. docs/results.md describes the file."""

import json
from collections.abc import Iterable, Mapping
from dataclasses import asdict, is_dataclass
from datetime import date, timedelta
from pathlib import PurePath
from typing import Any
from urllib.parse import unquote

import h5py
import numpy as np
import pandas as pd

from simengine.datafiles.reference import SERIES
from simengine.tables.table import Table
from simengine.tables.values import duration_text, is_endless

PRODUCT = "simengine"
FORMAT = 1
# Added to a file's name, it names the folder that holds the study until it is whole.
UNFINISHED = ".partial"


def escape(name: str) -> str:
    """A user's name as one part of an HDF5 path."""
    if name == ".":
        return "%2E"
    return encodable(name.replace("%", "%25").replace("/", "%2F").replace("\0", "%00"))


def encodable(text: str) -> str:
    """HDF5 takes only UTF-8 without a NUL, and the name of a file need not be that."""
    return text.replace("\0", "\\0").encode(errors="backslashreplace").decode()


def storable(text: str) -> str:
    """Of a user's text, as much as a file keeps."""
    return encodable(text[:10_000])


def unescape(part: str) -> str:
    return unquote(part)


def home_of(variant: int) -> str:
    """The group with a variant's scenario and weather."""
    return f"/variants/{variant}" if variant else "/"


def own_axis(home: Any, name: str) -> str:
    """The name of a variant's own axis. It lies in the root, as netCDF readers look only upwards."""
    return name if home.name == "/" else f"{name}_{home.name.rpartition('/')[2]}"


def axis_of(home: Any, name: str) -> Any:
    """A variant has its own axis only where its forecasts are timed differently from the first's."""
    return home.file[own if (own := own_axis(home, name)) in home.file else name]


def datasets(parent: Any, group: str) -> dict[str, Any]:
    """A group's datasets by their users' names, still unread."""
    # Not with `get` or `items`, which pass over what is damaged.
    if group not in parent:
        return {}
    members, runs = parent[group], parent.file.attrs["runs" if group == "totals" else "kept"]
    if not isinstance(members, h5py.Group):
        raise OSError(f"{members.name} is not a group")
    found = {unescape(name): members[name] for name in members}
    axes, steps = {"totals": 1, "series": 2, "trajectories": 2}.get(group, 3), len(parent.file["step"])
    for dataset in found.values():
        is_numbers = isinstance(dataset, h5py.Dataset) and dataset.dtype.kind in "fiu"
        shape: tuple[int, ...] = dataset.shape if is_numbers and dataset.shape else ()
        if len(shape) != axes or shape[0] != runs or (axes == 2 and shape != (runs, steps)):
            raise OSError(f"{dataset.name} does not hold a row of numbers for each run")
    return found


def distinct(names: Iterable[str], reserved: Iterable[str]) -> dict[str, str]:
    """A header for each name. A strategy may record a column called `run`, which becomes `run_`."""
    headers, reserved = {name: name for name in names}, set(reserved)
    for name in sorted(reserved & headers.keys()):
        while headers[name] in reserved or headers[name] in headers:
            headers[name] += "_"
    return headers


def to_json(value: Any) -> str:
    return encodable(json.dumps(plain(value), ensure_ascii=False, allow_nan=False))


def infinity_marked(keys: Any) -> Any:
    """A scenario's keys for JSON, which has no infinity: an endless limit becomes `{"infinity": true}`."""
    if isinstance(keys, Mapping):
        return {key: infinity_marked(entry) for key, entry in keys.items()}
    if isinstance(keys, np.ndarray):
        keys = keys.tolist()
    if isinstance(keys, list | tuple):
        return [infinity_marked(entry) for entry in keys]
    return {"infinity": True} if is_endless(keys) else keys


def keys_from_json(table: dict[str, Any]) -> Any:
    """Each table of those keys, as JSON is read. For a null, the default holds.

    An older file may have a NUL in a description, which a scenario may not.
    """
    if table.get("infinity") is True:
        return np.inf
    keys = {key: value for key, value in table.items() if value is not None}
    return {key: value.replace("\0", " ") if isinstance(value, str) else value for key, value in keys.items()}


def plain(value: Any) -> Any:
    """Only what JSON can hold. It has no NaN and no infinity, so those become None."""
    if isinstance(value, Table):
        return plain(dict(value))
    if is_dataclass(value) and not isinstance(value, type):
        return plain(asdict(value))
    if isinstance(value, Mapping):
        return {str(key): plain(entry) for key, entry in value.items()}
    if isinstance(value, pd.Series):  # Its values are stored as a record, like a file's.
        return {"file": SERIES}
    if isinstance(value, timedelta):
        return duration_text(value)
    if isinstance(value, date):
        return value.isoformat()
    if isinstance(value, PurePath):
        return value.as_posix()
    if isinstance(value, np.ndarray | np.generic):
        return plain(value.tolist())
    if isinstance(value, list | tuple | range):
        return [plain(entry) for entry in value]
    if isinstance(value, float):
        return value if np.isfinite(value) else None
    return value if value is None or isinstance(value, str | int) else repr(value)


def codes_of(dataset: Any) -> dict[int, str]:
    """The names of a recorded column's numbers, if it has any."""
    return {int(code): str(name) for code, name in json.loads(dataset.attrs.get("codes", "{}")).items()}


def seconds_of(strategy: Any) -> dict[str, float]:
    """The mean CPU time of a run, by hook. Older files do not say."""
    return {hook: float(mean) for hook, mean in json.loads(strategy.attrs.get("seconds", "{}")).items()}
