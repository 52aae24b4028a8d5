"""A scenario: a validated system, together with the values of its series."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import PrivateAttr

from simengine.common.arrays import Array
from simengine.datafiles import Wanted
from simengine.errors import UPGRADE, InputError, located, unknown
from simengine.scenario import prices
from simengine.scenario.components import Bus, Component
from simengine.scenario.series_use import Place, Readings, SeriesUse
from simengine.scenario.site import Site, System, topology_of
from simengine.scenario.validation.checks import (
    check_physics,
    check_prices,
    check_range,
    check_size,
    check_structure,
)
from simengine.series.correlation import mixing
from simengine.series.sources import start_of
from simengine.series.spec import Record, Series
from simengine.tables.clock import Time
from simengine.tables.limits import MOST_SERIES, MOST_VALUES, check_limit
from simengine.tables.table import FrozenDict, Named, as_given, brief, is_stated
from simengine.tables.values import check_texts

FORMAT = 1


def check_format(keys: Mapping[str, Any]) -> None:
    if type(found := keys.get("format", FORMAT)) is not int or found != FORMAT:
        cause = f"this simengine reads format {FORMAT}, not {brief(found)}"
        raise InputError(f"{cause}; {UPGRADE} if the file is newer, or mend the key", "format")


@dataclass(frozen=True)
class Stored:
    """Series that were read before, and need not be read again."""

    records: Mapping[str, Record] = field(default_factory=dict)
    readings: Mapping[str, Readings] = field(default_factory=dict)
    # What each was converted to, and on which steps, where the keys may have changed since.
    wanted: Mapping[str, Wanted] = field(default_factory=dict)
    time: Time | None = None
    # From a results file: the site as it was billed, whose default prices stand.
    site: Mapping[str, Any] | None = None
    earlier_defaults: bool = False


@dataclass
class Contents:
    """What a scenario holds besides its keys."""

    # Where the paths of its data files start from.
    folder: Path
    name: str = "scenario"
    site: Site = field(init=False)
    uses: Mapping[str, SeriesUse] = field(default_factory=dict)
    records: Mapping[str, Record] = field(default_factory=dict)
    readings: Mapping[str, Readings] = field(default_factory=dict)
    # By label and spec, the extended file in which a strategy stands: its paths start from there.
    inherited: Mapping[tuple[str, str], Path] = field(default_factory=dict)
    # The file that its keys came from, and those that it extends.
    files: Sequence[Path] = ()


class Scenario(System):
    """Takes the keys of a scenario file. Files that it names are read at once, from the working folder."""

    format: int = FORMAT
    series: Named[Series] = {}
    strategies: Named[str] = {}

    _contents: Contents = PrivateAttr()

    def __init__(self, /, **keys: Any) -> None:
        self._build(keys, Path.cwd(), Stored())

    def _build(self, keys: Mapping[str, Any], folder: Path, stored: Stored) -> None:
        check_format(keys)  # First, as a file of another format may have keys that this one lacks.
        super().__init__(**keys)
        check_texts(self._given)
        check_size(self)
        check_structure(self)
        self._contents = Contents(folder)
        self._fill(
            forecast=self.forecast._fitted(self.time),
            mass_unit=self.mass_unit or {"MW": "t", "kW": "kg"}[self.power_unit],
        )
        site_keys = as_given(self)
        uses = self._name_series(site_keys)
        self._contents.uses = uses
        check_limit(len(uses), MOST_SERIES, "series", "join some, or give numbers", "series")
        values = sum(use.size(self.time) for use in uses.values())
        check_limit(values, MOST_VALUES, "values of series", "use fewer or longer steps", "time")
        outlines = {name: use.outline(self.time) for name, use in uses.items()}
        mixing(outlines, self.time.step_hours)
        self._read(stored)
        site_keys = {key: value for key, value in site_keys.items() if key in Site.model_fields}
        site_keys |= {key: getattr(self, key) for key in ("time", "forecast", "mass_unit")}
        site_keys["series"] = FrozenDict(outlines)
        if stored.site:
            self._restore_prices(stored.site)
        else:
            self._fill_prices(Site(**site_keys))
        site_keys |= {"bus": self.bus, "violation_price": self.violation_price}
        self._contents.site = Site(**site_keys)
        topology_of(self._contents.site).earlier_defaults = stored.earlier_defaults
        check_physics(self._contents.site)
        check_prices(self._contents.site, self._extremes(-1))

    def _name_series(self, site_keys: dict[str, Any]) -> dict[str, SeriesUse]:
        """Find what each series is used for. Values given in a device's key become a series, NAME.KEY."""
        uses = {name: SeriesUse(series, ("series", name)) for name, series in self.series.items()}
        for kind, name, component in self._components():
            for keys, value, role in component._varying():
                with located(kind, name, *keys):
                    if isinstance(value, float):
                        check_range(value, role)
                    elif isinstance(value, str):
                        if value not in self.series:
                            raise InputError(unknown("series", value, self.series))
                        uses[value].add(role, self._heating_value(component))
                    else:
                        own = ".".join((name, *keys))
                        if own in uses:
                            raise InputError(f"these values are named {own!r}; rename series {own!r}")
                        table = site_keys[kind][name] if len(keys) == 1 else site_keys[kind][name][keys[0]]
                        uses[own] = SeriesUse(Series(forecast=table[keys[-1]]), (kind, name, *keys))
                        uses[own].add(role, self._heating_value(component))
                        table[keys[-1]] = own
        return uses

    def _heating_value(self, component: Component) -> float | None:
        """That of the bus which a device's keys refer to."""
        bus = getattr(component, "rated_on", None) or getattr(component, "bus", None)
        bus = bus or getattr(component, "from_", None)
        return self.bus[bus].heating_value if bus else None

    def _read(self, stored: Stored) -> None:
        kept = {
            name
            for name, use in self._contents.uses.items()
            if name in stored.records and stored.wanted.get(name) in (None, use.wanted(self))
        }
        if not self.time.start:
            self._find_start(stored, kept)
        if stored.time and stored.time.first != self.time.first:
            kept = set()
        records, readings = {}, {}
        for name, use in self._contents.uses.items():
            if name in kept:
                records[name], readings[name] = stored.records[name], stored.readings.get(name, {})
            else:
                records[name], readings[name] = use.read(self, self._contents.folder)
            use.check(records[name])
        self._contents.records, self._contents.readings = records, readings

    def _find_start(self, stored: Stored, kept: set[str]) -> None:
        """Without a start, begin where all files with time stamps have begun."""
        stamps: list[Any] = []
        data = {name: use for name, use in self._contents.uses.items() if use.has_data}
        if data and data.keys() <= kept:
            stamps, data = [stored.time and stored.time.start], {}
        for name, use in data.items():
            # Had a stored series any stamps, it would have come with a start.
            if name in kept and not (stored.time and stored.time.start):
                continue
            for key, source in use.sources().items():
                with located(*use.place_of(key)):
                    stamps.append(start_of(source, self.time, self._contents.folder))
        if found := [stamp for stamp in stamps if stamp is not None]:
            self._fill(time=Time(**as_given(self.time) | {"start": max(found)}))

    def _fill_prices(self, site: Site) -> None:
        usual = prices.lost_load_price(site, self._extremes(+1))
        buses = {}
        for name, bus in self.bus.items():
            lost = bus.lost_load_price if is_stated(bus, "lost_load_price") else usual
            spill = 0.0 if bus.carrier in prices.FREE_TO_SPILL else lost
            buses[name] = Bus(**{"lost_load_price": lost, "spill_price": spill} | as_given(bus))
        self._fill(bus=FrozenDict(buses))
        if not is_stated(self, "violation_price"):
            highest = max(max(bus.lost_load_price, bus.spill_price) for bus in buses.values())
            self._fill(violation_price=min(prices.VIOLATION_FACTOR * (highest or usual), 1e12))

    def _restore_prices(self, site: Mapping[str, Any]) -> None:
        buses = {}
        for name, bus in self.bus.items():
            billed = {key: site["bus"][name][key] for key in ("lost_load_price", "spill_price")}
            buses[name] = Bus(**billed | as_given(bus))
        self._fill(bus=FrozenDict(buses))
        if not is_stated(self, "violation_price"):
            self._fill(violation_price=site["violation_price"])

    def _extremes(self, sign: int) -> dict[str, Array]:
        """The higher (+1) or lower (-1) of each series' forecast and actual."""
        pick = np.maximum if sign > 0 else np.minimum
        return {
            name: record.forecast if record.actual is None else pick(record.forecast, record.actual)
            for name, record in self._contents.records.items()
        }


def build_scenario(
    keys: Mapping[str, Any], name: str, folder: Path, stored: Stored | None = None
) -> Scenario:
    """A scenario whose files lie in `folder`; those of the stored series are not read again."""
    scenario = Scenario.__new__(Scenario)
    scenario._build(keys, folder, stored or Stored())
    scenario._contents.name = name
    return scenario


def contents_of(scenario: Scenario) -> Contents:
    return scenario._contents


def site_of(scenario: Scenario) -> Site:
    return scenario._contents.site


def unchanged_series(scenario: Scenario, changed: Sequence[Place]) -> Stored:
    """The series that stay as they are when the given keys are set."""
    contents = scenario._contents
    uses = {name: use for name, use in contents.uses.items() if not any(map(use.is_changed_by, changed))}
    wanted = {name: use.wanted(scenario) for name, use in uses.items()}
    return Stored({name: contents.records[name] for name in uses}, contents.readings, wanted, scenario.time)
