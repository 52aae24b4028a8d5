"""A study as one HTML page, and the page's figures for notebooks and papers."""

from collections.abc import Iterable
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

from simengine.errors import InputError
from simengine.report import catalogue as _catalogue
from simengine.report import diagram as _diagram
from simengine.report import fans as _fans
from simengine.report import page as _page
from simengine.report import paper as _paper
from simengine.report import reading as _reading
from simengine.report import saving as _saving
from simengine.report import style as _style
from simengine.results.results import Results, reader_of

if TYPE_CHECKING:
    from plotly.graph_objects import Figure

__all__ = [
    "day_figures",
    "fan_figure",
    "flow_figure",
    "strategy_figures",
    "study_figures",
    "write",
    "write_figures",
]


def write(results: Results, out: str | PathLike[str] | None = None, *, force: bool = False) -> Path:
    """Write a study as one HTML page, and return the page's path.

    Args:
        results: The study.
        out: The path of the page. By default it is beside the results file.
        force: Whether to overwrite a file that is not an earlier report of the same results file.
    """
    page = _saving.place(results.path, out, force, reader_of(results).inputs())
    with _reading.opened(results) as study:
        html = _page.render(study, _saving.stamp(results.path, page))
    _saving.save(page, html)
    return page


def write_figures(
    results: Results,
    out: str | PathLike[str] | None = None,
    *,
    format: str = "pdf",
    labels: str | Iterable[str] = (),
    day: str | int = "typical",
    charts: str | Iterable[str] = (),
    width: float = 160,
    force: bool = False,
) -> list[Path]:
    """Save the report's charts as files for a paper, and return their paths. It needs Kaleido and Chrome.

    Args:
        results: The study.
        out: The folder. By default it is beside the results file, and its name ends in "-figures".
        format: "pdf", "svg" or "png".
        labels: The strategies whose own charts are drawn. By default, the one that the report opens on.
        day: The day of those charts, as for `day_figures`.
        charts: The keys of the charts to save, like "saving" or "bus.*". By default, all.
        width: The width of each figure, in millimetres.
        force: Whether to overwrite existing files.
    """
    labels, charts = ([each] if isinstance(each, str) else list(each) for each in (labels, charts))
    with _reading.opened(results) as study:
        return _paper.write(study, _paper.Selection(labels, day, charts), out, format, width, force)


def study_figures(results: Results) -> "dict[str, Figure]":
    """Plotly figures that compare the strategies in `results`, by key, such as "costs" or "ledger"."""
    with _reading.opened(results) as study:
        return {chart.key: _figure(chart) for chart in _catalogue.of_study(study)}


def strategy_figures(results: Results, label: str) -> "dict[str, Figure]":
    """Plotly figures of one strategy over more than a week, by key: "bill", and like "map.battery.level".

    Args:
        results: The study.
        label: The strategy's label.
    """
    reader_of(results).check_label(label)
    with _reading.opened(results) as study:
        return {chart.key: _figure(chart) for chart in _catalogue.of_strategy(study, label)}


def day_figures(results: Results, label: str, day: str | int = "typical") -> "dict[str, Figure]":
    """Plotly figures of one strategy on one day, by key, such as "bus.power" or "levels".

    Args:
        results: The study.
        label: The strategy's label.
        day: "typical", "best" or "worst", by the mean cost of all strategies; "own-worst", by the cost of
            this one; "peak", with the highest import under `idle`, or else under the first strategy;
            "own-peak", with that under this one; or the number of a run, for that whole run.
    """
    reader_of(results).check_label(label)
    with _reading.opened(results) as study:
        return {chart.key: _figure(chart) for chart in _catalogue.of_day(study, label, day)}


def fan_figure(results: Results, label: str, column: str) -> "Figure":
    """A fan chart of one column: in each step, its median and bands over all kept runs.

    Args:
        results: The study.
        label: The strategy's label.
        column: A column of `Results.trajectory`, like "battery.level" or "wind.actual".
    """
    reader_of(results).check_label(label)
    if not results.kept:
        raise InputError("no run was kept in detail; play some with --keep")
    with _reading.opened(results) as study:
        return _figure(_fans.of_column(study, label, column))


def flow_figure(results: Results, label: str) -> "Figure":
    """The Sankey diagram of the mean energy flows in `results`, under the strategy with this `label`."""
    reader_of(results).check_label(label)
    with _reading.opened(results) as study:
        return _figure(_diagram.diagram(study, label))


def _figure(chart: _style.Chart) -> "Figure":
    from plotly.graph_objects import Figure

    # On the page, the title is not part of the figure.
    layout: _style.Json = chart.layout | {
        "title": {"text": _style.text(chart.title, 90), "x": 0.01},
        "template": "none",
    }
    layout |= {"height": layout["height"] + 60, "margin": layout["margin"] | {"t": 50}}
    return Figure(chart.data, layout)
