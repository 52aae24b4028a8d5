"""The keys of a contract's tiers and demand charges."""

from collections.abc import Sequence
from functools import partial
from itertools import pairwise
from typing import Annotated, Any, Literal, NamedTuple

from pydantic import PlainValidator

from simengine.errors import InputError, located
from simengine.tables.clock import DAY
from simengine.tables.limits import MOST_HIGHEST_DAYS, MOST_RATCHET_MONTHS, MOST_TIERS, check_limit
from simengine.tables.table import Table, WrittenAs, brief, is_stated, key, stated, tables_of
from simengine.tables.values import Count, Duration, Fraction, Limit, NonNegative, Number, limit, non_negative
from simengine.tables.when import Months, When

Period = Literal["day", "month", "year", "episode"]
# A peak this little above a step is a solver's rounding: in the unit of power, or as a share if that is more.
STEP_TOLERANCE = 1e-6


class Tier(Table):
    """One of the `tiers` of a market or a demand charge: a block with its own price."""

    above: NonNegative = key(
        "Where the tier begins: the month's imported energy for a market, and the billed power for a demand "
        "charge.",
        "energy or power",
    )
    add: Number = key(
        "What each unit in this tier costs more than the base price. It holds until the next tier, and may "
        "be negative.",
        "as the base price",
    )


def _tiers(value: Any) -> tuple[Tier, ...]:
    tiers = tables_of(Tier, value)
    check_limit(len(tiers), MOST_TIERS, "tiers", "combine some")
    for one, other in pairwise(tiers):
        if other.above <= one.above:
            cause = f"a tier above {other.above:g} follows one above {one.above:g}"
            raise InputError(f"{cause}; list them rising")
    return tiers


Tiers = Annotated[tuple[Tier, ...], PlainValidator(_tiers), WrittenAs(Tier, list[Tier])]
Times = Annotated[tuple[When, ...], PlainValidator(partial(tables_of, When)), WrittenAs(When, list[When])]


class DemandStep(NamedTuple):
    up_to: float
    cost: float

    @property
    def edge(self) -> float:
        """The highest power that is still billed at this step."""
        return self.up_to + STEP_TOLERANCE * max(self.up_to, 1.0)


def _steps(value: Any) -> tuple[DemandStep, ...]:
    def is_list(entry: Any) -> bool:
        return isinstance(entry, Sequence) and not isinstance(entry, str)

    if not is_list(value) or not all(is_list(pair) and len(pair) == 2 for pair in value):
        raise InputError(f"must be pairs of a power and a sum, like [[2, 83], [5, 147]], not {brief(value)}")
    check_limit(len(value), MOST_TIERS, "steps", "combine some")
    steps = []
    for number, (power, cost) in enumerate(value, 1):
        with located(f"#{number}"):
            steps.append(DemandStep(limit(power), non_negative(cost)))
    for one, other in pairwise(steps):
        if other.up_to <= one.up_to:
            raise InputError(f"the power {other.up_to:g} follows {one.up_to:g}; list the steps rising")
        if other.cost < one.cost:
            raise InputError(f"the sum {other.cost:g} follows {one.cost:g}; a higher peak cannot cost less")
    return tuple(steps)


class Ratchet(Table):
    """The `ratchet` of a demand charge: a high peak also raises the bills of the following months."""

    share: Fraction = key("At least this share of the highest earlier peak is billed.", "fraction")
    months: Count = key("How many earlier months count. Those before the episode do not.")
    of: Months | None = key(
        'Only the peaks of these months count, such as `"Jun-Sep"`.', default=None, default_text="all"
    )

    def _complete(self) -> None:
        check_limit(self.months, MOST_RATCHET_MONTHS, "months", "use fewer", "months")


class DemandCharge(Table):
    """A charge on the highest import of each period: `[market.NAME.demand_charge.NAME]`.

    The *peak* is the highest import, or the mean of the `highest` daily peaks. The *billed power* is the
    highest of the peak, `minimum` and the `ratchet`. If an episode covers a part of a period, it pays that
    share of the charge. A period in which `when` never matches costs nothing.
    """

    price: NonNegative = key(
        "The price of the billed power, in each period. Give this key, `tiers` or `steps`.",
        "money per power",
        0.0,
    )
    tiers: Tiers = key(
        "Blocks of the billed power with another price: `[{ above = 100, add = -2 }]`.", default=()
    )
    steps: Annotated[tuple[DemandStep, ...], PlainValidator(_steps), WrittenAs(list[list[Limit]])] = key(
        "Fixed sums, in place of `price`. `[[2, 83], [5, 147]]` bills 83 up to and including a power of 2, "
        "and 147 above that. The last sum also holds beyond its power.",
        "power and money",
        (),
    )
    period: Period = key(
        'The billing period: `"day"`, `"month"` or `"year"` of the local calendar, or `"episode"`.',
        default="month",
    )
    when: Times = key(
        'The times that count, such as `{ days = "Mon-Fri", hours = "12:00-18:00" }`, or a list of such '
        "tables. An interval counts if any part of it matches.",
        default=(),
        default_text="always",
    )
    interval: Duration | None = key(
        "The metering interval. Import is averaged over such fixed intervals of the local clock. It is a "
        "whole number of steps, and divides a day.",
        "duration",
        None,
        default_text="one step",
    )
    highest: Count = key(
        "The peak is the mean of this many highest daily peaks, or of all days that count, if fewer.",
        default=1,
    )
    minimum: NonNegative = key("At least this power is billed, such as a contracted capacity.", "power", 0.0)
    ratchet: Ratchet | None = key(
        'A floor from the peaks of earlier months: `{ share = "75%", months = 6 }`.', default=None
    )
    billed_months: Months | None = key(
        'Only these months are billed, such as `"Oct-May"`. Unlike with `when`, the peaks of other months '
        "still count for the `ratchet`.",
        default=None,
        default_text="all",
    )

    def _complete(self) -> None:
        if self.steps:
            for name in stated(self, ("price", "tiers")):
                if getattr(self, name):
                    raise InputError("cannot be used together with `steps`; remove one of them", name)
        elif not (is_stated(self, "price") or self.tiers):
            raise InputError("a demand charge needs a price; add `price` or `steps`", "price")
        if self.price + lowest_add(self.tiers) < 0:
            cause = f"adding {lowest_add(self.tiers):g} to the price of {self.price:g} gives less than 0"
            raise InputError(f"{cause}; a higher peak cannot cost less", "tiers")
        if self.interval is not None and (not self.interval or DAY % self.interval):
            raise InputError('must divide a day; use an interval like "15min" or "1h"', "interval")
        check_limit(self.highest, MOST_HIGHEST_DAYS, "days", "use fewer", "highest")
        if self.highest > 1 and self.period == "day":
            cause = "is a mean over several days, but the period is one day"
            raise InputError(f"{cause}; remove it, or use a longer `period`", "highest")
        if is_stated(self, "when") and not self.when:
            raise InputError("is an empty list; fill it, or remove the key to count all times", "when")
        if self.ratchet and self.period != "month":
            raise InputError('looks back over months; remove it, or set `period = "month"`', "ratchet")
        if self.billed_months and self.period != "month":
            raise InputError('needs `period = "month"`; use `when` for other periods', "billed_months")


def lowest_add(tiers: Sequence[Tier]) -> float:
    """The most that tiers take off the base price: 0 or less."""
    return min([0.0, *(tier.add for tier in tiers)])


def highest_add(tiers: Sequence[Tier]) -> float:
    return max([0.0, *(tier.add for tier in tiers)])
