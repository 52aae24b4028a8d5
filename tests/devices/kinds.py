"""Plug-in kinds that copy built-in ones, with public names alone. The originals say what they must cost."""

from pathlib import Path

import numpy as np

from simengine import Limits, Scenario
from simengine.devices import (
    BusName,
    Control,
    Declaration,
    Device,
    DevicePlant,
    NonNegative,
    Port,
    Reservoir,
    State,
    VaryingPower,
    key,
)

EXAMPLE = Path(__file__).parents[2] / "examples/appliance"


class Tank(Device):
    """A store that loses a tenth of what it takes, and is empty at first."""

    bus: BusName = key("Its bus.")
    size: NonNegative = key("What it holds.", "energy")
    power: NonNegative = key("The most in or out.", "power")
    adjust_cost: NonNegative = key("The price of leaving the plan.", "price", 0.0)

    def declare(self, site):
        port = Port(
            self.bus, takes={"fill": 1}, gives={"drain": 1}, most_taken=self.power, most_given=self.power
        )
        ends = {"low": -self.power, "high": self.power}
        return Declaration(
            ports=[port],
            columns={"fill": "power", "drain": "power", "content": "energy"},
            controls=[Control(outcome={"drain": 1, "fill": -1}, adjust_cost=self.adjust_cost, **ends)],
            states=[State("content", scale=self.size, chart="What the tanks hold")],
            role="buffer",
            reservoir=Reservoir("content", max_level=self.size, charge_efficiency=0.9),
            two_stage=True,
        )

    def plant(self):
        return TankPlant

    def formulate(self, block):
        fill, drain = block.variable("fill", high=self.power), block.variable("drain", high=self.power)
        content = block.variable("content", high=self.size, carried=True)
        for t in block.steps:
            block.require(content[t] == content[t - 1] + block.hours * (0.9 * fill[t] - drain[t]))
            block.exclusive(fill[t], drain[t])

    def audit(self, audit):
        change = audit.hours * (0.9 * audit.column("fill") - audit.column("drain"))
        audit.expect("content", audit.before("content") + change)
        audit.within("content", high=self.size)


class TankPlant(DevicePlant):
    efficiency = 0.9

    def limits(self, step):
        room = (self.spec.size - self.content) / (self.efficiency * self.hours)
        return Limits(
            -np.clip(room, 0, self.spec.power), np.clip(self.content / self.hours, 0, self.spec.power)
        )

    def settle(self, step, entry):
        flow = self.flows[self.spec.bus]
        fill, drain = np.maximum(-flow, 0), np.maximum(flow, 0)
        self.store(self.hours * (self.efficiency * fill - drain))
        entry.log(fill=fill, drain=drain, content=self.content)

    def store(self, change):
        self.content = self.content + change


class Heater(Device):
    """A converter that makes 0.8 of heat from a unit of power, and emits."""

    source: BusName = key("The bus that it draws on.")
    sink: BusName = key("The bus that it feeds.")
    most: NonNegative = key("The most heat.", "power")

    def declare(self, site):
        cost = 0.01 + 0.2 * 1.25 * site.emission_price["co2"]
        return Declaration(
            ports=[
                Port(self.sink, gives={"heat": 1}, most_given=self.most, price=cost),
                Port(self.source, takes={"heat": 1.25}, most_taken=1.25 * self.most, ratio=-1.25),
            ],
            columns={"heat": "power"},
            controls=[Control(outcome={"heat": 1}, high=self.most)],
            cost_lines=["operation"],
            pollutants=["co2"],
            role="coupled",
            variable_cost=cost,
            two_stage=True,
        )

    def plant(self):
        return HeaterPlant

    def formulate(self, block):
        heat = block.variable("heat", high=self.most)
        for t in block.steps:
            block.pay(block.hours * block.site.declared[block.name].variable_cost * heat[t])

    def audit(self, audit):
        energy = audit.column("heat") * audit.hours
        audit.pay("operation", 0.01 * energy)
        audit.emit("co2", 0.25 * energy)


class HeaterPlant(DevicePlant):
    def settle(self, step, entry):
        heat = self.flows[self.spec.sink]
        entry.log(heat=heat)
        entry.pay("operation", 0.01 * self.hours, heat)
        entry.emit("co2", 0.25 * self.hours * heat)


class Panel(Device):
    """A renewable, without an audit of its own."""

    bus: BusName = key("Its bus.")
    sun: VaryingPower = key("What it could give.", "power")

    def declare(self, site):
        return Declaration(
            ports=[Port(self.bus, gives={"power": 1}, most_given=self.sun)],
            columns={"power": "power"},
            controls=[Control(outcome={"power": 1}, default=np.inf, high=self.sun)],
            cost_lines=["curtailment"],
            role="curtailable",
            is_source=True,
            two_stage=True,
        )

    def plant(self):
        return PanelPlant

    def formulate(self, block):
        block.variable("power", high=block.parameter(self.sun))


class PanelPlant(DevicePlant):
    def settle(self, step, entry):
        power = self.flows[self.spec.bus]
        entry.log(power=power)
        entry.count("curtailed", (step.value(self.spec.sun) - power) * self.hours)


FRAME = {
    "power_unit": "kW",
    "time": {"step": "30min", "length": "4h"},
    "forecast": {"every": "1h"},
    "emission_price": {"co2": 0.1},
    "series": {
        "sun": {"forecast": [0, 2, 9, 12, 10, 3, 0, 0], "error": {"sigma": 0.2}},
        "demand": {"forecast": [2, 3, 2, 1, 2, 4, 5, 4], "error": {"sigma": 0.2}},
        "warmth": {"forecast": [3, 2, 1, 1, 1, 2, 4, 3], "error": {"sigma": 0.2}},
    },
    "bus": {"power": {"carrier": "electricity"}, "heat": {"carrier": "heat"}},
    "load": {"house": {"bus": "power", "demand": "demand"}, "rooms": {"bus": "heat", "demand": "warmth"}},
    "market": {
        "grid": {
            "bus": "power",
            "buy_price": [0.11, 0.2, 0.22, 0.25, 0.3, 0.41, 0.5, 0.37],
            "shortfall_fee": 0.03,
        }
    },
}
# A dear on/off unit, so that the model has binaries and the rows that cover the heat demand.
STANDBY = {"standby": {"outputs": {"heat": 1}, "capacity": 5, "min_output": 2, "cost": 0.45}}


def with_plug_ins(tank=Tank, **more):
    tables = {
        "kinds": {"tank": tank, "heater": Heater, "panel": Panel},
        "tank": {
            "cell": {"bus": "power", "size": 4, "power": 3, "adjust_cost": 0.002},
            "drum": {"bus": "heat", "size": 2, "power": 2.5},
        },
        "heater": {"coil": {"source": "power", "sink": "heat", "most": 2.5}},
        "panel": {"roof": {"bus": "power", "sun": "sun"}},
        "converter": STANDBY,
    }
    return Scenario(**FRAME | tables | more)


def with_built_ins():
    def store(bus, capacity, power, **more):
        keys = {"charge_max": power, "discharge_max": power, "charge_efficiency": 0.9, "initial": 0}
        return {"bus": bus, "capacity": capacity} | keys | more

    coil = {"input": "power", "outputs": {"heat": 0.8}, "capacity": 2.5, "cost": 0.01}
    return Scenario(
        **FRAME,
        storage={"cell": store("power", 4, 3, adjust_cost=0.002), "drum": store("heat", 2, 2.5)},
        converter=STANDBY | {"coil": coil | {"emissions": {"co2": 0.2}}},
        renewable={"roof": {"bus": "power", "available": "sun"}},
    )
