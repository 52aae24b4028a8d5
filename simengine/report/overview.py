"""Charts of a whole study, with a row for each strategy."""

from itertools import cycle

import numpy as np
import pandas as pd

from simengine.report.reading import Study
from simengine.report.style import INK, Chart, Json, axis, faded, frame, numbers, text
from simengine.results.analysis.bills import billed_lines
from simengine.scenario.columns import KELVIN_HOURS

MOST_STRATEGIES = 60
# Paul Tol's light scheme, then his dark one, so that a line is not taken for a strategy.
LINE_COLOURS = (
    *("#77aadd", "#ee8866", "#eedd88", "#44bb99", "#ffaabb", "#aaaa00", "#99ddff"),
    *("#222255", "#663333", "#bbcc33", "#225555", "#666633", "#555555"),
)


def shown(study: Study) -> list[str]:
    return list(study.summary["mean"].dropna().index[:MOST_STRATEGIES])


def _rows(study: Study, labels: list[str], title: str, row_height: int, **more: object) -> Json:
    """Rows are numbered, as Plotly would take some labels for dates or numbers."""
    # A sweep's point gets a line of its own.
    ticks = [
        "<br>".join(
            text(part, 24 + 12 * line) for line, part in enumerate(study.marked(label).split(" @ ", 1))
        )
        for label in labels
    ]
    names = axis(tickvals=list(range(len(labels))), ticktext=ticks)
    names |= {"range": [len(labels) - 0.5, -0.8], "showgrid": False, "zeroline": False, "fixedrange": True}
    names["ticklabelstandoff"] = 6
    height = (
        90
        + row_height * max(len(labels), 2) * (2 if len(labels) > 12 and not study.results.varied else 3) // 3
    )
    return frame(height, xaxis=axis(title), yaxis=names, showlegend=False) | more


def _ridges(study: Study, values: dict[str, pd.Series], key: str) -> list[Json]:
    """A histogram for each strategy on common bins, and under it the summary's mean and interval."""
    known = {label: column.dropna().to_numpy() for label, column in values.items()}
    ends = [end for column in known.values() if len(column) for end in (column.min(), column.max())] or [0]
    margin = 1e-6 * max(np.abs(ends).max(), 1)
    bins = int(np.clip(2.5 * np.sqrt(study.results.runs), 12, 60))
    edges = np.linspace(min(ends) - margin, max(ends) + margin, bins + 1)
    traces: list[Json] = []
    for row, (label, column) in enumerate(known.items()):
        colour, about = study.colours[label], study.summary.loc[label]
        if len(column) and np.ptp(column) > margin:
            counts = np.histogram(column, edges)[0]
            # A rare, dear run must not vanish beside a million others.
            heights = np.maximum(0.7 * counts / counts.max(), 0.03) * (counts > 0)
            bars: Json = {
                "type": "bar",
                "x": numbers(edges[:-1] + np.diff(edges) / 2),
                "y": numbers(-heights),
            }
            bars |= {"base": row, "width": edges[1] - edges[0], "customdata": counts.tolist()}
            hover = "%{customdata:,} runs near %{x}"
            marker = {"color": faded(colour, 0.75), "line": {"color": "white", "width": 0.5}}
            traces.append(bars | {"name": text(label), "marker": marker, "hovertemplate": hover})
        mean, low, high = (about[key + end] for end in ("", "_low", "_high"))
        interval = {"array": numbers([high - mean]), "arrayminus": numbers([mean - low]), "color": INK}
        traces.append(
            {"type": "scatter", "mode": "markers", "name": text(label), "hovertemplate": "mean %{x}"}
            | {"x": numbers([mean]), "y": [row + 0.12], "error_x": interval | {"width": 0}}
            | {"marker": {"color": colour, "size": 9, "line": {"color": INK, "width": 1.5}}}
        )
    return traces


def _costs(study: Study) -> Chart:
    labels = shown(study)
    traces = _ridges(study, {label: study.costs[label] for label in labels}, "mean")
    layout = _rows(study, labels, f"cost of a run ({study.site.currency})", 54, barmode="overlay")
    return Chart(
        "costs", "Cost of a run", traces, layout, "Bars count runs. The dot is the mean, with its interval."
    )


def _differences(study: Study) -> Chart:
    references = study.reader.grid.references
    first = study.results.labels[0] if len(set(references.values())) == 1 else "its first point"
    labels = [label for label in shown(study) if np.isfinite(study.summary["difference"][label])]
    labels = [label for label in labels if references[label] != label]
    apart = {label: study.costs[label] - study.costs[references[label]] for label in labels}
    layout = _rows(study, labels, f"difference ({study.site.currency})", 54, barmode="overlay")
    layout["xaxis"] |= {"rangemode": "tozero", "zerolinecolor": INK}
    note = f"Left of 0, a strategy was cheaper than {first} in the same run."
    return Chart(
        "differences", f"Paired difference from {first}", _ridges(study, apart, "difference"), layout, note
    )


def distributions(study: Study) -> dict[str, Chart]:
    return {chart.key: chart for chart in (_costs(study), _differences(study)) if chart.data}


def ledger_lines(study: Study) -> pd.DataFrame:
    """Each strategy's mean of each line that is ever billed. Days count as they do in the summary."""
    lines = study.ledger.loc[shown(study)]
    return lines[billed_lines(lines)].rename(columns=lambda name: name.removeprefix("cost."))


def _ledger(study: Study, lines: pd.DataFrame, relative: bool) -> Chart:
    title, palette = (
        f"{'Mean cost' if study.per_run else 'Cost'} by ledger line",
        dict(zip(lines, cycle(LINE_COLOURS))),
    )
    if relative:
        title, lines = f"Difference from {lines.index[0]}, by line", (lines - lines.iloc[0]).iloc[1:]
    traces = [
        _bars(values) | {"name": line, "marker": {"color": palette[line]}, "hovertemplate": "%{x}"}
        for line, values in lines.items()
    ]
    unit = f"{'difference' if relative else 'cost'}{study.per_run} ({study.site.currency})"
    layout = _rows(study, list(lines.index), unit, 42, barmode="relative", showlegend=True)
    return Chart(
        "ledger_differences" if relative else "ledger",
        title,
        traces,
        layout | {"legend": {"traceorder": "normal"}},
    )


def ledgers(study: Study, lines: pd.DataFrame) -> dict[str, Chart]:
    made = [_ledger(study, lines, relative) for relative in (False, True)[: len(lines)]]
    return {chart.key: chart for chart in made}


def amounts(study: Study) -> dict[str, Chart]:
    labels, site = shown(study), study.site
    keys = {key: (f"{key.capitalize()} energy", study.energy_unit) for key in ("curtailed", "unserved")}
    keys |= {"shortfall": ("Energy left short", study.energy_unit)} if "shortfall" in study.summary else {}
    keys |= {"discomfort": ("Discomfort", KELVIN_HOURS)} if "discomfort" in study.summary else {}
    keys |= {f"emissions.{name}": (f"Emissions of {name}", site.mass_unit) for name in site.pollutants[:7]}
    made = {}
    for key, (title, unit) in keys.items() if labels else ():
        values = study.summary[key][labels].round(7)
        bars = _bars(values) | {"marker": {"color": [study.colours[label] for label in labels]}}
        bars |= {"texttemplate": "%{x:,.4~r}", "hoverinfo": "x"}
        layout = _rows(study, labels, f"{unit}{study.per_run}", 30)
        some = values.any()
        made[key] = Chart(key, title, [bars] if some else [], layout, "" if some else "None.")
    return made


def _bars(values: pd.Series) -> Json:
    return {"type": "bar", "orientation": "h", "x": numbers(values), "y": list(range(len(values)))}
