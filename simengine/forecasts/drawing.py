"""Drawing synthetic forecast errors, and what each short-term release reveals of them.

Each series has a latent error of unit variance, correlated over time. A release removes part of what
is left of it, as a Brownian bridge does, so a step's revisions are independent of each other. The
error itself is a rising function of the latent one, and a release gives that function's mean over
what is still hidden: so releases stay unbiased when the error is cut off or uniform. The same
holds for wind and sun, whose functions are in series/distributions.py; a turbine's falls again in a storm.
Heavy tails and samples have theirs in series/own_errors.py.
"""

import math
from collections.abc import Callable, Mapping

import numpy as np

from simengine.common.arrays import Array, Numbers, clip
from simengine.common.random_streams import stream
from simengine.scenario.site import Site
from simengine.series.correlation import mixing
from simengine.series.error_model import ErrorModel, curve_of, family_of, scale_of
from simengine.series.outages import Outages, states
from simengine.series.outline import SeriesOutline


def latent_paths(site: Site, seed: int, runs: range, layer: int) -> dict[str, Array]:
    """Unit-variance paths with the stated correlations, for each series with an error: (run, step)."""
    steps, hours = site.time.steps, site.time.step_hours
    return mixed_paths(
        site.series, hours, lambda name: normals(stream("weather", seed, name, layer), runs, steps)
    )


def mixed_paths(
    series: Mapping[str, SeriesOutline], hours: float, draw: Callable[[str], Array]
) -> dict[str, Array]:
    """Correlated paths, (run, step), from the independent normals that `draw` gives a series, (step, run)."""
    names, first, later = mixing(series, hours)
    shocks = [draw(name) for name in names]
    paths = {}
    for row, name in enumerate(names):
        path = np.zeros(shocks[row].shape)
        # Plain sums: a matrix product may round differently for another number of runs.
        for other in np.flatnonzero((first[row] != 0) | (later[row] != 0)):
            path[0] += first[row, other] * shocks[other][0]
            path[1:] += later[row, other] * shocks[other][1:]
        if persistence := series[name].autocorrelation ** hours:
            for step in range(1, len(path)):
                path[step] += persistence * path[step - 1]
        paths[name] = path.T
    return paths


def normals(bits: np.random.PCG64, runs: range, steps: int) -> Array:
    """(step, run)"""
    from scipy.special import ndtri

    uniform = _uniform(bits, runs, steps)
    return np.ascontiguousarray(ndtri(np.maximum(uniform, 2.0**-54)).T)


def _uniform(bits: np.random.PCG64, runs: range, steps: int) -> Array:
    """(run, step). Each run owns a fixed stretch of the stream, whichever runs are drawn with it."""
    return np.random.Generator(bits.advance(runs.start * steps)).random((len(runs), steps))


def drawn_outages(site: Site, name: str, outages: Outages, seed: int, runs: range) -> Array:
    """From a steady start: (run, step)."""
    uniform = _uniform(stream("outages", seed, name), runs, site.time.steps)
    return states(outages, site.time.step, uniform[:, 0] >= outages.share_down, uniform)


def hidden_variance(error: ErrorModel, horizon: int) -> Array:
    """The part of the latent variance that a short-term release leaves at each lead."""
    first = error.short_sigma / scale_of(error) if scale_of(error) else 0.0
    part = (first + (1 - first) * np.arange(horizon) / horizon) ** 2
    if error.distribution == "uniform":
        # Normals with correlation r give uniforms with correlation 6/pi asin(r/2).
        return np.asarray(clip(1 - 2 * np.sin(math.pi / 6 * (1 - part)), 0, 1))
    curve = curve_of(error)
    return curve.hidden_for(part) if curve else np.asarray(part)


def expected_error(error: ErrorModel, revealed: Array, hidden: Numbers = 0.0) -> Array:
    """The mean error on the scale of `bound`, given the latent one's revealed part and hidden variance."""
    if family_of(error):
        return revealed  # Its mean depends on the forecast, so it is taken when the error is applied.
    if curve := curve_of(error):
        if not np.ndim(hidden):
            return curve.value(revealed, hidden)
        return np.stack(
            [curve.value(*lead) for lead in zip(revealed.T, hidden.tolist(), strict=True)], axis=1
        )
    if error.bound is None:
        return scale_of(error) * revealed
    if error.distribution == "uniform":
        from scipy.special import ndtr

        return np.asarray(error.bound * (2 * ndtr(revealed / np.sqrt(1 + hidden)) - 1))
    mean, spread = scale_of(error) * revealed, scale_of(error) * np.sqrt(hidden)
    if np.any(spread):
        spread = np.maximum(spread, 1e-12)
        mean = (
            mean
            - positive_part_mean(mean - error.bound, spread)
            + positive_part_mean(-mean - error.bound, spread)
        )
    return np.asarray(clip(mean, -error.bound, error.bound))


def positive_part_mean(mean: Array, spread: Array) -> Array:
    """The mean of a normal value's positive part; its own mean may be -inf."""
    from scipy.special import ndtr

    mean = np.maximum(mean, -40 * spread)
    score = mean / spread
    return np.asarray(mean * ndtr(score) + spread * np.exp(-0.5 * score**2) / math.sqrt(2 * math.pi))


def revisions(error: ErrorModel, layers: list[Array], every: int, horizon: int) -> list[Array]:
    """The error of the day-ahead forecast that each release expects: (run, lead).

    The first layer is the latent error; a step's n-th release takes its noise from the n-th after it.
    """
    latent, noise = layers[0], np.stack(layers[1:], axis=-1)
    steps = latent.shape[1]
    target = hidden_variance(error, horizon)
    hidden, variance, seen = latent.copy(), np.ones(steps), np.zeros(steps, dtype=int)
    releases = []
    for start in range(0, steps, every):
        window = np.arange(start, min(start + horizon, steps))
        left = target[: len(window)]
        kept = left / np.maximum(variance[window], 1e-300)
        spread = np.sqrt(left * np.maximum(1 - kept, 0))
        hidden[:, window] = kept * hidden[:, window] + spread * noise[:, window, seen[window]]
        variance[window] = left
        seen[window] += 1
        releases.append(expected_error(error, latent[:, window] - hidden[:, window], left))
    return releases
