"""Faults that show only when a scenario's tables are read together."""

import math
from difflib import get_close_matches

import numpy as np

from simengine.common.arrays import Array
from simengine.errors import InputError, located, unknown
from simengine.scenario.components import Role, Values, value_of
from simengine.scenario.network.trees import find_trees
from simengine.scenario.site import Site, System, topology_of
from simengine.tables.limits import MOST_DEVICES, MOST_STEPS, check_limit


def check_size(system: System) -> None:
    steps = system.time.steps * system.time.episodes
    check_limit(steps, MOST_STEPS, "steps", "use a longer step, a shorter length or fewer episodes", "time")
    check_limit(
        len(list(system._components())), MOST_DEVICES, "buses and devices", "join those that are alike"
    )


def check_structure(system: System) -> None:
    if not system.bus:
        raise InputError("there is no bus; add one, like [bus.power]", "bus")
    taken = {"cost": "the ledger's columns"}
    taken |= {f"{bus}.{key}": f"a set-point of bus.{bus}" for bus in system.bus for key in ("shed", "spill")}
    for name, load in system.load.items():
        taken |= {f"{name}.{key}": f"a set-point of load.{name}" for key in load._actions()}
    for kind, name, component in system._components():
        with located(kind, name):
            if name in taken:
                raise InputError(f"the name {name!r} is already used by {taken[name]}; rename it")
            taken[name] = f"{kind}.{name}"
            for key, bus in component._buses():
                if bus not in system.bus:
                    raise InputError(unknown("bus", bus, system.bus), key)
    served: dict[str, str] = {}
    for name, market in system.market.items():
        if (other := served.setdefault(market.bus, name)) != name:
            cause = f"{market.bus!r} already has the market {other!r}; a bus takes one, so remove the other"
            raise InputError(cause, "market", name, "bus")
    find_trees(system.bus, system.link, system.market)
    for name, unit in system.converter.items():
        for key in ("min_up", "min_down"):
            with located("converter", name, key):
                system.time.count(getattr(unit, key))


def check_physics(site: Site) -> None:
    """Networks and heat pipes are checked as they are worked out."""
    _ = topology_of(site).networks, topology_of(site).heat_pipes


def check_range(values: Array | float, role: Role, cure: str = "mend it") -> None:
    array = np.atleast_1d(values)
    for step in np.flatnonzero(array < role.least)[:1]:
        where = f" in step {step}" if np.ndim(values) else ""
        least = "above 0" if role.least else "0 or more"
        raise InputError(f"is {array[step]:g}{where}, but {role.noun} must be {least}; {cure}")


def check_prices(site: Site, lowest: Values) -> None:
    # A price on what nothing emits is harmless, unless it was meant for something that now goes free.
    unpriced = [name for name in site.pollutants if name not in site.emission_price]
    folded = [name.lower() for name in unpriced]
    for pollutant in site.emission_price:
        if pollutant not in site.pollutants and get_close_matches(pollutant.lower(), folded):
            raise InputError(unknown("pollutant", pollutant, unpriced), "emission_price")
    for name, market in site.market.items():
        price = value_of(market.buy_price, lowest) + site.emission_cost(market.emissions, lowest)
        if market.import_max == math.inf and np.min(price) + site.bus[market.bus].spill_price < 0:
            cause = f"buying at {np.min(price):g} only to spill would earn without end; add `import_max`"
            raise InputError(cause, "market", name)
