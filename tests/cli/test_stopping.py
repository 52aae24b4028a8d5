"""Real processes, stopped at awkward moments."""

import random
import shlex
import signal
import subprocess
import sys
import time

import pytest

from simengine import load_results, simulate
from tests.study import shop
from tests.study.checkpoint.test_resume import contents

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")

SLOW = """
import os, time
from simengine import Strategy

class Slow(Strategy):
    def plan(self, view):
        time.sleep(float(os.environ.get("PAUSE", 0)))
        if view.run == int(os.environ.get("STOP_AT", -1)):
            raise KeyboardInterrupt
        return {"battery": [-view.rng.random(), 0, 0, 0]}
"""
# Batches of two runs, so that the files are written often.
LAUNCH = """
import functools, simengine, simengine.cli
simengine.simulate = functools.partial(simengine.simulate, batch_size=2)
simengine.cli.main()
"""
STUDY = ["run", "shop.toml", "-s", "slow one=slow.py:Slow", "--runs", "120", "--workers", "1"]


@pytest.fixture
def start(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shop.write(tmp_path)
    (tmp_path / "slow.py").write_text(SLOW)
    started = []

    def start(*words, pause=0.0):
        with monkeypatch.context() as patch:
            patch.setenv("PAUSE", str(pause))
            process = subprocess.Popen(
                [sys.executable, "-c", LAUNCH, *words],
                stdout=subprocess.DEVNULL,
                stderr=subprocess.PIPE,
                text=True,
                # A test runner in the background ignores Ctrl-C, and its children would too.
                preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
            )
        started.append(process)
        return process

    yield start
    for process in started:
        process.kill()
        process.wait()
        process.stderr.close()


def wait_for(process, happened):
    deadline = time.monotonic() + 60
    while not happened():
        assert process.poll() is None, process.stderr.read()
        assert time.monotonic() < deadline
        time.sleep(0.001)


def never_stopped():
    return contents(simulate("shop.toml", {"slow one": "slow.py:Slow"}, runs=120, workers=1, out="b.h5").path)


def test_kills_at_random_moments_lose_no_batch(start, cli, tmp_path):
    chance, command, saved = random.Random(8), [*STUDY, "--out", "a.h5", "--resume"], set()

    def batches():
        return set(tmp_path.glob("a.h5.partial/*.batch"))

    for _ in range(2):
        process = start(*command, pause=0.01)
        wait_for(process, lambda saved=saved: batches() - saved)
        time.sleep(chance.uniform(0, 0.1))
        process.kill()
        assert process.wait() == -signal.SIGKILL
        assert batches() > saved
        assert not (tmp_path / "a.h5").exists()
        saved = batches()
    # And once while the results file is being made.
    process = start(*command)
    wait_for(
        process, lambda: (tmp_path / "a.h5.partial/results.draft").exists() or (tmp_path / "a.h5").exists()
    )
    time.sleep(chance.uniform(0, 0.03))
    process.kill()
    process.wait()
    status, _, errors = cli(*command)
    assert (status, "Resuming: 120 of 120" in errors) == (0, True)
    assert contents("a.h5") == never_stopped()
    assert not (tmp_path / "a.h5.partial").exists()


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_ends_with_the_command_that_resumes(start, cli, tmp_path, number):
    process = start(*STUDY, pause=0.1)
    wait_for(process, lambda: any(tmp_path.glob("runs/*/*.batch")))
    out = next(tmp_path.glob("runs/*")).with_suffix("")
    for flag in ("--force", "--resume"):
        status, _, errors = cli(*STUDY, "--seed", "1", "--out", str(out), flag)
        assert (status, "another study is writing it now" in errors) == (2, True)
    process.send_signal(number)
    *_, message, command = process.stderr.read().splitlines()
    assert process.wait() == 128 + number
    assert message == "Stopped. Finished batches are saved. To continue:"
    assert cli(*shlex.split(command)[1:])[0] == 0
    assert list(tmp_path.glob("runs/*")) == [out]
    assert contents(out) == never_stopped()


def test_resume_without_out_finds_the_study(start, cli, tmp_path, monkeypatch):
    study = ["run", "shop.toml", "-s", "slow.py:Slow", "--workers", "1", "--resume"]
    monkeypatch.setenv("STOP_AT", "19")
    assert cli(*study, "--runs", "20")[0] == 130
    assert cli(*study, "--runs", "20", "--seed", "1")[0] == 2
    monkeypatch.delenv("STOP_AT")
    assert "Resuming" in cli(*study)[2]
    assert "Resuming: 20 of 30" in cli(*study, "--runs", "30")[2]
    assert [load_results(path).runs for path in tmp_path.glob("runs/*")] == [30]
    assert "a new one starts" in cli(*study, "--seed", "1")[2]


# Selling is a little dearer than buying, so each step needs a binary, and a solve takes many minutes.
# With two episodes, no plan is made before the workers start.
HARD = """
format = 1
power_unit = "kW"
time = { step = "15min", episodes = 2 }
bus.power = { carrier = "electricity" }
series.demand = { forecast = 1, error = { sigma = 0.1 } }
load.home = { bus = "power", demand = "demand" }
market.grid = { bus = "power", buy_price = 0.1, sell_price = 0.13 }

[storage.battery]
bus = "power"
capacity = 10
initial = 5
charge_max = 5
discharge_max = 5
charge_efficiency = 0.95
discharge_efficiency = 0.95
"""
WATCHED = """
import pathlib, threading, highspy
from simengine import Strategy, load_strategy

class Watched(Strategy):
    '''Leaves a mark once a solve has lasted a while.'''

    def __init__(self, spec):
        self.planner = load_strategy(spec)
        self.batched = self.planner.batched

    def plan(self, view):
        run = highspy.Highs.run

        def watched(highs):
            timer = threading.Timer(0.5, pathlib.Path("solving").touch)
            timer.start()
            try:
                return run(highs)
            finally:
                timer.cancel()

        highspy.Highs.run = watched
        return self.planner.plan(view)
"""


@pytest.mark.parametrize(
    ("spec", "workers", "number"),
    [
        ("deterministic", 1, signal.SIGINT),
        ("stochastic(scenarios=400)", 1, signal.SIGTERM),
        ("deterministic", 2, signal.SIGTERM),
    ],
)
def test_a_signal_stops_a_long_solve(start, tmp_path, spec, workers, number):
    (tmp_path / "hard.toml").write_text(HARD)
    (tmp_path / "watched.py").write_text(WATCHED)
    strategy = f"watched.py:Watched('{spec}')"
    process = start("run", "hard.toml", "-s", strategy, "--runs", "4", "--workers", str(workers))
    wait_for(process, (tmp_path / "solving").exists)
    process.send_signal(number)
    errors = process.communicate(timeout=30)[1]
    assert process.returncode == 128 + number
    assert errors.splitlines()[-2] == "Stopped. Finished batches are saved. To continue:"
    assert not [*tmp_path.glob("runs/*.h5"), *tmp_path.glob("runs/*/*.batch")]
