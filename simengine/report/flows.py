"""What each kind of device gives to its buses, or takes from them."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from simengine.common.arrays import Array
from simengine.report.reading import Study
from simengine.scenario.components import Converter, Load
from simengine.scenario.network.link import Link
from simengine.scenario.site import Site


@dataclass(frozen=True)
class Logged:
    """One device, and how to read its quantities and the values of its keys."""

    site: Site
    name: str
    read: Callable[[str], Array]
    value: Callable[[Any], Any]


def _converter(unit: Converter, its: Logged) -> dict[str, Array]:
    intake = its.read("input")
    given = {bus: intake * its.value(efficiency) for bus, efficiency in unit.outputs.items()}
    return given | ({unit.input: -intake} if unit.input else {})


def _load(load: Load, its: Logged) -> dict[str, Array]:
    moved = (its.read("shift") if load.shift else 0) - (its.read("interrupt") if load.interrupt else 0)
    return {load.bus: -(its.read("demand") + moved)}


def _link(link: Link, its: Logged) -> dict[str, Array]:
    flow, arriving = its.read("flow"), partial(its.site.arriving, its.name)
    forth, back = np.maximum(flow, 0), np.maximum(-flow, 0)
    return {link.from_: arriving(back) - forth, link.to: arriving(forth) - back}


# The power that each bus gets; negative where the device takes it.
GIVES: dict[str, Callable[[Any, Logged], dict[str, Array]]] = {
    "load": _load,
    "renewable": lambda source, its: {source.bus: its.read("output")},
    "converter": _converter,
    "storage": lambda store, its: {store.bus: its.read("discharge") - its.read("charge")},
    "market": lambda market, its: {market.bus: its.read("import") - its.read("export")},
    "link": _link,
}
# What closes a bus's balance, with its sign.
REMAINDERS = {"unserved": 1, "spilled": -1}


@dataclass(frozen=True)
class Flow:
    # A kind of device, or one of REMAINDERS.
    kind: str
    name: str
    bus: str
    power: Array


def wiring(study: Study) -> Iterator[Flow]:
    """A flow of 1 for each connection, in its usual direction."""

    def usual(quantity: str) -> Array:
        return np.array([float(quantity not in ("charge", "export", "shift", "interrupt"))])

    for kind, gives in GIVES.items():
        for name, device in getattr(study.site, kind).items():
            given = gives(device, Logged(study.site, name, usual, lambda _: 1))
            yield from (Flow(kind, name, bus, power) for bus, power in given.items())


def flows(study: Study, label: str, index: Any, buses: list[str]) -> list[Flow]:
    """All flows on some buses, in the runs and steps that `index` picks. On each bus they sum to 0."""
    wanted, devices = set(buses), defaultdict(list)
    for wire in wiring(study):
        if wire.bus in wanted:
            devices[wire.kind, wire.name].append(wire.bus)

    def value(key: Any) -> Any:
        return study.series(key, index) if isinstance(key, str) else key

    def reader(name: str) -> Callable[[str], Array]:
        return lambda quantity: study.column(label, f"{name}.{quantity}", index)

    found = []
    for (kind, name), its_buses in devices.items():
        given = GIVES[kind](getattr(study.site, kind)[name], Logged(study.site, name, reader(name), value))
        found += [Flow(kind, name, bus, given[bus]) for bus in its_buses]
    for bus in buses:
        found += [Flow(key, key, bus, sign * reader(bus)(key)) for key, sign in REMAINDERS.items()]
    return found
