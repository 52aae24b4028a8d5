"""Rows that whole states imply, and that make a MILP far easier: a demand that needs a unit needs all of it.

    unserved + discharge ≥ (demand − the most that needs no on/off unit) × (1 − Σ on)

Without them, the relaxation serves a small demand with a small fraction of a large unit.
"""

import numpy as np

from simengine.common.arrays import Numbers
from simengine.devices.keys import value_of
from simengine.model.formulation.device import flow_of
from simengine.model.formulation.formulation import Formulation
from simengine.model.inputs import ProblemInputs
from simengine.scenario.site import topology_of
from simengine.scenario.topology import Attached


def add_cover(model: Formulation, bus: str) -> None:
    feeders = _feeders(model, bus)
    gates_of = {each.name: _gates(model, each) for each in feeders if each.declared.role == "coupled"}
    gates = list(dict.fromkeys(gate for own in gates_of.values() for gate in own))
    loads = [each.port for each in topology_of(model.site).on(bus) if each.is_plain_demand]
    # The worst-case search needs each series' effect on a row to be its own.
    if model.staged or not (gates and loads and _is_alone(model, bus)):
        return
    ungated = [each.port for each in feeders if each.declared.role == "curtailable"]
    ungated += [each.port for each in feeders if gates_of.get(each.name) == []]

    def uncovered(now: ProblemInputs) -> Numbers:
        left = sum(value_of(port.demand, now.values) for port in loads)
        for port in ungated:
            left = left - value_of(port.most_given, now.values)
        return np.maximum(left, 0)

    need, others = model.parameter(uncovered), [model[f"{bus}.unserved"]]
    for name, declared, port in feeders:
        if declared.role in ("buffer", "fixed", "flexible"):
            others.append(flow_of(model, name, port.gives))
    for t in model.steps:
        running = sum(need[t] * model[gate][t] for gate in gates)
        model.require(sum(flow[t] for flow in others) + running >= need[t], f"{bus}.cover")


def _gates(model: Formulation, unit: Attached) -> list[str]:
    """Switches of which one must be on for a converter to run: its own, or those of all that feed it."""
    if unit.name in model.switches:
        return [model.switches[unit.name]]
    if not unit.declared.input or not _is_alone(model, unit.declared.input):
        return []
    feeders = _feeders(model, unit.declared.input)
    if all(each.declared.role == "coupled" and each.name in model.switches for each in feeders):
        return [model.switches[each.name] for each in feeders]
    return []


def _is_alone(model: Formulation, bus: str) -> bool:
    return not model.site.market_on(bus) and len(model.site.tree_of(bus).buses) == 1


def _feeders(model: Formulation, bus: str) -> list[Attached]:
    return [
        each for each in topology_of(model.site).on(bus) if each.port.gives and each.name not in model.idle
    ]
