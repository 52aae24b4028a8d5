"""How far a study is: in runs for the caller, and in days, with the time left, for whoever watches."""

import heapq
import logging
import math
import time
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from simengine.results.sweep_grid import Grid
from simengine.study.batch import Batch, BatchResult, Headway, Study
from simengine.tables.clock import days_in

SHOW_SECONDS = 0.1
# A pace is believed once it has been kept up for so long.
STEADY_SECONDS = 1.0
# With more runs than this, a lone first one says little: it compiles, and the others are played together.
FEW_RUNS = 20


class Status(NamedTuple):
    """Each strategy's days count, so a week under two strategies is 14 days."""

    days: int
    total: int
    strategies: int
    # The time left for the strategies whose pace is known, and whether that is all of them.
    seconds: float
    all_timed: bool


class _Pace(NamedTuple):
    seconds_a_run: float
    # The runs of the finished batch that showed it, or 0 if it is expected of one under way.
    runs: int


class Progress:
    def __init__(
        self,
        study: Study,
        grid: Grid,
        on_runs: Callable[[int, int], None] | None,
        show: Callable[[Status], None] | None,
    ) -> None:
        self._study, self._places, self._on_runs, self._show = study, grid.places, on_runs, show
        self._days_a_run = math.ceil(days_in(study.time))
        # For each run, the owners that are saved; a run is done when all are.
        self._owners_saved = np.zeros(study.runs, np.int32)
        self._runs_done = 0
        self._runs_left = dict.fromkeys(study.labels, study.runs)
        # By label and first run. A finished batch is noted, as its last headway may come after it.
        self._under_way: dict[tuple[str, int], list[Headway]] = {}
        self._finished: set[tuple[str, int]] = set()
        self._paces: dict[str, _Pace] = {}
        self._warmed_up: set[str] = set()
        self._cores, self._days_shown, self._shown_at = 1, 0, -math.inf

    def begin(self, saved: Sequence[Batch]) -> None:
        for batch in saved:
            self._count(batch)
        if saved:
            logging.getLogger("simengine").info("Resuming: %s", self._saved_text(saved))
        self._report(runs_changed=True)

    def _saved_text(self, saved: Sequence[Batch]) -> str:
        whole = sum(not left for left in self._runs_left.values())
        if whole and not self._runs_done:
            return f"{whole:,} of {len(self._runs_left):,} strategies are already saved"
        partly = sum(len(batch.runs) for batch in saved) - self._runs_done
        text = f"{self._runs_done:,} of {self._study.runs:,} runs are already saved"
        return f"{text}, and {partly:,} in part" if partly else text

    def moved(self, headway: Headway, cores: int) -> None:
        label, self._cores = self._study.labels[headway.strategy], cores
        if not self._show or (label, headway.first_run) in self._finished:
            return
        heard = self._under_way.setdefault((label, headway.first_run), [])
        # It was begun again, or is in its first day, in which models are compiled.
        if heard and (headway.share <= heard[-1].share or self._is_starting(heard[-1])):
            heard.clear()
        heard.append(headway)
        known = self._paces.get(label)
        if (left := self._seconds_to_go(heard)) is not None and (not known or 2 * known.runs < headway.runs):
            self._note_pace(label, headway.seconds + left, headway.runs, finished=False)
        self._report(runs_changed=False)

    def finished(self, done: BatchResult) -> None:
        runs, before = done.batch.runs, self._runs_done
        self._count(done.batch)
        for label, seconds in done.seconds.items():
            self._under_way.pop((label, runs.start), None)
            self._finished.add((label, runs.start))
            self._note_pace(label, seconds, len(runs), finished=True)
            self._warmed_up.add(label)
        self._report(runs_changed=self._runs_done > before)

    def _count(self, batch: Batch) -> None:
        saved = self._owners_saved[batch.runs.start : batch.runs.stop]
        saved += len(batch.owners)
        self._runs_done += int(np.count_nonzero(saved == len(self._study.variant_of)))
        for label in batch.labels:
            self._runs_left[label] -= len(batch.runs)

    def _note_pace(self, label: str, seconds: float, runs: int, finished: bool) -> None:
        if runs > 1 or self._study.runs <= FEW_RUNS or label in self._warmed_up:
            self._paces[label] = _Pace(seconds / runs, runs if finished else 0)

    def _report(self, runs_changed: bool) -> None:
        is_due = time.monotonic() > self._shown_at + SHOW_SECONDS or runs_changed
        if self._show and is_due:
            self._shown_at = time.monotonic()
            self._show(self.status())
        if self._on_runs and runs_changed:
            self._on_runs(self._runs_done, self._study.runs)

    def status(self) -> Status:
        strategies, begun = len(self._runs_left), [heard[-1] for heard in self._under_way.values()]
        total = strategies * self._study.runs * self._days_a_run
        days = total - sum(self._runs_left.values()) * self._days_a_run
        days += sum(int(each.share * each.runs * self._days_a_run) for each in begun)
        # The count waits while the days of a lost worker are played again.
        self._days_shown = max(self._days_shown, days)
        return Status(self._days_shown, total, strategies, *self._time_left())

    def _time_left(self) -> tuple[float, bool]:
        """Each strategy goes by its own pace, or else by that at another point of the sweep."""
        alike = {self._places[label].contender: pace for label, pace in self._paces.items()}
        paces = {
            label: pace.seconds_a_run
            for label in self._runs_left
            if (pace := self._paces.get(label) or alike.get(self._places[label].contender))
        }
        waiting, busy, all_timed = dict(self._runs_left), [], True
        for (label, _), heard in self._under_way.items():
            waiting[label] -= heard[-1].runs
            if (left := self._seconds_to_go(heard)) is None and label in paces:
                left = paces[label] * heard[-1].runs * (1 - heard[-1].share)
            busy.append(left or 0.0)
            all_timed &= left is not None or heard[-1].share == 1
        all_timed &= all(label in paces for label, runs in waiting.items() if runs)
        queue = [(paces[label], runs) for label, runs in waiting.items() if label in paces]
        return _seconds_on(self._cores, busy, queue), all_timed

    def _is_starting(self, headway: Headway) -> bool:
        return self._days_a_run > 1 and headway.share * self._days_a_run < 1

    def _seconds_to_go(self, heard: Sequence[Headway]) -> float | None:
        """By the later half of the way so far, so that a long solve at the start does not count."""
        then, now = heard[(len(heard) - 1) // 2], heard[-1]
        seconds, share = now.seconds - then.seconds, now.share - then.share
        # The hours of a day differ in their work.
        if seconds < STEADY_SECONDS or (self._days_a_run > 1 and share * self._days_a_run < 1):
            return None
        return seconds * (1 - now.share) / share


def _seconds_on(cores: int, busy: Sequence[float], queue: Sequence[tuple[float, int]]) -> float:
    """Until the last core is done. `queue` has the seconds of a run, and how many such runs wait."""
    if sum(runs for _, runs in queue) > FEW_RUNS * cores:
        return max([*busy, (sum(busy) + sum(seconds * runs for seconds, runs in queue)) / cores])
    # A run cannot be shared, so each goes to the core that is free first.
    ends = [0.0] * cores
    for seconds in [*busy, *sorted((each for each, runs in queue for _ in range(runs)), reverse=True)]:
        heapq.heapreplace(ends, ends[0] + seconds)
    return max(ends)
