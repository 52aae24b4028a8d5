"""The leader's search, the followers' answers, and the one planner that both are measured against."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from simengine.common.arrays import Array
from simengine.errors import SolveError
from simengine.model.bilevel.problem import Problem, Sampled
from simengine.model.bilevel.proposals import Encoding, towards, wished_levels
from simengine.model.bilevel.subnets import Outlook, subnet_of
from simengine.model.compile.window import Problems
from simengine.model.solve.program import DEVEX, OPTIMAL, TOLERANCE, new_solver
from simengine.model.solve.solver import Solver

# (score, low, high) to something with the `best` position, a `curve` and a count of `evaluations`.
Search = Callable[[Callable[[Array], Array], Array, Array], Any]
# The score of conversions that no follower can answer.
INFEASIBLE = 1e30


@dataclass(frozen=True)
class Settings:
    confidence: float
    follower_confidence: float
    tolerance: float
    search: Search
    follower_search: Search | None


class Followers:
    """With the leader's columns fixed, the subnets share no decision: one LP gives each its own optimum."""

    def __init__(self, problem: Problem, prices: Array) -> None:
        self._problem, self.problems = problem, replace(problem.forecast, cost=prices[None])
        self._solver, self._gap = Solver(problem.window, None), problem.site.gap
        self._highs = new_solver(presolve="off", simplex_dual_edge_weight_strategy=DEVEX)
        self._solver.relaxation(self.problems).load(self._highs)

    def scores(self, columns: Array, candidates: Array, prices: Array) -> Array:
        """What the answer to each candidate costs. Each LP starts from the last one's basis."""
        highs, scores = self._highs, np.full(len(candidates), INFEASIBLE)
        for index, values in enumerate(candidates):
            highs.changeColsBounds(len(columns), columns.astype(np.int32), values, values)
            highs.run()
            if highs.getModelStatus() == OPTIMAL:
                scores[index] = prices @ np.array(highs.getSolution().col_value)
        return scores

    def answer(self, columns: Array, values: Array) -> Array:
        """All decisions. Unlike a score, this never runs a store or a meter both ways."""
        low, high = self.problems.low.copy(), self.problems.high.copy()
        low[0, columns] = high[0, columns] = values
        decisions = self.solve(replace(self.problems, low=low, high=high))
        overdrafts = self._problem.overdrafts
        if (decisions[overdrafts] <= TOLERANCE).all():
            return decisions
        # As in the plant, what draws more than there is gets turned down, and no further than it must.
        cost = self.problems.cost.copy()
        flows = columns[~self._problem.window.integer[columns]]
        cost[0, flows] -= self._problem.overdraft_price
        high[0, overdrafts] = 0.0
        return self.solve(replace(self.problems, cost=cost, high=high))

    def solve(self, problems: Problems) -> Array:
        decisions, _, _ = self._solver.solve_problems(problems, self._gap, exact=True)
        return np.asarray(decisions[0])


def solve_bilevel(
    problem: Problem, forecast: Outlook, fresh: Sampled, settings: Settings
) -> tuple[Array, dict[str, Any]]:
    """All decisions, and the plan's info."""
    leader_prices, follower_prices = problem.objectives(settings.confidence, settings.follower_confidence)
    followers, encoding = (
        Followers(problem, follower_prices),
        Encoding(forecast, problem.now, problem.ceilings, problem.span.rolling),
    )
    switched = encoding.min_output > 0
    names = [f"{name}.output" for name in encoding.units]
    names += [f"{name}.on" for name, unit in encoding.units.items() if unit.min_output]
    columns = np.array([problem.window.columns_of(name) for name in names], dtype=int).ravel()

    def conversions(positions: Array) -> Array:
        flows = encoding.flows(positions)
        return np.hstack([flows, flows[:, switched] > 0]).reshape(len(positions), -1)

    values, curve, evaluations = np.empty(0), np.empty(0), 0
    if encoding.units:
        ends = np.ones(encoding.size)
        found = settings.search(
            lambda x: followers.scores(columns, conversions(x), leader_prices), -ends, ends
        )
        if found.value >= INFEASIBLE:
            raise SolveError("the leader found no conversions that the subnets can follow; search for longer")
        values, curve, evaluations = conversions(found.best[None])[0], found.curve, found.evaluations
    if settings.follower_search:
        columns, values = _by_swarm(problem, follower_prices, settings.follower_search, columns, values)
    decisions = followers.answer(columns, values)

    info = _report(problem, decisions, fresh, settings)
    # The leader's objective is linear, and lacks a constant: the one that makes it the quantile at the plan.
    constant = info["objective"] - leader_prices @ decisions
    high = np.where(problem.overdrafts, 0.0, problem.forecast.high)
    best = followers.solve(replace(problem.forecast, cost=leader_prices[None], high=high))
    # A MILP stops at a gap, so the search may have done better.
    reference = min(float(leader_prices @ best + constant), info["objective"])
    return decisions, info | {
        "reference": reference,
        "gap": (info["objective"] - reference) / (abs(reference) or 1.0),
        "curve": np.asarray(curve) + constant,
        "evaluations": evaluations,
    }


def _by_swarm(
    problem: Problem, prices: Array, search: Search, columns: Array, values: Array
) -> tuple[Array, Array]:
    """Also fixes the stores' levels, as each subnet's own swarm finds them."""
    for subnet in problem.subnets:
        if stores := [name for name in problem.site.storage if subnet_of(problem.site, name) == subnet]:
            columns, values = _with_levels(problem, prices, search, columns, values, stores)
    return columns, values


def _with_levels(
    problem: Problem, prices: Array, search: Search, columns: Array, values: Array, stores: list[str]
) -> tuple[Array, Array]:
    site, steps, followers = problem.site, problem.now.steps, Followers(problem, prices)
    columns = np.concatenate([columns, *(problem.window.columns_of(f"{name}.level") for name in stores)])

    def candidates(positions: Array) -> Array:
        levels = positions.reshape(len(positions), len(stores), steps).copy()
        for index, name in enumerate(stores):
            store, level = site.storage[name], problem.now.state["level"][name]
            wishes = wished_levels(store, problem.hours, levels[:, index])
            for t in range(steps):
                level = levels[:, index, t] = towards(store, problem.hours, level, wishes[:, t])[0]
        return np.hstack([np.tile(values, (len(positions), 1)), levels.reshape(len(positions), -1)])

    ends = np.ones(len(stores) * steps)
    # The other subnets' costs are the same for all candidates.
    found = search(lambda x: followers.scores(columns, candidates(x), prices), np.zeros_like(ends), ends)
    return columns, candidates(found.best[None])[0]


def _report(problem: Problem, decisions: Array, fresh: Sampled, settings: Settings) -> dict[str, Any]:
    """Quantiles on the days that were planned for, and how often fresh days keep within them."""
    (costs, loss), (new_costs, new_loss) = (problem.costs(decisions, days) for days in (problem.days, fresh))
    objective = float(np.quantile(sum(costs.values()) + loss, settings.confidence))
    limits = {name: float(np.quantile(cost, settings.follower_confidence)) for name, cost in costs.items()}
    balanced = [
        _share(abs(errors - problem.margin(root, decisions)), settings.tolerance)
        for root, errors in fresh.power.items()
    ]
    return {
        "objective": objective,
        **{f"{name}_cost": limit for name, limit in limits.items()},
        "loss_cost": float(np.quantile(loss, settings.confidence)),
        "tolerance": settings.tolerance,
        "confidence_reached": _share(sum(new_costs.values()) + new_loss, objective),
        "follower_confidence_reached": min(_share(new_costs[name], limit) for name, limit in limits.items()),
        "balance_confidence_reached": min(balanced, default=1.0),
    }


def _share(values: Array, limit: float) -> float:
    """The share of days within a limit, in the worst step if there are steps."""
    return float(np.min((values <= limit + 1e-9 * (1 + abs(limit))).mean(axis=0)))
