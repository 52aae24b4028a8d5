"""The keys that name a bus or may vary with time, and how the engine finds them in a table."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cache
from typing import Annotated, Any, get_args

from pydantic import BaseModel

from simengine.common.arrays import Numbers
from simengine.series import sources
from simengine.series.unlimited import with_inf
from simengine.tables.table import Table
from simengine.tables.values import ABSOLUTE_ZERO, Share

# Each series' values, for one step or many.
Values = Mapping[str, Numbers]


def value_of(key: Any, values: Values) -> Numbers:
    """The value of a `key` that holds a number or the name of a series.

    `values` maps each series to its values, as `view.forecast` and `view.actual` do.
    """
    if isinstance(key, str):
        return values[key]
    return key(values) if callable(key) else key


def limit_of(key: Any, values: Values) -> Numbers:
    """The same for a limit, with `inf` where there is none. A series holds LARGEST in its place."""
    limit = value_of(key, values)
    return with_inf(limit) if isinstance(key, str) else limit


@dataclass(frozen=True)
class Quantity:
    """Marks a key that may vary with time, and says what its values are."""

    noun: str
    least: float = -math.inf

    @property
    def range_text(self) -> str:
        return "above 0" if self.least > 0 else f"{self.least:g} or more"

    # A limit may be `inf`. In all else it is a power like any other.
    is_limit: bool = field(default=False, compare=False)


POWER = Quantity("power", 0.0)
LIMIT = Quantity("power", 0.0, is_limit=True)
PRICE = Quantity("price")
FEE = Quantity("fee", 0.0)
EFFICIENCY = Quantity("efficiency", 1e-6)
INTENSITY = Quantity("emission factor")
NUMBER = Quantity("number")
TEMPERATURE = Quantity("a temperature in °C", ABSOLUTE_ZERO)


class NamesBus:
    """Marks a key that names a bus, or a table whose keys do."""


BusName = Annotated[str, NamesBus()]
VaryingPower = Annotated[sources.Varying, POWER]
VaryingLimit = Annotated[sources.VaryingLimit, LIMIT]
VaryingPrice = Annotated[sources.Varying, PRICE]
VaryingNumber = Annotated[sources.Varying, NUMBER]
VaryingTemperature = Annotated[sources.Varying, TEMPERATURE]


@cache
def marked_keys(table: type[BaseModel], mark: type) -> dict[str, Any]:
    """The keys whose type holds a mark, each with that mark."""

    def marks(parts: Any) -> Iterator[Any]:
        for part in parts:
            yield from [part] if isinstance(part, mark) else marks(get_args(part))

    fields = table.model_fields.items()
    return {name: found for name, field in fields for found in marks([field.annotation, *field.metadata])}


def varying_keys(table: Table) -> Iterator[tuple[tuple[str, ...], Any, Quantity]]:
    """The place, value and quantity of each key that may vary with time."""
    for key, quantity in marked_keys(type(table), Quantity).items():
        value = getattr(table, key)
        if isinstance(value, Mapping):
            yield from (((key, name), entry, quantity) for name, entry in value.items())
        elif value is not None and not isinstance(value, Share):
            yield (key,), value, quantity


def series_of(table: Table) -> list[str]:
    return [value for _, value, _ in varying_keys(table) if isinstance(value, str)]


def bus_keys(table: Table) -> Iterator[tuple[str, str]]:
    """Each key that names a bus, with that name."""
    for key in marked_keys(type(table), NamesBus):
        written, value = type(table).model_fields[key].alias or key, getattr(table, key)
        if value is not None:
            yield from ((written, bus) for bus in ([value] if isinstance(value, str) else value))


def buses_of(table: Table) -> list[str]:
    return list(dict.fromkeys(bus for _, bus in bus_keys(table)))
