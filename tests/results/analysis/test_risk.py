"""The cost's tail and lost load, on a shop whose grid gives at most 3 MW."""

import json
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest
from scipy import stats

from benchmarks.coverage import risk_coverage
from simengine import InputError, Strategy, audit_results, load_results, replay, simulate
from simengine.results.analysis.risk import tail
from simengine.results.analysis.statistics import Days
from tests.study import shop

LIMITED = {"market.grid.import_max": 3, "bus.power.lost_load_price": 100}
# Days that lack nothing, 1 MW for an hour, nothing, and 2 MW for three hours.
DAYS = LIMITED | {"time.episodes": 4, "series.demand.actual": [1] * 4 + [1, 1, 1, 4] + [2] * 4 + [1, 5, 5, 5]}


def play(folder, changes, strategy=None, **options):
    return simulate(shop.load(folder, changes), {"own": strategy or shop.Idle()}, workers=1, **options)


def make_older(path):
    """As a version wrote it that did not count the hours."""
    with h5py.File(path, "r+") as file:
        identity = json.loads(file["identity"][()]) | {"the version of simengine": "0.1.0"}
        del file["strategies/own/totals/unserved_hours"], file["identity"]
        del file["strategies/own"].attrs["hours_from"]
        file["identity"] = json.dumps(identity)
    return load_results(path)


@pytest.mark.parametrize(("runs", "keep"), [(4, 4), (4, 0), (7, 1)])
def test_four_days_worked_by_hand_count_once_each(tmp_path, runs, keep):
    # They cost 100, 280, 200 and 880 USD.
    results = play(tmp_path, DAYS, runs=runs, keep=keep)
    row = results.risk(level=0.5).loc["own"]
    assert list(row[["var", "cvar", "lolp", "lolh", "eue"]]) == pytest.approx([200, 580, 0.5, 1, 1.75])
    exact = stats.binomtest(2, 4).proportion_ci()
    assert (row["lolp_low"], row["lolp_high"]) == pytest.approx((exact.low, exact.high))
    assert audit_results(results).ok


def test_drawn_days_agree_with_the_normal_distribution(tmp_path):
    # One hour's demand is normal, 2 ± 0.4 MW, and costs 10 USD a MWh, whether it is served or not.
    changes = {"time.length": "1h", "forecast.every": "1h", "series.demand.forecast": 2}
    changes |= {"series.demand.error": {"sigma": 0.2}, "market.grid.buy_price": 10}
    changes |= {"market.grid.import_max": 2.4, "bus.power.lost_load_price": 10}
    row = play(tmp_path, changes, "hold", runs=4000, keep=0).risk().loc["own"]
    edge, chance = stats.norm.ppf(0.95), stats.norm.sf(1)
    true = {"var": 20 + 4 * edge, "cvar": 20 + 4 * stats.norm.pdf(edge) / 0.05, "lolp": chance}
    for name, value in (true | {"lolh": chance, "eue": 0.4 * (stats.norm.pdf(1) - chance)}).items():
        assert 0.7 * value < row[f"{name}_low"] < value < row[f"{name}_high"] < 1.3 * value, name


def test_an_hour_counts_once_however_many_buses_lack_power(tmp_path):
    second = {"bus.heat": {"carrier": "heat"}, "load.radiator": {"bus": "heat", "demand": [0, 0, 1, 1]}}
    second |= {"market.steam": {"bus": "heat", "buy_price": 1, "import_max": 0.5}}
    results = play(tmp_path, LIMITED | second)
    assert list(results.risk().loc["own", ["lolh", "eue"]]) == pytest.approx([2, 2])
    assert results.risk().filter(regex="_low|_high").isna().all(axis=None)


def test_no_loss_in_a_study_is_not_no_risk(tmp_path):
    row = play(tmp_path, shop.UNCERTAIN, runs=30).risk().loc["own"]
    assert list(row[["lolp", "lolp_low", "lolh", "eue"]]) == [0, 0, 0, 0]
    assert (1 - row["lolp_high"]) ** 30 == pytest.approx(0.025)
    assert row["lolh_high"] == pytest.approx(4 * row["lolp_high"])
    assert row[["eue_high", "var_high", "cvar_high"]].isna().all()


def test_the_interval_of_var_is_that_of_the_tables():
    # Of 100 sorted values, the 40th and the 61st enclose the median.
    for level, due in ((0.95, (90, 95, 100)), (0.5, (40, 50, 61))):
        found = tail(np.arange(100.0, 0, -1), Days(np.arange(100), False), level)["var"]
        assert (found.low, found.mean, found.high) == due


@pytest.mark.parametrize("finishing", [0, 3])
def test_failed_runs_are_left_out_and_counted(tmp_path, finishing):
    class Frail(Strategy):
        def act(self, view):
            assert view.run < finishing

    row = play(tmp_path, DAYS, Frail()).risk().loc["own"]
    assert row["failed"] == 4 - finishing
    assert row["lolh"] == pytest.approx(1 / 3 if finishing else np.nan, nan_ok=True)


@pytest.mark.parametrize(("keep", "hours"), [(4, 1), (3, np.nan)])
def test_an_older_file_gives_what_it_can(tmp_path, keep, hours):
    results = make_older(play(tmp_path, DAYS, keep=keep, out=tmp_path / "a.h5").path)
    assert list(results.risk().loc["own", ["lolp", "lolh", "eue"]]) == pytest.approx(
        [0.5, hours, 1.75], nan_ok=True
    )
    saved = shutil.copy(Path(__file__).parents[2] / "format1" / "study.h5", tmp_path)
    assert load_results(saved).risk()["lolp"].notna().all()


def test_an_older_study_can_be_resumed_audited_and_replayed(tmp_path):
    changes, out = LIMITED | shop.UNCERTAIN, tmp_path / "a.h5"
    make_older(play(tmp_path, changes, "hold", runs=3, out=out).path)
    play(tmp_path, changes, "hold", runs=4, out=out, resume=True)
    resumed = play(tmp_path, changes, "hold", runs=6, out=out, resume=True)
    assert list(resumed.totals("own")["unserved_hours"].isna()) == [True] * 3 + [False] * 3
    assert resumed.risk().equals(play(tmp_path, changes, "hold", runs=6).risk())
    assert audit_results(resumed).ok
    assert replay(resumed, run=0).matches
    with pytest.raises(InputError, match="not known for 3 runs of own"):
        resumed.summary(metric="unserved_hours")


@pytest.mark.parametrize(("run", "hours"), [(1, 2), (2, 1), (3, 0), (3, 5)])
def test_the_audit_finds_wrong_hours(tmp_path, run, hours):
    path = play(tmp_path, DAYS, keep=2, out=tmp_path / "a.h5").path
    with h5py.File(path, "r+") as file:
        file["strategies/own/totals/unserved_hours"][run] = hours
    (fault,) = audit_results(path).faults
    assert (fault.run, fault.message.startswith("total unserved_hours")) == (run, True)


@pytest.mark.parametrize("level", [95, 0, 1, np.nan, "high"])
def test_a_bad_level_is_refused(tmp_path, level):
    with pytest.raises(InputError, match="level: must be a share"):
        play(tmp_path, None).risk(level)


@pytest.mark.parametrize("case", ["drawn", "recorded, correlation 0.5, each day 5 times"])
def test_intervals_hold_the_true_risk(case):
    found = risk_coverage(case, days=200, trials=150)
    assert min(found[name] for name in ("var", "cvar", "lolp", "lolh", "eue")) >= 0.92
