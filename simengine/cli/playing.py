"""The commands that play a scenario."""

import contextlib
import logging
from collections.abc import Iterator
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
    progress_bar,
    say,
    warn,
)
from simengine.cli.resuming import play_somewhere, stoppable


def sweep(
    scenario: options.ScenarioArgument,
    vary: Annotated[
        list[str],
        typer.Option(
            metavar="KEY=A,B,…",
            help="A scenario key or a strategy's argument, and its values, like "
            "storage.battery.capacity=40,80 or oedp.groups=5,20. Repeat it for a grid.",
        ),
    ],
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
    as_json: options.AsJson = False,
) -> None:
    """Play the same days over a grid of scenario keys and strategy arguments."""
    from simengine.cli.summary_table import show
    from simengine.scenario.scenario import contents_of
    from simengine.study.checkpoint.input_files import inputs_of
    from simengine.study.points import first_scenario, lay_out
    from simengine.study.simulate import play_study
    from simengine.study.study_options import StudyOptions

    grid, overrides, strategies = options.varied(vary), options.overrides(settings), options.labelled(specs)
    first = first_scenario(scenario, overrides, grid, allow_code)
    mention_warnings(first)
    # With nothing to vary, the only point is loaded already.
    source = scenario if grid else first
    chosen = replace(StudyOptions.among(locals()), overrides=overrides if grid else None)

    def inputs() -> Iterator[Path]:
        """Found only if they are asked for, as that builds the strategies once more."""
        with printing_to_stderr():
            layout = lay_out(source, strategies, grid, chosen)
        yield from inputs_of(layout.scenarios, layout.strategies.values())

    if report and out:
        from simengine.report import saving

        # Refuse now, and not after the study.
        saving.place(out, None, force, inputs())
    with stoppable(), progress_bar() as progress, _only_results_on_stdout():
        results, out = play_somewhere(
            lambda path: play_study(source, strategies, grid, replace(chosen, out=path, progress=progress)),
            contents_of(first).name,
            out,
            resume,
        )
    warn(f"Saved {out}")
    if report:
        from simengine.report import write

        warn(f"Saved {write(results, out.with_suffix('.html'), force=force)}")
    show(results, as_json)


def run(**flags: Any) -> None:
    """Play the same days under each strategy, and compare their costs."""
    sweep(vary=[], **flags)


# Typer reads the flags from here: those of `sweep`, without --vary.
run.__signature__ = Signature(  # type: ignore[attr-defined]
    [flag for flag in signature(sweep).parameters.values() if flag.name != "vary"]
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
        str, typer.Option("--strategy", "-s", metavar="SPEC", help="The planner.")
    ] = "deterministic",
    run: Annotated[int, typer.Option(metavar="N", help="The run, which picks the episode.")] = 0,
    seed: options.Seed = 0,
    settings: options.Settings = None,
    allow_code: options.AllowCode = False,
    as_json: options.AsJson = False,
) -> None:
    """Show the day-ahead plan that a strategy makes."""
    import numpy as np

    import simengine
    from simengine.scenario.scenario import contents_of

    system = simengine.load_scenario(scenario, options.overrides(settings), allow_code=allow_code)
    with _only_results_on_stdout():
        made = simengine.plan(system, spec, run=run, seed=seed, allow_code=allow_code)
    times = system.time.stamps(run % system.time.episodes)[: max(map(len, made.values()), default=0)]
    if as_json:
        print_json({"unit": system.power_unit, "time": list(times), "setpoints": made, "info": made.info})
        return
    say(
        f"{contents_of(system).name}: the plan of {spec}, in {system.power_unit}. Renewables show their caps."
    )
    print()
    shown = {name: values for name, values in made.items() if np.isfinite(values).any()}
    decimals = decimals_for((value for values in shown.values() for value in values), 4)
    clock = "%d %b %H:%M" if len(times) > system.time.steps_per_day else "%H:%M"
    columns = [[figure(value, decimals) for value in values] for values in shown.values()]
    print_table(["time", *shown], zip(times.strftime(clock), *columns, strict=True))
    print()
    for key, value in made.info.items():
        if isinstance(value, int | float | str):
            text = figure(value, decimals_for([value], 6)) if isinstance(value, float) else value
            unit = system.currency if key in ("objective", "bound", "cvar") else ""
            say(f"{key}: {text} {unit}")
