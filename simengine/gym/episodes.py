"""Batches of runs, played one step at a time. Both environments are thin shells around this."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded

from simengine.common.arrays import Array
from simengine.errors import InputError, RunError, located, unknown
from simengine.forecasts.realisations import Realisations
from simengine.gym.actions import Controls, default_control
from simengine.gym.agent import Policy, Seat
from simengine.gym.observations import Observer, first_scales
from simengine.planning.optimize import ModelCache
from simengine.runtime.hooks import BatchFailed
from simengine.runtime.specs import checked
from simengine.runtime.strategy import Stack, Strategy
from simengine.runtime.timeline import Phase, Timeline
from simengine.scenario.loading.load import ScenarioLike, load_scenario
from simengine.scenario.scenario import told_site
from simengine.study.contenders import StrategyLike, contenders
from simengine.tables.table import brief
from simengine.tables.values import whole


class Episodes:
    def __init__(
        self,
        scenario: ScenarioLike,
        size: int,
        *,
        control: str | Sequence[str] | None = None,
        before: StrategyLike | None = "deterministic",
        after: StrategyLike | None = "follow",
        residual: bool = False,
        lookahead: int | None = None,
        scales: Mapping[str, float] | None = None,
        overrides: Mapping[str, Any] | None = None,
        allow_code: bool = False,
    ) -> None:
        self.scenario, self.size = load_scenario(scenario, overrides, allow_code=allow_code), size
        site = told_site(self.scenario)
        chosen = (
            default_control(site) if control is None else [control] if isinstance(control, str) else control
        )
        self.controls = Controls(
            tuple(checked("control", list[str], chosen)), checked("residual", bool, residual)
        )
        self.controls.check(site)
        self._before = self._base("before", before, allow_code)
        self._after = self._base("after", after, allow_code)
        opening = Realisations(self.scenario, 0, range(1)).opening()
        divisors = first_scales(site, opening, {} if scales is None else scales)
        self.observer = Observer(site, self.controls.names, self._lookahead(lookahead), divisors)
        # It outlives the episodes, so that models are compiled and shared plans are solved only once.
        self._model_cache = ModelCache()
        self._timeline: Timeline | None = None
        self._step = self._seed = self._next_run = 0
        self._action = self._observation = np.empty(0)

    def as_strategy(self, policy: Callable[[Array], Any], batched: bool) -> Strategy:
        if not callable(policy):
            raise InputError(
                f"{brief(policy)} cannot be called; give a function of the observation", "policy"
            )
        return self._stack(Policy(self.controls, self.observer, policy, self.scenario.time.step, batched))

    def reset(self, seed: int | None, options: Mapping[str, Any] | None) -> tuple[Array, dict[str, Array]]:
        first = self._next_run if seed is None else 0
        for key, value in (options or {}).items():
            if key != "run":
                raise InputError(unknown("option", key, ["run"]), "options")
            with located("options", "run"):
                first = whole(value, 0)
        self._seed = self._seed if seed is None else seed
        self._step, self._next_run = 0, first + self.size
        realisations = Realisations(self.scenario, self._seed, range(first, self._next_run))
        # A function, as the timeline copies the seat and whatever else it holds.
        timeline = Timeline(realisations, self._stack(Seat(self.controls, lambda: self._action)), kept=0)
        with self._playing(timeline):
            view = timeline.view_before_act(0)
        self._observation = self.observer(view)
        return self._observation.copy(), {"run": view.run.copy()}

    def step(self, action: Array) -> tuple[Array, Array, bool, dict[str, Array]]:
        """The next observation, the reward, whether the episode is over, and the step's ledger lines."""
        timeline = self._timeline
        if timeline is None:
            raise ResetNeeded("no episode is under way; call reset() first")
        self._action = action
        self._step += 1
        over = self._step == self.scenario.time.steps
        with self._playing(timeline):
            if over:
                timeline.play_until(self._step, Phase.MEASURE)
            else:
                self._observation = self.observer(timeline.view_before_act(self._step))
        zeros = np.zeros(self.size)
        info = {f"cost.{line}": zeros + cost for line, cost in timeline.step_log.costs.items()}
        reward = -sum(info.values(), zeros)
        if over:
            self._timeline = None
            info["total_cost"] = timeline.log.outcome().blocks["totals", "cost"].values
        return self._observation.copy(), reward, over, info | {"run": timeline.released.numbers.copy()}

    @contextmanager
    def _playing(self, timeline: Timeline) -> Iterator[None]:
        """An episode that was cut short, by a fault or by Ctrl-C, cannot go on."""
        self._timeline = None
        try:
            with self._model_cache.open():
                yield
        except BatchFailed as error:
            # SimPy raises a copy, so the strategy's own error lies further down the chain.
            cause: BaseException = error
            while isinstance(cause, BatchFailed) and cause.__cause__:
                cause = cause.__cause__
            raise RunError(f"the base strategy failed in {timeline.released.hook}: {cause!r}") from cause
        if failure := next(iter(timeline.hooks.failures.values()), None):
            where = f"in run {failure.run}, step {failure.step}, {failure.message}"
            raise RunError(f"the base strategy failed {where}\n{failure.traceback}".strip())
        self._timeline = timeline

    def _stack(self, agent: Strategy) -> Stack:
        return Stack(*self._before, agent, *self._after)

    def _base(self, place: str, given: StrategyLike | None, allow_code: bool) -> list[Strategy]:
        if given is None:
            return []
        with located(place):
            (strategy,) = contenders(self.scenario, [given], allow_code).values()
        if strategy.clairvoyant:
            cure = "use one that plans on forecasts, like deterministic"
            raise InputError(
                f"this strategy knows the future and would pass it on to the agent; {cure}", place
            )
        return [strategy]

    def _lookahead(self, steps: int | None) -> int:
        site = told_site(self.scenario)
        most = min(site.time.count(site.forecast.day_ahead_horizon), site.time.steps) - 1
        if steps is None:
            return min(site.time.count(site.forecast.horizon), most)
        with located("lookahead"):
            if whole(steps, 0) > most:
                raise InputError(f"forecasts reach {most} steps past the present one; use that or fewer")
        return int(steps)
