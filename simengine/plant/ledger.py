"""What the plant writes down in one step."""

from collections import defaultdict

from simengine.common.arrays import Numbers

LINES = (
    "energy",
    "fees",
    "peak",
    "operation",
    "start",
    "adjustment",
    "emission",
    "curtailment",
    "unserved",
    "spill",
    "flexibility",
    "violation",
    "terminal",
)


class Entry:
    """Values are numbers or (run,)."""

    def __init__(self) -> None:
        self.columns: dict[str, Numbers] = {}
        self.units: dict[str, str] = {}
        self.costs: dict[str, Numbers] = dict.fromkeys(LINES, 0.0)
        # Energy and mass that are summed over a run, beside its cost.
        self.amounts: dict[str, Numbers] = defaultdict(float)

    def log(self, name: str, unit: str = "power", **quantities: Numbers) -> None:
        for quantity, value in quantities.items():
            self.columns[f"{name}.{quantity}"] = value
            self.units[f"{name}.{quantity}"] = unit

    def pay(self, line: str, price: Numbers, quantity: Numbers) -> None:
        if not isinstance(price, int | float) or price:
            self.costs[line] = self.costs[line] + price * quantity

    def count(self, name: str, amount: Numbers) -> None:
        self.amounts[name] = self.amounts[name] + amount
