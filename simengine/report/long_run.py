"""Charts over a long record: the saving as it adds up, duration curves, and each store by day and hour."""

from collections.abc import Iterator, Sized

import numpy as np
import pandas as pd

from simengine.common.arrays import Array
from simengine.report.canvas import MOST
from simengine.report.day_map import day_map
from simengine.report.overview import ledger_lines, shown
from simengine.report.reading import Study
from simengine.report.record import NET_IMPORT, Record
from simengine.report.style import (
    INK,
    MUTED,
    PALETTE,
    Chart,
    Json,
    axis,
    frame,
    numbers,
    sentences,
    text,
    unit_of,
)
from simengine.results.digits import decimals_for, figure

# Lines in one chart. More could not be told apart.
MOST_LINES = len(PALETTE)
MOST_POINTS = 800
# The steps of a duration curve that are drawn, besides more at its ends.
CURVE_POINTS = 200


def _line(study: Study, label: str) -> Json:
    dash = "dot" if study.summary["clairvoyant"][label] else "solid"
    line = {"color": study.colours[label], "width": 2, "dash": dash}
    return {"type": "scatter", "mode": "lines", "name": text(study.marked(label), 60), "line": line}


def left_out(labels: Sized) -> dict[str, bool]:
    return {f"The first {MOST_LINES} of {len(labels)} strategies are drawn.": len(labels) > MOST_LINES}


def saving(study: Study) -> Iterator[Chart]:
    record, finished = Record(study), shown(study)
    labels = [label for label in finished if study.baseline(label) in set(finished) - {label}]
    # Totals serve where a run is no longer than a point, and where there is nothing finer.
    by_step = record.time.steps > record.time.steps_per_day and record.detailed == record.episodes
    if not record.is_long or not labels or not (by_step or record.episodes > 1):
        return
    traces, steps = [], record.time.steps
    for label in labels[:MOST_LINES]:
        gains = _gains(record, label, by_step)
        stride = record.time.steps_per_day if by_step else 1
        stride *= -(-len(gains) // stride // MOST_POINTS)
        ends = np.append(np.arange(0, len(gains), stride), len(gains))
        times = record.clock[ends if by_step else ends * steps].strftime("%Y-%m-%d %H:%M")
        sums = np.append(0, np.nancumsum(gains))[ends]
        traces.append(_line(study, label) | {"x": list(times), "y": numbers(sums)})
    baselines = {study.baseline(label) for label in labels}
    against = min(baselines) if len(baselines) == 1 else "each strategy's baseline"
    x = axis(type="date", showgrid=False, ticks="outside", tickcolor=MUTED, hoverformat="%d %b %Y")
    y = axis(f"saving so far ({study.site.currency})", rangemode="tozero", zerolinecolor=INK)
    notes = {
        "A line rises while its strategy saves money.": True,
        "Each new peak is billed at once, so lines jump early in a billing period.": "peak"
        in ledger_lines(study),
        "The baseline is idle at the same point. Without idle, it is the same as in the table.": len(
            baselines
        )
        > 1,
        "Each line is the mean of the runs.": study.results.runs > record.episodes,
        "A run is left out if the strategy or its baseline failed.": study.summary["failed"].any(),
        record.extent(): by_step,
    }
    note = sentences(notes | left_out(labels))
    layout = frame(360, xaxis=x | {"tickangle": 0}, yaxis=y, hovermode="x unified", showlegend=True)
    yield Chart("saving", f"Cumulative saving against {against}", traces, layout, note)


def _gains(record: Record, label: str, by_step: bool) -> Array:
    """What is saved in each step of the record, or in each episode: the mean of the runs that play it."""
    study, baseline = record.study, record.study.baseline(label)
    gains = (study.costs[baseline] - study.costs[label]).to_frame()
    if by_step:
        both = gains.iloc[: record.runs].notna().to_numpy()
        gains = pd.DataFrame(np.where(both, record.costs(baseline) - record.costs(label), np.nan))
    return np.ravel(gains.groupby(np.arange(len(gains)) % record.episodes).mean())


def durations(study: Study) -> Iterator[Chart]:
    record = Record(study)
    if not record.is_long:
        return
    # Whole rounds through the episodes, so that no season counts twice.
    runs = record.runs - record.runs % max(record.detailed, 1)
    hours = record.detailed * record.time.steps * record.time.step_hours
    for market in list(study.site.market)[:MOST]:
        labels = [
            label
            for label in shown(study)
            if market in study.of(label).site.market and record.finished(label)[:runs].any()
        ]
        traces: list[Json] = []
        for label in labels[:MOST_LINES]:
            flows = record.logged(label, market, NET_IMPORT)[:runs][record.finished(label)[:runs]]
            ranks = _ranks(flows.size)
            x, y = (ranks + 1) * hours / flows.size, np.sort(flows, axis=None)[::-1][ranks]
            trace: Json = _line(study, label) | {"x": numbers(x), "y": numbers(y)}
            trace["name"] += f" (peak {figure(y[0], decimals_for(y[:1], 3))} {study.site.power_unit})"
            # Curves often coincide, and the first would lie hidden under the others.
            trace["line"]["width"] = 2 if traces or len(labels) == 1 else 4.5
            traces.append(trace)
        x_axis = axis("hours at or above this power", showgrid=False, ticks="outside", tickcolor=MUTED)
        x_axis |= {"range": [-0.01 * hours, 1.01 * hours], "zeroline": False, "tickformat": ",.6~r"}
        exports = any(trace["y"][-1] < 0 for trace in traces)
        unit = f"{'← export · import →' if exports else 'import'} ({study.site.power_unit})"
        layout = frame(360, xaxis=x_axis, yaxis=axis(unit, rangemode="tozero", zerolinecolor=INK))
        notes = {
            "All steps, from the highest import to the lowest.": True,
            "Runs are pooled.": runs > record.detailed,
            record.extent(): True,
        }
        note = sentences(notes | left_out(labels))
        if traces:
            title = f"Load duration curve of {market}"
            yield Chart(f"duration.{market}", title, traces, layout | {"showlegend": True}, note)


def _ranks(count: int) -> Array:
    """They lie closer at both ends, where the few steps are that size a connection."""
    ends = np.geomspace(1, count, CURVE_POINTS // 4).round() - 1
    even = np.linspace(0, count - 1, CURVE_POINTS).round()
    return np.unique(np.concatenate([ends, even, count - 1 - ends])).astype(int)


def maps(study: Study, label: str, most: int | None = MOST) -> Iterator[Chart]:
    study = study.of(label)
    record = Record(study)
    if not record.is_long or not record.runs:
        return
    for name, state in study.charted_states()[:most]:
        values = record.logged(label, name, state.charted or {state.name: 1})[: record.detailed].ravel()
        unit = unit_of(study.site.declared[name].columns[state.name], study.site)
        drawn = day_map(values, record.time, unit, digits=4)
        trace, size = drawn.trace, state.scale
        # The colours of a store then mean the same under all strategies.
        is_sized = isinstance(size, int | float) and 0 < size < np.inf
        if is_sized and not (np.abs(values / size - 0.5) > 0.501).any():
            trace |= {"zmin": 0, "zmax": size}
        layout = drawn.layout | {"xaxis": drawn.layout["xaxis"] | {"nticks": 0, "title": {"text": ""}}}
        title = f"{name}: {state.name} by day and hour, under {label}"
        yield Chart(f"map.{name}.{state.name}", title, [trace], layout, drawn.note)
