"""Warnings: what is legal in a scenario, but probably not what its author meant."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import reduce

import numpy as np

from simengine.common.arrays import Array, Numbers
from simengine.scenario.components import Values, value_of
from simengine.scenario.network.link import most_sent
from simengine.scenario.scenario import Scenario, contents_of, site_of
from simengine.scenario.site import Site, topology_of

# Sizes this far apart are more often a slip between kW and MW than a design.
FAR_APART = 200
# In these currencies no ordinary energy price reaches DEAREST a MWh; in none is it below CHEAPEST.
STRONG_CURRENCIES = ("USD", "EUR", "GBP", "CHF", "CAD", "AUD", "NZD", "SGD", "$", "€", "£")
CHEAPEST, DEAREST = 1.0, 3000.0
HIGHEST_COP = 20
FUELS = ("gas", "oil", "coal", "biomass", "hydrogen", "diesel")
_UNIT_CURE = "check the `unit` and `scale` of the data"


@dataclass(frozen=True)
class ScenarioWarning:
    kind: str
    place: str
    message: str

    def __str__(self) -> str:
        return f"{self.place}: {self.message}"


def scenario_warnings(scenario: Scenario) -> list[ScenarioWarning]:
    site = site_of(scenario)
    values = {
        name: record.forecast if record.actual is None else record.actual
        for name, record in contents_of(scenario).records.items()
    }
    checks = (_demands, _sizes, _prices, _stores, _efficiencies)
    return [
        *_files(scenario),
        *_records(scenario),
        *(warning for check in checks for warning in check(site, values)),
        *_unused(site),
    ]


def _files(scenario: Scenario) -> Iterator[ScenarioWarning]:
    for name, readings in contents_of(scenario).readings.items():
        for key, about in readings.items():
            place = ".".join(contents_of(scenario).uses[name].place_of(key))
            for kind, message in about.get("warnings", ()):
                yield ScenarioWarning(kind, place, f"{about['file']}: {message}")


def _records(scenario: Scenario) -> Iterator[ScenarioWarning]:
    for name, record in contents_of(scenario).records.items():
        if record.actual is None:
            continue
        place, forecast, actual = f"series.{name}", record.forecast, record.actual
        if record.blind:
            cause = f"its first {record.blind:,} steps have no past to repeat, and are forecast as nothing"
            yield ScenarioWarning("blind", place, f"{cause}; set a later `time.start`")
        small, large = sorted(float(np.abs(values).mean()) for values in (forecast, actual))
        if np.allclose(forecast, actual, rtol=1e-6, atol=0):
            if np.ptp(actual):
                cause = "the forecast equals the actual, so every strategy knows the future"
                yield ScenarioWarning(
                    "foresight", place, f"{cause}; check the two columns, or remove `actual`"
                )
        elif large > 50 * small > 0:
            cause = f"the forecast averages {_text(forecast.mean())} and the actual {_text(actual.mean())}"
            yield ScenarioWarning("scale", place, f"{cause}; {_UNIT_CURE}")
        elif hours := _shift(forecast, actual, scenario.time.step_hours):
            way = "earlier" if hours > 0 else "later"
            cause = f"the forecast fits the actual far better when moved {abs(hours):g} h {way}"
            yield ScenarioWarning("shifted", place, f"{cause}; check the `timezone` and `stamps` of both")


def _shift(forecast: Array, actual: Array, step_hours: float) -> float:
    """The hours by which a forecast lags its actual, if undoing that removes half its squared error."""
    stride = max(round(1 / step_hours), 1)
    forecast, actual = forecast[::stride], actual[::stride]
    reach = int(12 / (stride * step_hours))
    if len(actual) * stride * step_hours < 72:  # In a day or two, the weather itself may be late.
        return 0.0
    middle = actual[reach : len(actual) - reach]
    errors = {
        lag: float(np.var(forecast[reach + lag :][: len(middle)] - middle))
        for lag in range(-reach, reach + 1)
    }
    best = min(errors, key=errors.__getitem__)
    is_clear = errors[best] < 0.5 * min(errors[0], float(np.var(middle)))
    return best * stride * step_hours if is_clear else 0.0


def _demand(site: Site, bus: str, values: Values) -> Numbers:
    return sum(value_of(load.demand, values) for load in site.load.values() if load.bus == bus)


def _supply(site: Site, bus: str, values: Values, depth: int = 0) -> Numbers:
    """No less than the most that a bus can get in each step, its own stores aside."""
    brought = sum(
        most_sent(link, values) * link.efficiency for link in topology_of(site).attached["link", bus]
    )
    return _own_supply(site, bus, values, depth) + brought


def _own_supply(site: Site, bus: str, values: Values, depth: int = 0) -> Numbers:
    total: Numbers = sum(market.import_max for market in site.market.values() if market.bus == bus)
    total += sum(value_of(unit.available, values) for unit in site.renewable.values() if unit.bus == bus)
    for unit in site.converter.values():
        if bus in unit.outputs:
            rated = value_of(unit.capacity, values)
            if unit.input and depth < 2:  # Any deeper, and the paths multiply.
                fuel = _supply(site, unit.input, values, depth + 1) + _discharge(site, unit.input)
                rated = np.minimum(rated, fuel / unit.intake(values))
            total = total + rated * unit.flows(values)[bus]
    return total


def _discharge(site: Site, bus: str) -> float:
    return sum(store.discharge_max for store in site.storage.values() if store.bus == bus)


def _demands(site: Site, values: Values) -> Iterator[ScenarioWarning]:
    time, unit = site.time, site.power_unit
    groups = [((bus,), _supply) for bus in site.bus] + [
        (tree.buses, _own_supply) for tree in topology_of(site).trees
    ]
    for buses, supply in groups:
        demand = np.broadcast_to(sum(_demand(site, bus, values) for bus in buses), time.steps * time.episodes)
        if not demand.any():
            continue
        lack = demand - sum(supply(site, bus, values) for bus in buses)
        short = lack - sum(_discharge(site, bus) for bus in buses)
        stored = sum(store.initial for store in site.storage.values() if store.bus in buses)
        missing = lack.reshape(time.episodes, -1).sum(axis=1).max() * time.step_hours - stored
        if count := int((short > 1e-9 * demand).sum()):
            worst = int(short.argmax())
            when = time.stamps(worst // time.steps)[worst % time.steps]
            cause = (
                f"demand is above all that can supply it in {count:,} of {len(demand):,} steps, at worst "
                f"{_text(demand[worst])} against {_text(demand[worst] - short[worst])} {unit} "
                f"on {when:%Y-%m-%d %H:%M}"
            )
        elif missing > 1e-9 * demand.sum():
            cause = f"its stores run empty, and at least {_text(missing)} {unit}h of an episode go unserved"
        else:
            continue
        whose = "with the buses linked to it, " if buses[1:] else ""
        yield ScenarioWarning("unmet", f"bus.{buses[0]}", f"{whose}{cause}; add supply, or {_UNIT_CURE}")


def _sizes(site: Site, values: Values) -> Iterator[ScenarioWarning]:
    for bus in site.bus:
        peak = float(np.max(_demand(site, bus, values)))
        others: dict[str, Numbers] = {
            f"storage.{name}": store.discharge_max for name, store in site.storage.items() if store.bus == bus
        }
        for name, source in site.renewable.items():
            if source.bus == bus:
                others[f"renewable.{name}"] = value_of(source.available, values)
        for name, unit in site.converter.items():
            if bus in unit.outputs:
                others[f"converter.{name}"] = value_of(unit.capacity, values) * unit.flows(values)[bus]
        # A converter may be the bus's main consumer, and then the loads say nothing of its size.
        drawn = sum(
            float(np.max(value_of(unit.capacity, values) * unit.intake(values)))
            for unit in site.converter.values()
            if unit.input == bus
        )
        drawn += sum(
            float(np.max(most_sent(link, values))) for link in topology_of(site).attached["link", bus]
        )
        for place, power in others.items():
            size = float(np.max(power))
            if peak and size and not peak / FAR_APART < size < (peak + drawn) * FAR_APART:
                cause = f"reaches {_text(size)} {site.power_unit}, and the demand on {bus} {_text(peak)}"
                yield ScenarioWarning("scale", place, f"{cause}; see that both are in {site.power_unit}")


def _prices(site: Site, values: Values) -> Iterator[ScenarioWarning]:
    per_mwh = {"MW": 1, "kW": 1000}[site.power_unit]
    dearest = DEAREST if site.currency.upper() in STRONG_CURRENCIES else math.inf
    for name, market in site.market.items():
        for key in ("buy_price", "sell_price"):
            if (price := getattr(market, key)) is not None:
                size = float(np.mean(np.abs(value_of(price, values))))
                if size and not CHEAPEST <= size * per_mwh <= dearest:
                    cause = f"is about {_text(size)} {site.currency}/{site.power_unit}h"
                    cure = f"see that it is per {site.power_unit}h, or give its file a `unit`"
                    yield ScenarioWarning("scale", f"market.{name}.{key}", f"{cause}; {cure}")
        buy = value_of(market.buy_price, values)
        if market.sell_price is not None and np.mean(value_of(market.sell_price, values) > buy) > 0.5:
            cause = "selling mostly pays more than buying costs, so a store earns by cycling"
            yield ScenarioWarning(
                "arbitrage", f"market.{name}", f"{cause}; check that the prices are not swapped"
            )
        for bus in site.tree_of(market.bus).buses:
            lost = site.bus[bus].lost_load_price
            if np.any(_demand(site, bus, values)) and np.median(buy) > lost:
                cause = f"{_text(lost)} is below the usual buy price, so shedding load is a saving; raise it"
                yield ScenarioWarning("shedding", f"bus.{bus}.lost_load_price", cause)


def _price(site: Site, bus: str, values: Values) -> Numbers:
    """The price of a bus's market, or else of the cheapest converter that a market feeds."""
    if name := site.tree_of(bus).market:
        return value_of(site.market[name].buy_price, values)
    prices: list[Numbers] = []
    for unit in site.converter.values():
        fuel = site.tree_of(unit.input).market if unit.input else None
        if list(unit.outputs) == [bus] and (fuel or not unit.input):
            bought = value_of(site.market[fuel].buy_price, values) * unit.intake(values) if fuel else 0.0
            prices.append((bought + site.variable_cost(unit, values)) / unit.flows(values)[bus])
    return reduce(np.minimum, prices) if prices else math.nan


def _stores(site: Site, values: Values) -> Iterator[ScenarioWarning]:
    for name, store in site.storage.items():
        place = f"storage.{name}"
        # A store may well be refilled in the cheap hours, and used in the dear ones.
        cheap, dear = np.quantile(_price(site, store.bus, values), (0.1, 0.9), method="nearest").tolist()
        worth = (cheap - store.discharge_cost) * store.discharge_efficiency
        if store.final < store.initial:
            gift = f"{_text(store.initial - store.final)} {site.power_unit}h"
            cause = f"is below `initial`, so every episode gets {gift} for nothing; remove it"
            yield ScenarioWarning("drained", f"{place}.final", cause)
        if store.refill_price is not None and store.final > store.min_level and store.refill_price < worth:
            cause = (
                f"{_text(store.refill_price)} is below the {_text(worth)} that it saves even in cheap hours"
            )
            cure = "so draining the store looks like a saving; raise or remove it"
            yield ScenarioWarning("drained", f"{place}.refill_price", f"{cause}, {cure}")
        cost = (max(dear, 0) + store.charge_cost) / store.charge_efficiency
        if store.final < store.max_level and store.leftover_price > cost:
            cause = (
                f"{_text(store.leftover_price)} is above the {_text(cost)} that it costs even in dear hours"
            )
            cure = "so filling the store looks like a saving; lower or remove it"
            yield ScenarioWarning("hoarded", f"{place}.leftover_price", f"{cause}, {cure}")
        if store.capacity and store.discharge_max > FAR_APART * store.capacity:
            cause = f"empties in {_text(3600 * store.capacity / store.discharge_max)} s"
            yield ScenarioWarning("scale", place, f"{cause}; see that `capacity` is in {site.power_unit}h")


def _efficiencies(site: Site, values: Values) -> Iterator[ScenarioWarning]:
    for name, unit in site.converter.items():
        if unit.input:
            total = float(np.median(sum(value_of(share, values) for share in unit.outputs.values())))
            # A gas heat pump stays below 2.
            if total > (2 if site.bus[unit.input].carrier in FUELS else HIGHEST_COP):
                cause = f"give {_text(total)} times the input; write an efficiency of 90 % as 0.9"
                yield ScenarioWarning("efficiency", f"converter.{name}.outputs", cause)


def _unused(site: Site) -> Iterator[ScenarioWarning]:
    components = [component for _, _, component in site._components()]
    used = {key for component in components for _, key, _ in component._varying() if isinstance(key, str)}
    for name in site.series:
        if name not in used:
            yield ScenarioWarning(
                "unused", f"series.{name}", "no device uses it; name it in a key, or remove it"
            )
    buses = [bus for component in components for _, bus in component._buses()]
    for name in site.bus:
        if name not in buses:
            yield ScenarioWarning("unused", f"bus.{name}", "nothing is on it; connect a device, or remove it")


def _text(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.3g}"
