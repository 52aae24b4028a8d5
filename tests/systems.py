"""Random systems and set-points, for the property tests."""

import math

import numpy as np
from hypothesis import strategies as st

import simengine
from simengine.tables.table import as_given

BUSES = {"power": "electricity", "gas": "gas", "heat": "heat", "cold": "cooling"}
CONVERTERS = {
    "chp": ("gas", {"power": 0.35, "heat": 0.45}),
    "boiler": ("gas", {"heat": 0.9}),
    "pump": ("power", {"heat": 3.0}),
    "absorber": ("heat", {"cold": 0.8}),
    "chiller": ("power", {"cold": 4.0}),
    "p2g": ("power", {"gas": 0.6}),
    "engine": (None, {"power": 0.4}),
}
RARE = (".shed", ".spill")
seeds = st.integers(0, 2**32 - 1)


class Dice:
    """Round numbers, so that limits often bind exactly and optima tie."""

    def __init__(self, seed, steps):
        self.rng, self.steps = np.random.default_rng(seed), steps

    def chance(self, share=0.5):
        return self.rng.random() < share

    def number(self, low, high):
        return int(self.rng.integers(low, high + 1))

    def pick(self, *choices):
        return choices[self.number(0, len(choices) - 1)]

    def profile(self, low, high):
        return self.rng.integers(low, high + 1, self.steps).tolist()

    def some(self, share=0.5, **keys):
        return {key: value for key, value in keys.items() if self.chance(share)}


@st.composite
def systems(draw, errors=True, steps=(1, 8), linked=False, minutes=(60, 15, 120), flexible=False):
    """`linked` makes a random tree of each carrier's bus; if it is "ample", of links that never matter."""
    seed = draw(seeds)
    dice = Dice(seed, draw(st.integers(*steps)))
    minutes = draw(st.sampled_from(minutes))
    keys = {
        "time": {
            "step": f"{minutes}min",
            "length": f"{minutes * dice.steps}min",
            "start": "2023-01-31T22:00",
        },
        "forecast": {"every": f"{minutes * dice.number(1, 3)}min"},
        "emission_price": {"co2": dice.number(0, 40)},
        "bus": {name: _bus(dice, carrier) for name, carrier in BUSES.items()},
        "series": {},
    }

    def series(name, low, high):
        actual = {"actual": dice.profile(low, high)} if errors and dice.chance() else {}
        keys["series"][name] = {"forecast": dice.profile(low, high), **actual}
        return name

    def subset(names):
        return draw(st.lists(st.sampled_from(list(names)), unique=True))

    keys["load"] = {
        f"{bus}_load": {"bus": bus, "demand": series(f"{bus}_use", 0, 12)} for bus in subset(BUSES)
    }
    keys["renewable"] = {
        name: {"bus": bus, "available": series(name, 0, 20)}
        | dice.some(cost=dice.number(-10, 10), curtail_cost=dice.number(0, 60))
        for name, bus in subset([("wind", "power"), ("pv", "power"), ("sun", "heat")])
    }
    keys["converter"] = {name: _converter(dice, minutes, *CONVERTERS[name]) for name in subset(CONVERTERS)}
    keys["storage"] = {f"{bus}_store": _storage(dice, bus) for bus in subset(BUSES)}
    keys["market"] = {f"{bus}_market": _market(dice, bus, series) for bus in subset(["power", "gas"])}
    if linked:
        _branch_out(keys, dice, series, ample=linked == "ample")
    for load in keys["load"].values():
        load |= dice.some(0.3, shift=_flexibility(dice, 10), interrupt=_flexibility(dice, 250))
    # Dice of their own, so that the rest of a seed's site does not depend on these throws.
    _vary(keys, Dice([seed, 1], dice.steps), errors)
    _curve(keys, Dice([seed, 7], dice.steps))
    _back_up(keys, Dice([seed, 8], dice.steps))
    if flexible:
        _add_buildings(keys, Dice([seed, 17], dice.steps), errors)
        _add_vehicles(keys, Dice([seed, 18], dice.steps), minutes, errors)
    return simengine.Scenario(**keys)


def _curve(keys, dice):
    """Some on/off units are better or worse at part load."""
    for unit in keys["converter"].values():
        if unit.get("min_output", np.inf) <= 0.7 * np.max(unit["capacity"]) and dice.chance(0.6):
            unit["outputs_at_min"] = {
                bus: (np.array(share) * dice.pick(0.8, 0.9, 1.1)).tolist()
                for bus, share in unit["outputs"].items()
            }


def _back_up(keys, dice):
    for unit in keys["converter"].values() if dice.chance(0.4) else ():
        unit |= dice.some(0.7, backup=True)


def _add_buildings(keys, dice, errors):
    keys["building"] = {}
    for name in ("house", "hall")[: dice.pick(0, 0, 0, 1, 1, 2)]:
        actual = {"actual": dice.profile(5, 35)} if errors and dice.chance() else {}
        keys["series"][f"{name}_outdoor"] = {"forecast": dice.profile(5, 35), **actual}
        building = keys["building"][name] = {
            "conductance": dice.pick(0.25, 1),
            "capacity": dice.pick(1, 4, 20),
            "outdoor": f"{name}_outdoor",
            "initial": dice.number(16, 26),
        }
        for side in dice.pick(["heat"], ["heat"], ["cooling"], ["heat", "cooling"]):
            # The power bus stands for an electric heater, and gives some buildings a market.
            first = dice.pick("heat", "power") if side == "heat" else "cold"
            building[f"{side}_bus"] = dice.pick(*(bus for bus in keys["bus"] if bus.startswith(first)))
            building |= dice.some(**{f"{side}_max": dice.number(0, 10)})
        building |= dice.some(0.8, min_temperature=dice.pick(20, dice.profile(17, 22)), max_temperature=22)
        building |= dice.some(
            gains=dice.profile(0, 3),
            final=dice.number(18, 24),
            discomfort_price=dice.pick(0, 50, 2000),
            refill_price=dice.number(0, 200),
        )


def _add_vehicles(keys, dice, minutes, errors):
    def session():
        """It may begin before the episode, which starts at 22:00, and end after it."""
        arrive = 22 * 60 + dice.number(-2, 2 * dice.steps) * minutes // 2
        ends = arrive, arrive + dice.number(1, 8) * minutes // 2
        clocks = (f"{end // 60 % 24:02}:{end % 60:02}" for end in ends)
        return dict(zip(("arrive", "leave"), clocks, strict=True)) | {"energy": dice.pick(0, 3, 10, 30)}

    keys["vehicle"] = {}
    for name in ("car", "van")[: dice.pick(0, 0, 1, 1, 2)]:
        keys["vehicle"][name] = {
            "bus": dice.pick(*(bus for bus in keys["bus"] if bus.startswith("power"))),
            "charge_max": dice.number(1, 10),
            "sessions": [session() for _ in range(dice.pick(1, 1, 2, 3))],
        } | dice.some(
            charge_efficiency=0.8,
            discharge_max=dice.number(1, 8),
            discharge_efficiency=0.9,
            spare=dice.number(0, 10),
            shortfall_price=dice.pick(0, 50, 2000),
        )
        if errors:
            spread = {"arrive": f"{minutes}min", "leave": f"{minutes}min", "energy": "30%"}
            keys["vehicle"][name] |= dice.some(spread=spread)


def _vary(keys, dice, errors):
    """On some sites, markets have outages and converters have costs that change."""
    if not dice.chance(0.4):
        return

    def outages(usual):
        return [dice.pick(usual, usual, usual, 2, 0) for _ in range(dice.steps)]

    for name, market in keys["market"].items():
        for key in ("import_max", "export_max") if "sell_price" in market else ("import_max",):
            if errors and dice.chance(0.4):
                usual = market.get(key, 20)
                keys["series"][f"{name}_{key}"] = {"forecast": outages(usual), "actual": outages(usual)}
                market[key] = f"{name}_{key}"
            elif dice.chance(0.8):
                market[key] = outages(market.get(key, math.inf))
    for unit in keys["converter"].values():
        unit |= dice.some(cost=dice.profile(0, 60))


def _branch_out(keys, dice, series, ample):
    """Add buses such as `power-2`, and scatter the devices over them."""
    keys["link"], trees = {}, {}
    for first, carrier in BUSES.items():
        tree = trees[first] = [first]
        for number in range(dice.pick(0, 1, 2, 3) if first in ("power", "heat") else dice.pick(0, 0, 1)):
            bus = f"{first}-{number}"
            keys["bus"][bus] = keys["bus"][first] if ample else _bus(dice, carrier)
            ends = dice.rng.permutation([bus, dice.pick(*tree)]).tolist()
            link = {"capacity": 2000} if ample else _link(dice)
            keys["link"][f"{bus}_link"] = {"from": ends[0], "to": ends[1], **link}
            tree.append(bus)
            if dice.chance(0.6):
                keys["load"][f"{bus}_load"] = {"bus": first, "demand": series(f"{bus}_use", 0, 8)}
            if dice.chance(0.4):
                source = {"bus": first, "available": series(f"{bus}_yield", 0, 15)}
                keys["renewable"][f"{bus}_source"] = source | dice.some(curtail_cost=dice.pick(10, 60))
    for kind in ("load", "renewable", "converter", "storage", "market"):
        for name, device in keys[kind].items():
            keys[kind][name] = _moved(device, {first: dice.pick(*tree) for first, tree in trees.items()})


def _link(dice):
    capacity = dice.pick(dice.number(0, 8), dice.number(0, 8), 40, dice.profile(0, 8))
    return {"capacity": capacity} | dice.some(0.4, efficiency=dice.pick(0.5, 0.9))


def _moved(device, buses):
    device = device | {key: buses[device[key]] for key in ("bus", "input", "rated_on") if device.get(key)}
    if "outputs" in device:
        for key in device.keys() & {"outputs", "outputs_at_min"}:
            device[key] = {buses[bus]: efficiency for bus, efficiency in device[key].items()}
    return device


def on_single_buses(scenario):
    """A linked system with each tree drawn together into one bus."""
    keys, firsts = as_given(scenario), {bus: bus.partition("-")[0] for bus in scenario.bus}
    for kind in ("load", "renewable", "converter", "storage", "market"):
        keys[kind] = {name: _moved(device, firsts) for name, device in keys[kind].items()}
    keys["vehicle"] = {name: _moved(device, firsts) for name, device in keys.get("vehicle", {}).items()}
    for building in keys.get("building", {}).values():
        building |= {key: firsts[building[key]] for key in ("heat_bus", "cooling_bus") if key in building}
    return simengine.Scenario(**keys | {"bus": {bus: keys["bus"][bus] for bus in BUSES}, "link": {}})


def _flexibility(dice, dearest):
    return {"max": dice.pick(2, 20, "25%", "150%"), "price": dice.pick(0, dice.number(0, dearest))}


def _bus(dice, carrier):
    return {"carrier": carrier, "lost_load_price": dice.pick(150, 1000, 3000)} | dice.some(
        spill_price=dice.pick(0, 20, 500)
    )


def _converter(dice, minutes, source, outputs):
    capacity = dice.number(4, 15)
    unit = {"input": source, "outputs": dict(outputs), "capacity": capacity}
    unit["rated_on"] = dice.pick(*outputs, *filter(None, [source]))
    unit |= dice.some(
        cost=dice.number(0, 60),
        ramp=dice.number(1, 6),
        adjust_cost=dice.number(1, 9),
        emissions={"co2": 0.2},
        initial_output=dice.pick(0, 4, capacity),
    )
    if dice.chance(0.4):
        unit["min_output"] = dice.number(1, 4)
        unit |= dice.some(
            start_cost=dice.number(0, 200),
            stop_cost=dice.number(0, 50),
            running_cost=dice.number(0, 30),
            min_up=f"{minutes * dice.number(1, 4)}min",
            min_down=f"{minutes * dice.number(1, 4)}min",
        )
        if "initial_output" in unit:
            unit |= dice.some(initial_time=f"{minutes * dice.number(0, 2)}min")
    if dice.chance(0.25):
        unit["capacity"] = [dice.pick(capacity, capacity, capacity, 3, 0) for _ in range(dice.steps)]
    if dice.chance(0.25):
        bus = dice.pick(*outputs)
        unit["outputs"][bus] = [outputs[bus] * part / 10 for part in dice.profile(6, 10)]
    return unit


def _storage(dice, bus):
    store = {
        "bus": bus,
        "capacity": dice.number(5, 30),
        "charge_max": dice.number(0, 8),
        "discharge_max": dice.number(0, 8),
        "initial": dice.pick("20%", "50%", "90%"),
    }
    return store | dice.some(
        charge_efficiency=0.9,
        discharge_efficiency=0.8,
        loss=0.05,
        min_level="20%",
        max_level="90%",
        final="60%",
        refill_price=dice.number(30, 200),
        leftover_price=dice.number(0, 30),
        charge_cost=dice.number(0, 5),
        discharge_cost=dice.number(0, 5),
        wear={"replacement_cost": 1e6, "cycle_life": [[0.1, 100_000], [0.3, 10_000], [0.8, 1000]]},
        adjust_cost=dice.number(0, 5),
    )


def _market(dice, bus, series):
    market = {"bus": bus, "buy_price": series(f"{bus}_price", 1, 200)}
    if dice.chance(0.7):
        market |= {"buy_price": series(f"{bus}_price", -80, 200), "import_max": dice.number(0, 30)}
    if dice.chance():
        market |= {"sell_price": dice.profile(-30, 120)} | dice.some(export_max=dice.number(0, 10))
    return market | dice.some(
        intraday_fee=dice.number(0, 20),
        shortfall_fee="50%",
        surplus_fee=dice.number(0, 40),
        emissions={"co2": 0.3},
        peak_price=dice.number(0, 300),
        paid_peak=dice.number(0, 10),
        peak_period="month",
    )


class Erratic(simengine.Strategy):
    """Asks for anything at all, in every hook."""

    def _any(self, view, size):
        names = [name for name in view.setpoints if view.rng.random() < (0.1 if name.endswith(RARE) else 0.6)]
        return {name: view.rng.integers(-12, 18, size) for name in names}

    def plan(self, view):
        return self._any(view, view.horizon)

    def revise(self, view):
        return self._any(view, view.horizon)

    def act(self, view):
        return self._any(view, None)
