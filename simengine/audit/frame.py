"""One check for each kind of device. Each tests its own columns, and books its bus flows and its costs."""

import math
from collections.abc import Callable
from graphlib import CycleError, TopologicalSorter
from typing import Any

import numpy as np

from simengine.audit import network as physics
from simengine.audit import plans
from simengine.audit.checker import ABSOLUTE, RELATIVE
from simengine.audit.context import NOISE, AuditContext, previous
from simengine.common.arrays import Array, Numbers
from simengine.devices.load import audit as flexibility
from simengine.devices.storage.wear import Wear
from simengine.scenario.components import Bus, Converter, Load, Market, Renewable, Storage
from simengine.scenario.network.link import Link
from simengine.scenario.prices import refill_price
from simengine.scenario.site import Site, topology_of


def load(context: AuditContext, name: str, spec: Load) -> None:
    demand = context.expect(name, "demand", "series", context.value(spec.demand))
    for part in (demand, *flexibility.moves(context, name, spec, demand)):
        context.supply[spec.bus].add(-part)
        context.demand[spec.bus].add(part)


def renewable(context: AuditContext, name: str, spec: Renewable) -> None:
    available = context.expect(name, "available", "series", context.value(spec.available))
    output = context.bounded(name, "output", available)
    _follows(context, name, output, context.accepted(name, lambda asked: np.clip(asked, 0, available)))
    context.supply[spec.bus].add(output)
    context.amounts["curtailed"].add((available - output) * context.hours)
    context.pay("curtailment", spec.curtail_cost, available - output)
    context.pay("operation", spec.cost, output)


def storage(context: AuditContext, name: str, spec: Storage) -> None:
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
    _follows(context, name, flow, context.accepted(name, lambda asked: np.clip(asked, low, high)))
    context.supply[spec.bus].add(flow)
    context.pay("operation", spec.charge_cost, charge)
    context.pay("operation", spec.discharge_cost, discharge)
    if spec.wear and spec.capacity:
        context.costs["operation"].add(_wear(spec.wear, gain / spec.capacity))
    _adjustment(context, name, spec.adjust_cost, flow)
    refill = np.broadcast_to(refill_price(context.site, spec, context.values), level.shape).max(axis=1)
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


def converter(context: AuditContext, name: str, spec: Converter) -> None:
    checker, capacity = context.checker, context.value(spec.capacity)
    output, on = context.bounded(name, "output", capacity), context.column(name, "on")
    # NaN stands for a unit that may begin in any state: fmax and fmin skip it, and comparisons are false.
    initial = math.nan if spec.initial_output is None else spec.initial_output
    before, was_on = previous(output, initial), previous(on, np.sign(initial))
    ramp = spec.ramp * context.hours
    high = np.fmin(np.maximum(before + ramp, spec.min_output), capacity)
    low = np.minimum(np.fmax(before - ramp, spec.min_output), high)
    checker.within(name, "ramp", "under its ramp, output", output, 0.0, high)
    may_run, must_run = _commitment(context, name, spec, on, was_on, before)
    accepted = context.accepted(
        name, lambda asked: np.clip(asked, low, high) * (may_run & (must_run | (asked > 0)))
    )
    bound = (output > 0) | (must_run & (accepted > 0))
    checker.equal(name, "on/off", "on", on, 1.0 * (bound if spec.min_output else output > 0))
    fed = ~_may_be_starved(context, spec.input, output)
    checker.within(name, "ramp", "under its ramp and minimum, output", output, low * (bound & fed), math.inf)
    checker.within(name, "set-point", "under its set-point, output", output, accepted * fed, accepted)
    trip = np.where(bound & (low - output > NOISE), low - output, 0.0)
    context.expect(name, "trip", "trip", trip)

    efficiency = 1.0 if spec.rated_on == spec.input else context.value(spec.outputs[spec.rated_on])
    intake = context.expect(name, "input", "efficiency", output / efficiency)
    for bus, share in spec.outputs.items():
        context.supply[bus].add(intake * context.value(share))
    if spec.input:
        context.supply[spec.input].add(-intake)
    context.emit(spec.emissions, intake)
    context.pay("operation", spec.cost, output)
    context.pay("operation", spec.running_cost, on)
    context.pay("violation", context.site.violation_price, trip)
    context.costs["start"].add(spec.start_cost * (on > was_on) + spec.stop_cost * (on < was_on))
    _adjustment(context, name, spec.adjust_cost, output)


def _commitment(
    context: AuditContext, name: str, spec: Converter, on: Array, was_on: Array, before: Array
) -> tuple[Array, Array]:
    """Check the minimum times. Returns when the unit may run, and when it may not stop."""
    if not spec.min_output:
        return np.ones(on.shape, dtype=bool), np.ones(on.shape, dtype=bool)
    time, require = context.site.time, context.checker.require
    steps = np.arange(time.steps)
    began = -math.inf if spec.initial_time is None else -(spec.initial_time // time.step)
    switched = np.maximum.accumulate(np.where(abs(on - was_on) > 0, steps, began), axis=1)
    held = steps - previous(switched, began)
    able = np.broadcast_to(context.value(spec.capacity) >= spec.min_output, on.shape)
    resting = (was_on == 0) & (held < time.count(spec.min_down))
    young = (was_on > 0) & (held < time.count(spec.min_up)) & able
    fast = (before > max(spec.min_output, spec.ramp * context.hours) + NOISE) & able
    require(name, "minimum time", ~(resting & (on > 0)), "it starts within its min_down")
    require(name, "minimum time", ~(young & (on == 0)), "it stops within its min_up")
    require(name, "ramp", ~(fast & (on == 0)), "it stops faster than its ramp allows")
    return able & ~resting, young | fast


def _may_be_starved(context: AuditContext, bus: str | None, output: Array) -> Array:
    """A unit or a link is turned down only once the bus it draws on serves no load and has no more to buy."""
    if not bus:
        return np.zeros(output.shape, dtype=bool)
    demand = context.demand[bus].total
    slack = NOISE + RELATIVE * demand
    starved = (context.column(bus, "unserved") >= demand - slack) & (context.column(bus, "spilled") <= slack)
    if meter := context.site.market_on(bus):
        starved &= (
            context.column(meter, "import") >= context.site.market[meter].import_max * (1 - RELATIVE) - slack
        )
    # Units that starve each other in a loop are stopped outright in the end.
    return np.asarray(starved | ((output == 0) & _has_loop(context.site)))


def _has_loop(site: Site) -> bool:
    buses: TopologicalSorter[str | None] = TopologicalSorter()
    # Links run either way, so the buses that they join count as one.
    joined: dict[str | None, str] = {bus: group[0] for group in _linked(site) for bus in group}
    for unit in site.converter.values():
        buses.add(joined.get(unit.input), *(joined[bus] for bus in unit.outputs))
    try:
        buses.prepare()
    except CycleError:
        return True
    return False


def _linked(site: Site) -> list[list[str]]:
    return topology_of(site).connected((link.from_, link.to) for link in site.link.values())


def link(context: AuditContext, name: str, spec: Link) -> None:
    checker, capacity, flow = context.checker, context.value(spec.capacity), context.column(name, "flow")
    if spec.max_apparent_power is not None:
        capacity = np.minimum(capacity, spec.max_apparent_power * spec.power_factor)
    checker.within(name, "limit", "flow", flow, -capacity, capacity)
    arriving = (
        physics.heat_delivered(context, name, spec, abs(flow))
        if spec.mass_flow
        else abs(flow) * spec.efficiency
    )
    steered = name in context.site.setpoints
    accepted = context.accepted(name, lambda asked: np.clip(asked, -capacity, capacity)) if steered else None
    for sign, sender, receiver in ((1, spec.from_, spec.to), (-1, spec.to, spec.from_)):
        sent = np.maximum(sign * flow, 0)
        context.supply[sender].add(-sent)
        context.supply[receiver].add(arriving * (sent > 0))
        if accepted is not None:
            due, fed = np.maximum(sign * accepted, 0), ~_may_be_starved(context, sender, sent)
            checker.within(
                name, "set-point", f"under its set-point, what {sender} sends", sent, due * fed, due
            )


def market(context: AuditContext, name: str, spec: Market) -> None:
    bought = context.bounded(name, "import", spec.import_max)
    sold = context.bounded(name, "export", spec.export_max)
    context.checker.require(
        name, "direction", np.minimum(bought, sold) <= ABSOLUTE, "it runs both ways at once"
    )
    nominated = np.clip(plans.day_ahead(context, name), -spec.export_max, spec.import_max)
    context.expect(name, "day_ahead", "nomination", nominated)
    changes = np.zeros_like(nominated)
    for steps, revised in plans.revisions(context, name):
        revised = np.clip(revised, -spec.export_max, spec.import_max)
        changes[:, steps] += abs(revised - nominated[:, steps])
        nominated[:, steps] = revised
    context.expect(name, "nominated", "nomination", nominated)
    context.accepted(name, lambda _: nominated)

    context.supply[spec.bus].add(bought - sold)
    context.emit(spec.emissions, bought)
    price, excess = context.value(spec.buy_price), bought - sold - nominated
    context.pay("energy", price, bought)
    context.pay("energy", context.value(spec.sell_price or 0.0), -sold)
    for fee, power in (
        (spec.intraday_fee, changes),
        (spec.shortfall_fee, np.maximum(excess, 0)),
        (spec.surplus_fee, np.maximum(-excess, 0)),
    ):
        context.pay(
            "fees", fee.fraction * abs(price) if hasattr(fee, "fraction") else context.value(fee), power
        )
    if spec.peak_price:
        _peak(context, name, spec, bought)


def _peak(context: AuditContext, name: str, spec: Market, bought: Array) -> None:
    """Each rise of a period's highest import is paid for in its step."""
    calendar = topology_of(context.site).peak_periods[name]
    episodes = np.array(context.checker.runs) % context.site.time.episodes
    periods, rises = np.cumsum(calendar.opens[episodes], axis=1), np.zeros_like(bought)
    for period in range(1, periods.max() + 1):
        above = np.where(periods == period, np.maximum(bought - spec.paid_peak, 0), 0)
        rises += np.diff(np.maximum.accumulate(above, axis=1), axis=1, prepend=0)
    price = spec.peak_price * calendar.share[episodes]
    context.costs["peak"].add(price * rises)
    context.costs["peak"].size += price * bought


def bus(context: AuditContext, name: str, spec: Bus) -> None:
    unserved = context.bounded(name, "unserved", context.demand[name].total)
    spilled = context.bounded(name, "spilled", math.inf)
    supply = context.supply[name]
    supply.add(unserved - spilled)
    holds = np.asarray(abs(supply.total) <= ABSOLUTE + RELATIVE * supply.size)
    context.checker.require(
        name, "balance", holds, "the bus does not balance:", ("its flows sum to", supply.total)
    )
    context.amounts["unserved"].add(unserved * context.hours)
    context.amounts["spilled"].add(spilled * context.hours)
    context.pay("unserved", spec.lost_load_price, unserved)
    context.pay("spill", spec.spill_price, spilled)


def _follows(context: AuditContext, name: str, flow: Array, accepted: Numbers) -> None:
    """Balancing may bring a flow nearer to 0, but never takes it beyond its set-point."""
    low, high = np.minimum(accepted, 0), np.maximum(accepted, 0)
    context.checker.within(name, "set-point", "under its set-point, its flow", flow, low, high)


def _adjustment(context: AuditContext, name: str, price: float, flow: Array) -> None:
    if price:
        context.pay("adjustment", price, abs(flow - plans.day_ahead(context, name)))


# By the scenario's table. Loads come first, as others need the demand; buses last, as they need all flows.
CHECKS: dict[str, Callable[[AuditContext, str, Any], None]] = {
    "load": load,
    "renewable": renewable,
    "converter": converter,
    "storage": storage,
    "link": link,
    "market": market,
    "bus": bus,
}
