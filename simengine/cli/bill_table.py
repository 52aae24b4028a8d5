"""The table of a study's bills, by day, week, month or year."""

from collections.abc import Iterable

import pandas as pd
import typer

from simengine.cli.output import print_json, print_table, say, warn
from simengine.results import wording
from simengine.results.analysis.bill_items import Item, charge_notes, charged, items_of, metered
from simengine.results.analysis.bills import billed_lines, bills, caveat
from simengine.results.digits import decimals_for, figure
from simengine.results.results import Results, reader_of
from simengine.scenario.scenario import contents_of

# By column of the bill, its header and its decimals.
Columns = dict[str, tuple[str, int]]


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
        say(f"{wording.title(results)}: {wording.extent(results)}. Bills by {by}.")
        _print(results, table, by)
        print()
        say(" ".join([*_notes(results, table, by), *cautions]))
    if report := wording.failure_report(results):
        warn(report)
        raise typer.Exit(1)


def _print(results: Results, table: pd.DataFrame, by: str) -> None:
    """A table for each strategy. All have the same digits, so that they can be compared."""
    scenario = results.scenario
    systems = {label: results.scenario_of(label) for label in results.labels}
    powers = {item.column for own in systems.values() for item in items_of(own) if item.is_highest}
    bill_of = {label: _with_total(table.loc[label], list(powers)) for label in results.labels}
    largest = pd.concat(bill_of).abs().max()
    money, lines = ["cost"], billed_lines(table)
    money += lines if len(lines) > 1 else []
    decimals = min(decimals_for(largest[money], 5), max(2, decimals_for(largest[money], 3)))
    totals = {"days": ("days", 0 if (table["days"].round(6) % 1 == 0).all() else 2)}
    totals |= {name: (f"{name.removeprefix('cost.')}\n{scenario.currency}", decimals) for name in money}

    def columns(items: Iterable[Item], digits: int) -> Columns:
        shown = {}
        for item in items:
            own = min(decimals_for([largest[item.column]], digits), 3)
            # An invoice shows its charges to the cent.
            own = max(decimals, 2) if item.quantity == "money" else own
            shown[item.column] = f"{item.market}\n{item.words}\n{item.unit(scenario)}", own
        return shown

    for label, bill in bill_of.items():
        print()
        say(label + (" (clairvoyant)" if reader_of(results).strategies[label].clairvoyant else ""))
        amounts = columns((item for item in metered(systems[label]) if largest[item.column] > 0), 3)
        _print_columns(bill, totals | amounts, by, split_at=2 + len(money))
        if results.kept and (charges := charged(systems[label])):
            print()
            _print_columns(bill, columns(charges, 4), by)


def _print_columns(bill: pd.DataFrame, shown: Columns, by: str, split_at: int | None = None) -> None:
    cells = [[figure(value, digits) for value in bill[name]] for name, (_, digits) in shown.items()]
    headers = ["week of" if by == "week" else by, *(header for header, _ in shown.values())]
    print_table(headers, zip(bill.index, *cells, strict=True), split_at=split_at)


def _with_total(bill: pd.DataFrame, powers: list[str]) -> pd.DataFrame:
    """Periods become text, and a week is named by its Monday."""
    bill = bill.rename(index=lambda period: str(period).partition("/")[0])
    if len(bill) > 1:
        billed = bill[bill["days"] > 0]
        total = billed.sum(skipna=False, min_count=1).fillna({"days": 0})
        bill.loc["all"] = billed[powers].max(skipna=False).combine_first(total)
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
    for label in results.labels if results.kept else ():
        said += [note for note in charge_notes(results.scenario_of(label), by) if note not in said]
    if "cost.terminal" in lines:
        said.append("Terminal is the cost or credit for the state of charge at the end of a run.")
    return said
