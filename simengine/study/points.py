"""Laying a study out on a grid: the variants of its scenario, and each strategy at each point."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import product, repeat
from os import PathLike
from typing import Any

import numpy as np

from simengine.errors import InputError, located, unknown
from simengine.results.analysis.statistics import repeats_days
from simengine.results.hdf5.layout import plain
from simengine.results.sweep_grid import SCENARIO, Dimension, Grid, Place, point_text
from simengine.runtime.specs import parse, spec_of, with_argument
from simengine.runtime.strategy import Strategy
from simengine.scenario.loading.entries import covers
from simengine.scenario.loading.load import ScenarioLike, load_scenario, name_of, table_names
from simengine.scenario.scenario import Scenario, contents_of, site_of
from simengine.scenario.site import path_count
from simengine.series.outline import origin
from simengine.study.contenders import Strategies, contenders
from simengine.study.study_options import StudyOptions
from simengine.tables.limits import MOST_VALUES, check_limit
from simengine.tables.table import brief

MOST_POINTS = 200

Scenarios = ScenarioLike | Sequence[ScenarioLike] | Mapping[str, ScenarioLike]


@dataclass(frozen=True)
class Layout:
    """The variants of the scenario, and by label the strategies and their places."""

    scenarios: list[Scenario]
    strategies: dict[str, Strategy]
    grid: Grid

    @property
    def owners(self) -> list[str | int]:
        """Each variant's number, which stands for its weather, and then its labels."""
        owners: list[str | int] = []
        for number in range(len(self.scenarios)):
            owners += [number, *self.strategies_of(number)]
        return owners

    def strategies_of(self, variant: int) -> dict[str, Strategy]:
        places = self.grid.places
        return {label: made for label, made in self.strategies.items() if places[label].variant == variant}


def lay_out(
    scenario: Scenarios, strategies: Strategies, vary: Mapping[str, Iterable[Any]], options: StudyOptions
) -> Layout:
    """Build and check every point. With nothing to vary there is one."""
    bases, values = _checked(scenario, vary, options.overrides)
    dimensions, is_scenario_key = _dimensions(values), _scenario_key_test(bases, values)
    strategies = list(strategies) if isinstance(strategies, Iterator) else strategies
    variants: dict[tuple[int, ...], int] = {}
    scenarios: list[Scenario] = []
    rows: dict[str, dict[str, tuple[Place, Strategy]]] = {}
    for indexes in product(*(range(len(each)) for each in values.values())):
        point = dict(zip(values, indexes, strict=True))
        settings = _settings(values, point)
        shared = {key: index for key, index in point.items() if any(map(is_scenario_key, _targets(key)))}
        arguments = _Arguments({key: value for key, value in settings.items() if not is_scenario_key(key)})
        with _naming(dimensions, point):
            variant = variants.setdefault(tuple(shared.values()), len(variants))
            if variant == len(scenarios):
                base = bases[point.get(SCENARIO, 0)]
                scenarios.append(_variant(base, options.overrides, settings, options.allow_code))
                _check_comparable(scenarios)
            chosen = contenders(scenarios[variant], strategies, options.allow_code, arguments.put_into)
        arguments.check_all_used()
        for name, strategy in chosen.items():
            # A strategy is played once for all the values of an argument that is not its own.
            used = arguments.used.get(spec_of(strategy), set())
            at = {key: index for key, index in point.items() if key in shared or used & {*_targets(key)}}
            label = f"{name} @ {point_text(dimensions, at)}" if at else name
            rows.setdefault(name, {}).setdefault(label, (Place(name, variant, at), strategy))
    entries = {label: entry for row in rows.values() for label, entry in row.items()}
    if len(entries) < sum(map(len, rows.values())):
        raise InputError("two strategies get the same label in this sweep; use labels without @")
    places = {label: place for label, (place, _) in entries.items()}
    return Layout(scenarios, {label: made for label, (_, made) in entries.items()}, Grid(dimensions, places))


def first_points(
    scenario: Scenarios, overrides: Mapping[str, Any], vary: Mapping[str, Iterable[Any]], allow_code: bool
) -> list[Scenario]:
    """Each scenario, with the first value of each key."""
    (bases, values), found = _checked(scenario, vary, overrides), []
    for number, base in enumerate(bases):
        point = {key: number if key == SCENARIO else 0 for key in values}
        with _naming(_dimensions(values), point):
            found.append(_variant(base, overrides, _settings(values, point), allow_code))
    return found


def are_several(scenario: Scenarios) -> bool:
    return isinstance(scenario, Mapping | list | tuple)


def _named(scenarios: Any) -> dict[str, ScenarioLike]:
    """Those in a list are named after their files."""
    pairs = list(scenarios.items() if isinstance(scenarios, Mapping) else zip(repeat(None), scenarios))
    if not pairs:
        raise InputError("there is none; give at least one", SCENARIO)
    check_limit(len(pairs), MOST_POINTS, "scenarios", "give fewer", SCENARIO)
    named: dict[str, ScenarioLike] = {}
    for name, scenario in pairs:
        if not isinstance(scenario, Scenario | str | PathLike):
            cause = f"a scenario is a bundled name, a path or a Scenario, not {brief(scenario)}"
            raise InputError(cause, SCENARIO)
        name = name_of(scenario) if name is None else name
        if not isinstance(name, str) or not name.strip():
            raise InputError(f"a scenario's name must be text, not {brief(name)}", SCENARIO)
        if name in named:
            cure = "rename a file or, in Python, give a mapping from names to scenarios"
            raise InputError(f"two scenarios are called {brief(name)}; {cure}")
        named[name] = scenario
    return named


def _dimensions(values: Mapping[str, list[Any]]) -> list[Dimension]:
    return [Dimension(key, _short(key, values), list(map(_stored, values[key]))) for key in values]


def _settings(values: Mapping[str, list[Any]], point: Mapping[str, int]) -> dict[str, Any]:
    return {target: values[key][index] for key, index in point.items() for target in _targets(key)}


def _variant(
    scenario: ScenarioLike, overrides: Mapping[str, Any] | None, settings: Mapping[str, Any], allow_code: bool
) -> Scenario:
    is_scenario_key = _scenario_key_test([scenario], settings)
    own = {key: value for key, value in settings.items() if is_scenario_key(key) and key != SCENARIO}
    return load_scenario(scenario, {**(overrides or {}), **own} if own else overrides, allow_code=allow_code)


class _Arguments:
    """Writes one point's arguments into specs, and notes which went where."""

    def __init__(self, values: Mapping[str, Any]) -> None:
        self.values = values
        self.used: dict[str, set[str]] = {}
        self._names: dict[str, None] = {}

    def put_into(self, spec: str) -> str:
        if not self.values:
            return spec
        with located(file=f"strategy {brief(spec)}"):
            names = dict.fromkeys(part.name for part in parse(spec))
        own = [key for key in self.values if key.partition(".")[0] in names]
        for key in own:
            name, _, argument = key.partition(".")
            if not argument.isidentifier():
                raise InputError(f"name one argument, like {name}.gap, and give its whole values", key)
            spec = with_argument(spec, name, argument, self.values[key])
        self._names |= names
        self.used[spec] = set(own)
        return spec

    def check_all_used(self) -> None:
        for key in self.values:
            if (name := key.partition(".")[0]) not in self._names:
                cause = unknown("scenario key or strategy", name, [*self._names, *Scenario.model_fields])
                sentence = cause if cause.endswith("?") else f"{cause}."
                cure = "To vary an argument, add its strategy to the study as a spec, like -s mpc"
                raise InputError(f"{sentence} {cure}", file=f"cannot vary {key}")


def _checked(
    scenario: Any, vary: Mapping[str, Iterable[Any]], overrides: Mapping[str, Any] | None
) -> tuple[list[ScenarioLike], dict[str, list[Any]]]:
    """The scenarios to start from, and the values of each dimension. Several scenarios are the first one."""
    bases = [scenario]
    values: dict[str, list[Any]] = {}
    if are_several(scenario):
        named = _named(scenario)
        bases, values[SCENARIO] = list(named.values()), list(named)
    if vary and not isinstance(overrides, Mapping | None):
        raise InputError(f"must map keys to values, not {brief(overrides)}", "overrides")
    taken = list(overrides or ()) if vary else []
    for key, given in vary.items():
        if not isinstance(key, str) or not key.isprintable() or not all(_targets(key)):
            raise InputError(f"cannot vary {brief(key)}; write a key like storage.battery.capacity")
        with located(file=f"cannot vary {key}"):
            if SCENARIO in _targets(key):
                raise InputError("it is not a key; to compare scenarios, list them all in place of the one")
            if isinstance(given, str | bytes | Mapping) or not isinstance(given, Iterable):
                raise InputError(f"give a list of values, like [40, 80], not {brief(given)}")
            # Only so many, as a range may be huge.
            values[key] = [_python(value) for value, _ in zip(given, range(MOST_POINTS + 1), strict=False)]
            if not values[key]:
                raise InputError("there is no value; give at least one")
            check_limit(len(values[key]), MOST_POINTS, "or more values", "give fewer")
            for index, value in enumerate(listed := values[key]):
                if isinstance(value, int | float | str | list | dict) and _among(value, listed[:index]):
                    raise InputError(f"{brief(value)} is given twice; give each value once")
            for target in _targets(key):
                if target in taken:
                    raise InputError(f"{target} is already set or varied; give it once")
                if hidden := [other for other in taken if covers(target, other)]:
                    cure = "to give that key its own values, vary it after this one"
                    raise InputError(f"it would replace {hidden[0]}, which is already set or varied; {cure}")
                taken.append(target)
    points = math.prod(map(len, values.values()))
    check_limit(points, MOST_POINTS, "points of the grid", "vary fewer keys or values")
    return bases, values


def _among(value: Any, others: list[Any]) -> bool:
    try:
        return value in others
    except ValueError:  # They hold pandas series, which have no single truth.
        return False


def _targets(key: str) -> list[str]:
    """Keys that are joined by commas take each value together."""
    return [target.strip() for target in key.split(",")]


def _scenario_key_test(scenarios: Sequence[ScenarioLike], varied: Mapping[str, Any]) -> Callable[[str], bool]:
    """Tells what changes the scenario from the arguments of strategies."""
    tables = {name for scenario in scenarios for name in table_names(scenario)} if varied else set()
    return lambda key: (
        key == SCENARIO or (first := key.partition(".")[0].strip('"')) in tables or "*" in first
    )


def _short(key: str, keys: Iterable[str]) -> str:
    """The shortest ending that tells a key from the others."""
    parts = key.split(".")
    endings = (".".join(parts[start:]) for start in reversed(range(len(parts))))
    others = [f".{other}" for other in keys if other != key]
    return next((end for end in endings if not any(other.endswith(f".{end}") for other in others)), key)


def _python(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, Mapping):
        return {key: _python(entry) for key, entry in value.items()}
    return list(map(_python, value)) if isinstance(value, list | tuple) else value


def _stored(value: Any) -> Any:
    """JSON has no infinity, and a sweep may well end on no limit at all."""
    if isinstance(value, Mapping):
        return {str(key): _stored(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [_stored(entry) for entry in value]
    return str(value) if isinstance(value, float) and not math.isfinite(value) else plain(value)


@contextmanager
def _naming(dimensions: Sequence[Dimension], point: Mapping[str, int]) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        if not point:
            raise
        told = ", ".join(f"{each.key}={each.texts[point[each.key]][:60]}" for each in dimensions)
        raise InputError(str(error), file=f"at {told}") from None


def _check_comparable(scenarios: Sequence[Scenario]) -> None:
    """The newest variant must play the days of the first, and count in its units."""
    if len(scenarios) == 1:
        return
    first, newest = _common(scenarios[0]), _common(scenarios[-1])
    for what in first:
        if first[what] != newest[what]:
            cause = f"{what} differs from the first point's, so their runs cannot be paired"
            raise InputError(f"{cause}; make it the same, or run a separate study for each value, with --set")
    # A point without any uncertainty pairs with either.
    sites = [site_of(each) for each in scenarios]
    uncertain = [
        site for site in sites if any(origin(series) != "certain" for series in site.series.values())
    ]
    if len({repeats_days(site) for site in uncertain}) > 1:
        cause = "some points use recorded days and others use drawn days, so their runs cannot be paired"
        raise InputError(f"{cause}; run a separate study for each value, with --set")
    records = [record for each in scenarios for record in contents_of(each).records.values()]
    arrays = [values for each in records for values in (each.forecast, each.paths, each.ensemble)]
    size = sum(values.size for values in arrays if values is not None)
    check_limit(size, MOST_VALUES, "values of series, over all points,", "vary fewer keys or values")


def _common(scenario: Scenario) -> dict[str, Any]:
    time = scenario.time
    return (
        {f"time.{key}": getattr(time, key) for key in ("step", "length", "episodes", "timezone")}
        | {"time.start": time.first}
        | {"the number of paths": path_count(site_of(scenario))}
        | {key: getattr(scenario, key) for key in ("currency", "power_unit", "mass_unit")}
    )
