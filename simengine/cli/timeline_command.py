"""The command that tells one run of a study."""

from typing import Annotated

import typer

from simengine.cli import options
from simengine.cli.output import print_json, printable, say
from simengine.errors import InputError


def timeline(
    file: options.ResultsArgument,
    label: Annotated[
        str | None,
        typer.Option(
            "--strategy", "-s", metavar="LABEL", help="The strategy to show. Default: the first of the study."
        ),
    ] = None,
    run: Annotated[
        int | None,
        typer.Option(
            metavar="N",
            help=(
                "The run to show, counted from 0. Default: a failed run, or else the most expensive, "
                "among the runs whose time steps were saved."
            ),
        ),
    ] = None,
    as_json: options.AsJson = False,
) -> None:
    """List the events of one run of a saved study, in order.

    Example: `simengine timeline study.h5 -s mpc --run 1`
    """
    import pandas as pd

    from simengine import load_results

    results = load_results(file)
    label = results.labels[0] if label is None else label
    costs = results.totals(label)["cost"].to_numpy()
    if not results.kept:
        raise InputError(
            "no run was kept in detail; run the study again with --keep 1 or more", file=str(file)
        )
    # NaN counts as the largest, so a failed run is the worst.
    chosen = int(costs[: results.kept].argmax()) if run is None else run
    events = results.timeline(label, chosen)
    if as_json:
        print_json(
            {"label": label, "run": chosen, "cost": costs[chosen], "events": events.to_dict("records")}
        )
        return
    which = f", the worst of the {results.kept:,} that were kept," if run is None else ""
    outcome = "failed" if pd.isna(costs[chosen]) else f"cost {costs[chosen]:,.2f} {results.scenario.currency}"
    say(f"Run {chosen:,} of {label}{which} {outcome}.")
    print()
    clock = "%H:%M" if events["time"].dt.date.nunique() == 1 else "%Y-%m-%d %H:%M"
    values = [v if isinstance(v, str) else "" if pd.isna(v) else f"{v:,.6g}" for v in events["value"]]
    rows = [
        tuple(events),
        *zip(
            events["time"].dt.strftime(clock),
            map(str, events["step"]),
            events["event"],
            events["subject"],
            values,
            strict=True,
        ),
    ]
    # Not as a folding table, which is slow for the events of a year.
    rows = [tuple(printable(cell).replace("\n", " ") for cell in row) for row in rows]
    widths = [max(len(row[column]) for row in rows) for column in range(4)]
    for *cells, value in rows:
        print("  ".join([*map(str.ljust, cells, widths), value]).rstrip())
