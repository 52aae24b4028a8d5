"""Other metrics than the cost."""

import numpy as np
import pytest
from scipy import stats

from simengine import InputError, Strategy, simulate
from simengine.results.analysis import metrics
from tests.study import shop

STRATEGIES = {"idle": shop.Idle(), "shift": shop.Shift()}


def peak(run):
    return run["grid.import"].max()


def play(folder, changes=shop.UNCERTAIN, strategies=STRATEGIES, **options):
    return simulate(shop.load(folder, changes), strategies, **{"runs": 6, "workers": 1} | options)


def test_a_total_has_its_own_unit_and_no_regret(tmp_path):
    # Of the last hour's 4 MWh, 1 goes unserved unless the battery gives it.
    results = play(tmp_path, {"market.grid.import_max": 3}, STRATEGIES | {"bound": "perfect"}, runs=1)
    table = results.summary(metric="unserved")
    assert list(table["mean"]) == pytest.approx([1, 0, 0])
    assert table["regret"].isna().all()
    assert results.compare("shift", "idle", metric="emissions.co2").difference == pytest.approx(0.5)
    said = results.verdict(metric="unserved")
    assert "shift has the lowest unserved energy, 1.00 MWh a run below idle" in said


def test_a_function_sees_each_run_s_trajectory(tmp_path, monkeypatch):
    monkeypatch.setattr(metrics, "NUMBERS_AT_ONCE", 500)
    results, seen = play(tmp_path), []
    idle, shift = (results.trajectories(label, "grid.import").max(axis=1) for label in STRATEGIES)
    found = results.compare("shift", "idle", metric=peak)
    assert (found.low, found.high) == pytest.approx(stats.ttest_rel(shift, idle).confidence_interval())
    assert results.summary(metric=peak).loc["idle", "mean"] == pytest.approx(idle.mean())
    said = results.verdict(metric=peak)
    assert said.startswith("shift has the lowest peak: ")
    assert not any(word in said for word in ("USD", "cheap", "saving", "cost"))
    results.summary(metric=lambda run: seen.append(run) or True)
    assert seen[-1].equals(results.trajectory("shift", 5))


def test_a_function_says_that_it_covers_only_the_kept_runs(tmp_path, caplog):
    results = play(tmp_path, keep=4)
    table = results.summary(metric=peak)
    assert "only the first 4 of 6 runs" in caplog.text
    assert table.equals(play(tmp_path, runs=4).summary(metric=peak))
    assert "only the first 4 of 6 runs" in results.verdict(metric=peak)
    assert results.compare("idle", "shift", metric="unserved").days == 6
    with pytest.raises(InputError, match="no run was kept"):
        play(tmp_path, keep=0).summary(metric=peak)


def test_a_failed_run_has_no_metric(tmp_path):
    class Frail(Strategy):
        def act(self, view):
            assert view.run != 1 or view.step < 3

    row = play(tmp_path, strategies=[Frail()]).summary(metric=peak).iloc[0]
    assert (row["days"], row["failed"]) == (5, 1)


@pytest.mark.parametrize(
    ("metric", "message"),
    [
        ("unservd", "metric: unknown total 'unservd'; did you mean 'unserved'"),
        (3, "must be a column of the totals"),
        (lambda run: run["grid.imprt"], r"run 0 of idle: KeyError.*line \d+.*did you mean 'grid.import'"),
        (lambda run: run["grid.import"], "one finite number, and gave a Series for run 0 of idle"),
        (lambda run: np.nan, "gave nan"),
    ],
)
def test_a_bad_metric_is_refused(tmp_path, metric, message):
    with pytest.raises(InputError, match=message):
        play(tmp_path, runs=2).summary(metric=metric)
