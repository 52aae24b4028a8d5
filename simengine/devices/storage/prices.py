"""The prices at a store's end: the default for refilling it, and warnings of those that would mislead."""

import math
from collections.abc import Iterator

import numpy as np

from simengine.common.arrays import Numbers
from simengine.devices.keys import Values
from simengine.devices.storage.spec import Storage
from simengine.scenario.prices import SupplyPrices, usual_price
from simengine.scenario.site import Site
from simengine.scenario.validation.warnings import FAR_APART, rounded


def refill_price(store: Storage, supply: SupplyPrices) -> Numbers:
    """What refilling a store would cost at these prices. The episode's highest is the one charged.

    It stays below the worth of the lost load that the store could serve, or shedding would be a saving.
    The plant charges it at the actual prices. A planner estimates it from past prices and its forecast.
    """
    if store.refill_price is not None:
        return store.refill_price
    highest = supply.at(store.bus)
    paid = np.maximum(highest, 0)
    ceiling = store.discharge_efficiency * (paid + supply.site.bus[store.bus].lost_load_price) / 2
    price = np.where(highest == -math.inf, ceiling, np.minimum(paid / store.charge_efficiency, ceiling))
    return np.maximum(price, store.leftover_price)


def storage_warnings(site: Site, store: Storage, values: Values) -> Iterator[tuple[str, str, str]]:
    # A store may well be refilled in the cheap hours, and used in the expensive ones.
    low, high = np.quantile(usual_price(site, store.bus, values), (0.1, 0.9), method="nearest").tolist()
    if store.final < store.initial:
        gift = f"{rounded(store.initial - store.final)} {site.power_unit}h"
        yield "drained", "final", f"is below `initial`, so every episode gets {gift} for free; remove it"
    unit = f"{site.currency}/{site.power_unit}h"
    worth = (low - store.discharge_cost) * store.discharge_efficiency
    if store.refill_price is not None and store.final > store.min_level and store.refill_price < worth:
        cause = (
            f"{rounded(store.refill_price)} {unit} is below the {rounded(worth)} {unit} that stored energy "
            "saves even in cheap hours"
        )
        yield (
            "drained",
            "refill_price",
            f"{cause}, so draining the store looks like a saving; raise or remove it",
        )
    cost = (max(high, 0) + store.charge_cost) / store.charge_efficiency
    if store.final < store.max_level and store.leftover_price > cost:
        cause = (
            f"{rounded(store.leftover_price)} {unit} is above the {rounded(cost)} {unit} that charging "
            "costs even in expensive hours"
        )
        yield (
            "hoarded",
            "leftover_price",
            f"{cause}, so filling the store looks like a saving; lower or remove it",
        )
    if store.capacity and store.discharge_max > FAR_APART * store.capacity:
        cause = f"empties in {rounded(3600 * store.capacity / store.discharge_max)} s"
        yield "scale", "", f"{cause}; check that `capacity` is in {site.power_unit}h"
