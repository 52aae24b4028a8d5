"""The commands that put a saved study to the test."""

import contextlib
from typing import Annotated

import typer

from simengine.cli import options
from simengine.cli.output import decimals_for, figure, print_json, print_table, printing_to_stderr, say, warn
from simengine.errors import InputError

AllowCode = Annotated[
    bool,
    typer.Option(
        "--allow-code",
        help=(
            "Allow the Python files that the results file names to run. Use it only for files that you trust."
        ),
    ),
]


def audit(
    file: options.ResultsArgument, as_json: options.AsJson = False, allow_code: AllowCode = False
) -> None:
    """Check the energy balances, limits and costs of a saved study.

    The audit computes them again from the results file. If it finds a fault, the exit status is 1.

    Example: `simengine audit study.h5`
    """
    from dataclasses import astuple

    from simengine import audit_results

    found = audit_results(file, allow_code=allow_code)
    if as_json:
        print_json(
            {"ok": found.ok, "faults": found.faults, "covered": found.covered, "unchecked": found.unchecked}
        )
        raise typer.Exit(not found.ok)
    say("The audit found no fault." if found.ok else f"The audit failed. The first fault: {found.faults[0]}")
    for fault in found.faults[1:]:
        say(f"Also: {fault}")
    print()
    rows = [[label, *(f"{count:,}" for count in astuple(runs))] for label, runs in found.covered.items()]
    print_table(["strategy", "runs in full", "totals only", "failed", "at fault"], rows)
    print()
    if any(runs.in_full for runs in found.covered.values()):
        say(
            "In full: series, bus balances, storage levels, limits, ramps, minimum times, directions, "
            "set-points, nominations, every ledger line, and totals."
        )
    if any(runs.totals_only for runs in found.covered.values()):
        say(
            "Totals only: --keep saved no time steps of these runs, "
            "so only their totals were checked against each other."
        )
    if any(runs.failed for runs in found.covered.values()):
        say("Failed: the strategy failed in these runs. Those that were kept are checked up to that step.")
    if found.unchecked:
        say(
            f"Not checked: the physics and the costs of {', '.join(found.unchecked)}. Only their flows were. "
            "Their kind has no audit, or its code is not available: install its package, or add --allow-code."
        )
    raise typer.Exit(not found.ok)


def replay(
    file: options.ResultsArgument,
    spec: Annotated[
        str | None,
        typer.Option(
            "--strategy",
            "-s",
            metavar="LABEL|[LABEL=]SPEC",
            help=(
                "The label of a strategy in the study, or another strategy to simulate in its place. "
                "Default: the strategy that you wrote, or else the first."
            ),
        ),
    ] = None,
    run: Annotated[
        int | None,
        typer.Option(
            metavar="N",
            help=(
                "The run to repeat, counted from 0. "
                "Default: the first failed run, or else the most expensive."
            ),
        ),
    ] = None,
    debug: Annotated[
        bool, typer.Option("--pdb", help="Open the Python debugger where the strategy raises an exception.")
    ] = False,
    allow_code: AllowCode = False,
    as_json: options.AsJson = False,
) -> None:
    """Simulate one run of a saved study again, for debugging.

    The result is compared with the file. If it differs, or if the run fails, the exit status is 1.

    Example: `simengine replay study.h5 -s mpc --run 1`
    """
    from bdb import BdbQuit

    import simengine
    from simengine.study.replay import names_code

    results = simengine.load_results(file)
    label, strategy = options.labelled([spec])[0] if spec else (None, None)
    # Without --allow-code, code that -s names is the user's own, never the file's under that label.
    if spec in results.labels and (allow_code or not names_code(spec)):
        label, strategy = spec, None
    elif own := [name for name in results.labels if " @ " in name and (spec or "").startswith(f"{name}=")]:
        # A sweep's labels have equals signs of their own.
        label, strategy = own[0], (spec or "").removeprefix(f"{own[0]}=")
    elif spec and " @ " in spec and not names_code(spec):
        _refuse_unknown(spec, results.labels)
    elif strategy and label is None and strategy.isidentifier():
        _refuse_unknown(strategy, results.labels)
    try:
        # A debugger loses its line editing if its output is redirected.
        with printing_to_stderr() if as_json else contextlib.nullcontext():
            played = simengine.replay(
                results, label, run, strategy=strategy, allow_code=allow_code, raise_errors=debug
            )
    except BdbQuit:
        raise typer.Exit(1) from None
    except (Exception, SystemExit) as error:
        if not debug or isinstance(error, InputError):
            raise
        _post_mortem(error)
        raise typer.Exit(1) from None
    if as_json:
        keys = ("label", "run", "cost", "saved_cost", "matches", "difference", "failure")
        print_json({key: getattr(played, key) for key in keys})
    else:
        cost = f"{figure(played.cost, decimals_for([played.cost], 6))} {results.scenario.currency}"
        say(f"Run {played.run} of {played.label} " + ("failed." if played.failure else f"cost {cost}."))
        compared = "trajectory and totals" if played.run < results.kept else "totals"
        say(f"Its {compared} match the file." if played.matches else f"It differs: {played.difference}.")
    if played.failure:
        warn(f"It failed at {played.failure}\nAdd --pdb to open the debugger there.")
    raise typer.Exit(bool(played.failure) or not played.matches)


def _refuse_unknown(name: str, labels: list[str]) -> None:
    """A misspelt label should be answered with the study's labels, not only with the installed names."""
    from simengine.errors import unknown
    from simengine.runtime.specs import registered

    if name not in registered():
        raise InputError(unknown("strategy", name, dict.fromkeys([*labels, *registered()])))


def _post_mortem(error: BaseException) -> None:
    import pdb

    warn(f"{type(error).__name__}: {error}")
    pdb.post_mortem(error.__traceback__)
