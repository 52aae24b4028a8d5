"""`length = "all"`, `episodes = "all"` and `end`."""

from datetime import date, datetime, timedelta

import numpy as np
import pandas as pd
import pytest

import simengine
from simengine import InputError, Scenario, Time, load_scenario, simulate
from simengine.results.wording import extent
from simengine.scenario.validation.warnings import scenario_warnings
from simengine.study.simulate import play_study
from simengine.study.study_options import StudyOptions

HOUR = timedelta(hours=1)
ALL = {"length": "all"}
DAYS = {"episodes": "all"}


def hourly(hours, start="2023-03-01", zone="UTC"):
    return pd.Series(1.0, pd.date_range(start, periods=hours, freq="h", tz=zone))


def site(time, demand=1, price=1, market=None, **keys):
    return Scenario(
        time=time,
        bus={"power": {"carrier": "electricity"}},
        load={"shop": {"bus": "power", "demand": demand}},
        market={"grid": {"bus": "power", "buy_price": price} | (market or {})},
        **keys,
    )


def span(scenario):
    return scenario.time.episodes, scenario.time.length / HOUR


@pytest.mark.parametrize(
    ("time", "demand", "price", "expected"),
    [
        (ALL, hourly(60), 1, (1, 60)),
        (DAYS, hourly(60), 1, (2, 24)),
        (ALL | {"step": "8h"}, hourly(60), 1, (1, 56)),
        (ALL | {"start": "2023-03-02"}, hourly(60), 1, (1, 36)),
        (ALL, hourly(60), hourly(99, "2023-03-01 10:00"), (1, 50)),
        (ALL, hourly(60).where(np.arange(60) < 40), 1, (1, 40)),
        (ALL, [1] * 30, {"07:00": 2, "22:00": 1}, (1, 30)),
        (ALL, pd.Series([1.0] * 30), 1, (1, 30)),
        (DAYS, [1] * 72, [1] * 24, (3, 24)),
        (DAYS, hourly(72), [1] * 24, (3, 24)),
        (DAYS, [1] * 24, 1, (1, 24)),
        (ALL | {"end": date(2023, 3, 2)}, hourly(60), 1, (1, 48)),
        (ALL | {"end": "2023-03-09"}, hourly(60), 1, (1, 60)),
        (DAYS | {"end": "2023-03-02", "length": "10h"}, hourly(60), 1, (4, 10)),
        ({"end": "2023-03-02"}, hourly(60), 1, (1, 48)),
        ({"end": "2023-03-02", "episodes": 1}, hourly(60), 1, (1, 48)),
        ({"end": "2023-03-02", "episodes": 2}, hourly(60), 1, (2, 24)),
        ({"end": "2023-03-02", "length": "12h"}, hourly(60), 1, (4, 12)),
        ({"end": "2023-03-02", "length": "30h"}, hourly(60), 1, (1, 30)),
        ({"end": datetime(2023, 3, 2, 12)}, hourly(60), 1, (1, 36)),
        ({"end": "2023-03-02T12:00+02:00"}, hourly(60), 1, (1, 34)),
        ({"end": "2023-03-02 23:59"}, hourly(60), 1, (1, 48)),
        (ALL | {"start": "2023-03-01", "end": "2023-03-01"}, 1, 1, (1, 24)),
    ],
)
def test_the_span_that_is_taken(time, demand, price, expected):
    assert span(site(time, demand, price)) == expected


@pytest.mark.parametrize(("month", "hours", "days_of_data"), [(3, 743, 30), (10, 745, 31)])
def test_a_month_in_which_the_clocks_change(month, hours, days_of_data):
    time = {"timezone": "Europe/Berlin", "start": date(2023, month, 1)}
    to_end, data = time | {"end": date(2023, month, 31)}, hourly(hours, time["start"], "Europe/Berlin")
    assert span(site(to_end)) == span(site(time | ALL, data)) == (1, hours)
    assert Time(**to_end).steps == hours
    for daily in ({"length": "1d"}, DAYS, {"episodes": days_of_data}):
        assert span(site(to_end | daily)) == span(site(to_end | daily, data)) == (days_of_data, 24)


@pytest.mark.parametrize("start", ["2023-03-24", "2023-10-27"])
def test_a_day_on_which_the_clocks_change_counts_as_one(start):
    time = {"timezone": "Europe/Berlin", "start": start, "end": date.fromisoformat(start) + 3 * 24 * HOUR}
    battery = {"bus": "power", "capacity": 200, "initial": 200, "charge_max": 1, "discharge_max": 1}
    scenario, shown = site(time, storage={"battery": battery | {"final": 0}}), []
    results = play_study(scenario, ["idle", "self-consumption"], {}, StudyOptions(workers=1), shown.append)
    assert results.bills("month")["days"].tolist() == [4, 4]
    assert shown[-1].total == 2 * 4
    assert "1 run of 4 days" in extent(results)
    assert "on 4 of 4 days" in results.verdict()


@pytest.mark.parametrize(
    ("zone", "start", "end"),
    [
        ("America/Santiago", "2023-09-02", "2023-09-04"),
        ("America/Santiago", "2023-03-31", "2023-04-02"),
        ("America/Havana", "2023-11-04", "2023-11-06"),
    ],
)
def test_days_are_whole_where_the_clocks_change_at_midnight(zone, start, end):
    results = simulate(site({"timezone": zone, "start": start, "end": end}), "idle", workers=1)
    assert results.bills("day")["days"].tolist() == [1, 1, 1]


@pytest.mark.parametrize(
    ("time", "demand", "cause"),
    [
        (ALL, 1, "time.length: .* no series comes from a file or a list"),
        (DAYS, 1, "time.episodes: .* no series comes from a file or a list"),
        (ALL | DAYS, hourly(60), "time.length: .* set `episodes` to 1"),
        (ALL | {"episodes": 2}, hourly(60), "time.length: .* set `episodes` to 1"),
        (DAYS, hourly(20), "time.episodes: series 'shop.demand' ends at 2023-03-01 20:00, before 24h"),
        (ALL | {"start": "2024-01-01"}, hourly(20), "time.length: series 'shop.demand' ends at"),
        ({"end": "2023-02-28"}, hourly(60), "time.end: leaves no step after the start"),
        ({"end": "2023-03-02", "length": "50h"}, hourly(60), "time.end: is 48h after .* 1 × 50h"),
        (
            {"end": "2023-03-31", "episodes": 31, "timezone": "Europe/Berlin"},
            hourly(743, zone="Europe/Berlin"),
            'time.end: is 743h after .* clocks change .* 31 × 24h; set `episodes = "all"`',
        ),
        ({"end": "2023-03-02", "episodes": 3}, hourly(99), "time.end: is 48h after .* 3 × 24h"),
        ({"end": "2023-03-09"}, hourly(60), "its values run from"),
        ({"end": "soon"}, 1, "time.end: must be a date"),
        ({"end": "2023-03-26 02:30", "timezone": "Europe/Berlin"}, hourly(60), "time.end: the clocks change"),
        ({"length": "al"}, 1, "or \"all\", not 'al'"),
        (ALL, hourly(60) * np.nan, "holds no numbers"),
        (ALL, hourly(60).where(np.arange(60) < 59, np.inf), "is not a number"),
        (ALL, hourly(60).drop(hourly(60).index[30]), "has no row for"),
    ],
)
def test_contradictions_are_refused(time, demand, cause):
    with pytest.raises(InputError, match=cause):
        site(time, demand)


def test_files_without_stamps_and_typical_years(tmp_path):
    (tmp_path / "plain.csv").write_text("load\n" + "1\n" * 30)
    plain = {"file": str(tmp_path / "plain.csv"), "column": "load"}
    assert span(site(ALL, plain)) == (1, 30)
    assert span(site(DAYS, plain | {"interval": "2h"})) == (2, 24)

    def typical(days):
        stamps = pd.date_range("2023-01-01", periods=4 * days, freq="6h")
        (tmp_path / "year.csv").write_text("time,load\n" + "".join(f"{at:%d %b %H:%M},1\n" for at in stamps))
        return {"file": str(tmp_path / "year.csv"), "column": "load"}

    assert span(site(DAYS | {"start": "2024-02-01"}, typical(365))) == (366, 24)
    assert span(site(ALL, typical(365), hourly(9000))) == (1, 9000)
    assert span(site(DAYS | {"start": "2024-01-11"}, typical(31))) == (21, 24)


def test_paths_and_forecasts_from_the_past():
    assert span(site(ALL, "d", series={"d": {"forecast": 1, "paths": np.ones((3, 30))}})) == (1, 30)
    series = {"d": {"forecast": "yesterday", "actual": hourly(72)}}
    later = site(ALL | {"start": "2023-03-02"}, "d", series=series)
    assert span(later) == (1, 48)
    assert "blind" not in [each.kind for each in scenario_warnings(later)]


def test_an_override_measures_again():
    scenario = site(ALL, hourly(60), hourly(50))
    assert span(load_scenario(scenario, {"market.grid.import_max": 5})) == (1, 50)
    longer = load_scenario(scenario, {"market.grid.buy_price": 2})
    assert simulate(longer, "idle", workers=1).costs()["idle"].sum() == 120
    assert span(load_scenario(scenario, {"time.end": "2023-03-01"})) == (1, 24)


FILE = """
format = 1
time.episodes = "all"
bus.power.carrier = "electricity"
load.shop = { bus = "power", demand = { file = "load.csv", column = "load" } }
market.grid = { bus = "power", buy_price = 50 }
"""


@pytest.mark.parametrize("stamped", [True, False])
def test_results_keep_the_span_and_resuming_notices_more_data(tmp_path, stamped):
    def play(hours, **options):
        hourly(hours).to_frame("load").to_csv(tmp_path / "load.csv", index=stamped, index_label="time")
        return simulate(tmp_path / "site.toml", "idle", out=tmp_path / "out.h5", workers=1, **options)

    (tmp_path / "site.toml").write_text(FILE)
    play(48)
    assert play(48, resume=True).runs == 2
    with pytest.raises(InputError, match=r"time\.episodes was 2, and is now 3"):
        play(72, resume=True, runs=3)
    (tmp_path / "load.csv").unlink()
    assert span(simengine.load_results(tmp_path / "out.h5").scenario) == (2, 24)


@pytest.mark.parametrize(
    ("time", "period", "cure"),
    [
        ({"episodes": 30}, "month", 'time.length = "30d"` and `time.episodes = 1'),
        ({"length": "7d"}, "month", "a longer `time.length`"),
        ({"length": "30d"}, "month", None),
        ({"length": "45d", "episodes": 2}, "month", None),
        ({"episodes": 30}, "episode", None),
    ],
)
def test_a_peak_whose_period_is_longer_than_the_episode_is_warned_of(time, period, cure):
    scenario = site(time | {"start": "2023-04-01"}, market={"peak_price": 9, "peak_period": period})
    found = [each.message for each in scenario_warnings(scenario)[:1] if each.kind == "peak"]
    assert [cure in message for message in found] == ([True] if cure else [])


MONTHLY = {"peak_price": 9, "peak_period": "month"}
ONE_EPISODE = '`time.length = "all"` and `time.episodes = 1`'


@pytest.mark.parametrize(
    ("time", "cure"),
    [
        (ALL, "with more data for series 'shop.demand', or"),
        (ALL | {"end": "2023-03-09"}, "with more data for series 'shop.demand', or"),
        (ALL | {"end": "2023-03-02"}, "with a later `time.end`, or"),
        ({"end": "2023-03-02"}, "with a later `time.end`, or"),
        ({"end": "2023-03-02", "length": "2d"}, f"with a later `time.end`, {ONE_EPISODE}"),
        (DAYS | {"length": "2d"}, f"with more data for series 'shop.demand', {ONE_EPISODE}"),
        (DAYS, f"set {ONE_EPISODE}"),
    ],
)
def test_the_peak_warning_names_what_ends_the_episode(time, cure):
    assert cure in scenario_warnings(site(time, hourly(60), market=MONTHLY))[0].message


def test_a_study_logs_the_peak_warning_once_if_any_point_has_it(caplog):
    scenario = site({"episodes": 2}, market={"peak_price": 9})
    simulate(scenario, "idle", workers=1)
    assert not caplog.messages
    vary = {"market.grid.peak_period": ["episode", "month"], "market.grid.buy_price": [1, 2]}
    simengine.sweep(scenario, "idle", vary=vary, workers=1)
    assert ["the total is too low" in message for message in caplog.messages] == [True]
