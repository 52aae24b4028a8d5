"""Backup units, which the plant moves by itself."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

import simengine
from simengine.tables.table import as_given
from tests.comparing import compared, must_compare
from tests.in_memory import Played
from tests.scripted import Scripted
from tests.systems import Erratic, seeds, systems

BOILER = {"input": "gas", "outputs": {"heat": 0.8}, "capacity": 8, "backup": True}
PUMP = {"input": "power", "outputs": {"heat": 3}, "capacity": 30, "backup": True}
DIESEL = {"outputs": {"power": 1}, "capacity": 10, "cost": 0.5, "backup": True}
CHP = {
    "input": "gas",
    "outputs": {"power": 0.4, "heat": 0.4},
    "rated_on": "heat",
    "capacity": 8,
    "backup": True,
}


def house(units, heat=0, power=0, gas=(), grid=(), steps=None, **more):
    steps = steps or max(np.size(heat), np.size(power))
    carriers = {"heat": "heat", "gas": "gas", "power": "electricity", "far": "electricity"}
    keys = {
        "power_unit": "kW",
        "time": {"length": f"{steps}h"},
        "bus": {name: {"carrier": carrier} for name, carrier in carriers.items()},
        "load": {"rooms": {"bus": "heat", "demand": heat}, "lights": {"bus": "power", "demand": power}},
        "converter": units,
        "market": {
            "main": {"bus": "gas", "buy_price": 0.05, **dict(gas)},
            "grid": {"bus": "power", "buy_price": 0.3, **dict(grid)},
        },
    }
    return simengine.Scenario(**keys | more)


def played(site, **plan):
    return Played(site, Scripted({name.replace("_", "."): values for name, values in plan.items()}))


def test_the_move_is_logged_apart_from_clipping():
    run = played(house({"boiler": BOILER}, [3, 7, 9]), boiler=[9, 5, 5])
    assert run["boiler.backup"] == approx([-5, 2, 3])
    assert run["boiler.clipped"] == approx([1, 0, 0])


def test_it_keeps_its_ramp():
    run = played(house({"boiler": BOILER | {"ramp": 2, "initial_output": 0}}, [5, 5, 5, 0]))
    assert run["boiler.output"] == approx([2, 4, 5, 3])
    assert not run["boiler.trip"].any()


def test_it_keeps_its_minimum_output_and_times():
    boiler = BOILER | {"min_output": 4, "min_up": "2h", "min_down": "2h", "initial_output": 0}
    run = played(house({"boiler": boiler}, [1, 0, 0, 6, 6, 3, 0]), boiler=[0, 0, 5, 0, 0, 5, 5])
    assert run["boiler.output"] == approx([4, 4, 0, 0, 6, 4, 0])


def test_it_takes_only_the_fuel_that_is_left_and_does_not_start_to_trip():
    boiler = BOILER | {"min_output": 4, "outputs_at_min": {"heat": 0.5}}
    # It burns 8 kW at 4 kW, and 10 kW at 8 kW.
    run = played(house({"boiler": boiler}, [8, 8, 8], gas={"import_max": [10, 9, 7]}))
    assert run["boiler.output"] == approx([8, 6, 0])
    assert run.totals["cost.violation"] == 0


def test_stores_stop_charging_first():
    tank = {"bus": "heat", "capacity": 20, "charge_max": 5, "discharge_max": 5, "initial": 0}
    run = played(house({"boiler": BOILER}, [3, 6], storage={"tank": tank}), boiler=[4, 4], tank=[-2, -2])
    assert run["tank.charge"] == approx([1, 0])
    assert run["boiler.output"] == approx([4, 6])


def test_it_rises_before_a_building_gets_less():
    rooms = {"heat_bus": "heat", "conductance": 0.5, "capacity": 5, "initial": 20, "min_temperature": 20}
    site = house({"boiler": BOILER}, [1, 1], building={"home": rooms | {"outdoor": [10, 0]}})
    run = played(site)
    assert run["home.heat"] == approx([5, 7])
    assert run["boiler.output"] == approx([6, 8])
    assert not run["heat.unserved"].any()


@pytest.mark.parametrize("order", [1, -1])
def test_the_cheapest_rises_first_and_the_dearest_falls_first(order):
    units = dict([("boiler", BOILER), ("pump", PUMP)][::order])
    # Heat from the boiler costs 0.0625, and from the pump 0.1 or 0.01.
    site = house(units, [10, 10, 5, 5], grid={"buy_price": [0.3, 0.03, 0.3, 0.03]})
    run = played(site, boiler=[0, 0, 4, 4], pump=[0, 0, 4, 4])
    assert run["boiler.output"] == approx([8, 0, 4, 1])
    assert run["pump.output"] == approx([2, 10, 1, 4])


def test_a_heat_pump_takes_no_power_from_the_loads():
    run = played(house({"pump": PUMP}, [9, 9, 9], [1, 4, 6], grid={"import_max": 5}))
    assert run["pump.output"] == approx([9, 3, 0])
    assert run["power.unserved"] == approx([0, 0, 1])


def test_a_backup_rises_for_another():
    run = played(house({"pump": PUMP, "diesel": DIESEL}, [9, 30], [4, 8], grid={"import_max": 5}))
    assert run["diesel.output"] == approx([2, 10])
    assert run["pump.output"] == approx([9, 21])


def test_it_takes_over_from_a_unit_that_is_starved():
    site = house({"pump": PUMP | {"backup": False}, "boiler": BOILER}, [9], grid={"import_max": 1})
    assert played(site, pump=[9])["boiler.output"] == approx([6])


def test_a_chp_unit_falls_only_as_far_as_both_its_buses_allow():
    run = played(house({"chp": CHP}, [2, 6], [5, 3], grid={"import_max": 1}), chp=[8, 0])
    assert run["chp.output"] == approx([4, 6])
    assert run["heat.spilled"] == approx([2, 0])
    assert run["power.spilled"] == approx([0, 3])


def test_a_boiler_takes_over_from_a_chp_unit_whose_power_has_no_use():
    run = played(house({"chp": CHP, "boiler": BOILER}, [6], [2]))
    assert (run["chp.output"], run["boiler.output"]) == (approx([2]), approx([4]))


def test_it_helps_over_a_link_as_far_as_that_carries():
    link = {"line": {"from": "power", "to": "far", "capacity": 5, "efficiency": 0.8}}
    site = house(
        {"diesel": DIESEL | {"outputs": {"far": 1}}}, 0, [4, 9, 1], grid={"import_max": 2}, link=link
    )
    run = played(site, diesel=[0, 0, 8])
    assert run["diesel.output"] == approx([2.5, 5, 1.25])
    assert run["power.unserved"] == approx([0, 3, 0])


def test_what_is_shed_or_spilled_on_purpose_moves_none():
    run = played(
        house({"boiler": BOILER}, [5, 5, 7]), boiler=[3, 7, 3], heat_shed=[2, 0, 2], heat_spill=[0, 2, 0]
    )
    assert run["boiler.output"] == approx([3, 7, 5])


def test_perfect_may_shed_beside_a_backup_that_costs_more():
    site = as_given(house({"diesel": DIESEL | {"cost": 3}}, 0, [5], grid={"import_max": 2}))
    site["bus"]["power"]["lost_load_price"] = 1
    run = Played(simengine.Scenario(**site), "perfect")
    assert run.cost == approx(run.info["objective"]) == 2 * 0.3 + 3


@pytest.mark.parametrize("spec", ["follow", "mpc"])
def test_under_a_measurement_delay_a_heat_bus_no_longer_sheds(spec):
    use = {"use": {"forecast": [4] * 6, "actual": [5, 3, 6, 2, 7, 4]}}
    late = {"series": use, "forecast": {"measurement_delay": "1h"}, "steps": 6}
    without, with_one = (
        Played(house({"boiler": BOILER | {"backup": b}}, "use", **late), spec) for b in (False, True)
    )
    assert without["heat.unserved"].sum() > 5
    assert with_one.cost == approx(27 / 0.8 * 0.05)


def test_a_run_does_not_depend_on_its_batch_and_the_audit_knows_the_moves():
    use = {name: {"forecast": 6, "error": {"sigma": 0.5}} for name in ("warm", "lit")}
    units = {"chp": CHP | {"min_output": 3}, "pump": PUMP, "boiler": BOILER | {"ramp": 2}}
    site = house(units, "warm", "lit", gas={"import_max": 20}, grid={"import_max": 3}, steps=6, series=use)
    alone, together = (simengine.simulate(site, {"it": Erratic()}, runs=runs, workers=1) for runs in (1, 8))
    assert alone.trajectory("it").equals(together.trajectory("it"))
    assert alone.trajectory("it")["chp.backup"].any()
    assert simengine.audit_results(together).ok


def all_backups(scenario):
    keys = as_given(scenario)
    keys["converter"] = {name: unit | {"backup": True} for name, unit in keys["converter"].items()}
    return simengine.Scenario(**keys)


class NeverSheds(Erratic):
    def _any(self, view, size):
        return {name: asked for name, asked in super()._any(view, size).items() if "." not in name}


@must_compare(8)
@settings(max_examples=settings().max_examples // 2)
@given(st.one_of(systems(), systems(linked=True)), seeds)
def test_no_load_goes_unserved_beside_a_backup_that_could_rise(scenario, seed):
    free = {"outputs": {"power": 1}, "capacity": 500, "cost": 900, "backup": True}
    keys = as_given(all_backups(scenario))
    keys["converter"]["reserve"] = free
    run = Played(simengine.Scenario(**keys), NeverSheds(), seed)
    assert run["power.unserved"] == approx(0, abs=1e-6)
    assert run["power.spilled"] * run["reserve.output"] == approx(0, abs=1e-5)
    if run["reserve.backup"].any():
        compared()
