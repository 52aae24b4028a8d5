"""The days, months and metering intervals that a contract bills by. Arrays are (episode, step).

A step belongs to the period in which it begins.
"""

from dataclasses import dataclass
from datetime import timedelta
from functools import cached_property

import numpy as np
import pandas as pd

from simengine.common.arrays import Array
from simengine.scenario.charges import DemandCharge, Period
from simengine.scenario.market import Market, demand_charges
from simengine.tables.clock import Time, first_reached
from simengine.tables.when import When, share_of_any

_FREQUENCIES = {"day": "D", "month": "M", "year": "Y"}


@dataclass(frozen=True)
class Periods:
    # Whether a period begins in the step. Each episode begins one.
    opens: Array

    @cached_property
    def closes(self) -> Array:
        return np.roll(self.opens, -1, axis=1)

    @cached_property
    def number(self) -> Array:
        """Of each step's period, counted through all episodes."""
        return np.asarray(np.cumsum(self.opens).reshape(self.opens.shape) - 1)

    @cached_property
    def last(self) -> Array:
        """The last step of each step's period."""
        return np.asarray(np.nonzero(self.closes)[1][self.number])

    def total(self, values: Array) -> Array:
        """In each step, the sum over its period."""
        return np.asarray(np.bincount(self.number.ravel(), values.ravel())[self.number])


@dataclass(frozen=True)
class BillingPeriods(Periods):
    # The part of the step's period that its episode covers, and pays for.
    share: Array

    @classmethod
    def of(cls, time: Time, period: Period) -> "BillingPeriods":
        shape = (time.episodes, time.steps)
        if period == "episode":
            return cls(np.broadcast_to(np.arange(time.steps) == 0, shape), np.broadcast_to(1.0, shape))
        edges, (start, end) = _edges(time), _bounds(time, period)
        covered = np.minimum(end, edges[:, -1:]) - np.maximum(start, edges[:, :1])
        return cls(np.diff(start, axis=1, prepend=start[:, :1] - 1) != 0, covered / (end - start))


def _edges(time: Time) -> Array:
    """When each step begins and the last one ends, in seconds: (episode, step + 1)."""
    steps = np.arange(time.episodes)[:, None] * time.steps + np.arange(time.steps + 1)
    return np.asarray(int(time.first.timestamp()) + steps * int(time.step.total_seconds()))


def _borders(time: Time, period: Period) -> Array:
    """When each local day, month or year begins, in seconds, up to one that is after the last step."""
    first, end = (
        stamp.tz_localize(None).to_period(_FREQUENCIES[period])
        for stamp in (time.first, time.first + time.length * time.episodes)
    )
    starts = pd.period_range(first, end + 1).to_timestamp()
    return np.unique(first_reached(starts, time.timezone).as_unit("s").asi8)


def _bounds(time: Time, period: Period) -> tuple[Array, Array]:
    """When each step's day, month or year begins and ends, in seconds."""
    borders = _borders(time, period)
    index = np.searchsorted(borders, _edges(time)[:, :-1], side="right") - 1
    return borders[index], borders[index + 1]


def _passing(time: Time, period: Period) -> Array:
    """How many days, months or years pass in each step."""
    borders = _borders(time, period)
    return np.diff(np.interp(_edges(time), borders, np.arange(len(borders))), axis=1)


def _intervals(time: Time, interval: timedelta | None, days: Periods) -> Periods:
    if interval is None or interval == time.step:
        return Periods(np.broadcast_to(True, days.opens.shape))
    clock = time.stamps().tz_localize(None).as_unit("s").asi8.reshape(days.opens.shape)
    length = int(interval.total_seconds())
    index, within = np.divmod(clock, length)
    # An interval that the clock repeats whole is metered twice. A longer one just lasts longer.
    repeats = np.diff(_edges(time)[:, :-1] - within, axis=1, prepend=0) >= length
    return Periods(days.opens | repeats | (np.diff(index, axis=1, prepend=-1) != 0))


class DemandCalendar:
    """When a demand charge measures and bills."""

    def __init__(self, charge: DemandCharge, time: Time, by_steps: bool = False) -> None:
        """`by_steps` takes a month to be as long as the steps that begin in it, as some results files did."""
        self.charge, self.periods = charge, BillingPeriods.of(time, charge.period)
        self.days = BillingPeriods.of(time, "day")
        self.intervals = _intervals(time, charge.interval, self.days)
        everywhere = np.ones(self.days.opens.shape)
        matches = share_of_any(charge.when, time) if charge.when else everywhere
        self.counts = self.intervals.total(matches) > 0
        # Of the step's import in its interval's mean; 0 if the interval does not count.
        self.weight = self.counts / self.intervals.total(everywhere)
        counted_days = self.periods.total(self.days.opens * (self.days.total(self.counts) > 0))
        # The number of daily peaks that the period's peak is the mean of.
        self.averaged = np.clip(counted_days, 1, charge.highest)
        self.share: Array = self.periods.share * (counted_days > 0)
        if by_steps and charge.period == "month":
            start, end = _bounds(time, "month")
            self.share = self.periods.total(everywhere) / ((end - start) / time.step.total_seconds())
        # The part of the period's peak that its ratchet carries into later months.
        self.carried: Array = np.zeros_like(everywhere)
        if ratchet := charge.ratchet:
            self.carried = ratchet.share * self._is_in(ratchet.of, time)
        if charge.billed_months:
            self.share = self.share * self._is_in(charge.billed_months, time)

    def _is_in(self, months: tuple[str, ...] | None, time: Time) -> Array:
        """Whether each step's period is one of these months."""
        in_season = When(months=months).share(time).reshape(self.periods.opens.shape) > 0
        return self.periods.total(in_season & self.periods.opens) > 0


class ContractCalendar:
    """What a market bills by the calendar."""

    def __init__(self, market: Market, time: Time, by_steps: bool = False) -> None:
        self.demand = {
            name: DemandCalendar(charge, time, by_steps) for name, charge in demand_charges(market).items()
        }
        # Those of the tiers.
        self.months = BillingPeriods.of(time, "month") if market.tiers else None
        # Money in each step.
        self.fixed = None
        if market.daily_charge or market.monthly_charge:
            self.fixed = market.daily_charge * _passing(time, "day")
            self.fixed += market.monthly_charge * _passing(time, "month")
