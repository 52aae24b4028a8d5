"""How far the forecasts of a series are off."""

import math
from functools import cached_property
from typing import Literal

import numpy as np

from simengine.common.arrays import Array, Numbers
from simengine.errors import InputError
from simengine.series.distributions import Family, PowerCurve, beta, weibull
from simengine.series.own_errors import Curve, SampleSource, sampled, student
from simengine.series.sources import is_data
from simengine.tables.table import Named, Table, is_stated, key, stated
from simengine.tables.values import Fraction, NonNegative, Number, Positive

ONLY_FOR = {
    "bound": ("normal", "uniform", "student"),
    "absolute": ("normal", "uniform", "student", "beta"),
    "dof": ("student",),
    "capacity": ("weibull", "beta"),
    "shape": ("weibull",),
    "power_curve": ("weibull",),
}
_SHAPE_RANGE = (1.0, 200.0)
_RELATIVE = "fraction of the forecast"
OWN_UNIT = "the series' unit"


def _weibull_sigma(shape: float) -> float:
    """A Weibull distribution's standard deviation over its mean."""
    return math.sqrt(math.gamma(1 + 2 / shape) / math.gamma(1 + 1 / shape) ** 2 - 1)


class ErrorModel(Table):
    """The `error` table of a series: how far its forecasts are off. Takes the keys below as keywords.

    The error has a part that is relative to the forecast, and an absolute part. `bound` and `short_sigma`
    are stated beside `sigma`, or beside `absolute` if `sigma` is 0, and keep that proportion to each
    step's spread. For Weibull wind, `sigma` and `short_sigma` are those of the wind speed.

    An error that is not normal is a function of a standard normal score. `autocorrelation` and `correlation`
    are those of the scores. Without a `bound`, planners' bounds are the values at the scores -2 and 2. The
    groups of `oedp` reach only to the scores of its `intervals`, so widen those for heavy tails.

    Weibull and beta distributions are tabulated, with means within 0.1 % of the forecast. A low Weibull
    `shape` cannot give a mean near the capacity, so its values are then moved towards the capacity. A beta
    error's variance is at most half of mean × (capacity − mean). With `dof` near 2, most of the spread
    comes from errors so rare that a study may meet none.
    """

    sigma: NonNegative = key(
        "The standard deviation of the day-ahead forecast error. A normal error needs this key or "
        "`absolute`.",
        _RELATIVE,
        0.0,
    )
    absolute: NonNegative = key(
        "A second standard deviation, which does not depend on the forecast. It suits wind and sun, whose "
        "forecast may be near zero.",
        OWN_UNIT,
        0.0,
    )
    bias: Number = key(
        "The mean error. Actual values are drawn around forecast × (1 + `bias`).", _RELATIVE, 0.0
    )
    short_sigma: NonNegative = key(
        "The standard deviation of the error in the first step of a short-term forecast. If `sigma` is 0, "
        "it is in the unit of `absolute`.",
        _RELATIVE,
        0.0,
        default_text="0.3 × `sigma`",
    )
    autocorrelation: Fraction = key(
        "The correlation of two errors that are one hour apart, for any length of step.",
        default=0.0,
        default_text="0; 0.85 if the series has an `actual`, or `paths` and no spread",
    )
    bound: Positive | None = key(
        "The largest error, up or down. Larger errors are clipped to it. If `sigma` is 0, it is in the "
        "unit of `absolute`.",
        _RELATIVE,
        None,
    )
    distribution: Literal["normal", "uniform", "student", "weibull", "beta"] = key(
        'The probability distribution of the error. `"uniform"` spreads errors evenly over ±`bound`, or '
        'without it over ±√3 × `absolute`. `"student"` has heavy tails. `"weibull"` is for wind, and '
        '`"beta"` is for sun.',
        default="normal",
    )
    dof: Positive | None = key(
        "The degrees of freedom of Student's t-distribution, above 2. Fewer give heavier tails.", default=None
    )
    sample: SampleSource | None = key(
        "An empirical distribution: the errors to draw from, as a list, a column of a file or an array. "
        "If you also set `sigma`, they are stretched about their mean to that standard deviation. `bound` "
        "counts from their mean too.",
        _RELATIVE,
        None,
    )
    capacity: NonNegative | None = key(
        "The installed power, for a Weibull or beta error.", "power", None, default_text="the series' `max`"
    )
    shape: Positive | None = key(
        "The shape of the wind speed's Weibull distribution, from 1 to 200.",
        default=None,
        default_text="follows from `sigma`",
    )
    power_curve: PowerCurve | None = key(
        "The turbine's power curve, for a Weibull error. Its output rises with the cube of the wind speed.",
        default=None,
        default_text="`{ cut_in = 3, rated = 12, cut_out = 25 }`",
    )
    correlation: Named[Number] = key(
        "The correlation of this error with the errors of other series, such as `{ wind = -0.3 }`.",
        default={},
    )

    def _complete(self) -> None:
        if self.sample is not None:
            self._complete_sample()
        for name, distributions in ONLY_FOR.items():
            if getattr(self, name) and self.distribution not in distributions:
                cause = f"is for a {' or '.join(distributions)} error, not a {self.distribution} one"
                raise InputError(f"{cause}; remove it, or change `distribution`", name)
        if self.distribution == "weibull":
            self._complete_wind()
        if self.distribution == "student" and (self.dof or 0) <= 2:
            cure = "give it above 2, like 4, as the error has no standard deviation otherwise"
            raise InputError(f"a Student error needs its degrees of freedom; {cure}", "dof")
        if self.distribution == "uniform":
            if self.bound is not None:
                self._fill(sigma=self.bound / math.sqrt(3))
            elif self.absolute and not self.sigma:
                self._fill(bound=self.absolute * math.sqrt(3))
            else:
                raise InputError("a uniform error lies within ±bound; add `bound`", "bound")
        if self.bias < -1:
            raise InputError(
                f"is a fraction of the forecast, so it must be -1 or more, not {self.bias:g}", "bias"
            )
        scale = scale_of(self)
        if not is_stated(self, "short_sigma"):
            self._fill(short_sigma=0.3 * scale)
        # A sample in a file has no spread until it is read.
        if self.short_sigma > scale and not is_data(self.sample):
            name = "absolute" if self.absolute and not self.sigma else "sigma"
            raise InputError(f"cannot exceed {name}, which is {scale:g}; lower it", "short_sigma")
        for name, correlation in self.correlation.items():
            if abs(correlation) > 1:
                raise InputError(f"must be from -1 to 1, not {correlation:g}", "correlation", name)

    def _complete_sample(self) -> None:
        for name in stated(self, ("distribution", "absolute", "bias")):
            raise InputError("follows from `sample`, which is used as given; remove one of them", name)
        if is_data(self.sample):
            return
        values = np.sort(np.array(self.sample))
        if values.mean() < -1:
            cause = f"holds fractions of the forecast, so its mean must be -1 or more, not {values.mean():g}"
            raise InputError(cause, "sample")
        self._fill(bias=float(values.mean()))
        if not is_stated(self, "sigma"):
            self._fill(sigma=float(values.std()))

    @cached_property
    def _curve(self) -> Curve | None:
        if isinstance(self.sample, tuple):
            return sampled(self.sample, self.sigma, self.bound)
        return student(self.dof, scale_of(self), self.bound) if self.dof else None

    def _complete_wind(self) -> None:
        """`shape` and `sigma` each follow from the other."""
        least, most = _SHAPE_RANGE
        shape = self.shape
        if shape is None:
            from scipy.optimize import brentq

            if not 0.01 <= self.sigma <= 1:
                cure = "give it from 0.01 to 1, or give the Weibull `shape` instead"
                raise InputError(
                    f"is the wind speed's standard deviation divided by its mean; {cure}", "sigma"
                )
            shape = brentq(lambda shape: _weibull_sigma(shape) - self.sigma, least / 2, most)
        elif not least <= shape <= most:
            raise InputError(f"must be from {least:g} to {most:g}, not {shape:g}", "shape")
        elif is_stated(self, "sigma") and not math.isclose(self.sigma, _weibull_sigma(shape)):
            raise InputError("follows from `shape`; remove one of them", "sigma")
        self._fill(shape=shape, sigma=self.sigma or _weibull_sigma(shape))
        self._fill(power_curve=self.power_curve or PowerCurve())

    def centre(self, forecast: Numbers) -> Numbers:
        """The mean of the actual values for a `forecast`, both in the series' unit."""
        return forecast * (1 + self.bias)

    def spread(self, forecast: Numbers) -> Numbers:
        """The standard deviation of a day-ahead `forecast`'s error, in the series' unit, before clipping."""
        if self.capacity and (family := family_of(self)):
            return self.capacity * family.spread(self.centre(forecast) / self.capacity)
        return np.hypot(self.sigma * forecast, self.absolute)

    def reach(self, forecast: Numbers) -> Numbers | None:
        """The largest deviation from a `forecast`'s centre, in the series' unit; None without a bound."""
        if self.bound is None:
            return None
        scale = scale_of(self)
        return self.bound * (self.spread(forecast) / scale if scale else np.abs(forecast))

    def deviated(self, forecast: Numbers, score: Numbers) -> Numbers:
        """The value that lies a number of spreads from the centre, but within its reach.

        Args:
            forecast: The day-ahead forecast, in the series' unit.
            score: The number of spreads; negative for a value below the centre. For a sample, or a
                Student, Weibull or beta error, the value is as rare as this score is in a normal one.

        Returns:
            The value, in the series' unit.
        """
        if family_of(self):
            return _at_score(self, forecast, score)
        if curve := curve_of(self):
            return apply_error(self, forecast, curve.value(score))
        off, reach = score * self.spread(forecast), self.reach(forecast)
        return self.centre(forecast) + (off if reach is None else np.clip(off, -reach, reach))


def scale_of(model: ErrorModel) -> float:
    """The standard deviation that `bound` and `short_sigma` are stated beside."""
    return model.sigma or model.absolute


def family_of(model: ErrorModel) -> Family | None:
    """The tabulated distributions of a Weibull or beta error."""
    if not (model.capacity and scale_of(model)):
        return None
    if model.shape and (curve := model.power_curve):
        return weibull(model.shape, curve.cut_in, curve.rated, curve.cut_out)
    return beta(model.sigma, model.absolute / model.capacity)


def curve_of(model: ErrorModel) -> Curve | None:
    """A Student or sampled error by its score, on the scale of `bound`."""
    return model._curve if scale_of(model) else None


def apply_error(model: ErrorModel, forecast: Array, error: Array, hidden: Array | None = None) -> Array:
    """A forecast that is off by an error, given on the scale of `bound`.

    For wind and sun the error is a normal score, of which each step may still have a `hidden` variance.
    """
    if family_of(model):
        if hidden is None:
            return _at_score(model, forecast, error)
        steps = zip(forecast.T, error.T, hidden.tolist(), strict=False)
        return np.stack([_at_score(model, *step) for step in steps], axis=1)
    if model.capacity == 0:
        return np.asarray(model.centre(forecast) + 0 * error)
    if not model.absolute:
        return forecast * (1 + model.bias + error)
    return np.asarray(model.centre(forecast) + error / scale_of(model) * model.spread(forecast))


def _at_score(model: ErrorModel, forecast: Numbers, score: Numbers, hidden: float = 0.0) -> Array:
    """The value of wind or sun at a normal score."""
    family, centre = family_of(model), model.centre(forecast)
    assert family and model.capacity
    share = centre / model.capacity
    # With a mean at either end, or past it, there is no room to err.
    return np.where((share > 0) & (share < 1), model.capacity * family.value(share, score, hidden), centre)
