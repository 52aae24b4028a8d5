"""A store's wear, from its cycle life at several depths of discharge."""

from itertools import pairwise
from typing import Annotated, Any

import numpy as np
from pydantic import PlainValidator

from simengine.errors import InputError
from simengine.tables.table import Table, WrittenAs, brief, key
from simengine.tables.values import Fraction, NonNegative, Positive, fraction, positive

MOST_POINTS = 50


def _points(value: Any) -> tuple[tuple[float, float], ...]:
    rows = value.tolist() if isinstance(value, np.ndarray) else value
    if not (
        isinstance(rows, list | tuple)
        and 0 < len(rows) <= MOST_POINTS
        and all(isinstance(row, list | tuple) and len(row) == 2 for row in rows)
    ):
        wanted = f"1 to {MOST_POINTS} pairs of depth and cycles, like [[0.2, 30000], [0.8, 4000]]"
        raise InputError(f"must be {wanted}, not {brief(value)}")
    points = sorted((fraction(depth), positive(cycles)) for depth, cycles in rows)
    if min(np.diff([0, *(depth for depth, _ in points)])) < 1e-6:
        raise InputError("its depths must be above 0 and differ from each other")
    if min(cycles for _, cycles in points) < 1:
        raise InputError("a cycle life must be 1 cycle or more; give each depth first, and then its cycles")
    return tuple(points)


CycleLife = Annotated[
    tuple[tuple[float, float], ...], PlainValidator(_points), WrittenAs(list[tuple[Fraction, Positive]])
]


class Wear(Table):
    """Battery degradation: a cycle to a listed depth costs `replacement_cost` / its number of cycles.

    The cost is linear from 0 to the first depth and between depths, and keeps its last slope beyond them.
    Depth is measured in the store, before the discharge loss. A cycle is paid for as it is discharged.
    Each episode begins at the top of a cycle, whatever `initial` is. Depth carries over between days, but
    a plan does not value the depth that it leaves at its horizon. Wear adds no binary variables.
    """

    replacement_cost: NonNegative = key("The cost of replacing the whole store.", "money")
    cycle_life: CycleLife = key(
        "Up to 50 pairs. Each has a depth of discharge, as a share of `capacity`, and the number of such "
        "cycles that the store lasts.",
        "pairs",
    )

    def _complete(self) -> None:
        for (_, before), (depth, after) in pairwise(self._slopes()):
            if after < before * (1 - 1e-9):
                cause = (
                    f"the wear per unit of depth falls beyond a depth of {depth:g}, "
                    "so the curve is not convex"
                )
                raise InputError(f"{cause}; remove that point, or raise its cycles", "cycle_life")

    def _slopes(self) -> list[tuple[float, float]]:
        """The depth at which each stretch of the curve begins, and the life that a unit of depth takes."""
        used = [(0.0, 0.0), *((depth, 1 / cycles) for depth, cycles in self.cycle_life)]
        return [(start, (more - less) / (end - start)) for (start, less), (end, more) in pairwise(used)]


def surcharges(wear: Wear | None, capacity: float) -> dict[str, tuple[float, float]]:
    """By state: a depth as energy, and the further price of what is drawn beyond it. The first depth is 0."""
    if not wear:
        return {}
    depths, slopes = np.array(wear._slopes()).T
    rises = np.maximum(np.diff(slopes, prepend=0), 0) * wear.replacement_cost / (capacity or np.inf)
    pairs = zip((depths * capacity).tolist(), rises.tolist(), strict=True)
    return {f"depth_{index}": pair for index, pair in enumerate(pairs)}
