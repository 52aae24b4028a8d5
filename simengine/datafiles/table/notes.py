"""The text around a table, as labelled fields and as clauses."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import zip_longest

from simengine.datafiles.formats.cell_grid import fold, words
from simengine.datafiles.table.body import Body, is_data

_FOOTER_ROWS = 20
_MAX_TEXT = 300
_MAX_IN_A_LINE = 60


@dataclass(frozen=True)
class Clause:
    text: str
    line: str
    # The columns that it is about, as in "output in kW" or "P: power (W)".
    columns: frozenset[int]
    # Whether it only describes a number or a date beside it, as in "Contracted power (kW); 6".
    is_label: bool


def fields(body: Body, label: str) -> Iterator[tuple[str, list[str]]]:
    """The labels above the header that fit a pattern, each with the cells that may hold its value."""
    for at, row in enumerate(body.above):
        for place, cell in enumerate(row):
            name, *rest = re.split(r"[:=]", cell[:_MAX_TEXT], maxsplit=1)
            if not name or not re.fullmatch(label, name := words(name).strip("#/*%!\"' ")):
                continue
            if rest and rest[0].strip():
                yield name, [rest[0].strip("\"' ")]
            else:
                beside = [other for other in row[place + 1 :] if other][:1]
                under = [lower[place] for lower in body.above[at + 1 : at + 2] if lower[place]]
                yield name, [value[:_MAX_TEXT] for value in (*beside, *under)]


def clauses(body: Body) -> list[Clause]:
    """Those above the header, in comments right below it, and in a legend at the foot."""
    return body.grid.cached(("clauses", len(body.above), tuple(body.names)), lambda: _clauses(body))


def _clauses(body: Body) -> list[Clause]:
    columns = {fold(name): at for at, name in enumerate(body.names) if name}
    comments = [row for row in body.below if row[0].startswith("#")]
    legend = [[line] for line in footer(body) if fold(line.partition(":")[0]) in columns]
    found = []
    for row, under in zip_longest([*body.above, *comments, *legend], body.above[1:], fillvalue=()):
        line = "; ".join(filter(None, row))[: 10 * _MAX_TEXT]
        is_heading = sum(map(bool, row)) > 1
        labels = {cell for cell, value in zip(row, under, strict=False) if is_heading and is_data([value])}
        texts = list(filter(None, map(str.strip, re.split(r"[,;|]|\. ", line))))[:_MAX_IN_A_LINE]
        for before, text, after in zip(["", *texts], texts, [*texts[1:], ""], strict=False):
            *subjects, _ = re.split(r" in | is | are |[:=]", text)
            about = {columns.get(fold(subject).strip("#\"'{ ")) for subject in subjects}
            numbers = [re.split(r": |=", text)[-1], after, before if len(text) <= 5 else ""]
            is_label = text in labels or is_data(numbers)
            found.append(
                Clause(text[:_MAX_TEXT], line, frozenset(at for at in about if at is not None), is_label)
            )
    return found


def footer(body: Body) -> list[str]:
    last = body.grid.columns[0][-_FOOTER_ROWS:].to_pylist()
    return [cell[:_MAX_TEXT] for cell in last if cell and not is_data([cell])]
