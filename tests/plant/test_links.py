"""Links, in cases small enough to work by hand."""

import numpy as np
import pytest

import simengine
from simengine.devices.storage.prices import refill_price
from simengine.gym.actions import default_control
from simengine.scenario.prices import SupplyPrices
from simengine.scenario.scenario import site_of
from simengine.scenario.validation.warnings import scenario_warnings
from tests.scripted import play

GRID = {"grid": {"bus": "a", "buy_price": 100}}


def linked(*links, carrier="electricity", **keys):
    """Each link is (its two buses, capacity, efficiency), and is named after the buses."""
    buses = {bus: {"carrier": carrier, "lost_load_price": 1000} for ends, *_ in links for bus in ends}
    tables = {
        ends: simengine.Link(from_=ends[0], to=ends[1], capacity=capacity, efficiency=efficiency)
        for ends, capacity, efficiency in links
    }
    return simengine.Scenario(**{"time": {"length": "1h"}, "bus": buses, "link": tables} | keys)


def loads(**demands):
    return {f"{bus}_load": {"bus": bus, "demand": demand} for bus, demand in demands.items()}


def grid(**keys):
    return {"grid": GRID["grid"] | keys}


def store(bus, **keys):
    return {"store": {"bus": bus, "capacity": 40, "charge_max": 9, "discharge_max": 9, "initial": 20} | keys}


def boiler(bus, capacity, cost=10):
    return {f"{bus}_boiler": {"outputs": {bus: 1}, "capacity": capacity, "cost": cost}}


def shows(scenario, strategy, columns):
    trajectory = play(scenario, strategy)[1]
    assert {name: trajectory[name].iloc[0] for name in columns} == pytest.approx(columns)


@pytest.mark.parametrize(
    ("links", "keys", "words"),
    [
        (["ab", "bc", "cd", "db"], {}, ["loop", "'bc'", "'cd'", "'db'"]),
        (["ab", "ba"], {}, ["loop", "'ab'", "'ba'"]),
        (["aa"], {}, ["link.aa", "itself"]),
        (
            ["ab", "bc"],
            {"market": GRID | {"other": {"bus": "c", "buy_price": 1}}},
            ["other", "'grid'", "'bc'"],
        ),
        (
            ["ab"],
            {"bus": {"a": {"carrier": "heat"}, "b": {"carrier": "gas"}}},
            ["link.ab", "'heat'", "'gas'"],
        ),
        (["ab"], {"bus": {"b": {"carrier": "heat"}}}, ["link.ab.from", "'a'"]),
    ],
)
def test_refusals(links, keys, words):
    with pytest.raises(simengine.InputError) as refusal:
        linked(*((ends, 1, 1) for ends in links), **keys)
    assert all(word in str(refusal.value) for word in words), refusal.value


def test_losses_add_up_on_the_way_to_the_market():
    scenario = linked(("ab", 50, 0.5), ("cb", 50, 0.8), load=loads(b=1, c=4), market=GRID)
    shows(scenario, {}, {"cb.flow": -5, "ab.flow": 12, "grid.import": 12})


def test_a_shortage_passes_back_only_along_the_links_that_cause_it():
    scenario = linked(
        *(("a" + bus, 50, 1) for bus in "bcd"),
        load=loads(a=2, b=6, c=2, d=1),
        renewable={"pv": {"bus": "d", "available": 2}},
        market=grid(import_max=5),
    )
    shows(scenario, {}, {"a.unserved": 0, "b.unserved": 3, "c.unserved": 1, "d.unserved": 0, "ad.flow": -1})


def test_charging_stops_anywhere_before_load_is_lost():
    scenario = linked(
        ("ab", 50, 1), ("ac", 50, 0.5), load=loads(b=4), storage=store("c"), market=grid(import_max=6)
    )
    shows(scenario, {"store": [-5]}, {"b.unserved": 0, "store.charge": 1, "ac.flow": 2})


def test_a_surplus_that_cannot_be_sold_is_curtailed_at_its_source():
    wind = {"wind": {"bus": "c", "available": 20}}
    scenario = linked(("ab", 50, 0.5), ("bc", 9, 1), load=loads(a=3), renewable=wind, market=GRID)
    shows(scenario, {}, {"wind.output": 6, "ab.flow": -6, "a.spilled": 0})


def test_a_full_link_starves_a_converter():
    scenario = linked(
        ("ab", 2, 1),
        bus={"a": {"carrier": "gas"}, "b": {"carrier": "gas"}, "h": {"carrier": "heat"}},
        load=loads(h=9),
        converter={"boiler": {"input": "b", "outputs": {"h": 0.9}, "capacity": 9}},
        market=GRID,
    )
    shows(scenario, {"boiler": [9]}, {"ab.flow": 2, "boiler.output": 1.8, "h.unserved": 7.2})


@pytest.mark.parametrize(("source", "sink", "sign"), [("a", "d", 1), ("d", "a", -1)])
def test_a_sender_cannot_send_what_it_lacks(source, sink, sign):
    links = [(ends, 50, 0.5) for ends in ("ab", "bc", "cd")]
    scenario = linked(*links, load=loads(**{sink: 9}), converter=boiler(source, 8))
    plan = {f"{source}_boiler": [8]} | {ends: [sign * 20] for ends, *_ in links}
    shows(scenario, plan, {"bc.flow": sign * 4, f"{sink}.unserved": 8})


def test_a_plan_sheds_only_where_the_plant_would_not():
    keys = {"load": loads(a=4, b=4), "market": grid(import_max=5)}
    for cheap, shed in (("a", {"a.shed": 3}), ("b", {})):
        prices = {f"bus.{cheap}.lost_load_price": 500}
        scenario = simengine.load_scenario(linked(("ab", 50, 1), **keys), prices)
        plan = simengine.plan(scenario, "deterministic")
        assert {name: plan[name][0] for name in plan if name.endswith(".shed")} == pytest.approx(shed)
        shows(scenario, "deterministic", {f"{cheap}.unserved": 3})


@pytest.mark.parametrize(("capacity", "most", "charge"), [(9, 9, 2), (1, 9, 1), (9, 0.5, 0.5)])
def test_a_leaking_store_sags_only_behind_a_limit(capacity, most, charge):
    leaking = store("b", min_level=20, loss=0.1, refill_price=0)
    scenario = linked(("ab", capacity, 1), storage=leaking, market=grid(buy_price=900, import_max=most))
    assert simengine.plan(scenario, "deterministic").info["objective"] == pytest.approx(900 * charge)
    shows(scenario, "perfect", {"store.charge": charge})


def test_follow_takes_converters_then_storage_then_links():
    scenario = linked(
        ("ab", 50, 0.5),
        ("ac", 50, 1),
        carrier="heat",
        load=loads(b=14),
        converter=boiler("b", 2, cost=90) | boiler("c", 30),
        storage=store("b"),
    )
    shows(
        scenario, "follow", {"b_boiler.output": 2, "store.discharge": 9, "ab.flow": 6, "c_boiler.output": 6}
    )


def test_follow_leaves_a_shortage_that_none_can_meet_where_it_is():
    scenario = linked(("ab", 50, 0.5), carrier="heat", load=loads(a=3, b=9), converter=boiler("a", 5))
    shows(scenario, "follow", {"ab.flow": 2, "a.unserved": 0, "b.unserved": 8})


@pytest.mark.parametrize(("capacity", "discharge", "bought"), [(50, 6, 0), (2, 2, 2)])
def test_ras_reaches_a_battery_as_far_as_the_link_allows(capacity, discharge, bought):
    scenario = linked(("ab", capacity, 0.5), load=loads(a=3), storage=store("b"), market=GRID)
    shows(scenario, "ras", {"store.discharge": discharge, "grid.import": bought})


def test_a_store_on_a_market_tree_has_that_market():
    scenario = linked(("ab", 50, 0.5), load=loads(b=3), storage=store("b"), market=GRID)
    shows(scenario, "follow", {"store.discharge": 0})
    assert default_control(site_of(scenario)) == ["store"]
    assert refill_price(scenario.storage["store"], SupplyPrices(site_of(scenario), {})) == 200


def test_a_price_does_not_come_back_over_its_link():
    units = boiler("b", 5, cost=40) | boiler("c", 5, cost=8)
    for bus, price in {"a": 80, "b": 40, "c": 160}.items():
        site = site_of(linked(("ab", 9, 0.5), ("ac", 9, 0.5), converter=units, storage=store(bus)))
        assert refill_price(site.storage["store"], SupplyPrices(site, {})) == price


@pytest.mark.parametrize(("capacity", "most", "places"), [(9, 9, []), (2, 9, ["bus.b"]), (9, 2, ["bus.a"])])
def test_check_sees_what_links_can_bring(capacity, most, places):
    scenario = linked(("ab", capacity, 1), load=loads(b=5), market=grid(import_max=most))
    assert [warning.place for warning in scenario_warnings(scenario)] == places


def district():
    """Power through a market, and heat shared between two stations."""
    error = {"sigma": 0.1, "bound": 0.2}
    return linked(
        ("ab", 7, 0.95),
        ("hk", 4, 0.9),
        time={"length": "4h"},
        bus={bus: {"carrier": "electricity" if bus in "ab" else "heat"} for bus in "abhk"},
        series={"use": {"forecast": [3, 5, 4, 2], "error": error}},
        load=loads(b="use", k="use"),
        converter={"pump": {"input": "b", "outputs": {"h": 3}, "capacity": 6}} | boiler("k", 6, cost=150),
        storage=store("b", charge_efficiency=0.9),
        market=grid(buy_price=[40, 120, 90, 60], shortfall_fee=30, surplus_fee=10),
    )


def test_planners_under_uncertainty_serve_a_linked_system():
    specs = ["two-stage-robust(budget=2)+redispatch", "stochastic+follow", "recommended", "perfect"]
    results = simengine.simulate(district(), specs, runs=2, workers=1)
    assert results.failures().empty
    costs = results.costs().to_numpy()
    assert (costs >= costs[:, -1:] - 1e-3).all()
    assert (costs < 1.5 * costs[:, -1:]).all()


def test_a_run_does_not_depend_on_its_batch():
    scenario = simengine.load_scenario(district(), {"market.grid.import_max": 5})
    few, many = (simengine.simulate(scenario, ["deterministic+ras"], runs=n, workers=1) for n in (2, 30))
    np.testing.assert_array_equal(few.costs(), many.costs()[:2])
