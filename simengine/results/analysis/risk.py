"""The tail of the cost, and lost load. docs/statistics.md gives the methods and their measured coverage."""

from numbers import Real

import numpy as np
import pandas as pd
from scipy.special import betainc, betaincinv, gammaincinv

from simengine.common.arrays import Array
from simengine.errors import InputError
from simengine.plant.ledger import SMALLEST_EVENT
from simengine.results.analysis.metrics import measure_runs
from simengine.results.analysis.periods import NUMBERS_AT_ONCE
from simengine.results.analysis.statistics import Days, Estimate, estimate, mean
from simengine.results.hdf5.layout import datasets
from simengine.results.hdf5.study_reader import Reader
from simengine.runtime.log import LOST_HOURS
from simengine.scenario.scenario import site_of
from simengine.tables.table import brief

# What a 95 % interval leaves out at each end.
_OUTSIDE = 0.025
# Fewer days with an event, or without one, say too little about how events cluster.
_FEWEST_EVENTS = 10
_UNKNOWN = Estimate(np.nan, np.nan, np.nan)


def risk(reader: Reader, level: float) -> pd.DataFrame:
    if not isinstance(level, Real) or not 0 < level < 1:
        raise InputError(f"must be a share between 0 and 1, like 0.95, not {brief(level)}", "level")
    costs, lost = measure_runs(reader, "cost"), measure_runs(reader, "unserved").values
    time, rows = reader.scenario().time, {}
    for label, cost in costs.values.items():
        hours = _lost_hours(reader, label, lost[label])
        found = tail(cost, costs.days, float(level))
        found |= lost_load(lost[label], hours, cost, costs.days, time.steps * time.step_hours)
        rows[label] = {
            name + end: value
            for name, each in found.items()
            for end, value in (("", each.mean), ("_low", each.low), ("_high", each.high))
        } | {"days": len(costs.days.means(cost)), "failed": int(np.isnan(cost).sum())}
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("strategy")
    return reader.grid.frame().join(table) if reader.grid.dimensions else table


def tail(cost: Array, days: Days, level: float) -> dict[str, Estimate]:
    """`var` and `cvar` of a run's cost. Each day weighs the same, however many runs replay it."""
    known = np.flatnonzero(~np.isnan(cost))
    if not len(known):
        return {"var": _UNKNOWN, "cvar": _UNKNOWN}
    order = known[np.argsort(cost[known])]
    weights = np.cumsum(1 / np.bincount(days.of_run[known])[days.of_run[order]])

    def quantile(share: float) -> float:
        return float(cost[order[np.searchsorted(weights, share * weights[-1] * (1 - 1e-9))]])

    def excess(border: float) -> Array:
        return days.means(np.maximum(cost - border, 0)) / (1 - level)

    var, daily = quantile(level), days.means(cost)
    cvar = var + mean(excess(var))
    if len(daily) < 2:
        return {"var": Estimate(var, np.nan, np.nan), "cvar": Estimate(cvar, np.nan, np.nan)}
    beyond = days.means(np.where(np.isnan(cost), np.nan, cost > var))
    count = round(_worth(beyond, daily, days.consecutive))
    # The chance that the true quantile lies above the day of each rank, counted from the cheapest.
    ranks = np.arange(1, count + 1)
    above = betainc(ranks, count + 1 - ranks, level)
    lows, highs = ranks[above >= 1 - _OUTSIDE], ranks[above <= _OUTSIDE]
    low = quantile(lows[-1] / count) if len(lows) else np.nan
    high = quantile(highs[0] / count) if len(highs) else np.nan
    # CVaR is the least of border + mean excess over all borders, and the best border is itself uncertain.
    borders = np.linspace(quantile(0) if np.isnan(low) else low, var, 5).tolist()
    least = min(border + _amount(excess(border), count).low for border in borders)
    # Without an upper end for `var`, the study may not have met the tail at all.
    most = float(np.maximum(var + _amount(excess(var), count).high, high))
    return {"var": Estimate(var, low, high), "cvar": Estimate(cvar, least, most)}


def lost_load(energy: Array, hours: Array, cost: Array, days: Days, length: float) -> dict[str, Estimate]:
    """`lolp`, `lolh` and `eue`. `hours` is NaN where a run lost load for an unknown time."""
    failed = np.isnan(cost)
    lost = days.means(np.where(failed, np.nan, hours != 0))
    if not len(lost):
        return dict.fromkeys(("lolp", "lolh", "eue"), _UNKNOWN)
    count = _worth(lost, days.means(cost), days.consecutive)
    lolp = _share(lost, count)
    # A solver's rounding says nothing of how large a loss would be.
    eue = _amount(days.means(np.where(hours == 0, 0.0, energy)), count)
    lolh = _UNKNOWN
    if not np.isnan(hours[~failed]).any():
        found = _amount(days.means(hours), count)
        # A run cannot lose load for longer than it lasts.
        lolh = Estimate(found.mean, found.low, float(np.fmin(found.high, length * lolp.high)))
    return {"lolp": lolp, "lolh": lolh, "eue": eue}


def _worth(events: Array, cost: Array, consecutive: bool) -> float:
    """How many independent days these are worth. Where events are few, the cost's dependence counts too."""
    count = len(events)
    if not consecutive or count < 2:
        return count
    widening, few = 1.0, min((events > 0).sum(), (events < 1).sum()) < _FEWEST_EVENTS
    for sample in (events, cost) if few else (events,):
        plain, blocks = estimate(sample), estimate(sample, consecutive=True)
        if plain.high > plain.low:
            widening = max(widening, (blocks.high - blocks.low) / (plain.high - plain.low))
    return max(count / widening**2, 1)


def _share(daily: Array, count: float) -> Estimate:
    """Clopper and Pearson's interval, for `count` independent days."""
    share = mean(daily)
    if len(daily) < 2:
        return Estimate(share, np.nan, np.nan)
    hits, misses = share * count, (1 - share) * count
    low = betaincinv(hits, misses + 1, _OUTSIDE) if hits else 0.0
    return Estimate(share, float(low), float(betaincinv(hits + 1, misses, 1 - _OUTSIDE)) if misses else 1.0)


def _amount(daily: Array, count: float) -> Estimate:
    """A gamma interval, for the mean of what is 0 on most days. Its upper end adds one more bad day."""
    centre = mean(daily)
    if len(daily) < 2:
        return Estimate(centre, np.nan, np.nan)
    if not centre > 0:
        return Estimate(centre, centre, np.nan)
    variance = float(daily.var(ddof=1)) / count
    # The fewer such days were seen, the worse the next may be. The 2 comes from measured coverage.
    worst = float(daily.max()) * (1 + 2 / np.count_nonzero(daily)) / count

    def quantile(centre: float, variance: float, share: float) -> float:
        shape = centre**2 / max(variance, 1e-24 * centre**2)
        return float(gammaincinv(shape, share)) * centre / shape

    high = quantile(centre + worst, variance + worst**2, 1 - _OUTSIDE)
    return Estimate(centre, min(quantile(centre, variance, _OUTSIDE), centre), high)


def _lost_hours(reader: Reader, label: str, energy: Array) -> Array:
    """Older versions did not count them. They follow where nothing was lost, or the buses tell all."""
    site = site_of(reader.scenario(reader.variant_of(label)))
    step_hours = site.time.step_hours
    with reader.open() as file:
        group = reader.group(file, label)
        totals = datasets(group, "totals")
        hours = totals[LOST_HOURS][()] if LOST_HOURS in totals else np.full(reader.runs, np.nan)
        hours[np.isnan(hours) & (energy <= SMALLEST_EVENT * step_hours)] = 0
        wanted = np.flatnonzero((np.isnan(hours) & ~np.isnan(energy))[: reader.kept])
        columns = datasets(group, "trajectories") if len(wanted) else {}
        buses = [columns[name] for bus in site.bus if (name := f"{bus}.unserved") in columns]
        size = max(1, NUMBERS_AT_ONCE // site.time.steps)
        for start in range(0, reader.kept if buses else 0, size):
            runs = wanted[(wanted >= start) & (wanted < start + size)]
            power = np.zeros((len(runs), site.time.steps))
            for bus in buses:
                power += bus[start : start + size][runs - start]
            # Devices count lost energy too, such as a shift that was never made up.
            whole = np.isclose(power.sum(axis=1) * step_hours, energy[runs], rtol=1e-9, atol=1e-9)
            hours[runs[whole]] = (power[whole] > SMALLEST_EVENT).sum(axis=1) * step_hours
    return np.asarray(hours)
