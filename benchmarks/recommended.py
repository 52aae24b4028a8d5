"""Sets `recommended` beside `mpc`: python -m benchmarks.recommended SCENARIO [--first N] [--runs N]"""

from argparse import ArgumentParser
from time import process_time

import numpy as np

import simengine
from simengine.forecasts.realisations import Realisations
from simengine.planning.optimize import ModelCache
from simengine.runtime.timeline import Timeline

SPECS = ("mpc", "recommended", "perfect")
# The strategies take turns, so that a change in the machine's load falls on all.
BATCH = 100


def play(scenario: simengine.Scenario, spec: str, runs: range) -> np.ndarray:
    timeline = Timeline(Realisations(scenario, 0, runs), simengine.load_strategy(spec), kept=0)
    outcome = timeline.play()
    for failure in timeline.hooks.failures.values():
        raise SystemExit(f"{spec} failed in run {failure.run}: {failure.message}")
    return outcome.blocks["totals", "cost"].values


def main() -> None:
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("scenario", help="a bundled name or a path")
    parser.add_argument("--first", type=int, default=0, help="the first run; earlier days are only history")
    parser.add_argument("--runs", type=int, help="by default the remaining episodes, or 32 of a single one")
    options = parser.parse_args()
    scenario = simengine.load_scenario(options.scenario)
    count = options.runs or (scenario.time.episodes - options.first if scenario.time.episodes > 1 else 32)
    runs = range(options.first, options.first + count)
    costs, seconds = {spec: np.zeros(0) for spec in SPECS}, dict.fromkeys(SPECS, 0.0)
    with ModelCache().open():
        for spec in SPECS:
            play(scenario, spec, runs[:1])  # Compiles the model, which is not timed.
        for first in range(0, count, BATCH):
            for spec in SPECS:
                began = process_time()
                costs[spec] = np.append(costs[spec], play(scenario, spec, runs[first : first + BATCH]))
                seconds[spec] += process_time() - began

    bound = costs["perfect"]
    regret = {spec: (costs[spec] - bound).mean() for spec in SPECS[:2]}
    print(f"Runs {runs[0]} to {runs[-1]}; perfect costs {bound.mean():.6g} a run")
    for spec, value in regret.items():
        print(f"{spec}: regret {value / abs(bound.mean()):.2%}, {seconds[spec] / count:.3f} CPU s a run")
    saving = costs["mpc"] - costs["recommended"]
    print(f"Saving {saving.mean():.4g} a run, standard error {saving.std(ddof=1) / np.sqrt(count):.2g}")
    print(f"Cheaper in {(saving > 0).sum()} of {count} runs")
    times = seconds["recommended"] / seconds["mpc"]
    print(f"Regret × {regret['recommended'] / regret['mpc']:.2f}, time × {times:.0f}")


if __name__ == "__main__":
    main()
