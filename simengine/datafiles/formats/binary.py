"""Workbooks and Parquet files, as grids."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import date, datetime, time, timedelta
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from simengine.datafiles.formats.cell_grid import CellGrid, Text, check_size, fold, from_rows, replace
from simengine.datafiles.formats.unpacked_size import check_unpacked, check_workbook
from simengine.errors import InputError, unknown

# A clock time from 24:00 on comes as a date: the first day of one of the two calendars of workbooks.
_DAY_ZERO = {(1900, 1, 1): datetime(1899, 12, 31), (1904, 1, 2): datetime(1904, 1, 1)}


def is_workbook(data: bytes) -> bool:
    return data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0"))


def is_parquet(data: bytes) -> bool:
    return data.startswith(b"PAR1") and b"\0" in data


@contextmanager
def _reading(kind: str) -> Iterator[None]:
    try:
        yield
    except (InputError, KeyboardInterrupt, SystemExit, MemoryError):
        raise
    except BaseException as error:  # A panic in the Rust reader is no Exception.
        raise InputError(f"cannot be read as {kind} ({error}); unpack it or save it again") from None


def read_sheets(data: bytes, sheet: str | None) -> dict[str, CellGrid]:
    """The named sheet, or else all."""
    from python_calamine import CalamineWorkbook

    with _reading("a workbook"):
        if data.startswith(b"PK"):
            check_workbook(data)
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        names = [name for name in book.sheet_names if sheet is None or fold(name) == fold(sheet)]
        if not names:
            raise InputError(unknown("sheet", sheet, book.sheet_names))
        grids = {}
        for name in names:
            cells = book.get_sheet_by_name(name)
            check_size(*(last + 1 for last in cells.end or (0, 0)))
            grids[name] = from_rows(list(map(_text, row)) for row in cells.to_python(skip_empty_area=False))
        return grids


def _text(cell: Any) -> str:
    if isinstance(cell, float):
        # The exponent marks a true number, whose point cannot be taken for a thousands mark.
        text = repr(cell).removesuffix(".0")
        return f"{text}e0" if "." in text and "e" not in text else text
    if isinstance(cell, date) and (zero := _DAY_ZERO.get((cell.year, cell.month, cell.day))):
        cell = (cell if isinstance(cell, datetime) else datetime.combine(cell, time())) - zero
    # Workbooks hold times as fractions of a day, which fall just short of the second.
    if isinstance(cell, datetime):
        return (cell + timedelta(seconds=0.5)).isoformat(" ", "seconds")
    if isinstance(cell, time):
        cell = datetime.combine(datetime.min, cell) - datetime.min
    if isinstance(cell, timedelta):
        minutes, seconds = divmod(round(cell.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    return str(cell)


def read_parquet(data: bytes) -> CellGrid:
    import pyarrow.parquet as pq

    with _reading("Parquet"):
        facts = pq.read_metadata(pa.BufferReader(data))
        check_size(facts.num_rows, facts.num_columns)
        check_unpacked(sum(facts.row_group(i).total_byte_size for i in range(facts.num_row_groups)))
        # Repeated text is stored once, so it is measured before it is spelled out.
        texts = [column.path for column in facts.schema if column.physical_type == "BYTE_ARRAY"]
        table = pq.ParquetFile(pa.BufferReader(data), read_dictionary=texts).read(use_threads=False)
        check_unpacked(sum(_text_bytes(chunk) for column in table.columns for chunk in column.chunks))
        named = zip(table.column_names, table.columns, strict=True)
        return CellGrid([pa.concat_arrays([pa.array([name]), _as_text(cells)]) for name, cells in named])


def _text_bytes(cells: Any) -> int:
    if not pa.types.is_dictionary(cells.type):
        return 0
    return int(pc.sum(pc.binary_length(cells.dictionary).take(cells.indices), min_count=0).as_py())


def _as_text(column: Any) -> Text:
    if pa.types.is_dictionary(column.type):
        column = column.cast(column.type.value_type)
    cells, kind = column.combine_chunks(), column.type
    if pa.types.is_nested(kind) or pa.types.is_binary(kind):
        return pa.repeat("", len(cells))
    if pa.types.is_timestamp(kind):
        text = cells.cast(pa.timestamp(kind.unit)).cast(pa.string())
        return (pc.binary_join_element_wise(text, "Z", "") if kind.tz else text).fill_null("")
    text = cells.cast(pa.string()).fill_null("")
    if pa.types.is_floating(kind) or pa.types.is_decimal(kind):
        return replace(text, r"^(-?\d+\.\d+)$", r"\1e0")
    return pc.utf8_trim_whitespace(text)
