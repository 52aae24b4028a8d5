"""Wear by depth of discharge, pollutants and subsidies: the costs of Song et al. 2020."""

import numpy as np
import pytest
from pytest import approx

import simengine
from tests.in_memory import Played

LIFE = [[0.2, 20_000], [0.5, 4000], ["80%", 1600]]
# A cycle to these depths costs 5, 25 and 62.5.
WEAR = {"replacement_cost": 100_000, "cycle_life": LIFE}


def site(prices, step=60, **store):
    battery = {"bus": "power", "capacity": 100, "initial": 100, "charge_max": 400, "discharge_max": 400}
    return simengine.Scenario(
        time={"step": f"{step}min", "length": f"{step * len(prices)}min"},
        bus={"power": {"carrier": "electricity"}},
        market={"grid": {"bus": "power", "buy_price": prices, "sell_price": prices}},
        storage={"battery": battery | {"wear": WEAR} | store},
    )


class Flows(simengine.Strategy):
    def __init__(self, flows):
        self.flows = flows

    def plan(self, view):
        return {"battery": self.flows}


def worn(flows, **keys):
    return Played(site([0] * len(flows), **keys), Flows(flows)).totals["cost.operation"]


@pytest.mark.parametrize(("depth", "cycles"), [(20, 20_000), (50, 4000), (80, 1600)])
def test_a_full_cycle_costs_the_replacement_over_the_cycle_life(depth, cycles):
    due = approx(100_000 / cycles)
    assert worn([depth, -depth]) == due
    assert worn([-depth, depth / 2, 0, depth / 2], initial=10) == due
    assert worn([4 * 0.8 * depth, -400], step=15, discharge_efficiency=0.8) == due


def test_a_small_cycle_within_a_deep_one_is_counted_apart():
    assert worn([50, -20, 50, -80]) == approx(62.5 + 5)


def test_the_curve_is_linear_between_its_points_and_past_the_last():
    assert [worn([depth]) for depth in (10, 35, 100)] == approx([2.5, 15, 87.5])


@pytest.mark.parametrize("spec", ["perfect", "mpc", "stochastic", "two-stage-robust(budget=1)"])
def test_plans_go_as_deep_as_the_spread_pays(spec):
    # The three stretches cost 0.25, 0.67 and 1.25 a unit, and a unit earns 1.
    run = Played(site([2, 2, 2, 1], discharge_max=25, refill_price=5), spec)
    assert run["battery.level"].min() == approx(50)
    assert run.cost == approx(25 - 50)
    assert run.info["objective"] == approx(25 - 50)


@pytest.mark.parametrize(
    ("life", "message"),
    [
        ([[0.2, 1000], [0.8, 900]], "beyond a depth of 0.2.*not convex"),
        ([[0.2, 1000], [0.2, 900]], "differ"),
        ([[0, 1000]], "above 0"),
        ([[3000, 0.8]], "between 0 and 1"),
        ([], "pairs"),
        (3000, "pairs"),
    ],
)
def test_a_bad_curve_is_refused(life, message):
    with pytest.raises(simengine.InputError, match=f"cycle_life.*{message}"):
        site([0], wear=WEAR | {"cycle_life": life})


def test_each_pollutant_has_its_price_and_a_subsidy_is_paid_on_output():
    scenario = simengine.Scenario(
        time={"length": "2h"},
        emission_price={"nox": 20, "so2": 5},
        bus={"power": {"carrier": "electricity"}},
        load={"shop": {"bus": "power", "demand": 10}},
        renewable={"pv": {"bus": "power", "available": [4, 30], "cost": -3}},
        converter={
            "dirty": {"outputs": {"power": 0.5}, "capacity": 9, "emissions": {"nox": 0.1, "so2": 0.4}},
            "clean": {"outputs": {"power": 1}, "capacity": 4, "cost": 7, "emissions": {"co2": 1}},
        },
    )
    run = Played(scenario, "perfect")
    # The dirty unit costs 8 a unit with both pollutants, and less than the clean one with either alone.
    assert np.array([run["clean.output"], run["dirty.output"]]).ravel() == approx([4, 0, 2, 0])
    assert [run.totals[f"emissions.{name}"] for name in ("nox", "so2", "co2")] == approx([0.4, 1.6, 4])
    assert run.totals["cost.emission"] == approx(16)
    assert run.totals["cost.operation"] == approx(7 * 4 - 3 * 14)
    assert run.info["objective"] == approx(run.cost)
