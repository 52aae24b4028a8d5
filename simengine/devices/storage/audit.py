"""The audit of a store."""

import math

import numpy as np

from simengine.audit.checker import ABSOLUTE, RELATIVE
from simengine.audit.context import previous
from simengine.audit.device import DeviceAudit, context_of
from simengine.common.arrays import Array
from simengine.devices.storage.prices import refill_price
from simengine.devices.storage.spec import Storage
from simengine.devices.storage.wear import Wear
from simengine.scenario.prices import SupplyPrices


def check_storage(audit: DeviceAudit, spec: Storage) -> None:
    context, name = context_of(audit), audit.name
    checker, hours = context.checker, context.hours
    charge = context.bounded(name, "charge", spec.charge_max)
    discharge = context.bounded(name, "discharge", spec.discharge_max)
    checker.require(name, "direction", np.minimum(charge, discharge) <= ABSOLUTE, "it runs both ways at once")
    level = context.bounded(name, "level", spec.max_level)
    left = previous(level, spec.initial) * (1 - spec.loss) ** hours
    gain = (charge * spec.charge_efficiency - discharge / spec.discharge_efficiency) * hours
    checker.equal(name, "level", "level", level, left + gain, RELATIVE * left)
    # Only a leak may take a store below its minimum.
    checker.within(
        name, "limit", "level", level, np.minimum(left, spec.min_level) - RELATIVE * left, math.inf
    )

    def net_discharge_to(target: float) -> Array:
        drop = (left - target) / hours
        power = np.where(drop > 0, drop * spec.discharge_efficiency, drop / spec.charge_efficiency)
        return np.asarray(np.clip(power, -spec.charge_max, spec.discharge_max))

    low, high = np.minimum(net_discharge_to(spec.max_level), 0), net_discharge_to(spec.min_level)
    flow = discharge - charge
    context.follows(name, flow, context.accepted(name, lambda asked: np.clip(asked, low, high)))
    context.pay("operation", spec.charge_cost, charge)
    context.pay("operation", spec.discharge_cost, discharge)
    if spec.wear and spec.capacity:
        context.costs["operation"].add(_wear(spec.wear, gain / spec.capacity))
    refill = np.broadcast_to(refill_price(spec, SupplyPrices(context.site, context.values)), level.shape).max(
        axis=1
    )
    short, terminal = spec.final - level[:, -1], np.zeros_like(level)
    terminal[:, -1] = short * np.where(short > 0, refill, spec.leftover_price)
    context.costs["terminal"].add(terminal)


def _wear(wear: Wear, gain: Array) -> Array:
    """By layers of depth, all full at first. A flow takes the shallowest that it can; the last is endless."""
    depths, cycles = np.array(wear.cycle_life).T
    widths = np.diff(depths, prepend=0)
    prices = np.diff(wear.replacement_cost / cycles, prepend=0) / widths
    widths[-1] = math.inf
    emptied, cost = np.zeros((len(widths), len(gain))), np.zeros_like(gain)
    for step, left in enumerate(-gain.T):
        for layer, width, price in zip(emptied, widths, prices, strict=True):
            drawn = np.clip(left, -layer, width - layer)
            cost[:, step] += price * np.maximum(drawn, 0)
            layer += drawn
            left -= drawn
    return cost
