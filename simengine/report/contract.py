"""A market's prices over a week, for `check`: tables for the terminal, and a chart for the page."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from datetime import date
from itertools import pairwise

import numpy as np
import pandas as pd

from simengine.common.arrays import Array
from simengine.report.style import MUTED, PALETTE, Chart, Json, axis, date_text, frame, numbers
from simengine.report.understood import Table
from simengine.results.digits import decimals_for, figure
from simengine.scenario.validation.contract_terms import number_text
from simengine.tables.when import MONTHS, WEEKDAYS, months_in_words, run_texts

SIDES = {"buy_price": "buy", "sell_price": "sell"}
# A price that changes more often in a day is drawn, and not listed.
MOST_LISTED = 10
BARS = "▁▂▃▄▅▆▇█"
PLAIN_BARS = "_.-=+*#@"


def period(week: Json) -> str:
    """Like "in the week from Monday 6 January 2025"."""
    first, last = (_date(week["days"][at]) for at in (0, -1))
    if first == last:
        return f"on {_named(first)}{', a holiday' * week['days'][0]['holiday']}"
    if len(week["days"]) < 7:
        return f"from {_named(first)} to {_named(last)}"
    said = f"in the week from {_named(first)}"
    if 0 < len(week["months"]) < 12:
        said += f", and in weeks like it {months_in_words(MONTHS[month - 1] for month in week['months'])}"
    return said


def other_days(contract: Json) -> str:
    if not (others := contract["other_days"]):
        return ""
    count, first = others["count"], date_text(date.fromisoformat(others["first"]))
    days = f"{count:,} other days, of which the first is" if count > 1 else "one other day,"
    return f"Prices are different on {days} {first}."


def tables(week: Json, unit: str, bars: str) -> Iterator[Table]:
    """One for each price that varies. `bars` are the characters to draw with, from low to high."""
    for key in (key for key in SIDES if key in week["days"][0]):
        if max(len(day[key]) for day in week["days"]) > MOST_LISTED:
            yield _drawn(week["days"], key, unit, bars)
        else:
            yield _listed(week["days"], key, unit)


def _listed(days: Sequence[Json], key: str, unit: str) -> Table:
    """Days with the same prices share their rows, of which each price has one."""
    alike: dict[str, list[Json]] = defaultdict(list)
    for day in days:
        alike[repr(day[key])].append(day)
    prices = {span["price"] for day in days for span in day[key]}
    decimals = max(len(number_text(price, 6).partition(".")[2]) for price in prices)
    rows = []
    for group in alike.values():
        hours = defaultdict(list)
        for span in group[0][key]:
            hours[span["price"]].append(f"{span['from']}-{span['until']}")
        names = run_texts((_date(day).weekday() for day in group if not day["holiday"]), WEEKDAYS)
        names += ["holiday"] if any(day["holiday"] for day in group) else []
        for number, (price, spans) in enumerate(hours.items()):
            rows.append(["" if number else ", ".join(names), ", ".join(spans), figure(price, decimals)])
    return Table(["days", "hours", f"{SIDES[key]} price\n{unit}"], rows, 2)


def _drawn(days: Sequence[Json], key: str, unit: str, bars: str) -> Table:
    """A bar for each hour's mean, on one scale for all days."""
    prices = [span["price"] for day in days for span in day[key]]
    decimals, hourly = decimals_for(prices, 4), np.array([_hourly(day[key]) for day in days])
    heights = np.interp(hourly, [np.nanmin(hourly), np.nanmax(hourly)], [0, len(bars) - 1]).round()
    rows = []
    for day, own in zip(days, heights, strict=True):
        drawing = "".join(" " if np.isnan(height) else bars[int(height)] for height in own)
        edges, values = _stairs(day[key])
        figures = values.min(), np.average(values, weights=np.diff(edges)), values.max()
        name = f"{WEEKDAYS[_date(day).weekday()][:3]} {_date(day).day}"
        rows.append([name, drawing, *(figure(value, decimals) for value in figures)])
    headers = [f"{name}\n{unit}" for name in ("min", "mean", "max")]
    return Table(["day", f"{SIDES[key]} price by hour\n0     6     12    18", *headers], rows, 2)


def _stairs(spans: Sequence[Json]) -> tuple[Array, Array]:
    """The hours of the clock at which prices begin and the last one ends, and the prices."""
    clocks = [*(span["from"] for span in spans), spans[-1]["until"]]
    hours = [sum(int(part) / 60**at for at, part in enumerate(clock.split(":"))) for clock in clocks]
    return np.array(hours), np.array([span["price"] for span in spans])


def _hourly(spans: Sequence[Json]) -> list[float]:
    edges, values = _stairs(spans)
    overlaps = (np.diff(np.clip(edges, *hour)) for hour in pairwise(range(25)))
    return [np.average(values, weights=overlap) if overlap.any() else np.nan for overlap in overlaps]


def chart(market: str, contract: Json, week: Json) -> Chart:
    days, flat, traces = week["days"], contract["flat"], []
    for (key, side), colour in zip(SIDES.items(), PALETTE, strict=False):
        if key not in days[0] and key not in flat:
            continue
        x, y = [], []
        for day in days:
            edges, values = _stairs(day[key] if key in day else next(day[k] for k in SIDES if k in day))
            x += [str((pd.Timestamp(day["date"]) + pd.Timedelta(hours=hour)).round("s")) for hour in edges]
            y += [*values, values[-1]] if key in day else [flat[key]] * len(edges)
        line = {"color": colour, "width": 2, "shape": "hv"}
        traces.append(
            {"type": "scatter", "mode": "lines", "name": side, "x": x, "y": numbers(y), "line": line}
        )
    time = axis("local time", type="date", ticks="outside", tickcolor=MUTED, hoverformat="%a %d %b, %H:%M")
    time |= {"tickformat": "%H:%M\n%a"}
    if len(days) > 2:
        time |= {"tickformat": "%a\n%e", "dtick": 86_400_000, "ticklabelmode": "period"}
    y_axis = axis(contract["unit"], rangemode="tozero")
    layout = frame(280, xaxis=time | {"tickangle": 0}, yaxis=y_axis, hovermode="x unified", showlegend=True)
    return Chart(f"prices.{market}.{days[0]['date']}", f"Prices {period(week)}", traces, layout)


def _date(day: Json) -> date:
    return date.fromisoformat(day["date"])


def _named(day: date) -> str:
    return f"{WEEKDAYS[day.weekday()]} {date_text(day)}"
