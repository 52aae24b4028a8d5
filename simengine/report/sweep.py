"""A sweep on the page: its winners, and the cost along each key that was varied."""

from collections import defaultdict
from itertools import cycle

from simengine.report import markup
from simengine.report.reading import Study
from simengine.report.style import INK, PALETTE, Chart, Json, axis, frame, numbers, text
from simengine.results.analysis.metrics import measure
from simengine.results.analysis.winners import Race
from simengine.results.sweep_grid import Dimension, point_text
from simengine.results.wording import winner_columns

MOST_LINES = 24


def winners(study: Study) -> str:
    race = Race(study.reader, measure(study.reader, "cost"))
    if not race.by_point:
        return ""
    return markup.table(winner_columns(race, study.site.currency)) + markup.note(
        "At each point, the cheapest strategy is compared with the second cheapest. If its lead over another "
        "strategy is not clear, that one is shown. Intervals allow for all comparisons in the sweep."
    )


def charts(study: Study) -> dict[str, Chart]:
    made = [
        _chart(study, dimension, column)
        for dimension in study.reader.grid.dimensions
        for column in ("mean", "difference")
        if len(dimension.values) > 1
    ]
    return {chart.key: chart for chart in made}


def _lines(study: Study, dimension: Dimension) -> dict[str, dict[int | None, str]]:
    """The labels that differ in this dimension alone, by the index of their value; None if they have none."""
    grid = study.reader.grid
    lines: dict[str, dict[int | None, str]] = defaultdict(dict)
    for label, place in grid.places.items():
        rest = point_text([other for other in grid.dimensions if other is not dimension], place.point)
        name = place.contender + ("*" if study.summary["clairvoyant"][label] else "")
        lines[f"{name} @ {rest}" if rest else name][place.point.get(dimension.key)] = label
    return lines


def _chart(study: Study, dimension: Dimension, column: str) -> Chart:
    paired, lines = column == "difference", _lines(study, dimension)
    at = dimension.values if dimension.numeric else list(range(len(dimension.values)))
    traces: list[Json] = []
    for (name, labels), colour in zip(list(lines.items())[:MOST_LINES], cycle(PALETTE)):
        trace: Json = {"type": "scatter", "name": text(name), "line": {"color": colour, "width": 2}}
        if None in labels:
            if not paired:
                level = numbers([study.summary[column][labels[None]]] * 2)
                trace["line"]["dash"] = "dash"
                traces.append(trace | {"mode": "lines", "x": [min(at), max(at)], "y": level})
            continue
        order = sorted((index for index in labels if index is not None), key=at.__getitem__)
        rows = study.summary.loc[[labels[index] for index in order]]
        trace |= {"mode": "lines+markers", "marker": {"size": 8}}
        trace |= {"x": [at[index] for index in order], "y": numbers(rows[column])}
        if dimension.is_choice:
            trace = {key: trace[key] for key in ("name", "x", "y")} | {
                "type": "bar",
                "marker": {"color": colour},
            }
        if paired:
            halves = numbers(rows["difference_high"] - rows[column])
            trace["error_y"] = {"array": halves, "color": INK if dimension.is_choice else colour}
        traces.append(trace)
    x = axis(dimension.key, zeroline=False)
    if not dimension.numeric or len(at) <= 12:
        x |= {"tickvals": at, "ticktext": [text(shown) for shown in dimension.shown]}
    y = axis(f"{'difference' if paired else 'mean cost'} per run ({study.site.currency})")
    note = "All points simulate the same days."
    if paired:
        y |= {"rangemode": "tozero", "zerolinecolor": INK}
        note = "Below 0, a strategy is cheaper than at its first point. Whiskers are paired 95 % intervals."
    if len(lines) > MOST_LINES:
        note += f" The first {MOST_LINES} of {len(lines)} lines are shown."
    title = f"{'Difference from the first point' if paired else 'Cost'}, by {dimension.name}"
    layout = frame(340, xaxis=x, yaxis=y, showlegend=True)
    return Chart(f"sweep.{column}.{dimension.key}", title, traces, layout, note)
