"""The model and the plant state the same physics."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from simengine.planning.optimize import ModelCache
from tests.comparing import compared, must_compare
from tests.in_memory import Played
from tests.systems import Erratic, on_single_buses, seeds, systems

PERFECT = "perfect(gap=1e-9)"
RIVALS = ("erratic", "mpc", "deterministic+hold", "oedp(groups=2)+ras", "follow", "idle", "self-consumption")
half = settings(max_examples=settings().max_examples // 2)
twice = settings(max_examples=2 * settings().max_examples)


def any_systems(longest, errors=True):
    """A MILP's time grows steeply with its steps, and each lossy link adds to its binaries."""
    return st.one_of(
        systems(errors, (1, longest), flexible=True),
        systems(errors, (1, longest - 2), linked=True, flexible=True),
    )


def tripped(run):
    return run.totals["cost.violation"] > 0


def starved_a_store(run):
    """Plans hold a leaking store at its minimum when they can, though letting it sag may cost less."""
    return any(
        run[f"{name}.level"].min() < store.min_level - 1e-9 for name, store in run.site.storage.items()
    )


def is_plain(run):
    return not (tripped(run) or starved_a_store(run))


@must_compare(55)
@twice
@given(any_systems(7))
def test_perfect_meters_what_it_planned(scenario):
    run = Played(scenario, PERFECT)
    assert run.info["bound"] == pytest.approx(run.info["objective"], rel=1e-6, abs=1e-3)
    if not tripped(run):
        compared()
        assert run.cost == pytest.approx(run.info["objective"], rel=1e-6, abs=1e-3)


@must_compare(16, RIVALS)
@given(any_systems(5), seeds)
def test_nothing_beats_perfect(scenario, seed):
    model_cache = ModelCache()
    perfect = Played(scenario, PERFECT, seed, model_cache)
    for rival in RIVALS:
        run = Played(scenario, Erratic() if rival == "erratic" else rival, seed, model_cache)
        if is_plain(run) and not tripped(perfect):
            compared(rival)
            assert run.cost >= perfect.cost - 1e-6 * abs(perfect.cost) - 1e-3, rival


@must_compare(24)
@given(any_systems(6, errors=False))
def test_mpc_is_perfect_without_forecast_error(scenario):
    model_cache = ModelCache()
    perfect, mpc = (Played(scenario, spec, 0, model_cache) for spec in (PERFECT, "mpc(gap=1e-9)"))
    if is_plain(perfect):
        compared()
        assert mpc.cost == pytest.approx(perfect.cost, rel=1e-6, abs=1e-3)


@must_compare(10)
@half
@given(systems(steps=(1, 4), linked="ample", flexible=True))
def test_ample_lossless_links_cost_the_same_as_one_bus(scenario):
    tree, single = Played(scenario, PERFECT), Played(on_single_buses(scenario), PERFECT)
    if is_plain(tree) and is_plain(single):
        compared()
        assert tree.cost == pytest.approx(single.cost, rel=1e-6, abs=1e-3)


@must_compare(50)
@twice
@given(any_systems(6, errors=False))
def test_a_plan_costs_what_it_said_if_the_forecast_comes_true(scenario):
    model_cache = ModelCache()
    bare = Played(scenario, "deterministic", 0, model_cache)
    # `follow` feeds a leaking store that the plan could only have charged at a loss.
    if is_plain(bare):
        compared()
        for spec in ("deterministic", "deterministic+follow", "deterministic+hold"):
            cost = Played(scenario, spec, 0, model_cache).cost
            assert cost == pytest.approx(bare.info["objective"], rel=1e-6, abs=1e-3), spec


@must_compare(10)
@half
@given(systems(errors=False, steps=(5, 8), minutes=[720], flexible=True))
def test_the_plant_follows_a_rolling_plan_though_its_assumed_steps_are_relaxed(scenario):
    run = Played(scenario, "deterministic")
    if is_plain(run):
        compared()
        for name in (*scenario.storage, *scenario.converter, *scenario.building):
            assert run[f"{name}.clipped"] == pytest.approx(0, abs=1e-5), name
        for name in scenario.market:
            net = run[f"{name}.import"] - run[f"{name}.export"]
            assert net == pytest.approx(run[f"{name}.day_ahead"], abs=1e-5), name
