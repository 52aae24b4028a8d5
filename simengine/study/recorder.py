"""Saving each batch as it ends, and in the end making the results file of them."""

import io
import logging
from collections.abc import Callable, Generator, Iterator
from functools import partial
from pathlib import Path

from simengine.results.hdf5.writer import Writer, creating
from simengine.results.results import Results, reader_of
from simengine.results.wording import failure_report
from simengine.runtime.specs import folder_of, spec_of
from simengine.runtime.strategy import parts_of
from simengine.scenario.system import plug_ins_of
from simengine.study.batch import Played, Study
from simengine.study.checkpoint import disk_space
from simengine.study.checkpoint.journal import Journal
from simengine.study.points import Layout

_logger = logging.getLogger("simengine")


class Recorder:
    def __init__(
        self,
        journal: Journal,
        layout: Layout,
        inputs: list[Path],
        study: Study,
        progress: Callable[[int, int], None] | None,
    ) -> None:
        self._journal, self._layout, self._inputs, self._study = journal, layout, inputs, study
        self._progress = progress or (lambda done, total: None)
        # Of the batch that the size was measured on. It takes two to show what runs share.
        self._measured_runs = 0
        self._done = study.runs - sum(map(len, journal.missing(study.runs)))
        if self._done < study.runs:
            self._check_room(
                disk_space.guessed((each.scenario, len(each.strategies)) for each in study.variants)
            )
        journal.begin(study.runs)
        if self._done:
            _logger.info("%s", f"Resuming: {self._done:,} of {study.runs:,} runs are already saved")
        self._progress(self._done, study.runs)

    def _check_room(self, size: disk_space.Size, tell: bool = False) -> None:
        if target := self._journal.target:
            runs, kept = self._study.runs, self._study.kept
            disk_space.check_room(target, size, runs, kept, self._journal.missing(runs), tell)

    def record(self, batches: Iterator[tuple[range, Played]]) -> None:
        try:
            for runs, played in batches:
                self.save(runs, played)
                del played  # Or two batches would be in memory at once.
        finally:
            # This ends the workers now, and not when the traceback is let go.
            if isinstance(batches, Generator):
                batches.close()

    def save(self, runs: range, played: Played) -> None:
        if self._journal.target and self._measured_runs < min(len(runs), 2):
            self._check_room(
                disk_space.measured(runs, self._study.kept, played), tell=not self._measured_runs
            )
            self._measured_runs = len(runs)
        self._journal.save(runs, played)
        self._done += len(runs)
        self._progress(self._done, self._study.runs)

    def finish(self, runs: int) -> Results:
        """The results of the first `runs`, which may be fewer than the study's. A file never loses any."""
        runs = max(runs, self._journal.finished_runs)
        results = Results(self._journal.finish(runs, partial(self._assemble, runs)))
        reader_of(results).kinds = {
            n: plug_ins_of(each.scenario) for n, each in enumerate(self._study.variants)
        }
        if report := failure_report(results):
            _logger.warning("%s", report, extra={"failures": True})
        return results

    def _assemble(self, runs: int, place: Path | io.BytesIO, batches: Iterator[Played]) -> None:
        layout, kept = self._layout, min(runs, self._study.kept)
        with creating(place) as file:
            writer = Writer(file, self._journal.target, layout.scenarios, layout.grid, runs, kept)
            for label, made in layout.strategies.items():
                is_bound = all(vars(type(part)).get("lower_bound") for part in parts_of(made))
                writer.add_strategy(label, spec_of(made), made.clairvoyant, is_bound, folder_of(made))
            for played in batches:
                for owner, outcome in played:
                    writer.write(owner, outcome)
            writer.finish(self._study.seed, self._journal.identity, self._inputs)
