import os
import signal
import subprocess
import sys

import psutil
import pytest

from simengine import Strategy, simulate
from simengine.study.batch import Batch, BatchResult, Study, Variant
from simengine.study.execution.sizing import BatchSizer
from tests.study import shop

STUCK = """
import os, time, simengine

class Stuck(simengine.Strategy):
    def act(self, view):
        print(os.getpid(), flush=True)
        time.sleep(100)

simengine.simulate("shop.toml", Stuck(), runs=4, workers=2)
"""


def batches(tmp_path, todo, runs, at_once, seconds):
    """As they are cut if a batch of n runs takes `seconds(n)`."""
    sizer = BatchSizer(Study([Variant(shop.load(tmp_path), {"a": shop.Idle()})], 0, runs, runs), None)
    sizer.add([Batch(each, (0, "a")) for each in todo], runs)
    while sizer.waiting:
        yield (batch := sizer.take(at_once)).runs
        sizer.record(BatchResult(batch, [], {"a": seconds(len(batch.runs))}))


@pytest.mark.parametrize("at_once", [1, 3, 96])
def test_the_batches_under_way_are_about_a_tenth_of_a_slow_study(tmp_path, at_once):
    todo = [range(7, 900), range(1500, 9600)]
    cut = list(batches(tmp_path, todo, 9600, at_once, lambda runs: runs))
    assert [run for batch in cut for run in batch] == [run for runs in todo for run in runs]
    assert 960 <= max(map(len, cut)) * at_once <= 1200


def test_a_short_study_is_not_cut_into_crumbs_nor_into_more_than_a_second(tmp_path):
    assert len(list(batches(tmp_path, [range(1000)], 1000, 1, lambda runs: 0.1 + runs / 10_000))) == 2
    assert max(map(len, batches(tmp_path, [range(300)], 300, 1, lambda runs: runs / 100))) <= 125


def test_the_batch_of_a_dead_worker_is_played_again(tmp_path, caplog):
    mark = tmp_path / "died"

    class Mortal(Strategy):
        def act(self, view):
            if view.run == 5 and not mark.exists():
                mark.touch()
                os._exit(1)

    system = shop.load(tmp_path, shop.UNCERTAIN)
    there = simulate(system, {"a": Mortal()}, runs=12, workers=2, batch_size=2)
    assert "simulated again" in caplog.text
    assert there.costs().equals(simulate(system, {"a": shop.Idle()}, runs=12, workers=1).costs())


@pytest.mark.skipif(os.name != "posix", reason="sends signals")
@pytest.mark.parametrize("name", ["SIGINT", "SIGKILL"])
def test_no_worker_outlives_the_study(tmp_path, name):
    shop.write(tmp_path)
    # A test runner in the background hands down an ignored Ctrl-C.
    script = "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)" + STUCK
    streams = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    with subprocess.Popen([sys.executable, "-c", script], cwd=tmp_path, **streams) as study:
        study.stdout.readline()
        children = psutil.Process(study.pid).children(recursive=True)
        study.send_signal(getattr(signal, name))
        try:
            # The pipe ends only when every process that holds it has.
            study.communicate(timeout=30)
        except subprocess.TimeoutExpired:
            for child in filter(psutil.Process.is_running, children):
                child.kill()
            raise
    assert len(children) >= 2
