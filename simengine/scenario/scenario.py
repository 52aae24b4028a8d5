"""A scenario: a validated system, together with the values of its series."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import PrivateAttr

from simengine.arrays import Array
from simengine.errors import UPGRADE, InputError, located, unknown
from simengine.scenario import prices
from simengine.scenario.checks import check_physics, check_prices, check_range, check_size, check_structure
from simengine.scenario.clock import Time
from simengine.scenario.components import Bus, Component
from simengine.scenario.correlation import mixing
from simengine.scenario.files import Wanted
from simengine.scenario.keys import check_texts
from simengine.scenario.limits import MOST_SERIES, MOST_VALUES, check_limit
from simengine.scenario.series import Record, Series
from simengine.scenario.site import Site, System
from simengine.scenario.sources import start_of
from simengine.scenario.table import FrozenDict, Named, as_given, brief
from simengine.scenario.use import Place, Readings, SeriesUse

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


class Scenario(System):
    """Takes the keys of a scenario file. Files that it names are read at once, from the working folder."""

    format: int = FORMAT
    series: Named[Series] = {}
    strategies: Named[str] = {}

    _site: Site = PrivateAttr()
    _records: Mapping[str, Record] = PrivateAttr()
    _readings: Mapping[str, Readings] = PrivateAttr()
    _uses: Mapping[str, SeriesUse] = PrivateAttr()
    _folder: Path = PrivateAttr()
    # By label and spec, the extended file in which a strategy stands: its paths start from there.
    _inherited: Mapping[tuple[str, str], Path] = PrivateAttr(default_factory=dict)
    _name: str = PrivateAttr("scenario")
    # The file that its keys came from, and those that it extends.
    _files: Sequence[Path] = PrivateAttr(())

    def __init__(self, /, **keys: Any) -> None:
        self._build(keys, Path.cwd(), Stored())

    @classmethod
    def _from_keys(
        cls, keys: Mapping[str, Any], name: str, folder: Path, stored: Stored | None = None
    ) -> "Scenario":
        """A scenario whose files lie in `folder`; those of the stored series are not read again."""
        scenario = cls.__new__(cls)
        scenario._build(keys, folder, stored or Stored())
        scenario._name = name
        return scenario

    def _build(self, keys: Mapping[str, Any], folder: Path, stored: Stored) -> None:
        check_format(keys)  # First, as a file of another format may have keys that this one lacks.
        super().__init__(**keys)
        check_texts(self._given)
        check_size(self)
        check_structure(self)
        self._folder = folder
        self._fill(
            forecast=self.forecast._fitted(self.time),
            mass_unit=self.mass_unit or {"MW": "t", "kW": "kg"}[self.power_unit],
        )
        site_keys = as_given(self)
        uses = self._name_series(site_keys)
        self._uses = uses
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
        self._site = Site(**site_keys)
        self._site._earlier_defaults = stored.earlier_defaults
        check_physics(self._site)
        check_prices(self._site, self._extremes(-1))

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

    def _stored(self, changed: Sequence[Place]) -> Stored:
        """The series that stay as they are when the given keys are set."""
        uses = {name: use for name, use in self._uses.items() if not any(map(use.is_changed_by, changed))}
        wanted = {name: use.wanted(self) for name, use in uses.items()}
        return Stored({name: self._records[name] for name in uses}, self._readings, wanted, self.time)

    def _read(self, stored: Stored) -> None:
        kept = {
            name
            for name, use in self._uses.items()
            if name in stored.records and stored.wanted.get(name) in (None, use.wanted(self))
        }
        if not self.time.start:
            self._find_start(stored, kept)
        if stored.time and stored.time.first != self.time.first:
            kept = set()
        records, readings = {}, {}
        for name, use in self._uses.items():
            if name in kept:
                records[name], readings[name] = stored.records[name], stored.readings.get(name, {})
            else:
                records[name], readings[name] = use.read(self, self._folder)
            use.check(records[name])
        self._records, self._readings = records, readings

    def _find_start(self, stored: Stored, kept: set[str]) -> None:
        """Without a start, begin where all files with time stamps have begun."""
        stamps: list[Any] = []
        data = {name: use for name, use in self._uses.items() if use.has_data}
        if data and data.keys() <= kept:
            stamps, data = [stored.time and stored.time.start], {}
        for name, use in data.items():
            # Had a stored series any stamps, it would have come with a start.
            if name in kept and not (stored.time and stored.time.start):
                continue
            for key, source in use.sources().items():
                with located(*use.place_of(key)):
                    stamps.append(start_of(source, self.time, self._folder))
        if found := [stamp for stamp in stamps if stamp is not None]:
            self._fill(time=Time(**as_given(self.time) | {"start": max(found)}))

    def _fill_prices(self, site: Site) -> None:
        usual = prices.lost_load_price(site, self._extremes(+1))
        buses = {}
        for name, bus in self.bus.items():
            lost = bus.lost_load_price if bus._has("lost_load_price") else usual
            spill = 0.0 if bus.carrier in prices.FREE_TO_SPILL else lost
            buses[name] = Bus(**{"lost_load_price": lost, "spill_price": spill} | as_given(bus))
        self._fill(bus=FrozenDict(buses))
        if not self._has("violation_price"):
            highest = max(max(bus.lost_load_price, bus.spill_price) for bus in buses.values())
            self._fill(violation_price=min(prices.VIOLATION_FACTOR * (highest or usual), 1e12))

    def _restore_prices(self, site: Mapping[str, Any]) -> None:
        buses = {}
        for name, bus in self.bus.items():
            billed = {key: site["bus"][name][key] for key in ("lost_load_price", "spill_price")}
            buses[name] = Bus(**billed | as_given(bus))
        self._fill(bus=FrozenDict(buses))
        if not self._has("violation_price"):
            self._fill(violation_price=site["violation_price"])

    def _extremes(self, sign: int) -> dict[str, Array]:
        """The higher (+1) or lower (-1) of each series' forecast and actual."""
        pick = np.maximum if sign > 0 else np.minimum
        return {
            name: record.forecast if record.actual is None else pick(record.forecast, record.actual)
            for name, record in self._records.items()
        }
