"""Real-time rules for a surplus or shortage against the nomination (Liu et al. 2021, section 2.4.3)."""

from collections.abc import Iterable, Sequence
from enum import IntEnum

import numpy as np

from simengine import InputError, Site, checked

from .dispatch import NOISE, Array, Dispatch, having, power_to_gas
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
    """Like follow, and then buys a shortage of power, and sells or curtails a surplus.

    Shortage and surplus are measured against the nomination. A shortage first lifts the caps on renewables.

    If the market has no `sell_price`, a surplus is curtailed, as in Liu et al. 2021. Otherwise the surplus
    lowers the purchase or is sold, unless curtailing is cheaper. That choice compares the price, the
    `surplus_fee`, and the renewable's `cost` and `curtail_cost`. On a tree with voltage limits, nothing is
    sold beyond the caps of the plan.
    """

    def react(self, dispatch: Dispatch) -> None:
        for bus in _buses(dispatch, "electricity"):
            dispatch.spread(
                dispatch.renewables(bus)[::-1], np.maximum(_shortage(dispatch, bus), 0), may_lower=False
            )
            _dispose(dispatch, bus)


SITUATION_NAMES = {situation.value: situation.name.lower().replace("_", " ") for situation in Situation}


class Ras(Follow):
    """Like hold, but first uses power-to-gas, batteries and gas tanks for a surplus or shortage.

    It finds these devices by the carriers of their buses. Devices of one kind are used in the order of the
    scenario. The column `ras.BUS.situation` logs what happened, with the numbers of Liu et al. 2021:

    - 0: The bus is balanced.
    - 1: Power-to-gas takes the surplus of electricity. Its gas fills tanks, and then replaces purchases.
    - 2: Batteries take the rest of the surplus.
    - 3: Some surplus is left, and is curtailed or sold.
    - 4: Batteries cover the shortage of electricity.
    - 5: Some shortage is left, and is bought.
    - 6: Tanks cover the shortage of gas.
    - 7: Some shortage of gas is left, and is bought.
    - 8: A surplus of gas lowers the purchase.

    A surplus has the situation of the last device that it reached.

    Args:
        order: Stores, power-to-gas units and renewables, in the order in which they take a surplus or cover
            a shortage. The others follow in the paper's order: power-to-gas, stores, renewables.
    """

    def __init__(self, order: Sequence[str] = ()) -> None:
        self.order: list[str] = checked("order", list[str], order)
        if len(set(self.order)) < len(self.order):
            raise InputError("names a device twice; name each once", "order")

    def check_scenario(self, scenario: Site) -> None:
        takers = {name: source for name, (source, _) in power_to_gas(scenario).items()}
        for role, carriers in (("buffer", ("electricity", "gas")), ("curtailable", ("electricity",))):
            buses = {name: declared.ports[0].bus for name, declared in having(scenario, role).items()}
            takers |= {name: bus for name, bus in buses.items() if scenario.bus[bus].carrier in carriers}
        if strange := [name for name in self.order if name not in takers]:
            raise InputError(
                f"ras does not move {strange[0]!r}; it moves {', '.join(takers) or 'nothing'}", "order"
            )

    def react(self, dispatch: Dispatch) -> None:
        # The gas situation is judged before power-to-gas adds to the supply.
        gas_shortage = {bus: _shortage(dispatch, bus) for bus in _buses(dispatch, "gas")}
        situations = {
            bus: _balance_power(dispatch, bus, self.order) for bus in _buses(dispatch, "electricity")
        }
        situations |= {
            bus: _balance_gas(dispatch, bus, need, self.order) for bus, need in gas_shortage.items()
        }
        for bus, situation in situations.items():
            dispatch.view.record(f"ras.{bus}.situation", situation, SITUATION_NAMES)


def _in_order(names: Iterable[str], order: Sequence[str]) -> list[str]:
    return sorted(names, key=lambda name: order.index(name) if name in order else len(order))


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
    curtails = (surplus < -NOISE) & (dispatch.nominated[bus] > NOISE - dispatch.export_max(name))
    dispatch.spread(dispatch.renewables(bus), surplus * curtails, may_lower=curtails)
    if market.sell_price is not None:
        sell(dispatch, market)


def _balance_power(dispatch: Dispatch, bus: str, order: Sequence[str]) -> Array:
    _uncap(dispatch, bus)
    shortage = left = _shortage(dispatch, bus)
    units = {
        name: buses for name, buses in power_to_gas(dispatch.site).items() if dispatch.hub[buses[0]] == bus
    }
    stores, early = dispatch.stores(bus), [name for name in dispatch.renewables(bus) if name in order]
    # A surplus is in the situation of the last device that it reached.
    reached: list[tuple[Situation, Array]] = []
    for name in _in_order([*units, *stores, *early], order):
        if name in units:
            situation = Situation.SURPLUS_TO_GAS
            _make_gas(dispatch, name, *units[name])
        elif name in stores:
            situation = Situation.SURPLUS_TO_BATTERY
            dispatch.spread([name], left)
        else:
            situation = Situation.SURPLUS_CURTAILED
            dispatch.spread([name], np.minimum(left, 0))
        reached.insert(0, (situation, left < -NOISE))
        left = _shortage(dispatch, bus)
    _dispose(dispatch, bus)
    return _first(
        [
            (Situation.SHORTAGE_BOUGHT, left > NOISE),
            (Situation.SHORTAGE_FROM_BATTERY, shortage > NOISE),
            (Situation.SURPLUS_CURTAILED, left < -NOISE),
            *reached,
        ]
    )


def _make_gas(dispatch: Dispatch, name: str, power: str, gas: str) -> None:
    """Take the surplus, as far as tanks can hold the gas or it can displace purchases."""
    flow, limits = dispatch.flow[name], dispatch.limits[name]
    hub = dispatch.hub[gas]
    in_tanks = sum(dispatch.flow[tank] - dispatch.limits[tank].low for tank in dispatch.stores(hub))
    room = dispatch.at(gas, np.maximum(in_tanks + dispatch.need[hub], 0))
    shortage = dispatch.at(power, _shortage(dispatch, dispatch.hub[power]))
    more = np.minimum(dispatch.change_for(name, power, shortage), dispatch.change_for(name, gas, room))
    # A unit starts only if there is enough for its minimum output.
    moves = (more > NOISE) & (flow + more >= limits.low)
    dispatch.move(name, np.where(moves, limits.clip(flow + more) - flow, 0.0))


def _balance_gas(dispatch: Dispatch, bus: str, shortage: Array, order: Sequence[str]) -> Array:
    """Tanks cover the shortage and take the new gas. A surplus only lowers the purchase."""
    made = shortage - _shortage(dispatch, bus)
    left = dispatch.spread(_in_order(dispatch.stores(bus), order), np.maximum(shortage, 0) - made)
    situations = {
        Situation.GAS_SURPLUS: shortage < -NOISE,
        Situation.GAS_BOUGHT: left > NOISE,
        Situation.GAS_FROM_TANK: shortage > NOISE,
    }
    return _first(list(situations.items()))


def _first(situations: list[tuple[Situation, Array]]) -> Array:
    """In each run, the first that holds. Arithmetic is several times quicker here than np.select."""
    found: Array = np.zeros(1, dtype=np.int8)
    for situation, holds in reversed(situations):
        found = found + holds * (situation.value - found)
    return found
