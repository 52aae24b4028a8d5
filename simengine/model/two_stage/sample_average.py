"""The first stage that is best on average over some days."""

from typing import Any

import numpy as np

from simengine.common.arrays import Array
from simengine.model.solve.program import Program
from simengine.model.two_stage.master import Answer, Master
from simengine.model.two_stage.stages import Cases, Days

# Set-points, (step,) each, and the plan's info.
Result = tuple[dict[str, Array], dict[str, Any]]


def settle_directions(cases: Cases, master: Master, programs: list[Program]) -> tuple[Answer, list[Array]]:
    """Solve, until no case runs a flow both ways. Also returns each case's decisions."""
    while True:
        answer = master.solve()
        responses = list(cases.respond(answer.choice, programs))
        if not len(pairs := cases.both_ways(responses)):
            return answer, responses
        master.decide_directions(pairs)


def on_forecast(cases: Cases, gap: float) -> tuple[Answer, Array]:
    """The deterministic optimum, and all of its decisions."""
    master = Master(cases, 0.0, gap)
    master.add([cases.forecast], np.ones(1))
    answer, (decisions,) = settle_directions(cases, master, [cases.forecast])
    return answer, decisions


def refer_to_forecast(cases: Cases, master: Master, balance: bool, gap: float) -> None:
    """Have a master keep near the deterministic optimum on a tie, and with `balance` serve the forecast."""
    if balance or len(cases.stages.targets):
        _, reference = on_forecast(cases, gap)
        master.stay_near(reference)
        if balance:
            master.require_balance(reference)


def best_on_average(
    cases: Cases, days: Days, weights: Array, cvar_weight: float, cvar_level: float, balance: bool, gap: float
) -> Result:
    programs, master = cases.programs(days), Master(cases, cvar_weight, gap)
    master.add(programs, (1 - cvar_weight) * weights, cvar_weight * weights / (1 - cvar_level))
    refer_to_forecast(cases, master, balance, gap)
    answer, responses = settle_directions(cases, master, programs)
    costs = np.array([p.cost @ response + p.offset for p, response in zip(programs, responses, strict=True)])
    tails = costs + np.maximum(costs - costs[:, None], 0) @ weights / (1 - cvar_level)
    (decisions,) = cases.respond(answer.choice, [cases.forecast])
    return cases.setpoints(decisions), {"objective": float(weights @ costs), "cvar": float(tails.min())}
