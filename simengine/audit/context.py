"""What the check of a device may read, and what it gives back: bus flows and ledger amounts."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from simengine.audit.checker import RELATIVE, Checker
from simengine.common.arrays import Array, Numbers
from simengine.scenario.site import Site

# Clipping or a trip of less power than this is a solver's rounding, and is not logged.
UNLOGGED = 1e-6


@dataclass
class Account:
    """A sum, and the size of its terms, which says how much of a difference is rounding."""

    total: Numbers = 0.0
    size: Numbers = 0.0

    def add(self, term: Numbers) -> None:
        self.total, self.size = self.total + term, self.size + abs(term)


def _accounts() -> dict[str, Account]:
    return defaultdict(Account)


@dataclass
class AuditContext:
    """One strategy's kept runs, a few at a time. Arrays are (run, step)."""

    site: Site
    checker: Checker
    kept: int
    revises: bool
    # Each series' actual values.
    values: dict[str, Array]
    # The revisions that these runs asked for, as a table.
    requests: dict[str, Array]
    # By bus: the net power that it gets, and the load that it could leave unserved.
    supply: dict[str, Account] = field(default_factory=_accounts)
    demand: dict[str, Account] = field(default_factory=_accounts)
    # Money by ledger line, and energy or mass by the name of its total.
    costs: dict[str, Account] = field(default_factory=_accounts)
    amounts: dict[str, Account] = field(default_factory=_accounts)

    @property
    def hours(self) -> float:
        return self.site.time.step_hours

    def value(self, key: Any) -> Numbers:
        """A key that is a number or the name of a series."""
        return self.values[key] if isinstance(key, str) else key

    def column(self, device: str | None, quantity: str) -> Array:
        name = f"{device}.{quantity}" if device else quantity
        values = self.checker.read("trajectories", name, (self.kept, self.site.time.steps), device)
        return self.checker.finite(device, name, values)

    def expect(self, device: str, quantity: str, check: str, due: Numbers, slack: Numbers = 0.0) -> Array:
        """A column that should hold these values."""
        found = self.column(device, quantity)
        self.checker.equal(device, check, quantity, found, due, slack)
        return found

    def bounded(self, device: str, quantity: str, high: Numbers) -> Array:
        """A column that should lie between 0 and a limit."""
        found = self.column(device, quantity)
        self.checker.within(device, "limit", quantity, found, 0.0, high)
        return found

    def accepted(self, name: str, limit: Callable[[Array], Array]) -> Array:
        """What a device's limits make of its set-point. The difference must be logged."""
        requested = self.column(name, "requested")
        accepted = limit(requested)
        self.expect(name, "clipped", "set-point", requested - accepted, UNLOGGED + RELATIVE * abs(requested))
        return accepted

    def follows(self, name: str, flow: Array, accepted: Numbers) -> None:
        """Balancing may bring a flow nearer to 0, but never takes it beyond its set-point."""
        low, high = np.minimum(accepted, 0), np.maximum(accepted, 0)
        self.checker.within(name, "set-point", "under its set-point, its flow", flow, low, high)

    def pay(self, line: str, price: Numbers, power: Numbers) -> None:
        """Book a price for each unit of energy."""
        if np.any(price):
            self.costs[line].add(price * power * self.hours)

    def emit(self, masses: Any, power: Array) -> None:
        for pollutant, mass in masses.items():
            rate = self.value(mass) * power
            self.amounts[f"emissions.{pollutant}"].add(rate * self.hours)
            self.pay("emission", self.site.emission_price.get(pollutant, 0.0), rate)


def previous(values: Array, initial: float) -> Array:
    """What each step began with."""
    return np.concatenate([np.full((len(values), 1), initial), values[:, :-1]], axis=1)
