"""The forecasts and futures of formulas, from those of their series."""

from collections.abc import Mapping

import numpy as np

from simengine.common.arrays import Array, Numbers, clip
from simengine.errors import InputError
from simengine.series.formula import parsed, written
from simengine.series.outline import SeriesOutline
from simengine.tables.values import LARGEST

# In the order of a site's series, where each formula comes after its inputs.
Outlines = Mapping[str, SeriesOutline]


def formulas_in(series: Outlines) -> dict[str, SeriesOutline]:
    return {name: each for name, each in series.items() if each.inputs}


def with_formulas(
    series: Outlines, given: Mapping[str, Numbers], others: Mapping[str, Numbers]
) -> dict[str, Numbers]:
    """The `given` values, and each formula of them that is not given. Its other inputs are in `others`."""
    values = dict(given)
    for name, each in series.items():
        if each.inputs and name not in values and not values.keys().isdisjoint(each.inputs):
            inputs = {key: values[key] if key in values else others[key] for key in each.inputs}
            values[name] = _forecast(name, each, inputs)
    return values


def refreshed(formulas: Outlines, values: Mapping[str, Array]) -> dict[str, Array]:
    """The values, with all `formulas` worked out anew."""
    return with_formulas(formulas, {name: v for name, v in values.items() if name not in formulas}, {})


def evaluated(text: str, inputs: Mapping[str, Numbers], low: float, high: float) -> Array:
    """A formula within its limits. What all runs share is worked out once, and stays shared in memory."""
    arrays = {name: np.asarray(values, dtype=float) for name, values in inputs.items()}
    distinct = {
        name: values[tuple(slice(None if stride else 1) for stride in values.strides)]
        for name, values in arrays.items()
    }
    shape = np.broadcast_shapes(*(values.shape for values in arrays.values()))
    return np.broadcast_to(clip(parsed(text).on(distinct), low, high), shape)


def first_fault(is_sound: Array, inputs: Mapping[str, Numbers]) -> tuple[tuple[int, ...], str]:
    """The first place that is not sound, and what the inputs hold there, in words."""
    place = tuple(map(int, np.unravel_index(is_sound.argmin(), is_sound.shape)))
    held = (f"{written(name)} is {np.broadcast_to(v, is_sound.shape)[place]:g}" for name, v in inputs.items())
    return place, " and ".join(list(held)[:6])


def _forecast(name: str, series: SeriesOutline, inputs: Mapping[str, Numbers]) -> Array:
    """Like any series' forecast, it is kept within the range that its keys allow."""
    assert series.formula
    values = evaluated(series.formula, inputs, series.min, series.max)
    if not (is_sound := np.abs(values) <= LARGEST).all():
        place, held = first_fault(is_sound, inputs)
        cause = f"the formula of {name!r} gives {values[place]:g} in a forecast or a sample, where {held}"
        raise InputError(f"{cause}; keep it finite with min(…) or max(…), like x / max(y, 0.1)")
    return values
