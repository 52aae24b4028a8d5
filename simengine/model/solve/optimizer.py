"""From problem inputs to set-points: compile once, and solve each distinct problem once."""

import hashlib
from collections.abc import Callable, Collection, Mapping
from dataclasses import replace

import numpy as np

from simengine.common.arrays import Array
from simengine.errors import SolveError
from simengine.model.compile.compiled import Compiled
from simengine.model.compile.window import Window
from simengine.model.formulation.build import build
from simengine.model.formulation.extension import Model
from simengine.model.formulation.formulation import Solution
from simengine.model.inputs import ProblemInputs, Span
from simengine.model.solve.program import HIGHS
from simengine.model.solve.solver import Solver
from simengine.scenario.site import Site

# The decisions, their cost and its bound, by a digest of the model and the problem.
SolvedProblems = dict[bytes, tuple[Array, float, float]]
# Bounds the memory of one pass over a batch, in numbers per array.
PASS_SIZE = 200_000
# The plan that solves start from need not be good.
ROUGH_GAP = 0.05
# In a MILP of more columns, presolve gains as much as a start from another problem's optimum does.
COLD_COLUMNS = 3000


class Optimizer:
    def __init__(
        self,
        site: Site,
        span: Span,
        idle: Collection[str],
        extend: Callable[[Model], None] | None,
        first_forecast: Mapping[str, Array],
        opening: ProblemInputs | None,
    ) -> None:
        """`opening` is a day-ahead problem that every run may know. Its optima are where all solves start."""
        self._model = Compiled(build(site, span, first_forecast, idle, extend=extend))
        self.parameters = self._model.parameter_names
        self._opening = opening
        self._is_large = self._model.integer.any() and len(self._model.integer) > COLD_COLUMNS
        # What a step of lost load costs at least. Whatever is as expensive counts as shedding.
        self._shedding_cost = site.time.step_hours * min(bus.lost_load_price for bus in site.bus.values())
        self._solvers: dict[tuple[int, bool, int, bool, str], Solver] = {}
        self._opening_plan: dict[str, Array] | None = None

    def solve(
        self, now: ProblemInputs, gap: float, known: SolvedProblems, name: str = HIGHS
    ) -> tuple[dict[str, Array], Solution, Array, Array]:
        """Set-points and decisions (run, step), their cost (run,) and its bound. Adds to `known`.

        `name` is the solver's.
        """
        solver = self.solver(now, name)
        window = solver.window
        parameters, guess = window.parameters(now), window.guess(now)
        identities = parameters
        if guess is not None:
            runs = max(len(parameters), len(guess))
            parameters = np.broadcast_to(parameters, (runs, window.width))
            guess = np.broadcast_to(guess, (runs, len(window.columns)))
            identities = np.hstack([parameters, guess[:, window.integer]])
        keys = [hashlib.sha1(row.tobytes(), usedforsecurity=False).digest() for row in identities]
        wanted = (
            range(len(keys)) if now.wanted is None or len(keys) == 1 else np.flatnonzero(now.wanted).tolist()
        )
        # One run for each problem that has not been solved yet.
        new = list({keys[row]: row for row in wanted if keys[row] not in known}.values())
        size = max(PASS_SIZE // len(window.columns), 1)
        for first in range(0, len(new), size):
            rows = new[first : first + size]
            if guess is not None and now.held:
                solved = solver.hold(parameters[rows], gap, guess[rows], self._shedding_cost, now.held)
            else:
                start = None if guess is None else guess[rows]
                solved = solver.solve(parameters[rows], gap, start, exact=not now.committed)
            answers = zip(*solved, strict=True)
            known.update(zip((keys[row] for row in rows), answers, strict=True))
        first_wanted = known[keys[wanted[0]]]
        decisions, cost, bound = map(
            np.array, zip(*(known.get(key, first_wanted) for key in keys), strict=True)
        )
        solution = window.solution(decisions)
        return self.setpoints(solution, now), solution, cost, bound

    def setpoints(self, solution: Solution, now: ProblemInputs) -> dict[str, Array]:
        return {name: np.asarray(read(solution, now)) for name, read in self._model.setpoints.items()}

    def solver(self, now: ProblemInputs, name: str = HIGHS) -> Solver:
        key = (now.steps, now.committed > 0, now.closed, now.held > 0, name)
        if key not in self._solvers:
            window = Window(self._model, self._model.steps - now.steps)
            reference = None if self._is_large or name != HIGHS else self._reference(now)
            if reference is None:
                self._solvers[key] = Solver(window, None, name=name)
            else:
                held = window.guess(reference) if now.held else None
                self._solvers[key] = Solver(window, window.parameters(reference), held)
        return self._solvers[key]

    def _reference(self, now: ProblemInputs) -> ProblemInputs | None:
        """The opening day's problem at the same step and stage, with its own optimum as the plan."""
        opening = self._opening
        if opening is None or not now.committed:
            return opening
        if self._opening_plan is None:
            try:
                self._opening_plan = self.solve(opening, ROUGH_GAP, {})[0]
            except SolveError:  # An extension may not hold on that day; then these solves start cold.
                self._opening_plan = {}
        if not self._opening_plan:
            return None
        start = opening.steps - now.steps
        plan = {
            name: np.broadcast_to(v, (1, opening.steps))[:, start:] for name, v in self._opening_plan.items()
        }
        return replace(
            opening,
            steps=now.steps,
            committed=now.committed,
            closed=now.closed,
            step=start,
            values={name: values[:, start:] for name, values in opening.values.items()},
            nominated=plan,
            day_ahead=plan,
            states={name: (plan[name] > 0).astype(float) for name in now.states},
        )
