"""The command that looks at a data file before there is a scenario."""

from typing import Annotated, Any

import typer

from simengine.cli import options
from simengine.cli.output import decimals_for, figure, print_json, print_table, say

_SEPARATORS = {",": "commas", ";": "semicolons", "\t": "tabs", "|": "bars", " ": "spaces"}


def inspect(
    file: Annotated[
        str,
        typer.Argument(
            metavar="FILE", help="A data file, or a pattern in quotes for several files, like 'meter-*.csv'."
        ),
    ],
    settings: Annotated[
        list[str] | None,
        typer.Option(
            "--set",
            metavar="KEY=VALUE",
            help=(
                "Set a key of the file reference, like column=Load or where.Area=DE. "
                "Repeat the option for more keys."
            ),
        ),
    ] = None,
    as_json: options.AsJson = False,
) -> None:
    """Show the columns, units, times and gaps of a data file.

    The last line is a file reference, which you can paste into a scenario.

    Example: `simengine inspect meter.csv`
    """
    from simengine.datafiles.inspection.survey import survey
    from simengine.datafiles.reference import as_toml

    found = survey(file, _keys(settings))
    if as_json:
        print_json(found)
        return
    print_table(["file", found["file"].replace("\n", " ")], _facts(found), text_columns=2)
    print()
    print_table(["column", "unit", "min", "mean", "max", "blank"], map(_figures, found["columns"]), 2)
    if found["texts"]:
        print()
        print_table(
            ["column", "entries"], [(name, ", ".join(own)) for name, own in found["texts"].items()], 2
        )
    for note in found["notes"]:
        print()
        say(note)
    for key, (taken, *others) in found["open"].items():
        rest = f" It may also be {' or '.join(map(as_toml, others[:20]))}." if others else ""
        print()
        say(f"Warning: the file does not tell its `{key}`, and {as_toml(taken)} is a guess.{rest}")
    print()
    say("A file reference for a scenario in this folder (change a key with --set, like --set column=NAME):")
    print()
    print(found["toml"])


def _keys(settings: list[str] | None) -> dict[str, Any]:
    keys: dict[str, Any] = {}
    for key, value in options.overrides(settings).items():
        if key.startswith("where.") and isinstance(keys.setdefault("where", {}), dict):
            keys["where"][key.removeprefix("where.")] = value
        else:
            keys[key] = value
    return keys


def _facts(found: dict[str, Any]) -> list[tuple[str, str]]:
    separator, time = found["separator"], found["time"]
    layout = [
        found["layout"],
        f"in {found['files']:,} files" if found["files"] > 1 else "",
        f"separated by {_SEPARATORS.get(separator, repr(separator))}" if separator else "",
        f"header in row {found['header']}" if found["header"] else "",
    ]
    facts = {"layout": ", ".join(filter(None, layout)), "values": f"{found['rows']:,}"}
    if not time:
        return [*facts.items(), ("time", "none")]
    if time["columns"]:
        facts["time"] = time["columns"] + (f", taken as the {time['stamps']}" if time["stamps"] else "")
    facts["zone"] = time["zone"] or "not stated, so the scenario's"
    facts |= {
        "span": "a whole year" if time["first"] == time["end"] else f"{time['first']} to {time['end']}",
        "step": time["step"],
    }
    facts["gaps"] = (
        f"{time['gaps']:,}, of up to {time['longest_gap']}, first at {time['first_gap']}"
        if time["gaps"]
        else "none"
    )
    if time["clashes"]:
        facts["repeats"] = f"{time['clashes']:,} times come twice, with different values"
    return list(facts.items())


def _figures(column: dict[str, Any]) -> list[str]:
    decimals = decimals_for((column["min"], column["max"]), 4)
    figures = (figure(column[key], decimals) for key in ("min", "mean", "max"))
    return [column["name"], column["unit"] or "–", *figures, f"{column['blank']:,}"]
