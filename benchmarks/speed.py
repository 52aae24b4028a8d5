"""Measures simengine beside its peers: python -m benchmarks.speed [ROW ...]

A full run also rewrites the tables of docs/performance.md. Exits with 1 if a target is missed.
"""

import argparse
import os
import pty
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from time import perf_counter, process_time
from typing import Any

import numpy as np

import simengine
from benchmarks.page import figure, machine, publish
from benchmarks.papers.markdown import table
from benchmarks.peers import MICROGRID, PYPSA, bare, posing

SCENARIO = "winter-community"
RULE_DAYS, MPC_DAYS, PLUG_IN_DAYS = 60_000, 1_000, 10_000
# python-microgrid's data is a year, less an hour.
YEAR, MONTH = 364, 28
STUDY_SECONDS = 60
# Optima of one LP agree to the solver's tolerance. Bills differ more, where the horizons do.
SAME_OPTIMUM, SAME_BILL = 1e-6, 1e-2
COMMANDS = ("--help", f"check {SCENARIO}", f"run {SCENARIO} -s oedp+ras")
REPEATS = 3


@dataclass(frozen=True)
class Row:
    work: str
    against: str
    ours: float  # Days a second, as is `theirs`.
    theirs: float
    least: float | None = None
    apart: float | None = None
    tolerance: float = SAME_OPTIMUM

    @property
    def faults(self) -> list[str]:
        slow = self.least is not None and self.ours / self.theirs < self.least
        differs = self.apart is not None and not self.apart <= self.tolerance
        return ["missed"] * slow + ["costs differ"] * differs

    def cells(self) -> list[str]:
        ratio = ", ".join([f"**{figure(self.ours / self.theirs)}×**", *self.faults])
        target = "" if self.least is None else f"{round(self.least, 2):,}×"
        apart = "" if self.apart is None else f"{self.apart:.1e}" if self.apart else "0"
        return [self.work, self.against, figure(self.ours), figure(self.theirs), ratio, target, apart]


class Plain(simengine.Strategy):
    """What users write first: a rule that is called once for each run and step."""

    def act(self, view: simengine.View) -> dict[str, Any]:
        return {"battery": 10.0 if view.actual["electricity"] > view.forecast["electricity"][0] else -5.0}


class Batched(Plain):
    batched = True

    def act(self, view: simengine.View) -> dict[str, Any]:
        high = view.actual["electricity"] > view.forecast["electricity"][:, 0]
        return {"battery": np.where(high, 10.0, -5.0)}


def run_costs(results: simengine.Results) -> Any:
    return results.costs()["timed"].to_numpy()


def step_costs(results: simengine.Results) -> Any:
    """Of all runs, one after the other."""
    lines = results.trajectory("timed", 0).filter(regex=r"^cost\.")
    return np.sum([results.trajectories("timed", line) for line in lines], axis=0).ravel()


def play(
    scenario: Any,
    strategy: Any,
    runs: int,
    workers: int = 1,
    read: Callable[[simengine.Results], Any] = run_costs,
) -> tuple[float, float, Any]:
    """CPU seconds, seconds on the clock, and the costs, of a study that writes every run's details."""
    loaded = simengine.load_scenario(scenario)
    with tempfile.TemporaryDirectory() as folder:
        cpu, clock = process_time(), perf_counter()
        out = Path(folder, "study.h5")
        results = simengine.simulate(loaded, {"timed": strategy}, runs=runs, workers=workers, out=out)
        cpu, clock = process_time() - cpu, perf_counter() - clock
        if len(results.failures()):
            sys.exit(f"Runs of {strategy} failed, so its time means nothing.")
        return cpu, clock, read(results)


@cache
def rate(strategy: Any, runs: int) -> float:
    play(SCENARIO, strategy, 1)  # Pays for late imports.
    return runs / play(SCENARIO, strategy, runs)[0]


def apart(ours: Any, theirs: Any) -> float:
    """The largest difference, as a share of the cost."""
    return float(np.max(np.abs(np.subtract(ours, theirs)) / np.maximum(np.abs(theirs), 1)))


def scaled(count: int, size: float) -> int:
    return max(round(count * size), 1)


def rules(size: float) -> Iterator[Row]:
    days = scaled(YEAR, size)
    theirs = days / MICROGRID.ask(control="rules", days=days, solver=None)["seconds"]
    ours = rate("oedp+ras", scaled(RULE_DAYS, size))
    yield Row(
        f"`oedp+ras`, {scaled(RULE_DAYS, size):,} days in batches",
        "python-microgrid's rules, one run of its smaller site",
        ours,
        theirs,
        200,
    )


def pypsa(size: float) -> Iterator[Row]:
    """Optima are compared and not bills, as optima tie and PyPSA has no order of ties.

    Our time also covers the plant and six intraday re-plans a day, which PyPSA is spared.
    """
    site, day = posing.hourly_windows(SCENARIO)
    windows = day[:: max(round(1 / size), 1)]
    answer = PYPSA.ask(site=site, windows=windows)
    ours, theirs = rate("mpc", scaled(MPC_DAYS, size)), len(windows) / len(day) / answer["seconds"]
    difference = apart([window["optimum"] for window in windows], answer["costs"])
    yield Row(
        f"`mpc`, {scaled(MPC_DAYS, size):,} days in batches",
        "PyPSA, a single day with one solve per hour",
        ours,
        theirs,
        1000,
        difference,
    )


def microgrid(size: float) -> Iterator[Row]:
    """Its faster solver counts. Bills are compared up to the last hour in which its battery is empty."""
    days, year = scaled(MONTH, size), scaled(YEAR, size)
    answers = [MICROGRID.ask(control="mpc", days=days, solver=solver) for solver in ("HIGHS", None)]
    best = min(answers, key=lambda answer: answer["seconds"])
    theirs, bill = days / best["seconds"], best["costs"]
    against = f"its MPC, one run with {'HiGHS' if best is answers[0] else 'its default solver'}"
    rate("mpc", 1)
    for work, length, runs, least in (
        (f"`mpc` on python-microgrid's site, {year} days in batches", year, year, 3),
        (f"`mpc` on that site, one unbroken run of {days} days", days, 1, None),
    ):
        scenario = posing.microgrid(best["system"], length, joined=runs == 1)
        seconds, _, costs = play(scenario, "mpc", runs, read=step_costs)
        difference = apart(costs[: len(bill)].sum(), sum(bill))
        yield Row(work, against, length / seconds, theirs, least, difference, SAME_BILL)


def floor(size: float) -> Iterator[Row]:
    days = scaled(MPC_DAYS, size)
    ours = rate("mpc", days)
    seconds, *optima = bare.replay(lambda: play(SCENARIO, "mpc", days))
    against = f"a bare HiGHS loop over its {len(optima[0]):,} LPs"
    yield Row(
        f"`mpc`, the same {days:,} days as above", against, ours, days / seconds, 1 / 1.5, apart(*optima)
    )


def plug_in(size: float) -> Iterator[Row]:
    planner, days = simengine.load_strategy("deterministic"), scaled(PLUG_IN_DAYS, size)
    plain, batched = (planner + rule for rule in (Plain(), Batched()))
    play(SCENARIO, plain, 1)
    (ours, _, costs), (theirs, _, same) = (play(SCENARIO, stack, days) for stack in (plain, batched))
    yield Row(
        "a user's rule, called for each run",
        "the same rule, with `batched = True`",
        days / ours,
        days / theirs,
        None,
        apart(costs, same),
    )


def workers(size: float) -> Iterator[Row]:
    days = scaled(round(STUDY_SECONDS * rate("mpc", scaled(MPC_DAYS, size))), size)
    (_, one, costs), (_, two, same) = (play(SCENARIO, "mpc", days, count) for count in (1, 2))
    against = f"one worker, which takes {one:.0f} s"
    yield Row(
        "a longer `mpc` study on two workers", against, days / two, days / one, 1.7, apart(costs, same), 0
    )


def respond(command: str) -> tuple[float, float]:
    """Seconds to a command's first output and to its end. It gets a terminal, as progress needs one."""
    screen, terminal = pty.openpty()
    words = [sys.executable, "-m", "simengine", *command.split()]
    with tempfile.TemporaryDirectory() as folder, os.fdopen(screen, "rb", buffering=0) as shown:
        began, environment = perf_counter(), os.environ | {"TERM": "xterm"}
        process = subprocess.Popen(words, stdout=terminal, stderr=terminal, cwd=folder, env=environment)
        os.close(terminal)
        shown.read(1)
        first = perf_counter() - began
        with suppress(OSError):  # How Linux says that the terminal has closed.
            shown.read()
        if process.wait():
            sys.exit(f"simengine {command} failed.")
        return first, perf_counter() - began


def start(size: float) -> str:
    times = {line: np.min([respond(line) for _ in range(scaled(REPEATS, size))], axis=0) for line in COMMANDS}
    rows = [[f"`simengine {line}`", *(f"{value:.2f} s" for value in pair)] for line, pair in times.items()]
    return table(["Command", "First output", "Done"], rows)


ROWS: dict[str, Callable[[float], Iterator[Row]]] = {
    "rules": rules,
    "pypsa": pypsa,
    "microgrid": microgrid,
    "floor": floor,
    "workers": workers,
    "plug-in": plug_in,
}
HEADER = (
    "simengine",
    "Against",
    "Ours, days/s",
    "Theirs, days/s",
    "Ratio",
    "Target",
    "Relative cost difference",
)


def main() -> None:
    names = [*ROWS, "start"]
    parser = argparse.ArgumentParser(prog="python -m benchmarks.speed", description=__doc__)
    parser.add_argument("rows", nargs="*", metavar="ROW", help=f"any of {', '.join(names)}; by default all")
    parser.add_argument("--size", type=float, default=1.0, help="a share of the full size, for a quick trial")
    options = parser.parse_args()
    if unknown := set(options.rows) - set(names):
        parser.error(f"there is no row {min(unknown)!r}; choose from {', '.join(names)}")
    if not 0 < options.size <= 1:
        parser.error("--size must be above 0, and at most 1")
    chosen, write = options.rows or names, not options.rows and options.size == 1

    rows: list[Row] = []
    for name in filter(chosen.__contains__, ROWS):
        for row in ROWS[name](options.size):
            print(f"{name}: {figure(row.ours / row.theirs)}×", file=sys.stderr)
            rows.append(row)
    if rows:
        publish("speed", f"{table(HEADER, map(Row.cells, rows), 2)}\n\n{machine()}", write=write)
    if "start" in chosen:
        publish("start", start(options.size), write=write)
    if faults := [f"{row.work} against {row.against}: {fault}" for row in rows for fault in row.faults]:
        sys.exit("\n".join(faults))


if __name__ == "__main__":
    main()
