"""Exclusive groups: expressions of which at least one must be 0."""

import numpy as np
from numpy.typing import ArrayLike

from simengine.common.arrays import Array


class Groups:
    """Which members belong to which group. Members are numbered through all groups, in order."""

    def __init__(self, sizes: ArrayLike) -> None:
        self.sizes = np.array(sizes, dtype=int)
        self.of_member = np.repeat(np.arange(len(self)), self.sizes)
        first = np.cumsum(self.sizes) - self.sizes
        # (group, place). A group that is shorter than the longest repeats its last member.
        self._members = first[:, None] + np.minimum(
            np.arange(self.sizes.max(initial=1)), self.sizes[:, None] - 1
        )

    def __len__(self) -> int:
        return len(self.sizes)

    def all(self, holds: Array) -> Array:
        """Whether something holds for all of a group's members: (…, group) from (…, member)."""
        return np.asarray(holds[..., self._members].all(axis=-1))

    def smallest(self, values: Array) -> Array:
        """Each group's member with the smallest value; the first of them on a tie."""
        return np.asarray(self._members[np.arange(len(self)), values[self._members].argmin(axis=1)])
