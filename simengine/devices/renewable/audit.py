"""The audit of a renewable."""

import numpy as np

from simengine.audit.device import DeviceAudit, context_of
from simengine.devices.renewable.spec import Renewable
from simengine.scenario.site import Site


def check_renewable(audit: DeviceAudit, spec: Renewable) -> None:
    context, name = context_of(audit), audit.name
    available = context.expect(name, "available", "series", context.value(spec.available))
    output = context.bounded(name, "output", available)
    context.follows(name, output, context.accepted(name, lambda asked: np.clip(asked, 0, available)))
    context.amounts["curtailed"].add((available - output) * context.hours)
    context.pay("curtailment", spec.curtail_cost, available - output)
    context.pay("operation", spec.cost, output)


def curtailment_prices(site: Site) -> list[float]:
    return [unit.curtail_cost for unit in site.renewable.values()]
