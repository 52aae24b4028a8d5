"""Each power series' energy by month or by day, to hold against a bill."""

from typing import Any

import numpy as np
import pandas as pd

from simengine.scenario.scenario import Scenario, contents_of, site_of
from simengine.scenario.site import mere_limits
from simengine.tables.clock import DAY, first_reached

# A span of up to so many days is shown day by day.
MOST_DAYS = 31


def energy(scenario: Scenario) -> dict[str, Any]:
    """By the local calendar, of the actual or the mean path, if any. `hours` is the part that is played."""
    time, total = scenario.time, scenario.time.length * scenario.time.episodes
    is_daily = total <= MOST_DAYS * DAY + pd.Timedelta("1h")
    first, last = time.first, time.first + total - pd.Timedelta("1s")
    periods = pd.period_range(first.tz_localize(None), last.tz_localize(None), freq="D" if is_daily else "M")
    midnights = first_reached(periods.start_time[1:], time.timezone)
    hours = np.r_[0, (midnights - first).total_seconds(), total.total_seconds()] / 3600
    edges = np.arange(time.steps * time.episodes + 1) * time.step_hours
    site = site_of(scenario)
    limits, series = mere_limits(site), {}
    for name, record in contents_of(scenario).records.items():
        if site.series[name].is_power and name not in limits:
            values = record.forecast if record.actual is None else record.actual
            if record.paths is not None:
                values = record.paths.mean(axis=0)
            # A step that spans midnight is shared between the two days.
            running = np.interp(hours, edges, np.r_[0, np.cumsum(values)] * time.step_hours)
            series[name] = np.diff(running).tolist()
    return {
        "unit": f"{scenario.power_unit}h",
        "period": "day" if is_daily else "month",
        "periods": [str(period) for period in periods],
        "hours": np.diff(hours).tolist(),
        "series": series,
    }
