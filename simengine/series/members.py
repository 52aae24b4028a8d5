"""Several sources for one series: its paths, or the members of its ensemble."""

from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import pandas as pd
from pydantic import PlainValidator

from simengine.common.arrays import read_only
from simengine.datafiles import FileReference, Reading, Wanted, each_column, read_alike
from simengine.errors import InputError, located
from simengine.series.sources import Source, is_data, read_source, source
from simengine.tables.clock import Time
from simengine.tables.limits import MOST_VALUES, check_limit
from simengine.tables.table import WrittenAs, brief
from simengine.tables.values import LARGEST

MEMBER_KEYS = ("paths", "ensemble")
# What a results file stores in the place of an array, whose values it holds as a record.
_ARRAY = "(array)"
_FORMS = "a list of sources, a file with a column for each, or an array with a row for each"


def _members(value: Any) -> Any:
    if isinstance(value, pd.DataFrame):
        raise InputError("is a DataFrame; pass a list of its columns, or an array with a row for each")
    if isinstance(value, np.ndarray):
        return _array(value)
    if isinstance(value, FileReference) or (isinstance(value, Mapping) and "file" in value):
        return source(value)
    if isinstance(value, str) and value == _ARRAY:
        return _ARRAY
    if isinstance(value, str) or not isinstance(value, Sequence) or not value:
        raise InputError(f"must be {_FORMS}, not {brief(value)}")
    sources = []
    for number, entry in enumerate(value, 1):
        with located(f"#{number}"):
            sources.append(source(entry))
    return tuple(sources)


def _array(value: Any) -> Any:
    if value.ndim != 2 or not value.size or value.dtype.kind not in "fiu":
        found = f"{value.dtype} in the shape {value.shape}"
        raise InputError(
            "an array needs numbers, in a row for each path or member and a column for each step, "
            f"not {found}"
        )
    values = np.array(np.ma.filled(value.astype(float), np.nan), order="C")
    if len(faults := np.argwhere(~(np.abs(values) <= LARGEST))):
        row, step = faults[0]
        cause = f"value {step + 1} must be a finite number within ±{LARGEST:g}, not {values[row, step]}"
        raise InputError(cause, f"#{row + 1}")
    return read_only(values)


Members = Annotated[Any, PlainValidator(_members), WrittenAs(list[Source], FileReference)]


def without_arrays(series: Mapping[str, Any]) -> dict[str, Any]:
    """A series' keys, for a results file."""
    return {
        key: _ARRAY if key in MEMBER_KEYS and isinstance(value, np.ndarray) else value
        for key, value in series.items()
    }


def first_data(given: Any) -> FileReference | None:
    """The first file or pandas Series among them."""
    return next(filter(is_data, given if isinstance(given, tuple) else [given]), None)


def listed_count(given: Any) -> int:
    """How many there are, where no file must be opened to tell."""
    return len(given) if isinstance(given, tuple | np.ndarray) else 0


def sources_in(given: Any, folder: Path, taken: Collection[Any]) -> Sequence[Any]:
    """A source for each. A file's columns that the sources `taken` read are not among them."""
    if isinstance(given, str):
        raise InputError(
            "its values were given in Python and are not saved with the scenario; pass them again"
        )
    if isinstance(given, FileReference):
        return each_column(given, folder, list(filter(is_data, taken)))
    return given if isinstance(given, tuple) else ()


def read_members(given: Any, time: Time, folder: Path, wanted: Wanted, taken: Collection[Any]) -> Reading:
    """The values, (member, episode × step), and how their files were understood."""
    total = time.steps * time.episodes
    sources = sources_in(given, folder, taken)
    check_limit(len(sources) * total, MOST_VALUES, "values", "give fewer, or use longer steps")
    if isinstance(given, np.ndarray):
        if given.shape[1] not in (time.steps, total):
            every = f", or {total} for all episodes" if time.episodes > 1 else ""
            cure = f"give a row for each path or member, with a value per step: {time.steps}{every}"
            raise InputError(f"has the shape {given.shape}; {cure}")
        return Reading(np.tile(given, total // given.shape[1]), {})
    is_table, readings = isinstance(given, FileReference), list[Reading]()
    if is_table and len(sources) in (time.steps, total):
        _refuse_rows_as_members(sources[0], time, folder, wanted)
    alike = read_alike(sources, time, folder, wanted) if is_table else {}
    for number, each in enumerate(sources, 1):
        if readings and is_table and each.column in alike:
            readings.append(
                Reading(alike[each.column], readings[0].about | {"column": each.column, "filled": 0})
            )
            continue
        with located(each.column if is_table else f"#{number}"):
            readings.append(read_source(each, time, folder, wanted))
    return Reading(np.array([each.values for each in readings]), _summed_up([r.about for r in readings]))


def _refuse_rows_as_members(first: FileReference, time: Time, folder: Path, wanted: Wanted) -> None:
    """An array has a row for each member and a file a column, so a saved array is the wrong way round."""
    cure = "the file has a column for each step, and needs one for each path or member; transpose it"
    try:
        about = read_source(first, time, folder, wanted).about
    except InputError as error:
        if "no time column" in error.cause:
            raise InputError(cure) from None
        return
    if not about["stamps"] and any(kind == "rows" for kind, _ in about["warnings"]):
        raise InputError(f"{cure}, or remove its spare rows")


def _summed_up(abouts: Sequence[dict[str, Any]]) -> dict[str, Any]:
    """As the first file was understood, with the columns, filled values and kinds of warning of all."""
    abouts = [about for about in abouts if about]
    if not abouts:
        return {}
    warnings = {kind: [kind, text] for about in reversed(abouts) for kind, text in about["warnings"]}
    joined: dict[str, Any] = {"warnings": list(warnings.values())}
    joined["filled"] = sum(about["filled"] for about in abouts)
    for key in ("file", "column"):
        names = list(dict.fromkeys(about[key] for about in abouts if about[key]))
        joined[key] = ", ".join(names if len(names) < 5 else [*names[:2], "…", names[-1]]) or None
    return abouts[0] | joined
