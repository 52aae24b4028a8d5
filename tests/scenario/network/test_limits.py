"""Small networks with worked answers."""

import io

import h5py
import numpy as np
import pytest

import simengine
from simengine.model.formulation.build import build
from simengine.model.inputs import Span
from simengine.scenario.scenario import site_of
from tests.scenario.network.networks import chain
from tests.scripted import Scripted, play

# 10 kV and 2 Ω: each MW takes 0.04 off the squared voltage.
VOLTS = {"nominal_voltage": 10, "min_voltage": 0.95, "max_voltage": 1.05}
LINE = {"length": 4, "resistance": 0.5}
# 0.1 MW for each degree, and 4 degrees lost.
PIPE = {"mass_flow": 1e5 / 4190, "return_temperature": 40, "length": 2, "temperature_drop": 2}
LIMITED = PIPE | {"min_temperature": 60, "max_temperature": 100}


def loads(**demands):
    return {f"{bus}_use": {"bus": bus, "demand": demand} for bus, demand in demands.items()}


def sources(**available):
    return {f"{bus}_in": {"bus": bus, "available": power} for bus, power in available.items()}


def feeder(link=LINE, root=VOLTS):
    return chain("electricity", root, [link], 2, load=loads(b1=[4, 0]), renewable=sources(b1=[0, 4]))


def heating(demand, pipe=LIMITED):
    boiler = {"boiler": {"outputs": {"b1": 1}, "capacity": 20, "cost": 10}}
    return chain("heat", {}, [pipe], len(demand), market=False, load=loads(b0=demand), converter=boiler)


@pytest.mark.parametrize(
    ("link", "root"),
    [
        (LINE, VOLTS),
        ({"resistance": 0.5, "reactance": 2, "power_factor": 0.8}, VOLTS),
        ({"length": 2, "resistance_pu": 0.01}, VOLTS),
        ({"resistance_pu": 0.2, "from": "b1", "to": "b0"}, VOLTS | {"base_power": 10}),
    ],
)
def test_a_plan_sheds_and_curtails_to_hold_the_voltage(link, root):
    _, steps = play(feeder(link, root), simengine.load_strategy("deterministic"))
    assert list(steps["b1.voltage"]) == pytest.approx([0.95, 1.05])
    assert list(abs(steps["l1.flow"])) == pytest.approx([(1 - 0.95**2) / 0.04, (1.05**2 - 1) / 0.04])
    assert not steps["cost.violation"].any()


def test_a_breach_is_priced_as_the_power_that_causes_it():
    _, steps = play(feeder(), {})
    assert list(steps["b1.voltage"]) == pytest.approx([0.84**0.5, 1.16**0.5])
    assert list(steps["cost.violation"]) == pytest.approx([1e5 * (4 - 2.4375), 1e5 * (4 - 2.5625)])


def test_a_breach_that_cannot_be_avoided_is_planned_at_the_plants_price():
    scenario = chain("electricity", VOLTS, [LINE], bus={"b1": {"min_voltage": 1.02}})
    planned = simengine.plan(scenario, "deterministic").info["objective"]
    assert planned == pytest.approx(1e5 * (1.02**2 - 1) / 0.04) == play(scenario, {})[0]


def test_apparent_power_limits_the_flow():
    _, steps = play(feeder({"max_apparent_power": 2, "power_factor": 0.85}), {})
    assert list(steps["l1.flow"]) == pytest.approx([1.7, -1.7])


def test_a_plain_link_parts_two_networks():
    pipe = {"weymouth": 1}
    scenario = chain(
        "gas", {"pressure": 13}, [pipe, {}, pipe], bus={"b2": {"pressure": 5}}, load=loads(b1=1, b3=4)
    )
    step = play(scenario, {})[1].iloc[0]
    assert [step[f"b{bus}.pressure"] for bus in range(4)] == pytest.approx([13, 12, 5, 3])


@pytest.mark.parametrize("segments", [2, 16, 64])
def test_a_gas_plan_errs_on_the_safe_side_by_no_more_than_stated(segments):
    pipe = {"weymouth": 2, "segments": segments}
    scenario = chain("gas", {"pressure": 5, "min_pressure": 3}, [pipe, pipe], load=loads(b2=9))
    step = play(scenario, simengine.load_strategy("deterministic"))[1].iloc[0]
    assert 0 <= step["b2.pressure"] ** 2 - 9 <= 2 * 16 / (4 * (64 * segments) ** 2)


@pytest.mark.parametrize("pipes", [1, 2, 5])
@pytest.mark.parametrize("way", [+1, -1])
def test_perfect_serves_all_just_within_a_pressure_limit(pipes, way):
    """Each bus takes or gives its own amount, and the furthest ends at 3 or 7 bar, but for a hair."""
    rng = np.random.default_rng(pipes)
    constants, powers = rng.uniform(1, 3, pipes), rng.uniform(0.1, 1, (pipes, 6))
    drops = ((np.cumsum(powers[::-1], axis=0)[::-1] / constants[:, None]) ** 2).sum(axis=0)
    powers *= (1 - 1e-5) * np.sqrt((16 if way > 0 else 24) / drops)
    by_bus = {f"b{bus}": power for bus, power in enumerate(powers, 1)}
    tables = {"load": loads(**by_bus)} if way > 0 else {"renewable": sources(**by_bus)}
    root = {"pressure": 5, "min_pressure": 3, "max_pressure": 7}
    scenario = chain("gas", root, [{"weymouth": constant} for constant in constants], 6, **tables)
    cost, _ = play(scenario, simengine.load_strategy("perfect"))
    assert cost == pytest.approx((50 if way > 0 else -40) * powers.sum(), rel=1e-7)


def test_perfect_sheds_only_what_a_branching_network_cannot_carry():
    """With f to each of the two ends, 25 − (2 f)² / 4 − f² = 9."""
    pipes = [{"weymouth": 2}, {"weymouth": 1}, {"weymouth": 1, "from": "b1"}]
    scenario = chain("gas", {"pressure": 5, "min_pressure": 3}, pipes, load=loads(b2=3, b3=3))
    step = play(scenario, simengine.load_strategy("perfect"))[1].iloc[0]
    assert step["l1.flow"] == pytest.approx(2 * 8**0.5, rel=1e-6)
    assert step["cost.violation"] == 0


def test_a_convex_limit_needs_no_binaries():
    tank = {"bus": "b2", "capacity": 9, "charge_max": 9, "discharge_max": 9, "initial": 5}
    root, pipes = {"pressure": 5, "min_pressure": 3}, [{"weymouth": 2}] * 2
    model = build(
        site_of(chain("gas", root, pipes, load=loads(b1=3, b2=9), storage={"tank": tank})), Span(1), {}
    )
    plain = build(
        site_of(chain("gas", {}, [{}, {}], load=loads(b1=3, b2=9), storage={"tank": tank})), Span(1), {}
    )
    assert len(model.exclusive) == len(plain.exclusive)
    assert not any(decision.variable[0].is_integer() for decision in model.decisions.values())


@pytest.mark.parametrize(
    ("limit", "tables", "exact"),
    [
        # 25 + (10 − f)² − f² = 9. Blind to the gas that flows back, a plan would serve only 4.
        ({"min_pressure": 3}, {"renewable": sources(b1=10), "load": loads(b2=9)}, 5.8),
        # 25 − (7 − f)² + f² = 36, against 3.3.
        ({"max_pressure": 6}, {"renewable": sources(b2=10), "load": loads(b1=7)}, -60 / 14),
    ],
)
def test_gas_that_flows_both_ways_along_one_path(limit, tables, exact):
    scenario = chain("gas", {"pressure": 5} | limit, [{"weymouth": 1, "capacity": 8}] * 2, **tables)
    step = play(scenario, simengine.load_strategy("perfect(gap=1e-9)"))[1].iloc[0]
    assert 0.97 < step["l2.flow"] / exact <= 1 + 1e-9
    assert step["cost.violation"] == 0


def test_a_network_that_cannot_carry_its_gas_is_in_breach():
    step = play(chain("gas", {"pressure": 5}, [{"weymouth": 1}], load=loads(b1=6)), {})[1].iloc[0]
    assert step["b1.pressure"] == 0
    assert step["cost.violation"] > 1e5 * (6 - 5)


def test_a_heat_pipe_idles_or_runs_within_its_temperatures():
    _, steps = play(heating([0, 1, 4, 9]), simengine.load_strategy("deterministic"))
    assert list(steps["l1.flow"]) == pytest.approx([0, -2.4, -4.4, -6])
    assert list(steps["l1.inlet_temperature"]) == pytest.approx([40, 64, 84, 100])
    assert list(steps["l1.outlet_temperature"]) == pytest.approx([40, 60, 80, 96])
    assert list(steps["b0.unserved"]) == pytest.approx([0, 0, 0, 3.4])
    assert not steps["cost.violation"].any()


def test_water_too_cold_or_too_hot_is_priced_and_a_trickle_brings_nothing():
    _, steps = play(heating([9] * 3), {"boiler": [0.3, 1.4, 7], "l1": [-0.3, -1.4, -7]})
    assert list(9 - steps["b0.unserved"]) == pytest.approx([0, 1, 6.6])
    assert list(steps["cost.violation"]) == pytest.approx([2e5, 1e5, 1e5])


def test_follow_makes_up_for_a_heat_pipes_loss():
    _, steps = play(heating([3]), simengine.load_strategy("follow"))
    assert (steps["l1.flow"][0], steps["b0.unserved"][0]) == pytest.approx((-3.4, 0))


def test_heat_from_a_market_pays_for_warming_only_the_pipes_that_run():
    _, steps = play(chain("heat", {}, [PIPE, PIPE], 3, load=loads(b1=[0, 1, 0], b2=[0, 0, 1])), {})
    assert list(steps["grid.import"]) == pytest.approx([0, 1.4, 1.8])


@pytest.mark.parametrize("spec", ["mpc", "stochastic", "two-stage-robust(budget=1)", "robust(budget=1)"])
@pytest.mark.parametrize(
    ("carrier", "root", "link"),
    [
        ("electricity", VOLTS, LINE),
        ("gas", {"pressure": 5, "min_pressure": 4}, {"weymouth": 1}),
        ("heat", {}, LIMITED),
    ],
)
def test_other_planners_play_on_each_kind(spec, carrier, root, link):
    series = {"use": {"forecast": [2.2, 2.3], "error": {"sigma": 0.02, "bound": 0.04}}}
    scenario = chain(carrier, root, [link], 2, series=series, load=loads(b1="use"))
    _, steps = play(scenario, simengine.load_strategy(spec))
    assert not steps[["cost.violation", "b1.unserved"]].to_numpy().round(6).any()


@pytest.mark.parametrize(
    ("scenario", "plan", "column", "device", "check"),
    [
        (feeder, {}, "b1.voltage", "b1", "physics"),
        (feeder, {}, "b0.voltage", "b0", "physics"),
        (feeder, {}, "cost.violation", None, "ledger"),
        (
            lambda: chain("gas", {"pressure": 5}, [{"weymouth": 1}], load=loads(b1=3)),
            {},
            "b1.pressure",
            "b1",
            "physics",
        ),
        *(
            (lambda: heating([3]), {"boiler": [1], "l1": [-1]}, *fault)
            for fault in (
                ("l1.inlet_temperature", "l1", "physics"),
                ("l1.outlet_temperature", "l1", "physics"),
                ("cost.violation", None, "ledger"),
            )
        ),
    ],
)
def test_the_audit_catches_tampering(tmp_path, scenario, plan, column, device, check):
    results = simengine.simulate(scenario(), {"it": Scripted(plan)}, runs=1, workers=1, out=tmp_path / "a.h5")
    assert simengine.audit_results(results).ok
    copy = io.BytesIO((tmp_path / "a.h5").read_bytes())
    with h5py.File(copy, "r+") as file:
        values = file[f"strategies/it/trajectories/{column}"]
        assert values.attrs["units"] in ("p.u.", "bar", "°C", "USD")
        values[0, 0] *= 0.9999
    fault = simengine.audit_results(simengine.Results(copy)).faults[0]
    assert (fault.step, fault.device, fault.check) == (0, device, check)


@pytest.mark.parametrize(
    ("carrier", "root", "link", "far", "message"),
    [
        ("gas", {}, LINE, {}, "link.l1.resistance: belongs to a power line"),
        ("heat", {"pressure": 3}, {}, {}, "bus.b0.pressure: belongs to a gas pipe"),
        ("steam", {}, LINE | {"diameter": 90}, {}, "link.l1.diameter: .* but `resistance`"),
        ("heat", {}, {"length": 3}, {}, "link.l1.length: has no effect"),
        ("electricity", {}, LINE, {}, "bus.b0.nominal_voltage: is missing"),
        ("electricity", VOLTS, LINE | {"reactance_pu": 1}, {}, "reactance_pu: contradicts `resistance`"),
        ("electricity", VOLTS, LINE, {"nominal_voltage": 20}, "bus.b1.nominal_voltage: differs"),
        ("electricity", VOLTS | {"min_voltage": 1.1}, LINE, {}, "bus.b0.min_voltage: .* wrong way round"),
        ("electricity", VOLTS, LINE, {"min_voltage": 1.1}, "bus.b1: .* wrong way round"),
        ("electricity", VOLTS | {"voltage": 10}, LINE, {}, "bus.b0.voltage: is per unit"),
        ("electricity", VOLTS | {"voltage": 1.1}, LINE, {}, "bus.b0.voltage: .* outside"),
        ("electricity", VOLTS, LINE | {"power_factor": 0}, {}, "power_factor: must be at least"),
        ("gas", {"min_pressure": 100, "max_pressure": 10}, {}, {}, "min_pressure: .* wrong way round"),
        ("gas", {}, {"weymouth": 1}, {}, "bus.b0.pressure: is missing"),
        (
            "gas",
            {"pressure": 5},
            {"weymouth": 1},
            {"pressure": 4},
            "bus.b1.pressure: .* holds its pressure too",
        ),
        ("gas", {"pressure": 5}, {"weymouth": 1, "length": 2}, {}, "length: contradicts `weymouth`"),
        ("gas", {"pressure": 5}, {"diameter": 90}, {}, "link.l1.length: is missing"),
        ("gas", {"pressure": 5}, {"diameter": 0.1, "length": 2}, {}, "diameter: is in mm"),
        ("gas", {"pressure": 5}, {"diameter": 90, "length": 2}, {}, "bus.b0.heating_value: is missing"),
        ("heat", {}, {"heat_loss": 0.3}, {}, "mass_flow: is missing"),
        ("heat", {}, PIPE | {"heat_loss": 0.3}, {}, "temperature_drop: contradicts"),
        ("heat", {}, PIPE | {"efficiency": 0.9}, {}, "efficiency: follows from"),
        ("heat", {}, LIMITED | {"min_temperature": 110}, {}, "min_temperature: .* wrong way round"),
        (
            "heat",
            {},
            LIMITED | {"max_temperature": 62},
            {},
            "max_temperature: water must enter the pipe at 64",
        ),
        ("heat", {}, LIMITED | {"capacity": 2}, {}, "capacity: is below the 2.4 MW"),
    ],
)
def test_refusals(carrier, root, link, far, message):
    with pytest.raises(simengine.InputError, match=message):
        chain(carrier, root, [link], bus={"b1": far})
