"""A system without the values of its series: what the plant, the model and strategies are built from."""

from collections.abc import Iterable, Iterator, Mapping
from functools import cached_property
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import PrivateAttr, SkipValidation

from simengine.arrays import Numbers
from simengine.errors import InputError, located, unknown
from simengine.scenario.clock import Forecast, Time
from simengine.scenario.components import (
    Bus,
    Component,
    Converter,
    Load,
    Market,
    Renewable,
    Storage,
    Values,
    value_of,
)
from simengine.scenario.heat_pipes import HeatPipe
from simengine.scenario.keys import Fraction, NonNegative, whole
from simengine.scenario.links import Link
from simengine.scenario.networks import Network, find_heat_pipes, find_networks
from simengine.scenario.peaks import PeakPeriods
from simengine.scenario.series import SeriesOutline
from simengine.scenario.table import FrozenDict, Named, Table
from simengine.scenario.trees import Tree, find_trees

KINDS = ("bus", "load", "renewable", "converter", "storage", "market", "link")
# A limit this many times what could use it is taken to say nothing of what flows.
OVERSIZED = 100


class System(Table):
    """The keys that a scenario and its site have in common."""

    description: str = ""
    power_unit: Literal["MW", "kW"] = "MW"
    currency: str = "USD"
    mass_unit: str = ""
    time: Time = Time()
    forecast: Forecast = Forecast()
    emission_price: Named[NonNegative] = {}
    violation_price: NonNegative = 0.0
    gap: Fraction = 1e-4
    bus: Named[Bus]
    load: Named[Load] = {}
    renewable: Named[Renewable] = {}
    converter: Named[Converter] = {}
    storage: Named[Storage] = {}
    market: Named[Market] = {}
    link: Named[Link] = {}

    def _components(self) -> Iterator[tuple[str, str, Component]]:
        for kind in KINDS:
            yield from ((kind, name, component) for name, component in getattr(self, kind).items())


class Site(System):
    """Keys that vary are numbers or the names of series, and every default is filled in."""

    series: Annotated[Mapping[str, SeriesOutline], SkipValidation] = {}
    # Some results files were billed as if any finite `import_max` could bind, and are read that way.
    _earlier_defaults: bool = PrivateAttr(False)

    @cached_property
    def setpoints(self) -> Mapping[str, float]:
        """Every set-point's name, with the value that holds if none is given."""
        names = [*self.converter, *self.storage, *self.market]
        names += [name for name, link in self.link.items() if not self.tree_of(link.to).market]
        names += [f"{bus}.{action}" for bus in self.bus for action in ("shed", "spill")]
        names += [f"{bus}.curtail" for bus in self._curtailing]
        names += [f"{name}.{action}" for name, load in self.load.items() for action in load._actions()]
        return FrozenDict(dict.fromkeys(names, 0.0) | dict.fromkeys(self.renewable, float("inf")))

    @cached_property
    def _curtailing(self) -> tuple[str, ...]:
        """The buses with renewables and no market, unless a device has the name of their set-point."""
        taken = {name for _, name, _ in self._components()}
        buses = dict.fromkeys(unit.bus for unit in self.renewable.values())
        return tuple(bus for bus in buses if not self.tree_of(bus).market and f"{bus}.curtail" not in taken)

    @cached_property
    def pollutants(self) -> tuple[str, ...]:
        emitters: list[Converter | Market] = [*self.converter.values(), *self.market.values()]
        return tuple(dict.fromkeys(name for emitter in emitters for name in emitter.emissions))

    @cached_property
    def _markets(self) -> Mapping[str, str]:
        return {market.bus: name for name, market in self.market.items()}

    @cached_property
    def _tree_of(self) -> Mapping[str, Tree]:
        return find_trees(self.bus, self.link, self.market)

    @cached_property
    def _trees(self) -> tuple[Tree, ...]:
        """Those that have links."""
        return tuple(tree for tree in dict.fromkeys(self._tree_of.values()) if tree.branches)

    @cached_property
    def _attached(self) -> Mapping[tuple[str, str], list[Any]]:
        """The devices of each kind on each bus."""
        attached: dict[tuple[str, str], list[Any]] = {(kind, bus): [] for kind in KINDS for bus in self.bus}
        for kind, _, component in self._components():
            for _, bus in component._buses():
                attached[kind, bus].append(component)
        return attached

    @cached_property
    def _networks(self) -> tuple[Network, ...]:
        return tuple(find_networks(self.bus, self.link, self._trees, self.power_unit))

    @cached_property
    def _heat_pipes(self) -> Mapping[str, HeatPipe]:
        return find_heat_pipes(self.link, self.power_unit)

    def _warming(self, link: str) -> float:
        """What a link must be sent before anything arrives."""
        return self._heat_pipes[link].warming if link in self._heat_pipes else 0.0

    @cached_property
    def _peak_periods(self) -> Mapping[str, PeakPeriods]:
        charged = {name: market for name, market in self.market.items() if market.peak_price}
        return {name: PeakPeriods.of(self.time, market.peak_period) for name, market in charged.items()}

    def _size(self, values: Values) -> float:
        """The peaks of all demands and renewables together, or failing those the stores' power, or 1."""
        keys = [load.demand for load in self.load.values()]
        keys += [unit.available for unit in self.renewable.values()]
        peaks = sum(float(np.max(value_of(key, values))) for key in keys)
        return (
            peaks or sum(store._most_charged(self.time.step_hours) for store in self.storage.values()) or 1.0
        )

    def _connected(self, joints: Iterable[Iterable[str]]) -> list[list[str]]:
        """All buses, in the groups that these sets of them join."""
        groups = {bus: {bus} for bus in self.bus}
        for joint in joints:
            merged = set[str]().union(*(groups[bus] for bus in joint))
            groups |= dict.fromkeys(merged, merged)
        found: dict[int, list[str]] = {}
        for bus, group in groups.items():
            found.setdefault(id(group), []).append(bus)
        return list(found.values())

    def market_on(self, bus: str) -> str | None:
        """The name of a bus's market."""
        return self._markets.get(bus)

    def tree_of(self, bus: str) -> Tree:
        """The buses that links join to a bus, and their market."""
        return self._tree_of[bus]

    def arriving(self, link: str, sent: Numbers) -> Numbers:
        """What arrives of the power, 0 or more, that is sent through a link."""
        warming = self._warming(link)
        return self.link[link].efficiency * (np.maximum(sent - warming, 0) if warming else sent)

    def to_send(self, link: str, arriving: Numbers) -> Numbers:
        """What must be sent through a link for this power, 0 or more, to arrive."""
        sent, warming = arriving / self.link[link].efficiency, self._warming(link)
        # Rounding must not start a heat pipe.
        return sent + warming * np.greater(arriving, 1e-8) if warming else sent

    def check_idle(self, names: Iterable[str]) -> None:
        """Refuse a name that is neither a converter nor a store."""
        for name in names:
            if name not in self.converter and name not in self.storage:
                raise InputError(
                    unknown("converter or storage", name, [*self.converter, *self.storage]), "idle"
                )

    def check_budget(self, budget: int | Mapping[str, int]) -> dict[str, int]:
        """In how many steps each series that may deviate does so: all in `budget`, or each in its own."""
        powers = [name for name, series in self.series.items() if series.is_power]
        uncertain = [name for name in powers if self.series[name].kind != "certain"]
        with located("budget"):
            if not isinstance(budget, Mapping):
                return dict.fromkeys(uncertain, whole(budget, 0))
            for name, steps in budget.items():
                if name not in self.series:
                    raise InputError(unknown("series", name, uncertain))
                with located(name):
                    if whole(steps, 0) and name not in powers:
                        raise InputError(
                            "stays at its forecast, as it is no demand, availability or capacity"
                        )
                    if steps and name not in uncertain:
                        raise InputError("is certain; give the series an error, like error = { sigma = 0.1 }")
        return {name: int(budget.get(name, 0)) for name in uncertain}

    def check_setpoints(self, names: Iterable[str]) -> None:
        """Refuse a name that takes no set-point."""
        for name in names:
            if name not in self.setpoints:
                raise InputError(unknown("set-point", name, self.setpoints))

    def emission_cost(self, emissions: Mapping[str, Any], values: Values) -> Numbers:
        """The price of a device's `emissions`, for each unit of the flow that they refer to."""
        return sum(
            self.emission_price.get(name, 0.0) * value_of(mass, values) for name, mass in emissions.items()
        )

    def variable_cost(self, converter: Converter, values: Values) -> Numbers:
        """What a unit of rated flow costs, but for its input."""
        return converter.cost + self.emission_cost(converter.emissions, values) * converter.intake(values)
