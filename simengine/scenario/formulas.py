"""A scenario's formulas: their order, the units that they pass on, and their values and outlines."""

from collections.abc import Mapping
from dataclasses import replace
from graphlib import CycleError, TopologicalSorter
from typing import Any

import numpy as np

from simengine.common.arrays import Array, clip, read_only
from simengine.errors import InputError, located, unknown
from simengine.scenario.series_use import SeriesUse
from simengine.series.derived import evaluated, first_fault
from simengine.series.formula import parsed, written
from simengine.series.outline import SeriesOutline
from simengine.series.record import Record
from simengine.tables.clock import Time
from simengine.tables.limits import MOST_CHAINED, MOST_TERMS, check_limit
from simengine.tables.values import LARGEST


def linked(uses: Mapping[str, SeriesUse]) -> dict[str, SeriesUse]:
    """The series with each formula after its inputs, which are told what they are used for."""
    formulas = {name: use for name, use in uses.items() if use.inputs}
    terms = sum(len(parsed(str(use.series.formula)).terms) for use in formulas.values())
    check_limit(terms, MOST_TERMS, "terms in all formulas", "use fewer or shorter formulas", "series")
    named = dict.fromkeys(name for name, use in uses.items() if use.place[0] == "series")
    for use in formulas.values():
        for name in use.inputs:
            if name not in named:
                raise InputError(_unknown(name, use, list(named)), *use.place_of("formula"))
    order = _ordered(formulas)
    for use in (formulas[name] for name in reversed(order)):
        summands = parsed(str(use.series.formula)).summands
        for name in use.inputs:
            uses[name].feed(use, has_its_unit=name in summands)
    return {name: uses[name] for name in [*(name for name in uses if name not in formulas), *order]}


def _unknown(name: str, use: SeriesUse, named: list[str]) -> str:
    text = str(use.series.formula)
    for other in named:
        if name in other and other in text and written(other) not in text:
            return f"unknown series {name!r}; write the name {other!r} between backticks, as {written(other)}"
    return unknown("series", name, named)


def _ordered(formulas: Mapping[str, SeriesUse]) -> list[str]:
    needs = {name: [each for each in use.inputs if each in formulas] for name, use in formulas.items()}
    try:
        order = list(TopologicalSorter(needs).static_order())
    except CycleError as error:
        circle = error.args[1][::-1]
        shown = " → ".join(circle if len(circle) < 9 else [*circle[:6], "…", circle[-1]])
        cause = f"needs its own value, in the circle {shown}; give one of these a `forecast` instead"
        raise InputError(cause, *formulas[circle[0]].place_of("formula")) from None
    depths: dict[str, int] = {}
    for name in order:
        depths[name] = 1 + max((depths[each] for each in needs[name]), default=0)
        place = formulas[name].place_of("formula")
        check_limit(depths[name], MOST_CHAINED, "formulas in a chain", "join some of them", *place)
    return order


def formula_record(use: SeriesUse, records: Mapping[str, Record], time: Time) -> Record:
    """The formula of each part of its inputs' records. An input that lacks a part gives its nearest."""
    inputs = {name: records[name] for name in use.inputs}
    arrays: dict[str, Any] = {}
    for key, where, nearest in (
        ("actual", "", ("forecast",)),
        ("forecast", " in the forecast", ()),
        ("paths", " in path #{}", ("actual", "forecast")),
        ("ensemble", " in member #{}", ("forecast",)),
    ):
        if any(getattr(record, key) is not None for record in inputs.values()):
            values = {name: _first_of(record, key, *nearest) for name, record in inputs.items()}
            arrays[key] = checked_values(use, values, time, where, first_row=1)
    for key in arrays.keys() & {"forecast", "actual"}:
        earlier = {
            name: record.forecast_before if getattr(record, key) is None else getattr(record, f"{key}_before")
            for name, record in inputs.items()
        }
        arrays[f"{key}_before"] = _before(use, earlier)
    return Record(**arrays, blind=max(record.blind for record in inputs.values()))


def _first_of(record: Record, *keys: str) -> Array:
    return next(np.asarray(values) for key in keys if (values := getattr(record, key)) is not None)


def _before(use: SeriesUse, earlier: Mapping[str, Array | None]) -> Array | None:
    """As far back as all inputs reach. That is only history, so what is not finite there is unknown."""
    known = {name: values for name, values in earlier.items() if values is not None}
    if len(known) < len(earlier):
        return None
    steps = min(map(len, known.values()))
    values = evaluated(str(use.series.formula), {name: v[-steps:] for name, v in known.items()}, *use.limits)
    return read_only(np.where(np.isfinite(values), values, np.nan))


def checked_values(
    use: SeriesUse, inputs: Mapping[str, Array], time: Time, where: str, first_row: int, starts: Any = 0
) -> Array:
    """A formula's values, (step,) or (row, step), which must be finite and fit the keys that use them.

    A fault is said to lie `where`, with the row's number in its `{}`. `starts` has each row's first step.
    """
    values = evaluated(str(use.series.formula), inputs, *use.limits)
    rules = [
        (np.abs(values) <= LARGEST, f"it must be finite, within ±{LARGEST:g}", "like x / max(y, 0.1)"),
        *(
            (values >= each.least, f"{each.noun} must be {each.range_text}", "with max(…)")
            for each in dict.fromkeys(use.quantities)
        ),
    ]
    for is_sound, rule, example in rules:
        if not is_sound.all():
            (*row, step), held = first_fault(is_sound, inputs)
            start = np.broadcast_to(starts, values.shape[:-1])[tuple(row)]
            when = f"{time.first + int(start + step) * time.step:%Y-%m-%d %H:%M}"
            found = f"gives {values[(*row, step)]:g} at {when}{where.format(first_row + sum(row))}"
            with located(*use.place_of("formula")):
                raise InputError(f"{found}, where {held}, but {rule}; correct it, or limit it, {example}")
    return values


def formula_outline(own: SeriesOutline, outlines: Mapping[str, SeriesOutline]) -> SeriesOutline:
    """A formula is as uncertain as its inputs, and is known when the last of them is."""
    inputs = [outlines[name] for name in own.inputs]
    kinds = {each.kind for each in inputs}
    ranges = {name: (np.float64(outlines[name].min), np.float64(outlines[name].max)) for name in own.inputs}
    low, high = (float(clip(end, own.min, own.max)) for end in parsed(str(own.formula)).range_on(ranges))
    return replace(
        own,
        min=low,
        max=high,
        kind="synthetic" if "synthetic" in kinds else "recorded" if "recorded" in kinds else "certain",
        autocorrelation=max(each.autocorrelation for each in inputs),
        known_steps=min(each.known_steps for each in inputs),
        published=max((each.published for each in inputs if each.published), default=None),
        late_steps=max((each.late_steps for each in inputs if each.late_steps is not None), default=None),
        paths=0,
        members=0,
    )
