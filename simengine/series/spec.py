"""The keys of a series: a value that changes with time."""

import math
from typing import Any

from simengine.errors import InputError
from simengine.series.error_model import ONLY_FOR, OWN_UNIT, ErrorModel, scale_of
from simengine.series.formula import FormulaText
from simengine.series.members import Members
from simengine.series.outages import Outages
from simengine.series.persistence import ForecastSource
from simengine.series.publication import ClockTime
from simengine.series.sources import Source
from simengine.series.updates import UpdatesSource
from simengine.tables.clock import WEEK
from simengine.tables.table import Table, as_given, key, stated
from simengine.tables.values import Bound, Duration


class Series(Table):
    """A `[series.NAME]` table: a value that changes with time. Takes the keys below as keywords.

    A source is a number, a list, a clock tariff, a `FileReference` or a pandas Series. The unit of the
    values is that of the keys which name the series.

    Run r simulates path r of `paths`. Paths are independent: no error or history passes from one to the
    next. A file of paths or members without `column` gives all its columns, except times, text, row numbers
    and the columns of the series' own `forecast` and `actual`.
    """

    forecast: ForecastSource | None = key(
        'The day-ahead forecast. `"yesterday"` and `"last week"` are persistence forecasts, which repeat '
        "`actual`. A series needs this key, `formula` or `outages`.",
        OWN_UNIT,
        None,
    )
    formula: FormulaText | None = key(
        'Arithmetic over other series, such as `"(spot + network) * 1.19"`, in place of `forecast`. Only '
        "`min` and `max` may stand beside it.",
        OWN_UNIT,
        None,
    )
    outages: Outages | None = key(
        'Random outages, such as `{ every = "30d", lasting = "4h" }`, in place of all other keys. The '
        "series is then 1, or 0 during an outage.",
        default=None,
    )
    actual: Source | None = key("The measured values: what really happened.", OWN_UNIT, None)
    paths: Members | None = key(
        "Your own Monte Carlo samples of the actual values, one for each run, in place of `actual`. Give "
        "a list of sources, a file with a column for each path, or an array (path, step).",
        OWN_UNIT,
        None,
    )
    ensemble: Members | None = key(
        "The members of an ensemble forecast, in the same forms as `paths`. Planners use them in place of "
        "`error`.",
        OWN_UNIT,
        None,
    )
    updates: UpdatesSource | None = key(
        "Recorded intraday forecasts: a file reference with `issued`, or a source for each lead time. "
        "They need `actual`.",
        OWN_UNIT,
        None,
    )
    error: ErrorModel | None = key("The model of the forecast error.", default=None)
    min: Bound | None = key(
        "The lowest value. Lower forecasts and actual values are raised to it. A power that is drawn at "
        "random is never below 0.",
        OWN_UNIT,
        None,
    )
    max: Bound | None = key(
        "The highest value. Higher forecasts and actual values are lowered to it.", OWN_UNIT, None
    )
    known_ahead: Duration | None = key(
        'How far ahead the forecast is known when a day is planned, 24 h or more. `"last week"` allows up '
        "to 7 days, less the gate closure and the measurement delay.",
        "duration",
        None,
        default_text='`"24h"` with an `actual`, or a forecast or ensemble from a file; '
        'else `"48h"`, or `day_ahead_horizon` if that is longer',
    )
    published: ClockTime | None = key(
        'The local time, such as `"13:00"`, at which the forecast of the next day becomes known. It takes '
        "the place of `known_ahead`.",
        default=None,
    )
    published_after: Duration | None = key(
        "How long after the end of a step its actual value becomes known, up to 7 days.", "duration", None
    )

    def _complete(self) -> None:
        if self.outages is not None:
            for name in stated(self, (name for name, _ in self if name != "outages")):
                cure = 'remove it, and use this series in a formula, like "400 * grid_up"'
                raise InputError(f"cannot be used together with `outages`; {cure}", name)
            self._fill(forecast=1.0, min=0.0, max=1.0)
        elif self.formula is not None:
            for name in stated(self, (name for name, _ in self if name not in ("formula", "min", "max"))):
                cure = "remove one of them, or give this key to a series in the formula"
                raise InputError(f"cannot be used together with `formula`; {cure}", name)
        elif self.forecast is None:
            raise InputError("this key is required; add it, or a `formula`", "forecast")
        self._check_publication()
        if self.min is not None and self.max is not None and self.min > self.max:
            raise InputError(f"is above max, which is {self.max:g}; lower it", "min")
        if self.actual is None and isinstance(self.forecast, str):
            raise InputError(
                f'"{self.forecast}" repeats measured values, but the series has none; add `actual`',
                "forecast",
            )
        if self.actual is None and self.updates is not None:
            raise InputError("recorded forecasts need the measured values too; add `actual`", "updates")
        if self.actual is not None and self.paths is not None:
            raise InputError("cannot be used together with `actual`; remove one of them", "paths")
        is_drawn = self.actual is None and self.paths is None
        if is_drawn and self.ensemble is not None and not self.error:
            cause = "is only a forecast, and does not give the actual values"
            raise InputError(f"{cause}; add `actual`, `paths` or `error`", "ensemble")
        if is_drawn and self.error and not (scale_of(self.error) or stated(self.error, ("sigma", "sample"))):
            raise InputError(
                "actual values cannot be drawn without a standard deviation; add `sigma` or `absolute`",
                "error",
                "sigma",
            )
        if self.error and self.error.distribution in ONLY_FOR["capacity"] and self.error.capacity is None:
            if self.max is None or not 0 <= self.max < math.inf:
                cause = f"a {self.error.distribution} error lies between 0 and the installed capacity"
                raise InputError(f"{cause}; add this key, or give the series a `max`", "error", "capacity")
            keys: dict[str, Any] = as_given(self.error) | {"capacity": self.max}
            self._fill(error=ErrorModel(**keys))

    def _check_publication(self) -> None:
        if self.published and self.known_ahead is not None:
            raise InputError("takes the place of `known_ahead`; remove one of them", "published")
        if self.published and isinstance(self.forecast, str):
            cause = f'"{self.forecast}" repeats measured values, and is not published'
            raise InputError(f"{cause}; remove this key, or use `published_after`", "published")
        if self.published_after is None:
            return
        if not stated(self, ("actual", "paths", "error")):
            cause = "delays the actual values, but this series is known from its forecast"
            cure = 'give its values as `actual`, with a `forecast` such as "yesterday"'
            raise InputError(f"{cause}; {cure}", "published_after")
        if self.published_after > WEEK:
            raise InputError('must be "7d" or less', "published_after")
