"""Part-load curves. The engine burns 160 kW at 40 kW and 250 kW at 100 kW: 100 kW + 1.5 × its output."""

import math
from dataclasses import replace

import pytest
from pytest import approx

import simengine
from simengine import InputError, Limits
from simengine.devices import BusName, Control, Declaration, Device, DevicePlant, Port, key
from simengine.testing import check_device
from tests.in_memory import Played
from tests.scripted import Scripted

ENGINE = {"input": "fuel", "outputs": {"power": 0.4}, "outputs_at_min": {"power": 0.25}}
ENGINE |= {"capacity": 100, "min_output": 40}
CHP = {"outputs": {"power": 0.4, "heat": 0.4}, "outputs_at_min": {"power": 0.25, "heat": 0.5}}
CHP |= {"rated_on": "power"}


def island(demand, engine=(), tanker=(), others=(), **more):
    carriers = {"power": "electricity", "fuel": "diesel", "heat": "heat"}
    keys = {
        "power_unit": "kW",
        "time": {"length": f"{len(demand)}h"},
        "bus": {name: {"carrier": carrier} for name, carrier in carriers.items()},
        "load": {"site": {"bus": "power", "demand": demand}},
        "market": {"tanker": {"bus": "fuel", "buy_price": 1, **dict(tanker)}},
        "converter": {"engine": ENGINE | dict(engine), **dict(others)},
    }
    return simengine.Scenario(**keys | more)


@pytest.mark.parametrize(
    "spec",
    [
        "idle",
        "follow",
        "deterministic+hold",
        "mpc",
        "recommended",
        "stochastic",
        "robust(budget=1)",
        "perfect",
    ],
)
def test_each_strategy_pays_for_the_no_load_fuel_and_its_emissions(spec):
    site = island([40, 70, 100, 0], {"emissions": {"co2": 0.2}}, emission_price={"co2": 0.5})
    run = Played(site, spec)
    assert run["engine.input"] == approx([160, 205, 250, 0])
    assert run.cost == approx(615 * 1.1)
    if spec == "perfect":
        assert run.info["objective"] == approx(run.cost)


@pytest.mark.parametrize(
    ("rated_on", "ends"), [("power", (40, 100)), ("heat", (80, 100)), ("fuel", (160, 250))]
)
def test_a_chp_unit_has_one_curve_whichever_flow_is_rated(rated_on, ends):
    site = island([70], CHP | {"rated_on": rated_on, "min_output": ends[0], "capacity": ends[1]})
    results = simengine.simulate(site, ["follow", "perfect"], runs=1, workers=1)
    for label in ("follow", "perfect"):
        flows = results.trajectory(label)
        assert flows[["engine.input", "heat.spilled", "power.unserved"]].iloc[0].tolist() == approx(
            [205, 90, 0]
        )
    assert simengine.audit_results(results).ok


def test_a_unit_that_lacks_fuel_goes_down_its_curve_and_then_keeps_its_worst_efficiency():
    run = Played(island([100] * 3, CHP, {"import_max": [205, 80, 0]}), Scripted({"engine": [100] * 3}))
    # In proportion, it would give 82 and 32 kW.
    assert run["engine.output"] == approx([70, 20, 0])
    assert run["engine.output[heat]"] == approx([90, 40, 0])
    assert run["engine.trip"] == approx([0, 20, 0])


def test_a_plan_that_must_trip_gets_no_better_efficiency():
    engine = {"initial_output": 40, "initial_time": "0h", "min_up": "3h"}
    run = Played(island([40] * 3, engine, {"import_max": [160, 80, 0]}), "perfect")
    assert run["engine.output"] == approx([40, 20, 0])
    assert run.info["objective"] == approx(run.cost)


def test_the_relaxed_steps_beyond_the_forecast_make_no_energy():
    class Looking(simengine.Strategy):
        def plan(self, view):
            found = simengine.optimize(view.look_ahead("24h")).decisions
            fuel, output = found["tanker.import"][2:], found["engine.output"][2:]
            assert output.tolist() == approx([10, 10]) and fuel.tolist() == approx([25, 25])

    market = {"tanker": {"bus": "fuel", "buy_price": 1, "import_max": 300}}
    market["grid"] = {"bus": "power", "buy_price": 5}
    site = island([10] * 6, market=market, time={"step": "12h", "length": "72h"})
    simengine.plan(site, Looking())


@pytest.mark.parametrize("spec", ["follow", "perfect"])
def test_the_curve_ends_at_the_largest_capacity(spec):
    run = Played(island([100, 70, 0], {"capacity": [100, 70, 0]}), spec)
    assert run["engine.input"] == approx([250, 205, 0])
    assert Played(island([70], {"capacity": 70, "full_load": 100}), spec).cost == approx(205)
    assert Played(island([150], {"capacity": [200], "full_load": 100}), spec)["engine.output"] == approx(
        [100]
    )


def test_efficiencies_may_vary_at_both_ends():
    engine = {"outputs": {"power": [0.4, 0.5]}, "outputs_at_min": {"power": [0.25, 0.4]}}
    run = Played(island([70, 70], engine), "perfect")
    assert run["engine.input"] == approx([205, 150])
    assert run.info["objective"] == approx(355)


def test_rules_start_the_unit_that_is_cheapest_for_the_load():
    plain = {"outputs": {"power": 1}, "capacity": 100, "min_output": 40, "cost": 3}
    # The engine's power costs 4 at 40 kW and 2.5 at 100 kW.
    assert Played(island([40, 100], others={"plain": plain}), "follow")["engine.output"] == approx([0, 100])


def test_lost_load_costs_more_than_power_at_the_minimum():
    # A kWh costs 4 × 1.5 at the minimum, though only 2.5 × 1.5 at full load.
    assert island([40], tanker={"buy_price": 1.5}).bus["power"].lost_load_price == 100


class Motor(Device):
    """The same engine as a plug-in, and as a backup."""

    fuel: BusName = key("The bus that it draws on.")
    bus: BusName = key("The bus that it feeds.")

    def declare(self, site):
        return Declaration(
            ports=[
                Port(self.bus, gives={"made": 1}, most_given=100),
                Port(self.fuel, takes={"burnt": 1}, most_taken=250, ratio=-1.5, offset=-100),
            ],
            columns={"made": "power", "burnt": "power"},
            controls=[Control(outcome={"made": 1}, high=100, switch="on", minimum=40)],
            role="coupled",
            backup=True,
        )

    def plant(self):
        return MotorPlant

    def formulate(self, block):
        made, on = block.variable("made", high=100), block.variable("on", binary=True)
        for t in block.steps:
            block.require(made[t] >= 40 * on[t])
            block.require(made[t] <= 100 * on[t])


class MotorPlant(DevicePlant):
    def limits(self, step):
        return Limits(self.zeros + 40, self.zeros + 100, may_stop=self.zeros == 0)

    def settle(self, step, entry):
        entry.log(made=self.flows[self.spec.bus], burnt=-self.flows[self.spec.fuel])


def with_a_motor(kind=Motor):
    motors = {"m": {"fuel": "fuel", "bus": "power"}}
    return island([40, 70, 100, 0], converter={}, kinds={"motor": kind}, motor=motors)


def test_a_plug_in_may_have_a_curve_and_be_a_backup():
    for strategy in (Scripted({}), "perfect"):
        assert Played(with_a_motor(), strategy)["m.burnt"] == approx([160, 205, 250, 0])
    check_device(with_a_motor())


def test_an_offset_needs_a_switch():
    class Unswitched(Motor):
        def declare(self, site):
            return replace(super().declare(site), controls=[Control(outcome={"made": 1}, high=100)])

    with pytest.raises(InputError, match=r"an `offset` needs .* a `switch`"):
        with_a_motor(Unswitched)


def test_bilevel_refuses_a_curve_by_name():
    with pytest.raises(InputError, match=r"converter.engine .*outputs_at_min"):
        simengine.simulate(island([40]), "bilevel", runs=1, workers=1)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"outputs_at_min": {"power": 1.2}}, "outputs_at_min: .*would make energy"),
        (CHP | {"outputs_at_min": {"power": 0.5, "heat": 0.55}}, "add up to 1.05"),
        ({"outputs_at_min": {"power": 0.1}}, "the input would be 400 at the rated flow 40, and 250 at 100"),
        ({"outputs_at_min": {"power": [0.25, 0.1]}}, "in step 1, the input"),
        (CHP | {"outputs_at_min": {"power": 0.25, "heat": 0.7}}, "the output to 'heat' would be 112"),
        ({"outputs_at_min": {"power": -0.2}}, "outputs_at_min.power: .*above 0"),
        ({"outputs_at_min": {"heat": 0.2}}, "outputs_at_min: unknown output 'heat'"),
        ({"min_output": 0}, "outputs_at_min: is for on/off units"),
        ({"min_output": 100}, "needs a `capacity` above `min_output`"),
        ({"capacity": math.inf}, "never inf"),
        ({"capacity": [100, math.inf]}, "never inf"),
        ({"full_load": 90}, "full_load: is below the capacity"),
        ({"full_load": 100, "outputs_at_min": {}}, "full_load: .*add `outputs_at_min`"),
    ],
)
def test_a_curve_that_cannot_be_is_refused(keys, message):
    with pytest.raises(InputError, match=f"converter.engine.*{message}"):
        island([40, 40], keys)
