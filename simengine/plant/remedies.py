"""The ways in which a bus gets rid of a surplus or a shortage."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from simengine.common.arrays import Array, Numbers

# A remedy's turn among those of its own bus, and of the buses linked to it.
Rank = tuple[float, ...]
SHORTAGE, SURPLUS = +1, -1
# Backup units move before the remedies of these ranks.
AFTER_BACKUPS: dict[int, Rank] = {SHORTAGE: (4,), SURPLUS: (4,)}


@dataclass(frozen=True)
class Remedy:
    """`rooms` tells how much each of some devices can do, and `apply` has each do its part."""

    rooms: Callable[[], Sequence[Numbers]]
    apply: Callable[[Sequence[Array]], None]

    def take(self, amount: Array) -> Array:
        """Returns what is left."""
        parts, left = share(amount, self.rooms())
        self.apply(parts)
        return left


def share(amount: Array, rooms: Sequence[Numbers]) -> tuple[list[Array], Array]:
    """Take an amount from several rooms, pro rata. Returns what each gives, and what is left."""
    if not rooms:
        return [], amount
    total = sum(rooms[1:], rooms[0])
    taken = np.minimum(amount, total)
    if len(rooms) == 1:
        return [taken], amount - taken
    part = taken / np.where(total > 0, total, 1)
    return [room * part for room in rooms], amount - taken
