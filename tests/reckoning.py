"""A contract's bill in pandas, from its keys as a user writes them. It shares no code with simengine.

Time is cut into quarter hours, so steps, starts and the hours of `when` must be made of these. It knows
the years from 2019 to 2026.
"""

from functools import cache

import numpy as np
import pandas as pd

QUARTER = pd.Timedelta("15min")
DAYS = ["Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun"]
MONTHS = ["Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec"]
PERIODS = {"day": "D", "month": "M", "year": "Y"}


def _listed(value):
    return value if isinstance(value, list) else [value]


def _numbers(spans, names):
    """`"Nov-Feb"` gives 10, 11, 0 and 1."""
    found = []
    for span in _listed(spans):
        first, last = (names.index(name) for name in (span[:3], span[-3:]))
        found += [(first + more) % len(names) for more in range((last - first) % len(names) + 1)]
    return found


def _blocks(amount, tiers, share=1.0):
    """What the tiers add to the price of this amount."""
    edges = [tier["above"] * share for tier in tiers] + [np.inf]
    return sum(
        tier["add"] * max(min(amount, high) - low, 0)
        for tier, low, high in zip(tiers, edges, edges[1:], strict=False)
    )


@cache
def _quarters_in(period, zone):
    """Of each day, month or year."""
    moments = pd.date_range("2018-12-31", "2027-01-02", freq=QUARTER, tz="UTC")
    return moments.tz_convert(zone).tz_localize(None).to_period(period).value_counts()


class Reckoning:
    """The bill of one episode, whose steps begin at the local times `stamps`."""

    def __init__(self, stamps, step, holidays=()):
        self.step, self.holidays = pd.Timedelta(step), pd.to_datetime(list(holidays))
        moments = pd.date_range(stamps[0], stamps[-1] + self.step, freq=QUARTER, inclusive="left")
        self.clock, self.zone = moments.tz_localize(None), stamps.tz
        self.per_step = self.step // QUARTER

    def bill(self, market, imports):
        """The ledger lines that the market's charges go to; `tiers` is a part of the line `energy`."""
        imports = pd.Series(np.asarray(imports))
        fixed = market.get("daily_charge", 0) * self.shares("day").sum()
        fixed += market.get("monthly_charge", 0) * self.shares("month").sum()
        energy = (imports * (self.step / pd.Timedelta("1h"))).groupby(self.periods("month")).sum()
        shares = self.shares("month")
        tiers = sum(_blocks(used, market.get("tiers", []), shares[month]) for month, used in energy.items())
        peak = sum(self.demand_charge(charge, imports) for charge in market.get("demand_charge", {}).values())
        return {"fixed": fixed, "tiers": tiers, "peak": peak + self.peak_price(market, imports)}

    def peak_price(self, market, imports):
        period = market.get("peak_period", "episode")
        beyond = (imports.groupby(self.periods(period)).max() - market.get("paid_peak", 0)).clip(lower=0)
        return market.get("peak_price", 0) * (beyond * self.shares(period)).sum()

    def demand_charge(self, charge, imports):
        peaks, shares, total = self.peaks(charge, imports), self.shares(charge.get("period", "month")), 0.0
        for period, peak in peaks.items():
            billed = max(peak, charge.get("minimum", 0))
            if ratchet := charge.get("ratchet"):
                earlier = peaks[(peaks.index < period) & (peaks.index >= period - ratchet["months"])]
                earlier = earlier[
                    np.isin(earlier.index.month - 1, _numbers(ratchet.get("of", MONTHS), MONTHS))
                ]
                billed = max([billed, *(ratchet["share"] * earlier)])
            if steps := charge.get("steps"):
                within = [cost for up_to, cost in steps if billed <= up_to + 1e-6 * max(up_to, 1)]
                cost = within[0] if within else steps[-1][1]
            else:
                cost = charge.get("price", 0) * billed + _blocks(billed, charge.get("tiers", []))
            total += shares[period] * cost
        return total

    def peaks(self, charge, imports):
        """The peak of each period in which an interval counts."""
        matches = np.any([self.matches(when) for when in _listed(charge.get("when", {}))], axis=0)
        steps = pd.DataFrame(
            {
                "power": imports,
                "counts": matches.reshape(-1, self.per_step).any(axis=1),
                "day": self.periods("day"),
                "period": self.periods(charge.get("period", "month")),
            }
        )
        steps = steps.groupby(self.intervals(charge)).agg(
            {"power": "mean", "counts": "any", "day": "first", "period": "first"}
        )
        daily = steps[steps.counts].groupby(["period", "day"]).power.max()
        return daily.groupby("period").agg(lambda days: days.nlargest(charge.get("highest", 1)).mean())

    def intervals(self, charge):
        """For each step, the number of the interval in which it begins."""
        if (length := pd.Timedelta(charge.get("interval", self.step))) == self.step:
            return np.arange(len(self.clock) // self.per_step)
        starts = pd.Series(self.clock.floor(length))
        repeated = (starts == self.clock) & (length <= pd.Timedelta("1h"))
        return ((starts != starts.shift()) | repeated).cumsum().to_numpy()[:: self.per_step]

    def periods(self, period):
        """For each step, the period in which it begins."""
        begins = self.clock[:: self.per_step]
        return np.zeros(len(begins), int) if period == "episode" else begins.to_period(PERIODS[period])

    def shares(self, period):
        """The share of each period's time that the episode covers."""
        if period == "episode":
            return pd.Series([1.0])
        covered = self.clock.to_period(PERIODS[period]).value_counts()
        return covered / _quarters_in(PERIODS[period], str(self.zone))[covered.index]

    def matches(self, when):
        """For each quarter hour, whether it matches."""
        dates, matches = self.clock.normalize(), np.ones(len(self.clock), bool)
        if "hours" in when:
            time, inside = self.clock - dates, False
            for span in _listed(when["hours"]):
                start, stop = (pd.Timedelta(f"{end}:00") for end in span.split("-"))
                inside |= (time >= start) & (time < stop) if start < stop else (time >= start) | (time < stop)
            matches &= inside
        if "days" in when:
            days = _listed(when["days"])
            weekdays = np.isin(dates.day_of_week, _numbers([day for day in days if day != "holiday"], DAYS))
            matches &= np.where(dates.isin(self.holidays), "holiday" in days, weekdays)
        if "months" in when:
            matches &= np.isin(dates.month - 1, _numbers(when["months"], MONTHS))
        return matches & (dates >= when.get("from", "1900")) & (dates <= when.get("until", "2200"))

    def by_rules(self, rules):
        """For each step, the mean of the values of the last rules that match."""
        values = np.full(len(self.clock), np.nan)
        for rule in rules:
            values[self.matches(rule)] = rule["value"]
        return values.reshape(-1, self.per_step).mean(axis=1)
