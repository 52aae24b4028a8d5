"""Reading a study back."""

import io
import logging
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from simengine.common.arrays import Array
from simengine.errors import InputError, unknown
from simengine.results.analysis.bills import bills, caveat
from simengine.results.analysis.comparison import Comparison, compare
from simengine.results.analysis.metrics import Metric, measure
from simengine.results.analysis.risk import risk
from simengine.results.analysis.summary import saving_share, summarise
from simengine.results.analysis.winners import Race
from simengine.results.dataset import to_dataset
from simengine.results.hdf5.checksums import read_text
from simengine.results.hdf5.layout import (
    axis_of,
    datasets,
    escape,
    seconds_of,
)
from simengine.results.hdf5.read_errors import parsing
from simengine.results.hdf5.study_reader import Reader
from simengine.results.run_story import Groups, RunStory
from simengine.runtime.strategy import HOOKS, Plan
from simengine.scenario.scenario import Scenario, site_of

if TYPE_CHECKING:
    import xarray


def load_results(file: str | PathLike[str], *, allow_code: bool = False) -> "Results":
    """Open a results file. It is read as it is asked for, and nothing in it is run.

    Args:
        file: The HDF5 file that `simulate`, `sweep` or a command wrote.
        allow_code: Run the files that its scenario named under `[kinds]`, so that it can be played again.

    Raises:
        InputError: The file is missing, unfinished, damaged or not a study.
    """
    return Results(Path(file), allow_code)


class Results:
    """What a study's strategies cost and did. `simulate`, `sweep` and `load_results` make one.

    Money is in the scenario's `currency`, power in its `power_unit`, energy in that unit times hours, and
    emissions in its `mass_unit`. Once the file is replaced or resumed, reading raises an InputError.

    Attributes:
        path: The results file, or None if the study is in memory.
        seed: The seed that picked the weather.
        runs: How many runs each strategy played.
        kept: How many of the first runs have trajectories and plans. The others have only totals.
        versions: The versions of Python, simengine and its libraries that wrote the file.
    """

    def __init__(self, source: Path | io.BytesIO, allow_code: bool = False) -> None:
        self._reader = reader = Reader(source, allow_code)
        self.path, self.versions = reader.path, reader.versions
        self.seed, self.runs, self.kept = reader.seed, reader.runs, reader.kept

    def __repr__(self) -> str:
        return f"<Results of {self._reader.name}: {self.runs} runs of {', '.join(self.labels)}>"

    @property
    def labels(self) -> list[str]:
        """The strategies' names, in order; in a sweep, one for each point, like "mpc @ capacity=80"."""
        return list(self._reader.strategies)

    @property
    def specs(self) -> dict[str, str]:
        """Each label's spec; for a strategy that was made in Python, the name of its class."""
        return {label: saved.spec for label, saved in self._reader.strategies.items()}

    @property
    def varied(self) -> dict[str, list[Any]]:
        """The keys that a sweep varied, and their values. A plain study has none."""
        return {dimension.key: list(dimension.values) for dimension in self._reader.grid.dimensions}

    @property
    def scenario(self) -> Scenario:
        """The scenario as it was played, with its data; in a sweep, at the first point."""
        return self._reader.scenario()

    def scenario_of(self, label: str) -> Scenario:
        """The scenario that a strategy played. Only in a sweep does it differ from `scenario`.

        Args:
            label: One of `labels`.
        """
        return self._reader.scenario(self._reader.variant_of(label))

    def costs(self, *, tidy: bool = False) -> pd.DataFrame:
        """A row per run, a column per label, in the scenario's currency. A failed run's cost is NaN.

        Args:
            tidy: Give a row for each `strategy` and `run` instead, with its `cost`. In a sweep it also has
                the `contender` and a column for each key, to group or pivot by.
        """
        with self._reader.open() as file:
            costs = {label: self._reader.cost(file, label) for label in self.labels}
        table = pd.DataFrame(costs).rename_axis("run")
        if not tidy:
            return table
        rows = table.rename_axis(columns="strategy").unstack().rename("cost").reset_index()
        return self._reader.grid.frame().reset_index().merge(rows, on="strategy") if self.varied else rows

    def totals(self, label: str) -> pd.DataFrame:
        """One strategy's sums over each run.

        Args:
            label: One of `labels`.

        Returns:
            A row per run: `cost` and each `cost.LINE` in money; `curtailed`, `unserved` and `spilled` in
            energy; each `emissions.POLLUTANT` in mass; and `unserved_hours`, which older files lack.
        """
        with self._reader.open() as file:
            columns = _read(self._reader.group(file, label), "totals", ())
            if missing := {"cost", "curtailed", "unserved"} - columns.keys():
                raise OSError(f"{label} has no total {min(missing)}")
        return pd.DataFrame(columns).rename_axis("run")

    def bills(self, by: str = "month") -> pd.DataFrame:
        """Each strategy's bill for each period of the local calendar.

        Runs that play the same times are averaged, and consecutive episodes are added. Failed runs are
        left out. What needs a run's steps covers only the runs that were kept, and is NaN without any.

        Args:
            by: "day", "week" (from Monday), "month" or "year".

        Returns:
            A row for each `strategy` and `period` (a `pandas.Period`): the `days` of it that are billed;
            `cost` and each `cost.LINE` in money; `MARKET.imported` and `MARKET.exported` in energy; and
            `MARKET.peak_import`, the highest mean power of a step.
        """
        table = bills(self._reader, by)
        if said := caveat(self._reader, by):
            logging.getLogger("simengine").warning("%s", said)
        return table

    def summary(self, metric: Metric = "cost") -> pd.DataFrame:
        """A row per label: means per run, with 95 % intervals. docs/results.md explains the columns.

        Args:
            metric: A column of `totals`, or a function from a run's `trajectory` to a number. A function
                covers only the runs that were kept.
        """
        grid, found = self._reader.grid, measure(self._reader, metric)
        bounds, baselines = (
            grid.by_label(each) for each in (self._reader.bounds(), self._reader.baselines())
        )
        totals = {label: self.totals(label) for label in self.labels}
        table = summarise(totals, found, grid.references, bounds)
        if grid.dimensions:
            table = grid.frame().join(table)
        shares = {
            label: saving_share(
                found.values[label], found.values[idle], found.values[bounds[label]], found.days
            )
            for label, idle in baselines.items()
            if found.is_cost and label in bounds
        }
        clairvoyant = [saved.clairvoyant for saved in self._reader.strategies.values()]
        return table.assign(clairvoyant=clairvoyant, saving_share=pd.Series(shares, dtype=float))

    def compare(self, a: str, b: str, metric: Metric = "cost") -> Comparison:
        """The cost of `a` less that of `b`, paired by day, with its 95 % interval.

        Args:
            a: One of `labels`. The difference is negative if it is the cheaper.
            b: The label to measure it from.
            metric: What to compare in place of the cost, as for `summary`.
        """
        found = measure(self._reader, metric, (a, b))
        return compare(a, b, found.values[a], found.values[b], found.days)

    def verdict(self, metric: Metric = "cost") -> str:
        """Which strategy is cheapest, by how much and how surely. Clairvoyant ones do not take part.

        Args:
            metric: What to judge by in place of the cost, as for `summary`. The lowest wins.
        """
        return Race(self._reader, measure(self._reader, metric)).verdict()

    def winners(self, metric: Metric = "cost") -> pd.DataFrame:
        """A row for each variant of the scenario in a sweep: who leads there, and whether that is settled.

        Args:
            metric: What to judge by in place of the cost, as for `summary`. The lowest wins.
        """
        return Race(self._reader, measure(self._reader, metric)).table()

    def risk(self, level: float = 0.95) -> pd.DataFrame:
        """The most expensive runs, and lost load.

        Args:
            level: The share of runs that cost no more than `var`. Intervals are at 95 % for any level.

        Returns:
            A row per label: `var` and `cvar` of the cost; `lolp`, the share of runs with unserved energy;
            `lolh`, its mean hours; and `eue`, its mean energy. Each has `_low` and `_high`. What the study
            cannot tell is NaN.
        """
        return risk(self._reader, level)

    def trajectory(self, label: str, run: int = 0, *, by_time: bool = False) -> pd.DataFrame:
        """All that happened in one run.

        Args:
            label: One of `labels`.
            run: The run's number, from 0. It must be below `kept`.
            by_time: Index the rows by the local start of each step, in place of its number.

        Returns:
            A row per step, and columns like "battery.level". Flows are mean power over the step, and
            levels are energy at its end. docs/results.md lists the columns.
        """
        with self._reader.open() as file:
            run = self._reader.check_kept(run)
            columns = _read(self._reader.home(file, label), "series", run)
            columns |= _read(self._reader.group(file, label), "trajectories", run)
        if by_time:
            time = self.scenario_of(label).time
            return pd.DataFrame(columns, time.stamps(run % time.episodes).rename("time"))
        return pd.DataFrame(columns).rename_axis("step")

    def trajectories(self, label: str, column: str, *, by_time: bool = False) -> pd.DataFrame:
        """One trajectory column of all kept runs: a row per run, a column per step.

        Args:
            label: One of `labels`.
            column: A column of `trajectory`, like "battery.level". It has the same unit.
            by_time: Give a row per local time instead, with consecutive episodes one below the other, and
                a column per `repeat` of them. With one episode, that is a column per run.
        """
        with self._reader.open() as file:
            found = datasets(self._reader.home(file, label), "series")
            found |= datasets(self._reader.group(file, label), "trajectories")
            if not self.kept:
                raise InputError("no run was kept in detail; play some with --keep")
            if column not in found:
                raise InputError(unknown("column", column, list(found)))
            values = found[column][()]
        if not by_time:
            return pd.DataFrame(values, copy=False).rename_axis(index="run", columns="step")
        time = self.scenario_of(label).time
        episodes = min(time.episodes, self.kept)
        unplayed = np.full((-self.kept % episodes, time.steps), np.nan)
        repeats = np.concatenate([values, unplayed]).reshape(-1, episodes * time.steps)
        times = time.stamps()[: episodes * time.steps]
        return pd.DataFrame(repeats.T, times).rename_axis(index="time", columns="repeat")

    def to_xarray(self) -> "xarray.Dataset":
        """All totals and trajectories, in memory, along `strategy`, `run` and `step`."""
        with self._reader.open() as file:
            groups = {label: self._reader.group(file, label) for label in self.labels}
            dataset = to_dataset(
                file, groups, {label: self._reader.home(file, label) for label in self.labels}
            )
        if self.varied:
            points = self._reader.grid.frame()
            dataset = dataset.assign_coords(
                {f"point.{key}": ("strategy", points[key].to_numpy()) for key in points}
            )
        return dataset.assign_attrs(scenario=self._reader.name, seed=str(self.seed))

    def times(self, run: int = 0) -> pd.DatetimeIndex:
        """The local start of each step of a run.

        Args:
            run: The run's number, from 0. It picks the episode.
        """
        time = self.scenario.time
        return time.stamps(run % time.episodes).rename("time")

    def releases(self, series: str, run: int = 0, label: str | None = None) -> pd.DataFrame:
        """A series' short-term forecasts, in its own unit.

        Args:
            series: The name of an uncertain series.
            run: The run's number, from 0. It must be below `kept`.
            label: In a sweep, it picks the point; by default the first.

        Returns:
            A row for each step that a release covers: the step `released`, the `step` and its `forecast`.
        """
        with self._reader.open() as file:
            home = file if label is None else self._reader.home(file, label)
            names = list(datasets(home, "releases"))
            run = self._reader.check_kept(run)
            if series not in names:
                raise InputError(unknown("uncertain series", series, names))
            values, starts = home["releases"][escape(series)][run], axis_of(home, "release")[()]
        release, lead = np.nonzero(~np.isnan(values))
        released = starts[release]
        return pd.DataFrame(
            {"released": released, "step": released + lead, "forecast": values[release, lead]}
        )

    def plans(self, label: str, run: int = 0) -> list[Plan]:
        """The plan in force after each call of `plan` and `revise`.

        Args:
            label: One of `labels`.
            run: The run's number, from 0. It must be below `kept`.

        Returns:
            The plans in order of time, with set-points from their step on. `info` adds `hook` and
            `step`, and `requested` for a revision that the strategy asked for.
        """
        with self._reader.open() as file:
            return RunStory(self._reader, file, label, run).plans()

    def groups(self, label: str, run: int = 0, day: int = 0) -> Groups:
        """The forecasts that `oedp` planned for, and its plan for each.

        Args:
            label: One of `labels`.
            run: The run's number, from 0. It must be below `kept`.
            day: The day within the episode, from 0.
        """
        with self._reader.open() as file:
            found = RunStory(self._reader, file, label, run).groups(day)
        if found is None:
            cure = "oedp does, but older files lack them. Your own need both `forecasts` and `plans`"
            raise InputError(f"{label} saved no groups for that day; {cure}")
        return found

    def timeline(self, label: str, run: int = 0) -> pd.DataFrame:
        """All that happened in one run, in order.

        Args:
            label: One of `labels`.
            run: The run's number, from 0. It must be below `kept`.

        Returns:
            A row for each event, with its `time`, `step`, `event`, `subject` and `value`. docs/results.md
            lists the events.
        """
        with self._reader.open() as file, parsing():
            return RunStory(self._reader, file, label, run).timeline()

    def seconds(self) -> pd.DataFrame:
        """The mean CPU time of a run's decisions, in seconds: a row per label, and a column per hook.

        It is the only result that differs when a study is played again. It is NaN in older files.
        """
        with self._reader.open() as file, parsing():
            means = [seconds_of(self._reader.group(file, label)) for label in self.labels]
        return pd.DataFrame(means, pd.Index(self.labels, name="strategy"), HOOKS, dtype=float)

    def events(self, label: str, run: int = 0) -> pd.DataFrame:
        """Where the plant did not do as it was asked in one run.

        Args:
            label: One of `labels`.
            run: The run's number, from 0. It must be below `kept`.

        Returns:
            A row with `step`, `event`, `device` and `amount` (power) for each set-point that was "clipped",
            each "trip", and a "failure".
        """
        trajectory, events = self.trajectory(label, run), []
        for column, amounts in trajectory.items():
            device, _, event = column.rpartition(".")
            if event in ("clipped", "trip") and device in site_of(self.scenario_of(label)).setpoints:
                events += [
                    (step, event, device, amount) for step, amount in amounts[amounts.abs() > 0].items()
                ]
        failures = self.failures()
        for step in failures["step"][(failures["strategy"] == label) & (failures["run"] == run)]:
            events.append((step, "failure", "", np.nan))
        table = pd.DataFrame(events, columns=["step", "event", "device", "amount"])
        return table.sort_values("step", kind="stable", ignore_index=True)

    def failures(self) -> pd.DataFrame:
        """A row for each failed run: strategy, run, step, message and traceback."""
        rows: list[tuple[Any, ...]] = []
        with self._reader.open() as file, parsing():
            for label in self.labels:
                group = self._reader.group(file, label)["failures"]
                texts = (read_text(group[key]) for key in ("message", "traceback"))
                rows += [
                    (label, *row) for row in zip(group["run"][()], group["step"][()], *texts, strict=True)
                ]
        return pd.DataFrame(rows, columns=["strategy", "run", "step", "message", "traceback"])


def reader_of(results: Results) -> Reader:
    """What the engine's own code reads a study through."""
    return results._reader


def _read(parent: Any, group: str, index: Any) -> dict[str, Array]:
    return {name: dataset[index] for name, dataset in datasets(parent, group).items()}
