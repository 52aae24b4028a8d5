"""Letting renewables deliver more than was nominated, as far as that lowers the bill."""

import numpy as np

from simengine import Market, value_of

from .dispatch import NOISE, Array, Dispatch


def sell(dispatch: Dispatch, market: Market) -> None:
    """Lift each cap until nothing is imported, or until the export limit, unless curtailing is cheaper."""
    for name in reversed(dispatch.renewables(market.bus)):
        unit = dispatch.site.declared[name]
        for floor in (0.0, -value_of(market.export_max, dispatch.values)):
            most = _most(dispatch, name)
            if not (most > dispatch.flow[name] + NOISE).any():
                break
            before = _bill(dispatch, market)
            room = np.maximum(dispatch.need[market.bus] - floor, 0)
            more = np.clip(dispatch.at(unit.ports[0].bus, room), 0, np.maximum(most - dispatch.flow[name], 0))
            dispatch.move(name, more)
            after = _bill(dispatch, market) + unit.variable_cost * more
            dispatch.move(name, -more * (after > before + NOISE * abs(before)))


def _most(dispatch: Dispatch, name: str) -> Array:
    """A plan's cap may guard a voltage limit, of which rules know nothing. There it stays."""
    site, limits = dispatch.site, dispatch.limits[name]
    buses = [site.bus[bus] for bus in site.tree_of(site.declared[name].ports[0].bus).buses]
    if any(bus.max_voltage or bus.min_voltage for bus in buses):
        return np.asarray(limits.clip(dispatch.view.setpoints[name]))
    return np.asarray(limits.high)


def _bill(dispatch: Dispatch, market: Market) -> Array:
    """What an hour of the present net import costs, with its fee."""
    values = dispatch.values
    net = np.maximum(dispatch.need[market.bus], -value_of(market.export_max, values))
    buy = value_of(market.buy_price, values) + dispatch.site.emission_cost(market.emissions, values)
    beyond = net - dispatch.nominated[market.bus]
    fee = np.where(beyond > 0, market.fee("shortfall_fee", values), -market.fee("surplus_fee", values))
    return np.asarray(net * np.where(net > 0, buy, value_of(market.sell_price, values)) + fee * beyond)
