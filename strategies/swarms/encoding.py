"""How a point of a swarm becomes a day's set-points. It has the free decisions; `follow` does the rest."""

from collections.abc import Collection, Mapping
from dataclasses import replace

import numpy as np

from simengine import Limits, Plan, View, rehearse, value_of
from simengine.devices import Control

from ..rules.dispatch import Array, Dispatch, having
from ..rules.follow import follow
from ..rules.shifts import netted

# Intents within this of 0 leave a device alone. Optima often do, and a swarm never hits a single value.
NEUTRAL = 0.25
BLOCK_STEPS = 4
# A limit this many times the site's size says nothing of what should flow.
OVERSIZED = 100
# The most that a step's own term, and any broader one, adds to an intent.
STEP_REACH = 1.5
BROAD_REACH = 0.6


class Encoding:
    """A point, from −1 to 1 in each dimension, gives each decision an intent in each step, also from −1 to 1.

    An intent is the sum of a term for the day, for each price, for a block of steps and for the step, so that
    one coordinate can move many steps together. Where `final` counts, a store has one for its last level.
    """

    def __init__(self, view: View, idle: Collection[str]) -> None:
        self.view, self.site, self.idle = view, view.scenario, idle
        site = self.site
        self.units = [name for name in having(site, "coupled") if name not in idle]
        self.stores = [name for name in having(site, "buffer") if name not in idle]
        self.links = [name for name in site.link if name in site.setpoints]
        self.capped = [name for name in having(site, "curtailable") if _may_lose_money(view, name)]
        homing = [] if view.rolling else self.stores
        self.reservoirs = {name: held for name in homing if (held := site.declared[name].reservoir)}
        # The set-points that rules do not move.
        self.fixed = {
            c.setpoint_of(name): c for name, each in having(site, "fixed").items() for c in each.controls
        }
        self.decisions = [*self.units, *self.stores, *self.links, *self.capped, *self.fixed]
        self.shapes = _shapes(view)
        self.size = _size(view)
        self.dimensions = max(
            len(self.decisions) * (len(self.shapes) + view.horizon) + len(self.reservoirs), 1
        )

    def play(self, points: Array, forecast: Mapping[str, Array]) -> Plan:
        """Rehearse (candidate, dimension). `forecast` replaces the view's for some series."""
        count, steps = len(points), self.view.horizon
        # The fifth power makes most terms of a random point small, so a swarm starts near merit order.
        ends, terms = np.split((points * np.square(np.square(points))).T, [len(self.reservoirs)])
        # (decision, step, candidate)
        terms = terms[: len(self.decisions) * (len(self.shapes) + steps)]
        terms = terms.reshape(len(self.decisions), len(self.shapes) + steps, count)
        broad = np.einsum("ks,dkc->dsc", self.shapes, np.ascontiguousarray(terms[:, steps:]))
        intents = dict(zip(self.decisions, _firm(STEP_REACH * terms[:, :steps] + broad), strict=True))
        last = {name: self._last_level(name, end) for name, end in zip(self.reservoirs, ends, strict=True)}
        # Nothing is shed on purpose; saying so tells the rehearsal how many candidates there are.
        candidates = {f"{bus}.shed": np.zeros((count, steps)) for bus in self.site.bus}
        values = {**self.view.forecast, **forecast}
        candidates |= {
            name: self._fixed(control, intents[name].T, values) for name, control in self.fixed.items()
        }
        candidates |= netted(self.site, candidates, values)
        return rehearse(self.view, candidates, forecast, rule=lambda now: self._settle(now, intents, last))

    def _useful(self, limit: Array | float) -> Array:
        """The power that a full intent asks for. Shares of an oversized limit would all be far too much."""
        return np.where(np.greater(limit, OVERSIZED * self.size), self.size, limit)

    def _power(self, name: str, values: Mapping[str, Array]) -> tuple[Array, Array]:
        """What a store charges and discharges at a full intent."""
        control = self.site.declared[name].controls[0]
        return self._useful(-value_of(control.low, values)), self._useful(value_of(control.high, values))

    def _last_level(self, name: str, end: Array) -> Array:
        store, intent = self.reservoirs[name], _firm(end, neutral=0.5)
        most_in = -np.min(value_of(self.site.declared[name].controls[0].low, self.view.forecast))
        highest = min(store.max_level, store.final + most_in * self.view.horizon * self.site.time.step_hours)
        room = np.where(intent > 0, highest - store.final, store.final - store.min_level)
        return np.asarray(store.final + intent * room)

    def _fixed(self, control: Control, intent: Array, values: Mapping[str, Array]) -> Array:
        """From the default towards either end of its range."""
        up, down = (
            value_of(control.high, values) - control.default,
            control.default - value_of(control.low, values),
        )
        return np.asarray(control.default + intent * self._useful(np.where(intent > 0, up, down)))

    def _settle(self, now: View, intents: Mapping[str, Array], last: Mapping[str, Array]) -> dict[str, Array]:
        site, lead = self.site, now.step - self.view.step
        dispatch = Dispatch(now, {})
        limits, flow = dispatch.limits, dispatch.flow
        for name in self.idle:
            limits[name] = Limits(flow[name], flow[name])
        for name in self.units:
            unit, control = site.declared[name], site.declared[name].controls[0]
            useful = replace(limits[name], high=np.maximum(self._useful(limits[name].high), limits[name].low))
            narrowed = _narrowed(useful, intents[name][lead], len(unit.outputs) > 1)
            dispatch.move(name, narrowed.clip(0.0) - flow[name])
            # Any other unit gains nothing by making more than is needed, so `follow` may lower it.
            if len(unit.outputs) > 1 or control.switch or control.ramp < np.inf:
                limits[name] = narrowed
        for name in self.stores:
            (most_in, most_out), intent = self._power(name, dispatch.values), intents[name][lead]
            wanted = intent * np.where(intent > 0, most_out, most_in)
            if name in last:
                wanted = self._homing(now, name, last[name]).clip(wanted)
            dispatch.move(name, limits[name].clip(wanted) - flow[name])
        for name in self.links:
            dispatch.send(name, intents[name][lead] * np.minimum(limits[name].high, _throughput(dispatch)))
        for name in self.capped:
            dispatch.move(name, np.minimum(intents[name][lead], 0) * flow[name])
        follow(dispatch)
        for name, market in site.market.items():
            need = dispatch.need[market.bus]
            beyond = need - Limits(-dispatch.export_max(name), dispatch.import_max(name)).clip(need)
            if beyond.any():
                dispatch.spread(dispatch.stores(market.bus), beyond)
        uncapped = {
            name: np.where(flow[name] < limits[name].high, flow[name], np.inf)
            for name in having(site, "curtailable")
            if name in dispatch.changes
        }
        return dispatch.changes | uncapped

    def _homing(self, now: View, name: str, last: Array) -> Limits:
        """The flows after which a store can still end at its last level."""
        store, hours = self.reservoirs[name], self.site.time.step_hours
        retained, left = (1 - store.loss) ** hours, now.horizon - 1
        span = hours * sum(retained**step for step in range(left))
        most_in, most_out = self._power(name, now.estimate)
        gain = span * most_in * store.charge_efficiency
        drain = span * most_out / store.discharge_efficiency

        def flow_to(level: Array) -> Array:
            fall = (now.state(name)[store.state] * retained - level / max(retained**left, 1e-12)) / hours
            return np.asarray(np.minimum(fall * store.discharge_efficiency, fall / store.charge_efficiency))

        return Limits(flow_to(last + drain), flow_to(last - gain))


def _firm(intent: Array, neutral: float = NEUTRAL) -> Array:
    return np.asarray(np.clip((intent - np.clip(intent, -neutral, neutral)) / (1 - neutral), -1, 1))


def _narrowed(limits: Limits, intent: Array, shared: bool) -> Limits:
    """An intent above 0 starts a unit and lifts its floor. One below 0 caps a unit that has by-products.

    Any other unit is held down by lifting its rivals, which cannot leave a load unserved.
    """
    span = limits.high - limits.low
    high = limits.high + span * np.minimum(intent, 0) if shared else limits.high
    may_stop = limits.may_stop is not False and limits.may_stop & (intent <= 0)
    return Limits(limits.low + span * np.maximum(intent, 0), high, may_stop)


def _size(view: View) -> float:
    """The peaks of all demands and renewables together."""
    site = view.scenario
    amounts = [port.demand for each in site.declared.values() for port in each.ports]
    amounts += [unit.ports[0].most_given for unit in having(site, "curtailable").values()]
    stores = [store.ports[0].most_taken for store in having(site, "buffer").values()]
    peaks = (sum(float(np.max(value_of(key, view.forecast))) for key in keys) for keys in (amounts, stores))
    return next(filter(None, peaks), 1.0)


def _throughput(dispatch: Dispatch) -> Array:
    """A scale for links that are wider than anything would need."""
    ports = (port for declared in dispatch.site.declared.values() for port in declared.ports)
    demands = (value_of(port.demand, dispatch.values) for port in ports)
    return np.asarray(sum(demands, dispatch.zeros))


def _may_lose_money(view: View, name: str) -> bool:
    """Whether a market's price is ever below what a renewable costs to run."""
    site, unit = view.scenario, view.scenario.declared[name]
    if not (market := site.tree_of(unit.ports[0].bus).market):
        return False
    prices = [site.market[market].buy_price, site.market[market].sell_price]
    lowest = min(np.min(value_of(price, view.forecast)) for price in prices if price is not None)
    return bool(lowest < unit.variable_cost)


def _shapes(view: View) -> Array:
    """(shape, step): the day, each price that varies, and overlapping blocks."""
    steps = np.arange(view.horizon)
    prices = [value_of(market.buy_price, view.forecast) for market in view.scenario.market.values()]
    varying = [(price - price.mean()) / price.std() for price in prices if np.ptp(price) > 0]
    centres = range(0, view.horizon + BLOCK_STEPS - 1, BLOCK_STEPS)
    blocks = [np.maximum(1 - abs(steps - centre) / BLOCK_STEPS, 0) for centre in centres]
    shapes: Array = np.array([np.ones(view.horizon), *varying, *blocks])
    return BROAD_REACH * shapes
