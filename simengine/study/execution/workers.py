"""Deciding where a study's batches are played: here, in worker processes or on a cluster."""

from collections import defaultdict
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from contextlib import closing
from typing import Any, Protocol

from simengine.errors import InputError
from simengine.study.batch import Batch, BatchResult, Headway, Listener, Study
from simengine.study.execution.sizing import PARTS, BatchSizer, has_hook
from simengine.study.study_options import StudyOptions

# Unless workers are asked for, they start only for more work than it takes to start them.
WORTH_WORKERS_SECONDS = 4.0
# Any strategy takes that long for so many steps, one after another.
WORTH_WORKERS_STEPS = 10_000
# Otherwise, batches that grow from this size are played here for so long, to find that out.
TRIAL_RUNS = 16
TRIAL_SECONDS = 1.0
# More than imports and compiling explain: a first run that takes so long is not waited for.
LONG_SECONDS = 10.0

Batches = Generator[BatchResult, None, None]
# Hears of headway, and how many batches are played at once.
Watcher = Callable[[Headway, int], None]


class Executor(Protocol):
    """Workers, who get the study once and then play batches of it."""

    cores: int

    def start(self, study: Study) -> None: ...

    def submit(self, batch: Batch) -> None: ...

    def collect(self, listen: Listener) -> BatchResult:
        """Wait for any one batch, and pass on the headway of all. That of a lost worker is played again."""

    def close(self) -> None: ...


def play(study: Study, options: StudyOptions, todo: Sequence[Batch]) -> Batches:
    """Play all that is in `todo`, and yield each batch when it is done, in any order."""
    return play_stages(study, options, [(todo, study.runs)], lambda headway, cores: None)


def play_stages(
    study: Study, options: StudyOptions, stages: Iterable[tuple[Sequence[Batch], int]], watch: Watcher
) -> Batches:
    """A stage is what to play and the study's size after it. The next is asked for once it is done."""
    sizer = BatchSizer(study, options.batch_size)
    with closing(_Dispatcher(study, sizer, options, watch)) as dispatcher:
        for todo, runs in stages:
            sizer.add(todo, runs)
            yield from dispatcher.play()


class _HandedOver(Exception):
    """A batch that was begun here proves so long that the others should not wait for it."""


class _Dispatcher:
    def __init__(self, study: Study, sizer: BatchSizer, options: StudyOptions, watch: Watcher) -> None:
        self._study, self._sizer, self._watch = study, sizer, watch
        self._executor = _executor(options.workers, options.cluster)
        self._asked_for = bool(options.workers) or options.cluster is not None
        self._started = False
        self._has_many_runs = study.runs > PARTS * (self._executor.cores if self._executor else 1)
        # After one run here, workers get the plans that all runs share ready made.
        self._awaits_plans = self._has_many_runs and _may_share_plans(study)
        # The seconds that the runs took which were played here.
        self._here: dict[range, float] = defaultdict(float)

    def play(self) -> Iterator[BatchResult]:
        while self._sizer.waiting:
            if self._executor and not self._started and self._is_time_for_workers():
                self._start(self._executor)
            if self._executor and self._started:
                yield from self._play_in(self._executor)
            else:
                yield from self._play_here()

    def _is_time_for_workers(self) -> bool:
        if self._awaits_plans or self._asked_for:
            return not self._awaits_plans
        waiting = self._sizer.waiting
        if sum(len(batch.runs) * len(batch.labels) for batch in waiting) < 2:
            return False
        strategies = len({label for batch in waiting for label in batch.labels})
        if (strategies - 1) * self._study.time.steps > WORTH_WORKERS_STEPS:
            return True
        # The first run's time is mostly imports and compiling.
        first, *later = [*self._here.values()] or [0.0]
        enough = LONG_SECONDS if self._sizer.cut and not later else WORTH_WORKERS_SECONDS
        if sum(later) < TRIAL_SECONDS and first + sum(later) < enough:
            return False
        return self._sizer.seconds_left() > WORTH_WORKERS_SECONDS

    def _start(self, executor: Executor) -> None:
        executor.cores = min(executor.cores, self._study.runs * len(self._study.labels))
        try:
            executor.start(self._study)
            self._started = True
        except InputError:
            if self._asked_for:
                raise
            self._executor = None  # A strategy that cannot be sent is played here.

    def _play_here(self) -> Iterator[BatchResult]:
        trial_runs = (TRIAL_RUNS if self._here else 1) if self._executor else None
        batch, first_heard = self._sizer.take(trial_runs=trial_runs), dict[int, Headway]()

        def listen(now: Headway) -> None:
            self._watch(now, 1)
            is_long = _proves_long(first_heard.setdefault(now.strategy, now), now)
            if is_long and self._executor and not self._awaits_plans and self._sizer.waiting:
                self._start(self._executor)
                if self._started:
                    raise _HandedOver

        try:
            done = self._study.play(batch, listen)
        except _HandedOver:
            self._sizer.cut.insert(0, batch)
            return
        self._sizer.record(done)
        self._here[batch.runs] += sum(done.seconds.values())
        self._awaits_plans &= bool(self._sizer.cut)
        yield done

    def _play_in(self, executor: Executor) -> Iterator[BatchResult]:
        under_way = self._fill_queue(executor, 0)
        while under_way:
            done = executor.collect(lambda headway: self._watch(headway, executor.cores))
            self._sizer.record(done)
            under_way = self._fill_queue(executor, under_way - 1)
            yield done
            del done  # Or two batches would be in memory at once.

    def _fill_queue(self, executor: Executor, under_way: int) -> int:
        """A few batches wait, so that workers go on while one is saved, yet finished ones never pile up.

        Of a few runs none waits, as it might do so behind a long one while another worker is free.
        """
        at_once = executor.cores + ((executor.cores + 1) // 2 if self._has_many_runs else 0)
        while under_way < at_once and self._sizer.waiting:
            executor.submit(self._sizer.take(at_once))
            under_way += 1
        return under_way

    def close(self) -> None:
        if self._executor:
            self._executor.close()


def _proves_long(first: Headway, now: Headway) -> bool:
    """Whether much more is left than would be lost by beginning again."""
    if (seconds := now.seconds - first.seconds) < 2 * TRIAL_SECONDS:
        return False
    return seconds * (1 - now.share) / (now.share - first.share) > max(LONG_SECONDS, 2 * now.seconds)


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
        has_hook(strategy, "plan")
        for variant in study.variants
        if variant.scenario.time.episodes == 1
        for strategy in variant.strategies.values()
    )
