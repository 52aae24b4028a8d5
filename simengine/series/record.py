"""The values of a series, as they were read."""

from collections.abc import Mapping
from dataclasses import dataclass, fields

import numpy as np

from simengine.common.arrays import Array, read_only
from simengine.series.updates import Updates


@dataclass(frozen=True)
class Record:
    """A series' values over all episodes: (episode × step,)."""

    forecast: Array
    actual: Array | None = None
    # The steps that lead up to the start, so far as there is data.
    forecast_before: Array | None = None
    actual_before: Array | None = None
    updates: Updates | None = None
    # How many of the first steps were forecast with nothing measured to go on.
    blind: int = 0
    # (path, step) and (member, episode × step).
    paths: Array | None = None
    ensemble: Array | None = None
    # The errors to draw from, if they were read from a file.
    sample: Array | None = None

    def arrays(self) -> dict[str, Array]:
        """All that it holds, as named arrays to store."""
        arrays = {name: value for name, value in vars(self).items() if isinstance(value, np.ndarray)}
        if self.updates:
            arrays |= {f"update_{field.name}": getattr(self.updates, field.name) for field in fields(Updates)}
        if self.blind:
            arrays["blind"] = np.array(self.blind)
        return arrays

    @classmethod
    def from_arrays(cls, stored: Mapping[str, Array]) -> "Record":
        arrays = {name: read_only(np.asarray(values)) for name, values in stored.items()}
        updates = None
        if "update_value" in stored:
            updates = Updates(*(arrays.pop(f"update_{field.name}") for field in fields(Updates)))
        blind = int(arrays.pop("blind", 0))
        return cls(**arrays, updates=updates, blind=blind)
