"""The shared model, as strategies use it."""

from __future__ import annotations

import logging
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from difflib import get_close_matches
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from simengine.common.arrays import Array, Numbers, last_day_again, shared
from simengine.errors import InputError, SolveError, unknown
from simengine.model.compile.fingerprint import fingerprint
from simengine.model.inputs import ProblemInputs, Span
from simengine.plant.plant import Plant
from simengine.runtime.containers import Lookup
from simengine.runtime.information import ReleasedInformation
from simengine.runtime.strategy import Plan
from simengine.runtime.view import View, viewpoint_of
from simengine.scenario.site import Site, topology_of
from simengine.series.derived import formulas_in, with_formulas

if TYPE_CHECKING:
    from simengine.model.formulation.extension import Model
    from simengine.model.solve.optimizer import Optimizer
    from simengine.model.solve.solver import Solver
    from simengine.model.two_stage.stages import Stages

# Day-ahead plans to remember for each model; a strategy that draws its own forecasts repeats none.
SHARED_PLANS = 1000
# Compiled models to keep; an extension that changes with every solve would fill the memory.
KEPT_MODELS = 100


class Optimum(Plan):
    """What `optimize` returns: a plan, with the values of all the model's decisions.

    Attributes:
        info: The `objective` and its proven `bound`, in money.
        decisions: Each decision by name, from this step on. Flows are power, and levels are energy.
        prices: Each bus's marginal price of energy, from this step on; None unless they were asked for.
    """

    def __init__(
        self, plan: Mapping[str, Array], info: Mapping[str, Any], decisions: Mapping[str, Array], site: Site
    ) -> None:
        super().__init__(plan, info)
        self.decisions = decisions
        self._markets = frozenset(site.market)

    @property
    def now(self) -> dict[str, Any]:
        """This step's set-points without the nominations. Return them from `act`."""
        return {name: values.T[0] for name, values in self.items() if name not in self._markets}


class Solve(NamedTuple):
    """One call of `optimize`, with all that it takes to price its plan or to write its model."""

    optimum: Optimum
    solver: Solver
    now: ProblemInputs
    solution: Mapping[str, Array]


class ModelCache:
    """A study's compiled models, and the day-ahead plans that all of its runs share."""

    def __init__(self, plans: dict[Any, dict[bytes, Any]] | None = None) -> None:
        self.plans = plans or {}
        self.optimizers: dict[Any, Optimizer] = {}
        self.stages: dict[Any, Stages] = {}
        # If it is a list, `optimize` adds its solves to it.
        self.solves: list[Solve] | None = None
        self._warned: set[str] = set()

    def warn_once(self, message: str, *values: object) -> None:
        if message not in self._warned:
            self._warned.add(message)
            logging.getLogger("simengine").warning(message, *values)

    def keep(self, key: Any, optimizer: Optimizer, extended: bool) -> None:
        self.optimizers[key] = optimizer
        if len(self.optimizers) > KEPT_MODELS:
            del self.optimizers[next(iter(self.optimizers))]
            if extended:
                self.warn_once(
                    "The model is compiled again and again, as `extend` reads values that change. "
                    "It is much faster to pass them with model.parameter and optimize(parameters=...)."
                )

    @contextmanager
    def open(self) -> Iterator[None]:
        token = _model_cache.set(self)
        try:
            yield
        finally:
            _model_cache.reset(token)


# Not on the view: `perfect` solves here too, and a view must hold no way to the future.
_model_cache: ContextVar[ModelCache] = ContextVar("model_cache")


def current_model_cache() -> ModelCache:
    """The open one, or else one that is thrown away."""
    return _model_cache.get(None) or ModelCache()


def optimize(
    view: View,
    forecast: Mapping[str, Any] | None = None,
    *,
    idle: Collection[str] = (),
    gap: float | None = None,
    hold_states: bool = False,
    extend: Callable[[Model], None] | None = None,
    parameters: Mapping[str, Any] | None = None,
    key: Any = None,
    prices: bool = False,
    solver: str = "highs",
) -> Optimum:
    """Find the cheapest set-points from the view's state to its horizon, if the forecast comes true.

    This solves the model of the built-in planners. In `plan`, the nominations are free. In `revise`, they
    may change for their fee. In `act`, they are fixed, and the first step has its actual values.

    The model is compiled once. It is compiled again when a value that `extend` names has changed: an
    attribute of `self`, a closure variable, a default or a global of its module. If `extend` passes `self`
    on, all of `self` counts. So `extend` should only add terms, and numbers that often change belong in
    `parameters`.

    Args:
        view: The view that the hook was given.
        forecast: Values that replace the view's forecast for some series, in their units. Formulas of
            these series follow them.
        idle: The names of converters and stores to plan at 0.
        gap: The relative gap at which a MILP stops. By default it is the scenario's. Below 1e-6, the
            preference among plans of equal cost also chooses the binaries, and never adds to the cost.
        hold_states: Whether to keep the on/off states of the current plan, unless that would shed load
            before the next release.
        extend: A function that gets the `Model`, and adds linear constraints and costs to it.
        parameters: The value of each `model.parameter`, by name: a number, or `view.horizon` values. If the
            strategy is batched, it is a number, (run,), (run, step) or (1, step).
        key: Any value. When it changes, the model is compiled again. Use it for what `extend` reads only
            through a function of another module, such as a file or a global of that module. Such changes
            are not noticed otherwise.
        prices: Whether to find each bus's marginal price of energy too, which takes one more LP.
        solver: "highs", or the name that another solver has in Pyomo, like "gurobi".

    Returns:
        An `Optimum`, which is a `Plan` of set-points, as power. It also has `now`, `decisions` and `prices`.
        Its `info` has the `objective`, with the costs that `extend` adds, and the proven `bound`, in money.

    Raises:
        SolveError: If the solver proves no optimum.
    """
    check_solver(solver)
    released, model_cache = viewpoint_of(view).released, current_model_cache()
    optimizer, kept_as = compiled_for(view, idle, extend, key)
    gap = released.site.gap if gap is None else gap
    # Only the first day of a single episode comes again in other batches.
    common = released.hook == "plan" and not view.step and released.site.time.episodes == 1
    now = inputs_for(
        view, forecast or {}, _parameters(view, parameters or {}, optimizer.parameters), hold_states
    )
    alike = all(len(values) == 1 for values in now.values.values()) and not extend
    known = model_cache.plans.setdefault((*kept_as, gap, solver), {}) if common and alike else {}
    first_seen = len(known)
    try:
        setpoints, solution, cost, bound = optimizer.solve(now, gap, known, solver)
    except SolveError as error:
        if not extend:
            raise
        cure = "bound the variables that `extend` adds, and give its constraints a priced slack"
        raise SolveError(f"{error}; {cure}") from None
    if first_seen >= SHARED_PLANS and len(known) > first_seen:
        known.popitem()

    def as_viewed(values: Array, *shape: int) -> Any:
        if viewpoint_of(view).batched:
            return np.broadcast_to(values, (len(released.runs), *shape))
        return np.array(np.broadcast_to(values, (1, *shape))[0]) if shape else float(values[0])

    plan = {name: as_viewed(values, now.steps) for name, values in setpoints.items()}
    decisions = Lookup("decision", solution, lambda values: as_viewed(values, now.steps))
    info = {"objective": as_viewed(cost), "bound": as_viewed(bound)}
    optimum = Optimum(plan, info, decisions, released.site)
    if prices:
        found = prices_of(Solve(optimum, optimizer.solver(now, solver), now, solution), released.site)
        optimum.prices = Lookup("bus", found, lambda values: as_viewed(values, now.steps))
    if model_cache.solves is not None:
        model_cache.solves.append(Solve(optimum, optimizer.solver(now, solver), now, solution))
    return optimum


def check_solver(solver: str, own: Collection[str] = ()) -> None:
    """Raise InputError unless `optimize` can use a solver on this computer.

    Args:
        solver: "highs", or the name that another solver has in Pyomo.
        own: More names to accept, such as those of a strategy's own search methods.
    """
    if solver == "highs" or solver in own:
        return
    from simengine.model.solve.other_solvers import check_works, registered

    if solver not in registered():
        choices = f"{', '.join(['highs', *own])}, or Pyomo's names such as gurobi, cplex, glpk and cbc"
        close = get_close_matches(str(solver).lower()[:200], [*own, *registered()], n=1, cutoff=0.8)
        hint = f"did you mean {close[0]!r}?" if close else f"choose from {choices}"
        raise InputError(f"{solver!r} is unknown; {hint}", "solver")
    check_works(solver)


def prices_of(solve: Solve, site: Site) -> dict[str, Array]:
    """By bus: (run, step)."""
    from simengine.model.solve.prices import marginal_prices

    return marginal_prices(site, solve.solver, solve.now, solve.solution)


def compiled_for(
    view: View, idle: Collection[str], extend: Callable[[Model], None] | None = None, key: Any = None
) -> tuple[Optimizer, tuple[Any, ...]]:
    """The model of the view's day, and the key under which the study keeps it."""
    from simengine.model.solve.optimizer import Optimizer

    released, model_cache = viewpoint_of(view).released, current_model_cache()
    span = viewpoint_of(view).span
    kept_as = (
        topology_of(released.site).is_assumed,
        span,
        frozenset(idle),
        fingerprint(extend, key) if extend else None,
    )
    if kept_as not in model_cache.optimizers:
        released.site.check_idle(idle)
        optimizer = Optimizer(released.site, span, idle, extend, released.opening, _opening(view, span))
        model_cache.keep(kept_as, optimizer, bool(extend))
    return model_cache.optimizers[kept_as], kept_as


def inputs_for(
    view: View, forecast: Mapping[str, Any], parameters: Mapping[str, Array], hold_states: bool = False
) -> ProblemInputs:
    released, steps = viewpoint_of(view).released, view.horizon
    rows = viewpoint_of(view).rows
    runs = len(released.runs[rows])
    values = {}
    if strange := forecast.keys() - released.site.series.keys():
        raise KeyError(unknown("series", min(strange), released.site.series))
    forecast = dict(forecast)
    for name, series in released.site.series.items():
        if series.inputs and name not in forecast and not forecast.keys().isdisjoint(series.inputs):
            inputs = {key: forecast[key] for key in series.inputs if key in forecast}
            forecast |= with_formulas({name: series}, inputs, view.forecast)
        given = np.asarray(forecast[name] if name in forecast else view.forecast[name], dtype=float)
        if given.shape not in ((), (steps,), (1, steps), (runs, steps)):
            raise ValueError(f"the forecast of {name!r} has the shape {given.shape}; give {steps} steps")
        values[name] = shared(np.broadcast_to(given, (runs, steps)))
        if name in forecast:
            if not np.isfinite(values[name]).all():
                raise ValueError(f"the forecast of {name!r} is not finite in every step")
            values[name] = forecast[name] = np.clip(values[name], series.min, series.max)
        if released.hook == "act":
            values[name] = np.array(np.broadcast_to(values[name], (runs, steps)))
            values[name][:, 0] = released.estimate[name][rows]
    commitments, ahead = released.plant.commitments, slice(view.step, viewpoint_of(view).end)
    states, every = _states(view), released.site.time.count(released.site.forecast.every)
    return ProblemInputs(
        steps=steps,
        committed=0 if released.hook == "plan" else released.day_end - view.step,
        closed={
            "plan": 0,
            "revise": released.site.time.count(released.site.forecast.intraday_lead),
            "act": steps,
        }[released.hook],
        step=view.step,
        episodes=shared(released.episodes[rows]),
        values=values,
        state={
            quantity: {name: shared(value[rows]) for name, value in devices.items()}
            for quantity, devices in released.plant.state.items()
        },
        nominated={name: shared(plan[rows, ahead]) for name, plan in commitments.nominated.items()},
        day_ahead={
            name: shared(commitments.day_ahead[name][rows, ahead]) for name in _adjustable(released.site)
        },
        states=states,
        held=every - view.step % every if hold_states and states else 0,
        wanted=None if released.revising is None else released.revising[rows],
        parameters=parameters,
        history=partial(_history, view),
    )


def completed(view: View, futures: Mapping[str, Array]) -> dict[str, Array]:
    """Futures of some series, (run, future, step), and of the formulas that follow from them."""
    if not (formulas := formulas_in(view.scenario.series)):
        return dict(futures)
    others = {name: shared(np.atleast_2d(values))[:, None] for name, values in view.forecast.items()}
    return {name: np.ascontiguousarray(v) for name, v in with_formulas(formulas, futures, others).items()}


def _states(view: View) -> dict[str, Array]:
    """Which on/off units the plan in force runs; NaN in a run in which nothing is planned."""
    released, site = viewpoint_of(view).released, view.scenario
    units = [name for name, (_, control) in topology_of(site).controls.items() if control.switch]
    if not units or released.hook == "plan":
        return {}
    plans = {
        name: plan[viewpoint_of(view).rows, released.day_start : viewpoint_of(view).end]
        for name, plan in released.plant.commitments.plan.items()
    }
    planned = np.any([(plan != site.setpoints[name]).any(axis=1) for name, plan in plans.items()], axis=0)
    return {
        name: shared(np.where(planned[:, None], plans[name][:, view.step - released.day_start :] > 0, np.nan))
        for name in units
    }


def _adjustable(site: Site) -> list[str]:
    return [name for name, (_, control) in topology_of(site).controls.items() if control.adjust_cost]


def _opening(view: View, span: Span) -> ProblemInputs | None:
    """The scenario's first day-ahead problem, if its forecast is long enough for this model."""
    released, time, steps = viewpoint_of(view).released, view.scenario.time, span.steps
    if span.released > time.count(released.site.forecast.day_ahead_horizon):
        return None
    nothing = dict.fromkeys(released.site.setpoints, np.zeros((1, steps)))
    values = {
        name: last_day_again(known, span.released, time.steps_per_day, steps)
        for name, known in released.opening.items()
    }
    first = np.zeros(1, dtype=np.int64)
    return ProblemInputs(steps, 0, 0, 0, first, values, Plant(released.site, first).state, nothing, nothing)


def _parameters(view: View, given: Mapping[str, Any], wanted: list[str]) -> dict[str, Array]:
    """Each as (run, step)."""
    for name in given:
        if name not in wanted:
            raise KeyError(f"{unknown('parameter', name, wanted)} (`extend` makes one with model.parameter)")
    shape, filled = (
        (len(viewpoint_of(view).released.runs) if viewpoint_of(view).batched else 1, view.horizon),
        {},
    )
    for name in wanted:
        if name not in given:
            raise KeyError(f"the parameter {name!r} has no value; pass parameters={{{name!r}: ...}}")
        values = np.asarray(given[name], dtype=float)
        try:
            # The run axis leads, so that the meaning never hangs on the size of the batch.
            filled[name] = np.broadcast_to(
                values[:, None] if viewpoint_of(view).batched and values.ndim == 1 else values, shape
            )
        except ValueError:
            cure = (
                "(run,), (run, step) or (1, step)" if viewpoint_of(view).batched else f"{view.horizon} steps"
            )
            raise ValueError(
                f"the parameter {name!r} has the shape {values.shape}; give a number, or {cure}"
            ) from None
        if not np.isfinite(values).all():
            raise ValueError(f"the parameter {name!r} is not finite in every step")
    return filled


def _history(view: View, name: str) -> Array | None:
    """A series' or a decision's values from the step before the day's first up to now: (run, step)."""
    released, (device, _, quantity) = viewpoint_of(view).released, name.rpartition(".")
    steps, rows = np.arange(released.day_start - 1, view.step), viewpoint_of(view).rows
    if name in released.site.series:
        measured = released.measurements.past[name][rows][:, np.maximum(steps, 0)]
        return np.where(
            np.isnan(measured), released.past_forecast[name][rows][:, np.maximum(steps, 0)], measured
        )
    if quantity in ("start", "stop") and (on := _history(view, f"{device}.on")) is not None:
        return np.asarray(np.diff(on, prepend=np.nan) == (1 if quantity == "start" else -1))
    if quantity in ("forth", "back") and (flow := _history(view, f"{device}.flow")) is not None:
        return np.maximum(flow if quantity == "forth" else -flow, 0)
    if name not in released.flows.get(view.step - 1, ()):
        return None
    columns = [
        released.flows[t][name] if t >= 0 else _initial(released, device, quantity) for t in steps.tolist()
    ]
    return np.stack(
        [np.broadcast_to(column, len(released.runs))[rows] for column in columns], axis=1, dtype=float
    )


def _initial(released: ReleasedInformation, device: str, quantity: str) -> Numbers:
    return Plant(released.site, released.episodes).state.get(quantity, {}).get(device, 0.0)
