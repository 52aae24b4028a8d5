"""The parser of formulas, against arithmetic that is done as each random formula is written."""

import random

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from simengine import InputError
from simengine.series.formula import parsed, renamed

NAMES = {"a": "a", "wärme_2": "wärme_2", "min": "min", "e3": "e3", "roof east-1": "`roof east-1`"}
OPERATIONS = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide}


def drawn(rng, values, depth):
    """A text with no more brackets than it needs, how tightly it binds, and its value."""
    kind = rng.choice(["number", "name"] if not depth else [*OPERATIONS, "name", "sign", "abs", "min", "max"])
    if kind == "number":
        text = rng.choice(["2", "0.5", ".25", "3.", "1e2", "15E-1", "0"])
        return text, 3, np.float64(text)
    if kind == "name":
        name = rng.choice(list(NAMES))
        return NAMES[name], 3, values[name]
    parts = [drawn(rng, values, depth - 1) for _ in range(3)]

    def binding(part, least):
        return part[0] if part[1] >= least else f"({part[0]})"

    if kind == "sign":
        return f"-{binding(parts[0], 3)}", 3, -parts[0][2]
    if kind == "abs":
        return f"abs ({parts[0][0]})", 3, abs(parts[0][2])
    if kind in ("min", "max"):
        chosen = parts[: rng.choice([2, 3])]
        value = getattr(np, kind)(np.broadcast_arrays(*(part[2] for part in chosen)), axis=0)
        return f"{kind}({','.join(part[0] for part in chosen)})", 3, value
    level, space = 1 + (kind in "*/"), rng.choice(["", " ", "\n"])
    text = f"{binding(parts[0], level)}{space}{kind}{space}{binding(parts[1], level + 1)}"
    return text, level, OPERATIONS[kind](parts[0][2], parts[1][2])


def formulas(count):
    rng = random.Random(0)
    values = dict(zip(NAMES, np.random.default_rng(0).uniform(-3, 3, (len(NAMES), 40)), strict=True))
    with np.errstate(all="ignore"):
        found = [drawn(rng, values, 3) for _ in range(count)]
    return values, [(f"0 * a + ({text})", 0 * values["a"] + value) for text, _, value in found]


def test_random_formulas_give_what_was_reckoned_and_stay_within_their_range():
    values, cases = formulas(300)
    ranges = {name: (each - 0.4, each + 0.3) for name, each in values.items()}
    endless = dict.fromkeys(values, (np.float64(-np.inf), np.float64(np.inf)))
    for text, expected in cases:
        assert not np.isnan(parsed(text).range_on(endless)).any() or not np.isfinite(expected).all(), text
        assert_array_equal(parsed(text).on(values), expected, text)
        low, high = parsed(text).range_on(ranges)
        assert ((low <= expected) & (expected <= high))[np.isfinite(expected)].all(), text


def test_a_damaged_formula_is_read_or_refused_clearly():
    rng, (_, cases) = random.Random(1), formulas(100)
    refused = 0
    for text, _ in 15 * cases:
        at = rng.randrange(len(text))
        text = text[:at] + rng.choice("()`,.*-e9 _'\"[]=:;%^\\\0²٣") + text[at + rng.randrange(3) :]
        try:
            formula = parsed(text)
        except InputError:
            refused += 1
        else:
            assert formula.on(dict.fromkeys(formula.names, 1.0)).shape == ()
    assert 500 < refused < 1400


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "ends where a name or a number"),
        ("(a + 1", "closing bracket"),
        ("a b", "'b' at character 3"),
        ("a ** 2", r"x \* x"),
        ("a * 1,19", "a decimal has a point"),
        ("a * 19%", "like 0.19"),
        ("a.real", "backticks"),
        ("a if a else 0", "'if'"),
        ("sqrt(a)", "unknown function 'sqrt'"),
        ("max(a)", "two or more"),
        ("abs(a, 1)", "one value"),
        ("a * 1e999", "over 1e"),
        ("1 / 0", "finite number"),
        ("a+" * 500 + "a", "1,001 characters are over the limit of 1,000"),
        ("(" * 400 + "a" + ")" * 400, "brackets are over the limit of 20"),
        ("abs(" * 21 + "a" + ")" * 21, "brackets are over the limit of 20"),
    ],
    ids=lambda text: text[:12],
)
def test_what_is_not_arithmetic_is_refused(text, message):
    with pytest.raises(InputError, match=message):
        parsed(text)


def test_a_formula_at_the_limits_is_read():
    assert parsed("-" * 999 + "a").on({"a": 2}) == -2
    assert parsed("(" * 20 + "a+" * 400 + "a" + ")" * 20).on({"a": 1}) == 401


def test_a_range_is_reached_where_no_name_stands_twice():
    ranges = {"a": (-1.0, 2.0), "b": (3.0, 4.0), "c": (0.0, 2.0)}
    assert parsed("abs(a) - 12 / b").range_on(ranges) == (-4, -1)
    assert parsed("b / c").range_on(ranges) == (1.5, np.inf)
    assert parsed("min(b / a, 5)").range_on(ranges) == (-np.inf, 5)


def test_only_names_are_renamed():
    assert renamed("max(max, 1e3) * `e3`", lambda name: f"my {name}") == "max(`my max`, 1e3) * `my e3`"
