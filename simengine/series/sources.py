"""Where a series' values come from: a number, a list, a clock tariff, a file or a pandas Series."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import timedelta
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import pandas as pd
from pydantic import PlainValidator

from simengine.common.arrays import Array
from simengine.datafiles import Extent, FileReference, Reading, Wanted, file_extent, first_stamp, read_file
from simengine.errors import InputError, located
from simengine.tables.clock import Time
from simengine.tables.table import WrittenAs, brief
from simengine.tables.values import INF, is_endless, number, share

_CLOCK_TIME = re.compile(r"([01]?\d|2[0-3]):([0-5]\d)")
_DAY_SECONDS = 86400


@dataclass(frozen=True)
class Tariff:
    """Prices that each hold from a time on the local clock; the last one holds past midnight."""

    seconds: tuple[int, ...]
    prices: tuple[float, ...]

    @classmethod
    def parse(cls, table: Mapping[Any, Any]) -> "Tariff":
        prices: dict[int, float] = {}
        for key, price in table.items():
            with located(str(key)):
                if not (match := _CLOCK_TIME.fullmatch(str(key))):
                    raise InputError('is not a clock time; use "00:00" to "23:59"')
                second = int(match[1]) * 3600 + int(match[2]) * 60
                if second in prices:
                    raise InputError("this clock time is given twice; remove one")
                prices[second] = number(price)
        return cls(tuple(sorted(prices)), tuple(prices[second] for second in sorted(prices)))

    def on(self, time: Time) -> Array:
        """The mean price over each step."""
        # Sampled on a grid that holds every change of price, and every change of the clocks.
        step = int(time.step.total_seconds())
        fine = int(np.gcd.reduce([step, 900, int(time.first.timestamp()), *self.seconds]))
        stamps = Time(
            start=time.first,
            timezone=time.timezone,
            step=timedelta(seconds=fine),
            length=time.length * time.episodes,
        ).stamps()
        seconds = stamps.tz_localize(None).as_unit("s").asi8 % _DAY_SECONDS
        prices = np.array(self.prices)[np.searchsorted(self.seconds, seconds, side="right") - 1]
        prices = prices.reshape(-1, step // fine)
        return np.asarray(np.where(np.ptp(prices, axis=1) == 0, prices[:, 0], prices.mean(axis=1)))


def source(value: Any) -> Any:
    if isinstance(value, FileReference):
        return value
    if isinstance(value, Mapping):
        is_tariff = any(str(key)[:1].isdigit() for key in value)
        return Tariff.parse(value) if is_tariff else FileReference(**{str(k): v for k, v in value.items()})
    if isinstance(value, str):
        raise InputError(f"must be a number, a list, a clock tariff or a file reference, not {brief(value)}")
    if isinstance(value, pd.Series):
        return FileReference(file=value)
    if isinstance(value, pd.DataFrame):
        raise InputError('is a whole DataFrame; pass one column, like `frame["load"]`')
    if isinstance(value, Sequence) or (isinstance(value, np.ndarray) and value.ndim):
        return tuple(_entry(position, entry) for position, entry in enumerate(value))
    return number(value)


def _entry(position: int, entry: Any) -> float:
    try:
        return number(entry)
    except InputError as error:
        raise InputError(f"value {position + 1} {error.cause}") from None


def _varying(value: Any) -> Any:
    return value if isinstance(value, str) else source(value)


_TARIFF = {
    "description": "A clock tariff: each value holds from that local time, and the last one past midnight.",
    "type": "object",
    "patternProperties": {"^([01]?[0-9]|2[0-3]):[0-5][0-9]$": {"type": "number"}},
    "additionalProperties": False,
}
Source = Annotated[Any, PlainValidator(source), WrittenAs(float, list[float], _TARIFF, FileReference)]
# A number or the name of a series. An author may also give a source, which becomes a series of its own.
Varying = Annotated[Any, PlainValidator(_varying), WrittenAs(str, Source)]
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
    """How far a source's data reaches. A number or a tariff has no end."""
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
    if isinstance(source, Tariff):
        lead = before * time.step
        length = lead + time.length * time.episodes
        longer = Time(start=time.first - lead, timezone=time.timezone, step=time.step, length=length)
        return Reading(source.on(longer), {})
    total = time.steps * time.episodes
    if not isinstance(source, tuple):
        return Reading(np.full(before + total, float(source)), {})
    if len(source) not in (time.steps, total):
        every = f", or {total} for all episodes" if time.episodes > 1 else ""
        raise InputError(f"has {len(source)} values; give one per step: {time.steps}{every}")
    return Reading(np.concatenate([np.full(before, np.nan), np.resize(np.array(source, float), total)]), {})
