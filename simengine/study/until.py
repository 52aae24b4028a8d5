"""Adding runs until the differences are known well enough.

It decides only at fixed counts of runs, and from the costs of all runs below the count. So where a study
stops depends on neither workers nor batches nor an interruption.
"""

import itertools
import logging
import math
from collections.abc import Iterator, Mapping
from contextlib import closing

import numpy as np

from simengine.common.arrays import Array
from simengine.results.analysis.statistics import Days, estimate, mean, repeats_days
from simengine.results.digits import runs_text
from simengine.scenario.scenario import site_of
from simengine.scenario.site import path_count
from simengine.series.outline import origin
from simengine.study.batch import Batch, Played
from simengine.study.checkpoint.journal import Journal
from simengine.study.execution.workers import Batches
from simengine.study.points import Layout
from simengine.tables.clock import DAY

DEFAULT_CAP = 10_000
# Times 1, 10, 100 and so on. Fewer runs than the first may well have met no expensive day yet.
CHECKPOINTS = (100, 150, 200, 300, 500, 700)
# Drawn runs that a difference needs, where others failed.
FEWEST_FINISHED = 30


class StoppingRule:
    """`runs` is the cap that the user gave, and `usual` the size of the study without `until`."""

    def __init__(self, share: float, layout: Layout, journal: Journal, runs: int | None, usual: int) -> None:
        self._share, self._references, self._journal = share, layout.grid.references, journal
        scenarios, finished = layout.scenarios, journal.finished_runs
        if not runs and journal.asked != finished:  # A stopped study keeps its cap.
            runs = journal.asked
        self._episodes = max(scenario.time.episodes for scenario in scenarios)
        self._long = scenarios[0].time.length > DAY
        repeats = all(repeats_days(site_of(scenario)) for scenario in scenarios)
        self._recorded = scenarios[0].time.episodes if repeats else 0
        kinds = {origin(series) for scenario in scenarios for series in site_of(scenario).series.values()}
        self._paths = path_count(site_of(scenarios[0]))
        if self._paths or "synthetic" not in kinds:  # A day that is played again costs the same again.
            self.cap = min(runs or usual, usual)
        else:
            self.cap = runs or (usual if self._recorded else max(usual, DEFAULT_CAP))
        self.cap = int(max(self.cap, min(finished, runs or finished)))
        # Where the study stands, and in the end where it stopped.
        self.runs = 0
        self._costs: dict[str, Array] = {}

    def watching(self, batches: Batches) -> Batches:
        """Passes the batches on, and notes their costs and those of the saved ones."""
        # Unlike a filled array, an empty one takes memory only as far as the study goes.
        self._costs = {label: np.empty(self.cap) for label in self._references}
        with closing(batches):
            for played in self._journal.batches():
                self._note(played)
            for done in batches:
                self._note(done.played)
                yield done
                del done

    def _note(self, played: Played) -> None:
        for label, outcome in played:
            if isinstance(label, str) and (block := outcome.blocks.get(("totals", "cost"))):
                rows = self._costs[label][outcome.runs.start :][: len(block.values)]
                rows[:] = block.values[: len(rows)]

    def stages(self) -> Iterator[tuple[list[Batch], int]]:
        """What is to play up to each checkpoint, until one is the last."""
        for count in self._checkpoints():
            yield self._journal.missing(count), count
            self.runs = count
            if all(width <= self._share for width in self._widths().values()):
                return

    def _checkpoints(self) -> Iterator[int]:
        for power in itertools.count():
            for count in CHECKPOINTS:
                # Whole rounds of the episodes, or a year's first months would speak for all of it.
                count = math.ceil(count * 10**power / self._episodes) * self._episodes
                if count >= self.cap:
                    yield self.cap
                    return
                if count > self.runs and count >= self._journal.finished_runs:
                    yield count

    def _widths(self) -> dict[str, float]:
        """Half of each interval, as a share of the cost. Labels whose runs all failed have none."""
        costs = {label: cost[: self.runs] for label, cost in self._costs.items()}
        costs = {label: cost for label, cost in costs.items() if not np.isnan(cost).all()}
        pairs: Mapping[str, tuple[Array, Array]] = {
            label: (cost - costs[reference], costs[reference]) if reference in costs else (cost, cost)
            for label, cost in costs.items()
            if (reference := self._references[label]) != label
        }
        # With nothing to compare, it is the mean cost that is wanted.
        pairs = pairs or {label: (cost, cost) for label, cost in costs.items()}
        return {label: self._width(*pair) for label, pair in pairs.items()}

    def _width(self, values: Array, cost: Array) -> float:
        days = Days(np.arange(self.runs) % (self._recorded or self.runs), bool(self._recorded))
        daily = days.means(values)
        if len(daily) < max(2, min(FEWEST_FINISHED, self._recorded or FEWEST_FINISHED)):
            return math.inf
        found, level = estimate(daily, days.consecutive), abs(mean(days.means(cost)))
        half = found.high - found.mean
        if not level:
            return math.inf if half else 0.0
        return half / level

    def log_outcome(self) -> None:
        """Say whether the study got there."""
        widths, logger = self._widths(), logging.getLogger("simengine")
        goal, widest = f"±{100 * self._share:g}% of the cost", max(widths.values(), default=math.inf)
        after = f"after {runs_text(self.runs)}"
        if widest <= self._share:
            failed = [label for label, cost in self._costs.items() if np.isnan(cost[: self.runs]).all()]
            without = f" Every run failed for {', '.join(failed)}." if failed else ""
            logger.info(
                "%s", f"Reached {goal} {after}: the widest interval is ±{100 * widest:.2g}%.{without}"
            )
            return
        if math.isinf(widest):
            days = "paths" if self._paths else f"different {'whole runs' if self._long else 'days'}"
            why = f"there are too few {days} that finished, or the cost is zero"
        else:
            why = f"the interval of {max(widths, key=widths.__getitem__)} is ±{100 * widest:.3g}%"
            why += " between whole runs; " if self._long else "; "
            if self._recorded:
                why += "only more recorded days can narrow it"
            else:
                needed = math.ceil(self.runs * (widest / self._share) ** 2)
                why += f"about {needed:,} {'paths' if 0 < self._paths < needed else 'runs'} would be enough"
        logger.warning("%s", f"Did not reach {goal} {after}: {why}.")
