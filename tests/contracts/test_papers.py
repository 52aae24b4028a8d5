import numpy as np
import pytest
from pytest import approx

import simengine
from benchmarks.papers import liu2021, stages
from simengine.forecasts.realisations import Realisations
from simengine.runtime.specs import parse


@pytest.mark.parametrize("name", ["wind-microgrid", "summer-district"])
def test_a_second_stage_that_sees_the_day_lies_between_perfect_and_redispatch(name):
    scenario, plan = simengine.load_scenario(name), simengine.plan(name, "deterministic")
    days = stages.play(scenario, plan, days=3)
    others = simengine.simulate(scenario, ["perfect", "deterministic+redispatch"], runs=3, workers=1).costs()
    assert days["redispatch"].tolist() == approx(others["deterministic+redispatch"].tolist())
    assert (others["perfect"] < days["whole day"]).all()
    assert (days["whole day"] <= days["redispatch"] * 1.0001).all()
    assert stages.cost(stages.forecast_day(name, plan)) == approx(plan.info["objective"])


def test_near_exact_releases_meet_the_same_days():
    scenario = simengine.load_scenario("winter-community")
    usual, informed = (
        Realisations(each, 0, range(2000)) for each in (scenario, liu2021.near_exact(scenario))
    )

    def errors(weather):
        missed = weather.short_term(8)["heat"][:, :4] - weather.actual["heat"][:, 8:12]
        return (missed / weather.forecast["heat"][:, 8:12]).std(axis=0)

    assert all(np.array_equal(usual.actual[name], informed.actual[name]) for name in usual.actual)
    assert errors(usual) == approx([0.03, 0.0475, 0.065, 0.0825], rel=0.05)
    assert errors(informed).max() < 0.002


GAO = {"wind": 16, "pv": 16, "electricity": 10, "cooling": 10, "heat": 10, "gas": 10}
SONG = {"confidence": 0.9, "follower_confidence": 0.9, "balance_confidence": 0.95}


@pytest.mark.parametrize(
    ("names", "method", "setting"),
    [
        (["winter-community", "summer-community"], "oedp", {}),
        (["wind-microgrid"], "two-stage-robust", {"budget": 8}),
        (["summer-district"], "two-stage-robust", {"budget": GAO}),
        ([f"five-stations{end}" for end in ("", "-inflexible", "-independent")], "robust", {}),
        ([f"pilot-{day}{end}" for day in ("winter", "summer") for end in ("", "-separate")], "bilevel", SONG),
    ],
)
def test_a_bundled_study_plays_its_papers_method(names, method, setting):
    for name in names:
        parts = [part for spec in simengine.load_scenario(name).strategies.values() for part in parse(spec)]
        assert any(part.name == method and setting.items() <= part.keywords.items() for part in parts)
