"""Rows that whole states imply, and that make a MILP far easier: a demand that needs a unit needs all of it.

    unserved + discharge ≥ (demand − the most that needs no on/off unit) × (1 − Σ on)

Without them, the relaxation serves a small demand with a small fraction of a large unit.
"""

import numpy as np

from simengine.common.arrays import Numbers
from simengine.model.formulation.formulation import Formulation
from simengine.model.inputs import ProblemInputs
from simengine.scenario.components import value_of


def add_cover(model: Formulation, bus: str) -> None:
    site = model.site
    feeders = {name: _gates(model, name) for name in _feeders(model, bus)}
    gates = list(dict.fromkeys(gate for own in feeders.values() for gate in own))
    loads = [load for load in site.load.values() if load.bus == bus and not load._actions()]
    # The worst-case search needs each series' effect on a row to be its own.
    if model.staged or not (gates and loads and _is_alone(model, bus)):
        return

    def uncovered(now: ProblemInputs) -> Numbers:
        left = sum(value_of(load.demand, now.values) for load in loads)
        for source in site.renewable.values():
            left = left - value_of(source.available, now.values) * (source.bus == bus)
        for unit in (site.converter[name] for name, own in feeders.items() if not own):
            left = left - unit.flows(now.values)[bus] * value_of(unit.capacity, now.values)
        return np.maximum(left, 0)

    need = model.parameter(uncovered)
    others = [model[f"{bus}.unserved"], *(model[f"{name}.discharge"] for name in _stores(model, bus))]
    for t in model.steps:
        running = sum(need[t] * model[f"{gate}.on"][t] for gate in gates)
        model.require(sum(flow[t] for flow in others) + running >= need[t])


def _gates(model: Formulation, name: str) -> list[str]:
    """On/off units of which one must run for a converter to run: itself, or all that feed it."""
    site, unit = model.site, model.site.converter[name]
    if unit.min_output:
        return [name]
    if not unit.input or not _is_alone(model, unit.input) or _stores(model, unit.input):
        return []
    feeders = _feeders(model, unit.input)
    renewable = any(source.bus == unit.input for source in site.renewable.values())
    return feeders if all(site.converter[feeder].min_output for feeder in feeders) and not renewable else []


def _is_alone(model: Formulation, bus: str) -> bool:
    return not model.site.market_on(bus) and len(model.site.tree_of(bus).buses) == 1


def _feeders(model: Formulation, bus: str) -> list[str]:
    units = model.site.converter.items()
    return [name for name, unit in units if bus in unit.outputs and f"{name}.output" in model.decisions]


def _stores(model: Formulation, bus: str) -> list[str]:
    stores = model.site.storage.items()
    return [name for name, store in stores if store.bus == bus and f"{name}.level" in model.decisions]
