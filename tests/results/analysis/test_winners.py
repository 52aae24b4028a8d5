"""The winner at each point of a sweep, on a shop where it can be worked out by hand."""

import html

import numpy as np
import pytest

import simengine
from benchmarks.coverage import normal
from simengine import Strategy, report, sweep
from simengine.results.analysis.metrics import Measure
from simengine.results.analysis.winners import Race
from simengine.results.results import reader_of
from tests.study import shop

# Moving 1 MWh saves 30 USD, and costs twice this price: it pays below 15.
WEAR = "storage.battery.adjust_cost"
MOVE = """from simengine import Strategy
class Move(Strategy):
    def __init__(self, by=1): self.by = by
    def act(self, view): return {"battery": [-self.by, 0, 0, self.by][view.step]}
"""


class Fails(Strategy):
    def act(self, view):
        if view.scenario.storage["battery"].adjust_cost > 15:
            raise ValueError("too dear")


@pytest.fixture
def play(tmp_path):
    (tmp_path / "my.py").write_text(MOVE)

    def played(vary, more=None, runs=4, **options):
        strategies = {"idle": shop.Idle(), "move": f"{tmp_path / 'my.py'}:Move"} | (more or {})
        scenario = shop.load(tmp_path, shop.UNCERTAIN if runs > 1 else None)
        return sweep(scenario, strategies, vary=vary, runs=runs, workers=1, **options)

    return played


@pytest.fixture(autouse=True)
def enough_demand(monkeypatch):
    """So that the battery's discharge is never more than the shop takes."""
    monkeypatch.setitem(shop.UNCERTAIN, "series.demand.error", {"sigma": 0.05})


def test_each_point_has_its_winner_and_the_change_lies_between_the_clear_ones(play):
    results = play({WEAR: [20, 0, 15, 10]}, {"bound": "perfect"})
    table = results.winners()
    assert list(table[WEAR]) == [20, 0, 15, 10]
    assert list(table["leader"]) == ["idle", "move", "idle and move", "move"]
    assert list(table["settled"]) == [True, True, False, True]
    assert list(table["saving"]) == pytest.approx([10, 30, np.nan, 10], nan_ok=True)
    said = results.verdict()
    assert "At adjust_cost=0 and 10, move is cheapest." in said
    assert "The ranking changes: idle overtakes move between adjust_cost=10 and 20." in said
    assert "bound" not in said


def test_values_of_an_argument_race_each_other_at_each_point(play):
    said = play({WEAR: [0, 20], "Move.by": [0.5, 1]}).verdict()
    assert "At adjust_cost=0, move @ by=1 is cheapest. At adjust_cost=20, idle is cheapest." in said
    assert "move @ by=0.5 overtakes move @ by=1 between" in said
    assert play({"Move.by": [0.5, 1]}).verdict().startswith("move @ by=1 is cheapest: 15.0 USD")


def test_a_grid_names_the_key_along_which_the_ranking_changes(play, tmp_path):
    results = play({WEAR: [0, 20], "series.*.error.sigma": [0.01, 0.02]})
    said = results.verdict()
    assert "At (adjust_cost=0, sigma=0.01) and (adjust_cost=0, sigma=0.02), move is cheapest." in said
    assert said.count("overtakes") == 2
    assert "between adjust_cost=0 and 20 (at sigma=0.02)" in said
    page = html.unescape(report.write(results, tmp_path / "a.html").read_text("utf-8"))
    assert said in page
    assert "<td>move</td><td>idle</td><td>clear</td><td>30.0 ±0.0</td>" in page


def test_one_day_and_failed_runs_are_owned_up_to(play):
    results = play({WEAR: [0, 20]}, {"frail": Fails()}, runs=1)
    assert results.verdict().endswith(
        "One day is not enough to rule out chance. Left out for failed runs: frail at adjust_cost=20."
    )
    assert not results.winners()["settled"].any()


def test_noise_seldom_makes_a_winner_or_a_change(play):
    reader, rng = reader_of(play({WEAR: list(range(8))}, runs=20, keep=0)), np.random.default_rng(0)
    races = [
        Race(reader, Measure(dict(zip(reader.strategies, normal(rng, (16, 20)), strict=True)), days, "USD"))
        for days in [reader.days()] * 200
    ]
    # With 5 % for each of the eight points, a third of these would name a winner somewhere.
    assert sum(race.table()["settled"].any() for race in races) <= 16
    assert not any(race.changes for race in races)
    assert races[0].verdict().startswith("At every point, there is no clear winner among idle and move. No ")


def test_a_point_without_error_is_a_baseline_and_the_others_keep_their_days():
    def played(*sigmas):
        return simengine.sweep(
            "home-battery", "follow", vary={"series.*.error.sigma": sigmas}, runs=8, workers=1
        ).summary()

    both, alone = played(0, 0.1), played(0.1)
    assert both["mean_high"].iloc[0] == pytest.approx(both["mean"].iloc[0])
    assert both["mean_high"].iloc[1] == alone["mean_high"].iloc[0] > alone["mean"].iloc[0]
