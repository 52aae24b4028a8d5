"""Safe defaults for the prices that a scenario leaves out.

That of `refill_price` is in devices/storage/prices.py. A saved study keeps the defaults it was billed at.
"""

import math
from collections.abc import Iterator
from functools import reduce
from itertools import pairwise

import numpy as np

from simengine.common.arrays import Numbers
from simengine.devices.declaration import Declaration, Port, extreme_ratios, full_load_ratios
from simengine.devices.keys import Values, limit_of, value_of
from simengine.scenario.charges import DemandCharge, highest_add
from simengine.scenario.market import demand_charges
from simengine.scenario.network.link import most_sent
from simengine.scenario.network.trees import Tree
from simengine.scenario.site import OVERSIZED, Site, topology_of
from simengine.scenario.system import KILOWATTS

LOST_LOAD_PRICE = {"MW": 10_000.0, "kW": 10.0}
FREE_TO_SPILL = ("heat", "cooling")
# A trip can save several units of input for several steps, each worth the lost-load price at most.
VIOLATION_FACTOR = 100


class SupplyPrices:
    """The highest price at which each bus is served or sells, or -inf if nothing can be bought for it.

    It is the highest of the market's buy price (with shortfall fee, emissions and tiers), its sell price, the
    renewables' costs, and the cost of energy from each converter. Converters are left out if the market
    can supply all that the buses could take. Linked buses count each other's prices, with the losses.
    """

    def __init__(self, site: Site, values: Values) -> None:
        self.site, self.values, self._topology = site, values, topology_of(site)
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
        if name := site.market_on(bus):
            market = site.market[name]
            extras = market.fee("shortfall_fee", values) + site.emission_cost(market.emissions, values)
            prices.append(value_of(market.buy_price, values) + extras + highest_add(market.tiers))
            if market.sell_price is not None:
                prices.append(value_of(market.sell_price, values))
        for _, declared, port in self._topology.on(bus):
            # The price of a flexible device is that of going without.
            if not port.gives or declared.role == "flexible":
                continue
            if declared.role != "coupled":
                if port.price:
                    price = value_of(port.price, values)
                    prices.append(np.where(price > 0, price, -math.inf))
            elif ample is not True and not (declared.input and site.tree_of(declared.input) in beyond):
                price = self._converted(declared, port, beyond | {site.tree_of(bus)})
                prices.append(price if ample is False else np.where(ample, -math.inf, price))
        return reduce(np.maximum, prices)

    def _converted(self, declared: Declaration, port: Port, beyond: frozenset[Tree]) -> Numbers:
        """The price of one of a converter's outputs, with its input."""
        price = value_of(port.price, self.values)
        if not declared.input:
            return price
        return price + np.maximum(self.at(declared.input, beyond), 0) * self._intake(declared, port.bus)

    def _intake(self, declared: Declaration, bus: str) -> Numbers:
        """The most input that a converter needs for a unit of one output."""
        ends = extreme_ratios(declared, self.values)
        return reduce(np.maximum, (-ratios[str(declared.input)] / ratios[bus] for ratios in ends))

    def _is_ample(self, tree: Tree) -> Numbers:
        """Whether a market can bring all that the buses could take, so that no converter is needed."""
        if not tree.market:
            return False
        most = self.site.market[tree.market].import_max
        if most != math.inf and self._topology.earlier_defaults:
            return False
        if most == math.inf and not tree.branches:
            return True
        if not any(self._topology.on(bus, "coupled") for bus in tree.buses):
            return True
        ample: Numbers = True
        onward: dict[str, Numbers] = dict.fromkeys(tree.buses, 0.0)
        for branch in reversed(tree.branches):
            link = self.site.link[branch.link]
            sent = (self._most_taken(branch.far) + onward[branch.far]) / link.efficiency
            ample = ample & (sent <= most_sent(link, self.values))
            onward[branch.near] = onward[branch.near] + sent
        if most == math.inf:
            return ample
        return ample & (self._most_taken(tree.root) + onward[tree.root] <= self._assured(most))

    def _assured(self, limit: str | float) -> Numbers:
        """An uncertain limit may fall to its series' `min`."""
        if isinstance(limit, str) and (series := self.site.series[limit]).kind != "certain":
            return series.min
        return limit_of(limit, self.values)

    def _most_taken(self, bus: str, beyond: frozenset[Tree] = frozenset()) -> Numbers:
        taken: Numbers = 0.0
        for _, declared, port in self._topology.on(bus):
            most = np.minimum(value_of(port.most_taken, self.values), port.peak)
            if self._topology.earlier_defaults:
                if declared.role != "coupled":
                    most = (
                        -declared.controls[0].low
                        if declared.role == "buffer"
                        else value_of(port.demand, self.values)
                    )
            elif declared.role == "coupled" and port.takes:
                most = self._most_converted(declared, most, beyond | {self.site.tree_of(bus)})
            taken = taken + most
        return taken

    def _most_converted(self, declared: Declaration, most: Numbers, beyond: frozenset[Tree]) -> Numbers:
        """A converter's `most` input or, if that is oversized, what its outputs could use."""
        used: Numbers = 0.0
        for bus in declared.outputs:
            if (tree := self.site.tree_of(bus)) in beyond:
                return most
            if (tree, beyond) not in self._used:
                sold = limit_of(self.site.market[tree.market].export_max, self.values) if tree.market else 0.0
                self._used[tree, beyond] = sold + sum(self._most_taken(other, beyond) for other in tree.buses)
            used = np.maximum(used, self._used[tree, beyond] * self._intake(declared, bus))
        return np.where(most > OVERSIZED * used, used, most)

    def _delivered(self, tree: Tree, own: dict[str, Numbers]) -> dict[str, Numbers]:
        """The highest of all buses' own prices at each bus, with the losses on the way there."""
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
    """The usual price, times ten until it is twice the highest price of any supply, or of demand response.

    The steps are coarse on purpose: strategies see this price, and must not learn later ones from it.
    """
    supply = SupplyPrices(site, values)
    highest = max(np.max(supply.at(bus)) for bus in site.bus)
    # Shedding for a single step can lower a peak.
    highest = max(highest, 0) + max(_peak_prices(site), default=0) / site.time.step_hours
    takers = [port for declared in site.declared.values() for port in declared.ports if port.takes]
    highest = max([highest, *(np.max(value_of(port.price, values)) for port in takers)])
    price = LOST_LOAD_PRICE[site.power_unit]
    while price < 2 * highest < math.inf:
        price *= 10
    return price


def _peak_prices(site: Site) -> Iterator[float]:
    """What a unit of power on each bus adds to its market's demand charges."""
    for market in site.market.values():
        prices = {market.bus: sum(_steepest(site, charge) for charge in demand_charges(market).values())}
        for branch in site.tree_of(market.bus).branches:
            prices[branch.far] = prices[branch.near] / site.link[branch.link].efficiency
        yield from prices.values()


def _steepest(site: Site, charge: DemandCharge) -> float:
    """The most that a unit of power adds to a charge. A jump between steps counts as the price of 1 kW."""
    jump = max((high.cost - low.cost for low, high in pairwise(charge.steps)), default=0.0)
    price = charge.price + highest_add(charge.tiers) + jump * KILOWATTS[site.power_unit]
    return price * (1 + charge.ratchet.share * charge.ratchet.months if charge.ratchet else 1)


def usual_price(site: Site, bus: str, values: Values) -> Numbers:
    """The price of a bus's market, or else of the cheapest converter that a market feeds; or else NaN."""
    if name := site.tree_of(bus).market:
        return value_of(site.market[name].buy_price, values)
    prices: list[Numbers] = []
    for _, unit, _ in topology_of(site).on(bus, "coupled"):
        fuel, ratios = site.tree_of(unit.input).market if unit.input else None, full_load_ratios(unit, values)
        if unit.outputs == (bus,) and (fuel or not unit.input):
            bought = -value_of(site.market[fuel].buy_price, values) * ratios[str(unit.input)] if fuel else 0.0
            prices.append((bought + value_of(unit.variable_cost, values)) / ratios[bus])
    return reduce(np.minimum, prices) if prices else math.nan
