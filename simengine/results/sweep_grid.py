"""The grid of a sweep, and each label's place on it. A plain study has a grid without dimensions."""

import json
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import pandas as pd

# The key of the dimension whose values name whole scenarios.
SCENARIO = "scenario"
# A longer value is shown as its number, like #2.
LONGEST_SHOWN = 24
# The same in tables, where every row repeats it.
LONGEST_IN_TABLES = 1000


@dataclass(frozen=True)
class Dimension:
    """What is varied: its key, a short name for headers, and its values as JSON holds them."""

    key: str
    name: str
    values: list[Any]

    @property
    def numeric(self) -> bool:
        return all(type(value) in (int, float) for value in self.values)

    @property
    def is_choice(self) -> bool:
        """Whether its values are scenarios or contracts: alternatives, with nothing between them."""
        return not self.numeric and self.key.partition(".")[0] in (SCENARIO, "market")

    def naming(self, index: int) -> str:
        """One value in a label. A scenario's name speaks for itself."""
        return self.shown[index] if self.key == SCENARIO else f"{self.name}={self.shown[index]}"

    @cached_property
    def texts(self) -> list[str]:
        return [_text(value) for value in self.values]

    @cached_property
    def shown(self) -> list[str]:
        fit = all(0 < len(text) <= LONGEST_SHOWN and text.isprintable() for text in self.texts)
        distinct = len(set(self.texts)) == len(self.texts)
        return self.texts if fit and distinct else [f"#{index + 1}" for index in range(len(self.values))]

    @cached_property
    def cells(self) -> list[Any]:
        """The values as tables hold them: numbers, or else texts."""
        if self.numeric:
            return self.values
        return self.texts if max(map(len, self.texts)) <= LONGEST_IN_TABLES else self.shown


@dataclass(frozen=True)
class Place:
    """A label's contender, its variant of the scenario, and the index of each value that applies to it."""

    contender: str
    variant: int = 0
    point: Mapping[str, int] = field(default_factory=dict)


@dataclass(frozen=True)
class Grid:
    dimensions: Sequence[Dimension]
    places: Mapping[str, Place]

    @property
    def variants(self) -> list[int]:
        return sorted({place.variant for place in self.places.values()})

    @cached_property
    def references(self) -> dict[str, str]:
        """What each label is compared with: its contender's first point, or if it has no other, the first."""
        firsts = {place.contender: label for label, place in reversed(list(self.places.items()))}
        counts = Counter(place.contender for place in self.places.values())
        return {
            label: firsts[place.contender] if counts[place.contender] > 1 else next(iter(self.places))
            for label, place in self.places.items()
        }

    def by_label(self, by_variant: Mapping[int, str]) -> dict[str, str]:
        """For each label whose variant of the scenario has an entry, that entry."""
        return {label: by_variant[p.variant] for label, p in self.places.items() if p.variant in by_variant}

    def frame(self) -> pd.DataFrame:
        """A row per label: its contender, and its value of each key, as a number or else as text."""
        columns: dict[str, Any] = {"contender": [place.contender for place in self.places.values()]}
        for dimension in self.dimensions:
            indexes = (place.point.get(dimension.key) for place in self.places.values())
            columns[dimension.key] = [None if index is None else dimension.cells[index] for index in indexes]
        return pd.DataFrame(columns, index=pd.Index(list(self.places), name="strategy"))


def point_text(dimensions: Sequence[Dimension], point: Mapping[str, int]) -> str:
    return ", ".join(each.naming(point[each.key]) for each in dimensions if each.key in point)


def _text(value: Any) -> str:
    if isinstance(value, dict):
        return "{" + ",".join(f"{key}={_text(entry)}" for key, entry in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ",".join(map(_text, value)) + "]"
    if isinstance(value, float):
        return f"{value:.12g}"
    if value is None:
        return "none"
    return value if isinstance(value, str) else json.dumps(value)
