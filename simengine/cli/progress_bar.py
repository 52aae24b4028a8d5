"""Showing how many days a study has played, and the time left."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from simengine.cli.output import warn

if TYPE_CHECKING:
    from simengine.study.progress import Status

# A log gets a line at each of so many parts of the study, and after so long without one.
LOG_PARTS = 5
LOG_SECONDS = 30.0


@contextmanager
def progress_bar(may_end_early: bool) -> Iterator[Callable[["Status"], None]]:
    """A bar on a terminal, and else a line now and then; both on standard error."""
    from rich import progress
    from rich.console import Console

    console = Console(stderr=True)
    if not console.is_terminal:
        yield _logging(may_end_early)
        return
    # The spinner turns also while one long solve holds the days up.
    spinner = progress.SpinnerColumn("line")
    columns = (spinner, "Simulating", progress.BarColumn(bar_width=20), "{task.description}")
    with progress.Progress(*columns, console=console, transient=True, redirect_stdout=False) as bar:
        task = bar.add_task("", total=None)
        yield lambda status: bar.update(
            task, completed=status.days, total=status.total, description=_text(status, may_end_early)
        )


def _logging(may_end_early: bool) -> Callable[["Status"], None]:
    days, logged_at = 0, time.monotonic()

    def log(status: "Status") -> None:
        nonlocal days, logged_at
        is_next_part = LOG_PARTS * status.days // status.total > LOG_PARTS * days // status.total
        if is_next_part or (status.days > days and time.monotonic() > logged_at + LOG_SECONDS):
            each = f" ({status.total // status.strategies:,} for each of {status.strategies:,} strategies)"
            warn(
                "Simulated "
                f"{_text(status, may_end_early, each if status.strategies > 1 and not days else '')}"
            )
            days, logged_at = status.days, time.monotonic()

    return log


def _text(status: "Status", may_end_early: bool, note: str = "") -> str:
    text = f"{status.days:,} of {status.total:,} {'day' if status.total == 1 else 'days'}{note}"
    if status.seconds < 1 or (may_end_early and not status.all_timed):
        return text
    bound = "at most" if may_end_early else "about" if status.all_timed else "at least"
    minutes, seconds = divmod(round(status.seconds), 60)
    return f"{text}, {bound} {minutes // 60}:{minutes % 60:02}:{seconds:02} left"
