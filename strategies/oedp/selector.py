"""How far a release is from each group."""

import math
from collections.abc import Callable, Collection, Mapping
from numbers import Real
from typing import Annotated, Literal, TypeAlias

import numpy as np
from pydantic import Field

from simengine import InputError, checked

from ..rules.dispatch import Array

Distance: TypeAlias = Callable[[Mapping[str, Array], Mapping[str, Array]], float]
Weight = Annotated[float, Field(ge=0, allow_inf_nan=False, strict=True)]


class Selector:
    def __init__(self, distance: str | Distance, weights: Mapping[str, float] | None) -> None:
        names = Literal["euclidean", "cityblock", "chebyshev"]
        self.distance: str | Distance = (
            distance if callable(distance) else checked("distance", names, distance)
        )
        self.weights: dict[str, float] = checked(
            "weights", dict[str, Weight], {} if weights is None else weights
        )

    def check(self, series: Collection[str]) -> None:
        if strange := [name for name in self.weights if name not in series]:
            compared = ", ".join(series) or "none"
            raise InputError(
                f"{strange[0]!r} is not an uncertain series of power; choose from {compared}", "weights"
            )

    def distances(self, released: Mapping[str, Array], groups: Mapping[str, Array]) -> Array:
        """(group, run), from releases that are (run, step) and groups that are (group, run or 1, step)."""
        released, groups = self._weighted(released), self._weighted(groups)
        name = next(iter(released))
        found = np.zeros((len(groups[name]), len(released[name])))
        if callable(self.distance):
            for group, run in np.ndindex(found.shape):
                own = {name: values[group, run % values.shape[1]].copy() for name, values in groups.items()}
                distance: object = self.distance({name: v[run].copy() for name, v in released.items()}, own)
                if not isinstance(distance, Real) or math.isnan(distance):
                    raise ValueError(f"the distance function gave {distance!r:.60}; return one number")
                found[group, run] = distance
            return found
        apart = np.empty_like(found)
        # Step by step, as the order of NumPy's own sum depends on the size of the batch.
        for name, values in released.items():
            for lead, now in enumerate(values.T.copy()):
                np.subtract(groups[name][:, :, lead], now, out=apart)
                size = np.square if self.distance == "euclidean" else np.abs
                (np.maximum if self.distance == "chebyshev" else np.add)(
                    found, size(apart, out=apart), out=found
                )
        return np.sqrt(found) if self.distance == "euclidean" else found

    def _weighted(self, series: Mapping[str, Array]) -> dict[str, Array]:
        return {name: v * self.weights[name] if name in self.weights else v for name, v in series.items()}
