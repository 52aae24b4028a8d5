"""What is known, at a time, of a forecast that is published a day at a time."""

import numpy as np

from simengine.common.arrays import Array, Numbers, clip, known_or_last_day
from simengine.series.outline import SeriesOutline
from simengine.series.publication import MARGIN_DAYS, Publication
from simengine.series.record import Record
from simengine.tables.clock import Time


class PublishedForecast:
    """Steps count from the `starts` of some episodes, (row,), and arrays are (row, step)."""

    def __init__(self, series: SeriesOutline, record: Record, time: Time) -> None:
        assert series.published
        self._publication, self._record = Publication(time, series.published), record
        self._day, self._margin = time.steps_per_day, MARGIN_DAYS * time.steps_per_day
        before = () if record.forecast_before is None else record.forecast_before
        self._before = np.concatenate([np.full(self._margin, np.nan), before])[-self._margin :]
        self._blind = clip(0.0, series.min, series.max)

    def known(self, starts: Array, now: Numbers) -> Array:
        """The first step that is not yet published at the start of the step `now`: (row, 1)."""
        return np.asarray(self._publication.known(starts + now) - starts)[:, None]

    def values(self, starts: Array, steps: Array, now: Numbers) -> Array:
        """After what is published, its last day comes again. Where that has no data, its last value holds."""
        values = self._at(self._sources(starts, steps, now))
        if (is_missing := np.isnan(values)).any():
            last = self._at(starts[:, None] + self.known(starts, now) - 1)
            return np.where(is_missing, np.where(np.isnan(last), self._blind, last), values)
        return values

    def apart(self, starts: Array, steps: Array, now: Numbers) -> Array:
        """How far each member of its ensemble lies from those values: (row, member, step)."""
        assert self._record.ensemble is not None
        sources = self._sources(starts, steps, now)
        within = np.maximum(sources, 0)
        apart = self._record.ensemble[:, within] - self._record.forecast[within]
        return np.where(sources < 0, 0.0, apart).swapaxes(0, 1)

    def _sources(self, starts: Array, steps: Array, now: Numbers) -> Array:
        return np.asarray(starts[:, None] + known_or_last_day(steps, self.known(starts, now), self._day))

    def _at(self, steps: Array) -> Array:
        forecast = self._record.forecast
        within = forecast[clip(steps, 0, len(forecast) - 1)]
        return np.where(steps < 0, self._before[np.minimum(steps, -1)], within)
