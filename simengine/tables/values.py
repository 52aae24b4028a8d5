"""The kinds of value that scenario keys take: numbers in a range, shares and durations."""

import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from datetime import timedelta
from numbers import Integral, Real
from typing import Annotated, Any

from pydantic import BeforeValidator, PlainValidator

from simengine.errors import InputError, located
from simengine.tables.table import WrittenAs, brief

# HiGHS takes 1e15 in a matrix as a fault and 1e20 as infinity.
ABSOLUTE_ZERO = -273.15
LARGEST = 1e12
LONGEST = timedelta(days=100 * 366)
_SECONDS = {"d": 86400, "day": 86400, "h": 3600, "hour": 3600, "min": 60, "minute": 60, "s": 1, "second": 1}
_DURATION_PART = re.compile(rf"(\d{{1,9}}(?:\.\d{{1,9}})?) ?({'|'.join(_SECONDS)})s?(?![a-z]) ?")


@dataclass(frozen=True)
class Share:
    """A part of something else, written like "20%".

    Attributes:
        fraction: The part, as a number: 0.2 for "20%".
    """

    fraction: float


def number(value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, Real):
        raise InputError(f"must be a number, not {brief(value)}")
    if not abs(value) <= LARGEST:  # type: ignore[operator]
        raise InputError(f"must be a finite number within ±{LARGEST:g}, not {brief(value)}")
    return float(value)


def non_negative(value: Any) -> float:
    if number(value) < 0:
        raise InputError(f"must be 0 or more, not {value}")
    return float(value)


def positive(value: Any) -> float:
    if number(value) <= 0:
        raise InputError(f"must be above 0, not {value}")
    return float(value)


def is_endless(value: Any) -> bool:
    return isinstance(value, float) and value == math.inf


def number_or_inf(value: Any) -> float:
    """A value of a source. Whether it may be `inf` shows only once its series' uses are known."""
    return math.inf if is_endless(value) else number(value)


def limit(value: Any) -> float:
    return math.inf if is_endless(value) else non_negative(value)


def bound(value: Any) -> float:
    """The end of a range, which may be open."""
    return float(value) if isinstance(value, float) and math.isinf(value) else number(value)


def whole(value: Any, least: int = 1) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"must be a whole number, {least} or more, not {brief(value)}")
    return int(value)


def share(value: Any) -> Share | None:
    """The share that a value states, if it is one."""
    if not isinstance(value, str) or not value.rstrip().endswith("%"):
        return None
    try:
        percent = float(value.rstrip()[:-1])
    except ValueError:
        raise InputError(f'cannot read {brief(value)} as a share; write it like "20%"') from None
    return Share(non_negative(percent) / 100)


def fraction(value: Any) -> float:
    part = share(value)
    amount = part.fraction if part else number(value)
    if not 0 <= amount <= 1:
        raise InputError(f'must be between 0 and 1, like 0.9 or "90%", not {value}')
    return amount


def duration(value: Any) -> timedelta:
    if isinstance(value, timedelta) and value >= timedelta(0):
        return value
    if type(value) is int and value == 0:
        return timedelta(0)
    text = value.strip().lower() if isinstance(value, str) and len(value) < 60 else ""
    if not text or _DURATION_PART.sub("", text):
        raise InputError(f'must be a duration such as "15min", "4h" or "7d", not {brief(value)}')
    seconds = sum(float(amount) * _SECONDS[unit] for amount, unit in _DURATION_PART.findall(text))
    if seconds > LONGEST.total_seconds():
        raise InputError(f"{value} is over a hundred years; shorten it")
    return timedelta(seconds=seconds)


def temperature(value: Any) -> float:
    if (degrees := number(value)) < ABSOLUTE_ZERO:
        raise InputError(
            f"is {degrees:g}, but a temperature in °C must be {ABSOLUTE_ZERO} or more; correct it"
        )
    return degrees


def check_texts(keys: Mapping[str, Any]) -> None:
    """Refuse what no results file could store, at any depth."""
    for key, value in keys.items():
        with located(str(key)):
            for entry in value if isinstance(value, list | tuple) else [value]:
                if isinstance(entry, str):
                    _check_text(entry, is_path=key in ("file", "urdb"))
                elif type(entry) is not float and isinstance(entry, Mapping):
                    check_texts(entry)


def _check_text(text: str, is_path: bool) -> None:
    if "\0" in text:
        raise InputError(f"{brief(text)} holds a NUL character; remove it")
    # Python gives bytes that are not UTF-8 as surrogates. A file may well be named so.
    if not is_path and re.search(r"[\ud800-\udfff]", text):
        raise InputError(f"{brief(text)} is not valid Unicode; write it in UTF-8")


def duration_text(span: timedelta) -> str:
    seconds = span.total_seconds()
    unit = next((unit for unit in ("h", "min") if seconds % _SECONDS[unit] == 0), "s")
    return f"{seconds / _SECONDS[unit]:.12g}{unit}"


def in_any_case(words: Iterable[str]) -> str:
    """A pattern for any of these words. Those of JSON Schema have no flag that ignores case."""
    return re.sub("[a-z]", lambda letter: f"[{letter[0]}{letter[0].upper()}]", "|".join(words))


# JSON Schemas. They catch slips while a file is written; the validators have the last word.
_ZERO_OR_MORE = {"type": "number", "minimum": 0}
_ABOVE_ZERO = {"type": "number", "exclusiveMinimum": 0}
SHARE = {"type": "string", "pattern": r"^ *\+?[0-9.][0-9._eE+-]* *% *$"}
DURATION = {"type": "string", "pattern": rf"^ *([0-9]+(\.[0-9]+)? ?({in_any_case(_SECONDS)})[sS]? *)+$"}
# In this form, an editor says of `step = 15` that it is not text.
_DURATION_OR_ZERO = {"if": {"const": 0}, "else": DURATION}
# JSON has no `inf`, so Taplo checks it as null.
INF = {"type": "null"}

Number = Annotated[float, BeforeValidator(number), WrittenAs(float)]
NumberOrInf = Annotated[float, BeforeValidator(number_or_inf), WrittenAs(float, INF)]
NonNegative = Annotated[float, BeforeValidator(non_negative), WrittenAs(_ZERO_OR_MORE)]
Positive = Annotated[float, BeforeValidator(positive), WrittenAs(_ABOVE_ZERO)]
Temperature = Annotated[float, BeforeValidator(temperature), WrittenAs(float)]
Limit = Annotated[float, BeforeValidator(limit), WrittenAs(NonNegative, INF)]
PositiveLimit = Annotated[
    float,
    BeforeValidator(lambda value: limit(value) if is_endless(value) else positive(value)),
    WrittenAs(Positive, INF),
]
Bound = Annotated[float, BeforeValidator(bound), WrittenAs(float, INF)]
Fraction = Annotated[float, BeforeValidator(fraction), WrittenAs(_ZERO_OR_MORE | {"maximum": 1}, SHARE)]
Count = Annotated[
    int,
    BeforeValidator(lambda value: int(number(whole(value)))),
    WrittenAs({"type": "integer", "minimum": 1}),
]
Duration = Annotated[timedelta, BeforeValidator(duration), WrittenAs(_DURATION_OR_ZERO)]
# Energy, or a share that its table turns into energy.
Level = Annotated[
    float, PlainValidator(lambda value: share(value) or non_negative(value)), WrittenAs(NonNegative, SHARE)
]
LevelLimit = Annotated[
    float, PlainValidator(lambda value: share(value) or limit(value)), WrittenAs(Limit, SHARE)
]
# A share that stays one, as it refers to a value that varies.
LimitOrShare = Annotated[
    float | Share, PlainValidator(lambda value: share(value) or limit(value)), WrittenAs(Limit, SHARE)
]
