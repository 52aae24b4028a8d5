"""The clock that a file says it is on: in a column's name, below it, or in the notes above the header."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from zoneinfo import available_timezones

import numpy as np

from simengine.datafiles.formats.cell_grid import words
from simengine.datafiles.reference import ReadingWarning
from simengine.datafiles.stamps.stamp_text import parse_offset
from simengine.datafiles.stamps.zones import fixed_zone, offset_text, standard_offset
from simengine.datafiles.table import notes
from simengine.datafiles.table.body import Body
from simengine.errors import InputError

_LABEL = (
    r"(data |file )?(time ?zone|tz|zeitzone|fuseau( horaire)?|zona horaria|fuso orario|tijdzone"
    r"|(utc|gmt|tz|time ?zone)[- ]offset|offset (from|to) (utc|gmt))"
    r"( id| name| ?\(.*| seconds| minutes| hours)?"
)
_OFFSET = r"\b(?:utc|gmt)\b(?![- ]offset)(?: ?[-+−] ?\d\d?(?::?\d\d)?)?"
_OF_TIMES = r"time|stamp|\bdates?\b|\bhours?\b|zeit|heure|horodat|\bhoras?\b|\bor(a|ari)\b|tijd"
# When a file was made says nothing of its rows.
_METADATA = r"creat|updat|issued|publish|modif|exported|generated|download|print|erstellt|\bnot\b|\bnicht\b"
_MOMENT = r"\d[:h]\d\d|\d[-/.]\d+[-/.]\d"
_LOCAL = r"local|lokal|summer|sommer|daylight|\bdst\b"
_FIXED = r"standard time|\bno\b|without|ohne|all year|fixed"
_SUMMER = r".+DT|[WCE]EST|BST|MESZ"
_places = cache(available_timezones)


@dataclass(frozen=True)
class Clock:
    """A zone, or else a fixed offset in seconds. With neither, the file states nothing."""

    zone: str | None = None
    offset: float | None = None
    # Names such as EST, which may or may not include summer time.
    short_names: tuple[str, ...] = ()
    # An offset that may hold in winter only, as in "(UTC+01:00) Amsterdam, Berlin".
    is_loose: bool = False
    # A statement that was not understood.
    unknown: str | None = None

    def __bool__(self) -> bool:
        return self != Clock()


def named_clock(text: str) -> Clock:
    """The clock that a name or a phrase states."""
    place = re.search(r"[A-Z][A-Za-z]+(/[A-Z][\w+-]+)+", text)
    zone = place[0] if place and place[0] in _places() else None
    plain = words(text.replace(zone or "\0", ""))
    if re.search(r"\b(cet ?/ ?cest|mez ?/ ?mesz)\b", plain):
        return Clock(zone or "Europe/Brussels")
    if re.search(r"\b(gmt ?/ ?bst|bst ?/ ?gmt|gmt standard time)\b", plain):
        return Clock(zone or "Europe/London")
    found = (parse_offset(match.replace(" ", "")) for match in re.findall(_OFFSET, plain))
    if offsets := {offset for offset in found if np.isfinite(offset)}:
        is_loose = len(offsets) > 1 or bool(re.match(rf"[^(]*\({_OFFSET}:?\d*\) \w", plain) and ":" in plain)
        return Clock(zone, min(offsets), is_loose=is_loose)
    names = re.findall(r"(?<![A-Z])[A-Z]{3,4}(?![A-Za-z])", text) if not zone else []
    return Clock(zone, short_names=tuple(name for name in names if np.isfinite(parse_offset(name.lower()))))


def stated_clock(body: Body, columns: Sequence[int]) -> Clock:
    """That of these columns of times. What is said of them alone beats what is said of the whole file."""
    own = own_clock(body, columns)
    if own.offset is not None or own.short_names:
        return own
    found = [clock for clock in (own, *_in_fields(body), *_in_clauses(body)) if clock]
    if any("local" in words(body.names[column]) for column in columns):
        found = [clock for clock in found if clock.offset != 0]
    if body.layout.offset is not None:
        return Clock(offset=body.layout.offset)
    firm = [clock for clock in found if clock.offset is not None and not clock.is_loose]
    zones = [clock for clock in found if clock.zone]
    return next(iter([*firm, *zones, *sorted(found, key=lambda clock: bool(clock.unknown))]), Clock())


def own_clock(body: Body, columns: Sequence[int]) -> Clock:
    texts = [" ".join(body.names[column] for column in columns)]
    below = (row[column] for column in columns for row in body.below)
    texts += [cell for cell in below if not re.search(r"\d", re.sub(_OFFSET, "", words(cell[:80])))]
    texts += [c.text for c in notes.clauses(body) if c.columns & set(columns) and _is_about_rows(c.text)]
    return next(filter(None, map(named_clock, texts)), Clock())


def _is_about_rows(text: str) -> bool:
    return not re.search(f"{_METADATA}|{_MOMENT}", re.sub(_OFFSET, "", words(text)))


def _in_fields(body: Body) -> Iterator[Clock]:
    for label, values in notes.fields(body, _LABEL):
        found = [clock for value in values if (clock := _counted(label, value) or named_clock(value))]
        if found:
            yield found[0]
        elif values and not any(re.search(_LOCAL, words(value)) for value in values):
            yield Clock(unknown=" ".join(values[:1]))


def _counted(label: str, value: str) -> Clock:
    """An offset given as a bare number, such as -7, 5.5, +01:00 or 7200."""
    value = value.replace("−", "-").replace(",", ".").removesuffix("e0")
    if re.fullmatch(r"[-+]\d\d:?\d\d|[-+]?\d\d?:\d\d", value) and not re.search("second|minute", label):
        offset = parse_offset(value if value[0] in "-+" else f"+{value}")
    elif re.fullmatch(r"[-+]?\d{1,5}(\.\d{1,9})?", value, re.ASCII):
        size = abs(float(value))
        offset = float(value) * (1 if "second" in label or size > 840 else 60 if size > 14 else 3600)
    else:
        return Clock()
    return Clock(offset=offset) if abs(offset) <= 14 * 3600 and offset % 900 == 0 else Clock()


def _in_clauses(body: Body) -> Iterator[Clock]:
    for clause in notes.clauses(body):
        clock = named_clock(clause.text)
        if clause.columns or clause.is_label or not (clock and _is_about_rows(clause.text)):
            continue
        text, line = words(clause.text), words(clause.line)
        # A firm may be called GMT or EST.
        stands_apart = re.search(rf"(^\W*|\(|\[|\bin ){_OFFSET}\W*$", text) and "timezone" not in line
        if not (clock.zone or stands_apart or re.search(_OF_TIMES, text)):
            continue
        if clock.short_names and not re.search(
            rf"(\b(in|is|are)|[(\[:=]) ?{clock.short_names[0]}", clause.text
        ):
            continue
        if clock.offset is not None and re.search(_LOCAL, line) and not re.search(_FIXED, line):
            # "Local time (UTC+1)" is mostly one season's, and "from UTC to local time" is not UTC.
            if clock.offset or clock.zone or not re.search(_LOCAL, text):
                yield Clock(clock.zone, clock.offset, is_loose=True)
        else:
            yield clock


def resolve_clock(clock: Clock, zone: str, year: int) -> tuple[str | float, list[ReadingWarning]]:
    """The zone or the fixed offset to read the stamps in, given the scenario's `zone`."""
    winter = standard_offset(clock.zone or zone, year)
    if clock.offset is not None and not (clock.is_loose and (clock.zone or clock.offset == winter)):
        if not (clock.is_loose or clock.zone):
            return clock.offset or "UTC", []
        cause = f"it is read at {offset_text(clock.offset)} all year, as it states"
        cure = f'if its clock has summer time, set `timezone` to its zone, like "{clock.zone or zone}"'
        return clock.offset, [ReadingWarning("timezone", f"{cause}; {cure}")]
    # Winter is compared with winter, as one zone's summer time is its neighbour's winter time.
    winters = [
        parse_offset(name.lower()) - (3600 if re.fullmatch(_SUMMER, name) else 0)
        for name in clock.short_names
    ]
    if winters and winter not in winters:
        cause = f"its times are in {'/'.join(clock.short_names)}, and the scenario's in {zone}"
        cure = 'set `timezone` to the zone of its place, like "America/New_York"'
        raise InputError(f"{cause}; {cure}, or to {fixed_zone(winters[0])} if it has no summer time")
    if clock.unknown:
        cause = f"its time zone, {clock.unknown[:60]!r}, is not understood, so it is read in {zone}"
        return zone, [ReadingWarning("timezone", f"{cause}; set `timezone` to the file's own")]
    return clock.zone or zone, []
