"""The series as a view shows them: their forecasts, their past and their possible futures."""

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from simengine.common.arrays import Array, followed_by
from simengine.runtime.containers import Lookup
from simengine.runtime.viewpoint import Viewpoint


def forecast(at: Viewpoint) -> Mapping[str, Array]:
    released = at.released
    if at.truth is not None:
        return _from(at, at.truth, released.step)
    source = released.forecast_until(at.end) if at.look else released.forecast
    return _from(at, source, released.step - released.day_start)


def day_ahead_forecast(at: Viewpoint) -> Mapping[str, Array]:
    return _from(at, at.released.day_ahead, at.released.step - at.released.day_start)


def _from(at: Viewpoint, source: Mapping[str, Array], first: int) -> Mapping[str, Array]:
    return Lookup("series", source, lambda values: at.steps_of(values, slice(first, None)))


def measured(at: Viewpoint, source: Mapping[str, Array]) -> Mapping[str, Array]:
    """Each series in those of the episode's steps whose actual values have come in."""
    released = at.released
    if (measurements := released.measurements).late:
        source = {name: v[:, : measurements.count(name, released.measured)] for name, v in source.items()}
    return Lookup("series", source, lambda values: at.steps_of(values, slice(released.measured)))


def history(at: Viewpoint, days: int) -> tuple[Mapping[str, Array], Mapping[str, Array]]:
    released, step = at.released, at.released.step
    steps = days * released.site.time.steps_per_day
    own = at.rows, slice(max(step - steps, 0), step)

    def joined(earlier: Callable[[str, int, slice], Array], since: Mapping[str, Array]) -> dict[str, Array]:
        parts = {
            name: np.hstack([earlier(name, max(steps - step, 0), at.rows), since[name]]) for name in since
        }
        return {name: values if at.batched else values[0] for name, values in parts.items()}

    forecasts = {name: values[own] for name, values in released.past_forecast.items()}
    actuals = {name: values[own] for name, values in released.measurements.past.items()}
    for name, series in released.site.series.items():
        if series.kind == "certain":  # It needs no measuring, so it is never late.
            actuals[name] = np.where(np.isnan(actuals[name]), forecasts[name], actuals[name])
    return joined(released.archive.forecast, forecasts), joined(released.archive.actual, actuals)


def bounds(at: Viewpoint) -> dict[str, tuple[Array, Array]]:
    from simengine.forecasts import sampling

    ends = sampling.bounds(at.released.site, forecast(replace(at, look=None)), _ensembles(at))
    return {
        name: (_then_assumed(at, name, low), _then_assumed(at, name, high))
        for name, (low, high) in ends.items()
    }


def sample(at: Viewpoint, count: int, seed: int) -> dict[str, Array]:
    from simengine.forecasts import sampling

    site, step = at.released.site, at.released.step
    days = sampling.sample(site, forecast(replace(at, look=None)), step, count, seed, _ensembles(at))
    return {name: _then_assumed(at, name, values) for name, values in days.items()}


def _then_assumed(at: Viewpoint, name: str, values: Array) -> Array:
    """Values that vary a series' released forecast, and after them the steps that are only assumed."""
    if not (steps := at.span.assumed):
        return values
    assumed = forecast(at)[name][..., -steps:]
    return followed_by(values, assumed if values.ndim == assumed.ndim else assumed[..., None, :])


def _ensembles(at: Viewpoint) -> dict[str, Array]:
    """How far each member lies from the forecast. Only a clairvoyant view reaches beyond the members."""
    found, step = {}, at.released.step
    for name, apart in at.released.ensembles.items():
        found[name] = apart[at.row, :, step - at.released.day_start :]
        if beyond := at.end - step - at.span.assumed - found[name].shape[-1]:
            found[name] = np.concatenate([found[name], np.zeros((*found[name].shape[:-1], beyond))], -1)
    return found
