"""The options of a study, as one object."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields
from numbers import Real
from os import PathLike
from types import NoneType
from typing import Any, Self

import numpy as np

from simengine.errors import InputError, located
from simengine.tables.table import brief
from simengine.tables.values import whole

_LEAST = {"runs": 1, "workers": 1, "keep": 0, "batch_size": 1, "seed": 0}
# A text like "no" is true, and so would replace a file or run code. 0 and 1 mean what they say.
_FLAG = ((int, np.bool_, NoneType), "True or False")
_KINDS: dict[str, tuple[Any, str]] = {
    **dict.fromkeys(("resume", "force", "allow_code"), _FLAG),
    "out": ((str, PathLike, NoneType), 'a path, like "runs/study.h5"'),
    "progress": ((Callable, NoneType), "a function of the runs done and their total"),
}


@dataclass(frozen=True, kw_only=True)
class StudyOptions:
    """`simulate` explains each. Once checked, counts are ints, and `until` is a share like 0.001."""

    runs: int | None = None
    until: str | float | None = None
    seed: int = 0
    workers: int | None = None
    cluster: Any = None
    out: str | PathLike[str] | None = None
    overrides: Mapping[str, Any] | None = None
    keep: int | None = None
    resume: bool = False
    force: bool = False
    allow_code: bool = False
    batch_size: int | None = None
    progress: Callable[[int, int], None] | None = None

    def __post_init__(self) -> None:
        for name, least in _LEAST.items():
            if (value := getattr(self, name)) is not None or name == "seed":
                with located(name):
                    object.__setattr__(self, name, whole(value, least))
        for name, (kind, wanted) in _KINDS.items():
            if not isinstance(value := getattr(self, name), kind):
                raise InputError(f"must be {wanted}, not {brief(value)}", name)
        if self.until is not None:
            object.__setattr__(self, "until", _share_of(self.until))

    @classmethod
    def among(cls, arguments: Mapping[str, Any]) -> Self:
        """The options among a function's arguments."""
        return cls(**{each.name: arguments[each.name] for each in fields(cls) if each.name in arguments})


def _share_of(until: object) -> float:
    share = math.nan
    try:
        if isinstance(until, str) and until.strip().endswith("%"):
            share = float(until.strip()[:-1]) / 100
        elif isinstance(until, str | Real):
            share = float(until)
    except (ValueError, OverflowError):
        pass
    if not 0 < share < 1:
        cure = "must be a share of the cost above 0 and below 100%, like 0.1% or 0.001"
        raise InputError(f"{cure}, not {brief(until)}", "until")
    return share
