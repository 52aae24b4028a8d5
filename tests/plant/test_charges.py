"""Fixed charges, tiers and demand charges, against arithmetic."""

import math

import pytest

import simengine
from simengine import InputError, Scenario
from simengine.scenario.scenario import site_of
from simengine.scenario.validation.warnings import scenario_warnings
from tests.scripted import play

FEBRUARY = {"start": "2023-02-01", "step": "24h", "length": "28d"}
NORWAY = {"highest": 3, "steps": [[2, 83], [5, 147], [10, 252]]}


def site(demand, time, battery=None, devices=None, **market):
    return Scenario(
        power_unit="kW",
        time=time,
        forecast={"every": time["step"]},
        bus={"power": {"carrier": "electricity"}},
        load={"home": {"bus": "power", "demand": demand}},
        storage={"battery": {"bus": "power", **battery}} if battery else {},
        market={"grid": {"bus": "power", "buy_price": 0} | market},
        **devices or {},
    )


def by_month(peaks):
    days = [31, 28, 31, 30, 31]
    demand = [
        peak if day == 9 else 0 for peak, count in zip(peaks, days, strict=False) for day in range(count)
    ]
    return demand, {"start": "2023-01-01", "step": "24h", "length": f"{len(demand)}d"}


def test_a_day_with_a_clock_change_pays_one_daily_charge():
    time = {"start": "2024-03-31", "timezone": "Europe/Berlin", "step": "1h", "length": "23h"}
    assert play(site(0, time, daily_charge=5), {})[1]["cost.fixed"].sum() == pytest.approx(5)


def test_a_whole_month_pays_one_charge_though_its_steps_reach_beyond_it():
    time = {"start": "2024-03-01", "timezone": "Europe/Berlin", "step": "24h", "length": "31d"}
    assert play(site(1, time, demand_charge={"c": {"price": 7}}), {})[0] == pytest.approx(7)


def test_half_a_month_has_half_of_each_tier():
    scenario = site(1, FEBRUARY | {"length": "14d"}, tiers=[{"above": 500, "add": 0.1}])
    assert play(scenario, {})[0] == pytest.approx(0.1 * (14 * 24 - 250))


@pytest.mark.parametrize("strategy", [{}, "perfect"])
@pytest.mark.parametrize(
    ("ratchet", "billed"),
    [({"months": 2}, [100, 50, 50, 40, 20]), ({"months": 3, "of": "Feb-Apr"}, [100, 10, 20, 40, 20])],
)
def test_a_ratchet_looks_at_peaks_and_not_at_billed_power(strategy, ratchet, billed):
    charge = {"price": 1, "ratchet": {"share": "50%"} | ratchet}
    cost, run = play(site(*by_month([100, 10, 20, 40, 5]), demand_charge={"c": charge}), strategy)
    assert run["grid.billed[c]"][[30, 58, 89, 119, 150]].tolist() == billed
    assert cost == pytest.approx(sum(billed))


def test_a_month_in_which_nothing_counts_pays_no_minimum():
    charge = {"price": 1, "minimum": 30, "when": {"months": "Feb"}}
    assert play(site(*by_month([100, 10, 20]), demand_charge={"c": charge}), {})[0] == pytest.approx(30)


@pytest.mark.parametrize(("peak", "cost"), [(5, 147), (5 + 1e-9, 147), (5.001, 252), (50, 252), (0, 83)])
@pytest.mark.parametrize("strategy", [{}, "perfect"])
def test_a_step_includes_its_power_and_the_last_holds_beyond(peak, cost, strategy):
    scenario = simengine.load_scenario(
        site(peak, FEBRUARY, demand_charge={"c": NORWAY}), {"bus.power.lost_load_price": 1e6}
    )
    assert play(scenario, strategy)[0] == pytest.approx(cost)


def test_a_rolling_planner_keeps_room_for_the_later_days():
    """Energy is cheap at night. Two nights at 7.5 kW would fit the step of 5 kW only if no third came."""
    battery = {"capacity": 200, "initial": 0, "charge_max": 20, "discharge_max": 20}
    time = FEBRUARY | {"step": "12h"}
    charge = {"highest": 3, "steps": [[5, 0], [20, 1000]]}
    scenario = site([0, 8] * 28, time, battery, buy_price=[0.1, 0.2] * 28, demand_charge={"c": charge})
    cost, run = play(scenario, "mpc")
    assert run["cost.peak"].sum() == 0
    assert cost == pytest.approx(28 * 12 * (5 * 0.1 + 3 * 0.2), rel=1e-3)


def test_a_rolling_planner_expects_the_tier_that_the_month_ends_in():
    """The engine's 12 kWh a day beat the upper tier from the first day, long before that is reached."""
    engine = {"converter": {"engine": {"outputs": {"power": 1}, "capacity": 0.5, "cost": 0.12}}}
    scenario = site(2, FEBRUARY, None, engine, buy_price=0.1, tiers=[{"above": 800, "add": 0.1}])
    best = 28 * 12 * 0.12 + 28 * 36 * 0.1 + (28 * 36 - 800) * 0.1
    assert play(scenario, "mpc")[0] == pytest.approx(best)


def test_the_view_tells_what_is_reached():
    seen = []

    class Watcher(simengine.Strategy):
        def act(self, view):
            seen.append((*view.demand_charge("grid")["c"], view.peak["grid"], view.imported["grid"]))

    charge = {"price": 1, "interval": "30min", "minimum": 12, "when": {"hours": "00:00-01:00"}}
    time = {"step": "15min", "length": "75min"}
    tiers = [{"above": 1, "add": 1}]
    play(site([4, 36, 8, 0, 0], time, demand_charge={"c": charge}, tiers=tiers), Watcher())
    assert seen == [
        (0, 12, 12, 12, 12, 0),
        (2, 12, 12, 20, 20, 1),
        (20, 12, 20, 20, 20, 10),
        (20, 12, 20, 32, 32, 12),
        (20, 12, 20, math.inf, math.inf, 12),
    ]


def test_importing_up_to_the_free_power_every_day_passes_no_step():
    class Filler(simengine.Strategy):
        def act(self, view):
            return {"battery": view.actual["home.demand"] - view.peak["grid"]}

    battery = {"capacity": 1e5, "initial": 0, "charge_max": 20, "discharge_max": 0}
    _, run = play(site([1, 3] + [1] * 26, FEBRUARY, battery, demand_charge={"c": NORWAY}), Filler())
    # The first day takes 2, the second must take 3, and so the later ones would have to stay at 1.
    assert run["grid.import"].tolist() == pytest.approx([2, 3] + [1] * 26)
    assert run["cost.peak"].sum() == 83


def test_episodes_that_cut_the_days_of_a_daily_charge_get_a_warning():
    time = {"start": "2023-11-06T12:00", "step": "1h", "episodes": 3}
    (warning, *_) = scenario_warnings(site(1, time, demand_charge={"c": {"price": 1, "period": "day"}}))
    assert "cut local days in two" in warning.message


@pytest.mark.parametrize(("known_ahead", "saved"), [(None, 10 * 0.2), ("24h", 0)])
def test_planners_know_tomorrows_rules(known_ahead, saved):
    """On Sunday the battery fills for a dear Monday."""
    price = {"rules": [{"value": 0.1}, {"value": 0.3, "days": "Mon-Fri"}]}
    series = {"series": {"price": {"forecast": price, "known_ahead": known_ahead}}}
    battery = {"capacity": 10, "initial": 0, "charge_max": 5, "discharge_max": 5, "charge_cost": 1e-4}
    time = {"start": "2025-01-05", "step": "6h", "length": "48h"}
    scenario = site(1, time, battery, series, buy_price="price")
    assert play(scenario, "mpc")[0] == pytest.approx(24 * 0.1 + 24 * 0.3 - saved, abs=0.002)


def test_lost_load_allows_for_the_largest_jump():
    scenario = site(1, FEBRUARY | {"step": "1h"}, demand_charge={"c": NORWAY})
    assert site_of(scenario).bus["power"].lost_load_price == 1000


@pytest.mark.parametrize(
    ("charge", "message"),
    [
        ({}, "c.price: a demand charge needs a price"),
        ({"price": 1, "steps": [[1, 2]]}, "c.price: cannot be used together"),
        ({"steps": [2, 83]}, "c.steps: must be pairs"),
        ({"steps": [[5, 1], [2, 3]]}, "list the steps rising"),
        ({"steps": [[2, 9], [5, 3]]}, "a higher peak cannot cost less"),
        ({"price": 1, "tiers": [{"above": 5, "add": -2}]}, "c.tiers: .*cannot cost less"),
        ({"price": 1, "tiers": [{"above": 5, "add": 1}, {"above": 5, "add": 2}]}, "list them rising"),
        ({"price": 1, "interval": "7h"}, "c.interval: must divide a day"),
        ({"price": 1, "interval": "15min"}, "c.interval: 15min does not fit the step of 1h"),
        ({"price": 1, "period": "day", "ratchet": {"share": 0.5, "months": 2}}, "c.ratchet: looks back"),
        ({"price": 1, "when": "Mon-Fri"}, "c.when: must be a table"),
        ({"price": 1, "when": {"hour": "01:00-02:00"}}, "c.when.hour: .*did you mean 'hours'"),
        ({"price": 1, "tiers": [{"above": 1, "add": 1}, {"above": 2}]}, "c.tiers.#2.add: this key is req"),
    ],
)
def test_a_faulty_charge_is_refused(charge, message):
    with pytest.raises(InputError, match=message):
        site(1, {"step": "1h"}, demand_charge={"c": charge})


def test_a_window_that_never_matches_gets_a_warning():
    scenario = site(1, FEBRUARY, demand_charge={"c": {"price": 1, "when": {"months": "Jul"}}})
    assert "market.grid.demand_charge.c.when" in [each.place for each in scenario_warnings(scenario)]


@pytest.mark.parametrize(("interval", "peak"), [("1h", 6), ("2h", 2)])
def test_only_an_interval_within_the_repeated_hour_is_metered_twice(interval, peak):
    """The clock shows 02:00, 02:30, 02:00, 02:30, 03:00 and 03:30."""
    time = {"start": "2023-10-29T02:00+02:00", "timezone": "Europe/Berlin", "step": "30min", "length": "3h"}
    charge = {"price": 1, "interval": interval, "period": "episode"}
    assert play(site([6, 6, 0, 0, 0, 0], time, demand_charge={"c": charge}), {})[0] == pytest.approx(peak)
