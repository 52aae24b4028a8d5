"""The same random site in other words: another unit, other names and order, or limits that cannot bind."""

import numpy as np

import simengine
from simengine.tables.table import as_given

KINDS = ("bus", "load", "renewable", "converter", "storage", "market", "link", "vehicle", "building")
ON_OFF = ("min_output", "start_cost", "stop_cost", "running_cost", "min_up", "min_down", "initial_time")
ON_OFF += ("outputs_at_min",)
SIZES = ("capacity", "ramp", "initial_output", "charge_max", "discharge_max", "import_max", "export_max")
SIZES += ("paid_peak", "max", "conductance", "gains", "heat_max", "cooling_max", "spare", "energy")
NAMING_A_BUS = ("bus", "input", "rated_on", "from", "to", "heat_bus", "cooling_bus")
PRICES = ("cost", "price", "fee")


def without_curves(scenario):
    return without_states(scenario, ["outputs_at_min"])


def without_states(scenario, dropped=ON_OFF):
    keys = as_given(scenario)
    for unit in keys["converter"].values():
        for key in dropped:
            unit.pop(key, None)
    for vehicle in keys.get("vehicle", {}).values():
        vehicle.pop("spread", None)  # Its draws follow from its name.
    return simengine.Scenario(**keys)


def in_another_unit(scenario, factor):
    """With all power and energy `factor` times as large, and all prices as much smaller."""

    def scaled(value, by):
        if isinstance(value, dict):
            return {key: scaled(entry, by) for key, entry in value.items()}
        return value if isinstance(value, str) else (np.array(value) * by).tolist()

    def converted(table):
        for key, value in table.items():
            if key in ("shift", "interrupt"):
                converted(value)
            elif key == "sessions":
                for session in value:
                    converted(session)
            elif key in SIZES:
                table[key] = scaled(value, factor)
            elif key == "emissions" or (key.endswith(PRICES) and key != "discomfort_price"):
                table[key] = scaled(value, 1 / factor)

    keys = as_given(scenario)
    for kind in KINDS:
        for table in keys.get(kind, {}).values():
            converted(table)
    for name, series in keys["series"].items():
        if not name.endswith("_outdoor"):
            keys["series"][name] = scaled(series, 1 / factor if name.endswith("_price") else factor)
    return simengine.Scenario(**keys | {"power_unit": "kW" if factor > 1 else "MW"})


def renamed_and_shuffled(scenario, seed):
    keys, rng = as_given(scenario), np.random.default_rng(seed)
    old = [name for kind in KINDS for name in keys.get(kind, {})]
    new = {name: f"n{number}" for name, number in zip(old, rng.permutation(len(old)), strict=True)}

    def reworded(table):
        table |= {key: new[table[key]] for key in NAMING_A_BUS if table.get(key)}
        if "outputs" in table:
            table["outputs"] = {new[bus]: share for bus, share in reversed(table["outputs"].items())}
        return table

    for kind in KINDS:
        tables = keys.get(kind, {})
        keys[kind] = {new[name]: reworded(tables[name]) for name in sorted(tables, key=new.get)}
    return simengine.Scenario(**keys)


def with_loose_limits(scenario, limit, seed):
    """With `limit` for the limits that are not stated, and for some that are."""
    keys, rng = as_given(scenario), np.random.default_rng(seed)
    for market in keys["market"].values():
        market.setdefault("import_max", limit)
        if "sell_price" in market:
            market.setdefault("export_max", limit)
    for unit in keys["converter"].values():
        unit.setdefault("ramp", limit)
    # Heat is never sold, so these can only run as far as something wants it, or their input is limited.
    for name in ("boiler", "pump", "absorber"):
        if name in keys["converter"] and rng.random() < 0.5:
            keys["converter"][name]["capacity"] = limit
    for store in keys["storage"].values():
        store |= {key: limit for key in ("charge_max", "discharge_max") if rng.random() < 0.3}
    for link in keys.get("link", {}).values():
        if rng.random() < 0.5:
            link["capacity"] = limit
    for building in keys.get("building", {}).values():
        for side in ("heat", "cooling"):
            if f"{side}_bus" in building:
                building.setdefault(f"{side}_max", limit)
    return simengine.Scenario(**keys)
