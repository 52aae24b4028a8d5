"""The bills, month by month. A short study has only their tables, and only if it has single charges."""

from collections.abc import Iterator
from functools import cached_property
from itertools import cycle, islice

import pandas as pd

from simengine.report import markup
from simengine.report.canvas import MOST
from simengine.report.long_run import MOST_LINES, left_out
from simengine.report.overview import LINE_COLOURS, ledger_lines, shown
from simengine.report.reading import Study
from simengine.report.record import Record, main_market
from simengine.report.style import INK, MUTED, Chart, Json, axis, frame, numbers, sentences, text
from simengine.report.viewers import by_strategy
from simengine.results.analysis.bill_items import charge_notes, charged
from simengine.results.analysis.bills import bills, can_bill, caveat
from simengine.results.digits import decimals_for, figure
from simengine.scenario.market import demand_charges
from simengine.scenario.site import Site

PAGE_BYTES = 500_000
# With more bars than these in a chart, each strategy is a line.
MOST_BARS = 80
MOST_MARKETS = 3


class Bills:
    """`months` has a table for each strategy that has a bill, with a row for each month."""

    def __init__(self, study: Study) -> None:
        self.study, self.currency = study, study.site.currency
        self.months: dict[str, pd.DataFrame] = {}
        self.is_long, reader = Record(study).is_long, study.reader
        if not (self.is_long or any(charged(reader.scenario(variant)) for variant in reader.grid.variants)):
            return
        if not can_bill(reader, "month"):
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
        compared = markup.charts(*self.compared()) + markup.charts(*islice(self.billed(), MOST))
        return compared + viewer + markup.note(sentences(notes))

    def compared(self) -> Iterator[Chart]:
        """All strategies side by side: their cost, and their peak where it is billed."""
        if self.months and self.is_long:
            yield self._side_by_side("bills", "Bill of each month", "cost", self.currency)
        billing = (m for site in self._sites if (m := main_market(site)) and demand_charges(site.market[m]))
        for market in dict.fromkeys(billing):
            title, unit = f"Highest import from {market} in each month", self.study.site.power_unit
            yield self._side_by_side(f"peaks.{market}", title, f"{market}.peak_import", unit)

    def billed(self) -> Iterator[Chart]:
        """Side by side too: the billed power of each named demand charge that ever bills any."""
        markets = (entry for site in self._sites for entry in site.market.items())
        for market, charge in dict.fromkeys(
            (name, each) for name, own in markets for each in own.demand_charge
        ):
            column, unit = f"{market}.billed[{charge}]", self.study.site.power_unit
            if any(own[column].any() for own in self.months.values()):
                title = f"{market}: billed power of the demand charge {charge}"
                yield self._side_by_side(f"billed.{market}.{charge}", title, column, unit)

    @property
    def _sites(self) -> list[Site]:
        """Those whose powers are drawn."""
        return [
            self.study.of(label).site for label in self.months if self.study.results.kept and self.is_long
        ]

    def by_line(self, label: str) -> Iterator[Chart]:
        if (months := self.months.get(label)) is None or not self.is_long:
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
        # In a sweep, some points may lack the column's market or charge.
        having = [label for label, own in self.months.items() if own[column].notna().any()]
        labels, traces = having[:MOST_LINES], []
        months = next(iter(self.months.values()))
        for label in labels:
            trace = _series(self.study.marked(label), self.months[label][column])
            trace["marker"] = {"color": self.study.colours[label]}
            as_bars = len(labels) * len(months) <= MOST_BARS
            traces.append(
                trace | ({"type": "bar"} if as_bars else {"type": "scatter", "mode": "lines+markers"})
            )
        # A sweep's long labels take a line of the legend each.
        layout = _frame(months, unit)
        layout["height"] += 20 * max(len(labels) - 3, 0) * bool(self.study.results.varied)
        return Chart(key, title, traces, layout, sentences(left_out(having)))

    def _view(self, label: str) -> str:
        if label not in self.months:
            return markup.view({}, f"There is no bill for {label}, as its runs failed.")
        return markup.view({"": list(self.by_line(label))}, table=self._table(label) + self._charges(label))

    @cached_property
    def _decimals(self) -> int:
        """Of money. They are the same for all strategies, so that a column stays in its place."""
        return min(decimals_for([own["cost"].abs().sum() for own in self.months.values()], 6), 2)

    def _table(self, label: str) -> str:
        months, site = self.months[label], self.study.of(label).site
        money = self._decimals
        columns = {"month": [*_names(months), "all"]}

        def add(header: str, values: pd.Series, total: float, decimals: int) -> None:
            columns[header] = [figure(value, decimals) for value in (*values, total)]

        for line in self.lines:
            values = months[f"cost.{line}"]
            add(f"{line}\n{self.currency}", values, values.sum(), money)
        # The space keeps it apart from a plug-in's line of this name.
        add(f"total \n{self.currency}", months["cost"], months["cost"].sum(), money)
        if (baseline := self.study.baseline(label)) != label and baseline in self.months:
            other = self.months[baseline]
            # Where runs failed, the two bills are not for the same days.
            saved = (other["cost"] - months["cost"]).where(other["days"] == months["days"])
            total = saved.sum(min_count=months["cost"].count())
            add(f"saving \n{self.currency}", saved, total, money)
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

    def _charges(self, label: str) -> str:
        """The items that a utility's invoice lists one by one."""
        months, site = self.months[label], self.study.of(label).site
        if not (self.study.results.kept and (items := charged(site))):
            return ""
        columns = {"month": [*_names(months), "all"]}
        for item in items:
            values = months[item.column]
            total = values.max() if item.is_highest else values.sum(min_count=months["cost"].count())
            decimals = decimals_for(values, 4) if item.is_highest else 2
            header = f"{item.market}: {item.words}\n{item.unit(site)}"
            columns[header] = [figure(value, decimals) for value in (*values, total)]
        notes = markup.note(" ".join(charge_notes(site, "month")))
        if self.is_long:
            return markup.table(columns, kind="summed") + notes
        # A month or two, and maybe many charges: each gets a row.
        periods, names = columns.pop("month"), [header.replace("\n", " (") + ")" for header in columns]
        rows = dict(zip(periods, zip(*columns.values(), strict=True), strict=True))
        return markup.table({"charge": names, **rows}) + notes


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
