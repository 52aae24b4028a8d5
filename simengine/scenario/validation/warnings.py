"""Warnings: what is legal in a scenario, but probably not what its author meant."""

import math
from collections.abc import Iterator

import numpy as np

from simengine.common.arrays import Array, Numbers
from simengine.devices.declaration import extreme_ratios
from simengine.devices.keys import Values, buses_of, series_of, value_of
from simengine.scenario.network.link import most_sent
from simengine.scenario.scenario import Scenario, contents_of, site_of
from simengine.scenario.site import Site, topology_of
from simengine.scenario.system import components
from simengine.scenario.validation.contract_warnings import contract_warnings
from simengine.scenario.validation.sessions import session_values, session_warnings
from simengine.scenario.validation.warning import ScenarioWarning
from simengine.series.outline import has_no_limit
from simengine.series.publication import Publication
from simengine.series.record import Record
from simengine.series.unlimited import with_inf
from simengine.tables.clock import DAY
from simengine.tables.values import duration_text

# Sizes this far apart are more often a slip between kW and MW than a design.
FAR_APART = 200
# In these currencies no ordinary price reaches HIGHEST_PRICE a MWh; in none is it below LOWEST_PRICE.
STRONG_CURRENCIES = ("USD", "EUR", "GBP", "CHF", "CAD", "AUD", "NZD", "SGD", "$", "€", "£")
LOWEST_PRICE, HIGHEST_PRICE = 1.0, 3000.0
_UNIT_CURE = "check the `unit` and `scale` of the data"


def scenario_warnings(scenario: Scenario) -> list[ScenarioWarning]:
    site = site_of(scenario)
    values = {
        name: record.forecast if record.actual is None else record.actual
        for name, record in contents_of(scenario).records.items()
    }
    values |= {name: with_inf(values[name]) for name, series in site.series.items() if has_no_limit(series)}
    values |= session_values(scenario)
    checks = (_demands, _sizes, _prices, _devices)
    return [
        *contract_warnings(scenario),  # First, as these change the bill.
        *_files(scenario),
        *_records(scenario),
        *_own_uncertainty(scenario),
        *_releases(site),
        *session_warnings(scenario),
        *_publications(scenario),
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
        if record.actual is None or site_of(scenario).series[name].inputs:
            continue
        place, forecast, actual = f"series.{name}", record.forecast, record.actual
        if record.blind:
            cause = (
                f"its first {record.blind:,} steps have no earlier values to repeat, so their forecast is 0"
            )
            yield ScenarioWarning("blind", place, f"{cause}; set a later `time.start`")
        small, large = sorted(float(np.abs(values).mean()) for values in (forecast, actual))
        if np.allclose(forecast, actual, rtol=1e-6, atol=0):
            if np.ptp(actual):
                cause = "the forecast equals the actual, so every strategy knows the future"
                yield ScenarioWarning(
                    "foresight", place, f"{cause}; check the two columns, or remove `actual`"
                )
        elif large > 50 * small > 0:
            cause = (
                f"the forecast averages {rounded(forecast.mean())} and the actual {rounded(actual.mean())}"
            )
            yield ScenarioWarning("scale", place, f"{cause}; {_UNIT_CURE}")
        elif hours := _shift(forecast, actual, scenario.time.step_hours):
            way = "earlier" if hours > 0 else "later"
            cause = f"the forecast fits the actual far better when moved {abs(hours):g} h {way}"
            yield ScenarioWarning("shifted", place, f"{cause}; check the `timezone` and `stamps` of both")


def _own_uncertainty(scenario: Scenario) -> Iterator[ScenarioWarning]:
    for name, record in contents_of(scenario).records.items():
        for key, given in contents_of(scenario).uses[name].members().items():
            place, values = f"series.{name}.{key}", getattr(record, key)
            small, large = sorted(float(np.abs(each).mean()) for each in (record.forecast, values))
            if large > 50 * small > 0:
                cause = f"the values average {rounded(values.mean())} and the forecast"
                yield ScenarioWarning(
                    "scale", place, f"{cause} {rounded(record.forecast.mean())}; {_UNIT_CURE}"
                )
            is_flat = isinstance(given, tuple) and all(isinstance(each, float) for each in given)
            if is_flat and len(given) == scenario.time.steps > 1:
                cause = f"these {len(given):,} numbers are read as {len(given):,} constant series"
                yield ScenarioWarning("rows", place, f"{cause}; for a value per step, write [[…], […]]")
        if site_of(scenario).series[name].members and (same := _known_member(record)) is not None:
            cause = f"member {same + 1} equals the actual, so planners know the future; remove it"
            yield ScenarioWarning("foresight", f"series.{name}.ensemble", cause)
        error = site_of(scenario).series[name].error
        if error and error.sample and error.sigma > 1:
            cause = f"its errors have a standard deviation of {rounded(error.sigma)} times the forecast"
            cure = "check that they are shares of the forecast, like 0.1 for 10 %"
            yield ScenarioWarning("scale", f"series.{name}.error.sample", f"{cause}; {cure}")


def _known_member(record: Record) -> int | None:
    if record.ensemble is None or record.actual is None or not np.ptp(record.actual):
        return None
    same = np.isclose(record.ensemble, record.actual, rtol=1e-6, atol=0).all(axis=1)
    return int(same.argmax()) if same.any() else None


def _releases(site: Site) -> Iterator[ScenarioWarning]:
    every, horizon = site.forecast.every, site.forecast.horizon
    is_uncertain = any(series.kind != "certain" for series in site.series.values())
    if is_uncertain and horizon < min(every, site.time.length):
        cause = (
            f"forecast releases are {duration_text(every)} apart but reach only {duration_text(horizon)} "
            "ahead"
        )
        effect = "so the steps in between get no short-term forecast"
        yield ScenarioWarning(
            "releases", "forecast.horizon", f"{cause}, {effect}; raise it, or lower `forecast.every`"
        )
    reach = min(site.forecast.day_ahead_horizon, site.time.length)
    for name, series in site.series.items() if reach > 2 * DAY else ():
        if (known := series.known_steps * site.time.step) <= 2 * DAY and not (
            series.inputs or series.published
        ):
            cause = (
                f"plans reach {duration_text(reach)} ahead, but this series is known for only "
                f"{duration_text(known)}"
            )
            cure = "if it is really known for longer, set its `known_ahead`"
            yield ScenarioWarning(
                "releases", f"series.{name}", f"{cause}, so its last day is repeated; {cure}"
            )


def _publications(scenario: Scenario) -> Iterator[ScenarioWarning]:
    site, time = site_of(scenario), scenario.time
    for name, series in site.series.items():
        if not series.published or series.inputs:
            continue
        known = Publication(time, series.published).known(-time.count(site.forecast.gate_closure))
        before = contents_of(scenario).records[name].forecast_before
        if known <= 0 and (before is None or len(before) <= -known):
            cause = "the first day is planned before it is published, and there is no earlier day to repeat"
            cure = "set a later `time.start`, or a shorter `forecast.gate_closure`"
            yield ScenarioWarning("blind", f"series.{name}", f"{cause}, so that plan sees 0; {cure}")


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
    return sum(value_of(each.port.demand, values) for each in topology_of(site).on(bus))


def _supply(site: Site, bus: str, values: Values, depth: int = 0) -> Numbers:
    """No less than the most that a bus can get in each step, its own stores aside."""
    brought = sum(most_sent(link, values) * link.efficiency for link in topology_of(site).links_on[bus])
    return _own_supply(site, bus, values, depth) + brought


def _own_supply(site: Site, bus: str, values: Values, depth: int = 0) -> Numbers:
    market = site.market_on(bus)
    total = value_of(site.market[market].import_max, values) if market else 0.0
    for _, declared, port in topology_of(site).on(bus):
        if port.gives and declared.role != "buffer":
            most = value_of(port.most_given, values)
            if (
                declared.role == "coupled" and declared.input and depth < 2
            ):  # Any deeper, and the paths multiply.
                fuel = _supply(site, declared.input, values, depth + 1) + _discharge(
                    site, declared.input, values
                )
                ends = extreme_ratios(declared, values)
                made = [fuel / -ratios[declared.input] * ratios[bus] for ratios in ends]
                most = np.minimum(most, np.maximum(made[0], made[-1]))
            total = total + most
    return total


def _discharge(site: Site, bus: str, values: Values) -> Numbers:
    return sum(
        value_of(each.declared.controls[0].high, values) for each in topology_of(site).on(bus, "buffer")
    )


def _stored(site: Site, bus: str) -> float:
    """The energy that a bus's stores begin with."""
    stores = [(declared, declared.reservoir) for _, declared, _ in topology_of(site).on(bus, "buffer")]
    return sum(
        s.initial for declared, held in stores for s in declared.states if held and s.name == held.state
    )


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
        short = lack - sum(_discharge(site, bus, values) for bus in buses)
        stored = sum(_stored(site, bus) for bus in buses)
        missing = lack.reshape(time.episodes, -1).sum(axis=1).max() * time.step_hours - stored
        if count := int((short > 1e-9 * demand).sum()):
            worst = int(short.argmax())
            when = time.stamps(worst // time.steps)[worst % time.steps]
            cause = (
                f"demand exceeds all possible supply in {count:,} of {len(demand):,} steps, at worst "
                f"{rounded(demand[worst])} {unit} against {rounded(demand[worst] - short[worst])} {unit} "
                f"on {when:%Y-%m-%d %H:%M}"
            )
        elif missing > 1e-9 * demand.sum():
            cause = f"its stores run empty, and at least {rounded(missing)} {unit}h of an episode go unserved"
        else:
            continue
        whose = "with the buses linked to it, " if buses[1:] else ""
        yield ScenarioWarning("unmet", f"bus.{buses[0]}", f"{whose}{cause}; add supply, or {_UNIT_CURE}")


def _sizes(site: Site, values: Values) -> Iterator[ScenarioWarning]:
    topology = topology_of(site)
    for bus in site.bus:
        peak = float(np.max(_demand(site, bus, values)))
        others = {
            topology.place(name): declared.controls[0].high if declared.role == "buffer" else port.most_given
            for name, declared, port in topology.on(bus)
        }
        # A converter may be the bus's main consumer, and then the loads say nothing of its size.
        drawn = sum(
            float(np.max(value_of(each.port.most_taken, values))) for each in topology.on(bus, "coupled")
        )
        drawn += sum(float(np.max(most_sent(link, values))) for link in topology.links_on[bus])
        for place, power in others.items():
            size = float(np.max(value_of(power, values)))
            if peak and 0 < size < math.inf and not peak / FAR_APART < size < (peak + drawn) * FAR_APART:
                cause = (
                    f"its power reaches {rounded(size)} {site.power_unit}, "
                    f"but the peak demand on {bus} is {rounded(peak)} {site.power_unit}"
                )
                yield ScenarioWarning("scale", place, f"{cause}; check that both are in {site.power_unit}")


def _prices(site: Site, values: Values) -> Iterator[ScenarioWarning]:
    per_mwh = {"MW": 1, "kW": 1000}[site.power_unit]
    highest = HIGHEST_PRICE if site.currency.upper() in STRONG_CURRENCIES else math.inf
    for name, market in site.market.items():
        for key in ("buy_price", "sell_price"):
            if (price := getattr(market, key)) is not None:
                size = float(np.mean(np.abs(value_of(price, values))))
                if size and not LOWEST_PRICE <= size * per_mwh <= highest:
                    cause = f"is about {rounded(size)} {site.currency}/{site.power_unit}h, which is unusual"
                    cure = f"check that the price is per {site.power_unit}h, or give its file a `unit`"
                    yield ScenarioWarning("scale", f"market.{name}.{key}", f"{cause}; {cure}")
        buy = value_of(market.buy_price, values)
        if market.sell_price is not None and np.mean(value_of(market.sell_price, values) > buy) > 0.5:
            cause = (
                "the sell price is above the buy price in most steps, so a store earns money just by cycling"
            )
            yield ScenarioWarning(
                "arbitrage", f"market.{name}", f"{cause}; check that the prices are not swapped"
            )
        for bus in site.tree_of(market.bus).buses:
            lost = site.bus[bus].lost_load_price
            if np.any(_demand(site, bus, values)) and np.median(buy) > lost:
                cause = (
                    f"{rounded(lost)} {site.currency}/{site.power_unit}h is below the usual buy price, "
                    "so shedding load saves money; raise it"
                )
                yield ScenarioWarning("shedding", f"bus.{bus}.lost_load_price", cause)


def _devices(site: Site, values: Values) -> Iterator[ScenarioWarning]:
    topology = topology_of(site)
    for name, device in topology.devices.items():
        for kind, key, message in device.warnings(site, values):
            yield ScenarioWarning(kind, ".".join(filter(None, [topology.place(name), key])), message)


def _unused(site: Site) -> Iterator[ScenarioWarning]:
    tables = [table for _, _, table in components(site)]
    used = {name for table in tables for name in series_of(table)}
    used.update(name for series in site.series.values() for name in series.inputs)
    for name, series in site.series.items():
        if name not in used and not series.sessions:
            yield ScenarioWarning(
                "unused",
                f"series.{name}",
                "no device uses it; use it in a key such as `demand`, or remove it",
            )
    buses = {bus for table in tables for bus in buses_of(table)}
    for name in site.bus:
        if name not in buses:
            yield ScenarioWarning(
                "unused", f"bus.{name}", "nothing is connected to this bus; connect a device, or remove it"
            )


def rounded(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.3g}"
