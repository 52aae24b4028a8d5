"""Intervals onto steps: finer data is averaged, coarser data is held, and short gaps are filled."""

import numpy as np

from simengine.common.arrays import Array


def fill_gaps(
    start: Array, end: Array, value: Array, longest: float, edges: Array
) -> tuple[Array, Array, Array]:
    """New intervals for the gaps that touch the steps, on a line between the values on either side."""
    gap = start[1:] - end[:-1]
    left = np.flatnonzero((gap > 0) & (gap <= longest) & (start[1:] > edges[0]) & (end[:-1] < edges[-1]))
    # A gap gets rows like the one before it, but no more than any file could have.
    counts = np.clip(np.round(gap[left] / (end - start)[left]), 1, 5e6 // max(len(left), 1)).astype(int)
    owner, parts = np.repeat(left, counts), np.repeat(counts, counts)
    place = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
    first, last = (end[owner] + np.round(gap[owner] * (place + n) / parts) for n in (0, 1))
    return first, last, np.interp(first + last, start + end, value) if len(left) else first


def resample(start: Array, end: Array, value: Array, edges: Array) -> tuple[Array, Array]:
    """The mean between each two edges, NaN if not all is covered; and the times at which cover stops."""
    if not len(start):
        return np.full(len(edges) - 1, np.nan), edges[:-1]
    inner = np.concatenate([start, end])
    cuts = np.sort(np.concatenate([edges, inner[(inner > edges[0]) & (inner < edges[-1])]]))
    cuts = cuts[np.r_[True, np.diff(cuts) > 0]]
    row = np.searchsorted(start, cuts[:-1], side="right") - 1
    pieces = np.where((row >= 0) & (cuts[:-1] < end[row]), value[row], np.nan)
    firsts = np.searchsorted(cuts, edges[:-1])
    means = np.add.reduceat(pieces * np.diff(cuts), firsts) / np.diff(edges)
    # A held value comes back to the last bit.
    flat = np.minimum.reduceat(pieces, firsts) == np.maximum.reduceat(pieces, firsts)
    return np.where(flat, pieces[firsts], means), cuts[:-1][np.isnan(pieces)]


def stretches(is_marked: Array) -> Array:
    """The first step of each run of marked steps, and the step after its last: (run, 2)."""
    return np.flatnonzero(np.diff(is_marked, prepend=False, append=False)).reshape(-1, 2)
