import numpy as np
import pandas as pd
import pytest

from simengine import InputError, load_results, simulate, sweep
from tests.contracts.test_format1 import FOLDER
from tests.study import shop

# 1 MW at 10 USD/MWh, from Thursday 30 January to Sunday 2 February, in steps of 12 h: 240 USD a day.
FOUR_DAYS = {
    "time": {"start": "2025-01-30", "step": "12h", "length": "4d"},
    "forecast": {},
    "series.demand.forecast": 1,
    "market.grid.buy_price": 10,
}
RISING = {"series.demand.forecast": [1, 1, 1, 3, 2, 1, 1, 1]}
DAILY = {"time.length": "1d", "time.episodes": 4}


def played(folder, overrides=None, strategies=None, **options):
    scenario = shop.load(folder, FOUR_DAYS | (overrides or {}))
    return simulate(scenario, strategies or {"a": shop.Idle()}, workers=1, **options)


def test_a_month_has_its_lines_energy_and_peak(tmp_path):
    charge = {"market.grid.peak_price": 31 * 28, "market.grid.peak_period": "month"}
    bills = played(tmp_path, RISING | charge).bills().loc["a"]
    assert bills.index.tolist() == [pd.Period("2025-01"), pd.Period("2025-02")]
    expected = {
        "days": [2, 2],
        "cost.energy": [720, 600],
        "cost.peak": [3 * 2 * 28, 2 * 2 * 31],
        "cost": [720 + 168, 600 + 124],
        "grid.imported": [72, 60],
        "grid.exported": [0, 0],
        "grid.peak_import": [3, 2],
    }
    np.testing.assert_allclose(bills[list(expected)], pd.DataFrame(expected))


@pytest.mark.parametrize("runs", [4, 6, 8])
def test_daily_episodes_add_up_to_months_and_a_replay_counts_once(tmp_path, runs):
    bills = played(tmp_path, RISING | DAILY, runs=runs).bills()
    assert bills[["days", "cost", "grid.peak_import"]].to_numpy().tolist() == [[2, 720, 3], [2, 600, 2]]


@pytest.mark.parametrize(("by", "periods"), [("day", 4), ("week", 1), ("month", 2), ("year", 1)])
def test_drawn_runs_are_averaged_and_the_periods_add_up_to_the_totals(tmp_path, by, periods):
    results = played(tmp_path, shop.UNCERTAIN, runs=3)
    bills, totals = results.bills(by), results.totals("a").filter(regex="^cost").mean()
    assert len(bills) == periods
    np.testing.assert_allclose(bills[totals.index].sum(), totals)
    if periods == 1:
        peak = results.trajectories("a", "grid.import").max(axis=1).mean()
        assert bills["grid.peak_import"].item() == pytest.approx(peak)


def test_days_follow_the_local_clock(tmp_path):
    time = {"start": "2025-03-29", "timezone": "Europe/Berlin", "length": "3d"}
    bills = played(tmp_path, {"time": time}).bills("day")
    assert bills["grid.imported"].tolist() == [24, 23, 24, 1]
    assert bills["days"].tolist() == [1, 1, 1, 1 / 24]


def test_runs_that_were_not_kept_give_money_where_they_lie_in_one_period(tmp_path, caplog):
    bills = played(tmp_path, RISING | DAILY, keep=3).bills()
    np.testing.assert_equal(bills[["cost", "grid.imported"]].to_numpy(), [[720, 72], [600, np.nan]])
    assert "3 of 4 runs were kept" in caplog.text
    results = played(tmp_path, keep=0)
    assert results.bills("year")["cost"].item() == 960
    with pytest.raises(InputError, match="cannot be split by month; run the study again with --keep"):
        results.bills()
    with pytest.raises(InputError, match="month"):
        results.bills("months")


def test_a_failed_run_is_left_out_whole(tmp_path):
    class Fragile(shop.Idle):
        def act(self, view):
            assert view.run != 0 or not view.step

    bills = played(tmp_path, DAILY, {"a": Fragile()}).bills()
    assert bills[["days", "cost", "grid.imported"]].to_numpy().tolist() == [[1, 240, 24], [2, 480, 48]]
    bills = played(tmp_path, None, {"a": Fragile()}).bills()
    assert bills.pop("days").tolist() == [0, 0]
    assert bills.isna().all(axis=None)


def test_each_point_of_a_sweep_has_its_bills(tmp_path):
    vary = {"market.grid.buy_price": [10, 20]}
    results = sweep(shop.load(tmp_path, FOUR_DAYS), {"a": shop.Idle()}, vary=vary, workers=1)
    assert results.bills()["cost"].unstack().loc[results.labels].to_numpy().tolist() == [[480] * 2, [960] * 2]
    costs = results.costs(tidy=True).set_index(["contender", *vary, "run"])["cost"]
    assert costs.to_dict() == {("a", 10, 0): 960, ("a", 20, 0): 1920}


def test_a_file_of_the_release_has_bills():
    results = load_results(FOLDER / "study.h5")
    episodes = np.arange(results.runs) % results.scenario.time.episodes
    expected = results.costs().groupby(episodes).mean().sum()
    np.testing.assert_allclose(
        results.bills("year")["cost"].groupby("strategy").sum()[expected.index], expected
    )


def test_trajectories_by_time_join_the_episodes(tmp_path):
    results = played(tmp_path, RISING | DAILY, runs=5)
    assert results.trajectory("a", 1, by_time=True).loc["2025-01-31 12:00", "grid.import"] == 3
    table = results.trajectories("a", "grid.import", by_time=True)
    assert table.index.equals(pd.date_range("2025-01-30", periods=8, freq="12h", tz="UTC"))
    np.testing.assert_equal(table.T.to_numpy(), [RISING["series.demand.forecast"], [1, 1] + [np.nan] * 6])
