"""The commands that show and export saved studies, and what is installed."""

from pathlib import Path
from typing import Annotated

import typer

from simengine.cli import options
from simengine.cli.output import print_json, print_table, printable
from simengine.errors import InputError, unknown


def summary(
    file: options.ResultsArgument,
    metric: Annotated[
        str,
        typer.Option(
            metavar="TOTAL",
            help="The total by which to compare the strategies, like unserved or emissions.co2.",
        ),
    ] = "cost",
    risk: Annotated[
        bool,
        typer.Option(
            "--risk",
            help=(
                "Also show the value at risk (VaR) and conditional value at risk (CVaR) of the cost, "
                "and the lost load."
            ),
        ),
    ] = False,
    level: Annotated[
        float | None,
        typer.Option(
            metavar="SHARE",
            help="The confidence level of VaR and CVaR, between 0 and 1. It implies --risk. Default: 0.95.",
        ),
    ] = None,
    seconds: Annotated[
        bool,
        typer.Option("--seconds", help="Show only the CPU time that each strategy needs for its decisions."),
    ] = False,
    by: options.By = None,
    ledger: options.Ledger = False,
    as_json: options.AsJson = False,
) -> None:
    """Print the table of costs of a saved study.

    Example: `simengine summary study.h5 --risk`
    """
    from simengine import load_results
    from simengine.cli import bill_table
    from simengine.cli.summary_table import show, show_seconds

    if risk and level is None:
        level = 0.95
    if seconds and (level is not None or metric != "cost"):
        raise InputError("--seconds shows a table of its own; give it without --metric, --risk and --level")
    if seconds and (by is not None or ledger):
        raise InputError("--seconds shows a table of its own; give it without --by and --ledger")
    if by is not None and (level is not None or metric != "cost"):
        raise InputError("--by shows the bills alone; give it without --metric, --risk and --level")
    if seconds:
        show_seconds(load_results(file), as_json)
    elif by is not None:
        bill_table.show(load_results(file), by, as_json)
    else:
        show(load_results(file), as_json, metric, level, ledger)


def export(
    file: options.ResultsArgument,
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            help=(
                "The file to write. Its ending selects the format: .csv, .parquet or .xlsx. "
                "Default: a file beside the results file."
            ),
        ),
    ] = None,
    kind: Annotated[
        str | None,
        typer.Option(
            "--format",
            metavar="FORMAT",
            help="The file format: csv, parquet or xlsx. Default: the ending of --out, or else csv.",
        ),
    ] = None,
    table: Annotated[
        str | None,
        typer.Option(
            metavar="NAME",
            help=(
                "The table to write: trajectories, totals, summary, failures or bills. "
                "Default: trajectories, or totals if the time steps were not saved. "
                "An Excel workbook gets a sheet for each table."
            ),
        ),
    ] = None,
    labels: Annotated[
        list[str] | None,
        typer.Option(
            "--strategy",
            "-s",
            metavar="LABEL",
            help="Write only this strategy. Repeat the option for more. Default: all strategies.",
        ),
    ] = None,
    run: Annotated[
        int | None,
        typer.Option(
            metavar="N",
            help=(
                "Write only this run, counted from 0. The summary and the bills still cover all runs. "
                "Default: all runs."
            ),
        ),
    ] = None,
    by: Annotated[
        str | None,
        typer.Option(
            metavar="PERIOD",
            help=(
                "The period of the bills: day, week, month or year. "
                "For CSV and Parquet, it implies --table bills. Default: month."
            ),
        ),
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Overwrite an existing file.")] = False,
    as_json: options.AsJson = False,
) -> None:
    """Write a saved study as CSV, Parquet or an Excel workbook.

    Example: `simengine export study.h5 --out study.xlsx`
    """
    from simengine import load_results
    from simengine.results import export as exporting

    results = load_results(file)
    if kind is not None and kind not in exporting.WRITERS:
        raise InputError(unknown("format", kind, list(exporting.WRITERS)))
    part = table or ("bills" if by and kind != "xlsx" else "")
    out = out or file.parent / f"{file.stem}{f'-{part}' if part else ''}.{kind or 'csv'}"
    if kind and out.suffix.lower() != f".{kind}":
        raise InputError(f"does not fit --format {kind}; end the name in .{kind}", file=str(out))
    rows = exporting.export(results, out, table, labels or (), run, force, by)
    if as_json:
        print_json({"file": out.absolute(), "rows": rows})
    else:
        counts = ", ".join(f"{name} ({count:,} row{'s' * (count != 1)})" for name, count in rows.items())
        print(printable(f"Wrote {out}: {counts}."))


def list_all(as_json: options.AsJson = False) -> None:
    """List the bundled scenarios and the installed strategies.

    Example: `simengine list`
    """
    import tomllib

    from simengine.runtime.specs import describe, registered
    from simengine.scenario.loading.load import bundled

    found = {
        "scenarios": {
            name: tomllib.loads(path.read_text("utf-8"))["description"] for name, path in bundled().items()
        },
        "strategies": {name: describe(name) for name in sorted(registered())},
    }
    if as_json:
        print_json(found)
        return
    print_table(["scenario", "what it is"], found["scenarios"].items(), text_columns=2)
    print()
    print_table(["strategy", "what it does"], found["strategies"].items(), text_columns=2)
