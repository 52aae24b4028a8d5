"""A system without the values of its series: what the plant, the model and strategies are built from."""

from collections.abc import Iterable, Iterator, Mapping
from functools import cached_property
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import SkipValidation

from simengine.common.arrays import Numbers
from simengine.errors import InputError, located, unknown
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
from simengine.scenario.network.link import Link
from simengine.scenario.network.trees import Tree
from simengine.scenario.topology import Topology
from simengine.series.spec import SeriesOutline
from simengine.tables.clock import Forecast, Time
from simengine.tables.table import FrozenDict, Named, Table
from simengine.tables.values import Fraction, NonNegative, whole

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

    @cached_property
    def _topology(self) -> Topology:
        return Topology(self)

    @cached_property
    def setpoints(self) -> Mapping[str, float]:
        """Every set-point's name, with the value that holds if none is given."""
        names = [*self.converter, *self.storage, *self.market]
        names += [name for name, link in self.link.items() if not self.tree_of(link.to).market]
        names += [f"{bus}.{action}" for bus in self.bus for action in ("shed", "spill")]
        names += [f"{bus}.curtail" for bus in self._topology.curtailing]
        names += [f"{name}.{action}" for name, load in self.load.items() for action in load._actions()]
        return FrozenDict(dict.fromkeys(names, 0.0) | dict.fromkeys(self.renewable, float("inf")))

    @cached_property
    def pollutants(self) -> tuple[str, ...]:
        emitters: list[Converter | Market] = [*self.converter.values(), *self.market.values()]
        return tuple(dict.fromkeys(name for emitter in emitters for name in emitter.emissions))

    def market_on(self, bus: str) -> str | None:
        """The name of a bus's market."""
        return self._topology.market_on.get(bus)

    def tree_of(self, bus: str) -> Tree:
        """The buses that links join to a bus, and their market."""
        return self._topology.tree_of[bus]

    def arriving(self, link: str, sent: Numbers) -> Numbers:
        """What arrives of the power, 0 or more, that is sent through a link."""
        warming = self._topology.warming(link)
        return self.link[link].efficiency * (np.maximum(sent - warming, 0) if warming else sent)

    def to_send(self, link: str, arriving: Numbers) -> Numbers:
        """What must be sent through a link for this power, 0 or more, to arrive."""
        sent, warming = arriving / self.link[link].efficiency, self._topology.warming(link)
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


def topology_of(site: Site) -> Topology:
    return site._topology
