"""What was understood of a scenario, for its author to check."""

from dataclasses import asdict
from typing import Any

import numpy as np

from simengine.scenario.doubts import doubts
from simengine.scenario.energy import energy
from simengine.scenario.keys import duration_text
from simengine.scenario.scenario import Scenario


def overview(scenario: Scenario) -> dict[str, Any]:
    site, time = scenario._site, scenario.time
    series = {}
    for name, record in scenario._records.items():
        values = record.forecast if record.actual is None else record.actual
        figures = {"min": np.min(values), "mean": np.mean(values), "max": np.max(values)}
        series[name] = {
            "kind": site.series[name].kind,
            **{key: float(value) for key, value in figures.items()},
            "read": {key: about for key, about in scenario._readings.get(name, {}).items() if about},
        }
    buses: dict[str, dict[str, Any]] = {name: {**dict(bus), "devices": []} for name, bus in site.bus.items()}
    for _, name, component in site._components():
        for _, bus in component._buses():
            buses[bus]["devices"].append(name)
    return {
        "scenario": scenario._name,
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
        "warnings": [asdict(doubt) for doubt in doubts(scenario)],
    }


def filled(scenario: Scenario) -> dict[str, int]:
    """How many values were interpolated, for each series that has any."""
    counts = {
        name: sum(reading.get("filled", 0) for reading in sources.values())
        for name, sources in scenario._readings.items()
    }
    return {name: count for name, count in counts.items() if count}
