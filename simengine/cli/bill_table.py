"""The table of a study's bills, by day, week, month or year."""

import pandas as pd
import typer

from simengine.cli.output import print_json, print_table, say, warn
from simengine.results import wording
from simengine.results.analysis.bills import billed_lines, bills, caveat
from simengine.results.digits import decimals_for, figure
from simengine.results.results import Results, reader_of
from simengine.scenario.scenario import contents_of


def show(results: Results, by: str, as_json: bool) -> None:
    """Print the bills, and exit with 1 if a run failed."""
    reader, scenario = reader_of(results), results.scenario
    table, cautions = bills(reader, by), list(filter(None, [caveat(reader, by)]))
    if as_json:
        rows = {label: table.loc[label].rename(index=str).to_dict(orient="index") for label in results.labels}
        units = wording.units(results) | {"power": scenario.power_unit}
        about = {"scenario": contents_of(scenario).name, "file": results.path, "runs": results.runs}
        print_json(about | {"by": by, "units": units, "bills": rows, "cautions": cautions})
    else:
        say(f"{contents_of(scenario).name}: {wording.extent(results)}. Bills by {by}.")
        _print(results, table, by)
        print()
        say(" ".join([*_notes(results, table, by), *cautions]))
    if report := wording.failure_report(results):
        warn(report)
        raise typer.Exit(1)


def _print(results: Results, table: pd.DataFrame, by: str) -> None:
    """A table for each strategy. All have the same columns and digits, so that they can be compared."""
    scenario = results.scenario
    bill_of = {label: _with_total(table.loc[label]) for label in results.labels}
    largest = pd.concat(bill_of).abs().max().fillna(0)
    money, lines = ["cost"], billed_lines(table)
    money += lines if len(lines) > 1 else []
    decimals = min(decimals_for(largest[money], 5), max(2, decimals_for(largest[money], 3)))
    shown = {"days": ("days", 0 if (table["days"].round(6) % 1 == 0).all() else 2)}
    shown |= {name: (f"{name.removeprefix('cost.')}\n{scenario.currency}", decimals) for name in money}
    for name in table.columns.drop(["days", *table.filter(regex=r"^cost(\.|$)")]):
        market, _, amount = name.rpartition(".")
        header = (
            f"peak\n{scenario.power_unit}" if amount == "peak_import" else f"{amount}\n{scenario.power_unit}h"
        )
        if largest[name] > 0:
            shown[name] = f"{market}\n{header}", min(decimals_for([largest[name]], 3), 3)
    for label, bill in bill_of.items():
        print()
        say(label + (" (clairvoyant)" if reader_of(results).strategies[label].clairvoyant else ""))
        cells = [[figure(value, digits) for value in bill[name]] for name, (_, digits) in shown.items()]
        headers = ["week of" if by == "week" else by, *(header for header, _ in shown.values())]
        print_table(headers, zip(bill.index, *cells, strict=True), split_at=2 + len(money))


def _with_total(bill: pd.DataFrame) -> pd.DataFrame:
    """Periods become text, and a week is named by its Monday."""
    bill = bill.rename(index=lambda period: str(period).partition("/")[0])
    if len(bill) > 1:
        billed = bill[bill["days"] > 0]
        total = billed.sum(skipna=False, min_count=1).fillna({"days": 0})
        peaks = billed.filter(regex=r"\.peak_import$").max(skipna=False)
        bill.loc["all"] = peaks.combine_first(total)
    return bill


def _notes(results: Results, table: pd.DataFrame, by: str) -> list[str]:
    time, lines = results.scenario.time, billed_lines(table)
    said = [f"Periods follow the calendar in {time.timezone}."]
    if results.runs > time.episodes:
        said.append("Runs that cover the same times are averaged.")
    if len(lines) == 1:
        said.append(f"All of the cost is on the ledger's {lines[0].removeprefix('cost.')} line.")
    if "cost.peak" in lines:
        said.append(f"The demand charge (peak) is shown in the {by} in which the peak rose.")
    if "cost.terminal" in lines:
        said.append("Terminal is the cost or credit for the state of charge at the end of a run.")
    return said
