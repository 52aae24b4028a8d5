"""A market's contract in plain sentences, for its author to hold against the paper one."""

from collections.abc import Sequence

import numpy as np

from simengine.common.arrays import Array
from simengine.common.words import listed
from simengine.scenario.charges import DemandCharge, Ratchet, Tier
from simengine.scenario.market import SHORT_FORM, demand_charges
from simengine.scenario.scenario import Scenario, contents_of, site_of
from simengine.series.rules import Rules
from simengine.tables.table import as_given
from simengine.tables.values import LARGEST, Share, duration_text
from simengine.tables.when import months_in_words

_FEES = {
    "shortfall_fee": "Net import above the nomination",
    "surplus_fee": "Net import below the nomination",
    "intraday_fee": "Changing a nomination during the day",
}
# A limit with more rules than these is told by its range.
_MOST_RULES_TOLD = 8


def values_of(scenario: Scenario, series: str) -> Array:
    """Those that are billed, or the forecast if each run has its own."""
    record = contents_of(scenario).records[series]
    return record.forecast if record.actual is None else record.actual


def number_text(value: float, digits: int = 10) -> str:
    """With neither an exponent nor zeros at the end."""
    return f"{float(f'{value:.{digits}g}'):z,.9f}".rstrip("0").rstrip(".")


class Terms:
    def __init__(self, scenario: Scenario, market: str) -> None:
        self._scenario, self._site = scenario, site_of(scenario)
        self._market = self._site.market[market]
        self._money, self._power = scenario.currency, scenario.power_unit
        self._price = f"{self._money}/{self._power}h"

    def sentences(self) -> dict[str, str]:
        """By the key that each is about. The first is on the prices, and every market has it."""
        said = {"prices": self._prices(), "tiers": self._tiers(), "fixed": self._fixed()}
        for name, charge in demand_charges(self._market).items():
            said[name if name == SHORT_FORM else f"demand_charge.{name}"] = self._demand(name, charge)
        said |= {key: self._fee(key) for key in _FEES} | {"limits": self._limits()}
        return {key: sentence for key, sentence in said.items() if sentence}

    def _amount(self, key: str | float, unit: str) -> str:
        """Of a key that is a number or the name of a series."""
        if not isinstance(key, str):
            return f"{number_text(key)} {unit}"
        values = values_of(self._scenario, key)
        ends = dict.fromkeys(number_text(end, 6) for end in (values.min(), values.max()))
        is_drawn = self._site.series[key].kind == "synthetic"
        return f"{' to '.join(ends)} {unit}{' as forecast' * is_drawn}"

    def _prices(self) -> str:
        buy, sell = self._market.buy_price, self._market.sell_price
        export = "nothing is exported" if sell is None else f"export earns {self._amount(sell, self._price)}"
        assert buy is not None
        return f"Import costs {self._amount(buy, self._price)}, and {export}."

    def _tiers(self) -> str:
        tiers, energy = self._market.tiers, f"{self._power}h"
        blocks = [
            f"{number_text(abs(tier.add))} {self._price} {'less' if tier.add < 0 else 'more'} "
            + _block(tier.above, end, energy)
            for tier, end in zip(tiers, _ends(tiers), strict=False)
        ]
        return f"In each month, import costs {listed(blocks)}." if blocks else ""

    def _fixed(self) -> str:
        sums = {"day": self._market.daily_charge, "month": self._market.monthly_charge}
        parts = [f"{self._amount(value, self._money)} a {period}" for period, value in sums.items() if value]
        return f"The fixed charge is {listed(parts)}." if parts else ""

    def _demand(self, name: str, charge: DemandCharge) -> str:
        peak = f"highest import over {duration_text(charge.interval or self._site.time.step)}"
        if charge.highest > 1:
            peak = f"mean of the {charge.highest} highest daily peaks of {peak.removeprefix('highest ')}"
        if charge.when:
            peak += f" ({'; or '.join(when.in_words() for when in charge.when)})"
        floors = [self._amount(charge.minimum, self._power)] if charge.minimum else []
        floors += [_ratchet(charge.ratchet)] if charge.ratchet else []
        if floors:
            peak += f", but at least {' and at least '.join(floors)}"
        subject = "The demand charge" if name == SHORT_FORM else f'The demand charge "{name}"'
        season = f", but only {months_in_words(charge.billed_months)}" if charge.billed_months else ""
        return f"{subject} bills each {charge.period}'s {peak}, at {self._rates(charge)}{season}."

    def _rates(self, charge: DemandCharge) -> str:
        if charge.steps:
            unit, rates = self._money, [(step.cost, step.up_to) for step in charge.steps]
        else:
            tiers = charge.tiers
            tiers = tiers if tiers and not tiers[0].above else (Tier(above=0, add=0), *tiers)
            rates = [(charge.price + tier.add, end) for tier, end in zip(tiers, _ends(tiers), strict=True)]
            unit = f"{self._money}/{self._power}"
        texts = [
            f"{self._amount(rate, unit)} up to {self._amount(end, self._power)}" for rate, end in rates[:-1]
        ]
        return listed([*texts, self._amount(rates[-1][0], unit) + " above that" * bool(texts)])

    def _fee(self, key: str) -> str:
        fee = getattr(self._market, key)
        if isinstance(fee, Share):
            return f"{_FEES[key]} has a fee of {number_text(100 * fee.fraction)} % of the buy price."
        return f"{_FEES[key]} has a fee of {self._amount(fee, self._price)}." if fee else ""

    def _limits(self) -> str:
        limits = {"import": self._market.import_max}
        limits |= {} if self._market.sell_price is None else {"export": self._market.export_max}
        parts = [f"{flow} is limited to {text}" for flow, key in limits.items() if (text := self._limit(key))]
        return f"{(said := ', and '.join(parts))[:1].upper()}{said[1:]}." if parts else ""

    def _limit(self, key: str | float) -> str:
        values = values_of(self._scenario, key) if isinstance(key, str) else np.array([key])
        if not len(finite := values[values < LARGEST]):
            return ""
        if isinstance(key, str) and (told := self._by_rules(key)):
            return told
        low, high = number_text(finite.min(), 6), number_text(finite.max(), 6)
        amount = low if low == high else f"between {low} and {high}"
        return f"{amount} {self._power}{' at some times' * (len(finite) < len(values))}"

    def _by_rules(self, name: str) -> str:
        """A limit that is nothing but a few rules, with the one that wins first."""
        series = contents_of(self._scenario).uses[name].series
        if not isinstance(series.forecast, Rules) or as_given(series).keys() != {"forecast"}:
            return ""
        told = [
            (self._amount(rule.value, self._power) if rule.value < LARGEST else "any power")
            + ("" if rule.is_always else f" ({rule.in_words()})")
            for rule in reversed(series.forecast.rules)
            if rule.value < LARGEST or not rule.is_always
        ]
        return ", or else ".join(told) if len(told) <= _MOST_RULES_TOLD else ""


def _ends(tiers: Sequence[Tier]) -> list[float]:
    return [*(tier.above for tier in tiers[1:]), np.inf]


def _block(start: float, end: float, unit: str) -> str:
    if end == np.inf:
        return f"beyond {number_text(start)} {unit}"
    return f"from {number_text(start)} to {number_text(end)} {unit}"


def _ratchet(ratchet: Ratchet) -> str:
    months = "month" if ratchet.months == 1 else f"{ratchet.months} months"
    season = f" (only peaks {months_in_words(ratchet.of)})" if ratchet.of else ""
    return f"{number_text(100 * ratchet.share)} % of the highest peak of the {months} before{season}"
