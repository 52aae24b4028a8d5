"""From the grid of any layout to a plain table: a row for each time, and a column for each quantity."""

from functools import partial

from simengine.datafiles.formats.cell_grid import CellGrid
from simengine.datafiles.layouts import day_rows, nem12, weather_files
from simengine.datafiles.layouts.day_columns import MIN_INTERVALS
from simengine.datafiles.reference import FileReference, column_names, with_keys
from simengine.datafiles.table.body import Body, body_below, check_rows, find_header
from simengine.datafiles.table.filtering import filtered


def open_body(grid: CellGrid, reference: FileReference) -> Body:
    """The table of one file. Those of several files may be joined before `plain_table`."""
    if nem12.is_nem12(grid):
        return nem12.read_nem12(grid, reference)
    if weather_files.is_epw(grid):
        return weather_files.read_epw(grid, reference)
    header = grid.cached(
        ("header", column_names(reference)[:1], reference.header), partial(_header, grid, reference)
    )
    return grid.cached(("body", header), lambda: weather_files.with_known_clock(body_below(grid, header)))


def _header(grid: CellGrid, reference: FileReference) -> int:
    across = day_rows.find_header(grid, reference)
    return find_header(grid, reference) if across is None else across


def plain_table(body: Body, reference: FileReference, zone: str) -> tuple[Body, FileReference]:
    """The rows that the reference keeps, and the reference with the keys that the layout settles."""
    if len(body.names) <= MIN_INTERVALS:  # A wrong name is the likeliest fault, so it is told first.
        for name in column_names(reference):
            body.find(name)
    check_rows(body)
    body = filtered(body, reference)
    if across := day_rows.read_across(body, reference, zone):
        return across, with_keys(reference, **across.layout.keys)
    return body, with_keys(reference, **body.layout.keys)
