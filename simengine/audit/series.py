"""Each run's weather against the scenario's data."""

import numpy as np

from simengine.audit.checker import Checker, dataset
from simengine.common.arrays import Array
from simengine.results.hdf5.layout import escape
from simengine.scenario.site import Site
from simengine.series.derived import evaluated


def actuals(site: Site, checker: Checker, kept: int) -> dict[str, Array]:
    return {
        name: checker.read("series", f"{name}.actual", (kept, site.time.steps), name) for name in site.series
    }


def check_series(site: Site, checker: Checker, kept: int) -> None:
    time = site.time
    episodes = np.array(checker.runs) % time.episodes
    for name, series in site.series.items():
        for quantity in ("forecast", "actual"):
            found = checker.read("series", f"{name}.{quantity}", (kept, time.steps), name)
            checker.finite(name, quantity, found)
            if series.inputs:
                inputs = {
                    key: checker.read("series", f"{key}.{quantity}", found.shape, key)
                    for key in series.inputs
                }
                due = evaluated(str(series.formula), inputs, series.min, series.max)
                checker.equal(name, "series", quantity, found, due)
            if quantity == "actual" and series.paths:
                shape, runs = (series.paths, time.steps), checker.runs
                paths = dataset(checker.group, f"scenario/data/{escape(name)}/paths", shape, name)[()]
                # A run beyond the paths has played none of them.
                due = np.full(found.shape, np.inf)
                due[: max(series.paths - runs.start, 0)] = paths[runs.start : runs.stop]
                checker.equal(name, "series", quantity, found, due)
                continue
            if quantity == "actual" and series.kind == "synthetic":
                checker.within(name, "series", quantity, found, series.min, series.max)
                continue
            path = f"scenario/data/{escape(name)}/{quantity if series.kind == 'recorded' else 'forecast'}"
            data = dataset(checker.group, path, (time.episodes * time.steps,), name)[()]
            checker.equal(name, "series", quantity, found, data.reshape(time.episodes, -1)[episodes])
        if series.kind != "certain":
            _check_releases(site, checker, kept, name)


def _check_releases(site: Site, checker: Checker, kept: int, name: str) -> None:
    time, forecast = site.time, site.forecast
    starts = np.arange(0, time.steps, time.count(forecast.every))
    leads = np.arange(min(time.count(forecast.horizon), time.steps))
    releases = checker.read("releases", name, (kept, len(starts), len(leads)), name)
    # NaN pads a release where it would reach beyond the episode or the day-ahead forecast.
    reach = np.minimum(
        time.steps - starts, time.count(forecast.day_ahead_horizon) - starts % time.steps_per_day
    )
    sound = np.ones_like(checker.played)
    sound[:, starts] = (np.isfinite(releases) | (leads >= reach[:, None])).all(axis=2)
    checker.require(name, "numbers", sound, "its short-term forecast is not made of finite numbers")
