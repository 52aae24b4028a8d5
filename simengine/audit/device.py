"""Any device in the audit: its kind's checks, and the flows and costs that its declaration implies."""

import math

import numpy as np

from simengine.audit import commitments
from simengine.audit.context import UNLOGGED, AuditContext, previous
from simengine.audit.starving import is_short
from simengine.common.arrays import Array, Numbers
from simengine.devices.declaration import Declaration, WeightedSum, engine_books_trips
from simengine.devices.kind import has_method
from simengine.errors import InputError, plug_in_fault, unknown
from simengine.scenario.prices import SupplyPrices
from simengine.scenario.site import Site, topology_of


class DeviceAudit:
    """One device's logged columns in some runs of a study. Arrays are (run, step).

    Calculate again what the columns and the costs must be, and share no code with the plant. The engine
    checks the buses' balance through the device's ports, and the ledger against what is booked here.

    Attributes:
        name: The device's name.
        site: Its site.
        hours: The length of a step, in hours.
    """

    def __init__(self, context: AuditContext, name: str) -> None:
        self._context, self._checker = context, context.checker
        self.name = name
        self.site: Site = context.site
        self.hours: float = context.hours

    def value(self, key: str | float) -> Numbers:
        """The actual values of a `key` that is a number or the name of a series."""
        return self._context.value(key)

    def supply_price(self, bus: str) -> Numbers:
        """The highest price at which a `bus` is served or sells, as `Step.supply_price` gives it."""
        return SupplyPrices(self.site, self._context.values).at(bus)

    def is_short(self, bus: str) -> Array:
        """The mask of the steps in which a `bus` may give a flexible device less than it asks for."""
        return is_short(self._context, bus)

    def column(self, name: str) -> Array:
        """What the plant logged in the column of this `name`."""
        return self._context.column(self.name, self._declared("column", name))

    def before(self, state: str) -> Array:
        """What a `state` was at the start of each step. It must have a column."""
        initial = {each.name: each.initial for each in self.site.declared[self.name].states}
        if state not in initial:
            raise ValueError(unknown("state", state, initial))
        return previous(self.column(state), initial[state])

    def expect(self, column: str, values: Numbers) -> None:
        """Report a fault unless a `column` holds these `values`, to rounding."""
        self._context.expect(self.name, self._declared("column", column), column, values)

    def within(self, column: str, low: Numbers = 0.0, high: Numbers = math.inf) -> None:
        """Report a fault unless a `column` lies between `low` and `high`, to rounding."""
        self._checker.within(self.name, "limit", column, self.column(column), low, high)

    def require(self, holds: Array, message: str) -> None:
        """Report a fault, with this `message`, where the mask `holds` is false."""
        self._checker.require(self.name, "rule", np.broadcast_to(holds, self._checker.played.shape), message)

    def pay(self, line: str, money: Numbers) -> None:
        """Book the `money` that each step should have on a `line` of the ledger."""
        self._context.costs[self._declared("cost line", line)].add(money)

    def count(self, total: str, energy: Numbers) -> None:
        """Book the `energy` that each step adds to a `total`, as `Entry.count` does."""
        self._context.amounts[total].add(energy)

    def emit(self, pollutant: str, mass: Numbers) -> None:
        """Book the `mass` of a `pollutant` in each step, and its price."""
        self._context.emit({pollutant: 1.0}, mass / self.hours)

    def _declared(self, what: str, name: str) -> str:
        declared = self.site.declared[self.name]
        known = declared.columns if what == "column" else declared.cost_lines
        if name not in known:
            raise ValueError(unknown(what, name, known))
        return name


def context_of(audit: DeviceAudit) -> AuditContext:
    """For the built-in kinds, which name their checks and know of their buses."""
    return audit._context


def unchecked(site: Site) -> list[str]:
    """The devices whose kind has no audit, or is not at hand."""
    return [name for name, device in topology_of(site).devices.items() if not has_method(device, "audit")]


def check_devices(context: AuditContext) -> None:
    topology = topology_of(context.site)
    # Those that may be starved need the demand on their buses.
    for name, declared in topology.having("fixed", "curtailable", "coupled", "buffer", "flexible").items():
        if has_method(device := topology.devices[name], "audit"):
            try:
                device.audit(DeviceAudit(context, name))
            except (ArithmeticError, AttributeError, LookupError, NameError, TypeError, ValueError) as error:
                raise InputError(
                    f"its `audit` raised {plug_in_fault(error)}", topology.place(name)
                ) from error
        for port in declared.ports:
            for term in _terms(context, name, port.gives):
                context.supply[port.bus].add(term)
            for term in _terms(context, name, port.takes):
                context.supply[port.bus].add(-term)
                if declared.role == "fixed":
                    context.demand[port.bus].add(term)
        if topology.is_plug_in(name):
            _check_plug_in(context, name, declared)
        for control in declared.controls:
            if control.adjust_cost:
                planned = commitments.day_ahead(context, control.setpoint_of(name))
                distance = abs(sum(_terms(context, name, control.outcome)) - planned)
                context.pay("adjustment", control.adjust_cost, distance)


def _check_plug_in(context: AuditContext, name: str, declared: Declaration) -> None:
    """What the built-in kinds check for themselves."""
    for port in declared.ports:
        for words, terms, most in (
            ("takes from", port.takes, port.most_taken),
            ("gives to", port.gives, port.most_given),
        ):
            if terms:
                power = np.asarray(sum(_terms(context, name, terms)))
                context.checker.within(
                    name, "limit", f"what it {words} {port.bus}", power, 0, context.value(most)
                )
    if engine_books_trips(declared):
        least, outcome = (
            declared.controls[0].minimum,
            np.asarray(sum(_terms(context, name, declared.controls[0].outcome))),
        )
        is_tripped = (outcome > UNLOGGED) & (outcome < least - UNLOGGED)
        context.pay("violation", context.site.violation_price, np.where(is_tripped, least - outcome, 0.0))


def _terms(context: AuditContext, name: str, terms: WeightedSum) -> list[Numbers]:
    return [context.value(factor) * context.column(name, column) for column, factor in terms.items()]
