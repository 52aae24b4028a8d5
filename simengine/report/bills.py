"""The bills of a long record, month by month."""

from collections.abc import Iterator
from itertools import cycle

import pandas as pd

from simengine.report import markup
from simengine.report.long_run import MOST_LINES, left_out
from simengine.report.overview import LINE_COLOURS, ledger_lines, shown
from simengine.report.reading import Study
from simengine.report.record import Record, main_market
from simengine.report.style import INK, MUTED, Chart, Json, axis, frame, numbers, sentences, text
from simengine.report.viewers import by_strategy
from simengine.results.analysis.bills import bills, can_bill, caveat
from simengine.results.digits import decimals_for, figure

PAGE_BYTES = 500_000
# With more bars than these in a chart, each strategy is a line.
MOST_BARS = 80
MOST_MARKETS = 3


class Bills:
    """`months` has a table for each strategy that has a bill, with a row for each month."""

    def __init__(self, study: Study) -> None:
        self.study, self.currency = study, study.site.currency
        self.months: dict[str, pd.DataFrame] = {}
        if not Record(study).is_long or not can_bill(study.reader, "month"):
            return
        table = bills(study.reader, "month")
        found = {label: table.loc[label] for label in shown(study)}
        self.months = {label: own for label, own in found.items() if own["cost"].notna().any()}
        # In the colours of the ledger's chart.
        self.lines = dict(zip(ledger_lines(study), cycle(LINE_COLOURS)))

    def section(self) -> str:
        if not self.months:
            return ""
        views = by_strategy(self.study, lambda label: {"": self._view(label)}, PAGE_BYTES)
        notes = {
            "Months are in local time. An incomplete month shows its days in brackets.": True,
            "Each bill is the mean of the runs.": self.study.results.runs > self.study.site.time.episodes,
            caveat(self.study.reader, "month"): True,
            views.note: True,
        }
        viewer = markup.viewer(views.packed, views.select)
        return markup.charts(*self.compared()) + viewer + markup.note(sentences(notes))

    def compared(self) -> Iterator[Chart]:
        """All strategies side by side: their cost, and their peak where it is billed."""
        site = self.study.site
        if self.months:
            yield self._side_by_side("bills", "Bill of each month", "cost", self.currency)
        market = main_market(site)
        if self.months and market and site.market[market].peak_price and self.study.results.kept:
            title = f"Highest import from {market} in each month"
            yield self._side_by_side(f"peaks.{market}", title, f"{market}.peak_import", site.power_unit)

    def by_line(self, label: str) -> Iterator[Chart]:
        if (months := self.months.get(label)) is None:
            return
        traces = [
            _series(line, months[f"cost.{line}"]) | {"type": "bar", "marker": {"color": colour}}
            for line, colour in self.lines.items()
        ]
        total = {"type": "scatter", "mode": "markers", "marker": {"color": INK, "symbol": "diamond"}}
        traces += [_series("total", months["cost"]) | total] if len(traces) != 1 else []
        layout = _frame(months, self.currency) | {"barmode": "relative", "legend": {"traceorder": "normal"}}
        yield Chart("bill", f"Bill of each month under {label}, by ledger line", traces, layout)

    def _side_by_side(self, key: str, title: str, column: str, unit: str) -> Chart:
        labels, traces = list(self.months)[:MOST_LINES], []
        months = self.months[labels[0]]
        for label in labels:
            trace = _series(self.study.marked(label), self.months[label][column])
            trace["marker"] = {"color": self.study.colours[label]}
            as_bars = len(labels) * len(months) <= MOST_BARS
            traces.append(
                trace | ({"type": "bar"} if as_bars else {"type": "scatter", "mode": "lines+markers"})
            )
        return Chart(key, title, traces, _frame(months, unit), sentences(left_out(self.months)))

    def _view(self, label: str) -> str:
        if label not in self.months:
            return markup.view({}, f"There is no bill for {label}, as its runs failed.")
        return markup.view({"": list(self.by_line(label))}, table=self._table(label))

    def _table(self, label: str) -> str:
        months, site = self.months[label], self.study.of(label).site
        # The same for all strategies, so that a column stays in its place.
        money = decimals_for([own["cost"].abs().sum() for own in self.months.values()], 6)
        columns = {"month": [*_names(months), "all"]}

        def add(header: str, values: pd.Series, total: float, decimals: int) -> None:
            columns[header] = [figure(value, decimals) for value in (*values, total)]

        for line in self.lines:
            values = months[f"cost.{line}"]
            add(f"{line}\n{self.currency}", values, values.sum(), min(money, 2))
        # The space keeps it apart from a plug-in's line of this name.
        add(f"total \n{self.currency}", months["cost"], months["cost"].sum(), min(money, 2))
        if (baseline := self.study.baseline(label)) != label and baseline in self.months:
            other = self.months[baseline]
            # Where runs failed, the two bills are not for the same days.
            saved = (other["cost"] - months["cost"]).where(other["days"] == months["days"])
            total = saved.sum(min_count=months["cost"].count())
            add(f"saving \n{self.currency}", saved, total, min(money, 2))
        for market in list(site.market)[:MOST_MARKETS] if self.study.results.kept else ():
            for key, words in (("imported", "import"), ("exported", "export")):
                values = months[f"{market}.{key}"]
                if key == "imported" or site.market[market].sell_price is not None:
                    total = values.sum(min_count=months["cost"].count())
                    add(f"{market} {words}\n{self.study.energy_unit}", values, total, decimals_for(values, 3))
            peaks = months[f"{market}.peak_import"]
            add(f"{market} peak\n{site.power_unit}", peaks, peaks.max(), decimals_for(peaks, 3))
        compared = f"The saving is against {baseline}." if f"saving \n{self.currency}" in columns else ""
        return markup.table(columns, kind="summed") + markup.note(compared)


def _periods(months: pd.DataFrame) -> pd.PeriodIndex:
    return pd.PeriodIndex(months.index, freq="M")


def _names(months: pd.DataFrame) -> list[str]:
    return [
        f"{month.strftime('%b %Y')}" + (f" ({days:.3g} days)" if days < month.days_in_month - 0.05 else "")
        for month, days in zip(_periods(months), months["days"], strict=True)
    ]


def _series(name: str, values: pd.Series) -> Json:
    return {"name": text(name, 60), "x": [f"{each}-15" for each in _periods(values)], "y": numbers(values)}


def _frame(months: pd.DataFrame, unit: str) -> Json:
    x = axis(type="date", showgrid=False, ticks="outside", tickcolor=MUTED, hoverformat="%B %Y", tickangle=0)
    every = next((count for count in (1, 2, 3, 6) if len(months) <= 13 * count), 12 * -(-len(months) // 156))
    x |= {"tick0": f"{_periods(months)[0].year}-01-15", "dtick": f"M{every}", "tickformat": "%b\n%Y"}
    y = axis(unit, rangemode="tozero", zerolinecolor=INK)
    return frame(320, xaxis=x, yaxis=y, hovermode="x unified", showlegend=True)
