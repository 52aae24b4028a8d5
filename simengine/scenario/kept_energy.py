"""What stored energy is worth where a rolling horizon ends and the episode goes on.

Too high a worth makes plans hoard, and too low a one makes them drain a large store for nothing. So it is
what the energy would cost to replace in the cheapest way that the horizon offers.
"""

import math
from functools import reduce
from typing import NamedTuple

import numpy as np

from simengine.common.arrays import Numbers
from simengine.devices.declaration import Declaration, Role, full_load_ratios
from simengine.devices.keys import Values, value_of
from simengine.scenario.charges import lowest_add
from simengine.scenario.network.trees import Tree
from simengine.scenario.prices import usual_price
from simengine.scenario.site import Site, topology_of
from simengine.scenario.topology import Attached

# Below 1, so that a store beside renewables is emptied when it can be, and has room for a surprise surplus.
SHARE_BESIDE_RENEWABLES = 0.9


class KeptEnergy(NamedTuple):
    """Each is a number, or (run,)."""

    price: Numbers
    # No more than this much of the level is worth anything.
    most: Numbers


def kept_energy(site: Site, declared: Declaration, values: Values, steps_after: int) -> KeptEnergy:
    """For a device's reservoir, after a horizon of these values and before the episode's other steps."""
    held, tree = declared.reservoir, site.tree_of(declared.ports[0].bus)
    assert held
    cost = _cheapest(site, tree, values, frozenset())
    lowest = cost.min(axis=-1) if np.ndim(cost) else cost
    price = np.where(lowest < math.inf, np.maximum(lowest - held.discharge_cost, 0.0), 0.0)
    if not (renewables := _on(site, tree, "curtailable")):
        return KeptEnergy(price, math.inf)
    # A surplus is cheaper still. It is worth keeping only as far as days like the last one will need it.
    demand = sum(value_of(port.demand, values) for _, _, port in _on(site, tree))
    day = site.time.steps_per_day
    lack = np.maximum(demand - sum(value_of(port.most_given, values) for _, _, port in renewables), 0.0)
    # A running sum rounds alike in a batch of any size.
    mean_lack = lack[..., -day:].cumsum(axis=-1)[..., -1] / day if np.ndim(lack) else lack
    needed = mean_lack * steps_after * site.time.step_hours / held.discharge_efficiency
    return KeptEnergy(SHARE_BESIDE_RENEWABLES * held.discharge_efficiency * price, held.min_level + needed)


def _cheapest(site: Site, tree: Tree, values: Values, served: frozenset[Tree]) -> Numbers:
    """The lowest price of energy on a tree, or inf. It is fuel for the trees that are `served`."""
    market = site.market[tree.market] if tree.market else None
    prices: list[Numbers] = [
        value_of(market.buy_price, values) + lowest_add(market.tiers) if market else math.inf
    ]
    if served and _on(site, tree, "curtailable"):
        prices.append(value_of(market.sell_price or 0.0, values) if market else 0.0)
    for _, unit, port in _on(site, tree, "coupled"):
        source = site.tree_of(unit.input) if unit.input else None
        if port.gives and source not in served | {tree}:
            worth = {
                bus: np.nan_to_num(usual_price(site, bus, values)) for bus in unit.outputs if bus != port.bus
            }
            if source:
                worth = {str(unit.input): _cheapest(site, source, values, served | {tree}), **worth}
            # A unit with a part-load curve is at its best at one end of it.
            at_minimum = [unit.ratios_at(0.0, values)] if unit.has_offsets else []
            for ratios in (full_load_ratios(unit, values), *at_minimum):
                cost = value_of(unit.variable_cost, values)
                for bus, price in worth.items():
                    cost = cost - ratios[bus] * price
                prices.append(cost / ratios[port.bus])
    return reduce(np.minimum, prices)


def _on(site: Site, tree: Tree, role: Role | None = None) -> list[Attached]:
    return [each for bus in tree.buses for each in topology_of(site).on(bus, role)]
