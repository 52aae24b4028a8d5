import numpy as np
import pytest
from scipy import stats

from benchmarks.coverage import CASES, coverage, false_winners, normal
from simengine import InputError, simulate
from simengine.results.analysis.comparison import compare
from simengine.results.analysis.metrics import Measure
from simengine.results.analysis.statistics import Days, cvar, estimate
from simengine.results.analysis.verdict import verdict
from tests.study import shop


def drawn(count):
    return Days(np.arange(count), consecutive=False)


def said(**costs):
    costs = {label: np.array(cost, float) for label, cost in costs.items()}
    return verdict(Measure(costs, drawn(len(next(iter(costs.values())))), "USD"))


def test_a_comparison_agrees_with_a_paired_t_test():
    a, b = np.array([1.0, 5, 3, 9, 4]), np.array([2.0, 5, 7, 8, 6])
    found = compare("a", "b", a, b, drawn(5))
    assert (found.low, found.high) == pytest.approx(stats.ttest_rel(a, b).confidence_interval())
    assert (found.difference, found.share_won, found.share_tied, found.settled) == (-1.2, 0.6, 0.2, False)
    assert found.runs_needed == 21  # (1.96 + 0.84)² × 3.7 / 1.2² = 20.2


def test_a_study_leaves_clairvoyants_out_of_the_race(tmp_path):
    strategies = {"idle": shop.Idle(), "shift": shop.Shift(), "bound": "perfect"}
    results = simulate(shop.load(tmp_path, shop.RECORDED), strategies, runs=6, workers=1)
    assert results.verdict().startswith("shift is cheapest: 30.0 USD a run (10 %) below idle")
    found = results.compare("shift", "bound")
    assert (found.difference, found.share_won, found.days) == (pytest.approx(10), 0, 3)
    assert results.summary().loc["idle", "cvar"] == 600
    with pytest.raises(InputError, match="shift"):
        results.compare("shfit", "idle")


def test_consecutive_days_widen_the_intervals_of_a_study(tmp_path):
    demand = 10 + normal(np.random.default_rng(0), (1, 100), 0.8)[0]
    scenario = shop.load(tmp_path, {"time.episodes": 100, "series.demand.actual": demand.repeat(4).tolist()})
    results = simulate(scenario, shop.Idle(), workers=1)
    row = results.summary().iloc[0]
    assert row["mean_high"] - row["mean"] > 2 * 1.98 * stats.sem(100 * demand)
    assert row["mean_high"] == results.summary().iloc[0]["mean_high"]


@pytest.mark.parametrize(
    ("costs", "words"),
    [
        ({"a": [1, 2, 3], "b": [1, 2, 3 + 1e-13]}, "cost the same in every run"),
        ({"a": [1, 2, 3], "b": [1, 2, 3], "c": [2, 3, 4]}, "a and b cost the same and are cheapest"),
        ({"a": [1, 2, 3], "b": [3, 2, 1]}, "the same on average"),
        ({"a": [1, 2, 3], "b": [3, 4, 1]}, "no clear winner: a is 0.667 USD"),
        ({"a": [1], "b": [2]}, "One day is not enough"),
        ({"a": [1, 2, np.nan], "b": [2, 3, 9], "c": [3, 4, 10]}, "b is cheapest"),
        ({"a": [1, 2, np.nan], "b": [2, 3, 9]}, "Left out for failed runs: a."),
        ({"a": [np.nan], "b": [np.nan]}, "no winner: a and b had failed runs"),
    ],
)
def test_verdicts(costs, words):
    assert words in said(**costs)


def test_more_rivals_ask_for_more_evidence():
    a, b = np.zeros(5), np.array([1, 1, 1, 4, 4])  # p = 0.04
    assert said(a=a, b=b).startswith("a is cheapest")
    assert "no clear winner" in said(a=a, b=b, c=a + 100)


def test_cvar_counts_the_border_day_in_part():
    assert cvar(np.arange(1.0, 101)) == pytest.approx(98)
    assert cvar(np.arange(1.0, 31)) == pytest.approx((30 + 29 / 2) / 1.5)


@pytest.mark.parametrize("sample", [[0.0] * 40, [0.1] * 40, [0.0] * 39 + [5.0], [1.0, -1.0] * 20])
def test_days_that_are_nearly_all_alike_have_an_interval(sample):
    found = estimate(np.array(sample), consecutive=True)
    assert -1 < found.low <= found.mean <= found.high < 2


@pytest.mark.parametrize("days", [30, 365])
@pytest.mark.parametrize("case", ["drawn, normal", "drawn, skewness 1.8", "recorded, correlation 0.8"])
def test_intervals_cover_about_95_percent(case, days):
    assert 0.91 <= coverage(*CASES[case], days, trials=500) <= 0.98


@pytest.mark.parametrize("case", ["drawn, normal", "recorded, correlation 0.8"])
def test_equal_strategies_seldom_get_a_winner(case):
    assert false_winners(*CASES[case], days=100, strategies=3, trials=300) <= 0.05
