"""Changing a scenario's keys by their dotted names."""

from collections.abc import Mapping
from typing import Any

from simengine.errors import InputError, located, unknown
from simengine.scenario.loading.entries import places_of
from simengine.tables.table import as_given

# The top-level tables that hold keys, and no named parts.
_SETTINGS = ("time", "forecast", "emission_price", "strategies", "kinds", "assumed")


def override(keys: dict[str, Any], overrides: Mapping[str, Any]) -> list[tuple[str, ...]]:
    """Change the keys, in order. Returns the places that were changed."""
    changed = []
    for dotted, value in overrides.items():
        for place in places_of(dotted, keys):
            with located(dotted):
                _set(keys, place, value)
            changed.append(place)
    return changed


def _set(table: dict[str, Any], place: tuple[str, ...], value: Any) -> None:
    *path, last = place
    for depth, part in enumerate(path):
        # A single key cannot make a new device, so an unknown one is a misspelling.
        if depth == 1 and path[0] not in _SETTINGS and part not in table:
            raise InputError(unknown(path[0], part, table))
        table = table.setdefault(part, {})
        if not isinstance(table, dict):
            raise InputError(f"{part} is not a table, so it has no keys; set it as a whole")
    if value is not None:
        table[last] = as_given(value)
    elif table.pop(last, None) is None:
        raise InputError(f"is not set, so it cannot be removed; the keys that are set are {', '.join(table)}")
