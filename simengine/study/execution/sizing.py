"""Cutting a study into batches: large ones are faster, and small ones lose less when it is killed."""

from collections import deque
from collections.abc import Sequence
from itertools import groupby

from simengine.runtime.strategy import Strategy, parts_of
from simengine.scenario.scenario import site_of
from simengine.study.batch import Batch, BatchResult, Study

# The batches under way are together one of this many parts of a study, unless each strategy is through
# its batch in a second.
PARTS = 10
SECONDS = 1.0
# A strategy's log of a batch holds about this many numbers at most.
BATCH_NUMBERS = 16_000_000
# Drawing the weather of so many runs takes long enough for a few strategies to share it in one batch.
MANY_RUNS = 32
MOST_STRATEGIES = 4
# A run that keeps no trajectories needs at most half the memory.
UNKEPT_FOR_ONE = 2


class BatchSizer:
    """Cuts off some runs, and hands them out by strategy. It learns from each batch how long a run takes."""

    def __init__(self, study: Study, batch_size: int | None) -> None:
        self._study, self._fixed, self._most_runs = study, batch_size, _most_runs(study)
        self._uncut: deque[Batch] = deque()
        # The batches of the runs that were cut off last.
        self.cut: list[Batch] = []
        self._runs = 0
        self._seconds_a_run: dict[str, float] = {}
        self._revising = {label for label, made in study.strategies.items() if has_hook(made, "revise")}

    def add(self, todo: Sequence[Batch], runs: int) -> None:
        """`runs` is the size of the study once these are played."""
        self._uncut += todo
        self._runs = runs

    @property
    def waiting(self) -> list[Batch]:
        return [*self.cut, *self._uncut]

    def record(self, done: BatchResult) -> None:
        # Part of the time is the same for any size, so sizes err on the small side and grow batch by batch.
        for label, seconds in done.seconds.items():
            self._seconds_a_run[label] = max(seconds, 1e-3) / len(done.batch.runs)

    def runs_per_second(self) -> int:
        """Of the slowest strategy in the next runs, or 0 while any of them is untimed."""
        seconds = [self._seconds_a_run.get(label) for label in self._uncut[0].labels]
        return min((int(SECONDS / each) if each else 0 for each in seconds), default=0)

    def seconds_left(self) -> float:
        """For one process. An untimed strategy is taken to be as quick as the quickest."""
        known = self._seconds_a_run
        quickest = min(known.values(), default=0.0)
        return sum(len(b.runs) * known.get(label, quickest) for b in self.waiting for label in b.labels)

    def take(self, at_once: int = 1, trial_runs: int | None = None) -> Batch:
        """The next batch, if so many are under way at once. A trial has few runs, or two seconds' worth."""
        if not self.cut:
            size = self._size(at_once)
            self._cut_off(min(size, max(trial_runs, 2 * self.runs_per_second())) if trial_runs else size)
        if at_once > 1:
            # One that plans again all day is likely the slowest. Begun last, it would keep the rest waiting.
            self.cut.sort(key=lambda batch: self._revising.isdisjoint(batch.owners))
        return self.cut.pop(0)

    def _size(self, at_once: int) -> int:
        if self._fixed:
            return self._fixed
        size = self._runs // (PARTS * at_once)
        if at_once > 1:  # Smaller towards the end, so that the workers finish together.
            size = min(size, sum(len(each.runs) for each in self._uncut) // at_once)
        size, ahead = max(size, self.runs_per_second(), 1), self._uncut[0].runs
        if len(ahead) < 1.25 * size:  # Leave no tiny last batch.
            size = len(ahead)
        return min(size, self._most_runs * (1 if ahead.start < self._study.kept else UNKEPT_FOR_ONE))

    def _cut_off(self, size: int) -> None:
        runs, owners = self._uncut.popleft()
        if rest := runs[size:]:
            self._uncut.appendleft(Batch(rest, owners))
        most = MOST_STRATEGIES if len(runs[:size]) >= MANY_RUNS else 1
        for _, group in groupby(owners, self._study.variant_of.get):
            own = tuple(group)
            # The weather goes with the first strategy.
            starts = [0, *range(most + isinstance(own[0], int), len(own), most)]
            self.cut += [
                Batch(runs[:size], own[a:b]) for a, b in zip(starts, [*starts[1:], None], strict=True)
            ]


def has_hook(strategy: Strategy, hook: str) -> bool:
    default = getattr(Strategy, hook)
    return any(getattr(getattr(part, hook), "__func__", None) is not default for part in parts_of(strategy))


def _most_runs(study: Study) -> int:
    """How many runs with their trajectories one batch has memory for."""
    setpoints = max(len(site_of(variant.scenario).setpoints) for variant in study.variants)
    return max(1, BATCH_NUMBERS // max(1, study.time.steps * 10 * setpoints))
