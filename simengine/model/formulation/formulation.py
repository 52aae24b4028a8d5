"""The Pyomo model of a horizon, and the words in which its blocks are written.

Whatever changes between solves is a *parameter*: a Pyomo variable that is not decided but filled in
from the ProblemInputs. So prices times flows, and efficiencies times flows, are products of a parameter and
a decision, and the compiler can tell exactly which bounds, costs and coefficients to update.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Literal, TypeAlias

import numpy as np

from simengine.common.arrays import Array, Numbers
from simengine.devices.declaration import Amount
from simengine.devices.keys import Values, value_of
from simengine.errors import unknown
from simengine.model.algebra import pyo
from simengine.model.formulation.ceilings import Ceilings
from simengine.model.formulation.preference import RANKING, STRAYING, Weight
from simengine.model.formulation.ranks import ranks
from simengine.model.inputs import ProblemInputs, Span, once_per_solve
from simengine.scenario.prices import SupplyPrices
from simengine.scenario.site import OVERSIZED, Site, topology_of
from simengine.series.outline import has_no_limit

# A Pyomo variable or expression, or a number; and one of them for each step.
Term: TypeAlias = Any
PerStep: TypeAlias = Any
Rule: TypeAlias = Callable[[ProblemInputs], Numbers]
# Each decision's values by name: (run, step).
Solution: TypeAlias = Mapping[str, Array]
# In a plan of two stages: what is decided before the day, and what a plan that balances does without.
# A charge's decisions only reckon the bill of a period, and belong to no one step of it.
Role: TypeAlias = Literal["first stage", "last resort", "charge", None]
# Flows below this are the solver's rounding.
SOLVER_ROUNDING = 1e-7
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
    # By device, but for oversized converters.
    most_supplied: dict[str, Rule] = field(default_factory=dict)
    most_taken: dict[str, Rule] = field(default_factory=dict)
    # Its market's limit, once a row has needed it.
    import_max: PerStep = None


class Formulation:
    """`model["battery.level"][t]` is a decision in step `t`, counted from the day's plan."""

    def __init__(
        self,
        site: Site,
        span: Span,
        opening: Mapping[str, Array],
        idle: Collection[str] = (),
        deviating: Collection[str] | None = None,
        extended: bool = False,
    ) -> None:
        """`opening` is a forecast that all runs have seen, (1, step): it tells how large the series are.

        With `deviating`, it has two stages, and these series may leave their forecast in any step.
        An `extended` model gets a user's terms, which may want flows that the site has no use for.
        """
        self._extended = extended
        self.site, self.idle = site, idle
        self.staged, self.deviating = deviating is not None, deviating or ()
        self.span, self.steps = span, range(span.steps)
        self.hours = site.time.step_hours
        self.pyomo = pyo.ConcreteModel()
        self.pyomo.rules = pyo.ConstraintList()
        # By the constraint's id.
        self.rule_names: dict[int, str] = {}
        self.decisions: dict[str, Decision] = {}
        # The decisions, and what else stands for a device's column.
        self.named_terms: dict[str, PerStep] = {}
        self.parameters: list[tuple[PerStep, Rule]] = []
        self.series_parameters: dict[str, PerStep] = {}
        self.named_parameters: dict[str, PerStep] = {}
        # The number of constraints that are the site's. Those after them are an extension's.
        self.site_rules = 0
        self._supply_prices = SupplyPrices(site, {})
        self.costs: list[Term] = []
        # Steers the optimum like a cost, but is on no ledger line.
        self.penalties: list[Term] = []
        # Breaks ties: a decision, its weight in each step, and a parameter as a factor.
        self.preferences: list[tuple[PerStep, Array, PerStep | None]] = []
        self._ranks = ranks(site, opening)
        self.size = topology_of(site).size(opening)
        self.weighed: set[str] = set()
        # The converters whose capacity says nothing of their flow, each with the flow that its keys ask for.
        self.oversized: dict[str, Rule] = {}
        self._ceilings_of = once_per_solve(partial(Ceilings, self))
        self.exclusive: list[tuple[Term, ...]] = []
        # Pairs of decisions that are one flow's two directions.
        self.directions: list[tuple[str, str]] = []
        # The parameters that only keep a decision finite, and may be raised at will.
        self.ceilings: list[int] = []
        self.setpoints: dict[str, Callable[[Solution, ProblemInputs], Numbers]] = {}
        # By set-point, the binary decision that is 1 where it is above 0.
        self.switches: dict[str, str] = {}
        # By device, what multiplies its ports' offsets in place of its switch, where it may trip.
        self.running: dict[str, PerStep] = {}
        self.buses: dict[str, Connections] = defaultdict(Connections)
        # Statements that need all of a bus's connections.
        self.deferred: list[Callable[[], None]] = []

    def __getitem__(self, name: str) -> PerStep:
        if name not in self.decisions:
            raise KeyError(unknown("decision", name, self.decisions))
        return self.decisions[name].variable

    def named_parameter(self, name: str) -> PerStep:
        """A number in each step, which `optimize(parameters=...)` fills anew for every solve."""
        if name not in self.named_parameters:
            self.named_parameters[name] = self.parameter(lambda now: now.parameters.get(name, 0.0))
        return self.named_parameters[name]

    def require(self, constraint: Term, name: str) -> None:
        """Add a linear constraint. Its `name`, like "battery.final", is the same in all steps."""
        self.rule_names[id(self.pyomo.rules.add(constraint))] = name

    def pay(self, cost: Term) -> None:
        """Add a linear term to the objective."""
        self.costs.append(cost)

    def series(self, key: str | float) -> PerStep:
        """The values that the solve is given for a series, or for a key that may name one."""
        if not isinstance(key, str):
            return self.parameter(lambda now: key)
        if key not in self.site.series:
            raise KeyError(unknown("series", key, self.site.series))
        if key not in self.series_parameters:
            self.series_parameters[key] = self.parameter(lambda now: value_of(key, now.values))
        return self.series_parameters[key]

    def decide(
        self,
        name: str,
        low: PerStep = 0.0,
        high: PerStep = math.inf,
        binary: bool = False,
        before: Rule | None = None,
        role: Role = None,
    ) -> PerStep:
        """`low` and `high` are numbers or parameters."""
        if name in self.decisions:
            raise ValueError(f"the model already has a decision {name!r}; choose another name")
        index = range(-1 if before else 0, len(self.steps))
        bounds = (low if is_fixed(low) else 0.0, high if is_fixed(high) else math.inf)
        variable = pyo.Var(index, domain=pyo.Integers if binary else pyo.Reals, bounds=bounds)
        if binary:
            variable.setub(min(bounds[1], 1))
        self.pyomo.add_component(f"decision:{name}", variable)
        self.decisions[name] = Decision(variable, low, high, before, role)
        self.named_terms[name] = variable
        return variable

    def parameter(self, rule: Rule) -> PerStep:
        variable = pyo.Var(self.steps)
        self.pyomo.add_component(f"parameter:{len(self.parameters)}", variable)
        self.parameters.append((variable, rule))
        return variable

    def supply_prices(self, now: ProblemInputs) -> SupplyPrices:
        """One for all the stores of a solve, as it prices whole trees."""
        if self._supply_prices.values is not now.values:
            self._supply_prices = SupplyPrices(self.site, now.values)
        return self._supply_prices

    def is_oversized(self, limit: str | float) -> bool:
        if isinstance(limit, str):
            return has_no_limit(self.site.series[limit])
        return limit > self.size * (ABSURD if self._extended else OVERSIZED)

    def big_m(self, limit: str | float, pick: Callable[[Ceilings], Numbers]) -> PerStep:
        """The upper bound of a flow that may need a binary."""
        if not self._extended or self.is_oversized(limit):
            return self.ceiling(pick)
        return self.series(limit) if isinstance(limit, str) else limit

    def within_reach(self, rule: Callable[[Values], Numbers], pick: Callable[[Ceilings], Numbers]) -> PerStep:
        """A limit that is `inf` in some steps, lowered to where its flow still cannot reach it."""
        return self.ceiling(lambda most: np.minimum(rule(most.now.values), pick(most) + self.size))

    def keep_within(self, flow: PerStep, limit: Amount, name: str) -> None:
        """A ceiling holds a varying limit too, but a plan of two stages has one ceiling for all its days."""
        if self.staged and not is_fixed(limit):
            most = self.parameter(lambda now: np.minimum(value_of(limit, now.values), self.size * ABSURD))
            for t in self.steps:
                self.require(flow[t] <= most[t], name)

    def ceiling(self, pick: Callable[[Ceilings], Numbers]) -> PerStep:
        return self.held_parameter(lambda now: pick(self._ceilings_of(now)))

    def held_parameter(self, rule: Rule) -> PerStep:
        """A plan of two stages holds it at its highest value, so that it does not move with each series."""
        self.ceilings.append(len(self.parameters))
        return self.parameter(rule)

    def weigh(self, owner: str, flow: PerStep, weight: Weight) -> None:
        """Among plans that cost the same, prefer less of a device's or a bus's flow."""
        self.weighed.add(owner)
        self.weigh_by(1.0, flow, weight + RANKING * self._ranks[owner])

    def weigh_by(self, factor: PerStep, flow: PerStep, weight: Weight) -> None:
        """The same, times a number, a parameter or a coefficient."""
        weights = weight.over(len(self.steps))
        if isinstance(factor, float | list):
            self.preferences.append((flow, weights * factor, None))
        else:
            self.preferences.append((flow, weights, factor))

    def coefficient(self, keys: Iterable[Any], rule: Callable[[Mapping[str, Array]], Numbers]) -> PerStep:
        """A function of some keys: a parameter if any of them varies, and else a plain number."""
        if any(isinstance(key, str) or callable(key) for key in keys):
            return self.parameter(lambda now: rule(now.values))
        return [float(rule({}))] * len(self.steps)

    def amount(self, amount: Amount) -> PerStep:
        return self.coefficient([amount], partial(value_of, amount))

    def never_together(self, *terms: Term) -> None:
        """At least one of these is 0. Binaries are added only if a solution needs them."""
        self.exclusive.append(terms)

    def one_way(self, forth: str, back: str, *where: PerStep) -> None:
        """Two decisions are never both positive. That is stated only in the steps in which `where` is."""
        self.directions.append((forth, back))
        for t in self.steps:
            self.never_together(*(terms[t] for terms in (self[forth], self[back], *where)))

    def pay_for_distance(
        self,
        name: str,
        flow: PerStep,
        span: tuple[PerStep, PerStep],
        target: Rule,
        above: Rule,
        below: Rule,
        owner: str,
    ) -> None:
        """Price a flow's distance from a target, in the steps that are committed.

        With two stages, the target is a decision within `span`.
        """
        over, under = self.decide(f"{name}.above"), self.decide(f"{name}.below")
        for distance in (over, under):
            self.weigh_by(1.0, distance, STRAYING + RANKING * (0.1 * self._ranks[owner]))
        goal = (
            self.decide(f"{name}.target", *span, role="first stage")
            if self.staged
            else self.parameter(target)
        )
        up = self.parameter(lambda now: above(now) * is_committed(now))
        down = self.parameter(lambda now: below(now) * is_committed(now))
        for t in self.steps:
            self.require(flow[t] - over[t] + under[t] == goal[t], f"{name}.distance")
            self.pay(self.hours * up[t] * over[t] + self.hours * down[t] * under[t])


def planned(solution: Solution, name: str, flow: Numbers) -> Numbers:
    """A device's set-point: its flow, unless a first stage has chosen its target."""
    return solution.get(f"{name}.target", flow)


def is_fixed(bound: PerStep) -> bool:
    return isinstance(bound, int | float)


def is_committed(now: ProblemInputs) -> Array:
    return np.arange(now.steps) < now.committed
