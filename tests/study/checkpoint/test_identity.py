"""A study goes on only with the site, the code and the numbers that it began with."""

import json
import logging
import os
import runpy
import sys
from importlib import import_module
from pathlib import Path

import h5py
import numpy as np
import pytest

from simengine import InputError, Strategy, audit_results, simulate
from simengine.study import reproducibility
from simengine.study.checkpoint import identity, journal
from tests.study import shop
from tests.study.checkpoint.test_resume import contents, stop_after

OWN = """
from simengine import Strategy
{top}

class Own(Strategy):
    def act(self, view):
        {inside}
        return {{"battery": {amount}}}
"""
SECOND = '\n[storage.second]\nbus = "power"\ncapacity = 1\ncharge_max = 1\ndischarge_max = 1\ninitial = 0\n'


@pytest.fixture(autouse=True)
def project(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(identity, "_variables", set())
    shop.write(tmp_path)
    Path("kit/deep").mkdir(parents=True)
    write({"params.py": "POWER = 1\n", "kit/deep/params.py": "POWER = 1\n", "kit/__init__.py": ""})
    write({"kit/relay.py": "from .deep.params import POWER\n", "params.json": "[1]"})
    yield
    restart()


def write(files):
    for name, text in files.items():
        Path(name).write_text(text)


def restart():
    """As a new process would be."""
    identity._variables.clear()
    for name in [name for name in sys.modules if name.partition(".")[0] in ("params", "kit")]:
        del sys.modules[name]


def play(strategy="own.py:Own", runs=2, **options):
    usual = {"workers": 1, "out": "a.h5", "resume": True, "overrides": shop.UNCERTAIN}
    return simulate("shop.toml", strategy, runs=runs, **usual | options)


def from_script():
    return runpy.run_path("own.py", run_name="__main__")["Own"]()


@pytest.mark.parametrize(
    ("top", "inside", "amount", "edited"),
    [
        ("from params import POWER", "", "POWER", "params.py"),
        ("from params import *", "", "POWER", "params.py"),
        ("", "from params import POWER", "POWER", "params.py"),
        ("import importlib", "", "importlib.import_module('params').POWER", "params.py"),
        ("from kit.relay import POWER as P", "", "P", "kit/deep/params.py"),
        ("", "from kit import relay", "relay.POWER", "kit/deep/params.py"),
    ],
)
@pytest.mark.parametrize("made", [lambda: "own.py:Own", from_script], ids=["file", "script"])
def test_an_edited_helper_is_refused_however_it_is_imported(top, inside, amount, edited, made):
    write({"own.py": OWN.format(top=top, inside=inside, amount=amount)})
    play(made(), 1)
    play(made(), 2)
    with pytest.raises(InputError, match=r"cannot be resumed: the (text of params.py|value of P)"):
        write({edited: "POWER = 0.5\n"})
        restart()
        play(made(), 3)


@pytest.mark.parametrize(
    ("top", "amount"),
    [
        ("from params import TABLE", "TABLE[0]"),
        ("import params", "params.TABLE[0]"),
        ("from params import first", "first()"),
        ("from params import Settings", "Settings.power"),
        ("from params import ARRAY", "ARRAY[0]"),
        ("from params import FILE", "len(FILE.read_text())"),
    ],
)
def test_a_constant_counts_by_its_value_wherever_that_came_from(top, amount):
    params = """
import functools, json, pathlib, numpy
FILE = pathlib.Path("params.json")
TABLE = json.loads(FILE.read_text())
ARRAY = numpy.array(TABLE)
class Settings:
    power = TABLE[0]
@functools.cache
def first():
    return TABLE[0]
"""
    write({"params.py": params, "own.py": OWN.format(top=top, inside="", amount=amount)})
    play()
    restart()
    play(runs=3)
    restart()
    write({"params.json": "[0.5]"})
    with pytest.raises(InputError, match=r"cannot be resumed: the (value|content) of"):
        play(runs=4)


@pytest.mark.parametrize(
    ("made", "amount"),
    [
        ("scipy.interpolate.interp1d([0, 1], [X, X])", "float(K(0))"),
        ("scipy.stats.norm(X)", "K.mean()"),
        ("numpy.poly1d([X])", "K(0)"),
        ("collections.deque([X])", "K[0]"),
        ("{'power': X}.get", "K('power')"),
        ("argparse.Namespace(power=X, runs=numpy.random.random())", "getattr(K, 'power')"),
        ("argparse.Namespace(power=X, runs=numpy.random.random())", "power_of(K)"),
    ],
)
def test_a_constant_counts_in_a_librarys_object_too(made, amount):
    def script(value):
        restart()
        top = "import argparse, collections, numpy, scipy.interpolate, scipy.stats\n"
        top += f"numpy.random.random()\nX = {value}\nK = {made}\ndef power_of(args): return args.power"
        write({"own.py": OWN.format(top=top, inside="", amount=amount)})
        return from_script()

    play(script(1))
    assert play(script(1), 3).costs().notna().all().all()
    with pytest.raises(InputError, match="cannot be resumed: the value of K"):
        play(script(0.5), 4)


def test_a_constant_that_a_script_sets_counts_and_a_text_is_not_stored():
    write({"params.py": "POWER = 1\nKEY = 'secret'\n"})
    write({"own.py": OWN.format(top="import params", inside="params.KEY", amount="params.POWER")})
    assert b"secret" not in play().path.read_bytes()
    import_module("params").POWER = 2
    with pytest.raises(InputError, match=r"the value of params\.POWER in own\.py was 1, and is now 2"):
        play(runs=3)


def test_what_playing_changes_or_the_code_does_not_use_stops_no_resume():
    top = "import logging, random\nfrom pathlib import Path\nfrom random import gauss\n"
    top += "LOG, SEEN, COUNT, step = logging.getLogger('own'), [], {'calls': 0}, random.random()\n"
    top += "OUT, RANDOM = Path('a.h5'), random.Random()\n"
    top += "from numpy.random import default_rng, normal\nRNG = default_rng()"
    inside = "SEEN.append((view.step, LOG.level, OUT.name, gauss, RANDOM, RNG, normal)); COUNT['calls'] += 1"
    write({"own.py": OWN.format(top=top, inside=inside, amount=0)})
    strategy = from_script()
    play(strategy, 1)
    play(strategy, 2)
    restart()
    assert play(from_script(), 3).runs == 3


def test_a_helper_and_a_file_that_a_text_names_are_inputs():
    write({"own.py": OWN.format(top="", inside="import params; open('params.json').close()", amount=0)})
    for name in ("params.py", "params.json"):
        with pytest.raises(InputError, match="never overwritten"):
            play(out=name, force=True)


@pytest.mark.parametrize("stopped", [False, True])
def test_reordered_devices_are_refused_and_reordered_keys_are_not(tmp_path, stopped):
    shop.write(tmp_path, shop.TOML + SECOND)
    if stopped:
        with pytest.raises(KeyboardInterrupt):
            play("ras", batch_size=1, progress=stop_after(1))
    else:
        play("ras")
    shop.write(tmp_path, shop.TOML.replace("[storage.battery]", f"{SECOND}[storage.battery]"))
    with pytest.raises(InputError, match=r"storage\.second now comes before storage\.battery"):
        play("ras", 3)
    shop.write(tmp_path, shop.TOML + SECOND.replace('bus = "power"\n', "") + 'bus = "power"\n')
    assert play("ras", 3).runs == 3


class Drifting(Strategy):
    """Stands for an engine whose numbers change, in a way that no identity sees."""

    def act(self, view):
        return {"battery": -0.5 * (view.run >= float(os.environ.get("DRIFTS_FROM", "inf")))}


def age(path):
    """Give a study the identity that an earlier version would have."""

    def older(found):
        found = {key: "#other" if key.startswith("the code of") else text for key, text in found.items()}
        derived = {"the scenario's pollutants": "[]", "the scenario's setpoints.grid": "0.0"}
        return found | derived | {identity.ENGINE: "0.1.0"}

    if (note := Path(f"{path}.partial/study.json")).exists():
        saved = json.loads(note.read_text())
        note.write_text(json.dumps(saved | {"identity": older(saved["identity"])}))
        return
    with h5py.File(path, "r+") as file:
        text = json.dumps(older(json.loads(file["identity"][()])))
        del file["identity"]
        file["identity"] = text


@pytest.mark.parametrize("stopped", [False, True])
@pytest.mark.parametrize("keep", [0, 5])
def test_a_study_of_another_version_goes_on_only_if_its_numbers_are_the_same(
    monkeypatch, caplog, stopped, keep
):
    monkeypatch.setattr(reproducibility, "FEWEST_RUNS", 32)
    if stopped:
        with pytest.raises(KeyboardInterrupt):
            play(Drifting(), 50, keep=keep, batch_size=20, progress=stop_after(40))
    else:
        play(Drifting(), 40, keep=keep)
    age("a.h5")
    before = {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}
    with monkeypatch.context() as patch:
        patch.setenv("DRIFTS_FROM", "35")
        with pytest.raises(
            InputError, match=r"another version.*other numbers: in run 35 of Drifting, cost was"
        ):
            play(Drifting(), 50, keep=keep)
    assert {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()} == before
    with caplog.at_level(logging.WARNING):
        resumed = play(Drifting(), 50, keep=keep)
    assert "same numbers in the 32 of its 40 saved runs" in caplog.text
    assert contents(resumed.path) == contents(play(Drifting(), 50, keep=keep, out="whole.h5").path)
    assert audit_results(resumed).ok


def test_the_batches_of_a_note_without_a_mark_are_used(monkeypatch):
    real, seen = journal._digest_of, []
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(journal, "_digest_of", lambda found: real(dict(sorted(found.items()))))
        play("hold", 4, batch_size=2, progress=stop_after(2))
    note = Path("a.h5.partial/study.json")
    note.write_text(json.dumps(json.loads(note.read_text()) | {"mark": None}))
    assert np.isfinite(play("hold", 4, progress=lambda done, _: seen.append(done)).costs()["hold"]).all()
    assert seen[0] == 2
