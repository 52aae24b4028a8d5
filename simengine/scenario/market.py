"""A market's keys."""

import math
import re
from collections.abc import Mapping
from numbers import Real
from pathlib import PurePath
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, field_validator

from simengine.common.arrays import Numbers
from simengine.devices.keys import (
    FEE,
    INTENSITY,
    BusName,
    Values,
    VaryingLimit,
    VaryingPrice,
    limit_of,
    value_of,
)
from simengine.errors import InputError
from simengine.scenario.charges import DemandCharge, Tier, Tiers
from simengine.series import sources
from simengine.series.formula import is_inline
from simengine.series.outline import SeriesOutline
from simengine.tables.limits import MOST_DEMAND_CHARGES, check_limit
from simengine.tables.table import Named, Table, WrittenAs, brief, is_stated, key
from simengine.tables.values import NonNegative, Number, Share

Fee = Annotated[sources.Fee, FEE]
# The name of the demand charge that `peak_price` stands for.
SHORT_FORM = "peak_price"
_FEE = "price, or % of the buy price"


def _by_pollutant(emissions: Any) -> Any:
    """A number, a series or a formula by itself is CO2."""
    return {"co2": emissions} if isinstance(emissions, Real | str) or is_inline(emissions) else emissions


Emissions = Annotated[
    Named[Annotated[sources.Varying, INTENSITY]],
    BeforeValidator(_by_pollutant),
    WrittenAs(float, str, Named[sources.Varying]),
]


def _path(value: Any) -> str:
    if not isinstance(value, str | PurePath) or not str(value).strip():
        raise InputError(f'must be the path of a file, like "rate.json", not {brief(value)}')
    return str(value)


class Market(Table):
    """A metered connection at which a bus buys and sells: `[market.NAME]`.

    Its set-point is its nomination: the net import that is announced for a step. A fee is a price, or a
    share of the absolute buy price, like "50%".
    """

    bus: BusName = key("The bus that is connected to the market. A bus has at most one market.")
    buy_price: VaryingPrice | None = key(
        "The price of imported energy, such as a tariff or a spot price. It may be negative.",
        "price",
        None,
        default_text="required, unless `urdb` gives it",
    )
    sell_price: VaryingPrice | None = key(
        "The price of exported energy, such as a feed-in tariff. Without it, nothing is exported.",
        "price",
        None,
    )
    import_max: VaryingLimit = key("The highest import power. It is 0 in a grid outage.", "power", math.inf)
    export_max: VaryingLimit = key("The highest export power (the feed-in limit).", "power", math.inf)
    intraday_fee: Fee = key("The fee for changing a nomination during the day, up or down.", _FEE, 0.0)
    shortfall_fee: Fee = key("The imbalance fee on net import above the last nomination.", _FEE, 0.0)
    surplus_fee: Fee = key("The imbalance fee on net import below the last nomination.", _FEE, 0.0)
    emissions: Emissions = key(
        "The emission factor of each pollutant, per unit of imported energy. A single number or series "
        "means `co2`.",
        "mass per energy",
        {},
    )
    peak_price: NonNegative = key(
        "A simple demand charge, paid on the part of a period's highest import that exceeds `paid_peak`.",
        "money per power",
        0.0,
    )
    paid_peak: NonNegative = key(
        "The import power that is already paid for, such as a contracted capacity.", "power", 0.0
    )
    peak_period: Literal["episode", "month"] = key(
        'The billing period of `peak_price`: `"episode"` or `"month"`. Months follow the local '
        "calendar. If an episode covers a part of a month, it pays that share of the charge.",
        default="episode",
    )
    demand_charge: Named[DemandCharge] = key(
        "Demand charges by name, each billed by itself. `peak_price` is the short form of one.", default={}
    )
    tiers: Tiers = key(
        "Blocks of each month's imported energy with another price: `[{ above = 500, add = 0.04 }]` adds "
        "0.04 to `buy_price` beyond 500.",
        default=(),
    )
    daily_charge: Number = key("A fixed (standing) charge for each day.", "money", 0.0)
    monthly_charge: Number = key("A fixed (standing) charge for each month.", "money", 0.0)
    urdb: Annotated[str, BeforeValidator(_path), WrittenAs(str)] | None = key(
        "A JSON file with a rate of the US Utility Rate Database, which gives the prices and charges that "
        "are not stated here. In a loaded scenario, the market has those keys in its place.",
        default=None,
    )

    @staticmethod
    def _hint(name: str) -> str:
        if not re.fullmatch("(yearly|annual|quarterly|weekly|hourly|fixed|standing)_(charge|fee)", name):
            return ""
        cure = "give a fixed charge as `daily_charge` or `monthly_charge`, such as a twelfth of a yearly one"
        return f"unknown key {name!r}; {cure}"

    @field_validator("demand_charge", mode="before")
    @classmethod
    def _named_charges(cls, charges: Any) -> Any:
        if not isinstance(charges, Mapping) or any(
            name in DemandCharge.model_fields and not isinstance(value, Mapping | DemandCharge)
            for name, value in charges.items()
        ):
            raise InputError("each charge needs a name, like `demand_charge.monthly = { price = 5 }`")
        return charges

    def _complete(self) -> None:
        if self.urdb:  # It is checked again, together with the keys of its rate.
            return
        if self.buy_price is None:
            raise InputError("this key is required; add it", "buy_price")
        if self.sell_price is None:
            if is_stated(self, "export_max") and self.export_max:
                raise InputError(
                    "the market cannot take exports without a price; add `sell_price`", "export_max"
                )
            self._fill(export_max=0.0)
        check_limit(len(self.demand_charge), MOST_DEMAND_CHARGES, "charges", "combine some", "demand_charge")
        for name in self.demand_charge:
            if name == SHORT_FORM or "." in name:
                cause = "is the name of a key" if name == SHORT_FORM else "a name cannot hold a dot"
                raise InputError(f"{cause}; rename this charge", "demand_charge", name)

    def fee(self, key: str, values: Values) -> Numbers:
        """The fee that `key` names, as a price, given the series' `values`."""
        fee = getattr(self, key)
        if isinstance(fee, Share):
            return fee.fraction * abs(value_of(self.buy_price, values))
        return value_of(fee, values)


def demand_charges(market: Market) -> dict[str, DemandCharge]:
    """All of them, with `peak_price` in its long form."""
    if not market.peak_price:
        return dict(market.demand_charge)
    beyond_paid = Tier(above=market.paid_peak, add=market.peak_price)
    price = {"tiers": [beyond_paid]} if market.paid_peak else {"price": market.peak_price}
    return {SHORT_FORM: DemandCharge(period=market.peak_period, **price), **market.demand_charge}


def meter_name(market: str, charge: str) -> str:
    """Under which the plant keeps a demand charge's state. No device can have such a name."""
    return f"{market}\n{charge}"


def nomination_range(
    market: Market, series: Mapping[str, SeriesOutline], values: Values
) -> tuple[Numbers, Numbers]:
    """The lowest and the highest nomination. An uncertain limit counts with its series' `max`.

    Its actual value would tell the future, and its forecast would forbid flows that turn out possible.
    """

    def most(limit: str | float) -> Numbers:
        is_uncertain = isinstance(limit, str) and series[limit].kind != "certain"
        return series[str(limit)].max if is_uncertain else limit_of(limit, values)

    return -most(market.export_max), most(market.import_max)
