"""What strategies are judged by: a number for each run, from its totals or from its trajectory."""

import logging
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from simengine.common.arrays import Array
from simengine.errors import InputError, located, plug_in_fault, unknown
from simengine.results.analysis.daily_costs import is_few_and_long, split
from simengine.results.analysis.net_bills import is_near_zero
from simengine.results.analysis.periods import NUMBERS_AT_ONCE
from simengine.results.analysis.statistics import Days
from simengine.results.digits import runs_text
from simengine.results.hdf5.layout import datasets
from simengine.results.hdf5.study_reader import Reader
from simengine.tables.table import brief

Metric = str | Callable[[pd.DataFrame], float]


@dataclass(frozen=True)
class Measure:
    """A metric's value in each run, by label, in the shape that `days` takes. NaN if the run failed."""

    values: dict[str, Array]
    days: Days
    # Empty for a function, whose unit is not known.
    unit: str
    name: str = "cost"
    is_cost: bool = True
    # Said if it covers only some of the runs.
    caveat: str = ""
    # Why the days within long runs give no interval, though the runs are few.
    unsplit: str = ""
    # Whether a label's value is what remains of far larger payments and earnings.
    is_near_zero: Callable[[str], bool] = lambda label: False

    @property
    def noun(self) -> str:
        """The name, as it stands in a sentence."""
        is_energy = self.unit and self.name in ("curtailed", "unserved", "spilled")
        return f"{self.name} energy" if is_energy else self.name


def measure(reader: Reader, metric: Metric, labels: Sequence[str] = ()) -> Measure:
    """Of these labels, or else of all. A few long runs are split into days, where that can be done."""
    found = measure_runs(reader, metric, labels)
    if not is_few_and_long(reader):
        return found
    if not isinstance(metric, str) or metric.partition(".")[0] != "cost":
        return replace(found, unsplit="Only the cost and its ledger lines can be split into days.")
    if reader.kept < found.days.distinct:
        cure = f"run the study with --keep {found.days.distinct}"
        return replace(found, unsplit=f"To get an interval from the days within each run, {cure}.")
    values, days = split(reader, metric, found.values)
    return replace(found, values=values, days=days)


def measure_runs(reader: Reader, metric: Metric, labels: Sequence[str] = ()) -> Measure:
    """With one number for each run, however long."""
    labels = [reader.check_label(label) for label in labels or reader.strategies]
    with located("metric"):
        if not isinstance(metric, str) and not callable(metric):
            wanted = "a column of the totals, like 'unserved', or a function of a run's trajectory"
            raise InputError(f"must be {wanted}, not {brief(metric)}")
    with reader.open() as file:
        costs = {label: reader.cost(file, label) for label in labels}
    if metric == "cost":
        return Measure(
            costs, reader.days(), reader.scenario().currency, is_near_zero=partial(is_near_zero, reader)
        )
    return _total(reader, metric, costs) if isinstance(metric, str) else _function(reader, metric, costs)


def _total(reader: Reader, name: str, costs: dict[str, Array]) -> Measure:
    units: dict[str, str] = {}
    values = {}
    with reader.open() as file:
        for label in reader.strategies:
            totals = datasets(reader.group(file, label), "totals")
            units |= {column: str(data.attrs.get("units", "")) for column, data in totals.items()}
            if label in costs:
                # At some points of a sweep, a ledger line or a pollutant may not exist.
                values[label] = totals[name][()] if name in totals else 0.0 * np.abs(costs[label])
    if name not in units:
        raise InputError(unknown("total", name, units), "metric")
    for label, own in values.items():
        if missing := int((np.isnan(own) & ~np.isnan(costs[label])).sum()):
            cause = (
                f"{name} is not known for {runs_text(missing)} of {label}, which an older version simulated"
            )
            raise InputError(f"{cause}; run the study again", "metric")
    return Measure(values, reader.days(), units[name], name, is_cost=False)


def _function(reader: Reader, function: Callable[[pd.DataFrame], float], costs: dict[str, Array]) -> Measure:
    name = str(getattr(function, "__name__", ""))
    name = name if name.isidentifier() else "metric"
    if not reader.kept:
        cause = "a function needs trajectories, and no run was kept in detail"
        raise InputError(
            f"{cause}; name a column of the totals, or run the study again with --keep 1 or more", "metric"
        )
    values = {label: np.full(reader.kept, np.nan) for label in costs}
    for label, cost in costs.items():
        for run, trajectory in enumerate(_trajectories(reader, label)):
            if not np.isnan(cost[run]):
                values[label][run] = _number(function, trajectory, f"run {run} of {label}")
    days, caveat = reader.days(), ""
    if reader.kept < reader.runs:
        caveat = (
            f"The metric needs trajectories, so it covers only the first {reader.kept:,} of "
            f"{reader.runs:,} runs, which were kept in detail."
        )
        logging.getLogger("simengine").warning("%s", caveat)
    return Measure(values, replace(days, of_run=days.of_run[: reader.kept]), "", name, False, caveat)


def _trajectories(reader: Reader, label: str) -> Iterator[pd.DataFrame]:
    """Those of `Results.trajectory`. Reading many runs at a time is far quicker."""
    steps = pd.RangeIndex(reader.scenario().time.steps, name="step")
    start = 0
    while start < reader.kept:
        # Closed again before the user's function runs, so that its errors are not taken for the file's.
        with reader.open() as file:
            found = datasets(reader.home(file, label), "series")
            found |= datasets(reader.group(file, label), "trajectories")
            stop = start + max(1, NUMBERS_AT_ONCE // (len(steps) * len(found)))
            slab = np.stack([data[start:stop] for data in found.values()], axis=2)
        columns = pd.Index(list(found))
        yield from (pd.DataFrame(run, steps, columns) for run in slab)
        start = stop


def _number(function: Callable[[pd.DataFrame], Any], trajectory: pd.DataFrame, where: str) -> float:
    columns = list(trajectory)
    try:
        value = function(trajectory)
    except Exception as error:
        cause = f"it failed on {where}: {plug_in_fault(error)}"
        if isinstance(error, KeyError) and error.args and isinstance(error.args[0], str):
            cause += f"; {unknown('column', error.args[0], columns)}"
        raise InputError(cause, "metric") from error
    if isinstance(value, np.ndarray | np.generic) and not value.ndim:
        value = value.item()
    if not isinstance(value, Real) or not math.isfinite(value):
        given = brief(value) if isinstance(value, Real | None) else f"a {type(value).__name__}"
        raise InputError(f"it must return one finite number, and gave {given} for {where}", "metric")
    return float(value)
