"""From a swarm's positions to conversions that the units can follow and the loads can live on.

A unit's wish, as a share of its capacity, is a level + a slope × how cheap the step is for it + a nudge for
that step. Buses without a market are then brought to their load, and to the level wished for their stores,
in merit order. This only proposes: the model judges.
"""

import math

import numpy as np

from simengine.common.arrays import Array, clip
from simengine.devices.keys import value_of
from simengine.devices.storage.spec import Storage
from simengine.model.bilevel.subnets import Outlook, leading
from simengine.model.formulation.ceilings import Ceilings
from simengine.model.inputs import ProblemInputs

# A nudge does nothing within this share of its range, so that most steps can agree exactly.
DEAD_ZONE = 0.6


def towards(store: Storage, hours: float, level: Array, wish: Array) -> tuple[Array, Array]:
    """The level nearest to a wish that one step can reach, and the net charge that it takes."""
    kept = level * (1 - store.loss) ** hours
    most_out = hours * store.discharge_max / store.discharge_efficiency
    most_in = hours * store.charge_max * store.charge_efficiency
    change = clip(clip(wish, store.min_level, store.max_level) - kept, -most_out, most_in)
    charge = np.where(change > 0, change / store.charge_efficiency, change * store.discharge_efficiency)
    return kept + change, charge / hours


def wished_levels(store: Storage, hours: float, shares: Array) -> Array:
    """Shares of a store's range, (particle, step), as levels. An infinite range ends where charging does."""
    highest = store.max_level
    if highest == math.inf:
        highest = store.initial + store.charge_max * hours * shares.shape[1]
    return store.min_level + shares * (highest - store.min_level)


def _nudges(genes: Array) -> Array:
    return np.asarray(np.sign(genes) * np.maximum(abs(genes) - DEAD_ZONE, 0) / (1 - DEAD_ZONE))


def _standardised(values: Array) -> Array:
    """From −1 to 1 along the steps."""
    low, high = values.min(axis=-1, keepdims=True), values.max(axis=-1, keepdims=True)
    return np.asarray((2 * values - low - high) / np.maximum(high - low, 1e-9))


class Encoding:
    """Positions lie between −1 and 1."""

    def __init__(self, forecast: Outlook, now: ProblemInputs, ceilings: Ceilings, rolling: bool) -> None:
        self.rolling = rolling
        site, values, zero = forecast.site, forecast.values, forecast.zero
        self.units, self.steps, self.hours = leading(site), now.steps, site.time.step_hours
        units, roots = list(self.units.values()), list(forecast.net_load)

        def by_step(rows: list[Array]) -> Array:
            return np.array([(zero + row)[0] for row in rows]).reshape(-1, now.steps)

        self.min_output = np.array([unit.min_output for unit in units])
        self.capacity = by_step([ceilings.rated_flow(name) for name in self.units])
        self.capacity[self.capacity < self.min_output[:, None]] = 0.0
        self.ramp = np.array([unit.ramp * self.hours for unit in units])
        self.up = np.array([site.time.count(unit.min_up) for unit in units])
        self.down = np.array([site.time.count(unit.min_down) for unit in units])
        self.before = [
            np.array([now.state[key][name][0] for name in self.units], dtype=float)
            for key in ("output", "on", "steps_in_state")
        ]
        # What each root gets for a unit of rated flow: (root, unit, step).
        self.gives = np.zeros((len(roots), len(units), now.steps))
        for index, unit in enumerate(units):
            for bus, flow in unit.flows(values).items():
                self.gives[roots.index(forecast.root[bus]), index] += (zero + flow)[0]
        worth = self.gives * by_step(list(forecast.price.values()))[:, None]
        self.load = by_step(list(forecast.net_load.values()))
        dependent = [index for index, root in enumerate(roots) if not site.tree_of(root).market]
        # By-products count only where a market would take them.
        worth[dependent] = np.minimum(worth[dependent], 0)
        self.net_cost = by_step([site.variable_cost(unit, values) for unit in units]) - worth.sum(axis=0)
        self.merit = {root: self._merit_order(root) for root in self._draining_first(dependent)}
        self.stores = [
            (root, store, now.state["level"][name][0])
            for name, store in site.storage.items()
            if (root := roots.index(forecast.root[store.bus])) in dependent
        ]
        # What the followers' own generators can add.
        self.spare = np.zeros_like(self.load)
        for name, unit in site.converter.items():
            if name not in self.units:
                self.spare[roots.index(forecast.root[unit.rated_on])] += (
                    zero + value_of(unit.capacity, values)
                )[0]
        supply_costs = [self._cheapest(root) for root, _, _ in self.stores]
        self.cheapness = -_standardised(np.vstack([self.net_cost, *supply_costs]))
        self.size = len(self.cheapness) * (2 + now.steps)

    def _draining_first(self, roots: list[int]) -> list[int]:
        """A bus comes before those that its suppliers draw on."""
        feeds = (self.gives[:, :, 0] > 0).astype(float) @ (self.gives[:, :, 0] < 0).T
        depth = np.zeros(len(feeds))
        for _ in roots:
            depth[roots] = 1 + np.where(feeds > 0, depth, 0.0).max(axis=1)[roots]
        return sorted(roots, key=lambda root: -depth[root])

    def _costs_on(self, root: int) -> Array:
        supplies = self.gives[root] > 0
        return np.where(supplies, self.net_cost / np.where(supplies, self.gives[root], 1), math.inf)

    def _cheapest(self, root: int) -> Array:
        return np.asarray(np.nan_to_num(self._costs_on(root).min(axis=0, initial=math.inf), posinf=0.0))

    def _merit_order(self, root: int) -> list[list[int]]:
        """Each step's suppliers, the cheapest first."""
        return [[u for u in np.argsort(c, kind="stable") if c[u] < math.inf] for c in self._costs_on(root).T]

    def flows(self, positions: Array) -> Array:
        """(particle, unit, step)"""
        count, units = len(positions), len(self.units)
        genes = positions.reshape(count, -1, 2 + self.steps)
        shares = genes[..., :1] * 2 + genes[..., 1:2] * 2 * self.cheapness + _nudges(genes[..., 2:])
        flows = clip(shares[:, :units], 0.0, 1.0) * self.capacity
        needs = self.load + self._charges(shares[:, units:])
        flow, on, since = (np.tile(state, (count, 1)) for state in self.before)
        edge = np.maximum(self.min_output, self.ramp)
        for t in range(self.steps):
            # A comparison with NaN, which stands for a free start, is False.
            may_stop = ~(flow > edge) & ~((on == 1) & (since < self.up)) | (self.capacity[:, t] == 0)
            high = np.fmin(self.capacity[:, t], np.where(on == 0, edge, flow + self.ramp))
            high = np.where((on == 0) & (since < self.down), 0.0, np.maximum(high, self.min_output))
            high = np.minimum(high, self.capacity[:, t])
            low = np.minimum(np.fmax(self.min_output, flow - self.ramp), high)
            flow = np.where(
                may_stop & (flows[:, :, t] < self.min_output / 2), 0.0, clip(flows[:, :, t], low, high)
            )
            for root, merit in self.merit.items():
                self._balance(flow, root, t, merit[t], needs[:, root, t], (low, high, may_stop))
            flows[:, :, t] = flow
            since = np.where(np.isnan(on), math.inf, np.where((flow > 0) == on, since + 1, 1))
            on = (flow > 0).astype(float)
        return np.asarray(flows)

    def _charges(self, shares: Array) -> Array:
        """What the stores would take from each root: (particle, root, step)."""
        charges = np.zeros((len(shares), *self.load.shape))
        for index, (root, store, level) in enumerate(self.stores):
            wishes = wished_levels(store, self.hours, shares[:, index])
            if not self.rolling:
                wishes[:, -1] = store.final
            for t in range(self.steps):
                level, charge = towards(store, self.hours, level, wishes[:, t])
                charges[:, root, t] += charge
        return charges

    def _balance(
        self, flow: Array, root: int, t: int, merit: list[int], need: Array, limits: tuple[Array, ...]
    ) -> None:
        """Raise the cheapest suppliers, then lower the most expensive. One that earns money may spill."""
        gives, (low, high, may_stop) = self.gives[root, :, t], limits
        for unit in merit:
            lack = (need - self.spare[root, t] - flow @ gives) / gives[unit]
            raised = clip(flow[:, unit] + lack, low[:, unit], high[:, unit])
            flow[:, unit] = np.where(lack > 1e-9, raised, flow[:, unit])
        for unit in reversed(merit):
            if self.net_cost[unit, t] > 0:
                enough = flow[:, unit] + (need - flow @ gives) / gives[unit]
                lowered = np.where(may_stop[:, unit] & (enough < 1e-9), 0.0, np.maximum(enough, low[:, unit]))
                flow[:, unit] = np.minimum(flow[:, unit], lowered)
