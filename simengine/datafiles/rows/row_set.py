"""The rows that a reference names: a time and a value each, and where they came from."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import pandas as pd

from simengine.datafiles.reference import ReadingWarning
from simengine.datafiles.stamps import typical
from simengine.datafiles.table.body import Body
from simengine.datafiles.units.stated_units import StatedUnits
from simengine.tables.table import brief

# What is wrong with a row. It matters only if the scenario needs that row.
VALID, NOT_A_NUMBER, AMBIGUOUS_TIME, CONFLICT = range(4)


@dataclass(frozen=True)
class SkippedTime:
    """A value at a time that the clocks skip."""

    wall: float
    message: str


@dataclass
class Rows:
    # Columns: value, fault; table (its place in `tables`), row and column in that table's grid; part (which
    # of the listed columns and entries it is). With stamps, also seconds, wall, span and issue.
    frame: pd.DataFrame
    files: list[str]
    # Empty for a pandas Series.
    tables: list[Body] = field(default_factory=list)
    # For each table, the columns that hold the values or their times.
    used: list[set[int]] = field(default_factory=list)
    column: str | None = None
    time: str | None = None
    zone: str | None = None
    at_end: bool = False
    # Whether the times were made from numbered hours or periods.
    counted: bool = False
    # Of a typical year: the zone in whose standard time the rows are.
    typical: str | None = None
    units: StatedUnits = field(default_factory=StatedUnits)
    # Whether they differ between its rows, its columns or its files.
    mixes_units: bool = False
    # The units and currency signs in its cells.
    labels: tuple[str, ...] = ()
    # In a table without stamps, a cell that was taken for a unit or a note.
    ignored_cell: str | None = None
    skipped: list[SkippedTime] = field(default_factory=list)
    warnings: list[ReadingWarning] = field(default_factory=list)

    @property
    def stamped(self) -> bool:
        return "seconds" in self.frame

    @property
    def layout(self) -> str:
        name = self.tables[0].layout.name if self.tables else "table"
        return "typical year" if self.typical and name == "table" else name

    def on_years(self, years: Sequence[int]) -> "Rows":
        """With a typical year laid on each of these."""
        if not self.typical:
            return self
        return replace(self, frame=typical.on_years(self.frame, years, self.typical, self.at_end))

    def place(self, row: Any) -> str:
        if not self.tables:
            return f"row {int(row['row']) + 1}"
        return self.tables[int(row["table"])].place(int(row["row"]))

    def cell(self, row: Any) -> str:
        if not self.tables:
            return brief(float(row["value"]))
        return brief(self.tables[int(row["table"])].grid.columns[int(row["column"])][int(row["row"])].as_py())

    def others(self, table: int = 0) -> list[int]:
        """The named columns of a table that hold neither the values nor their times."""
        if not self.tables:
            return []
        return [at for at, name in enumerate(self.tables[table].names) if name and at not in self.used[table]]


def not_a_number(cell: str, column: str | None) -> str:
    has_both = any(mark in cell for mark in ".,") and not any(map(str.isalpha, cell))
    cure = "correct it, or set `decimal` if the file uses another decimal mark" if has_both else "correct it"
    return f"{cell} in {column or 'the values'!r} is not a number; {cure}"
