"""The commands that turn a study into a page, or into figures."""

from pathlib import Path
from typing import Annotated

import typer

from simengine.cli import options
from simengine.cli.output import print_json, printable


def report(
    file: options.ResultsArgument,
    out: Annotated[
        Path | None, typer.Option(metavar="PAGE", help="Default: beside FILE, ending in .html.")
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Overwrite a page that is not its report.")] = False,
    as_json: options.AsJson = False,
) -> None:
    """Write a study's verdict and charts as one HTML page."""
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
        Path | None, typer.Option(metavar="FOLDER", help="Default: beside FILE, ending in -figures.")
    ] = None,
    kind: Annotated[str, typer.Option("--format", metavar="FORMAT", help="pdf, svg or png.")] = "pdf",
    labels: Annotated[
        list[str] | None,
        typer.Option(
            "--strategy",
            "-s",
            metavar="LABEL",
            help="Draw this strategy's own charts. Repeat it for more. Default: the one the report opens on.",
        ),
    ] = None,
    day: Annotated[
        str,
        typer.Option(
            "--day", metavar="DAY", help="typical, best, worst, own-worst, peak, own-peak, or a run's number."
        ),
    ] = "typical",
    charts: Annotated[
        list[str] | None,
        typer.Option(
            "--chart", metavar="KEY", help="Only this chart, like saving or 'bus.*'. Repeat it for more."
        ),
    ] = None,
    width: Annotated[float, typer.Option(metavar="MM", help="The width in millimetres.")] = 160,
    force: Annotated[bool, typer.Option("--force", help="Overwrite existing files.")] = False,
    as_json: options.AsJson = False,
) -> None:
    """Save the report's charts as PDF, SVG or PNG files for a paper."""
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
