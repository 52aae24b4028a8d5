"""Each run's weather against the scenario's data."""

import numpy as np

from simengine.audit.checker import Checker, dataset
from simengine.common.arrays import Array
from simengine.results.hdf5.layout import escape
from simengine.scenario.scenario import Scenario, contents_of
from simengine.scenario.sessions import sessions_name
from simengine.scenario.site import Site
from simengine.series.derived import evaluated
from simengine.series.sessions import Sessions, series_names
from simengine.tables.clock import Time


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
            if series.sessions:
                checker.within(name, "series", quantity, found, series.min, series.max)
                continue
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


def check_sessions(scenario: Scenario, checker: Checker, kept: int) -> None:
    """The series of each run's sessions must follow from its timetable or its log, unless they are drawn."""
    time = scenario.time
    for device, source in contents_of(scenario).sessions.items():
        names = series_names(sessions_name(device))[:3]
        found = [checker.read("series", f"{name}.actual", (kept, time.steps), name) for name in names]
        plugged, _, leaving = found
        is_away_next = np.c_[plugged[:, 1:] == 0, np.ones(len(plugged), bool)]
        is_sound = np.isin(leaving, (0, 1)) & ~((plugged > 0) & is_away_next & (leaving == 0))
        checker.require(names[2], "series", is_sound, "a session does not end when it is unplugged")
        if source.spread:
            continue
        episodes = [run % time.episodes for run in checker.runs]
        due = {episode: _on_steps(source.in_episode(time, episode), time) for episode in set(episodes)}
        for part, (name, values) in enumerate(zip(names, found, strict=True)):
            checker.equal(name, "series", "actual", values, np.array([due[each][part] for each in episodes]))


def _on_steps(sessions: Sessions, time: Time) -> Array:
    """The share that is plugged in, the energy that arrives, and whether it leaves: (3, step)."""
    seconds, counted = int(time.step.total_seconds()), 0
    plugged, arriving, present, goes_on = np.zeros((4, time.steps))
    for arrive, leave, energy in sorted(zip(sessions.arrive, sessions.leave, sessions.energy, strict=True)):
        steps = np.arange(arrive // seconds, max(arrive, leave - 1) // seconds + 1)
        inside = np.minimum(leave, (steps + 1) * seconds) - np.maximum(max(arrive, counted), steps * seconds)
        plugged[steps] += np.maximum(inside, 0) / seconds
        arriving[steps[0]] += energy
        present[steps], goes_on[steps[:-1]], counted = 1, 1, max(counted, leave)
    return np.array([plugged, arriving, present - goes_on])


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
