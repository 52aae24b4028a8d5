"""Playing one run of a saved study again, in this process, and comparing it with the file."""

from bdb import BdbQuit
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path

import numpy as np
import pandas as pd

from simengine.errors import InputError, located
from simengine.forecasts.realisations import Realisations
from simengine.planning.optimize import ModelCache
from simengine.results.results import Results, load_results, reader_of
from simengine.runtime.log import LOST_HOURS, Outcome
from simengine.runtime.specs import build, parse, spec_of
from simengine.runtime.strategy import Strategy
from simengine.runtime.timeline import Timeline
from simengine.study.contenders import StrategyLike, contenders


@dataclass(frozen=True)
class Replay:
    """One run played again.

    Attributes:
        label: The strategy's label in the study.
        run: The run's number, from 0.
        cost: What it costs now, in the scenario's currency; NaN if it fails.
        saved_cost: What it cost in the study.
        difference: The first difference from the file, in words, or None.
        failure: The step, message and traceback of a failure, or None.
        trajectory: A row per step, as in `Results.trajectory`.
    """

    label: str
    run: int
    cost: float
    saved_cost: float
    difference: str | None
    failure: str | None
    trajectory: pd.DataFrame = field(repr=False, compare=False)

    @property
    def matches(self) -> bool:
        """Whether the run came out as in the file, to nine digits."""
        return self.difference is None


class _Halt(BaseException):
    """Carries a strategy's exception through SimPy, which would raise a copy without its frames."""


def replay(
    results: Results | str | PathLike[str],
    label: str | None = None,
    run: int | None = None,
    *,
    strategy: StrategyLike | None = None,
    allow_code: bool = False,
    raise_errors: bool = True,
) -> Replay:
    """Simulate one run of a study again, and compare it with the file.

    It runs in the calling process, so breakpoints work. A strategy that was given to `simulate` as an
    instance must be passed again as `strategy`, because the file holds no code.

    Args:
        results: A study, or its file.
        label: The strategy. By default the first that is the user's own, or else the first.
        run: The run's number, from 0. By default the first that failed, or else the most expensive.
        strategy: An instance or a spec to play in place of the saved spec.
        allow_code: Run the Python files that the saved spec names.
        raise_errors: Raise a strategy's exception as it is, for a debugger. If false, it is the `failure`.

    Returns:
        The run's new results, and their first difference from the file.
    """
    results = results if isinstance(results, Results) else load_results(results)
    reader = reader_of(results)
    label = _default_label(results, strategy) if label is None else reader.check_label(label)
    costs = results.costs()[label].to_numpy()
    # NaN counts as the largest, so a failed run is the worst.
    run = int(costs.argmax()) if run is None else reader.check_run(run)
    given = _saved_strategy(results, label, allow_code) if strategy is None else strategy
    scenario = reader.scenario(reader.variant_of(label), allow_code)
    (player,) = contenders(scenario, {label: given}, allow_code).values()
    realisations = Realisations(scenario, results.seed, range(run, run + 1))
    outcome = _play(realisations, player, raise_errors)
    trajectory = _trajectory(realisations, outcome)
    failures = [f"step {f.step}, in {f.message}\n{f.traceback}".strip() for f in outcome.failures]
    return Replay(
        label,
        run,
        float(outcome.blocks["totals", "cost"].values[0]),
        float(costs[run]),
        _difference(results, label, run, outcome, trajectory),
        failures[0] if failures else None,
        trajectory,
    )


def names_code(spec: str) -> bool:
    """Whether some text is a spec that names a Python file."""
    try:
        return any(part.file for part in parse(spec))
    except InputError:
        return False


def _default_label(results: Results, strategy: StrategyLike | None) -> str:
    specs, saved = results.specs, reader_of(results).strategies
    own = [name for name in specs if names_code(specs[name]) or not saved[name].folder]
    if strategy is None:
        return (own or results.labels)[0]
    text = strategy.strip() if isinstance(strategy, str) else spec_of(strategy)
    if text in specs:
        return text
    for fitting in ([name for name in specs if specs[name] == text], own, [*specs]):
        if len(fitting) == 1:
            return fitting[0]
    cure = f"give one of the labels {', '.join(specs)}, as in -s LABEL=SPEC (in Python, label=)"
    raise InputError(f"it is not clear which strategy {text!r} stands for; {cure}")


def _saved_strategy(results: Results, label: str, allow_code: bool) -> Strategy:
    saved, spec = reader_of(results).strategies[label], results.specs[label]
    with located(file=f"strategy {label!r}"):
        if not saved.folder:
            cure = "name its code with -s my.py:Class (in Python, pass an instance as strategy=)"
            raise InputError(f"was made in Python, so the file cannot rebuild it; {cure}")
        files = [part.file for part in parse(spec) if part.file]
        if files and not allow_code:
            cure = "if you trust it, add --allow-code (in Python, allow_code=True), or name your own with -s"
            raise InputError(
                f"names the Python file {files[0]}, and a results file runs no code without permission; "
                f"{cure}"
            )
    folders = [Path(saved.folder), Path()]
    if results.path and saved.relative_folder is not None:
        # First, so that a project which was copied with its results plays its own code.
        folders.insert(0, results.path.resolve().parent / saved.relative_folder)
    if not files:
        return build(spec, next(folder for folder in (*folders[-2:-1], *folders) if folder.is_dir()))
    complete = (folder for folder in folders if all((folder / file).is_file() for file in files))
    return build(spec, next(complete, Path(saved.folder)))


def _play(realisations: Realisations, strategy: Strategy, raise_errors: bool) -> Outcome:
    def halt(error: BaseException) -> None:
        # Quitting the debugger is no failure of the strategy's.
        if raise_errors or isinstance(error, BdbQuit):
            raise _Halt(error)

    timeline = Timeline(realisations, strategy, kept=1)
    timeline.hooks.on_failure = halt
    try:
        with ModelCache().open():
            return timeline.play()
    except _Halt as halted:
        error = halted.args[0]
    raise error


def _trajectory(realisations: Realisations, outcome: Outcome) -> pd.DataFrame:
    columns = {
        f"{name}.{quantity}": values[name][0]
        for name in realisations.site.series
        for quantity, values in (("forecast", realisations.forecast), ("actual", realisations.actual))
    }
    for (group, name), block in outcome.blocks.items():
        if group == "trajectories":
            columns[name] = block.rows(1)[0]
    return pd.DataFrame(columns).rename_axis("step")


def _difference(results: Results, label: str, run: int, outcome: Outcome, now: pd.DataFrame) -> str | None:
    failures = results.failures()
    saved_steps = failures["step"][(failures["strategy"] == label) & (failures["run"] == run)].tolist()
    if (steps := [failure.step for failure in outcome.failures]) != saved_steps:
        fate, saved_fate = (f"fails at step {at[0]}" if at else "finishes" for at in (steps, saved_steps))
        return f"the run {fate}, but in the file it {saved_fate}"
    if run < results.kept:
        # A column that only one side has was recorded by the strategy, perhaps just for debugging.
        found, saved = now.align(results.trajectory(label, run), join="inner", axis=1)
        if len(differing := np.argwhere(~_same(found.to_numpy(), saved.to_numpy()))):
            step, column = differing[0]
            return _mismatch(
                f"at step {step}, {found.columns[column]}", found.iat[step, column], saved.iat[step, column]
            )
    for name, saved_total in results.totals(label).iloc[run].items():
        if name == LOST_HOURS and np.isnan(saved_total):
            continue
        if not _same(total := outcome.blocks["totals", str(name)].values[0], saved_total):
            return _mismatch(f"total {name}", total, saved_total)
    return None


def _same(found: object, saved: object) -> np.ndarray:
    return np.asarray(np.isclose(np.asarray(found), np.asarray(saved), rtol=1e-9, atol=1e-9, equal_nan=True))


def _mismatch(what: str, found: object, saved: object) -> str:
    return f"{what} is {found:.10g}, but the file has {saved:.10g}"
