"""The commands that look at a scenario and its data before anything is played."""

from typing import TYPE_CHECKING, Any

from simengine.cli import options
from simengine.cli.output import (
    decimals_for,
    figure,
    print_json,
    print_table,
    printable,
    printing_to_stderr,
    say,
    warn,
)

if TYPE_CHECKING:
    from simengine import Scenario

_WARNINGS_IN_A_RUN = 3


def check(
    scenario: options.ScenarioArgument,
    specs: options.Specs = None,
    settings: options.Settings = None,
    allow_code: options.AllowCode = False,
    as_json: options.AsJson = False,
) -> None:
    """Show what was understood of a scenario, and what looks wrong."""
    from simengine import load_scenario
    from simengine.scenario.overview import overview
    from simengine.study.contenders import contenders

    system = load_scenario(scenario, options.overrides(settings))
    with printing_to_stderr():  # A strategy's file may print.
        labels = list(contenders(system, options.labelled(specs), allow_code))
    found = overview(system)
    found["strategies"] = labels
    if as_json:
        print_json(found)
        return
    time, count = found["time"], len(found["warnings"])
    verdict = f"is valid, with {count} warning{'s' * (count > 1)}" if count else "is valid"
    say(f"{found['scenario']} {verdict}. {system.description}")
    say(f"{time['episodes']:,} × {time['length']} in steps of {time['step']}, from {time['start']}.")
    _print_series(found["series"])
    print()
    rows = [
        [name, bus["carrier"], ", ".join(bus["devices"]), f"{bus['lost_load_price']:,g}"]
        for name, bus in found["buses"].items()
    ]
    print_table(["bus", "carrier", "devices", f"lost load\n{system.currency}/{system.power_unit}h"], rows, 3)
    print()
    say(f"Strategies: {', '.join(labels)}")
    for doubt in found["warnings"]:
        print()
        say(f"Warning: {doubt['place']}: {doubt['message']}.")


def _print_series(all_series: dict[str, Any]) -> None:
    values, sources, spans, notes = [], [], [], []
    for name, series in all_series.items():
        decimals = decimals_for((series["min"], series["max"]), 4)
        figures = (figure(series[key], decimals) for key in ("min", "mean", "max"))
        values.append([name, series["kind"], *figures])
        for quantity, reading in series["read"].items():
            if "repeats" in reading:
                stand_ins = reading["stand_in_steps"]
                other = f"; in {stand_ins:,} steps that is unknown, and another day stands in" * bool(
                    stand_ins
                )
                notes.append(f"The forecast of {name} repeats {reading['repeats']}{other}.")
                continue
            label = name if series["kind"] != "recorded" else f"{name}.{quantity}"
            cells = {key: str(value) for key, value in reading.items() if value is not None}
            sources.append([label, *(cells.get(key) or "–" for key in ("file", "column", "unit"))])
            stamps = (cells.get(key, "–")[:16].replace("T", " ") for key in ("first", "last"))
            zone, step, filled = (cells.get(key) or "–" for key in ("zone", "step", "filled"))
            spans.append([label, zone, *stamps, step, filled])
    for headers, rows, text_columns in (
        (["series", "kind", "min", "mean", "max"], values, 2),
        (["series", "file", "column", "unit"], sources, 4),
        (
            ["series", "file's zone", "first start\nlocal time", "last start\nlocal time", "step", "filled"],
            spans,
            2,
        ),
    ):
        if rows:
            print()
            print_table(headers, rows, text_columns)
    for note in notes:
        print()
        say(note)


def mention_doubts(scenario: "Scenario") -> None:
    """Filled values and the first warnings, on standard error."""
    from simengine.scenario.doubts import doubts
    from simengine.scenario.overview import filled

    if counts := filled(scenario):
        warn("Filled values: " + ", ".join(f"{count:,} in {name}" for name, count in counts.items()))
    found = doubts(scenario)
    for doubt in found[:_WARNINGS_IN_A_RUN]:
        warn(f"Warning: {doubt}")
    if len(found) > _WARNINGS_IN_A_RUN:
        warn(f"`simengine check` shows all {len(found)} warnings")


def calibrate(
    scenario: options.ScenarioArgument, settings: options.Settings = None, as_json: options.AsJson = False
) -> None:
    """Fit the error model to recorded series, and print it as TOML."""
    import simengine
    from simengine.forecasts.calibration import BAND, FOLDS

    found = simengine.calibrate(scenario, options.overrides(settings))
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
        f"On days left out of the fit ({FOLDS} blocks in turn), the {100 * BAND:.0f} % band held in:",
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
