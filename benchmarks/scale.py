"""Measures a million days, and ten times the runs, steps and devices: python -m benchmarks.scale [PART ...]

At its full size each part rewrites its table in docs/performance.md. Exits with 1 if a target is missed.
"""

# A child's peak memory counts from its parent's, so only the children import simengine.
import argparse
import os
import resource
import subprocess
import sys
import tempfile
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from time import process_time
from typing import Any, NamedTuple

from benchmarks.page import figure, machine, publish
from benchmarks.papers.markdown import table

SCENARIO = "winter-community"
RUNS, KEEP, DAYS, STATIONS = 100_000, 100, 15, 5
MOST_MEGABYTES, MOST_GROWTH = 1000, 2
LONG_SPECS = ("deterministic+ras", "mpc", "perfect")
STATION_RUNS = {"deterministic": 100, "deterministic+hold": 1, "mpc": 1}
GROWTH = ("CPU time", "At 10× the size", "Growth", "Peak memory", "At 10× the size")


class Use(NamedTuple):
    seconds: float
    megabytes: float


def used(usage: resource.struct_rusage) -> Use:
    unit = 1 if sys.platform == "darwin" else 1024
    return Use(usage.ru_utime + usage.ru_stime, usage.ru_maxrss * unit / 1e6)


def command(*words: object) -> Use:
    line = [sys.executable, "-m", "simengine", *map(str, words)]
    process = subprocess.Popen(line, stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        sys.exit(f"{' '.join(line)} failed.")
    return used(usage)


def runs(size: float) -> tuple[str, bool]:
    usual = max(round(RUNS * size), 2 * KEEP)
    with tempfile.TemporaryDirectory() as folder:
        file, uses, rows = Path(folder, "study.h5"), [], []
        options = ("-s", "oedp+ras", "--keep", KEEP, "--workers", 1, "--out", file, "--force")
        for count in (KEEP, usual, 10 * usual):
            uses.append(command("run", SCENARIO, "--runs", count, *options))
            rows.append(cells(f"`run`, {count:,} days", uses[-1], file))
        rows.append(cells("`summary` of the million days", command("summary", file)))
        rows.append(cells("`report` of the million days", command("report", file), file.with_suffix(".html")))
    base, few, many = uses
    time, memory = (
        (many.seconds - base.seconds) / (few.seconds - base.seconds),
        many.megabytes / few.megabytes,
    )
    met = many.megabytes < MOST_MEGABYTES and memory < MOST_GROWTH
    verdict = (
        f"Ten times the days take {time:.1f}× the time (without start-up), and {memory:.2f}× the memory.\n"
        f"The memory target, under {MOST_MEGABYTES:,} MB and under {MOST_GROWTH}×, "
        f"is {'met' if met else 'missed'}."
    )
    return f"{table(['Command', 'Time', 'Peak memory', 'File'], rows)}\n\n{verdict}\n{machine()}", met


def cells(name: str, use: Use, file: Path | None = None) -> list[str]:
    written = f"{figure(file.stat().st_size / 1e6)} MB" if file else ""
    return [name, f"{use.seconds:.1f} s", f"{use.megabytes:,.0f} MB", written]


def steps(size: float) -> tuple[str, bool]:
    days = max(round(DAYS * size), 1)
    rows = [[f"`{spec}`", *growth(long_episode, days, spec, 1)] for spec in LONG_SPECS]
    return table([f"An episode of {days} days", *GROWTH], rows), True


def devices(size: float) -> tuple[str, bool]:
    count = max(round(STATIONS * size), 1)
    rows = [
        [f"`{spec}`, {days} day{'s' * (days > 1)}", *growth(chain, count, spec, days)]
        for spec, days in STATION_RUNS.items()
    ]
    return table([f"A chain of {count} stations", *GROWTH], rows), True


def long_episode(days: int) -> Any:
    import simengine

    day = simengine.simulate(SCENARIO, ["follow"], runs=1).trajectory("follow")
    names = ("wind", "pv", "electricity", "heat", "gas")
    repeated = {f"series.{name}.forecast": day[f"{name}.forecast"].tolist() * days for name in names}
    return simengine.load_scenario(SCENARIO, {"time.length": f"{days}d", **repeated})


def chain(count: int) -> Any:
    from benchmarks.stations import stations

    return stations(count)


def growth(build: Callable[[int], Any], usual: int, spec: str, days: int) -> list[str]:
    def afresh(size: int) -> Use:
        with ProcessPoolExecutor(1, get_context("spawn")) as pool:
            return pool.submit(play, build, size, spec, days).result()

    few, many = afresh(usual), afresh(10 * usual)
    times = [f"{figure(use.seconds)} s" for use in (few, many)]
    return [
        *times,
        f"**{many.seconds / few.seconds:.1f}×**",
        *(f"{use.megabytes:,.0f} MB" for use in (few, many)),
    ]


def play(build: Callable[[int], Any], size: int, spec: str, count: int) -> Use:
    """In a process of its own."""
    import simengine

    simengine.simulate(SCENARIO, [spec], runs=1, workers=1)  # Pays for late imports.
    scenario, began = build(size), process_time()
    results = simengine.simulate(scenario, [spec], runs=count, workers=1, keep=1)
    seconds = process_time() - began
    if len(results.failures()):
        raise RuntimeError(f"runs of {spec} failed, so its time means nothing")
    return Use(seconds, used(resource.getrusage(resource.RUSAGE_SELF)).megabytes)


PARTS = {"runs": runs, "steps": steps, "devices": devices}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.scale", description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(PARTS)}; by default all")
    parser.add_argument("--size", type=float, default=1.0, help="a share of the full size, for a quick trial")
    options = parser.parse_args()
    if unknown := set(options.parts) - set(PARTS):
        parser.error(f"there is no part {min(unknown)!r}; choose from {', '.join(PARTS)}")
    if not 0 < options.size <= 1:
        parser.error("--size must be above 0, and at most 1")
    missed = []
    for name in options.parts or PARTS:
        text, met = PARTS[name](options.size)
        publish(name, text, write=options.size == 1)
        missed += [] if met else [name]
    if missed:
        sys.exit(f"A target was missed: {', '.join(missed)}.")


if __name__ == "__main__":
    main()
