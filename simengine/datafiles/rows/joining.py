"""The tables of many files as one. That is far quicker, and what one file leaves open another may settle."""

from collections.abc import Hashable, Mapping
from dataclasses import replace
from functools import partial

import numpy as np
import pyarrow as pa

from simengine.datafiles.formats.cell_grid import MAX_CELLS, MAX_ROWS, CellGrid, fold
from simengine.datafiles.reference import FileReference, column_names
from simengine.datafiles.stamps.stated_zones import stated_clock
from simengine.datafiles.table.body import Body
from simengine.datafiles.units.stated_units import stated_units


def alike(bodies: Mapping[str, Body], reference: FileReference) -> list[dict[str, Body]]:
    """Runs of files that have the same header and state the same, each within the limits of a table."""
    groups: list[dict[str, Body]] = []
    last, rows = None, 0
    for name, body in bodies.items():
        kind = body.grid.cached(
            ("kind", column_names(reference), reference.header), partial(_kind, body, reference)
        )
        rows += len(body.rows)
        if kind != last or rows > MAX_ROWS or rows * len(body.names) > MAX_CELLS:
            groups.append({})
            rows = len(body.rows)
        groups[-1][name], last = body, kind
    return groups


def _kind(body: Body, reference: FileReference) -> Hashable:
    wanted = set(map(fold, column_names(reference)))
    columns = [at for at, name in enumerate(body.names) if wanted & {fold(name), f"#{at + 1}"}]
    units = tuple(stated_units(body, column) for column in columns or [len(body.names) - 1])
    clock = stated_clock(body, [0])
    return tuple(body.names), body.grid.separator, body.layout.name, units, clock


def joined(bodies: Mapping[str, Body]) -> Body:
    first, *_ = tables = list(bodies.values())
    sizes = [len(body.grid.columns[0]) for body in tables]
    starts = np.cumsum(sizes) - sizes
    columns = zip(*(body.grid.columns for body in tables), strict=True)
    return replace(
        first,
        grid=CellGrid([pa.concat_arrays(pieces) for pieces in columns], first.grid.separator),
        rows=np.concatenate([start + body.rows for start, body in zip(starts, tables, strict=True)]),
        lines=np.concatenate([body.line(np.arange(size)) for size, body in zip(sizes, tables, strict=True)]),
        file_of_row=np.repeat(np.arange(len(tables)), sizes),
        files=list(bodies),
    )
