"""On random trees of lines and pipes, the model, the plant and the audit agree."""

import pytest
from hypothesis import given, settings

import simengine
from simengine.tables.table import as_given
from tests.comparing import compared, must_compare
from tests.systems import Dice, Erratic, seeds, systems

PERFECT = "perfect(gap=1e-9)"
fewer = settings(max_examples=settings.default.max_examples // 4)


def _line(dice):
    return {"resistance_pu": dice.pick(0, 0.005, 0.02), "reactance_pu": 0.004} | dice.some(
        power_factor=0.8, max_apparent_power=dice.number(2, 12), length=2
    )


def _gas_pipe(dice):
    return {"weymouth": dice.pick(0.5, 1, 3), "segments": dice.pick(1, 3, 8)}


def _heat_pipe(dice):
    loss = dice.pick({"heat_loss": 1}, {"temperature_drop": 2}, {})
    limits = dice.some(min_temperature=55, max_temperature=dice.pick(80, 110))
    return (
        {"mass_flow": 20, "return_temperature": 40, "length": 3, "capacity": dice.pick(3, 40)} | loss | limits
    )


def physical(scenario, seed):
    """The same system with physics on its links. The power tree, being larger, may carry gas."""
    dice, keys = Dice(seed, scenario.time.steps), as_given(scenario)
    carriers = {"power": dice.pick("electricity", "gas"), "gas": "gas", "heat": "heat", "cold": "cooling"}
    kinds = {"electricity": _line, "gas": _gas_pipe, "heat": _heat_pipe, "cooling": lambda dice: {}}
    for name, bus in keys["bus"].items():
        bus["carrier"] = carriers[name.partition("-")[0]]
        if bus["carrier"] == "electricity":
            bus |= dice.some(0.7, min_voltage=dice.pick(0.9, 0.97), max_voltage=dice.pick(1.0, 1.05))
        elif bus["carrier"] == "gas":
            bus |= dice.some(0.7, min_pressure=dice.pick(2, 4.5), max_pressure=dice.pick(5, 6))
            bus |= {"pressure": 5} if "-" not in name else {}
    for link in keys["link"].values():
        link |= kinds[keys["bus"][link["to"]]["carrier"]](dice)
        if "mass_flow" in link:
            link.pop("efficiency", None)
    return simengine.Scenario(**keys)


def play(scenario, strategies, seed=0):
    results = simengine.simulate(scenario, strategies, runs=1, seed=seed, workers=1)
    assert results.failures().empty, results.failures().message[0]
    assert not [str(fault) for fault in simengine.audit_results(results).faults]
    return results


def violation(results, label):
    return results.totals(label)["cost.violation"][0]


@must_compare(4)
@fewer
@given(systems(linked=True, steps=(1, 4)), seeds)
def test_the_plant_meters_what_perfect_planned(scenario, seed):
    results = play(physical(scenario, seed), [PERFECT])
    if not violation(results, PERFECT):
        compared()
        planned = results.plans(PERFECT)[0].info["objective"]
        assert results.costs()[PERFECT][0] == pytest.approx(planned, rel=1e-6, abs=1e-3)


@fewer
@given(systems(linked=True, steps=(1, 4)), seeds)
def test_perfect_breaches_no_limit_when_all_can_stop(scenario, seed):
    keys = as_given(scenario)
    for unit in keys["converter"].values():
        for key in ("initial_output", "initial_time"):
            unit.pop(key, None)
    assert violation(play(physical(simengine.Scenario(**keys), seed), [PERFECT]), PERFECT) == 0


@fewer
@given(systems(linked=True, steps=(1, 4)), seeds)
def test_any_strategy_passes_the_audit(scenario, seed):
    play(
        physical(scenario, seed),
        {"erratic": Erratic(), "rules": "deterministic+hold", "idle": "follow"},
        seed,
    )


@pytest.mark.parametrize("seed", range(4))
def test_heat_pipes_behind_a_small_market_make_no_energy(seed):
    dice, buses = Dice(seed, 48), ["a", "b", "c", "d"]

    def powers():
        return [dice.pick(0, 0, 0.1, 0.5, 2, 5) for _ in range(dice.steps)]

    scenario = simengine.Scenario(
        time={"length": "48h"},
        bus={bus: {"carrier": "heat"} for bus in buses},
        link={
            f"to_{bus}": {"from": dice.pick(*buses[:index]), "to": bus} | _heat_pipe(dice) | {"length": 5}
            for index, bus in enumerate(buses[1:], 1)
        },
        load={f"{bus}_use": {"bus": bus, "demand": powers()} for bus in buses},
        renewable={f"{bus}_sun": {"bus": bus, "available": powers()} for bus in buses},
        market={"main": {"bus": "a", "buy_price": 30, "import_max": dice.pick(0, 0.3, 2)}},
    )
    play(scenario, {"erratic": Erratic(), "idle": "follow"}, seed)
