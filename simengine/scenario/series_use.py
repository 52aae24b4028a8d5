"""From a series as its author wrote it to its outline and its values."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import timedelta
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd

from simengine.common.arrays import Array, clip, read_only
from simengine.datafiles import Extent, FileReference, Wanted, read_values
from simengine.devices.keys import FEE, POWER, PRICE, TEMPERATURE, Quantity
from simengine.errors import InputError, located
from simengine.scenario.system import System
from simengine.scenario.validation.checks import check_range
from simengine.series.error_model import ErrorModel, scale_of
from simengine.series.formula import parsed
from simengine.series.members import MEMBER_KEYS, first_data, listed_count, read_members, sources_in
from simengine.series.outages import check_step
from simengine.series.outline import SeriesOutline
from simengine.series.persistence import repeat_past, steps_known
from simengine.series.record import Record
from simengine.series.rules import Rules
from simengine.series.sources import extent_of, is_data, read_source, start_of
from simengine.series.spec import Series
from simengine.series.unlimited import refuse_inf
from simengine.series.updates import Updates, read_updates
from simengine.tables.clock import DAY, Forecast, Time
from simengine.tables.table import as_given, is_stated
from simengine.tables.values import LARGEST

RECORDED_AUTOCORRELATION = 0.85
# How much of a file is kept from before the start.
HISTORY = 28 * DAY
# The keys of a series that shape its values.
_DATA_KEYS = ("forecast", "formula", "actual", "updates", *MEMBER_KEYS, "min", "max")
_SAMPLE = "error.sample"

Place = tuple[str, ...]
# A key of the series, like "forecast", "updates.LEAD" or "error.sample" → how that source was understood.
Readings = Mapping[str, dict[str, Any]]


class SeriesUse:
    """A series, with the place where it was written and the quantities that it stands for."""

    def __init__(self, series: Series, place: Place) -> None:
        self.series = series
        self.place = place
        self.quantities: list[Quantity] = []
        self.heating_values: set[float] = set()
        # The series that its formula names.
        self.inputs = parsed(series.formula).names if series.formula else ()
        self.in_formula = False
        # The quantities of the formulas that add it up. It has their unit, but need not be in their range.
        self._summed_as: set[Quantity] = set()

    def add(self, quantity: Quantity, heating_value: float | None) -> None:
        self.quantities.append(quantity)
        if heating_value:
            self.heating_values.add(heating_value)

    def feed(self, formula: "SeriesUse", has_its_unit: bool) -> None:
        self.in_formula = True
        self.heating_values |= formula.heating_values
        if has_its_unit:
            self._summed_as |= {*formula.quantities, *formula._summed_as}

    def sources(self) -> dict[str, Any]:
        if self.series.formula and not self.inputs:
            return {"forecast": float(parsed(self.series.formula).on({}))}
        given = {"forecast": self.series.forecast, "actual": self.series.actual}
        return {key: source for key, source in given.items() if not isinstance(source, str | None)}

    def members(self) -> dict[str, Any]:
        """Its paths and its ensemble, as they are given."""
        return {key: given for key in MEMBER_KEYS if (given := getattr(self.series, key)) is not None}

    def place_of(self, key: str) -> Place:
        return (*self.place, key) if self.place[0] == "series" else self.place

    @property
    def has_data(self) -> bool:
        return any(map(is_data, self.sources().values()))

    @property
    def may_have_stamps(self) -> bool:
        return self.has_data or any(map(first_data, self.members().values()))

    def starts(self, time: Time, folder: Path) -> list[pd.Timestamp | None]:
        """When each source's data begins. The first file of its paths or its ensemble speaks for all."""
        found = []
        for key, source in (self.sources() | self.members()).items():
            with located(*self.place_of(key)):
                if key in MEMBER_KEYS and first_data(source):
                    source = first_data(tuple(sources_in(source, folder, self.sources().values())))
                found.append(start_of(source, time, folder))
        return found

    def extents(self, time: Time, folder: Path) -> list[Extent]:
        """How far each source reaches. The first column of a file of paths or members speaks for all."""
        found = []
        for key, given in (self.sources() | self.members()).items():
            with located(*self.place_of(key)):
                sources = given if key in MEMBER_KEYS else [given]
                if isinstance(sources, FileReference | str):
                    sources = sources_in(given, folder, self.sources().values())[:1]
                found += [extent_of(source, time, folder) for source in sources]
        return [extent for extent in found if extent]

    def is_changed_by(self, key: Place) -> bool:
        """Whether setting a key of the scenario may change this series' values."""
        places = [("time",), *map(self.place_of, _DATA_KEYS)]
        if isinstance(self.series.forecast, str):
            places += [("forecast", "gate_closure"), ("forecast", "measurement_delay")]
            places.append(self.place_of("published_after"))
        return any(overlap(place, key) for place in places)

    def kept_under(self, keys: Sequence[Place], record: Record) -> Record:
        """The record without its sample, if setting these keys may change that."""
        is_changed = any(overlap((*self.place, "error", "sample"), key) for key in keys)
        return replace(record, sample=None) if is_changed else record

    def wanted(self, system: System) -> Wanted:
        quantity: Literal["power", "price", "temperature", "other"] = "other"
        quantities = self.quantities or self._summed_as
        if POWER in quantities:
            quantity = "power"
        elif PRICE in quantities or FEE in quantities:
            quantity = "price"
        elif TEMPERATURE in quantities:
            quantity = "temperature"
        # Where its buses disagree, a file in cubic metres must state its own.
        heating_value = next(iter(self.heating_values)) if len(self.heating_values) == 1 else None
        return Wanted(quantity, system.power_unit, system.currency, heating_value, self.in_formula)

    def read_as(self, system: System) -> tuple[Wanted, bool]:
        """What its record depends on, besides its own data and the steps."""
        return self.wanted(system), self._keeps_history

    def size(self, time: Time) -> int:
        """About how many values it takes."""
        leads = len(self.series.updates) if isinstance(self.series.updates, Mapping) else 0
        columns = 1 + (self.series.actual is not None) + leads
        members = sum(map(listed_count, self.members().values()))
        return columns * self._before(time) + (columns + members) * time.steps * time.episodes

    def _before(self, time: Time) -> int:
        return HISTORY // time.step if self._keeps_history else 0

    @property
    def _keeps_history(self) -> bool:
        return self.has_data or self.in_formula or bool(self.series.published)

    def _late_steps(self, time: Time) -> int | None:
        after = self.series.published_after
        return None if after is None else -(-after // time.step)

    def _lag(self, time: Time, releases: Forecast) -> int:
        """How many steps before a day are not yet measured when it is planned."""
        delay = max(time.count(releases.measurement_delay), self._late_steps(time) or 0)
        return time.count(releases.gate_closure) + delay

    def outline(self, time: Time, releases: Forecast, record: Record) -> SeriesOutline:
        series, error = self.series, self.series.error
        if error and record.sample is not None:
            with located(*self.place, "error"):
                error = ErrorModel(**as_given(error) | {"sample": record.sample})
        paths, members = (0 if values is None else len(values) for values in (record.paths, record.ensemble))
        kind: Literal["certain", "synthetic", "recorded"] = "certain"
        if series.actual is not None:
            kind = "recorded"
        elif paths or members or (error and (scale_of(error) or error.bias)):
            kind = "synthetic"
        low, most = self.limits
        if self._is_limit and record.forecast.max() >= LARGEST:
            most = LARGEST
        least = max([low, *(each.least for each in self.quantities)])
        with located(*self.place, "known_ahead"):
            known = self._known_ahead(releases)
            if known < DAY:
                raise InputError('must be "24h" or more, as each day is planned from it')
            known_steps = time.count(known)
            if known > DAY and isinstance(series.forecast, str):
                lag = self._lag(time, releases)
                known_steps = steps_known(series.forecast, known_steps, time, record.actual_before, lag)
        is_power, updated = POWER in self.quantities, series.updates is not None
        autocorrelation = error.autocorrelation if error else 0.0
        outline = SeriesOutline(
            kind,
            is_power,
            least,
            most,
            error,
            autocorrelation,
            known_steps,
            updated,
            paths,
            members,
            series.formula,
            self.inputs,
            series.published,
            self._late_steps(time),
        )
        if series.outages:
            with located(*self.place, "outages"):
                check_step(series.outages, time.step)
            return replace(outline, kind="synthetic", outages=series.outages)
        if kind == "certain" and isinstance(series.forecast, Rules):
            return replace(outline, is_calendar=series.known_ahead is None and not series.published)
        if outline.released_as_record and not (error and is_stated(error, "autocorrelation")):
            return replace(outline, autocorrelation=RECORDED_AUTOCORRELATION)
        return outline

    @property
    def limits(self) -> tuple[float, float]:
        low, high = self.series.min, self.series.max
        return -math.inf if low is None else low, math.inf if high is None else high

    def _known_ahead(self, releases: Forecast) -> timedelta:
        if self.series.known_ahead is not None:
            return self.series.known_ahead
        # In many records tomorrow's forecast is today's actual, so data is released a day at a time.
        is_read = self.has_data or first_data(self.series.ensemble) or self.series.published
        return DAY if is_read or self.series.actual is not None else max(2 * DAY, releases.day_ahead_horizon)

    def read(self, system: System, folder: Path) -> tuple[Record, Readings]:
        time, wanted, before = system.time, self.wanted(system), self._before(system.time)
        if self.series.paths is not None and time.episodes > 1:
            cause = (
                f"each path is a whole episode for one run; set `time.episodes` to 1, not {time.episodes:,}"
            )
            raise InputError(cause, *self.place_of("paths"))
        values: dict[str, Array] = {}
        readings = {}
        for key, source in self.sources().items():
            with located(*self.place_of(key)):
                reading = read_source(source, time, folder, wanted, before)
            finite = np.minimum(reading.values, LARGEST)
            values[key], readings[key] = clip(finite, *self.limits), reading.about
        blind = 0
        if isinstance(word := self.series.forecast, str):
            lag = self._lag(time, system.forecast)
            forecast, as_asked = repeat_past(values["actual"], word, time, before, lag)
            blind = int(np.isnan(forecast[before:]).sum())
            forecast[before : before + blind] = clip(0.0, *self.limits)
            values["forecast"] = forecast
            stand_ins = int((~as_asked[before:]).sum()) - blind
            readings["forecast"] = {"repeats": word, "stand_in_steps": stand_ins, "blind_steps": blind}
        arrays = {key: read_only(array[before:]) for key, array in values.items()}
        for key, array in values.items():
            known = np.flatnonzero(~np.isnan(array[:before]))
            if len(known):
                arrays[f"{key}_before"] = read_only(array[known[0] : before])
        for key, given in self.members().items():
            with located(*self.place_of(key)):
                reading = read_members(given, time, folder, wanted, self.sources().values())
            arrays[key], readings[key] = read_only(clip(reading.values, *self.limits)), reading.about
        updates, of_updates = self._updates(time, folder, wanted)
        return Record(**arrays, updates=updates, blind=blind), readings | of_updates

    def with_sample(self, record: Record, readings: Readings, folder: Path) -> tuple[Record, Readings]:
        """A sample is read apart, so that another `error` does not need the series' files again."""
        if record.sample is not None:
            return record, readings
        readings = {key: about for key, about in readings.items() if key != _SAMPLE}
        sample = self.series.error.sample if self.series.error else None
        if not isinstance(sample, FileReference):
            return record, readings
        with located(*self.place_of(_SAMPLE)):
            reading = read_values(sample, folder)
        return replace(record, sample=read_only(reading.values)), {**readings, _SAMPLE: reading.about}

    def _updates(self, time: Time, folder: Path, wanted: Wanted) -> tuple[Updates | None, dict[str, Any]]:
        if self.series.updates is None:
            return None, {}
        with located(*self.place_of("updates")):
            return read_updates(self.series.updates, time, folder, wanted)

    @property
    def _is_limit(self) -> bool:
        return all(each.is_limit for each in self.quantities)

    def _check_inf(self) -> None:
        """A forecast error of `inf` would leave nothing of any statistic."""
        given = as_given(self.series)
        if self.in_formula:
            cure = "a formula needs numbers, so give one that is never reached"
        elif not self._is_limit:
            cure = "only a limit, such as `import_max` or `capacity`, may be inf"
        elif any(given.get(key) is not None for key in ("actual", "error", *MEMBER_KEYS)):
            cure = "an uncertain limit needs numbers, so give one that is never reached"
        else:
            return
        for key in ("forecast", "actual", "updates", *MEMBER_KEYS):
            with located(*self.place_of(key)):
                refuse_inf(given.get(key), cure)

    def check(self, record: Record) -> None:
        self._check_inf()
        # Actuals first, as the forecast may be made of them.
        for key in ("actual", "forecast"):
            if (values := getattr(record, key)) is not None:
                self._check_range(values, key)
        for key in self.members():
            values = getattr(record, key)
            if values is None or not values.size or values.shape[1:] != record.forecast.shape:
                raise InputError(
                    "its stored values are missing, or do not fit the steps", *self.place_of(key)
                )
            # The rows with the extremes are the ones that may be out of range.
            for row in (values.min(axis=1).argmin(), values.max(axis=1).argmax()):
                self._check_range(values[row], key, f"#{row + 1}")

    def _check_range(self, values: Array, key: str, *within: str) -> None:
        with located(*self.place_of(key), *within):
            for each in dict.fromkeys(self.quantities):
                check_range(
                    values, each, "correct it, or give the series a `min`, to which lower values are raised"
                )


def overlap(one: Place, other: Place) -> bool:
    return one[: len(other)] == other[: len(one)]


def check_counts(outlines: Mapping[str, SeriesOutline]) -> None:
    """Path r of all series is one day, and so is member k."""
    for key, what in (("paths", "paths"), ("ensemble", "members")):
        counts = [(name, count) for name, each in outlines.items() if (count := getattr(each, what))]
        for name, count in counts[1:]:
            if count != counts[0][1]:
                cause = f"has {count:,} {what}, but series {counts[0][0]!r} has {counts[0][1]:,}"
                raise InputError(
                    f"{cause}; give both the same number, as they are used in pairs", "series", name, key
                )
