"""The parts of a large system that are shown one at a time: its stations, and its carriers."""

import re
from collections import defaultdict

from simengine.scenario.site import Site, topology_of

# A system with up to this many buses is shown whole.
FEW_BUSES = 8
MOST_STATIONS = 12


def parts(site: Site) -> dict[str, list[str]]:
    """The buses of each part, by its title; nothing if the system is better shown whole."""
    stations = _stations(site)
    if len(site.bus) <= FEW_BUSES or not (site.link or stations):
        return {}
    found: dict[str, list[str]] = defaultdict(list)
    names = [_shared_words(buses) for buses in stations]
    for name, buses in list(zip(names, stations, strict=True))[:MOST_STATIONS]:
        found[f"Station {name}" if name and names.count(name) == 1 else f"The station of {buses[0]}"] = buses
    for name, bus in site.bus.items():
        found[f"All {bus.carrier} buses"].append(name)
    return dict(found)


def left_out(site: Site) -> str:
    count = len(_stations(site))
    return f"The first {MOST_STATIONS} of {count} stations can be picked." if count > MOST_STATIONS else ""


def _stations(site: Site) -> list[list[str]]:
    """The groups of buses that converters join, if there are several."""
    groups = topology_of(site).connected([port.bus for port in each.ports] for each in site.declared.values())
    stations = [buses for buses in groups if len(buses) > 1]
    return stations if len(stations) > 1 else []


def _shared_words(names: list[str]) -> str:
    """What all of a station's buses have in their names, such as "north" or "3"."""
    for pattern in (r"[^\W_]+", r"\d+"):
        first, *others = (re.findall(pattern, name) for name in names)
        shared = [word for word in first if word.lower() != "station" and all(word in own for own in others)]
        if shared:
            return " ".join(shared)
    return ""
