"""The command line. Commands import what they need when they run, so that --help answers at once."""

import os
import signal
import sys

import typer

from simengine.cli import (
    auditing,
    checking,
    inspecting,
    playing,
    reporting,
    showing,
    starting,
    timeline_command,
)
from simengine.cli.output import warn
from simengine.common.importing import safe_helpers
from simengine.errors import InputError, RunError

app = typer.Typer(
    help="Simulate an energy site, and compare what its dispatch strategies really cost.\n\n"
    "Each strategy decides with only the forecasts and measurements that it would have at that time. "
    "`simengine COMMAND --help` explains a command.\n\n"
    "Example: `simengine run home-battery`",
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
app.command()(playing.run)
app.command()(playing.sweep)
app.command()(playing.plan)
app.command()(checking.check)
app.command()(inspecting.inspect)
app.command()(checking.calibrate)
app.command()(showing.summary)
app.command()(timeline_command.timeline)
app.command()(reporting.report)
app.command()(reporting.figures)
app.command()(showing.export)
app.command()(auditing.audit)
app.command()(auditing.replay)
app.command("list")(showing.list_all)
app.command()(starting.new)
app.command()(starting.schema)


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"simengine {version('simengine')}")
        raise typer.Exit


@app.callback()
def _options(
    version: bool = typer.Option(
        False, "--version", callback=_show_version, help="Print the version of simengine."
    ),
) -> None:
    pass


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")
    try:
        # On some systems, merely importing Pyomo starts a helper.
        with safe_helpers():
            app(prog_name="simengine")
    except InputError as error:
        warn(f"Error: {error}")
        sys.exit(2)
    except RunError as error:
        warn(f"Error: {error}")
        sys.exit(1)
    except SystemExit as stop:
        if stop.code in (128 + signal.SIGINT, 128 + signal.SIGTERM):
            _leave_solver_behind(int(stop.code))
        raise


def _leave_solver_behind(status: int) -> None:
    """In some parts of a large MILP, HiGHS takes minutes to notice that it should stop."""
    from simengine.model.solve.running import is_solving

    if is_solving():
        sys.stdout.flush()
        sys.stderr.flush()
        os._exit(status)
