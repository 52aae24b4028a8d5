"""Dividing runs into batches: large ones are faster, and small ones lose less when a study is killed."""

from collections import deque
from collections.abc import Sequence

from simengine.scenario.scenario import site_of
from simengine.study.batch import Study

# The batches under way are together one of this many parts of a study, unless each is over in a second.
PARTS = 10
SECONDS = 1.0
# A batch holds about this many numbers in its log at most.
BATCH_NUMBERS = 16_000_000
# With more labels than this, a batch gets fewer runs.
LOGS_AT_FULL_SIZE = 4
# A run that keeps no trajectories needs at most half the memory.
UNKEPT_FOR_ONE = 2


class BatchSizer:
    """Hands out the runs still to play, and learns from each batch how many take a second."""

    def __init__(self, study: Study, batch_size: int | None) -> None:
        self._fixed, self._kept, self._most_runs = batch_size, study.kept, _most_runs(study)
        self._todo: deque[range] = deque()
        self._runs = self.left = self.runs_per_second = 0

    def add(self, todo: Sequence[range], runs: int) -> None:
        """`runs` is the size of the study once these are played."""
        self._todo += filter(None, todo)
        self.left += sum(map(len, todo))
        self._runs = runs

    def record(self, batch: range, seconds: float) -> None:
        # Part of the time is the same for any size, so this errs on the small side and grows batch by batch.
        self.runs_per_second = int(len(batch) * SECONDS / max(seconds, 1e-3))

    def size(self, at_once: int = 1) -> int:
        """The size of the next batch, if so many are under way at once."""
        if self._fixed:
            return self._fixed
        size = self._runs // (PARTS * at_once)
        if at_once > 1:  # Smaller towards the end, so that the workers finish together.
            size = min(size, self.left // at_once)
        size, ahead = max(size, self.runs_per_second, 1), self._todo[0]
        if len(ahead) < 1.25 * size:  # Leave no tiny last batch.
            size = len(ahead)
        return min(size, self._most_runs * (1 if ahead.start < self._kept else UNKEPT_FOR_ONE))

    def take(self, size: int) -> range:
        runs = self._todo.popleft()
        if rest := runs[size:]:
            self._todo.appendleft(rest)
        self.left -= len(runs[:size])
        return runs[:size]


def _most_runs(study: Study) -> int:
    """How many runs with their trajectories one batch has memory for."""
    logs = [
        variant.scenario.time.steps * 10 * len(site_of(variant.scenario).setpoints)
        for variant in study.variants
        for _ in variant.strategies
    ]
    return max(1, BATCH_NUMBERS // max(1, *logs, sum(logs) // LOGS_AT_FULL_SIZE))
