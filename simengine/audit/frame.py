"""The checks of links, markets and buses. Each tests its columns, and books its flows and its costs."""

import math

import numpy as np

from simengine.audit import commitments
from simengine.audit import network as physics
from simengine.audit.charges import check_charges
from simengine.audit.checker import ABSOLUTE, RELATIVE
from simengine.audit.context import AuditContext
from simengine.audit.starving import may_be_starved
from simengine.scenario.bus import Bus
from simengine.scenario.market import Market
from simengine.scenario.network.link import Link


def check_link(context: AuditContext, name: str, spec: Link) -> None:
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
            due, fed = np.maximum(sign * accepted, 0), ~may_be_starved(context, sender, sent)
            checker.within(
                name, "set-point", f"under its set-point, what {sender} sends", sent, due * fed, due
            )


def check_market(context: AuditContext, name: str, spec: Market) -> None:
    bought = context.bounded(name, "import", context.value(spec.import_max))
    sold = context.bounded(name, "export", context.value(spec.export_max))
    context.checker.require(
        name, "direction", np.minimum(bought, sold) <= ABSOLUTE, "it runs both ways at once"
    )
    most_sold, most_bought = (
        np.broadcast_to(commitments.most_nominated(context, limit), bought.shape)
        for limit in (spec.export_max, spec.import_max)
    )
    nominated = np.clip(commitments.day_ahead(context, name), -most_sold, most_bought)
    context.expect(name, "day_ahead", "nomination", nominated)
    changes = np.zeros_like(nominated)
    for place, revised in commitments.revisions(context, name):
        revised = np.clip(revised, -most_sold[place], most_bought[place])
        changes[place] += abs(revised - nominated[place])
        nominated[place] = revised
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
    check_charges(context, name, bought)


def check_bus(context: AuditContext, name: str, spec: Bus) -> None:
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
