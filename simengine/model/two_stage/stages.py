"""The shared model, split into what is decided before the day and what is decided knowing it."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from simengine.common.arrays import Array, clip, without_noise
from simengine.model.compile.compiled import Compiled
from simengine.model.compile.window import Problems, Window
from simengine.model.formulation.build import build
from simengine.model.inputs import ProblemInputs, Span
from simengine.model.solve.program import TOLERANCE, Program, fixed
from simengine.model.solve.ties import preferred
from simengine.scenario.site import Site

# Each series' values in several cases: (case, step).
Days = Mapping[str, Array]


@dataclass(frozen=True)
class FirstStage:
    """A first stage. Arrays have an entry for each of the model's columns."""

    # 0 in the columns of the second stage.
    values: Array
    # False for the directions that are shut.
    open: Array


class Stages:
    def __init__(
        self, site: Site, span: Span, opening: Days, idle: Collection[str], deviating: Collection[str]
    ) -> None:
        model = build(site, span, opening, idle, deviating)
        compiled = Compiled(model)
        self.site, self.window = site, Window(compiled, 0)
        names = [compiled.names[column] for column in self.window.columns]
        roles = compiled.roles[self.window.columns]
        self.first = (roles == "first stage") | self.window.integer
        self.last_resort = roles == "last resort"
        self.targets = np.flatnonzero([name.endswith(".target") for name in names])
        # For each target, the columns of the flow's distance above and below it.
        self.above, self.below = (
            np.flatnonzero([name.endswith(side) for name in names]) for side in (".above", ".below")
        )
        columns = self.window.solution(np.arange(len(names))[None])
        pairs = [
            np.concatenate([columns[forth], columns[back]]).T[: span.released]
            for forth, back in model.directions
        ]
        # The columns of each flow's two directions in each released step: (pair, 2).
        self.directions = np.concatenate([np.empty((0, 2)), *pairs]).astype(int)
        # Where the big-M limits lie among a problem's parameters.
        self.ceilings = [1 + rule * span.steps + step for rule in model.ceilings for step in model.steps]
        # The rows that the second stage takes part in.
        rows = self.window.constraints
        self.later = np.bincount(rows.row, ~self.first[rows.column], rows.shape[0]) > 0


class Cases:
    """The problems that other values of the series make of one run's inputs."""

    def __init__(self, stages: Stages, now: ProblemInputs, extremes: Days) -> None:
        """No case that is asked for later may need larger flows than the `extremes` do."""
        self.stages, self.now = stages, now
        self._ceilings = self._parameters(extremes)[:, stages.ceilings].max(axis=0)
        self._ceilings = np.maximum(self._ceilings, self._parameters({})[0, stages.ceilings])
        (self.forecast,) = self.programs({})
        self.preference = self.problems({}).preference[0]
        self.typical_price = float(stages.window.typical_price(self.forecast.cost[None])[0])

    def _parameters(self, days: Days) -> Array:
        parameters = self.stages.window.parameters(replace(self.now, values={**self.now.values, **days}))
        count = max([1, *map(len, days.values())])
        return np.array(np.broadcast_to(parameters, (count, parameters.shape[1])))

    def problems(self, days: Days) -> Problems:
        parameters = self._parameters(days)
        parameters[:, self.stages.ceilings] = self._ceilings
        return self.stages.window.problems(parameters)

    def programs(self, days: Days) -> list[Program]:
        problems = self.problems(days)
        return [Program.of(self.stages.window, problems, case) for case in range(len(problems.cost))]

    def respond(self, choice: FirstStage, programs: Sequence[Program]) -> Iterator[Array]:
        """All decisions in each case, given the first stage. A flow runs both ways only where that pays."""
        first, later = self.stages.first, self.stages.later
        basis = None
        for program in programs:
            second_stage = replace(
                program.relaxed(),
                high=np.where(choice.open, program.high, 0.0),
                row_low=np.where(later, program.row_low, -np.inf),
                row_high=np.where(later, program.row_high, np.inf),
            )
            lp = fixed(second_stage, first, choice.values)
            highs = lp.solve(basis=basis)
            basis = highs.getBasis()
            yield without_noise(clip(preferred(highs, self.preference, self.typical_price), lp.low, lp.high))

    def both_ways(self, responses: Sequence[Array]) -> Array:
        """The pairs of directions that some response runs at once."""
        running = np.array(responses)[:, self.stages.directions] > TOLERANCE
        return np.flatnonzero(running.all(axis=2).any(axis=0))

    def setpoints(self, decisions: Array) -> dict[str, Array]:
        """(step,) for each."""
        window, free = self.stages.window, replace(self.now, committed=0)
        solution = window.solution(decisions[None])
        return {
            name: np.broadcast_to(read(solution, free), (1, window.steps))[0]
            for name, read in window.model.setpoints.items()
        }
