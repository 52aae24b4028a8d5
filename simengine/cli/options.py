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
        metavar="SCENARIO",
        help="A scenario file, a folder with a scenario.toml, or a name from `simengine list`.",
        callback=announce,
    ),
]
ResultsArgument = Annotated[
    Path, typer.Argument(metavar="FILE", help="A results file (.h5) that `run` or `sweep` wrote.")
]
Settings = Annotated[
    list[str] | None,
    typer.Option(
        "--set",
        metavar="KEY=VALUE",
        help=(
            "Change a key of the scenario, like storage.battery.capacity=80. The value is read as TOML, "
            "or else as text. A * in the key matches every name. Repeat the option for more keys."
        ),
    ),
]
Specs = Annotated[
    list[str] | None,
    typer.Option(
        "--strategy",
        "-s",
        metavar="[LABEL=]SPEC",
        help=(
            "A strategy, like mpc, deterministic+hold or mine=my.py:MyClass. "
            "Repeat the option to compare others with the first. "
            "Default: the scenario's [strategies], or else deterministic+hold, mpc and perfect."
        ),
    ),
]
Seed = Annotated[
    int,
    typer.Option(
        metavar="S", help="The seed of the random numbers. The same seed gives the same forecast errors."
    ),
]
Runs = Annotated[
    int | None,
    typer.Option(
        metavar="N",
        help=(
            "The number of runs. A run simulates one episode, by default 24 h. Default: one for each path, "
            "if the scenario has paths. "
            "Otherwise one for each episode, and at least 100 if a series is drawn at random."
        ),
    ),
]
Until = Annotated[
    str | None,
    typer.Option(
        metavar="SHARE",
        help=(
            "Add runs until the 95 % confidence intervals of the cost differences are within this share of "
            "the cost, like 0.1%. --runs is then the upper limit, by default 10,000."
        ),
    ),
]
Workers = Annotated[
    int | None,
    typer.Option(
        metavar="W",
        help=(
            "The number of processes that simulate in parallel. The results do not depend on it. "
            "Default: one for each CPU core."
        ),
    ),
]
Cluster = Annotated[
    str | None,
    typer.Option(
        metavar="ADDRESS", help="Simulate on the Dask cluster at this address, like tcp://host:8786."
    ),
]
Out = Annotated[
    Path | None,
    typer.Option(metavar="FILE", help="The results file to write. Default: a new file in the folder runs/."),
]
Keep = Annotated[
    int | None,
    typer.Option(
        metavar="N",
        help=(
            "Save the values of every time step for the first N runs only, to make the file smaller. "
            "The totals of all runs are always saved. Default: all runs."
        ),
    ),
]
Report = Annotated[
    bool, typer.Option("--report", help="Also write the HTML report, beside the results file.")
]
Resume = Annotated[
    bool, typer.Option("--resume", help="Continue a study that was stopped, or add runs to a finished study.")
]
Force = Annotated[
    bool,
    typer.Option(
        "--force", help="Overwrite the results file, and discard the runs that a stopped study has saved."
    ),
]
AllowCode = Annotated[
    bool,
    typer.Option(
        "--allow-code",
        help=(
            "Allow the Python files that the scenario names under [strategies] and [kinds] to run. "
            "Use it only for files that you trust."
        ),
    ),
]
Ledger = Annotated[
    bool,
    typer.Option("--ledger", help="Also show the mean cost of a run for each kind of cost (ledger line)."),
]
By = Annotated[
    str | None,
    typer.Option(metavar="PERIOD", help="Show only each strategy's bills, by day, week, month or year."),
]
AsJson = Annotated[bool, typer.Option("--json", help="Print the output as JSON, for scripts.")]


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
