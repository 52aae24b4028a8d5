"""The commands that turn a study into a page, or into figures."""

from pathlib import Path
from typing import Annotated

import typer

from simengine.cli import options
from simengine.cli.output import print_json, printable


def report(
    file: options.ResultsArgument,
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="PAGE", help="The HTML page to write. Default: the name of FILE, ending in .html."
        ),
    ] = None,
    force: Annotated[
        bool,
        typer.Option("--force", help="Overwrite the page even if it is not an earlier report of this study."),
    ] = False,
    as_json: options.AsJson = False,
) -> None:
    """Write the report of a saved study as one HTML page.

    The page compares the strategies in words, tables and charts. It works offline.

    Example: `simengine report study.h5`
    """
    from simengine import load_results
    from simengine.report import write

    results = load_results(file)
    page = write(results, out or file.with_suffix(".html"), force=force)
    if as_json:
        print_json({"report": page})
    else:
        print(printable(str(page)))


def figures(
    file: options.ResultsArgument,
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="FOLDER",
            help="The folder for the figures. Default: the name of FILE, ending in -figures.",
        ),
    ] = None,
    kind: Annotated[
        str, typer.Option("--format", metavar="FORMAT", help="The file format: pdf, svg or png.")
    ] = "pdf",
    labels: Annotated[
        list[str] | None,
        typer.Option(
            "--strategy",
            "-s",
            metavar="LABEL",
            help=(
                "The strategy to draw in the charts that show a single strategy. "
                "Repeat the option for more. Default: the strategy that the report shows first."
            ),
        ),
    ] = None,
    day: Annotated[
        str,
        typer.Option(
            "--day",
            metavar="DAY",
            help=(
                "The day to draw: typical, best, worst, peak, or the number of a run. "
                "These are the same for all strategies. "
                "With own-worst or own-peak, each strategy shows its own day."
            ),
        ),
    ] = "typical",
    charts: Annotated[
        list[str] | None,
        typer.Option(
            "--chart",
            metavar="KEY",
            help=(
                "Save only this chart, like saving or 'bus.*'. Repeat the option for more. "
                "Default: all charts."
            ),
        ),
    ] = None,
    width: Annotated[
        float, typer.Option(metavar="MM", help="The width of each figure, in millimetres.")
    ] = 160,
    force: Annotated[bool, typer.Option("--force", help="Overwrite existing files.")] = False,
    as_json: options.AsJson = False,
) -> None:
    """Save the report's charts as PDF, SVG or PNG files.

    The figures are made for papers. The command needs the package Kaleido, and Chrome.

    Example: `simengine figures study.h5 --format svg --width 90`
    """
    from simengine import load_results
    from simengine.report import write_figures

    paths = write_figures(
        load_results(file),
        out or file.with_name(f"{file.stem}-figures"),
        format=kind,
        labels=labels or (),
        day=int(day) if day.isdecimal() else day,
        charts=charts or (),
        width=width,
        force=force,
    )
    if as_json:
        print_json({"figures": paths})
    else:
        print("\n".join(printable(str(path)) for path in paths))
