"""What an output may replace."""

import os
import shutil
import stat
import sys
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from simengine.errors import InputError


def refuse_input(out: str | os.PathLike[str], inputs: Iterable[Path], role: str = "an input") -> None:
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
            cause = (
                f"already exists: it is {named}{role}, and inputs are never overwritten; choose another name"
            )
            raise InputError(cause, file=str(out))


def is_read_only(path: Path) -> bool:
    """By its mode too, as the administrator may write to anything."""
    return path.exists() and not (path.stat().st_mode & 0o222 and os.access(path, os.W_OK))


def refuse_read_only(out: Path) -> None:
    """A rename would replace it, whatever its permissions."""
    if is_read_only(out):
        raise InputError("is read-only; make it writable, or choose another name", file=str(out))


def copy_access(old: Path, draft: Path) -> None:
    """Give a draft the owner and permissions of the file that it will replace, if there is one."""
    if not old.is_file():
        return
    facts = old.stat()
    if sys.platform != "win32":
        for owner in ((-1, facts.st_gid), (facts.st_uid, -1)):
            with suppress(OSError):  # Only the administrator may give a file away.
                os.chown(draft, *owner)
    with suppress(OSError):  # Some disks have no permissions.
        shutil.copystat(old, draft)
        os.utime(draft)
        if draft.stat().st_gid != facts.st_gid:
            draft.chmod(stat.S_IMODE(facts.st_mode) & ~stat.S_IRWXG)


def _is_same(path: Path, target: str) -> bool:
    try:
        return path.samefile(target)
    except (OSError, ValueError):
        return False
