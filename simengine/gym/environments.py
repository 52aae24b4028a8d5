"""Gymnasium's two interfaces to a game."""

import inspect
import secrets
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from gymnasium import Env
from gymnasium.spaces import Box
from gymnasium.utils import EzPickle
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from simengine.common.arrays import Array
from simengine.errors import InputError, located, unknown
from simengine.gym.episodes import Episodes
from simengine.gym.observations import BOUND
from simengine.runtime.strategy import Strategy
from simengine.scenario.loading.load import ScenarioLike
from simengine.tables.values import whole

Info = dict[str, Any]


class _Shell(EzPickle):
    """What the two forms have in common. A copy or a pickle is a new environment with the same settings."""

    def _open(self, scenario: ScenarioLike, size: int, settings: Mapping[str, Any]) -> tuple[Box, Box]:
        known = [
            key.name
            for key in inspect.signature(Episodes).parameters.values()
            if key.kind == key.KEYWORD_ONLY
        ]
        if strange := settings.keys() - known:
            raise InputError(unknown("setting", min(strange), known))
        self._episodes = Episodes(scenario, size, **settings)
        self._seeded = False
        return Box(-BOUND, BOUND, (len(self.observation_names),)), Box(-1.0, 1.0, (len(self.action_names),))

    @property
    def observation_names(self) -> tuple[str, ...]:
        """What each entry of an observation is, such as "battery.level"."""
        return self._episodes.observer.names

    @property
    def action_names(self) -> tuple[str, ...]:
        """The set-point that each entry of an action stands for."""
        return tuple(self._episodes.controls.names)

    @property
    def scales(self) -> dict[str, float]:
        """The number by which each series and nomination is divided in an observation.

        For a series, it is the largest absolute value of the scenario's first day-ahead forecast, which is
        known in every run. Nominations, peaks, and a series of power that is 0 on that day are divided by
        the largest such power, load or device rating. So most observations are near 1. Their bounds are still
        ±1e6, because tight bounds would reveal the future.
        """
        return dict(self._episodes.observer.scales)

    def as_strategy(self, policy: Callable[[Array], Any], *, batched: bool = False) -> Strategy:
        """Make a strategy that applies a policy between this environment's `before` and `after`.

        If the policy is deterministic, the cost of a run is exactly the `total_cost` of the episode. A policy
        that is an object is copied for each run or batch, so it may keep state, also on several workers. The
        strategy keeps the `scales` of this environment. It suits any scenario with the same observations and
        the same step length.

        Args:
            policy: A function from an observation to an action.
            batched: Whether the function gets and returns a row for each run.
        """
        return self._episodes.as_strategy(policy, batched)

    def _seed(self, seed: int | None) -> int | None:
        """The seed to start anew from, if any. Gymnasium's custom is a random one until one is given."""
        if seed is None:
            return None if self._seeded else secrets.randbits(32)
        with located("seed"):
            return whole(seed, 0)


class DispatchEnv(_Shell, Env[Array, Array]):
    """A scenario as a Gymnasium environment. An episode is a run, and a step's reward is minus its cost.

    It has Gymnasium's `action_space`, `observation_space` and `metadata`. These are its settings:

    - `control` names the set-points of the agent, in the order of the action. By default they are the stores
      on buses with a market. If there are none, they are all stores, or else all converters, or else all
      renewables.
    - `before` plans, nominates and acts before the agent. It is a spec, a strategy or None, and by default
      "deterministic".
    - `after` acts after the agent, and is by default "follow". Neither of the two may be clairvoyant.
    - `residual=True` makes actions changes to the set-points of `before`. An action of 1 then adds the whole
      range of the set-point: `charge_max` + `discharge_max`, the capacity, or the available power.
    - `lookahead` is the number of forecast steps in an observation. By default it is the horizon of the
      short-term forecast.
    - `scales` replaces some divisors of the observations, by name.
    - `overrides` and `allow_code` are as in `simulate`.

    Args:
        scenario: A bundled name, a path or a `Scenario`.
        render_mode: It has no effect, as nothing is rendered.
        **settings: Those above.
    """

    metadata = {"render_modes": []}

    def __init__(self, scenario: ScenarioLike, *, render_mode: str | None = None, **settings: Any) -> None:
        EzPickle.__init__(self, scenario, **settings)
        self.observation_space, self.action_space = self._open(scenario, 1, settings)

    def reset(self, *, seed: int | None = None, options: Info | None = None) -> tuple[Array, Info]:
        """Begin run 0 of a `seed`, or without one the next run. `options={"run": i}` begins run i instead.

        If no seed was ever given, a random one is used, and `np_random_seed` shows it.
        """
        seed = self._seed(seed)
        observations, info = self._episodes.reset(seed, options)
        super().reset(seed=seed)
        self._seeded = True
        return observations[0], _only_row(info)

    def step(self, action: Array) -> tuple[Array, float, bool, bool, Info]:
        """Simulate one step. A fault in `before` or `after` raises RunError, and ends the episode.

        Args:
            action: A number from -1 to 1 for each of `action_names`. Numbers beyond that range are clipped.
                A wrong shape or a number that is not finite raises InputError, and nothing is simulated.

        Returns:
            The observation, the reward in money, whether the episode is over, False, and `info`. The last
            observation of an episode repeats the one before.
        """
        observations, rewards, over, info = self._episodes.step(
            self._episodes.controls.read(action, ())[None]
        )
        return observations[0], rewards.item(), over, False, _only_row(info)


class DispatchVectorEnv(_Shell, VectorEnv[Array, Array, Array]):
    """The vector form of `DispatchEnv`, which simulates consecutive runs of one seed together.

    All runs end together, and cannot be reset one by one. The step after the end ignores its actions and
    begins the next runs. `single_action_space` and `single_observation_space` are the spaces of one run.

    Args:
        scenario: A bundled name, a path or a `Scenario`.
        num_envs: The number of runs that are simulated at once.
        render_mode: It has no effect, as nothing is rendered.
        **settings: Those of `DispatchEnv`.
    """

    metadata = {"render_modes": [], "autoreset_mode": AutoresetMode.NEXT_STEP}

    def __init__(
        self, scenario: ScenarioLike, num_envs: int = 1, *, render_mode: str | None = None, **settings: Any
    ) -> None:
        EzPickle.__init__(self, scenario, num_envs, **settings)
        with located("num_envs"):
            self.num_envs = whole(num_envs, 1)
        self.single_observation_space, self.single_action_space = self._open(
            scenario, self.num_envs, settings
        )
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self._over = False

    def reset(self, *, seed: int | None = None, options: Info | None = None) -> tuple[Array, Info]:
        """Begin the next runs. `seed` and `options` pick the run of the first row, as in `DispatchEnv`."""
        seed = self._seed(seed)
        observations, info = self._episodes.reset(seed, options)
        super().reset(seed=seed)
        self._seeded, self._over = True, False
        return observations, self._masked(info)

    def step(self, actions: Array) -> tuple[Array, Array, Array, Array, Info]:
        """Simulate one step, as in `DispatchEnv`. `actions` and all results have a row for each run."""
        never = np.zeros(self.num_envs, dtype=bool)
        if self._over:
            observations, info = self.reset()
            return observations, np.zeros(self.num_envs), never.copy(), never, info
        checked = self._episodes.controls.read(actions, (self.num_envs,))
        observations, rewards, self._over, info = self._episodes.step(checked)
        return observations, rewards, never | self._over, never, self._masked(info)

    def _masked(self, info: Info) -> Info:
        """Gymnasium has `_key` say which rows hold `key`."""
        return info | {f"_{key}": np.ones(self.num_envs, dtype=bool) for key in info}


def _only_row(info: Info) -> Info:
    return {key: values.item() for key, values in info.items()}
