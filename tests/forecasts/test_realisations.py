import numpy as np
import pytest
from numpy.testing import assert_array_equal
from pytest import approx

from simengine.forecasts.realisations import Realisations
from tests.strategies.playing import shop

DRAWN = {"forecast": 10, "error": {"sigma": 0.2, "autocorrelation": 0.8}}


def recorded(series, runs=1, **keys):
    return Realisations(shop(series={"demand": series}, **keys), 0, range(runs))


def demand(scenario, runs, seed=5):
    """Each run's actual values, then its releases."""
    weather = Realisations(scenario, seed, runs)
    return np.hstack([weather.actual["demand"], *(weather.short_term(s)["demand"] for s in range(0, 24, 4))])


def test_a_recorded_release_adds_the_last_seen_error_fading():
    weather = recorded({"forecast": [10, 10, 10, 10, 20, 30], "actual": [11, 12, 13, 14, 99, 99]}, hours=6)
    assert weather.short_term(0)["demand"][0] == approx([10, 10, 10, 10])
    assert weather.short_term(4)["demand"][0] == approx([20 + 4 * 0.85, 30 + 4 * 0.85**2])


def test_the_error_fades_by_the_hour_at_the_series_own_rate():
    weather = recorded(
        {"forecast": 10, "actual": [10, 18, 0, 0], "error": {"autocorrelation": 0.25}},
        time={"step": "30min", "length": "2h"},
        forecast={"every": "1h"},
    )
    assert weather.short_term(2)["demand"][0] == approx([14, 12])


def test_runs_cycle_through_the_episodes_and_know_the_end_of_the_one_before():
    series = {"forecast": 10, "actual": [10, 14, 20, 30], "error": {"autocorrelation": 0.5}}
    weather = recorded(series, runs=3, time={"length": "2h", "episodes": 2})
    assert weather.actual["demand"].tolist() == [[10, 14], [20, 30], [10, 14]]
    assert weather.short_term(0)["demand"].tolist() == [[10, 10], [12, 11], [10, 10]]


def test_values_stay_in_their_physical_range():
    values = demand(shop(series={"demand": {"forecast": 10, "max": 12, "error": {"sigma": 1}}}), range(50))
    assert (values.min(), values.max()) == (0, 12)


@pytest.mark.parametrize(
    ("keys", "second_day"),
    [({}, range(24, 48)), ({"actual": 1}, range(24)), ({"actual": 1, "known_ahead": "48h"}, range(24, 48))],
)
def test_a_look_ahead_past_what_is_released_repeats_the_last_day(keys, second_day):
    weather = recorded({"forecast": list(range(72))} | keys, hours=72, forecast={"day_ahead_horizon": "48h"})
    assert weather.day_ahead(0)["demand"][0].tolist() == [*range(24), *second_day]
    assert weather.day_ahead(48)["demand"][0].tolist() == list(range(48, 72))


def test_a_file_is_released_a_day_at_a_time(tmp_path):
    file = tmp_path / "demand.csv"
    file.write_text("\n".join(["demand", *map(str, range(72))]))
    series = {"forecast": {"file": str(file), "column": "demand"}}
    weather = recorded(series, hours=72, forecast={"day_ahead_horizon": "48h"})
    assert weather.day_ahead(24)["demand"][0].tolist() == 2 * list(range(24, 48))


@pytest.mark.parametrize(("reach", "expected"), [("24h", [22, 23]), ("48h", [22, 23, 0, 1])])
def test_a_release_does_not_reveal_tomorrows_forecast(reach, expected):
    series = {"forecast": list(range(48)), "actual": list(range(48))}
    weather = recorded(series, hours=48, forecast={"every": "2h", "day_ahead_horizon": reach})
    assert weather.short_term(22)["demand"][0].tolist() == expected


def test_a_runs_weather_does_not_depend_on_its_batch():
    partner = {"forecast": 1, "error": {"sigma": 0.1, "correlation": {"demand": 0.5}}}
    scenario = shop(series={"demand": DRAWN, "air": partner}, forecast={"horizon": "8h"})
    parts = [demand(scenario, runs) for runs in (range(1), range(1, 8), range(8, 40))]
    assert_array_equal(np.vstack(parts), demand(scenario, range(40)))


def test_a_runs_weather_does_not_depend_on_devices_or_other_series():
    alone = demand(shop(series={"demand": DRAWN}), range(5))
    assert_array_equal(demand(shop(series={"air": DRAWN, "demand": DRAWN}, storage={}), range(5)), alone)


def test_actuals_do_not_depend_on_how_often_they_are_forecast():
    usual, often = (recorded(DRAWN, 5, forecast=keys) for keys in ({}, {"every": "1h", "horizon": "6h"}))
    assert_array_equal(usual.actual["demand"], often.actual["demand"])


def test_no_two_runs_or_seeds_share_weather():
    values = np.vstack([demand(shop(), range(20), seed) for seed in (0, 1)])
    assert len(np.unique(values)) == values.size
