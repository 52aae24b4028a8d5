"""The rows that a reference names, from all its files or from a pandas Series."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial, reduce
from pathlib import Path
from typing import TypeVar

import numpy as np
import pandas as pd

from simengine.datafiles.formats.cell_grid import CellGrid
from simengine.datafiles.formats.file_access import find_files, grids
from simengine.datafiles.layouts.detection import open_body, plain_table
from simengine.datafiles.reference import SERIES, Ambiguity, FileReference, with_keys
from simengine.datafiles.rows.joining import alike, joined
from simengine.datafiles.rows.pandas_series import series_rows
from simengine.datafiles.rows.row_set import Rows
from simengine.datafiles.rows.table_rows import table_rows
from simengine.datafiles.stamps.stamp_text import DAY
from simengine.datafiles.table.body import Body
from simengine.errors import InputError

T = TypeVar("T")


def read_rows(reference: FileReference, zone: str, folder: Path) -> Rows:
    if isinstance(reference.file, pd.Series):
        return series_rows(reference.file, reference, reference.timezone or zone)
    if reference.file == SERIES:
        raise InputError(
            "its values were given in Python and are not saved with the scenario; pass them again"
        )
    paths = find_files(reference.file, folder)
    if len(paths) == 1:
        return _one_by_one(paths, reference, zone)
    bodies = {
        name: from_grids(name, path, reference, lambda grid: open_body(grid, reference))
        for name, path in paths.items()
    }
    readers = [partial(_from_alike, group, paths, zone=zone) for group in alike(bodies, reference)]
    return _concatenated(_in_one_order(readers, reference))


def _in_one_order(readers: Sequence[Callable[[FileReference], Rows]], reference: FileReference) -> list[Rows]:
    """Files that leave the order of day and month open take that of the others."""
    found: dict[int, Rows] = {}
    unsettled = None
    for at, read in enumerate(readers):
        try:
            found[at] = read(reference)
        except Ambiguity as error:
            if error.key != "date_order":
                raise
            unsettled = unsettled or error
    if unsettled is None:
        return list(found.values())
    orders = [with_keys(reference, date_order=order) for order in unsettled.choices]
    for at, rows in found.items():
        orders = [order for order in orders if _reads_alike(readers[at], order, rows)]
    if len(orders) != 1:
        raise unsettled
    return [found.get(at) or read(orders[0]) for at, read in enumerate(readers)]


def _reads_alike(read: Callable[[FileReference], Rows], reference: FileReference, rows: Rows) -> bool:
    try:
        return bool(read(reference).frame.equals(rows.frame))
    except InputError:
        return False


def from_grids(name: str, path: Path, reference: FileReference, read: Callable[[CellGrid], T]) -> T:
    """With the first encoding that works."""
    errors = []
    try:
        for grid in grids(path, reference):
            try:
                return read(grid)
            except InputError as error:
                errors.append(error)
                if str(error).isascii():  # Another code page would not change it.
                    break
        raise errors[0]
    except InputError as error:
        if name != reference.file:
            error.cause = f"{name}: {error.cause}"
        raise


def _from_body(body: Body, names: list[str], reference: FileReference, zone: str) -> Rows:
    rows = replace(table_rows(*plain_table(body, reference, zone), zone), files=names)
    if body.file_of_row is None and names != [reference.file]:
        rows.skipped = [replace(each, message=f"{names[0]}: {each.message}") for each in rows.skipped]
    return rows


def _one_by_one(paths: Mapping[str, Path], reference: FileReference, zone: str) -> Rows:
    def read(name: str, path: Path) -> Rows:
        return from_grids(
            name,
            path,
            reference,
            lambda grid: _from_body(open_body(grid, reference), [name], reference, zone),
        )

    return _concatenated([read(name, path) for name, path in paths.items()])


def _from_alike(
    bodies: dict[str, Body], paths: Mapping[str, Path], reference: FileReference, zone: str
) -> Rows:
    """Files with one header are read as one table, unless each turns out to have habits of its own."""
    together = None
    with suppress(InputError):
        together = _from_body(joined(bodies), list(bodies), reference, zone)
        if _is_uniform(together):
            return together
    try:
        return _one_by_one({name: paths[name] for name in bodies}, reference, zone)
    except Ambiguity as error:
        if error.key != "date_order" and together is None:
            raise
    except InputError:
        if together is None or not together.stamped:
            raise
    # What one file leaves open, the others may settle.
    return together or _from_body(joined(bodies), list(bodies), reference, zone)


def _is_uniform(rows: Rows) -> bool:
    """Whether each file was understood as well as it would be alone."""
    body, frame = rows.tables[0], rows.frame
    if not rows.stamped or frame["fault"].any() or body.file_of_row is None:
        return False
    files = frame.groupby(body.file_of_row[frame["row"]])["wall"]
    if files.ngroups < len(body.files):
        return False
    # Periods may be hours in one file and quarters in the next, and count from 0 or from 1.
    first, last = files.min() % DAY, (files.max() + frame["span"].max() + 3600) % DAY
    return not rows.counted or bool((first == 0).all() and (last <= 7200).all())


def _concatenated(parts: list[Rows]) -> Rows:
    first = parts[0]
    if len(parts) == 1:
        return first
    for part in parts[1:]:
        if not (first.stamped or part.stamped):
            cause = f"{first.files[0]} and {part.files[0]} have no timestamps, so they cannot be joined"
            raise InputError(f"{cause}; add a column of dates and times, or put their rows in one file")
        if (part.stamped, part.at_end, part.typical) != (first.stamped, first.at_end, first.typical):
            cause = (
                f"{first.files[0]} and {part.files[0]} have different kinds of timestamps, "
                "so they cannot be joined"
            )
            raise InputError(f"{cause}; use a pattern that matches fewer files, or set `time` and `stamps`")
    before = np.cumsum([0, *(len(part.tables) for part in parts)])
    frames = [
        part.frame.assign(table=part.frame["table"] + n) for part, n in zip(parts, before, strict=False)
    ]
    return replace(
        first,
        frame=pd.concat(frames, ignore_index=True),
        files=[name for part in parts for name in part.files],
        tables=[_named(body, part.files[0]) for part in parts for body in part.tables],
        used=[used for part in parts for used in part.used],
        units=reduce(lambda units, part: units | part.units, parts, first.units),
        mixes_units=any(part.mixes_units or part.units.own != first.units.own for part in parts),
        labels=tuple(dict.fromkeys(label for part in parts for label in part.labels)),
        skipped=[skipped for part in parts for skipped in part.skipped],
        warnings=list(dict.fromkeys(warning for part in parts for warning in part.warnings)),
    )


def _named(body: Body, file: str) -> Body:
    """So that messages say which of several files a row is in."""
    if body.file_of_row is not None:
        return body
    return replace(body, file_of_row=np.zeros(len(body.grid.columns[0]), np.int8), files=[file])
