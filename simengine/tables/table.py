"""The base of every table in a scenario: frozen, strict about keys, and clear about faults."""

from collections.abc import Iterable, Mapping
from typing import Annotated, Any, NoReturn, TypeVar

import numpy as np
import pandas as pd
from pydantic import AfterValidator, BaseModel, ConfigDict, Field, PrivateAttr, ValidationError

from simengine.errors import InputError, located, unknown

T = TypeVar("T")
Kind = TypeVar("Kind", bound="Table")


class FrozenDict(dict[str, T]):
    def _refuse(self, *_: Any, **__: Any) -> NoReturn:
        raise TypeError("a scenario is read-only; use load_scenario(scenario, overrides=...) to change it")

    __setitem__ = __delitem__ = __ior__ = clear = pop = popitem = setdefault = update = _refuse

    def __reduce__(self) -> tuple[Any, ...]:
        return FrozenDict, (dict(self),)


def _named(entries: dict[str, T]) -> FrozenDict[T]:
    for name in entries:
        if not name.strip() or not name.isprintable():
            raise InputError(f"{name!r} cannot be a name; use one or more printable characters")
    return FrozenDict(entries)


Named = Annotated[Mapping[str, T], AfterValidator(_named)]


def key(
    description: str, unit: str = "", default: Any = ..., *, default_text: str = "", alias: str | None = None
) -> Any:
    """Declare a key of a table, for editors, the JSON Schema and the docs.

    Args:
        description: What the key means, in whole sentences.
        unit: Such as "power", "energy", "price" (money per energy), "duration" or "°C". Empty if it has none.
        default: Its value if it is left out. Without one, the key is required.
        default_text: The default in words, where it follows from other keys.
        alias: Its name in a file, where Python cannot use that name.
    """
    extra: dict[str, Any] = {"unit": unit, "default_text": default_text}
    return Field(default, description=description, alias=alias, json_schema_extra=extra)


class WrittenAs:
    """Beside a validator in `Annotated`: the forms that it accepts in a file, as types or JSON Schemas."""

    def __init__(self, *forms: Any) -> None:
        self.forms = forms


class Table(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", validate_default=True, defer_build=True)
    _given: dict[str, Any] = PrivateAttr(default_factory=dict)

    def __init__(self, /, **keys: Any) -> None:
        fields = [field.alias or name for name, field in type(self).model_fields.items()]
        for name in keys:
            if name not in fields:
                raise InputError(self._hint(name) or unknown("key", name, fields), name)
        try:
            super().__init__(**keys)
        except ValidationError as error:
            raise explain(error) from None
        self._given = as_given(keys)
        self._complete()

    @staticmethod
    def _hint(name: str) -> str:
        """What to say of an unknown key for which the nearest known one would mislead."""
        return ""

    def _complete(self) -> None:
        """Check the keys against each other, and fill in the defaults that depend on other keys."""

    def _fill(self, **keys: Any) -> None:
        self.__dict__.update(keys)


def is_stated(table: Table, key: str) -> bool:
    """Whether the author gave this key."""
    return table._given.get(key) is not None


def stated(table: Table, keys: Iterable[str]) -> list[str]:
    return [key for key in keys if is_stated(table, key)]


def tables_of(kind: type[Kind], value: Any) -> tuple[Kind, ...]:
    """A list of tables, or a single one. Faults name their place in the list, from 1."""

    def table(entry: Any) -> Kind:
        if isinstance(entry, Mapping):
            return kind(**{str(key): own for key, own in entry.items()})
        if not isinstance(entry, kind):
            raise InputError(f"must be a table of keys, not {brief(entry)}")
        return entry

    if not isinstance(value, list | tuple):
        return (table(value),)
    tables = []
    for number, entry in enumerate(value, 1):
        with located(f"#{number}"):
            tables.append(table(entry))
    return tuple(tables)


def as_given(value: Any) -> Any:
    """Nested dictionaries of the keys as their author gave them, before defaults and shares."""
    if isinstance(value, Table):
        return as_given(value._given)
    if isinstance(value, Mapping):
        return {key: as_given(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple) and not set(map(type, value)) <= {int, float, str}:
        entries = map(as_given, value)  # A list of sources.
        return list(entries) if isinstance(value, list) else tuple(entries)
    if isinstance(value, list | np.ndarray | pd.Series):
        return value.copy()  # The author may go on to change theirs.
    return value


def explain(error: ValidationError) -> InputError:
    """The first fault of a validation, in our words."""
    fault = error.errors(include_url=False)[0]
    place = [str(part) for part in fault["loc"]]
    inner = fault.get("ctx", {}).get("error")
    if isinstance(inner, InputError):
        return InputError(inner.cause, *place, *inner.place)
    if fault["type"] == "missing":
        return InputError("this key is required; add it", *place)
    if fault["type"] in ("model_type", "dict_type", "mapping_type"):
        return InputError(f"must be a table of keys, not {brief(fault['input'])}", *place)
    return InputError(f"{fault['msg'].replace('Input should', 'must')}, not {brief(fault['input'])}", *place)


def brief(value: object) -> str:
    try:
        text = repr(value)
    except (ValueError, RecursionError):  # Thousands of digits, or of brackets.
        return "a value too large to show"
    return text if len(text) <= 60 else text[:57] + "..."
