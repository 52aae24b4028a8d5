"""What the engine works out from a site's tables, once: what is joined to what."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from simengine.scenario.components import Values, value_of
from simengine.scenario.network.heat_pipe import HeatPipe
from simengine.scenario.network.levels import Network, find_heat_pipes, find_networks
from simengine.scenario.network.trees import Tree, find_trees
from simengine.scenario.peaks import PeakPeriods

if TYPE_CHECKING:
    from simengine.scenario.site import Site


class Topology:
    def __init__(self, site: Site) -> None:
        self._site = site
        # Some results files were billed as if any finite `import_max` could bind, and are read that way.
        self.earlier_defaults = False

    @cached_property
    def market_on(self) -> Mapping[str, str]:
        return {market.bus: name for name, market in self._site.market.items()}

    @cached_property
    def tree_of(self) -> Mapping[str, Tree]:
        return find_trees(self._site.bus, self._site.link, self._site.market)

    @cached_property
    def trees(self) -> tuple[Tree, ...]:
        """Those that have links."""
        return tuple(tree for tree in dict.fromkeys(self.tree_of.values()) if tree.branches)

    @cached_property
    def networks(self) -> tuple[Network, ...]:
        site = self._site
        return tuple(find_networks(site.bus, site.link, self.trees, site.power_unit))

    @cached_property
    def heat_pipes(self) -> Mapping[str, HeatPipe]:
        return find_heat_pipes(self._site.link, self._site.power_unit)

    def warming(self, link: str) -> float:
        """What a link must be sent before anything arrives."""
        return self.heat_pipes[link].warming if link in self.heat_pipes else 0.0

    @cached_property
    def peak_periods(self) -> Mapping[str, PeakPeriods]:
        charged = {name: market for name, market in self._site.market.items() if market.peak_price}
        return {name: PeakPeriods.of(self._site.time, market.peak_period) for name, market in charged.items()}

    def connected(self, joints: Iterable[Iterable[str]]) -> list[list[str]]:
        """All buses, in the groups that these sets of them join."""
        groups = {bus: {bus} for bus in self._site.bus}
        for joint in joints:
            merged = set[str]().union(*(groups[bus] for bus in joint))
            groups |= dict.fromkeys(merged, merged)
        found: dict[int, list[str]] = {}
        for bus, group in groups.items():
            found.setdefault(id(group), []).append(bus)
        return list(found.values())

    @cached_property
    def curtailing(self) -> tuple[str, ...]:
        """The buses with renewables and no market, unless a device has the name of their set-point."""
        taken = {name for _, name, _ in self._site._components()}
        buses = dict.fromkeys(unit.bus for unit in self._site.renewable.values())
        return tuple(bus for bus in buses if not self.tree_of[bus].market and f"{bus}.curtail" not in taken)

    @cached_property
    def attached(self) -> Mapping[tuple[str, str], list[Any]]:
        """The devices of each kind on each bus."""
        from collections import defaultdict

        attached: dict[tuple[str, str], list[Any]] = defaultdict(list)
        for kind, _, component in self._site._components():
            for _, bus in component._buses():
                attached[kind, bus].append(component)
        return attached

    def size(self, values: Values) -> float:
        """The peaks of all demands and renewables together, or failing those the stores' power, or 1."""
        site = self._site
        keys = [load.demand for load in site.load.values()]
        keys += [unit.available for unit in site.renewable.values()]
        peaks = sum(float(np.max(value_of(key, values))) for key in keys)
        return (
            peaks or sum(store._most_charged(site.time.step_hours) for store in site.storage.values()) or 1.0
        )
