"""How a device's flows count among plans that cost the same. It follows from the device's role."""

from functools import reduce

import numpy as np

from simengine.common.arrays import Numbers
from simengine.devices.declaration import Declaration, Reservoir, WeightedSum
from simengine.devices.keys import Values, value_of
from simengine.model.formulation.formulation import Formulation, PerStep
from simengine.model.formulation.preference import CONVERTING, CURTAILING, LOSING, METERING, STORING, Weight
from simengine.scenario.site import topology_of


def weigh_by_role(model: Formulation, name: str, declared: Declaration) -> None:
    def weigh(terms: WeightedSum, weight: Weight) -> None:
        for variable, factor in _variables(model, name, terms):
            model.weigh(name, variable, weight * factor)

    port = declared.ports[0]
    if declared.role == "curtailable":
        weigh(port.gives, CURTAILING * -1)
    elif declared.role == "buffer":
        reservoir = declared.reservoir or Reservoir("")
        stored, drawn = reservoir.charge_efficiency, 1 / reservoir.discharge_efficiency
        weigh(port.takes, STORING * stored + LOSING * (1 - stored))
        weigh(port.gives, STORING * drawn + LOSING * (drawn - 1))
    elif declared.role == "coupled":
        weigh(declared.controls[0].outcome, Weight() if declared.input else METERING)
        if declared.input:
            _weigh_losses(model, name, declared)
    else:
        for port in declared.ports:
            weigh({**port.takes, **port.gives}, METERING)


def _variables(model: Formulation, name: str, terms: WeightedSum) -> list[tuple[PerStep, float]]:
    """Each with its factor; one that varies counts as 1."""
    return [
        (model[f"{name}.{column}"], factor if isinstance(factor, int | float) else 1.0)
        for column, factor in terms.items()
        if f"{name}.{column}" in model.decisions
    ]


def _weigh_losses(model: Formulation, name: str, unit: Declaration) -> None:
    """What the best converter to the same buses would not need of its input counts as lost."""
    topology = topology_of(model.site)
    rivals = {
        bus: [
            each.declared for each in topology.on(bus, "coupled") if each.port.gives and each.declared.input
        ]
        for bus in unit.outputs
    }

    def intake(values: Values) -> Numbers:
        return -unit.ratios(values)[str(unit.input)]

    def lost(values: Values) -> Numbers:
        kept: Numbers = 0.0
        for bus, others in rivals.items():
            best = reduce(np.maximum, (_efficiency(other, bus, values) for other in others), 1.0)
            kept = kept + _efficiency(unit, bus, values) / best
        return intake(values) * np.maximum(1 - kept, 0)

    ratios = [port.ratio for others in rivals.values() for other in others for port in other.ports]
    converted = model.coefficient([port.ratio for port in unit.ports], intake)
    wasted = model.coefficient([*ratios, *(port.ratio for port in unit.ports)], lost)
    for variable, factor in _variables(model, name, unit.controls[0].outcome):
        model.weigh_by(converted, variable, CONVERTING * factor)
        model.weigh_by(wasted, variable, LOSING * factor)


def _efficiency(unit: Declaration, bus: str, values: Values) -> Numbers:
    ratios = {port.bus: port.ratio for port in unit.ports}
    return -value_of(ratios[bus], values) / value_of(ratios[str(unit.input)], values)
