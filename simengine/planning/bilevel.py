"""The day-ahead plan of a leader and its subnets, as strategies use it."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from simengine.errors import InputError
from simengine.forecasts import sampling
from simengine.model.inputs import ProblemInputs
from simengine.planning.optimize import inputs_for
from simengine.planning.shared_plans import as_viewed, of_run, remembered
from simengine.runtime.strategy import Plan
from simengine.runtime.view import View, viewpoint_of

if TYPE_CHECKING:
    from simengine.model.bilevel.leader_follower import Search
    from simengine.model.two_stage.sample_average import Result

# The default tolerance, as a multiple of the smallest that can be met.
LEEWAY = 1.25


def optimize_bilevel(
    view: View,
    search: Search,
    *,
    confidence: float = 0.9,
    follower_confidence: float = 0.9,
    balance_confidence: float = 0.95,
    tolerance: float | None = None,
    follower_search: Search | None = None,
    samples: int = 2000,
    seed: int = 0,
) -> Plan:
    """Find a day-ahead plan in which a leader sets the conversions, and each subnet minimises its own cost.

    Call it from `plan`. A converter's costs belong to the subnet of its `rated_on` bus.

    Args:
        view: The view that the hook was given.
        search: The leader's search. It is called as `search(score, low, high)`, and takes and returns the
            same as `simengine.strategies.swarms.minimise`. Runs share a plan if their searches are equal.
        confidence: The leader minimises this quantile of the total cost. Each confidence is between 0 and 1.
        follower_confidence: Each subnet minimises this quantile of its own cost.
        balance_confidence: The chance, in each step, that power is within `tolerance` of balance.
        tolerance: The imbalance that is allowed, as power. By default it is 1.25 times the smallest that can
            be met.
        follower_search: A search for the levels of each subnet's stores. By default the subnets are solved
            exactly.
        samples: The number of days to sample.
        seed: The seed of those days.

    Returns:
        A plan, with these keys in `info`. Quantiles do not add up, so the parts of the cost sum to a little
        more than `objective`.

        - `objective`: the `confidence` quantile of the total cost over the sampled days.
        - `power_cost`, `thermal_cost`, `gas_cost`: each subnet's `follower_confidence` quantile. Any other
          carrier is a subnet with its own name.
        - `loss_cost`: the `confidence` quantile of the energy lost in conversion, at its input's price.
        - `reference`: the leader's optimum if one planner decided everything. The search never sees it.
        - `gap`: the share by which `objective` exceeds `reference`.
        - `curve`: the best cost after each iteration. Like `reference`, it uses the linear stand-in for the
          quantile, shifted to equal `objective` at the final plan.
        - `evaluations`: the number of candidates that were scored.
        - `tolerance`, `smallest_tolerance`: the tolerance used, and the smallest that can be met.
        - `confidence_reached`, `follower_confidence_reached`, `balance_confidence_reached`: the share of
          newly sampled days that stay within each limit, for the worst subnet and the worst step.
    """
    from simengine.model.bilevel.chances import least_tolerance
    from simengine.model.bilevel.leader_follower import Settings, solve_bilevel
    from simengine.model.bilevel.problem import Problem, Sampled
    from simengine.model.bilevel.subnets import Outlook

    confidences = (confidence, follower_confidence, balance_confidence)
    if not all(0 < each < 1 for each in confidences):
        raise ValueError(f"each confidence must be above 0 and below 1, not {confidences}")
    if viewpoint_of(view).released.hook != "plan":
        raise TypeError("a bilevel plan is made a day ahead; call this from `plan`")
    view.scenario.check_planner(bilevel=True)
    site, steps, now = view.scenario, view.horizon, inputs_for(view, {}, {})
    span = viewpoint_of(view).span
    now = replace(now, committed=0, closed=0, nominated=dict.fromkeys(now.nominated, np.zeros((1, steps))))

    def solve(own: ProblemInputs) -> Result:
        forecast, values = Outlook(site, own.values, steps), {name: v[0] for name, v in own.values.items()}
        days, fresh = (
            Sampled(forecast, sampling.sample(site, values, view.step, samples, stream))
            for stream in (seed, seed + 1)
        )
        least = max([0.0, *(least_tolerance(errors, balance_confidence) for errors in days.power.values())])
        if tolerance is not None and tolerance < least:
            raise InputError(
                f"power cannot be kept within {tolerance:g} {site.power_unit} of balance with probability "
                f"{balance_confidence:g}; the smallest tolerance that can be met is {_rounded_up(least):g} "
                f"{site.power_unit}. Raise it to that, or lower `balance_confidence`",
                "tolerance",
            )
        allowed = LEEWAY * least if tolerance is None else tolerance
        problem = Problem(span, own, days, balance_confidence, allowed)
        settings = Settings(confidence, follower_confidence, allowed, search, follower_search)
        decisions, info = solve_bilevel(problem, forecast, fresh, settings)
        solution = problem.window.solution(decisions[None])
        setpoints = {
            name: np.broadcast_to(read(solution, own), (1, steps))[0]
            for name, read in problem.window.model.setpoints.items()
        }
        return setpoints, info | {"smallest_tolerance": least}

    purpose = ("bilevel", view.step, span, *confidences, tolerance, search, follower_search, samples, seed)
    results = []
    for run in range(len(viewpoint_of(view).released.runs)):
        own = of_run(now, run)
        states = [state for devices in own.state.values() for state in devices.values()]
        posed = [own.episodes, *own.values.values(), *states]
        results.append(remembered(view, purpose, posed, partial(solve, own)))
    return Plan(*(as_viewed(view, parts) for parts in zip(*results, strict=True)))


def _rounded_up(value: float) -> float:
    """To four digits."""
    unit = 10.0 ** (math.floor(math.log10(value)) - 3)
    return (math.floor(value / unit) + 1) * unit
