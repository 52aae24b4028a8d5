"""What `check` understood of a scenario, as sentences and tables for the terminal and the page."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from simengine.results.digits import decimals_for, figure
from simengine.scenario.scenario import Scenario
from simengine.tables.values import is_endless

Overview = dict[str, Any]
_STATED = {
    "formula": "{} is {}.",
    "outages": "{} is 0 during outages, {}.",
    "published": "Each day of {} is published at {} on the day before.",
    "published_after": "Each value of {} becomes known {} after the end of its step.",
}
_OWN_UNCERTAINTY = {
    "paths": "{name} has {count:,} path{s}, one for each run",
    "ensemble": "{name} has an ensemble of {count:,} member{s}",
    "sample": "{name} has a sample of {count:,} errors, as shares of the forecast",
}


@dataclass(frozen=True)
class Table:
    headers: list[str]
    rows: list[list[str]]
    # The first columns hold text, and the others numbers.
    text_columns: int


def verdict(found: Overview) -> str:
    count = len(found["warnings"])
    warnings = f", with {count} warning{'s' if count > 1 else ''}" if count else ""
    return f"{found['scenario']} is valid{warnings}."


def extent(found: Overview) -> str:
    time = found["time"]
    steps = f"{time['episodes']:,} × {time['length']} in steps of {time['step']}, from {time['start']}"
    return (
        f"{steps} to {time['end']}, as far as {time['ended_by']} allows." if time["ended_by"] else f"{steps}."
    )


def _files(found: Overview) -> Iterator[tuple[str, dict[str, Any]]]:
    """How each file was read, with the label of what it gives."""
    for name, series in found["series"].items():
        for key, reading in series["read"].items():
            if "file" in reading:
                is_plain = key == "forecast" and series["kind"] != "recorded"
                yield name if is_plain else f"{name}.{key}", reading


def tables(found: Overview) -> list[Table]:
    """The series' ranges, their files, and the times in those."""
    values, sources, spans = [], [], []
    for name, series in found["series"].items():
        decimals = decimals_for((series["min"], series["max"]), 4)
        ends = (series[key] for key in ("min", "mean", "max"))
        values.append(
            [name, series["kind"], *("inf" if is_endless(end) else figure(end, decimals) for end in ends)]
        )
    for label, reading in _files(found):
        cells = {key: str(value) for key, value in reading.items() if value is not None}
        sources.append([label, *(cells.get(key) or "–" for key in ("file", "column", "unit"))])
        if "step" not in reading:  # A sample has no times.
            continue
        stamps = (cells.get(key, "–")[:16].replace("T", " ") for key in ("first", "last"))
        zone, step, filled = (cells.get(key) or "–" for key in ("zone", "step", "filled"))
        spans.append([label, zone, *stamps, step, filled])
    times = ["first start\nlocal time", "last start\nlocal time", "step", "filled"]
    return [
        Table(["series", "kind", "min", "mean", "max"], values, 2),
        Table(["series", "file", "column", "unit"], sources, 4),
        Table(["series", "file's zone", *times], spans, 2),
    ]


def energy_table(found: Overview) -> Table:
    energy = found["energy"]
    periods, columns = list(energy["periods"]), [energy["hours"], *energy["series"].values()]
    if len(periods) > 1:
        periods.append("total")
        columns = [[*column, sum(column)] for column in columns]
    hours, *amounts = columns
    cells = [[f"{value:,.6g}" for value in hours]]
    cells += [[figure(value, decimals_for(column, 5)) for value in column] for column in amounts]
    headers = [energy["period"], "hours", *(f"{name}\n{energy['unit']}" for name in energy["series"])]
    return Table(headers, [list(row) for row in zip(periods, *cells, strict=True)] if amounts else [], 1)


def session_table(found: Overview, scenario: Scenario) -> Table:
    decimals = decimals_for([own["energy"] for own in found["sessions"].values()] or [0], 4)
    rows = [
        [name, own["kind"], f"{own['count']:,}", figure(own["energy"], decimals), f"{own['mean_hours']:.1f}"]
        for name, own in found["sessions"].items()
    ]
    return Table(["device", "sessions", "count", f"energy\n{scenario.power_unit}h", "mean stay\nh"], rows, 2)


def bus_table(found: Overview, scenario: Scenario) -> Table:
    rows = [
        [name, bus["carrier"], ", ".join(bus["devices"]), f"{bus['lost_load_price']:,g}"]
        for name, bus in found["buses"].items()
    ]
    return Table(
        ["bus", "carrier", "devices", f"lost load\n{scenario.currency}/{scenario.power_unit}h"], rows, 3
    )


def terms(found: Overview, market: str) -> Iterator[str]:
    """A market's contract: first its prices and where they come from, then its charges, and then its rate."""
    prices, *charges = found["contracts"][market]["terms"].values()
    yield prices
    for name in found["contracts"][market]["series"]:
        yield from _stated(name, found["series"][name])
    yield from charges
    if rate := found["rates"].get(market):
        title = f" ({rate['name']})" if rate["name"] else ""
        yield f"{market} takes {', '.join(rate['keys']) or 'nothing'} from {rate['file']}{title}."
        yield from rate["notes"]


def _stated(name: str, series: dict[str, Any]) -> Iterator[str]:
    return (text.format(name, series[key]) for key, text in _STATED.items() if key in series)


def notes(found: Overview) -> Iterator[str]:
    if assumed := [f"{key} = {value}" for key, value in found["assumed"].items()]:
        yield f"Strategies, except clairvoyant ones like `perfect`, are told that {', '.join(assumed)}."
    in_contracts = {name for contract in found["contracts"].values() for name in contract["series"]}
    for name, series in found["series"].items():
        if "repeats" in (reading := series["read"].get("forecast", {})):
            stand_ins = reading["stand_in_steps"]
            other = (
                f"; in {stand_ins:,} steps that is unknown, so another day is used instead"
                if stand_ins
                else ""
            )
            yield f"The forecast of {name} repeats {reading['repeats']}{other}."
        if name not in in_contracts:
            yield from _stated(name, series)
        for key, text in _OWN_UNCERTAINTY.items():
            if own := series.get(key):
                span = f"from {own['min']:,.5g} to {own['max']:,.5g}, with a mean of {own['mean']:,.5g}"
                yield f"{text.format(name=name, count=own['count'], s='s' * (own['count'] > 1))}, {span}."
    for label, reading in _files(found):
        if reading.get("typical"):
            yield f"{label} is a typical year, moved to the scenario's dates, on a clock without summer time."
        elif reading.get("layout") in ("NEM12", "a row for each day"):
            yield f"{label} has a row for each day, and a column for each interval."
        if reading.get("cumulative"):
            yield f"{label} is the rise between the readings of a register."
        if issues := reading.get("issues"):
            first, last = (issues[key][:16].replace("T", " ") for key in ("first", "last"))
            count = f"{issues['count']:,} issue{'s' if issues['count'] > 1 else ''}"
            yield f"{label} has {count}, from {first} to {last} local time."
