"""Tiers and demand charges. Each rise of a period's bill is paid in the step that causes it."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from simengine.common.arrays import Array, Numbers, without_noise
from simengine.plant.ledger import StepLog
from simengine.scenario.billing_periods import BillingPeriods, DemandCalendar
from simengine.scenario.charges import DemandCharge, Tier
from simengine.scenario.market import SHORT_FORM

# Each run's episode, and the step.
Place = tuple[Array, int]


class Reached(NamedTuple):
    """What a demand charge has reached at the start of a step. Each is a power, or (run,) if batched.

    Attributes:
        peak: The period's peak so far. With `highest`, days that are still to come count as 0.
        floor: What is billed anyway: the `minimum`, or the `ratchet` if that is higher.
        billed: The higher of the two.
        free: The highest import that adds nothing to the period's bill so far, if it is kept up to the end
            of this metering interval. With `highest`, it leaves the later days as much. It is inf if the
            interval does not count.
    """

    peak: Numbers
    floor: Numbers
    billed: Numbers
    free: Numbers


def _added(tiers: Sequence[Tier], amount: Numbers, scale: Numbers = 1.0) -> Numbers:
    """What tiers add to the base price of an amount, with their thresholds times `scale`."""
    added, before = 0.0, 0.0
    for tier in tiers:
        added = added + (tier.add - before) * np.maximum(amount - tier.above * scale, 0)
        before = tier.add
    return added


def _step_of(charge: DemandCharge, billed: Array) -> Array:
    return np.searchsorted([step.edge for step in charge.steps[:-1]], billed)


def _cost(charge: DemandCharge, billed: Array) -> Array:
    """For a whole period."""
    if charge.steps:
        return np.asarray(np.array([step.cost for step in charge.steps])[_step_of(charge, billed)])
    return np.asarray(charge.price * billed + _added(charge.tiers, billed))


def _highest_at_same_cost(charge: DemandCharge, billed: Array) -> Numbers:
    if charge.steps:
        ends = {step.cost: step.up_to for step in charge.steps} | {charge.steps[-1].cost: math.inf}
        return np.maximum(
            billed, np.array([ends[step.cost] for step in charge.steps])[_step_of(charge, billed)]
        )
    start, add = 0.0, 0.0
    for end, next_add in [*((tier.above, tier.add) for tier in charge.tiers), (math.inf, 0.0)]:
        if charge.price + add == 0:
            billed = np.where(billed >= start, np.maximum(billed, end), billed)
        start, add = end, next_add
    return billed


class TierMeter:
    STATES = ("imported", "charged")

    def __init__(self, market: str, tiers: Sequence[Tier], months: BillingPeriods, episodes: Array) -> None:
        self._market, self._tiers, self._months, self._episodes = market, tiers, months, episodes
        # In this month so far: the energy, and what the tiers have added to its price.
        self.imported = self.charged = np.zeros(len(episodes))

    def settle(self, step: int, energy: Array, log: StepLog) -> None:
        now = self._episodes, step
        imported = self.imported + energy
        charged = _added(self._tiers, imported, self._months.share[now])
        log.pay("energy", 1.0, charged - self.charged)
        log.log(self._market, tier_cost=charged - self.charged)
        goes_on = ~self._months.closes[now]
        self.imported, self.charged = imported * goes_on, charged * goes_on


class DemandMeter:
    STATES = ("interval_mean", "highest_days", "earlier_months", "charged")

    def __init__(self, market: str, name: str, calendar: DemandCalendar, episodes: Array) -> None:
        self._market, self._name, self._calendar, self._episodes = market, name, calendar, episodes
        self._charge = charge = calendar.charge
        # What the steps so far add to this interval's mean, and the money that the period has cost so far.
        self.interval_mean = self.charged = np.zeros(len(episodes))
        # (run, day), falling. Today competes for the last place, and takes its own when it is over.
        self.highest_days = np.zeros((len(episodes), charge.highest))
        # (run, month): the floor that each earlier month sets, the latest first.
        self.earlier_months = np.zeros((len(episodes), charge.ratchet.months if charge.ratchet else 0))

    def settle(self, step: int, bought: Array, log: StepLog) -> None:
        calendar, now = self._calendar, (self._episodes, step)
        mean = self.interval_mean + calendar.weight[now] * bought
        self.interval_mean = mean * ~calendar.intervals.closes[now]
        # Most steps set no new peak, and close no day.
        if (is_new := calendar.periods.opens[now] | (mean > self.highest_days[:, -1])).any():
            self.highest_days = np.column_stack(
                [self.highest_days[:, :-1], np.maximum(self.highest_days[:, -1], mean)]
            )
            charged = np.where(
                is_new, calendar.share[now] * _cost(self._charge, self._billed(now)), self.charged
            )
            rise, self.charged = np.maximum(without_noise(charged - self.charged), 0), charged
            log.pay("peak", 1.0, rise)
            if self._name != SHORT_FORM:
                log.log(self._market, **{f"cost[{self._name}]": rise})
        if self._name != SHORT_FORM:
            log.log(self._market, **{f"billed[{self._name}]": self._billed(now) * (calendar.share[now] > 0)})
        if calendar.days.closes[now].any():
            self._close_day(now)

    def _close_day(self, now: Place) -> None:
        """A period ends with a day."""
        calendar, days = self._calendar, self.highest_days
        day_closes, closes = (
            np.reshape(own.closes[now], (-1, 1)) for own in (calendar.days, calendar.periods)
        )
        later = np.column_stack([calendar.carried[now] * self._peak(now), self.earlier_months])[:, :-1]
        self.earlier_months = np.where(closes, later, self.earlier_months)
        self.highest_days = np.where(day_closes, -np.sort(-days), days) * ~closes
        self.charged = self.charged * ~closes[:, 0]

    def _peak(self, now: Place) -> Array:
        return np.asarray(_total(self.highest_days) / self._calendar.averaged[now])

    def _billed(self, now: Place) -> Array:
        return np.asarray(np.maximum(self._peak(now), self._floor()))

    def _floor(self) -> Numbers:
        minimum = self._charge.minimum
        return self.earlier_months.max(axis=1, initial=minimum) if self._charge.ratchet else minimum

    def reached(self, step: int) -> Reached:
        calendar, now = self._calendar, (self._episodes, step)
        days, averaged = self.highest_days, calendar.averaged[now]
        peak = self._peak(now)
        floor = self._floor() * (calendar.share[now] > 0)
        billed = np.maximum(peak, floor)
        # The highest peak that today and all later days may have, beside the 0, 1, … highest days so far.
        others, places = days.cumsum(axis=1) - days, averaged[:, None] - np.arange(days.shape[1])
        room = (averaged * _highest_at_same_cost(self._charge, billed))[:, None] - others
        level = np.where(places > 0, room / np.maximum(places, 1), np.inf).min(axis=1)
        today = np.maximum(days[:, -1], level)
        left = calendar.weight[now] * (calendar.intervals.last[now] + 1 - step)
        free = np.divide(today - self.interval_mean, left, out=np.full(len(left), np.inf), where=left > 0)
        return Reached(peak, floor, billed, free)


def _total(days: Array) -> Array:
    # A running sum rounds alike in a batch of any size.
    return days.cumsum(axis=1)[:, -1]
