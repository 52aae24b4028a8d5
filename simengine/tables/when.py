"""Times of the local calendar, by hours, days, months and dates."""

import re
from collections.abc import Callable, Iterable, Sequence
from datetime import date
from typing import Annotated, Any

import numpy as np
from pydantic import PlainValidator

from simengine.common.arrays import Array
from simengine.errors import InputError
from simengine.tables.clock import Time
from simengine.tables.holidays import Date
from simengine.tables.local_time import DAY_SECONDS, Pieces
from simengine.tables.table import Table, WrittenAs, brief, key

WEEKDAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")
MONTHS = (
    *("January", "February", "March", "April", "May", "June"),
    *("July", "August", "September", "October", "November", "December"),
)
_DASH = re.compile("[-\N{EN DASH}]")
_CLOCK = re.compile(r"([01]?[0-9]|2[0-3]):([0-5][0-9])|(24):(00)")
_HOLIDAY = re.compile(r"holidays?(?: (.+))?", re.IGNORECASE)


def _span(text: str) -> tuple[int, int]:
    """The seconds of the clock at which it starts and stops."""
    ends = [_CLOCK.fullmatch(end.strip()) for end in _DASH.split(text)]
    if len(ends) != 2 or not all(ends):
        raise InputError(
            f'must be a span of the clock like "07:00-21:00" or "22:00-06:00", not {brief(text)}'
        )
    start, stop = (int(end[0][:-3]) * 3600 + int(end[0][-2:]) * 60 for end in ends if end)
    if start in (stop, stop + DAY_SECONDS):
        raise InputError(f'{brief(text)} ends when it starts; for the whole day, write "00:00-24:00"')
    return start % DAY_SECONDS, stop or DAY_SECONDS


def _run(text: str, names: Sequence[str], like: str) -> list[int]:
    """The positions from one name to another, which may go round the end. Three letters are enough."""
    ends = [end.strip().capitalize() for end in _DASH.split(text)]
    found = [at for end in ends for at, name in enumerate(names) if len(end) > 2 and name.startswith(end)]
    if len(ends) > 2 or len(found) < len(ends):
        raise InputError(f"must be like {like}, not {brief(text)}")
    return [(found[0] + ahead) % len(names) for ahead in range((found[-1] - found[0]) % len(names) + 1)]


def _days(text: str) -> list[int]:
    """0 to 6 are Monday to Sunday, and 7 to 13 the holidays that fall on them."""
    like = '"Mon", "Mon-Fri" or "holiday"'
    if holiday := _HOLIDAY.fullmatch(text):
        return [7 + day for day in _run(holiday[1] or "Mon-Sun", WEEKDAYS, like)]
    return _run(text, WEEKDAYS, like)


def _months(text: str) -> list[int]:
    return _run(text, MONTHS, '"Jan" or "Nov-Feb"')


def month_numbers(months: Iterable[str]) -> set[int]:
    """Those that a key of the type `Months` names, with January as 1."""
    return {month + 1 for text in months for month in _months(text)}


def _texts(parse: Callable[[str], Any]) -> PlainValidator:
    """One text or a list of them, as a tuple. Commas make a list too."""

    def checked(value: Any) -> tuple[str, ...]:
        entries = value if isinstance(value, list | tuple) else [value]
        if not entries:
            raise InputError("is an empty list, which never matches; fill it, or remove the key")
        for entry in entries:
            if not isinstance(entry, str):
                raise InputError(f"must be text in quotes, or a list of texts, not {brief(entry)}")
        texts = [" ".join(part.split()) for entry in entries for part in entry.split(",")]
        for text in texts:
            parse(text)
        return tuple(texts)

    return PlainValidator(checked)


Hours = Annotated[tuple[str, ...], _texts(_span), WrittenAs(str, list[str])]
Days = Annotated[tuple[str, ...], _texts(_days), WrittenAs(str, list[str])]
Months = Annotated[tuple[str, ...], _texts(_months), WrittenAs(str, list[str])]


class When(Table):
    """Times of the local calendar. Each key that is given must match.

    Every instant is judged by its own date and clock: "22:00-06:00" on Friday is its first 6 h and last 2 h.
    """

    hours: Hours | None = key(
        'A span of the local clock, such as `"07:00-21:00"` or `"22:00-06:00"`, or a list of spans.',
        default=None,
        default_text="all day",
    )
    days: Days | None = key(
        'Days of the week, such as `"Mon-Fri"` or `["Sat-Sun", "holiday"]`. A date in `time.holidays` '
        'matches `"holiday"` and no weekday. `"holiday Mon-Fri"` means the holidays that fall on those days.',
        default=None,
        default_text="every day",
    )
    months: Months | None = key(
        'Months, such as `"Nov-Feb"` or `["Jan", "Jun-Aug"]`.', default=None, default_text="all year"
    )
    from_: Date | None = key("The first date, which is included.", default=None, alias="from")
    until: Date | None = key("The last date, which is included.", default=None)

    def _complete(self) -> None:
        if self.from_ and self.until and self.until < self.from_:
            raise InputError(f"{self.until} is before `from`, which is {self.from_}; swap them", "until")

    def share(self, time: Time) -> Array:
        """The share of each step's time that matches: (episode × step,)."""
        return share_of_any([self], time)

    def on_dates(self, dates: Array, holidays: Sequence[date]) -> Array:
        """Which of these local dates, as datetime64[D], match all keys but `hours`."""
        matches = np.ones(len(dates), bool)
        if self.days:
            weekday = (dates.astype(int) + 3) % 7  # 1970 began on a Thursday.
            kind = weekday + 7 * np.isin(dates, np.array(holidays, "datetime64[D]"))
            matches &= np.isin(kind, [day for text in self.days for day in _days(text)])
        if self.months:
            month = dates.astype("datetime64[M]").astype(int) % 12 + 1
            matches &= np.isin(month, list(month_numbers(self.months)))
        if self.from_:
            matches &= dates >= np.datetime64(self.from_)
        if self.until:
            matches &= dates <= np.datetime64(self.until)
        return matches

    def on_clock(self, seconds: Array) -> Array:
        """Which of these seconds after midnight match `hours`."""
        matches = np.full(len(seconds), not self.hours)
        for start, stop in map(_span, self.hours or ()):
            is_on, is_over = seconds >= start, seconds >= stop
            matches |= is_on & ~is_over if start < stop else is_on | ~is_over
        return matches

    def matched(self) -> tuple[date, date, set[int], set[int], set[int]]:
        """Its first and last date, and the months, kinds of day and minutes of the clock that match."""
        days = {day for text in self.days or ("Mon-Sun", "holiday") for day in _days(text)}
        minutes = set(np.flatnonzero(self.on_clock(np.arange(0, DAY_SECONDS, 60))).tolist())
        months = month_numbers(self.months or ["Jan-Dec"])
        return self.from_ or date.min, self.until or date.max, months, days, minutes

    def in_words(self) -> str:
        """Like "Mon-Fri, 07:00-21:00, from November to February"."""
        parts = [
            _days_in_words({day for text in self.days or () for day in _days(text)}),
            " and ".join(hours_text(*_span(text)) for text in self.hours or ()),
            months_in_words(self.months or ()),
            f"from {self.from_}" if self.from_ else "",
            f"until {self.until}" if self.until else "",
        ]
        return ", ".join(filter(None, parts)) or "always"


def last_match(whens: Sequence[When], time: Time, before: int = 0) -> tuple[Pieces, Array]:
    """The steps in pieces, and for each piece the position of the last of `whens` that matches, or -1."""
    marks = [end for when in whens for text in when.hours or () for end in _span(text)]
    pieces = Pieces.of(time, marks, before)
    last = np.full((len(pieces.dates), len(pieces.marks)), -1)
    for position, when in enumerate(whens):
        last[np.ix_(when.on_dates(pieces.dates, time.holidays), when.on_clock(pieces.marks))] = position
    return pieces, last[pieces.date, pieces.mark]


def share_of_any(whens: Sequence[When], time: Time) -> Array:
    """The share of each step's time that matches at least one of them: (episode × step,)."""
    pieces, last = last_match(whens, time)
    return pieces.share(last >= 0)


def hours_text(start: int, stop: int) -> str:
    """Seconds of the clock, as `hours` takes them."""
    return "-".join(f"{second // 3600:02}:{second // 60 % 60:02}" for second in (start, stop))


def runs_of(positions: Iterable[int], count: int) -> list[tuple[int, int]]:
    """The first and last of each unbroken run, on a circle of `count` positions."""
    chosen = set(positions)
    firsts = [at for at in sorted(chosen) if (at - 1) % count not in chosen]
    lasts = [at for at in sorted(chosen) if (at + 1) % count not in chosen]
    if not firsts:
        return [(0, count - 1)] if chosen else []
    return list(zip(firsts, lasts if firsts[0] <= lasts[0] else [*lasts[1:], lasts[0]], strict=True))


def run_texts(positions: Iterable[int], names: Sequence[str]) -> list[str]:
    """Positions among `WEEKDAYS` or `MONTHS`, as `days` and `months` take them."""
    return ["-".join(names[at][:3] for at in dict.fromkeys(run)) for run in runs_of(positions, len(names))]


def months_in_words(months: Iterable[str]) -> str:
    """Like "in January and from June to August"."""
    return " and ".join(
        f"in {MONTHS[first]}" if first == last else f"from {MONTHS[first]} to {MONTHS[last]}"
        for first, last in runs_of((number - 1 for number in month_numbers(months)), 12)
    )


def _days_in_words(days: set[int]) -> str:
    plain, holidays = (run_texts({day % 7 for day in days if day // 7 == kind}, WEEKDAYS) for kind in (0, 1))
    if plain and plain == holidays:
        return f"{' and '.join(plain)} (holiday or not)"
    if holidays:
        plain.append("holidays" if holidays == ["Mon-Sun"] else f"holidays on {' and '.join(holidays)}")
    return " and ".join(plain)
