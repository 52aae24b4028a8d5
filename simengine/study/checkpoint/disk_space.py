"""How much disk a study needs: a cautious guess before it starts, and a close one from its first runs."""

import logging
import shutil
from collections.abc import Iterable
from dataclasses import astuple, dataclass
from pathlib import Path

import numpy as np

from simengine.errors import InputError
from simengine.scenario.columns import ledger_lines
from simengine.scenario.scenario import Scenario, site_of
from simengine.study.batch import Played
from simengine.study.checkpoint.batch_files import distinct_rows

WORTH_TELLING_BYTES = 1e9


@dataclass
class Size:
    """Bytes for each run, and further bytes for each kept run: in the results file, and in batch files."""

    run: float = 0
    kept: float = 0
    batch_run: float = 0
    batch_kept: float = 0

    def __add__(self, other: "Size") -> "Size":
        return Size(*(a + b for a, b in zip(astuple(self), astuple(other), strict=True)))


def guessed(variants: Iterable[tuple[Scenario, int]]) -> Size:
    """From each scenario and its number of strategies. It errs low, so as to refuse no study that fits."""
    size = Size()
    for scenario, strategies in variants:
        site, time = site_of(scenario), scenario.time
        uncertain = sum(series.kind != "certain" for series in site.series.values())
        releases = time.steps // time.count(site.forecast.every)
        drawn = uncertain * (time.steps + releases * min(time.count(site.forecast.horizon), time.steps))
        size.run += 8 * strategies * (len(ledger_lines(site)) + 5)
        size.kept += 8 * (drawn + time.steps * (len(site.series) + strategies * len(site.setpoints)))
        size.batch_run += 8 * strategies if uncertain else 0
        size.batch_kept += 8 * drawn
    return size


def measured(runs: range, kept: int, played: Played) -> Size:
    size, kept_here = Size(), len(range(runs.start, min(runs.stop, kept)))
    for _, outcome in played:
        for (group, _), block in outcome.blocks.items():
            stored = distinct_rows(block.values)
            in_file = block.values.size * 8 if (stored != block.fill).any() else 0
            in_batch = stored.size * 8 if len(stored) > 1 else 0
            if group == "totals":
                size.run += in_file / len(runs)
                size.batch_run += in_batch / len(runs)
            else:
                size.kept += in_file / kept_here
                size.batch_kept += in_batch / kept_here
        for name, table in outcome.tables.items():
            rows = table["run"]
            # The first run's groups may be those of all runs. What others add shows what each will.
            counted = np.count_nonzero(rows > outcome.runs.start) if name == "groups" else len(rows)
            each = 8 * sum(column.size for column in table.values()) * counted / len(rows) / kept_here
            size.kept, size.batch_kept = size.kept + each, size.batch_kept + each
    return size


def check_room(target: Path, size: Size, runs: int, kept: int, todo: list[range], tell: bool) -> None:
    """The batch files stay until the results file is whole, so both must fit."""
    todo_kept = sum(len(range(gap.start, min(gap.stop, kept))) for gap in todo)
    size += Size(run=8)  # The run's number.
    file = size.run * runs + size.kept * kept
    batches = size.batch_run * sum(map(len, todo)) + size.batch_kept * todo_kept
    free = shutil.disk_usage(target.parent).free
    if file + batches > free:
        spare = free - (size.run + size.batch_run) * runs
        fit = int(0.5 * spare / (size.kept + size.batch_kept)) if kept and spare > 0 else 0
        example = f"--keep {10 ** (len(str(fit)) - 1) if fit else 0}"
        cure = (
            f"keep fewer runs in detail, like {example}"
            if spare > 0
            else "simulate fewer runs, with --keep 0"
        )
        raise InputError(
            f"needs at least {_text(file + batches)} ({_text(file)} for the file, and {_text(batches)} for "
            f"temporary batches), and the disk has {_text(free)} free; {cure}, or free some space",
            file=str(target),
        )
    if tell and file > WORTH_TELLING_BYTES:
        news = "The file will take about %s; --keep makes it smaller"
        logging.getLogger("simengine").info(news, _text(file))


def _text(size: float) -> str:
    power = min((len(str(int(size))) - 1) // 3, 5)
    return f"{size / 1000**power:.1f} {('B', 'kB', 'MB', 'GB', 'TB', 'PB')[power]}"
