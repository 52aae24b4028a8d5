"""The commands that look at a scenario and its data before anything is played."""

import sys
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from simengine.cli import options
from simengine.cli.output import (
    print_json,
    print_table,
    printable,
    printing_to_stderr,
    say,
    warn,
)
from simengine.errors import InputError

if TYPE_CHECKING:
    from simengine import Scenario

_WARNINGS_IN_A_RUN = 3


def check(
    scenario: options.ScenarioArgument,
    specs: options.Specs = None,
    settings: options.Settings = None,
    allow_code: options.AllowCode = False,
    as_json: options.AsJson = False,
    report: Annotated[
        bool, typer.Option("--report", help="Also write an HTML page with charts of each time series.")
    ] = False,
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="PAGE",
            help=(
                "The HTML page to write. It implies --report. "
                "Default: NAME-check.html in the current folder, where NAME is the scenario's name."
            ),
        ),
    ] = None,
    force: Annotated[
        bool,
        typer.Option(
            "--force",
            help=(
                "Overwrite the file even if it is not an earlier page of this scenario. "
                "An input is never overwritten."
            ),
        ),
    ] = False,
) -> None:
    """Check a scenario and its data files, without simulating.

    The command shows how each series and contract was read, and warns of probable mistakes.

    Example: `simengine check home-battery --report`
    """
    from simengine import load_scenario
    from simengine.datafiles.reference import gaps_allowed
    from simengine.scenario.validation.digest import overview
    from simengine.study.contenders import contenders

    system, refusal = None, None
    try:
        system = load_scenario(scenario, options.overrides(settings), allow_code=allow_code)
    except InputError as error:
        refusal = error
        if report or out:  # A page shows best where the gaps are.
            with suppress(InputError), gaps_allowed():
                system = load_scenario(scenario, options.overrides(settings), allow_code=allow_code)
        if system is None:
            raise
    with printing_to_stderr():  # A strategy's file may print.
        strategies = contenders(system, options.labelled(specs), allow_code)
    found = overview(system)
    found["strategies"] = list(strategies)
    if report or out:
        from simengine.report import check_page

        found["report"] = check_page.write(system, found, strategies.values(), out, force, refusal)
    if refusal:
        warn(f"{found['report']} shows the gaps.")
        raise refusal
    if as_json:
        print_json(found)
    else:
        _print(found, system)


def _print(found: dict[str, Any], system: "Scenario") -> None:
    from simengine.report import understood

    say(f"{understood.verdict(found)} {system.description}")
    say(understood.extent(found))
    tables = [
        *understood.tables(found),
        understood.session_table(found, system),
        understood.energy_table(found),
        understood.bus_table(found, system),
    ]
    for table in tables:
        if table.rows:
            print()
            print_table(table.headers, table.rows, table.text_columns)
    for market in found["contracts"]:
        print()
        _print_contract(found, market)
    paragraphs = [*understood.notes(found), f"Strategies: {', '.join(found['strategies'])}"]
    paragraphs += [f"Warning: {warning['place']}: {warning['message']}." for warning in found["warnings"]]
    for paragraph in paragraphs:
        print()
        say(paragraph)
    if "report" in found:
        print()
        print(printable(f"Wrote {found['report']}"))


def _print_contract(found: dict[str, Any], market: str) -> None:
    from simengine.report import contract, understood

    own, (prices, *terms) = found["contracts"][market], understood.terms(found, market)
    say(f"{market}: {prices}")
    for term in terms:
        say(term, bullet="- ")
    bars = contract.BARS if "utf" in (sys.stdout.encoding or "").lower() else contract.PLAIN_BARS
    for week in own["weeks"]:
        print()
        say(f"Prices of {market} {contract.period(week)}:")
        for table in contract.tables(week, own["unit"], bars):
            print()
            print_table(table.headers, table.rows, table.text_columns)
    if others := contract.other_days(own):
        print()
        say(others)


def mention_warnings(scenario: "Scenario", by_name: bool = False) -> None:
    """Filled values and the first warnings, on standard error."""
    from simengine.scenario.scenario import contents_of
    from simengine.scenario.validation.contract_warnings import bill_warnings
    from simengine.scenario.validation.digest import filled
    from simengine.scenario.validation.warnings import scenario_warnings

    where = f" in {contents_of(scenario).name}" if by_name else ""
    if counts := filled(scenario):
        warn(f"Filled values{where}: " + ", ".join(f"{count:,} in {name}" for name, count in counts.items()))
    found = scenario_warnings(scenario)
    # The study itself logs these.
    logged = set(bill_warnings(scenario))
    others = [warning for warning in found if warning not in logged]
    for warning in others[:_WARNINGS_IN_A_RUN]:
        warn(f"Warning{where}: {warning}")
    if len(others) > _WARNINGS_IN_A_RUN:
        warn(f"`simengine check` shows all {len(found)} warnings{where}")


def calibrate(
    scenario: options.ScenarioArgument,
    settings: options.Settings = None,
    as_json: options.AsJson = False,
    allow_code: options.AllowCode = False,
) -> None:
    """Fit a model of the forecast errors to measured data.

    Each series that has a `forecast` and an `actual` gets an `error` table. The output is TOML, which you can
    add to the scenario.

    Example: `simengine calibrate site.toml`
    """
    import simengine
    from simengine.forecasts.calibration import BAND, FOLDS

    found = simengine.calibrate(
        simengine.load_scenario(scenario, options.overrides(settings), allow_code=allow_code)
    )
    if as_json:
        series = {
            name: {"error": error, "days": found.series[name].days, "coverage": found.series[name].coverage}
            for name, error in found.errors().items()
        }
        print_json({"series": series, "skipped": found.skipped, "notes": found.notes, "toml": found.toml()})
        return
    # As comments, so that the whole output can be appended to the scenario file.
    comments = [
        "Paste this at the end of the scenario, in place of any `error` of these series.",
        "Remove a series' `actual` to draw new days from its model.",
        "",
        f"On days left out of the fit ({FOLDS} blocks in turn), "
        f"the {100 * BAND:.0f} % band contained the actual value in:",
        *(
            f"  {name}: {100 * fit.coverage:.1f} % of the steps of {fit.days:,} days"
            for name, fit in found.series.items()
        ),
        *(f"{name} is left out: {cause}." for name, cause in found.skipped.items()),
        *found.notes,
    ]
    print()
    for line in printable("\n".join(comments)).split("\n"):
        print(f"# {line}".rstrip())
    print()
    print(found.toml(), end="")
