"""Limits that are `inf` in some steps. Their series hold LARGEST there, so all sums stay numbers."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from simengine.common.arrays import Array
from simengine.errors import InputError, located
from simengine.tables.values import LARGEST, is_endless


def with_inf(values: Array) -> Array:
    """A series' values as their author gave them."""
    return np.where(values >= LARGEST, math.inf, values)


def refuse_inf(given: Any, cure: str = "") -> None:
    """Raise InputError at the first `inf` in a source, or in a list or a table of sources."""
    cause = f"must be a finite number within ±{LARGEST:g}, not inf{cure and '; '}{cure}"
    if is_endless(given):
        raise InputError(cause)
    if isinstance(given, Mapping):
        for key, entry in given.items():
            with located(str(key)):
                refuse_inf(entry, cure)
    elif isinstance(given, np.ndarray):
        if given.ndim == 1:
            refuse_inf(given.tolist(), cure)
    elif isinstance(given, list | tuple):
        for position, entry in enumerate(given, 1):
            if is_endless(entry):
                raise InputError(f"value {position} {cause}")
            if not isinstance(entry, float | int):
                with located(f"#{position}"):
                    refuse_inf(entry, cure)
