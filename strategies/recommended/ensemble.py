"""Futures of a series from the members of its ensemble."""

import numpy as np

from .posterior import Array


def fitting_count(count: int, members: int) -> int:
    """Whole rounds of the members where there is room, so that each counts alike."""
    return count - count % members if 0 < members <= count else count


def chosen(apart: Array, count: int) -> Array:
    """`count` of the (run, member, step) differences from the forecast, with the mean of them all."""
    members = apart.shape[1]
    # Evenly spread, as members may be sorted by size.
    some = apart[:, (2 * np.arange(count) + 1) * members // (2 * count)]
    return np.asarray(
        some + (sum(apart.swapaxes(0, 1)) / members - sum(some.swapaxes(0, 1)) / count)[:, None]
    )
