"""One SimPy timeline steps a batch of runs. It alone holds the future, and decides what is known when."""

from collections import deque
from collections.abc import Callable, Generator, Iterable, Mapping
from enum import IntEnum
from functools import partial

import numpy as np
import simpy

from simengine.common.arrays import Array
from simengine.common.signals import remembering_stops
from simengine.devices.keys import Values
from simengine.forecasts.realisations import Realisations
from simengine.plant.device import Setpoints
from simengine.plant.ledger import StepLog
from simengine.plant.plant import Plant, State
from simengine.runtime.hooks import HookRunner
from simengine.runtime.information import ReleasedInformation
from simengine.runtime.log import Log, Outcome
from simengine.runtime.strategy import Strategy
from simengine.runtime.told_state import ToldState
from simengine.runtime.view import View
from simengine.runtime.viewpoint import ALL_RUNS, Viewpoint


class Phase(IntEnum):
    """What happens within a step, in order. Each is one tick of SimPy's clock."""

    MEASURE = 0
    DAY_AHEAD_RELEASE = 1
    PLAN = 2
    SHORT_TERM_RELEASE = 3
    REVISE = 4
    GATE_CLOSURE = 5
    REVEAL = 6
    ACT = 7
    EXECUTE = 8


class Timeline:
    def __init__(self, realisations: Realisations, strategy: Strategy, kept: int) -> None:
        site, runs, time = realisations.site, realisations.runs, realisations.site.time
        self.gate = time.count(site.forecast.gate_closure)
        self.lead = time.count(site.forecast.intraday_lead)
        self.delay = time.count(site.forecast.measurement_delay)
        self.realisations = realisations
        self.plant = Plant(site, realisations.episodes)
        self.commitments = self.plant.commitments
        # Strategies are shown a stand-in, as the plant's true state may tell what is not yet measured.
        told = site if strategy.clairvoyant else realisations.told_site
        self.stand_in = Plant(told, realisations.episodes, self.commitments)
        self._as_told = None if told is site else ToldState(site, told, self.stand_in.state)
        # The first plan is made at its gate, before the episode begins.
        archive = realisations.archive(-self.gate)
        self.released = ReleasedInformation(
            told, self.stand_in, runs, realisations.strategy_key, realisations.opening(), archive
        )
        self.hooks = HookRunner(strategy, self.released, realisations.actual)
        self.log = Log(self.released, self.hooks, kept, self.plant)
        # The steps whose measurements are still to come: the state before each, its set-points and estimates.
        self.unmeasured: deque[tuple[State, Setpoints, Values]] = deque(maxlen=self.delay)
        # The plant's columns in those steps, and in the last that is measured.
        self.flows: deque[Values] = deque(maxlen=self.delay + 1)
        # The plant's state as each step began, back to the first whose values are not all published.
        self.unpublished: deque[State] = deque(maxlen=self.released.measurements.oldest)
        self.early_plan: dict[str, Array] = {}
        # What the plant wrote down in the latest step.
        self.step_log = StepLog()

        self.days = range(0, time.steps, time.steps_per_day)
        self.releases = range(0, time.steps, realisations.every)
        gates = [day - self.gate for day in self.days[1:] if self.gate]
        steps = range(time.steps)
        self.env = simpy.Environment()
        for when, phase, event in (
            (steps, Phase.MEASURE, self._begin),
            (self.days, Phase.DAY_AHEAD_RELEASE, self._release_day_ahead),
            (self.days, Phase.PLAN, self._plan),
            (self.releases, Phase.SHORT_TERM_RELEASE, self._release_short_term),
            (self.releases, Phase.REVISE, self._revise),
            (gates, Phase.GATE_CLOSURE, self._plan_early),
            (steps, Phase.REVEAL, self._reveal),
            (steps, Phase.ACT, self._act),
            (steps, Phase.EXECUTE, self._execute),
        ):
            self.env.process(self._repeat(when, phase, event))

    def play(self, after_step: Callable[[int], None] | None = None) -> Outcome:
        if after_step:
            self.env.process(self._repeat(range(self.released.site.time.steps), Phase.EXECUTE, after_step))
        with remembering_stops():
            self.env.run()
        return self.log.outcome()

    def play_until(self, step: int, phase: Phase) -> None:
        """Stop just before a phase of a step."""
        self.env.run(until=_tick(step, phase))

    def view_before_act(self, step: int) -> View:
        """Play on until `act` is due in a step, and show what the first part of a stack would then see."""
        self.play_until(step, Phase.ACT)
        self._open_act(step)
        return View(Viewpoint(self.released, ALL_RUNS))

    def _repeat(
        self, steps: Iterable[int], phase: Phase, event: Callable[[int], None]
    ) -> Generator[simpy.Event, None, None]:
        for step in steps:
            yield self.env.timeout(_tick(step, phase) - self.env.now)
            event(step)

    def _begin(self, step: int) -> None:
        # A release has all parts revise anyway.
        if (asked := self.released.notes.requests.pop(step, None)) and step not in self.releases:
            self.env.process(self._repeat([step], Phase.REVISE, partial(self._revise_on_request, asked)))
        self._measure(step)
        if late := (measurements := self.released.measurements).late:
            ages = {name: measurements.ages[name] for name in late}
            measurements.take(step, self.realisations.aged(step, ages))
            if 0 < step < measurements.oldest:
                self.released.archive = self.realisations.archive(step)

    def _measure(self, step: int) -> None:
        """Bring the stand-in to the last measured state, and play it on through what was expected since."""
        self.released.measured = step - len(self.unmeasured)
        state = self.unmeasured[0][0] if self.unmeasured else self.plant.state
        if self.released.measurements.late:
            state = self._as_published(state)
        self.stand_in.restore(self._as_told(state) if self._as_told else state)
        for earlier, (_, setpoints, estimate) in enumerate(self.unmeasured, self.released.measured):
            self.released.flows[earlier] = self.stand_in.execute(earlier, setpoints, estimate).columns
        if self.released.measured:
            self.released.flows[self.released.measured - 1] = self.flows[0]
        self.released.flows.pop(
            min(step - self.released.site.time.steps_per_day, self.released.measured) - 2, None
        )

    def _as_published(self, state: State) -> State:
        """A state that follows from prices would tell those that are not yet published."""
        self.unpublished.append(self.plant.state)
        shown = {quantity: dict(holders) for quantity, holders in state.items()}
        for name, declared in self.realisations.site.declared.items():
            for each in declared.states:
                if each.from_prices:
                    shown[each.name][name] = self.unpublished[0][each.name][name]
        return shown

    def _release_day_ahead(self, step: int) -> None:
        # The first day's plan is still to be made, with what was published by its gate.
        now = step or -self.gate
        self.released.learn(now, self.realisations.known_sessions(now))
        self.released.open_day(step, *self._day_ahead(step, now))

    def _day_ahead(self, day: int, now: int) -> tuple[dict[str, Array], dict[str, Array]]:
        return self.realisations.day_ahead(day, now), self.realisations.ensembles(day, now)

    def _plan(self, step: int) -> None:
        ahead = slice(step, self.released.horizon_end)
        if self.early_plan:
            self.commitments.exchange(ahead, self.early_plan)
        else:
            self._call_plan(step)
        self.commitments.fix(ahead, self.released.forecast)
        if self.gate and not step:
            self.released.archive = self.realisations.archive(0)
            self.released.learn(0, self.realisations.known_sessions(0))

    def _plan_early(self, step: int) -> None:
        """Plan tomorrow from the state that today's plan should lead to, and put that plan by until then."""
        day, now = step + self.gate, self.stand_in.state
        for later in range(step, day):
            self.stand_in.execute(later, self.commitments.at(later), self.released.expected(later))
        with self.released.day_before(day, *self._day_ahead(day, step)):
            ahead = slice(day, self.released.horizon_end)
            tentative = self.commitments.exchange(ahead, {})
            self._call_plan(day)
            self.early_plan = self.commitments.exchange(ahead, tentative)
        self.stand_in.restore(now)

    def _call_plan(self, day: int) -> None:
        self.hooks.call("plan", day)
        self.log.plan(self.days.index(day), len(self.days))

    def _release_short_term(self, step: int) -> None:
        day = self.released.day_start
        if published := self.realisations.published(day, step):
            self.released.publish(step, published, self.realisations.ensembles(day, step))
        self.released.update(step, self.realisations.short_term(step))

    def _revise(self, step: int) -> None:
        if self.hooks.uses("revise"):
            self.hooks.call("revise", step)
            self.commitments.renominate(slice(step + self.lead, self.released.day_end))
            self.log.plan(self.releases.index(step), len(self.releases))

    def _revise_on_request(self, asked: Mapping[int, Array], step: int) -> None:
        self.hooks.call("revise", step, asked)
        self.commitments.renominate(slice(step + self.lead, self.released.day_end))
        self.log.request(np.any(list(asked.values()), axis=0))

    def _reveal(self, step: int) -> None:
        if step < self.delay:
            self.released.archive = self.realisations.archive(step, revealed=True)
        actual = self.realisations.aged(step, self.released.measurements.ages)
        if self.realisations.sessions:
            actual |= self._reveal_sessions(step)
        self.released.reveal(step, actual)

    def _reveal_sessions(self, step: int) -> dict[str, Array]:
        """What comes and goes within a step is seen in it. How long the others will stay is only thought."""
        released = self.released
        released.learn(step + 1, self.realisations.known_sessions(step + 1, only_news=True))
        released.surprises.learnt = {
            name: own.surprises[:, step].copy() for name, own in self.realisations.sessions.items()
        }
        thought = released.expected(step).items()
        return {name: values.copy() for name, values in thought if released.site.series[name].sessions}

    def _open_act(self, step: int) -> None:
        self.released.hook, self.released.step, self.released.setpoints = (
            "act",
            step,
            self.commitments.at(step),
        )

    def _act(self, step: int) -> None:
        self._open_act(step)
        self.hooks.call("act", step)

    def _execute(self, step: int) -> None:
        self.unmeasured.append((self.plant.state, self.released.setpoints, self.released.estimate))
        self.step_log = self.plant.execute(step, self.released.setpoints, self.realisations.at(step))
        self.flows.append(self.step_log.columns)
        self.log.step(step, self.step_log)


def _tick(step: int, phase: Phase) -> int:
    return step * len(Phase) + phase
