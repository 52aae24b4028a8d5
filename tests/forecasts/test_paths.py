"""Whole episodes from the user's own generator."""

import json
import logging

import h5py
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from pytest import approx
from scipy import stats

import simengine
from simengine.forecasts.realisations import Realisations
from simengine.report.understood import notes
from simengine.scenario.scenario import contents_of
from simengine.scenario.validation.digest import overview
from tests.strategies.playing import hooks, shop, study

PATHS = np.random.default_rng(0).uniform(5, 15, (12, 8)).round(3)
GRID = {"bus": "power", "buy_price": 100, "intraday_fee": 5, "shortfall_fee": 60, "surplus_fee": 20}
STAMPS = pd.date_range("2021-03-01", periods=8, freq="h")
ERRORS = {
    "normal": {"sigma": 0.2, "bias": 0.1},
    "clipped": {"sigma": 0.6, "absolute": 2, "bound": 0.9},
    "uniform": {"distribution": "uniform", "bound": 0.3},
    "student": {"distribution": "student", "dof": 4, "sigma": 0.1},
    "sample": {"sample": [-0.2, -0.2, 0, 0.1, 0.5]},
    "wind": {"distribution": "weibull", "shape": 4},
    "sun": {"distribution": "beta", "sigma": 0.3},
}


def site(timing=None, **demand):
    series = {"demand": {"forecast": 10} | demand}
    return shop(8, series=series, market={"grid": GRID}, forecast={"every": "2h"} | (timing or {}))


def test_each_path_is_played_once_and_in_order():
    results = study(site(paths=PATHS), "deterministic", runs=None, batch_size=5)
    assert_array_equal([results.trajectory("it", run)["demand.actual"] for run in range(12)], PATHS)
    costs = 100 * PATHS + np.maximum(60 * (PATHS - 10), 20 * (10 - PATHS))
    bare = simengine.load_scenario(site(paths=PATHS), {"storage.battery": None})
    results = study(bare, "deterministic", runs=None)
    assert results.costs()["it"].to_numpy() == approx(costs.sum(axis=1))
    # They are independent days, so Student's interval holds, and not that of a record.
    due = stats.t.interval(0.95, 11, costs.sum(axis=1).mean(), stats.sem(costs.sum(axis=1)))
    assert results.summary().loc["it", ["mean_low", "mean_high"]].tolist() == approx(due)


def test_shuffling_paths_only_shuffles_the_costs():
    order, specs = np.random.default_rng(1).permutation(12), ["oedp(groups=4)+ras", "mpc", "recommended"]
    one, other = (simengine.simulate(site(paths=p), specs, workers=1).costs() for p in (PATHS, PATHS[order]))
    assert not one.isna().any(axis=None)
    assert_array_equal(one.to_numpy()[order], other)


@pytest.mark.parametrize(("error", "fading"), [(None, 0.85), ({"autocorrelation": 0.5}, 0.5)])
def test_without_a_spread_releases_carry_the_last_measured_error(error, fading):
    weather = Realisations(site({"measurement_delay": "1h"}, paths=PATHS, error=error), 0, range(3, 6))
    assert (weather.short_term(0)["demand"] == 10).all()
    due = 10 + (PATHS[3:6, [2]] - 10) * fading ** np.arange(2, 6)
    assert weather.short_term(4)["demand"] == approx(due)


def test_a_path_has_no_history():
    seen = []
    study(site(paths=PATHS), hooks(plan=lambda view: seen.append(view.history(2)[1]["demand"])), runs=3)
    assert np.isnan(seen).all()


@pytest.mark.parametrize("error", ERRORS.values(), ids=ERRORS)
def test_drawn_days_as_paths_get_the_releases_of_drawn_days(error):
    keys, runs = {"error": error | {"autocorrelation": 0.7}, "max": 20}, range(3000)
    drawn = Realisations(site(**keys), 0, runs)
    actual, told = drawn.actual["demand"], drawn.short_term(2)["demand"]
    # With the same seed they are the very same. With another they are as good, and unbiased.
    same, other = (Realisations(site(paths=actual, **keys), s, runs).short_term(2)["demand"] for s in (0, 1))
    assert same == approx(told, abs=1e-4)
    for lead in (0, 3):
        miss, due = (actual[:, 2 + lead] - release[:, lead] for release in (other, told))
        assert (miss - due).std() / due.std() > 0.1
        assert miss.std() == approx(due.std(), rel=0.1)
        for part in np.array_split(miss[np.argsort(other[:, lead])], 3):
            assert abs(part.mean()) < 4 * stats.sem(part)


def test_drawn_days_as_paths_give_the_same_savings():
    error, specs = {"sigma": 0.2, "autocorrelation": 0.7}, ["deterministic", "deterministic+replan"]
    actual = Realisations(site(error=error), 0, range(200)).actual["demand"]
    drawn = simengine.simulate(site(error=error), specs, runs=200, workers=1).costs()
    given = simengine.simulate(site(error=error, paths=actual), specs, seed=1, workers=1).costs()
    one, other = (costs[specs[0]] - costs[specs[1]] for costs in (drawn, given))
    assert one.mean() > 10 * stats.sem(one)
    assert other.mean() == approx(one.mean(), abs=2 * stats.sem(one))


@pytest.mark.parametrize("forecast", [0, -10, 10])
def test_releases_reach_a_path_that_its_error_cannot_give(forecast):
    price = {
        "forecast": forecast,
        "paths": 4 * PATHS - 50,
        "error": {"sigma": 0.1, "bound": 0.2, "short_sigma": 0},
    }
    weather = Realisations(shop(8, series={"demand": {"forecast": 1}, "price": price}), 0, range(12))
    assert weather.short_term(4)["price"][:, 0] == approx(price["paths"][:, 4])


def test_a_run_is_the_same_in_any_batch():
    scenario = site(paths=PATHS, error=ERRORS["sample"])
    many, few = (Realisations(scenario, 3, runs) for runs in (range(12), range(7, 9)))
    assert_array_equal(many.short_term(2)["demand"][7:9], few.short_term(2)["demand"])


def test_there_are_no_more_runs_than_paths(caplog):
    with pytest.raises(simengine.InputError, match="runs: needs 13 paths, but the scenario has 12"):
        study(site(paths=PATHS), "mpc", runs=13)
    with pytest.raises(simengine.InputError, match="run: needs 13 paths"):
        simengine.plan(site(paths=PATHS), run=12)
    with caplog.at_level(logging.WARNING, "simengine"):
        many = site(paths=np.tile(PATHS, (10, 1)))
        assert study(many, "deterministic", runs=None, until="0.01%").runs == 120
    assert "paths would be enough" in caplog.text


def test_the_points_of_a_sweep_have_equally_many_paths():
    def sweep(other):
        vary = {"series.demand.paths": [PATHS, other]}
        return simengine.sweep(site(), ["deterministic"], vary=vary, workers=1).costs().to_numpy()

    costs = sweep(PATHS[::-1])
    assert_array_equal(costs[:, 0], costs[::-1, 1])
    with pytest.raises(simengine.InputError, match="the number of paths differs"):
        sweep(PATHS[:5])


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pd.DataFrame(PATHS.T, STAMPS).add_prefix("p").assign(expected=10).to_csv("paths.csv")
    return tmp_path


@pytest.mark.parametrize(
    "paths",
    [
        PATHS[:4],
        PATHS[:4].tolist(),
        {"file": "paths.csv", "column": ["p0", "p1", "p2", "p3"]},
        [
            PATHS[0],
            pd.Series(PATHS[1], STAMPS),
            {"file": "paths.csv", "column": "p2"},
            simengine.FileReference(file="paths.csv", column="p3"),
        ],
    ],
    ids=["array", "lists", "file", "sources"],
)
def test_a_saved_study_needs_no_data_file(paths, folder):
    scenario = site(paths=paths, ensemble=paths, error={"sigma": 0.2})
    spec = "stochastic+replan"
    due = study(site(paths=PATHS[:4], ensemble=PATHS[:4], error={"sigma": 0.2}), spec, runs=None).costs()
    study(scenario, spec, runs=3, keep=2, out="study.h5")
    (folder / "paths.csv").unlink()
    saved = simengine.load_results("study.h5")
    assert simengine.replay(saved, "it", 2).matches
    resumed = study(saved.scenario, spec, runs=4, keep=2, out="study.h5", resume=True)
    assert_array_equal(resumed.costs(), due)
    assert simengine.audit_results(resumed).ok


def test_other_paths_cannot_resume_a_study_and_their_file_is_not_replaced(folder):
    study(site(paths=PATHS), "deterministic", runs=2, out="study.h5")
    with pytest.raises(simengine.InputError, match="the data of series 'demand' has changed"):
        study(site(paths=PATHS[::-1]), "deterministic", runs=3, out="study.h5", resume=True)
    with pytest.raises(simengine.InputError, match=r"paths\.csv"):
        study(site(paths=[{"file": "paths.csv", "column": "p0"}]), "mpc", out="paths.csv", force=True)


def test_the_audit_holds_each_run_to_its_path(folder):
    study(site(paths=PATHS), "deterministic", runs=3, out="study.h5")
    with h5py.File("study.h5", "r+") as file:
        file["scenario/data/demand/paths"][1, 5] += 1
    fault = simengine.audit_results("study.h5").faults[0]
    assert (fault.run, fault.step, fault.device) == (1, 5, "demand")


def test_workers_play_the_same_paths():
    scenario = site(paths=PATHS, ensemble=PATHS[:3], error=ERRORS["sample"])
    one, two = (simengine.simulate(scenario, ["stochastic+replan"], workers=n, batch_size=4) for n in (1, 2))
    assert_array_equal(one.costs(), two.costs())


def paths_in(**keys):
    return contents_of(site(paths={"file": "wide.csv"} | keys)).records["demand"].paths


@pytest.mark.parametrize(
    "write",
    [
        lambda table: table.to_csv("wide.csv"),
        lambda table: table.to_csv("wide.csv", index=False),
        lambda table: table.to_csv("wide.csv", index=False, header=False),
        lambda table: table.set_axis(STAMPS).to_csv("wide.csv", index_label="time"),
        lambda table: table.add_prefix("path ").assign(remark="checked").to_csv("wide.csv", index_label="t"),
        lambda table: table.add_prefix("p").set_axis(STAMPS)[::-1].to_csv("wide.csv", sep=";", decimal=","),
    ],
)
def test_a_file_has_a_column_for_each_path(write, folder):
    write(pd.DataFrame(PATHS.T))
    assert_array_equal(paths_in(), PATHS)


def test_each_column_is_converted_and_filled_as_it_would_be_alone(folder):
    quarters = pd.date_range(STAMPS[0], periods=32, freq="15min")
    table = pd.DataFrame(np.repeat(250 * PATHS[:3].T, 4, axis=0), quarters, ["a", "b", "c"])
    table.iloc[5, 2] = np.nan
    table.to_csv("wide.csv")
    assert paths_in(unit="kWh", fill="1h") == approx(PATHS[:3])
    with pytest.raises(simengine.InputError, match=r"series.demand.paths.c: wide.csv: .*01:15"):
        paths_in(unit="kWh")


def test_a_file_gives_the_start_and_its_forecast_is_no_path(folder):
    scenario = site(forecast={"file": "paths.csv", "column": "expected"}, paths={"file": "paths.csv"})
    assert_array_equal(contents_of(scenario).records["demand"].paths, PATHS)
    assert site(paths={"file": "paths.csv"}).time.first.day_of_year == STAMPS[0].day_of_year


def test_an_extended_file_finds_its_paths_from_its_own_folder(folder):
    (folder / "base.toml").write_text(
        'format = 1\ntime.length = "8h"\nbus.power.carrier = "electricity"\n'
        '[series.demand]\nforecast = 10\npaths = [{ file = "paths.csv", column = "p1" }, 3]\n'
    )
    (folder / "sub").mkdir()
    (folder / "sub" / "site.toml").write_text('format = 1\nextend = "../base.toml"\n')
    found = contents_of(simengine.load_scenario("sub/site.toml")).records["demand"].paths
    assert_array_equal(found, [PATHS[1], [3] * 8])


def test_check_shows_paths_ensembles_and_samples():
    found = overview(site(paths=[4, 8, 15], ensemble=[9, 12], error={"sample": [-0.1, 0.3]}))
    assert json.loads(json.dumps(found))["series"]["demand"]["paths"] == {
        "count": 3,
        "min": 4,
        "mean": 9,
        "max": 15,
    }
    assert found["energy"]["series"]["demand"] == [72]
    assert list(notes(found)) == [
        "demand has 3 paths, one for each run, from 4 to 15, with a mean of 9.",
        "demand has an ensemble of 2 members, from 9 to 12, with a mean of 10.5.",
        "demand has a sample of 2 errors, as shares of the forecast, from -0.1 to 0.3, with a mean of 0.1.",
    ]


@pytest.mark.parametrize(
    ("keys", "kind"),
    [
        ({"paths": PATHS[0].tolist()}, "rows"),
        ({"paths": PATHS / 1000}, "scale"),
        ({"actual": PATHS[3], "ensemble": PATHS}, "foresight"),
    ],
)
def test_likely_slips_get_a_warning(keys, kind):
    assert [warning["kind"] for warning in overview(site(**keys))["warnings"]] == [kind, "drained"]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"series.demand.actual": 3}, "paths: cannot be used together with `actual`"),
        ({"time.episodes": 2}, "paths: .*`time.episodes` to 1"),
        (
            {"series.other": {"forecast": 1, "paths": [1, 2]}},
            "other.paths: has 2 paths, but .*'demand' has 12",
        ),
        ({"series.demand.paths": []}, "paths: must be a list of sources"),
        ({"series.demand.paths": "paths.csv"}, "paths: must be a list of sources"),
        ({"series.demand.paths": PATHS.T}, r"paths: has the shape \(8, 12\)"),
        ({"series.demand.paths": PATHS[0]}, "paths: an array needs numbers, in a row for each"),
        ({"series.demand.paths": pd.DataFrame(PATHS)}, "paths: is a DataFrame"),
        ({"series.demand.paths": np.array([[1.0] * 8, [np.nan] * 8])}, "paths.#2: value 1 must be a finite"),
        ({"series.demand.paths": [1, [1, 2]]}, "paths.#2: has 2 values"),
        ({"series.demand.paths": [1, 2, -3]}, "paths.#3: is -3 in step 0"),
        ({"series.demand.paths": {"file": "none.csv"}}, "paths: none.csv: cannot be read"),
    ],
)
def test_bad_paths_are_refused(changes, message):
    with pytest.raises(simengine.InputError, match=message):
        simengine.load_scenario(site(paths=PATHS), changes)


@pytest.mark.parametrize("keys", [{}, {"interval": "1h"}])
def test_a_file_with_a_row_for_each_path_is_told_to_be_transposed(folder, keys):
    np.savetxt("rows.csv", PATHS, delimiter=",")
    with pytest.raises(simengine.InputError, match="transpose it"):
        site(paths={"file": "rows.csv"} | keys)


def test_a_column_that_pandas_numbered_is_not_taken_for_its_index(folder):
    pd.DataFrame(PATHS.T).to_csv("numbered.csv")
    for column in (0, 1, 5):
        scenario = site(forecast={"file": "numbered.csv", "column": str(column)})
        assert_array_equal(contents_of(scenario).records["demand"].forecast, PATHS[column])


def test_a_sweep_s_tables_do_not_repeat_the_paths():
    many = np.tile(PATHS, (3, 1))
    swept = simengine.sweep(
        site(paths=many), "follow", vary={"series.demand.paths": [many, many + 1]}, workers=1
    )
    assert list(swept.summary()["series.demand.paths"]) == ["#1", "#2"]


def test_a_value_that_equals_its_column_s_number_is_no_repeated_header(folder):
    counts = [3, 0, 1, 0, 2, 1, 0, 5]
    pd.DataFrame({0: counts, 1: counts}).to_csv("counts.csv")
    for column in ("0", "1"):
        scenario = site(forecast={"file": "counts.csv", "column": column})
        assert_array_equal(contents_of(scenario).records["demand"].forecast, counts)
