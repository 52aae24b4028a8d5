"""What was understood of a scenario, for its author to check."""

from dataclasses import asdict
from typing import Any

import numpy as np

from simengine.devices.keys import buses_of
from simengine.scenario.scenario import Scenario, contents_of, site_of
from simengine.scenario.system import components
from simengine.scenario.validation.energy import energy
from simengine.scenario.validation.warnings import scenario_warnings
from simengine.tables.values import duration_text


def overview(scenario: Scenario) -> dict[str, Any]:
    site, time = site_of(scenario), scenario.time
    series = {}
    for name, record in contents_of(scenario).records.items():
        values = record.forecast if record.actual is None else record.actual
        figures = {"min": np.min(values), "mean": np.mean(values), "max": np.max(values)}
        series[name] = {
            "kind": site.series[name].kind,
            **{key: float(value) for key, value in figures.items()},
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
        },
        "series": series,
        "energy": energy(scenario),
        "buses": buses,
        "warnings": [asdict(warning) for warning in scenario_warnings(scenario)],
    }


def filled(scenario: Scenario) -> dict[str, int]:
    """How many values were interpolated, for each series that has any."""
    counts = {
        name: sum(reading.get("filled", 0) for reading in sources.values())
        for name, sources in contents_of(scenario).readings.items()
    }
    return {name: count for name, count in counts.items() if count}
