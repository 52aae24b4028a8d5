"""Heavy tails against SciPy's Student distribution, and errors that are drawn from a sample."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from pytest import approx
from scipy import integrate, stats

import simengine
from simengine.forecasts import sampling
from simengine.forecasts.drawing import expected_error
from simengine.forecasts.realisations import Realisations
from simengine.scenario.scenario import site_of
from simengine.scenario.validation.warnings import scenario_warnings
from tests.strategies.playing import shop, study

VALUES = [0.3, -0.2, 0.0, 0.05, -0.1, 0.0, 0.6, -0.05]
STUDENT = {"distribution": "student", "dof": 4, "sigma": 0.05}
SAMPLE = {"sample": VALUES}
both = pytest.mark.parametrize("error", [STUDENT, SAMPLE], ids=["student", "sample"])
SHARES = np.array([0.001, 0.01, 0.1, 0.3, 0.5, 0.7, 0.9, 0.99, 0.999])


def site(error, hours=4, **others):
    series = {"demand": {"forecast": 100, "error": error}, **others}
    return shop(hours, series=series, forecast={"every": "1h"})


def model(error):
    return site_of(site(error)).series["demand"].error


def errors(error, runs=40_000):
    return Realisations(site(error), 0, range(runs)).actual["demand"] / 100 - 1


@pytest.mark.parametrize("dof", [2.5, 4, 30])
def test_heavy_tails_have_students_quantiles_and_the_stated_spread(dof):
    due = stats.t(dof, scale=0.05 / stats.t(dof).std())
    error = STUDENT | {"dof": dof}
    assert model(error).deviated(100, stats.norm.ppf(SHARES)) == approx(100 + 100 * due.ppf(SHARES), rel=1e-4)
    assert stats.kstest(errors(error)[:, 2], due.cdf).pvalue > 0.01


def test_heavy_tails_take_an_absolute_part_and_a_bound():
    spread = np.hypot(5, 12)
    due = stats.t(4, scale=spread / stats.t(4).std()).ppf(SHARES).clip(-3 * spread, 3 * spread)
    found = model(STUDENT | {"absolute": 12, "bound": 0.15}).deviated(100, stats.norm.ppf(SHARES))
    assert found == approx(100 + due, rel=1e-4)


def test_each_value_of_a_sample_is_equally_likely_and_no_other_is_drawn():
    found, counts = np.unique(errors(SAMPLE)[:, 1].round(12), return_counts=True)
    values, often = np.unique(VALUES, return_counts=True)
    assert found.tolist() == values.tolist()
    assert counts / counts.sum() == approx(often / len(VALUES), abs=0.009)
    assert (model(SAMPLE).sigma, model(SAMPLE).short_sigma) == approx(np.std(VALUES) * np.array([1, 0.3]))


def test_a_stated_sigma_rescales_a_sample_about_its_mean():
    due = np.mean(VALUES) + 0.1 * np.unique(stats.zscore(VALUES))
    assert np.unique(errors(SAMPLE | {"sigma": 0.1}, 200).round(12)) == approx(due)
    assert errors(SAMPLE | {"sigma": 0}, 2) == approx(np.mean(VALUES))


@pytest.mark.parametrize("error", [STUDENT, {"sample": np.random.default_rng(0).exponential(0.1, 2000)}])
def test_scores_keep_their_correlations(error):
    other = {"forecast": 5, "error": {"sigma": 0.1, "autocorrelation": 0.8}}
    error = error | {"autocorrelation": 0.8, "correlation": {"other": -0.5}}
    actual = Realisations(site(error, other=other), 0, range(10_000)).actual
    for values, stated in (
        (actual["demand"][:, 2], 0.8),
        (actual["demand"][:, 1], 0.64),
        (actual["other"][:, 3], -0.5),
    ):
        ranks = stats.spearmanr(actual["demand"][:, 3], values).statistic
        assert 2 * np.sin(np.pi / 6 * ranks) == approx(stated, abs=0.03)


@pytest.mark.parametrize(("revealed", "hidden"), [(0.4, 0.09), (-1.5, 0.5), (0.0, 0.95)])
def test_a_release_is_the_mean_over_what_is_hidden(revealed, hidden):
    score, tails = stats.norm(revealed, hidden**0.5), stats.t(4, scale=0.05 / stats.t(4).std())
    scores = np.linspace(-7, 7, 2001)
    due = integrate.trapezoid(tails.ppf(stats.norm.cdf(scores)) * score.pdf(scores), scores)
    assert expected_error(model(STUDENT), revealed, hidden) == approx(due, abs=1e-5)
    chances = np.diff(score.cdf(stats.norm.ppf(np.linspace(0, 1, len(VALUES) + 1))))
    due = chances @ np.sort(VALUES) - np.mean(VALUES)
    assert expected_error(model(SAMPLE), revealed, hidden) == approx(due, abs=1e-4)


@pytest.mark.parametrize("error", [STUDENT | {"dof": 6}, STUDENT | {"bound": 0.06}, SAMPLE])
def test_releases_are_unbiased_unpredictable_and_tighten_to_short_sigma(error):
    weather = Realisations(site(error), 0, range(40_000))
    actual = weather.actual["demand"][:, 3]
    told = [weather.short_term(step)["demand"][:, 3 - step] for step in range(4)]
    for earlier, later in zip(told, [*told[1:], actual], strict=True):
        assert abs(earlier.mean() - model(error).centre(100)) < 4 * stats.sem(earlier)
        for part in np.array_split((later - earlier)[np.argsort(earlier)], 5):
            assert abs(part.mean()) < 4 * stats.sem(part)
    left = [(actual - release).std() / actual.std() for release in told]
    assert left == approx([0.825, 0.65, 0.475, 0.3], rel=0.04)


@both
def test_a_run_is_the_same_in_any_batch(error):
    many, few = (Realisations(site(error), 3, runs) for runs in (range(20), range(7, 9)))
    assert_array_equal(many.actual["demand"][7:9], few.actual["demand"])
    assert_array_equal(many.short_term(1)["demand"][7:9], few.short_term(1)["demand"])


@both
def test_planners_samples_and_bounds_follow_the_distribution(error):
    outline, forecast = site_of(site(error)), {"demand": np.array([0.0, 100])}
    days = sampling.sample(outline, forecast, 0, 4000, 0)["demand"]
    shares = [0.03, 0.2, 0.45, 0.8, 0.97]
    if error is SAMPLE:
        due = np.quantile(VALUES, shares, method="inverted_cdf")
    else:
        due = stats.t(4, scale=0.05 / stats.t(4).std()).ppf(shares)
    assert np.quantile(days[:, 1], shares) == approx(100 + 100 * due, abs=0.05)
    due = np.quantile(days, stats.norm.cdf([-2, 2]), axis=0)
    assert np.array(sampling.bounds(outline, forecast)["demand"]) == approx(due, abs=0.1)


def test_a_record_without_a_spread_keeps_its_tails_for_planners():
    series = {"demand": {"forecast": 1, "actual": 2, "error": {"distribution": "student", "dof": 3}}}
    assumed = site_of(shop(series=series)).series["demand"].assumed_error
    assert (assumed.dof, assumed.sigma) == (3, 0.1)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rows = [f"2021-01-01,{value},{100 * value:g}" for value in VALUES]
    (tmp_path / "errors.csv").write_text("\n".join(["day,share,per cent [%]", *rows, "2021-01-02,,"]))
    return tmp_path


@pytest.mark.parametrize(
    "sample",
    [
        np.array(VALUES),
        pd.Series(VALUES),
        {"file": "errors.csv", "column": "share"},
        {"file": "errors.csv", "column": "per cent [%]", "unit": "%"},
    ],
    ids=["array", "pandas", "file", "per cent"],
)
def test_a_sample_is_stored_whatever_it_came_from(sample, folder):
    due = study(site(SAMPLE), "mpc", 3).costs()
    study(site({"sample": sample}), "mpc", 3, out="study.h5")
    (folder / "errors.csv").unlink()
    saved = simengine.load_results("study.h5")
    assert saved.costs().to_numpy() == approx(due.to_numpy())
    assert simengine.audit_results(saved).ok
    assert simengine.replay(saved, "it", 2).matches
    wider = simengine.load_scenario(saved.scenario, {"series.demand.error.sigma": 0.5})
    assert site_of(wider).series["demand"].error.sample == approx(VALUES)


def test_another_sample_does_not_need_the_series_files_again(folder):
    (folder / "load.csv").write_text("load\n1\n2\n3\n4\n")
    error = {"sample": {"file": "errors.csv", "column": "share"}}
    scenario = shop(
        4, series={"demand": {"forecast": {"file": "load.csv", "column": "load"}, "error": error}}
    )
    (folder / "load.csv").unlink()
    for change, sigma in (({"error.sample.scale": 2}, 2 * np.std(VALUES)), ({"error": {"sigma": 0.1}}, 0.1)):
        changed = simengine.load_scenario(scenario, {f"series.demand.{k}": v for k, v in change.items()})
        assert site_of(changed).series["demand"].error.sigma == approx(sigma)


def test_a_sample_in_per_cent_gets_a_warning():
    warning = scenario_warnings(site({"sample": [-20, 5, 20]}))[0]
    assert (warning.kind, warning.place) == ("scale", "series.demand.error.sample")


@pytest.mark.parametrize(
    ("error", "message"),
    [
        ({"distribution": "student", "sigma": 0.1}, "dof: .*above 2"),
        (STUDENT | {"dof": 2}, "dof: .*above 2"),
        ({"sigma": 0.1, "dof": 4}, "dof: .*not a normal one"),
        (SAMPLE | {"distribution": "normal"}, "distribution: follows from `sample`"),
        (SAMPLE | {"absolute": 1}, "absolute: follows from `sample`"),
        (SAMPLE | {"bias": 0}, "bias: follows from `sample`"),
        (SAMPLE | {"short_sigma": 0.5}, "short_sigma: cannot exceed"),
        ({"sample": [0.1, 0.1]}, "sample: needs two or more"),
        ({"sample": [0.1, np.nan]}, "sample: value 2 must be a finite"),
        ({"sample": [-30, 10]}, "sample: holds fractions"),
        ({"sample": 0.1}, "sample: must be a list"),
        ({"sample": {"file": "errors.csv"}}, "sample: errors.csv: .* name it with `column`"),
        ({"sample": {"file": "errors.csv", "column": "day"}}, "sample: errors.csv: row 2: .*not a number"),
        ({"sample": {"file": "errors.csv", "column": "per cent [%]"}}, 'sample: .*unit = "%"'),
        ({"sample": {"file": "errors.csv", "column": "share", "unit": "kW"}}, "sample: .*are shares"),
        ({"sample": {"file": "errors.csv", "column": "share"}, "short_sigma": 0.5}, "short_sigma: cannot"),
    ],
)
def test_bad_keys_are_refused(error, message, folder):
    with pytest.raises(simengine.InputError, match=f"series.demand.error.{message}"):
        site(error)
