"""Safe defaults for the prices that a scenario leaves out."""

import math
from collections.abc import Iterator
from functools import reduce

import numpy as np

from simengine.common.arrays import Numbers
from simengine.scenario.components import Converter, Storage, Values, value_of
from simengine.scenario.network.link import most_sent
from simengine.scenario.network.trees import Tree
from simengine.scenario.site import OVERSIZED, Site, topology_of

LOST_LOAD_PRICE = {"MW": 10_000.0, "kW": 10.0}
FREE_TO_SPILL = ("heat", "cooling")
# A trip can save several units of input for several steps, each worth the lost-load price at most.
VIOLATION_FACTOR = 100


class DearestSupply:
    """The highest price at which each bus is served or sells, or -inf if nothing can be bought for it."""

    def __init__(self, site: Site, values: Values) -> None:
        self.site, self.values = site, values
        self._known: dict[tuple[Tree, frozenset[Tree]], dict[str, Numbers]] = {}
        self._used: dict[tuple[Tree, frozenset[Tree]], Numbers] = {}

    def at(self, bus: str, beyond: frozenset[Tree] = frozenset()) -> Numbers:
        """Converters that draw on the trees `beyond` are left out, as those are being priced."""
        tree = self.site.tree_of(bus)
        if (tree, beyond) not in self._known:
            ample = self._is_ample(tree)
            own = {name: self._own(name, ample, beyond) for name in tree.buses}
            self._known[tree, beyond] = self._delivered(tree, own) if tree.branches else own
        return self._known[tree, beyond][bus]

    def _own(self, bus: str, ample: Numbers, beyond: frozenset[Tree]) -> Numbers:
        site, values = self.site, self.values
        prices: list[Numbers] = [-math.inf]
        prices += [unit.cost for unit in topology_of(site).attached["renewable", bus] if unit.cost > 0]
        for market in topology_of(site).attached["market", bus]:
            extras = market.fee("shortfall_fee", values) + site.emission_cost(market.emissions, values)
            prices.append(value_of(market.buy_price, values) + extras)
            if market.sell_price is not None:
                prices.append(value_of(market.sell_price, values))
        for unit in topology_of(site).attached["converter", bus] if ample is not True else ():
            if bus in unit.outputs and not (unit.input and site.tree_of(unit.input) in beyond):
                fuel = self.at(unit.input, beyond | {site.tree_of(bus)}) if unit.input else 0.0
                cost = site.variable_cost(unit, values) + np.maximum(fuel, 0) * unit.intake(values)
                running = unit.running_cost / unit.min_output if unit.min_output else 0.0
                price = (cost + running) / unit.flows(values)[bus]
                prices.append(price if ample is False else np.where(ample, -math.inf, price))
        return reduce(np.maximum, prices)

    def _is_ample(self, tree: Tree) -> Numbers:
        """Whether a market can bring all that the buses could take, so that no converter is needed."""
        if not tree.market:
            return False
        most = self.site.market[tree.market].import_max
        if most < math.inf and topology_of(self.site).earlier_defaults:
            return False
        if not any(topology_of(self.site).attached["converter", bus] for bus in tree.buses):
            return True
        ample: Numbers = True
        onward: dict[str, Numbers] = dict.fromkeys(tree.buses, 0.0)
        for branch in reversed(tree.branches):
            link = self.site.link[branch.link]
            sent = (self._most_taken(branch.far) + onward[branch.far]) / link.efficiency
            ample = ample & (sent <= most_sent(link, self.values))
            onward[branch.near] = onward[branch.near] + sent
        return (
            ample if most == math.inf else ample & (self._most_taken(tree.root) + onward[tree.root] <= most)
        )

    def _most_taken(self, bus: str, beyond: frozenset[Tree] = frozenset()) -> Numbers:
        site, attached, values = self.site, topology_of(self.site).attached, self.values
        loads, stores = attached["load", bus], attached["storage", bus]
        units = [unit for unit in attached["converter", bus] if unit.input == bus]
        taken: list[Numbers] = [value_of(load.demand, values) for load in loads]
        if topology_of(site).earlier_defaults:
            taken += [store.charge_max for store in stores]
            return sum(taken) + sum(value_of(unit.capacity, values) * unit.intake(values) for unit in units)
        taken += [load.shift.most(value_of(load.demand, values)) for load in loads if load.shift]
        taken += [store._most_charged(site.time.step_hours) for store in stores]
        return sum(taken) + sum(self._most_converted(unit, beyond | {site.tree_of(bus)}) for unit in units)

    def _most_converted(self, unit: Converter, beyond: frozenset[Tree]) -> Numbers:
        """A converter's input at its capacity or, if that is oversized, what its outputs could use."""
        most = value_of(unit.capacity, self.values) * unit.intake(self.values)
        used: Numbers = 0.0
        for bus, efficiency in unit.outputs.items():
            if (tree := self.site.tree_of(bus)) in beyond:
                return most
            if (tree, beyond) not in self._used:
                sold = self.site.market[tree.market].export_max if tree.market else 0.0
                self._used[tree, beyond] = sold + sum(self._most_taken(other, beyond) for other in tree.buses)
            used = np.maximum(used, self._used[tree, beyond] / value_of(efficiency, self.values))
        return np.where(most > OVERSIZED * used, used, most)

    def _delivered(self, tree: Tree, own: dict[str, Numbers]) -> dict[str, Numbers]:
        """The dearest of all buses' own prices at each bus, with the losses on the way there."""
        # No price may come back over the link that it left by. So a branch is offered what its near bus
        # has from later branches, found on the way in, and from elsewhere, found on the way out.
        inner, later = dict(own), {}
        for branch in reversed(tree.branches):
            later[branch.far] = inner[branch.near]
            brought = inner[branch.far] / self.site.link[branch.link].efficiency
            inner[branch.near] = np.maximum(inner[branch.near], brought)
        elsewhere: dict[str, Numbers] = {tree.root: -math.inf}
        for branch in tree.branches:
            efficiency = self.site.link[branch.link].efficiency
            elsewhere[branch.far] = np.maximum(later[branch.far], elsewhere[branch.near]) / efficiency
            elsewhere[branch.near] = np.maximum(elsewhere[branch.near], inner[branch.far] / efficiency)
        return {bus: np.maximum(inner[bus], elsewhere[bus]) for bus in own}


def lost_load_price(site: Site, values: Values) -> float:
    """The usual price, times ten until it is twice the dearest supply of any bus, or demand response.

    The steps are coarse on purpose: strategies see this price, and must not learn later ones from it.
    """
    supply = DearestSupply(site, values)
    dearest = max(np.max(supply.at(bus)) for bus in site.bus)
    # Shedding for a single step can lower a peak.
    dearest = max(dearest, 0) + max(_peak_prices(site), default=0) / site.time.step_hours
    responses = [terms for load in site.load.values() for terms in (load.shift, load.interrupt) if terms]
    dearest = max([dearest, *(terms.price for terms in responses)])
    price = LOST_LOAD_PRICE[site.power_unit]
    while price < 2 * dearest:
        price *= 10
    return price


def _peak_prices(site: Site) -> Iterator[float]:
    """What a unit of power on each bus adds to its market's peak charge."""
    for market in site.market.values():
        prices = {market.bus: market.peak_price}
        for branch in site.tree_of(market.bus).branches:
            prices[branch.far] = prices[branch.near] / site.link[branch.link].efficiency
        yield from prices.values()


def refill_price(site: Site, store: Storage, values: Values, shared: DearestSupply | None = None) -> Numbers:
    """What refilling a store would cost at these prices. The episode's highest is the one charged.

    It stays below the worth of the lost load that the store could serve, or shedding would be a saving.
    Many stores are priced sooner with one `shared` supply.
    """
    if store.refill_price is not None:
        return store.refill_price
    dearest = (shared or DearestSupply(site, values)).at(store.bus)
    supply = np.maximum(dearest, 0)
    ceiling = store.discharge_efficiency * (supply + site.bus[store.bus].lost_load_price) / 2
    price = np.where(dearest == -math.inf, ceiling, np.minimum(supply / store.charge_efficiency, ceiling))
    return np.maximum(price, store.leftover_price)
