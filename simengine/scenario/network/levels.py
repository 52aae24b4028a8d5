"""Buses joined by power lines or by gas pipes, with one bus that holds its voltage or pressure.

Both obey one law: along a link, the square of the level falls by resistance × flow × |flow|^(exponent − 1).
The exponent is 1 for linear DistFlow, and 2 for Weymouth's equation.

A breach is priced as a power: the distance from the limit, in squared level, over the least slope of the
links that lead to the bus. A line's slope is 2 (r + x tan φ), and a pipe's is reach / (segments × C²).
That power is at least the change of flow that would avoid the breach, except in a pipe that carries less
than reach / segments.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from simengine.errors import InputError, located
from simengine.scenario.bus import Bus
from simengine.scenario.network.heat_pipe import WATTS, HeatPipe, heat_pipe
from simengine.scenario.network.link import Link, most_ever_sent
from simengine.scenario.network.physical import (
    GAS_PIPE,
    HEAT_PIPE,
    LINE,
    LINK_KEYS,
    OHMS,
    PER_UNIT,
    check_carrier,
    physics_of,
)
from simengine.scenario.network.trees import Branch, Tree, find_trees
from simengine.tables.table import is_stated, stated

# Air at 0 °C and 1.01325 bar, the state that heating values refer to. The gas flows at 15 °C.
AIR_DENSITY, NORMAL_PRESSURE, WARMER = 1.293, 101_325.0, 288.15 / 273.15
# Weymouth's friction factor for a diameter of one metre.
WEYMOUTH_FRICTION = 0.009407
RELATIVE_DENSITY = 0.6
# Each kind's quantity, unit and exponent.
LAWS = {LINE: ("voltage", "p.u.", 1), GAS_PIPE: ("pressure", "bar", 2)}


@dataclass(frozen=True)
class Network:
    """`tree` is rooted at the bus that holds its level at `held`."""

    quantity: str
    unit: str
    exponent: int
    tree: Tree
    held: float
    # By bus.
    limits: Mapping[str, tuple[float, float]]
    # By link. `reach` is the flow that its capacity, or the whole range of levels, allows.
    resistance: Mapping[str, float]
    reach: Mapping[str, float]
    # By bus: the least by which a unit of power moves its squared level. A breach over this is a power,
    # which is priced like a trip. 0 where no flow moves the level.
    stiffness: Mapping[str, float]


def find_heat_pipes(links: Mapping[str, Link], power_unit: str) -> dict[str, HeatPipe]:
    pipes = {}
    for name, link in links.items():
        if physics_of(link) == HEAT_PIPE:
            with located("link", name):
                pipes[name] = pipe = heat_pipe(link, power_unit)
                if isinstance(link.capacity, float) and 0 < link.capacity < pipe.least:
                    cause = f"is below the {pipe.least:.4g} {power_unit} that keep the water warm enough"
                    raise InputError(f"{cause}; raise it, or lower `mass_flow`", "capacity")
    return pipes


def find_networks(
    buses: Mapping[str, Bus], links: Mapping[str, Link], trees: tuple[Tree, ...], power_unit: str
) -> Iterator[Network]:
    """A plain link parts two networks, as a regulator or a transformer with a tap changer does."""
    for name, link in links.items():
        with located("link", name):
            check_carrier(link, buses[link.to].carrier, LINK_KEYS)
    from_the_roots = {bus: buses[bus] for tree in trees for bus in tree.buses}
    for kind, (quantity, _, _) in LAWS.items():
        own = {name: link for name, link in links.items() if physics_of(link) == kind}
        holders = {name: bus for name, bus in from_the_roots.items() if is_stated(bus, quantity)}
        for tree in dict.fromkeys(find_trees(holders | from_the_roots, own, {}).values()):
            if other := next((bus for bus in tree.buses[1:] if bus in holders), None):
                cause = f"{kind}s join it to {tree.root!r}, which holds its {quantity} too; remove one"
                raise InputError(cause, "bus", other, quantity)
            if tree.branches:
                yield _network(kind, tree, {name: buses[name] for name in tree.buses}, own, power_unit)


def _network(
    kind: str, tree: Tree, buses: Mapping[str, Bus], links: Mapping[str, Link], unit: str
) -> Network:
    quantity, level_unit, exponent = LAWS[kind]
    held = getattr(buses[tree.root], quantity) or (1.0 if kind == LINE else None)
    if held is None:
        cause = "is missing, and one bus of a gas network must hold its pressure; add it, in bar absolute"
        raise InputError(cause, "bus", tree.root, quantity)
    limits = _limits(tree, buses, quantity, held)
    levels = [held, *(level for pair in limits.values() for level in pair if level < math.inf)]
    span = max(levels) ** 2 - min(levels) ** 2 or held**2
    resistance, reach, stiffness = {}, {}, {tree.root: 0.0}
    for branch in tree.branches:
        name, link = branch.link, links[branch.link]
        resistance[name] = own = (_line if kind == LINE else _gas_pipe)(branch, link, buses, WATTS[unit])
        reach[name] = min(
            most_ever_sent(link) or math.inf, (span / own) ** (1 / exponent) if own else math.inf
        )
        slope = own * (reach[name] / link.segments) ** (exponent - 1)
        stiffness[branch.far] = min(filter(None, (slope, stiffness[branch.near])), default=0.0)
        low, high = limits[branch.far]
        if not stiffness[branch.far] and not low <= held <= high:
            cause = (
                f"there is no impedance between it and {tree.root!r}, so it can never be within its limits"
            )
            raise InputError(
                f"{cause}; change the limits, or give {name!r} a `resistance`", "bus", branch.far
            )
    return Network(quantity, level_unit, exponent, tree, held, limits, resistance, reach, stiffness)


def _limits(
    tree: Tree, buses: Mapping[str, Bus], quantity: str, held: float
) -> dict[str, tuple[float, float]]:
    """A bus without a limit of its own takes that of its neighbour towards the root."""

    def of(name: str, inherited: tuple[float, float]) -> tuple[float, float]:
        low, high = (getattr(buses[name], f"{end}_{quantity}") for end in ("min", "max"))
        low, high = inherited[0] if low is None else low, inherited[1] if high is None else high
        if low > high:
            cause = f"with the limit that it inherits from {tree.root!r}, its limits are {low:g} to {high:g}"
            raise InputError(
                f"{cause}, the wrong way round; give this bus its own minimum and maximum", "bus", name
            )
        return low, high

    limits = {tree.root: of(tree.root, (0.0, math.inf))}
    low, high = limits[tree.root]
    if not low <= held <= high:
        cause = (
            f"is {held:g}, outside the bus's own limits of {low:g} to {high:g}; "
            "change this value or the limits"
        )
        raise InputError(cause, "bus", tree.root, quantity)
    for branch in tree.branches:
        limits[branch.far] = of(branch.far, limits[branch.near])
    return limits


def _shared(buses: Mapping[str, Bus], key: str) -> float | None:
    """A key that holds for a whole network, and may be on any of its buses."""
    found = {getattr(bus, key): name for name, bus in buses.items() if is_stated(bus, key)}
    if len(found) > 1:
        (value, first), (_, second), *_ = found.items()
        raise InputError(
            f"differs from the {value:g} of {first!r}, which is in the same network; "
            "give both the same value",
            "bus",
            second,
            key,
        )
    return next(iter(found), None)


def _line(branch: Branch, link: Link, buses: Mapping[str, Bus], watts: float) -> float:
    """2 (r + x tan φ), per unit of squared voltage and of power."""
    reactive = math.tan(math.acos(link.power_factor))
    if stated(link, PER_UNIT):
        base = _shared(buses, "base_power") or 1e6 / watts
        return 2 * link.length * (link.resistance_pu + link.reactance_pu * reactive) / base
    if not stated(link, OHMS):
        return 0.0
    if not (kilovolts := _shared(buses, "nominal_voltage")):
        cause = f"is missing, and {branch.link!r} needs it, as its impedance is in ohms; add it, in kV"
        raise InputError(cause, "bus", next(iter(buses)), "nominal_voltage")
    return 2 * link.length * (link.resistance + link.reactance * reactive) * watts / (1000 * kilovolts) ** 2


def _gas_pipe(branch: Branch, link: Link, buses: Mapping[str, Bus], watts: float) -> float:
    """In bar² per unit of power squared, for an ideal gas in a level pipe."""
    if link.weymouth:
        return link.weymouth**-2
    if not (heating_value := _shared(buses, "heating_value")):
        cause = f"is missing, and the `diameter` of {branch.link!r} needs it; add it, in kWh per cubic metre"
        raise InputError(cause, "bus", next(iter(buses)), "heating_value")
    assert link.diameter
    metres = link.diameter / 1000
    density = AIR_DENSITY * (_shared(buses, "relative_density") or RELATIVE_DENSITY)
    friction = link.friction_factor or WEYMOUTH_FRICTION / metres ** (1 / 3)
    speed = watts / (heating_value * 3.6e6) / (math.pi * metres**2 / 4)
    return friction * 1000 * link.length / metres * density * NORMAL_PRESSURE * WARMER * speed**2 / 1e10
