"""Day-ahead plans of two stages, as strategies use them."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Mapping
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from simengine.common.arrays import Array, shared
from simengine.errors import unknown
from simengine.model.inputs import ProblemInputs
from simengine.model.solve.progress import ProgressLog
from simengine.planning.optimize import completed, current_model_cache, inputs_for
from simengine.planning.shared_plans import as_viewed, of_run, remembered, row_of
from simengine.runtime.strategy import Plan
from simengine.runtime.view import View, viewpoint_of
from simengine.scenario.site import topology_of

if TYPE_CHECKING:
    from simengine.model.two_stage.sample_average import Result
    from simengine.model.two_stage.stages import Cases, Days
    from simengine.model.two_stage.vertices import Vertices

Budget: TypeAlias = int | Mapping[str, int]
Bounds: TypeAlias = Mapping[str, tuple[Any, Any]]
ROBUST_GAP = 1e-3


def optimize_robust(
    view: View,
    budget: Budget,
    bounds: Bounds | None = None,
    *,
    balance_forecast: bool = False,
    idle: Collection[str] = (),
    gap: float | None = None,
    iterations: int = 100,
    nodes: int | None = None,
) -> Plan:
    """Find the day-ahead plan whose worst day is cheapest, by two-stage robust optimisation.

    The first stage is the nominations, the on/off states and the plans of devices with an `adjust_cost`. All
    other decisions may adapt to the day. The plan gives them as they would be if the forecast came true.
    Of equally cheap first stages, it takes the one whose second stages the usual tie-breaks prefer, and then
    the one nearest to the deterministic plan.

    If `iterations` or `nodes` stop the search early, it returns its best plan with a warning. The bounds are
    logged at the level `INFO` as they close.

    Args:
        view: The view that the hook was given.
        budget: In how many steps a series may be at one of its bounds: one number for all series, or a number
            for each by name.
        bounds: The lowest and highest values of some series, in their units. By default `view.bounds`.
        balance_forecast: Whether the first stage must also balance on the forecast. It may then shed load,
            pay for spill or drain stores no more than the deterministic optimum does.
        idle: The names of converters and stores to plan at 0.
        gap: The relative gap between the lower and upper bound at which it stops. By default it is 0.001, or
            the scenario's if that is larger.
        iterations: The most master problems to solve.
        nodes: The most nodes in each exact search. By default, thousands on a small site and 10 on a large
            one.

    Returns:
        A plan, with these keys in `info`. Costs cover the view's whole horizon.

        - `objective`: a proven upper bound on the cost of the plan's worst day.
        - `bound`: a lower bound on that cost, for any plan.
        - `gap`: the relative gap between these two.
        - `lower_bounds`, `upper_bounds`: the bounds at each iteration. They start again whenever the
          direction of a store or a market joins the first stage.
        - `worst_case`: each series on the worst day found. A results file has keys like `worst_case.wind`.
        - `iterations`, `nodes`: the work that was done.
    """
    from simengine.model.two_stage.min_max import Limits, best_at_worst

    gap = max(ROBUST_GAP, view.scenario.gap) if gap is None else gap

    def solve(cases: Cases, vertices: Vertices) -> Result:
        setpoints, info = best_at_worst(
            cases, vertices, balance_forecast, Limits(gap, iterations, nodes), _progress()
        )
        if info["gap"] > 1.001 * gap + 1e-7:
            limit = "iterations" if info["iterations"] == iterations else "nodes"
            current_model_cache().warn_once(
                "A robust plan stopped at its limit of %s, within %.3g %% of the optimum and not %.3g %%. "
                "Its worst-case cost is still valid; raise `%s` to get closer.",
                limit,
                100 * info["gap"],
                100 * gap,
                limit,
            )
        return setpoints, info

    purpose = ("robust", balance_forecast, gap, iterations, nodes)
    return over_vertices(view, budget, bounds, idle, purpose, solve, committed=True)


def _progress() -> Callable[[int, float, float], None]:
    message = "Robust plan, iteration %d: the worst case costs %.7g to %.7g, a gap of %.2f %%"
    log = ProgressLog(message, seconds=2)

    def report(iteration: int, lower: float, upper: float) -> None:
        log.report(iteration, lower, upper, 100 * (upper - lower) / (abs(lower) or 1))

    return report


def worst_case(
    view: View, budget: Budget, bounds: Bounds | None = None, *, idle: Collection[str] = ()
) -> Mapping[str, Array]:
    """Find the day, within the budget and the bounds, whose own optimum is most expensive.

    During the search, on/off states stay as they are best for the view's forecast. Of equally expensive days,
    it takes the one with the fewest and earliest deviations. On a large site the search stops at a limit of
    nodes, so a worse day may exist.

    Args:
        view: The view that the hook was given.
        budget: In how many steps a series may be at one of its bounds: one number for all series, or a number
            for each by name.
        bounds: The lowest and highest values of some series, in their units. By default `view.bounds`.
        idle: The names of converters and stores to plan at 0.

    Returns:
        The values of the series on that day. Pass them to `optimize` as its forecast.
    """
    from simengine.model.two_stage.min_max import Limits, worst_vertex

    def solve(cases: Cases, vertices: Vertices) -> Result:
        return worst_vertex(cases, vertices, Limits(view.scenario.gap, 1, None))

    return dict(over_vertices(view, budget, bounds, idle, ("worst",), solve, committed=False))


def optimize_stochastic(
    view: View,
    days: Mapping[str, Any],
    weights: Any = None,
    *,
    cvar_weight: float = 0.0,
    cvar_level: float = 0.95,
    balance_forecast: bool = False,
    idle: Collection[str] = (),
    gap: float | None = None,
) -> Plan:
    """Find the day-ahead plan with the lowest mean cost over some days, by two-stage stochastic programming.

    The two stages are those of `optimize_robust`.

    Args:
        view: The view that the hook was given.
        days: The values of some series, in their units: (day, step), as `view.sample` gives them. Formulas
            of these series follow them.
        weights: The weight of each day. By default all days are equally likely.
        cvar_weight: The share of the objective, from 0 to 1, that is the mean cost of the most expensive days
            (the CVaR). The rest is the mean cost of all days.
        cvar_level: The quantile of the cost above which a day counts for the CVaR.
        balance_forecast: Whether the first stage must also balance on the forecast. It may then shed load,
            pay for spill or drain stores no more than the deterministic optimum does.
        idle: The names of converters and stores to plan at 0.
        gap: The relative gap at which a MILP stops. By default it is the scenario's.

    Returns:
        A plan. In its `info`, `objective` is the mean cost of the days, and `cvar` is their CVaR.
    """
    from simengine.model.two_stage.sample_average import best_on_average

    gap = view.scenario.gap if gap is None else gap
    count = max([1, *(np.shape(values)[-2] for values in days.values() if np.ndim(values) > 1)])
    chances = np.asarray(np.ones(count) if weights is None else weights, dtype=float)
    if chances.shape[-1:] != (count,) or not (chances >= 0).all() or not chances.sum(axis=-1).all():
        raise ValueError(f"give a weight of 0 or more for each of the {count} days, and not all 0")

    def solve(cases: Cases, given: Days, chances: Array) -> Result:
        possible = {name: values[chances > 0] for name, values in given.items()}
        shares = chances[chances > 0] / math.fsum(chances)
        return best_on_average(cases, possible, shares, cvar_weight, cvar_level, balance_forecast, gap)

    purpose = ("stochastic", cvar_weight, cvar_level, balance_forecast, gap)
    futures = completed(view, _by_run(view, days, count))
    return _each_run(view, futures, chances, idle, (), purpose, solve, committed=True)


def over_vertices(
    view: View,
    budget: Budget,
    bounds: Bounds | None,
    idle: Collection[str],
    purpose: tuple[Any, ...],
    solve: Callable[[Cases, Vertices], Result],
    committed: bool,
) -> Plan:
    from simengine.model.two_stage.vertices import Vertices

    budgets, known = view.scenario.check_budget(budget), {**view.bounds, **(bounds or {})}
    ends = {name: np.stack(np.broadcast_arrays(*known[name]), axis=-2) for name in budgets}
    deviating = [name for name, steps in budgets.items() if steps]

    def solve_run(cases: Cases, given: Days, _: Array) -> Result:
        return solve(cases, Vertices(cases.now.values, given, budgets))

    purpose = (*purpose, *budgets.items())
    return _each_run(view, _by_run(view, ends, 2), np.ones(1), idle, deviating, purpose, solve_run, committed)


def _by_run(view: View, days: Mapping[str, Any], count: int) -> dict[str, Array]:
    """Each series as (run, day, step), within its range."""
    series, shaped = view.scenario.series, {}
    most_axes = 3 if viewpoint_of(view).batched else 2
    for name, given in days.items():
        if name not in series:
            raise KeyError(unknown("series", name, series))
        values = np.asarray(given, dtype=float)
        if values.shape[-2:] != (count, view.horizon) or values.ndim > most_axes:
            raise ValueError(f"{name!r} has the shape {values.shape}; give ({count}, {view.horizon})")
        values = shared(values[None] if values.ndim == 2 else values)
        if not np.isfinite(values).all():
            raise ValueError(f"{name!r} is not finite in every step")
        shaped[name] = np.clip(values, series[name].min, series[name].max)
    return shaped


def _each_run(
    view: View,
    days: Mapping[str, Array],
    weights: Array,
    idle: Collection[str],
    deviating: Collection[str],
    purpose: tuple[Any, ...],
    solve: Callable[[Cases, Days, Array], Result],
    committed: bool,
) -> Plan:
    """Solve once for all the runs, here and in other batches, that pose the same problem."""
    from simengine.model.two_stage.stages import Cases, Stages

    if viewpoint_of(view).released.hook != "plan":
        raise TypeError("a plan of two stages is made a day ahead; call this from `plan`")
    model_cache, steps, span = current_model_cache(), view.horizon, viewpoint_of(view).span
    key = (topology_of(view.scenario).is_assumed, span, frozenset(idle), frozenset(deviating))
    if key not in model_cache.stages:
        view.scenario.check_idle(idle)
        model_cache.stages[key] = Stages(
            view.scenario, span, viewpoint_of(view).released.opening, idle, deviating
        )
    stages, purpose = model_cache.stages[key], (*key, *purpose, tuple(days))
    now = inputs_for(view, {}, {})
    afresh = dict.fromkeys(now.nominated, np.zeros((1, steps)))
    now = replace(now, committed=steps if committed else 0, closed=steps, nominated=afresh)
    weights, parameters = shared(np.atleast_2d(weights)), stages.window.parameters(now)

    def solve_run(own: ProblemInputs, own_days: Days, chances: Array) -> Result:
        return solve(Cases(stages, own, own_days), own_days, chances)

    results = []
    for run in range(max(map(len, [parameters, weights, *days.values(), *now.values.values()]))):
        own, chances = of_run(now, run), weights[run % len(weights)]
        own_days = {name: values[0] for name, values in row_of(days, run).items()}
        posed = [parameters[run % len(parameters)], chances, *own.values.values(), *own_days.values()]
        results.append(remembered(view, purpose, posed, partial(solve_run, own, own_days, chances)))
    return Plan(*(as_viewed(view, parts) for parts in zip(*results, strict=True)))
