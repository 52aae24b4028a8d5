"""Saving each batch as it ends, and in the end making the results file of them."""

import io
import logging
from collections.abc import Iterator
from contextlib import closing
from functools import partial
from pathlib import Path

from simengine.errors import InputError
from simengine.results.hdf5.writer import Writer, creating
from simengine.results.results import Results, reader_of
from simengine.results.wording import failure_report
from simengine.runtime.specs import folder_of, spec_of
from simengine.runtime.strategy import parts_of
from simengine.scenario.system import plug_ins_of
from simengine.study.batch import BatchResult, Owner, Played, Study
from simengine.study.checkpoint import disk_space
from simengine.study.checkpoint.journal import Journal
from simengine.study.execution.sizing import PARTS
from simengine.study.execution.workers import Batches
from simengine.study.points import Layout
from simengine.study.progress import Progress

_logger = logging.getLogger("simengine")


class Recorder:
    def __init__(
        self, journal: Journal, layout: Layout, inputs: list[Path], study: Study, progress: Progress
    ) -> None:
        self._journal, self._layout, self._inputs, self._study = journal, layout, inputs, study
        self._progress, saved, missing = progress, journal.saved(study.runs), journal.missing(study.runs)
        self._is_resumed = bool(saved)
        # By owner, the runs of the batch that its size was measured on. It takes two to show what runs share.
        self._measured_runs = {owner: 0 for batch in missing for owner in batch.owners}
        self._sizes: dict[Owner, disk_space.Size] = {}
        if missing:
            self._check_room(
                disk_space.guessed((each.scenario, len(each.strategies)) for each in study.variants)
            )
        journal.begin(study.runs)
        progress.begin(saved)

    def _check_room(self, size: disk_space.Size, tell: bool = False) -> None:
        if target := self._journal.target:
            runs, owners = self._study.runs, len(self._study.variant_of)
            # Runs that are partly saved have taken their room.
            todo = [each.runs for each in self._journal.missing(runs) if len(each.owners) == owners]
            disk_space.check_room(target, size, runs, self._study.kept, todo, tell)

    def record(self, batches: Batches) -> None:
        # Closing ends the workers now, and not when the traceback is let go.
        with closing(batches):
            for done in batches:
                self._save(done)
                del done  # Or two batches would be in memory at once.

    def _save(self, done: BatchResult) -> None:
        try:
            if self._journal.target:
                self._measure(done)
        except InputError:
            # The first few of many runs are not worth standing in the way of a study with another --keep.
            if self._is_resumed or self._study.runs <= PARTS:
                self._journal.save(done.batch, done.played)
            else:
                self._journal.drop()
            raise
        self._journal.save(done.batch, done.played)
        self._progress.finished(done)

    def _measure(self, done: BatchResult) -> None:
        """Check the room when every owner's size is known, and again when it is known from several runs."""
        runs, known_from = done.batch.runs, min(self._measured_runs.values())
        for owner in done.batch.owners:
            if self._measured_runs[owner] < min(len(runs), 2):
                own = [each for each in done.played if each[0] == owner]
                self._sizes[owner] = disk_space.measured(runs, self._study.kept, own)
                self._measured_runs[owner] = min(len(runs), 2)
        if min(self._measured_runs.values()) > known_from:
            self._check_room(sum(self._sizes.values(), disk_space.Size()), tell=not known_from)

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
                claims = {
                    claim: all(vars(type(part)).get(claim) for part in parts_of(made))
                    for claim in ("lower_bound", "does_nothing")
                }
                writer.add_strategy(
                    label, spec_of(made), folder_of(made), clairvoyant=made.clairvoyant, **claims
                )
            for played in batches:
                for owner, outcome in played:
                    writer.write(owner, outcome)
            writer.finish(self._study.seed, self._journal.identity, self._inputs)
