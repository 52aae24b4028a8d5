"""Loads: taken = demand + shift − interrupt, and owed = previous − shift × Δt − unsettled."""

import math

import numpy as np

from simengine.common.arrays import Numbers
from simengine.model.formulation.formulation import Formulation, PerStep
from simengine.model.formulation.preference import SHEDDING, STORING, Weight
from simengine.model.inputs import ProblemInputs
from simengine.scenario.components import Flexibility, Load, value_of


def add_load(model: Formulation, name: str, load: Load) -> None:
    bus, demand = model.buses[load.bus], model.series(load.demand)
    bus.demands.append(demand)
    bus.most_taken.append(lambda now: most_taken(model, name, now))
    if load.shift:
        bus.demands.append(_add_shift(model, name, load, load.shift))
    if load.interrupt:
        cut = model.decide(f"{name}.interrupt", high=_most_lowered(model, load, load.interrupt, +1))
        model.weigh(name, cut, SHEDDING * 0.9)
        bus.demands.append([-cut[t] for t in model.steps])
        for t in model.steps:
            model.pay(model.hours * load.interrupt.price * cut[t])
            if load.shift:
                model.require(cut[t] + model[f"{name}.lowered"][t] <= demand[t])
    for action in load._actions():
        _as_setpoint(model, f"{name}.{action}")


def most_taken(model: Formulation, name: str, now: ProblemInputs) -> Numbers:
    load = model.site.load[name]
    demand = value_of(load.demand, now.values)
    return demand + _most_raised(model, name, load.shift, now) if load.shift else demand


def _most_raised(model: Formulation, name: str, terms: Flexibility, now: ProblemInputs) -> Numbers:
    demand = value_of(model.site.load[name].demand, now.values)
    if isinstance(terms.max, float) and model.is_oversized(terms.max):
        # No more is made up than is owed, or could be put off.
        owed = np.maximum(now.state["owed"][name], 0)[:, None] / model.hours
        return np.minimum(
            owed + np.atleast_2d(demand + np.zeros(now.steps)).cumsum(axis=1)[:, -1:], terms.max
        )
    return terms.most(demand)


def _add_shift(model: Formulation, name: str, load: Load, terms: Flexibility) -> PerStep:
    """One signed decision, so that a load cannot rise and fall in the same step."""
    highest = model.parameter(lambda now: _most_raised(model, name, terms, now))
    shift = model.decide(f"{name}.shift", low=_most_lowered(model, load, terms, -1), high=highest)
    lowered = model.decide(f"{name}.lowered")
    model.weigh(name, shift, Weight())
    model.weigh(name, lowered, STORING)
    owed = model.decide(f"{name}.owed", low=-math.inf, before=lambda now: now.state["owed"][name])
    short, over = (model.decide(f"{name}.{side}", role="last resort") for side in ("short", "over"))
    for t in model.steps:
        model.require(lowered[t] >= -shift[t])
        model.pay(model.hours * terms.price * lowered[t])
        left = owed[t - 1] - model.hours * shift[t]
        # A model begins with a day, and leaves nothing owed beyond its horizon.
        if (t + 1) % model.site.time.steps_per_day == 0 or t == model.steps[-1]:
            model.require(left == short[t] - over[t])
            model.require(owed[t] == 0)
            model.pay(model.site.bus[load.bus].lost_load_price * (short[t] + over[t]))
        else:
            model.require(left == owed[t])
    return shift


def _most_lowered(model: Formulation, load: Load, terms: Flexibility, sign: int) -> PerStep:
    def most(now: ProblemInputs) -> Numbers:
        demand = value_of(load.demand, now.values)
        return sign * np.minimum(terms.most(demand), demand)

    return model.parameter(most)


def _as_setpoint(model: Formulation, name: str) -> None:
    model.setpoints[name] = lambda solution, now: solution[name]
