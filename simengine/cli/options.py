"""Arguments and options that several commands take."""

import ast
import contextlib
import re
import tomllib
from pathlib import Path
from typing import Annotated, Any

import typer

from simengine.cli.output import announce
from simengine.errors import InputError

ScenarioArgument = Annotated[
    str,
    typer.Argument(
        metavar="SCENARIO", help="A scenario file, its folder or a bundled name.", callback=announce
    ),
]
ResultsArgument = Annotated[Path, typer.Argument(metavar="FILE", help="A results file.")]
Settings = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Change a key, like storage.battery.capacity=80."),
]
Specs = Annotated[
    list[str] | None,
    typer.Option(
        "--strategy",
        "-s",
        metavar="[LABEL=]SPEC",
        help="A strategy, like oedp+ras or my.py:MyClass. Repeat it to compare several.",
    ),
]
Seed = Annotated[int, typer.Option(metavar="S", help="Picks the weather of the runs.")]
Runs = Annotated[
    int | None, typer.Option(metavar="N", help="Default: each episode or path once; 100 if series are drawn.")
]
Until = Annotated[
    str | None,
    typer.Option(
        metavar="SHARE",
        help="Add runs until the differences are known to this share of the cost, like 0.1%. "
        "--runs is the cap; by default 10,000.",
    ),
]
Workers = Annotated[int | None, typer.Option(metavar="W", help="Default: all cores.")]
Cluster = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Play on the workers of this Dask scheduler.")
]
Out = Annotated[Path | None, typer.Option(metavar="FILE", help="Default: a new file in runs/.")]
Keep = Annotated[int | None, typer.Option(metavar="N", help="Keep trajectories of the first N runs only.")]
Report = Annotated[bool, typer.Option("--report", help="Also write the HTML page, beside the file.")]
Resume = Annotated[
    bool, typer.Option("--resume", help="Go on with a stopped study, or add runs to a finished one.")
]
Force = Annotated[bool, typer.Option("--force", help="Overwrite the output file.")]
AllowCode = Annotated[
    bool, typer.Option("--allow-code", help="Run the Python files that the scenario names.")
]
Ledger = Annotated[bool, typer.Option("--ledger", help="Also show the cost by ledger line.")]
By = Annotated[
    str | None, typer.Option(metavar="PERIOD", help="Give the bills by day, week, month or year instead.")
]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON, for scripts.")]


def overrides(settings: list[str] | None) -> dict[str, Any]:
    """Values are read as TOML, or else as text, so that `time.step=15min` needs no quotes."""
    found = {}
    for setting in settings or ():
        key, equals, text = setting.partition("=")
        if not equals:
            raise InputError(f"--set {setting}: there is no value; write KEY=VALUE")
        found[key.strip()] = _value(text)
    return found


def varied(settings: list[str]) -> dict[str, list[Any]]:
    found = {}
    for setting in settings:
        key, _, text = (part.strip() for part in setting.partition("="))
        if key in found:
            raise InputError(f"--vary {key} is given twice; list all its values at once")
        values = _value(f"[{text}]")
        if isinstance(values, str) and not re.search(r"[][{}\"']", text):
            values = [_value(word) for word in text.split(",")]
        elif isinstance(values, str):
            # Mappings as specs write them.
            with contextlib.suppress(ValueError, SyntaxError, TypeError, RecursionError, MemoryError):
                values = ast.literal_eval(values)
        if not values or not isinstance(values, list) or "" in values:
            cure = "write KEY=40,80 or, in quotes, 'KEY={a=1},{a=2}' or 'KEY=[],[\"a\"]'"
            raise InputError(f"--vary {setting}: cannot read the values; {cure}")
        found[key] = values
    return found


def _value(text: str) -> Any:
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        return text.strip()


def labelled(specs: list[str] | None) -> Any:
    """(label, spec) pairs; the label is None unless the text begins with LABEL=."""
    if not specs:
        return None
    matches = [re.fullmatch(r"(?:([^=(/\\]+)=)?(.*)", spec, re.DOTALL) for spec in specs]
    return [(match[1] and match[1].strip(), match[2]) for match in matches if match]
