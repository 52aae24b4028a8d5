"""What the plant writes down in one step."""

from collections import defaultdict
from collections.abc import Iterable, Mapping

from simengine.common.arrays import Array, Numbers

# Differences below this, in the unit of power, are a solver's rounding and not an event.
SMALLEST_EVENT = 1e-6


class StepLog:
    """Values are numbers or (run,). What is not written is 0."""

    def __init__(self, columns: Iterable[str] = (), lines: Iterable[str] = ()) -> None:
        self.columns: dict[str, Numbers] = dict.fromkeys(columns, 0.0)
        self.costs: dict[str, Numbers] = dict.fromkeys(lines, 0.0)
        # Energy and mass that are summed over a run, beside its cost.
        self.amounts: dict[str, Numbers] = defaultdict(float)

    def log(self, name: str, **quantities: Numbers) -> None:
        for quantity, value in quantities.items():
            self.columns[f"{name}.{quantity}"] = value

    def pay(self, line: str, price: Numbers, quantity: Numbers) -> None:
        if not isinstance(price, int | float) or price:
            self.costs[line] = self.costs[line] + price * quantity

    def count(self, name: str, amount: Numbers) -> None:
        self.amounts[name] = self.amounts[name] + amount

    def emit(self, pollutant: str, mass: Numbers, prices: Mapping[str, float]) -> None:
        self.count(f"emissions.{pollutant}", mass)
        self.pay("emission", prices.get(pollutant, 0.0), mass)


def request_columns(requested: Array, accepted: Numbers, prefix: str = "") -> dict[str, Numbers]:
    """A set-point as it was asked for, and by how much it was clipped."""
    cut = requested - accepted
    return {f"{prefix}requested": requested, f"{prefix}clipped": cut * (abs(cut) > SMALLEST_EVENT)}
