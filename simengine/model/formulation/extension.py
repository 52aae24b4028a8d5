"""The model as a strategy's `extend` sees it."""

import math

from simengine.model.formulation.formulation import Formulation, PerStep, Term
from simengine.scenario.site import Site


class Model:
    """The model of one day's plan, to which `optimize(extend=...)` adds constraints and costs.

    `model["battery.level"][t]` is a decision in step `t`, counted from the day's plan.

    Attributes:
        scenario: The site.
        steps: The range of `t`.
        hours: The length of a step, in hours.
    """

    def __init__(self, formulation: Formulation) -> None:
        self._formulation = formulation
        self.scenario: Site = formulation.site
        self.steps: range = formulation.steps
        self.hours: float = formulation.hours

    def __getitem__(self, name: str) -> PerStep:
        return self._formulation[name]

    def variable(self, name: str, low: float = 0.0, high: float = math.inf, binary: bool = False) -> PerStep:
        """A new decision called `name` in each step, from `low` to `high`; 0 or 1 if it is `binary`."""
        return self._formulation.decide(name, float(low), float(high), binary)

    def parameter(self, name: str) -> PerStep:
        """A number in each step, which every solve takes from the `parameters` of `optimize`, by `name`."""
        return self._formulation.named_parameter(name)

    def require(self, constraint: Term) -> None:
        """Add a linear `constraint`. Steps that have passed count in it with what the plant did."""
        self._formulation.require(constraint, "extend.rule")

    def pay(self, cost: Term) -> None:
        """Add a linear `cost`, in the site's currency, to the objective."""
        self._formulation.pay(cost)

    def series(self, key: str | float) -> PerStep:
        """The values that the solve is given for `key`: a series' name, or a number."""
        return self._formulation.series(key)
