"""Trying candidate plans on a copy of the plant, and searching once for all the runs that are alike."""

from collections.abc import Callable, Hashable, Mapping
from functools import partial
from typing import Any

import numpy as np

from simengine.common.arrays import Array, Numbers
from simengine.devices.declaration import weighted_sum
from simengine.devices.keys import Values, value_of
from simengine.errors import unknown
from simengine.planning.optimize import inputs_for
from simengine.planning.shared_plans import as_viewed, remembered
from simengine.runtime.strategy import Plan
from simengine.runtime.view import View, viewpoint_of
from simengine.runtime.viewpoint import ALL_RUNS, Viewpoint
from simengine.scenario.kept_energy import kept_energy
from simengine.scenario.site import Site, topology_of
from simengine.series.derived import with_formulas

# The flows that result are themselves the plan and the nominations, so nothing strays from those.
UNCHARGED = ("fees", "adjustment")


def plan_once(view: View, key: Hashable, solve: Callable[[View], Plan]) -> Plan:
    """Make a plan only once for all the runs of a study that have the same state and forecast.

    Args:
        view: The view that `plan` was given. Other hooks cannot use this function.
        key: A value that identifies everything else that the plan depends on, such as your parameters.
        solve: A function that takes the view of one run, and returns its plan.

    Returns:
        The plan. If `view` is batched, it has a row for each run.
    """
    _check_hook(view)
    now, at = inputs_for(view, {}, {}), viewpoint_of(view)
    states = [values for devices in now.state.values() for values in devices.values()]
    posed = [np.array([(view.step, *at.span)]), now.episodes, *now.values.values(), *states]
    results = []
    for run in range(max(map(len, posed))):
        own = View(Viewpoint(at.released, run, at.truth, look=at.look)) if at.batched else view
        plan = remembered(view, ("once", key), [part[run % len(part)] for part in posed], partial(solve, own))
        results.append((plan, plan.info))
    return Plan(*(as_viewed(view, parts) for parts in zip(*results, strict=True)))


def rehearse(
    view: View,
    candidates: Mapping[str, Any],
    forecast: Mapping[str, Any] | None = None,
    *,
    rule: Callable[[View], Mapping[str, Numbers] | None] | None = None,
    steps: int | None = None,
) -> Plan:
    """Simulate candidate plans on a copy of the plant, as if the forecast came true. Call it from `plan`.

    Each candidate starts from the run's present state, and goes to the end of the view's horizon.

    Args:
        view: The view of one run, which a batched strategy gets from `plan_once`. In a batched view,
            each run is one candidate.
        candidates: Set-points by name, as power: (candidate, step).
        forecast: Values that replace the view's forecast for some series, for all candidates or for each.
        rule: A function that is called in every step like a batched `act`, with the candidates as its runs.
        steps: The number of steps to simulate. By default, the whole horizon.

    Returns:
        The resulting flows, as set-points and nominations: (candidate, step). `info` has each candidate's
        `cost`, and its `ledger` by line. The flows count as the plan, so there are no fees or adjustment
        costs. The line `terminal` values what the stores hold at the end of the horizon.
    """
    _check_hook(view)
    site, at = view.scenario, viewpoint_of(view)
    steps = view.horizon if steps is None else steps
    if not isinstance(steps, int | np.integer) or not 1 <= steps <= view.horizon:
        raise ValueError(f"`steps` is a whole number from 1 to the horizon, {view.horizon}, not {steps!r}")
    asked = _shaped("set-point", candidates, site.setpoints, view.horizon)
    values = _shaped("series", {**view.forecast, **(forecast or {})}, site.series, view.horizon)
    counts = {len(part) for part in (*asked.values(), *values.values())} - {1}
    if at.batched and counts - {len(view.run)}:
        raise TypeError(
            "a rehearsal of several candidates starts from one run; get its view from `plan_once`"
        )
    if len(counts) > 1 or 0 in counts:
        raise ValueError(f"give one number of candidates, 1 or more, throughout; found {sorted(counts)}")
    changed = set(forecast or ())
    for name, series in site.series.items():
        if name not in changed and not changed.isdisjoint(series.inputs):
            values |= with_formulas({name: series}, {key: values[key] for key in series.inputs}, {})
            changed.add(name)
        if not np.isfinite(values[name]).all():
            raise ValueError(f"the forecast of {name!r} is not finite in every step")
        values[name] = np.clip(values[name], series.min, series.max)
    count, end = len(view.run) if at.batched else max(counts, default=1), view.step + steps
    released = at.released.rehearsal(at.row, count, at.end, values)
    shape = count, view.horizon
    plans = {name: np.broadcast_to(asked.get(name, idle), shape) for name, idle in site.setpoints.items()}
    flows = {name: np.empty((count, steps), order="F") for name in plans}
    ledger = {line: np.zeros(count) for line in released.plant.lines if line not in UNCHARGED}
    for lead, step in enumerate(range(view.step, end)):
        released.step, released.setpoints = step, {name: plan[:, lead] for name, plan in plans.items()}
        released.actual = released.estimate = released.expected(step)
        if rule:
            changes = rule(View(Viewpoint(released, ALL_RUNS))) or {}
            if strange := changes.keys() - plans.keys():
                raise KeyError(unknown("set-point", min(strange), plans))
            released.setpoints |= changes
        log = released.plant.execute(step, released.setpoints, released.actual)
        for line, total in ledger.items():
            total += log.costs[line]
        for name, flow in (
            released.setpoints | _flows(site, log.columns, released.setpoints, released.actual)
        ).items():
            flows[name][:, lead] = flow
    if at.span.rolling:
        state = released.plant.state
        for name, declared in site.declared.items():
            if held := declared.reservoir:
                price, most = kept_energy(site, declared, values, site.time.steps - end)
                ledger["terminal"] -= price * np.minimum(state[held.state][name], most)
    elif end < site.time.steps:
        ledger["terminal"] += released.plant.terminal_cost()
    return Plan(flows, {"cost": sum(ledger.values()), "ledger": ledger})


def _check_hook(view: View) -> None:
    if viewpoint_of(view).released.hook != "plan":
        raise TypeError("such a plan is made a day ahead; call this from `plan`")


def _shaped(kind: str, given: Mapping[str, Any], known: Mapping[str, Any], steps: int) -> dict[str, Array]:
    """Each as (candidate, step), where one row stands for all."""
    shaped = {}
    for name, values in given.items():
        if name not in known:
            raise KeyError(unknown(kind, name, known))
        shaped[name] = np.atleast_2d(np.asarray(values, dtype=float))
        if shaped[name].shape[1:] != (steps,) or np.isnan(shaped[name]).any():
            raise ValueError(f"give {name!r} as numbers in the shape ({steps},) or (candidate, {steps})")
    return shaped


def _flows(site: Site, columns: Values, asked: Values, values: Values) -> dict[str, Numbers]:
    """Caps, shedding and spill stay as they were asked for: the plant finds the rest of them again.

    On a bus without a market they are what came of it, or `follow` would undo them.
    """
    topology = topology_of(site)
    flows = {
        setpoint: weighted_sum(control.outcome, name, columns, values)
        for setpoint, (name, control) in topology.controls.items()
        if site.declared[name].role != "curtailable"
    }
    flows |= {name: columns[f"{name}.import"] - columns[f"{name}.export"] for name in site.market}
    flows |= {name: columns[f"{name}.flow"] for name in site.link if name in site.setpoints}
    for bus in site.bus:
        if not site.tree_of(bus).market:
            flows |= {f"{bus}.shed": columns[f"{bus}.unserved"], f"{bus}.spill": columns[f"{bus}.spilled"]}
    for bus in topology.curtailing:
        flows[f"{bus}.curtail"] = sum(
            np.minimum(asked[name], value_of(port.most_given, values))
            - weighted_sum(port.gives, name, columns, values)
            for name, _, port in topology.on(bus, "curtailable")
        )
    return flows
