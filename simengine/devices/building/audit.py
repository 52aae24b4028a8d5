"""The audit of a building."""

import math
from typing import Any

import numpy as np

from simengine.devices import DeviceAudit
from simengine.devices.building.prices import discomfort_price, refill_price
from simengine.devices.building.spec import SIGNS, Building, buses, final

# The plant takes fewer kelvins than this for rounding, and logs no smaller clipping.
NOISE, UNLOGGED = 1e-9, 1e-6


def check_building(audit: DeviceAudit, spec: Building) -> None:
    heat, cooling, temperature = map(audit.column, ("heat", "cooling", "temperature"))
    decay = math.exp(-audit.hours * spec.conductance / spec.capacity)
    unheated = audit.value(spec.outdoor) + audit.value(spec.gains) / spec.conductance
    coasting = unheated + (audit.before("temperature") - unheated) * decay
    kelvins_per_power = -math.expm1(-audit.hours * spec.conductance / spec.capacity) / spec.conductance
    audit.expect("temperature", coasting + (heat - cooling) * kelvins_per_power)

    low = -math.inf if spec.min_temperature is None else audit.value(spec.min_temperature)
    high = math.inf if spec.max_temperature is None else audit.value(spec.max_temperature)
    needed = (np.maximum(low - coasting, 0) - np.maximum(coasting - high, 0)) / kelvins_per_power
    _check_flows(audit, spec, needed, NOISE / kelvins_per_power)

    outside = np.maximum(low - temperature, 0) + np.maximum(temperature - high, 0)
    audit.expect("discomfort", outside * audit.hours)
    audit.count("discomfort", audit.column("discomfort"))
    audit.pay("discomfort", discomfort_price(spec, audit.site) * audit.column("discomfort"))

    terminal = np.zeros_like(temperature)
    for side, bus in buses(spec).items():
        prices = np.broadcast_to(refill_price(spec, audit.site, bus, audit.supply_price(bus)), terminal.shape)
        kelvins = SIGNS[side] * (final(spec) - temperature[:, -1])
        terminal[:, -1] += prices.max(axis=1) * spec.capacity * kelvins * (kelvins > NOISE)
    audit.pay("terminal", terminal)


def _check_flows(audit: DeviceAudit, spec: Building, needed: Any, noise: float) -> None:
    """It draws its set-point, or what the thermostat `needed`, unless a limit or its bus allows less."""
    requested, thermostat = audit.column("requested"), audit.column("thermostat")
    lowest, highest = -spec.cooling_max if spec.cooling_bus else 0, spec.heat_max if spec.heat_bus else 0
    agrees = np.isclose(requested, np.clip(needed, lowest, highest), atol=UNLOGGED + 2 * noise)
    audit.require((thermostat == 0) | ((thermostat == 1) & agrees), "its thermostat asks for the wrong power")
    allowed = np.clip(requested, lowest, highest)
    audit.within("clipped", requested - allowed - UNLOGGED, requested - allowed + UNLOGGED)
    for side, sign in SIGNS.items():
        due, bus = np.maximum(sign * allowed, 0), buses(spec).get(side)
        audit.within(side, np.where(audit.is_short(bus), 0, due) if bus else 0, due)
