"""Whether this engine gives the numbers that another one saved, judged by playing some runs again."""

import logging
from collections.abc import Callable, Sequence
from contextlib import closing

import numpy as np

from simengine.common.arrays import Array
from simengine.runtime.log import LOST_HOURS, Outcome
from simengine.study.batch import Batch, Study
from simengine.study.checkpoint.journal import Journal
from simengine.study.execution.workers import Batches

# Stretches of runs from all over the study, as only some seasons may be affected.
STRETCHES = 8
FEWEST_RUNS = 128
SHARE = 0.01
# Of the others only the totals are compared, as all trajectories might fill the memory.
RUNS_IN_DETAIL = 32
# By owner, group, name and run.
Rows = dict[tuple[str | int, str, str, int], Array]


def check_reproducible(journal: Journal, study: Study, play: Callable[[Sequence[Batch]], Batches]) -> None:
    """Refuse to go on with a study whose saved runs come out otherwise now."""
    saved = journal.saved(study.runs)
    if not journal.other_engine or not saved or journal.finished_runs >= study.runs:
        return
    runs = _sample([each.runs for each in saved])
    tell = logging.getLogger("simengine")
    tell.info("Simulating %s of the saved runs again, to compare them", f"{len(runs):,}")
    before: Rows = {}
    for played in journal.batches():
        for owner, outcome in played:
            before |= _rows(owner, outcome, runs, study.kept)
    again = [
        Batch(both, owners)
        for own, owners in saved
        for sampled in _stretches(runs)
        if (both := range(max(own.start, sampled.start), min(own.stop, sampled.stop)))
    ]
    with closing(play(again)) as batches:
        for owner, outcome in (each for done in batches for each in done.played):
            if difference := _difference(before, _rows(owner, outcome, runs, study.kept)):
                raise journal.refusal(
                    f"another version of simengine began it, and this one gives other numbers: {difference}",
                    "Finish it with that version",
                )
    total = sum(len(each.runs) for each in saved)
    tell.log(
        logging.INFO if len(runs) == total else logging.WARNING,
        "%s",
        f"Another version of simengine began this study. This one gives the same numbers in "
        f"the {len(runs):,} of its {total:,} saved runs that were simulated again, so the study continues",
    )


def _sample(saved: Sequence[range]) -> Array:
    runs = np.concatenate([np.arange(each.start, each.stop) for each in saved])
    length = int(np.ceil(max(FEWEST_RUNS, SHARE * len(runs)) / STRETCHES))
    return np.concatenate([part[:length] for part in np.array_split(runs, STRETCHES)])


def _stretches(runs: Array) -> list[range]:
    parts = np.split(runs, np.flatnonzero(np.diff(runs) > 1) + 1)
    return [range(int(part[0]), int(part[-1]) + 1) for part in parts]


def _rows(owner: str | int, outcome: Outcome, runs: Array, kept: int) -> Rows:
    """Only the engine's own columns, which have a unit: what a strategy records may differ."""
    rows: Rows = {}
    start, stop = outcome.runs.start, outcome.runs.stop
    for (group, name), block in outcome.blocks.items():
        if group == "totals" or (group in ("series", "trajectories") and block.unit):
            wanted = runs if group == "totals" else runs[runs < kept][:RUNS_IN_DETAIL]
            for run in wanted[(wanted >= start) & (wanted < stop)].tolist():
                row = block.values[run - start : run - start + 1]
                # A column that never left its fill value has no rows.
                rows[owner, group, name, run] = row.copy() if len(row) else np.array(block.fill)
    return rows


def _difference(before: Rows, after: Rows) -> str | None:
    # Totals first, as a cost says most.
    for (owner, group, name, run), now in sorted(after.items(), key=lambda item: item[0][1] != "totals"):
        whose = f"of {owner}" if isinstance(owner, str) else "of the weather"
        was = before.get((owner, group, name, run))
        if name == LOST_HOURS and (was is None or np.isnan(was).all()):
            continue
        if was is None:
            return f"the saved runs {whose} have no {name}"
        if not np.allclose(now, was, rtol=1e-9, atol=1e-9, equal_nan=True):
            amounts = (
                f" was {was.item():.10g}, and is now {now.item():.10g}" if group == "totals" else " differs"
            )
            return f"in run {run} {whose}, {name}{amounts}"
    return None
