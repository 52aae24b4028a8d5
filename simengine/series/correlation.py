"""Turning the stated correlations between series into a recipe for drawing them."""

from collections.abc import Mapping

import numpy as np

from simengine.common.arrays import Array
from simengine.errors import InputError, unknown
from simengine.series.outline import SeriesOutline


def mixing(series: Mapping[str, SeriesOutline], step_hours: float) -> tuple[list[str], Array, Array]:
    """The series with an error model, and the triangular factors of their first and later shocks.

    Errors that fade at different rates drift apart, so later shocks are correlated more strongly to
    keep the errors at the stated correlation.
    """
    models = {name: outline.error for name, outline in sorted(series.items()) if outline.error}
    names = list(models)
    stated = np.eye(len(names))
    for row, (name, error) in enumerate(models.items()):
        place = ("series", name, "error", "correlation")
        for other, correlation in error.correlation.items():
            if other not in models or other == name:
                raise InputError(unknown("other series with an error", other, set(names) - {name}), *place)
            if models[other].correlation.get(name, correlation) != correlation:
                raise InputError(f"series {other!r} gives this pair another value; keep one", *place)
            stated[row, names.index(other)] = stated[names.index(other), row] = correlation
    persistence = np.array([series[name].autocorrelation ** step_hours for name in names])
    return (
        names,
        _cholesky(stated, names),
        _cholesky(stated * (1 - np.outer(persistence, persistence)), names),
    )


def _cholesky(covariance: Array, names: list[str]) -> Array:
    """Cholesky's factor; NumPy's refuses the singular matrices that a correlation of 1 gives."""
    factor = np.zeros_like(covariance)
    for column, name in enumerate(names):
        rest = covariance[column:, column] - (factor[column:, :column] * factor[column, :column]).sum(axis=1)
        if rest[0] > 1e-12:
            factor[column:, column] = rest / np.sqrt(rest[0])
        elif np.abs(rest).max() > 1e-6:
            cause = (
                "these correlations contradict each other; "
                "weaken them, or give the series more similar autocorrelations"
            )
            raise InputError(cause, "series", name, "error", "correlation")
    return factor
