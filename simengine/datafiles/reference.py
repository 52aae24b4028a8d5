"""What is asked of a file, and what it gives back."""

import json
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from pathlib import PurePath
from typing import Annotated, Any, Literal, NamedTuple

import pandas as pd
from pydantic import BeforeValidator, PlainValidator, StrictBool

from simengine.common.arrays import Array
from simengine.errors import InputError
from simengine.tables.clock import Zone
from simengine.tables.table import FrozenDict, Table, brief
from simengine.tables.values import Duration, Number, Positive, whole

# What a results file stores in the place of a pandas Series, whose values it holds as a record.
SERIES = "(pandas Series)"
# Columns, or entries of `where`, in one list.
MOST_ADDED = 200
# While it is set, a gap is read as 0 and noted. That is only for a page that shows where the gaps are.
GAPS_ALLOWED = ContextVar("gaps_allowed", default=False)


def _file(value: Any) -> Any:
    if isinstance(value, pd.Series):
        return value.copy()  # The author may go on to change theirs.
    if isinstance(value, dict) and list(value) == ["file"] and str(value["file"]) == SERIES:
        return SERIES
    if not isinstance(value, str | PurePath) or not str(value).strip() or "\0" in str(value):
        raise InputError(f"must be the path of a file, or a pandas Series, not {brief(value)}")
    return str(value)


def _name(value: Any) -> str:
    if isinstance(value, bool) or not isinstance(value, str | int):
        raise InputError(f"must be a name in quotes, not {brief(value)}")
    return str(value)


def _names(value: Any) -> tuple[str, ...]:
    return tuple(map(_name, value)) if isinstance(value, list | tuple) else (_name(value),)


def _several(names: Sequence[str]) -> tuple[str, ...]:
    if not 0 < len(names) <= MOST_ADDED:
        raise InputError(f"a list must have from 1 to {MOST_ADDED} entries, not {len(names):,}")
    if len({name.strip().casefold() for name in names}) < len(names):
        raise InputError(f"{brief(list(names))} has an entry twice, which would count double; remove one")
    return tuple(names)


def _column(value: Any) -> str | tuple[str, ...] | None:
    if isinstance(value, list | tuple):
        return _several(_names(value))
    return None if value is None else _name(value)


def _entries(value: Any) -> str | tuple[str, ...]:
    entries = value if isinstance(value, list | tuple) else [value]
    if not all(isinstance(entry, str | int | float) for entry in entries):
        raise InputError(f'an entry must be like "DK1" or ["Day", "Night"], not {brief(value)}')
    return _several(list(map(str, entries))) if entries is value else str(value)


def _where(value: Any) -> FrozenDict[str | tuple[str, ...]]:
    if not isinstance(value, dict):
        raise InputError(f'must be a table like {{ PriceArea = "DK1" }}, not {brief(value)}')
    return FrozenDict({str(column): _entries(entries) for column, entries in value.items()})


def listed(names: str | tuple[str, ...]) -> tuple[str, ...]:
    return (names,) if isinstance(names, str) else names


def as_toml(value: Any) -> str:
    """A value as it is written in a scenario, with nothing in it that a terminal would obey."""
    if isinstance(value, dict):
        pairs = (
            f"{key if key.isascii() and key.isidentifier() else as_toml(key)} = {as_toml(entry)}"
            for key, entry in value.items()
        )
        return f"{{ {', '.join(pairs)} }}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(as_toml, value))}]"
    text = json.dumps(value, ensure_ascii=False)
    return "".join(sign if sign.isprintable() else f"\\U{ord(sign):08x}" for sign in text)


Name = Annotated[str, BeforeValidator(_name)]


class FileReference(Table):
    """Values from a file, or a pandas Series. docs/files.md describes the keys."""

    file: Annotated[Any, PlainValidator(_file)]
    column: Annotated[Any, PlainValidator(_column)] = None
    sheet: Name | None = None
    scale: Number = 1.0
    time: Annotated[tuple[str, ...], BeforeValidator(_names)] | None = None
    timezone: Zone | None = None
    stamps: Literal["start", "middle", "end"] | None = None
    issued: Name | None = None
    unit: str | None = None
    heating_value: Positive | None = None
    where: Annotated[Any, PlainValidator(_where)] = {}
    fill: Duration | None = None
    cumulative: StrictBool | None = None
    # These settle what a file leaves open.
    encoding: str | None = None
    separator: str | None = None
    header: Annotated[int, BeforeValidator(lambda value: whole(value))] | None = None
    decimal: Literal[".", ","] | None = None
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    interval: Duration | None = None
    duplicates: Literal["first", "last", "mean", "sum"] | None = None

    @property
    def _shown(self) -> str:
        """What messages call it."""
        return self.file if isinstance(self.file, str) else SERIES

    @property
    def _columns(self) -> tuple[str, ...]:
        """The names of the columns to add up; none if `column` is left out."""
        return listed(self.column) if self.column else ()

    def _with(self, **keys: Any) -> "FileReference":
        """A copy with other keys, which are not checked."""
        return self.model_copy(update=keys)

    def _complete(self) -> None:
        if self.separator is not None and (len(self.separator) != 1 or self.separator in '"\r\n\0'):
            raise InputError('must be one character, such as ";" or "\\t"', "separator")
        if self.interval is not None and (not self.interval or self.interval.microseconds):
            raise InputError('must be a second or more, such as "15min"', "interval")


@dataclass(frozen=True)
class Wanted:
    """What values are converted to."""

    quantity: Literal["power", "price", "other"]
    power_unit: str
    currency: str
    heating_value: float | None = None  # kWh per cubic metre


@dataclass(frozen=True)
class Reading:
    """A source's values on the steps, and how a file was understood."""

    values: Array
    about: dict[str, Any]


@contextmanager
def gaps_allowed() -> Iterator[None]:
    token = GAPS_ALLOWED.set(True)
    try:
        yield
    finally:
        GAPS_ALLOWED.reset(token)


class ReadingWarning(NamedTuple):
    """Why a file may have been misread, though it was not refused."""

    kind: Literal["register", "stamps", "timezone", "unit", "filled", "rows"]
    message: str


class OpenChoice(InputError):
    """The file can be read in several ways, and one key says which."""

    def __init__(self, cause: str, key: str, choices: Sequence[str]) -> None:
        shown = " or ".join(as_toml(choice[:80]) for choice in choices[:30]) + " …" * (len(choices) > 30)
        super().__init__(f"{cause}; set `{key}` to {shown}")
        self.key, self.choices = key, choices
