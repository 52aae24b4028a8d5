"""Vehicles: need + shortfall = previous + arriving − (charge × η_charge − discharge / η_discharge) × Δt.

`need` is 0 in a step in which it leaves, and `shortfall` in all others. So there is a plan for any session.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from simengine.devices import Block, Horizon
from simengine.devices.vehicle.spec import Vehicle, shortfall_price

if TYPE_CHECKING:
    from simengine import Site

# What devices of these roles give, they must take again.
STORING = ("buffer", "flexible")


def add_vehicle(block: Block, vehicle: Vehicle) -> None:
    series, price = vehicle.series, shortfall_price(vehicle, block.site)

    def while_plugged(power: float) -> Any:
        return block.parameter(lambda horizon: power * horizon.value(series.plugged))

    def most_needed(leaving: int) -> Any:
        return block.parameter(
            lambda horizon: _most_needed(vehicle, horizon) * (horizon.value(series.leaving) == leaving)
        )

    charge = block.variable("charge", high=while_plugged(vehicle.charge_max))
    need = block.variable("need", high=most_needed(0), carried=True)
    shortfall = block.variable("shortfall", high=most_needed(1), last_resort=True)
    gained = [vehicle.charge_efficiency * charge[t] for t in block.steps]
    # It may leave early.
    block.hasten(charge)
    if vehicle.discharge_max:
        discharge = block.variable("discharge", high=while_plugged(vehicle.discharge_max))
        block.avoid(discharge)
        for t in block.steps:
            gained[t] -= discharge[t] / vehicle.discharge_efficiency
            # Without losses, running both ways is the same as running the difference.
            if vehicle.charge_efficiency * vehicle.discharge_efficiency < 1:
                block.exclusive(charge[t], discharge[t])
    arriving = block.parameter(series.arriving)
    for t in block.steps:
        block.require(need[t] + shortfall[t] == need[t - 1] + arriving[t] - block.hours * gained[t])
        block.pay(price * shortfall[t])
    _add_rest(block, vehicle, need[block.steps[-1]])


def _most_needed(vehicle: Vehicle, horizon: Horizon) -> Any:
    """What each step's session has asked for so far, and what it can spare: (run, step)."""
    series = vehicle.series
    arrived = np.cumsum(horizon.value(series.arriving), axis=-1)
    if not vehicle.discharge_max:  # Its need never rises, so any bound will do.
        return horizon.state("need") + arrived
    # Under `[assumed]`, the plant may have drawn more than this model allows.
    asked = np.maximum(horizon.state("asked"), horizon.state("need") - vehicle.spare) + arrived
    gone = np.maximum.accumulate(asked * horizon.value(series.leaving), axis=1)
    asked[:, 1:] -= gone[:, :-1]
    return asked + vehicle.spare


def _add_rest(block: Block, vehicle: Vehicle, need: Any) -> None:
    """A session may go on after the horizon. What is put off until then is priced, and must be possible."""
    last, most, staying = block.steps[-1], shortfall_price(vehicle, block.site), vehicle.series.staying
    share_of_supply = _share_of_supply(block.site, vehicle.bus)

    def possible(horizon: Horizon) -> Any:
        if not (hours := np.atleast_2d(horizon.value(staying))[:, -1:]).any():
            return 0.0
        share = _mean_later(block, horizon, share_of_supply(horizon), hours)
        return vehicle.charge_max * vehicle.charge_efficiency * hours * share

    def price(horizon: Horizon) -> Any:
        """The mean of the rest of its stay. The lowest would have it count on getting the best hours."""
        if not (hours := np.atleast_2d(horizon.value(staying))[:, -1:]).any():
            return 0.0
        prices = horizon.supply_price(vehicle.bus) / vehicle.charge_efficiency
        # Where nothing can be bought, it should hardly count on later energy.
        return _mean_later(
            block, horizon, np.where(np.isfinite(prices), np.minimum(prices, most), most / 2), hours
        )

    later = block.variable("later", high=block.parameter(possible))
    missed = block.variable("missed", last_resort=True)
    block.require(later[last] + missed[last] == need)
    block.pay(block.parameter(price)[last] * later[last] + most * missed[last])


def _share_of_supply(site: Site, bus: str) -> Callable[[Horizon], Any]:
    """The share of their power that all vehicles on a bus and those linked to it could get at once."""
    tree = site.tree_of(bus)
    ports = {
        name: [port for port in own.ports if port.bus in tree.buses] for name, own in site.declared.items()
    }
    firm = [port for name, own in site.declared.items() if own.role not in STORING for port in ports[name]]
    supply = _sum(
        [port.most_given for port in firm] + ([site.market[tree.market].import_max] if tree.market else [])
    )
    demand = _sum([port.demand for port in firm])
    wanted = _sum([port.most_taken for name in site.with_sessions for port in ports[name]])
    return lambda horizon: np.clip(
        (supply(horizon) - demand(horizon)) / np.maximum(wanted(horizon), 1e-12), 0, 1
    )


def _sum(amounts: list[Any]) -> Callable[[Horizon], Any]:
    """The numbers are added only once, as a depot has many."""
    varying = [amount for amount in amounts if not isinstance(amount, int | float)]
    fixed = sum(amount for amount in amounts if isinstance(amount, int | float))
    return lambda horizon: sum(map(horizon.value, varying), fixed)


def _mean_later(block: Block, horizon: Horizon, values: Any, hours: Any) -> Any:
    """The mean over so many `hours` after the horizon, if its last day comes again: (run, 1)."""
    day = min(len(horizon.indices), block.site.time.steps_per_day)
    weights = np.clip(hours / block.hours - np.arange(day), 0, 1)
    last_day = (values + np.zeros(len(horizon.indices)))[..., -day:]
    # Running sums round alike in a batch of any size.
    return np.cumsum(weights * last_day, axis=1)[:, -1:] / np.maximum(
        np.cumsum(weights, axis=1)[:, -1:], 1e-12
    )
