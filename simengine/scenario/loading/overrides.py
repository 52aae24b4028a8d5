"""Changing a scenario's keys by their dotted names."""

import re
from collections.abc import Mapping
from typing import Any

from simengine.errors import InputError, located, unknown
from simengine.scenario.loading.entries import numbered, places_of, rate_hint
from simengine.tables.table import as_given

# The top-level tables that hold keys, and no named parts.
_SETTINGS = ("time", "forecast", "emission_price", "strategies", "kinds", "assumed")


def override(keys: dict[str, Any], overrides: Mapping[str, Any]) -> list[tuple[str, ...]]:
    """Change the keys, in order. Returns the places that were changed."""
    changed = []
    for dotted, value in overrides.items():
        for place in places_of(dotted, keys):
            with located(dotted):
                _set(keys, place, value, rate_hint(keys, place))
            changed.append(place)
    return changed


def _set(table: dict[str, Any], place: tuple[str, ...], value: Any, hint: str, depth: int = 0) -> None:
    part = place[depth]
    if depth == len(place) - 1:
        if value is not None:
            table[part] = as_given(value)
        elif table.pop(part, None) is None:
            raise InputError(
                f"is not set, so it cannot be removed; the keys that are set are {', '.join(table)}"
            )
        return
    # A single key cannot make a new device, so an unknown one is a misspelling.
    if depth == 1 and place[0] not in _SETTINGS and part not in table:
        raise InputError(unknown(place[0], part, table))
    inner, following = table.setdefault(part, {}), place[depth + 1]
    if isinstance(inner, list | tuple):
        if following not in (entries := numbered(inner)):
            cure = f"name one as {part}.#1, counted from 1, or set it as a whole"
            raise InputError(f"{part} is a list of {len(inner):,}, and has no entry {following}; {cure}")
        _set(entries, place, value, hint, depth + 1)
        # A new list, as copies of a device share theirs.
        table[part] = list(entries.values())
    elif not isinstance(inner, dict):
        raise InputError(f"{part} is not a table, so it has no keys; set it as a whole")
    elif depth > 1 and not inner and re.fullmatch(r"#\d+", following):
        raise InputError(f"{part} has no entry {following}, as it is not written in the scenario{hint}")
    else:
        _set(inner, place, value, hint, depth + 1)
