"""Opening a results file, and saying why it cannot be read."""

import errno
import io
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py

from simengine.errors import InputError, located
from simengine.results.hdf5.layout import UNFINISHED

FOREIGN = "is not a results file of simengine; name one that `simengine run` wrote"
_AGAIN = "copy it again, or run the study again"
_HELD = "is open in another program, which may be writing to it; close it there, and try again"
_DAMAGED = f"is damaged: some of its numbers do not match their checksum; {_AGAIN}"
# HDF5 gives most causes only as text.
_CAUSES = {
    "signature not found": FOREIGN,
    "truncated file": f"is not a whole results file of simengine: it is cut off; {_AGAIN}",
    "No locks available": "is on a file system without file locks; set HDF5_USE_FILE_LOCKING=FALSE",
    "unable to lock file": _HELD,
    "flag values don't match": "is open in this program with other options; close it, and try again",
    "already open for write": f"{_HELD}. If that program crashed, `h5clear -s` removes its mark",
    "filter returned failure": _DAMAGED,
    "inflate() failed": _DAMAGED,  # The words of an older HDF5.
    "checksum": f"is damaged: a part of it does not match its checksum; {_AGAIN}",
}


@contextmanager
def opened(source: Path | io.BytesIO, shown: str) -> Iterator[Any]:
    """Whatever goes wrong in reading becomes an InputError that names the file."""
    try:
        if isinstance(source, Path):
            _check_there(source)
        # No chunk cache: each open dataset would fill one of its own, and chunks are read once.
        with h5py.File(source, "r", rdcc_nbytes=0) as file:
            yield file
    except InputError as error:
        if error.file == shown:  # It was opened again inside.
            raise
        with located(file=shown):
            raise
    except Exception as error:
        if not isinstance(error, OSError | KeyError) and not _is_from_h5py(error):
            raise
        raise InputError(_cause(error), file=shown) from None


@contextmanager
def parsing() -> Iterator[None]:
    """Around code that takes a file's texts and attributes to be as the format says."""
    try:
        yield
    except InputError:
        raise
    except (ValueError, TypeError, AttributeError, IndexError, OverflowError, RecursionError) as error:
        raise InputError(_cause(error)) from None


def _check_there(path: Path) -> None:
    if not path.is_file():
        if Path(f"{path}{UNFINISHED}").is_dir():
            cure = "wait for it or, if it was stopped, repeat its command with --resume"
            raise InputError(f"this study is not finished; {cure}")
        raise InputError("there is no such file; check the path")


def _is_from_h5py(error: Exception) -> bool:
    """It raises several types for a damaged file."""
    *_, (frame, _) = traceback.walk_tb(error.__traceback__)
    return str(frame.f_globals.get("__name__")).startswith("h5py.")


def _cause(error: Exception) -> str:
    if isinstance(error, OSError) and error.errno == errno.EACCES and "lock file" not in str(error):
        return "cannot be read; check its permissions"
    for words, cause in _CAUSES.items():
        if words in str(error):
            return cause
    return f"is not a whole results file of simengine ({error}); {_AGAIN}"
