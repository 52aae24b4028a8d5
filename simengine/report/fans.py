"""Fan charts: how one column spreads over all kept runs, step by step."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from simengine.common.arrays import Array
from simengine.devices.declaration import WeightedSum
from simengine.errors import InputError, unknown
from simengine.report import markup
from simengine.report.canvas import MOST, MOST_POINTS
from simengine.report.flows import logged_sum
from simengine.report.overview import MOST_STRATEGIES
from simengine.report.reading import Study
from simengine.report.record import NET_IMPORT
from simengine.report.style import MUTED, Chart, Json, axis, faded, frame, numbers
from simengine.report.viewers import by_strategy
from simengine.results.hdf5.layout import datasets

# No array holds more numbers than this, unless one step of all runs does, or one run.
NUMBERS_AT_ONCE = 4_000_000
PAGE_BYTES = 1_000_000
SHARES = (0, 0.05, 0.25, 0.5, 0.75, 0.95, 1)
# From the outside in: each band's name and opacity.
BANDS = (("all runs", 0.1), ("90 % of runs", 0.2), ("50 % of runs", 0.35))

# Gives the values of some runs and steps.
Read = Callable[[tuple[slice, slice]], Any]


def quantiles(read: Read, runs: int, steps: int, stride: int = 1) -> Array:
    """(share, point), where a point is a run's mean over `stride` steps. What is not finite is left out."""
    width, found = stride * max(1, NUMBERS_AT_ONCE // runs), []
    for first in range(0, steps, width):
        count = min(width, steps - first)
        starts, size = np.arange(0, count, stride), max(1, NUMBERS_AT_ONCE // 8 // count)
        points = np.empty((len(starts), runs))
        for run in range(0, runs, size):
            values = read((slice(run, run + size), slice(first, first + count)))
            values = np.where(np.isfinite(values), values, np.nan)
            means = np.add.reduceat(values, starts, axis=1) / np.diff(starts, append=count)
            points[:, run : run + size] = means.T
        for point in points:
            known = point[~np.isnan(point)]
            found.append(np.quantile(known, SHARES) if len(known) else np.full(len(SHARES), np.nan))
        del points, point  # Or two would be in memory at once.
    return np.transpose(found)


def of_column(study: Study, label: str, column: str) -> Chart:
    study = study.of(label)
    found = datasets(study.home, "series") | datasets(study.reader.group(study.file, label), "trajectories")
    if not isinstance(column, str) or column not in found:
        raise InputError(unknown("column", column, found))
    initial = {
        f"{name}.{state.name}": state.initial
        for name, declared in study.site.declared.items()
        for state in declared.states
        if state.chart and not state.charted
    }.get(column)
    title, unit = f"{column} under {label}", _unit(found[column])
    return _fan(study, column, title, found[column].__getitem__, unit, study.colours[label], initial)


def section(study: Study) -> str:
    results = study.results
    sites = (study.of(label) for label in results.labels[:MOST_STRATEGIES])
    if results.kept < 2 or not any(each.site.market or each.charted_states() for each in sites):
        return ""

    def views_of(label: str) -> dict[str, str]:
        charts = list(of_site(study.of(label), label))
        return {"": markup.view({"": charts}, "" if charts else "This point has no store and no market.")}

    views = by_strategy(study, views_of, PAGE_BYTES)
    notes = [f"Each step's median and bands, over the {results.kept:,} runs that were kept in detail."]
    notes.append("The lines are statistics, and do not show a single run.")
    if study.summary["failed"].any():
        notes.append("A failed run counts until it fails.")
    if (stride := _stride(study)) > 1:
        notes.append(f"Each point is a run's mean over {stride} steps.")
    if max(len(study.site.market), len(study.charted_states())) > MOST:
        notes.append(f"Up to {MOST} stores and {MOST} markets are shown.")
    return markup.note(" ".join([*notes, views.note]).strip()) + markup.viewer(views.packed, views.select)


def _stride(study: Study) -> int:
    return -(-study.site.time.steps // MOST_POINTS)


def of_site(study: Study, label: str) -> Iterator[Chart]:
    columns = datasets(study.reader.group(study.file, label), "trajectories")
    shown: list[tuple[str, str, WeightedSum, float | None]] = [
        (name, state.name, state.charted or {state.name: 1}, state.initial)
        for name, state in study.charted_states()[:MOST]
    ]
    shown += [(name, "net import", NET_IMPORT, None) for name in list(study.site.market)[:MOST]]
    for name, words, terms, initial in shown:
        read = partial(logged_sum, study, label, device=name, terms=terms)
        unit = _unit(columns.get(f"{name}.{words}", columns[f"{name}.{next(iter(terms))}"]))
        key, colour = f"fan.{name}.{words}", study.device_colours[name]
        yield _fan(study, key, f"{name}: {words}", read, unit, colour, initial, _stride(study))


def _unit(dataset: Any) -> str:
    unit = str(dataset.attrs.get("units", "value"))
    return "number" if unit == "1" else unit


def _fan(
    study: Study,
    key: str,
    title: str,
    read: Read,
    unit: str,
    colour: str,
    initial: float | None,
    stride: int = 1,
) -> Chart:
    """With an `initial` value it is a state, which is logged at the end of each step."""
    time = study.site.time
    lines = quantiles(read, study.results.kept, time.steps, stride)
    if initial is not None and stride == 1:
        lines, shape = np.insert(lines, 0, initial, axis=1), "linear"
    else:
        lines, shape = np.append(lines, lines[:, -1:], axis=1), "hv"
    # Runs may play different dates, so time counts from their start.
    clock, hours = ("days", 24) if time.steps > 3 * time.steps_per_day else ("hours", 1)
    step = time.step_hours / hours

    def trace(index: int, width: float = 0) -> Json:
        line = {"shape": shape, "color": colour, "width": width}
        hover = "%{y}" + f"<extra>{100 * SHARES[index]:g} %</extra>"
        at = {"x0": 0, "dx": step * stride, "y": numbers(lines[index])}
        return {"type": "scatter", "mode": "lines", "line": line, "hovertemplate": hover} | at

    traces = []
    for index, (name, opacity) in enumerate(BANDS):
        band = {"name": name, "legendgroup": name}
        traces.append(trace(index) | band | {"showlegend": False})
        traces.append(trace(-1 - index) | band | {"fill": "tonexty", "fillcolor": faded(colour, opacity)})
    traces.append(trace(len(BANDS), 2.5) | {"name": "median"})
    x = axis(f"{clock} from the start of the run", range=[0, step * time.steps], showgrid=False)
    x |= {"ticks": "outside", "tickcolor": MUTED, "zeroline": False}
    layout = frame(260, xaxis=x, yaxis=axis(unit), hovermode="x unified", showlegend=True)
    return Chart(key, title, traces, layout | {"legend": {"traceorder": "reversed"}})
