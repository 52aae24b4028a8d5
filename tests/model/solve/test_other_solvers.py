"""Solvers that Pyomo drives: SCIP against HiGHS, and made-up ones for what can go wrong."""

import contextlib
import sys
from importlib.util import find_spec

import numpy as np
import pytest
from pyomo.environ import SolverFactory
from pytest import approx
from scipy.sparse import csr_array

import simengine
from simengine import InputError, RunError
from simengine.model.solve import other_solvers
from simengine.model.solve.program import Program
from tests.devices.kinds import with_plug_ins
from tests.in_memory import Played
from tests.strategies.playing import hooks, shop, store, study, trajectory
from tests.strategies.test_optimal import planned_off

# Older versions of Pyomo cannot drive SCIP from Python. Its way to HiGHS takes the same path in our code.
OTHER = "scip_direct" if "scip_direct" in SolverFactory and find_spec("pyscipopt") else "appsi_highs"


@pytest.fixture
def calls(monkeypatch):
    """The gap of each solve that the other solver gets; None for an LP."""
    simengine.check_solver(OTHER)
    solve, gaps = other_solvers._solve, []
    monkeypatch.setattr(other_solvers, "_solve", lambda *given: gaps.append(given[2]) or solve(*given))
    return gaps


@pytest.fixture
def register():
    def add(available=lambda **keys: True, solve=None):
        members = {"available": staticmethod(available), "solve": staticmethod(solve)}
        SolverFactory.register("made_up")(type("MadeUp", (), members))

    yield add
    SolverFactory.unregister("made_up")
    other_solvers.check_works.cache_clear()


@pytest.mark.parametrize(
    ("scenario", "is_milp"),
    [("winter-community", False), ("pilot-winter", True), (with_plug_ins(), True)],
    ids=["LP", "MILP", "plug-ins"],
)
def test_the_plan_its_ties_and_its_prices_are_those_of_highs(scenario, is_milp, calls):
    ours = simengine.plan(scenario, "deterministic(gap=1e-7)")
    assert not calls
    theirs = simengine.plan(scenario, f"deterministic(gap=1e-7, solver={OTHER!r})")
    assert calls[0] == (1e-7 if is_milp else None)
    assert theirs.info == approx(ours.info, rel=1e-6)
    for name in ours:
        assert theirs[name] == approx(ours[name], abs=1e-5), name
    for bus in ours.prices:
        assert theirs.prices[bus] == approx(ours.prices[bus], abs=1e-5), bus


@pytest.mark.parametrize(
    ("spec", "solves"),
    [
        ("deterministic({})", 1),
        ("replan({})", 2),
        ("redispatch({})", 4),
        ("mpc({})", 7),
        ("perfect({})", 1),
        ("oedp(3, {})", 3),
    ],
)
def test_each_strategy_gives_it_every_problem(spec, solves, calls):
    market = {"grid": {"bus": "power", "buy_price": [10, 30, 20, 40], "shortfall_fee": 3}}
    scenario = shop(4, market=market, forecast={"every": "2h"})
    specs = [spec.format(f"solver={name!r}") for name in ("highs", OTHER)]
    # In one study, where strategies share the plans that are alike.
    costs = simengine.simulate(scenario, specs, runs=1, workers=1).costs()
    assert costs[specs[1]][0] == approx(costs[specs[0]][0])
    assert len(calls) == solves


def test_workers_change_no_number():
    one, two = (
        simengine.simulate(shop(3), [f"mpc(solver={OTHER!r})"], runs=2, workers=count, batch_size=1).costs()
        for count in (1, 2)
    )
    assert one.notna().all(axis=None)
    assert one.equals(two)


@pytest.mark.parametrize(
    ("hold_states", "import_max", "second_hour"), [(True, 10, 1000), (False, 10, 300), (True, 9, 300)]
)
def test_states_are_held_unless_that_sheds_load(hold_states, import_max, second_hour):
    spec = f"mpc(hold_states={hold_states}, solver={OTHER!r})"
    assert Played(planned_off(import_max), spec).cost == approx(200 + second_hour)


def test_a_meter_gets_binaries_where_it_would_run_both_ways(calls):
    grid = {"bus": "power", "buy_price": 20, "sell_price": 50, "import_max": 40, "export_max": 40}
    scenario = shop(2, storage={"battery": store("power", 30, 0, 30)}, market={"grid": grid})
    plan = simengine.plan(scenario, f"deterministic(solver={OTHER!r})")
    assert plan.info["objective"] == approx(40 * 20 - 20 * 50)
    assert calls == [None, 1e-4]


def test_free_energy_is_stored_at_once():
    battery = store("power", 4, 0, 4, charge_efficiency=0.5)
    roof = {"bus": "power", "available": 30}
    scenario = shop(4, renewable={"roof": roof}, storage={"battery": battery})
    levels = trajectory(scenario, f"deterministic(solver={OTHER!r})")["battery.level"]
    assert levels.tolist() == approx([2, 4, 4, 4])


def test_extend_counts_and_an_impossible_one_is_a_solve_error():
    def importing(most):
        def extend(model):
            model.require(model["grid.import"][0] <= most)
            model.pay(7)

        return hooks(plan=lambda view: simengine.optimize(view, extend=extend, solver=OTHER))

    lost_load = shop().bus["power"].lost_load_price
    objective = simengine.plan(shop(1, storage={}), importing(9)).info["objective"]
    assert objective == approx(900 + lost_load + 7)
    with pytest.raises(RunError, match=f"plan: {OTHER} found no optimum: infeasible"):
        simengine.plan(shop(1), importing(-1))


def test_a_wide_gap_stops_early_with_a_true_bound():
    rng = np.random.default_rng(0)
    weights, none = rng.integers(1, 100, (5, 30)).astype(float), np.zeros(30)
    cost, room = -weights.mean(axis=0) - rng.integers(0, 20, 30), weights.sum(axis=1) / 2
    knapsack = Program(
        cost, 0.0, none, none + 1, csr_array(weights), -np.inf * room, room, np.ones(30, np.int32)
    )
    found, bound = other_solvers.solve_with(OTHER, knapsack, 0.1)
    assert 1.1 * cost @ found < bound < knapsack.solve().getObjectiveValue() - 1 < cost @ found


def test_it_does_not_hang_if_standard_output_is_standard_error():
    with contextlib.redirect_stdout(sys.stderr):
        study(shop(1), f"perfect(solver={OTHER!r})")


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("gurobbi", "did you mean 'gurobi'"),
        ("pso", "a swarm, which only deterministic and oedp can use"),
        ("_mock_glpk", "is unknown"),
        (3, "solver"),
    ],
)
def test_a_bad_name_is_refused(name, cause):
    with pytest.raises(InputError, match=cause):
        simengine.load_strategy(f"mpc(solver={name!r})")


def test_a_program_is_never_run(tmp_path, monkeypatch):
    program = tmp_path / "mine"
    program.write_text(f"#!/bin/sh\necho > {tmp_path}/ran\n")
    program.chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path))
    for name in (str(program), "mine", "asl:mine"):
        with pytest.raises(InputError, match="is unknown"):
            simengine.plan(shop(1), f"deterministic(solver={name!r})")
        with pytest.raises(InputError, match="is unknown"):
            simengine.plan(shop(1), hooks(plan=lambda view, name=name: simengine.optimize(view, solver=name)))
    assert not (tmp_path / "ran").exists()


def test_a_missing_solver_is_refused_before_any_run(register):
    register(available=lambda **keys: False)
    played = []
    with pytest.raises(InputError, match="cannot find 'made_up' on this computer; install"):
        simengine.simulate(shop(1), [hooks(plan=played.append), "perfect(solver='made_up')"], workers=1)
    assert not played


def test_a_solver_that_raises_is_refused_or_later_fails_the_run(register):
    left = [0]

    def solve(model, **keys):
        if not left[0]:
            raise OSError("The licence\nhas expired.")
        left[0] -= 1
        return SolverFactory(OTHER).solve(model, **keys)

    register(solve=solve)
    cause = "made_up failed with OSError: The licence has expired"
    with pytest.raises(InputError, match=f"{cause}; check its licence"):
        simengine.check_solver("made_up")
    left[0] = 1
    results = simengine.simulate(shop(1), ["perfect(solver='made_up')"], runs=1, workers=1)
    assert results.failures().message.tolist() == [f"plan: {cause}"]
