"""What the columns of a table hold, for someone who has not opened the file."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from simengine.datafiles.formats.cell_grid import matches
from simengine.datafiles.reference import Ambiguity, FileReference, with_keys
from simengine.datafiles.rows.table_rows import column_units, read_numbers
from simengine.datafiles.stamps.time_columns import part_of
from simengine.datafiles.table.body import Body
from simengine.datafiles.units.stated_units import unit_in
from simengine.errors import InputError

MAX_COLUMNS = 100
_MAX_ENTRIES = 12


@dataclass(frozen=True)
class Column:
    # As a reference would name it.
    name: str
    unit: str | None
    min: float
    mean: float
    max: float
    # How many of its rows have no number.
    blank: int


def measured_columns(tables: Sequence[Body], times: set[int], reference: FileReference) -> list[Column]:
    """The first columns of numbers, over all tables with the first one's header."""
    first = tables[0]
    found: list[Column] = []
    alike = [table for table in tables if table.names == first.names]
    for column, name in enumerate(first.names):
        if column in times or (times and part_of(name)) or len(found) == MAX_COLUMNS:
            continue
        try:
            numbers = [read_numbers(table, [column], list(times), reference) for table in alike]
        except Ambiguity:  # It matters only for the column that is read.
            numbers = [
                read_numbers(table, [column], [], with_keys(reference, decimal=".")) for table in alike
            ]
        except InputError:
            continue
        values = np.concatenate([each.values for each in numbers])
        known = values[np.isfinite(values)]
        if len(known) > sum(each.broken.sum() for each in numbers):
            stated = column_units(first, [column], np.isfinite(numbers[0].values))[0]
            unit = next(iter([*stated.own, *filter(None, map(unit_in, numbers[0].labels))]), None)
            figures = float(known.min()), float(known.mean()), float(known.max())
            found.append(Column(first.reference_name(column), unit, *figures, len(values) - len(known)))
    return found


def text_columns(tables: Sequence[Body], skip: set[int]) -> dict[str, list[str]]:
    """The first entries of the columns that hold words, to choose from with `where`."""
    first = tables[0]
    found: dict[str, list[str]] = {}
    for column, name in enumerate(first.names):
        if name and column not in skip and len(found) < MAX_COLUMNS:
            entries = pa.concat_arrays([table.text(column) for table in tables if table.names == first.names])
            entries = entries.filter(matches(entries, ".")).unique()
            if len(entries) and not matches(entries, r"^\W*\d+[-/.:]\d+[-/.:\s]").any():
                shown = [entry[:60] for entry in entries[:_MAX_ENTRIES].to_pylist()]
                if len(entries) > _MAX_ENTRIES:
                    shown.append("…")
                found[first.reference_name(column)] = shown
    return found
