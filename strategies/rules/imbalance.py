"""Real-time rules for a surplus or shortage against the nomination (Liu et al. 2021, section 2.4.3)."""

from enum import IntEnum

import numpy as np

from .dispatch import NOISE, Array, Dispatch, power_to_gas
from .follow import Follow
from .selling import sell


class Situation(IntEnum):
    """The paper's numbers."""

    BALANCED = 0
    SURPLUS_TO_GAS = 1
    SURPLUS_TO_BATTERY = 2
    SURPLUS_CURTAILED = 3
    SHORTAGE_FROM_BATTERY = 4
    SHORTAGE_BOUGHT = 5
    GAS_FROM_TANK = 6
    GAS_BOUGHT = 7
    GAS_SURPLUS = 8


class Hold(Follow):
    """follow; then a power shortage is bought, and a surplus sold where that pays and else curtailed."""

    def react(self, dispatch: Dispatch) -> None:
        for bus in _buses(dispatch, "electricity"):
            dispatch.spread(
                dispatch.renewables(bus)[::-1], np.maximum(_shortage(dispatch, bus), 0), may_lower=False
            )
            _dispose(dispatch, bus)


class Ras(Follow):
    """follow; then power-to-gas, batteries and gas tanks take up the surplus or shortage."""

    def react(self, dispatch: Dispatch) -> None:
        # The gas situation is judged before power-to-gas adds to the supply.
        gas_shortage = {bus: _shortage(dispatch, bus) for bus in _buses(dispatch, "gas")}
        for bus in _buses(dispatch, "electricity"):
            dispatch.view.record(f"ras.{bus}.situation", _balance_power(dispatch, bus))
        for bus, shortage in gas_shortage.items():
            dispatch.view.record(f"ras.{bus}.situation", _balance_gas(dispatch, bus, shortage))


def _buses(dispatch: Dispatch, carrier: str) -> list[str]:
    """A tree with a market counts as one bus: the market's."""
    buses = dispatch.site.bus.items()
    return [name for name, bus in buses if bus.carrier == carrier and dispatch.hub[name] == name]


def _shortage(dispatch: Dispatch, bus: str) -> Array:
    """What a bus needs beyond its nomination; negative for a surplus."""
    return np.asarray(dispatch.need[bus] - dispatch.nominated.get(bus, 0.0))


def _uncap(dispatch: Dispatch, bus: str) -> None:
    dispatch.need[bus] = dispatch.need[bus] - dispatch.curtailed.pop(bus, 0.0)
    for name in dispatch.renewables(bus):
        dispatch.move(name, dispatch.limits[name].high - dispatch.flow[name])


def _dispose(dispatch: Dispatch, bus: str) -> None:
    """Curtail a surplus, or sell it. Where no market can take more, the plant does so by itself."""
    if not (name := dispatch.site.market_on(bus)):
        return
    market, surplus = dispatch.site.market[name], np.minimum(_shortage(dispatch, bus), 0)
    curtails = (surplus < -NOISE) & (dispatch.nominated[bus] > NOISE - market.export_max)
    dispatch.spread(dispatch.renewables(bus), surplus * curtails, may_lower=curtails)
    if market.sell_price is not None:
        sell(dispatch, market)


def _balance_power(dispatch: Dispatch, bus: str) -> Array:
    _uncap(dispatch, bus)
    shortage = _shortage(dispatch, bus)
    for name, (source, gas) in power_to_gas(dispatch.site).items():
        if dispatch.hub[source] == bus:
            _make_gas(dispatch, name, source, gas)
    for_batteries = _shortage(dispatch, bus)
    left = dispatch.spread(dispatch.stores(bus), for_batteries)
    _dispose(dispatch, bus)
    situations = {
        Situation.SHORTAGE_BOUGHT: left > NOISE,
        Situation.SHORTAGE_FROM_BATTERY: shortage > NOISE,
        Situation.SURPLUS_CURTAILED: left < -NOISE,
        Situation.SURPLUS_TO_BATTERY: for_batteries < -NOISE,
        Situation.SURPLUS_TO_GAS: shortage < -NOISE,
    }
    return _first(situations)


def _make_gas(dispatch: Dispatch, name: str, power: str, gas: str) -> None:
    """Take the surplus, as far as tanks can hold the gas or it can displace purchases."""
    flow, effects, limits = dispatch.flow[name], dispatch.effects[name], dispatch.limits[name]
    hub = dispatch.hub[gas]
    in_tanks = sum(dispatch.flow[tank] - dispatch.limits[tank].low for tank in dispatch.stores(hub))
    room = dispatch.at(gas, np.maximum(in_tanks + dispatch.need[hub], 0))
    shortage = dispatch.at(power, _shortage(dispatch, dispatch.hub[power]))
    more = np.minimum(shortage / effects[power], room / effects[gas])
    # A unit starts only if there is enough for its minimum output.
    moves = (more > NOISE) & (flow + more >= limits.low)
    dispatch.move(name, np.where(moves, limits.clip(flow + more) - flow, 0.0))


def _balance_gas(dispatch: Dispatch, bus: str, shortage: Array) -> Array:
    """Tanks cover the shortage and take the new gas. A surplus only lowers the purchase."""
    made = shortage - _shortage(dispatch, bus)
    left = dispatch.spread(dispatch.stores(bus), np.maximum(shortage, 0) - made)
    situations = {
        Situation.GAS_SURPLUS: shortage < -NOISE,
        Situation.GAS_BOUGHT: left > NOISE,
        Situation.GAS_FROM_TANK: shortage > NOISE,
    }
    return _first(situations)


def _first(situations: dict[Situation, Array]) -> Array:
    """In each run, the first that holds. Arithmetic is several times quicker here than np.select."""
    found: Array = np.zeros(1, dtype=np.int8)
    for situation, holds in reversed(situations.items()):
        found = found + holds * (situation.value - found)
    return found
