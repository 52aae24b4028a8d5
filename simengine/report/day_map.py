"""A heat map with a column for each day and a row for each hour."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from simengine.common.arrays import Array
from simengine.report.style import INK, Json, axis, date_text, frame, numbers
from simengine.tables.clock import DAY, Time

# Beyond these, a column stands for a week.
MOST_DAYS = 1_100
# Up to these, each step has a cell of its own.
FEW_STEPS = 2_250


@dataclass(frozen=True)
class DayMap:
    """`x` and `y` are the middle of each step's cell, and `note` tells what the cells leave out."""

    trace: Json
    layout: Json
    x: pd.DatetimeIndex
    y: Array
    note: str


def day_map(values: Array, time: Time, unit: str, digits: int = 7) -> DayMap:
    """Of the steps from the first episode's start, on the local clock, by which people live."""
    stamps = pd.date_range(time.first, periods=len(values), freq=pd.Timedelta(time.step)).tz_localize(None)
    first = stamps[0].normalize()
    day = (stamps.normalize() - first).days.to_numpy()
    days = 1 if len(values) <= MOST_DAYS * time.steps_per_day else 7
    slots = time.steps_per_day if len(values) <= FEW_STEPS or time.steps_per_day <= 24 else 24
    column, slot = day // days, ((stamps - stamps.normalize()) // (DAY / slots)).to_numpy()
    cells = pd.Series(values).groupby([slot, column]).mean().unstack()
    cells = cells.reindex(index=range(slots), columns=range(column[-1] + 1))
    height, middle = 24 / slots, first + DAY * (days // 2)
    rows = np.reshape(np.array(numbers(cells.to_numpy().ravel(), digits), object), cells.shape)
    heat: Json = {"type": "heatmap", "z": rows.tolist(), "colorscale": "Viridis", "hoverongaps": False}
    heat |= {"x0": str(middle), "dx": 86_400_000 * days, "y0": height / 2, "dy": height}
    heat["hovertemplate"] = "%{x|%a %d %b %Y}, at %{y:.1f} h: %{z:,.4~r}<extra></extra>"
    heat["colorbar"] = {"thickness": 10, "outlinewidth": 0, "title": axis(unit)["title"] | {"side": "right"}}
    del heat["colorbar"]["title"]["standoff"]
    x_axis = axis("day", type="date", showgrid=False, nticks=5, tickangle=0, ticks="outside", tickcolor=INK)
    x_axis["range"] = [str(first - DAY / 2), str(first + (int(day[-1]) + 0.5) * DAY)]
    if day[-1] < 6:
        x_axis |= {"dtick": 86_400_000, "tickformat": "%d %b"}
    y_axis = axis("hour, local time", range=[0, 24], dtick=6, showgrid=False, zeroline=False)
    note = ""
    if days > 1:
        note = "Each column is the mean of seven days."
    elif len(skips := np.flatnonzero(np.diff(stamps) > pd.Timedelta(time.step))) and slots >= 24:
        note = f"The clocks skip the white hour of {date_text(stamps[skips[0]])}."
    x = middle + pd.to_timedelta(column * days, "D")
    return DayMap(heat, frame(280, xaxis=x_axis, yaxis=y_axis), x, (slot + 0.5) * height, note)
