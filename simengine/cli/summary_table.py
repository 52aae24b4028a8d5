"""The table of a study."""

import pandas as pd
import typer

from simengine.cli.output import print_json, print_table, say, warn
from simengine.results import wording
from simengine.results.results import Results
from simengine.results.summary_cautions import cautions
from simengine.scenario.scenario import contents_of


def show(results: Results, as_json: bool) -> None:
    """Print the summary, and exit with 1 if a run failed."""
    summary = results.summary()
    if as_json:
        print_json(_document(results, summary))
    else:
        _print(results, summary)
    if summary["failed"].any():
        warn(wording.failure_report(results))
        raise typer.Exit(1)


def _document(results: Results, summary: pd.DataFrame) -> dict[str, object]:
    scenario = results.scenario
    rows = summary.assign(spec=results.specs.values()).to_dict(orient="index")
    return {
        "scenario": contents_of(scenario).name,
        "file": results.path,
        "runs": results.runs,
        "seed": results.seed,
        "units": {"cost": scenario.currency, "energy": f"{scenario.power_unit}h", "mass": scenario.mass_unit},
        "varied": results.varied,
        "strategies": rows,
        "verdict": results.verdict(),
        "cautions": cautions(results),
        "first_failures": results.failures().drop_duplicates("strategy").to_dict(orient="records"),
    }


def _print(results: Results, summary: pd.DataFrame) -> None:
    say(f"{contents_of(results.scenario).name}: {wording.extent(results)}. Means per run.")
    print()
    columns = wording.columns(results, summary)
    # If 80 columns cannot hold it all, the amounts at the end get a table of their own.
    rows = zip(*columns.values(), strict=True)
    amounts = 2 + max(sum(key.startswith("emissions.") for key in summary), 1)
    print_table(list(columns), rows, 1 + len(results.varied), split_at=len(columns) - amounts)
    print()
    for paragraph in wording.notes(results, summary):
        say(paragraph)
    for paragraph in cautions(results):
        print()
        say(paragraph)
    if len(summary) > 1:
        print()
        say(f"Verdict: {results.verdict()}")
