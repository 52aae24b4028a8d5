"""The fields of a rate's file, checked as they are taken."""

import json
import re
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from simengine.common.arrays import Array
from simengine.datafiles.formats.file_access import content
from simengine.errors import InputError, located
from simengine.tables.limits import MOST_SCENARIO_BYTES, check_limit
from simengine.tables.table import brief
from simengine.tables.values import LARGEST, number

# The download of the whole database has other names than the API.
_API_NAMES = {
    "ratename": "name",
    "utilityname": "utility",
    "effectivedate": "startdate",
    "demandmin": "peakkwcapacitymin",
    "demandmax": "peakkwcapacitymax",
    "energymin": "peakkwhusagemin",
    "energymax": "peakkwhusagemax",
    "flatdemandunits": "flatdemandunit",
    "demandrateunits": "demandrateunit",
}
_API_ENDINGS = {"strux": "structure", "sched": "schedule", "keyvals": "attrs"}
_TIER_FIELDS = ("rate", "adj", "max", "sell", "unit")


class Block(NamedTuple):
    """One tier of a period."""

    price: float
    # Counted from 0, and not from the tier before.
    up_to: float
    sell: float | None
    unit: str


class Fields:
    """A field can be taken once, so those in `left` were not read. `missed` were sought in vain."""

    def __init__(self, path: Path) -> None:
        self.left: dict[str, Any] = {}
        self.missed: set[str] = set()
        for name, value in _one_rate(_parsed(content(path))).items():
            if value not in (None, "", [], {}):
                name = re.sub(f"({'|'.join(_API_ENDINGS)})$", lambda end: _API_ENDINGS[end[0]], name.lower())
                self.left[_API_NAMES.get(name, name)] = value

    def take(self, name: str, default: Any = None) -> Any:
        if name not in self.left:
            self.missed.add(name)
        return self.left.pop(name, default)

    def number(self, name: str) -> float:
        """0 if it is left out."""
        with located(name):
            return _number(self.take(name, 0))

    def text(self, name: str) -> str:
        return as_text(self.take(name, ""))

    def monthly(self, name: str) -> Array:
        """A number for each month, which is 0 if the field is left out."""
        with located(name):
            return _table(self.take(name, [0] * 12), (12,), "12 values, one for each month")

    def structure(self, name: str) -> list[list[Block]]:
        """The tiers of each period."""
        periods = self.take(name, [])
        if not isinstance(periods, list):
            raise InputError(f"must be a list of periods, not {brief(periods)}", name)
        found = []
        for period, tiers in enumerate(periods):
            with located(f"{name}[{period}]"):
                found.append(_blocks(tiers))
        return found

    def schedule(self, name: str, periods: list[list[Block]], shape: tuple[int, ...] = (12, 24)) -> Array:
        """The period of each month, or of each month and hour."""
        with located(name):
            if name not in self.left:
                if len(periods) == 1:
                    return np.zeros(shape, int)
                raise InputError("is missing, so it is not known when each period holds; add it")
            what = "12 rows of 24 periods" if len(shape) > 1 else "12 periods, one for each month"
            table = _table(self.take(name), shape, what)
            for period in np.unique(table):
                if period not in range(len(periods)) or not periods[int(period)]:
                    cause = f"names period {period:g}, which has no price"
                    raise InputError(f"{cause}; the {len(periods)} periods of the rate count from 0")
            return table.astype(int)


def as_text(value: Any) -> str:
    """On one line, and no longer than a paragraph."""
    text = " ".join((value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)).split())
    return (
        (text if len(text) <= 600 else text[:599] + "…").encode(errors="replace").decode().replace("\0", "")
    )


def _parsed(data: bytes) -> Any:
    check_limit(len(data), MOST_SCENARIO_BYTES, "bytes", "save only one rate in the file")
    try:
        try:
            text = data.decode(json.detect_encoding(data))
        except UnicodeDecodeError:
            text = data.decode("cp1252", "replace")
        found = json.loads(text, strict=False)
        if _is_deep(found):
            raise ValueError("it is nested too deeply")
    except (ValueError, RecursionError) as error:
        raise InputError(f"is not valid JSON: {error}; save the rate in the format `json`") from None
    return found


def _is_deep(value: Any, room: int = 12) -> bool:
    inner = value.values() if isinstance(value, dict) else value if isinstance(value, list) else ()
    return not room or any(_is_deep(each, room - 1) for each in inner)


def _one_rate(found: Any) -> Mapping[str, Any]:
    if isinstance(found, dict) and found.keys() == {"error"}:
        raise InputError(f"holds an error of the API in place of a rate: {as_text(found['error'])}")
    rates = found.get("items", found) if isinstance(found, dict) else found
    if isinstance(rates, list):
        if len(rates) != 1:
            raise InputError(f"holds {len(rates):,} rates; download just one, with `getpage` and its label")
        rates = rates[0]
    if not isinstance(rates, dict):
        raise InputError(f"must hold a rate of the US Utility Rate Database, not {brief(rates)}")
    return rates


def _number(value: Any) -> float:
    if isinstance(value, str):
        with suppress(ValueError):
            value = float(value)
    return number(value)


def _table(value: Any, shape: tuple[int, ...], what: str) -> Array:
    if not isinstance(value, list) or len(value) != shape[0]:
        found = f"a list of {len(value)}" if isinstance(value, list) else brief(value)
        raise InputError(f"must have {what}, but has {found}")
    if len(shape) > 1:
        return np.array([_table(row, shape[1:], what) for row in value])
    return np.array([float(each) if isinstance(each, bool) else _number(each) for each in value])


def _blocks(tiers: Any) -> list[Block]:
    if isinstance(tiers, dict) and len(tiers) == 1 and next(iter(tiers)).endswith("Tiers"):
        (tiers,) = tiers.values()
    if not isinstance(tiers, list) or not all(isinstance(tier, dict) for tier in tiers):
        raise InputError(f'must be a list of tiers, like [{{"rate": 0.1}}], not {brief(tiers)}')
    blocks = []
    for tier in tiers:
        given = {name.lower(): value for name, value in tier.items() if value not in (None, "")}
        if strange := [name for name in given if name not in _TIER_FIELDS]:
            raise InputError(f"a tier has {', '.join(_TIER_FIELDS)}, and no {brief(strange[0])}; correct it")
        if "rate" in tier and given.keys().isdisjoint(("rate", "adj")):
            raise InputError("is blank; write the price, or 0", "rate")
        unit = as_text(given.pop("unit", ""))
        # Some programs write 1e38 for no limit.
        if isinstance(given.get("max"), int | float) and given["max"] > LARGEST:
            del given["max"]
        numbers = {}
        for name, value in given.items():
            with located(name):
                numbers[name] = _number(value)
        price = round(numbers.get("rate", 0.0) + numbers.get("adj", 0.0), 12)
        blocks.append(Block(price, numbers.get("max") or np.inf, numbers.get("sell"), unit))
    return blocks
