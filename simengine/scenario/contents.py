"""What a scenario holds besides its keys, and the part of that which another one can take over."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from simengine.datafiles import Extent, Wanted
from simengine.devices.registry import Kinds
from simengine.scenario.series_use import Readings, SeriesUse
from simengine.scenario.sessions import (
    Log,
    SessionSource,
)
from simengine.scenario.site import Site
from simengine.scenario.urdb.rate import Rate
from simengine.series.outline import SeriesOutline
from simengine.series.record import Record
from simengine.tables.clock import Time


@dataclass(frozen=True)
class Stored:
    """Series that were read before, and need not be read again."""

    records: Mapping[str, Record] = field(default_factory=dict)
    readings: Mapping[str, Readings] = field(default_factory=dict)
    # What each was converted to, and on which steps, where the keys may have changed since.
    read_as: Mapping[str, tuple[Wanted, bool]] = field(default_factory=dict)
    time: Time | None = None
    extents: Mapping[str, Sequence[Extent]] = field(default_factory=dict)
    rates: Mapping[str, Rate] = field(default_factory=dict)
    logs: Mapping[str, Log] = field(default_factory=dict)
    # From a results file: the site as it was billed, whose default prices stand.
    site: Mapping[str, Any] | None = None
    earlier_defaults: bool = False
    # The plug-in kinds that were loaded already, and whether the files of others may be run.
    kinds: Kinds = field(default_factory=dict)
    allow_code: bool = False
    # In an assumed scenario: the true one's series, which are released whether or not it uses them.
    outlines: Mapping[str, SeriesOutline] = field(default_factory=dict)


@dataclass
class Contents:
    """What a scenario holds besides its keys."""

    # Where the paths of its data files start from.
    folder: Path
    name: str = "scenario"
    site: Site = field(init=False)
    # The site that strategies are told of. A results file builds it only when it is needed.
    told: Site | None = None
    uses: Mapping[str, SeriesUse] = field(default_factory=dict)
    records: Mapping[str, Record] = field(default_factory=dict)
    readings: Mapping[str, Readings] = field(default_factory=dict)
    # By market, the rate that its `urdb` gave.
    rates: Mapping[str, Rate] = field(default_factory=dict)
    # By table, the log that it names; and by device, where its sessions come from.
    logs: Mapping[str, Log] = field(default_factory=dict)
    sessions: Mapping[str, SessionSource] = field(default_factory=dict)
    # Where `[time]` left the span open: how far each series reaches, and the one that ends the scenario.
    extents: Mapping[str, Sequence[Extent]] = field(default_factory=dict)
    ended_by: str | None = None
    # By label and spec, the extended file in which a strategy stands: its paths start from there.
    inherited: Mapping[tuple[str, str], Path] = field(default_factory=dict)
    # The file that its keys came from, and those that it extends.
    files: Sequence[Path] = ()
