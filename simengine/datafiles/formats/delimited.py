"""Delimited text: its encoding and its separator."""

import codecs
import csv
import io
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import islice

from simengine.datafiles.formats.cell_grid import (
    HEADER_SEARCH_ROWS,
    MAX_COLUMNS,
    CellGrid,
    check_size,
    fold,
    from_rows,
)
from simengine.errors import InputError

_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CODE_PAGES = (
    "cp1252",
    "gb18030",
    "cp932",
    "cp949",
    "cp950",
    "euc_jp",
    "cp1250",
    "cp1251",
    "mac_roman",
    "cp850",
)
_SEPARATORS = (";", "\t", ",", "|")
_MAX_LINE = 1_000_000
_LONG_ASCII = re.compile(rb"(?<![\0-\x7f])[\0-\x7f]{1000,}")


def encodings(data: bytes, given: str | None, names: Sequence[str]) -> list[str]:
    """The encodings worth trying: those in which the most of the given names appear."""
    if given:
        return [given]
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if data.startswith(mark):
            return [encoding]
    even, odd = data[:4000:2].count(0), data[1:4000:2].count(0)
    if even + odd > min(len(data), 4000) / 8:
        return ["utf-16-le" if odd > even else "utf-16-be"]
    if data.isascii() or _decodes(data, "utf-8"):
        return ["utf-8"]
    # Only the text around other bytes than ASCII tells encodings apart.
    found, telling = {}, _LONG_ASCII.sub(lambda run: run[0][:500] + run[0][-500:], data[:_MAX_LINE])
    for encoding in ("utf-8", *_CODE_PAGES):
        # UTF-8 with a stray byte is tried only if it alone has the names.
        start = fold(telling.decode(encoding, "replace"))
        found[encoding] = (sum(fold(name) in start for name in names), "\ufffd" not in start)
    return [encoding for encoding, score in found.items() if score == max(found.values())]


def _decodes(data: bytes, encoding: str) -> bool:
    try:
        data.decode(encoding)
    except UnicodeError:
        return False
    return True


def _lines(data: bytes, encoding: str) -> Iterator[str]:
    stream = io.TextIOWrapper(io.BytesIO(data), encoding, errors="replace", newline=None)
    while line := stream.readline(_MAX_LINE):
        if len(line) == _MAX_LINE:
            raise InputError("has a line of over a million characters; check that it is a table")
        yield line.strip("\ufeff\x1a").replace("\0", "")


def first_lines(data: bytes, encoding: str) -> list[str]:
    try:
        return list(islice(_lines(data, encoding), HEADER_SEARCH_ROWS))
    except InputError:
        raise
    except (LookupError, ValueError):
        raise InputError(f'cannot be read as {encoding!r}; set `encoding`, like "cp1252"') from None


def find_separator(lines: list[str], column: str | None) -> str:
    """The one that sets the named column apart, or else that splits the most lines."""
    if lines and (declared := re.match(r'"?sep=([^"\n])', lines[0], re.IGNORECASE)):
        return declared[1]

    name = fold(column or "")

    def score(separator: str) -> tuple[int, int, int]:
        try:
            rows = list(csv.reader(lines, delimiter=separator, skipinitialspace=True))
        except csv.Error:
            return 0, 0, 0
        widths = Counter(len(row) for row in rows if len(row) > 1)
        # Whole rows are searched first, which is far quicker than their cells.
        near = (row[:MAX_COLUMNS] for row in rows if name and name in fold(" ".join(row)))
        if named := [len(row) for row in near if name in map(fold, row)]:
            return (2, widths.total(), 0) if max(named) > 1 else (1, 0, 0)
        # Commas may be decimal, so any other sign that splits most lines alike comes first.
        if 2 * max(widths.values(), default=0) > sum(map(bool, rows)):
            return 0, 1 if separator == "," else 2, widths.total()
        return 0, 0, widths.total()

    # All that are not in the text split it alike, so the first of them stands for the others.
    text = "".join(lines)
    absent = [separator for separator in _SEPARATORS if separator not in text]
    scores = {separator: score(separator) for separator in _SEPARATORS if separator not in absent[1:]}
    best = max(scores, key=scores.__getitem__)
    return " " if not any(scores[best]) and score(" ")[0] else best


def read_text(data: bytes, encoding: str, separator: str) -> CellGrid:
    check_size(max(data.count(b"\n"), data.count(b"\r")), 1)
    reader = csv.reader(_lines(data, encoding), delimiter=separator, skipinitialspace=True)

    def rows() -> Iterator[list[str]]:
        for row in reader:
            if len(row) > MAX_COLUMNS:
                check_size(1, len(row))
            yield row

    try:
        return from_rows(rows(), separator)
    except (csv.Error, UnicodeError) as error:
        cause = f"line {reader.line_num} cannot be read ({error})"
        raise InputError(f"{cause}; close any open quote above it, or set `encoding`") from None
