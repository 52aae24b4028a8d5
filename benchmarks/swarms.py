"""How far from the optimum the four swarms end: python -m benchmarks.swarms [SCENARIO]...

Without arguments, all four at equal evaluations. With scenarios, `ipso` at its defaults on each.
"""

import sys
import time
from collections.abc import Callable

import numpy as np
from scipy.stats import mannwhitneyu

import simengine
from simengine.common.arrays import Array
from simengine.strategies.swarms.plans import (  # type: ignore[import-not-found]
    ITERATIONS,
    PARTICLES,
    Search,
)
from simengine.strategies.swarms.search import SOLVERS, minimise_each  # type: ignore[import-not-found]

SEEDS = range(20)
DIMENSIONS = 20
CASES = "winter-community", "summer-community", "wind-microgrid"


def sphere(x: Array) -> Array:
    return np.asarray(np.square(x).sum(axis=1))


def rosenbrock(x: Array) -> Array:
    return sphere(10 * (x[:, 1:] + 1 - np.square(x[:, :-1] + 1))) + sphere(x[:, :-1])


def rastrigin(x: Array) -> Array:
    return np.asarray(sphere(x) + 10 * (1 - np.cos(2 * np.pi * x)).sum(axis=1))


def ackley(x: Array) -> Array:
    bowl = np.exp(-0.2 * np.sqrt(sphere(x) / x.shape[1]))
    return np.asarray(20 + np.e - 20 * bowl - np.exp(np.cos(2 * np.pi * x).mean(axis=1)))


# Each is 0 at the origin, and comes with half the width of its usual box.
FUNCTIONS: dict[Callable[[Array], Array], float] = {
    sphere: 5.12,
    rosenbrock: 2.048,
    rastrigin: 5.12,
    ackley: 32.768,
}


def on_function(function: Callable[[Array], Array], solver: str) -> Array:
    # The box is off centre, which would otherwise favour a swarm that drifts to the middle.
    reach = FUNCTIONS[function]
    middle = reach * np.linspace(-0.4, 0.4, DIMENSIONS)
    found = minimise_each(function, middle - reach, middle + reach, solver, seeds=SEEDS)
    return np.array([each.value for each in found])


def on_scenario(scenario: str, search: Search, seeds: range) -> Array:
    """Each seed's gap, in per cent."""
    gaps = []

    class Probe(simengine.Strategy):
        def plan(self, view: simengine.View) -> None:
            gaps.append(100 * search.plans(view, seeds, {}).info["gap"])

    simengine.plan(scenario, Probe())
    return np.asarray(gaps[0])


def row(name: str, results: dict[str, Array]) -> None:
    cells = [f"{np.median(values):.3g} ({values.max():.3g})" for values in results.values()]
    for improved, plain in (("ipso", "pso"), ("improved-firefly", "firefly")):
        test = mannwhitneyu(results[improved], results[plain])
        verdict = "better" if test.statistic < len(SEEDS) ** 2 / 2 else "worse"
        cells.append(verdict if test.pvalue < 0.05 else "no different")
    print("|", " | ".join([name, *cells]), "|", flush=True)


def compare() -> None:
    print("| Median (worst) |", " | ".join(SOLVERS), "| ipso is | improved-firefly is |")
    for function in FUNCTIONS:
        row(function.__name__, {solver: on_function(function, solver) for solver in SOLVERS})
    for case in CASES:
        row(f"{case}, %", {solver: on_scenario(case, Search(solver, 30, 80), SEEDS) for solver in SOLVERS})


def defaults(scenario: str) -> None:
    began = time.process_time()
    gaps = on_scenario(scenario, Search("ipso", PARTICLES, ITERATIONS), range(5))
    spread = f"median {np.median(gaps):.2f} %, from {gaps.min():.2f} to {gaps.max():.2f} %"
    print(f"{scenario}: {spread}; five seeds in {time.process_time() - began:.0f} s", flush=True)


if __name__ == "__main__":
    for given in sys.argv[1:]:
        defaults(given)
    if not sys.argv[1:]:
        compare()
