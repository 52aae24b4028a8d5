"""The optimal evolutionary dispatch plan (Liu et al. 2021, section 2.4.2)."""

import zlib
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Annotated

import numpy as np
from pydantic import Field

from simengine import InputError, Plan, Site, View, checked, optimize, plan_once

from ..memory import PLAN_BYTES, check_memory, plan_values, swarm_bytes
from ..optimal import Look, Optimising
from ..rules.dispatch import Array, having, power_to_gas
from ..swarms.plans import Search, pick, search_for
from .intervals import PAPER_EDGES, deviations
from .selector import Distance, Selector


class Oedp(Optimising):
    """Plans for several forecasts, and at each release switches to the plan of the nearest one.

    This is the optimal evolutionary dispatch plan of Liu et al. 2021. Each forecast is called a group.
    Group 0 is the day-ahead forecast, and its plan is nominated. Each other group perturbs every uncertain
    series of power. The number of steps in each error interval follows the normal distribution: by default
    3, 4, 5, 5, 4 and 3 of 24 steps. The order of those steps follows the autocorrelation of the series.

    At a release, the groups are compared with the new forecast over the steps up to the next release. The
    nearest group supplies the plan for those steps. Changed nominations pay the intraday fee, and the plant
    clips any ramp that the switch breaks. The column `oedp.group` logs the choice, and the `info` of each
    revision has `group` and `distances`.

    Args:
        groups: The number of forecasts to plan for.
        idle: The names of converters and stores to plan at 0. By default, all stores and power-to-gas units.
        intervals: The edges of the error intervals, in standard deviations.
        seed: The seed of the groups. The study's seed does not change them, so all runs share the same
            relative deviations.
        gap: The relative gap at which a MILP stops. By default it is the scenario's.
        solver: "highs"; another solver's name in Pyomo, like "gurobi"; or a swarm: "pso", "ipso", "firefly"
            or "improved-firefly".
        particles: The size of a swarm; 250 by default.
        iterations: How often a swarm is scored; 250 by default.
        distance: How far a release is from a group: "euclidean", "cityblock" or "chebyshev". From Python it
            may be a function `f(released, group)` that returns a number. Both map series to their values.
        weights: Factors by series, such as {"wind": 2}. They multiply the values before the comparison.
        look_ahead: How far it looks beyond the end of each day, within the episode. With None, each plan ends
            with the released forecast, and aims for the stores' `final` there.
    """

    def __init__(
        self,
        groups: int = 20,
        idle: Sequence[str] | None = None,
        intervals: Sequence[float] = PAPER_EDGES,
        seed: int = 0,
        gap: float | None = None,
        solver: str = "highs",
        particles: int | None = None,
        iterations: int | None = None,
        distance: str | Distance = "euclidean",
        weights: Mapping[str, float] | None = None,
        look_ahead: Look = "24h",
    ) -> None:
        self.search = search_for(solver, particles, iterations)
        super().__init__(() if idle is None else idle, gap, "highs" if self.search else solver, look_ahead)
        # By first step: the groups' forecasts and plans, (group, run, step); runs that are alike share a row.
        self.days: dict[int, tuple[dict[str, Array], dict[str, Array]]] = {}
        self.selector = Selector(distance, weights)
        self.idle_by_default = idle is None
        self.groups: int = checked("groups", Annotated[int, Field(ge=1, le=10_000, strict=True)], groups)
        self.seed: int = checked("seed", Annotated[int, Field(ge=0, strict=True)], seed)
        self.edges: list[float] = checked("intervals", list[Annotated[float, Field(ge=-6, le=6)]], intervals)
        if len(self.edges) < 2 or any(low >= high for low, high in pairwise(self.edges)):
            raise InputError("must be two or more rising edges, like [-2, 0, 2]", "intervals")

    def check_scenario(self, scenario: Site) -> None:
        super().check_scenario(scenario)
        self.selector.check(_uncertain(scenario))
        count = self._count(scenario)
        check_memory(PLAN_BYTES * count * plan_values(scenario), groups=self.groups)
        if search := self.search:
            needed = swarm_bytes(scenario, search.solver, search.particles, search.iterations, count)
            check_memory(needed, groups=self.groups, particles=search.particles, iterations=search.iterations)

    def plan(self, view: View) -> Plan:
        site, released, view = view.scenario, view.horizon, view.look_ahead(self.look_ahead)
        idle = [*having(site, "buffer"), *power_to_gas(site)] if self.idle_by_default else self.idle
        forecasts = self._forecasts(view)
        count = self._count(site)
        if self.search:
            plans = self._searched(view, replace(self.search, idle=tuple(idle), gap=self.gap), count)
        elif site.time.episodes == 1 and not view.step and not self.clairvoyant:
            plans = self._shared(view, forecasts, idle, count)
        else:
            plans = self._optimal(view, forecasts, idle, count)
        stacked = {name: _stack([plan[name] for plan in plans]) for name in plans[0]}
        # Under a gate closure, tomorrow is planned while today's plans are still being joined.
        self.days.pop(view.step - 2 * site.time.steps_per_day, None)
        self.days[view.step] = forecasts, {name: v for name, v in stacked.items() if (v != v[0]).any()}
        # The results keep the groups. Their arrays are (run, group, step).
        groups = {"forecasts": forecasts, "plans": stacked}
        saved = {
            part: {name: v[..., :released].swapaxes(0, 1) for name, v in arrays.items()}
            for part, arrays in groups.items()
        }
        return Plan(plans[0], plans[0].info | {"groups": saved})

    def revise(self, view: View) -> Plan:
        time, forecast = view.scenario.time, view.scenario.forecast
        first = view.step % time.steps_per_day
        forecasts, differing = self.days[view.step - first]
        length = min(time.count(forecast.every), view.horizon)
        # Past the release's reach there is only the day-ahead forecast, which would favour the first group.
        reach = min(time.count(forecast.horizon), length)
        part, runs = slice(first, first + length), np.arange(len(view.run))
        released = {name: view.forecast[name][:, :reach] for name in _uncertain(view.scenario)}
        compared = {name: forecasts[name][:, :, first : first + reach] for name in released}
        distances = self.selector.distances(released, compared) if forecasts else np.zeros((1, len(runs)))
        choice = distances.argmin(axis=0)
        view.record("oedp.group", choice)
        joined = {}
        for name, plans in differing.items():
            joined[name] = view.plan[name].copy()
            joined[name][:, :length] = plans[choice, runs if plans.shape[1] > 1 else 0, part]
        return Plan(joined, {"group": choice, "distances": distances.T})

    def _optimal(self, view: View, forecasts: dict[str, Array], idle: list[str], count: int) -> list[Plan]:
        posed = ({name: values[group] for name, values in forecasts.items()} for group in range(count))
        return [optimize(view, forecast, idle=idle, gap=self.gap, solver=self.solver) for forecast in posed]

    def _shared(self, view: View, forecasts: dict[str, Array], idle: list[str], count: int) -> list[Plan]:
        """All runs of the study begin alike, so later batches need not even pose the groups' problems."""

        def solve(own: View) -> Plan:
            plans = self._optimal(own, {name: v[:, 0] for name, v in forecasts.items()}, idle, count)
            return Plan(_joined(plans), _joined([plan.info for plan in plans]))

        found = plan_once(
            view, (Oedp, tuple(idle), self.gap, self.solver, self.seed, count, *self.edges), solve
        )
        return [pick(found, group) for group in range(count)]

    def _searched(self, view: View, search: Search, count: int) -> list[Plan]:
        """The groups' swarms fly together. The first plan's `info` has the `gaps` of all."""

        def solve(own: View) -> Plan:
            forecasts = {name: groups[:, 0] for name, groups in self._forecasts(own).items()}
            return search.plans(own, [self.seed] * count, forecasts)

        found = plan_once(view, (search, self.seed, count, *self.edges), solve)
        plans = [pick(found, group) for group in range(count)]
        plans[0].info["gaps"] = found.info["gap"]
        return plans

    def _count(self, site: Site) -> int:
        """The number of groups: besides the forecast, at most one for each member of an ensemble."""
        members = [site.series[name].members for name in _perturbed(site)]
        if not members:
            return 1
        return min(self.groups, 1 + max(members)) if any(members) else self.groups

    def _forecasts(self, view: View) -> dict[str, Array]:
        """By series: (group, run, step)."""
        site = view.scenario
        groups = {name: self._groups(view, name) for name in _perturbed(site)}
        inputs = {name for series in site.series.values() for name in series.inputs}
        return site.with_formulas(groups, {name: _stack([view.forecast[name]]) for name in inputs})

    def _groups(self, view: View, name: str) -> Array:
        series, time = view.scenario.series[name], view.scenario.time
        count, error = self._count(view.scenario), series.assumed_error
        if series.members and count > 1:
            members = np.moveaxis(view.sample(count - 1, self.seed)[name], -2, 0)
            return _stack([view.forecast[name], *members]).reshape(count, -1, view.horizon)
        if series.outages:  # No interval describes them, so all groups take them as forecast.
            return _stack([view.forecast[name]] * count)
        assert error
        rng = np.random.default_rng([self.seed, zlib.crc32(name.encode()), view.step])
        memory, released = series.autocorrelation**time.step_hours, view.look_ahead(None).horizon
        scores = np.zeros((count, 1, view.horizon))
        for group in scores[1:]:
            group[0, :released] = deviations(self.edges, released, memory, rng)
        forecast = _stack([view.forecast[name]])
        groups: Array = np.clip(error.deviated(forecast, scores), series.min, series.max)
        # The first group is the day-ahead forecast as it was released.
        groups[0] = forecast[0]
        return groups


def _uncertain(site: Site) -> list[str]:
    """Only series of power, so that the distance adds like to like."""
    return [name for name, series in site.series.items() if series.kind != "certain" and series.is_power]


def _perturbed(site: Site) -> list[str]:
    """Those series, with a formula replaced by its uncertain inputs."""
    needed = set(_uncertain(site))
    for name in reversed(list(site.series)):
        if name in needed:
            needed.update(site.series[name].inputs)
    return [
        name for name, s in site.series.items() if name in needed and s.kind != "certain" and not s.inputs
    ]


def _joined(parts: Sequence[Mapping[str, Array]]) -> dict[str, Array]:
    return {name: np.array([part[name] for part in parts]) for name in parts[0]}


def _stack(arrays: list[Array]) -> Array:
    """Stack arrays of (run, step), keeping one run if each array only repeats its first."""
    repeated = all(array.strides[0] == 0 for array in arrays)
    return np.stack([array[:1] if repeated else array for array in arrays])
