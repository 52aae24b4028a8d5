"""Scenarios built in Python, and where their values come from."""

import numpy as np
import pandas as pd
import pytest

from simengine import Bus, InputError, Load, Market, Scenario, Storage, Time, load_scenario, simulate
from tests.study import shop

DAY_AND_NIGHT = {"07:00": 100, "22:00": 10}


def site(demand=1, price=1, **time):
    return Scenario(
        time=Time(**time),
        bus={"power": Bus(carrier="electricity")},
        load={"shop": Load(bus="power", demand=demand)},
        market={"grid": Market(bus="power", buy_price=price)},
    )


def play(scenario):
    return simulate(scenario, {"idle": shop.Idle()}, workers=1)


def bills(scenario):
    return play(scenario).trajectory("idle")["cost.energy"].tolist()


def test_lists_arrays_and_numbers_are_values():
    assert bills(site(np.array([1, 2]), [10, 20], length="2h")) == [10, 40]


def test_a_component_checks_its_own_keys():
    with pytest.raises(InputError, match="initial: 3 is above capacity"):
        Storage(bus="power", capacity=2, charge_max=1, discharge_max=1, initial=3)


def test_a_scenario_is_read_only():
    scenario = site()
    with pytest.raises(TypeError, match="overrides"):
        del scenario.load["shop"]
    with pytest.raises(ValueError, match="frozen"):
        scenario.load["shop"].demand = 2


def test_changing_a_list_afterwards_changes_no_scenario():
    demand = [1, 2]
    scenario = site(demand, length="2h")
    demand[0] = 99
    assert bills(load_scenario(scenario, {"market.grid.buy_price": 10})) == [10, 20]


@pytest.mark.parametrize("step", ["10min", "45min", "1h", "1h30min", "3h", "8h", "1d"])
def test_a_day_costs_the_same_at_any_step_that_divides_it(step):
    assert sum(bills(site(price=DAY_AND_NIGHT, step=step))) == pytest.approx(15 * 100 + 9 * 10)


@pytest.mark.parametrize(
    ("day", "cheap_hours_first"), [("2021-03-27", 7), ("2021-03-28", 6), ("2021-10-31", 8)]
)
def test_a_tariff_follows_the_local_clock_across_a_change(day, cheap_hours_first):
    scenario = site(price=DAY_AND_NIGHT, start=day, timezone="Europe/Berlin")
    assert bills(scenario) == [10] * cheap_hours_first + [100] * 15 + [10] * (9 - cheap_hours_first)


def test_episodes_keep_their_length_across_a_clock_change():
    results = play(site(price=DAY_AND_NIGHT, start="2021-03-28", timezone="Europe/Berlin", episodes=2))
    assert results.times(1)[0] == pd.Timestamp("2021-03-29 01:00+02:00")
    assert results.trajectory("idle", 1)["cost.energy"].tolist() == [10] * 6 + [100] * 15 + [10] * 3


def test_a_start_that_the_clocks_skip_is_refused():
    with pytest.raises(InputError, match="start: the clocks change"):
        Time(start="2021-03-28T02:30", timezone="Europe/Berlin")


def from_file(folder, rows, column="load"):
    (folder / "load.csv").write_text("time,Load\n" + "".join(f"2021-01-01 {row}\n" for row in rows))
    return shop.load(folder, {"series.demand.forecast": {"file": "load.csv", "column": column, "scale": 2}})


def test_rows_of_a_file_are_aligned_by_time_stamp(tmp_path):
    assert bills(from_file(tmp_path, ["03:00,4", "00:00,1", "02:00,3", "01:00,2"])) == [20, 80, 180, 320]


@pytest.mark.parametrize(
    ("rows", "column", "words"),
    [
        (["00:00,1", "01:00,2", "03:00,4"], "load", "02:00"),
        (["00:00,1", "01:00,x", "02:00,3", "03:00,4"], "load", "row 3"),
        (["00:00,1"], "lod", "did you mean 'Load'"),
    ],
)
def test_a_fault_in_a_file_is_located(tmp_path, rows, column, words):
    with pytest.raises(InputError, match=rf"series\.demand\.forecast: load\.csv: .*{words}"):
        from_file(tmp_path, rows, column)


def test_power_that_is_all_negative_is_told_to_turn_its_sign_and_not_to_be_cut_off():
    keys = {"time": {"length": "2h"}, "bus": {"power": {"carrier": "electricity"}}}
    with pytest.raises(InputError, match="scale = -1"):
        Scenario(**keys, renewable={"pv": {"bus": "power", "available": [0, -3]}})
