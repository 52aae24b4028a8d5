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
    """Write a study as one HTML page, and return the path of the page.

    The page shows `~` in place of your home folder in all paths.

    Args:
        results: The study.
        out: The path of the page. The default is beside the results file. Results in memory need `out`.
        force: Overwrite an existing file. An earlier report of the same results file is always replaced.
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

    Each file is named after its chart, strategy and day, like "bus-power_mpc_worst.pdf".

    Args:
        results: The study.
        out: The folder. The default is beside the results file, with a name that ends in "-figures".
        format: "pdf", "svg" or "png".
        labels: The strategies to draw in the charts that show a single strategy. The default is the one that
            the report shows first: `oedp+ras`, or else `oedp`, or else the cheapest strategy.
        day: The day to draw, as for `day_figures`.
        charts: The keys of the charts to save, in which `*` stands for any text. The default is all charts.
            The keys are those of `study_figures`, `strategy_figures` and `day_figures`, "flows" for the
            Sankey diagram, and keys like "fan.battery.level" for the fan charts.
        width: The width of each figure, in millimetres.
        force: Overwrite existing files. Without it, nothing is written if one of the files exists.
    """
    labels, charts = ([each] if isinstance(each, str) else list(each) for each in (labels, charts))
    with _reading.opened(results) as study:
        return _paper.write(study, _paper.Selection(labels, day, charts), out, format, width, force)


def study_figures(results: Results) -> "dict[str, Figure]":
    """The Plotly figures that compare all strategies.

    Args:
        results: The study.

    Returns:
        The figures by key. A key is missing if the study has nothing to show for it.

        - `costs`, `differences`: histograms of the costs, and of the differences from the first strategy.
        - `ledger`, `ledger_differences`: the mean of each ledger line, and its difference.
        - `curtailed`, `unserved`, `emissions.POLLUTANT`: the mean energy or mass per run.
        - `shortfall`: the mean energy per run that vehicles left without, if the site has any.
        - `discomfort`: the mean kelvin-hours per run, if the site has a building.
        - `sweep.mean.KEY`, `sweep.difference.KEY`: in a sweep, the cost against each varied key.
        - `bills`, `peaks.MARKET`, `saving`, `duration.MARKET`: for more than 7 calendar days, the monthly
          bills and peaks, the cumulative saving and the load duration curve. In a sweep, the saving is
          measured from `idle` at the same point, or else from the strategy's first point.
        - `billed.MARKET.CHARGE`: with those, the billed power of each named demand charge.
    """
    with _reading.opened(results) as study:
        return {chart.key: _figure(chart) for chart in _catalogue.of_study(study)}


def strategy_figures(results: Results, label: str) -> "dict[str, Figure]":
    """The Plotly figures of one strategy, for a study of more than 7 calendar days.

    Args:
        results: The study.
        label: The label of the strategy.

    Returns:
        The figures by key. `bill` shows the monthly bills by ledger line. Each `map.DEVICE.STATE`, like
        `map.battery.level`, is a heat map by day and hour.
    """
    reader_of(results).check_label(label)
    with _reading.opened(results) as study:
        return {chart.key: _figure(chart) for chart in _catalogue.of_strategy(study, label)}


def day_figures(results: Results, label: str, day: str | int = "typical") -> "dict[str, Figure]":
    """The Plotly figures of one strategy on one day. They show every bus, device and time step.

    Args:
        results: The study.
        label: The label of the strategy.
        day: The number of a run, for that whole run, or the name of a day. "typical", "best" and "worst" go
            by the mean cost of all strategies, and "own-worst" by the cost of this one. In a run of more than
            7 days, that cost leaves out the `peak` and `terminal` lines. "peak" has the highest import under
            `idle`, or else under the first strategy, and "own-peak" under this one. The import is that of the
            first market with a demand charge, at the times that count, or else of the first market for
            electricity.

    Returns:
        The figures by key. A key is missing if the site has nothing to show for it.

        - `bus.NAME`: supply above zero, and demand below. Unserved, spilled and curtailed power are hatched.
        - `levels`, `prices`: the state of charge of the stores, and the prices of the markets.
        - `need`: the energy that each vehicle still needs.
        - `temperature`: the temperature of each building, in its comfort band.
        - `plan.NAME`: a market, store, converter, vehicle or building beside its day-ahead plan.
        - `forecast.SERIES`: the actual values and each forecast. Under `oedp`, it also shows the groups of
          forecasts, as in figure 5 of Liu et al. 2021.
        - `record.COLUMN`: a value that the strategy saved with `view.record`.
        - `response.LOAD`, `owed`: the demand response of a load, and the shifted energy that is still owed.
        - `link.NAME`, `temperature.LINK`: the flow in a link, and the temperatures of a heat pipe.
        - `voltage.BUS`, `pressure.BUS`: a physical network, named after its bus of fixed voltage or pressure.
    """
    reader_of(results).check_label(label)
    with _reading.opened(results) as study:
        return {chart.key: _figure(chart) for chart in _catalogue.of_day(study, label, day)}


def fan_figure(results: Results, label: str, column: str) -> "Figure":
    """A fan chart of one time series: its median in each step, and bands for 50 %, 90 % and all kept runs.

    It reads a few steps at a time, so the runs need not fit in memory.

    Args:
        results: The study.
        label: The label of the strategy.
        column: A column of `Results.trajectory`, like "battery.level" or "wind.actual".
    """
    reader_of(results).check_label(label)
    if not results.kept:
        raise InputError("no run was kept in detail; run the study again with --keep 1 or more")
    with _reading.opened(results) as study:
        return _figure(_fans.of_column(study, label, column))


def flow_figure(results: Results, label: str) -> "Figure":
    """The Sankey diagram of the mean energy flows under one strategy.

    A store, a market that imports and exports, and a converter that closes a loop are each drawn twice, so
    that the diagram has no loops. A flow against the direction of a link is marked `back`. A site with more
    than 40 devices is grouped by kind and carrier.

    Args:
        results: The study.
        label: The label of the strategy.
    """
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
