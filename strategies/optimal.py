"""Strategies that solve the shared model for the latest forecast."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import timedelta
from typing import Annotated, TypeAlias

from pydantic import Field

from simengine import (
    InputError,
    Plan,
    Site,
    Stack,
    Strategy,
    View,
    check_solver,
    checked,
    optimize,
    plan_once,
)
from simengine.devices import Duration

from .memory import check_memory, swarm_bytes
from .swarms.plans import pick, search_for
from .swarms.search import SOLVERS, Seed

Gap = Annotated[float, Field(ge=0, lt=1, strict=True)]
Look: TypeAlias = str | timedelta | None


def checked_look(look_ahead: Look) -> timedelta | None:
    return None if look_ahead is None else checked("look_ahead", Duration, look_ahead)


class Optimising(Strategy):
    batched = True
    # Whether `simengine.plan` adds marginal prices to a plan that is the optimum of one solve.
    has_prices = False

    def __init__(
        self,
        idle: Sequence[str] = (),
        gap: float | None = None,
        solver: str = "highs",
        look_ahead: Look = "24h",
    ) -> None:
        """`idle` names converters and stores to plan at 0; a MILP stops at `gap`, or the scenario's."""
        self.look_ahead = checked_look(look_ahead)
        self.idle: list[str] = checked("idle", list[str], idle)
        self.gap: float | None = checked("gap", Gap | None, gap)
        self.solver: str = checked("solver", str, solver)
        if solver in SOLVERS:
            raise InputError(f"{solver!r} is a swarm, which only deterministic and oedp can use", "solver")
        check_solver(solver)

    def check_scenario(self, scenario: Site) -> None:
        scenario.check_idle(self.idle)
        scenario.check_planner()

    def solve(self, view: View) -> Plan:
        """The optimum from the `view` on."""
        return optimize(view.look_ahead(self.look_ahead), idle=self.idle, gap=self.gap, solver=self.solver)


class Deterministic(Optimising):
    """Optimises once a day, for the day-ahead forecast.

    Args:
        idle: The names of converters and stores to plan at 0.
        gap: The relative gap at which a MILP stops. By default it is the scenario's.
        solver: "highs"; another solver's name in Pyomo, like "gurobi"; or a swarm: "pso", "ipso", "firefly"
            or "improved-firefly".
        particles: The size of a swarm; 250 by default.
        iterations: How often a swarm is scored; 250 by default.
        seed: The seed of a swarm.
        look_ahead: How far it looks beyond the end of each day, within the episode. With None, each plan ends
            with the released forecast, and aims for the stores' `final` there.
    """

    has_prices = True

    def __init__(
        self,
        idle: Sequence[str] = (),
        gap: float | None = None,
        solver: str = "highs",
        particles: int | None = None,
        iterations: int | None = None,
        seed: int = 0,
        look_ahead: Look = "24h",
    ) -> None:
        self.search = search_for(solver, particles, iterations)
        super().__init__(idle, gap, "highs" if self.search else solver, look_ahead)
        self.seed: int = checked("seed", Seed, seed)

    def check_scenario(self, scenario: Site) -> None:
        super().check_scenario(scenario)
        if search := self.search:
            needed = swarm_bytes(scenario, search.solver, search.particles, search.iterations)
            check_memory(needed, particles=search.particles)

    def plan(self, view: View) -> Plan:
        if not self.search:
            return self.solve(view)
        search = replace(self.search, idle=tuple(self.idle), gap=self.gap)
        view = view.look_ahead(self.look_ahead)
        return pick(plan_once(view, (search, self.seed), lambda own: search.plans(own, [self.seed], {})), 0)


class Replan(Optimising):
    """Optimises the remaining steps again at each release of a forecast, nominations included.

    With on/off units, it starts from the states of the current plan. It searches for other states only if
    those are not within `gap` of the bound.

    Args:
        idle: The names of converters and stores to plan at 0.
        gap: The relative gap at which a MILP stops. By default it is the scenario's.
        solver: "highs", or the name that another solver has in Pyomo, like "gurobi".
        look_ahead: How far it looks beyond the end of each day, within the episode. With None, each plan ends
            with the released forecast, and aims for the stores' `final` there.
    """

    def revise(self, view: View) -> Plan:
        return self.solve(view)


class Redispatch(Optimising):
    """Optimises the remaining steps again in every step, with the nominations fixed.

    It holds the on/off states of the current plan, so that each solve is an LP. It frees them in a step where
    holding would shed load before the next release, or would cost as much for a unit of energy.

    Args:
        idle: The names of converters and stores to plan at 0.
        gap: The relative gap at which a MILP stops. By default it is the scenario's.
        hold_states: Whether each step's solve keeps the on/off states of the current plan, unless that would
            shed load before the next release.
        solver: "highs", or the name that another solver has in Pyomo, like "gurobi".
        look_ahead: How far it looks beyond the end of each day, within the episode. With None, each plan ends
            with the released forecast, and aims for the stores' `final` there.
    """

    def __init__(
        self,
        idle: Sequence[str] = (),
        gap: float | None = None,
        hold_states: bool = True,
        solver: str = "highs",
        look_ahead: Look = "24h",
    ) -> None:
        super().__init__(idle, gap, solver, look_ahead)
        self.hold_states: bool = checked("hold_states", bool, hold_states)

    def act(self, view: View) -> Plan:
        best = optimize(
            view.look_ahead(self.look_ahead),
            idle=self.idle,
            gap=self.gap,
            hold_states=self.hold_states,
            solver=self.solver,
        )
        return Plan(best.now)


class Mpc(Stack):
    """Model predictive control: deterministic+replan+redispatch.

    Args:
        idle: The names of converters and stores to plan at 0.
        gap: The relative gap at which a MILP stops. By default it is the scenario's.
        hold_states: Whether each step's solve keeps the on/off states of the current plan, unless that would
            shed load before the next release.
        solver: "highs", or the name that another solver has in Pyomo, like "gurobi".
        look_ahead: How far it looks beyond the end of each day, within the episode. With None, each plan ends
            with the released forecast, and aims for the stores' `final` there.
    """

    def __init__(
        self,
        idle: Sequence[str] = (),
        gap: float | None = None,
        hold_states: bool = True,
        solver: str = "highs",
        look_ahead: Look = "24h",
    ) -> None:
        super().__init__(
            Deterministic(idle, gap, solver, look_ahead=look_ahead),
            Replan(idle, gap, solver, look_ahead),
            Redispatch(idle, gap, hold_states, solver, look_ahead),
        )


class Perfect(Optimising):
    """Perfect foresight: optimises for the actual values of the whole episode.

    Regret is measured from it. Another strategy can cost less on a run in only four ways: within the solver's
    `gap`, through a trip, at the pressure limits of gas pipes, and with a leaking store. Plans never starve a
    leaking store on purpose, so a strategy that does can gain what the timing of that leak is worth.

    Args:
        gap: The relative gap at which a MILP stops. By default it is the scenario's.
        solver: "highs", or the name that another solver has in Pyomo, like "gurobi".
    """

    clairvoyant = True
    lower_bound = True
    has_prices = True

    def __init__(self, gap: float | None = None, solver: str = "highs") -> None:
        super().__init__(gap=gap, solver=solver)

    def plan(self, view: View) -> Plan | None:
        return None if view.step else self.solve(view)
