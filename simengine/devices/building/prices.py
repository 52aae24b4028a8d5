"""A building's prices, with their defaults."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from simengine.devices.building.spec import Building, buses

if TYPE_CHECKING:
    from simengine import Site

# The default price of lost load is at least twice that of any supply.
SHARE_OF_LOST_LOAD = 0.75


def discomfort_price(building: Building, site: Site) -> float:
    """By default, a kelvin at one step's end costs more than the energy that would have removed it.

    It follows from the price of lost load, and so tells nothing of later prices.
    """
    if building.discomfort_price is not None:
        return building.discomfort_price
    lost_load = max(site.bus[bus].lost_load_price for bus in buses(building).values())
    share = -math.expm1(-building.conductance * site.time.step_hours / building.capacity)
    return SHARE_OF_LOST_LOAD * lost_load * building.conductance / share


def refill_price(building: Building, site: Site, bus: str, supply_price: Any) -> Any:
    """As for a store without losses. The episode's highest is the one charged."""
    if building.refill_price is not None:
        return building.refill_price
    paid = np.maximum(supply_price, 0)
    ceiling = (paid + site.bus[bus].lost_load_price) / 2
    return np.where(supply_price == -math.inf, ceiling, np.minimum(paid, ceiling))
