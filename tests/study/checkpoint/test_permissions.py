"""An output keeps the permissions of the file that it replaces, and only `force` replaces a read-only one."""

import os
import stat

import pytest

from simengine import InputError, load_results, report
from simengine.results.export import export
from tests.study.checkpoint.test_damage import play

pytestmark = pytest.mark.skipif(os.name == "nt", reason="Windows has no such modes")


def mode(path):
    return stat.S_IMODE(path.stat().st_mode)


def test_a_read_only_study_is_not_replaced(tmp_path):
    path = play(tmp_path / "a.h5").path
    path.chmod(0o444)
    before = path.read_bytes()
    for flags in ({}, {"resume": True}):
        with pytest.raises(InputError, match="is read-only; make it writable"):
            play(path, runs=6, **flags)
    assert play(path, resume=True).runs == 4
    assert path.read_bytes() == before
    assert (play(path, runs=6, force=True).runs, mode(path)) == (6, 0o444)


def test_a_study_that_is_made_read_only_meanwhile_is_kept_and_so_are_the_new_runs(tmp_path):
    path = play(tmp_path / "a.h5").path
    with pytest.raises(InputError, match="yours is saved as"):
        play(path, runs=6, resume=True, progress=lambda *_: path.chmod(0o444))
    assert [load_results(each).runs for each in sorted(tmp_path.glob("*.h5"))] == [4, 6]


@pytest.mark.parametrize("flag", ["resume", "force"])
def test_a_private_study_stays_private_and_so_are_its_batches(tmp_path, flag):
    path, seen = play(tmp_path / "a.h5").path, set()
    path.chmod(0o600)
    if os.getuid() == 0:
        os.chown(path, 1234, 1234)
    owner = path.stat().st_uid, path.stat().st_gid
    play(path, runs=6, progress=lambda *_: seen.add(mode(tmp_path / "a.h5.partial")), **{flag: True})
    assert (mode(path), seen, (path.stat().st_uid, path.stat().st_gid)) == (0o600, {0o700}, owner)


@pytest.mark.parametrize("write", [export, report.write])
def test_so_do_tables_and_pages(tmp_path, write):
    results, out = play(tmp_path / "a.h5"), tmp_path / "a.csv"
    out.touch(0o600)
    write(results, out, force=True)
    assert mode(out) == 0o600
