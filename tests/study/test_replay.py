"""One run of a study, played again from its file."""

import json
import shutil
import subprocess
import sys
import traceback
from bdb import BdbQuit
from pathlib import Path

import pandas as pd
import pytest
from typer.testing import CliRunner

import simengine
from simengine import InputError, Strategy, replay, simulate
from simengine.cli import app
from tests.study import shop
from tests.systems import Erratic

MINE = """
from pathlib import Path
from simengine import Strategy

Path("imported").touch()

class Mine(Strategy):
    def __init__(self, fail=False):
        self.fail = fail

    def act(self, view):
        secret = 6 * 7
        if self.fail and view.run == 2 and view.step == 1:
            raise ValueError("bad day")
        return {"battery": view.rng.normal()}
"""


@pytest.fixture
def saved(tmp_path, monkeypatch):
    """A study made in a project's folder, seen from another."""
    for name in ("project", "elsewhere"):
        (tmp_path / name).mkdir()
    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.chdir(tmp_path / "project")
    Path("my.py").write_text(MINE)
    specs = {"plain": "deterministic", "my.py:Mine": "my.py:Mine", "frail": "my.py:Mine(fail=true)"}
    results = simulate(shop.load(Path(), shop.UNCERTAIN), specs, runs=4, workers=1, out="runs/a.h5")
    monkeypatch.chdir(tmp_path / "elsewhere")
    return results.path


def command(*arguments, **options):
    return CliRunner().invoke(app, ["replay", *map(str, arguments)], **options)


def test_any_run_has_the_same_numbers_without_the_data_files(tmp_path):
    (tmp_path / "use.csv").write_text("use\n1\n2\n3\n4\n")
    overrides = shop.UNCERTAIN | {"series.demand.forecast": {"file": "use.csv", "column": "use"}}
    strategies = {"mpc": "mpc", "wild": Erratic()}
    results = simulate(shop.load(tmp_path, overrides), strategies, runs=5, keep=2, seed=7, workers=1)
    (tmp_path / "use.csv").unlink()
    for label, strategy in (("mpc", None), ("wild", Erratic())):
        played = [replay(results, label, run, strategy=strategy) for run in (1, 4)]
        assert [again.cost for again in played] == results.costs()[label][[1, 4]].tolist()
        assert all(again.matches for again in played)
        pd.testing.assert_frame_equal(played[0].trajectory, results.trajectory(label, 1))
    with pytest.raises(InputError, match="made in Python"):
        replay(results)
    with pytest.raises(InputError, match="no run 5"):
        replay(results, "mpc", 5)


@pytest.mark.parametrize(("keep", "told"), [(3, "at step 0, battery.charge is 1,"), (0, "cost is 570, but")])
def test_a_difference_is_told_on_the_worst_day(tmp_path, keep, told):
    results = simulate(shop.load(tmp_path, shop.RECORDED), shop.Idle(), keep=keep, workers=1)
    again = replay(results, strategy=shop.Shift())
    assert (again.run, again.cost, again.saved_cost, again.matches) == (2, 570, 600, False)
    assert told in again.difference


def test_no_code_runs_unasked(saved):
    assert simengine.audit_results(saved).ok
    assert command(saved, "-s", "plain").exit_code == 0
    assert "--allow-code" in str(command(saved).exception)
    assert "--allow-code" in str(command(saved, "-s", "frail").exception)
    # This names a file in the working folder, though it is also a label.
    assert "cannot read my.py" in str(command(saved, "-s", "my.py:Mine").exception)
    assert not Path("imported").exists()
    assert command(saved, "-s", "my.py:Mine=../project/my.py:Mine").exit_code == 0


def test_the_code_is_found_after_a_move(saved, tmp_path):
    assert replay(shutil.copy(saved, "alone.h5"), allow_code=True).matches
    moved = (tmp_path / "project").rename(tmp_path / "moved")
    told = json.loads(command(moved / "runs/a.h5", "--allow-code", "--json").stdout)
    assert (told["label"], told["matches"]) == ("my.py:Mine", True)


def test_an_exception_reaches_the_debugger(saved):
    with pytest.raises(ValueError, match="bad day") as caught:
        replay(saved, "frail", allow_code=True)
    assert traceback.extract_tb(caught.tb)[-1].name == "act"
    again = replay(saved, "frail", allow_code=True, raise_errors=False)
    assert (again.run, again.matches, "bad day" in again.failure) == (2, True, True)
    # A real process, as Click's runner may tie the debugger to the terminal.
    words = [sys.executable, "-m", "simengine", "replay", saved, "-s", "frail", "--allow-code", "--pdb"]
    done = subprocess.run(words, input="p secret, view.step\nq\n", capture_output=True, text=True)
    assert (done.returncode, "(42, 1)" in done.stdout) == (1, True)


def test_quitting_the_debugger_ends_the_replay(saved):
    class Quits(Strategy):
        def act(self, view):
            raise BdbQuit

    with pytest.raises(BdbQuit):
        replay(saved, "plain", strategy=Quits(), raise_errors=False)
