"""Small networks, and those of the recorded references."""

import json
import math
from pathlib import Path

import numpy as np

import simengine
from tests.scripted import play

REFERENCES = Path(__file__).parents[2] / "references"


def reference(name):
    return json.loads((REFERENCES / f"{name}.json").read_text("utf-8"))


def chain(carrier, root, links, steps=1, market=True, **tables):
    """Buses b0, b1… joined by the links l1, l2…; the keys of further buses go in `bus`."""
    own = tables.pop("bus", {}) | {"b0": root}
    names = [f"b{index}" for index in range(len(links) + 1)]
    return simengine.Scenario(
        time={"length": f"{steps}h"},
        bus={name: {"carrier": carrier, "lost_load_price": 1000} | own.get(name, {}) for name in names},
        link={
            f"l{index}": {"from": f"b{index - 1}", "to": f"b{index}", "capacity": 100} | keys
            for index, keys in enumerate(links, 1)
        },
        market={"grid": {"bus": "b0", "buy_price": 50, "sell_price": 40}} if market else {},
        **tables,
    )


def _drawing(powers):
    """Loads and sources for powers by bus, one for each step."""
    return {
        "load": {f"use{bus}": {"bus": f"b{bus}", "demand": np.maximum(p, 0)} for bus, p in powers.items()},
        "renewable": {
            f"in{bus}": {"bus": f"b{bus}", "available": np.maximum(-p, 0)} for bus, p in powers.items()
        },
    }


def feeder_voltages(power_factor=None):
    """Ours and pandapower's, (loading, bus). A line's power factor defaults to that of its loads."""
    feeder = reference("feeder")
    beyond = {bus: complex(p, q) for bus, p, q in feeder["loads"]} | {0: 0j}
    for near, far, *_ in sorted(feeder["lines"], key=lambda line: -line[1]):
        beyond[near] += beyond[far]
    links = {
        f"l{far}": {"from": f"b{near}", "to": f"b{far}", "capacity": 50, "length": km, "resistance": r}
        | {"reactance": x, "power_factor": power_factor or beyond[far].real / abs(beyond[far])}
        for near, far, km, r, x in feeder["lines"]
    }
    loadings = np.array([case["loading"] for case in feeder["cases"]])
    scenario = simengine.Scenario(
        time={"length": f"{len(loadings)}h"},
        bus={f"b{bus}": {"carrier": "electricity", "nominal_voltage": feeder["kv"]} for bus in range(33)},
        link=links,
        market={"grid": {"bus": "b0", "buy_price": 1, "sell_price": 0}},
        **_drawing({bus: p * loadings for bus, p, _ in feeder["loads"]}),
    )
    ours = play(scenario, {})[1][[f"b{bus}.voltage" for bus in range(33)]].to_numpy()
    return ours, np.array([case["voltages"] for case in feeder["cases"]])


def gas_pressures(case):
    gas = reference("gas")
    buses = {f"b{bus}": {"carrier": "gas"} for bus in range(4)}
    buses["b0"] |= {key: gas[key] for key in ("heating_value", "relative_density")} | {
        "pressure": case["bar"][0]
    }
    scenario = simengine.Scenario(
        time={"length": "1h"},
        bus=buses,
        link={
            f"l{far}": {"from": f"b{near}", "to": f"b{far}", "capacity": 500, "length": km, "diameter": mm}
            for near, far, km, mm in gas["pipes"]
        },
        market={"main": {"bus": "b0", "buy_price": 1, "sell_price": 0}},
        **_drawing({bus: np.array([power]) for bus, power in enumerate(case["mw"], 1)}),
    )
    return play(scenario, {})[1][[f"b{bus}.pressure" for bus in range(4)]].to_numpy()[0]


def outlet_temperature(case):
    pipe = {key: case[key] for key in ("mass_flow", "heat_loss")} | {
        "length": case["km"],
        "return_temperature": 40,
    }
    pipe["ambient_temperature"] = reference("heat")["ambient"]
    sent = case["mass_flow"] * 4190 * (case["inlet"] - 40) / 1e6
    scenario = chain("heat", {}, [pipe], market=False, renewable={"sun": {"bus": "b0", "available": 9}})
    step = play(scenario, {"l1": [sent]})[1].iloc[0]
    assert math.isclose(step["l1.inlet_temperature"], case["inlet"])
    return step["l1.outlet_temperature"]
