"""One series over time and as a heat map of days and hours, with its gaps and filled values marked."""

from dataclasses import replace
from datetime import timezone
from typing import Any

import numpy as np
import pandas as pd

from simengine.common.arrays import Array
from simengine.report.day_map import day_map
from simengine.report.style import ALARM, MUTED, PALETTE, Chart, Json, axis, frame, numbers
from simengine.scenario.scenario import Scenario, contents_of, site_of
from simengine.series.outline import has_no_limit
from simengine.tables.clock import Time
from simengine.tables.values import LARGEST

# A year of hours is drawn point by point.
MOST_POINTS = 9_000
MOST_MARKS = 1_000
_MARKS = {"filled": ("#e69f00", "circle"), "gap": (ALARM, "x")}


def series_charts(scenario: Scenario, name: str) -> list[Chart]:
    record, readings = contents_of(scenario).records[name], contents_of(scenario).readings.get(name, {})
    lines = {"forecast": record.forecast} | ({} if record.actual is None else {"actual": record.actual})
    marks = {key: _marked(readings.get(key, {}), len(record.forecast)) for key in lines}
    lines = {key: np.where(marks[key]["gap"], np.nan, values) for key, values in lines.items()}
    is_unlimited = has_no_limit(site_of(scenario).series[name])
    if is_unlimited:
        lines = {key: np.where(values < LARGEST, values, np.nan) for key, values in lines.items()}
    wanted = contents_of(scenario).uses[name].wanted(scenario)
    unit = {
        "power": wanted.power_unit,
        "price": f"{wanted.currency}/{wanted.power_unit}h",
        "temperature": "°C",
    }.get(wanted.quantity, "")
    main = list(lines)[-1]
    title = f"{name}{f', {main}' * (len(lines) > 1)}"
    over_time = _over_time(name, lines, marks, unit, scenario.time)
    if is_unlimited:
        over_time = replace(
            over_time, note=f"{over_time.note} Where the line is missing, there is no limit.".strip()
        )
    return [
        over_time,
        _heat_map(name, title, lines[main], marks[main], unit, scenario.time),
    ]


def _marked(about: dict[str, Any], steps: int) -> dict[str, Array]:
    found = {kind: np.zeros(steps, bool) for kind in _MARKS}
    for kind, is_marked in found.items():
        for first, stop in about.get(f"{kind}_steps", ()):
            is_marked[first:stop] = True
    return found


def _markers(kind: str, x: list[Any], y: Any, **more: Any) -> Json:
    colour, symbol = _MARKS[kind]
    marker = {"color": colour, "symbol": symbol, "size": 7, "line": {"color": "white", "width": 0.5}}
    return {
        "type": "scatter",
        "mode": "markers",
        "name": kind,
        "x": x,
        "y": numbers(y),
        "marker": marker,
    } | more


def _some(places: Array) -> Array:
    return places[:: -(-len(places) // MOST_MARKS)]


def _over_time(
    name: str, lines: dict[str, Array], marks: dict[str, dict[str, Array]], unit: str, time: Time
) -> Chart:
    steps, start = time.steps * time.episodes, time.first.tz_localize(None)
    stride = 1 if steps <= MOST_POINTS else -(-2 * steps // MOST_POINTS)
    traces = []
    for key, values in lines.items():
        colour = PALETTE[0] if key == list(lines)[-1] else "#b4bcc6"
        line = {
            "color": colour,
            "width": 1 if steps > 500 else 1.5,
            "shape": "hv" if stride == 1 else "linear",
        }
        shown = np.append(values, values[-1]) if stride == 1 else _extremes(values, stride)
        dx = 1000 * time.step.total_seconds() * (1 if stride == 1 else stride / 2)
        trace = {"type": "scatter", "mode": "lines", "name": key, "x0": str(start), "dx": dx, "line": line}
        traces.append(trace | {"y": numbers(shown), "showlegend": len(lines) > 1})
    for kind in _MARKS:
        for number, key in enumerate(key for key in lines if marks[key][kind].any()):
            places = _some(np.flatnonzero(marks[key][kind]))
            x = [str(start + (place + 0.5) * time.step) for place in places.tolist()]
            y = np.nan_to_num(lines[key][places])
            traces.append(_markers(kind, x, y, showlegend=not number, legendgroup=kind, cliponaxis=False))
    # In the first step's offset from UTC, so that a change of clocks cannot fold the axis.
    x_axis = axis(f"time ({timezone(time.first.utcoffset())})", type="date", showgrid=False, nticks=6)
    x_axis |= {"hoverformat": "%d %b %Y, %H:%M", "ticks": "outside", "tickcolor": MUTED, "tickangle": 0}
    x_axis["range"] = [str(start), str(start + steps * time.step)]
    layout = frame(280, xaxis=x_axis, yaxis=axis(unit, rangemode="tozero"), hovermode="x", showlegend=True)
    note = f"The lowest and the highest of every {stride} steps are shown." if stride > 1 else ""
    return Chart(f"series.{name}", f"{name} over time", traces, layout, note)


def _extremes(values: Array, stride: int) -> Array:
    """Means would hide the very spikes that show a misreading."""
    starts = np.arange(0, len(values), stride)
    return np.column_stack([np.fmin.reduceat(values, starts), np.fmax.reduceat(values, starts)]).ravel()


def _heat_map(name: str, title: str, values: Array, marks: dict[str, Array], unit: str, time: Time) -> Chart:
    """On the local clock, so that a wrong zone shows as a jump where the clocks change."""
    drawn = day_map(values, time, unit)
    traces = [drawn.trace]
    for kind, is_marked in marks.items():
        cells = pd.DataFrame({"x": drawn.x[is_marked], "y": drawn.y[is_marked]}).drop_duplicates()
        if len(cells):
            cells = cells.iloc[_some(np.arange(len(cells)))]
            traces.append(_markers(kind, list(map(str, cells["x"])), cells["y"], hoverinfo="name"))
    layout = drawn.layout | {"showlegend": len(traces) > 1}
    return Chart(f"heat.{name}", f"{title}, by day and hour", traces, layout, drawn.note)
