"""A contract's fixed charges, tiers and demand charges, worked out again from the metered import."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from simengine.audit.checker import RELATIVE
from simengine.audit.context import AuditContext
from simengine.common.arrays import Array, Numbers
from simengine.scenario.billing_periods import DemandCalendar
from simengine.scenario.charges import DemandCharge, Tier
from simengine.scenario.market import SHORT_FORM
from simengine.scenario.site import topology_of


def check_charges(context: AuditContext, name: str, bought: Array) -> None:
    site = context.site
    calendar, episodes = (
        topology_of(site).contracts[name],
        np.array(context.checker.runs) % site.time.episodes,
    )
    by_episode = [(episode, episodes == episode) for episode in np.unique(episodes)]

    def book(line: str, column: str | None, so_far: Array, opens: Array) -> None:
        """Each step pays the rise of its period's bill."""
        rise = so_far - np.where(opens[episodes], 0.0, np.roll(so_far, 1, axis=1))
        context.costs[line].add(rise)
        context.costs[line].size += abs(so_far)
        if column:
            logged = context.column(name, column)
            context.checker.equal(name, "charges", column, logged, rise, RELATIVE * abs(so_far))

    if calendar.fixed is not None:
        context.costs["fixed"].add(calendar.fixed[episodes])
    if months := calendar.months:
        added = np.zeros_like(bought)
        for episode, runs in by_episode:
            for month in _slices(months.opens[episode]):
                energy = np.cumsum(bought[runs, month], axis=1) * context.hours
                added[runs, month] = _tiered(site.market[name].tiers, energy, months.share[episode, month])
        book("energy", "tier_cost", added, months.opens)
    for charge, own in calendar.demand.items():
        billed = np.zeros_like(bought)
        for episode, runs in by_episode:
            billed[runs] = _billed_power(own, episode, bought[runs])
        column, share = None if charge == SHORT_FORM else f"cost[{charge}]", own.share[episodes]
        book("peak", column, share * _cost(own.charge, billed), own.periods.opens)
        if column:
            context.expect(name, f"billed[{charge}]", "charges", billed * (share > 0))


def _slices(opens: Array) -> Iterator[slice]:
    """Periods, from the steps in which they begin. The first step begins one."""
    starts = [0, *np.flatnonzero(opens[1:]) + 1]
    return map(slice, starts, [*starts[1:], len(opens)])


def _tiered(tiers: Sequence[Tier], amount: Array, scale: Numbers = 1.0) -> Numbers:
    ends = [*(tier.above for tier in tiers[1:]), math.inf]
    return sum(
        tier.add * (np.clip(amount, tier.above * scale, end * scale) - tier.above * scale)
        for tier, end in zip(tiers, ends, strict=False)
    )


def _cost(charge: DemandCharge, billed: Array) -> Array:
    if charge.steps:
        within = [billed <= step.edge for step in charge.steps]
        return np.select(within, [step.cost for step in charge.steps], charge.steps[-1].cost)
    return np.asarray(charge.price * billed + _tiered(charge.tiers, billed))


def _billed_power(calendar: DemandCalendar, episode: int, bought: Array) -> Array:
    """After each step of one episode's runs."""
    charge, opens = calendar.charge, calendar.intervals.opens[episode]
    # An interval's mean, with its later steps taken as 0.
    means = bought * calendar.weight[episode]
    steps = np.arange(len(opens))
    place = steps - np.maximum.accumulate(steps * opens)
    for later in (steps[place == within] for within in range(1, place.max() + 1)):
        means[:, later] += means[:, later - 1]
    billed, floors = np.empty_like(bought), list[Array]()
    for period in _slices(calendar.periods.opens[episode]):
        count = int(calendar.averaged[episode, period.start])
        peak = _mean_of_highest(means[:, period], calendar.days.opens[episode, period], count)
        looked_back = floors[-charge.ratchet.months :] if charge.ratchet else []
        floor = np.max([np.full(len(peak), charge.minimum), *looked_back], axis=0)
        billed[:, period] = np.maximum(peak, floor[:, None])
        floors.append(calendar.carried[episode, period.start] * peak[:, -1])
    return billed


def _mean_of_highest(means: Array, days: Array, count: int) -> Array:
    if count == 1:
        return np.maximum.accumulate(means, axis=1)
    peak, earlier = np.empty_like(means), np.zeros((len(means), count))
    for day in _slices(days):
        today = np.maximum.accumulate(means[:, day], axis=1)
        rising = np.sort(earlier)[:, -count:]
        peak[:, day] = (rising[:, 1:].sum(axis=1, keepdims=True) + np.maximum(rising[:, :1], today)) / count
        earlier = np.column_stack([rising, today[:, -1]])
    return peak
