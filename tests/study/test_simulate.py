import re
import subprocess
import sys
import threading

import pandas as pd
import pytest

from simengine import InputError, Strategy, load_results, plan, simulate
from tests.study import shop


def test_the_numbers_depend_on_nothing_but_the_seed_and_the_run(tmp_path):
    class Dice(Strategy):
        calls = 0

        def act(self, view):
            self.calls += 1
            return {"battery": view.rng.normal() / self.calls}

    # Equal prices make optima tie, which is where the order of solves would show.
    ties = {"market.grid.buy_price": [10, 10, 30, 30], "market.grid.shortfall_fee": 4}
    scenario = shop.load(tmp_path, shop.UNCERTAIN | ties)
    everyone = {"mpc": "mpc", "rules": "oedp(groups=3)+ras", "dice": Dice(), "perfect": "perfect"}
    whole = simulate(scenario, everyone, runs=5, seed=7, workers=1, batch_size=5)
    assert whole.costs().nunique().tolist() == [5] * 4
    for labels, options in (
        (list(everyone)[::-1], {"runs": 5, "workers": 2, "batch_size": 2}),
        (["mpc"], {"runs": 3, "workers": 1, "batch_size": 1}),
        (["dice", "rules"], {"runs": 8, "workers": 1, "batch_size": 3}),
    ):
        other = simulate(scenario, {label: everyone[label] for label in labels}, seed=7, **options)
        last = min(other.runs, 5) - 1
        for label in labels:
            for read in (
                lambda r, k=label, n=last: r.totals(k).loc[:n],
                lambda r, k=label, n=last: r.trajectory(k, n),
            ):
                pd.testing.assert_frame_equal(read(other), read(whole), check_exact=True)
    assert simulate(scenario, Dice(), runs=1, seed=8).costs()["Dice"][0] != whole.costs()["dice"][0]


SCRIPT = """
import simengine
from sizes import POWER

class Here(simengine.Strategy):
    def plan(self, view):
        return {"battery": [-POWER, 0, 0, POWER]}

results = simengine.simulate("shop.toml", [Here(), "own/there.py:There"], runs=2, workers=2)
print(results.costs().values.tolist())
"""
THERE = """
import simengine
import neighbour

class There(simengine.Strategy):
    def plan(self, view):
        return neighbour.shift()
"""


def test_a_script_needs_no_main_guard_and_leaves_no_file_or_warning(tmp_path):
    shop.write(tmp_path)
    (tmp_path / "own").mkdir()
    for name, text in {
        "script.py": SCRIPT,
        "sizes.py": "POWER = 0.5",
        "own/there.py": THERE,
        "own/neighbour.py": "def shift(): return {'battery': [-1, 0, 0, 1]}",
    }.items():
        (tmp_path / name).write_text(text)
    done = subprocess.run([sys.executable, "script.py"], cwd=tmp_path, capture_output=True, text=True)
    assert (done.stdout, done.stderr) == ("[[285.0, 270.0], [285.0, 270.0]]\n", "")
    assert not list(tmp_path.rglob("*.h5*"))


def test_workers_that_optimise_end_without_a_warning(tmp_path):
    """Pyomo makes semaphores, which a killed worker would leave behind."""
    script = "import simengine; simengine.simulate('home-battery', ['mpc'], runs=4, workers=2)"
    done = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")


class Locked(Strategy):
    def __init__(self):
        self.lock = threading.Lock()


class Picky(Strategy):
    def check_scenario(self, scenario):
        scenario.storage["tank"]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"runs": 0}, "runs: must be a whole number, 1 or more"),
        ({"runs": 2.5}, "runs: must be a whole number"),
        ({"seed": -1}, "seed: must be a whole number, 0 or more"),
        ({"workers": 0}, "workers: must be"),
        ({"force": "no"}, "force: must be True or False"),
        ({"allow_code": "false"}, "allow_code: must be True or False"),
        ({"progress": True}, "progress: must be a function"),
        ({"out": 3}, "out: must be a path"),
        ({"keep": -1}, "keep: must be"),
        ({"strategies": []}, "name at least one"),
        ({"strategies": ["hold", "hold"]}, "used twice"),
        ({"strategies": ["hold", "evolutionry"]}, "did you mean 'evolutionary'?"),
        ({"strategies": ["deterministic(idle=['batery'])"]}, "did you mean 'battery'?"),
        ({"strategies": [shop.Idle]}, "pass an instance, Idle()"),
        ({"strategies": [Locked()]}, "cannot be copied"),
        ({"strategies": [Picky()]}, "check_scenario raised KeyError"),
    ],
)
def test_bad_input_is_refused_before_any_run(tmp_path, options, words):
    scenario = shop.load(tmp_path, {"strategies.evolutionary": "oedp+ras"})
    usual = {"out": tmp_path / "a.h5", "progress": lambda *_: pytest.fail("it began")}
    with pytest.raises(InputError, match=re.escape(words)):
        simulate(scenario, **usual | options)
    assert [path.name for path in tmp_path.iterdir()] == ["shop.toml"]


def test_a_file_is_overwritten_only_by_force(tmp_path):
    scenario, out = shop.load(tmp_path), tmp_path / "a.h5"
    out.write_text("precious")
    with pytest.raises(InputError, match="--force"):
        simulate(scenario, shop.Idle(), out=out, progress=lambda *_: pytest.fail("it began"))
    assert out.read_text() == "precious"
    simulate(scenario, shop.Idle(), out=out, force=True)
    assert load_results(out).labels == ["Idle"]


def test_a_file_that_appears_during_the_study_is_kept_and_so_is_the_study(tmp_path):
    out = tmp_path / "a.h5"
    with pytest.raises(InputError, match="yours is saved as"):
        simulate(shop.load(tmp_path), shop.Idle(), out=out, progress=lambda *_: out.write_text("precious"))
    assert out.read_text() == "precious"
    assert load_results(next(tmp_path.glob("a.h5.*.h5"))).runs == 1


def test_an_interrupted_study_leaves_the_old_file(tmp_path):
    class Interrupt(Strategy):
        def act(self, view):
            raise KeyboardInterrupt

    out = tmp_path / "a.h5"
    out.write_text("precious")
    with pytest.raises(KeyboardInterrupt):
        simulate(shop.load(tmp_path), Interrupt(), out=out, force=True)
    assert [path.read_text() for path in tmp_path.glob("a.h5*")] == ["precious"]


@pytest.mark.parametrize(("overrides", "runs"), [({}, 1), (shop.RECORDED, 3), (shop.UNCERTAIN, 100)])
def test_default_runs(tmp_path, overrides, runs):
    assert simulate(shop.write(tmp_path), shop.Idle(), overrides=overrides, workers=1).runs == runs


def test_plan_gives_the_day_ahead_set_points(tmp_path):
    made = plan(shop.load(tmp_path))
    assert made["battery"] == pytest.approx([-1, -1, 1, 1])
    assert made.info["objective"] == pytest.approx(300 - (30 + 40) + (10 + 20))
    with pytest.raises(InputError, match=r"deterministic\+hold"):
        plan(shop.load(tmp_path), "hold")
