"""What was understood of a scenario, for its author to check."""

from dataclasses import asdict
from typing import Any

import numpy as np

from simengine.common.arrays import Array
from simengine.devices.keys import buses_of, series_of
from simengine.scenario.scenario import Scenario, contents_of, site_of
from simengine.scenario.system import components
from simengine.scenario.validation.contract_terms import Terms, values_of
from simengine.scenario.validation.energy import energy
from simengine.scenario.validation.price_weeks import price_weeks
from simengine.scenario.validation.rates import about_rate
from simengine.scenario.validation.sessions import about_sessions
from simengine.scenario.validation.warnings import scenario_warnings
from simengine.series.outline import SeriesOutline, has_no_limit
from simengine.series.record import Record
from simengine.series.spec import Series
from simengine.series.unlimited import with_inf
from simengine.tables.table import as_given
from simengine.tables.values import duration_text


def overview(scenario: Scenario) -> dict[str, Any]:
    site, time = site_of(scenario), scenario.time
    series = {}
    for name, record in contents_of(scenario).records.items():
        values = record.forecast if record.actual is None else record.actual
        if has_no_limit(site.series[name]):
            values = with_inf(values)
        series[name] = {
            "kind": site.series[name].kind,
            **_figures(values if record.paths is None else record.paths),
            **_own_uncertainty(site.series[name], record),
            **_stated(contents_of(scenario).uses[name].series),
            "read": {
                key: about for key, about in contents_of(scenario).readings.get(name, {}).items() if about
            },
        }
    buses: dict[str, dict[str, Any]] = {name: {**dict(bus), "devices": []} for name, bus in site.bus.items()}
    for _, name, component in components(site):
        for bus in buses_of(component):
            buses[bus]["devices"].append(name)
    return {
        "scenario": contents_of(scenario).name,
        "description": scenario.description,
        "time": {
            "start": f"{time.first:%Y-%m-%d %H:%M} {time.timezone}",
            "step": duration_text(time.step),
            "length": duration_text(time.length),
            "episodes": time.episodes,
            "end": f"{time.first + time.episodes * time.length:%Y-%m-%d %H:%M} {time.timezone}",
            "ended_by": _ended_by(scenario),
        },
        "series": series,
        "sessions": about_sessions(scenario),
        "energy": energy(scenario),
        "buses": buses,
        "rates": {name: about_rate(scenario, name) for name in contents_of(scenario).rates},
        "contracts": {name: _contract(scenario, name) for name in site.market},
        "assumed": {key: str(value) for key, value in scenario.assumed.items()},
        "warnings": [asdict(warning) for warning in scenario_warnings(scenario)],
    }


def contract_overview(scenario: Scenario) -> dict[str, Any]:
    """Just the part of the overview from which the contracts are told in sentences."""
    contents = contents_of(scenario)
    return {
        "series": {name: _stated(use.series) for name, use in contents.uses.items()},
        "rates": {name: about_rate(scenario, name) for name in contents.rates},
        "contracts": {name: _terms(scenario, name) for name in scenario.market},
    }


def _terms(scenario: Scenario, name: str) -> dict[str, Any]:
    series = list(dict.fromkeys(series_of(site_of(scenario).market[name])))
    for each in series:  # The list grows by the inputs of formulas.
        series += [other for other in site_of(scenario).series[each].inputs if other not in series]
    return {"terms": Terms(scenario, name).sentences(), "series": series}


def _contract(scenario: Scenario, name: str) -> dict[str, Any]:
    market = site_of(scenario).market[name]
    # Rounded, as the mean over a step of one price may be off in its last digit.
    prices = {
        key: np.round(values_of(scenario, price) if isinstance(price, str) else [price], 9)
        for key in ("buy_price", "sell_price")
        if (price := getattr(market, key)) is not None
    }
    flat = {key: float(values[0]) for key, values in prices.items() if not np.ptp(values)}
    return {
        **_terms(scenario, name),
        "unit": f"{scenario.currency}/{scenario.power_unit}h",
        "flat": flat,
        **price_weeks({key: values for key, values in prices.items() if key not in flat}, scenario.time),
    }


def _ended_by(scenario: Scenario) -> str | None:
    """What ends the scenario, unless it states its length and episodes."""
    if series := contents_of(scenario).ended_by:
        return f"series.{series}"
    return "time.end" if as_given(scenario).get("time", {}).get("end") else None


def _stated(series: Series) -> dict[str, str]:
    """Its formula, its outages and its times of publication, if it has them."""
    after = None if series.published_after is None else duration_text(series.published_after)
    keys = {"formula": series.formula, "published": series.published, "published_after": after}
    if outages := series.outages:
        times = f"which last {duration_text(outages.lasting)} and come after {duration_text(outages.every)}"
        keys["outages"] = f"{times} on average, so for {100 * outages.share_down:.3g} % of the time"
    return {key: " ".join(text.split()) for key, text in keys.items() if text}


def _figures(values: Array) -> dict[str, float]:
    return {"min": float(np.min(values)), "mean": float(np.mean(values)), "max": float(np.max(values))}


def _own_uncertainty(series: SeriesOutline, record: Record) -> dict[str, Any]:
    """The count and the range of its paths, its ensemble and its sample of errors, if it has them."""
    if series.inputs:
        return {}
    sample = series.error.sample if series.error else None
    given = {"paths": record.paths, "ensemble": record.ensemble, "sample": sample}
    return {
        key: {"count": len(values), **_figures(np.asarray(values))}
        for key, values in given.items()
        if values is not None
    }


def filled(scenario: Scenario) -> dict[str, int]:
    """How many values were interpolated, for each series that has any."""
    counts = {
        name: sum(reading.get("filled", 0) for reading in sources.values())
        for name, sources in contents_of(scenario).readings.items()
    }
    return {name: count for name, count in counts.items() if count}
