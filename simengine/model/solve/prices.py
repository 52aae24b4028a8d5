"""A plan's marginal prices: the duals of the buses' balances, in the LP that is left with its binaries."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from simengine.common.arrays import Array, clip, without_noise
from simengine.model.compile.window import Problems
from simengine.model.formulation.preference import TYPICAL_PRICE
from simengine.model.inputs import ProblemInputs
from simengine.model.solve.branching import Branching
from simengine.model.solve.program import TOLERANCE, Program, run_to_optimum
from simengine.model.solve.solver import Solver
from simengine.scenario.site import Site

# The extra demand that chooses among duals, as a share of the site's size.
NUDGE = 1e-5


def marginal_prices(
    site: Site, solver: Solver, now: ProblemInputs, solution: Mapping[str, Array]
) -> dict[str, Array]:
    """Money per energy, by bus: (run, step)."""
    window, prices = solver.window, []
    nudge = max(NUDGE * window.model.size, 10 * TOLERANCE)
    # A ceiling that is only just high enough would have a dual, like a real limit.
    parameters = window.parameters(replace(now, margin=10 * nudge))
    known: dict[bytes, Array] = {}
    runs = np.arange(len(next(iter(solution.values()))))
    if now.wanted is not None and len(runs) > 1:
        # The others may hold another run's plan, which need not fit their problem.
        runs = np.where(now.wanted, runs, now.wanted.argmax())
    for run in runs:
        own = parameters[[run % len(parameters)]]
        found = window.decisions({name: values[[run]] for name, values in solution.items()})
        key = own.tobytes() + found.tobytes()
        if key not in known:
            known[key] = _prices(site, solver, window.problems(own), found, nudge)
        prices.append(known[key])
    return dict(zip(site.bus, np.stack(prices, axis=1), strict=True))


def _prices(site: Site, solver: Solver, problem: Problems, found: Array, nudge: float) -> Array:
    """(bus, step)

    Where one unit more costs more than one unit less saves, all values between are duals. So the LP is solved
    with a little more demand in each balance, and then from that basis without it. A store or a meter keeps
    its direction only in the steps in which running both ways would pay.
    """
    window, hours = solver.window, site.time.step_hours
    scale = TYPICAL_PRICE / window.typical_price(problem.cost)[0]
    program = replace(Program.of(window, problem), cost=problem.cost[0] * scale)
    rows = np.concatenate([np.flatnonzero(window.row_names == f"{bus}.balance") for bus in site.bus])
    unserved = np.concatenate([window.columns_of(f"{bus}.unserved") for bus in site.bus])
    # Pyomo may have swapped the sides of a balance.
    signs = np.asarray(program.matrix[rows, unserved]).ravel()
    rows, count, balanced = rows.astype(np.int32), len(rows), program.row_low[rows]
    lost_load, none = program.cost[unserved], np.zeros(count)

    found = clip(found, program.low, program.high)
    branching = Branching(program, window, problem.parameters, solver.reference_basis)
    highs = branching.with_integers_of(found)
    # Like any demand, the extra may go unserved.
    own = np.arange(count, dtype=np.int32)
    highs.addCols(count, lost_load, none, none + 2 * nudge, count, own, rows, signs)
    highs.changeRowsBounds(count, rows, balanced + signs * nudge, balanced + signs * nudge)
    branching.hold_groups(highs, found)
    highs.changeColsBounds(count, len(found) + own, none, none)
    highs.changeRowsBounds(count, rows, balanced, balanced)
    run_to_optimum(highs)
    duals = signs * np.array(highs.getSolution().row_dual)[rows]
    return np.reshape(without_noise(np.minimum(duals, lost_load)) / (scale * hours), (len(site.bus), -1))
