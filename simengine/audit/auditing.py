"""Auditing a whole study, a few runs at a time."""

import json
from collections.abc import Iterator
from dataclasses import dataclass, replace
from os import PathLike
from typing import Any

import numpy as np

from simengine.audit.checker import Checker, Fault, Unreadable, dataset
from simengine.audit.commitments import check_plans
from simengine.audit.context import AuditContext
from simengine.audit.device import check_devices, unchecked
from simengine.audit.frame import check_bus, check_link, check_market
from simengine.audit.ledger import check_ledger, check_lost_hours, check_totals, read_totals
from simengine.audit.network import check_networks
from simengine.audit.series import actuals, check_series, check_sessions
from simengine.common.arrays import Array
from simengine.errors import InputError
from simengine.results.hdf5.layout import escape, home_of
from simengine.results.hdf5.read_errors import parsing
from simengine.results.hdf5.saved_tables import SavedTable
from simengine.results.results import Results, load_results, reader_of
from simengine.results.sweep_grid import point_text
from simengine.scenario.scenario import Scenario, site_of
from simengine.scenario.site import Site

# No array holds more numbers than this, unless a single run does.
NUMBERS_AT_ONCE = 2**17


@dataclass(frozen=True)
class Coverage:
    """How many of a strategy's runs were checked in each way.

    Attributes:
        in_full: The runs of which every step was checked.
        totals_only: The runs of which only the totals were kept, and checked.
        failed: The runs that failed. If one was kept, its steps before the failure were checked.
        faulty: How many of all these runs have a fault.
    """

    in_full: int = 0
    totals_only: int = 0
    failed: int = 0
    faulty: int = 0


@dataclass(frozen=True)
class Audit:
    """The result of an audit.

    Attributes:
        faults: The first fault of the series and of each strategy, earliest first.
        covered: For each strategy's label, how many runs were checked in each way.
        unchecked: The devices whose own physics and costs were not checked, because their kind has no audit
            or its code was not available. Their flows still had to balance.
    """

    faults: tuple[Fault, ...]
    covered: dict[str, Coverage]
    unchecked: tuple[str, ...] = ()

    @property
    def ok(self) -> bool:
        """Whether no fault was found."""
        return not self.faults

    def __bool__(self) -> bool:
        return self.ok


def audit_results(results: Results | str | PathLike[str], *, allow_code: bool = False) -> Audit:
    """Check the physics, the costs and the totals of a study, from its results file alone.

    Each fault names one of these checks:

    - `file`, `numbers`: all datasets are there, in the right shape, with no NaN or infinity before a failure.
    - `series`: each run's series agree with the scenario's data.
    - `limit`, `direction`: flows and levels are within limits. No market or store flows both ways at once.
    - `level`, `efficiency`: each level follows from the last one. A converter's input fits its output.
    - `ramp`, `minimum time`, `on/off`: ramps, minimum output, `min_up` and `min_down` hold.
    - `set-point`, `trip`: flows follow their clipped set-points. A converter or a link delivers less only if
      its input is lacking, and trips are logged.
    - `nomination`: nominations follow from the plans, the revisions and their deadlines.
    - `owed`: the energy that a load owes follows from its shifts, and is settled every 24 h.
    - `balance`: the flows of each bus sum to 0, including its links.
    - `physics`: voltages, pressures and temperatures follow from the links' flows.
    - `ledger`: each cost in each step follows from the flows, plans and prices.
    - `totals`: totals equal the sums of their trajectories, and fit each other and the prices.

    A difference counts as rounding if it is below 1e-7 plus a billionth of the amounts involved. Default
    prices and the calendar of peak periods are taken from the scenario without a check.

    Args:
        results: The study, or its file.
        allow_code: Run the Python files that the scenario names under `[kinds]`, to audit those devices.
    """
    results = results if isinstance(results, Results) else load_results(results)
    reader = reader_of(results)
    reader.verify()
    try:
        places = reader.grid.places
        sites = {n: site_of(reader.scenario(n)) for n in sorted({0, *reader.grid.variants})}
    except (InputError, TypeError, ValueError) as error:
        return Audit((Fault(None, None, None, None, "file", f"its scenario cannot be read: {error}"),), {})
    sites = {n: site_of(reader.scenario(n, allow_code)) for n in sites}
    faults: list[Fault] = []
    covered: dict[str, Coverage] = {}
    with reader.open() as file, np.errstate(all="ignore"):
        with parsing():
            listed = list(map(str, json.loads(file["strategies"].attrs.get("labels", "[]"))))
        for variant in sites:
            if first := _tally(
                _weather(file[home_of(variant)], reader.scenario(variant), results), None, results.kept
            )[0]:
                if len(sites) > 1:
                    point = next((place.point for place in places.values() if place.variant == variant), {})
                    first = replace(
                        first, message=f"at {point_text(reader.grid.dimensions, point)}, {first.message}"
                    )
                faults.append(first)
        for label in dict.fromkeys([*listed, *results.labels]):
            first, covered[label] = _tally(_strategy(file, results, label, sites), label, results.kept)
            faults += [first] if first else []
    faults.sort(key=lambda fault: (-1 if fault.run is None else fault.run, _or_last(fault.step)))
    left_out = dict.fromkeys(name for site in sites.values() for name in unchecked(site))
    return Audit(tuple(faults), covered, tuple(left_out))


def _or_last(step: int | None) -> float:
    return np.inf if step is None else step


def _tally(checkers: Iterator[Checker], label: str | None, kept: int) -> tuple[Fault | None, Coverage]:
    first, in_full, totals_only, failed, faulty = None, 0, 0, 0, 0
    try:
        for checker in checkers:
            finished = int(checker.finished.sum())
            in_full += finished * (checker.runs.start < kept)
            totals_only += finished * (checker.runs.start >= kept)
            failed += len(checker.runs) - finished
            faulty += int(checker.faulty.sum())
            first = first or checker.first
    except Unreadable as error:
        first = first or Fault(label, None, None, error.device, "file", str(error))
    return first, Coverage(in_full, totals_only, failed, faulty)


def _weather(home: Any, scenario: Scenario, results: Results) -> Iterator[Checker]:
    site = site_of(scenario)
    steps = site.time.steps
    for name in (name for name, series in site.series.items() if not series.sessions):
        dataset(home, f"scenario/data/{escape(name)}/forecast", (site.time.episodes * steps,), name)
    for runs in _slabs(site, 0, results.kept):
        checker = Checker(home, None, runs, np.full(len(runs), steps), steps)
        check_series(site, checker, results.kept)
        check_sessions(scenario, checker, results.kept)
        yield checker


def _strategy(file: Any, results: Results, label: str, sites: dict[int, Site]) -> Iterator[Checker]:
    if label not in results.labels:
        raise Unreadable(f"strategies/{escape(label)}", "is missing")
    reader = reader_of(results)
    site, home = sites[reader.variant_of(label)], reader.home(file, label)
    group, kept, steps = reader.group(file, label), results.kept, site.time.steps
    ends = _ends(group, results.runs, steps)
    revises = bool(group.attrs.get("revises")) or "revisions" in group
    for runs in (*_slabs(site, 0, kept), *_slabs(site, kept, results.runs)):
        checker = Checker(group, label, runs, ends[runs.start : runs.stop], steps)
        totals, context = read_totals(site, checker, results.runs), None
        if runs.start < kept:
            weather = Checker(home, None, runs, ends[runs.start : runs.stop], steps)
            context = AuditContext(
                site, checker, kept, revises, actuals(site, weather, kept), _requests(group, site, runs)
            )
            check_plans(context)
            check_devices(context)
            for name, link in site.link.items():
                check_link(context, name, link)
            for name, market in site.market.items():
                check_market(context, name, market)
            for name, bus in site.bus.items():
                check_bus(context, name, bus)
            check_networks(context)
            check_ledger(context, totals)
        check_totals(site, checker, totals)
        check_lost_hours(site, checker, totals["unserved"], results.runs, context)
        yield checker


def _requests(group: Any, site: Site, runs: range) -> dict[str, Array]:
    path = f"{group.name[1:]}/requests"
    try:
        table = SavedTable(group, "requests").of_runs(runs)
    except (OSError, KeyError, TypeError, ValueError):
        raise Unreadable(path, "is damaged") from None
    if table:
        if not {"step", *(f"plans/{name}" for name in site.setpoints)} <= table.keys():
            raise Unreadable(path, "lacks a column")
        if not (np.isin(table["step"], range(site.time.steps)) & np.isin(table["run"], runs)).all():
            raise Unreadable(path, "names runs or steps that the study does not have")
    return table


def _ends(group: Any, runs: int, steps: int) -> Array:
    """The step at which each run failed, or else the number of steps."""
    failed = dataset(group, "failures/run", None)[()]
    at = dataset(group, "failures/step", failed.shape)[()]
    if failed.ndim != 1 or not ((failed >= 0) & (failed < runs) & (at >= 0) & (at < steps)).all():
        raise Unreadable(f"{group.name[1:]}/failures", "names runs or steps that the study does not have")
    ends = np.full(runs, steps)
    ends[failed.astype(int)] = at
    # Else a run could be hidden from the audit, and still count in the table.
    if len(counted := np.flatnonzero((ends < steps) & ~np.isnan(dataset(group, "totals/cost", (runs,))[()]))):
        raise Unreadable(f"{group.name[1:]}/failures", f"names run {counted[0]}, which has a cost")
    return ends


def _slabs(site: Site, start: int, stop: int) -> Iterator[range]:
    time, forecast = site.time, site.forecast
    leads = min(time.count(max(forecast.day_ahead_horizon, forecast.horizon)), time.steps)
    widest = max(time.steps, -(-time.steps // time.count(forecast.every)) * leads)
    size = max(1, NUMBERS_AT_ONCE // widest)
    return (range(first, min(first + size, stop)) for first in range(start, stop, size))
