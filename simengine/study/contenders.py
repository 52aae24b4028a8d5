"""The strategies of a study, under their labels."""

import copy
import inspect
import re
from collections.abc import Callable, Iterable, Mapping
from typing import TypeAlias

from simengine.errors import InputError, located, unknown
from simengine.runtime.specs import build, hides_label, load_strategy, parse, registered, spec_of
from simengine.runtime.strategy import HOOKS, Strategy, parts_of
from simengine.scenario.scenario import Scenario, contents_of, site_of, told_site
from simengine.scenario.site import topology_of
from simengine.tables.table import brief

StrategyLike: TypeAlias = Strategy | str
Strategies: TypeAlias = StrategyLike | Iterable[StrategyLike] | Mapping[str, StrategyLike] | None
Rewrite: TypeAlias = Callable[[str], str]
DEFAULT = ("deterministic+hold", "mpc", "perfect")


def contenders(
    scenario: Scenario, strategies: Strategies, allow_code: bool, rewrite: Rewrite = str
) -> dict[str, Strategy]:
    """`rewrite` may change each spec before it is built. Labels stay as they were given."""
    topology_of(site_of(scenario)).check_playable()
    if strategies is None and scenario.strategies:
        chosen = {
            label: _from_scenario(scenario, label, allow_code, rewrite) for label in scenario.strategies
        }
    else:
        chosen = {}
        for label, given in _labelled(DEFAULT if strategies is None else strategies):
            strategy = _resolve(scenario, given, allow_code, rewrite)
            label = (
                (given.strip() if isinstance(given, str) else spec_of(strategy)) if label is None else label
            )
            if not isinstance(label, str) or not label.strip() or not label.isprintable():
                raise InputError(f"{brief(label)} cannot label a strategy; use printable text")
            if label in chosen:
                raise InputError(f"the label {label!r} is used twice; give each strategy its own")
            chosen[label] = strategy
    if not chosen:
        raise InputError("there is no strategy to simulate; name at least one")
    for label, strategy in chosen.items():
        with located(file=f"strategy {label!r}"):
            _check(strategy, scenario)
    return chosen


def _labelled(strategies: Strategies) -> list[tuple[str | None, StrategyLike]]:
    if isinstance(strategies, Mapping):
        return list(strategies.items())
    several = isinstance(strategies, Iterable) and not isinstance(strategies, str)
    entries = list(strategies) if several else [strategies]  # type: ignore[arg-type]
    # The command line gives (label, spec) pairs, so that a label used twice is noticed.
    return [entry if isinstance(entry, tuple) and len(entry) == 2 else (None, entry) for entry in entries]  # type: ignore[misc]


def _resolve(scenario: Scenario, given: object, allow_code: bool, rewrite: Rewrite) -> Strategy:
    if isinstance(given, Strategy):
        return given
    if isinstance(given, type) and issubclass(given, Strategy):
        raise InputError(f"{given.__name__} is a class; pass an instance, {given.__name__}()")
    if not isinstance(given, str):
        raise InputError(f"{brief(given)} is not a strategy; give a spec, or derive from simengine.Strategy")
    if given in scenario.strategies and not hides_label(given):
        return _from_scenario(scenario, given, allow_code, rewrite)
    if re.fullmatch(r"[\w-]+", given) and given not in registered():
        raise InputError(
            unknown("strategy", given, dict.fromkeys([*sorted(registered()), *scenario.strategies]))
        )
    return load_strategy(rewrite(given))


def _from_scenario(scenario: Scenario, label: str, allow_code: bool, rewrite: Rewrite) -> Strategy:
    spec = scenario.strategies[label]
    file = contents_of(scenario).inherited.get((label, spec))
    with located("strategies", label, file=str(file or contents_of(scenario).name)):
        for part in parse(spec):
            if part.file and not allow_code:
                cure = "if you trust it, add --allow-code (in Python, allow_code=True)"
                raise InputError(
                    f"names the Python file {part.file}, and a scenario runs no code without permission; "
                    f"{cure}"
                )
        return build(rewrite(spec), file.parent if file else contents_of(scenario).folder)


def _check_hooks(part: Strategy) -> None:
    """A misnamed hook would pass for a strategy that chose to do nothing."""
    if any(inspect.getattr_static(part, hook) is not getattr(Strategy, hook) for hook in HOOKS):
        return
    for name, method in inspect.getmembers_static(type(part), inspect.isfunction):
        if name not in HOOKS and not name.startswith("_") and "view" in inspect.signature(method).parameters:
            raise InputError(
                f"has no hook, so `{name}` would never be called; rename that method to act, plan or revise"
            )


def _check(strategy: Strategy, scenario: Scenario) -> None:
    for part in parts_of(strategy):
        _check_hooks(part)
        try:
            # On a copy, so that checking leaves nothing behind for the runs.
            trial = copy.deepcopy(part)
        except Exception as error:
            cure = "open files and connections inside its hooks"
            raise InputError(f"cannot be copied for each run: {error}; {cure}") from None
        try:
            trial.check_scenario(site_of(scenario) if strategy.clairvoyant else told_site(scenario))
        except InputError:
            raise
        except Exception as error:
            raise InputError(f"its check_scenario raised {type(error).__name__}: {error}") from error
