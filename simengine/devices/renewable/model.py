"""Renewables: 0 ≤ output ≤ available."""

import numpy as np

from simengine.common.arrays import Numbers, without_noise
from simengine.model.formulation.formulation import NOISE, Formulation, Solution
from simengine.model.formulation.last_resort import curtails_alike
from simengine.model.formulation.preference import CURTAILING
from simengine.model.inputs import ProblemInputs
from simengine.scenario.components import Renewable, value_of
from simengine.scenario.site import Site


def add_renewable(model: Formulation, name: str, unit: Renewable) -> None:
    available = model.series(unit.available)
    output = model.decide(f"{name}.output", high=available)
    model.weigh(name, output, CURTAILING * -1)
    for t in model.steps:
        model.pay(model.hours * (unit.cost * output[t] + unit.curtail_cost * (available[t] - output[t])))
    bus = model.buses[unit.bus]
    bus.supplies.append(output)
    bus.most_supplied.append(lambda now: value_of(unit.available, now.values))
    model.setpoints[name] = lambda solution, now: _cap(model.site, name, solution, now)


def _cap(site: Site, name: str, solution: Solution, now: ProblemInputs) -> Numbers:
    """Only where more output would cost money: a cap also holds when there turns out to be a use for more."""
    unit, planned = site.renewable[name], solution[f"{name}.output"]
    capped = planned < value_of(unit.available, now.values) - NOISE
    if capped.any():
        capped = capped & ~curtails_alike(site, unit.bus, solution, now)
    return np.where(capped, planned, np.inf)


def left_to_the_plant(site: Site, bus: str, solution: Solution, now: ProblemInputs) -> Numbers:
    """What a plan curtails on a bus without a cap."""
    curtailed: Numbers = 0.0
    for name, unit in site.renewable.items():
        if unit.bus == bus:
            allowed = np.minimum(_cap(site, name, solution, now), value_of(unit.available, now.values))
            curtailed = curtailed + allowed - solution[f"{name}.output"]
    return without_noise(curtailed)
