"""Finding the file that a study writes, and saying how to go on when it stops."""

import contextlib
import os
import re
import secrets
import shlex
import signal
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING

import typer

from simengine.cli.output import warn
from simengine.errors import RunError

if TYPE_CHECKING:
    from simengine import Results

FOLDER = Path("runs")
# Each costs a look at its manifest, and the building of the strategies.
MOST_TRIED = 10


def play_somewhere(
    play: "Callable[[Path], Results]", name: str, out: Path | None, resume: bool
) -> "tuple[Results, Path]":
    """Without `out`, resume the newest like study in runs/: a stopped one, or else a finished one."""
    from simengine.results.hdf5.layout import UNFINISHED
    from simengine.study.checkpoint.journal import OtherStudy

    def attempt(path: Path) -> "tuple[Results, Path]":
        added = [] if resume else ["--resume"]
        if not out:
            added += ["--out", str(path)]
        with _telling_how_to_resume(added):
            return play(path), path

    if out:
        return attempt(out)
    if resume:
        for suffix in (UNFINISHED, ""):
            refusals = []
            for path in _named_after(name, suffix)[:MOST_TRIED]:
                try:
                    return attempt(path)
                except OtherStudy as refusal:
                    refusals.append(refusal)
            if refusals and suffix:
                raise refusals[0]
        warn(f"There is no such study in {FOLDER}/ to resume, so a new one starts")
    # The random part keeps apart studies that start in the same second.
    return attempt(FOLDER / f"{name}-{datetime.now():%Y%m%d-%H%M%S}-{secrets.token_hex(2)}.h5")


def _named_after(name: str, suffix: str) -> list[Path]:
    """The made-up names of a scenario's studies, newest first."""
    pattern = re.compile(rf"({re.escape(name)}-\d{{8}}-\d{{6}}-[0-9a-f]{{4}}\.h5){re.escape(suffix)}")
    matches = (pattern.fullmatch(path.name) for path in FOLDER.glob("*"))
    return sorted((FOLDER / match[1] for match in matches if match), reverse=True)


class Stopped(Exception):
    """A study ended early. It is told once the progress bar is gone."""

    def __init__(self, message: str, status: int) -> None:
        super().__init__(message)
        self.status = status


class _Terminated(KeyboardInterrupt):
    """SIGTERM, which a job scheduler sends when time is up, ends a study as Ctrl-C does."""


@contextlib.contextmanager
def _telling_how_to_resume(added: list[str]) -> Iterator[None]:
    words = ["simengine", *sys.argv[1:]]
    end = words.index("--") if "--" in words else len(words)
    words[end:end] = added
    command = subprocess.list2cmdline(words) if os.name == "nt" else shlex.join(words)
    advice = f"Finished batches are saved. To continue:\n  {command}"
    try:
        yield
    except KeyboardInterrupt as stop:
        number = signal.SIGTERM if isinstance(stop, _Terminated) else signal.SIGINT
        raise Stopped(f"Stopped. {advice}", 128 + number) from None
    except RunError as error:
        raise Stopped(f"Error: {error}\n{advice}", 1) from None


@contextlib.contextmanager
def stoppable() -> Iterator[None]:
    def terminate(*_: object) -> None:
        raise _Terminated

    with contextlib.ExitStack() as stack:
        if threading.current_thread() is threading.main_thread():
            stack.callback(signal.signal, signal.SIGTERM, signal.signal(signal.SIGTERM, terminate))
        try:
            yield
        except Stopped as stop:
            warn(str(stop))
            raise typer.Exit(stop.status) from None
