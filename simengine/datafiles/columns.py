"""A file's columns as separate sources, and one column as values that have no times."""

from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from simengine.datafiles.formats.cell_grid import fold, matches
from simengine.datafiles.formats.file_access import find_files, grids
from simengine.datafiles.layouts.detection import open_body
from simengine.datafiles.reference import SERIES, FileReference, Reading, column_names, file_label, with_keys
from simengine.datafiles.rows.gathering import read_rows
from simengine.datafiles.rows.row_set import NOT_A_NUMBER, not_a_number
from simengine.datafiles.stamps.time_columns import find_time, part_of
from simengine.datafiles.table.body import Body, check_rows
from simengine.errors import InputError
from simengine.tables.table import is_stated

_GAP = r"(?i)^(null|none|missing|#.*)$"


def each_column(
    reference: FileReference, folder: Path, taken: Sequence[FileReference]
) -> list[FileReference]:
    if reference.column:
        return [with_keys(reference, column=name) for name in column_names(reference)]
    if not isinstance(reference.file, str):
        raise InputError("is one pandas Series; give a list of them")
    path = _first_path(reference, folder)
    body = open_body(next(grids(path, reference)), reference)
    if not reference.header and (header := _header(body)):
        # A name like "3" would be found among the values too.
        reference = with_keys(reference, header=header)
        body = open_body(body.grid, reference)
    check_rows(body)
    skipped = {body.find(name) for name in reference.where}
    for other in taken:
        with suppress(InputError):  # The other source tells of its own faults.
            if isinstance(other.file, str) and _first_path(other, folder).resolve() == path.resolve():
                skipped.update(map(body.find, column_names(other)))
    skipped.update(find_time(body, reference, skipped))
    if body.names[0] != "#1" and len(body.rows) > 2 and _counts(body.text(0).to_pylist()):
        skipped.add(0)
    uses = Counter(map(fold, body.names))
    names = [
        name if uses[fold(name)] == 1 else f"#{at + 1}"
        for at, name in enumerate(body.names)
        if at not in skipped and fold(name) not in ("", "step") and not (part_of(name) or _is_text(body, at))
    ]
    if not names:
        raise InputError(
            "has no column besides the times and the series' other sources; "
            "add a column for each path or member"
        )
    return [with_keys(reference, column=name) for name in names]


def _first_path(reference: FileReference, folder: Path) -> Path:
    return next(iter(find_files(reference.file, folder).values()))


def _header(body: Body) -> int | None:
    """Its row, from 1. One that numbers the columns, as pandas does, would pass for values."""
    if len(body.rows):
        first, *others = (body.text(at, 1)[0].as_py() for at in range(len(body.names)))
        is_label = not any(map(str.isdigit, first))
        if (is_label and len(others) > 1 and _counts(others)) or (
            body.names[0] == "#1" and first == "0" and others and _counts([first, *others])
        ):
            return int(body.rows[0]) + 1
    return None if body.names[0] == "#1" or body.layout.name != "table" else len(body.above) + 1


def _is_text(body: Body, column: int) -> bool:
    """Whether it holds remarks. A column of gaps is not passed over, as its values were meant to be there."""
    cells = body.text(column)
    return (
        not matches(cells, r"\d").any()
        and bool(matches(cells, r"\pL{4}").any())
        and not matches(cells, _GAP).any()
    )


def _counts(cells: Sequence[str]) -> bool:
    return any(all(cell == str(number) for number, cell in enumerate(cells, start)) for start in (0, 1))


def read_values(reference: FileReference, folder: Path) -> Reading:
    for key in ("fill", "interval", "cumulative", "issued", "stamps", "timezone", "duplicates"):
        if is_stated(reference, key):
            raise InputError(f"`{key}` applies only to values that have timestamps; remove it")
    if reference.unit not in (None, "%"):
        raise InputError(f'its values are shares, so `unit` may be "%", but not {reference.unit!r}')
    if file_label(reference) != SERIES and len(column_names(reference)) != 1:
        raise InputError("the values must come from one column; name it with `column`")
    rows = read_rows(with_keys(reference, time=()), "UTC", folder)
    if len(faulty := rows.frame[rows.frame["fault"] == NOT_A_NUMBER]):
        row = faulty.iloc[0]
        raise InputError(f"{rows.place(row)}: {not_a_number(rows.cell(row), rows.column)}")
    stated = (*rows.labels, *rows.units.own)
    if ("%" in stated or "%" in (rows.column or "")) and not (
        reference.unit or is_stated(reference, "scale")
    ):
        raise InputError('the file says that its values are in %; set `unit = "%"`')
    values = rows.frame["value"].to_numpy(float) * reference.scale / (100 if reference.unit else 1)
    about: dict[str, Any] = {"file": file_label(reference), "column": rows.column, "unit": reference.unit}
    return Reading(values[~np.isnan(values)], about)
