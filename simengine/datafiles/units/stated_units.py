"""The units that a file states for a column: in its name, below it, beside it, or in the notes."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

from simengine.datafiles.formats.cell_grid import Text, fold, matches, words
from simengine.datafiles.table import notes
from simengine.datafiles.table.body import Body, is_data
from simengine.datafiles.units.unit_factors import KNOWN_MONEY

_NAMES = (
    r"(?:[kmg]?w(?:[-·* ]?h(?:rs?)?)?|twh|[kmgt]?j|[kmg]cal|(?:k|m|mm)?btu|therms?|n?m[3³]"
    r"|watts?(?:[-_ ]?hours?)?)(?:/hr?)?"
)
_PREFIXES = {"kilo": "k", "mega": "M", "giga": "G"}
_CYRILLIC = {"Вт": "watt", "кВт": "kW", "МВт": "MW", "ГВт": "GW", "Гкал": "Gcal"}
# What looks like a unit, but is too uncertain to convert.
_UNCERTAIN = re.compile(
    r"(?:(?<=[_ ])[Ww]|(?<=[a-jl-z])W)$|^W(?=_)|[万萬千][kK]?Wh?|(?<=[\[(])1[0,. ]{2,} ?[kM]?Wh?(?=[\])])"
    r"|(?<![A-Za-z])(?:M?VAh?|[CM]CF|[Cc]cf|Mcf|Dth)(?= ?[\])]|$)"
)
_TEMPERATURE = re.compile(
    r"(?:[°º]|(?<![a-z])deg(?:rees?)?)[ _.]?([cfk])(?![a-z])|(celsius|fahrenheit|kelvin)"
    r"|(?:^|[\[(]|temp[a-z]*[ _/])([cfk])(?:[\])]|$)",
    re.IGNORECASE,
)
_HUNDREDTHS = re.compile(r"(?<=[\[(])(?:pence|p|cents?|ct|øre|öre)(?=[\])])", re.IGNORECASE)
_UNIT = re.compile(rf"(?<![^\W_])(?P<unit>{_NAMES})(?: ?/ ?\d+ ?min)?(?![^\W_]| ?[/^])", re.IGNORECASE)
_OVER = re.compile(r"(?P<top>[^\s\[\]()_/]*)(?P<mark> ?/ ?| per |_per_|_)$", re.IGNORECASE)
_LABEL = r"units?( of measure(ment)?)?|uom|unit[eéaà]s?|unidad(es)?|(maß|mass)?einheit|eenheid|enhed|enhet"
_VALUE = r"(read )?value|reading|state|quantity|volume|(mess)?wert|valeur|valor|valore|waarde"
# Without one of these, the W of "Roof W" may be a direction, and the J of "Zone J" a name.
_MEASURED = (
    r"\b(in|en|units?|p|pac|pdc|ac|dc|power|load|demand|output|energy|consumption|generation|production|import|export"
    r"|leistung|puissance|potenza|potencia|vermogen)\b"
)


@dataclass(frozen=True)
class StatedUnits:
    # Of the column itself.
    own: tuple[str, ...] = ()
    # Of the whole file, where the column has none. Some may be those of other columns.
    general: tuple[str, ...] = ()
    # A part of its name that may be a unit, such as the W of "Roof W".
    possible: str | None = None
    # Its units if it is a temperature. They count only where one is wanted, as K or F may mean much else.
    temperatures: tuple[str, ...] = ()

    def __or__(self, other: "StatedUnits") -> "StatedUnits":
        own, general = dict.fromkeys(self.own + other.own), dict.fromkeys(self.general + other.general)
        temperatures = dict.fromkeys(self.temperatures + other.temperatures)
        return StatedUnits(tuple(own), tuple(general), self.possible or other.possible, tuple(temperatures))


def unit_in(text: str, is_name: bool = True) -> str | None:
    """The unit of a name such as "Load [kW]", or of a phrase, in which "5 kW" is an amount."""
    text, found = _with_symbols(text[:200], is_name), []
    for match in _UNIT.finditer(text):
        unit, before, after = match["unit"], text[: match.start()], text[match.end() :].strip("\"'}. ")
        is_bracketed, is_last = after[:1] in ("]", ")", ">"), not after
        if re.search(r"\d ?$", before) and not (is_name and (is_bracketed or is_last)):
            continue
        if re.search(r"[\[(]1[0,. ]{2,}$", before):  # A multiple, as in (1000 kW).
            continue
        if not (is_bracketed or is_last or re.fullmatch(r"[kMG]Wh?|Wh|kwh?", unit)):
            continue
        is_alone = not before.strip("\"'# ") or before.rstrip().endswith(("[", "(", "<", "/", ":", '"'))
        if len(unit) == 1 and not (is_alone or re.search(_MEASURED, words(before))):
            continue
        if whole := _with_numerator(before, unit):
            found.append((not is_bracketed, not is_last, whole))
    return min(found, key=lambda each: each[:2])[2] if found else None


def _with_symbols(text: str, is_name: bool) -> str:
    """With each unit as its usual symbol, set apart from the words around it."""
    text = re.sub(
        r"(?i)(kilo|mega|giga)watts?([-_ ]?(?:hours?|stunden?))?",
        lambda found: _PREFIXES[found[1].casefold()] + ("Wh" if found[2] else "W"),
        text,
        flags=re.ASCII,
    )
    text = re.sub(
        rf"\b({'|'.join(_CYRILLIC)})([-·*⋅. ]?ч)?\b",
        lambda found: _CYRILLIC[found[1]] + ("h" if found[2] else ""),
        text,
    )
    # Electric or thermal, as in MWe and kWth.
    text = re.sub(r"(?<![A-Za-z])([kMG]Wh?|W(?=el\b|th\b))(?:el?|th|t|ac|dc)\b", r"\1", text)
    if is_name:  # As in activePowerMW and TOTALMW, but not in peakkW or mmBtu.
        text = re.sub(r"(?<=[a-z]{2})(?<!mm|kw)(?!(?<=k)W)(?=[A-Z]|kWh)|(?<=[A-Z]{3})(?=[KM]WH?$)", "_", text)
    return text


def _with_numerator(before: str, unit: str) -> str | None:
    """A price keeps its currency, "Price/MWh" its stroke, and "Q_Netz/MW" neither. None for "kg/MWh"."""
    if not (over := _OVER.search(before)):
        return unit
    top, is_power = over["top"], bool(re.fullmatch(r"[kmg]?w|.*/hr?", unit, re.IGNORECASE))
    if over["mark"] == "_":
        return (
            f"{top}/{unit}"
            if (len(top) > 2 or top == "ct") and top.lower() in KNOWN_MONEY and not is_power
            else unit
        )
    if re.fullmatch(rf"{_NAMES}|k?g|t|lbs?|.*co2.*", top, re.IGNORECASE):
        return None
    if is_power:
        return unit
    is_money = top.lower().rstrip(".") in KNOWN_MONEY or re.fullmatch(r"[A-Z]{3}", top)
    return f"{top}/{unit}" if is_money else f"/{unit}"


def _bare(cell: str) -> str | None:
    """The unit of a cell that holds little else."""
    return None if re.match(r"\W*\d", cell) else unit_in(f"[{cell[:60].strip('[]()')}]", is_name=False)


def unit_column(body: Body, column: int) -> int | None:
    """The column that gives each row's unit: the only one, or else the next to the right."""
    found = [at for at, name in enumerate(body.names) if re.fullmatch(_LABEL, words(name[:40]))]
    return found[0] if len(found) == 1 else column + 1 if column + 1 in found else None


def units_of_rows(entries: Text) -> tuple[str, ...]:
    found = filter(None, map(_bare, entries.unique()[:100].to_pylist()))
    return tuple({fold(unit): unit for unit in found}.values())


def units_of_labels(body: Body, column: int) -> tuple[str, ...]:
    """Of a column called "value" or the like: the units in its rows' labels, such as "Power (W)"."""
    if not re.fullmatch(_VALUE, words(body.names[column][:40])):
        return ()
    for other in range(min(len(body.names), 30)):
        if matches(body.text(other, 1), r"(?i)^[a-z].*([\])]|_[km]?wh?)$").any():
            labels = body.text(other).unique()[:100].to_pylist()
            if found := [unit for label in labels if (unit := unit_in(label, is_name=False))]:
                return tuple(dict.fromkeys(found))
    return ()


def stated_units(body: Body, column: int) -> StatedUnits:
    name = body.names[column]
    own = [unit_in(name), *(_bare(row[column]) for row in body.below)]
    for found in _in_notes(body, column):
        own = own if any(own) else found
    if any(own):
        return StatedUnits(tuple(dict.fromkeys(filter(None, own))))
    # A name such as "Temperature (°C)" has a unit of its own, though none that is converted.
    general = () if re.search(r"[\[(][^\])]*[°%/]", name) else tuple(dict.fromkeys(_of_the_file(body)))
    return StatedUnits(
        (), general, _possible(name), _temperatures([name, *(row[column] for row in body.below)])
    )


def _temperatures(texts: list[str]) -> tuple[str, ...]:
    found = (_TEMPERATURE.search(text[:200].replace("℃", "°C").replace("℉", "°F").strip()) for text in texts)
    letters = dict.fromkeys(str(match[match.lastindex or 0])[0].upper() for match in found if match)
    return tuple("K" if letter == "K" else f"°{letter}" for letter in letters)


def _possible(name: str) -> str | None:
    found = _UNCERTAIN.search(name[:200]) or _HUNDREDTHS.search(name[:200])
    return found[0] if found else None


def _in_notes(body: Body, column: int) -> Iterator[list[str | None]]:
    """What they say of this column: in a field, in a clause, or in a row of units above the names."""
    label = rf"{re.escape(words(body.names[column]))} units?"
    yield [_bare(value) for _, values in notes.fields(body, label) for value in values]
    yield [unit_in(clause.text, is_name=False) for clause in notes.clauses(body) if column in clause.columns]
    for row in body.above[-3:]:
        is_aligned = len(row) == len(body.names) and all(
            body.names[at] or not row[at] for at in range(1, len(row))
        )
        if is_aligned and not is_data(row) and (not row[0] or sum(map(bool, row)) > 2):
            yield [_bare(row[column]) if len(row[column]) <= 10 else None]


def _of_the_file(body: Body) -> Iterator[str]:
    labelled = [_bare(value) for _, values in notes.fields(body, _LABEL) for value in values]
    if any(labelled):
        yield from filter(None, labelled)
        return
    for clause in notes.clauses(body):
        if not (clause.columns or clause.is_label) and (unit := unit_in(clause.text, is_name=False)):
            yield unit
