"""The audit of a load."""

import numpy as np

from simengine.audit.checker import RELATIVE
from simengine.audit.context import AuditContext, previous
from simengine.audit.device import DeviceAudit, context_of
from simengine.common.arrays import Array, Numbers
from simengine.devices.load.spec import Flexibility, Load
from simengine.tables.values import Share


def check_load(audit: DeviceAudit, spec: Load) -> None:
    context, name = context_of(audit), audit.name
    demand = context.expect(name, "demand", "series", context.value(spec.demand))
    lowered = np.zeros_like(demand)
    if spec.shift:
        reach = _reach(spec.shift, demand)
        shift = _done(context, name, "shift", np.maximum(-reach, -demand), reach)
        lowered = np.maximum(-shift, 0)
        context.pay("flexibility", spec.shift.price, lowered)
        _debt(context, name, shift, context.site.bus[spec.bus].lost_load_price)
    if spec.interrupt:
        cut = _done(
            context, name, "interrupt", 0.0, np.minimum(_reach(spec.interrupt, demand), demand - lowered)
        )
        context.pay("flexibility", spec.interrupt.price, cut)


def _reach(terms: Flexibility, demand: Array) -> Numbers:
    return terms.max.fraction * demand if isinstance(terms.max, Share) else terms.max


def _done(context: AuditContext, name: str, action: str, low: Numbers, high: Numbers) -> Array:
    accepted = context.accepted(f"{name}.{action}", lambda asked: np.clip(asked, low, high))
    return context.expect(name, action, "set-point", accepted)


def _debt(context: AuditContext, name: str, shift: Array, price: float) -> None:
    time, before = context.site.time, previous(context.column(name, "owed"), 0.0)
    closes = np.arange(1, time.steps + 1) % time.steps_per_day == 0
    closes[-1] = True
    left, slack = before - shift * context.hours, RELATIVE * abs(before)
    context.expect(name, "owed", "owed", np.where(closes, 0.0, left), slack)
    unsettled = context.expect(name, "unsettled", "owed", np.where(closes, left, 0.0), slack)
    context.costs["unserved"].add(price * abs(unsettled))
    context.amounts["unserved"].add(np.maximum(unsettled, 0))
