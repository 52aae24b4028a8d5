"""A scenario: a validated system, together with the values of its series."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import PrivateAttr

from simengine.common.arrays import Array
from simengine.datafiles import Extent
from simengine.devices.keys import bus_keys, varying_keys
from simengine.devices.registry import Kinds, from_packages, named_kind
from simengine.errors import UPGRADE, InputError, located, plug_in_fault, unknown
from simengine.scenario import prices
from simengine.scenario.assumed import Assumed, check_same_parts
from simengine.scenario.bus import Bus
from simengine.scenario.contents import Contents, Stored
from simengine.scenario.formulas import formula_outline, formula_record, linked
from simengine.scenario.loading.overrides import override
from simengine.scenario.series_use import Place, SeriesUse, check_counts, overlap
from simengine.scenario.sessions import (
    check_same_sessions,
    logged_days,
    logs_of,
    name_sessions,
    outlines_of,
    sources_of,
    written_out,
)
from simengine.scenario.site import Site, topology_of
from simengine.scenario.span import closed
from simengine.scenario.system import System, built, components, plug_ins_of
from simengine.scenario.urdb.markets import markets_written_out, rates_of
from simengine.scenario.validation.checks import (
    check_prices,
    check_range,
    check_site,
    check_size,
    check_structure,
)
from simengine.series.correlation import mixing
from simengine.series.formula import Formula, formula_hint
from simengine.series.outline import SeriesOutline
from simengine.series.spec import Series
from simengine.tables.clock import Time, is_open, keys_of_all, rounded_to_steps
from simengine.tables.limits import MOST_SERIES, MOST_VALUES, check_limit
from simengine.tables.table import FrozenDict, Named, Table, WrittenAs, as_given, brief, is_stated, key
from simengine.tables.values import check_texts

FORMAT = 1
# Only files have these, and they are gone once a file is written out.
FILE_KEYS = ("extend", "remove", "group", "like")


def check_format(keys: Mapping[str, Any]) -> None:
    if type(found := keys.get("format", FORMAT)) is not int or found != FORMAT:
        cause = f"this simengine reads format {FORMAT}, not {brief(found)}"
        raise InputError(f"{cause}; {UPGRADE} if the file is newer, or correct the key", "format")


class Scenario(System):
    """A site, with the values of its series. It takes the keys of a scenario file, and is read-only.

    Data files that it names are read at once, from the working folder. Under `kinds` it takes classes.
    """

    format: int = key("The version of the file format. Every file must state `format = 1`.", default=FORMAT)
    series: Named[Series] = key("The time series and their forecasts, by name.", default={})
    strategies: Named[str] = key(
        "The strategies to compare if the command names none. Each has a label and a spec, such as `{ "
        'rule = "self-consumption" }`.',
        default={},
    )
    kinds: Named[Annotated[Any, WrittenAs(str)]] = key(
        'Your own kinds of device. Each has a name, and a file and class such as `"appliance.py:Appliance"`.',
        default={},
    )
    assumed: Assumed = key(
        "Values that strategies are told in place of the true ones, by dotted key, such as "
        '`{ "storage.battery.capacity" = 80 }`.',
        default={},
    )

    _contents: Contents = PrivateAttr()

    def __init__(self, /, **keys: Any) -> None:
        self._build(keys, Path.cwd(), Stored())

    def _build(self, keys: Mapping[str, Any], folder: Path, stored: Stored) -> None:
        check_format(keys)  # First, as a file of another format may have keys that this one lacks.
        plug_ins = _plug_ins(keys, folder, stored)
        self._take(keys, plug_ins)
        check_texts(self._given)
        given, rates = self._given, rates_of(self, folder, stored.rates)
        logs = logs_of(self, folder, stored.logs)
        sessions = sources_of(self, logs)
        in_full = {"market": markets_written_out(self, rates)} if rates else {}
        if in_full := in_full | (written_out(self, sessions) if logs else {}):
            self._take({**keys, **in_full}, plug_ins)
        check_size(self)
        check_structure(self)
        self._contents = Contents(folder, rates=rates, logs=logs, sessions=sessions)
        self._fill(
            forecast=rounded_to_steps(self.forecast, self.time),
            mass_unit=self.mass_unit or {"MW": "t", "kW": "kg"}[self.power_unit],
        )
        site_keys = as_given(self)
        self._given = (
            given  # Overrides and results files start from `urdb` and `each`, not from what they gave.
        )
        name_sessions(site_keys, sessions)
        uses = self._name_series(site_keys)
        check_limit(
            len(uses), MOST_SERIES, "series", "combine some series, or use constant numbers", "series"
        )
        self._contents.uses = uses = linked(uses)
        kept = self._find_time(stored)
        values = sum(use.size(self.time) for use in uses.values())
        check_limit(values, MOST_VALUES, "values of series", "use fewer or longer steps", "time")
        self._read(stored, kept)
        outlines = self._outlines()
        outlines |= outlines_of(sessions, self.time, outlines)
        site_keys = {k: v for k, v in site_keys.items() if k in Site.model_fields or k in plug_ins}
        site_keys |= {k: getattr(self, k) for k in ("time", "forecast", "mass_unit")}
        site_keys["series"] = FrozenDict({**stored.outlines, **outlines})
        unpriced = self._with_keys_from_series(site_keys, plug_ins)
        if stored.site:
            self._restore_prices(stored.site)
        else:
            self._fill_prices(unpriced)
        site_keys |= {"bus": self.bus, "violation_price": self.violation_price}
        self._contents.site = built(Site, site_keys, plug_ins)
        topology_of(self._contents.site).earlier_defaults = stored.earlier_defaults
        check_site(self._contents.site)
        check_prices(self._contents.site, self._lowest(), self._extremes(+1))
        if not stored.site:
            told_site(self)

    def _with_keys_from_series(self, site_keys: dict[str, Any], plug_ins: Kinds) -> Site:
        """Add the keys that devices take from their series, and return the site so far."""
        site, highest, is_changed = built(Site, site_keys, plug_ins), self._extremes(+1), False
        topology = topology_of(site)
        for name, device in topology.devices.items():
            with located(kind := topology.kind_of[name], name):
                try:
                    found = dict(device.keys_from_series(site, highest))
                except InputError:
                    raise
                except Exception as error:
                    raise InputError(f"its `keys_from_series` raised {plug_in_fault(error)}") from error
            if found:
                site_keys[kind][name], is_changed = site_keys[kind][name] | found, True
        return built(Site, site_keys, plug_ins) if is_changed else site

    def _name_series(self, site_keys: dict[str, Any]) -> dict[str, SeriesUse]:
        """Find what each series is used for. Values given in a device's key become a series, NAME.KEY."""
        uses = {name: SeriesUse(series, ("series", name)) for name, series in self.series.items()}
        for kind, name, component in components(self):
            for keys, value, quantity in varying_keys(component):
                with located(kind, name, *keys):
                    if isinstance(value, float):
                        check_range(value, quantity)
                    elif isinstance(value, str):
                        if value not in self.series:
                            raise InputError(formula_hint(value) or unknown("series", value, self.series))
                        uses[value].add(quantity, self._heating_value(component))
                    else:
                        own = ".".join((name, *keys))
                        if own in uses:
                            raise InputError(
                                f"the values of this key get the name {own!r}, which a series has already; "
                                f"rename series {own!r}"
                            )
                        table = site_keys[kind][name] if len(keys) == 1 else site_keys[kind][name][keys[0]]
                        is_formula = isinstance(value, Formula)
                        series = (
                            Series(formula=value.text) if is_formula else Series(forecast=table[keys[-1]])
                        )
                        uses[own] = SeriesUse(series, (kind, name, *keys))
                        uses[own].add(quantity, self._heating_value(component))
                        if is_formula and len(keys) > 1 and table.get("formula") == value.text:
                            table.clear()  # It stood for the whole table, as CO2 does for `emissions`.
                        table[keys[-1]] = own
        return uses

    def _heating_value(self, component: Table) -> float | None:
        """That of the bus which a device's keys refer to."""
        named = dict(bus_keys(component))
        bus = named.get("rated_on") or next(iter(named.values()), None)
        return self.bus[bus].heating_value if bus else None

    def _find_time(self, stored: Stored) -> set[str]:
        """Fill in the start and the span. Returns the stored series that still fit."""
        kept = {
            name
            for name, use in self._contents.uses.items()
            if name in stored.records and stored.read_as.get(name) in (None, use.read_as(self))
        }
        if not self.time.start:
            self._find_start(stored, kept)
        if stored.time and stored.time.first != self.time.first:
            kept = set()
        if is_open(self.time):
            self._find_span({name: stored.extents[name] for name in kept & stored.extents.keys()})
        span = self.time.length, self.time.episodes
        return set() if stored.time and (stored.time.length, stored.time.episodes) != span else kept

    def _find_span(self, known: Mapping[str, Sequence[Extent]]) -> None:
        contents = self._contents
        contents.extents = {
            name: known[name] if name in known else use.extents(self.time, contents.folder)
            for name, use in contents.uses.items()
            if keys_of_all(self.time)
        }
        # A log has no gaps to run into, so it ends the scenario only if nothing else does.
        logged = {
            f"{name}.sessions": [
                Extent(logged_days(log, self.time.timezone)[1] - self.time.first, stamped=True)
            ]
            for name, log in contents.logs.items()
        }
        with located("time"):
            if any(contents.extents.values()) or not logged:
                time, contents.ended_by = closed(self.time, contents.extents)
            else:
                last = max(logged, key=lambda name: logged[name][0].length)
                time, _ = closed(self.time, {last: logged[last]})
        self._fill(time=time)
        check_size(self)

    def _read(self, stored: Stored, kept: set[str]) -> None:
        records, readings = {}, {}
        for name, use in self._contents.uses.items():
            if use.inputs:
                continue
            if name in kept:
                found = stored.records[name], stored.readings.get(name, {})
            else:
                found = use.read(self, self._contents.folder)
            records[name], readings[name] = use.with_sample(*found, self._contents.folder)
            use.check(records[name])
        self._contents.records, self._contents.readings = records, readings

    def _outlines(self) -> dict[str, SeriesOutline]:
        """Formulas get their records here, once the paths and members of their inputs are known to pair."""
        uses, records = self._contents.uses, dict(self._contents.records)
        outlines = {
            name: uses[name].outline(self.time, self.forecast, each) for name, each in records.items()
        }
        mixing(outlines, self.time.step_hours)
        check_counts(outlines)
        for name, use in uses.items():
            if use.inputs:
                records[name] = formula_record(use, records, self.time)
                outlines[name] = formula_outline(
                    use.outline(self.time, self.forecast, records[name]), outlines
                )
        self._contents.records = records
        return outlines

    def _find_start(self, stored: Stored, kept: set[str]) -> None:
        """Without a start, begin where all files with time stamps have begun, or else with the first log."""
        stamps: list[Any] = []
        data = {name: use for name, use in self._contents.uses.items() if use.may_have_stamps}
        if data and data.keys() <= kept:
            stamps, data = [stored.time and stored.time.start], {}
        for name, use in data.items():
            # Had a stored series any stamps, it would have come with a start.
            if name in kept and not (stored.time and stored.time.start):
                continue
            stamps += use.starts(self.time, self._contents.folder)
        logged = sorted(logged_days(log, self.time.timezone)[0] for log in self._contents.logs.values())
        if found := [stamp for stamp in stamps if stamp is not None] or logged[:1]:
            with located("time"):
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
            billed = {k: site["bus"][name][k] for k in ("lost_load_price", "spill_price")}
            buses[name] = Bus(**billed | as_given(bus))
        self._fill(bus=FrozenDict(buses))
        if not is_stated(self, "violation_price"):
            self._fill(violation_price=site["violation_price"])

    def _lowest(self) -> dict[str, Array]:
        """In each step, of all values that a series is given."""
        lowest = self._extremes(-1)
        for name, record in self._contents.records.items():
            for values in (record.paths, record.ensemble):
                if values is not None:
                    lowest[name] = np.minimum(lowest[name], values.min(axis=0))
        return lowest

    def _extremes(self, sign: int) -> dict[str, Array]:
        """The higher (+1) or lower (-1) of each series' forecast and actual."""
        pick = np.maximum if sign > 0 else np.minimum
        return {
            name: record.forecast if record.actual is None else pick(record.forecast, record.actual)
            for name, record in self._contents.records.items()
        }


def _plug_ins(keys: Mapping[str, Any], folder: Path, stored: Stored) -> Kinds:
    """The further kinds that these keys name, or have tables of."""
    named, loaded = keys.get("kinds", {}), stored.kinds
    if not isinstance(named, Mapping):
        raise InputError(f"must be a table of keys, not {brief(named)}", "kinds")
    kinds = {}
    for name, given in named.items():
        with located("kinds", str(name)):
            check_kind_name(name)
            kinds[name] = loaded.get(name) or named_kind(given, folder, stored.allow_code)
    others = [name for name in keys if name not in Scenario.model_fields and name not in kinds]
    return kinds | {
        name: kind for name in others if (kind := loaded.get(name) or from_packages([name]).get(name))
    }


def check_kind_name(name: Any) -> None:
    if not isinstance(name, str) or not re.fullmatch(r"[a-z][a-z0-9_]*", name):
        raise InputError("cannot name a kind; use small letters, digits and _")
    if name in (*Scenario.model_fields, *FILE_KEYS) or hasattr(Site, name):
        raise InputError("is already a key of scenario files; call the kind something else")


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


def told_site(scenario: Scenario) -> Site:
    """The site with the values of `[assumed]`."""
    contents = scenario._contents
    if not scenario.assumed:
        return contents.site
    if contents.told is None:
        keys = as_given(scenario)
        del keys["assumed"]
        with located("assumed"):
            places = override(keys, scenario.assumed)
            check_same_sessions(contents.sessions, places)
            stored = unchanged_series(scenario, places)
            stored = replace(stored, kinds=plug_ins_of(scenario), outlines=contents.site.series)
            told = site_of(build_scenario(keys, contents.name, contents.folder, stored))
            check_same_parts(contents.site, told)
        topology_of(told).is_assumed, contents.told = True, told
    return contents.told


def unchanged_series(scenario: Scenario, changed: Sequence[Place]) -> Stored:
    """The series that stay as they are when the given keys are set."""
    contents = scenario._contents
    rates = {
        name: rate
        for name, rate in contents.rates.items()
        if all(place != ("market", name, "urdb")[: len(place)] for place in changed)
    }
    replaced = contents.rates.keys() - rates.keys()
    changed = [*changed, *(("market", name, key) for name in replaced for key in ("buy_price", "sell_price"))]
    uses = {name: use for name, use in contents.uses.items() if not any(map(use.is_changed_by, changed))}
    read_as = {name: use.read_as(scenario) for name, use in uses.items()}
    records = {name: use.kept_under(changed, contents.records[name]) for name, use in uses.items()}
    logs = {}
    for source in contents.sessions.values():
        read_with = [(*source.place, "sessions"), ("time", "timezone"), ("power_unit",)]
        if source.logged is not None and not any(
            overlap(one, other) for one in read_with for other in changed
        ):
            logs[source.place[1]] = contents.logs[source.place[1]]
    return Stored(records, contents.readings, read_as, scenario.time, contents.extents, rates, logs)
