"""How a point of a swarm becomes a day's set-points. It has the free decisions; `follow` does the rest."""

from collections.abc import Collection, Mapping
from dataclasses import replace

import numpy as np

from simengine import Limits, Plan, View, rehearse, value_of

from ..rules.dispatch import Array, Dispatch
from ..rules.follow import follow

# Leanings within this of 0 leave a device alone. Optima often do, and a swarm never hits a single value.
NEUTRAL = 0.25
BLOCK_STEPS = 4
# A limit this many times the site's size says nothing of what should flow.
OVERSIZED = 100
# The most that a step's own term, and any broader one, adds to a leaning.
STEP_REACH = 1.5
BROAD_REACH = 0.6


class Encoding:
    """A point, from −1 to 1 in each dimension, gives each decision a leaning in each step, also from −1 to 1.

    A leaning is the sum of a term for the day, for each price, for a block of steps and for the step, so that
    one coordinate can move many steps together. Each store also has a coordinate for its last level.
    """

    def __init__(self, view: View, idle: Collection[str]) -> None:
        self.view, self.site, self.idle = view, view.scenario, idle
        site = self.site
        self.units = [name for name in site.converter if name not in idle]
        self.stores = [name for name in site.storage if name not in idle]
        self.links = [name for name in site.link if name in site.setpoints]
        self.capped = [name for name in site.renewable if _may_lose_money(view, name)]
        actions = (f"{name}.{action}" for name in site.load for action in ("shift", "interrupt"))
        self.decisions = [*self.units, *self.stores, *self.links, *self.capped]
        self.decisions += [name for name in actions if name in site.setpoints]
        self.shapes = _shapes(view)
        self.size = _size(view)
        self.dimensions = max(len(self.decisions) * (len(self.shapes) + view.horizon) + len(self.stores), 1)

    def play(self, points: Array, forecast: Mapping[str, Array]) -> Plan:
        """Rehearse (candidate, dimension). `forecast` replaces the view's for some series."""
        count, steps = len(points), self.view.horizon
        # The fifth power makes most terms of a random point small, so a swarm starts near merit order.
        ends, terms = np.split((points * np.square(np.square(points))).T, [len(self.stores)])
        # (decision, step, candidate)
        terms = terms[: len(self.decisions) * (len(self.shapes) + steps)]
        terms = terms.reshape(len(self.decisions), len(self.shapes) + steps, count)
        broad = np.einsum("ks,dkc->dsc", self.shapes, np.ascontiguousarray(terms[:, steps:]))
        leanings = dict(zip(self.decisions, _firm(STEP_REACH * terms[:, :steps] + broad), strict=True))
        last = {name: self._last_level(name, end) for name, end in zip(self.stores, ends, strict=True)}
        # Nothing is shed on purpose; saying so tells the rehearsal how many candidates there are.
        candidates = {f"{bus}.shed": np.zeros((count, steps)) for bus in self.site.bus}
        candidates |= self._loads(leanings, {**self.view.forecast, **forecast})
        return rehearse(self.view, candidates, forecast, rule=lambda now: self._settle(now, leanings, last))

    def _useful(self, limit: Array | float) -> Array:
        """The power that a full leaning asks for. Shares of an oversized limit would all be far too much."""
        return np.where(np.greater(limit, OVERSIZED * self.size), self.size, limit)

    def _last_level(self, name: str, end: Array) -> Array:
        store, leaning = self.site.storage[name], _firm(end, neutral=0.5)
        highest = min(
            store.max_level, store.final + store.charge_max * self.view.horizon * self.site.time.step_hours
        )
        room = np.where(leaning > 0, highest - store.final, store.final - store.min_level)
        return np.asarray(store.final + leaning * room)

    def _loads(self, leanings: Mapping[str, Array], values: Mapping[str, Array]) -> dict[str, Array]:
        setpoints, day = {}, self.site.time.steps_per_day
        for name, load in self.site.load.items():
            demand = value_of(load.demand, values)
            if load.interrupt:
                key = f"{name}.interrupt"
                setpoints[key] = np.maximum(leanings[key].T, 0) * self._useful(load.interrupt.most(demand))
            if load.shift:
                key = f"{name}.shift"
                wanted, _ = load.clip(leanings[key].T * self._useful(load.shift.most(demand)), 0.0, values)
                days = np.split(wanted, range(day, self.view.horizon, day), axis=1)
                setpoints[key] = np.hstack([_netted(shifts) for shifts in days])
        return setpoints

    def _settle(
        self, now: View, leanings: Mapping[str, Array], last: Mapping[str, Array]
    ) -> dict[str, Array]:
        site, lead = self.site, now.step - self.view.step
        dispatch = Dispatch(now, {name: now.setpoints[name] for name in leanings if name.endswith(".shift")})
        limits, flow = dispatch.limits, dispatch.flow
        for name in self.idle:
            limits[name] = Limits(flow[name], flow[name])
        for name in self.units:
            unit = site.converter[name]
            useful = replace(limits[name], high=np.maximum(self._useful(limits[name].high), limits[name].low))
            narrowed = _narrowed(useful, leanings[name][lead], len(unit.outputs) > 1)
            dispatch.move(name, narrowed.clip(0.0) - flow[name])
            # Any other unit gains nothing by making more than is needed, so `follow` may lower it again.
            if len(unit.outputs) > 1 or unit.min_output or unit.ramp < np.inf:
                limits[name] = narrowed
        for name in self.stores:
            store, leaning = site.storage[name], leanings[name][lead]
            wanted = leaning * self._useful(np.where(leaning > 0, store.discharge_max, store.charge_max))
            wanted = self._homing(now, name, last[name]).clip(wanted)
            dispatch.move(name, limits[name].clip(wanted) - flow[name])
        for name in self.links:
            dispatch.send(name, leanings[name][lead] * np.minimum(limits[name].high, _throughput(dispatch)))
        for name in self.capped:
            dispatch.move(name, np.minimum(leanings[name][lead], 0) * flow[name])
        follow(dispatch)
        for market in site.market.values():
            need = dispatch.need[market.bus]
            beyond = need - Limits(-market.export_max, market.import_max).clip(need)
            if beyond.any():
                dispatch.spread(dispatch.stores(market.bus), beyond)
        uncapped = {
            name: np.where(flow[name] < limits[name].high, flow[name], np.inf)
            for name in site.renewable
            if name in dispatch.changes
        }
        return dispatch.changes | uncapped

    def _homing(self, now: View, name: str, last: Array) -> Limits:
        """The flows after which a store can still end at its last level."""
        store, hours = self.site.storage[name], self.site.time.step_hours
        retained, left = (1 - store.loss) ** hours, now.horizon - 1
        span = hours * sum(retained**step for step in range(left))
        gain = span * self._useful(store.charge_max) * store.charge_efficiency
        drain = span * self._useful(store.discharge_max) / store.discharge_efficiency

        def flow_to(level: Array) -> Array:
            fall = (now.level[name] * retained - level / max(retained**left, 1e-12)) / hours
            return np.asarray(np.minimum(fall * store.discharge_efficiency, fall / store.charge_efficiency))

        return Limits(flow_to(last + drain), flow_to(last - gain))


def _firm(leaning: Array, neutral: float = NEUTRAL) -> Array:
    return np.asarray(np.clip((leaning - np.clip(leaning, -neutral, neutral)) / (1 - neutral), -1, 1))


def _narrowed(limits: Limits, leaning: Array, shared: bool) -> Limits:
    """Leaning up starts a unit and lifts its floor. Leaning down lowers the ceiling, if it has by-products.

    Any other unit is held down by lifting its rivals, which cannot leave a load unserved.
    """
    span = limits.high - limits.low
    high = limits.high + span * np.minimum(leaning, 0) if shared else limits.high
    may_stop = limits.may_stop is not False and limits.may_stop & (leaning <= 0)
    return Limits(limits.low + span * np.maximum(leaning, 0), high, may_stop)


def _netted(shifts: Array) -> Array:
    """Scale down the rises or the falls, whichever are more, so that they cancel."""
    up, down = np.maximum(shifts, 0), np.maximum(-shifts, 0)
    raised, lowered = up.sum(axis=1, keepdims=True), down.sum(axis=1, keepdims=True)
    moved = np.minimum(raised, lowered)
    return np.asarray(up * moved / np.maximum(raised, 1e-12) - down * moved / np.maximum(lowered, 1e-12))


def _size(view: View) -> float:
    """The peaks of all demands and renewables together."""
    site = view.scenario
    keys = [
        *(load.demand for load in site.load.values()),
        *(unit.available for unit in site.renewable.values()),
    ]
    peaks = sum(float(np.max(value_of(key, view.forecast))) for key in keys)
    return peaks or sum(min(store.charge_max, store.max_level) for store in site.storage.values()) or 1.0


def _throughput(dispatch: Dispatch) -> Array:
    """A scale for links that are wider than anything would need."""
    demands = (value_of(load.demand, dispatch.values) for load in dispatch.site.load.values())
    return np.asarray(sum(demands, dispatch.zeros))


def _may_lose_money(view: View, name: str) -> bool:
    """Whether a market's price is ever below what a renewable costs to run."""
    site, unit = view.scenario, view.scenario.renewable[name]
    if not (market := site.tree_of(unit.bus).market):
        return False
    prices = [site.market[market].buy_price, site.market[market].sell_price]
    lowest = min(np.min(value_of(price, view.forecast)) for price in prices if price is not None)
    return bool(lowest < unit.cost - unit.curtail_cost)


def _shapes(view: View) -> Array:
    """(shape, step): the day, each price that varies, and overlapping blocks."""
    steps = np.arange(view.horizon)
    prices = [value_of(market.buy_price, view.forecast) for market in view.scenario.market.values()]
    varying = [(price - price.mean()) / price.std() for price in prices if np.ptp(price) > 0]
    centres = range(0, view.horizon + BLOCK_STEPS - 1, BLOCK_STEPS)
    blocks = [np.maximum(1 - abs(steps - centre) / BLOCK_STEPS, 0) for centre in centres]
    shapes: Array = np.array([np.ones(view.horizon), *varying, *blocks])
    return BROAD_REACH * shapes
