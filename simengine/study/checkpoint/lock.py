"""A lock on a folder. The system lifts it when its process dies, so it is never stale."""

import contextlib
import os
import sys
from collections.abc import Iterator
from pathlib import Path


class LockHeld(Exception):
    """A living process holds the lock."""


@contextlib.contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Make the folder and hold it. In the end it is removed, unless something is left in it."""
    path = folder / "lock"
    while (handle := _acquire(path)) is None:
        pass
    try:
        yield
    finally:
        # Windows cannot remove an open file. Elsewhere, it must go while it is still held.
        if sys.platform == "win32":
            os.close(handle)
        with contextlib.suppress(OSError):
            path.unlink()
            folder.rmdir()
        if sys.platform != "win32":
            os.close(handle)


def _acquire(path: Path) -> int | None:
    """None if the last holder removed the file meanwhile."""
    path.parent.mkdir(parents=True, exist_ok=True)
    try:
        handle = os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
    except FileNotFoundError:
        if path.is_symlink():
            raise
        return None
    with contextlib.ExitStack() as unless_held:
        unless_held.callback(os.close, handle)
        _lock(handle)
        with contextlib.suppress(FileNotFoundError):
            if os.path.samestat(os.fstat(handle), path.stat()):
                unless_held.pop_all()
                return handle
    return None


def _lock(handle: int) -> None:
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(handle, msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except (BlockingIOError, PermissionError):
        raise LockHeld from None
