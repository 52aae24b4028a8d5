"""Arithmetic over series. A formula is data: it is parsed here, and never evaluated as Python."""

import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache, reduce
from typing import Annotated, Any, NamedTuple, NoReturn

import numpy as np
from pydantic import PlainValidator

from simengine.common.arrays import Array, Numbers
from simengine.errors import InputError
from simengine.tables.limits import MOST_BRACKETS, MOST_FORMULA_CHARACTERS, check_limit
from simengine.tables.table import WrittenAs, brief
from simengine.tables.values import LARGEST

_PLAIN_NAME = r"[^\W\d]\w*"
_TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?)"
    rf"|(?P<name>{_PLAIN_NAME})|`(?P<quoted>[^`]+)`|(?P<sign>\*\*|\S)"
)
_FUNCTIONS = ("min", "max", "abs")
_ALLOWED = "a formula holds names of series, numbers, + - * /, brackets, min, max and abs"
_POWER_CURE = "write a power as a product, like x * x"
_CURES = {
    "**": _POWER_CURE,
    "^": _POWER_CURE,
    "%": "write a share as a number, like 0.19",
    ",": "it separates the values of min and max, and a decimal has a point, like 1.19",
    ".": "put a name with such a sign between backticks, like `roof.east`",
    "`": "a name in backticks needs one at each end",
}

Range = tuple[Numbers, Numbers]


class Term(NamedTuple):
    """A step of a formula in postfix order: a "number", a "name", or an operation on so many values."""

    kind: str
    value: Any


@dataclass(frozen=True)
class Formula:
    text: str

    @cached_property
    def terms(self) -> tuple[Term, ...]:
        return _Parser(self.text).parse()

    @cached_property
    def names(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(value for kind, value in self.terms if kind == "name"))

    @property
    def summands(self) -> frozenset[str]:
        """The series that have the unit of the result, as nothing multiplies or divides them."""
        operations: dict[str, Any] = dict.fromkeys(_VALUES, frozenset.union)
        operations["*"] = operations["/"] = lambda *_: frozenset()
        found: frozenset[str] = self._run(lambda _: frozenset(), lambda name: frozenset([name]), operations)
        return found

    def on(self, values: Mapping[str, Numbers]) -> Array:
        """Its values, which may be infinite or NaN. The series' values must broadcast."""
        return np.asarray(self._run(np.float64, values.__getitem__, _VALUES))

    def range_on(self, ranges: Mapping[str, Range]) -> Range:
        """Ends that enclose its values, by interval arithmetic. They are reached if no name stands twice."""
        ends: Range = self._run(lambda number: (np.float64(number),) * 2, ranges.__getitem__, _RANGES)
        return ends

    def _run(
        self, number: Callable[[float], Any], name: Callable[[str], Any], operations: Mapping[str, Any]
    ) -> Any:
        stack: list[Any] = []
        with np.errstate(all="ignore"):
            for kind, value in self.terms:
                if kind in operations:
                    stack[-value:] = [operations[kind](*stack[-value:])]
                else:
                    stack.append(number(value) if kind == "number" else name(value))
        return stack[0]


@lru_cache(maxsize=4096)
def parsed(text: str) -> Formula:
    formula = Formula(text)
    if not formula.names and not abs(value := float(formula.on({}))) <= LARGEST:
        raise InputError(f"must give a finite number within ±{LARGEST:g}, not {value:g}")
    return formula


def _text(value: Any) -> str:
    if not isinstance(value, str):
        raise InputError(f'must be a text like "(spot + network) * 1.19", not {brief(value)}')
    return parsed(value).text


FormulaText = Annotated[str, PlainValidator(_text), WrittenAs(str)]
# The JSON Schema of a key's own formula.
INLINE = {
    "description": 'Arithmetic over series, such as `{ formula = "(spot + network) * 1.19" }`.',
    "type": "object",
    "properties": {"formula": {"type": "string"}},
    "required": ["formula"],
    "additionalProperties": False,
}


def is_inline(value: Any) -> bool:
    return isinstance(value, Mapping) and "formula" in value


def inline(table: Mapping[str, Any]) -> Formula:
    """A key's own `{ formula = ... }`."""
    for other in table:
        if other != "formula":
            cure = "remove it, or put the formula in a [series.NAME] table, which may have `min` and `max`"
            raise InputError(f"cannot stand beside a key's own `formula`; {cure}", str(other))
    return parsed(_text(table["formula"]))


def written(name: str) -> str:
    """A series' name as a formula must spell it."""
    return name if re.fullmatch(_PLAIN_NAME, name) else f"`{name}`"


def renamed(text: str, new_name: Callable[[str], str]) -> str:
    """The text with other names of series. Its faults are left for the parser to find."""
    if len(text) > MOST_FORMULA_CHARACTERS:
        return text

    def token(found: re.Match[str]) -> str:
        is_called = found["name"] and text[found.end() :].lstrip().startswith("(")
        name = found["name"] or found["quoted"]
        return written(new_name(name)) if name and not is_called else found[0]

    return _TOKEN.sub(token, text)


class _Parser:
    """Recursive descent. Only brackets nest, so their limit bounds the recursion."""

    def __init__(self, text: str) -> None:
        check_limit(len(text), MOST_FORMULA_CHARACTERS, "characters", "split the formula into several series")
        self._tokens: Iterator[re.Match[str]] = _TOKEN.finditer(text)
        self._next = next(self._tokens, None)
        self._terms: list[Term] = []

    def parse(self) -> tuple[Term, ...]:
        self._sum(0)
        if self._next:
            self._refuse("+, -, * or /")
        return tuple(self._terms)

    def _take(self, signs: str) -> str | None:
        if not self._next or (sign := self._next["sign"]) not in tuple(signs):
            return None
        self._next = next(self._tokens, None)
        return str(sign)

    def _sum(self, depth: int) -> None:
        check_limit(depth, MOST_BRACKETS, "levels of brackets", "split the formula into several series")
        self._product(depth)
        while sign := self._take("+-"):
            self._product(depth)
            self._terms.append(Term(sign, 2))

    def _product(self, depth: int) -> None:
        self._signed(depth)
        while sign := self._take("*/"):
            self._signed(depth)
            self._terms.append(Term(sign, 2))

    def _signed(self, depth: int) -> None:
        is_negative = False
        while sign := self._take("+-"):
            is_negative ^= sign == "-"
        self._value(depth)
        if is_negative:
            self._terms.append(Term("negative", 1))

    def _value(self, depth: int) -> None:
        if self._take("("):
            self._sum(depth + 1)
            self._close()
            return
        if not (token := self._next) or token["sign"]:
            self._refuse("a name or a number")
        self._next = next(self._tokens, None)
        if token["number"]:
            if (number := float(token[0])) > LARGEST:
                raise InputError(f"the number {brief(token[0])} is over {LARGEST:g}; lower it")
            self._terms.append(Term("number", number))
        elif token["name"] and self._take("("):
            self._call(token[0], depth + 1)
        else:
            self._terms.append(Term("name", token["name"] or token["quoted"]))

    def _call(self, function: str, depth: int) -> None:
        if function not in _FUNCTIONS:
            raise InputError(f"has the unknown function {brief(function)}; {_ALLOWED}")
        count = 0
        while not count or self._take(","):
            self._sum(depth)
            count += 1
        self._close()
        if (count == 1) != (function == "abs"):
            wanted = "one value" if function == "abs" else f"two or more values, like {function}(spot, 0)"
            raise InputError(f"{function} takes {wanted}, and is given {count}")
        self._terms.append(Term(function, count))

    def _close(self) -> None:
        if not self._take(")"):
            self._refuse("+, -, *, / or a closing bracket")

    def _refuse(self, wanted: str) -> NoReturn:
        if not (token := self._next):
            raise InputError(f"ends where {wanted} must follow; complete it")
        found = f"has {brief(token[0])} at character {token.start() + 1}, where {wanted} must stand"
        raise InputError(f"{found}; {_CURES.get(token[0], _ALLOWED)}")


def _lowest(*values: Numbers) -> Numbers:
    return reduce(np.minimum, values)


def _highest(*values: Numbers) -> Numbers:
    return reduce(np.maximum, values)


def _product_range(one: Range, other: Range) -> Range:
    # 0 × an open end is 0.
    corners = [np.where((a == 0) | (b == 0), 0.0, a * b) for a in one for b in other]
    return _lowest(*corners), _highest(*corners)


def _quotient_range(top: Range, bottom: Range) -> Range:
    low, high = bottom
    corners = [a / b for a in top for b in (np.where(low == 0, 0.0, low), np.where(high == 0, -0.0, high))]
    is_open = (low < 0) & (high > 0) | np.isnan(_lowest(*corners))
    return np.where(is_open, -np.inf, _lowest(*corners)), np.where(is_open, np.inf, _highest(*corners))


_VALUES = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "negative": np.negative,
    "min": _lowest,
    "max": _highest,
    "abs": np.abs,
}
_RANGES = {
    "+": lambda a, b: (a[0] + b[0], a[1] + b[1]),
    "-": lambda a, b: (a[0] - b[1], a[1] - b[0]),
    "*": _product_range,
    "/": _quotient_range,
    "negative": lambda a: (-a[1], -a[0]),
    "min": lambda *ranges: tuple(_lowest(*ends) for ends in zip(*ranges, strict=True)),
    "max": lambda *ranges: tuple(_highest(*ends) for ends in zip(*ranges, strict=True)),
    "abs": lambda a: (_highest(a[0], -a[1], 0.0), _highest(-a[0], a[1])),
}


def formula_hint(name: str) -> str:
    """What to say if the name of an unknown series looks like arithmetic."""
    if not re.search(r"[*/+(]| - |-\s*\d*\.\d", name):
        return ""
    return f'unknown series {brief(name)}; to calculate, write `{{ formula = "{name[:200]}" }}`'
