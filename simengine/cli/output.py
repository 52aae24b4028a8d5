"""Printing. Users' text is never read as markup, and its control characters never reach the terminal."""

import os
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, redirect_stdout, suppress
from typing import TYPE_CHECKING, Any, TextIO, cast

from simengine.results.digits import decimals_for as decimals_for
from simengine.results.digits import figure as figure

if TYPE_CHECKING:
    from rich.console import Console

# Numbers make way for text up to this width.
_UNFOLDED = 32


def printable(text: str) -> str:
    return "".join(c if c.isprintable() or c == "\n" else c.encode("unicode_escape").decode() for c in text)


def warn(text: str) -> None:
    print(printable(text), file=sys.stderr)


class _Diverted:
    """Standard error, under the number of standard output: Pyomo's solvers hang if the two have the same."""

    def __init__(self) -> None:
        self._stream = sys.stderr

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def fileno(self) -> int:
        return 1


@contextmanager
def printing_to_stderr() -> Iterator[None]:
    """Keep standard output for results, whatever a strategy or a solver's own C code prints."""
    with ExitStack() as stack:
        with suppress(AttributeError, OSError):  # A stream may be closed.
            sys.stdout.flush()
            kept = os.dup(1)
            stack.callback(os.close, kept)
            os.dup2(2, 1)
            stack.callback(os.dup2, kept, 1)
            stack.callback(sys.stdout.flush)
        with redirect_stdout(cast(TextIO, _Diverted())):
            yield


def announce(scenario: str) -> str:
    """Loading the libraries takes a second or two, and someone at a terminal is waiting."""
    if sys.stderr.isatty():
        warn(f"Reading {scenario}")
    return scenario


def say(text: str = "", bullet: str = "") -> None:
    """A paragraph, folded to the terminal's width. Its later lines are indented past the `bullet`."""
    import shutil
    import textwrap

    width = min(shutil.get_terminal_size().columns, 100)
    indent = " " * len(bullet)
    print(textwrap.fill(bullet + printable(text), width, subsequent_indent=indent, break_on_hyphens=False))


def print_json(value: Any) -> None:
    import json

    from simengine.results.hdf5.layout import plain

    print(json.dumps(plain(value), indent=2, allow_nan=False))


def print_table(
    headers: Sequence[str], rows: Iterable[Sequence[str]], text_columns: int = 1, split_at: int | None = None
) -> None:
    """Text folds to fit, but numbers are never cut: those with no room go into a further table.

    That table begins with the column `split_at`, or else with the first that does not fit.
    """
    from rich.cells import cell_len
    from rich.console import Console

    cells = [[printable(cell) for cell in row] for row in (headers, *rows)]
    widths = [
        max(cell_len(line) for cell in column for line in cell.split("\n"))
        for column in zip(*cells, strict=True)
    ]
    console = Console(highlight=False)
    texts = list(range(text_columns))
    room = console.width + 1 - sum(min(widths[index], _UNFOLDED) + 1 for index in texts)
    crowded = sum(width + 1 for width in widths[text_columns:]) > room
    panels: list[list[int]] = [[]]
    for index in range(text_columns, len(widths)):
        needed = sum(widths[other] + 1 for other in (*panels[-1], index))
        if panels[-1] and (needed > room or (crowded and index == split_at)):
            panels.append([])
        panels[-1].append(index)
    for panel in panels:
        if panel is not panels[0]:
            print()
        shown = texts + panel
        _print_panel(
            console, [[row[i] for i in shown] for row in cells], [widths[i] for i in shown], len(texts)
        )


def _print_panel(console: "Console", cells: list[list[str]], widths: list[int], text_columns: int) -> None:
    from rich import box
    from rich.table import Table
    from rich.text import Text

    roomy = sum(widths) + 3 * (len(widths) - 1) <= console.width
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 1 if roomy else 0))
    for index, (header, width) in enumerate(zip(cells[0], widths, strict=True)):
        if index < text_columns:
            table.add_column(Text(header), overflow="fold", no_wrap=width <= 12)
        else:
            table.add_column(Text(header), justify="right", no_wrap=True, min_width=width)
    for row in cells[1:]:
        table.add_row(*map(Text, row))
    least = sum(min(width, 12) for width in widths[:text_columns]) + sum(widths[text_columns:])
    console.width = max(console.width, least + len(widths) - 1)
    console.print(table)
