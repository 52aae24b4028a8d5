"""What the charts of a day are drawn with: its time axis, its columns, and the devices in view."""

from collections.abc import Mapping
from datetime import timezone
from itertools import islice
from typing import Any, TypeVar

import numpy as np

from simengine.common.arrays import Array
from simengine.devices.declaration import Declaration, WeightedSum
from simengine.devices.keys import buses_of
from simengine.report.flows import logged_sum
from simengine.report.reading import Span, Study
from simengine.report.style import MUTED, Chart, Json, axis, frame, numbers, text
from simengine.results.hdf5.layout import escape
from simengine.scenario.site import topology_of
from simengine.tables.table import Table

# Charts of one topic, and lines or bars in one chart.
MOST = 12
MOST_POINTS = 400

T = TypeVar("T", bound=Table)


class Canvas:
    def __init__(
        self, study: Study, label: str, span: Span, most: int | None = MOST, buses: list[str] | None = None
    ) -> None:
        """With `buses`, it shows only those, and what is on them."""
        study = study.of(label)
        self.buses, self.is_whole = (
            [bus for bus in buses or study.site.bus if bus in study.site.bus],
            not buses,
        )
        self.study, self.site, self.label, self.span, self.most = study, study.site, label, span, most
        time = self.site.time
        self.index = (span.run, slice(span.start, span.stop))
        self.steps = span.stop - span.start
        # The steps that are averaged into one point.
        self.stride = -(-self.steps // MOST_POINTS) if most else 1
        self.start = span.begins(time)
        self._milliseconds = time.step.total_seconds() * 1000
        self.notes: list[str] = []

    def shown(self, tables: Mapping[str, T]) -> dict[str, T]:
        """Those of some devices, markets or links that touch the buses in view."""
        return {
            name: table for name, table in tables.items() if not set(self.buses).isdisjoint(buses_of(table))
        }

    def shown_devices(self) -> dict[str, Declaration]:
        return {name: self.site.declared[name] for name in self.shown(topology_of(self.site).devices)}

    def logged(self, device: str, terms: WeightedSum) -> Array:
        return np.asarray(logged_sum(self.study, self.label, self.index, device, terms))

    def planned(self, setpoint: str) -> Array | None:
        """The day-ahead plan, if there is one."""
        plans, per_day = self.study.group(self.label, "plans"), self.site.time.steps_per_day
        if escape(setpoint) not in plans:
            return None
        days = slice(self.span.start // per_day, -(-self.span.stop // per_day))
        joined = plans[escape(setpoint)][self.span.run, days, :per_day].ravel()
        # After a change of clocks, a local day begins within a day of planning.
        return np.asarray(joined[self.span.start % per_day :][: self.steps])

    @property
    def price_unit(self) -> str:
        return f"{self.site.currency}/{self.study.energy_unit}"

    def note(self, words: str) -> None:
        """Tell, once, what is left out."""
        if words not in self.notes:
            self.notes.append(words)

    def first(self, names: Any, noun: str) -> list[Any]:
        if self.most and len(names) > self.most:
            self.note(f"The first {self.most} of {len(names)} {noun} are shown.")
        return list(islice(names, self.most))

    def read(self, name: str, quantity: str) -> Array:
        return self.study.column(self.label, f"{name}.{quantity}", self.index)

    def stamp(self, step: float) -> str:
        """Always in the first step's offset from UTC, so that a change of clocks cannot fold the axis."""
        return str(self.start.tz_localize(None).to_pydatetime() + step * self.site.time.step)

    def thin(self, values: Array) -> Array:
        starts = np.arange(0, self.steps, self.stride)
        return np.asarray(np.add.reduceat(values, starts) / np.diff(starts, append=self.steps))

    def trace(self, kind: str, name: str, values: Array, at: float = 0) -> Json:
        dx = self._milliseconds * self.stride
        return {"type": kind, "name": text(name), "x0": self.stamp(at), "dx": dx, "y": numbers(values)}

    def stairs(self, name: str, values: Any, colour: str, **line: Any) -> Json:
        thinned = self.thin(np.broadcast_to(values, self.steps))
        trace = self.trace("scatter", name, np.append(thinned, thinned[-1]))
        return trace | {"mode": "lines", "line": {"shape": "hv", "color": colour, "width": 2} | line}

    def bars(self, name: str, values: Array, colour: str, hatched: bool = False) -> Json:
        marker: Json = {"color": colour, "line": {"width": 0}}
        if hatched:
            marker["pattern"] = {"shape": "/", "size": 5, "fgcolor": colour, "bgcolor": "white"}
        width = self._milliseconds * self.stride * (0.92 if self.steps <= 48 else 1)
        return self.trace("bar", name, self.thin(values)) | {"marker": marker, "offset": 0, "width": width}

    def chart(
        self, key: str, title: str, traces: list[Json], unit: str, height: int = 250, **y: Any
    ) -> Chart:
        clock = "%H:%M" if self.steps * self.site.time.step_hours <= 25 else "%H:%M<br>%d %b"
        x = axis(f"time ({timezone(self.start.utcoffset())})", type="date", showgrid=False)
        x |= {"range": [self.stamp(0), self.stamp(self.steps)], "tickformat": clock, "ticks": "outside"}
        x |= {"hoverformat": clock.replace("<br>", ", "), "tickcolor": MUTED, "tickangle": 0, "nticks": 7}
        layout = frame(height, xaxis=x, yaxis=axis(unit, **y), hovermode="x unified", barmode="relative")
        return Chart(key, title, traces, layout | {"showlegend": True, "legend": {"traceorder": "normal"}})
