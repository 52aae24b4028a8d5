"""From a path or a pattern to grids, each parsed once however many series use it."""

import glob
import hashlib
import stat
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from threading import Lock
from typing import Any

from simengine.datafiles.formats import binary, delimited
from simengine.datafiles.formats.cell_grid import MAX_BYTES, CellGrid, fold
from simengine.datafiles.reference import Ambiguity, FileReference, column_names, first_column, listed
from simengine.errors import InputError

MAX_FILES = 5_000
_CACHE_BYTES = 200_000_000
# By content, so that an edited file is never served stale. The most recently used comes last.
_cache: dict[Any, tuple[int, dict[str, CellGrid]]] = {}
_separators: dict[Any, str] = {}
_lock = Lock()


def find_files(pattern: str, folder: Path) -> dict[str, Path]:
    """The files that a reference names, by the names that messages give them."""
    name = pattern.replace("\\", "/")
    try:
        if (folder / name).exists() or not any(sign in name for sign in "*?["):
            return {pattern: folder / name}
        found = sorted(glob.glob(name, root_dir=folder))  # noqa: PTH207 (Path.glob takes no absolute pattern)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot be read: {error}; check the path") from None
    # Office leaves a lock file beside each open workbook.
    paths = {name: folder / name for name in found if not Path(name).name.startswith("~$")}
    if not paths:
        raise InputError("no file matches this pattern; check the path")
    size = sum(path.stat().st_size for path in paths.values() if path.is_file())
    if len(paths) > MAX_FILES or size > 4 * MAX_BYTES:
        limit = f"{MAX_FILES:,} files or {4 * MAX_BYTES // 10**6} MB"
        raise InputError(f"matches over {limit}, which is the limit; use a pattern that matches fewer files")
    return paths


def content(path: Path) -> bytes:
    try:
        facts = path.stat()
        if not stat.S_ISREG(facts.st_mode):
            raise InputError("is not an ordinary file; check the path")
        if facts.st_size > MAX_BYTES:
            raise InputError(f"is over {MAX_BYTES // 10**6} MB, the limit; export only what is needed")
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}; check the path") from None


def _cached(key: Any, parse: Callable[[], dict[str, CellGrid]]) -> dict[str, CellGrid]:
    with _lock:
        if key not in _cache:
            sheets = parse()
            _cache[key] = 50_000 + sum(c.nbytes for grid in sheets.values() for c in grid.columns), sheets
            while len(_cache) > 1 and sum(size for size, _ in _cache.values()) > _CACHE_BYTES:
                del _cache[next(iter(_cache))]
        _cache[key] = _cache.pop(key)
        return _cache[key][1]


def _text(data: bytes, encoding: str, separator: str) -> dict[str, CellGrid]:
    """The cache holds sheets, so text is one sheet with no name."""
    return {"": delimited.read_text(data, encoding, separator)}


def _separator(data: bytes, digest: bytes, encoding: str, reference: FileReference) -> str:
    column = first_column(reference)
    with _lock:
        if (key := (digest, encoding, column)) not in _separators:
            if len(_separators) > 4 * MAX_FILES:
                _separators.clear()
            _separators[key] = delimited.find_separator(delimited.first_lines(data, encoding), column)
        return reference.separator or _separators[key]


def grids(path: Path, reference: FileReference) -> Iterator[CellGrid]:
    """The file's cells; for text in an unmarked code page, once for each that might be right."""
    data = content(path)
    digest = hashlib.sha256(data).digest()
    if binary.is_workbook(data):
        sheets = _cached((digest, reference.sheet), partial(binary.read_sheets, data, reference.sheet))
        yield _sheet(sheets, first_column(reference))
    elif reference.sheet is not None:
        raise InputError("is not a workbook, so it has no sheets; remove `sheet`")
    elif binary.is_parquet(data):
        yield _cached(digest, lambda: {"": binary.read_parquet(data)})[""]
    else:
        entries = (entry for given in reference.where.values() for entry in listed(given))
        names = [*column_names(reference), *(reference.time or ()), *reference.where, *entries]
        for encoding in delimited.encodings(data, reference.encoding, names):
            separator = _separator(data, digest, encoding, reference)
            yield _cached((digest, encoding, separator), partial(_text, data, encoding, separator))[""]


def first_grid(reference: FileReference) -> CellGrid:
    """That of the first file, from the working folder, in its likeliest encoding."""
    paths = list(find_files(reference.file, Path()).values())
    return next(grids(paths[0], reference))


def _sheet(sheets: dict[str, CellGrid], column: str | None) -> CellGrid:
    used = [name for name, grid in sheets.items() if grid.columns] or list(sheets)
    if column is None:
        choices = sorted(used, key=lambda name: -sum(map(len, sheets[name].columns)))
        cause = "has several sheets"
    else:
        having = [name for name in used if any(fold(column) in map(fold, row) for row in sheets[name].head())]
        choices = having or used
        cause = f"{'several sheets have' if having else 'no sheet has'} a column {column!r}"
    if len(choices) > 1:
        raise Ambiguity(cause, "sheet", choices)
    return sheets[choices[0]]
