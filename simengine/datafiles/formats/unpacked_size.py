"""How large a zipped workbook is, found before its reader lays out every cell.

The reader ends the whole process when memory runs out, so its own errors come too late.
"""

import io
import re
import zipfile
from collections.abc import Iterator
from typing import IO

from simengine.datafiles.formats.cell_grid import MAX_BYTES
from simengine.errors import InputError

MAX_UNPACKED = 4 * MAX_BYTES
MAX_SHEET_CELLS = 10_000_000
# Cells that are only formatted close their own tag, and take no room.
_XLSX_CELL = re.compile(rb' r="([A-Z]{1,3})(\d{1,9})"[^<>/]{0,200}>')
_ODS_TAG = re.compile(rb"<table:(table|table-row|(?:covered-)?table-cell)([ /][^<>]*)?>")
_ODS_REPEAT = re.compile(rb'-repeated="(\d{1,12})"')


def check_unpacked(size: int) -> None:
    if size > MAX_UNPACKED:
        cause = f"unpacks to over {MAX_UNPACKED // 10**6} MB, the limit"
        raise InputError(f"{cause}; export only what is needed")


def check_workbook(data: bytes) -> None:
    archive = zipfile.ZipFile(io.BytesIO(data))
    check_unpacked(sum(part.file_size for part in archive.infolist()))
    for name in archive.namelist():
        if name == "content.xml" or ("worksheets/" in name and name.endswith(".xml")):
            sizes = _ods_sizes if name == "content.xml" else _xlsx_sizes
            with archive.open(name) as part:
                if any(size > MAX_SHEET_CELLS for size in sizes(part)):
                    cause = f"has a sheet that spans over {MAX_SHEET_CELLS:,} cells, the limit"
                    raise InputError(f"{cause}; delete stray cells far from the table, or save it as CSV")


def _pieces(part: IO[bytes]) -> Iterator[bytes]:
    """The XML, cut between its tags."""
    rest = b""
    while piece := part.read(1 << 20):
        whole, mark, rest = (rest + piece).rpartition(b">")
        rest = rest[-10_000:]
        yield whole + mark


def _xlsx_sizes(part: IO[bytes]) -> Iterator[int]:
    """The cells spanned so far, as the sheet is read."""
    count = rows = columns = 0
    for piece in _pieces(part):
        count += piece.count(b"</c>") + piece.count(b":c>")
        if found := _XLSX_CELL.findall(piece):
            rows = max(rows, int(found[-1][1]))
            for letters in {letters for letters, _ in found}:
                columns = max(columns, sum((c - ord("@")) * 26**at for at, c in enumerate(letters[::-1])))
        yield max(count, rows * columns)


def _ods_sizes(part: IO[bytes]) -> Iterator[int]:
    row = column = columns = 0
    for piece in _pieces(part):
        for tag, attributes in _ODS_TAG.findall(piece):
            times = int(repeat[1]) if (repeat := _ODS_REPEAT.search(attributes)) else 1
            if tag == b"table":
                row = columns = 0
            elif tag == b"table-row":
                row, column = row + times, 0
            else:
                column += times
                if b"value" in attributes:
                    columns = max(columns, column)
                    yield row * columns
