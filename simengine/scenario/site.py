"""A system without the values of its series: what the plant, the model and strategies are built from."""

from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import Annotated, Any, Self, TypeVar

import numpy as np
from pydantic import SkipValidation

from simengine.common.arrays import Numbers
from simengine.devices.converter.spec import Converter
from simengine.devices.declaration import Declaration
from simengine.devices.keys import Values, value_of
from simengine.devices.kind import Device
from simengine.devices.session_device import SessionDevice
from simengine.errors import InputError, located, unknown
from simengine.scenario.market import Market
from simengine.scenario.network.trees import Tree
from simengine.scenario.system import System
from simengine.scenario.topology import Topology
from simengine.series.derived import with_formulas
from simengine.series.outline import SeriesOutline, has_no_limit
from simengine.tables.values import whole

# A limit this many times what could use it is taken to say nothing of what flows.
OVERSIZED = 100

T = TypeVar("T")


class Site(System):
    """A scenario as strategies see it: its keys and tables, without the values of its series.

    Every default is filled in, and you read a key like `site.storage["battery"].capacity`. A key that may
    vary with time holds a number or the name of a series, and `value_of` gives its value in both cases. A
    fee or a `max` that was given as a share holds its `fraction`.

    Where a method takes `values`, give a mapping by series, such as `view.forecast` or `view.actual`.
    """

    series: Annotated[Mapping[str, SeriesOutline], SkipValidation] = {}

    # The only cached member: pydantic would list a public one among the keys.
    @cached_property
    def _topology(self) -> Topology:
        return Topology(self)

    def __deepcopy__(self, memo: Any = None) -> Self:
        return self  # It never changes.

    @property
    def declared(self) -> Mapping[str, Declaration]:
        """What each device declares, by its name. Buses, markets and links are not among them."""
        return self._topology.declared

    @property
    def with_sessions(self) -> Mapping[str, SessionDevice]:
        """The devices that have sessions, such as vehicles, by name."""
        return {name: own for name, own in self._topology.devices.items() if isinstance(own, SessionDevice)}

    @property
    def setpoints(self) -> Mapping[str, float]:
        """The name of each set-point, with the value that it has if no strategy sets it."""
        return self._topology.setpoints

    @property
    def pollutants(self) -> tuple[str, ...]:
        """The names of all pollutants that the devices and markets emit."""
        return self._topology.pollutants

    def market_on(self, bus: str) -> str | None:
        """The name of the market on a `bus`, or None."""
        return self._topology.market_on.get(bus)

    def tree_of(self, bus: str) -> Tree:
        """The buses that links join to a `bus`, and their market."""
        return self._topology.tree_of[bus]

    def arriving(self, link: str, sent: Numbers) -> Numbers:
        """The power that arrives when the power `sent`, 0 or more, goes into a `link`."""
        warming = self._topology.warming(link)
        return self.link[link].efficiency * (np.maximum(sent - warming, 0) if warming else sent)

    def to_send(self, link: str, arriving: Numbers) -> Numbers:
        """The power that must go into a `link` for the power `arriving`, 0 or more, to come out."""
        sent, warming = arriving / self.link[link].efficiency, self._topology.warming(link)
        # Rounding must not start a heat pipe.
        return sent + warming * np.greater(arriving, 1e-8) if warming else sent

    def with_formulas(self, changed: Values, values: Values) -> dict[str, Numbers]:
        """The `changed` values of some series, and those of the formulas that follow from them.

        A formula takes its other series from `values`. All arrays must broadcast against each other.
        """
        return with_formulas(self.series, changed, values)

    def check_idle(self, names: Iterable[str]) -> None:
        """Raise InputError unless all these `names` are converters or stores, which can be planned at 0."""
        optional = self._topology.having("coupled", "buffer")
        for name in names:
            if name not in optional:
                raise InputError(unknown("converter or storage", name, optional), "idle")

    def check_planner(self, *, two_stage: bool = False, bilevel: bool = False) -> None:
        """Raise InputError if the site has a device that planners cannot model.

        With `two_stage`, check for robust and stochastic planners. With `bilevel`, check for bilevel ones.
        """
        self._topology.check_planner(two_stage, bilevel)

    def check_budget(self, budget: int | Mapping[str, int]) -> dict[str, int]:
        """Check a robust `budget`, and return the number of steps in which each series may deviate.

        The `budget` is one number for all uncertain series of power, or a number for each by name.
        """
        powers = [name for name, series in self.series.items() if series.is_power]
        uncertain = [name for name in powers if self.series[name].kind != "certain"]
        with located("budget"):
            if not isinstance(budget, Mapping):
                return dict.fromkeys(uncertain, whole(budget, 0))
            for name, steps in budget.items():
                if name not in self.series:
                    raise InputError(unknown("series", name, uncertain))
                with located(name):
                    users = [user for user in uncertain if name in self.series[user].inputs]
                    if whole(steps, 0) and name not in powers and users:
                        raise InputError(f"varies only through a formula; give the budget to {users[0]!r}")
                    if steps and name not in powers:
                        raise InputError(
                            "stays at its forecast, as it is not a demand, availability or capacity; "
                            "remove it from the budget"
                        )
                    if steps and name not in uncertain:
                        raise InputError(
                            "is certain, so it cannot have a budget; "
                            "give the series an error, like error = { sigma = 0.1 }"
                        )
        return {name: int(budget.get(name, 0)) for name in uncertain}

    def check_setpoints(self, names: Iterable[str]) -> None:
        """Raise InputError unless all these `names` are set-points."""
        for name in names:
            if name not in self.setpoints:
                raise InputError(unknown("set-point", name, self.setpoints))

    def emission_cost(self, emissions: str | Device | Market | Mapping[str, Any], values: Values) -> Numbers:
        """The price of `emissions` per unit of their flow, given the series' `values`.

        Give the key `emissions` of a device or a market. You may also give that device or market itself, or
        its name.
        """
        if isinstance(emissions, str):
            owners: dict[str, Device | Market] = {**self._topology.devices, **self.market}
            emissions = _named("device or market", emissions, owners)
        if not isinstance(emissions, Mapping):
            emissions = self._emissions_of(emissions)
        return sum(
            self.emission_price.get(name, 0.0) * value_of(mass, values) for name, mass in emissions.items()
        )

    def _emissions_of(self, owner: Device | Market) -> Mapping[str, Any]:
        emissions: Mapping[str, Any] = getattr(owner, "emissions", {})
        if not emissions and isinstance(owner, Device) and owner.declare(self).pollutants:
            raise InputError(f"a {type(owner).__name__} has no key `emissions`; pass its masses by pollutant")
        return emissions

    def variable_cost(self, converter: str | Device, values: Values) -> Numbers:
        """The cost of a unit of the rated flow of a `converter`, given the series' `values`.

        It includes the emissions, but not the input. Give the converter or its name. Any other device has
        the `variable_cost` that it declares.
        """
        if isinstance(converter, Converter):
            emitted = self.emission_cost(converter.emissions, values) * converter.intake(values)
            return value_of(converter.cost, values) + emitted
        if isinstance(converter, str):
            return value_of(_named("device", converter, self.declared).variable_cost, values)
        return value_of(converter.declare(self).variable_cost, values)


def _named(what: str, name: str, known: Mapping[str, T]) -> T:
    if name not in known:
        raise InputError(unknown(what, name, known))
    return known[name]


def mere_limits(site: Site) -> set[str]:
    """The series of power that say nothing of how much flows: markets' limits, and those with `inf`."""
    unlimited = {name for name, series in site.series.items() if has_no_limit(series)}
    limits = (limit for market in site.market.values() for limit in (market.import_max, market.export_max))
    return unlimited | {limit for limit in limits if isinstance(limit, str)}


def path_count(site: Site) -> int:
    """The number of paths, which all series that have any agree on; or 0."""
    return max((series.paths for series in site.series.values()), default=0)


def check_paths_suffice(site: Site, runs: int, key: str) -> None:
    if runs > (paths := path_count(site)) > 0:
        cause = f"needs {runs:,} paths, but the scenario has {paths:,}, and each run needs its own"
        raise InputError(f"{cause}; lower it, or give more paths", key)


def topology_of(site: Site) -> Topology:
    return site._topology
