"""What a contract bills by the period. The objective has what is still to be paid, after the state."""

from functools import partial
from itertools import pairwise

import numpy as np

from simengine.common.arrays import Array, Numbers
from simengine.model.formulation.ceilings import Ceilings
from simengine.model.formulation.formulation import Formulation, PerStep, Rule, Term
from simengine.model.formulation.price_curves import Billed, pay_steps, pay_tiers
from simengine.model.formulation.stretches import (
    ahead,
    borne_share,
    ending,
    from_calendar,
    in_first_stretch,
    in_present,
    periods_passed,
    possible_ends,
    possible_steps,
    stretches,
)
from simengine.model.inputs import ProblemInputs, once_per_solve
from simengine.scenario.billing_periods import BillingPeriods, DemandCalendar
from simengine.scenario.market import SHORT_FORM, meter_name
from simengine.scenario.site import topology_of


def add_charges(model: Formulation, market: str) -> None:
    calendar, last = topology_of(model.site).contracts[market], model.steps[-1]
    if (fixed := calendar.fixed) is not None:
        model.pay(model.parameter(lambda now: ahead(fixed, now).cumsum(axis=1))[last])
    if calendar.months:
        _add_tiers(model, market, calendar.months)
    for name, own in calendar.demand.items():
        _Demand(model, market, name, own).add()


def _credit(model: Formulation, meter: str, borne: Rule) -> None:
    """What the present period has cost so far."""
    charged = model.parameter(
        lambda now: now.state["charged"][meter][:, None] * np.atleast_2d(borne(now))[:, :1]
    )
    model.pay(-charged[model.steps[-1]])


def _most_bought(market: str, most: Ceilings) -> Array:
    return np.atleast_2d(most.bought(market) + np.zeros(most.now.steps))


def _add_tiers(model: Formulation, market: str, months: BillingPeriods) -> None:
    """In a rolling horizon, `imported` is the month's total if its later days are like the horizon's."""
    ends, bought = possible_ends(model, months), model[f"{market}.import"]
    borne = borne_share(model, months, np.ones(months.opens.shape))

    @once_per_solve
    def so_far(now: ProblemInputs) -> Array:
        return in_present(months, now, now.state["imported"][market])

    def most(ceilings: Ceilings) -> Numbers:
        energy = _most_bought(market, ceilings) * model.hours / borne(ceilings.now)
        return so_far(ceilings.now) + energy.cumsum(axis=1)

    imported = model.decide(f"{market}.imported", role="charge")
    hours = model.parameter(lambda now: model.hours / borne(now))
    start = model.parameter(lambda now: so_far(now) * in_first_stretch(model, ends, now))
    goes_on = from_calendar(model, ~months.closes)
    for before, end, steps in stretches(ends):
        earlier = start[end] + (0 if before is None else goes_on[before] * imported[before])
        energy = sum(hours[t] * bought[t] for t in steps)
        model.require(imported[end] == earlier + energy, f"{market}.imported")
    billed = Billed(
        model,
        lambda quantity: f"{market}.{quantity}",
        {end: imported[end] for end in ends},
        once_per_solve(lambda now: ending(months, now) * borne(now)),
        so_far,
        most,
    )
    pay_tiers(billed, 0.0, model.site.market[market].tiers, partial(ahead, months.share))
    _credit(model, market, borne)


class _Demand:
    """One demand charge: from import to interval means, to the peak, to the billed power, to its cost."""

    def __init__(self, model: Formulation, market: str, name: str, calendar: DemandCalendar) -> None:
        self._model, self._market, self._name, self._calendar = model, market, name, calendar
        self._charge, self._periods, self._meter = calendar.charge, calendar.periods, meter_name(market, name)
        self._ends = possible_ends(model, calendar.periods)
        self._borne = borne_share(model, calendar.periods, calendar.counts)
        self._goes_on = from_calendar(model, ~calendar.periods.closes)

    def add(self) -> None:
        model, charge, least = self._model, self._charge, once_per_solve(self._least)
        if self._name == SHORT_FORM:
            peak = self._running_peak()
        else:
            peak = self._highest_mean() if charge.highest == 1 else self._mean_of_highest_days()
        billed = Billed(
            model,
            self._named,
            self._billed_power(peak) if charge.minimum or charge.ratchet else peak,
            once_per_solve(self._weight),
            least,
            lambda most: np.maximum(self._most_measured(most), least(most.now)),
        )
        if charge.steps:
            # Two stages promise a cost, so they shed load first. A hedge must not shed for a mere future.
            lost_load = model.site.bus[model.site.market[self._market].bus].lost_load_price
            beyond = (
                max(model.site.violation_price, lost_load) * charge.highest if model.staged else lost_load / 2
            )
            pay_steps(billed, charge.steps, beyond * model.hours)
        else:
            pay_tiers(billed, charge.price, charge.tiers)
        _credit(model, self._meter, self._borne)

    def _named(self, quantity: str) -> str:
        return f"{self._market}.{quantity}[{self._name}]"

    def _decide(self, quantity: str, low: Rule | None = None) -> PerStep:
        bound = self._model.parameter(low) if low else 0.0
        return self._model.decide(self._named(quantity), bound, role="charge")

    def _state(self, quantity: str, now: ProblemInputs) -> Array:
        return now.state[quantity][self._meter]

    def _running_peak(self) -> dict[int, Term]:
        """The short form has a peak in every step, which extensions may use."""
        model, market, opens = self._model, self._market, self._periods.opens
        paid = model.site.market[market].paid_peak
        peak = model.decide(
            f"{market}.peak",
            paid,
            before=lambda now: np.maximum(self._state("highest_days", now)[:, 0], paid),
        )
        may_drop = model.parameter(
            lambda now: np.where(ahead(opens, now) & (np.arange(now.steps) > 0), np.inf, 0)
        )
        drop = model.decide(f"{market}.peak_drop", high=may_drop)
        for t in model.steps:
            model.require(peak[t] >= model[f"{market}.import"][t], f"{market}.peak_covers_import")
            model.require(peak[t] >= peak[t - 1] - drop[t], f"{market}.peak_stays")
        return {end: peak[end] for end in self._ends}

    def _means(self) -> dict[int, Term]:
        """The mean import of each interval that may count, in its last step."""
        model, calendar = self._model, self._calendar
        bought, weight = model[f"{self._market}.import"], from_calendar(model, calendar.weight)
        counted = set(possible_steps(model, calendar.counts))
        if calendar.intervals.closes.all():
            return {t: weight[t] * bought[t] for t in sorted(counted)}
        ends = possible_ends(model, calendar.intervals)
        mean, goes_on = self._decide("mean"), from_calendar(model, ~calendar.intervals.closes)
        start = model.parameter(
            lambda now: self._state("interval_mean", now)[:, None] * in_first_stretch(model, ends, now)
        )
        for before, end, steps in stretches(ends):
            if end in counted:
                earlier = start[end] + (goes_on[before] * mean[before] if before in counted else 0)
                own = sum(weight[t] * bought[t] for t in steps)
                model.require(mean[end] == earlier + own, self._named("mean"))
        return {end: mean[end] for end in ends if end in counted}

    def _highest_mean(self) -> dict[int, Term]:
        model, means, peak = self._model, self._means(), self._decide("peak", self._peak_so_far)
        for before, end, steps in stretches(self._ends):
            for t in filter(means.__contains__, steps):
                model.require(peak[end] >= means[t], self._named("peak_covers_import"))
            if before is not None:
                model.require(peak[end] >= self._goes_on[before] * peak[before], self._named("peak_stays"))
        return {end: peak[end] for end in self._ends}

    def _mean_of_highest_days(self) -> dict[int, Term]:
        """The sum of the k highest days is the least k × `level` + each day's `excess` over that level.

        Where later days are taken to be like the horizon's, each planned day counts for several.
        """
        model, days, means = self._model, self._calendar.days, self._means()
        ends = possible_ends(model, days)
        level, excess, past, total = map(self._decide, ("level", "excess", "past_excess", "total_excess"))
        same_day = from_calendar(model, ~days.closes)
        times = model.parameter(lambda now: ending(days, now) / self._borne(now))

        reached = once_per_solve(partial(self._days_reached, ends))
        today = model.parameter(lambda now: reached(now)[0])
        sums = {
            count: model.parameter(partial(lambda place, now: reached(now)[place], count))
            for count in range(1, self._charge.highest + 1)
        }
        for before, end, steps in stretches(ends):
            for mean in (today[end], *(means[t] for t in steps if t in means)):
                model.require(level[end] + excess[end] >= mean, self._named("peak_covers_import"))
            for count, highest in sums.items():
                model.require(count * level[end] + past[end] >= highest[end], self._named("peak_covers_past"))
            earlier = 0
            if before is not None:
                model.require(level[end] >= self._goes_on[before] * level[before], self._named("peak_stays"))
                model.require(excess[end] >= same_day[before] * excess[before], self._named("peak_stays"))
                earlier = self._goes_on[before] * total[before]
            model.require(total[end] == earlier + past[end] + times[end] * excess[end], self._named("total"))
        peak, portion = self._decide("peak"), from_calendar(model, 1 / self._calendar.averaged)
        for end in self._ends:
            model.require(peak[end] == level[end] + portion[end] * total[end], self._named("peak"))
        return {end: peak[end] for end in self._ends}

    def _days_reached(self, ends: list[int], now: ProblemInputs) -> Array:
        """Today's peak so far, and then the sums of the 1, 2, … highest past days: (1 + highest, run, step).

        If today counts for several days, what it has reached stands among the past ones instead.
        """
        days, is_alone = self._state("highest_days", now), np.atleast_2d(self._borne(now))[:, :1] == 1
        is_past = np.arange(days.shape[1]) < days.shape[1] - is_alone
        reached = np.hstack([days[:, -1:] * is_alone, -np.sort(-days * is_past).cumsum(axis=1)])
        return np.asarray(reached.T[..., None] * in_first_stretch(self._model, ends, now))

    def _billed_power(self, peak: dict[int, Term]) -> dict[int, Term]:
        """`carried_N` is the floor that the month N months back sets, if that month is within the horizon."""
        model, calendar, ratchet = self._model, self._calendar, self._charge.ratchet
        billed = self._decide("billed", self._floor)
        depth = min(ratchet.months, len(self._ends) - 1) if ratchet else 0
        carried = [self._decide(f"carried_{back + 1}") for back in range(depth)]
        closes = from_calendar(model, self._periods.closes)
        sets = from_calendar(model, self._periods.closes * calendar.carried)
        for end in self._ends:
            model.require(billed[end] >= peak[end], self._named("billed"))
        for before, end in pairwise(self._ends):
            # Where a month closes, each floor moves one place back.
            moved = [sets[before] * peak[before], *(closes[before] * floor[before] for floor in carried)]
            for floor, new in zip(carried, moved, strict=False):
                stays = self._goes_on[before] * floor[before]
                model.require(floor[end] >= stays + new, self._named("ratchet"))
                model.require(billed[end] >= floor[end], self._named("ratchet"))
        return {end: billed[end] for end in self._ends}

    def _weight(self, now: ProblemInputs) -> Numbers:
        return ending(self._periods, now) * ahead(self._calendar.share, now) * self._borne(now)

    def _peak_so_far(self, now: ProblemInputs) -> Array:
        total = self._state("highest_days", now).cumsum(axis=1)[:, -1]
        return in_present(self._periods, now, total / self._calendar.averaged[now.episodes, now.step])

    def _floor(self, now: ProblemInputs) -> Numbers:
        """From the minimum, and the months that are over."""
        if not (ratchet := self._charge.ratchet):
            return self._charge.minimum
        # Column N has the highest of the last N months.
        highest = np.maximum.accumulate(np.pad(self._state("earlier_months", now), ((0, 0), (1, 0))), axis=1)
        still_count = np.maximum(ratchet.months - periods_passed(self._periods, now), 0)
        return np.maximum(np.take_along_axis(highest, still_count, axis=1), self._charge.minimum)

    def _least(self, now: ProblemInputs) -> Array:
        return np.asarray(np.maximum(self._peak_so_far(now), self._floor(now)))

    def _most_measured(self, most: Ceilings) -> Array:
        """No mean of an interval or of days is higher, in any period."""
        now = most.now
        bought = _most_bought(self._market, most).max(axis=1) + self._state("interval_mean", now)
        return np.asarray(np.maximum(bought, self._state("highest_days", now).max(axis=1))[:, None])
