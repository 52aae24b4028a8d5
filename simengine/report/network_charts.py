"""Charts of a day's voltages, pressures and temperatures, with their limits."""

import math
from collections.abc import Iterable, Iterator
from itertools import cycle

import numpy as np

from simengine.report.canvas import Canvas
from simengine.report.style import ALARM, PALETTE, Chart, Json
from simengine.scenario.network.levels import Network
from simengine.scenario.site import topology_of

# Less than this, in the unit of power, is an idle pipe.
IDLE = 1e-6


def gauges(day: Canvas) -> Iterator[Chart]:
    networks = [
        network for network in topology_of(day.site).networks if set(network.tree.buses) & set(day.buses)
    ]
    for network in day.first(networks, "networks"):
        yield _levels(day, network)
    for name in day.first(
        [name for name in day.shown(day.site.link) if name in topology_of(day.site).heat_pipes], "heat pipes"
    ):
        link, running = day.site.link[name], abs(day.read(name, "flow")) > IDLE
        traces = [
            day.stairs(end, day.read(name, f"{end}_temperature"), colour)
            for end, colour in zip(("inlet", "outlet"), PALETTE, strict=False)
        ]
        traces += _limits(day, {link.min_temperature, link.max_temperature})
        idle = "" if running.all() else " (at the return temperature while idle)"
        yield day.chart(f"temperature.{name}", f"Temperatures in {name}{idle}", traces, "°C")


def _levels(day: Canvas, network: Network) -> Chart:
    levels = {bus: day.read(bus, network.quantity) for bus in network.tree.buses if bus in day.buses}
    furthest = sorted(levels, key=lambda bus: -np.nan_to_num(abs(levels[bus] - network.held)).max())
    kept = furthest[: day.most]
    buses = [bus for bus in levels if bus in kept]
    traces = [day.stairs(bus, levels[bus], colour) for bus, colour in zip(buses, cycle(PALETTE))]
    traces += _limits(day, {limit for bus in buses for limit in network.limits[bus] if 0 < limit < math.inf})
    title = f"{network.quantity.capitalize()}s from {network.tree.root}"
    if len(buses) < len(levels):
        title += f": the {len(buses)} of {len(levels)} buses that deviate most"
    return day.chart(f"{network.quantity}.{network.tree.root}", title, traces, network.unit)


def _limits(day: Canvas, limits: Iterable[float | None]) -> list[Json]:
    return [
        day.stairs("limit", limit, ALARM, dash="dash", width=1)
        | {"legendgroup": "limit", "showlegend": not index}
        for index, limit in enumerate(sorted(limit for limit in limits if limit is not None))
    ]
