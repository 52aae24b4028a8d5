"""Series: values that change with time, and how far their forecasts are off."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any, Literal

import numpy as np

from simengine.common.arrays import Array, Numbers, read_only
from simengine.errors import InputError
from simengine.series import distributions as shapes
from simengine.series.distributions import PowerCurve
from simengine.series.persistence import ForecastSource
from simengine.series.sources import Source
from simengine.series.updates import Updates, UpdatesSource
from simengine.tables.table import Named, Table, is_stated
from simengine.tables.values import Bound, Duration, Fraction, NonNegative, Number, Positive

# What planners take for a recorded series with no stated spread: the value of Liu et al. 2021.
RECORDED_SIGMA = 0.1
_ONLY_FOR = {
    "bound": ("normal", "uniform"),
    "absolute": ("normal", "uniform", "beta"),
    "capacity": ("weibull", "beta"),
    "shape": ("weibull",),
    "power_curve": ("weibull",),
}
_SHAPES = (1.0, 200.0)


def _variation(shape: float) -> float:
    """A Weibull distribution's standard deviation over its mean."""
    return math.sqrt(math.gamma(1 + 2 / shape) / math.gamma(1 + 1 / shape) ** 2 - 1)


class ErrorModel(Table):
    """The error of a series' forecasts: a part relative to the forecast, and an absolute one.

    `bound` and `short_sigma` are stated beside `sigma`, or beside `absolute` if `sigma` is 0, and
    keep that proportion to each step's spread. For Weibull wind, `sigma` and `short_sigma` are the speed's.
    """

    sigma: NonNegative = 0.0
    absolute: NonNegative = 0.0
    bias: Number = 0.0
    short_sigma: NonNegative = 0.0
    autocorrelation: Fraction = 0.0
    bound: Positive | None = None
    distribution: Literal["normal", "uniform", "weibull", "beta"] = "normal"
    capacity: NonNegative | None = None
    shape: Positive | None = None
    power_curve: PowerCurve | None = None
    correlation: Named[Number] = {}

    def _complete(self) -> None:
        for key, distributions in _ONLY_FOR.items():
            if getattr(self, key) and self.distribution not in distributions:
                cause = f"is for a {' or '.join(distributions)} error, not a {self.distribution} one"
                raise InputError(f"{cause}; remove it, or change `distribution`", key)
        if self.distribution == "weibull":
            self._complete_wind()
        if self.distribution == "uniform":
            if self.bound is not None:
                self._fill(sigma=self.bound / math.sqrt(3))
            elif self.absolute and not self.sigma:
                self._fill(bound=self.absolute * math.sqrt(3))
            else:
                raise InputError("a uniform error fills ±bound; add `bound`", "bound")
        if self.bias < -1:
            raise InputError(f"is a fraction of the forecast, so -1 or more, not {self.bias:g}", "bias")
        if not is_stated(self, "short_sigma"):
            self._fill(short_sigma=0.3 * self._scale)
        if self.short_sigma > self._scale:
            key = "absolute" if self.absolute and not self.sigma else "sigma"
            raise InputError(f"cannot exceed {key}, which is {self._scale:g}; lower it", "short_sigma")
        for name, correlation in self.correlation.items():
            if abs(correlation) > 1:
                raise InputError(f"must be from -1 to 1, not {correlation:g}", "correlation", name)

    def _complete_wind(self) -> None:
        """`shape` and `sigma` each follow from the other."""
        least, most = _SHAPES
        shape = self.shape
        if shape is None:
            from scipy.optimize import brentq

            if not 0.01 <= self.sigma <= 1:
                cure = "give it from 0.01 to 1, or give the Weibull `shape` instead"
                raise InputError(f"is the wind speed's spread over its mean; {cure}", "sigma")
            shape = brentq(lambda shape: _variation(shape) - self.sigma, least / 2, most)
        elif not least <= shape <= most:
            raise InputError(f"must be from {least:g} to {most:g}, not {shape:g}", "shape")
        elif is_stated(self, "sigma") and not math.isclose(self.sigma, _variation(shape)):
            raise InputError("follows from `shape`; remove one of them", "sigma")
        self._fill(shape=shape, sigma=self.sigma or _variation(shape))
        self._fill(power_curve=self.power_curve or PowerCurve())

    def centre(self, forecast: Numbers) -> Numbers:
        """What actual values are drawn around."""
        return forecast * (1 + self.bias)

    def spread(self, forecast: Numbers) -> Numbers:
        """The standard deviation of the day-ahead error, in the series' unit, before any cut-off."""
        if self.capacity and (family := self._family):
            return self.capacity * family.spread(self.centre(forecast) / self.capacity)
        return np.hypot(self.sigma * forecast, self.absolute)

    def reach(self, forecast: Numbers) -> Numbers | None:
        """The largest deviation from the centre, in the series' unit; None without a bound."""
        if self.bound is None:
            return None
        return self.bound * (self.spread(forecast) / self._scale if self._scale else np.abs(forecast))

    def deviated(self, forecast: Numbers, score: Numbers) -> Numbers:
        """The value `score` spreads off the centre, within reach; for wind and sun, one that is as rare."""
        if self._family:
            return self._shaped(forecast, score)
        off, reach = score * self.spread(forecast), self.reach(forecast)
        return self.centre(forecast) + (off if reach is None else np.clip(off, -reach, reach))

    @property
    def _family(self) -> shapes.Family | None:
        """The table of a Weibull or beta error."""
        if not (self.capacity and self._scale):
            return None
        if self.shape and (curve := self.power_curve):
            return shapes.weibull(self.shape, curve.cut_in, curve.rated, curve.cut_out)
        return shapes.beta(self.sigma, self.absolute / self.capacity)

    def _shaped(self, forecast: Numbers, score: Numbers, hidden: float = 0.0) -> Array:
        family, centre = self._family, self.centre(forecast)
        assert family and self.capacity
        share = centre / self.capacity
        # With a mean at either end, or past it, there is no room to err.
        return np.where((share > 0) & (share < 1), self.capacity * family.value(share, score, hidden), centre)

    @property
    def _scale(self) -> float:
        """The standard deviation that `bound` and `short_sigma` are stated beside."""
        return self.sigma or self.absolute

    def _apply(self, forecast: Array, error: Array, hidden: Array | None = None) -> Array:
        """A forecast that is off by an error, given on the scale of `bound`.

        For wind and sun the error is a normal score, of which each step may still have a `hidden` variance.
        """
        if self._family:
            if hidden is None:
                return self._shaped(forecast, error)
            steps = zip(forecast.T, error.T, hidden.tolist(), strict=False)
            return np.stack([self._shaped(*step) for step in steps], axis=1)
        if self.capacity == 0:
            return np.asarray(self.centre(forecast) + 0 * error)
        if not self.absolute:
            return forecast * (1 + self.bias + error)
        return np.asarray(self.centre(forecast) + error / self._scale * self.spread(forecast))


class Series(Table):
    forecast: ForecastSource
    actual: Source | None = None
    updates: UpdatesSource | None = None
    error: ErrorModel | None = None
    min: Bound | None = None
    max: Bound | None = None
    known_ahead: Duration | None = None

    def _complete(self) -> None:
        if self.min is not None and self.max is not None and self.min > self.max:
            raise InputError(f"is above max, which is {self.max:g}; lower it", "min")
        if self.actual is None and isinstance(self.forecast, str):
            raise InputError(f'"{self.forecast}" repeats what was measured; add `actual`', "forecast")
        if self.actual is None and self.updates is not None:
            raise InputError("recorded forecasts need a record of what happened; add `actual`", "updates")
        if self.error and self.actual is None and not (self.error._scale or is_stated(self.error, "sigma")):
            raise InputError(
                "actuals cannot be drawn without a spread; add `sigma` or `absolute`", "error", "sigma"
            )
        if self.error and self.error.distribution in _ONLY_FOR["capacity"] and self.error.capacity is None:
            if self.max is None or not 0 <= self.max < math.inf:
                cause = f"a {self.error.distribution} error lies between 0 and the installed capacity"
                raise InputError(f"{cause}; add this key, or give the series a `max`", "error", "capacity")
            keys: dict[str, Any] = self.error._given | {"capacity": self.max}
            self._fill(error=ErrorModel(**keys))


@dataclass(frozen=True)
class SeriesOutline:
    """What a strategy may know of a series before any of its values is released."""

    kind: Literal["certain", "synthetic", "recorded"]
    is_power: bool
    min: float
    max: float
    error: ErrorModel | None
    # Of the error, from one hour to the next.
    autocorrelation: float
    # How many steps of its forecast are known when a day is planned.
    known_steps: int
    # Whether its short-term forecasts are recorded `updates`.
    updated: bool = False

    @property
    def assumed_error(self) -> ErrorModel | None:
        """The error model to plan with: `error`, with a default spread if recorded; None if certain."""
        if self.kind != "recorded" or (self.error and self.error._scale):
            return self.error
        stated = dict(self.error or ErrorModel())
        del stated["short_sigma"]
        stated["sigma"] = RECORDED_SIGMA
        return ErrorModel(**stated)


@dataclass(frozen=True)
class Record:
    """A series' values over all episodes: (episode × step,)."""

    forecast: Array
    actual: Array | None = None
    # The steps that lead up to the start, so far as there is data.
    forecast_before: Array | None = None
    actual_before: Array | None = None
    updates: Updates | None = None
    # How many of the first steps were forecast with nothing measured to go on.
    blind: int = 0

    def arrays(self) -> dict[str, Array]:
        """All that it holds, as flat arrays to store."""
        held = {key: value for key, value in vars(self).items() if isinstance(value, np.ndarray)}
        if self.updates:
            held |= {f"update_{key.name}": getattr(self.updates, key.name) for key in fields(Updates)}
        return held | ({"blind": np.array(self.blind)} if self.blind else {})

    @classmethod
    def from_arrays(cls, stored: Mapping[str, Array]) -> "Record":
        arrays = {key: read_only(np.asarray(values)) for key, values in stored.items()}
        columns = [arrays.pop(f"update_{key.name}") for key in fields(Updates) if "update_value" in stored]
        blind = int(arrays.pop("blind", 0))
        return cls(**arrays, updates=Updates(*columns) if columns else None, blind=blind)
