"""What an output may replace."""

import os
from collections.abc import Iterable
from pathlib import Path

from simengine.errors import InputError


def refuse_input(out: str | os.PathLike[str], inputs: Iterable[Path]) -> None:
    """Refuse an output that is one of the inputs, by whatever name or link.

    Call it before any other check of `out`, as those may advise --force.
    """
    if "\0" in os.fspath(out):
        raise InputError("a path cannot hold a NUL character; remove it", file=repr(os.fspath(out)))
    # Resolved first: new/../data.csv names nothing only until the folder is made.
    target = os.path.realpath(out)
    for path in inputs:
        if _is_same(path, target):
            named = "" if path.name == Path(out).name else f"{path.name}, "
            cause = f"is {named}an input, and inputs are never overwritten; choose another name"
            raise InputError(cause, file=str(out))


def _is_same(path: Path, target: str) -> bool:
    try:
        return path.samefile(target)
    except (OSError, ValueError):
        return False
