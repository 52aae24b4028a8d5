"""Trying candidate plans on a copy of the plant, and searching once for all the runs that are alike."""

from collections.abc import Callable, Hashable, Mapping
from copy import copy
from functools import partial
from typing import Any, cast

import numpy as np

from simengine.common.arrays import Array, Numbers
from simengine.errors import unknown
from simengine.planning.optimize import inputs_for
from simengine.planning.shared_plans import as_viewed, remembered
from simengine.plant.ledger import LINES
from simengine.plant.plant import Plant
from simengine.runtime.information import ReleasedInformation
from simengine.runtime.strategy import Plan
from simengine.runtime.view import ALL_RUNS, View, Viewpoint, viewpoint_of
from simengine.scenario.site import Site, topology_of

# The flows that result are themselves the plan and the nominations, so nothing strays from those.
CHARGED = [line for line in LINES if line not in ("fees", "adjustment")]


def plan_once(view: View, key: Hashable, solve: Callable[[View], Plan]) -> Plan:
    """Call `solve` with one run's view, once for all the runs of a study that have its state and forecast.

    `key` must tell apart all else that `solve` depends on. The plan comes back as `view` would give it.
    """
    _check_hook(view)
    now, released = inputs_for(view, {}, {}), viewpoint_of(view).released
    states = [values for devices in now.state.values() for values in devices.values()]
    posed = [np.array([(view.step, view.horizon)]), now.episodes, *now.values.values(), *states]
    results = []
    for run in range(max(map(len, posed))):
        own = View(Viewpoint(released, run, viewpoint_of(view).truth)) if viewpoint_of(view).batched else view
        plan = remembered(("once", key), [part[run % len(part)] for part in posed], partial(solve, own))
        results.append((plan, plan.info))
    return Plan(*(as_viewed(view, parts) for parts in zip(*results, strict=True)))


def rehearse(
    view: View,
    candidates: Mapping[str, Any],
    forecast: Mapping[str, Any] | None = None,
    *,
    rule: Callable[[View], Mapping[str, Numbers] | None] | None = None,
) -> Plan:
    """Play candidate plans from one run's present state to its horizon, as if the forecast came true.

    `candidates` has set-points as (candidate, step). `forecast` replaces the view's for some series, for all
    or for each. `rule` is called in every step like a batched `act`, with the candidates as its runs.

    Returns the flows that resulted, as set-points and nominations: (candidate, step). `info` has the `cost`
    of each as a day-ahead plan, and its `ledger` by line, with `terminal` at the horizon's end.
    """
    _check_hook(view)
    if viewpoint_of(view).batched:
        raise TypeError("a rehearsal starts from one run; get its view from `plan_once`")
    site = view.scenario
    asked = _shaped("set-point", candidates, site.setpoints, view.horizon)
    values = _shaped("series", {**view.forecast, **(forecast or {})}, site.series, view.horizon)
    counts = {len(part) for part in (*asked.values(), *values.values())} - {1}
    if len(counts) > 1 or 0 in counts:
        raise ValueError(f"give one number of candidates, 1 or more, throughout; found {sorted(counts)}")
    for name, series in site.series.items():
        if not np.isfinite(values[name]).all():
            raise ValueError(f"the forecast of {name!r} is not finite in every step")
        values[name] = np.clip(values[name], series.min, series.max)
    count = max(counts, default=1)
    released = _stage(view, count, values)
    shape = count, view.horizon
    plans = {name: np.broadcast_to(asked.get(name, idle), shape) for name, idle in site.setpoints.items()}
    flows = {name: np.empty(shape, order="F") for name in plans}
    ledger = {line: np.zeros(count) for line in CHARGED}
    for lead, step in enumerate(range(view.step, viewpoint_of(view).end)):
        released.step, released.setpoints = step, {name: plan[:, lead] for name, plan in plans.items()}
        released.actual = released.estimate = released.expected(step)
        if rule:
            changes = rule(View(Viewpoint(released, ALL_RUNS))) or {}
            for name in changes.keys() - plans.keys():
                raise KeyError(unknown("set-point", name, plans))
            released.setpoints |= changes
        entry = released.plant.execute(step, released.setpoints, released.actual)
        for line, total in ledger.items():
            total += entry.costs[line]
        for name, flow in (released.setpoints | _flows(site, entry.columns)).items():
            flows[name][:, lead] = flow
    if viewpoint_of(view).end < site.time.steps:
        ledger["terminal"] += _terminal(site, released.plant.state)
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


def _stage(view: View, count: int, forecast: Mapping[str, Array]) -> ReleasedInformation:
    """A desk and a plant of their own, on which every run is a copy of the view's."""
    real = viewpoint_of(view).released

    def repeated(arrays: Mapping[str, Array]) -> dict[str, Array]:
        return {
            name: np.broadcast_to(v[viewpoint_of(view).row], (count, *v.shape[1:]))
            for name, v in arrays.items()
        }

    commitments, released = copy(real.plant.commitments), copy(real)
    for part in ("plan", "day_ahead", "nominated", "first_nominated", "changed"):
        setattr(commitments, part, repeated(getattr(commitments, part)))
    released.runs, released.hook, released.day_start, released.horizon_end = (
        range(count),
        "act",
        view.step,
        viewpoint_of(view).end,
    )
    released.numbers, released.episodes = np.full(count, view.run), np.full(count, view.episode)
    released.past, released.past_forecast = repeated(real.past), repeated(real.past_forecast)
    released.forecast = {name: np.broadcast_to(v, (count, view.horizon)) for name, v in forecast.items()}
    released.archive = real.archive.repeated(cast(int, viewpoint_of(view).row), count)
    released.recorded, released.flows, released._generators = {}, {}, {}
    vars(released).pop("starts", None)
    released.plant = Plant(real.site, released.episodes, commitments)
    released.plant.restore({quantity: repeated(devices) for quantity, devices in real.plant.state.items()})
    return released


def _flows(site: Site, columns: Mapping[str, Numbers]) -> dict[str, Numbers]:
    """Caps, shedding and spill stay as they were asked for: the plant finds the rest of them again.

    On a bus without a market they are what came of it, or `follow` would undo them.
    """
    flows = {name: columns[f"{name}.output"] for name in site.converter}
    flows |= {name: columns[f"{name}.discharge"] - columns[f"{name}.charge"] for name in site.storage}
    flows |= {name: columns[f"{name}.import"] - columns[f"{name}.export"] for name in site.market}
    flows |= {name: columns[f"{name}.flow"] for name in site.link if name in site.setpoints}
    for bus in site.bus:
        if not site.tree_of(bus).market:
            flows |= {f"{bus}.shed": columns[f"{bus}.unserved"], f"{bus}.spill": columns[f"{bus}.spilled"]}
    for bus in topology_of(site).curtailing:
        units = [name for name, unit in site.renewable.items() if unit.bus == bus]
        flows[f"{bus}.curtail"] = sum(columns[f"{n}.requested"] - columns[f"{n}.output"] for n in units)
    return flows | {name: columns[name] for name in site.setpoints if name in columns}


def _terminal(site: Site, state: Mapping[str, Mapping[str, Array]]) -> Numbers:
    cost: Numbers = 0.0
    for name, store in site.storage.items():
        short = store.final - state["level"][name]
        cost = cost + short * np.where(short > 0, state["refill_price"][name], store.leftover_price)
    return cost
