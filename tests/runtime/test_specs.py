import re

import pytest

from simengine import InputError, load_strategy, simulate
from simengine.runtime import specs
from tests.study import shop

MINE = """
from simengine import Strategy

class Mine(Strategy):
    '''Shifts energy to the last hour.'''

    def __init__(self, power=1, note=None):
        self.power, self.note = power, note

    def plan(self, view):
        return {"battery": [-self.power, 0, 0, self.power]}

class Plain:
    pass
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "mine.py").write_text(MINE)
    (tmp_path / "broken.py").write_text("\n1 / 0\n")


@pytest.mark.parametrize(
    ("spec", "words"),
    [
        ("mcp", "did you mean 'mpc'?"),
        ("oedp+rass", "did you mean 'ras'?"),
        ("oedp(group=3)", "did you mean 'groups'?"),
        ("oedp(groups=0)", "groups: must be greater than or equal to 1"),
        ("oedp(groups='many')", "groups: must be a valid integer"),
        ("oedp(groups=1, groups=2)", "each argument once"),
        ("oedp(groups=len('ab'))", "not a literal"),
        ("oedp(groups=3", "write them like"),
        ("oedp+", "a name is missing"),
        ("oedp ras", "joined by +"),
        ("schedule", "missing a required argument"),
        ("mine.py", "the class is missing"),
        ("mine.py:Mien", "did you mean 'Mine'?"),
        ("mine.py:Plain", "derive it from simengine.Strategy"),
        ("absent.py:Mine", "check the path"),
        ("broken.py:Mine", "broken.py, line 2: ZeroDivisionError"),
    ],
)
def test_a_bad_spec_is_refused(spec, words):
    with pytest.raises(InputError, match=f"{re.escape(spec)}.*{re.escape(words)}"):
        load_strategy(spec)


def test_arguments_may_hold_plus_signs_and_brackets():
    first, second = load_strategy("mine.py:Mine(1e+0, note=['a)+b', true]) + mine.py:Mine(power=-2)").parts
    assert (first.power, first.note, second.power) == (1, ["a)+b", True], -2)


def test_an_edited_file_is_read_again(tmp_path):
    assert load_strategy("mine.py:Mine").power == 1
    (tmp_path / "mine.py").write_text(MINE.replace("power=1", "power=2"))
    assert load_strategy("mine.py:Mine").power == 2


def test_later_parts_of_a_stack_override_earlier_ones(tmp_path):
    stacks = {
        "text": "mine.py:Mine+mine.py:Mine(0.5)",
        "python": load_strategy("mine.py:Mine(0.5)") + shop.Shift(),
    }
    assert simulate(shop.load(tmp_path), stacks).costs().loc[0].tolist() == [285, 270]


def test_a_package_adds_a_name_through_an_entry_point(tmp_path):
    about = tmp_path / "mine-1.0.dist-info"
    about.mkdir()
    (about / "METADATA").write_text("Name: mine\nVersion: 1.0\n")
    (about / "entry_points.txt").write_text(
        "[simengine.strategies]\nmy-shift = mine:Mine\ngone = gone:Gone\n"
    )
    specs.registered.cache_clear()
    try:
        assert simulate(shop.load(tmp_path), ["my-shift(power=0.5)"]).costs().iloc[0, 0] == 285
        assert specs.describe("my-shift") == "Shifts energy to the last hour."
        with pytest.raises(InputError, match="reinstall"):
            load_strategy("gone")
    finally:
        specs.registered.cache_clear()


def test_a_scenario_runs_code_only_when_allowed(tmp_path, monkeypatch):
    scenario = shop.load(tmp_path, {"strategies.own": "mine.py:Mine"})
    monkeypatch.chdir(tmp_path.parent)
    with pytest.raises(InputError, match="--allow-code"):
        simulate(scenario)
    assert simulate(scenario, allow_code=True).costs()["own"][0] == 270
