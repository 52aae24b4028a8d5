"""Keys that remember where they were written, and how one table of them changes another."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase
from functools import cached_property
from pathlib import Path
from typing import Any

from simengine.errors import InputError, located, unknown
from simengine.tables.table import brief

_KEY_PART = r'"([^"]*)"|([^."]+)'
# No scenario's tables lie deeper, so what does is left whole for validation to refuse.
_DEEPEST = 10
# Sources begin at KIND.NAME.KEY; above that, a key is a name and may be anything.
_SOURCE_DEPTH = 3
# The keys with parts that a market's rate can give.
_OF_RATE = ("buy_price", "sell_price", "tiers", "demand_charge")


@dataclass(frozen=True)
class Origin:
    path: Path
    name: str  # What messages call the file.


@dataclass(frozen=True)
class Entry:
    """A key's value. A table has `keys` in its place."""

    origin: Origin
    place: tuple[str, ...]
    value: Any = None
    keys: Mapping[str, "Entry"] | None = None

    @classmethod
    def of(cls, value: Any, origin: Origin, place: tuple[str, ...] = ()) -> "Entry":
        if not isinstance(value, dict) or len(place) > _DEEPEST:
            return cls(origin, place, value)
        return cls(origin, place, keys={k: cls.of(v, origin, (*place, k)) for k, v in value.items()})

    @cached_property
    def size(self) -> int:
        """About as many bytes as it takes to write out."""
        if self.keys is not None:
            return 2 + sum(len(key) + entry.size for key, entry in self.keys.items())
        return 2 + (len(self.value) if isinstance(self.value, list | str) else 0)

    @property
    def is_reference(self) -> bool:
        """Whether it is a table that names a data file."""
        file = (self.keys or {}).get("file")
        return len(self.place) >= _SOURCE_DEPTH and file is not None and isinstance(file.value, str)

    @property
    def is_tariff(self) -> bool:
        """Whether it is a clock tariff, or has rules."""
        keys = self.keys if self.keys and len(self.place) >= _SOURCE_DEPTH else {}
        has_rules = "rules" in keys and isinstance(keys["rules"].value, list)
        return has_rules or any(re.fullmatch(r"\d+:\d+", key) for key in keys)

    @property
    def is_formula(self) -> bool:
        """Whether it is a key's own `{ formula = ... }`."""
        return len(self.place) >= _SOURCE_DEPTH and "formula" in (self.keys or ())

    def fault(self, cause: str) -> InputError:
        return InputError(cause, *self.place, file=self.origin.name)

    def table(self) -> Mapping[str, "Entry"]:
        if self.keys is None:
            raise self.fault(f"must be a table of keys, not {brief(self.value)}")
        return self.keys

    def text(self, example: str) -> str:
        if not isinstance(self.value, str) or not self.value.strip():
            found = brief(self.value) if self.keys is None else "a table"
            raise self.fault(f"must be {example}, not {found}")
        return self.value

    def holding(self, keys: Mapping[str, "Entry"]) -> "Entry":
        return replace(self, keys=keys)

    def without(self, *names: str) -> "Entry":
        return self.holding({key: entry for key, entry in self.table().items() if key not in names})

    def nearest(self, place: Sequence[str]) -> tuple["Entry", Sequence[str]]:
        """The deepest entry on the way to a place, and the rest of the way."""
        if place and self.keys and place[0] in self.keys:
            return self.keys[place[0]].nearest(place[1:])
        return self, place


def merged(old: Entry | None, new: Entry) -> Entry:
    """Tables merge key by key. Half of one tariff or file reference would mislead, so those replace."""
    if old is None or old.keys is None or new.keys is None or new.is_reference or new.is_tariff:
        return new
    if old.is_formula or new.is_formula:
        return new
    return new.holding({**old.keys, **{key: merged(old.keys.get(key), e) for key, e in new.keys.items()}})


def removed(table: Entry, remove: Entry | None) -> Entry:
    """The table without the dotted keys that `remove` lists; a * in them stands for any text."""
    if remove is None:
        return table
    if not isinstance(remove.value, list):
        raise remove.fault('must be a list of keys, like ["storage.battery"]')
    with located(*remove.place, file=remove.origin.name):
        paths = {parts_of_key(dotted, "remove"): dotted for dotted in remove.value}
        for path, dotted in paths.items():
            if (rest := _without(table, path)) is table:
                found, lacking = table.nearest(path)
                known = unknown("key", lacking[0], found.keys) if found.keys else "check the key"
                cause = "it matches nothing; check it" if "*" in dotted else known
                raise InputError(f"cannot remove {brief(dotted)}: {cause}")
            table = rest
    return table


def _without(table: Entry, path: Sequence[str]) -> Entry:
    """The same object, if nothing matches."""
    old = table.keys or {}
    names = [name for name in old if _fits(name, path[0])] if "*" in path[0] else old.keys() & path[:1]
    if len(path) == 1:
        return table.without(*names) if names else table
    changed = {name: new for name in names if (new := _without(old[name], path[1:])) is not old[name]}
    return table.holding({**old, **changed}) if changed else table


def _fits(name: str, pattern: str) -> bool:
    """A * stands for any text, and no other sign is special."""
    return fnmatchcase(name, re.sub(r"[\[?]", r"[\g<0>]", pattern))


def places_of(dotted: str, keys: Mapping[str, Any]) -> list[tuple[str, ...]]:
    """The place of a key. One with a * outside quotes stands for all the written keys that fit it.

    If none is written, it stands for that key in all the tables that fit.
    """
    parts = parts_of_key(dotted)
    if not any("*" in bare for _, bare in re.findall(_KEY_PART, dotted)):
        return [parts]
    found: dict[tuple[str, ...], Any] = {(): keys}
    for depth, part in enumerate(parts, 1):
        tables = [place for place, table in found.items() if isinstance(table, Mapping)]
        inside = {(*place, name): value for place in found for name, value in _inside(found[place]).items()}
        found = {place: value for place, value in inside.items() if _fits(str(place[-1]), part)}
        if not found and tables and depth == len(parts) and "*" not in part:
            return [(*place, part) for place in tables]
        if not found:
            names = dict.fromkeys(str(place[-1]) for place in inside)
            hint = f" ({unknown('key', part, names)})" if names and "*" not in part else ""
            cause = "a * matches only names that are written in the scenario"
            rate = rate_hint(keys, parts)
            raise InputError(f"matches nothing{'' if rate else hint}; {cause}{rate}", dotted)
    return list(found)


def numbered(entries: Sequence[Any]) -> dict[str, Any]:
    """A list's entries by the names that messages give them: #1, #2 and so on."""
    return {f"#{number}": entry for number, entry in enumerate(entries, 1)}


def _inside(value: Any) -> Mapping[str, Any]:
    if isinstance(value, list | tuple) and all(isinstance(entry, Mapping) for entry in value):
        return numbered(value)
    return value if isinstance(value, Mapping) else {}


def rate_hint(keys: Mapping[str, Any], parts: Sequence[str]) -> str:
    """The end of a message, if a key that is not written may be meant as one that a market's rate gives."""
    if len(parts) < 4 or parts[0] != "market" or not _fits_any(_OF_RATE, parts[2]):
        return ""
    markets = _inside(keys.get("market"))
    if not _fits_any([name for name, own in markets.items() if "urdb" in _inside(own)], parts[1]):
        return ""
    return (
        ". What `urdb` gives is not written there; state the whole charge or price, or change the rate's file"
    )


def _fits_any(names: Sequence[str], pattern: str) -> bool:
    return any(_fits(str(name), pattern) for name in names)


def covers(pattern: str, dotted: str) -> bool:
    """Whether the * in one key can stand for another key."""
    if "*" not in pattern:
        return False
    wide, narrow = parts_of_key(pattern), parts_of_key(dotted)
    return len(wide) == len(narrow) and all(map(_fits, narrow, wide))


def parts_of_key(dotted: object, verb: str = "set") -> tuple[str, ...]:
    if not isinstance(dotted, str) or not re.fullmatch(
        rf"(?:{_KEY_PART})(?:\.(?:{_KEY_PART})){{0,31}}", dotted
    ):
        raise InputError(f"cannot {verb} {brief(dotted)}; write a key like storage.battery.capacity")
    return tuple(quoted or bare for quoted, bare in re.findall(_KEY_PART, dotted))
