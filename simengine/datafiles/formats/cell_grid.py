"""The cells of a file, as columns of text. Every format becomes this, so all are understood alike."""

import re
import unicodedata
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass, field
from itertools import islice, zip_longest
from typing import Any, TypeVar

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from simengine.common.arrays import Array
from simengine.errors import InputError

MAX_BYTES = 250_000_000
MAX_ROWS = 5_000_000
MAX_COLUMNS = 2_000
MAX_CELLS = 50_000_000
# The header is looked for in this many rows.
HEADER_SEARCH_ROWS = 200
# A column of strings in Arrow, whose patterns run in linear time and hold no Python object per cell.
Text = Any
T = TypeVar("T")
# Any letter, near enough. The exact class, \pL, makes a pattern take milliseconds to compile.
LETTER = r"[A-Za-z\x{C0}-\x{1FFF}\x{3040}-\x{D7FF}]"


@dataclass
class CellGrid:
    columns: list[Text]
    separator: str | None = None
    cache: dict[Any, Any] = field(default_factory=dict)

    def cached(self, key: Hashable, work: Callable[[], T]) -> T:
        """What follows from these cells is worked out once, however many series use them."""
        if key not in self.cache:
            self.cache[key] = work()
        found: T = self.cache[key]
        return found

    def head(self, rows: int = HEADER_SEARCH_ROWS) -> list[Sequence[str]]:
        return list(zip(*(column[:rows].to_pylist() for column in self.columns), strict=True))


def check_size(rows: int, columns: int) -> None:
    sizes = (
        (rows, MAX_ROWS, "rows"),
        (columns, MAX_COLUMNS, "columns"),
        (rows * columns, MAX_CELLS, "cells"),
    )
    for count, most, what in sizes:
        if count > most:
            raise InputError(f"has over {most:,} {what}, which is the limit; export only what is needed")


def from_rows(rows: Iterable[Sequence[str]], separator: str | None = None) -> CellGrid:
    """Short rows are padded. Rows are taken a few at a time, to keep memory small."""
    chunks: list[list[Text]] = []
    count, remaining = 0, iter(rows)
    while batch := list(islice(remaining, 2000)):
        width = max(len(chunks), *map(len, batch))
        check_size(count + len(batch), width)
        chunks += [[pa.repeat("", count)] for _ in range(width - len(chunks))]
        for chunk, cells in zip_longest(chunks, zip_longest(*batch, fillvalue="")):
            chunk.append(pa.array(cells or [""] * len(batch), pa.string()))
        count += len(batch)
    return CellGrid([pc.utf8_trim_whitespace(pa.concat_arrays(chunk)) for chunk in chunks], separator)


def fold(name: str) -> str:
    """A name without its case, its spacing and the way its accents are encoded."""
    return " ".join(unicodedata.normalize("NFKC", name).replace("\ufeff", "").casefold().split())


def words(name: str) -> str:
    """A column's name as plain words: HourUTC and hour_utc are both "hour utc"."""
    return fold(re.sub(r"(?<=[a-z])(?=[A-Z])|_", " ", name))


def matches(text: Text, pattern: str) -> Array:
    return np.asarray(pc.match_substring_regex(text, pattern).to_numpy(zero_copy_only=False))


def replace(text: Text, pattern: str, by: str) -> Text:
    return pc.replace_substring_regex(text, pattern, by)


def distinct(text: Text) -> tuple[list[str], Array]:
    """The different entries, and which of them each row has."""
    coded = text.dictionary_encode()
    return coded.dictionary.to_pylist(), coded.indices.to_numpy()
