"""Refusing a declaration that the engine would misread."""

import math
import re
from collections.abc import Collection, Iterator
from dataclasses import fields
from numbers import Real
from typing import Any, get_args

from simengine.devices.declaration import Declaration, Role
from simengine.errors import InputError, unknown
from simengine.tables.table import brief

# What a DevicePlant has already, and so cannot hold a state under.
_TAKEN = ("name", "spec", "site", "declared", "hours", "episodes", "zeros", "flows", "allowed", "accepted")
_TAKEN_METHODS = ("limits", "accept", "settle", "terminal_cost")
_AMOUNTS = (
    *("most_taken", "most_given", "demand", "price", "ratio", "offset"),
    *("low", "high", "scale", "variable_cost"),
)


def check_declaration(declared: Any, buses: Collection[str], series: Collection[str]) -> None:
    """`buses` are those that the device's keys name."""
    if not isinstance(declared, Declaration):
        raise InputError(f"its `declare` returns {brief(declared)}; return a Declaration")
    for faults in (_names(declared), _ports(declared, buses), _role(declared), _amounts(declared, series)):
        if fault := next(faults, None):
            raise InputError(f"its declaration is wrong: {fault}")


def _names(declared: Declaration) -> Iterator[str]:
    states = [state.name for state in declared.states]
    controls = [control.name for control in declared.controls]
    for name in (*declared.columns, *declared.cost_lines, *states, *filter(None, controls)):
        if not isinstance(name, str) or not re.fullmatch(r"[^\W\d_]\w*", name):
            yield f"{brief(name)} cannot be a name; use letters, digits and _"
    if isinstance(declared.cost_lines, str):
        yield f"`cost_lines` is a list, like [{declared.cost_lines!r}]"
    if len(set(states)) < len(states) or len(set(controls)) < len(controls):
        yield "two states, or two controls, have one name; give each its own"
    for state in declared.states:
        if state.name in (*_TAKEN, *_TAKEN_METHODS):
            yield f"a DevicePlant has {state.name!r} already; give the state another name"
        if not isinstance(state.initial, Real):
            yield f"the state {state.name!r} begins as {brief(state.initial)}; give a number"
        if state.chart and state.name not in declared.columns:
            yield f"the state {state.name!r} has a chart; declare a column of that name, and log it"
    sums = [part for port in declared.ports for part in (port.takes, port.gives)]
    for columns in (
        *sums,
        *(control.outcome for control in declared.controls),
        *(state.charted for state in declared.states),
    ):
        if not isinstance(columns, dict):
            yield f'{brief(columns)} should map columns to factors, like {{"power": 1}}'
        for column in columns:
            if column not in declared.columns:
                yield unknown("column", column, declared.columns)
    if declared.reservoir and not (
        declared.reservoir.state in states and declared.reservoir.state in declared.columns
    ):
        yield f"its reservoir counts {declared.reservoir.state!r}; declare a state and a column of that name"


def _ports(declared: Declaration, buses: Collection[str]) -> Iterator[str]:
    if not declared.ports or len({port.bus for port in declared.ports}) < len(declared.ports):
        yield "it needs a port, and no more than one on each bus"
    for port in declared.ports:
        if port.bus not in buses:
            yield f"no key of the type BusName names the bus {port.bus!r}; give its key that type"
        if not (port.takes or port.gives):
            yield f"its port on {port.bus!r} has no flow; give it `takes` or `gives`"
        for key in ("most_taken", "most_given"):
            if getattr(port, key) == math.inf and (declared.role, key) != ("flexible", "most_taken"):
                yield f"its port on {port.bus!r} has no bound; give it a finite `{key}`"


def _role(declared: Declaration) -> Iterator[str]:
    role, ports = declared.role, declared.ports
    if role not in get_args(Role):
        yield unknown("role", role, get_args(Role))
    if role != "fixed" and [control.name for control in declared.controls] != [""]:
        yield f"a {role} device has one control, without a name"
    if role in ("buffer", "curtailable") and (len(ports) > 1 or ports[0].ratio != 1):
        yield f"a {role} device has one port, with the ratio 1"
    if role == "curtailable" and ports[0].takes:
        yield "a curtailable device only gives"
    if role == "curtailable" and isinstance(declared.variable_cost, str):
        yield "a curtailable device has a number as its `variable_cost`"
    takers = [port for port in ports if port.takes]
    if role == "coupled" and (len(takers) > 1 or any(port.gives for port in takers)):
        yield "a coupled device takes from one bus at most, and gives only to others"
    if role == "coupled" and any(isinstance(port.ratio, str) or port.ratio >= 0 for port in takers):
        yield "a coupled device's input has a number below 0 as its `ratio`"
    if declared.backup and (role != "coupled" or not declared.outputs):
        yield "only a coupled device that feeds a bus can be a `backup`"
    if declared.has_offsets:
        yield from _offsets(declared)


def _offsets(declared: Declaration) -> Iterator[str]:
    if declared.role != "coupled" or not (declared.controls[0].switch and declared.controls[0].minimum > 0):
        yield "an `offset` needs a coupled device whose control has a `switch` and a `minimum` above 0"
        return
    for port in declared.ports:
        if isinstance(port.ratio, int | float) and isinstance(port.offset, int | float):
            at_minimum = port.ratio * declared.controls[0].minimum + port.offset
            if at_minimum * port.ratio <= 0:
                yield f"its `offset` on {port.bus!r} stops or reverses the flow at the control's `minimum`"


def _amounts(declared: Declaration, series: Collection[str]) -> Iterator[str]:
    """A results file must hold them, so they are no functions."""
    parts: list[Any] = [declared, *declared.ports, *declared.controls, *declared.states]
    amounts = [
        (key.name, getattr(part, key.name)) for part in parts for key in fields(part) if key.name in _AMOUNTS
    ]
    amounts += [item for port in declared.ports for item in (*port.takes.items(), *port.gives.items())]
    amounts += [("band", end) for state in declared.states for end in state.band if end is not None]
    for name, amount in amounts:
        is_valid = amount in series if isinstance(amount, str) else isinstance(amount, Real)
        if not is_valid and not (name == "scale" and amount is None):
            yield f"`{name}` is {brief(amount)}; give a number, or the name of a series"
