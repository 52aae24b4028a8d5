"""What a table says about its keys, for the JSON Schema and the docs."""

import json
import math
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import timedelta
from typing import Annotated, Any

from pydantic.fields import FieldInfo

from simengine.tables.table import Table
from simengine.tables.values import duration_text


@dataclass(frozen=True)
class Key:
    """One key, as `key(...)` declared it."""

    name: str
    annotation: Any
    description: str
    unit: str
    required: bool
    # As it is written in a file. None if it has none, follows from other keys, or has no form in JSON.
    default: Any
    # For readers, in Markdown. Empty if the key is required.
    default_text: str


def keys_of(table: type[Table]) -> dict[str, Key]:
    """A table's keys, by their names in a file."""
    keys = (_key(field.alias or name, field) for name, field in table.model_fields.items())
    return {key.name: key for key in keys}


def _key(name: str, field: FieldInfo) -> Key:
    # A plug-in may have declared the key without `key(...)`.
    extra: Mapping[str, Any] = field.json_schema_extra if isinstance(field.json_schema_extra, dict) else {}
    default, default_text = None, extra.get("default_text", "")
    if not (field.is_required() or default_text):
        default, default_text = _written(field.default)
    return Key(
        name=name,
        annotation=Annotated[field.annotation, *field.metadata] if field.metadata else field.annotation,
        description=field.description or "",
        unit=extra.get("unit", ""),
        required=field.is_required(),
        default=default,
        default_text=default_text,
    )


def _written(default: Any) -> tuple[Any, str]:
    """A default as a JSON value, and in words."""
    if isinstance(default, timedelta):
        default = duration_text(default) if default else 0
    if isinstance(default, float):
        if not math.isfinite(default):
            return None, "no limit"
        return default, f"{default:.12g}"
    if isinstance(default, bool):
        return default, f"`{json.dumps(default)}`"
    if isinstance(default, int):
        return default, str(default)
    if isinstance(default, str | list | tuple) and default:
        text = json.dumps(default, ensure_ascii=False, default=str)
        return json.loads(text), f"`{text}`"
    if isinstance(default, Table):
        return None, "the defaults of its keys"
    return None, "none"
