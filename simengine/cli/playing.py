"""The commands that play a scenario."""

import contextlib
import logging
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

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

if TYPE_CHECKING:
    from simengine import Results, Scenario


def run(
    scenario: options.ScenarioArgument,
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
    """Play the same days under each strategy, and compare their costs."""
    from simengine import load_scenario, simulate

    system = load_scenario(scenario, options.overrides(settings))
    play = partial(simulate, system, options.labelled(specs), allow_code=allow_code)
    play = partial(play, until=until, cluster=cluster)
    _study(
        partial(play, runs=runs, seed=seed, workers=workers, keep=keep),
        system,
        _inputs(system, None, specs, {}, allow_code),
        out,
        report,
        resume,
        force,
        as_json,
    )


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
    import simengine
    from simengine.study.grid import first_scenario

    grid, overrides = options.varied(vary), options.overrides(settings)
    system = first_scenario(scenario, overrides, grid)
    play = partial(
        simengine.sweep,
        scenario,
        options.labelled(specs),
        vary=grid,
        overrides=overrides,
        allow_code=allow_code,
    )
    play = partial(play, until=until, cluster=cluster)
    _study(
        partial(play, runs=runs, seed=seed, workers=workers, keep=keep),
        system,
        _inputs(scenario, overrides, specs, grid, allow_code),
        out,
        report,
        resume,
        force,
        as_json,
    )


def _inputs(
    scenario: "Scenario | str",
    overrides: dict[str, Any] | None,
    specs: list[str] | None,
    vary: dict[str, list[Any]],
    allow_code: bool,
) -> Iterator[Path]:
    """Found only if they are asked for, as that builds the strategies once more."""
    from simengine.study.checkpoint.inputs import inputs_of
    from simengine.study.grid import lay_out

    with printing_to_stderr():
        layout = lay_out(scenario, overrides, options.labelled(specs), vary, allow_code)
    yield from inputs_of(layout.scenarios, layout.strategies.values())


def _study(
    play: "Callable[..., Results]",
    system: "Scenario",
    inputs: Iterator[Path],
    out: Path | None,
    report: bool,
    resume: bool,
    force: bool,
    as_json: bool,
) -> None:
    from simengine.cli.summary_table import show
    from simengine.scenario.scenario import contents_of

    mention_warnings(system)
    if report and out:
        from simengine.report import saving

        # Refuse now, and not after the study.
        saving.place(out, None, force, inputs)
    with stoppable(), progress_bar() as progress, _only_results_on_stdout():
        results, out = play_somewhere(
            lambda path: play(out=path, resume=resume, force=force, progress=progress),
            contents_of(system).name,
            out,
            resume,
        )
    warn(f"Saved {out}")
    if report:
        from simengine.report import write

        warn(f"Saved {write(results, out.with_suffix('.html'), force=force)}")
    show(results, as_json)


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

    system = simengine.load_scenario(scenario, options.overrides(settings))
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
            say(f"{key}: {text} {system.currency * (key in ('objective', 'bound', 'cvar'))}")
