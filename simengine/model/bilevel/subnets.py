"""Who decides what, and what energy is worth in each part of a site."""

from collections.abc import Mapping

import numpy as np

from simengine.common.arrays import Array
from simengine.devices.converter.spec import Converter
from simengine.devices.keys import value_of
from simengine.scenario.site import Site

POWER = "power"
# Any other carrier is a subnet of its own name.
SUBNETS = {"electricity": POWER, "heat": "thermal", "cooling": "thermal"}


def subnet_of(site: Site, name: str) -> str:
    """The subnet that pays for a bus or a device."""
    if name in site.converter:
        name = site.converter[name].rated_on
    elif name in site.link:
        name = site.link[name].to
    for devices in (site.load, site.renewable, site.storage, site.market):
        if name in devices:
            name = devices[name].bus
    carrier = site.bus[name].carrier
    return SUBNETS.get(carrier, carrier)


def leading(site: Site) -> dict[str, Converter]:
    """The leader's units: those that join buses, and on/off ones, so that each follower has an LP."""
    return {
        name: unit
        for name, unit in site.converter.items()
        if unit.input or len(unit.outputs) > 1 or unit.min_output
    }


class Outlook:
    """Demand and prices on some days, (day, step) each. Linked buses count as one, named by their root."""

    def __init__(self, site: Site, values: Mapping[str, Array], steps: int) -> None:
        self.site, self.values = site, values
        self.root = {bus: site.tree_of(bus).root for bus in site.bus}
        self.zero = np.zeros((max([1, *map(len, values.values())]), steps))
        self.net_load = dict.fromkeys(self.root.values(), self.zero)
        for load in site.load.values():
            self._add(load.bus, value_of(load.demand, values))
        for unit in site.renewable.values():
            self._add(unit.bus, -value_of(unit.available, values))
        self.price = self._prices()

    def _add(self, bus: str, power: Array | float) -> None:
        self.net_load[self.root[bus]] = self.net_load[self.root[bus]] + power

    def _prices(self) -> dict[str, Array]:
        """The market's price; without one, that of the cheapest converter; without one, nothing."""
        site, values = self.site, self.values
        bought = {
            self.root[market.bus]: self.zero
            + value_of(market.buy_price, values)
            + site.emission_cost(market.emissions, values)
            for market in site.market.values()
        }
        price = dict.fromkeys(self.net_load, self.zero + np.inf) | bought
        for _ in range(len(price) - len(bought)):
            for unit in site.converter.values():
                fuel = price[self.root[unit.input]] * unit.intake(values) if unit.input else 0.0
                for bus in unit.outputs:
                    if (root := self.root[bus]) not in bought:
                        made = (fuel + site.variable_cost(unit, values)) / unit.flows(values)[bus]
                        price[root] = np.minimum(price[root], made)
        return {root: np.where(np.isfinite(each), each, 0.0) for root, each in price.items()}

    def shortage_price(self, root: str) -> Array:
        """What power costs that was not planned for."""
        if market := self.site.tree_of(root).market:
            return np.asarray(self.price[root] + self.site.market[market].fee("shortfall_fee", self.values))
        return self.zero + self.site.bus[root].lost_load_price

    def loss_price(self, unit: Converter) -> Array:
        """The energy lost for each unit of rated flow, at its input's price. A heat pump loses none."""
        if not unit.input:
            return self.zero
        lost = np.maximum(-sum(unit.flows(self.values).values()), 0)
        return np.asarray(lost * np.maximum(self.price[self.root[unit.input]], 0))
