"""What the engine works out from a site's tables, once: what each device declares, and what joins what."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from simengine.devices.contract import check_declaration
from simengine.devices.declaration import Control, Declaration, Port, Role
from simengine.devices.keys import Values, buses_of, value_of
from simengine.devices.kind import Device, has_method
from simengine.devices.registry import CORE
from simengine.devices.stand_in import StandIn
from simengine.errors import InputError, located, plug_in_fault
from simengine.scenario.billing_periods import ContractCalendar, DemandCalendar
from simengine.scenario.network.heat_pipe import HeatPipe
from simengine.scenario.network.levels import Network, find_heat_pipes, find_networks
from simengine.scenario.network.link import Link
from simengine.scenario.network.trees import Tree, find_trees
from simengine.scenario.system import device_kinds
from simengine.tables.table import FrozenDict

if TYPE_CHECKING:
    from simengine.scenario.site import Site


class Attached(NamedTuple):
    """A device on one of its buses."""

    name: str
    declared: Declaration
    port: Port

    @property
    def is_plain_demand(self) -> bool:
        """Whether it always takes its `demand`, whatever is asked of it."""
        declared, port = self.declared, self.port
        is_passive = not (declared.controls or declared.states or port.gives)
        return is_passive and port.most_taken == port.demand


class Topology:
    def __init__(self, site: Site) -> None:
        self._site = site
        self.kind_of = {name: kind for kind in device_kinds(site) for name in getattr(site, kind)}
        self.devices: dict[str, Device] = {
            name: getattr(site, kind)[name] for name, kind in self.kind_of.items()
        }
        # Some results files were billed as if any finite `import_max` could bind, and with months of whole
        # steps. They are read that way.
        self.earlier_defaults = False
        # Whether strategies are told of this site in place of the true one.
        self.is_assumed = False

    def place(self, device: str) -> str:
        """What messages call a device."""
        return f"{self.kind_of[device]}.{device}"

    def is_plug_in(self, device: str) -> bool:
        """Whether its kind has only the public interface. That of buildings has, though it is built in."""
        return self.kind_of[device] not in CORE

    @cached_property
    def declared(self) -> Mapping[str, Declaration]:
        found = {}
        for name, device in self.devices.items():
            with located(self.kind_of[name], name):
                try:
                    found[name] = device.declare(self._site)
                except InputError:
                    raise
                except Exception as error:
                    raise InputError(f"its `declare` raised {plug_in_fault(error)}") from error
                if self.is_plug_in(name):
                    check_declaration(found[name], buses_of(device), self._site.series)
        return FrozenDict(found)

    def having(self, *roles: Role) -> dict[str, Declaration]:
        """The devices with these roles, role by role."""
        return {name: each for role in roles for name, each in self.declared.items() if each.role == role}

    @cached_property
    def controls(self) -> Mapping[str, tuple[str, Control]]:
        """By set-point, the device and its control."""
        declared = self.declared.items()
        return {
            control.setpoint_of(name): (name, control) for name, each in declared for control in each.controls
        }

    @cached_property
    def pollutants(self) -> tuple[str, ...]:
        emitted = [declared.pollutants for declared in self.declared.values()]
        emitted += [list(market.emissions) for market in self._site.market.values()]
        return tuple(dict.fromkeys(name for names in emitted for name in names))

    @cached_property
    def setpoints(self) -> Mapping[str, float]:
        site = self._site

        def of_devices(*roles: Role) -> dict[str, float]:
            devices = self.having(*roles).items()
            return {c.setpoint_of(name): float(c.default) for name, each in devices for c in each.controls}

        frame = [
            *site.market,
            *(name for name, link in site.link.items() if not self.tree_of[link.to].market),
        ]
        frame += [f"{bus}.{action}" for bus in site.bus for action in ("shed", "spill")]
        frame += [f"{bus}.curtail" for bus in self.curtailing]
        return FrozenDict(
            of_devices("coupled", "buffer", "flexible")
            | dict.fromkeys(frame, 0.0)
            | of_devices("fixed", "curtailable")
        )

    def check_playable(self) -> None:
        for name, device in self.devices.items():
            if isinstance(device, StandIn):
                cause = "the code of its kind is not available, or has changed since the study was saved"
                cure = "install its package or, if you trust its file, add --allow-code (allow_code=True)"
                raise InputError(f"cannot simulate {self.place(name)}, as {cause}; {cure}")

    def check_planner(self, two_stage: bool, bilevel: bool) -> None:
        for name, device in self.devices.items():
            if bilevel and self.is_plug_in(name):
                cause = "its subnets know only loads, renewables, converters and stores"
                raise InputError(
                    f"cannot plan {self.place(name)} in two levels, as {cause}; use mpc or recommended"
                )
            if bilevel and self.declared[name].has_offsets:
                cause = "its subnets know no part-load curve (`outputs_at_min`)"
                raise InputError(
                    f"cannot plan {self.place(name)} in two levels, as {cause}; use mpc or recommended"
                )
            if not has_method(device, "formulate"):
                cause = "its kind has no method `formulate`"
                raise InputError(
                    f"cannot plan {self.place(name)}, as {cause}; add one, or use a rule such as follow"
                )
            if two_stage and not self.declared[name].two_stage:
                cause = "its kind does not declare `two_stage`"
                raise InputError(
                    f"cannot plan {self.place(name)} in two stages, as {cause}; use mpc or recommended"
                )

    @cached_property
    def _attached(self) -> Mapping[str, list[Attached]]:
        attached: dict[str, list[Attached]] = {bus: [] for bus in self._site.bus}
        for name, declared in self.declared.items():
            for port in declared.ports:
                attached[port.bus].append(Attached(name, declared, port))
        return attached

    def on(self, bus: str, role: Role | None = None) -> list[Attached]:
        """The devices on a bus; with a role, only those that have it."""
        attached = self._attached[bus]
        return [each for each in attached if each.declared.role == role] if role else attached

    @cached_property
    def links_on(self) -> Mapping[str, list[Link]]:
        links: dict[str, list[Link]] = {bus: [] for bus in self._site.bus}
        for link in self._site.link.values():
            links[link.from_].append(link)
            links[link.to].append(link)
        return links

    @cached_property
    def curtailing(self) -> tuple[str, ...]:
        """The buses with renewables and no market, unless a device has the name of their set-point."""
        taken = {*self.devices, *self._site.bus, *self._site.market, *self._site.link}
        buses = dict.fromkeys(each.ports[0].bus for each in self.having("curtailable").values())
        return tuple(bus for bus in buses if not self.tree_of[bus].market and f"{bus}.curtail" not in taken)

    def size(self, values: Values) -> float:
        """The peaks of all demands and renewables together; failing those the stores' power, or 1."""

        def peaks(role: Role, amount: str) -> float:
            ports = (port for each in self.having(role).values() for port in each.ports)
            found = (float(np.max(value_of(getattr(port, amount), values))) for port in ports)
            return sum(peak for peak in found if peak < np.inf)

        size = peaks("fixed", "demand") + peaks("curtailable", "most_given") + peaks("flexible", "peak")
        takers: tuple[Role, ...] = ("buffer", "fixed", "flexible")
        return size or next(filter(None, (peaks(role, "most_taken") for role in takers)), 1.0)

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
    def contracts(self) -> Mapping[str, ContractCalendar]:
        time, markets = self._site.time, self._site.market
        return {name: ContractCalendar(own, time, self.earlier_defaults) for name, own in markets.items()}

    @cached_property
    def demand_calendars(self) -> Sequence[tuple[str, str, DemandCalendar]]:
        """Each with the names of its market and its charge."""
        return [(market, *entry) for market, own in self.contracts.items() for entry in own.demand.items()]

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
