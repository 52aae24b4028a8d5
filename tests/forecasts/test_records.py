"""Forecasts made of records: updates, a series' own past, delays and history."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from pytest import approx

import simengine
from simengine import InputError, load_scenario
from simengine.forecasts.realisations import Realisations
from simengine.scenario.scenario import contents_of
from tests.strategies.playing import shop

START = "2024-03-09T00:00:00"
NAN = np.nan


def weather(series, runs=1, **keys):
    return Realisations(shop(series={"demand": series}, **keys), 0, range(runs))


def meter(folder, values, first=START, step="6h", name="meter.csv"):
    stamps = pd.date_range(first, periods=len(values), freq=step)
    pd.DataFrame({"time": stamps, "load": values}).to_csv(folder / name, index=False)
    return {"file": str(folder / name), "column": "load"}


def days(count, **keys):
    return {"step": "6h", "length": f"{count}d", "start": START} | keys


def test_each_lead_is_released_that_long_before_its_step():
    updates = {"3h": [30, 31, 32, 33, 34, 35], "1h": [10, 11, 12, 13, 14, 15]}
    series = {"forecast": 99, "actual": 50, "updates": updates}
    made = weather(series, hours=6, forecast={"every": "1h", "horizon": "5h"})
    assert made.day_ahead(0)["demand"][0].tolist() == [99] * 6
    assert made.short_term(0)["demand"][0].tolist() == [10, 11, 32, 33, 99]
    assert made.short_term(1)["demand"][0].tolist() == [11, 12, 33, 34, 99]


def test_a_lead_between_steps_is_not_released_early():
    series = {"forecast": 99, "actual": 50, "updates": {"90min": [1, 2, 3, 4]}}
    assert weather(series, hours=4).short_term(0)["demand"][0].tolist() == [1, 2, 99, 99]


def test_a_step_waits_for_the_last_of_its_rows(tmp_path):
    # At 00:00, the row for 01:30 is still half an hour from being issued.
    updates = {"1h": meter(tmp_path, [1, 3, 5, 7], step="30min")}
    made = weather({"forecast": 99, "actual": 50, "updates": updates}, time={"start": START, "length": "2h"})
    assert made.short_term(0)["demand"][0].tolist() == [2, 99]


def issues(folder):
    rows = [("01:01", 2, 23), ("00:00", 0, 1), ("00:00", 1, 11), ("00:00", 2, 21), ("01:00", 2, 22)]
    rows += [("01:30", 1, 12), ("01:01", 3, 33), ("01:00", 1, 13)]
    lines = [f"2024-03-09 {made},2024-03-09 0{hour}:00,{value}\n" for made, hour, value in rows]
    (folder / "issues.csv").write_text("made,time,load\n" + "".join(lines))
    updates = {"file": str(folder / "issues.csv"), "column": "load", "issued": "made"}
    series = {"demand": {"forecast": 99, "actual": 50, "updates": updates}}
    return shop(series=series, time={"start": START, "length": "4h"}, forecast={"every": "1h"})


def test_a_release_gives_the_latest_issue_and_never_a_later_one(tmp_path):
    made = Realisations(issues(tmp_path), 0, range(1))
    released = [made.short_term(step)["demand"][0].tolist() for step in range(4)]
    assert released == [[1, 11, 21, 99], [13, 22, 99], [23, 33], [33]]


def test_updates_outlive_their_file_in_the_results(tmp_path):
    results = simengine.simulate(issues(tmp_path), ["hold"], runs=1, workers=1)
    (tmp_path / "issues.csv").unlink()
    assert Realisations(results.scenario, 0, range(1)).short_term(1)["demand"][0].tolist() == [13, 22, 99]


@pytest.mark.parametrize(
    ("series", "message"),
    [
        ({"forecast": "yesterday"}, "add `actual`"),
        ({"forecast": "tomorrow", "actual": 1}, '"yesterday" or "last week"'),
        ({"forecast": "yesterday", "actual": 1, "known_ahead": "48h"}, "only one day ahead"),
        ({"forecast": 1, "updates": {"1h": 1}}, "add `actual`"),
        ({"forecast": 1, "actual": 1, "updates": {"file": "a.csv", "column": "b"}}, "issued"),
        ({"forecast": 1, "actual": 1, "updates": {"1h": 1, "60min": 2}}, "given twice"),
    ],
)
def test_refusals(series, message):
    with pytest.raises(InputError, match=message):
        weather(series)


@pytest.mark.parametrize(
    ("timing", "second", "third"),
    [
        ({}, [1, 2, 3, 4], [5, 6, 7, 8]),
        ({"gate_closure": "12h"}, [1, 2, 2, 2], [5, 6, 3, 4]),
        ({"gate_closure": "12h", "measurement_delay": "6h"}, [1, 1, 1, 1], [5, 2, 3, 4]),
        ({"gate_closure": "24h"}, [0, 0, 0, 0], [1, 2, 3, 4]),
    ],
)
def test_yesterday_is_what_had_been_measured_at_the_gate(timing, second, third):
    made = weather({"forecast": "yesterday", "actual": list(range(1, 13))}, time=days(3), forecast=timing)
    assert [made.day_ahead(step)["demand"][0].tolist() for step in (0, 4, 8)] == [[0] * 4, second, third]


def test_the_file_before_the_start_serves_the_first_days(tmp_path):
    actual = meter(tmp_path, range(32), first="2024-03-04")  # The start is row 20.
    scenario = shop(series={"demand": {"forecast": "last week", "actual": actual}}, time=days(3))
    # A week back is in the file only from the third day on.
    assert Realisations(scenario, 0, range(1)).forecast["demand"][0].tolist() == [*range(16, 24), *range(4)]
    assert contents_of(scenario).readings["demand"]["forecast"]["stand_in_steps"] == 8


def test_the_miss_of_a_blind_day_is_not_carried_into_the_next():
    made = weather({"forecast": "yesterday", "actual": 10}, hours=48)
    assert made.short_term(4)["demand"][0, 0] == approx(8.5)
    assert made.short_term(24)["demand"][0].tolist() == [10] * 4


def test_a_late_measurement_has_faded_further():
    series = {"forecast": 10, "actual": [10, 26, 99, 99, 99, 99], "error": {"autocorrelation": 0.5}}
    made = weather(series, hours=6, forecast={"every": "2h", "measurement_delay": "2h"})
    assert made.short_term(2)["demand"][0].tolist() == [10] * 4
    assert made.short_term(4)["demand"][0].tolist() == [12, 11]


def history(made, days):
    """The forecasts and actual values before each episode, as they are known at its start."""
    archive, steps = made.archive(0), days * made.site.time.steps_per_day
    return [{"demand": part("demand", steps, slice(None))} for part in (archive.forecast, archive.actual)]


@pytest.mark.parametrize("word", ["yesterday", "last week"])
@pytest.mark.parametrize(("gate", "delay"), [(0, 0), (2, 0), (0, 1), (3, 4)])
@pytest.mark.parametrize(("steps", "episodes"), [(36, 1), (6, 6)])
def test_no_release_depends_on_an_unmeasured_value(word, gate, delay, steps, episodes):
    time = {"step": "6h", "length": f"{6 * steps}h", "episodes": episodes}
    timing = {"gate_closure": f"{6 * gate}h", "measurement_delay": f"{6 * delay}h"}
    timing |= {"horizon": "36h", "day_ahead_horizon": "48h"}
    actual = np.random.default_rng(0).uniform(1, 9, 36)

    def changed_from(cut):
        series = {"forecast": word, "actual": actual + 100 * (np.arange(36) >= cut)}
        return weather(series, episodes, time=time, forecast=timing)

    true = changed_from(36)
    for cut in range(0, 36, 3):
        other = changed_from(cut)
        for now in range(min(cut + delay + gate + 1, 36)):
            run, step = divmod(now, steps)
            if step % 4 == 0:
                assert_array_equal(true.day_ahead(step)["demand"][run], other.day_ahead(step)["demand"][run])
            if now <= cut + delay:
                assert_array_equal(
                    true.short_term(step)["demand"][run], other.short_term(step)["demand"][run]
                )
                for one, two in zip(history(true, 2), history(other, 2), strict=True):
                    assert_array_equal(one["demand"][run], two["demand"][run])


def test_history_is_the_measured_record_before_each_episode(tmp_path):
    series = {"forecast": 7, "actual": meter(tmp_path, range(10), first="2024-03-08 12:00")}
    made = weather(series, 2, time=days(1, episodes=2), forecast={"measurement_delay": "6h"})
    forecast, actual = history(made, 1)
    assert forecast["demand"].tolist() == [[7] * 4] * 2
    assert_array_equal(actual["demand"], [[NAN, NAN, 0, NAN], [2, 3, 4, NAN]])
    assert actual["demand"].base is None


def test_a_synthetic_series_has_no_history():
    made = weather({"forecast": 7, "error": {"sigma": 0.1}}, 2, time=days(1, episodes=2))
    assert all(np.isnan(part["demand"]).all() for part in history(made, 3))


def test_overrides_keep_the_stored_data_that_they_do_not_touch(tmp_path):
    actual = meter(tmp_path, range(12), first="2024-03-08")
    scenario = shop(series={"demand": {"forecast": "yesterday", "actual": actual}}, time=days(2))
    stored = simengine.simulate(scenario, ["hold"], runs=1, workers=1).scenario
    (tmp_path / "meter.csv").unlink()
    overrides = {"series.demand.error.autocorrelation": 0.5, "forecast.every": "12h", "description": "new"}
    made = Realisations(load_scenario(stored, overrides), 0, range(1))
    assert made.forecast["demand"][0].tolist() == list(range(8))
    assert history(made, 1)[1]["demand"][0].tolist() == list(range(4))
    for key, value in {"series.demand.max": 5, "time.length": "1d", "forecast.gate_closure": "6h"}.items():
        with pytest.raises(InputError, match=r"meter\.csv"):
            load_scenario(stored, {key: value})


def test_stored_series_follow_a_start_that_another_file_moves(tmp_path):
    series = {"forecast": meter(tmp_path, range(8)), "actual": 1}
    other = {"forecast": meter(tmp_path, range(8), name="other.csv")}
    scenario = shop(series={"demand": series, "other": other}, time={"step": "6h"})
    later = meter(tmp_path, range(8), first="2024-03-10", name="later.csv")
    assert load_scenario(scenario, {"description": "same"}).time.first == scenario.time.first
    moved = load_scenario(scenario, {"series.other.forecast": later})
    assert Realisations(moved, 0, range(1)).forecast["demand"][0].tolist() == [4, 5, 6, 7]
