"""Buildings, against answers that are worked by hand."""

import ast
import math
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

import simengine
import simengine.devices
from simengine import InputError, Scenario
from simengine.devices.building.plant import BuildingPlant
from simengine.report import day_figures
from simengine.results.analysis.summary_cautions import cautions
from simengine.results.wording import columns
from simengine.testing import check_device
from tests.in_memory import Played
from tests.scripted import Scripted

HOUSE = {"heat_bus": "heat", "conductance": 0.2, "capacity": 10, "outdoor": 0, "initial": 20}
HOUSE |= {"min_temperature": 20, "max_temperature": 23}
BUSES = {"heat": {"carrier": "heat"}, "cold": {"carrier": "cooling"}, "power": {"carrier": "electricity"}}
PUMPED = {
    "market": {"grid": {"bus": "power", "buy_price": 0.3}},
    "converter": {
        "pump": {"input": "power", "outputs": {"heat": 3}, "capacity": 8},
        "chiller": {"input": "power", "outputs": {"cold": 4}, "capacity": 8},
    },
}
WEATHER = {"weather": {"forecast": 0, "error": {"absolute": 2}}}


def home(supplier=None, length="4h", step="1h", more=None, **house):
    keys = {
        "power_unit": "kW",
        "time": {"length": length, "step": step},
        "bus": BUSES,
        "building": {"house": {key: value for key, value in (HOUSE | house).items() if value is not None}},
        "market": {"supplier": {"bus": "heat", "buy_price": 0.1} | (supplier or {})},
    }
    return Scenario(**keys | (more or {}))


@pytest.mark.parametrize("step", ["15min", "1h", "12h"])
def test_the_temperature_does_not_depend_on_the_step(step):
    run = Played(home(length="24h", step=step, gains=1), Scripted({"house": 1}))
    assert run["house.temperature"][-1] == approx(10 + 10 * math.exp(-24 / 50))


def test_the_thermostat_draws_the_least_that_ends_in_the_band():
    run = Played(home(more=PUMPED, cooling_bus="cold", capacity=0.001, outdoor=[0, 21, 33, 20]), "idle")
    assert run["house.temperature"] == approx([20, 21, 23, 20])
    assert (run["house.heat"], run["house.cooling"]) == (approx([4, 0, 0, 0]), approx([0, 0, 2, 0]))


@pytest.mark.parametrize("rule", ["idle", "self-consumption", "follow", "hold", "ras"])
def test_rules_run_a_heat_pump_for_the_thermostat(rule):
    assert Played(home(more=PUMPED), rule).cost == approx(4 * 4 / 3 * 0.3)


@pytest.mark.parametrize("linked", [False, True])
def test_in_a_shortage_it_gets_less_after_stores_and_before_loads(linked):
    far = "far" if linked else "heat"
    tank = {"bus": far, "capacity": 99, "charge_max": 2, "discharge_max": 2, "initial": 0}
    more = {
        "bus": BUSES | {"far": {"carrier": "heat"}},
        "link": {"pipe": {"from": "heat", "to": "far", "capacity": 99}} if linked else {},
        "load": {"taps": {"bus": far, "demand": 3}},
        "storage": {"tank": tank},
    }
    run = Played(home({"import_max": [9, 8, 5, 2]}, more=more), Scripted({"tank": -2, "house": 4}))
    assert (run["tank.charge"], run["house.heat"]) == (approx([2, 1, 0, 0]), approx([4, 4, 2, 0]))
    assert run[f"{far}.unserved"] == approx([0, 0, 0, 1])


def test_a_flexible_device_of_lower_priority_gets_less_first():
    class Shed(simengine.Building):
        def declare(self, site):
            return replace(super().declare(site), priority=0)

    run = Played(
        home({"import_max": 5}, "1h", more={"kinds": {"shed": Shed}, "shed": {"hut": HOUSE}}), "idle"
    )
    assert (run["house.heat"], run["hut.heat"]) == (approx(4), approx(1))


@pytest.mark.parametrize(
    ("member", "wrong", "fault"),
    [
        ("_share", 0.02, "temperature"),
        (
            "accept",
            lambda plant, step, accept=BuildingPlant.accept: {"heat": accept(plant, step)["heat"] / 2},
            "heat",
        ),
    ],
)
def test_the_audit_finds_an_euler_step_and_heat_that_is_withheld(monkeypatch, member, wrong, fault):
    monkeypatch.setattr(BuildingPlant, member, wrong)
    results = simengine.simulate(home(), {"it": Scripted({"house": 8})}, runs=1, workers=1)
    assert fault in str(simengine.audit_results(results).faults[0])


def test_a_plan_may_shed_load_to_keep_the_band():
    more = {"load": {"taps": {"bus": "heat", "demand": 3}}}
    more |= {"bus": {"heat": {"carrier": "heat", "lost_load_price": 1}}}
    run = Played(home({"import_max": 5}, more=more, discomfort_price=100), "perfect")
    assert run["house.heat"] == approx(4)
    assert run.cost == approx(4 * (5 * 0.1 + 2)) == run.info["objective"]


@pytest.mark.parametrize("spec", ["perfect", "mpc", "recommended", "stochastic"])
def test_a_cold_start_is_heated_at_full_power(spec):
    run = Played(home(initial=5, heat_max=8), spec)
    temperature = 40 - 35 * np.exp(-np.arange(1, 5) / 50)
    assert run["house.temperature"] == approx(temperature)
    assert run.totals["discomfort"] == approx((20 - temperature).sum())


def test_a_building_that_keeps_no_heat_over_a_step_is_planned_like_a_load():
    assert Played(home(capacity=1e-5), "mpc").cost == approx(4 * 4 * 0.1)


@pytest.mark.parametrize("step", ["15min", "2h"])
def test_by_default_heating_is_cheaper_than_discomfort_in_any_unit(step):
    small = Played(home({"buy_price": 4.9}, step=step, refill_price=0), "perfect")
    large = home({"buy_price": 4900}, "4h", step, {"power_unit": "MW"}, conductance=2e-4, capacity=0.01)
    assert small.cost == approx(16 * 4.9) == Played(large, Scripted({})).cost
    cold = Scripted({"house": 0})
    assert Played(large, cold).cost == approx(Played(home({"buy_price": 4.9}, step=step), cold).cost)


def test_what_is_missing_at_the_end_costs_the_highest_price():
    run = Played(home({"buy_price": [0.1, 0.4, 0.2, 0.1]}, discomfort_price=0), Scripted({"house": 0}))
    assert run.cost == approx(0.4 * 10 * 20 * (1 - math.exp(-4 / 50)))


@pytest.mark.parametrize("limit", [{"heat_max": 5}, {"supplier": {"import_max": 5}}])
def test_a_plan_preheats_for_a_cold_spell_that_outlasts_its_horizon(limit):
    """At 5 kW, the house tends to 15 °C in the cold. The first plan sees only 6 h of the second day."""
    outdoor = [5, -10, -10, -10, 5, -10, -10, 10]
    scenario = home(length="48h", step="6h", outdoor=outdoor, capacity=20, refill_price=0, **limit)
    scenario = simengine.load_scenario(scenario, {"building.house.initial": 22})
    run = Played(scenario, "deterministic(look_ahead='6h')")
    assert run.totals["discomfort"] == approx(0, abs=1e-6)
    assert Played(scenario, "idle").totals["discomfort"] > 1


@pytest.mark.parametrize("outdoor", [-30, 35])
def test_planning_again_on_a_rolling_horizon_finds_the_optimum(outdoor):
    house = {"cooling_bus": "cold", "outdoor": outdoor, "heat_max": 1, "initial": min(outdoor + 20, 23)}
    scenario = home(length="72h", step="12h", more=PUMPED, **house)
    assert Played(scenario, "mpc").cost == approx(Played(scenario, "perfect").cost)


@pytest.mark.parametrize("spec", ["perfect", "stochastic(scenarios=2)"])
def test_it_never_heats_and_cools_at_once_though_that_would_pay(spec):
    markets = {bus: {"bus": bus, "buy_price": -1, "import_max": 50} for bus in ("heat", "cold")}
    more = {"market": {f"{bus}_market": market for bus, market in markets.items()}}
    more |= {"bus": {bus: BUSES[bus] | {"spill_price": 5} for bus in markets}}
    run = Played(home(more=more, cooling_bus="cold"), spec)
    assert run["house.cooling"].any()
    assert run.cost == approx(run.info["objective"])


@pytest.mark.parametrize(
    ("house", "last"), [({}, 23), ({"max_temperature": None}, 20), ({"cooling_bus": "cold"}, 20)]
)
def test_free_heat_is_stored_only_up_to_an_end_of_the_band(house, last):
    more = {"renewable": {"sun": {"bus": "heat", "available": 50}}}
    assert Played(home(more=more, **house), "perfect")["house.temperature"][-1] == approx(last)


def test_recommended_keeps_a_margin_if_it_cannot_measure_the_weather():
    more = {"series": WEATHER, "forecast": {"measurement_delay": "1h"}}
    results = simengine.simulate(
        home(more=more, outdoor="weather"), ["mpc", "recommended"], runs=4, workers=1
    )
    plain, hedged = results.summary()["discomfort"]
    assert hedged < plain / 2


def test_other_planners_take_it_or_refuse_it_by_name():
    scenario = home(more=PUMPED | {"series": WEATHER}, outdoor="weather", discomfort_price=1)
    specs = [
        "robust(budget=1)",
        "two-stage-robust(budget=1)",
        "oedp(groups=2)",
        "deterministic(solver='pso', particles=4, iterations=2)",
    ]
    results = simengine.simulate(scenario, specs, runs=1, workers=1)
    assert results.failures().empty
    assert simengine.audit_results(results).ok
    with pytest.raises(InputError, match=r"cannot plan building\.house"):
        simengine.simulate(scenario, ["bilevel"], runs=1, workers=1)


def test_its_plant_its_model_and_its_audit_agree():
    more = PUMPED | {"series": WEATHER}
    house = {"outdoor": "weather", "gains": [0, 9, 9, 0], "min_temperature": [19, 20, 21, 20], "capacity": 2}
    check_device(home(more=more, cooling_bus="cold", heat_max=12, cooling_max=3, **house), runs=2)


def test_it_uses_only_public_names():
    public = {f"simengine.devices.{name}" for name in simengine.devices.__all__}
    public |= {"simengine.Site", "simengine.errors.InputError"}
    for path in (Path(simengine.devices.__file__).parent / "building").glob("*.py"):
        imports = [
            node for node in ast.walk(ast.parse(path.read_text("utf-8"))) if isinstance(node, ast.ImportFrom)
        ]
        used = {f"{node.module}.{alias.name}" for node in imports for alias in node.names}
        own = {name for name in used if not name.startswith("simengine.devices.building.")}
        assert {name for name in own if name.startswith("simengine")} <= public


def test_the_table_and_the_report_show_discomfort():
    results = simengine.simulate(home(heat_max=0, step="4h"), ["idle"], runs=1, workers=1)
    summary = results.summary()
    assert summary["discomfort"]["idle"] == approx(4 * 20 * (1 - math.exp(-4 / 50)))
    assert columns(results, summary)["discomfort\nK·h"] == ["6.15"]
    assert "Set building.house.discomfort_price." in cautions(results)[0]
    line, low, high = day_figures(results, "idle")["temperature"].data
    assert (line.y[0], set(low.y), set(high.y)) == (20, {20}, {23})


def test_an_agent_changes_what_the_thermostat_draws():
    from simengine.gym import DispatchEnv

    env = DispatchEnv(home(heat_max=10), residual=True)
    env.reset(seed=0)
    costs = [env.step([action])[-1]["cost.energy"] for action in (0.0, 0.2)]
    assert costs == approx([0.4, 0.6])
    assert "house.temperature" in env.observation_names


@pytest.mark.parametrize(
    ("header", "unit", "values"),
    [
        ("T (°C)", None, (-10, 5)),
        ("T", "°F", (14, 41)),
        ("temp_degF", "degF", (14, 41)),
        ("T [K]", "K", (263.15, 278.15)),
    ],
)
def test_files_give_temperatures_in_three_units(tmp_path, header, unit, values):
    (file := tmp_path / "weather.csv").write_text("\n".join(map(str, (header, *values))), "utf-8")
    source = {"file": str(file), "column": header}
    run = Played(home(length="2h", outdoor=source | ({"unit": unit} if unit else {})), Scripted({}))
    assert run["house.outdoor.actual"] == approx([-10, 5])
    if unit and header != "T":
        with pytest.raises(InputError, match=r"the file says that its values are in (°F|K); set `unit"):
            home(length="2h", outdoor=source)
    with pytest.raises(InputError, match="'kW' is not a unit of temperature"):
        home(length="2h", outdoor=source | {"unit": "kW"})


@pytest.mark.parametrize(
    ("house", "message"),
    [
        (
            {"min_temperature": 24},
            r"house\.min_temperature: is 24 °C, which is above the `max_temperature` of 23",
        ),
        ({"max_temperature": [23, 23, 19, 23]}, r"house\.min_temperature: is 20 °C in step 2"),
        ({"heat_bus": None}, r"building\.house: is on no bus"),
        ({"cooling_bus": "heat"}, r"house\.cooling_bus: is also the `heat_bus`"),
        ({"cooling_max": 3}, r"house\.cooling_max: has no effect without a `cooling_bus`"),
        ({"conductance": 0}, r"house\.conductance: must be"),
        ({"initial": -300}, r"house\.initial: is -300, but a temperature in °C must be -273\.15 or more"),
        ({"outdoor": [0, -999, 0, 0]}, r"house\.outdoor: is -999 in step 1, but a temperature"),
    ],
)
def test_bad_input_is_named(house, message):
    with pytest.raises(InputError, match=message):
        home(**house)
