"""One device's part of the model, as its kind writes it."""

import math
from collections.abc import Callable

import numpy as np

from simengine.common.arrays import Array, Numbers
from simengine.devices.keys import value_of
from simengine.errors import unknown
from simengine.model.formulation.formulation import Formulation, PerStep, Term
from simengine.model.formulation.preference import HASTENING, LOSING
from simengine.model.inputs import ProblemInputs
from simengine.scenario.site import Site


class Horizon:
    """The steps that one solve decides, and what is known of them.

    Attributes:
        indices: The steps' numbers, counted from the start of the episode: (step,).
        episodes: Each run's episode: (run,).
    """

    def __init__(self, model: Formulation, device: str, now: ProblemInputs) -> None:
        self._model, self._device, self._now = model, device, now
        self.indices: Array = now.step + np.arange(now.steps)
        self.episodes: Array = now.episodes

    def value(self, key: str | float) -> Numbers:
        """The forecast of a `key` that is a number or the name of a series: a number, or (run, step)."""
        return value_of(key, self._now.values)

    def supply_price(self, bus: str) -> Numbers:
        """The forecast of `Step.supply_price` for a `bus`: a number, or (run, step)."""
        return self._model.supply_prices(self._now).at(bus)

    def state(self, name: str) -> Array:
        """The device's state of this `name`, before the first of these steps: (run, 1)."""
        return self._now.state[name][self._device][:, None]


class Block:
    """One device's variables, constraints and costs. `block["power"][t]` is a variable in step `t`.

    The model is built once and solved many times, often from a step in its middle. The variables of earlier
    steps then count as 0, unless they are carried. All that changes between solves must be a parameter.

    The engine connects the device's ports to their buses, and reads its set-points from their outcomes.
    So each column that a port or an outcome names must be a variable. A coupled device needs only the
    variables of its outcome.

    Attributes:
        name: The device's name.
        site: Its site.
        steps: The range of `t`.
        hours: The length of a step, in hours.
        rolling: Whether the episode goes on after the last step. Then leave out your terminal cost. The
            engine values what is left in a declared reservoir.
    """

    def __init__(self, model: Formulation, name: str) -> None:
        self._model = model
        self.name = name
        self.site: Site = model.site
        self.steps: range = model.steps
        self.hours: float = model.hours
        self.rolling: bool = model.span.rolling

    def __getitem__(self, quantity: str) -> PerStep:
        return self._model[f"{self.name}.{quantity}"]

    def variable(
        self,
        quantity: str,
        low: PerStep = 0.0,
        high: PerStep = math.inf,
        *,
        binary: bool = False,
        carried: bool = False,
        last_resort: bool = False,
    ) -> PerStep:
        """A new variable in each step.

        Args:
            quantity: Its name. Give it that of the column or the state that it stands for.
            low: Its lower bound: a number, or a parameter.
            high: Its upper bound, likewise.
            binary: Whether it is 0 or 1.
            carried: Whether it is a declared state. In the step before the first that a solve decides,
                it then has the plant's value. `t - 1` is allowed for `t` = 0.
            last_resort: Whether it is power or energy that the device goes without, at a high price. Planners
                then treat it like lost load, and do not take its price for an ordinary one.
        """
        name, states = self.name, [state.name for state in self.site.declared[self.name].states]
        if carried and quantity not in states:
            raise ValueError(f"only a declared state can be carried: {unknown('state', quantity, states)}")
        return self._model.decide(
            f"{name}.{quantity}",
            low,
            high,
            binary,
            before=(lambda now: now.state[quantity][name]) if carried else None,
            role="first stage" if binary else "last resort" if last_resort else None,
        )

    def parameter(self, source: str | float | Callable[[Horizon], Numbers]) -> PerStep:
        """A number in each step, which is filled in anew for each solve. It may multiply a variable.

        Args:
            source: A number, the name of a series, or a function that is given the solve's Horizon and
                returns a number or an array that broadcasts to (run, step).
        """
        if callable(source):
            return self._model.parameter(lambda now: source(Horizon(self._model, self.name, now)))
        return self._model.series(source)

    def most_taken(self, bus: str, source: Callable[[Horizon], Numbers]) -> PerStep:
        """A parameter with the most power that a plan may take from a `bus`. Give it to the flow as `high`.

        Planners rely on it in place of the port's `most_taken`. `source` is a function as for `parameter`.
        It must be finite, and need not be linear in the series.
        """

        def most(now: ProblemInputs) -> Numbers:
            return source(Horizon(self._model, self.name, now))

        self._model.buses[bus].most_taken[self.name] = most
        return self._model.held_parameter(most)

    def hasten(self, flow: PerStep) -> None:
        """Among plans of equal cost, prefer a variable `flow` sooner. Other flows are put off."""
        self._model.weigh(self.name, flow, HASTENING)

    def avoid(self, flow: PerStep) -> None:
        """Among plans of equal cost, prefer less of a variable `flow`, even if free energy is then wasted."""
        self._model.weigh_by(1.0, flow, LOSING)

    def require(self, constraint: Term) -> None:
        """Add a linear `constraint`, like `level[t] == level[t - 1] + hours * power[t]`."""
        self._model.require(constraint, f"{self.name}.rule")

    def pay(self, cost: Term) -> None:
        """Add a linear `cost`, in the site's currency, to the objective."""
        self._model.pay(cost)

    def exclusive(self, *terms: Term) -> None:
        """Require one of these `terms` to be 0. Each must be linear, bounded and never negative.

        This is faster than a binary variable: it takes no time as long as the optimum obeys it anyway.
        """
        self._model.never_together(*terms)


def formulation_of(block: Block) -> Formulation:
    """For the built-in kinds, which also know of their buses."""
    return block._model
