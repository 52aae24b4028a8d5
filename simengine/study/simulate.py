"""Playing a study or a sweep, or only its first day-ahead plan."""

import logging
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from os import PathLike
from typing import Any

import numpy as np

from simengine.common.signals import remembering_stops
from simengine.errors import InputError, RunError, located
from simengine.forecasts.realisations import Realisations
from simengine.planning.optimize import ModelCache, Solve, prices_of
from simengine.results.overwriting import refuse_input
from simengine.results.results import Results
from simengine.runtime.strategy import Plan, Strategy, parts_of
from simengine.runtime.timeline import Phase, Timeline
from simengine.scenario.loading.load import ScenarioLike, load_scenario
from simengine.scenario.scenario import Scenario, contents_of, site_of
from simengine.scenario.site import check_paths_suffice, path_count
from simengine.scenario.validation.contract_warnings import bill_warnings
from simengine.series.outline import origin
from simengine.study.batch import Study, Variant
from simengine.study.checkpoint.identity import Identity, identify, watching
from simengine.study.checkpoint.input_files import inputs_of
from simengine.study.checkpoint.journal import journal_for
from simengine.study.contenders import Strategies, StrategyLike, contenders
from simengine.study.execution import workers as pool
from simengine.study.execution.remote import installed
from simengine.study.points import Scenarios, are_several, lay_out
from simengine.study.progress import Progress, Status
from simengine.study.recorder import Recorder
from simengine.study.reproducibility import check_reproducible
from simengine.study.study_options import StudyOptions
from simengine.study.until import StoppingRule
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
    """Simulate each strategy on the same runs, and return the results.

    Args:
        scenario: A `Scenario`, a scenario file, its folder, or the name of a bundled scenario.
        strategies: A list of specs like "oedp+ras" or of strategy objects, or a mapping from labels to them.
            The default is the scenario's `[strategies]`, or else "deterministic+hold", "mpc" and "perfect".
        runs: The number of runs. The default is one for each path, if the scenario has paths. Otherwise it is
            one for each episode, and at least 100 if a series is drawn at random.
        until: A share of the cost, like "0.1%" or 0.001. Runs are added until the confidence intervals of the
            cost differences are within this share. `runs` is then the upper limit.
        seed: The seed of the forecast errors and of each run's `view.rng`. All strategies get the same random
            numbers.
        workers: The number of processes. The default is one for each CPU core, if the study is large enough.
            The results do not depend on it, and a script needs no `__main__` guard.
        cluster: A Dask `Client` or the address of a scheduler, to use in place of `workers`.
        out: The results file. Without it, the results stay in memory.
        overrides: Scenario keys to change, like {"storage.battery.capacity": 80}.
        keep: Save trajectories and plans for only this many runs, from the first. The others keep their
            totals. The default is all runs.
        resume: Continue the stopped study at `out`, or add runs to the finished one.
        force: Replace an existing file at `out`. An input of the study is never replaced.
        allow_code: Run the Python files that the scenario names under `[strategies]` and `[kinds]`.
        batch_size: The number of runs that are simulated together. By default it is chosen automatically. The
            results do not depend on it.
        progress: A function that is called with two numbers: the runs that all strategies have finished, and
            all runs.

    Returns:
        The results. If a strategy raises an exception, that run is listed in `Results.failures`.

    Raises:
        InputError: The scenario, a strategy or an option is wrong. This is checked before the first run.
        RunError: The study could not continue, for example because its worker processes died.
    """
    if are_several(scenario):
        cause = f"a scenario is a bundled name, a path or a Scenario, not {brief(scenario)}"
        raise InputError(f"{cause}; to compare several, call `sweep`")
    return play_study(scenario, strategies, {}, StudyOptions.among(locals()))


def sweep(
    scenario: Scenarios,
    strategies: Strategies = None,
    *,
    vary: Mapping[str, Iterable[Any]] | None = None,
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
    """Repeat a study for each combination of values of some keys. Each combination is a point.

    The arguments from `runs` on are the same as in `simulate`.

    Args:
        scenario: A `Scenario`, a scenario file, its folder, or the name of a bundled scenario. To compare
            several, such as one site under several contracts, give a list of them, or a mapping from short
            names to them. They then count as the values of the key "scenario", and `vary` may be left out.
        strategies: As in `simulate`. If you vary an argument of a strategy, give that strategy as a spec.
        vary: A mapping from keys to their values, for up to 200 points. A key is a scenario key, like
            "storage.battery.capacity", or an argument of a strategy, like "oedp.groups". If it begins like a
            scenario key, it is read as one. Keys that are joined by commas take each value together.
        runs: The number of runs at each point.
        until: Add runs until the cost differences are known to this share of the cost, like "0.1%".
        seed: The seed of the random numbers, which are the same at all points.
        workers: The number of processes.
        cluster: A Dask `Client` or the address of a scheduler, to use in place of `workers`.
        out: The results file. Without it, the results stay in memory.
        overrides: Scenario keys to change at all points.
        keep: Save trajectories and plans for only this many runs.
        resume: Continue the sweep at `out`.
        force: Replace an existing file at `out`.
        allow_code: Run the Python files that the scenario names.
        batch_size: The number of runs that are simulated together.
        progress: A function that is called with the number of finished runs, and of all runs.

    Returns:
        The results, with a label for each strategy at each point, like "mpc @ capacity=80", or "mpc @ flat"
        for a scenario of that name. A label shows a long value by its number, like #2.
    """
    vary = {} if vary is None and are_several(scenario) else vary
    if not isinstance(vary, Mapping) or not (vary or are_several(scenario)):
        raise InputError(f'must be like {{"storage.battery.capacity": [40, 80]}}, not {brief(vary)}', "vary")
    return play_study(scenario, strategies, vary, StudyOptions.among(locals()))


def play_study(
    scenario: Scenarios,
    strategies: Strategies,
    vary: Mapping[str, Iterable[Any]],
    options: StudyOptions,
    show: Callable[[Status], None] | None = None,
) -> Results:
    """A plain study is a sweep with nothing to vary. `show` is told how many days are played."""
    out, seed, keep = options.out, options.seed, options.keep
    layout = lay_out(scenario, strategies, vary, options)
    check_paths_suffice(site_of(layout.scenarios[0]), options.runs or 1, "runs")
    saved = [] if out is None else list(layout.strategies.values())
    inputs = inputs_of(layout.scenarios, saved)
    if out is not None:
        refuse_input(out, inputs)
    # Of the scenario's warnings, these mean that the bill is wrong.
    places = [f" in {contents_of(system).name}" * are_several(scenario) for system in layout.scenarios]
    warned = zip(places, map(bill_warnings, layout.scenarios), strict=True)
    for where, warning in dict.fromkeys((where, each) for where, own in warned for each in own):
        logging.getLogger("simengine").warning("Warning%s: %s", where, warning)

    def identity() -> Identity:
        return identify(
            layout.scenarios, layout.strategies, layout.grid, seed, keep, installed()["simengine"]
        )

    with journal_for(out, layout.owners, identity, options.force, options.resume) as journal, watching(saved):
        usual = max(map(_default_runs, layout.scenarios))
        rule = None
        if options.until:
            rule = StoppingRule(float(options.until), layout, journal, options.runs, usual)
        runs = rule.cap if rule else options.runs or journal.asked or usual
        check_limit(runs, MOST_RUNS, "runs", "split the study by seed", "runs")
        kept = runs if keep is None else min(keep, runs)
        variants = [Variant(system, layout.strategies_of(n)) for n, system in enumerate(layout.scenarios)]
        study = Study(variants, seed, runs, kept)
        check_reproducible(journal, study, partial(pool.play, study, options))
        progress = Progress(study, layout.grid, options.progress, show)
        recorder = Recorder(journal, layout, inputs, study, progress)
        if rule:
            recorder.record(rule.watching(pool.play_stages(study, options, rule.stages(), progress.moved)))
            rule.log_outcome()
            return recorder.finish(rule.runs)
        recorder.record(pool.play_stages(study, options, [(journal.missing(runs), runs)], progress.moved))
        return recorder.finish(runs)


def _default_runs(scenario: Scenario) -> int:
    drawn = any(origin(series) == "synthetic" for series in site_of(scenario).series.values())
    return path_count(site_of(scenario)) or max(scenario.time.episodes, SAMPLED_RUNS if drawn else 1)


def plan(
    scenario: ScenarioLike,
    strategy: StrategyLike = "deterministic",
    *,
    run: int = 0,
    seed: int = 0,
    overrides: Mapping[str, Any] | None = None,
    allow_code: bool = False,
) -> Plan:
    """Return the first day-ahead plan that a strategy makes in one run.

    Args:
        scenario: A `Scenario`, a scenario file, its folder, or the name of a bundled scenario.
        strategy: A spec or a strategy object. It must have a `plan` hook.
        run: The number of the run, from 0. It selects the episode.
        seed: The seed of the random numbers.
        overrides: Scenario keys to change, like {"storage.battery.capacity": 80}.
        allow_code: Run the Python files that the scenario names.

    Returns:
        The set-point of each device and market in each step, in the scenario's unit of power. For
        `deterministic` and `perfect`, its `prices` has the marginal price of energy at each bus. Otherwise
        `prices` is None.
    """
    system = load_scenario(scenario, overrides, allow_code=allow_code)
    ((label, planner),) = contenders(system, [strategy], allow_code).items()
    return first_plan(system, label, planner, run, seed)[0]


def first_plan(
    system: Scenario, label: str, planner: Strategy, run: int, seed: int
) -> tuple[Plan, Solve | None, int]:
    """The plan, the solve if the plan is the optimum of just one, and the steps that the planner saw."""
    with located("run"):
        run = whole(run, 0)
    with located("seed"):
        seed = whole(seed, 0)
    check_paths_suffice(site_of(system), run + 1, "run")
    timeline = Timeline(Realisations(system, seed, range(run, run + 1)), planner, kept=0)
    if not timeline.hooks.uses("plan"):
        raise InputError(
            f"{label!r} makes no day-ahead plan; put a planner first, like deterministic+{label}"
        )
    errors: list[BaseException] = []
    timeline.hooks.on_failure = errors.append
    model_cache = ModelCache()
    solves = model_cache.solves = []
    with model_cache.open(), remembering_stops():
        timeline.play_until(0, Phase.SHORT_TERM_RELEASE)
    if errors and isinstance(errors[0], InputError):  # Some arguments prove bad only on the day's forecast.
        raise InputError(f"{label}: {errors[0]}") from None
    if failure := next(iter(timeline.hooks.failures.values()), None):
        raise RunError(f"{label} failed in {failure.message}\n{failure.traceback}".strip())
    end = system.time.steps if planner.clairvoyant else timeline.released.horizon_end
    site = site_of(system)
    shown = {*site.declared, *site.market, *site.link}
    setpoints = {name: values[0, :end].copy() for name, values in timeline.plant.commitments.plan.items()}
    info: dict[str, Any] = {}
    for row, _, entries in timeline.hooks.info:
        info |= entries if row is not None else _only_run(entries)
    made = Plan(
        {
            name: values
            for name, values in setpoints.items()
            if name in shown or (values != site.setpoints[name]).any()
        },
        info,
    )
    solve = solves[0] if len(solves) == 1 and _is_optimum(solves[0], timeline) else None
    if solve and any(getattr(part, "has_prices", False) for part in parts_of(planner)):
        made.prices = {bus: values[0, :end] for bus, values in prices_of(solve, site).items()}
    return made, solve, max([end, *(reach for _, reach in timeline.released.looks)])


def _is_optimum(solve: Solve, timeline: Timeline) -> bool:
    """Whether a hook returned that solve's plan, and no later part has changed it."""
    in_force, steps = timeline.plant.commitments.plan, solve.solver.window.model.released_steps
    return any(entries is solve.optimum.info for _, _, entries in timeline.hooks.info) and all(
        (in_force[name][:, :steps] == values[..., :steps]).all() for name, values in solve.optimum.items()
    )


def _only_run(value: Any) -> Any:
    """A batched plan's info without its run axis."""
    if isinstance(value, Mapping):
        return {key: _only_run(entry) for key, entry in value.items()}
    if isinstance(value, np.ndarray) and value.shape[:1] == (1,):
        return value.item(0) if value.ndim == 1 else value[0].copy()
    return value
