"""Splitting the cost of long runs into days, with each charge for a whole period spread over that period."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from simengine.common.arrays import Array
from simengine.results.analysis.long_runs import SHORTEST_STRETCH, LongRuns
from simengine.results.analysis.periods import reduced
from simengine.results.analysis.statistics import FEWEST_FOR_BLOCKS
from simengine.results.hdf5.layout import datasets
from simengine.results.hdf5.read_errors import parsing
from simengine.results.hdf5.study_reader import Reader
from simengine.scenario.scenario import site_of
from simengine.scenario.site import Site, path_count, topology_of
from simengine.tables.clock import days_in

# From this many drawn runs on, Student's interval of their totals is exact and not much too wide.
ENOUGH_DRAWN = 5


def period_charges(site: Site) -> list[tuple[str, Array]]:
    """The ledger lines that bill a whole period in lumps, with the (episode, step) in which periods begin."""
    time = site.time
    episodes = np.broadcast_to(np.arange(time.steps) == 0, (time.episodes, time.steps))
    peaks = [("cost.peak", own.periods.opens) for _, _, own in topology_of(site).demand_calendars]
    return [*peaks, ("cost.terminal", episodes)]


def is_few_and_long(reader: Reader) -> bool:
    """Whether the days within the runs can tell more than the runs' totals."""
    days, site = reader.days(), site_of(reader.scenario())
    length = int(days_in(site.time))
    if days.consecutive or days.distinct == 1:
        return days.distinct < FEWEST_FOR_BLOCKS and length > 1
    # Paths, like years of weather, may well differ as wholes.
    alike = site.time.episodes == 1 and not path_count(site)
    return alike and days.distinct < ENOUGH_DRAWN and length >= 2 * SHORTEST_STRETCH


def split(reader: Reader, name: str, totals: Mapping[str, Array]) -> tuple[dict[str, Array], LongRuns]:
    """By label, the total `name` of each run as `LongRuns` takes it. It is "cost" or a ledger line."""
    days, time = reader.days(), reader.scenario().time
    firsts = np.arange(int(days_in(time))) * time.steps_per_day
    opens: dict[str, Array] = {}
    for variant in reader.grid.variants:
        for line, own in period_charges(site_of(reader.scenario(variant))):
            # Where one line bills periods of several kinds, only their common borders are clean cuts.
            opens[line] = opens.get(line, True) & own[np.arange(days.distinct) % len(own)]
    noons = firsts + time.steps_per_day // 2
    periods = {line: _numbered(own, noons) for line, own in opens.items()}
    values = {}
    with reader.open() as file, parsing():
        for label, total in totals.items():
            columns = datasets(reader.group(file, label), "trajectories")
            parts = np.zeros((reader.kept, 1 + len(periods), len(firsts)))
            for line in datasets(reader.group(file, label), "totals"):
                if line.startswith("cost.") and name in ("cost", line) and line in periods:
                    spread = _spread(columns[line], periods[line], days.of_run[: reader.kept], noons)
                    parts[:, 1 + list(periods).index(line)] = spread
                elif line.startswith("cost.") and name in ("cost", line):
                    parts[:, 0] += _by_day(columns[line], firsts, time.steps_per_day)
            values[label] = _for_all_runs(parts, total, days.of_run)
    numbers = np.array([own[:, noons] for own in periods.values()])
    terminal = list(periods).index("cost.terminal")
    return values, LongRuns(days.of_run, days.consecutive, numbers, noun=days.noun, terminal=terminal)


def _numbered(opens: Array, noons: Array) -> Array:
    """Each step's period, counted through all episodes. A stub, as at a run's ends, joins its neighbour."""
    cuts = np.zeros(opens.shape, bool)
    for own, row in zip(opens, cuts, strict=True):
        starts = np.flatnonzero(own)
        days = np.diff(np.searchsorted(noons, [*starts, len(own)]))
        row[[0, *starts[2 * days >= days.max()][1:]]] = True
    return np.asarray(np.cumsum(cuts).reshape(cuts.shape) - 1)


def _spread(column: Any, periods: Array, of_run: Array, noons: Array) -> Sequence[Array]:
    found = []
    for run, steps in enumerate(periods[each] for each in of_run):
        days = steps[noons]
        found.append(np.bincount(steps, column[run])[days] / np.bincount(days)[days])
    return found


def _by_day(column: Any, firsts: Array, steps_per_day: int) -> Array:
    """The hours after the last whole day are shared among all days."""
    kept, steps = column.shape
    starts = np.arange(0, steps, steps_per_day)
    sums = reduced(column, np.repeat(np.arange(kept), len(starts)), np.tile(starts, kept)).reshape(kept, -1)
    return np.asarray(
        sums[:, : len(firsts)] + sums[:, len(firsts) :].sum(axis=1, keepdims=True) / len(firsts)
    )


def _for_all_runs(parts: Array, totals: Array, of_run: Array) -> Array:
    """A replay that was not kept goes like the kept ones of its episode, and has its own total."""
    kept, finished = len(parts), ~np.isnan(totals)
    values = np.concatenate([parts, np.zeros((len(totals) - kept, *parts.shape[1:]))])
    for episode in np.unique(of_run[kept:]):
        if len(alike := parts[(finished & (of_run == episode))[:kept]]):
            values[kept:][of_run[kept:] == episode] = alike.mean(axis=0)
    values[kept:, 0] += (totals[kept:] - values[kept:].sum(axis=(1, 2)))[:, None] / parts.shape[2]
    values[~finished] = np.nan
    return values
