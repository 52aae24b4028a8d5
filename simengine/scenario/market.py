"""A market's keys."""

import math
from numbers import Real
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator

from simengine.common.arrays import Numbers
from simengine.devices.keys import FEE, INTENSITY, BusName, Values, VaryingPrice, value_of
from simengine.errors import InputError
from simengine.series import sources
from simengine.tables.table import Named, Table, WrittenAs, is_stated, key
from simengine.tables.values import Limit, NonNegative, Share

Fee = Annotated[sources.Fee, FEE]
_FEE = "price, or % of the buy price"


def _by_pollutant(emissions: Any) -> Any:
    """A number or a series by itself is CO2."""
    return {"co2": emissions} if isinstance(emissions, Real | str) else emissions


Emissions = Annotated[
    Named[Annotated[sources.Varying, INTENSITY]],
    BeforeValidator(_by_pollutant),
    WrittenAs(float, str, Named[sources.Varying]),
]


class Market(Table):
    """A metered connection at which a bus buys and sells: `[market.NAME]`.

    Its set-point is its nomination: the net import that is announced for a step. A fee is a price, or a
    share of the absolute buy price, like "50%".
    """

    bus: BusName = key("The bus that it serves. A bus has one market at most.")
    buy_price: VaryingPrice = key("What imports cost. It may be negative.", "price")
    sell_price: VaryingPrice | None = key(
        "What exports earn. Without it, nothing is exported.", "price", None
    )
    import_max: Limit = key("The most that can be imported.", "power", math.inf)
    export_max: Limit = key("The most that can be exported.", "power", math.inf)
    intraday_fee: Fee = key("The fee on each change to a nomination, up or down.", _FEE, 0.0)
    shortfall_fee: Fee = key("The fee on net import above the last nomination.", _FEE, 0.0)
    surplus_fee: Fee = key("The fee on net import below the last nomination.", _FEE, 0.0)
    emissions: Emissions = key(
        "A table of pollutants, each with its mass per unit imported. "
        "A number or a series by itself is `co2`.",
        "mass per energy",
        {},
    )
    peak_price: NonNegative = key(
        "The demand charge on the highest import of a period, so far as it exceeds `paid_peak`.",
        "money per power",
        0.0,
    )
    paid_peak: NonNegative = key("The peak that is paid for already.", "power", 0.0)
    peak_period: Literal["episode", "month"] = key(
        'The period that has one peak. With `"month"`, each month of the local calendar has its own, '
        "and pays for the share of its hours that the episode covers.",
        default="episode",
    )

    def _complete(self) -> None:
        if self.sell_price is None:
            if is_stated(self, "export_max") and self.export_max:
                raise InputError("nothing is exported without a price; add `sell_price`", "export_max")
            self._fill(export_max=0.0)

    def fee(self, key: str, values: Values) -> Numbers:
        """The fee that `key` names, as a price, given the series' `values`."""
        fee = getattr(self, key)
        if isinstance(fee, Share):
            return fee.fraction * abs(value_of(self.buy_price, values))
        return value_of(fee, values)
