"""The days that a planner should reckon with: drawn around a forecast, or bounded on either side of it."""

from collections.abc import Mapping
from dataclasses import replace
from numbers import Integral

import numpy as np

from simengine.common.arrays import Array, Numbers, clip, shared
from simengine.common.random_streams import stream
from simengine.errors import InputError
from simengine.forecasts.drawing import expected_error, mixed_paths
from simengine.scenario.site import Site
from simengine.series.derived import formulas_in, with_formulas
from simengine.series.error_model import ErrorModel, apply_error, curve_of, family_of
from simengine.series.formula import parsed
from simengine.series.outages import states
from simengine.series.outline import SeriesOutline

# How far an error with no `bound` is taken to reach, in standard deviations.
DEFAULT_REACH = 2.0


def sample(
    site: Site,
    forecast: Mapping[str, Array],
    step: int,
    count: int,
    seed: int,
    ensembles: Mapping[str, Array] | None = None,
) -> dict[str, Array]:
    """Days of each uncertain series, (count, step) after the forecast's run axis if it has one.

    `ensembles` has how far each member lies from the forecast, likewise (member, step).
    """
    for key, value, least in (("count", count, 1), ("seed", seed, 0)):
        if isinstance(value, bool) or not isinstance(value, Integral) or value < least:
            raise InputError(f"must be a whole number, {least} or more, not {value!r}", key)
    outlines = _uncertain(site)
    rngs = {name: np.random.Generator(stream("sample", int(seed), step, name)) for name in outlines}
    paths = mixed_paths(
        {name: replace(series, error=series.assumed_error) for name, series in site.series.items()},
        site.time.step_hours,
        lambda name: rngs[name].standard_normal((forecast[name].shape[-1], count)),
    )
    days = {}
    for name, series in outlines.items():
        error, values = series.assumed_error, forecast[name]
        if series.outages:
            uniform = rngs[name].random((values.shape[-1], count)).T
            days[name] = states(series.outages, site.time.step, values[..., :1] > 0, uniform)
            continue
        assert error
        if ensembles and name in ensembles:
            members = _members(series, values, ensembles[name])
            chosen = members.take(_in_turn(series.members, count, int(seed), step), axis=-2)
            days[name] = np.broadcast_to(chosen, values.shape[:-1] + chosen.shape[-2:])
            continue
        off = expected_error(error, _latin_hypercube(paths[name], rngs[name]))
        drawn = clip(apply_error(error, _distinct(values)[..., None, :], off), series.min, series.max)
        days[name] = np.broadcast_to(drawn, values.shape[:-1] + off.shape)
    if formulas := formulas_in(site.series):
        certain = {name: np.asarray(values)[..., None, :] for name, values in forecast.items()}
        return with_formulas(formulas, days, certain)
    return days


def bounds(
    site: Site, forecast: Mapping[str, Array], ensembles: Mapping[str, Array] | None = None
) -> dict[str, tuple[Array, Array]]:
    """The lowest and highest values of each uncertain series, shaped like its forecast."""
    ends = {}
    for name, series in _uncertain(site).items():
        error, values = series.assumed_error, _distinct(forecast[name])
        if series.outages:
            low, high = np.zeros(1), np.ones(1)
        elif ensembles and name in ensembles:
            members = _members(series, values, ensembles[name])
            low, high = members.min(axis=-2), members.max(axis=-2)
        else:
            assert error
            low, high = (clip(end, series.min, series.max) for end in _extremes(error, values))
        ends[name] = np.broadcast_to(low, forecast[name].shape), np.broadcast_to(high, forecast[name].shape)
    for name, series in formulas_in(site.series).items():
        if series.kind != "certain":
            ranges = {key: ends.get(key, (forecast[key],) * 2) for key in series.inputs}
            low, high = parsed(str(series.formula)).range_on(ranges)
            ends[name] = clip(low, series.min, series.max), clip(high, series.min, series.max)
    return ends | _ends_of_members(site, forecast, ensembles or {})


def _ends_of_members(
    site: Site, forecast: Mapping[str, Array], ensembles: Mapping[str, Array]
) -> dict[str, tuple[Array, Array]]:
    """Of the formulas whose uncertain series all have an ensemble, as member k of all is one future."""
    spanned: dict[str, SeriesOutline] = {}
    for name, series in formulas_in(site.series).items():
        uncertain = [key for key in series.inputs if site.series[key].kind != "certain"]
        if uncertain and all(key in ensembles or key in spanned for key in uncertain):
            spanned[name] = series
    if not spanned:
        return {}
    members = {name: _members(site.series[name], forecast[name], apart) for name, apart in ensembles.items()}
    members = with_formulas(spanned, members, {name: v[..., None, :] for name, v in forecast.items()})
    return {
        name: (
            np.broadcast_to(members[name].min(axis=-2), forecast[name].shape),
            np.broadcast_to(members[name].max(axis=-2), forecast[name].shape),
        )
        for name in spanned
    }


def _members(series: SeriesOutline, forecast: Array, apart: Array) -> Array:
    if apart.ndim > 2:
        apart = shared(apart)
    return np.asarray(clip(_distinct(forecast)[..., None, :] + apart, series.min, series.max))


def _in_turn(members: int, count: int, seed: int, step: int) -> Array:
    """Whole rounds of the members in their order, and then some that are drawn, the same for all series."""
    rounds, rest = divmod(count, members)
    drawn = np.random.Generator(stream("members", seed, step)).permutation(members)[:rest]
    return np.concatenate([np.tile(np.arange(members), rounds), np.sort(drawn)])


def _extremes(error: ErrorModel, forecast: Array) -> tuple[Numbers, Numbers]:
    centre = error.centre(forecast)
    if family_of(error):
        # The strongest wind need not give the most power, and a skewed mean may lie outside the range.
        reached = apply_error(error, forecast[..., None], np.linspace(-DEFAULT_REACH, DEFAULT_REACH, 33))
        return np.minimum(reached.min(axis=-1), centre), np.maximum(reached.max(axis=-1), centre)
    if curve_of(error):
        score = DEFAULT_REACH if error.bound is None else np.inf
        ends = [error.deviated(forecast, -score), centre, error.deviated(forecast, score)]
        return np.min(ends, axis=0), np.max(ends, axis=0)
    if (reach := error.reach(forecast)) is None:
        reach = DEFAULT_REACH * error.spread(forecast)
    return centre - reach, centre + reach


def _uncertain(site: Site) -> dict[str, SeriesOutline]:
    """Those with an uncertainty of their own, and so no formulas."""
    return {name: each for name, each in site.series.items() if each.kind != "certain" and not each.inputs}


def _distinct(forecast: Array) -> Array:
    return shared(forecast) if forecast.ndim > 1 else forecast


def _latin_hypercube(paths: Array, rng: np.random.Generator) -> Array:
    """A Latin hypercube with the paths' ranks, and so their correlations: (day, step).

    Each step has one value in each of as many equally likely intervals as there are days.
    """
    from scipy.special import ndtri

    ranks = paths.argsort(axis=0).argsort(axis=0)
    return np.asarray(ndtri(clip((ranks + rng.random(paths.shape)) / len(paths), 2.0**-53, 1 - 2.0**-53)))
