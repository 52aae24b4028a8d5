"""Real processes, in a folder with Python files that are none of their business, and with Pyomo's solvers."""

import json
import subprocess
import sys
import sysconfig
from pathlib import Path

import pyomo.environ as pyo
import pytest

from tests.study import shop

COMMAND = Path(sysconfig.get_path("scripts"), "simengine")
# Standard modules that Python does not load at its start, and packages that libraries try to import.
STRAYS = ("random", "typing", "signal", "psutil", "viztracer", "numexpr", "bottleneck", "cython")
STRAY = "open(__file__ + '.ran', 'w').close()\nraise RuntimeError('not the module that was meant')"
SIZES = """
class Sizes:
    charge = 1
"""
MINE = """
import os
from simengine import Strategy
from sizes import Sizes

class Mine(Strategy):
    def act(self, view):
        from late import STEPS

        assert "PYTHONSAFEPATH" not in os.environ
        return {"battery": Sizes.charge * STEPS[view.step]}
"""
CALLER = """
import sys
here = sys.path.pop(0)
import simengine, simengine.study.execution.processes
simulate = simengine.simulate
sys.path.insert(0, here)
from mine import Mine
print(simulate("shop.toml", Mine(), runs=4, workers=2).costs().mean().iloc[0])
"""
SOLVING = """
import highspy
import pyomo.environ as pyo
from simengine import Strategy

class Solving(Strategy):
    def __init__(self, interfaces):
        self.interfaces = interfaces

    def act(self, view):
        if view.step == 0:
            print("a word from the strategy")
            highspy.Highs().run()  # It logs from C.
            model = pyo.ConcreteModel()
            model.x = pyo.Var(bounds=(-1, 1))
            model.cost = pyo.Objective(expr=model.x)
            for interface in self.interfaces:
                for tee in (False, True):
                    model.x.value = None
                    pyo.SolverFactory(interface).solve(model, tee=tee)
                    assert model.x.value == -1
        return {"battery": [-1, 0, 0, 1][view.step]}
"""


@pytest.fixture
def call(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("PYTHONSAFEPATH", raising=False)
    shop.write(tmp_path)

    def call(*words):
        done = subprocess.run([sys.executable, *words], capture_output=True, text=True, timeout=120)
        assert done.returncode == 0, done.stderr
        return done

    return call


def mean_cost(done):
    (row,) = json.loads(done.stdout)["strategies"].values()
    return row["mean"]


def litter(folder):
    files = dict.fromkeys(STRAYS, STRAY) | {"mine": MINE, "sizes": SIZES, "late": "STEPS = [-1, 0, 0, 1]"}
    for name, text in files.items():
        (folder / f"{name}.py").write_text(text)


@pytest.mark.parametrize("start", [("-E", COMMAND), ("-m", "simengine")], ids=["command", "module"])
def test_only_the_strategy_imports_from_the_working_folder(call, tmp_path, start):
    if start[1] == COMMAND and not COMMAND.exists():
        pytest.skip("the command is no Python script here")
    litter(tmp_path)
    done = call(*start, "run", "shop.toml", "-s", "mine.py:Mine", "--runs=4", "--workers=2", "--json")
    assert not list(tmp_path.glob("*.ran"))
    assert mean_cost(done) == 270


def test_workers_find_a_class_where_the_caller_did_and_import_nothing_else_there(call, tmp_path):
    litter(tmp_path)
    (tmp_path / "viztracer.py").unlink()  # loky looks for it in the caller's process, which is not ours.
    done = call("-c", CALLER)
    assert not list(tmp_path.glob("*.ran"))
    assert float(done.stdout) == 270


@pytest.mark.parametrize("workers", [1, 2])
def test_a_strategy_may_call_highs_through_pyomo(call, tmp_path, workers):
    (tmp_path / "solving.py").write_text(SOLVING)
    interfaces = [name for name in ("appsi_highs", "highs") if name in pyo.SolverFactory]
    study = ["shop.toml", "-s", f"solving.py:Solving({interfaces})", "--runs=2", f"--workers={workers}"]
    done = call("-m", "simengine", "run", *study, "--json")
    assert mean_cost(done) == 270
    assert done.stderr.count("a word from the strategy") == 2
    assert "HiGHS" in done.stderr
