"""Faults that show only when a scenario's tables are read together."""

import math
from collections.abc import Mapping
from difflib import get_close_matches

import numpy as np

from simengine.common.arrays import Array
from simengine.devices.keys import Quantity, Values, bus_keys, limit_of, value_of
from simengine.errors import InputError, located, unknown
from simengine.scenario.charges import lowest_add
from simengine.scenario.network.trees import find_trees
from simengine.scenario.site import Site, topology_of
from simengine.scenario.system import System, components
from simengine.tables.limits import MOST_DEVICES, MOST_STEPS, check_limit


def check_size(system: System) -> None:
    steps = system.time.steps * system.time.episodes
    check_limit(steps, MOST_STEPS, "steps", "use a longer step, a shorter length or fewer episodes", "time")
    check_limit(len(list(components(system))), MOST_DEVICES, "buses and devices", "combine similar ones")


def check_structure(system: System) -> None:
    if not system.bus:
        raise InputError("there is no bus; add one, like [bus.power]", "bus")
    _check_names(
        system,
        {f"{bus}.{key}": f"a set-point of bus.{bus}" for bus in system.bus for key in ("shed", "spill")},
    )
    for kind, name, table in components(system):
        for key, bus in bus_keys(table):
            if bus not in system.bus:
                raise InputError(unknown("bus", bus, system.bus), kind, name, key)
    served: dict[str, str] = {}
    for name, market in system.market.items():
        for charge, own in market.demand_charge.items():
            with located("market", name, "demand_charge", charge, "interval"):
                system.time.count(own.interval or system.time.step)
        if (other := served.setdefault(market.bus, name)) != name:
            cause = (
                f"{market.bus!r} already has the market {other!r}; "
                "a bus can have only one, so remove the other"
            )
            raise InputError(cause, "market", name, "bus")
    find_trees(system.bus, system.link, system.market)


def _check_names(system: System, reserved: Mapping[str, str]) -> None:
    taken = {"cost": "the ledger's columns", **reserved}
    for kind, name, _ in components(system):
        if name in taken:
            raise InputError(f"the name {name!r} is already used by {taken[name]}; rename it", kind, name)
        taken[name] = f"{kind}.{name}"


def check_site(site: Site) -> None:
    """Declarations, networks and heat pipes are checked as they are worked out."""
    topology = topology_of(site)
    named = {key: device for key, (device, control) in topology.controls.items() if control.name}
    _check_names(site, {key: f"a set-point of {topology.place(device)}" for key, device in named.items()})
    _ = topology.networks, topology.heat_pipes


def check_range(values: Array | float, quantity: Quantity, cure: str = "correct it") -> None:
    array = np.atleast_1d(values)
    if (too_low := array < quantity.least).any():
        step = int(too_low.argmax())
        where = f" in step {step}" if np.ndim(values) else ""
        if np.ndim(values) and array.max() <= 0 and array.min() < 0:
            cure = "no value is above 0, so reverse the sign, for a file with `scale = -1`"
        raise InputError(
            f"is {array[step]:g}{where}, but {quantity.noun} must be {quantity.range_text}; {cure}"
        )


def check_prices(site: Site, lowest: Values, highest: Values) -> None:
    # A price on what nothing emits is harmless, unless it was meant for something that now goes free.
    unpriced = [name for name in site.pollutants if name not in site.emission_price]
    folded = [name.lower() for name in unpriced]
    for pollutant in site.emission_price:
        if pollutant not in site.pollutants and get_close_matches(pollutant.lower(), folded):
            raise InputError(unknown("pollutant", pollutant, unpriced), "emission_price")
    for name, market in site.market.items():
        price = value_of(market.buy_price, lowest) + site.emission_cost(market.emissions, lowest)
        price = price + lowest_add(market.tiers)
        price = np.where(limit_of(market.import_max, highest) == math.inf, price, math.inf)
        if np.min(price) + site.bus[market.bus].spill_price < 0:
            cause = (
                f"at a price of {np.min(price):g} {site.currency}/{site.power_unit}h, "
                "buying energy only to spill it would earn unlimited money; add `import_max`"
            )
            raise InputError(cause, "market", name)
