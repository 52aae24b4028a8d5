"""What the devices, markets and links give to their buses, or take from them."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from simengine.common.arrays import Array
from simengine.devices.declaration import WeightedSum
from simengine.report.reading import Study
from simengine.scenario.site import topology_of

# What closes a bus's balance, with its sign.
REMAINDERS = {"unserved": 1, "spilled": -1}


@dataclass(frozen=True)
class Flow:
    # A kind of device, "market", "link", or one of REMAINDERS.
    kind: str
    name: str
    bus: str
    power: Array


def wiring(study: Study) -> Iterator[Flow]:
    """A flow of 1 for each connection, in its usual direction."""
    site, one = study.site, np.ones(1)
    for name, declared in site.declared.items():
        for port in declared.ports:
            yield Flow(topology_of(site).kind_of[name], name, port.bus, one if port.gives else -one)
    for name, market in site.market.items():
        yield Flow("market", name, market.bus, one)
    for name, link in site.link.items():
        yield from (Flow("link", name, link.from_, -one), Flow("link", name, link.to, one))


def logged_sum(study: Study, label: str, index: Any, device: str, terms: WeightedSum) -> Any:
    """A weighted sum of a device's columns, in the runs and steps that `index` picks."""
    return sum(
        study.value(factor, index) * study.column(label, f"{device}.{column}", index)
        for column, factor in terms.items()
    )


def flows(study: Study, label: str, index: Any, buses: list[str]) -> list[Flow]:
    """All flows on some buses, in the runs and steps that `index` picks. On each bus they sum to 0."""
    site, wanted = study.site, set(buses)

    def total(name: str, terms: WeightedSum) -> Any:
        return logged_sum(study, label, index, name, terms)

    def given(kind: str, name: str, bus: str) -> Any:
        if kind == "market":
            return total(name, {"import": 1, "export": -1})
        if kind == "link":
            towards = total(name, {"flow": 1 if bus == site.link[name].to else -1})
            return site.arriving(name, np.maximum(towards, 0)) + np.minimum(towards, 0)
        port = next(port for port in site.declared[name].ports if port.bus == bus)
        return total(name, port.gives) - total(name, port.takes)

    wires = [(wire.kind, wire.name, wire.bus) for wire in wiring(study) if wire.bus in wanted]
    found = [Flow(*wire, given(*wire)) for wire in wires]
    for bus in buses:
        found += [Flow(key, key, bus, total(bus, {key: sign})) for key, sign in REMAINDERS.items()]
    return found
