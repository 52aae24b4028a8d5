"""The other registers of a meter that counts each tariff apart, such as day and night."""

import re
from collections.abc import Callable, Iterable
from contextlib import suppress
from difflib import SequenceMatcher
from typing import Any

import numpy as np

from simengine.common.arrays import Array
from simengine.datafiles.formats.cell_grid import matches, words
from simengine.datafiles.reference import FileReference, column_names, listed, with_keys
from simengine.datafiles.rows.row_set import Rows
from simengine.datafiles.rows.table_rows import read_numbers
from simengine.errors import InputError

_TARIFF = (
    r"\b(t|f|p|rate |tariff? )[1-6]\b|(?<=[12]\.8\.)[1-4]|\b(ht|nt|hp|hc|day|night|tag|nacht|dag|dal|piek"
    r"|normaal|(on|off|mid)?[- ]?peak|shoulder)\b"
)
_EXPORT = r"export|feed.?in|\bsold\b|return|einspeis|inje[ck]t|teruglever|immess|vertid|\b2\.8\.\d"
# Reads the file again, with other keys.
Reread = Callable[[FileReference], Rows]


def other_registers(rows: Rows, reference: FileReference, reread: Reread) -> dict[str, Any]:
    """The key that adds a column, or an entry of `where`, which has values just when the chosen has none."""
    if not (rows.tables and rows.stamped) or reference.cumulative:
        return {}
    body, own = rows.tables[0], rows.frame[rows.frame["table"] == 0]
    is_filled = np.isin(body.rows, own["row"][own["value"].notna()])
    is_blank = np.isin(body.rows, own["row"]) & ~is_filled
    names = []
    for column in rows.others() if is_blank.any() and reference.column else ():
        has_number = matches(body.text(column), r"^[-+]?[\d.,]+(e0)?$")
        if _alternate(np.flatnonzero(is_filled), np.flatnonzero(has_number & (is_filled | is_blank))):
            names.append(body.reference_name(column))
    names = [name for name in names if _is_export(name) == _is_export(column_names(reference)[0])]
    if names:
        return {"column": [*column_names(reference), _by_similarity(names, column_names(reference)[0])[0]]}
    times = rows.frame["seconds"][rows.frame["value"].notna()].unique()
    for name, wanted in reference.where.items():
        entries = body.grid.columns[body.find(name)].unique()[:1000].to_pylist()
        others = [
            entry
            for entry in set(entries) - {"", name, *listed(wanted)}
            if _is_export(entry) == _is_export(listed(wanted)[0])
        ]
        for entry in _by_similarity(others, listed(wanted)[0])[:3]:
            try:
                other = reread(with_keys(reference, where={**reference.where, name: entry})).frame
            except InputError:
                continue
            theirs = other["seconds"][other["value"].notna()].unique() if "seconds" in other else times
            if _alternate(times, theirs):
                return {"where": {**reference.where, name: [*listed(wanted), entry]}}
    return {}


def _is_export(name: str) -> bool:
    """Import and export take turns too, but are never parts of one series."""
    return bool(re.search(_EXPORT, words(name[:80])))


def _alternate(mine: Array, theirs: Array) -> bool:
    """Whether two sets of times hardly meet, and each runs for a while, unlike two loggers side by side."""
    turns = np.diff(np.isin(np.union1d(mine, theirs), mine)).sum()
    shared = np.isin(theirs, mine).sum()
    return bool(
        len(theirs) > 1 and 10 * shared <= len(theirs) and 2 * turns <= min(len(mine), len(theirs)) + 2
    )


def _by_similarity(names: Iterable[str], to: str) -> list[str]:
    """So that "Import night" comes before "Export night" as the other half of "Import day"."""
    return sorted(names, key=lambda name: (-SequenceMatcher(None, name[:80], to[:80]).ratio(), name))


def tariff_columns(rows: Rows, reference: FileReference) -> list[str]:
    """Columns named like the chosen one but for their tariff, which count when it stands still."""
    if len(column_names(reference)) != 1:
        return []
    body = rows.tables[0]

    def untariffed(column: int) -> tuple[str, int]:
        return re.subn(_TARIFF, "", words(body.names[column][:80]))

    def is_counting(column: int) -> Array:
        values = read_numbers(body, [column], [], reference).values
        return np.asarray(np.nan_to_num(np.diff(values) if reference.cumulative else values) != 0)

    own = body.find(column_names(reference)[0])
    found = []
    for column in rows.others() if untariffed(own)[1] else ():
        with suppress(InputError):
            if untariffed(column) == untariffed(own):
                mine, theirs = is_counting(own), is_counting(column)
                if theirs.any() and 4 * (mine & theirs).sum() <= min(mine.sum(), theirs.sum()):
                    found.append(body.reference_name(column))
    return found
