"""Rules as a source, and the holidays that they follow."""

import random
from datetime import date
from pathlib import Path

import holidays
import numpy as np
import pandas as pd
import pytest

from simengine import InputError, load_results, load_scenario, simulate, sweep
from simengine.scenario.scenario import contents_of
from simengine.scenario.validation.warnings import scenario_warnings
from simengine.tables import holidays as regions

CASES = Path(__file__).parents[1] / "cases" / "contract"
WEEKDAYS = CASES / "weekdays.toml"
WEEKENDS = {"rules": [{"value": 1}, {"value": 3, "days": ["Sat-Sun", "holiday"]}]}


def record(scenario, name="grid.buy_price"):
    return contents_of(scenario).records[name]


@pytest.mark.parametrize(("given", "cost"), [([date(2025, 1, 8)], 28), ("DE-BY", 28), ("DE-BE", 30.8)])
def test_a_holiday_is_no_weekday(given, cost):
    assert record(load_scenario(WEEKDAYS, {"time.holidays": given})).forecast.sum() == pytest.approx(cost)


def test_a_step_takes_the_mean_over_its_time():
    prices = record(load_scenario(WEEKDAYS, {"time.step": "24h"})).forecast
    assert prices == pytest.approx([(14 * 0.3 + 10 * 0.1) / 24] * 5 + [0.1] * 2)


def test_the_first_time_that_no_rule_covers_is_named():
    with pytest.raises(InputError, match=r"buy_price.rules: no rule covers 2025-01-11 00:00, a Saturday"):
        load_scenario(CASES / "uncovered-time.toml")


def test_rules_serve_as_any_source_of_a_series():
    series = {
        "measured": {"forecast": WEEKENDS, "actual": WEEKENDS, "updates": {"24h": WEEKENDS}},
        "drawn": {"forecast": 1, "paths": [WEEKENDS, 2], "ensemble": [2, WEEKENDS]},
    }
    scenario = load_scenario(WEEKDAYS, {"time.step": "24h", "series": series})
    measured, drawn = record(scenario, "measured"), record(scenario, "drawn")
    for values in (
        measured.forecast,
        measured.actual,
        measured.updates.value,
        drawn.paths[0],
        drawn.ensemble[1],
    ):
        assert values.tolist() == [1, 1, 1, 1, 1, 3, 3]


def test_history_has_last_years_holidays_and_need_not_be_covered():
    actual = pd.Series(1.0, pd.date_range("2024-12-01", "2025-02-01", freq="D", tz="Europe/Berlin"))
    rules = [rule | {"from": "2024-12-24"} for rule in WEEKENDS["rules"]]
    keys = {
        "time.step": "24h",
        "time.holidays": "DE",
        "series": {"x": {"forecast": {"rules": rules}, "actual": actual}},
    }
    before = record(load_scenario(WEEKDAYS, keys), "x").forecast_before
    assert before.tolist() == [1, 3, 3, 1, 3, 3, 1, 1, 3, 1, 1, 3, 3]


def test_rules_replace_the_source_of_an_extended_file(tmp_path):
    (tmp_path / "a.toml").write_text(
        WEEKDAYS.read_text().replace("buy_price = ", 'buy_price = { "07:00" = 5 } #')
    )
    (tmp_path / "b.toml").write_text(
        'format = 1\nextend = "a.toml"\nmarket.grid.buy_price.rules = [{ value = 2 }]'
    )
    assert set(record(load_scenario(tmp_path / "b.toml")).forecast) == {2}


def test_a_results_file_keeps_its_holidays_and_other_years_are_looked_up(tmp_path, monkeypatch):
    path = tmp_path / "study.h5"
    played = simulate(
        WEEKDAYS, ["idle"], overrides={"time.holidays": "DE-BY", "time.step": "24h"}, out=path, workers=1
    ).scenario
    with monkeypatch.context() as patch:
        regions._looked_up.cache_clear()
        patch.delattr(holidays, "country_holidays")
        saved = load_results(path).scenario
        assert saved.time.holidays == played.time.holidays
        assert record(load_scenario(saved, {"time.step": "30min"})).forecast.sum() == pytest.approx(2 * 28)
    moved = load_scenario(saved, {"time.start": "2031-01-06"})  # A Monday again.
    assert record(moved).forecast.sum() == pytest.approx(28 / 24)


def test_holidays_can_be_swept():
    results = sweep(
        WEEKDAYS,
        ["idle"],
        vary={"time.holidays": ["DE-BY", "DE-BE", ["2025-01-07", "2025-01-08"]]},
        workers=1,
    )
    assert results.summary()["mean"].tolist() == pytest.approx([28, 30.8, 25.2])


def test_any_rules_give_finite_values_or_an_error_with_its_place():
    dice, scenario = random.Random(0), load_scenario(WEEKDAYS)
    odd = [
        None,
        True,
        7,
        -1.5,
        np.nan,
        np.inf,
        10**400,
        "",
        "-",
        ",",
        "\0",
        "0\u0667:00-08:00",
        [],
        [[]],
        {},
        date.max,
    ]
    good = {
        "value": [0.2, -1, 0],
        "hours": ["07:00-21:00", ["22:00-06:00", "12:00-24:00"], "24:00-0:01"],
        "days": ["Mon-Fri", ["Sun-Tue", "holiday"], "holiday Sat"],
        "months": ["Nov-Feb", "Jan, Mar"],
        "from": ["2025-01-07", date.min],
        "until": [date(2025, 1, 9), "9999-12-31"],
    }

    def spoiled(value):
        if dice.random() < 0.9:
            return value
        if isinstance(value, str) and dice.random() < 0.7:
            at = dice.randrange(len(value))
            return value[:at] + dice.choice(["", "-", ":", "9", " ", "ß", "\n"]) + value[at + 1 :]
        return dice.choice(odd)

    loaded, places = 0, set()
    for _ in range(120):
        rules = [
            spoiled({key: spoiled(dice.choice(good[key])) for key in ["value", *dice.sample(list(good), 3)]})
            for _ in range(2)
        ]
        keys = {"market.grid.buy_price": {"rules": spoiled([{"value": 0.1}, *rules])}}
        try:
            prices = record(
                load_scenario(scenario, keys | {"time.holidays": spoiled(["2025-01-08"]) or []})
            ).forecast
        except InputError as error:
            places.add(error.place[:4] if error.place[0] == "market" else error.place)
        else:
            loaded += 1
            assert prices.min() >= -1.5 and prices.max() <= 7
    assert loaded > 15
    assert places == {("market", "grid", "buy_price", "rules"), ("time", "holidays")}


def test_a_rule_for_holidays_needs_some():
    def places(keys):
        scenario = load_scenario(WEEKDAYS, {"market.grid.buy_price": WEEKENDS, **keys})
        return [warning.place for warning in scenario_warnings(scenario) if warning.kind == "holidays"]

    assert (places({}), places({"time.holidays": "US"})) == (["time.holidays"], [])
