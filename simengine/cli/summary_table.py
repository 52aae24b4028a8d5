"""The table of a study."""

import pandas as pd
import typer

from simengine.cli import risk_table
from simengine.cli.output import print_json, print_table, say, warn
from simengine.results import wording
from simengine.results.analysis.bills import mean_ledger
from simengine.results.analysis.metrics import measure
from simengine.results.analysis.summary_cautions import cautions
from simengine.results.analysis.winners import Race
from simengine.results.results import Results, reader_of
from simengine.scenario.scenario import contents_of


def show(
    results: Results, as_json: bool, metric: str = "cost", level: float | None = None, ledger: bool = False
) -> None:
    """Print the summary, and exit with 1 if a run failed. With a `level`, the risk follows."""
    summary, reader = results.summary(metric), reader_of(results)
    race = Race(reader, measure(reader, metric))
    risk = None if level is None else results.risk(level)
    lines = mean_ledger(reader) if ledger else None
    if as_json:
        more = {} if risk is None else {"risk": {"level": level, "strategies": risk.to_dict(orient="index")}}
        more |= {} if lines is None else {"ledger": lines.to_dict(orient="index")}
        print_json(_document(results, summary, race) | more)
    else:
        _print(results, summary, race, lines)
        if level and risk is not None:
            risk_table.show(results, risk.join(summary["clairvoyant"]), level)
    if summary["failed"].any():
        warn(wording.failure_report(results))
        raise typer.Exit(1)


def show_seconds(results: Results, as_json: bool) -> None:
    table = results.seconds()
    table = table.assign(total=table.sum(axis=1, min_count=1))
    if as_json:
        print_json({"unit": "s", "strategies": table.to_dict(orient="index")})
        return
    say("The mean CPU time of a run's decisions, in milliseconds. It differs from one study to the next.")
    print()
    rows = [
        [label, *("unknown" if pd.isna(s) else f"{1000 * s:,.3f}" for s in row)]
        for label, row in table.iterrows()
    ]
    print_table(["strategy", *table], rows)


def _document(results: Results, summary: pd.DataFrame, race: Race) -> dict[str, object]:
    scenario = results.scenario
    rows = summary.assign(spec=results.specs.values()).to_dict(orient="index")
    return {
        "scenario": contents_of(scenario).name,
        "file": results.path,
        "runs": results.runs,
        "seed": results.seed,
        "units": wording.units(results),
        "metric": {"name": race.measure.name, "unit": race.measure.unit},
        "paired_by": race.measure.days.paired_by,
        "varied": results.varied,
        "strategies": rows,
        "verdict": race.verdict(),
        "winners": race.table().reset_index().to_dict(orient="records") if race.by_point else [],
        "ranking_changes": race.changes,
        "cautions": cautions(results),
        "first_failures": results.failures().drop_duplicates("strategy").to_dict(orient="records"),
    }


def _print(results: Results, summary: pd.DataFrame, race: Race, lines: pd.DataFrame | None) -> None:
    say(f"{wording.title(results)}: {wording.extent(results)}. Means per run.")
    print()
    columns = wording.columns(results, summary, measure=race.measure)
    # If 80 columns cannot hold it all, the amounts at the end get a table of their own.
    rows = zip(*columns.values(), strict=True)
    money = ("difference\n", "saved\n", "regret\n", "p95\n")
    last = max((index for index, header in enumerate(columns) if header.startswith(money)), default=0)
    print_table(list(columns), rows, 1 + len(results.varied), split_at=last + 1)
    if lines is not None:
        columns = wording.names(results, summary) | wording.ledger_columns(results, lines)
        print()
        print_table(list(columns), zip(*columns.values(), strict=True), 1 + len(results.varied))
    print()
    for paragraph in wording.notes(results, summary, race.measure):
        say(paragraph)
    for paragraph in cautions(results):
        print()
        say(paragraph)
    if race.by_point:
        winners = wording.winner_columns(race, results.scenario.currency)
        print()
        print_table(list(winners), zip(*winners.values(), strict=True), len(winners) - 1)
    if len(summary) > 1:
        print()
        say(f"Verdict: {race.verdict()}")
