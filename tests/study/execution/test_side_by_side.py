"""The strategies of one long run are played, saved and resumed each by itself."""

import shutil
import sys
from types import SimpleNamespace

import loky
import pytest

from simengine import InputError, Strategy, simulate, sweep
from simengine.study import batch
from simengine.study.batch import Batch, BatchResult, Study, Variant
from simengine.study.checkpoint import disk_space
from simengine.study.execution import processes, workers
from simengine.study.execution.sizing import BatchSizer
from simengine.study.simulate import play_study
from simengine.study.study_options import StudyOptions
from tests.study import shop
from tests.study.checkpoint.test_identity import age
from tests.study.checkpoint.test_resume import contents
from tests.study.execution.players import Fragile, Loud, Meeting, Revising

THREE_DAYS = {"time.length": "3d", "series.demand.forecast": 2, "market.grid.buy_price": 10}


def days_when_two_meet(folder, **options):
    """Neither strategy ends before the first days of both are counted."""
    seen, go = [], folder / "go"

    def show(status):
        seen.append(status.days)
        if status.days == 2:
            go.touch()

    pair = {"a": Meeting(go), "b": Meeting(go)}
    results = play_study(shop.load(folder, THREE_DAYS), pair, {}, StudyOptions(**options), show)
    assert results.costs().to_numpy().tolist() == [[72 * 2 * 10] * 2]
    return seen


def test_two_strategies_of_one_run_play_at_once_and_their_days_are_counted(tmp_path, monkeypatch, caplog):
    caplog.set_level("INFO", "simengine")
    monkeypatch.setattr("simengine.study.progress.SHOW_SECONDS", -1)
    runs = []
    days = days_when_two_meet(tmp_path, workers=2, progress=lambda *done: runs.append(done))
    assert (days[0], days[-1], sorted(days)) == (0, 6, days)
    assert runs == [(0, 1), (1, 1)]
    assert sorted(caplog.messages) == ["a: Still solving", "b: Still solving"]


@pytest.mark.parametrize(
    ("runs", "stop_in", "rest", "told"),
    [
        (1, "c0", "c0", "3 of 4 strategies are already saved"),
        (3, "b1", "b1 c1 a2 b2 c2", "1 of 3 runs are already saved, and 1 in part"),
    ],
)
def test_a_stop_loses_no_finished_strategy(tmp_path, monkeypatch, capsys, caplog, runs, stop_in, rest, told):
    def play(name, **options):
        strategies = {"fragile": Fragile()} | {name: Loud(name) for name in "abc"}
        system = shop.load(tmp_path, shop.UNCERTAIN)
        return simulate(system, strategies, runs=runs, workers=1, out=tmp_path / name, **options).path

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setenv("STOP_IN", stop_in)
        play("a.h5", batch_size=1)
    capsys.readouterr()
    with caplog.at_level("INFO", "simengine"):
        resumed = play("a.h5", resume=True, batch_size=1)
    assert capsys.readouterr().out.split() == rest.split()
    assert f"Resuming: {told}" in caplog.messages
    assert contents(resumed) == contents(play("whole.h5", batch_size=runs))


@pytest.mark.parametrize("upgraded", [False, True])
def test_a_sweep_resumes_from_any_of_its_batches(tmp_path, upgraded):
    def stop(done, total):
        if done == total:
            raise KeyboardInterrupt

    def play(name, **options):
        options |= {"vary": {"storage.battery.capacity": [1, 2]}, "runs": 9, "keep": 8, "workers": 1}
        strategies = {"fragile": Fragile(), "shift": shop.Shift()}
        return sweep(shop.load(tmp_path, shop.UNCERTAIN), strategies, out=tmp_path / name, **options).path

    with pytest.raises(KeyboardInterrupt):
        play("a.h5", batch_size=3, progress=stop)
    files = sorted(tmp_path.glob("a.h5.partial/*.batch"))
    assert len(files) == 3 * 4
    for file in files[::3]:
        file.unlink()
    if upgraded:
        age(tmp_path / "a.h5")
    assert contents(play("a.h5", resume=True, batch_size=2)) == contents(play("whole.h5", batch_size=9))


def test_ten_times_the_strategies_get_batches_of_as_many_runs(tmp_path):
    def sizes(count):
        study = Study(
            [Variant(shop.load(tmp_path), dict.fromkeys(map(str, range(count)), shop.Idle()))], 0, 5000, 0
        )
        sizer, found = BatchSizer(study, None), {label: [] for label in study.labels}
        sizer.add([Batch(range(5000), tuple(study.variant_of))], 5000)
        while sizer.waiting:
            taken = sizer.take()
            assert 1 <= len(taken.labels) <= 4
            sizer.record(BatchResult(taken, [], dict.fromkeys(taken.labels, 0.1 + len(taken.runs) / 10_000)))
            for label in taken.labels:
                found[label].append(len(taken.runs))
        return list(found.values())

    assert sizes(30) == 10 * sizes(3)


class LastFirst:
    """Two workers, of which the one that began last ends first."""

    def __init__(self):
        self.cores, self.given, self._queue = 2, [], []

    def start(self, study):
        study.pickled()
        self._study = study

    def submit(self, batch):
        self.given += batch.labels
        self._queue.append(batch)

    def collect(self, listen):
        return self._study.play(self._queue.pop(), listen)

    def close(self):
        pass


@pytest.fixture
def hired(monkeypatch):
    """The labels that went to workers."""
    pool = LastFirst()
    monkeypatch.setattr(loky, "cpu_count", lambda: 2)
    monkeypatch.setattr(processes, "Processes", lambda cores: pool)
    return pool.given


def test_workers_start_by_themselves_for_a_long_run_and_take_the_slowest_first(tmp_path, monkeypatch, hired):
    def play(name, **options):
        strategies = {"a": Loud("a"), "b": Loud("b"), "slow": Revising()}
        return contents(
            simulate(shop.load(tmp_path, THREE_DAYS), strategies, out=tmp_path / name, **options).path
        )

    short = play("short.h5")
    assert not hired
    monkeypatch.setattr(workers, "WORTH_WORKERS_STEPS", 100)
    assert play("long.h5") == short
    assert hired == ["slow", "a", "b"]


@pytest.mark.parametrize(("labels", "handed_over"), [("a", []), ("ab", ["a", "b"])])
def test_a_strategy_that_proves_slow_is_handed_over_if_others_wait(
    tmp_path, monkeypatch, hired, labels, handed_over
):
    # Each step seems to take a second.
    monkeypatch.setattr(batch, "time", SimpleNamespace(perf_counter=iter(range(10**6)).__next__))
    results = simulate(shop.load(tmp_path, THREE_DAYS), dict.fromkeys(labels, shop.Idle()))
    assert hired == handed_over
    assert (results.costs() == 72 * 2 * 10).all(axis=None)


def test_what_cannot_be_sent_is_played_here_unless_workers_are_asked_for(tmp_path, monkeypatch, hired):
    frame = sys._getframe()

    class Rooted(Strategy):
        def act(self, view):
            assert frame

    monkeypatch.setattr(workers, "WORTH_WORKERS_STEPS", 0)
    system, pair = shop.load(tmp_path), {"a": Rooted(), "b": shop.Shift()}
    assert simulate(system, pair).costs().to_numpy().tolist() == [[300, 270]]
    with pytest.raises(InputError, match="cannot be sent to workers"):
        simulate(system, pair, workers=2)


@pytest.mark.parametrize(("runs", "saved"), [(1, 2), (30, 0)])
def test_a_refusal_for_room_keeps_finished_strategies_only(tmp_path, monkeypatch, runs, saved):
    monkeypatch.setattr(disk_space, "guessed", lambda variants: disk_space.Size())
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=10 * runs))
    with pytest.raises(InputError, match="needs at least"):
        simulate(
            shop.load(tmp_path), [shop.Idle(), shop.Shift()], runs=runs, workers=1, out=tmp_path / "a.h5"
        )
    assert len(list(tmp_path.glob("a.h5.partial/*.batch"))) == saved
