"""The commands that start a project, and set up its editor."""

import json
import os
import re
import shlex
from pathlib import Path
from typing import Annotated

import typer

from simengine.cli import options
from simengine.cli.output import print_json, printable, warn
from simengine.errors import InputError

SCHEMA_FILE = "scenario.schema.json"
BASELINES = ("idle", "self-consumption")
STRATEGY = '''\
from simengine import Strategy


class Mine(Strategy):
    """Charges with surplus PV power, and discharges when the price is high."""

    def act(self, view):
        # This is called in every time step. Power is in kW, and the price is in EUR/kWh.
        shortage = view.actual["demand"] - view.actual["pv"]
        if shortage > 0 and view.actual["price"] < 0.30:
            return {"battery": 0.0}
        # A positive set-point discharges the battery, and a negative one charges it.
        # The simulator keeps the battery within its limits.
        return {"battery": shortage}
'''


def new(
    folder: Annotated[
        Path,
        typer.Argument(
            metavar="FOLDER", help="The folder for the new files. It is created if it does not exist."
        ),
    ],
    as_json: options.AsJson = False,
) -> None:
    """Start a project with an example scenario and strategy.

    The command writes scenario.toml for a home with PV and a battery, its data, a schema for your editor, and
    strategy.py. It never overwrites a file.

    Example: `simengine new my-site`
    """
    from simengine.scenario.loading.load import bundled

    source = bundled()["home-battery"]
    files = {path.name: path.read_bytes() for path in (source, *source.parent.glob("*.csv"))}
    # Taplo and Even Better TOML read this comment, if it stands above the first key.
    files[source.name] = f"#:schema ./{SCHEMA_FILE}\n".encode() + files[source.name]
    files[SCHEMA_FILE] = f"{_schema_text()}\n".encode()
    files["strategy.py"] = STRATEGY.encode()
    _write(folder, files)
    commands = _commands(folder)
    if as_json:
        print_json({"files": [str(folder / name) for name in files], "commands": commands})
        return
    # Not folded, so that the commands can be copied.
    print(printable(f"Wrote {', '.join(files)} to {folder}"))
    print(printable(f"\nCompare doing nothing, the battery's own rule, and two planners:\n\n  {commands[0]}"))
    print(printable(f"\nChange strategy.py, and add it to them:\n\n  {commands[1]}"))


def schema() -> None:
    """Print the JSON Schema of scenario files, for editors.

    With the schema, an editor can complete the keys of a scenario and mark mistakes.

    Example: `simengine schema > scenario.schema.json`
    """
    print(_schema_text())


def _schema_text() -> str:
    from simengine.devices.registry import BUILT_IN, installed_kinds
    from simengine.scenario.loading.schema import file_schema

    try:
        kinds = installed_kinds()
    except InputError as error:
        warn(f"Warning: the schema has only the built-in kinds of device. {error}")
        kinds = dict(BUILT_IN)
    return json.dumps(file_schema(kinds), indent=2)


def _write(folder: Path, files: dict[str, bytes]) -> None:
    if taken := [name for name in files if os.path.lexists(folder / name)]:
        cause = f"already has {', '.join(taken)}, and nothing is overwritten; name another folder"
        raise InputError(cause, file=str(folder))
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for name, content in files.items():
            with (folder / name).open("xb") as file:
                file.write(content)
    except OSError as error:
        raise InputError(
            f"cannot be written to: {error.strerror}; name another folder", file=str(folder)
        ) from None


def _commands(folder: Path) -> list[str]:
    place = folder.as_posix()
    # Or the name might be read as an option, or as the first part of a stack.
    if not folder.is_absolute() and not re.fullmatch(r"\w[\w ./-]*|\.", place):
        place = f"./{place}"
    run = ["simengine", "run", f"{place}/scenario.toml"]
    lists = [[*BASELINES, *mine, "mpc", "perfect"] for mine in ([], [f"mine={place}/strategy.py:Mine"])]
    return [_join([*run, *(word for spec in specs for word in ("-s", spec))]) for specs in lists]


def _join(words: list[str]) -> str:
    if os.name == "nt":
        return " ".join(word if shlex.quote(word) == word else f'"{word}"' for word in words)
    return shlex.join(words)
