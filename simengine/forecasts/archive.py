"""The recorded days that lie before a batch's episodes."""

from collections.abc import Mapping
from copy import copy

import numpy as np

from simengine.common.arrays import Array
from simengine.scenario.site import Site
from simengine.series.record import Record


class Archive:
    """Holds copies that end with what the batch's last episode knows, so they lead to nothing later."""

    def __init__(
        self,
        site: Site,
        records: Mapping[str, Record],
        episodes: Array,
        unmeasured: Mapping[str, int],
        unpublished: Mapping[str, int],
    ) -> None:
        """By series, so many last steps before each episode lack their actual values, or their forecast."""
        self._starts = episodes * site.time.steps
        self._end = end = int(self._starts.max())
        # By series: the values up to the last start, and how many steps before a start are not yet known.
        self._forecast: dict[str, tuple[Array, int]] = {}
        self._actual: dict[str, tuple[Array, int]] = {}
        for name, series in site.series.items():
            if series.kind == "synthetic" or series.sessions:
                self._forecast[name] = self._actual[name] = (np.full(1, np.nan), 0)
                continue
            record = records[name]
            forecast = _known(record.forecast_before, record.forecast[:end], unpublished.get(name, 0))
            if record.actual is None:
                self._actual[name] = (forecast[0].copy(), forecast[1])
            else:
                self._actual[name] = _known(record.actual_before, record.actual[:end], unmeasured[name])
            forecast[0][len(forecast[0]) - end :][: record.blind] = np.nan
            self._forecast[name] = forecast

    def forecast(self, name: str, steps: int, rows: slice) -> Array:
        """The day-ahead forecasts of the steps before each run's episode: (run, step), NaN if unknown."""
        return self._before(*self._forecast[name], steps, rows)

    def actual(self, name: str, steps: int, rows: slice) -> Array:
        """Likewise, the actual values that are measured."""
        return self._before(*self._actual[name], steps, rows)

    def repeated(self, row: int | slice, count: int) -> "Archive":
        """The archive of `count` copies of one run."""
        archive = copy(self)
        archive._starts = np.full(count, self._starts[row])
        return archive

    def _before(self, values: Array, delay: int, steps: int, rows: slice) -> Array:
        back = np.arange(-steps, 0)
        ends = len(values) + self._starts[rows, None] - self._end
        return np.where(back < -delay, values[np.maximum(ends + back, 0)], np.nan)


def _known(before: Array | None, values: Array, unknown: int) -> tuple[Array, int]:
    """Without the last `unknown` values. The first entry stands for all that is earlier than the data."""
    joined = np.concatenate([[np.nan], () if before is None else before, values])
    joined[max(len(joined) - unknown, 0) :] = np.nan
    return joined, unknown
