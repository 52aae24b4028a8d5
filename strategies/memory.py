"""Refusing arguments that the machine has no memory for, before anything is played.

The bytes are measured, and then set low, so as to refuse no size that fits.
"""

import os
import sys
from contextlib import suppress
from pathlib import Path

from simengine import InputError, Site

# For each step, and each uncertain series.
SAMPLED_DAY_BYTES = 32
# For each step, and each set-point.
SCENARIO_BYTES = 1000
PLAN_BYTES = 32
PARTICLE_BYTES = 12
# Where the system does not tell.
ASSUMED_BYTES = 256 * 10**9
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def check_memory(needed: int, **arguments: int | None) -> None:
    """`arguments` are those that the need grows with."""
    if needed > (most := _available()):
        given = {name: value for name, value in arguments.items() if value is not None}
        sizes = " with ".join(f"{name}={value}" for name, value in given.items())
        raise InputError(
            f"{sizes} needs at least {needed / 1e9:,.1f} GB of memory, and this machine has "
            f"{most / 1e9:,.1f} GB; lower {' or '.join(given)}"
        )


def uncertain_values(site: Site) -> int:
    """How many numbers a sampled day has."""
    return _steps(site) * sum(series.kind != "certain" for series in site.series.values())


def plan_values(site: Site) -> int:
    return _steps(site) * len(site.setpoints)


def sampling_bytes(site: Site, days: int, clusters: int | None = None) -> int:
    if not (values := uncertain_values(site)):
        return 0
    # k-means holds the distance of each day from each cluster.
    distances = days * clusters if clusters and clusters < days else 0
    return max(SAMPLED_DAY_BYTES * days * values, 8 * distances)


def outlook_bytes(site: Site, days: int) -> int:
    """Of `bilevel`, which holds two samples, each with a price and an error for every tree of buses."""
    if not (values := uncertain_values(site)):
        return 0
    trees = len({site.tree_of(bus).root for bus in site.bus})
    return max(sampling_bytes(site, days), 16 * days * (values + 2 * trees * _steps(site)))


def swarm_bytes(site: Site, solver: str, particles: int, iterations: int, swarms: int = 1) -> int:
    # Each firefly looks at all others, and each swarm keeps its curve.
    pairs = 12 * particles**2 if "firefly" in solver else 0
    return max(pairs, swarms * particles * plan_values(site) * PARTICLE_BYTES) + 8 * swarms * iterations


def _steps(site: Site) -> int:
    return min(site.time.count(site.forecast.day_ahead_horizon), site.time.steps)


def _available() -> int:
    """The machine's memory, or less where a container or `ulimit -v` limits it."""
    if sys.platform == "win32":
        return ASSUMED_BYTES
    import resource

    limits = [
        os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"),
        resource.getrlimit(resource.RLIMIT_AS)[0],
    ]
    for file in _CONTAINER_LIMITS:
        with suppress(OSError, ValueError):
            limits.append(int(Path(file).read_text("ascii")))
    return min(limit for limit in limits if limit > 0)
