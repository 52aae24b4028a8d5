"""What a strategy sees."""

from collections.abc import Mapping
from dataclasses import replace
from datetime import timedelta
from functools import reduce
from typing import Any

import numpy as np

from simengine.common.arrays import Array, Numbers, read_only
from simengine.errors import unknown
from simengine.plant.charges import Reached
from simengine.plant.device import Limits, Step
from simengine.runtime import view_notes, view_series
from simengine.runtime.bus_balance import imbalances
from simengine.runtime.containers import Lookup, RunGenerators
from simengine.runtime.viewpoint import Viewpoint
from simengine.scenario.site import Site
from simengine.tables.values import duration


class View:
    """What a strategy knows in one step: the released forecasts, the measurements and the state of the site.

    Each hook gets a view, which is read-only. Most members map a name to a number or to a 1-D array, as in
    `view.level["battery"]` and `view.forecast["pv"]`. For a batched strategy, all values have a leading run
    axis. Power, energy and money are in the units of the scenario.
    """

    __slots__ = ("_at", "_released", "_row")

    def __init__(self, viewpoint: Viewpoint) -> None:
        self._at, self._released, self._row = viewpoint, viewpoint.released, viewpoint.row

    @property
    def scenario(self) -> Site:
        """The `Site`: the tables of the scenario, without the values of its series."""
        return self._released.site

    @property
    def step(self) -> int:
        """The number of this step, from 0 at the start of the episode."""
        return self._released.step

    @property
    def horizon(self) -> int:
        """The number of steps, from this one on, that forecasts and plans cover."""
        return self._at.end - self.step

    @property
    def rolling(self) -> bool:
        """Whether this view is from `look_ahead`, and its horizon ends before the episode does.

        Plans for such a view do not aim for the `final` level of the stores.
        """
        return self._at.span.rolling

    @property
    def time(self) -> Any:
        """The start of this step on the local clock, as a pandas Timestamp."""
        starts = self._released.starts
        return (starts if self._at.batched else starts[self._row]) + self.step * self.scenario.time.step

    @property
    def run(self) -> Any:
        """The number of this run, from 0."""
        return self._now(self._released.numbers)

    @property
    def episode(self) -> Any:
        """The number of the episode that this run simulates, from 0."""
        return self._now(self._released.episodes)

    @property
    def forecast(self) -> Mapping[str, Array]:
        """The latest forecast of each series, in its unit, from this step on."""
        return view_series.forecast(self._at)

    @property
    def day_ahead_forecast(self) -> Mapping[str, Array]:
        """The forecast without the short-term releases, from this step to the day-ahead horizon."""
        return view_series.day_ahead_forecast(self._at)

    def look_ahead(self, span: str | timedelta | None = "24h") -> "View":
        """A view with a rolling horizon, for `optimize`, `hedge` and the other planning functions.

        Its horizon reaches at least a `span` of time beyond the end of this day, but not past the episode.
        Where the released forecast ends, the view has what is `published` or given by rules without an
        error. For all else it repeats the last 24 h.
        Plans for this view need not reach the `final` level of the stores, unless the episode ends there. A
        hook may return such a plan whole.

        Args:
            span: A duration, such as "48h". None gives the plain view, whose plans aim for `final`.
        """
        at = replace(self._at, look=None if span is None else -(-duration(span) // self.scenario.time.step))
        if at.end > self._released.horizon_end and at.truth is None:
            self._released.looks.add((at.part, at.end))
        return View(at)

    @property
    def actual(self) -> Mapping[str, Numbers]:
        """The actual value of each series in this step. It is known only in `act`.

        Under a measurement delay or `published_after`, it is the latest value that has come in.
        """
        return self._in_act(self._released.actual)

    @property
    def estimate(self) -> Mapping[str, Numbers]:
        """The best estimate of each series in this step. It is known only in `act`.

        It equals `actual`, except under a measurement delay or `published_after`. Then it is this step's
        forecast, corrected by the last measured error.
        """
        return self._in_act(self._released.estimate)

    @property
    def past(self) -> Mapping[str, Array]:
        """The actual values of the episode's earlier steps, as far as they are measured."""
        return view_series.measured(self._at, self._released.measurements.past)

    @property
    def past_forecast(self) -> Mapping[str, Array]:
        """The day-ahead forecasts of the same steps as `past`."""
        return view_series.measured(self._at, self._released.past_forecast)

    def history(self, days: int) -> tuple[Mapping[str, Array], Mapping[str, Array]]:
        """The day-ahead forecasts and the actual values of the `days` × 24 h before this step.

        They reach back into earlier episodes, and the data before the first. What is unknown is NaN.
        """
        if not isinstance(days, int | np.integer) or days < 1:
            raise ValueError(f"history takes a whole number of days, 1 or more, not {days!r}")
        return view_series.history(self._at, days)

    @property
    def level(self) -> Mapping[str, Numbers]:
        """The state of charge of each store at the start of this step, as energy."""
        return self._state("storage", "level")

    @property
    def output(self) -> Mapping[str, Numbers]:
        """The rated flow of each converter in the previous step, as power.

        In the first step it is NaN, unless the converter has an `initial_output`.
        """
        return self._state("converter", "output")

    @property
    def on(self) -> Mapping[str, Numbers]:
        """1 for each converter that ran in the previous step, and else 0. It is NaN where `output` is."""
        return self._state("converter", "on")

    @property
    def steps_in_state(self) -> Mapping[str, Numbers]:
        """For how many steps each converter has been on or off."""
        return self._state("converter", "steps_in_state")

    @property
    def peak(self) -> Mapping[str, Numbers]:
        """For each market, the highest import in this step that adds to none of its demand charges.

        Under a `peak_price`, it is the period's highest import so far, or `paid_peak` if that is higher.
        It is inf if no demand charge counts this step, and `paid_peak` if the market has none.
        """
        reached, markets = self._released.plant.reached(self.step), self.scenario.market
        free = {name: [own.free for own in charges.values()] for name, charges in reached.items()}
        lowest = {name: reduce(np.minimum, free[name] or [markets[name].paid_peak]) for name in markets}
        return Lookup("market", lowest, self._by_run)

    def demand_charge(self, market: str) -> Mapping[str, Reached]:
        """What each demand charge of a `market` has reached. Its `peak_price` is named "peak_price"."""
        reached = self._released.plant.reached(self.step)
        if market not in reached:
            raise KeyError(unknown("market", market, reached))
        return Lookup("demand charge", reached[market], lambda own: Reached(*map(self._by_run, own)))

    @property
    def imported(self) -> Mapping[str, Numbers]:
        """The energy that each market with `tiers` has imported in this month so far."""
        return self._state("market with tiers", "imported")

    @property
    def owed(self) -> Mapping[str, Numbers]:
        """The energy that each flexible load has postponed in these 24 h.

        It is negative if the load has used energy early.
        """
        return self._state("flexible load", "owed")

    def state(self, device: str) -> Mapping[str, Numbers]:
        """Each state that a `device` declares, at the start of this step."""
        states, declared = self._released.plant.state, self.scenario.declared
        if device not in declared:
            raise KeyError(unknown("device", device, declared))
        return Lookup(
            "state", {each.name: states[each.name][device] for each in declared[device].states}, self._now
        )

    @property
    def plan(self) -> Mapping[str, Array]:
        """The current plan, with all revisions: the set-points from this step on, by name."""
        return Lookup("set-point", self._released.plant.commitments.plan, self._ahead)

    @property
    def day_ahead(self) -> Mapping[str, Array]:
        """The plan before any revision: the set-points from this step on, by name."""
        return Lookup("set-point", self._released.plant.commitments.day_ahead, self._ahead)

    @property
    def nominated(self) -> Mapping[str, Array]:
        """The current nomination of each market, from this step on: its net import, as power."""
        return Lookup("market", self._released.plant.commitments.nominated, self._ahead)

    @property
    def setpoints(self) -> Mapping[str, Numbers]:
        """This step's set-points: the current plan, and in `act` the changes of a stack's earlier parts."""
        if self._released.hook == "act":
            return Lookup("set-point", self._released.setpoints, self._now)
        plan = self._released.plant.commitments.plan
        return Lookup("set-point", plan, lambda values: self._now(values[:, self.step].copy()))

    @property
    def unplanned(self) -> Mapping[str, Any]:
        """For each device with sessions, whether its set-points were chosen before its session was known.

        That is a session which arrived after the current plan was made, and not exactly as expected. It is
        false outside `act`, and once an earlier part of a stack has set the device in this step.
        """
        found = self._released.surprises.unplanned(self.step if self._released.hook == "act" else None)
        return Lookup("device with sessions", found, self._now)

    @property
    def rng(self) -> Any:
        """The NumPy random generator of this run. Draw all random numbers from it.

        For a batched strategy, each draw has a leading run axis: `rng.normal(size=3)` is (run, 3).
        """
        if isinstance(self._row, int):
            return self._released.generator(self._row)
        # A run that has not asked for this revision must not lose draws to it.
        spare = None if self._released.revising is None else np.random.default_rng(0)
        rows = enumerate(self._at.chosen(True).tolist())
        return RunGenerators(
            [self._released.generator(row) if chosen or not spare else spare for row, chosen in rows]
        )

    @property
    def revising(self) -> Any:
        """Whether `revise` is being called for this run. A batched strategy gets a mask of its runs."""
        asked = self._released.revising
        return self._by_run(self._released.hook == "revise" if asked is None else asked)

    @property
    def bounds(self) -> Mapping[str, tuple[Array, Array]]:
        """The lowest and highest values that planners assume for each uncertain series, around `forecast`."""
        return view_series.bounds(self._at)

    def sample(self, count: int, seed: int = 0) -> Mapping[str, Array]:
        """Draw `count` days around `forecast` for each uncertain series: (count, step), in its unit.

        They are a Latin hypercube. The draws follow from `seed` and the step alone, so runs with one forecast
        get the same days. A series with an ensemble gives its members, each once before any twice.
        Samples and `bounds` have the day-ahead error's size, also in steps with a short-term forecast.
        Under `look_ahead`, they vary only the steps that have a released forecast.
        """
        return view_series.sample(self._at, count, seed)

    def limits(self, device: str) -> Limits:
        """The set-points that a `device` or a link can follow in this step."""
        plant = self._released.plant
        part = plant.devices.get(device) or plant.links.get(device)
        if part is None and device not in (*self.scenario.market, *self.scenario.bus):
            raise KeyError(unknown("device", device, [*plant.devices, *plant.links]))
        if part is None or (device in plant.devices and device not in self.scenario.setpoints):
            raise KeyError(f"{device!r} is not a converter, a store or a renewable")
        limits = part.limits(self._step({}))
        may_stop = limits.may_stop is not False and self._by_run(limits.may_stop)
        return Limits(self._by_run(limits.low), self._by_run(limits.high), may_stop)

    def flows(self, device: str, setpoints: Mapping[str, Numbers] | None = None) -> dict[str, Numbers]:
        """The power that a `device` would give to each of its buses in this step; negative where it takes.

        This is the flow under `view.setpoints`, before the plant balances the buses. To try other values,
        give them as `setpoints`.
        """
        plant = self._released.plant
        if device not in plant.devices:
            raise KeyError(unknown("device", device, plant.devices))
        flows = plant.accept(plant.devices[device], self._step(setpoints or {}))
        return {bus: self._by_run(flow) for bus, flow in flows.items()}

    def imbalance(self, bus: str) -> Numbers:
        """The power that a `bus` needs beyond its nomination, under `view.setpoints`. Only in `act`.

        A surplus is negative. Planned load shedding, spill and curtailment are counted. On a tree of linked
        buses with a market, the need of a bus includes that of the buses beyond it.
        """
        released = self._released
        if released.hook != "act":
            raise TypeError("an imbalance is known only in `act`, once the step's values are revealed")
        if bus not in self.scenario.bus:
            raise KeyError(unknown("bus", bus, self.scenario.bus))
        # A run's set-points stand until its part has answered, so one sum serves all runs of the part.
        moment = None if self._at.part is None else (self.step, self._at.part)
        if moment is None or released.imbalances[0] != moment:
            released.imbalances = (
                moment,
                imbalances(self.scenario, released.plant, self._step({}), len(released.runs)),
            )
        return self._now(released.imbalances[1][bus])

    def record(self, name: str, value: Numbers, codes: Mapping[int, str] | None = None) -> None:
        """Log a `value` for this step, in a trajectory column called `name`. Other steps hold NaN.

        If the values stand for choices, name them with `codes`, such as `{0: "idle"}`. The timeline and the
        report then show the names.
        """
        view_notes.record(self._at, name, value, codes)

    def log_event(self, name: str, value: Any = None, *, where: Any = True) -> None:
        """Put an event of your own on the timeline, at this step.

        Args:
            name: What happened.
            value: A number or a text to go with it. A batched strategy may give a number for each run.
            where: Whether to log it. A batched strategy gives a mask of the runs.
        """
        view_notes.log_event(self._at, name, value, where)

    def request_revision(self, steps: int = 1, *, where: Any = True) -> None:
        """Ask for a call of this strategy's `revise` in a later step, even if no forecast is released then.

        `revise` is called at most once in a step, and not after the end of the episode. Changed nominations
        have the usual lead time and fee. The other parts of a stack are not called.

        A batched `revise` finds the runs that asked in `revising`. What it returns, records, logs or draws
        from `rng` counts only for those runs, and `optimize` solves only those. Use the same mask for any
        state that you keep on `self`.

        Args:
            steps: How many steps after this one, 1 or more.
            where: Whether to ask. A batched strategy gives a mask of the runs.
        """
        view_notes.request_revision(self._at, steps, where)

    def _step(self, changes: Mapping[str, Numbers]) -> Step:
        """This step as far as it is known, with these changes to its set-points."""
        released = self._released
        if released.hook == "act":
            values, setpoints = released.estimate, released.setpoints
        else:
            values, setpoints = released.expected(self.step), released.plant.commitments.at(self.step)
        if changes:
            self.scenario.check_setpoints(changes)
            setpoints = setpoints | {
                name: np.zeros(len(released.runs)) + new for name, new in changes.items()
            }
        return Step(self.scenario, self.step, values, setpoints)

    def _in_act(self, values: Mapping[str, Array]) -> Mapping[str, Numbers]:
        if self._released.hook != "act":
            return Lookup(
                "series", {}, self._now, "actual values are revealed only in `act`; use view.forecast"
            )
        return Lookup("series", values, self._now)

    def _state(self, kind: str, quantity: str) -> Mapping[str, Numbers]:
        return Lookup(kind, self._released.plant.state.get(quantity, {}), self._now)

    def _now(self, values: Array) -> Numbers:
        return values.item(self._row) if isinstance(self._row, int) else read_only(values)

    def _by_run(self, values: Numbers) -> Numbers:
        """A device's kind may give one number for all runs."""
        is_array = isinstance(values, np.ndarray) and values.ndim
        return self._now(values if is_array else np.full(len(self._released.runs), values))

    def _ahead(self, values: Array) -> Array:
        # With each run's steps side by side, a sum over them rounds the same in a batch of any size.
        return read_only(values[self._row, self.step : self._at.end].copy(order="C"))


def viewpoint_of(view: View) -> Viewpoint:
    return view._at
