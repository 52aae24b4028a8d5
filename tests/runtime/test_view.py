import numpy as np
import pytest
from pytest import approx

import simengine
from tests.strategies.playing import hooks, shop, store, study

RECORDED = {"demand": {"forecast": 10, "actual": [11, 12, 13, 14, 15, 16], "error": {"autocorrelation": 0.5}}}
ARRAYS = ("forecast", "past", "past_forecast", "plan", "day_ahead", "nominated")
NUMBERS = ("actual", "level", "setpoints")


def look(scenario, function, hook="act", runs=1, batched=False, before=None, **options):
    """What a function of the view returns, each time that the hook is called."""
    seen = []
    spy = hooks(batched, **{hook: lambda view: seen.append(function(view))})
    study(scenario, before + spy if before else spy, runs, **options)
    return seen


def failure(**functions):
    return simengine.simulate(shop(2), {"it": hooks(**functions)}, runs=1, workers=1).failures().message[0]


def test_series_are_seen_as_released():
    def series(view):
        return [
            np.asarray(getattr(view, name)["demand"]).tolist()
            for name in ("past", "past_forecast", "actual", "forecast")
        ]

    seen = look(shop(6, series=RECORDED), series)
    assert seen[0] == [[], [], 11, [10] * 6]
    assert seen[3] == [[11, 12, 13], [10] * 3, 14, [10] * 3]
    assert seen[4] == [[11, 12, 13, 14], [10] * 4, 15, [12, 11]]


@pytest.mark.parametrize("hook", ["plan", "revise"])
def test_actuals_are_hidden_before_act(hook):
    assert not any(look(shop(30), lambda view: dict(view.actual), hook))
    assert "revealed only in `act`" in failure(**{hook: lambda view: view.actual["demand"]})


def test_the_day_ahead_plan_outlives_revisions():
    planner = hooks(
        plan=lambda view: {"grid": [1, 2, 3, 4, 5, 6]},
        revise=lambda view: {"grid": [8, 9]} if view.step else None,
    )
    names = ("day_ahead", "plan", "nominated")
    seen = look(
        shop(6), lambda view: [getattr(view, name)["grid"].tolist() for name in names], before=planner
    )
    assert seen[3] == [[4, 5, 6]] * 3
    assert seen[4] == [[5, 6], [8, 9], [8, 9]]


def test_device_state_and_limits():
    unit = {"outputs": {"power": 1}, "capacity": 9, "ramp": 3, "min_output": 2, "initial_output": 0}
    scenario = shop(3, converter={"engine": unit}, storage={"battery": store("power", 8, 6, 5)})

    def state(view):
        engine, battery = view.limits("engine"), view.limits("battery")
        held = [getattr(view, name)["engine"] for name in ("output", "on", "steps_in_state")]
        return [*held, engine.low, engine.high, engine.may_stop, battery.low, battery.high]

    seen = look(scenario, state, before=hooks(plan=lambda view: {"engine": [9] * 3, "battery": [2] * 3}))
    assert seen[1] == [3, 1, 1, 2, 6, True, -4, 4]
    assert seen[2] == [6, 1, 2, 3, 9, False, -5, 2]


def test_time_is_on_the_local_clock_and_episodes_have_a_fixed_length():
    time = {"start": "2021-03-28T00:00:00", "timezone": "Europe/Berlin", "length": "3h", "episodes": 2}
    seen = look(shop(time=time), lambda view: (view.run, view.episode, view.time.hour), runs=3)
    hours = [[hour for run, _, hour in seen if run == wanted] for wanted in range(3)]
    assert hours == [[0, 1, 3], [4, 5, 6], [0, 1, 3]]
    assert {(run, episode) for run, episode, _ in seen} == {(0, 0), (1, 1), (2, 0)}


@pytest.mark.parametrize("batched", [False, True])
def test_values_have_their_shapes_and_cannot_be_changed(batched):
    def check(view):
        for name in (*ARRAYS, *NUMBERS):
            mapping = getattr(view, name)
            with pytest.raises(AttributeError):
                setattr(view, name, {})
            with pytest.raises(TypeError):
                mapping["battery"] = 0
            for value in mapping.values():
                if batched or name in ARRAYS:
                    assert value.shape == (3,) * batched + (2,) * (name in ARRAYS)
                    assert not value.flags.writeable
                else:
                    assert type(value) is float
        with pytest.raises((AttributeError, TypeError, ValueError)):
            view.scenario.storage["battery"].capacity = 1000

    assert look(shop(4), lambda view: view.step == 2 and check(view), runs=3, batched=batched, batch_size=3)


def test_what_was_handed_out_is_not_changed_by_later_releases():
    seen = look(shop(8), lambda view: (view.forecast["demand"], view.forecast["demand"].copy()), batched=True)
    assert all((kept == copy).all() for kept, copy in seen)


def test_a_misspelt_name_gets_a_hint():
    assert "'battery'" in failure(act=lambda view: view.level["batery"])


def test_each_run_has_its_own_random_stream():
    def draws(runs, **options):
        return np.hstack(look(shop(1), lambda view: view.rng.random(), runs=runs, **options)).tolist()

    assert len(set(draws(4) + draws(4, seed=1))) == 8
    assert draws(4) == draws(6, batched=True, batch_size=4)[:4]


def test_drawing_does_not_change_the_weather():
    drawing = hooks(act=lambda view: {"battery": 0 * view.rng.random()})
    assert study(shop(), drawing, 3).costs().equals(study(shop(), hooks(), 3).costs())


@pytest.mark.parametrize("batched", [False, True])
def test_record_logs_a_column(batched):
    strategy = hooks(batched, revise=lambda view: view.record("mine", view.step + 10 * view.run))
    column = study(shop(6), strategy, runs=2).trajectory("it", 1)["mine"]
    assert column.tolist() == approx([10, np.nan, np.nan, np.nan, 14, np.nan], nan_ok=True)


@pytest.mark.parametrize("name", ["battery.level", "cost.energy", "demand.actual", "", 3])
def test_record_refuses_the_engines_columns_and_odd_names(name):
    assert "record under" in failure(act=lambda view: view.record(name, 0))


def test_a_sum_over_the_plan_rounds_alike_in_batches_of_any_size():
    planner = hooks(True, plan=lambda view: {"battery": view.rng.random(24)})

    def sums(batch_size):
        def total(view):
            return view.plan["battery"].sum(axis=1)

        return np.hstack(look(shop(24), total, "plan", 20, True, planner, batch_size=batch_size)).tolist()

    assert sums(20) == sums(1)
