"""The most that an optimal plan has reason to let flow, however large the limits are.

A big-M must come from here: with a limit of 1e9, a binary that the solver takes for 0 lets 1,000 through.
Energy flows because a device wants it, or because one must be rid of it, or because throwing it away pays.
Each ceiling allows for all three.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cache, reduce
from typing import TYPE_CHECKING

import numpy as np

from simengine.common.arrays import Numbers
from simengine.devices.declaration import Declaration, extreme_ratios
from simengine.devices.keys import limit_of, value_of
from simengine.model.inputs import ProblemInputs
from simengine.scenario.charges import lowest_add
from simengine.scenario.network.link import most_sent
from simengine.scenario.network.trees import Tree
from simengine.scenario.site import topology_of

if TYPE_CHECKING:
    from simengine.model.formulation.formulation import Formulation


class Ceilings:
    """For one problem's inputs. Each is a number, or (run, step)."""

    def __init__(self, model: Formulation, now: ProblemInputs) -> None:
        self.now, self._model, self._site = now, model, model.site
        self._oversized = {name: self._site.declared[name] for name in model.oversized}
        self._wanted = self._within_capacity(self._wanted_of)
        self.rated_flow = self._within_capacity(self._converted)
        self._beyond = cache(self._sweep)

    def bought(self, market: str) -> Numbers:
        spec = self._site.market[market]
        taken, _ = self._beyond(self._site.tree_of(spec.bus))
        wanted = taken[spec.bus] + np.maximum(self.now.nominated[market], 0)
        return np.minimum(wanted, self._limit(spec.import_max))

    def sold(self, market: str) -> Numbers:
        spec = self._site.market[market]
        _, given = self._beyond(self._site.tree_of(spec.bus))
        return np.minimum(given[spec.bus], self._limit(spec.export_max))

    def sent(self, link: str, sender: str) -> Numbers:
        spec, tree = self._site.link[link], self._site.tree_of(sender)
        far = next(branch.far for branch in tree.branches if branch.link == link)
        taken, given = self._beyond(tree)
        if sender == far:
            return np.minimum(given[far], most_sent(spec, self.now.values))
        most = sum(map(self._given, tree.buses))
        if tree.market:
            most = (
                most
                + self._nominated(tree)
                + taken[far] / spec.efficiency
                + topology_of(self._site).warming(link)
            )
        return np.minimum(most, most_sent(spec, self.now.values))

    def taken(self, bus: str) -> Numbers:
        """By a bus's own devices."""
        return self._taken(bus, self.rated_flow)

    def _limit(self, key: str | float) -> Numbers:
        return limit_of(key, self.now.values)

    def _ratios(self, unit: Declaration, pick: Callable[..., Numbers]) -> dict[str, Numbers]:
        """The least or the most power on each of a converter's buses for a unit of rated flow."""
        ends = extreme_ratios(unit, self.now.values)
        return {bus: reduce(pick, (abs(ratios[bus]) for ratios in ends)) for bus in ends[0]}

    def _sweep(self, tree: Tree) -> tuple[dict[str, Numbers], dict[str, Numbers]]:
        """The most that each bus and those beyond it take from the market's side, and give to it."""
        taken = {bus: self.taken(bus) + self._dumped(bus) for bus in tree.buses}
        given = {bus: self._given(bus) for bus in tree.buses}
        for branch in reversed(tree.branches):
            link = self._site.link[branch.link]
            most, warming = most_sent(link, self.now.values), topology_of(self._site).warming(branch.link)
            outward = np.minimum(taken[branch.far] / link.efficiency + warming, most)
            taken[branch.near] = taken[branch.near] + outward
            given[branch.near] = given[branch.near] + link.efficiency * np.minimum(given[branch.far], most)
        return taken, given

    def _taken(self, bus: str, flow_of: Callable[[str], Numbers]) -> Numbers:
        takers = self._model.buses[bus].most_taken.values()
        taken = sum((most(self.now) for most in takers), self.now.margin)
        for name, unit in self._oversized.items():
            if unit.input == bus:
                taken = taken + flow_of(name) * self._ratios(unit, np.maximum)[bus]
        return taken

    def _given(self, bus: str) -> Numbers:
        given = sum(most(self.now) for most in self._model.buses[bus].most_supplied.values())
        for name, unit in self._oversized.items():
            if bus in unit.outputs:
                given = given + self.rated_flow(name) * self._ratios(unit, np.maximum)[bus]
        return given

    def _dumped(self, bus: str) -> Numbers:
        """All that can be brought, in the steps in which buying only to spill here earns money.

        Where nothing limits that, no plan does it: it would earn without end.
        """
        site, tree = self._site, self._site.tree_of(bus)
        if not tree.market:
            return 0.0
        links = [site.link[branch.link] for branch in tree.way_to(bus)]
        most = reduce(
            np.minimum,
            (most_sent(link, self.now.values) for link in links),
            self._limit(site.market[tree.market].import_max),
        )
        arriving = math.prod(link.efficiency for link in links)
        pays = self._price(tree) + arriving * site.bus[bus].spill_price < 0
        return np.where(pays & np.isfinite(most), most, 0.0)

    def _price(self, tree: Tree) -> Numbers:
        if not tree.market:
            return 0.0
        market, values = self._site.market[tree.market], self.now.values
        price = value_of(market.buy_price, values) + lowest_add(market.tiers)
        return price + self._site.emission_cost(market.emissions, values)

    def _nominated(self, tree: Tree) -> Numbers:
        return abs(self.now.nominated[tree.market]) if tree.market else 0.0

    def _efficiency(self, tree: Tree) -> float:
        """No more than the share that arrives between any two of its buses."""
        return math.prod(self._site.link[branch.link].efficiency for branch in tree.branches)

    def _within_capacity(self, rule: Callable[[str], Numbers]) -> Callable[[str], Numbers]:
        """A converter's flow by a rule that may ask for others. Round a loop, only its capacity holds."""
        known: dict[str, Numbers] = {}

        def flow_of(name: str) -> Numbers:
            if name not in known:
                known[name] = capacity = limit_of(self._site.declared[name].controls[0].high, self.now.values)
                if name in self._oversized:
                    # A ramp carries one step's flow into the others.
                    known[name] = np.minimum(np.atleast_2d(rule(name)).max(axis=1, keepdims=True), capacity)
            return known[name]

        return flow_of

    def _wanted_of(self, name: str) -> Numbers:
        """The rated flow that a converter's outputs can use or sell, or that its own keys ask for."""
        site, now, unit = self._site, self.now, self._oversized[name]
        least, most = self._ratios(unit, np.minimum), self._ratios(unit, np.maximum)
        cost = spilling = value_of(unit.variable_cost, now.values)
        if unit.input:
            source = site.tree_of(unit.input)
            price = self._price(source)
            price = np.minimum(price, price / self._efficiency(source))
            cost = spilling = cost + price * np.where(price < 0, most[unit.input], least[unit.input])
        used = self._model.oversized[name](now) + abs(now.day_ahead.get(name, 0.0))
        sold: Numbers = 0.0
        for bus in unit.outputs:
            tree = site.tree_of(bus)
            share = least[bus] * self._efficiency(tree)
            taken = sum(self._taken(other, self._wanted) for other in tree.buses) + self._nominated(tree)
            used = np.maximum(
                used, (taken + sum(topology_of(site).warming(b.link) for b in tree.branches)) / share
            )
            spilling = spilling + share * min(site.bus[other].spill_price for other in tree.buses)
            if tree.market and (market := site.market[tree.market]).export_max:
                cost = cost - most[bus] * np.maximum(value_of(market.sell_price, now.values), 0)
                sold = sold + self._limit(market.export_max) / share
        return used + np.where(cost < 0, sold, 0.0) + np.where(spilling < 0, math.inf, 0.0)

    def _converted(self, name: str) -> Numbers:
        """What is wanted and what its input's tree may have to be rid of, as far as that tree can feed it."""
        unit = self._oversized[name]
        if not unit.input:
            return self._wanted(name)
        tree, intake = self._site.tree_of(unit.input), self._ratios(unit, np.minimum)[unit.input]
        given = sum(map(self._given, tree.buses))
        bought = self._limit(self._site.market[tree.market].import_max) if tree.market else 0.0
        return np.minimum(
            self._wanted(name) + (given + self._nominated(tree)) / intake, (given + bought) / intake
        )
