"""The plan of two stages that is cheapest over sampled days."""

from collections.abc import Sequence
from typing import Annotated

from pydantic import Field

from simengine import Plan, Site, View, checked, optimize_stochastic

from ..memory import SCENARIO_BYTES, check_memory, plan_values, sampling_bytes, uncertain_values
from ..optimal import Look, Optimising
from .reduction import Count, Seed, reduced


class Stochastic(Optimising):
    """Fixes nominations and on/off states so that sampled days cost least on average.

    Args:
        scenarios: The number of days to sample.
        reduce_to: The number of k-means clusters to solve for, in place of those days.
        cvar_weight: The share of the objective, from 0 to 1, that is the mean cost of the most expensive days
            (the CVaR). The rest is the mean cost of all days.
        cvar_level: The quantile of the cost above which a day counts for the CVaR.
        balance_forecast: Whether the first stage must also balance on the forecast.
        seed: The seed of the days. The study's seed does not change them.
        idle: The names of converters and stores to plan at 0.
        gap: The relative gap at which a MILP stops. By default it is the scenario's.
        look_ahead: How far it looks beyond the end of each day, within the episode. With None, each plan ends
            with the released forecast, and aims for the stores' `final` there.
    """

    def __init__(
        self,
        scenarios: int = 30,
        reduce_to: int | None = None,
        cvar_weight: float = 0.0,
        cvar_level: float = 0.95,
        balance_forecast: bool = False,
        seed: int = 0,
        idle: Sequence[str] = (),
        gap: float | None = None,
        look_ahead: Look = "24h",
    ) -> None:
        super().__init__(idle, gap, look_ahead=look_ahead)
        self.scenarios: int = checked("scenarios", Count, scenarios)
        self.reduce_to: int | None = checked("reduce_to", Count | None, reduce_to)
        self.cvar_weight: float = checked("cvar_weight", Annotated[float, Field(ge=0, le=1)], cvar_weight)
        self.cvar_level: float = checked("cvar_level", Annotated[float, Field(gt=0, lt=1)], cvar_level)
        self.balance_forecast: bool = checked("balance_forecast", bool, balance_forecast)
        self.seed: int = checked("seed", Seed, seed)
        check_memory(self._tail_bytes(), scenarios=self.scenarios, reduce_to=self.reduce_to)

    def _days(self) -> int:
        return min(self.scenarios, self.reduce_to or self.scenarios)

    def _count(self, site: Site) -> int:
        """Where all days are members of an ensemble, repeating some would only give them more weight."""
        members = [s.members for s in site.series.values() if s.kind != "certain" and not s.inputs]
        return min(self.scenarios, *members) if members and all(members) else self.scenarios

    def _tail_bytes(self) -> int:
        """For the CVaR, each day's cost is held against every other's."""
        return 16 * self._days() ** 2

    def check_scenario(self, scenario: Site) -> None:
        super().check_scenario(scenario)
        scenario.check_planner(two_stage=True)
        if uncertain_values(scenario):
            solving = SCENARIO_BYTES * self._days() * plan_values(scenario) + self._tail_bytes()
            needed = max(sampling_bytes(scenario, self.scenarios, self.reduce_to), solving)
            check_memory(needed, scenarios=self.scenarios, reduce_to=self.reduce_to)

    def plan(self, view: View) -> Plan:
        view = view.look_ahead(self.look_ahead)
        days, weights = view.sample(self._count(view.scenario), self.seed), None
        if self.reduce_to:
            # Formulas are worked out anew for the reduced days.
            days = {name: values for name, values in days.items() if not view.scenario.series[name].inputs}
            days, weights = reduced(days, self.reduce_to, self.seed)
        return optimize_stochastic(
            view,
            days,
            weights,
            cvar_weight=self.cvar_weight,
            cvar_level=self.cvar_level,
            balance_forecast=self.balance_forecast,
            idle=self.idle,
            gap=self.gap,
        )
