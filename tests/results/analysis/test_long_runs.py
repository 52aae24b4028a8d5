import numpy as np
import pytest
from scipy import stats

from benchmarks.coverage import long_coverage, long_false_winners
from simengine import simulate, sweep
from simengine.results import wording
from simengine.results.analysis.long_runs import LongRuns
from tests.study import shop


class Trade(shop.Idle):
    """Buys 12 MWh in the cheap half of each day, for the dear half: it saves 120 USD a day."""

    batched = True

    def act(self, view):
        return {"battery": np.full(len(view.run), 1.0 if view.step % 2 else -1.0)}


STRATEGIES = {"still": shop.Idle(), "trade": Trade()}
MONTHLY = {"market.grid.peak_price": 100, "market.grid.peak_period": "month"}


def site(folder, days, demand=2, episodes=1, **more):
    """In steps of 12 h, at 10 and then 20 USD/MWh."""
    keys = {
        "time": {"start": "2025-01-01", "step": "12h", "length": f"{days}d", "episodes": episodes},
        "forecast": {},
        "series.demand.forecast": demand,
        "storage.battery.capacity": 12,
        "market.grid.buy_price": {"00:00": 10, "12:00": 20},
    }
    return shop.load(folder, keys | more)


def test_a_short_record_gets_students_interval_of_its_days(tmp_path):
    demand = np.array([2.0, 3, 7, 4, 5])
    results = simulate(site(tmp_path, 5, demand.repeat(2).tolist()), STRATEGIES, runs=2, workers=1)
    row, daily = results.summary().loc["still"], 360 * demand
    expected = np.array(stats.ttest_1samp(daily, 0).confidence_interval()) * 5
    assert row[["mean_low", "mean_high"]].tolist() == pytest.approx(expected)
    assert row[["mean", "p95", "days", "runs"]].tolist() == pytest.approx([daily.sum(), daily.sum(), 5, 2])
    found = results.compare("trade", "still")
    assert (found.difference, found.high, found.share_won) == pytest.approx((-600, -600, 1))
    assert (found.days, found.paired_by, found.runs_needed) == (5, "day", 1)
    assert "on 5 of 5 days" in results.verdict()
    assert "within the run, if so few consecutive days" in results.verdict()


def test_a_few_episodes_make_one_record_and_many_count_as_runs(tmp_path):
    few = simulate(site(tmp_path, 4, episodes=3), STRATEGIES, runs=5, keep=3, workers=1)
    assert "480 USD a run (17 %) below still, and cheaper on 12 of 12 days" in few.verdict()
    many = simulate(site(tmp_path, 2, episodes=12), STRATEGIES, workers=1)
    assert "cheaper in 12 of 12 runs" in many.verdict()
    assert many.compare("trade", "still").paired_by == "run"


def test_a_peak_charge_counts_by_its_months_whichever_day_it_is_booked_on(tmp_path):
    halves = []
    for day in (0, 17):
        demand = np.full((90, 2), 2.0)
        demand[np.array([0, 31, 59]) + day, 0] = 3.1, 3.08, 3.72
        results = simulate(site(tmp_path, 90, demand.ravel().tolist(), **MONTHLY), shop.Idle(), workers=1)
        row = results.summary("cost.peak").iloc[0]
        halves.append(row["mean_high"] - 990)
    # Student's interval of three months, which cost 10, 11 and 12 USD for each of their days.
    half = stats.t.ppf(0.975, 2) * np.sqrt(31**2 + 28**2 + 31**2)
    assert halves == pytest.approx([half, half])


def test_one_months_peak_alone_makes_no_winner(tmp_path):
    keys = MONTHLY | {"market.grid.buy_price": 10}
    results = simulate(site(tmp_path, 31, [1, 3] * 31, **keys), STRATEGIES, workers=1)
    found = results.compare("trade", "still")
    assert (found.difference, found.share_won, found.settled) == pytest.approx((-100, 1, False))
    assert np.isnan(found.low)
    assert found.runs_needed is None
    assert results.verdict().startswith("There is no clear winner")
    assert "100 USD less in demand charges, which need 3 or more billing periods" in results.verdict()


@pytest.mark.parametrize(("days", "months"), [(31, 1), (59, 2)])
def test_one_or_two_bills_give_no_interval_but_the_rest_can_make_a_winner(tmp_path, days, months):
    results = simulate(site(tmp_path, days, [1, 3] * days, **MONTHLY), STRATEGIES, workers=1)
    summary = results.summary()
    assert summary.loc["trade", ["mean_low", "mean_high", "difference_low"]].isna().all()
    assert wording.notes(results, summary)[0].startswith("There is no confidence interval")
    assert results.compare("trade", "still").holds_anyway
    assert results.verdict().startswith(f"trade is cheapest: {120 * days + 100 * months:,} USD")
    assert f"Without them, the saving is {120 * days:,} USD with 95 %" in results.verdict()


def test_a_demand_charge_that_both_pay_leaves_the_difference_its_interval(tmp_path):
    demand = [3, 1] + [1, 4] + [1, 1] * 28 + [4, 3]
    keys = {"market.grid.demand_charge.least": {"price": 1, "minimum": 9}}
    results = simulate(site(tmp_path, 31, demand, **keys), STRATEGIES, workers=1)
    row = results.summary().loc["trade"]
    assert np.isnan(row["mean_low"])
    assert row["difference_low"] == pytest.approx(-31 * 120)
    assert "A figure has no interval if" in wording.notes(results, results.summary())[0]


def test_what_cannot_be_split_into_days_says_so(tmp_path):
    results = simulate(site(tmp_path, 5), STRATEGIES, keep=0, workers=1)
    assert results.verdict().startswith("In the one run simulated, trade is cheapest")
    assert results.verdict().endswith("run the study with --keep 1.")
    results = simulate(site(tmp_path, 5), STRATEGIES, workers=1)
    assert "Only the cost and its ledger" in results.verdict(lambda run: run["grid.import"].max())


def test_a_failed_episode_leaves_its_days_out(tmp_path):
    class Fragile(shop.Idle):
        def act(self, view):
            assert view.run != 1 or view.step < 3

    results = simulate(site(tmp_path, 4, episodes=3, **MONTHLY), STRATEGIES | {"x": Fragile()}, workers=1)
    assert results.summary().loc["x", ["days", "failed", "difference"]].tolist() == [8, 1, 0]
    assert results.verdict().endswith("Left out for failed runs: x.")


def test_each_point_of_a_sweep_has_its_winner(tmp_path):
    vary = {"market.grid.peak_price": [0, 1e4]}
    results = sweep(site(tmp_path, 59, **MONTHLY), STRATEGIES, vary=vary, workers=1)
    assert results.winners()["leader"].tolist() == ["trade", "still"]
    assert results.winners()["saving"].tolist() == pytest.approx([59 * 120, 2e4 - 59 * 120])
    assert "judged by the days within the run" in results.verdict()


def test_drawn_runs_are_compared_stretch_by_stretch(tmp_path):
    demand = np.linspace(2, 20, 56).tolist()
    results = simulate(site(tmp_path, 28, demand, **shop.UNCERTAIN), shop.Idle(), runs=3, workers=1)
    halves = results.trajectories("Idle", "cost.energy").to_numpy().reshape(3, 2, -1).sum(axis=2)
    variances = halves.var(axis=0, ddof=1) / 3
    freedom = 2 * variances.sum() ** 2 / (variances**2).sum()
    row = results.summary().iloc[0]
    assert row["mean_high"] - row["mean"] == pytest.approx(
        stats.t.ppf(0.975, freedom) * variances.sum() ** 0.5
    )
    assert row["days"] == 84


def test_the_seasons_of_a_whole_year_are_not_taken_for_chance():
    year = LongRuns(np.arange(1), True, np.zeros((0, 1, 365), int))
    noise = np.random.default_rng(0).standard_normal((1, 1, 365))
    plain, seasonal = (
        year.estimate(noise + size * np.cos(np.arange(365) * 2 * np.pi / 365.25)) for size in (0, 50)
    )
    assert seasonal.high - seasonal.low == pytest.approx(plain.high - plain.low)


@pytest.mark.parametrize(("runs", "days"), [(1, 30), (1, 365), (2, 90)])
def test_intervals_cover_with_a_monthly_charge(runs, days):
    covered = long_coverage("a monthly charge that saves twice its spread", runs, days, trials=150)
    assert np.isnan(covered) if days == 30 else covered >= 0.88
    assert long_false_winners("a large monthly charge", runs, days, trials=100) <= 0.09
