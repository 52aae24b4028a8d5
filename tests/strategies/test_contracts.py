"""Every planner lowers a demand charge, across the end of a month."""

import pytest

import simengine
from tests.plant.test_contract_properties import Batch
from tests.strategies.test_bilevel import SMALL, heated

# The charge that each is tried on.
PLANNERS = {
    "deterministic": "ratchet",
    "mpc": "window",
    "oedp(groups=2, idle=[])": "highest days",
    "stochastic(scenarios=3)": "falling tiers",
    "robust(budget=1)": "ratchet",
    "two-stage-robust(budget=1)": "highest days",
    "recommended": "steps",
    f"bilevel({SMALL})": "falling tiers",
    "deterministic(solver='pso', particles=20, iterations=20)": "interval",
}
CHARGES = {
    "window": {"price": 300, "when": {"hours": "17:00-21:00"}},
    "interval": {"price": 10, "interval": "12h", "period": "day"},
    "ratchet": {"price": 300, "ratchet": {"share": 0.9, "months": 2}, "minimum": 2},
    "highest days": {"price": 300, "highest": 2},
    "falling tiers": {"price": 400, "tiers": [{"above": 7, "add": -200}]},
    "steps": {"steps": [[3, 100], [7, 500], [9, 2000], [20, 3000]]},
}


def evening_peaks(charge):
    """A battery that could level the load at 5. Energy has one price, so only the charge makes it move."""
    battery = {"capacity": 96, "initial": 24, "charge_max": 8, "discharge_max": 8, "discharge_cost": 0.01}
    return simengine.Scenario(
        power_unit="kW",
        time={"start": "2024-02-28", "step": "6h", "length": "3d"},
        forecast={"every": "12h", "horizon": "12h"},
        series={"use": {"forecast": [1, 1, 8, 10] * 3, "error": {"sigma": 0.02}}},
        bus={"power": {"carrier": "electricity"}},
        load={"home": {"bus": "power", "demand": "use"}},
        storage={"battery": {"bus": "power", **battery}},
        market={"grid": {"bus": "power", "buy_price": 0.2, "demand_charge": {"a": charge}}},
    )


def share_saved(scenario, planner):
    """Of what `perfect` takes off the demand charge."""
    idle, own, perfect = (Batch(scenario, spec) for spec in ("idle", planner, "perfect"))
    assert not own["power.unserved"].any()
    (idle,), (own,), (perfect,) = (batch.totals["cost.peak"] for batch in (idle, own, perfect))
    return (idle - own) / (idle - perfect)


@pytest.mark.parametrize(("planner", "charge"), PLANNERS.items())
def test_a_planner_saves_most_of_what_can_be_saved(planner, charge):
    assert share_saved(evening_peaks(CHARGES[charge]), planner) > 0.85


def test_each_subnet_of_bilevel_pays_its_own_fixed_charge():
    markets = {
        "grid": {"bus": "power", "buy_price": [20, 55, 90], "daily_charge": 80},
        "pipe": {"bus": "gas", "buy_price": 40, "daily_charge": 240},
    }
    plain, charged = (
        simengine.plan(site, f"bilevel({SMALL})").info for site in (heated(), heated(market=markets))
    )
    more = {name: charged[name] - plain[name] for name in ("power_cost", "gas_cost", "objective")}
    assert more == pytest.approx({"power_cost": 10, "gas_cost": 30, "objective": 40})
