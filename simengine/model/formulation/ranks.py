"""An order of a site's buses and devices that follows from what they are, and not from their names."""

import math
from collections.abc import Mapping
from datetime import timedelta
from numbers import Real
from typing import Any

from simengine.common.arrays import Array
from simengine.devices.keys import bus_keys
from simengine.scenario.site import Site
from simengine.scenario.system import components
from simengine.series.sessions import series_names
from simengine.series.timetable import SessionsName
from simengine.tables.table import Table
from simengine.tables.values import Share

# These keys may change without changing the site, so they decide only between devices that are else alike.
LIMITS = {"capacity", "charge_max", "discharge_max", "max_level", "ramp", "import_max", "export_max", "max"}
LIMITS |= {"max_apparent_power", "lost_load_price", "spill_price", "heat_max", "cooling_max"}
NAMES = {"bus", "input", "rated_on", "from_", "to", "carrier", "peak_period", "heat_bus", "cooling_bus"}


def ranks(site: Site, opening: Mapping[str, Array]) -> dict[str, float]:
    """A number above 0 and up to 1 for each. Series are told apart by their `opening` forecast."""
    tables = {name: (kind, table) for kind, name, table in components(site)}
    own = {name: (kind, _numbers(table, opening, LIMITS)) for name, (kind, table) in tables.items()}
    attached: dict[str, list[Any]] = {bus: [] for bus in site.bus}
    for name, (_, component) in tables.items():
        for bus in _buses(name, component):
            attached[bus].append(own[name])
    places = {bus: (site.bus[bus].carrier, sorted(devices)) for bus, devices in attached.items()}

    def description(name: str) -> tuple[Any, ...]:
        component = tables[name][1]
        return own[name], sorted(places[bus] for bus in _buses(name, component)), _numbers(component, opening)

    ordered = sorted(tables, key=description)
    # Roots, so that the ranks of two devices seldom add up to those of two others.
    return {name: math.sqrt(place / len(ordered)) for place, name in enumerate(ordered, 1)}


def _buses(name: str, component: Table) -> list[str]:
    return [bus for _, bus in bus_keys(component)] or [name]


def _numbers(value: Any, opening: Mapping[str, Array], but: set[str] | None = None) -> list[float]:
    """All that a key or a table holds. Another unit scales the numbers, and so keeps their order."""
    if isinstance(value, Table):
        left_out = NAMES | (but or set())
        parts = [_numbers(entry, opening, but) for key, entry in value if key not in left_out]
    elif isinstance(value, Mapping):
        parts = sorted(_numbers(entry, opening) for entry in value.values())
    elif isinstance(value, tuple | list):
        parts = [_numbers(entry, opening) for entry in value]
    elif isinstance(value, str):
        names = series_names(value) if isinstance(value, SessionsName) else [value]
        parts = [opening[name][0].tolist() for name in names if name in opening]
    elif isinstance(value, timedelta):
        return [value.total_seconds()]
    elif isinstance(value, Share):
        parts = [[value.fraction]]
    else:
        return [float(value) if isinstance(value, Real) else -math.inf]
    # The mark keeps a share or a series from being compared with a number in some unit.
    return [math.inf, *(number for part in parts for number in part), -math.inf]
