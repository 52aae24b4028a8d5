"""A results file that is damaged, foreign, held or replaced gives one clear error, never other numbers."""

import subprocess
import sys
import zlib

import h5py
import numpy as np
import pytest

import simengine
from simengine import InputError, Plan, Strategy, load_results, report
from simengine.results.export import export
from simengine.results.hdf5 import writer
from simengine.results.hdf5.checksums import with_checksum
from tests.study import shop
from tests.study.checkpoint.test_resume import Moody, contents

READERS = {
    "summary": lambda path: load_results(path).summary(),
    "export": lambda path: export(load_results(path), path.with_suffix(".xlsx")),
    "report": lambda path: report.write(load_results(path)),
    "audit": simengine.audit_results,
    "replay": lambda path: simengine.replay(path, strategy="hold"),
    "resume": lambda path: play(path, runs=8, resume=True, progress=lambda *_: pytest.fail("it began")),
}


def play(path, strategy="hold", overrides=None, **options):
    options = {"runs": 4, "workers": 1, "overrides": shop.UNCERTAIN | (overrides or {})} | options
    return simengine.simulate(shop.write(path.parent), strategy, out=path, **options)


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    return play(tmp_path_factory.mktemp("whole") / "a.h5").path.read_bytes()


@pytest.fixture
def path(whole, tmp_path):
    (tmp_path / "a.h5").write_bytes(whole)
    return tmp_path / "a.h5"


def damage(path, name, how):
    with h5py.File(path) as file:
        chunk = file[name].id.get_chunk_info(0)
    content, start = bytearray(path.read_bytes()), chunk.byte_offset
    if how == "zeroed":
        content[start : start + chunk.size] = bytes(chunk.size)
    else:
        content[start + chunk.size // 2] ^= 1
    path.write_bytes(content)


@pytest.mark.parametrize("how", ["zeroed", "one bit"])
@pytest.mark.parametrize("name", ["strategies/hold/totals/cost", "scenario/data/demand/forecast"])
def test_every_reader_tells_of_a_damaged_chunk(path, name, how):
    damage(path, name, how)
    for read in READERS.values():
        with pytest.raises(InputError, match="is damaged") as raised:
            read(path)
        assert str(raised.value).count(str(path.parent)) == 1
    assert {each.name for each in path.parent.iterdir()} == {"a.h5", "shop.toml"}


def test_the_audit_reads_even_what_it_does_not_need(tmp_path):
    path = play(tmp_path / "a.h5", Moody()).path
    damage(path, "strategies/Moody/plans_info/some", "zeroed")
    with pytest.raises(InputError, match="is damaged"):
        simengine.audit_results(path)


def test_a_damaged_text_is_noticed(path):
    path.write_bytes(path.read_bytes().replace(b'"capacity": 2', b'"capacity": 3'))
    with pytest.raises(InputError, match="is damaged"):
        load_results(path).summary()


def test_a_damaged_index_does_not_read_as_rows_never_written(tmp_path, monkeypatch):
    monkeypatch.setattr(writer, "CHUNK_NUMBERS", 4)
    path = play(tmp_path / "a.h5").path
    with h5py.File(path) as file:
        address = file["series/demand.actual"].id.get_chunk_info(3).byte_offset
    path.write_bytes(path.read_bytes().replace(address.to_bytes(8, "little"), b"\xff" * 8))
    with pytest.raises(InputError, match="is damaged"):
        load_results(path).trajectory("hold", 3)


@pytest.mark.parametrize("numbers", [1, 8191, 8192, 65_535])
def test_a_chunk_is_a_zlib_stream(numbers):
    chunk = np.random.default_rng(0).random((numbers, 1))
    assert zlib.decompress(with_checksum(chunk)) == chunk.tobytes()


@pytest.mark.parametrize("waiting", [-1, 10**6])
def test_batches_may_end_anywhere_in_a_chunk(tmp_path, monkeypatch, waiting):
    expected = contents(play(tmp_path / "a.h5", Moody(), runs=14, batch_size=14).path)
    monkeypatch.setattr(writer, "CHUNK_NUMBERS", 16)
    monkeypatch.setattr(writer, "MOST_WAITING_BYTES", waiting)
    for size in (1, 3, 9):
        assert contents(play(tmp_path / f"{size}.h5", Moody(), runs=14, batch_size=size).path) == expected


ODD = [np.array([1, 2]), np.array([b"simengine"] * 2), np.zeros(1, "i4,f8"), h5py.Empty("f"), "text"]


@pytest.mark.parametrize("key", ["product", "format", "seed", "runs", "kept", "versions"])
def test_odd_attributes_are_refused(path, key):
    for value in ODD:
        with h5py.File(path, "r+") as file:
            file.attrs[key] = value
        with pytest.raises(InputError, match=r"a\.h5: is not a (whole )?results file"):
            load_results(path)


@pytest.mark.parametrize(
    "name", ["run", "scenario", "scenario/keys", "scenario/data", "strategies/hold", "strategies/hold/totals"]
)
def test_odd_members_are_refused(path, name):
    for value in (np.zeros((4, 3)), "[1]", h5py.SoftLink("/nowhere"), h5py.SoftLink("/releases")):
        with h5py.File(path, "r+") as file:
            del file[name]
            file[name] = value
        with pytest.raises(InputError, match=r"a\.h5: is not a whole results file"):
            load_results(path).summary()


def test_a_file_that_another_program_holds_is_not_called_broken(path):
    hold = "import h5py, sys; file = h5py.File(sys.argv[1], 'r+'); print(flush=True); input(); file.close()"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", hold, path], **pipes) as holder:
        holder.stdout.readline()
        for read in READERS.values():
            with pytest.raises(InputError, match=r"open in another program.*try again$"):
                read(path)
        holder.communicate(b"\n")
    assert load_results(path).runs == 4


def test_results_never_show_the_numbers_of_the_file_that_replaced_theirs(tmp_path):
    sizes = [play(tmp_path / "a.h5", "perfect", {"storage.battery.capacity": n}, force=True) for n in (1, 2)]
    for read in (sizes[0].costs, sizes[0].summary, lambda: sizes[0].trajectory("perfect")):
        with pytest.raises(InputError, match="has been replaced since these results were opened"):
            read()
    assert len(sizes[1].costs()) == 4
    assert "4 runs" in repr(sizes[0])


def test_results_tell_that_their_file_has_gone(path):
    earlier = load_results(path)
    path.rename(path.with_name("b.h5"))
    with pytest.raises(InputError, match="moved or deleted since these results were opened"):
        earlier.costs()


def test_new_runs_outlast_a_file_that_cannot_be_read_at_the_end(path):
    def move(done, total):
        if done == total:
            path.rename(path.with_name("b.h5"))

    with pytest.raises(simengine.RunError, match="Finished batches are saved"):
        play(path, runs=6, resume=True, progress=move)
    path.with_name("b.h5").rename(path)
    seen = []
    assert play(path, resume=True, runs=None, progress=lambda done, _: seen.append(done)).runs == 6
    assert seen == [6]


def test_resuming_is_not_advised_for_what_is_no_study(tmp_path):
    (tmp_path / "notes.csv").write_text("a,b")
    with pytest.raises(InputError, match="already exists; it is not a study") as refusal:
        play(tmp_path / "notes.csv")
    assert "--resume" not in str(refusal.value)


def test_results_tell_of_a_resume_and_outlast_a_copy(path, whole):
    earlier = load_results(path)
    play(path, runs=6, resume=True)
    with pytest.raises(InputError, match=r"had 4 runs.*resumed.*load_results"):
        earlier.summary()
    path.write_bytes(whole)
    assert len(earlier.costs()) == 4


def test_a_strategy_may_name_its_columns_with_any_characters(tmp_path):
    class Odd(Strategy):
        def plan(self, view):
            return Plan({}, {"a\0b": 1, "a\0c": 2, "\udcff": 3})

    info = play(tmp_path / "a.h5", Odd()).plans("Odd")[0].info
    assert (info["a\0b"], info["a\0c"]) == (1, 2)
