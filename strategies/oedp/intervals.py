"""Multi-interval uncertainty sets (Liu et al. 2021, eqs. 3 and 4)."""

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

# The paper's six intervals, by their edges in standard deviations.
PAPER_EDGES = (-2.0, -1.0, -0.5, 0.0, 0.5, 1.0, 2.0)


def budgets(edges: Sequence[float], steps: int) -> NDArray[np.int_]:
    """How many steps deviate within each interval: whole numbers that sum to `steps`."""
    mass = np.diff([math.erfc(-edge / math.sqrt(2)) for edge in edges])
    exact = steps * mass / mass.sum()
    whole = np.floor(exact).astype(int)
    # By largest remainder; rounded, so that mirrored intervals tie whatever the last bits say.
    whole[np.argsort((whole - exact).round(9), kind="stable")[: steps - whole.sum()]] += 1
    return np.asarray(whole)


@lru_cache
def _intervals(edges: tuple[float, ...], steps: int) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """The lower edge and the width of each value's interval."""
    counts = budgets(edges, steps)
    return np.repeat(edges[:-1], counts), np.repeat(np.diff(edges), counts)


def deviations(
    edges: Sequence[float], steps: int, memory: float, rng: np.random.Generator
) -> NDArray[np.float64]:
    """One member of the set, in standard deviations: (step,).

    The values take the ranks of a path whose steps are correlated by `memory`. That keeps the budgets exact,
    and makes them persist as the errors do.
    """
    low, width = _intervals(tuple(edges), steps)
    values = np.sort(low + width * rng.random(steps))
    path, fresh = rng.standard_normal(steps).tolist(), math.sqrt(1 - memory**2)
    for step in range(1, steps):
        path[step] = memory * path[step - 1] + fresh * path[step]
    return values[np.array(path).argsort(kind="stable").argsort()]
