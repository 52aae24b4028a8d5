"""HiGHS beside signals, and beside a user's own solves."""

import os
import signal
import sys
import threading
from contextlib import contextmanager

import highspy
import numpy as np
import pyomo.environ as pyo
import pytest
from scipy.sparse import csr_array

from simengine import Strategy, optimize, simulate
from simengine.model.solve.program import OPTIMAL, Program, new_solver
from simengine.model.two_stage.incremental import IncrementalLP
from tests.study import shop

posix = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")


def packing(size, whole):
    """It takes a minute or more as an LP of size 10,000, or as a MILP of size 300."""
    rng, ones = np.random.default_rng(0), np.ones(size)
    places = np.repeat(np.arange(size), 10), rng.integers(0, size, 10 * size)
    matrix = csr_array((rng.random(10 * size), places), (size, size))
    integer = np.full(size, whole, dtype=np.int32)
    return Program(-rng.random(size), 0.0, 0 * ones, 5 * ones, matrix, -np.inf * ones, 5 * ones, integer)


@pytest.fixture
def ctrl_c():
    """A test runner in the background ignores it."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield lambda: os.kill(os.getpid(), signal.SIGINT)
    signal.signal(signal.SIGINT, before)


@contextmanager
def stopped_soon(ctrl_c):
    timer = threading.Timer(0.3, ctrl_c)
    try:
        with pytest.raises(KeyboardInterrupt):
            timer.start()
            yield
    finally:
        timer.cancel()


@posix
@pytest.mark.parametrize(("size", "whole"), [(10_000, False), (300, True)])
def test_ctrl_c_stops_a_solve_and_the_solver_can_be_used_again(ctrl_c, size, whole):
    highs = new_solver()
    packing(size, whole).load(highs)
    with stopped_soon(ctrl_c):
        highs.run()
    assert highs.getModelStatus() != OPTIMAL
    packing(20, whole).load(highs)
    highs.run()
    assert highs.getModelStatus() == OPTIMAL


@posix
def test_ctrl_c_is_not_lost_in_the_report_of_progress(ctrl_c):
    with stopped_soon(ctrl_c):
        packing(300, True).solve()


@posix
def test_ctrl_c_stops_an_lp_that_was_given_integers(ctrl_c):
    program, lp = packing(300, False), IncrementalLP()
    columns = lp.add_columns(program.cost, program.low, program.high)
    lp.add_rows(program.matrix, program.row_low, program.row_high)
    with stopped_soon(ctrl_c):
        lp.solve_with_integers(columns, 0.0)


@posix
@pytest.mark.parametrize("fails", [False, True])
@pytest.mark.parametrize("is_batched", [False, True])
def test_a_strategy_cannot_swallow_ctrl_c(tmp_path, ctrl_c, fails, is_batched):
    calls = []

    class Deaf(Strategy):
        batched = is_batched

        def act(self, view):
            calls.append(view.step)
            try:
                signal.raise_signal(signal.SIGINT)
            except KeyboardInterrupt:
                if fails:
                    raise RuntimeError("Solve error") from None

    with pytest.raises(KeyboardInterrupt):
        simulate(shop.load(tmp_path), Deaf(), runs=3, workers=1)
    assert calls == [0]
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    assert simulate(shop.load(tmp_path), shop.Idle(), runs=1).costs().iloc[0, 0] == 300


def own_solve(threads):
    highs = highspy.Highs()
    highs.silent()
    highs.setOptionValue("threads", threads)
    packing(20, False).load(highs)
    highs.run()
    return highs.getModelStatus()


@pytest.mark.parametrize("whole", [False, True])
def test_a_user_may_solve_with_other_threads_before_and_after_us(whole):
    for _ in range(2):
        packing(20, whole).solve()
        assert own_solve(threads=2) == OPTIMAL


@pytest.mark.parametrize("interface", ["appsi_highs", "highs"])
def test_a_strategy_may_solve_a_pyomo_model_with_other_threads(tmp_path, interface):
    if interface not in pyo.SolverFactory:
        pytest.skip("this Pyomo is older than the interface")

    class Both(Strategy):
        def revise(self, view):
            model = pyo.ConcreteModel()
            model.x = pyo.Var(bounds=(1, 2))
            model.cost = pyo.Objective(expr=model.x)
            pyo.SolverFactory(interface).solve(model, options={"threads": 2})
            assert model.x.value == 1
            return optimize(view)

    system = shop.load(tmp_path, shop.UNCERTAIN)
    costs = simulate(system, {"both": Both(), "ours": "mpc"}, runs=2, workers=1).costs()
    assert np.isfinite(costs.to_numpy()).all()
