"""What is asked of a file, and what it gives back."""

import json
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from datetime import timedelta
from pathlib import PurePath
from typing import Annotated, Any, ClassVar, Literal, NamedTuple

import pandas as pd
from pydantic import BeforeValidator, PlainValidator, StrictBool

from simengine.common.arrays import Array
from simengine.errors import InputError
from simengine.tables.clock import Zone
from simengine.tables.table import FrozenDict, Table, WrittenAs, brief, key
from simengine.tables.values import Count, Duration, Number, Positive, whole

# What a results file stores in the place of a pandas Series, whose values it holds as a record.
SERIES = "(pandas Series)"
# Columns, or entries of `where`, in one list.
MAX_ADDED = 200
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
    if not 0 < len(names) <= MAX_ADDED:
        raise InputError(f"a list must have from 1 to {MAX_ADDED} entries, not {len(names):,}")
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
            f"{name if name.isascii() and name.isidentifier() else as_toml(name)} = {as_toml(entry)}"
            for name, entry in value.items()
        )
        return f"{{ {', '.join(pairs)} }}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(as_toml, value))}]"
    text = json.dumps(value, ensure_ascii=False)
    return "".join(sign if sign.isprintable() else f"\\U{ord(sign):08x}" for sign in text)


Name = Annotated[str, BeforeValidator(_name), WrittenAs(str, int)]
_NAMES = WrittenAs(Name, list[Name])
_Entry = str | float | bool
_WHERE = WrittenAs(dict[str, _Entry | list[_Entry]])


class FileReference(Table):
    """One time series, read from a data file or from a pandas Series.

    Use it wherever a scenario takes a source. `simengine inspect FILE` writes one for you, and
    The manual's page "Data files" describes the layouts that are read.

    A time zone or unit that the file states for the column overrides one for the whole file. A stated
    offset overrides a stated zone, and `timezone` overrides both. Without `unit`, a register counts in the
    scenario's unit of energy.

    Args:
        file: A path, a pattern whose files are joined, or a pandas Series.
        column: The column's name or position (`"#3"`), or a list of columns to add up.
        sheet: The sheet of a workbook.
        scale: A factor on the values, on top of `unit`.
        time: The column or columns of time stamps; `[]` reads the rows by position.
        timezone: The time zone of stamps that have no offset.
        stamps: Whether a stamp marks the `"start"`, `"middle"` or `"end"` of its interval.
        issued: The column of issue times, for recorded forecast updates.
        unit: The unit of the values in the file, such as `"kW"`, `"kWh"` or `"EUR/MWh"`.
        heating_value: The energy in a volume of gas, in kWh per cubic metre.
        where: For each column named, the entry that a row must have, or a list of entries to add up.
        fill: The longest gap to interpolate, as a duration such as `"1h"`.
        cumulative: Whether the column is a meter's register, which only rises.
        encoding: The Python codec of a text file.
        separator: The character between the cells of a text file.
        header: The number of the header's row, from 1.
        decimal: The decimal mark, `"."` or `","`.
        date_order: `"dmy"`, `"mdy"` or `"ymd"`.
        interval: How long each row lasts, as a duration such as `"15min"`.
        duplicates: What to take of rows for one time that differ: `"first"`, `"last"`, `"mean"` or `"sum"`.

    Example:
        `FileReference(file="meter-*.csv", column="Import", unit="kWh", stamps="end")`
    """

    file: Annotated[Any, PlainValidator(_file), WrittenAs(str)] = key(
        "The path of the file, relative to the scenario file (in Python, to the working folder). A "
        'pattern such as `"meter-*.csv"` joins several files.'
    )
    column: Annotated[Any, PlainValidator(_column), _NAMES] = key(
        'The name of the column, or its position such as `"#3"`. Case and spaces do not matter. The '
        "columns of a list are added up. Leave it out for a file with a row for each day.",
        default=None,
    )
    sheet: Name | None = key(
        "The sheet of a workbook.", default=None, default_text="the one that has the column"
    )
    scale: Number = key(
        "A factor that multiplies the values, in addition to the conversion of `unit`.", default=1.0
    )
    time: Annotated[tuple[str, ...], BeforeValidator(_names), _NAMES] | None = key(
        'The column of time stamps, or a list of columns such as `["Date", "Hour"]`. '
        "An empty list reads the rows by position.",
        default=None,
        default_text="found in the file",
    )
    timezone: Zone | None = key(
        "The time zone of time stamps that have no UTC offset.",
        default=None,
        default_text="what the file states, else the scenario's",
    )
    stamps: Literal["start", "middle", "end"] | None = key(
        'Whether a time stamp marks the `"start"`, `"middle"` or `"end"` of its interval.',
        default=None,
        default_text='`"start"`; `"end"` if the name of the time column says so',
    )
    issued: Name | None = key(
        "The column with the time at which each forecast was issued. Only `updates` use it.", default=None
    )
    unit: str | None = key(
        'The unit of the values in the file, like `"kW"`, `"kWh"`, `"m3/h"`, `"EUR/MWh"`, `"°F"` or `"%"`.',
        default=None,
        default_text="the scenario's",
    )
    heating_value: Positive | None = key(
        "The heating value, which converts a volume of gas to energy.",
        "kWh/m³",
        None,
        default_text="the bus's",
    )
    where: Annotated[Any, PlainValidator(_where), _WHERE] = key(
        'A filter for the rows, such as `{ PriceArea = "DK1" }`. If you give a list of entries, their '
        "rows are added up.",
        default={},
        default_text="all rows",
    )
    fill: Duration | None = key(
        "The longest gap to fill by linear interpolation. `simengine check` counts the filled values.",
        "duration",
        None,
    )
    cumulative: StrictBool | None = key(
        "Set it to true for cumulative meter readings (a register). Set it to false for values that only "
        "look like them.",
        default=None,
    )
    # These settle what a file leaves open.
    encoding: str | None = key(
        'The encoding of a text file, as a Python codec such as `"cp1253"`. Set it if names show wrong '
        "characters.",
        default=None,
        default_text="found in the file",
    )
    separator: str | None = key(
        "The character between the cells (the delimiter). Set it if it is detected wrongly, or is not a "
        "comma, semicolon, tab, bar or space.",
        default=None,
        default_text="found in the file",
    )
    header: Annotated[int, BeforeValidator(lambda value: whole(value)), WrittenAs(Count)] | None = key(
        "The number of the row with the column names, counted from 1. Set it if the wrong row is "
        "detected, or if the names are below row 200.",
        default=None,
        default_text="found in the file",
    )
    decimal: Literal[".", ","] | None = key(
        'The decimal mark, `"."` or `","`. Set it if the file does not show whether 1.234 is about one or '
        "over a thousand.",
        default=None,
        default_text="found in the file",
    )
    date_order: Literal["dmy", "mdy", "ymd"] | None = key(
        'The order of day, month and year: `"dmy"`, `"mdy"` or `"ymd"`. Set it if the file does not show '
        "what a date such as 03/04/2021 means.",
        default=None,
        default_text="found in the file",
    )
    interval: Duration | None = key(
        "How long each row lasts. Set it if the rows are unevenly spaced. In a file without time stamps, "
        "set it if a row is not one step long, or if there are more rows than needed.",
        "duration",
        None,
        default_text="the spacing of the stamps, or one step",
    )
    duplicates: Literal["first", "last", "mean", "sum"] | None = key(
        'Which value to take if two rows for the same time differ: `"first"`, `"last"`, `"mean"` or '
        '`"sum"`. Without this key, such rows are an error, and equal rows count once.',
        default=None,
    )

    def _complete(self) -> None:
        if self.separator is not None and (len(self.separator) != 1 or self.separator in '"\r\n\0'):
            raise InputError('must be one character, such as ";" or "\\t"', "separator")
        if self.interval is not None and (not self.interval or self.interval.microseconds):
            raise InputError('must be a second or more, such as "15min"', "interval")


def _time_columns(value: Any) -> tuple[str, ...]:
    if not 0 < len(names := _names(value)) < 3:
        raise InputError(
            f'must name a column, or those of a date and a time like ["Date", "In"], not {brief(value)}'
        )
    return names


_TimeColumns = Annotated[tuple[str, ...], BeforeValidator(_time_columns), _NAMES]


class SessionLog(FileReference):
    """A data file with a row for each session."""

    # These are for series, whose rows follow one another.
    column: ClassVar[None] = None  # type: ignore[misc]
    time: ClassVar[None] = None  # type: ignore[misc]
    stamps: ClassVar[None] = None  # type: ignore[misc]
    issued: ClassVar[None] = None  # type: ignore[misc]
    heating_value: ClassVar[None] = None  # type: ignore[misc]
    fill: ClassVar[None] = None  # type: ignore[misc]
    cumulative: ClassVar[None] = None  # type: ignore[misc]
    interval: ClassVar[None] = None  # type: ignore[misc]
    duplicates: ClassVar[None] = None  # type: ignore[misc]

    arrive: _TimeColumns = key("The column with the time of plugging in, or a list of its date and its time.")
    leave: _TimeColumns = key("The column with the time of leaving, in the same form.")
    energy: Name = key("The column with the energy that the battery must gain.")
    stated_leave: _TimeColumns | None = key(
        "The column with the time of leaving that the driver states on arrival.",
        default=None,
        default_text="`leave`",
    )
    each: Name | None = key(
        "A column such as that of the charging point. Each of its values gets a device, `NAME_VALUE`.",
        default=None,
    )
    unit: str | None = key(
        'The unit of the energy, such as `"Wh"`.', default=None, default_text="the scenario's"
    )
    where: Annotated[Any, PlainValidator(_where), _WHERE] = key(
        'A filter for the rows, such as `{ Garage = "A" }` or `{ Garage = ["A", "B"] }`.',
        default={},
        default_text="all rows",
    )

    def _complete(self) -> None:
        super()._complete()
        if not isinstance(self.file, str):
            raise InputError("must be the path of a file; save the sessions with `to_csv`", "file")


# These are functions, as a method would be a public name of FileReference.
def file_label(reference: FileReference) -> str:
    """What messages call the file."""
    return reference.file if isinstance(reference.file, str) else SERIES


def column_names(reference: FileReference) -> tuple[str, ...]:
    """The columns to add up; none if `column` is left out."""
    return listed(reference.column) if reference.column else ()


def first_column(reference: FileReference) -> str | None:
    return column_names(reference)[0] if reference.column else None


def with_keys(reference: FileReference, **keys: Any) -> FileReference:
    """A copy with other keys, which are not checked."""
    return reference.model_copy(update=keys)


@dataclass(frozen=True)
class Wanted:
    """What values are converted to."""

    quantity: Literal["power", "price", "temperature", "other"]
    power_unit: str
    currency: str
    heating_value: float | None = None  # kWh per cubic metre
    # Whether a formula uses them. Then "other" values may be a power or a price all the same.
    in_formula: bool = False

    def may_be(self, quantity: str) -> bool:
        return self.quantity == quantity or (self.in_formula and self.quantity == "other")


@dataclass(frozen=True)
class Extent:
    """How long a source lasts from the scenario's start. A `typical` year begins again after that."""

    length: timedelta
    stamped: bool = False
    typical: bool = False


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


class Ambiguity(InputError):
    """The file can be read in several ways, and one key says which."""

    def __init__(self, cause: str, key: str, choices: Sequence[str]) -> None:
        shown = " or ".join(as_toml(choice[:80]) for choice in choices[:30])
        if len(choices) > 30:
            shown += " …"
        super().__init__(f"{cause}; set `{key}` to {shown}")
        self.key, self.choices = key, choices
