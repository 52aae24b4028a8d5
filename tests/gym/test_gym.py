"""The Gymnasium environments play the same runs as `simulate`, and show only what has been released."""

import pickle
import subprocess
import sys
import warnings

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from numpy.testing import assert_allclose, assert_array_equal

import simengine
from simengine.gym import DispatchEnv, DispatchVectorEnv
from simengine.model.solve.optimizer import Optimizer
from tests.runtime.test_leaks import DAY, STEPS, data, hub
from tests.strategies.playing import hooks, shop, store, study

ID = "simengine/Dispatch-v0"
TIMING = {
    "forecast.gate_closure": "12h",
    "forecast.intraday_lead": "3h",
    "forecast.measurement_delay": "3h",
}
ALL_KINDS = {"control": ["battery", "heater", "turbine"]}
CASES = {
    "synthetic": ("winter-community", {}, {}),
    "recorded": (hub(data(0), episodes=2), {}, ALL_KINDS),
    "timing": (hub(data(0)), TIMING, ALL_KINDS | {"before": "deterministic+replan", "residual": True}),
    "alone": (hub(data(0)), {"market.grid.peak_price": 9}, {"before": None, "after": None, "lookahead": 0}),
}


def policy_for(env):
    """Depends on every entry of the observation, and rounds alike for any number of rows."""
    weights = np.random.default_rng(0).normal(size=(len(env.action_names), len(env.observation_names)))
    # It leans to discharging, so that the `terminal` line has something to charge for.
    return lambda seen: 0.4 + 0.7 * np.sin((seen[..., None, :] * weights).sum(axis=-1))


def play(env, policy, **reset):
    """The observations, the rewards and the infos of an episode."""
    seen, rewards, infos, over = [env.reset(**reset)[0]], [], [], False
    while not np.all(over):
        observation, reward, over, truncated, info = env.step(policy(seen[-1]))
        assert observation in env.observation_space and not np.any(truncated)
        seen.append(observation), rewards.append(reward), infos.append(info)
    return np.array(seen), np.array(rewards), infos


@pytest.mark.parametrize("case", CASES)
def test_check_env_passes_without_a_warning(case):
    scenario, overrides, settings = CASES[case]
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        check_env(gymnasium.make(ID, scenario=scenario, overrides=overrides, **settings).unwrapped)


@pytest.mark.parametrize("case", CASES)
def test_single_vector_and_strategy_agree(case):
    scenario, overrides, settings = CASES[case]
    env = DispatchEnv(scenario, overrides=overrides, **settings)
    policy = policy_for(env)
    both = {"one": env.as_strategy(policy), "all": env.as_strategy(policy, batched=True)}
    results = simengine.simulate(scenario, both, runs=3, seed=7, workers=1, overrides=overrides)
    vector = gymnasium.make_vec(ID, 3, scenario=scenario, overrides=overrides, **settings)
    all_seen, all_rewards, all_infos = play(vector, policy, seed=7)
    for run in range(3):
        seen, rewards, infos = play(env, policy, seed=None if run else 7)
        assert_array_equal(seen, all_seen[:, run])
        assert_array_equal(rewards, all_rewards[:, run])
        assert infos[-1]["total_cost"] == all_infos[-1]["total_cost"][run]
        for label in both:
            assert results.costs()[label][run] == infos[-1]["total_cost"]
            assert results.costs()[label][run] == pytest.approx(-rewards.sum(), rel=1e-12)
            for line in ("cost.fees", "cost.terminal"):
                assert [info[line] for info in infos] == list(results.trajectory(label, run)[line])
    assert all_infos[-1]["cost.terminal"].any() and any(info["cost.fees"].any() for info in all_infos)


def test_a_wrapped_policy_plays_in_other_processes():
    env = DispatchVectorEnv(shop(), 4, before=None)
    policy = policy_for(env)
    results = simengine.simulate(shop(), {"it": env.as_strategy(policy)}, runs=4, workers=2, batch_size=1)
    assert_array_equal(results.costs()["it"], play(env, policy, seed=0)[2][-1]["total_cost"])


def test_a_worked_day():
    battery = store("power", 100, 50, 5, discharge_max=4, refill_price=150)
    env = DispatchEnv(shop(2, series={"demand": {"forecast": [10, 20]}}, storage={"battery": battery}))
    actions = iter([[-0.2], [7.0]])  # Charge 1; then discharge 4, which leaves the store 3 short.
    seen, rewards, _ = play(env, lambda seen: next(actions))
    assert_allclose(rewards, [-11 * 100, -16 * 100 - 3 * 150])
    first, second = (dict(zip(env.observation_names, row, strict=True)) for row in seen[:2])
    assert (first["demand.now"], first["demand.forecast+1"], first["time.weekday"]) == (0.5, 1, 0)
    assert_allclose([second["battery.level"], second["time.left"]], [0.51, 0.5])
    assert second["time.sin"] == pytest.approx(np.sin(np.pi / 12))


def test_an_on_off_unit_stops_below_half_its_minimum():
    unit = {"outputs": {"power": 1}, "capacity": 10, "min_output": 4, "min_up": "2h"}
    env = DispatchEnv(shop(4, series={"demand": {"forecast": 10}}, converter={"unit": unit}), control="unit")
    actions = iter([[-0.7], [-0.5], [-1], [1]])
    seen, _, _ = play(env, lambda seen: next(actions))
    columns = dict(zip(env.observation_names, seen[:4].T, strict=True))
    assert_allclose(columns["unit.output"], [-1, 0, 0.4, 0.4])
    assert_allclose(columns["unit.locked"], [0, 0, 0.5, 0])


def test_a_residual_of_zero_is_the_base_strategy():
    scenario = hub(data(0))
    env = DispatchEnv(scenario, residual=True, **ALL_KINDS)
    cost = play(env, lambda seen: np.zeros(3))[2][-1]["total_cost"]
    assert cost == pytest.approx(study(scenario, "deterministic+follow").costs()["it"][0])


@pytest.mark.parametrize("overrides", [{}, TIMING], ids=["plain", "timing"])
@pytest.mark.parametrize("cut", [2, 9])
def test_changing_the_future_changes_no_earlier_observation(cut, overrides):
    def seen_with(changed):
        series = data(0)
        for values in series.values() if changed else ():
            values["actual"][cut:] *= 3
            values["forecast"][(cut // DAY + 1) * DAY :] *= 3
        env = DispatchEnv(hub(series), overrides=overrides, lookahead=STEPS - 1, **ALL_KINDS)
        return env, play(env, policy_for(env), seed=0)[0]

    (env, one), (other_env, other) = seen_with(False), seen_with(True)
    assert (env.observation_space, env.scales) == (other_env.observation_space, other_env.scales)
    known = cut + bool(overrides)
    assert_array_equal(one[:known], other[:known])
    assert (one[known] != other[known]).any()


def test_resets_count_runs_and_the_vector_form_resets_in_the_next_step():
    env, vector = DispatchEnv(shop(2)), DispatchVectorEnv(shop(2), 2)
    resets = [{"seed": 3}, {}, {"options": {"run": 8}}, {}, {"seed": 3}]
    assert [env.reset(**reset)[1]["run"] for reset in resets] == [0, 1, 8, 9, 0]
    counted = gymnasium.wrappers.vector.RecordEpisodeStatistics(vector)
    last = play(counted, lambda seen: np.ones((2, 1)), seed=3)[2][-1]
    assert_allclose(last["episode"]["r"], -last["total_cost"])
    seen, rewards, over, _, info = counted.step(np.ones((2, 1)))
    assert not rewards.any() and not over.any() and list(info["run"]) == [2, 3]
    assert_array_equal(seen[1], env.reset(options={"run": 3})[0])


def test_an_unseeded_environment_tells_its_seed_and_can_be_pickled():
    env = DispatchEnv("winter-community", before=None)
    seen = env.reset()[0]
    assert_array_equal(pickle.loads(pickle.dumps(env)).reset(seed=env.np_random_seed)[0], seen)


def test_resets_share_one_model_and_one_plan(monkeypatch):
    solves, solve = [], Optimizer.solve

    def spy(self, inputs, gap, known, *rest, **keys):
        solves.append((self, len(known)))
        return solve(self, inputs, gap, known, *rest, **keys)

    monkeypatch.setattr(Optimizer, "solve", spy)
    env = DispatchEnv(shop())
    for seed in (0, None, 1):
        env.reset(seed=seed)
    assert solves == [(solves[0][0], known) for known in (0, 1, 1)]


@pytest.mark.parametrize(
    ("action", "words"),
    [([np.nan], "nan for 'battery'"), ([np.inf], "inf"), ([0, 0], r"give \(1,\)"), (0.5, "shape")]
    + [(action, "not an array of numbers") for action in (None, "up", {"battery": 1}, [[1], [1, 2]])],
)
def test_a_bad_action_is_refused_and_costs_no_step(action, words):
    env = DispatchEnv(shop(1), before=None)
    env.reset()
    with pytest.raises(simengine.InputError, match=words):
        env.step(action)
    assert env.step([0])[2]
    with pytest.raises(gymnasium.error.ResetNeeded):
        env.step([0])


def test_a_bad_action_names_its_row_or_fails_its_run():
    env = DispatchVectorEnv(shop(), 2, before=None)
    env.reset()
    with pytest.raises(simengine.InputError, match="in row 1"):
        env.step([[0], [np.nan]])
    results = simengine.simulate(shop(), env.as_strategy(lambda seen: [0, 0]), runs=1, workers=1)
    assert "has the shape (2,)" in results.failures().message[0]


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"control": "batery"}, "did you mean 'battery'"),
        ({"control": []}, "nothing to set"),
        ({"control": ["battery"] * 2}, "twice"),
        ({"control": "grid"}, "is a market"),
        ({"before": "perfect"}, "before: .*knows the future"),
        ({"after": "folow"}, "after: .*'follow'"),
        ({"lookahead": 24}, "reach 23 steps"),
        ({"scales": {"demand": 0}}, "scales"),
        ({"scales": {"demnd": 1}}, "did you mean 'demand'"),
        ({"controls": []}, "did you mean 'control'"),
    ],
)
def test_bad_settings_are_refused(settings, words):
    with pytest.raises(simengine.InputError, match=words):
        DispatchEnv(shop(), **settings)


def test_a_policy_is_refused_on_a_site_that_it_cannot_observe():
    strategy = DispatchEnv(shop()).as_strategy(lambda seen: [0])
    with pytest.raises(simengine.InputError, match="to observe"):
        simengine.simulate(hub(data(0)), strategy, workers=1)


@pytest.mark.parametrize("batched", [False, True])
def test_a_failing_base_strategy_ends_the_episode(batched):
    env = DispatchVectorEnv(shop(), 2, before=None, after=hooks(batched, act=lambda view: 1 / 0))
    env.reset()
    with pytest.raises(simengine.RunError, match="ZeroDivisionError"):
        env.step(np.zeros((2, 1)))
    with pytest.raises(gymnasium.error.ResetNeeded):
        env.step(np.zeros((2, 1)))


def test_without_gymnasium_the_error_gives_the_install_command():
    code = "import sys; sys.modules['gymnasium'] = None; import simengine.gym"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert "pip install gymnasium" in done.stderr
