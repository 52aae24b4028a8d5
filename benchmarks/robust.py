"""`two-stage-robust` against a plain column-and-constraint loop, at the same gap: python -m benchmarks.robust

The plain loop adds one case an iteration, builds its master anew each time, and finds every case by an exact
big-M MILP on the dual. Both work from the same matrices.
"""

import argparse
from time import monotonic, process_time
from typing import Any

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.sparse import block_array, block_diag, diags_array, eye_array

import simengine
from simengine.common.arrays import Array
from simengine.model.two_stage.master import Master
from simengine.model.two_stage.recourse import Recourse
from simengine.model.two_stage.sample_average import Result
from simengine.model.two_stage.stages import Cases
from simengine.model.two_stage.vertices import Vertices
from simengine.planning.two_stage import over_vertices

SCENARIO = "wind-microgrid"


class Plain(simengine.Strategy):
    """Its `info` has the narrowest bounds, and the CPU `seconds` until it first had them."""

    def __init__(self, budget: int, gap: float, cap: float) -> None:
        self.budget, self.gap, self.cap = budget, gap, cap

    def plan(self, view: simengine.View) -> simengine.Plan:
        return over_vertices(view, self.budget, None, (), ("plain",), self._solve, committed=True)

    def _solve(self, cases: Cases, vertices: Vertices) -> Result:
        began, end, recourse = process_time(), monotonic() + self.cap, Recourse(cases, vertices)
        known, lower, upper = [np.zeros(vertices.count, dtype=bool)], -np.inf, np.inf
        info: dict[str, Any] = {"gap": np.inf}

        def goes_on() -> bool:
            if (gap := (upper - lower) / abs(lower)) < info["gap"]:
                info.update(bound=lower, objective=upper, gap=gap, iterations=len(known))
                info["seconds"] = seconds = process_time() - began
                print(f"  {lower:.1f} to {upper:.1f} after {seconds:.1f} s", flush=True)
            return bool(info["gap"] > self.gap) and monotonic() < end

        while True:
            master = Master(cases, 1.0, self.gap / 4)
            master.add(cases.programs(vertices.days(np.array(known))), np.zeros(len(known)))
            answer = master.solve()
            lower = max(lower, answer.bound)
            if not goes_on():
                break
            recourse.fix(answer.choice)
            left = max(end - monotonic(), 0)
            vertex, bound = worst_vertex(recourse, highest_price(cases.stages.site), self.gap / 4, left)
            upper = min(upper, bound)
            if not goes_on():
                break
            known.append(vertex)
        if "bound" not in info:
            raise SystemExit("The plain loop proved no bound in its time; raise --cap.")
        return {}, info


def highest_price(site: simengine.Site) -> float:
    """The most that one more or less unit of energy can cost: it is shed, spilled or curtailed."""
    prices = [price for bus in site.bus.values() for price in (bus.lost_load_price, bus.spill_price)]
    return float(max(prices) + max(source.curtail_cost for source in site.renewable.values()))


def worst_vertex(recourse: Recourse, price: float, gap: float, seconds: float) -> tuple[Array, float]:
    """The worst vertex found in the time, and a proven bound on the cost of all.

    The columns are the prices, whether each move is made, what it gains, and a 1 for the fixed cost.
    """
    vertices, sides, moves = recourse.vertices, len(recourse.prices), recourse.vertices.count
    most = price * abs(recourse.shifts).max(axis=1).toarray()
    big, each = diags_array(most), eye_array(moves)
    budgets, allowed = zip(*map(vertices.limits, range(len(vertices.names))), strict=True)
    rows = block_array(
        [
            [recourse.sides.T, None, None, np.zeros((len(recourse.cost), 1))],
            [None, -big, each, None],  # gain ≤ M × made
            [-recourse.shifts, big, each, None],  # gain ≤ the move's worth + M × (1 − made)
            [None, block_diag(budgets), None, None],
        ]
    )
    high = np.concatenate([recourse.cost, np.zeros(moves), most + recourse.fixed_gains, *allowed])
    low = np.concatenate([recourse.cost, np.full(len(high) - len(recourse.cost), -np.inf)])
    widths = [sides, moves, moves, 1]
    found = milp(
        -np.concatenate([recourse.limits, np.zeros(moves), np.ones(moves), [recourse.fixed_cost]]),
        constraints=LinearConstraint(rows, low, high),
        integrality=np.repeat([0, 1, 0, 0], widths),
        bounds=Bounds(
            np.concatenate([np.where(recourse.is_equality, -np.inf, 0), np.zeros(moves), -most, [1]]),
            np.repeat([np.inf, 1, np.inf, 1], widths),
        ),
        options={"mip_rel_gap": gap, "time_limit": seconds},
    )
    if found.x is None:
        return np.zeros(moves, dtype=bool), np.inf
    return found.x[sides : sides + moves] > 0.5, -found.mip_dual_bound


def ours(budget: int, gap: float) -> dict[str, Any]:
    """Its time includes loading the scenario and building the model, which the plain loop's leaves out."""
    began = process_time()
    info = simengine.plan(SCENARIO, f"two-stage-robust(budget={budget}, gap={gap})").info
    return {**info, "seconds": process_time() - began}


def show(name: str, info: Any) -> None:
    print(
        f"{name}: {info['bound']:.1f} to {info['objective']:.1f}, a gap of {100 * info['gap']:.2f} %, "
        f"in {info['iterations']} iterations and {info['seconds']:.2f} s of CPU"
    )


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.robust", description=__doc__)
    parser.add_argument("--budget", type=int, default=8)
    parser.add_argument("--gap", type=float, default=1e-3)
    parser.add_argument("--cap", type=float, default=60, help="seconds for the plain loop; default: 60")
    asked = parser.parse_args()
    ours(0, asked.gap)  # Imports count for neither.
    began = process_time()
    plain = simengine.plan(SCENARIO, Plain(asked.budget, asked.gap, asked.cap)).info
    spent = process_time() - began
    show("plain loop", plain)
    show("ours", closed := ours(asked.budget, asked.gap))
    if max(plain["bound"], closed["bound"]) > min(plain["objective"], closed["objective"]) * (1 + 1e-6):
        raise SystemExit("The two disagree: no cost lies within the bounds of both.")
    print("The bounds agree.")
    if plain["gap"] <= asked.gap:
        print(f"Ours is {plain['seconds'] / closed['seconds']:.1f} times as fast.")
        return
    show("ours, asked for the plain loop's gap", same := ours(asked.budget, plain["gap"]))
    print(
        f"The plain loop met its cap after {spent:.0f} s of CPU. Ours is "
        f"{plain['seconds'] / same['seconds']:.1f} times as fast to the gap that it reached, and more than "
        f"{spent / closed['seconds']:.1f} times to {100 * asked.gap:g} %."
    )


if __name__ == "__main__":
    main()
