"""Renewables in the model: 0 ≤ output ≤ available."""

from simengine.devices.renewable.spec import Renewable
from simengine.model.formulation.block import Block


def add_renewable(block: Block, unit: Renewable) -> None:
    available = block.parameter(unit.available)
    output = block.variable("output", high=available)
    for t in block.steps:
        block.pay(block.hours * (unit.cost * output[t] + unit.curtail_cost * (available[t] - output[t])))
