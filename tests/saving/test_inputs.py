"""Nothing writes over what it reads."""

import os
from pathlib import Path

import pytest

from simengine import InputError, load_scenario, simulate, sweep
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
