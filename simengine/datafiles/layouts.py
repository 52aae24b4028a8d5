"""From the grid of any layout to a plain table: a row for each time, and a column for each quantity."""

from functools import partial

from simengine.datafiles import day_rows, nem12, weather
from simengine.datafiles.body import Body, body_below, check_rows, find_header
from simengine.datafiles.day_columns import FEWEST
from simengine.datafiles.filtering import filtered
from simengine.datafiles.grid import Grid
from simengine.datafiles.reference import FileReference


def open_body(grid: Grid, reference: FileReference) -> Body:
    """The table of one file. Those of several files may be joined before `plain_table`."""
    if nem12.is_nem12(grid):
        return nem12.read_nem12(grid, reference)
    if weather.is_epw(grid):
        return weather.read_epw(grid, reference)
    header = grid.once(
        ("header", reference._columns[:1], reference.header), partial(_header, grid, reference)
    )
    return grid.once(("body", header), lambda: weather.with_known_clock(body_below(grid, header)))


def _header(grid: Grid, reference: FileReference) -> int:
    across = day_rows.find_header(grid, reference)
    return find_header(grid, reference) if across is None else across


def plain_table(body: Body, reference: FileReference, zone: str) -> tuple[Body, FileReference]:
    """The rows that the reference keeps, and the reference with the keys that the layout settles."""
    if len(body.names) <= FEWEST:  # A wrong name is the likeliest fault, so it is told first.
        for name in reference._columns:
            body.find(name)
    check_rows(body)
    body = filtered(body, reference)
    if across := day_rows.read_across(body, reference, zone):
        return across, reference._with(**across.layout.keys)
    return body, reference._with(**body.layout.keys)
