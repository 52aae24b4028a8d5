"""Loads: taken = demand + shift − interrupt, and owed = previous − shift × Δt − unsettled."""

import math

import numpy as np

from simengine.common.arrays import Numbers
from simengine.devices.keys import value_of
from simengine.devices.load.spec import Flexibility, Load
from simengine.model.formulation.block import Block, formulation_of
from simengine.model.formulation.formulation import Formulation, PerStep
from simengine.model.formulation.preference import SHEDDING, STORING, Weight
from simengine.model.inputs import ProblemInputs


def add_load(block: Block, load: Load) -> None:
    model, name = formulation_of(block), block.name
    demand = model.named_terms[f"{name}.demand"] = block.parameter(load.demand)
    if load.shift:
        _add_shift(block, load, load.shift)
    if load.interrupt:
        cut = block.variable("interrupt", high=_most_lowered(model, load, load.interrupt, +1))
        model.weigh(name, cut, SHEDDING * 0.9)
        for t in block.steps:
            block.pay(block.hours * load.interrupt.price * cut[t])
            if load.shift:
                model.require(cut[t] + block["lowered"][t] <= demand[t], f"{name}.lowered_max")


def _add_shift(block: Block, load: Load, terms: Flexibility) -> None:
    """One signed decision, so that a load cannot rise and fall in the same step."""
    model, name = formulation_of(block), block.name

    def most_raised(now: ProblemInputs) -> Numbers:
        demand = value_of(load.demand, now.values)
        if not (isinstance(terms.max, float) and model.is_oversized(terms.max)):
            return terms.most(demand)
        # No more is made up than is owed, or could be put off.
        owed = np.maximum(now.state["owed"][name], 0)[:, None] / model.hours
        ahead = np.atleast_2d(demand + np.zeros(now.steps)).cumsum(axis=1)[:, -1:]
        return np.minimum(owed + ahead, terms.max)

    model.buses[load.bus].most_taken[name] = lambda now: value_of(load.demand, now.values) + most_raised(now)
    shift = block.variable("shift", _most_lowered(model, load, terms, -1), model.parameter(most_raised))
    lowered = block.variable("lowered")
    model.weigh(name, shift, Weight())
    model.weigh(name, lowered, STORING)
    owed = block.variable("owed", low=-math.inf, carried=True)
    short, over = (model.decide(f"{name}.{side}", role="last resort") for side in ("short", "over"))
    for t in model.steps:
        model.require(lowered[t] >= -shift[t], f"{name}.lowering")
        model.pay(model.hours * terms.price * lowered[t])
        left = owed[t - 1] - model.hours * shift[t]
        # A model begins with a day, and leaves nothing owed beyond its horizon.
        if (t + 1) % model.site.time.steps_per_day == 0 or t == model.steps[-1]:
            model.require(left == short[t] - over[t], f"{name}.unsettled")
            model.require(owed[t] == 0, f"{name}.nothing_owed")
            model.pay(model.site.bus[load.bus].lost_load_price * (short[t] + over[t]))
        else:
            model.require(left == owed[t], f"{name}.owed_change")


def _most_lowered(model: Formulation, load: Load, terms: Flexibility, sign: int) -> PerStep:
    def most(now: ProblemInputs) -> Numbers:
        demand = value_of(load.demand, now.values)
        return sign * np.minimum(terms.most(demand), demand)

    return model.parameter(most)
