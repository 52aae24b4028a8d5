"""Values that follow the local calendar: rules, and the clock tariff that is their short form."""

import re
from collections.abc import Mapping
from itertools import combinations, pairwise
from typing import Annotated, Any

import numpy as np
import pandas as pd
from pydantic import PlainValidator

from simengine.common.arrays import Array
from simengine.errors import InputError, located
from simengine.tables.clock import Time
from simengine.tables.limits import MOST_RULES, check_limit
from simengine.tables.table import Table, WrittenAs, brief, key, tables_of
from simengine.tables.values import NumberOrInf, number_or_inf
from simengine.tables.when import When, hours_text, last_match

_CLOCK_TIME = re.compile(r"([01]?\d|2[0-3]):([0-5]\d)")
# Each pair of rules is compared. Longer lists are not written by hand.
_MOST_COMPARED = 200


class Rule(When):
    """A value, and the times at which it holds. Each key that is given must match."""

    value: NumberOrInf = key("The value at these times.", "that of the key")

    @property
    def is_always(self) -> bool:
        return not any(getattr(self, name) for name in When.model_fields)


def _rules(value: Any) -> tuple[Rule, ...]:
    if not isinstance(value, list | tuple) or not value:
        like = '[{ value = 0.1 }, { value = 0.3, days = "Mon-Fri" }]'
        raise InputError(f"must be a list of rules, like {like}, not {brief(value)}")
    check_limit(len(value), MOST_RULES, "rules", "put the values in a data file")
    rules = tables_of(Rule, value)
    for number, rule in enumerate(rules[1:], 2):
        if rule.is_always:
            cause = "matches all times, and the last match wins, so the rules before it never hold"
            raise InputError(f"{cause}; put it first", f"#{number}")
    return rules


class Rules(Table):
    """Values by hour, weekday, holiday, month and date."""

    rules: Annotated[tuple[Rule, ...], PlainValidator(_rules), WrittenAs(list[Rule])] = key(
        "The rules. The last one that matches wins, and a step takes the mean over its time."
    )

    def first_hidden(self) -> tuple[int, int] | None:
        """The numbers of a rule, and of a later one that matches all its times."""
        matched = enumerate((rule.matched() for rule in self.rules[:_MOST_COMPARED]), 1)
        for (early, (first, last, *own)), (late, (start, end, *wider)) in combinations(matched, 2):
            if start <= first and last <= end and all(map(set.issubset, own, wider)):
                return early, late
        return None

    def on(self, time: Time, before: int = 0, sparse: bool = False) -> Array:
        """The mean over each of `before` steps ahead of the start, and then over each step.

        A step that the rules do not cover is NaN ahead of the start, or with `sparse`.
        """
        pieces, last = last_match(self.rules, time, before)
        if not sparse and len(gaps := pieces.start[(last < 0) & (pieces.step >= before)]):
            first = pd.Timestamp(gaps[0], unit="s", tz=time.timezone)
            day = "a holiday" if first.date() in time.holidays else f"a {first.day_name()}"
            cure = "put a rule with only a `value` first, for all other times"
            raise InputError(f"no rule covers {first:%Y-%m-%d %H:%M}, {day}; {cure}", "rules")
        return pieces.mean(np.array([*(rule.value for rule in self.rules), np.nan])[last])


def clock_tariff(table: Mapping[Any, Any]) -> Rules:
    """Values that each hold from a time on the local clock; the last one holds past midnight."""
    values: dict[int, float] = {}
    for clock, value in table.items():
        with located(str(clock)):
            if not (match := _CLOCK_TIME.fullmatch(str(clock))):
                raise InputError('is not a clock time; use "00:00" to "23:59"')
            second = int(match[1]) * 3600 + int(match[2]) * 60
            if second in values:
                raise InputError("this clock time is given twice; remove one")
            values[second] = number_or_inf(value)
    starts = sorted(values)
    rules = [{"value": values[start], "hours": hours_text(start, stop)} for start, stop in pairwise(starts)]
    keys: dict[str, Any] = {"rules": [{"value": values[starts[-1]]}, *rules]}
    return Rules(**keys)
