"""Plans for the worst case (Liu et al. 2020, Gao et al. 2022, and Zhai et al. 2020, section IV)."""

import logging
from collections.abc import Mapping, Sequence
from typing import Annotated

import numpy as np
from pydantic import Field

from simengine import InputError, Plan, Site, View, checked, optimize, optimize_robust, worst_case

from ..memory import check_memory, sampling_bytes
from ..optimal import Look, Optimising
from ..rules.dispatch import Array
from .reduction import Count, Seed, interval_bounds, reduced

Budget = int | Mapping[str, int]
Steps = Annotated[int, Field(ge=0, lt=2**63)]


class TwoStageRobust(Optimising):
    """Fixes nominations and on/off states so that the worst day within a budget costs least.

    Args:
        budget: In how many steps a series may be at one of its bounds: one number for all series, or a number
            for each by name.
        gap: The relative gap between the lower and upper bound at which it stops. By default it is 0.001, or
            the scenario's if that is larger.
        balance_forecast: Whether the first stage must also balance on the forecast.
        idle: The names of converters and stores to plan at 0.
        iterations: The most master problems to solve.
        nodes: The most nodes in each exact search. By default it follows from the size of the site.
        look_ahead: How far it looks beyond the end of each day, within the episode. With None, each plan ends
            with the released forecast, and aims for the stores' `final` there.
    """

    def __init__(
        self,
        budget: Budget,
        gap: float | None = None,
        balance_forecast: bool = False,
        idle: Sequence[str] = (),
        iterations: int = 100,
        nodes: int | None = None,
        look_ahead: Look = "24h",
    ) -> None:
        super().__init__(idle, gap, look_ahead=look_ahead)
        self.budget = _checked_budget(budget)
        self.balance_forecast: bool = checked("balance_forecast", bool, balance_forecast)
        self.iterations: int = checked("iterations", Count, iterations)
        self.nodes: int | None = checked("nodes", Count | None, nodes)

    def check_scenario(self, scenario: Site) -> None:
        super().check_scenario(scenario)
        scenario.check_planner(two_stage=True)
        _tell_of_the_set(scenario, self.budget)

    def plan(self, view: View) -> Plan:
        return optimize_robust(
            view.look_ahead(self.look_ahead),
            self.budget,
            balance_forecast=self.balance_forecast,
            idle=self.idle,
            gap=self.gap,
            iterations=self.iterations,
            nodes=self.nodes,
        )


class Robust(Optimising):
    """Plans the optimum for one worst day, within a budget, a confidence interval, or both.

    Args:
        budget: In how many steps a series may be at one of its bounds: one number for all series, or a number
            for each by name. With an `interval`, it is by default every step.
        interval: The share of sampled days, such as 0.9, that each step's bounds hold.
        samples: The number of days to sample for the `interval`.
        reduce_to: The number of k-means clusters that stand for those days.
        seed: The seed of those days.
        idle: The names of converters and stores to plan at 0.
        gap: The relative gap at which a MILP stops. By default it is the scenario's.
        look_ahead: How far it looks beyond the end of each day, within the episode. With None, each plan ends
            with the released forecast, and aims for the stores' `final` there.
    """

    def __init__(
        self,
        budget: Budget | None = None,
        interval: float | None = None,
        samples: int = 1000,
        reduce_to: int = 50,
        seed: int = 0,
        idle: Sequence[str] = (),
        gap: float | None = None,
        look_ahead: Look = "24h",
    ) -> None:
        super().__init__(idle, gap, look_ahead=look_ahead)
        if budget is None and interval is None:
            raise InputError(
                "needs a `budget` or an `interval`, like robust(budget=8) or robust(interval=0.9)"
            )
        self.budget = None if budget is None else _checked_budget(budget)
        self.interval: float | None = checked(
            "interval", Annotated[float, Field(gt=0, lt=1)] | None, interval
        )
        self.samples: int = checked("samples", Count, samples)
        self.reduce_to: int = checked("reduce_to", Count, reduce_to)
        self.seed: int = checked("seed", Seed, seed)

    def check_scenario(self, scenario: Site) -> None:
        super().check_scenario(scenario)
        scenario.check_planner(two_stage=True)
        if self.interval:
            needed = sampling_bytes(scenario, self.samples, self.reduce_to)
            check_memory(needed, samples=self.samples, reduce_to=self.reduce_to)
        _tell_of_the_set(scenario, self.budget or 0)

    def plan(self, view: View) -> Plan:
        budget = view.horizon if self.budget is None else self.budget
        view = view.look_ahead(self.look_ahead)
        bounds = self._bounds(view, self.interval) if self.interval else None
        worst = worst_case(view, budget, bounds, idle=self.idle)
        plan = optimize(view, worst, idle=self.idle, gap=self.gap)
        return Plan(plan, plan.info | {"worst_case": worst})

    def _bounds(self, view: View, interval: float) -> dict[str, tuple[Array, Array]]:
        days, weights = reduced(view.sample(self.samples, self.seed), self.reduce_to, self.seed)
        runs = [
            interval_bounds(
                {name: v[run, shares > 0] for name, v in days.items()}, shares[shares > 0], interval
            )
            for run, shares in enumerate(weights)
        ]
        return {
            name: (np.array([low[name] for low, _ in runs]), np.array([high[name] for _, high in runs]))
            for name in days
        }


def _checked_budget(budget: Budget) -> Budget:
    valid: Budget = checked("budget", dict[str, Steps] if isinstance(budget, Mapping) else Steps, budget)
    return valid


def _tell_of_the_set(scenario: Site, budget: Budget) -> None:
    covered, warn = scenario.check_budget(budget), logging.getLogger("simengine").warning
    if not covered:
        warn("A robust plan is deterministic here; give a demand, availability or capacity an `error`.")
    if formulas := [name for name in covered if scenario.series[name].inputs]:
        warn(
            "A robust plan moves %s within the formula's own bounds and budget, "
            "and not together with the series in the formula.",
            ", ".join(map(repr, formulas)),
        )
    inputs = {name for series in scenario.series.values() for name in series.inputs}
    uncertain = [name for name, series in scenario.series.items() if series.kind != "certain"]
    if held := [name for name in uncertain if name not in covered and name not in inputs]:
        warn(
            "A robust plan takes prices and efficiencies at their forecast, "
            "so it ignores the uncertainty of %s.",
            ", ".join(map(repr, held)),
        )
