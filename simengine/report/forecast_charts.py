"""Forecasts against the actual, with the groups that were planned for (Liu et al. 2021, figure 5)."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from simengine.common.arrays import Array
from simengine.devices.keys import TEMPERATURE, series_of, varying_keys
from simengine.report.canvas import Canvas
from simengine.report.style import INK, MUTED, PALETTE, Chart, Json, faded
from simengine.results.hdf5.layout import axis_of, escape
from simengine.results.run_story import Groups, RunStory
from simengine.scenario.site import topology_of

MOST_RELEASES = 48
# Lines of groups in one chart, over all of its days.
MOST_GROUPS = 40


def forecast_charts(day: Canvas) -> Iterator[Chart]:
    site = day.site
    uncertain = [name for name, series in site.series.items() if series.kind != "certain"]
    if not day.is_whole:
        tables = {**topology_of(site).devices, **site.market, **site.link}
        used = {key for table in day.shown(tables).values() for key in series_of(table)}
        uncertain = [name for name in uncertain if name in used]
    units = {
        key: day.price_unit
        for market in site.market.values()
        for key in (market.buy_price, market.sell_price)
    }
    for device in topology_of(site).devices.values():
        units |= {key: "°C" for _, key, quantity in varying_keys(device) if quantity == TEMPERATURE}
    story, per_day = (
        RunStory(day.study.reader, day.study.file, day.label, day.span.run),
        site.time.steps_per_day,
    )
    starts = range(day.span.start - day.span.start % per_day, day.span.stop, per_day)
    days = {start: story.groups(start // per_day) for start in starts}
    for name in day.first(uncertain, "uncertain series"):
        ahead, actual = (
            _line(day, words, day.thin(day.study.series(name, day.index, quantity)), 0, line)
            for quantity, words, line in (
                ("forecast", "day-ahead", {"color": MUTED, "dash": "dot", "width": 1.5}),
                ("actual", "actual", {"color": INK, "width": 2}),
            )
        )
        unit = site.power_unit if site.series[name].is_power else units.get(name, "value")
        groups = list(_groups(day, name, days))
        yield day.chart(
            f"forecast.{name}",
            name,
            [*groups, ahead, *_releases(day, name), actual],
            unit,
            300 if groups else 250,
        )


def _line(day: Canvas, name: str, values: Array, start: int, line: Json) -> Json:
    """From the step `start`, counted within the span."""
    return day.trace("scatter", name, values, start + 0.5) | {"mode": "lines", "line": line}


def _releases(day: Canvas, name: str) -> Iterator[Json]:
    """Each release is a line of its own, with a dot where it was made."""
    home, span = day.study.home, day.span
    starts = axis_of(home, "release")[()]
    first, last = np.searchsorted(starts, [span.start, span.stop])
    skip = max(-(-(last - first) // MOST_RELEASES), 1) if day.most else 1
    rows = home["releases"][escape(name)][span.run, first:last:skip]
    if skip > 1:
        day.note(f"One forecast release in {skip} is shown.")
    for number, (start, row) in enumerate(zip(starts[first:last:skip], rows, strict=True)):
        values = row[: span.stop - start : day.stride]
        trace = _line(day, "releases", values, int(start - span.start), {"color": PALETTE[6], "width": 2})
        marker = {"size": [7] + [0] * (len(values) - 1), "opacity": 1, "line": {"width": 0}}
        yield trace | {
            "mode": "lines+markers",
            "marker": marker,
            "legendgroup": "releases",
            "showlegend": not number,
        }


def _groups(day: Canvas, name: str, days: dict[int, Groups | None]) -> Iterator[Json]:
    """Each group as a thin line, and over them the stretches whose plans were joined."""
    per_day, span = day.site.time.steps_per_day, day.span
    tables = {
        start: found.forecasts[name].iloc[:per_day]
        for start, found in days.items()
        if found and name in found.forecasts
    }
    most = max(MOST_GROUPS // max(len(tables), 1), 1) if day.most else None
    thin = {"color": faded(MUTED, 0.3), "width": 1}
    lines = [(start, table[group]) for start, table in tables.items() for group in table.columns[:most]]
    if any(len(table.columns[:most]) < len(table.columns) for table in tables.values()):
        day.note(f"The first {most} groups are shown.")
    for number, (start, values) in enumerate(lines):
        trace = _line(day, "groups", values.to_numpy()[:: day.stride], start - span.start, thin)
        yield trace | {"legendgroup": "groups", "showlegend": not number, "hoverinfo": "skip"}
    if not tables or "oedp.group" not in day.study.recorded(day.label):
        return
    chosen = pd.Series(day.study.column(day.label, "oedp.group", day.index), range(span.start, span.stop))
    stretches = list(chosen.ffill().groupby(chosen.notna().cumsum()))[: MOST_RELEASES if day.most else None]
    for number, (_, stretch) in enumerate(stretches):
        first, group = stretch.index[0], stretch.iloc[0]
        if group in (table := tables.get(first - first % per_day, pd.DataFrame())):
            values = table[group].reindex(stretch.index).to_numpy()[:: day.stride]
            trace = _line(
                day, "joined", values, first - span.start, {"color": faded(PALETTE[0], 0.55), "width": 7}
            )
            label: Json = {"text": [f"{group:g}", *[""] * (len(values) - 1)], "textposition": "top right"}
            label |= {
                "mode": "lines+markers+text",
                "marker": {"size": 7, "color": PALETTE[0]},
                "textfont": {"color": PALETTE[0]},
            }
            yield trace | label | {"legendgroup": "joined", "showlegend": not number}
