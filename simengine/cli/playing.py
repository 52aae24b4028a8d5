"""The commands that play a scenario."""

import contextlib
import logging
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from inspect import Signature, signature
from pathlib import Path
from typing import Annotated, Any

import typer

from simengine.cli import options
from simengine.cli.checking import mention_warnings
from simengine.cli.output import (
    decimals_for,
    figure,
    print_json,
    print_table,
    printing_to_stderr,
    say,
    warn,
)
from simengine.cli.progress_bar import progress_bar
from simengine.cli.resuming import play_somewhere, stoppable
from simengine.errors import InputError


def sweep(
    scenario: options.ScenarioArgument,
    others: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="OTHERS",
            help="Further scenarios to compare with the first, such as the same site under other contracts.",
        ),
    ] = None,
    vary: Annotated[
        list[str] | None,
        typer.Option(
            metavar="KEY=A,B,…",
            help=(
                "A scenario key or a strategy's argument, and the values to try, "
                "like storage.battery.capacity=40,80 or oedp.groups=5,20. "
                "Repeat the option to try all combinations of several keys."
            ),
        ),
    ] = None,
    specs: options.Specs = None,
    runs: options.Runs = None,
    until: options.Until = None,
    seed: options.Seed = 0,
    workers: options.Workers = None,
    cluster: options.Cluster = None,
    out: options.Out = None,
    settings: options.Settings = None,
    keep: options.Keep = None,
    report: options.Report = False,
    resume: options.Resume = False,
    force: options.Force = False,
    allow_code: options.AllowCode = False,
    ledger: options.Ledger = False,
    as_json: options.AsJson = False,
) -> None:
    """Repeat a study for several values of a key or an argument, or for several scenarios.

    This is a sensitivity analysis. Every value is simulated on the same days.

    Example: `simengine sweep home-battery --vary storage.battery.capacity=4,8`
    """
    from simengine.cli.summary_table import show
    from simengine.scenario.scenario import contents_of
    from simengine.study.checkpoint.input_files import inputs_of
    from simengine.study.points import first_points, lay_out
    from simengine.study.simulate import play_study
    from simengine.study.study_options import StudyOptions

    if vary is None and not others:
        raise InputError("there is nothing to compare; add --vary KEY=A,B, or name further scenarios")
    grid, overrides = options.varied(vary or []), options.overrides(settings)
    given, strategies = [scenario, *others] if others else scenario, options.labelled(specs)
    firsts = first_points(given, overrides, grid, allow_code)
    for each in firsts:
        mention_warnings(each, by_name=bool(others))
    first = firsts[0]
    # With nothing to vary, the only point is loaded already.
    source = given if grid or others else first
    chosen = replace(StudyOptions.among(locals()), overrides=None if source is first else overrides)

    def inputs() -> Iterator[Path]:
        """Found only if they are asked for, as that builds the strategies once more."""
        with printing_to_stderr():
            layout = lay_out(source, strategies, grid, chosen)
        yield from inputs_of(layout.scenarios, layout.strategies.values())

    if report and out:
        from simengine.report import saving

        # Refuse now, and not after the study.
        saving.place(out, None, force, inputs())
    with stoppable(), progress_bar(may_end_early=bool(until)) as show_progress, _only_results_on_stdout():
        results, out = play_somewhere(
            lambda path: play_study(source, strategies, grid, replace(chosen, out=path), show_progress),
            contents_of(first).name,
            out,
            resume,
        )
    warn(f"Saved {out}")
    if report:
        from simengine.report import write

        warn(f"Saved {write(results, out.with_suffix('.html'), force=force)}")
    show(results, as_json, ledger=ledger)


def run(**flags: Any) -> None:
    """Simulate strategies on the same days, and compare their costs.

    The command prints a table of the costs, and saves the study in a results file.

    Example: `simengine run home-battery -s idle -s mpc --runs 20 --out study.h5`
    """
    sweep(vary=[], **flags)


# Typer reads the flags from here: those of `sweep`, without what it compares.
run.__signature__ = Signature(  # type: ignore[attr-defined]
    [flag for flag in signature(sweep).parameters.values() if flag.name not in ("others", "vary")]
)


@contextlib.contextmanager
def _only_results_on_stdout() -> Iterator[None]:
    """Send what strategies print and log to standard error. Failed runs are left to the table."""

    class News(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            if not hasattr(record, "failures"):
                warn(record.getMessage())

    logger, handler = logging.getLogger("simengine"), News()
    level = logger.level
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    try:
        with printing_to_stderr():
            yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)


def plan(
    scenario: options.ScenarioArgument,
    spec: Annotated[
        str, typer.Option("--strategy", "-s", metavar="SPEC", help="The strategy that makes the plan.")
    ] = "deterministic",
    run: Annotated[
        int, typer.Option(metavar="N", help="The run to plan, counted from 0. It selects the episode.")
    ] = 0,
    seed: options.Seed = 0,
    settings: options.Settings = None,
    prices: Annotated[
        bool,
        typer.Option(
            "--prices", help="Also show the marginal price (shadow price) of each bus, per kWh or MWh."
        ),
    ] = False,
    write: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Save the optimisation model as an .lp or .mps file.")
    ] = None,
    force: Annotated[
        bool, typer.Option("--force", help="Overwrite the file of --write, unless it is an input.")
    ] = False,
    allow_code: options.AllowCode = False,
    as_json: options.AsJson = False,
) -> None:
    """Show the day-ahead plan that a strategy makes.

    The table has the set-points of each time step, in the scenario's power unit.

    Example: `simengine plan home-battery --prices`
    """
    import numpy as np

    import simengine
    from simengine.scenario.scenario import contents_of
    from simengine.study.checkpoint.input_files import inputs_of
    from simengine.study.contenders import contenders
    from simengine.study.simulate import first_plan
    from simengine.tables.values import duration_text

    system = simengine.load_scenario(scenario, options.overrides(settings), allow_code=allow_code)
    with _only_results_on_stdout():
        ((label, planner),) = contenders(system, [spec], allow_code).items()
        if write:
            _check_model_file(write, inputs_of([system], [planner]), force)
        made, solve, seen = first_plan(system, label, planner, run, seed)
    if prices and made.prices is None:
        cure = "use deterministic or perfect, without a swarm"
        raise InputError(f"--prices: the plan of {label!r} has no marginal prices; {cure}")
    if write:
        from simengine.model.solve.model_file import model_text
        from simengine.report import saving

        if not solve:
            cure = "use deterministic, perfect, or a strategy that returns what `optimize` does"
            raise InputError(f"--write: the plan of {label!r} is not the optimum of one model; {cure}")
        saving.save(write, model_text(solve.solver.window, solve.now, solve.solution, write.suffix.lower()))
        warn(f"Saved {write}")
    times = system.time.stamps(run % system.time.episodes)[: max(map(len, made.values()), default=0)]
    if as_json:
        found = {"unit": system.power_unit, "time": list(times), "setpoints": made, "info": made.info}
        print_json(found | ({"prices": made.prices} if prices else {}))
        return
    say(
        f"{contents_of(system).name}: the plan of {spec}, in {system.power_unit}. "
        "Renewables show their upper limits."
    )
    print()
    clock = times.strftime("%d %b %H:%M" if len(times) > system.time.steps_per_day else "%H:%M")
    _print_steps(clock, {name: values for name, values in made.items() if np.isfinite(values).any()}, 4)
    if prices and made.prices:
        say(f"Marginal prices, in {system.currency}/{system.power_unit}h.")
        print()
        # A step at the price of lost load must not round the others away.
        _print_steps(clock, made.prices, 6)
    for key, value in made.info.items():
        if isinstance(value, int | float | str):
            text = figure(value, decimals_for([value], 6)) if isinstance(value, float) else value
            unit = system.currency if key in ("objective", "bound", "cvar") else ""
            say(f"{key}: {text} {unit}")
    if seen > len(times) and "objective" in made.info:
        whole, shown = (duration_text(steps * system.time.step) for steps in (seen, len(times)))
        say(f"The objective covers the rolling horizon of {whole}. The table shows its first {shown}.")


def _print_steps(clock: Iterable[str], shown: Mapping[str, Any], digits: int) -> None:
    decimals = decimals_for((value for values in shown.values() for value in values), digits)
    columns = [[figure(value, decimals) for value in values] for values in shown.values()]
    print_table(["time", *shown], zip(clock, *columns, strict=True))
    print()


def _check_model_file(path: Path, inputs: Iterable[Path], force: bool) -> None:
    from simengine.results.overwriting import refuse_input, refuse_read_only

    refuse_input(path, inputs)
    if path.suffix.lower() not in (".lp", ".mps"):
        raise InputError(
            "the file's ending selects the format; end the name with .lp or .mps", file=str(path)
        )
    try:
        if path.is_dir():
            raise InputError("is a folder; name a file, like model.lp", file=str(path))
        refuse_read_only(path)
        if path.exists() and not force:
            raise InputError(
                "already exists; choose another name, or overwrite it with --force", file=str(path)
            )
    except OSError as error:
        raise InputError(
            f"cannot be written: {error.strerror}; choose another place", file=str(path)
        ) from None
