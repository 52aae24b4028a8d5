"""Another selector for `oedp`, and another order for `ras`."""

import numpy as np
import pytest
from hypothesis import given, settings
from numpy.testing import assert_allclose
from scipy.spatial import distance

import simengine.strategies
from simengine import InputError, Strategy, load_strategy, simulate
from simengine.runtime.specs import registered
from simengine.strategies import Oedp
from simengine.strategies.rules.dispatch import Dispatch
from tests.in_memory import Played
from tests.systems import systems


def test_every_built_in_strategy_can_be_imported():
    ours = {point.load() for point in registered().values() if point.module.startswith("simengine.")}
    assert {getattr(simengine.strategies, name) for name in simengine.strategies.__all__} == ours


@pytest.mark.parametrize("name", ["euclidean", "cityblock", "chebyshev"])
def test_a_distance_by_name_or_as_a_function_is_scipy_s(name):
    measure, weights = getattr(distance, name), {"wind": 3.0}

    def own(released, group):
        return measure(np.concatenate([*released.values()]), np.concatenate([*group.values()]))

    both = {
        "name": Oedp(4, distance=name, weights=weights),
        "function": Oedp(4, distance=own, weights=weights),
    }
    results = simulate("winter-community", both, runs=3, workers=1)
    assert_allclose(results.costs()["name"], results.costs()["function"])
    groups = results.groups("name", 2).forecasts
    releases = {
        series: results.releases(series, 2).query("released == 8")["forecast"][:4] for series in groups
    }

    def weighted(values):
        return np.concatenate([weights.get(series, 1) * np.asarray(values(series)) for series in groups])

    due = [measure(weighted(releases.get), weighted(lambda s, n=n: groups[s][n].loc[8:11])) for n in range(4)]
    plan = next(plan for plan in results.plans("name", 2) if plan.info["step"] == 8)
    assert_allclose(plan.info["distances"], due)
    assert plan.info["group"] == np.argmin(due)


def test_resume_compares_the_code_of_a_distance(tmp_path):
    def play(function, **options):
        own = {"it": Oedp(2, distance=function)}
        return simulate("home-battery", own, out=tmp_path / "study.h5", workers=1, **options)

    play(lambda a, b: abs(a["pv"] - b["pv"]).sum(), runs=2)
    assert play(lambda a, b: abs(a["pv"] - b["pv"]).sum(), runs=3, resume=True).runs == 3
    with pytest.raises(InputError, match="selector of strategy 'it' has changed"):
        play(lambda a, b: abs(a["pv"] - b["pv"]).max(), runs=4, resume=True)


@pytest.mark.parametrize(
    ("spec", "cause"),
    [
        ("oedp(distance='manhattan')", "cityblock"),
        ("oedp(weights={'wnd': 2})", "'wnd' is not an uncertain series of power; choose from .*wind"),
        ("oedp(weights={'wind': -1})", "weights"),
        ("ras(order=['chp'])", "ras does not move 'chp'; it moves .*battery"),
        ("ras(order=['battery', 'battery'])", "names a device twice"),
        ("ras(order='battery')", "order"),
    ],
)
def test_bad_arguments_are_refused_before_any_run(spec, cause):
    with pytest.raises(InputError, match=cause):
        simulate("winter-community", spec)


class ComparesNeeds(Strategy):
    batched = True

    def act(self, view):
        dispatch = Dispatch(view, {})
        for bus, need in dispatch.need.items():
            assert_allclose(view.imbalance(bus), need - dispatch.nominated.get(bus, 0), atol=1e-7)


@settings(max_examples=15)
@given(systems(linked=True))
def test_the_view_s_imbalance_is_the_one_that_the_rules_work_on(scenario):
    Played(scenario, load_strategy("deterministic") + ComparesNeeds())
