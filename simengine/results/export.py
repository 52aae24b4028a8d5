"""Writing a study's tables as CSV, Parquet or a workbook. Users' text never becomes a formula."""

import math
import os
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import datetime
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import pyarrow as pa

from simengine.errors import InputError, located, unknown
from simengine.results.analysis.bills import can_bill
from simengine.results.flat_tables import TABLES, Table, bills
from simengine.results.overwriting import copy_access, refuse_input
from simengine.results.results import Results, reader_of
from simengine.tables.clock import DAY

EXCEL_ROWS, EXCEL_COLUMNS = 1_048_576, 16_384
# Where a spreadsheet would start a formula: at the start of a cell, which is after any ; tab or line
# break for one that splits the file in another way than we do.
_FORMULA = re.compile(r"(^|[;\t\r\n])(?=[\s\"]*[=+\-@])")


def export(
    results: Results,
    out: Path,
    table: str | None = None,
    labels: Sequence[str] = (),
    run: int | None = None,
    force: bool = False,
    by: str | None = None,
) -> dict[str, int]:
    """The suffix of `out` picks the format. Returns the number of rows in each table written."""
    kind = out.suffix.lower().removeprefix(".")
    if kind not in WRITERS:
        raise InputError("is in no known format; end the name in .csv, .parquet or .xlsx", file=str(out))
    refuse_input(out, [results.path] if results.path else [], "the study itself")
    reader = reader_of(results)
    refuse_input(out, reader.inputs(), "an input of the study")
    if table is not None and table not in TABLES:
        raise InputError(unknown("table", table, list(TABLES)))
    if by is not None and table not in (None, "bills"):
        raise InputError(f"--by is for the table of bills, not that of {table}; leave out --table or --by")
    for label in labels:
        reader.check_label(label)
    if run is not None and not 0 <= run < results.runs:
        raise InputError(f"there is no run {run}; the study has runs 0 to {results.runs - 1}")

    runs = range(results.runs) if run is None else range(run, run + 1)
    kept = runs.start < results.kept
    if table:
        names = [table]
    elif kind == "xlsx":
        time = results.scenario.time
        billed = by is not None or (time.episodes * time.length > DAY and can_bill(reader, "month"))
        names = [name for name in TABLES if {"trajectories": kept, "bills": billed}.get(name, True)]
    elif by is not None:
        names = ["bills"]
    else:
        names = ["trajectories" if kept else "totals"]
    makers = TABLES if by is None else TABLES | {"bills": partial(bills, by=by)}
    with _drafted(out, force) as draft:
        tables = [
            makers[name](results, list(dict.fromkeys(labels or results.labels)), runs) for name in names
        ]
        if kind == "xlsx":
            with located(file=str(out)):
                _check_sheets(tables)
        WRITERS[kind](draft, tables)
    return {each.name: each.rows for each in tables}


@contextmanager
def _drafted(out: Path, force: bool) -> Iterator[Path]:
    """A file in a scratch folder, which takes the name `out` once it is whole."""

    def check() -> None:
        if out.is_dir():
            raise InputError("is a folder; name a file", file=str(out))
        if os.path.lexists(out) and not force:
            raise InputError(
                "already exists; choose another name, or overwrite it with --force", file=str(out)
            )

    try:
        check()
        out.parent.mkdir(parents=True, exist_ok=True)
        with TemporaryDirectory(".partial", "export.", out.parent) as folder:
            yield (draft := Path(folder, "draft"))
            check()
            copy_access(out, draft)
            draft.replace(out)
    except OSError as error:
        cause = error.strerror or error
        raise InputError(f"cannot be written: {cause}; choose another place", file=str(out)) from None


def _write_csv(path: Path, tables: Sequence[Table]) -> None:
    from pyarrow.csv import CSVWriter

    (table,) = tables
    schema = pa.schema([field.with_name(_inert(field.name)) for field in table.schema])
    with CSVWriter(str(path), schema) as writer:
        for piece in table.pieces:
            writer.write_table(pa.Table.from_arrays(list(map(_inert_column, piece.columns)), schema=schema))


def _inert(text: str) -> str:
    return _FORMULA.sub(r"\1'", text)


def _inert_column(column: Any) -> Any:
    if column.type not in (pa.string(), pa.large_string()):
        return column
    coded = column.combine_chunks().dictionary_encode()
    return pa.array(map(_inert, coded.dictionary.to_pylist()), column.type).take(coded.indices)


def _write_parquet(path: Path, tables: Sequence[Table]) -> None:
    from pyarrow.parquet import ParquetWriter

    (table,) = tables
    with ParquetWriter(str(path), table.schema) as writer:
        for piece in table.pieces:
            writer.write_table(piece)


def _check_sheets(tables: Sequence[Table]) -> None:
    for table in tables:
        if table.rows >= EXCEL_ROWS or len(table.schema) > EXCEL_COLUMNS:
            raise InputError(
                f"the table of {table.name} has {table.rows:,} rows and {len(table.schema):,} columns, and "
                f"an Excel sheet holds {EXCEL_ROWS - 1:,} and {EXCEL_COLUMNS:,}; export to .parquet or .csv, "
                "or choose less with --table, --strategy or --run"
            )


def _write_workbook(path: Path, tables: Sequence[Table]) -> None:
    from xlsxwriter import Workbook
    from xlsxwriter.exceptions import FileCreateError

    options = {"constant_memory": True, "tmpdir": str(path.parent), "use_zip64": True}
    book = Workbook(str(path), options | {"remove_timezone": True, "default_date_format": "yyyy-mm-dd hh:mm"})
    for table in tables:
        sheet = book.add_worksheet(table.name)
        sheet.freeze_panes(1, 0)
        for index, name in enumerate(table.schema.names):
            sheet.set_column(index, index, min(max(len(name) + 2, 17), 40))
        for row, cells in enumerate(_rows(table)):
            for column, value in enumerate(cells):
                _write_cell(sheet, row, column, value)
    try:
        book.close()
    except FileCreateError as error:
        raise error.args[0] from None


def _rows(table: Table) -> Iterator[Sequence[Any]]:
    yield table.schema.names
    for piece in table.pieces:
        yield from zip(*(column.to_pylist() for column in piece.columns), strict=True)


def _write_cell(sheet: Any, row: int, column: int, value: str | float | datetime | None) -> None:
    if isinstance(value, float) and not math.isfinite(value):
        value = str(value)
    if not isinstance(value, str):
        sheet.write(row, column, value)
    elif value.startswith("<r>"):
        # XlsxWriter takes such a string for XML of its own, but escapes the parts of a rich string.
        sheet.write_rich_string(row, column, value[0], value[1], value[2:])
    else:
        sheet.write_string(row, column, value)


WRITERS = {"csv": _write_csv, "parquet": _write_parquet, "xlsx": _write_workbook}
