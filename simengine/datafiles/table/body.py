"""The table within a grid: its header, the rows below it, and the notes around it."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import groupby
from typing import Any

import numpy as np
import pyarrow.compute as pc

from simengine.common.arrays import Array
from simengine.datafiles.formats.cell_grid import HEADER_SEARCH_ROWS, CellGrid, Text, fold, matches
from simengine.datafiles.reference import FileReference, first_column
from simengine.errors import InputError, unknown

_DATA = re.compile(r"[-+−(€$£¥\s]*[.,]?\d[-+\d\s.,:/'\u2019)eTZ€]*")
_UNIT = re.compile(r"[\[(].*[\])]|(\S+/)?[kMG]?Wh?|%|°?C|-")
# Units are looked for in this many rows below the header.
_BELOW = 3


@dataclass(frozen=True)
class Layout:
    """What a kind of file settles by itself, where a plain table would have to say it."""

    name: str = "table"
    # Keys of the reference that read the plain table.
    keys: Mapping[str, Any] = field(default_factory=dict)
    # The file's clock, in seconds ahead of UTC.
    offset: float | None = None
    typical: bool = False
    # Whether its unit is sure enough to convert without `unit`.
    has_unit: bool = False


@dataclass(frozen=True)
class Body:
    grid: CellGrid
    names: Sequence[str]
    # The grid's rows that hold data, from 0.
    rows: Array
    # The rows above the header and the first few below it, which may state units and the zone.
    above: Sequence[Sequence[str]] = ()
    below: Sequence[Sequence[str]] = ()
    layout: Layout = field(default_factory=Layout)
    # Of a grid that was rearranged or joined: for each of its rows, the row of the file and which file.
    lines: Array | None = None
    file_of_row: Array | None = None
    files: Sequence[str] = ()

    def find(self, name: str) -> int:
        found = [place for place, own in enumerate(self.names) if fold(own) == fold(name)]
        if len(found) > 1:
            choices = " or ".join(f'"#{place + 1}"' for place in found)
            raise InputError(f"several columns are named {name!r}; give the `column` by position: {choices}")
        if found:
            return found[0]
        if re.fullmatch(r"#[1-9]\d{0,4}", name) and int(name[1:]) <= len(self.names):
            return int(name[1:]) - 1
        cause = unknown("column", name, (own[:80] for own in self.names if own))
        if not name.isascii() or not "".join(self.names).isascii():
            cause += " (if the names look garbled, set `encoding`)"
        raise InputError(cause)

    def text(self, column: int, most: int | None = None) -> Text:
        return self.grid.columns[column].take(self.rows[:most])

    def line(self, rows: Any) -> Any:
        """Where rows of the grid stand in their file, from 0."""
        return rows if self.lines is None else self.lines[rows]

    def place(self, row: int) -> str:
        """What messages call a row of the grid."""
        file = "" if self.file_of_row is None else f" of {self.files[self.file_of_row[row]]}"
        return f"row {self.line(row) + 1}{file}"

    def fault(self, row: int, cause: str) -> InputError:
        return InputError(f"{self.place(self.rows[row])}: {cause}")

    def reference_name(self, column: int) -> str:
        """How a reference names a column: by its position, if its name is not its own."""
        name = self.names[column]
        is_own = name and sum(fold(other) == fold(name) for other in self.names) == 1
        return name if is_own else f"#{column + 1}"


def is_data(row: Sequence[str]) -> bool:
    return any(_DATA.fullmatch(cell[:60]) for cell in row)


def _header(head: list[Sequence[str]], column: str | None) -> int:
    """Its row from 0, or -1 if the data begins at once."""
    widths = [sum(map(bool, row)) for row in head]
    name = fold(column or "")
    named = [at for at, row in enumerate(head) if name and name in map(fold, row)]
    if named and not head[named[0]][0] and is_data([name]):
        # pandas numbers its columns, and leaves its index unnamed. Such a name recurs among the values.
        return named[0]
    if named:
        # A title may repeat the column's name, and so may the header of a second page.
        widest = [at for at in named if widths[at] == max(widths[at] for at in named)]
        data = next((at for at in range(widest[0] + 1, len(head)) if is_data(head[at])), len(head))
        return max(at for at in widest if at < data)
    usual = int(np.bincount([width for width in widths if width]).argmax())
    wide = [at for at, width in enumerate(widths) if width >= usual]
    blocks = [list(rows) for is_block, rows in groupby(wide, lambda at: is_data(head[at])) if is_block]
    # Fields about the meter or the place make a small table of their own, above the true one.
    begin = 0
    while (
        len(blocks) > 1 and len(blocks[0]) < len(blocks[1]) and _is_metadata_table(head, blocks[0], blocks[1])
    ):
        begin = blocks.pop(0)[-1] + 1
    # Of equals the last is taken, as titles come first; but the first in a stack of names over the values.
    rows = range(begin, blocks[0][0] if blocks else len(head))
    return max(
        (at for at in rows if widths[at]),
        key=lambda at: (*_header_score(head[at], usual), at if head[at][0] else -at),
        default=-1,
    )


def _header_score(row: Sequence[str], width: int) -> tuple[bool, bool, int, bool]:
    """How much it looks like the names of the columns, and not like a title, a comment or their units."""
    names = set(row) - {""}
    is_comment = row[0].startswith("# ") and not re.fullmatch(r"# \w+", row[0])
    has_units = any(row[1:]) and all(_UNIT.fullmatch(cell[:40]) for cell in row[1:] if cell)
    names_a_time = any(re.search(r"(?i)time|dat[eau]|zeit|stamp|hour", name[:40]) for name in names)
    return not has_units, 2 * len(names) >= width and not is_comment, min(len(names), width), names_a_time


def _is_metadata_table(head: list[Sequence[str]], block: list[int], following: list[int]) -> bool:
    """Whether two blocks of rows have their numbers in different columns."""
    one, other = ([is_data([cell]) for cell in head[rows[-1]]] for rows in (block, following))
    return one != other and head[following[0] - 1] not in head[: block[0]]


def find_header(grid: CellGrid, reference: FileReference) -> int:
    """Its row from 0, or -1 if there is none."""
    head = grid.head(HEADER_SEARCH_ROWS + (reference.header or 0))
    if not any(map(any, head)):
        raise InputError("is empty; add a header and the values")
    header = reference.header - 1 if reference.header else _header(head, first_column(reference))
    if header >= len(head):
        raise InputError(f"has only {len(head)} rows; lower `header`")
    return header


def body_below(grid: CellGrid, header: int) -> Body:
    head = grid.head(header + 1 + _BELOW)
    names = head[header] if header >= 0 else [f"#{place + 1}" for place in range(len(grid.columns))]
    filled = [pc.binary_length(column).to_numpy() > 0 for column in grid.columns]
    keep = np.logical_or.reduce(filled) & ~matches(grid.columns[0], r"^#(\s|[A-Za-z]{2})")
    keep[: header + 1] = False
    return Body(grid, names, np.flatnonzero(keep), head[: max(header, 0)], head[header + 1 :])


def check_rows(body: Body) -> None:
    if not len(body.rows):
        raise InputError("has no rows below its header; add the values")
    if body.grid.separator != ",":
        return
    # An unquoted comma in a number moves the cells after it, and would be misread.
    last = max((place for place, name in enumerate(body.names) if name), default=0)
    for column in range(last + 1, len(body.names)):
        is_number = matches(body.text(column), r"^[-+]?[\d.]+$")
        if is_number.any():
            cure = "quote numbers that hold a comma, or add the missing column name to the header"
            raise body.fault(int(is_number.argmax()), f"has more cells than the header; {cure}")
