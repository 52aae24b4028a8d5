"""Playing a study or a sweep, or only its first day-ahead plan."""

from collections.abc import Callable, Iterable, Mapping
from functools import partial
from os import PathLike
from typing import Any

import numpy as np

from simengine.common.signals import remembering_stops
from simengine.errors import InputError, RunError, located, unknown
from simengine.forecasts.realisations import Realisations
from simengine.planning.optimize import ModelCache
from simengine.results.overwriting import refuse_input
from simengine.results.results import Results
from simengine.runtime.strategy import Plan
from simengine.runtime.timeline import Phase, Timeline
from simengine.scenario.loading.load import ScenarioLike, load_scenario
from simengine.scenario.scenario import Scenario, site_of
from simengine.study.batch import Study, Variant
from simengine.study.checkpoint.identity import Identity, identify, watching
from simengine.study.checkpoint.inputs import inputs_of
from simengine.study.checkpoint.journal import journal_for
from simengine.study.contenders import Strategies, StrategyLike, contenders
from simengine.study.execution import workers as pool
from simengine.study.execution.remote import installed
from simengine.study.grid import lay_out
from simengine.study.likeness import check_likeness
from simengine.study.recorder import Recorder
from simengine.study.until import Goal, share_of
from simengine.tables.limits import MOST_RUNS, check_limit
from simengine.tables.table import brief
from simengine.tables.values import whole

SAMPLED_RUNS = 100


def simulate(
    scenario: ScenarioLike,
    strategies: Strategies = None,
    *,
    runs: int | None = None,
    until: str | float | None = None,
    seed: int = 0,
    workers: int | None = None,
    cluster: Any = None,
    out: str | PathLike[str] | None = None,
    overrides: Mapping[str, Any] | None = None,
    keep: int | None = None,
    resume: bool = False,
    force: bool = False,
    allow_code: bool = False,
    batch_size: int | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> Results:
    """Play the same runs under each strategy.

    `strategies` are specs or instances, or a mapping from labels to them; by default the scenario's own.
    `runs` defaults to one for each episode, and to at least 100 if a series is drawn. `workers` defaults to
    all cores. Without `out` the results stay in memory; an existing file is replaced only with `force`.
    `resume` goes on with the study that was stopped at `out`, or adds runs to the finished one there.
    `keep` limits trajectories and plans to the first runs. `allow_code` lets the scenario's [strategies]
    name Python files. `progress` is called with the runs done and their total. Neither `workers` nor
    `batch_size` changes any number.

    `cluster`, a Dask Client or a scheduler's address, plays the runs in place of `workers`.
    `until`, like "0.1%", adds runs until the paired differences are known to that share of the cost, with
    `runs` as the cap.
    """
    return _play(
        scenario,
        strategies,
        {},
        runs=runs,
        until=until,
        seed=seed,
        workers=workers,
        cluster=cluster,
        out=out,
        overrides=overrides,
        keep=keep,
        resume=resume,
        force=force,
        allow_code=allow_code,
        batch_size=batch_size,
        progress=progress,
    )


def sweep(
    scenario: ScenarioLike,
    strategies: Strategies = None,
    *,
    vary: Mapping[str, Iterable[Any]],
    **options: Any,
) -> Results:
    """Play the same runs under each strategy, at each point of a grid.

    `vary` maps scenario keys, like "storage.battery.capacity", and arguments of strategies, like
    "oedp.groups", to their values. Keys that are joined by commas take each value together. The options
    are those of `simulate`. Each strategy at each point has a label, like "mpc @ capacity=80".
    """
    if not isinstance(vary, Mapping) or not vary:
        raise InputError(f'must be like {{"storage.battery.capacity": [40, 80]}}, not {brief(vary)}', "vary")
    defaults = simulate.__kwdefaults__ or {}
    for name in options.keys() - defaults.keys():
        raise TypeError(f"sweep(): {unknown('option', name, defaults)}")
    return _play(scenario, strategies, vary, **defaults | options)


def _play(
    scenario: ScenarioLike,
    strategies: Strategies,
    vary: Mapping[str, Iterable[Any]],
    *,
    runs: int | None,
    until: str | float | None,
    seed: int,
    workers: int | None,
    cluster: Any,
    out: str | PathLike[str] | None,
    overrides: Mapping[str, Any] | None,
    keep: int | None,
    resume: bool,
    force: bool,
    allow_code: bool,
    batch_size: int | None,
    progress: Callable[[int, int], None] | None,
) -> Results:
    for name, value, least in (
        ("runs", runs, 1),
        ("workers", workers, 1),
        ("keep", keep, 0),
        ("batch_size", batch_size, 1),
    ):
        with located(name):
            if value is not None:
                whole(value, least)
    with located("seed"):
        seed = whole(seed, 0)
    share = None if until is None else share_of(until)
    layout = lay_out(scenario, overrides, strategies, vary, allow_code)
    saved = [] if out is None else list(layout.strategies.values())
    inputs = inputs_of(layout.scenarios, saved)
    if out is not None:
        refuse_input(out, inputs)

    def identity() -> Identity:
        return identify(
            layout.scenarios, layout.strategies, layout.grid, seed, keep, installed()["simengine"]
        )

    with journal_for(out, identity, force, resume) as journal, watching(saved):
        usual = max(map(_default_runs, layout.scenarios))
        goal = Goal(share, layout, journal, runs, usual) if share else None
        runs = goal.cap if goal else int(runs or journal.asked or usual)
        check_limit(runs, MOST_RUNS, "runs", "split the study by seed", "runs")
        kept = runs if keep is None else min(int(keep), runs)
        variants = [Variant(system, layout.strategies_of(n)) for n, system in enumerate(layout.scenarios)]
        study = Study(variants, seed, runs, kept)
        play = partial(pool.play, study, workers=workers, batch_size=batch_size, cluster=cluster)
        check_likeness(journal, study, play)
        recorder = Recorder(journal, layout, inputs, study, progress)
        if goal:
            recorder.record(
                goal.watching(pool.play_stages(study, goal.stages(), workers, batch_size, cluster))
            )
            goal.tell()
            return recorder.finish(goal.runs)
        recorder.record(play(journal.missing(runs)))
        return recorder.finish(runs)


def _default_runs(scenario: Scenario) -> int:
    drawn = any(series.kind == "synthetic" for series in site_of(scenario).series.values())
    return max(scenario.time.episodes, SAMPLED_RUNS if drawn else 1)


def plan(
    scenario: ScenarioLike,
    strategy: StrategyLike = "deterministic",
    *,
    run: int = 0,
    seed: int = 0,
    overrides: Mapping[str, Any] | None = None,
    allow_code: bool = False,
) -> Plan:
    """The first day-ahead plan that a strategy makes in one run: an array for each device and market."""
    with located("run"):
        run = whole(run, 0)
    with located("seed"):
        seed = whole(seed, 0)
    system = load_scenario(scenario, overrides)
    ((label, planner),) = contenders(system, [strategy], allow_code).items()
    timeline = Timeline(Realisations(system, seed, range(run, run + 1)), planner, kept=0)
    if not timeline.hooks.uses("plan"):
        raise InputError(
            f"{label!r} makes no day-ahead plan; put a planner first, like deterministic+{label}"
        )
    errors: list[BaseException] = []
    timeline.hooks.on_failure = errors.append
    with ModelCache().open(), remembering_stops():
        timeline.play_until(0, Phase.SHORT_TERM_RELEASE)
    if errors and isinstance(errors[0], InputError):  # Some arguments prove bad only on the day's forecast.
        raise InputError(f"{label}: {errors[0]}") from None
    for failure in timeline.hooks.failures.values():
        raise RunError(f"{label} failed in {failure.message}\n{failure.traceback}".strip())
    end = system.time.steps if planner.clairvoyant else timeline.released.horizon_end
    devices = timeline.plant.devices
    setpoints = {name: values[0, :end].copy() for name, values in timeline.plant.commitments.plan.items()}
    info: dict[str, Any] = {}
    for row, entries in timeline.hooks.info:
        info |= entries if row is not None else _only_run(entries)
    return Plan({name: values for name, values in setpoints.items() if name in devices or values.any()}, info)


def _only_run(value: Any) -> Any:
    """A batched plan's info without its run axis."""
    if isinstance(value, Mapping):
        return {key: _only_run(entry) for key, entry in value.items()}
    if isinstance(value, np.ndarray) and value.shape[:1] == (1,):
        return value.item(0) if value.ndim == 1 else value[0].copy()
    return value
