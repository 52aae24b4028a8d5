"""Where a series' values come from: a number, a list, a clock tariff, rules, a file or a pandas Series."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import pandas as pd
from pydantic import PlainValidator

from simengine.datafiles import Extent, FileReference, Reading, Wanted, file_extent, first_stamp, read_file
from simengine.errors import InputError
from simengine.series.formula import INLINE, inline, is_inline
from simengine.series.rules import Rules, clock_tariff
from simengine.tables.clock import Time
from simengine.tables.table import WrittenAs, brief
from simengine.tables.values import INF, NumberOrInf, is_endless, number, number_or_inf, share


def source(value: Any) -> Any:
    if isinstance(value, FileReference):
        return value
    if is_inline(value):
        raise InputError(
            "cannot be a formula; write `formula` in place of `forecast`, in a series of its own"
        )
    if isinstance(value, Mapping):
        keys = {str(key): entry for key, entry in value.items()}
        if "rules" in keys:
            return Rules(**keys)
        return clock_tariff(value) if any(key[:1].isdigit() for key in keys) else FileReference(**keys)
    if isinstance(value, str):
        raise InputError(
            f"must be a number, a list, a clock tariff, rules or a file reference, not {brief(value)}"
        )
    if isinstance(value, pd.Series):
        return FileReference(file=value)
    if isinstance(value, pd.DataFrame):
        raise InputError('is a whole DataFrame; pass one column, like `frame["load"]`')
    if isinstance(value, Sequence) and any(isinstance(each, Mapping) and "value" in each for each in value):
        raise InputError("a list of rules needs the key `rules`; write `{ rules = [...] }`")
    if isinstance(value, Sequence) or (isinstance(value, np.ndarray) and value.ndim):
        return tuple(_entry(position, entry) for position, entry in enumerate(value))
    return number(value)


def _entry(position: int, entry: Any) -> float:
    try:
        return number_or_inf(entry)
    except InputError as error:
        raise InputError(f"value {position + 1} {error.cause}") from None


def _varying(value: Any) -> Any:
    if is_inline(value):
        return inline(value)
    return value if isinstance(value, str) else source(value)


_TARIFF = {
    "description": "A clock tariff: each value holds from that local time, and the last one past midnight.",
    "type": "object",
    "patternProperties": {"^([01]?[0-9]|2[0-3]):[0-5][0-9]$": {"type": ["number", "null"]}},
    "additionalProperties": False,
}
Source = Annotated[
    Any, PlainValidator(source), WrittenAs(float, list[NumberOrInf], _TARIFF, Rules, FileReference)
]
# A number or the name of a series. An author may also give a source, which becomes a series of its own.
Varying = Annotated[Any, PlainValidator(_varying), WrittenAs(str, Source, INLINE)]
VaryingLimit = Annotated[
    Any,
    PlainValidator(lambda value: math.inf if is_endless(value) else _varying(value)),
    WrittenAs(Varying, INF),
]
Fee = Annotated[Any, PlainValidator(lambda value: share(value) or _varying(value)), WrittenAs(Varying)]


def is_data(source: Any) -> bool:
    """Whether a source is a file or a pandas Series."""
    return isinstance(source, FileReference | pd.Series)


def start_of(source: Any, time: Time, folder: Path) -> pd.Timestamp | None:
    """When a source's data begins, if it has time stamps."""
    if isinstance(source, pd.Series):
        source = FileReference(file=source)
    return first_stamp(source, time, folder) if is_data(source) else None


def extent_of(source: Any, time: Time, folder: Path) -> Extent | None:
    """How far a source's data reaches. A number, a tariff or rules have no end."""
    if isinstance(source, FileReference):
        return file_extent(source, time, folder)
    return Extent(len(source) * time.step) if isinstance(source, tuple | np.ndarray) else None


def read_source(
    source: Any, time: Time, folder: Path, wanted: Wanted, before: int = 0, sparse: bool = False
) -> Reading:
    """One value for each of `before` steps ahead of the start, then for each step of each episode.

    Steps ahead of the start are NaN where the source lacks them. With `sparse`, so is any gap.
    """
    if isinstance(source, pd.Series):
        source = FileReference(file=source)
    if isinstance(source, FileReference):
        return read_file(source, time, folder, wanted, before, sparse)
    if isinstance(source, Rules):
        return Reading(source.on(time, before, sparse), {})
    total = time.steps * time.episodes
    if not isinstance(source, tuple):
        return Reading(np.full(before + total, float(source)), {})
    if len(source) not in (time.steps, total):
        every = f", or {total} for all episodes" if time.episodes > 1 else ""
        raise InputError(f"has {len(source)} values; give one per step: {time.steps}{every}")
    return Reading(np.concatenate([np.full(before, np.nan), np.resize(np.array(source, float), total)]), {})
