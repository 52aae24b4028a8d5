"""A result follows from the site, and from nothing else."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

import simengine
from tests.comparing import compared, must_compare
from tests.in_memory import Played
from tests.model.rewording import in_another_unit, renamed_and_shuffled, with_loose_limits, without_states
from tests.strategies.playing import hooks, shop, store, study, trajectory
from tests.systems import seeds, systems

small_systems = st.one_of(systems(steps=(3, 5), flexible=True), systems(steps=(2, 3), linked=True)).map(
    without_states
)
PLANNERS = {
    "deterministic(gap=1e-7)": 2,
    "mpc(gap=1e-7)": 4,
    "oedp(groups=3, gap=1e-7)": 8,
    "recommended": 8,
    "stochastic(scenarios=4, gap=1e-7)": 8,
    "robust(budget=1, gap=1e-7)": 8,
    "two-stage-robust(budget=1, gap=1e-7)": 8,
}


@pytest.mark.parametrize(("spec", "rarity"), PLANNERS.items())
def test_other_words_for_the_same_site_cost_the_same(spec, rarity):
    @must_compare(20 // rarity)
    @settings(max_examples=settings().max_examples // rarity)
    @given(small_systems, seeds)
    def check(scenario, seed):
        scenario = simengine.load_scenario(scenario, {"gap": 1e-7})
        cost = Played(scenario, spec).cost
        reworded = renamed_and_shuffled(in_another_unit(scenario, (1000, 0.001)[seed % 2]), seed)
        assert Played(reworded, spec).cost == approx(cost, rel=1e-4, abs=1e-3)
        endless, huge = (Played(with_loose_limits(scenario, limit, seed), spec) for limit in (math.inf, 1e9))
        assert huge.cost == approx(endless.cost, rel=1e-4, abs=1e-3)
        if cost:
            compared()

    check()


def sunny(sun, hours, grid=None, **battery):
    return shop(
        hours,
        series={},
        load={"shop": {"bus": "power", "demand": 1}},
        renewable={"roof": {"bus": "power", "available": sun}},
        storage={"battery": store("power", 4, 0, 4, **battery)},
        market={"grid": {"bus": "power", "buy_price": 100} | (grid or {})},
    )


@pytest.mark.parametrize("grid", [None, {"sell_price": 0}])
def test_free_energy_is_stored_at_once_and_never_burnt(grid):
    scenario = sunny(9, 4, grid, charge_efficiency=0.5, discharge_efficiency=0.3)
    table = trajectory(scenario, "deterministic")
    assert table["battery.level"].tolist() == approx([2, 4, 4, 4])
    assert not table["battery.discharge"].any()


def test_a_surplus_heats_through_the_best_converter_and_is_not_burnt_in_another():
    units = {
        name: {"input": "power", "outputs": {"heat": share}, "capacity": 9}
        for name, share in (("rod", 0.9), ("pump", 3))
    }
    scenario = shop(
        2,
        series={},
        bus={"power": {"carrier": "electricity"}, "heat": {"carrier": "heat"}},
        load={"rooms": {"bus": "heat", "demand": 3}},
        renewable={"roof": {"bus": "power", "available": 50}},
        converter=units,
        storage={},
    )
    table = trajectory(scenario, "deterministic")
    assert (table["pump.output"].tolist(), table["rod.output"].tolist()) == (approx([3, 3]), [0, 0])


def test_a_purchase_is_put_off_and_a_sale_too():
    price = [10, 10, 10, 90]
    bought = trajectory(sunny(0, 4, {"buy_price": price}, charge_efficiency=0.8), "deterministic")
    assert bought["battery.charge"].tolist() == approx([0, 0, 1.25, 0])
    sold = trajectory(sunny([3, 3, 3, 0], 4, {"sell_price": 5}), "deterministic")
    assert sold["grid.export"].tolist() == approx([1, 2, 2, 0])


@pytest.mark.parametrize("spec", ["perfect", "deterministic", "mpc(gap=1e-9)"])
def test_the_least_saving_beats_the_preference(spec):
    scenario = sunny(0, 2, {"buy_price": [100, 100.0001]})
    assert study(scenario, spec).costs()["it"][0] == approx(200, abs=1e-9)
    info = simengine.plan(scenario, spec).info
    assert (info["objective"], info["bound"]) == (approx(200, abs=1e-9), approx(200, abs=1e-9))


def test_the_objective_has_what_extend_pays_and_no_preference():
    def plan(view):
        return simengine.optimize(view, extend=lambda model: model.pay(7 * model["grid.import"][0]))

    info = simengine.plan(sunny([0, 9, 9], 3), hooks(plan=plan)).info
    assert (info["objective"], info["bound"]) == (approx(107, abs=1e-9), approx(107, abs=1e-9))


@pytest.mark.parametrize(
    ("grid", "cap"),
    [
        (None, math.inf),
        ({"sell_price": 0}, math.inf),
        ({"sell_price": 5, "export_max": 2}, math.inf),
        ({"sell_price": -5}, 1),
        ({"buy_price": -5, "import_max": 9}, 0),
    ],
)
def test_a_renewable_is_capped_only_where_more_would_cost_money(grid, cap):
    assert simengine.plan(sunny(9, 1, grid), "deterministic(idle=['battery'])")["roof"].tolist() == [cap]


def test_a_robust_plan_nominates_no_more_than_could_flow():
    grid = {"bus": "power", "buy_price": 100, "shortfall_fee": "50%", "import_max": 1000}
    plan = simengine.plan(shop(4, storage={}, market={"grid": grid}), "two-stage-robust(budget=4)")
    assert plan["grid"].tolist() == approx([12] * 4)


@must_compare(25)
@given(st.one_of(systems(False, (1, 6)), systems(False, (1, 4), linked=True)))
def test_no_rounding_is_logged_as_a_flow(scenario):
    run = Played(scenario, "deterministic+ras")
    if run.cost:
        compared()
    for name, values in run.columns.items():
        if not name.startswith("cost."):
            assert not np.any((abs(values) > 0) & (abs(values) < 1e-9)), name
