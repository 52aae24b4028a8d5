"""Deciding for several possible futures at once, as strategies do it."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from simengine.common.arrays import Array, Numbers, clip, followed_by
from simengine.errors import unknown
from simengine.model.inputs import ProblemInputs
from simengine.planning.optimize import compiled_for, completed, inputs_for
from simengine.runtime.strategy import Plan
from simengine.runtime.view import View, viewpoint_of
from simengine.scenario.market import nomination_range
from simengine.scenario.site import topology_of

if TYPE_CHECKING:
    from simengine.model.solve.futures import Hedged
    from simengine.model.solve.optimizer import Optimizer


def hedge(
    view: View, futures: Mapping[str, Any], *, idle: Collection[str] = (), gap: float | None = None
) -> Plan:
    """Find the decisions with the lowest mean cost over equally likely futures. Any hook may return them.

    Decisions that cannot wait are the same in all futures:

    - In `plan`: the nominations, and the plan of each device that has an `adjust_cost`.
    - In `revise`: the nominations that close before the next release. Later ones stay as they are.
    - In `act`: this step's set-points. Under a measurement delay, only those of converters and stores.

    All other decisions may differ between futures. Unlike `optimize`, it knows in `act` that nominations
    after the next release can still be changed for their fee. This also holds if `futures` is empty.

    On/off states come from the mean future, so the problem over all futures is a linear program. In it, a
    store or a market can flow in both directions at once. If most futures do that in the steps being decided,
    or if there is no optimum, the result is the plan and the objective of the mean future.

    Args:
        view: The view that the hook was given.
        futures: The values of some series, in their units: (future, step), or if batched (run, future, step).
            Formulas of these series follow them, and the other series keep their forecast. With a view from
            `look_ahead`, the futures may end with the released steps. The later steps then keep their
            forecast too.
        idle: The names of converters and stores to plan at 0.
        gap: The relative gap at which a MILP stops. By default it is the scenario's.

    Returns:
        Set-points, as power. `info["objective"]` is the mean cost, in the scenario's currency.
    """
    paths = _checked(view, futures)
    optimizer, hook = compiled_for(view, idle)[0], viewpoint_of(view).released.hook
    now = inputs_for(view, {name: values.mean(axis=1) for name, values in paths.items()}, {}, hook == "act")
    closing = min(_closing(view), now.steps)
    if hook == "act":
        now = replace(now, closed=closing)
    planned, solution, cost, _ = optimizer.solve(now, view.scenario.gap if gap is None else gap, {})
    runs = len(viewpoint_of(view).released.runs[viewpoint_of(view).rows])
    plan = {name: np.array(np.broadcast_to(values, (runs, now.steps))) for name, values in planned.items()}
    cost = np.array(np.broadcast_to(cost, runs))
    if hook == "revise":
        for name, standing in now.nominated.items():
            plan[name][:, closing : now.committed] = standing[:, closing : now.committed]

    hedger = _Hedger(view, optimizer, closing, idle)
    for row in range(runs if any(values.shape[1] > 1 for values in paths.values()) else 0):
        if now.wanted is not None and not now.wanted[row]:
            continue
        own = {name: values[row] for name, values in plan.items()}
        cases = _cases(now, row, {name: values[row] for name, values in paths.items()}, hedger.sees_step)
        if (expected := hedger.improve(own, cases, of_run(solution, row))) is not None:
            cost[row] = expected

    if hook == "act":
        plan = {name: values[:, 0] for name, values in plan.items() if name not in view.scenario.market}
    if viewpoint_of(view).batched:
        return Plan(plan, {"objective": cost})
    return Plan({name: values[0] for name, values in plan.items()}, {"objective": float(cost[0])})


class _Hedger:
    """Changes one run's plan for the mean future into the best for all futures."""

    def __init__(self, view: View, optimizer: Optimizer, closing: int, idle: Collection[str]) -> None:
        self._site, self._hook, self._optimizer = view.scenario, viewpoint_of(view).released.hook, optimizer
        self._closing, self._idle = closing, idle
        self._today = viewpoint_of(view).released.day_end - view.step
        self.sees_step = self._hook == "act" and not self._site.forecast.measurement_delay
        self._topology = topology_of(self._site)
        # Runs that share a forecast pose the same problem.
        self._last: tuple[bytes, Hedged | None] = (b"", None)

    def improve(
        self, plan: dict[str, Array], now: ProblemInputs, central: Mapping[str, Array]
    ) -> float | None:
        """Write into `plan`, and give the expected cost; None where the mean future's plan stands."""
        from simengine.model.solve.futures import Moves, solve_futures

        steps = {
            "plan": np.arange(self._today),
            "revise": np.arange(now.closed, min(self._closing, self._today)),
            "act": np.arange(1),
        }[self._hook]
        now = replace(now, closed=self._closing, committed=self._today, hedging=True)
        if self._hook == "plan":
            made = {name: values[None] for name, values in plan.items()}
            now = replace(now, nominated=made, day_ahead=made)
        solver = self._optimizer.solver(now)
        window, targets = solver.window, self._targets(now, steps)
        if not (len(steps) and (targets or self._hook == "act")):
            return None
        parameters = window.parameters(now)
        # In order of first appearance, each with its count.
        rows = [row.tobytes() for row in parameters]
        distinct = {row: rows.count(row) for row in rows}
        if len(distinct) == 1:
            return None
        parameters = parameters[[rows.index(row) for row in distinct]]
        weights = np.array(list(distinct.values())) / len(rows)

        parts = [
            (window.columns_of(f"{name}.{side}")[steps], price, np.maximum(room, 0))
            for name, (standing, price, low, high) in targets.items()
            for side, room in (("above", high - standing), ("below", standing - low))
        ]
        none = (np.zeros(0, dtype=int), np.zeros(0), np.zeros(0))
        moves = Moves(*map(np.concatenate, zip(none, *parts, strict=True)))
        tied = window.first_columns(self._is_tied)
        key = b"".join([*rows, moves.price.tobytes()])
        if key != self._last[0]:
            self._last = (
                key,
                solve_futures(solver, parameters, weights, window.decisions(central), tied, moves),
            )
        hedged = self._last[1]
        # The LP lets a store or a meter run both ways. An answer that mostly rests on that is no answer.
        if hedged is None or weights[solver.breaks(parameters, hedged.decisions, steps)].sum() > 0.5:
            return None

        changes = hedged.moves.reshape(len(targets), 2, len(steps))
        for (name, (standing, *_)), (up, down) in zip(targets.items(), changes, strict=True):
            plan[name][steps] = standing + up - down
        if self._hook == "act":
            solution = window.solution(hedged.decisions[:1])
            for name, values in self._optimizer.setpoints(solution, now).items():
                if self._is_shared(name):
                    plan[name][0] = values.flat[0]
        return hedged.cost

    def _is_tied(self, decision: str) -> bool:
        """What follows from a plug-in's set-points, such as a temperature, may differ between futures."""
        owner, _, variable = decision.rpartition(".")
        if owner in self._site.declared and self._topology.is_plug_in(owner) and not self.sees_step:
            controls = self._site.declared[owner].controls
            return self._is_shared(owner) and any(variable in control.outcome for control in controls)
        return self._is_shared(owner)

    def _is_shared(self, owner: str) -> bool:
        """Whether a device or bus does the same in every future's first step.

        In a step that is not yet measured, markets, renewables and buses take up whatever comes.
        """
        steered = owner in self._site.link and owner in self._site.setpoints
        device = self._topology.controls[owner][0] if owner in self._topology.controls else owner
        if declared := self._site.declared.get(device):
            steered = declared.role != "curtailable" and bool(declared.controls)
        return self.sees_step or (self._hook == "act" and steered)

    def _targets(self, now: ProblemInputs, steps: Array) -> dict[str, tuple[Array, Array, Numbers, Numbers]]:
        """What may be moved for all futures: where it stands, the price of a move, and its limits."""
        site, targets = self._site, {}
        free = np.zeros(len(steps))
        for name, market in site.market.items():
            if self._hook != "act" and (market.shortfall_fee or market.surplus_fee):
                fee = np.atleast_2d(market.fee("intraday_fee", now.values) + np.zeros(now.steps)).mean(axis=0)
                price = site.time.step_hours * fee[steps] if self._hook == "revise" else free
                ends = nomination_range(market, site.series, now.values)
                low, high = (end if isinstance(end, float) else end[0, steps] for end in ends)
                targets[name] = (now.nominated[name][0, steps], price, low, high)
        for name, (device, control) in self._topology.controls.items():
            if self._hook == "plan" and control.adjust_cost and device not in self._idle:
                targets[name] = (now.day_ahead[name][0, steps], free, -np.inf, np.inf)
        return targets


def _closing(view: View) -> int:
    """The number of steps, from this one on, whose nominations no later release can change."""
    time, forecast = view.scenario.time, view.scenario.forecast
    first = view.step + (viewpoint_of(view).released.hook != "plan")
    return first + -first % time.count(forecast.every) + time.count(forecast.intraday_lead) - view.step


def _checked(view: View, futures: Mapping[str, Any]) -> dict[str, Array]:
    """Each as (run, future, step), within its series' range."""
    series, runs, paths = (
        view.scenario.series,
        len(viewpoint_of(view).released.runs[viewpoint_of(view).rows]),
        {},
    )
    assumed = viewpoint_of(view).span.assumed
    for name, given in futures.items():
        if name not in series:
            raise KeyError(unknown("series", name, series))
        values = np.asarray(given, dtype=float)
        fits = values.ndim >= 2 and values.shape[:-2] in ((), (1,), (runs,)) and values.size
        if not fits or values.shape[-1] not in (view.horizon, view.horizon - assumed):
            wanted = f"({'run, ' if viewpoint_of(view).batched else ''}future, {view.horizon})"
            raise ValueError(f"the futures of {name!r} have the shape {values.shape}; give {wanted}")
        if not np.isfinite(values).all():
            raise ValueError(f"the futures of {name!r} are not finite in every step")
        values = np.broadcast_to(values, (runs, *values.shape[-2:]))
        if values.shape[-1] < view.horizon:
            values = followed_by(values, view.forecast[name][..., None, -assumed:])
        paths[name] = np.ascontiguousarray(clip(values, series[name].min, series[name].max))
    if len({values.shape[1] for values in paths.values()}) > 1:
        counts = ", ".join(f"{name!r} has {values.shape[1]}" for name, values in paths.items())
        raise ValueError(f"give each series the same number of futures; {counts}")
    return completed(view, paths)


def _cases(now: ProblemInputs, row: int, futures: Mapping[str, Array], first_known: bool) -> ProblemInputs:
    """One run's inputs, with its futures along the run axis."""
    values = of_run(now.values, row)
    for name, paths in futures.items():
        values[name] = np.where(np.arange(now.steps) < first_known, values[name], paths)
    return replace(
        now,
        episodes=now.episodes[[row % len(now.episodes)]],
        values=values,
        state={quantity: of_run(devices, row) for quantity, devices in now.state.items()},
        nominated=of_run(now.nominated, row),
        day_ahead=of_run(now.day_ahead, row),
    )


def of_run(arrays: Mapping[str, Array], row: int) -> dict[str, Array]:
    """A run axis of 1 holds for every run."""
    return {name: values[row % len(values)][None] for name, values in arrays.items()}
