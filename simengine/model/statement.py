"""The Pyomo model of a horizon, and the words in which its blocks are written.

Whatever changes between solves is a *given*: a Pyomo variable that is not decided but filled in
from the Situation. So prices times flows, and efficiencies times flows, are products of a given and
a decision, and the compiler can tell exactly which bounds, costs and coefficients to update.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, TypeAlias

import numpy as np

from simengine.arrays import Array, Numbers
from simengine.errors import unknown
from simengine.model.algebra import pyo
from simengine.model.ceilings import Ceilings
from simengine.model.preference import RANKING, STRAYING, Weight
from simengine.model.ranks import ranks
from simengine.model.situation import Situation
from simengine.scenario.components import value_of
from simengine.scenario.prices import DearestSupply
from simengine.scenario.site import OVERSIZED, Site

# A Pyomo variable or expression, or a number; and one of them for each step.
Term: TypeAlias = Any
PerStep: TypeAlias = Any
Rule: TypeAlias = Callable[[Situation], Numbers]
# Each decision's values by name: (run, step).
Solution: TypeAlias = Mapping[str, Array]
# In a plan of two stages: what is decided before the day, and what a plan that balances does without.
Role: TypeAlias = Literal["first stage", "last resort", None]
# Flows below this are the solver's rounding.
NOISE = 1e-7
# A limit this many times the site's size is oversized even where a user's terms may want it.
ABSURD = 1e6


@dataclass
class Decision:
    variable: PerStep
    low: PerStep
    high: PerStep
    # Its value in the step before the first to be decided, (run,); NaN leaves that free.
    before: Rule | None
    role: Role


@dataclass
class Connections:
    """What the devices on one bus give and take, in each step."""

    supplies: list[PerStep] = field(default_factory=list)
    demands: list[PerStep] = field(default_factory=list)
    charges: list[PerStep] = field(default_factory=list)
    inputs: list[PerStep] = field(default_factory=list)
    # Of its own devices, but for oversized converters.
    most_supplied: list[Rule] = field(default_factory=list)
    most_taken: list[Rule] = field(default_factory=list)


class Model:
    """`model["battery.level"][t]` is a decision in step `t`, counted from the day's plan."""

    def __init__(
        self,
        site: Site,
        steps: int,
        opening: Mapping[str, Array],
        deviating: Collection[str] | None = None,
        extended: bool = False,
    ) -> None:
        """`opening` is a forecast that all runs have seen, (1, step): it tells how large the series are.

        With `deviating`, it has two stages, and these series may leave their forecast in any step.
        An `extended` model gets a user's terms, which may want flows that the site has no use for.
        """
        self._extended = extended
        self.scenario = site
        self._staged, self._deviating = deviating is not None, deviating or ()
        self.steps = range(steps)
        self.hours = site.time.step_hours
        self._pyomo = pyo.ConcreteModel()
        self._pyomo.rules = pyo.ConstraintList()
        self._decisions: dict[str, Decision] = {}
        self._givens: list[tuple[PerStep, Rule]] = []
        self._series: dict[str, PerStep] = {}
        self._parameters: dict[str, PerStep] = {}
        # The number of constraints that are the site's. Those after them are an extension's.
        self._site_rules = 0
        self._dearest = DearestSupply(site, {})
        self._costs: list[Term] = []
        # Steers the optimum like a cost, but is on no ledger line.
        self._penalties: list[Term] = []
        # Decides between plans that cost the same: a decision, its weight in each step, and a given factor.
        self._preferences: list[tuple[PerStep, Array, PerStep | None]] = []
        self._ranks = ranks(site, opening)
        self._size = site._size(opening)
        self._oversized: list[str] = []
        self._last_ceilings: Ceilings | None = None
        self._exclusive: list[tuple[Term, ...]] = []
        # Pairs of decisions that are one flow's two directions.
        self._directions: list[tuple[str, str]] = []
        # The givens that only keep a decision finite, and may be raised at will.
        self._ceilings: list[int] = []
        self._setpoints: dict[str, Callable[[Solution, Situation], Numbers]] = {}
        self._buses: dict[str, Connections] = defaultdict(Connections)
        # Statements that need all of a bus's connections.
        self._last: list[Callable[[], None]] = []

    def __getitem__(self, name: str) -> PerStep:
        if name not in self._decisions:
            raise KeyError(unknown("decision", name, self._decisions))
        return self._decisions[name].variable

    def variable(self, name: str, low: float = 0.0, high: float = math.inf, binary: bool = False) -> PerStep:
        """A new decision in each step."""
        return self._decide(name, float(low), float(high), binary)

    def parameter(self, name: str) -> PerStep:
        """A number in each step, which `optimize(parameters=...)` fills anew for every solve."""
        if name not in self._parameters:
            self._parameters[name] = self._given(lambda now: now.parameters.get(name, 0.0))
        return self._parameters[name]

    def require(self, constraint: Term) -> None:
        """Add a linear constraint. Steps that have passed count in it with what the plant did."""
        self._pyomo.rules.add(constraint)

    def pay(self, cost: Term) -> None:
        """Add a linear term to the objective."""
        self._costs.append(cost)

    def series(self, key: str | float) -> PerStep:
        """The values that the solve is given for a series, or for a key that may name one."""
        if not isinstance(key, str):
            return self._given(lambda now: key)
        if key not in self.scenario.series:
            raise KeyError(unknown("series", key, self.scenario.series))
        if key not in self._series:
            self._series[key] = self._given(lambda now: value_of(key, now.values))
        return self._series[key]

    def _decide(
        self,
        name: str,
        low: PerStep = 0.0,
        high: PerStep = math.inf,
        binary: bool = False,
        before: Rule | None = None,
        role: Role = None,
    ) -> PerStep:
        """`low` and `high` are numbers or givens."""
        if name in self._decisions:
            raise ValueError(f"the model already has a decision {name!r}; choose another name")
        index = range(-1 if before else 0, len(self.steps))
        bounds = (low if is_fixed(low) else 0.0, high if is_fixed(high) else math.inf)
        variable = pyo.Var(index, domain=pyo.Integers if binary else pyo.Reals, bounds=bounds)
        if binary:
            variable.setub(min(bounds[1], 1))
        self._pyomo.add_component(f"decision:{name}", variable)
        self._decisions[name] = Decision(variable, low, high, before, role)
        return variable

    def _given(self, rule: Rule) -> PerStep:
        variable = pyo.Var(self.steps)
        self._pyomo.add_component(f"given:{len(self._givens)}", variable)
        self._givens.append((variable, rule))
        return variable

    def _supply(self, now: Situation) -> DearestSupply:
        """One for all the stores of a solve, as it prices whole trees."""
        if self._dearest.values is not now.values:
            self._dearest = DearestSupply(self.scenario, now.values)
        return self._dearest

    def _is_oversized(self, limit: str | float) -> bool:
        return not isinstance(limit, str) and limit > self._size * (ABSURD if self._extended else OVERSIZED)

    def _big_m(self, limit: float, pick: Callable[[Ceilings], Numbers]) -> PerStep:
        """The upper bound of a flow that may need a binary."""
        return limit if self._extended and not self._is_oversized(limit) else self._ceiling(pick)

    def _ceiling(self, pick: Callable[[Ceilings], Numbers]) -> PerStep:
        def rule(now: Situation) -> Numbers:
            if self._last_ceilings is None or self._last_ceilings.now is not now:
                self._last_ceilings = Ceilings(self, now)
            return pick(self._last_ceilings)

        self._ceilings.append(len(self._givens))
        return self._given(rule)

    def _weigh(self, owner: str, flow: PerStep, weight: Weight) -> None:
        """Among plans that cost the same, prefer less of a device's or a bus's flow."""
        self._weigh_by(1.0, flow, weight + RANKING * self._ranks[owner])

    def _weigh_by(self, factor: PerStep, flow: PerStep, weight: Weight) -> None:
        """The same, times a number, a given or a coefficient."""
        weights = weight.over(len(self.steps))
        if isinstance(factor, float | list):
            self._preferences.append((flow, weights * factor, None))
        else:
            self._preferences.append((flow, weights, factor))

    def _coefficient(self, keys: Iterable[Any], rule: Callable[[Mapping[str, Array]], Numbers]) -> PerStep:
        """A function of some keys: a given if any of them names a series, and else a plain number."""
        if any(isinstance(key, str) for key in keys):
            return self._given(lambda now: rule(now.values))
        return [float(rule({}))] * len(self.steps)

    def _never_together(self, *terms: Term) -> None:
        """At least one of these is 0. Binaries are added only if a solution needs them."""
        self._exclusive.append(terms)

    def _one_way(self, forth: str, back: str, *tempting: PerStep) -> None:
        """Two decisions are never both positive. That need only be stated where `tempting` is."""
        self._directions.append((forth, back))
        for t in self.steps:
            self._never_together(*(terms[t] for terms in (self[forth], self[back], *tempting)))

    def _pay_for_distance(
        self, name: str, flow: PerStep, span: tuple[float, float], target: Rule, above: Rule, below: Rule
    ) -> None:
        """Price a flow's distance from a target, in the steps that are committed.

        With two stages, the target is a decision within `span`.
        """
        over, under = self._decide(f"{name}.above"), self._decide(f"{name}.below")
        for distance in (over, under):
            self._weigh_by(1.0, distance, STRAYING + RANKING * (0.1 * self._ranks[name]))
        goal = (
            self._decide(f"{name}.target", *span, role="first stage") if self._staged else self._given(target)
        )
        up = self._given(lambda now: above(now) * is_committed(now))
        down = self._given(lambda now: below(now) * is_committed(now))
        for t in self.steps:
            self.require(flow[t] - over[t] + under[t] == goal[t])
            self.pay(self.hours * up[t] * over[t] + self.hours * down[t] * under[t])

    def _pay_for_adjusting(self, name: str, flow: PerStep, span: tuple[float, float], price: float) -> None:
        if price:
            self._pay_for_distance(
                name, flow, span, lambda now: now.day_ahead[name], lambda _: price, lambda _: price
            )


def planned(solution: Solution, name: str, flow: Array) -> Array:
    """A device's set-point: its flow, unless a first stage has chosen its target."""
    return solution.get(f"{name}.target", flow)


def is_fixed(bound: PerStep) -> bool:
    return isinstance(bound, int | float)


def is_committed(now: Situation) -> Array:
    return np.arange(now.steps) < now.committed
