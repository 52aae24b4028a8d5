"""The plant curtails, spills and sheds by itself as a last resort.

A plan says so only where it does it sooner than the plant would or, on a bus without a market, `follow`.
"""

from collections.abc import Collection, Iterable

import numpy as np

from simengine.common.arrays import Numbers, without_noise
from simengine.devices.declaration import Role, weighted_sum
from simengine.devices.keys import value_of
from simengine.model.formulation.formulation import SOLVER_ROUNDING, Solution
from simengine.model.inputs import ProblemInputs
from simengine.scenario.network.link import most_sent
from simengine.scenario.network.physical import physics_of
from simengine.scenario.network.trees import Branch, Tree
from simengine.scenario.site import Site, topology_of
from simengine.scenario.topology import Attached

SHORTAGE, SURPLUS = +1, -1


class LastResort:
    """The set-point `shed` of a bus for a shortage, or `spill` for a surplus."""

    def __init__(self, site: Site, idle: Collection[str], bus: str, way: int) -> None:
        self.site, self.idle, self.bus, self.way = site, idle, bus, way
        self.tree = site.tree_of(bus)

    def __call__(self, solution: Solution, now: ProblemInputs) -> Numbers:
        planned = solution[f"{self.bus}.{'unserved' if self.way == SHORTAGE else 'spilled'}"]
        if not (wanted := planned > SOLVER_ROUNDING).any():
            return np.zeros_like(planned)
        sooner = self._stores_first(solution, now, self.bus)
        if self.tree.market:
            sooner = sooner | self._passes_on(solution, self.bus) | self._has_room(solution, now)
        else:
            sooner = sooner | (self.way == SURPLUS or self._could_serve(solution, now))
        return np.where(wanted & (sooner | self._moves_a_backup(solution, now)), planned, 0.0)

    def _moves_a_backup(self, solution: Solution, now: ProblemInputs) -> Numbers:
        """Whether the plant would first raise or lower a backup unit, even one that the plan leaves idle."""
        rooms = []
        for bus in self.tree.buses:
            for name, declared, port in topology_of(self.site).on(bus, "coupled"):
                if declared.backup and port.gives:
                    control, is_idle = declared.controls[0], name in self.idle
                    level = 0.0 if is_idle else weighted_sum(control.outcome, name, solution, now.values)
                    rooms.append(
                        value_of(control.high, now.values) - level if self.way == SHORTAGE else level
                    )
        return _any(np.maximum(room, 0) for room in rooms)

    def _could_serve(self, solution: Solution, now: ProblemInputs) -> Numbers:
        """Whether a converter or a store could give more. If not, load is served as soon as one can."""
        spare = []
        for bus in self.tree.buses:
            for name, declared, port in self._planned(bus, "coupled"):
                if port.gives:
                    control = declared.controls[0]
                    running = weighted_sum(control.outcome, name, solution, now.values)
                    spare.append(value_of(control.high, now.values) - running)
            for name, declared, port in self._planned(bus, "buffer"):
                given = weighted_sum(port.gives, name, solution, now.values)
                left = value_of(declared.controls[0].high, now.values) - given
                if (held := declared.reservoir) and f"{name}.{held.state}" in solution:
                    left = np.minimum(left, solution[f"{name}.{held.state}"] - held.min_level)
                spare += [left, weighted_sum(port.takes, name, solution, now.values)]
        return _any(np.maximum(power, 0) for power in spare)

    def _planned(self, bus: str, role: Role) -> list[Attached]:
        return [each for each in topology_of(self.site).on(bus, role) if each.name not in self.idle]

    def _has_room(self, solution: Solution, now: ProblemInputs) -> Numbers:
        """Whether the plant would find another remedy on the way to the market, or the market itself."""
        market = self.site.market[name := str(self.tree.market)]
        most = value_of(market.import_max if self.way == SHORTAGE else market.export_max, now.values)
        room: Numbers = (
            self.way * (solution[f"{name}.import"] - solution[f"{name}.export"]) < most - SOLVER_ROUNDING
        )
        for branch in self.tree.way_to(self.bus):
            carried = self._carried(solution, branch)
            room = room | (carried < -SOLVER_ROUNDING) | self._passes_on(solution, branch.near, but=branch)
            room = (
                room
                | self._stores_first(solution, now, branch.near)
                | self._others_first(solution, now, branch.near)
            )
            room = room & (carried < most_sent(self.site.link[branch.link], now.values) - SOLVER_ROUNDING)
        return room

    def _carried(self, solution: Solution, branch: Branch) -> Numbers:
        """What a link sends outwards in a shortage, or inwards in a surplus."""
        return self.way * branch.sign * (solution[f"{branch.link}.forth"] - solution[f"{branch.link}.back"])

    def _passes_on(self, solution: Solution, bus: str, but: Branch | None = None) -> Numbers:
        """Whether a bus has links that the plant would pass its trouble back along."""
        onward = [branch for branch in self.tree.branches if branch.near == bus and branch is not but]
        return _any(np.maximum(self._carried(solution, branch), 0) for branch in onward)

    def _stores_first(self, solution: Solution, now: ProblemInputs, bus: str) -> Numbers:
        if self.way == SURPLUS and not self.site.bus[bus].spill_price:
            return False
        flows = {
            name: port.takes if self.way == SHORTAGE else port.gives
            for name, _, port in (*self._planned(bus, "buffer"), *self._planned(bus, "flexible"))
        }
        return _any(weighted_sum(terms, name, solution, now.values) for name, terms in flows.items())

    def _others_first(self, solution: Solution, now: ProblemInputs, bus: str) -> Numbers:
        if self.way == SHORTAGE:
            return solution[f"{bus}.spilled"] > SOLVER_ROUNDING
        outputs = [_output(self.site, each.name, solution, now) for each in self._planned(bus, "curtailable")]
        return _any([solution[f"{bus}.unserved"], *outputs])


def cap(site: Site, name: str, solution: Solution, now: ProblemInputs) -> Numbers:
    """A renewable's set-point, finite only where more output would cost money.

    A cap also holds when there turns out to be a use for more.
    """
    port, planned = site.declared[name].ports[0], _output(site, name, solution, now)
    capped = np.less(planned, value_of(port.most_given, now.values) - SOLVER_ROUNDING)
    if capped.any():
        capped = capped & ~_curtails_alike(site, port.bus, solution, now)
    return np.where(capped, planned, np.inf)


def left_to_the_plant(site: Site, bus: str, solution: Solution, now: ProblemInputs) -> Numbers:
    """What a plan curtails on a bus without a cap."""
    curtailed: Numbers = 0.0
    for name, _, port in topology_of(site).on(bus, "curtailable"):
        allowed = np.minimum(cap(site, name, solution, now), value_of(port.most_given, now.values))
        curtailed = curtailed + allowed - _output(site, name, solution, now)
    return without_noise(curtailed)


def _output(site: Site, name: str, solution: Solution, now: ProblemInputs) -> Numbers:
    return weighted_sum(site.declared[name].ports[0].gives, name, solution, now.values)


def _curtails_alike(site: Site, bus: str, solution: Solution, now: ProblemInputs) -> Numbers:
    """Whether the plant would curtail a bus's renewables by itself, at the cost that the plan has."""
    tree = site.tree_of(bus)
    if not tree.market:
        return ~_any([solution[f"{bus}.unserved"]])
    net = solution[f"{tree.market}.import"] - solution[f"{tree.market}.export"]
    blocked = net < SOLVER_ROUNDING - value_of(site.market[tree.market].export_max, now.values)
    for branch in tree.way_to(bus):
        inward = branch.sign * (solution[f"{branch.link}.back"] - solution[f"{branch.link}.forth"])
        blocked = blocked | (inward > most_sent(site.link[branch.link], now.values) - SOLVER_ROUNDING)
    resorts = [solution[f"{other}.unserved"] for other in tree.buses]
    if tree.branches:
        resorts += [solution[f"{other}.spilled"] for other in tree.buses]
        blocked = blocked & _curtails_anywhere(site, tree)
    return blocked & ~_any(resorts)


def _curtails_anywhere(site: Site, tree: Tree) -> bool:
    """Whether it costs the same which of a tree's renewables gives way. The plant knows of no better one."""
    prices = {
        each.declared.variable_cost for bus in tree.buses for each in topology_of(site).on(bus, "curtailable")
    }
    links = [site.link[branch.link] for branch in tree.branches]
    if len(prices) > 1 or any(physics_of(link) for link in links):
        return False
    return prices == {0} or all(link.efficiency == 1 for link in links)


def _any(flows: Iterable[Numbers]) -> Numbers:
    return np.greater(sum(flows), SOLVER_ROUNDING)
