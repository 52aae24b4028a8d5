"""Where a page or a figure goes, and what it may replace."""

import contextlib
import hashlib
import os
import secrets
from collections.abc import Iterable
from pathlib import Path

from simengine.errors import InputError
from simengine.results.overwriting import copy_access, refuse_input, refuse_read_only


def stamp(source: Path | None, page: Path) -> str:
    """The tag by which a page is known as the report of a file. It gives away no path."""
    if source is None:
        return ""
    try:
        route = os.path.relpath(source.resolve(), page.resolve().parent)
    except ValueError:  # They are on different drives.
        route = str(source.resolve())
    return f'<meta name="simengine-report" content="{hashlib.sha256(os.fsencode(route)).hexdigest()[:16]}">'


def place(
    source: Path | None,
    out: str | os.PathLike[str] | None,
    force: bool,
    inputs: Iterable[Path] = (),
    own: str | None = "this study's report",
) -> Path:
    """The page's path, once it is clear that nothing would be lost by writing there.

    `own` names the one kind of file that is replaced without `force`, if there is one.
    """
    if out is not None:
        page = Path(out)
    elif source is not None and source.name:
        page = source.with_suffix(".html")
    else:
        raise InputError('these results have no file to put the page beside; name one, like "a.html"', "out")
    refuse_input(page, [source] if source else [], "the results file itself")
    try:
        if page.is_dir():
            raise InputError(
                f"is a folder; {'name a file, like report.html' if own else 'move it away'}", file=str(page)
            )
        # Neither file need be there yet.
        if source and os.path.realpath(page) == os.path.realpath(source):
            raise InputError("is the results file itself; give the two different names", file=str(page))
        found = Path(os.path.realpath(page))
        is_other = found.exists() and not (own and _is_report_of(source, found))
        if is_other:
            refuse_input(page, inputs, "an input of the study")
        refuse_read_only(page)
        if is_other and not force:
            cure = "choose another name, or overwrite it with --force (in Python, force=True)"
            cause = f"already exists, and is not {own}" if own else "already exists"
            raise InputError(f"{cause}; {cure}", file=str(page))
    except OSError as error:
        raise _unwritable(page, error) from None
    return page


def check_folder(folder: Path) -> None:
    """It need not be there yet."""
    if os.path.isfile(folder):  # noqa: PTH113 (Path.is_file may raise)
        raise InputError("is a file; name a folder, like figures", file=str(folder))


def _is_report_of(source: Path | None, page: Path) -> bool:
    if source is None or not page.is_file():
        return False
    with page.open("rb") as file:
        return stamp(source, page).encode() in file.read(500)


def save(page: Path, content: str | bytes) -> None:
    """The page gets its name only once it is whole."""
    draft = page.with_name(f"{secrets.token_hex(4)}.partial")
    try:
        page.parent.mkdir(parents=True, exist_ok=True)
        draft.touch()
        copy_access(page, draft)
        draft.write_bytes(content.encode(errors="replace") if isinstance(content, str) else content)
        draft.replace(page)
    except OSError as error:
        raise _unwritable(page, error) from None
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()


def _unwritable(page: Path, error: OSError) -> InputError:
    return InputError(f"cannot be written: {error.strerror}; choose another place", file=str(page))
