"""Any device in the model: its own block, and what follows from its declaration."""

import math
from functools import partial

import numpy as np

from simengine.common.arrays import Numbers
from simengine.devices.declaration import Control, Declaration, Port, WeightedSum, weighted_sum
from simengine.devices.keys import value_of
from simengine.errors import InputError, located, plug_in_fault
from simengine.model.formulation.block import Block
from simengine.model.formulation.formulation import Formulation, PerStep, Solution, planned
from simengine.model.formulation.last_resort import cap
from simengine.model.formulation.tie_breaks import weigh_by_role
from simengine.model.inputs import ProblemInputs, once_per_solve
from simengine.scenario.kept_energy import KeptEnergy, kept_energy
from simengine.scenario.site import topology_of


def add_device(model: Formulation, name: str) -> None:
    topology, declared = topology_of(model.site), model.site.declared[name]
    with located(topology.kind_of[name], name):
        try:
            topology.devices[name].formulate(Block(model, name))
        except InputError:
            raise
        except Exception as error:
            raise InputError(f"its `formulate` raised {plug_in_fault(error)}") from error
        for port in declared.ports:
            _connect(model, name, declared, port)
        for control in declared.controls:
            _add_setpoint(model, name, declared, control)
        if model.span.rolling and declared.reservoir:
            _value_what_is_kept(model, name, declared, flow_of(model, name, {declared.reservoir.state: 1}))
    if name not in model.weighed:
        weigh_by_role(model, name, declared)


def flow_of(model: Formulation, name: str, terms: WeightedSum) -> PerStep:
    """A weighted sum of a device's variables."""
    parts = []
    for column, factor in terms.items():
        variable = model.named_terms.get(f"{name}.{column}")
        if variable is None:
            raise InputError(
                f"its `formulate` makes no variable {column!r}, which its declaration names; add one"
            )
        factors = model.amount(factor)
        parts.append([factors[t] * variable[t] for t in model.steps])
    return parts[0] if len(parts) == 1 else [sum(terms) for terms in zip(*parts, strict=True)]


def _value_what_is_kept(model: Formulation, name: str, declared: Declaration, level: PerStep) -> None:
    @once_per_solve
    def worth(now: ProblemInputs) -> KeptEnergy:
        return kept_energy(model.site, declared, now.values, model.site.time.steps - now.step - now.steps)

    last = model.steps[-1]
    price = model.parameter(lambda now: np.reshape(worth(now).price, (-1, 1)))
    most = model.held_parameter(lambda now: np.reshape(worth(now).most, (-1, 1)))
    kept = model.decide(f"{name}.kept", high=most)
    model.require(kept[last] <= level[last], f"{name}.kept_max")
    model.pay(-price[last] * kept[last])


def _connect(model: Formulation, name: str, declared: Declaration, port: Port) -> None:
    bus = model.buses[port.bus]
    if declared.role == "coupled":
        outcome = flow_of(model, name, declared.controls[0].outcome)
        ratio = model.coefficient([port.ratio], lambda values: abs(value_of(port.ratio, values)))
        flow = [ratio[t] * outcome[t] for t in model.steps]
        if port.offset:
            switch = {declared.controls[0].switch: 1}
            running: PerStep = model.running[name] if name in model.running else flow_of(model, name, switch)
            offset = model.amount(port.offset)
            flow = [flow[t] + (-1 if port.takes else 1) * offset[t] * running[t] for t in model.steps]
        (bus.inputs if port.takes else bus.supplies).append(flow)
    else:
        if port.gives:
            bus.supplies.append(flow_of(model, name, port.gives))
        if port.takes:
            (bus.demands if declared.role == "fixed" else bus.charges).append(
                flow_of(model, name, port.takes)
            )
    if name in model.oversized:
        return
    if port.gives:
        bus.most_supplied[name] = lambda now: value_of(port.most_given, now.values)
    if port.takes:
        if declared.role == "flexible" and port.most_taken == math.inf and name not in bus.most_taken:
            raise InputError(f"its port on {port.bus!r} has no bound; call `block.most_taken`")
        # A block may have given a tighter bound.
        bus.most_taken.setdefault(name, lambda now: value_of(port.most_taken, now.values))


def _add_setpoint(model: Formulation, name: str, declared: Declaration, control: Control) -> None:
    setpoint, outcome = control.setpoint_of(name), flow_of(model, name, control.outcome)
    if control.switch:
        switch = model.decisions.get(f"{name}.{control.switch}")
        if switch is None or not switch.variable[0].is_integer():
            raise InputError(
                f"its `formulate` makes no binary variable {control.switch!r}, its switch; add one"
            )
        model.switches[setpoint] = f"{name}.{control.switch}"
    if declared.role == "flexible" and set(control.outcome.values()) == {1, -1} and len(control.outcome) == 2:
        # The plant runs it one way, so a plan of two stages must not count on both.
        forth, back = (f"{name}.{column}" for column in control.outcome)
        model.directions.append((forth, back))
    if price := control.adjust_cost:
        port = declared.ports[0]
        ends = (port.most_taken, port.most_given) if declared.role == "buffer" else (control.low, math.inf)
        low, high = (end if isinstance(end, int | float) else math.inf for end in ends)
        model.pay_for_distance(
            setpoint,
            outcome,
            (-abs(low), high),
            lambda now: now.day_ahead[setpoint],
            above=lambda now: price,
            below=lambda now: price,
            owner=name,
        )
    is_cap = declared.role == "curtailable"
    model.setpoints[setpoint] = (
        partial(cap, model.site, name) if is_cap else partial(_setpoint, name, control)
    )


def _setpoint(name: str, control: Control, solution: Solution, now: ProblemInputs) -> Numbers:
    outcome = planned(
        solution, control.setpoint_of(name), weighted_sum(control.outcome, name, solution, now.values)
    )
    if not control.switch:
        return outcome
    return np.maximum(outcome, control.minimum) * (solution[f"{name}.{control.switch}"] > 0.5)
