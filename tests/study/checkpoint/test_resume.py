"""A study that stops loses no finished batch, and goes on to the numbers of one that never stopped."""

import errno
import re
import shutil
import sys
from types import SimpleNamespace

import h5py
import numpy as np
import pytest

from simengine import InputError, Plan, RunError, Strategy, load_results, simulate, sweep
from simengine.results.hdf5.writer import Writer
from simengine.study.checkpoint import journal
from tests.study import shop

OWN = """
from simengine import Strategy
import amounts

AMOUNT = 1

class Own(Strategy):
    def plan(self, view):
        return {"battery": [-AMOUNT, 0, 0, AMOUNT]}
"""


class Moody(Strategy):
    """Fails in some runs, and only late runs record a column or give a long `info`."""

    def __init__(self, amount=1.0):
        self.amount = amount

    def plan(self, view):
        return Plan({"battery": [-self.amount, 0, 0, self.amount]}, {"some": np.arange(1 + view.run // 4)})

    def act(self, view):
        if view.run > 6:
            view.record("late", view.rng.random())
        if view.run % 5 == 1 and view.step == 2:
            raise ValueError("moody")


def contents(path):
    """Every dataset of a file, bit for bit, with its unit."""
    found = {}

    def note(name, node):
        if isinstance(node, h5py.Dataset):
            values = np.asarray(node[()])
            exact = values.tolist() if values.dtype.hasobject else values.tobytes()
            found[name] = (values.shape, exact, node.attrs.get("units"))

    with h5py.File(path) as file:
        file.visititems(note)
    return found


def stop_after(count):
    def progress(done, total):
        if done >= count:
            raise KeyboardInterrupt

    return progress


@pytest.fixture
def play(tmp_path):
    """Plays twelve runs in batches of three; with `stop`, only so many."""

    def play(name="a.h5", strategies=None, stop=None, how=simulate, **options):
        usual = {
            "runs": 12,
            "workers": 1,
            "batch_size": 3,
            "overrides": shop.UNCERTAIN,
            "out": tmp_path / name,
        }
        arguments = shop.write(tmp_path), strategies or Moody()
        if stop is None:
            return how(*arguments, **usual | options)
        with pytest.raises(KeyboardInterrupt):
            how(*arguments, **usual | options, progress=stop_after(stop))

    return play


@pytest.mark.parametrize(("stop", "keep"), [(0, None), (6, 8), (12, 0)])
def test_a_resumed_study_plays_only_the_rest_and_equals_one_never_stopped(play, tmp_path, stop, keep):
    whole, seen = play("whole.h5", keep=keep, batch_size=12), []
    play(stop=stop, keep=keep)
    assert not (tmp_path / "a.h5").exists()
    resumed = play(resume=True, keep=keep, batch_size=5, progress=lambda done, _: seen.append(done))
    assert seen[0] == stop
    assert contents(resumed.path) == contents(whole.path)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a.h5", "shop.toml", "whole.h5"]


@pytest.mark.parametrize("keep", [3, 8])
def test_a_finished_sweep_is_extended_and_stays_whole_meanwhile(play, tmp_path, keep):
    options = {"how": sweep, "vary": {"storage.battery.capacity": [1, 2]}, "keep": keep}
    before = contents(play(runs=5, **options).path)
    play(resume=True, stop=8, **options)
    assert contents(tmp_path / "a.h5") == before
    # The number of runs is remembered.
    extended = play(resume=True, runs=None, **options)
    assert contents(extended.path) == contents(play("whole.h5", **options).path)


def test_a_finished_study_is_left_alone_and_never_shortened(play):
    written = play().path.stat().st_mtime_ns
    assert play(resume=True).path.stat().st_mtime_ns == written
    with pytest.raises(InputError, match="already has 12 runs"):
        play(resume=True, runs=5)


def test_a_stopped_study_can_end_with_fewer_runs(play):
    play(stop=9)
    assert contents(play(resume=True, runs=5).path) == contents(play("whole.h5", runs=5).path)


def test_torn_and_foreign_batches_are_played_again(play, tmp_path):
    play("other.h5", stop=12, seed=1)
    play(stop=12, batch_size=2)
    cut, holed, empty, foreign, *_ = sorted((tmp_path / "a.h5.partial").glob("*.batch"))
    cut.write_bytes(cut.read_bytes()[:-8])
    holed.write_bytes(holed.read_bytes()[:-400] + bytes(400))
    empty.write_bytes(b"")
    foreign.unlink()
    shutil.copy(tmp_path / "other.h5.partial/000000006-000000008.batch", foreign.parent)
    (tmp_path / "a.h5.partial/study.json").write_text('{"ident')
    seen = []
    resumed = play(resume=True, progress=lambda done, _: seen.append(done))
    assert seen[0] == 4
    assert contents(resumed.path) == contents(play("whole.h5").path)


@pytest.mark.parametrize("stop", [3, None])
def test_a_changed_study_is_refused_with_what_changed(play, tmp_path, stop):
    play(stop=stop)
    before = {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()}
    for options, words in [
        ({"seed": 4}, "the seed was 0, and is now 4"),
        ({"keep": 2}, "--keep was all, and is now 2"),
        (
            {"overrides": shop.UNCERTAIN | {"storage.battery.capacity": 3}},
            "battery.capacity was 2.0, and is now 3.0",
        ),
        ({"overrides": shop.UNCERTAIN | {"series.demand.forecast": [1, 2, 3, 5]}}, "data of series 'demand'"),
        ({"strategies": Moody(0.5)}, "amount of strategy 'Moody' was 1.0, and is now 0.5"),
        ({"strategies": {"Moody": "hold"}}, "the spec of strategy 'Moody' was Moody, and is now hold"),
        ({"strategies": [Moody(), "hold"]}, "the list of strategies was Moody, and is now Moody, hold"),
    ]:
        with pytest.raises(InputError, match=re.escape(words)):
            play(resume=True, **options)
    assert {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()} == before


@pytest.mark.parametrize("edited", ["own.py", "amounts.py"])
def test_an_edited_strategy_file_is_refused(play, tmp_path, monkeypatch, edited):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setitem(sys.modules, "amounts", None)
    del sys.modules["amounts"]
    (tmp_path / "own.py").write_text(OWN)
    (tmp_path / "amounts.py").write_text("")
    spec = f"{tmp_path / 'own.py'}:Own"
    play(strategies=spec, stop=3)
    play(strategies=spec, stop=6, resume=True)
    with (tmp_path / edited).open("a") as file:
        file.write("AMOUNT = 0.5\n")
    with pytest.raises(InputError, match=f"the text of {edited} in strategy .* has changed"):
        play(strategies=spec, resume=True)


def test_a_class_without_a_file_of_its_own_is_known_by_its_code(play):
    def made(amount):
        class Local(Strategy):
            def plan(self, view):
                return {"battery": [-amount, 0, 0, amount]}

        return Local()

    play(strategies=made(1), stop=3)
    with pytest.raises(InputError, match="the code of strategy 'Local' has changed"):
        play(strategies=made(0.5), resume=True)
    assert play(strategies=made(1), resume=True).runs == 12


def test_a_stopped_study_goes_only_by_force_and_resuming_remembers_it(play):
    play(seed=1)
    play(seed=2, force=True, stop=3)
    with pytest.raises(InputError, match=r"has a stopped study.*--resume.*--force"):
        play(seed=3)
    play(seed=3, force=True, stop=3)
    assert contents(play(seed=3, resume=True).path) == contents(play("whole.h5", seed=3).path)


def test_a_second_study_cannot_harm_a_running_one(play):
    def intrude(done, total):
        for options in ({}, {"force": True}, {"resume": True}):
            with pytest.raises(InputError, match="another study is writing it now"):
                play(seed=1, **options)

    assert contents(play(progress=intrude, batch_size=6).path) == contents(play("whole.h5").path)


@pytest.mark.parametrize(
    ("owner", "name", "error"),
    [
        (journal, "write_batch", OSError(errno.ENOSPC, "No space left on device")),
        (
            Writer,
            "write",
            RuntimeError(f"Set slist enabled failed (file write failed: errno = {errno.ENOSPC})"),
        ),
    ],
)
def test_a_full_disk_loses_no_saved_batch(play, tmp_path, monkeypatch, owner, name, error):
    real, calls = getattr(owner, name), []

    def filling(*arguments):
        calls.append(real(*arguments))
        if len(calls) == 3:
            raise error

    with monkeypatch.context() as patch:
        patch.setattr(owner, name, filling)
        with pytest.raises(RunError, match="the disk is full"):
            play()
    assert not (tmp_path / "a.h5").exists()
    assert len(list(tmp_path.glob("a.h5.partial/*.batch"))) >= 3
    assert contents(play(resume=True).path) == contents(play("whole.h5").path)


def test_a_study_too_large_for_the_disk_is_refused_before_it_starts(play, tmp_path, monkeypatch):
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=400e6))
    with pytest.raises(InputError, match=r"needs at least .* MB.*400\.0 MB free.*--keep 100"):
        play(runs=10**6, progress=lambda *_: pytest.fail("it began"))
    assert [path.name for path in tmp_path.iterdir()] == ["shop.toml"]
    play(runs=10**6, keep=100, stop=6)


def test_the_estimate_is_close_to_the_files(tmp_path, monkeypatch):
    def play(**options):
        out = tmp_path / "a.h5"
        return simulate("winter-community", "hold", runs=1600, workers=1, batch_size=800, out=out, **options)

    with pytest.raises(KeyboardInterrupt):
        play(progress=stop_after(1600))
    needed = sum(path.stat().st_size for path in tmp_path.glob("*/*.batch"))
    needed += play(resume=True).path.stat().st_size
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=0.75 * needed))
    with pytest.raises(InputError, match="--keep"):
        play(force=True)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=needed))
    assert play(force=True).runs == 1600


def test_a_cut_off_or_foreign_file_is_named_and_kept(play, tmp_path):
    whole = play().path.read_bytes()
    for content, words in ((whole[:-100], "is cut off"), (b"a,b\n1,2\n", "is not a results file")):
        (tmp_path / "a.h5").write_bytes(content)
        for attempt in (lambda: load_results(tmp_path / "a.h5"), lambda: play(resume=True)):
            with pytest.raises(InputError, match=words):
                attempt()
        assert (tmp_path / "a.h5").read_bytes() == content


def test_opening_an_unfinished_study_says_so(play, tmp_path):
    play(stop=3)
    with pytest.raises(InputError, match=r"not finished.*--resume"):
        load_results(tmp_path / "a.h5")


def test_without_out_nothing_is_written_or_resumed(play, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    play(out=None, stop=6)
    assert [path.name for path in tmp_path.iterdir()] == ["shop.toml"]
    with pytest.raises(InputError, match="needs `out`"):
        play(out=None, resume=True)
