"""The model as a strategy's `extend` sees it."""

import math

from simengine.model.formulation.formulation import Formulation, PerStep, Term
from simengine.scenario.site import Site


class Model:
    """The model of one day's plan, to which `optimize(extend=...)` adds linear constraints and costs.

    `model["battery.level"][t]` is a decision variable in step `t`. Step 0 is the first step of the day's
    plan, and a store's `level[-1]` is its level before that step. Flows are power, and levels are energy.
    Your terms may use any limit of a device in full, unless the limit is over a million times the site's
    demand and renewables.

    These decisions are *metered*. In a step that has passed, they hold what the plant did. Until that is
    measured, they hold what the plant was expected to do.

    - A store has `charge` and `discharge`, at the bus, and `level`, at the end of the step.
    - A converter has `output`, its rated flow. With a `min_output`, it also has `on`, `start` and `stop`.
    - A renewable has `output`.
    - A market has `import` and `export`.
    - A flexible load has `shift`, `interrupt` and `owed`, the energy that is owed at the end of the step.
    - A bus has `unserved` and `spilled`.
    - A link has `forth` and `back`, the power that is sent from the bus `from` and from the bus `to`.

    The other decisions, and your own variables, count as 0 in a step that has passed:

    - A store has `short` and `leftover`, the level below and above `final`. They exist only in the last
      step, and not in a rolling horizon. There it has `kept`, the part of its last level that has a worth.
    - A leaking store that cannot be charged has `sag`, how far it is below `min_level`, and `sag_growth`.
    - A store that starts below `min_level` has `lag`, how far it is behind charging at full power.
    - A converter has `trip` and `relief`, its fall beyond its limits when it lacks input, and when its
      capacity falls.
    - A market with a `peak_price` has `peak`, the highest import of the period so far, and `peak_drop`, the
      fall of that value when a new period begins. The decisions of its other charges are private.
    - A market, a store or a converter has `above` and `below`, the distance from the nomination or from the
      day-ahead plan, if that distance has a price.
    - A flexible load has `lowered`, which is at least the fall in `shift`. It also has `short` and `over`,
      the energy that is unsettled in each direction where a day or the horizon ends.

    A device that is planned as `idle` has no decisions. A constraint or a cost that concerns only passed
    steps is dropped.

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
        """Add a decision variable called `name` in each step, from `low` to `high`, or 0 or 1 if `binary`.

        It counts as 0 in the steps that have passed. So take a slack for a whole day from the last step.
        """
        return self._formulation.decide(name, float(low), float(high), binary)

    def parameter(self, name: str) -> PerStep:
        """A number in each step, which each solve takes from the `parameters` of `optimize`, by `name`.

        It may multiply a decision. In the steps that have passed, it holds its first value of this solve.
        """
        return self._formulation.named_parameter(name)

    def require(self, constraint: Term) -> None:
        """Add a linear `constraint`. In the steps that have passed, metered decisions are fixed numbers."""
        self._formulation.require(constraint, "extend.rule")

    def pay(self, cost: Term) -> None:
        """Add a linear `cost`, in the site's currency, to the objective. The plant does not bill it."""
        self._formulation.pay(cost)

    def series(self, key: str | float) -> PerStep:
        """The values of `key` in each step of the solve. `key` is the name of a series, or a number.

        It may multiply a decision. In a step that has passed, it holds the actual value. Until that is
        measured, it holds the day-ahead forecast.
        """
        return self._formulation.series(key)
