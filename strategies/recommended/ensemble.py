"""Futures of a series from the members of its ensemble."""

import numpy as np

from .posterior import Array


def fitting_count(count: int, members: int) -> int:
    """Whole rounds of the members where there is room, so that each counts alike."""
    return count - count % members if 0 < members <= count else count


def thinned(members: Array, count: int) -> Array:
    """`count` futures that stand for all members: (run, future, step) from (run, member, step).

    A few members would miss the quantiles that nominations depend on. So they only set the order of the
    futures in each step, whose values are the means of equal slices of all members.
    """
    total = members.shape[1]
    # Evenly spread, as members may be sorted by size.
    some = members[:, (2 * np.arange(count) + 1) * total // (2 * count)]
    if count >= total:
        return some
    # With each member `count` times over, the slices are whole. Plain sums round alike in any batch.
    ordered, starts = np.sort(members, axis=1), np.arange(count) * total
    means = np.asarray(sum(ordered[:, (starts + place) // count] for place in range(total))) / total
    return np.take_along_axis(means, some.argsort(axis=1, kind="stable").argsort(axis=1), axis=1)
