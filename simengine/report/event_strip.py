"""A day's events as a strip: a row for each kind, with a mark wherever one happened."""

from collections.abc import Iterator
from itertools import groupby
from typing import Any

import pandas as pd

from simengine.report.canvas import Canvas
from simengine.report.style import ALARM, INK, MUTED, PALETTE, Chart, Json, text
from simengine.runtime.notes import ENGINE_EVENTS

MOST_MARKS = 200
_ALARMS = ("clipped", "trip", "unserved", "failure")
_ROWS = {"day_ahead_release": "release", "short_term_release": "release"}


def event_strip(day: Canvas) -> Iterator[Chart]:
    events = day.study.timeline(day.label, day.span.run)
    # The first day's plan is made before the episode, if there is a gate closure.
    events = events.assign(step=events["step"].clip(lower=0))
    events = events[events["step"].between(day.span.start, day.span.stop - 1)]
    recorded, rows = (
        day.study.recorded(day.label),
        dict(list(events.groupby(events["event"].replace(_ROWS), sort=False))),
    )
    traces, names = [], []
    for number, name in enumerate(day.first(rows, "kinds of event")):
        traces.append(_marks(day, rows[name], number, is_choice=name in recorded))
        if name in recorded and len(met := rows[name][rows[name]["subject"] != ""]):
            codes = sorted(set(zip(met["value"], met["subject"], strict=True)))
            names.append(f"{name}: {', '.join(f'{code:g} {words}' for code, words in codes)}.")
    ticks = {
        "tickvals": list(range(len(traces))),
        "ticktext": [text(name, 28) for name in rows][: len(traces)],
    }
    chart = day.chart(
        "events",
        "What happened when",
        traces,
        "",
        90 + 26 * len(traces),
        zeroline=False,
        range=[len(traces) - 0.5, -0.5],
        **ticks,
    )
    layout = chart.layout | {"showlegend": False, "hovermode": "closest"}
    yield Chart(
        chart.key,
        chart.title,
        traces,
        layout,
        " ".join(["A number marks each change of the strategy's choice.", *names]) if names else "",
    )


def _marks(day: Canvas, events: pd.DataFrame, row: int, is_choice: bool) -> Json:
    """One for each step, which tells all of its events when it is pointed at."""
    steps = [(step, list(own)) for step, own in groupby(events.itertuples(), lambda event: event.step)]
    steps = steps[:: -(-len(steps) // MOST_MARKS)] if day.most else steps
    name = events["event"].iloc[0]
    colour = ALARM if name in _ALARMS else MUTED if name in ENGINE_EVENTS else PALETTE[0]
    trace = {
        "type": "scatter",
        "name": text(_ROWS.get(name, name)),
        "x": [day.stamp(step - day.span.start + 0.5) for step, _ in steps],
        "y": [row] * len(steps),
        "hovertext": ["<br>".join(map(_told, own[:8])) for _, own in steps],
        "hoverinfo": "x+text",
    }
    if is_choice:
        return trace | {
            "mode": "text",
            "text": [f"{own[0].value:g}" for _, own in steps],
            "textfont": {"color": INK},
        }
    return trace | {"mode": "markers", "marker": {"color": colour, "symbol": "diamond", "size": 9}}


def _told(event: Any) -> str:
    value = (
        event.value if isinstance(event.value, str) else "" if pd.isna(event.value) else f"{event.value:,.5g}"
    )
    return text(" ".join(filter(None, (event.event, event.subject, value))), 100)
