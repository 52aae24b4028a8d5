"""What a bill lists for each market, beside the lines of the ledger."""

from dataclasses import dataclass
from typing import Literal

from simengine.scenario.market import SHORT_FORM
from simengine.scenario.system import System


@dataclass(frozen=True)
class Item:
    market: str
    # What the bill's column is called after the market's name, and what a table's header says.
    name: str
    words: str
    quantity: Literal["energy", "power", "money"]
    # The quantity of the market's trajectory that it is made from. Empty for the rest of the peak line.
    logged: str

    @property
    def column(self) -> str:
        return f"{self.market}.{self.name}"

    @property
    def is_highest(self) -> bool:
        """A period has the highest of its steps' powers, and the sum of all else."""
        return self.quantity == "power"

    def unit(self, system: System) -> str:
        units = {"energy": f"{system.power_unit}h", "power": system.power_unit, "money": system.currency}
        return units[self.quantity]


def items_of(system: System) -> list[Item]:
    return [*metered(system), *charged(system)]


def metered(system: System) -> list[Item]:
    return [
        item
        for market in system.market
        for item in (
            Item(market, "imported", "imported", "energy", "import"),
            Item(market, "exported", "exported", "energy", "export"),
            Item(market, "peak_import", "peak", "power", "import"),
        )
    ]


def charged(system: System) -> list[Item]:
    """What tiers add to the energy line, and each demand charge's part of the peak line if any has a name."""
    items = []
    for name, market in system.market.items():
        if market.tiers:
            items.append(Item(name, "tier_cost", "tiers", "money", "tier_cost"))
        for charge in market.demand_charge:
            billed, cost = f"billed[{charge}]", f"cost[{charge}]"
            items.append(Item(name, billed, f"{charge} billed", "power", billed))
            items.append(Item(name, cost, f"{charge} cost", "money", cost))
    short = [name for name, market in system.market.items() if market.peak_price]
    if short and any(market.demand_charge for market in system.market.values()):
        items.append(Item("+".join(short), f"cost[{SHORT_FORM}]", f"{SHORT_FORM} cost", "money", ""))
    return items


def charge_notes(system: System, by: str) -> list[str]:
    """How to read the items of `charged` in a bill by this period."""
    markets = system.market.values()
    periods = {charge.period for market in markets for charge in market.demand_charge.values()}
    said = []
    if any(market.tiers for market in markets):
        said.append("What tiers add is part of the energy line.")
    if periods:
        said.append("Each demand charge's cost is part of the peak line.")
        said.append("A billing period that is simulated in part pays that share of it.")
    if periods - {by}:
        said.append(f"A charge that is not billed by the {by} shows the highest power billed in the {by}.")
    return said
