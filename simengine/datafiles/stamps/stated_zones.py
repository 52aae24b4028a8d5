"""The clock that a file says it is on: in a column's name, below it, or in the notes above the header."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache
from zoneinfo import available_timezones

import numpy as np

from simengine.datafiles.formats.cell_grid import words
from simengine.datafiles.reference import ReadingWarning
from simengine.datafiles.stamps.stamp_text import parse_offset
from simengine.datafiles.stamps.zones import fixed_zone, has_summer_time, offset_text, standard_offset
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
_PERIOD = r"[-/.\d]{8,10} (through|to|bis|-) [-/.\d]{8,10}(?= in )"
_LOCAL = r"local|lokal|summer|sommer|daylight|\bdst\b"
_FIXED = r"standard time|\bno\b|without|ohne|all year|fixed"

_NO_SUMMER_TIME = r"\b(no|not|without|ohne|keine?|sans)\b[^;.]{0,30}(daylight|\bdst\b|summer|sommer|d.été)"
_STANDARD_TIME = r"local standard time|\blst\b|normalzeit"
_LONG_NAMES = {
    r"coordinated universal time|universal time( coordinated)?|zulu( time)?|(?<=heure )TU": "UTC",
    r"greenwich mean time": "GMT",
    r"central european? (standard |summer )?time|mitteleuropäische[rn]? (sommer)?zeit": "CET",
    r"eastern european? (standard |summer )?time": "EET",
    r"australian eastern (standard |daylight )?time": "AEST",
    r"eastern (standard |daylight |prevailing )?time": "EST",
    r"(?<!australian )central (standard |daylight |prevailing )?time": "CST",
    r"mountain (standard |daylight |prevailing )?time": "MST",
    r"pacific (standard |daylight |prevailing )?time": "PST",
}
# For each short name, its hours ahead of UTC in winter, and a place that uses it.
_SHORT_NAMES = {
    name: (hours, place)
    for names, hours, place in (
        ("WET WEST", 0, "Europe/Lisbon"),
        ("BST", 0, "Europe/London"),
        ("CET CEST MEZ MESZ", 1, "Europe/Brussels"),
        ("EET EEST", 2, "Europe/Athens"),
        ("JST", 9, "Asia/Tokyo"),
        ("KST", 9, "Asia/Seoul"),
        ("AEST AEDT", 10, "Australia/Sydney"),
        ("NZST NZDT", 12, "Pacific/Auckland"),
        ("EST EDT", -5, "America/New_York"),
        ("CST CDT", -6, "America/Chicago"),
        ("MST MDT", -7, "America/Denver"),
        ("PST PDT", -8, "America/Los_Angeles"),
    )
    for name in names.split()
}
# CST is also the time of China and of central Australia.
_OTHER_CST = (8 * 3600, 9.5 * 3600)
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
    # The scenario's zone without its summer time, as in "local standard time".
    is_standard: bool = False
    # A statement that was not understood.
    unknown: str | None = None

    @property
    def is_fixed(self) -> bool:
        return self.is_standard or (self.offset is not None and not self.is_loose)

    def __bool__(self) -> bool:
        return self != Clock()


class ForeignZone(InputError):
    """The file names a zone that is not the scenario's, and may or may not keep its summer time."""

    def __init__(self, cause: str, choices: list[str]) -> None:
        super().__init__(cause)
        self.choices = choices


def _abbreviated(text: str) -> str:
    for pattern, short in _LONG_NAMES.items():
        text = re.sub(rf"(?i)\b({pattern})\b", short, text)
    return text


def named_clock(text: str) -> Clock:
    """The clock that a name or a phrase states."""
    text = _abbreviated(text)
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
    clock = Clock(zone, short_names=tuple(name for name in names if name in _SHORT_NAMES))
    is_standard = re.search(_STANDARD_TIME, plain) and not re.search(r"summer|sommer|daylight|ldt|dst", plain)
    return clock or Clock(is_standard=bool(is_standard))


def _without_summer_time(body: Body, clock: Clock) -> Clock:
    """A zone, or a short name such as EST, is a fixed offset if a note says that there is no summer time."""
    if not (clock.short_names or clock.zone):
        return clock
    texts = [*(clause.text for clause in notes.clauses(body)), *body.names]
    is_denied = any(re.search(_NO_SUMMER_TIME, words(text[:300])) for text in texts)
    return replace(clock, is_standard=True) if is_denied else clock


def stated_clock(body: Body, columns: Sequence[int]) -> Clock:
    """That of these columns of times. What is said of them alone beats what is said of the whole file."""
    own = own_clock(body, columns)
    if own.offset is not None or own.short_names:
        return _without_summer_time(body, own)
    found = [clock for clock in (own, *_in_fields(body), *_in_clauses(body), _in_a_column(body)) if clock]
    if any("local" in words(body.names[column]) for column in columns):
        found = [clock for clock in found if clock.offset != 0]
    if body.layout.offset is not None:
        return Clock(offset=body.layout.offset)
    firm = [clock for clock in found if clock.offset is not None and not clock.is_loose]
    zones = [clock for clock in found if clock.zone]
    rest = sorted(found, key=lambda clock: (bool(clock.unknown), clock.is_standard))
    chosen = next(iter([*firm, *zones, *rest]), Clock())
    if own.is_standard:
        return replace(chosen, is_standard=True)
    return _without_summer_time(body, chosen)


def own_clock(body: Body, columns: Sequence[int]) -> Clock:
    texts = [" ".join(body.names[column] for column in columns)]
    below = (row[column] for column in columns for row in body.below)
    texts += [cell for cell in below if not re.search(r"\d", re.sub(_OFFSET, "", words(cell[:80])))]
    texts += [c.text for c in notes.clauses(body) if c.columns & set(columns) and _is_about_rows(c.text)]
    return next(filter(None, map(named_clock, texts)), Clock())


def _is_about_rows(text: str) -> bool:
    return not re.search(f"{_METADATA}|{_MOMENT}", re.sub(f"{_OFFSET}|{_PERIOD}", "", words(text)))


def _in_fields(body: Body) -> Iterator[Clock]:
    for label, values in notes.fields(body, _LABEL):
        found = [clock for value in values if (clock := _counted(label, value) or named_clock(value))]
        if found:
            yield found[0]
        elif values and not any(re.search(_LOCAL, words(value)) for value in values):
            yield Clock(unknown=" ".join(values[:1]))
    # Other offsets are those of sensors.
    for label, values in notes.fields(body, "(time )?offset"):
        yield from (_counted(label, value) for value in values[:1] if re.fullmatch(r"[-+]\d\d:\d\d", value))


def _in_a_column(body: Body) -> Clock:
    """The zone or the offset that a column gives for each row."""
    for column, name in enumerate(body.names):
        if re.fullmatch(_LABEL, label := words(name[:40])):
            entries = [entry[:60] for entry in body.text(column).unique()[:4].to_pylist() if entry]
            clocks = [_counted(label, entry) or named_clock(entry) for entry in entries]
            offsets = {clock.offset for clock in clocks if clock.offset is not None}
            if len(offsets) > 1:
                return Clock(offset=min(offsets), is_loose=True)
            clock = clocks[0] if len(set(clocks)) == 1 else named_clock(" / ".join(entries))
            if clock or not entries or re.search(_LOCAL, words(entries[0])):
                return clock
            return Clock(unknown=entries[0])
    return Clock()


def _counted(label: str, value: str) -> Clock:
    """An offset given as a bare number, such as -7, 5.5, +01:00 or 7200."""
    value = value.replace("−", "-").replace(",", ".").removesuffix("e0")
    if value == "Z":
        return Clock(offset=0)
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
        short = _abbreviated(clause.text)
        text, line = words(short), words(clause.line)
        # A firm may be called GMT or EST.
        stands_apart = re.search(rf"(^\W*|\(|\[|\bin ){_OFFSET}\W*$", text) and "timezone" not in line
        if not (clock.zone or stands_apart or re.search(_OF_TIMES, text)):
            continue
        if clock.short_names and not re.search(rf"(\b(in|is|are)|[(\[:=]) ?{clock.short_names[0]}", short):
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
        cause = f"the file states {offset_text(clock.offset)}, so that offset is used all year"
        cure = f'if its clock has summer time, set `timezone` to its zone, like "{clock.zone or zone}"'
        return clock.offset, [ReadingWarning("timezone", f"{cause}; {cure}")]
    # Winter is compared with winter, as one zone's summer time is its neighbour's winter time.
    winters: list[float] = [_SHORT_NAMES[name][0] * 3600 for name in clock.short_names]
    if "CST" in clock.short_names:
        winters += _OTHER_CST
    if winters and winter not in winters:
        if clock.is_standard and "CST" not in clock.short_names:
            return winters[0], []
        hours, place = _SHORT_NAMES[clock.short_names[0]]
        cause = f"its times are in {'/'.join(clock.short_names)}, and the scenario's in {zone}"
        cure = f'set `timezone` to the local time zone of the file, like "{place}"'
        cause = f"{cause}; {cure}, or to {fixed_zone(winters[0])} if it has no summer time"
        raise ForeignZone(cause, [place, f"Etc/GMT{-hours:+}"])
    if clock.is_standard and has_summer_time(clock.zone or zone, year):
        return winter, []
    if clock.unknown:
        cause = f"its time zone, {clock.unknown[:60]!r}, is not understood, so it is read in {zone}"
        return zone, [ReadingWarning("timezone", f"{cause}; set `timezone` to the file's time zone")]
    return clock.zone or zone, []
