"""Deciding where a study's batches are played: here, in worker processes or on a cluster."""

from collections.abc import Generator, Iterable, Iterator, Sequence
from contextlib import closing
from typing import Any, Protocol

from simengine.runtime.strategy import Strategy, parts_of
from simengine.study.batch import BatchResult, Played, Study
from simengine.study.execution.sizing import BatchSizer
from simengine.study.study_options import StudyOptions

# Unless workers are asked for, they start only for more work than it takes to start them.
WORTH_WORKERS_SECONDS = 4.0
# To find that out, batches that grow from this size are played here for so long.
TRIAL_RUNS = 16
TRIAL_SECONDS = 1.0

Batches = Generator[tuple[range, Played], None, None]


class Executor(Protocol):
    """Workers, who get the study once and then play batches of it."""

    cores: int

    def start(self, study: Study) -> None: ...

    def submit(self, batch: range) -> None: ...

    def collect(self) -> BatchResult:
        """Wait for any one batch. That of a lost worker is played again."""

    def close(self) -> None: ...


def play(study: Study, options: StudyOptions, todo: Sequence[range]) -> Batches:
    """Play the runs in `todo`, and yield each batch when it is done, in any order."""
    return play_stages(study, options, [(todo, study.runs)])


def play_stages(
    study: Study, options: StudyOptions, stages: Iterable[tuple[Sequence[range], int]]
) -> Batches:
    """A stage is the runs to play and the study's size after them. The next is asked for once it is done."""
    sizer = BatchSizer(study, options.batch_size)
    with closing(_Dispatcher(study, sizer, options.workers, options.cluster)) as dispatcher:
        for todo, runs in stages:
            sizer.add(todo, runs)
            for done in dispatcher.play():
                yield done.runs, done.played
                del done  # Or two batches would be in memory at once.


class _Dispatcher:
    def __init__(self, study: Study, sizer: BatchSizer, workers: int | None, cluster: Any) -> None:
        self._study, self._sizer = study, sizer
        self._executor = _executor(workers, cluster)
        self._asked_for = bool(workers) or cluster is not None
        self._started = False
        # The seconds that each batch took which was played here.
        self._here: list[float] = []

    def play(self) -> Iterator[BatchResult]:
        while self._sizer.left:
            if self._executor and not self._started and self._is_time_for_workers():
                self._executor.cores = min(self._executor.cores, self._study.runs)
                self._executor.start(self._study)
                self._started = True
            if self._executor and self._started:
                yield from self._play_in(self._executor)
            else:
                yield self._play_here()

    def _is_time_for_workers(self) -> bool:
        if self._asked_for:
            # After one run here, workers get the plans that all runs share ready made.
            return bool(self._here) or not _may_share_plans(self._study)
        # The first run's time is mostly imports and compiling.
        if sum(self._here[1:]) < TRIAL_SECONDS and sum(self._here) < WORTH_WORKERS_SECONDS:
            return False
        rate = max(self._sizer.runs_per_second, 1 / self._here[-1])
        return self._sizer.left > max(1, rate * WORTH_WORKERS_SECONDS)

    def _play_here(self) -> BatchResult:
        size = self._sizer.size()
        if self._executor:
            size = min(size, max(TRIAL_RUNS, self._sizer.runs_per_second * 2)) if self._here else 1
        done = self._study.timed(self._sizer.take(size))
        self._sizer.record(done.runs, done.seconds)
        self._here.append(done.seconds)
        return done

    def _play_in(self, executor: Executor) -> Iterator[BatchResult]:
        under_way = self._fill_queue(executor, 0)
        while under_way:
            done = executor.collect()
            self._sizer.record(done.runs, done.seconds)
            under_way = self._fill_queue(executor, under_way - 1)
            yield done
            del done

    def _fill_queue(self, executor: Executor, under_way: int) -> int:
        """A few batches wait, so that workers go on while one is saved, yet finished ones never pile up."""
        at_once = executor.cores + (executor.cores + 1) // 2
        while under_way < at_once and self._sizer.left:
            executor.submit(self._sizer.take(self._sizer.size(at_once)))
            under_way += 1
        return under_way

    def close(self) -> None:
        if self._executor:
            self._executor.close()


def _executor(workers: int | None, cluster: Any) -> Executor | None:
    if cluster is not None:
        from simengine.study.execution.cluster import Cluster

        return Cluster(cluster)
    if workers == 1:
        return None
    from loky import cpu_count

    from simengine.study.execution.processes import Processes

    cores = workers or cpu_count()
    return Processes(cores) if cores > 1 else None


def _may_share_plans(study: Study) -> bool:
    return any(
        getattr(part.plan, "__func__", None) is not Strategy.plan
        for variant in study.variants
        if variant.scenario.time.episodes == 1
        for strategy in variant.strategies.values()
        for part in parts_of(strategy)
    )
