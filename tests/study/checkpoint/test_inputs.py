"""Nothing writes over what it reads."""

import os
import shutil
from pathlib import Path

import pytest
from typer.testing import CliRunner

from simengine import InputError, load_results, load_scenario, report, simulate, sweep
from simengine.cli import app
from simengine.results.export import export
from tests.study import shop

FILES = {
    "base.toml": shop.TOML.replace("[1, 2, 3, 4]", '{ file = "demand.csv", column = "power" }'),
    "site.toml": 'format = 1\nextend = "base.toml"\n',
    "demand.csv": "power\n1\n2\n3\n4\n",
    "other.csv": "power\n4\n3\n2\n1\n",
    "plan.csv": "battery\n-1\n0\n0\n1\n",
    "own.py": "from simengine import Strategy\n\nclass Own(Strategy):\n    pass\n",
}
SPECS = ["own.py:Own", "schedule(file='plan.csv')"]
NEVER = "an input, and inputs are never overwritten; choose another name$"


@pytest.fixture(autouse=True)
def project(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, text in FILES.items():
        Path(name).write_text(text)
    yield
    assert {name: Path(name).read_text() for name in FILES} == FILES


@pytest.mark.parametrize("name", ["site.toml", "base.toml", "demand.csv", "plan.csv", "own.py"])
@pytest.mark.parametrize("flags", [{}, {"force": True}, {"resume": True}])
def test_a_study_spares_its_inputs(name, flags):
    with pytest.raises(InputError, match=NEVER):
        simulate("site.toml", SPECS, out=name, **flags)


def test_other_names_of_an_input_are_seen_through(tmp_path):
    Path("soft.h5").symlink_to("demand.csv")
    Path("here").symlink_to(".")
    os.link("demand.csv", "hard.h5")
    for name in ("soft.h5", "hard.h5", "here/demand.csv", "new/../demand.csv", tmp_path / "demand.csv"):
        with pytest.raises(InputError, match=NEVER):
            simulate("site.toml", "hold", out=name, force=True)


def test_a_loaded_and_changed_scenario_knows_its_files():
    scenario = load_scenario(load_scenario("site.toml"), {"storage.battery.capacity": 3})
    for name in ("base.toml", "demand.csv"):
        with pytest.raises(InputError, match=NEVER):
            simulate(scenario, "hold", out=name, force=True)


def test_a_sweep_spares_the_files_of_every_point():
    vary = {"series.demand.forecast.file": ["demand.csv", "oth*.csv"]}
    with pytest.raises(InputError, match=NEVER):
        sweep("site.toml", "hold", vary=vary, out="other.csv", force=True)


@pytest.mark.parametrize("write", [export, report.write])
@pytest.mark.parametrize("force", [False, True])
def test_tables_and_pages_spare_the_study_and_what_it_was_made_from(write, force):
    results = simulate("site.toml", SPECS, out="runs/a.h5")
    os.link("runs/a.h5", "hard.csv")
    for name in ("demand.csv", "new/../plan.csv", "hard.csv"):
        with pytest.raises(InputError, match=r"never overwritten; choose another name$"):
            write(results, Path(name), force=force)


def test_a_copied_project_spares_its_own_files(tmp_path_factory):
    simulate("site.toml", "hold", out="runs/a.h5")
    copy = shutil.copytree(".", tmp_path_factory.mktemp("copy"), dirs_exist_ok=True)
    results = load_results(copy / "runs/a.h5")
    with pytest.raises(InputError, match="never overwritten"):
        export(results, copy / "demand.csv", force=True)
    with pytest.raises(InputError, match=NEVER):
        simulate(results.scenario, "hold", out=copy / "demand.csv", force=True)


@pytest.mark.parametrize("command", [["run"], ["sweep", "--vary", "storage.battery.capacity=1,2"]])
def test_the_page_of_a_run_is_refused_before_it_is_played(command):
    Path("a.html").symlink_to("plan.csv")
    done = CliRunner().invoke(app, [*command, "site.toml", "-s", SPECS[1], "--out", "a.h5", "--report"])
    assert "is plan.csv, an input of the study" in str(done.exception)
    assert not Path("a.h5").exists()


@pytest.mark.skipif(os.name == "nt", reason="Windows has no such files")
def test_an_output_that_cannot_be_a_file_is_refused():
    os.mkfifo("pipe")
    Path("loop").symlink_to("loop")
    for name, words in (("pipe", "ordinary file"), ("loop", "ordinary file"), ("a\0.h5", "NUL")):
        with pytest.raises(InputError, match=words):
            simulate("site.toml", "hold", out=name, force=True)
