"""What a view hands out in place of plain lists and dictionaries."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, TypeVar

import numpy as np

from simengine.common.arrays import Array
from simengine.errors import unknown

T = TypeVar("T")


class RunGenerators(Sequence[np.random.Generator]):
    """One Generator a run. Its methods draw from each, so `rng.normal(size=3)` is (run, 3)."""

    def __init__(self, generators: list[np.random.Generator]) -> None:
        self._generators = generators

    def __getitem__(self, row: Any) -> Any:
        return self._generators[row]

    def __len__(self) -> int:
        return len(self._generators)

    def __getattr__(self, method: str) -> Callable[..., Array]:
        if method.startswith("_") or not callable(getattr(np.random.Generator, method, None)):
            raise AttributeError(method)
        return lambda *args, **keys: np.array([getattr(rng, method)(*args, **keys) for rng in self])


class Lookup(Mapping[str, T]):
    """Picks a run's part of an array only when it is asked for."""

    __slots__ = ("_arrays", "_missing", "_pick", "_what")

    def __init__(
        self, what: str, arrays: Mapping[str, Any], pick: Callable[[Any], T], missing: str = ""
    ) -> None:
        self._what, self._arrays, self._pick, self._missing = what, arrays, pick, missing

    def __getitem__(self, name: str) -> T:
        if name not in self._arrays:
            raise KeyError(self._missing or unknown(self._what, name, self._arrays))
        return self._pick(self._arrays[name])

    def __contains__(self, name: object) -> bool:
        return name in self._arrays

    def __iter__(self) -> Iterator[str]:
        return iter(self._arrays)

    def __len__(self) -> int:
        return len(self._arrays)

    def __repr__(self) -> str:
        return repr(dict(self))
