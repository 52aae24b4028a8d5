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
    """Open a results file. Its data is read only when you ask for it.

    Args:
        file: The HDF5 file that `simulate`, `sweep` or a command wrote.
        allow_code: Run the Python files that its scenario names under `[kinds]`. You need this only to
            simulate that scenario again. Without it, no code is run.

    Raises:
        InputError: The file is missing, unfinished, damaged or not a results file.
    """
    return Results(Path(file), allow_code)


class Results:
    """The costs and the time series of a study. `simulate`, `sweep` and `load_results` return it.

    Money is in the scenario's `currency`, power in its `power_unit`, energy in that unit times hours, and
    emissions in its `mass_unit`.

    Each method reads the file again. If the file has been moved, replaced or resumed, the method raises an
    `InputError`.

    Attributes:
        path: The results file, or None if the study is in memory.
        seed: The seed of the random numbers.
        runs: The number of runs for each strategy.
        kept: The number of runs, from the first, that have trajectories and plans. The others have only
            totals.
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
        """The names of the strategies. A sweep has one for each point, like "mpc @ capacity=80"."""
        return list(self._reader.strategies)

    @property
    def specs(self) -> dict[str, str]:
        """The spec of each label. A strategy that was given as an object has the name of its class."""
        return {label: saved.spec for label, saved in self._reader.strategies.items()}

    @property
    def varied(self) -> dict[str, list[Any]]:
        """The keys that a sweep varied, and their values. It is empty if the study is not a sweep."""
        return {dimension.key: list(dimension.values) for dimension in self._reader.grid.dimensions}

    @property
    def scenario(self) -> Scenario:
        """The scenario that was simulated, with its data. In a sweep, it is that of the first point."""
        return self._reader.scenario()

    def scenario_of(self, label: str) -> Scenario:
        """The scenario of one label. It differs from `scenario` only in a sweep.

        Args:
            label: One of `labels`.
        """
        return self._reader.scenario(self._reader.variant_of(label))

    def costs(self, *, tidy: bool = False) -> pd.DataFrame:
        """The cost of each run, with a row for each run and a column for each label. A failed run is NaN.

        Args:
            tidy: Return a long table instead, with the columns `strategy`, `run` and `cost`. A sweep adds a
                column for each varied key, and `contender`, which is the label without its point.
        """
        with self._reader.open() as file:
            costs = {label: self._reader.cost(file, label) for label in self.labels}
        table = pd.DataFrame(costs).rename_axis("run")
        if not tidy:
            return table
        rows = table.rename_axis(columns="strategy").unstack().rename("cost").reset_index()
        return self._reader.grid.frame().reset_index().merge(rows, on="strategy") if self.varied else rows

    def totals(self, label: str) -> pd.DataFrame:
        """The totals of each run of one strategy.

        Args:
            label: One of `labels`.

        Returns:
            A row for each run. `cost` and each ledger line, `cost.LINE`, are money. `curtailed`, `unserved`
            and `spilled` are energy. Each `emissions.POLLUTANT` is a mass. `unserved_hours` is the time with
            lost load, and is missing in older files. With a building, `discomfort` is in kelvin-hours.
            With a vehicle, `shortfall` is the part of `unserved` that vehicles left without.
        """
        with self._reader.open() as file:
            columns = _read(self._reader.group(file, label), "totals", ())
            if missing := {"cost", "curtailed", "unserved"} - columns.keys():
                raise OSError(f"{label} has no total {min(missing)}")
        return pd.DataFrame(columns).rename_axis("run")

    def bills(self, by: str = "month") -> pd.DataFrame:
        """The bill of each strategy for each period of the local calendar.

        Runs that cover the same times are averaged, and consecutive episodes are added. A failed run is left
        out. If no other run covers its times, `days` is lower, or it is 0 and the amounts are NaN.

        If only some runs were kept in detail, a warning says what the table covers. The money of an episode
        that lies within one period still covers all runs. Everything else covers only the kept runs. The
        markets' columns are NaN in a period with an episode that was billed but not kept.

        Args:
            by: "day", "week" (from Monday), "month" or "year".

        Returns:
            A row for each `strategy` and `period` (a `pandas.Period`), with these columns.

            - `days`: the number of days that are billed, such as 24 for a July that starts on the 8th.
            - `cost`, `cost.LINE`: the total and each ledger line. The `terminal` line is booked at the end of
              each episode.
            - `MARKET.imported`, `MARKET.exported`: the energy that was bought and sold.
            - `MARKET.peak_import`: the highest import, as the mean power of a time step.
            - `MARKET.tier_cost`, if the market has `tiers`: what they added. It is part of `cost.energy`.
            - `MARKET.billed[CHARGE]`, `MARKET.cost[CHARGE]`: the highest billed power of each named demand
              charge, and its cost, which is part of `cost.peak`.

            In a sweep, a ledger line that a point lacks is 0 there, and a market's column is NaN.
        """
        table = bills(self._reader, by)
        if said := caveat(self._reader, by):
            logging.getLogger("simengine").warning("%s", said)
        return table

    def summary(self, metric: Metric = "cost") -> pd.DataFrame:
        """The table that compares the strategies, with means per run and 95 % confidence intervals.

        Failed runs are left out. Runs that repeat one recorded day are averaged first, so that the day counts
        once.

        Args:
            metric: What to compare. It is a column of `totals`, or a function that takes a run's `trajectory`
                and returns a finite number or a bool. A function is called only for kept runs that did not
                fail. `mean`, `difference`, `p95` and `cvar` then describe the metric, and there is no regret.

        Returns:
            A row for each label, with these columns.

            - `mean`, `mean_low`, `mean_high`: the mean cost of a run, and its interval. An interval is NaN if
              it cannot be known, as for a demand charge that was billed for only one or two periods.
            - `difference`, `difference_low`, `difference_high`: the cost minus that of the first strategy,
              paired by run. In a sweep, a strategy with several points is compared with its first point.
            - `regret`, `regret_share`: the cost minus that of `perfect`, in money and as a fraction of the
              cost of `perfect`. They are NaN if the study does not include `perfect`.
            - `p95`: the 95th percentile of the cost.
            - `cvar`: the mean cost of the most expensive 5 % of runs. With 20 distinct runs or fewer, it is
              the highest cost.
            - `curtailed`, `unserved`: the mean energy per run.
            - `emissions`, `emissions.POLLUTANT`: the mean mass per run, in total and for each pollutant.
            - `shortfall`, if the site has a vehicle: the part of `unserved` that vehicles left without.
            - `discomfort`, if the site has a building: the mean kelvin-hours per run outside its band.
            - `runs`, `failed`: the number of runs, and of failed runs.
            - `days`: the number of distinct days. Long runs that are not split into days count as one each.
            - `clairvoyant`: whether the strategy knew the actual values in advance.
            - `saving_share`: the share of the possible saving, from 0 for `idle` to 1 for `perfect`, on the
              runs that all three finished. It is NaN without these two, or if `perfect` saves nothing.
            - In a sweep: `contender`, which is the label without its point, and a column for each varied key.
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
        """The cost of `a` minus that of `b`, paired by day, with its 95 % confidence interval.

        The interval is not corrected for other comparisons that you make.

        Args:
            a: One of `labels`. The difference is negative if this strategy is cheaper.
            b: The label to compare it with.
            metric: What to compare in place of the cost, as for `summary`.
        """
        found = measure(self._reader, metric, (a, b))
        return compare(a, b, found.values[a], found.values[b], found.days)

    def verdict(self, metric: Metric = "cost") -> str:
        """Say in words which strategy is cheapest, by how much, and how certain that is.

        Clairvoyant strategies and strategies with a failed run are left out. Strategies with the same cost in
        every run share their place. The saving is measured from the second cheapest strategy, or from the
        closest one that is not clearly beaten. It is also given in per cent, unless that strategy's bill is
        near zero or smaller than the saving.

        Args:
            metric: What to judge by in place of the cost, as for `summary`. The lowest value wins.
        """
        return Race(self._reader, measure(self._reader, metric)).verdict()

    def winners(self, metric: Metric = "cost") -> pd.DataFrame:
        """The cheapest strategy at each point of a sweep, and whether its lead is clear.

        Each value of a strategy's argument counts as a strategy of its own. Clairvoyant strategies take part
        only if there are no others. A strategy is left out at a point where one of its runs failed.

        Args:
            metric: What to judge by in place of the cost, as for `summary`. The lowest value wins.

        Returns:
            A row for each variant of the scenario, with a column for each scenario key and these columns.

            - `leader`: the strategy with the lowest mean. Several are named if they are equal in every run.
            - `rival`: the second cheapest strategy, or the closest one that is not clearly beaten.
            - `settled`: whether the leader's confidence interval against every other strategy excludes zero.
            - `saving`, `saving_low`, `saving_high`: the rival's mean minus the leader's, and its interval.
        """
        return Race(self._reader, measure(self._reader, metric)).table()

    def risk(self, level: float = 0.95) -> pd.DataFrame:
        """The value at risk of the cost, and the reliability of supply. All figures are for one run.

        Each recorded day has the same weight, however many runs repeat it. Unlike in `summary`, these runs
        are not averaged first, as that would hide the bad ones. So `cvar` can be higher here.

        A time step has lost load if more than 0.000001 of the power unit is unserved, on any number of buses.
        Energy that a device counts as unserved, like shifted load that was never made up, counts in the step
        in which it is billed.

        Older files have no total `unserved_hours`, so `lolh` comes from their trajectories. It is then NaN if
        a run with lost load was not kept, or if a device counted some of the loss.

        Args:
            level: The share of runs that cost no more than `var`. The intervals are at 95 % for any level.

        Returns:
            A row for each label. Each of the first five columns has its confidence interval in `NAME_low` and
            `NAME_high`. A value is NaN if the study is too small to give it.

            - `var`: the value at risk, which is the lowest cost that `level` of the runs do not exceed.
            - `cvar`: the conditional value at risk, which is the mean cost of the remaining runs.
            - `lolp`: the loss-of-load probability, which is the share of runs with unserved energy.
            - `lolh`: the mean loss-of-load hours.
            - `eue`: the expected unserved energy.
            - `days`, `failed`: the number of distinct days, and of failed runs, which are left out.
        """
        return risk(self._reader, level)

    def trajectory(self, label: str, run: int = 0, *, by_time: bool = False) -> pd.DataFrame:
        """The time series of one run.

        Args:
            label: One of `labels`.
            run: The number of the run, from 0. It must be below `kept`.
            by_time: Index the rows by the local start time of each step, in place of its number.

        Returns:
            A row for each time step, and columns like "battery.level". A flow is the mean power over the
            step, and a level is the energy at its end. The manual's page "Results" lists the columns.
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
        """One column of `trajectory` for all kept runs, with a row for each run and a column for each step.

        Args:
            label: One of `labels`.
            column: A column of `trajectory`, like "battery.level".
            by_time: Return a row for each local time instead. Consecutive episodes follow one another, so 366
                daily runs make one column for the year. Each further pass through the episodes is another
                column, numbered by `repeat`. Times that a pass did not reach are NaN.
        """
        with self._reader.open() as file:
            found = datasets(self._reader.home(file, label), "series")
            found |= datasets(self._reader.group(file, label), "trajectories")
            if not self.kept:
                raise InputError("no run was kept in detail; run the study again with --keep 1 or more")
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
        """Load all totals and trajectories into one Dataset. It needs `pip install xarray h5netcdf`.

        Trajectories have the dimensions `strategy`, `run` and `step`. If only some runs were kept, `kept_run`
        replaces `run`. Totals are named `total.COLUMN`. Input series have no `strategy`, unless a sweep
        varies the scenario. A sweep adds the coordinates `point.contender` and `point.KEY`.
        """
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
        """The local start time of each step of a run.

        Args:
            run: The number of the run, from 0. It selects the episode.
        """
        time = self.scenario.time
        return time.stamps(run % time.episodes).rename("time")

    def releases(self, series: str, run: int = 0, label: str | None = None) -> pd.DataFrame:
        """The short-term forecasts of a series, in the unit of that series.

        Args:
            series: The name of an uncertain series.
            run: The number of the run, from 0. It must be below `kept`.
            label: In a sweep, the label whose point you want. The default is the first point.

        Returns:
            A row for each value of each forecast. `released` is the step in which the forecast was issued,
            `step` is the step that it predicts, and `forecast` is the value.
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
        """The plan that was valid after each call of the strategy's `plan` and `revise`.

        Args:
            label: One of `labels`.
            run: The number of the run, from 0. It must be below `kept`.

        Returns:
            The plans in order of time. Each has the set-points from its own step on. Its `info` also has
            `hook` and `step`, and `requested` if the strategy asked for the revision.
        """
        with self._reader.open() as file:
            return RunStory(self._reader, file, label, run).plans()

    def groups(self, label: str, run: int = 0, day: int = 0) -> Groups:
        """The groups of forecasts that `oedp` planned for, and its plan for each group.

        Your own `plan` can save groups too. Put `{"forecasts": {...}, "plans": {...}}` under "groups" in its
        `info`. The arrays have the shape (group, step), or (run, group, step) in a batched strategy.

        Args:
            label: One of `labels`.
            run: The number of the run, from 0. It must be below `kept`.
            day: The day within the episode, from 0.
        """
        with self._reader.open() as file:
            found = RunStory(self._reader, file, label, run).groups(day)
        if found is None:
            cure = "oedp does, but older files lack them. Your own need both `forecasts` and `plans`"
            raise InputError(f"{label} saved no groups for that day; {cure}")
        return found

    def timeline(self, label: str, run: int = 0) -> pd.DataFrame:
        """The events of one run, in order of time.

        Args:
            label: One of `labels`.
            run: The number of the run, from 0. It must be below `kept`.

        Returns:
            A row for each event, with its local `time`, `step`, `event`, `subject` and `value`.
            The manual's page "Results" lists the events.
        """
        with self._reader.open() as file, parsing():
            return RunStory(self._reader, file, label, run).timeline()

    def seconds(self) -> pd.DataFrame:
        """The mean CPU time of a run's decisions in seconds, with a row per label and a column per hook.

        It includes the time to build the models. On a cluster, it also includes a worker's other threads. It
        is the only result that changes when you repeat a study. It is NaN in older files.
        """
        with self._reader.open() as file, parsing():
            means = [seconds_of(self._reader.group(file, label)) for label in self.labels]
        return pd.DataFrame(means, pd.Index(self.labels, name="strategy"), HOOKS, dtype=float)

    def events(self, label: str, run: int = 0) -> pd.DataFrame:
        """The steps of one run in which the plant could not do what the strategy asked.

        Args:
            label: One of `labels`.
            run: The number of the run, from 0. It must be below `kept`.

        Returns:
            A row for each "clipped" set-point, each "trip" and a "failure". The columns are `step`, `event`,
            `device` and `amount`, which is a power.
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
        """A row for each failed run, with its `strategy`, `run`, `step`, `message` and `traceback`."""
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
