"""The plant curtails, spills and sheds by itself as a last resort.

A plan says so only where it does it sooner than the plant would or, on a bus without a market, `follow`.
"""

from collections.abc import Iterable

import numpy as np

from simengine.common.arrays import Numbers
from simengine.model.formulation.formulation import NOISE, Solution
from simengine.model.inputs import ProblemInputs
from simengine.scenario.components import value_of
from simengine.scenario.network.link import most_sent
from simengine.scenario.network.physical import physics_of
from simengine.scenario.network.trees import Branch, Tree
from simengine.scenario.site import Site

SHORTAGE, SURPLUS = +1, -1


class LastResort:
    """The set-point `shed` of a bus for a shortage, or `spill` for a surplus."""

    def __init__(self, site: Site, bus: str, way: int) -> None:
        self.site, self.bus, self.way = site, bus, way
        self.tree = site.tree_of(bus)

    def __call__(self, solution: Solution, now: ProblemInputs) -> Numbers:
        planned = solution[f"{self.bus}.{'unserved' if self.way == SHORTAGE else 'spilled'}"]
        if not (wanted := planned > NOISE).any():
            return np.zeros_like(planned)
        sooner = self._stores_first(solution, self.bus)
        if self.tree.market:
            sooner = sooner | self._passes_on(solution, self.bus) | self._has_room(solution, now)
        else:
            sooner = sooner | (self.way == SURPLUS or self._could_serve(solution, now))
        return np.where(wanted & sooner, planned, 0.0)

    def _could_serve(self, solution: Solution, now: ProblemInputs) -> Numbers:
        """Whether a converter or a store could give more. If not, load is served as soon as one can."""
        site, buses, spare = self.site, set(self.tree.buses), []
        for name, unit in site.converter.items():
            if buses & unit.outputs.keys() and f"{name}.output" in solution:
                spare.append(value_of(unit.capacity, now.values) - solution[f"{name}.output"])
        for name, store in site.storage.items():
            if store.bus in buses and f"{name}.level" in solution:
                unused = store.discharge_max - solution[f"{name}.discharge"]
                left = np.minimum(unused, solution[f"{name}.level"] - store.min_level)
                spare += [left, solution[f"{name}.charge"]]
        return _any(np.maximum(power, 0) for power in spare)

    def _has_room(self, solution: Solution, now: ProblemInputs) -> Numbers:
        """Whether the plant would find another remedy on the way to the market, or the market itself."""
        market = self.site.market[name := str(self.tree.market)]
        most = market.import_max if self.way == SHORTAGE else market.export_max
        room: Numbers = self.way * (solution[f"{name}.import"] - solution[f"{name}.export"]) < most - NOISE
        for branch in self.tree.way_to(self.bus):
            carried = self._carried(solution, branch)
            room = room | (carried < -NOISE) | self._passes_on(solution, branch.near, but=branch)
            room = (
                room | self._stores_first(solution, branch.near) | self._others_first(solution, branch.near)
            )
            room = room & (carried < most_sent(self.site.link[branch.link], now.values) - NOISE)
        return room

    def _carried(self, solution: Solution, branch: Branch) -> Numbers:
        """What a link sends outwards in a shortage, or inwards in a surplus."""
        return self.way * branch.sign * (solution[f"{branch.link}.forth"] - solution[f"{branch.link}.back"])

    def _passes_on(self, solution: Solution, bus: str, but: Branch | None = None) -> Numbers:
        """Whether a bus has links that the plant would pass its trouble back along."""
        onward = [branch for branch in self.tree.branches if branch.near == bus and branch is not but]
        return _any(np.maximum(self._carried(solution, branch), 0) for branch in onward)

    def _stores_first(self, solution: Solution, bus: str) -> Numbers:
        if self.way == SURPLUS and not self.site.bus[bus].spill_price:
            return False
        flow = "charge" if self.way == SHORTAGE else "discharge"
        stores = [name for name, store in self.site.storage.items() if store.bus == bus]
        return _any(solution.get(f"{name}.{flow}", 0.0) for name in stores)

    def _others_first(self, solution: Solution, bus: str) -> Numbers:
        if self.way == SHORTAGE:
            return solution[f"{bus}.spilled"] > NOISE
        renewables = [f"{name}.output" for name, unit in self.site.renewable.items() if unit.bus == bus]
        return _any(solution[name] for name in (f"{bus}.unserved", *renewables))


def curtails_alike(site: Site, bus: str, solution: Solution, now: ProblemInputs) -> Numbers:
    """Whether the plant would curtail a bus's renewables by itself, at the cost that the plan has."""
    tree = site.tree_of(bus)
    if not tree.market:
        return ~_any([solution[f"{bus}.unserved"]])
    net = solution[f"{tree.market}.import"] - solution[f"{tree.market}.export"]
    blocked = net < NOISE - site.market[tree.market].export_max
    for branch in tree.way_to(bus):
        inward = branch.sign * (solution[f"{branch.link}.back"] - solution[f"{branch.link}.forth"])
        blocked = blocked | (inward > most_sent(site.link[branch.link], now.values) - NOISE)
    resorts = [solution[f"{other}.unserved"] for other in tree.buses]
    if tree.branches:
        resorts += [solution[f"{other}.spilled"] for other in tree.buses]
        blocked = blocked & _curtails_anywhere(site, tree)
    return blocked & ~_any(resorts)


def _curtails_anywhere(site: Site, tree: Tree) -> bool:
    """Whether it costs the same which of a tree's renewables gives way. The plant knows of no better one."""
    prices = {unit.curtail_cost - unit.cost for unit in site.renewable.values() if unit.bus in tree.buses}
    links = [site.link[branch.link] for branch in tree.branches]
    if len(prices) > 1 or any(physics_of(link) for link in links):
        return False
    return prices == {0} or all(link.efficiency == 1 for link in links)


def _any(flows: Iterable[Numbers]) -> Numbers:
    return np.greater(sum(flows), NOISE)
