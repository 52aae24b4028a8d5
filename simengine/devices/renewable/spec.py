"""A renewable's keys, and what it declares."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

from simengine.devices.declaration import Control, Declaration, Port
from simengine.devices.keys import BusName, VaryingPower
from simengine.devices.kind import Device
from simengine.tables.table import key
from simengine.tables.values import NonNegative, Number

if TYPE_CHECKING:
    from simengine.devices import Block, DeviceAudit, DevicePlant
    from simengine.scenario.site import Site


class Renewable(Device):
    """Wind, sun or any source that delivers what is available, unless it is curtailed: `[renewable.NAME]`."""

    bus: BusName = key("The bus that the generator feeds.")
    available: VaryingPower = key(
        "The power that the wind or sun makes available, before curtailment.", "power"
    )
    cost: Number = key(
        "The variable cost of the output. A subsidy is a negative cost, and curtailed energy does not "
        "earn it.",
        "price",
        0.0,
    )
    curtail_cost: NonNegative = key(
        "The cost of curtailment: of energy that is available but not delivered.", "price", 0.0
    )

    def declare(self, site: Site) -> Declaration:
        return Declaration(
            ports=[Port(self.bus, gives={"output": 1}, most_given=self.available, price=self.cost)],
            columns=dict.fromkeys(("available", "output", "requested", "clipped"), "power"),
            controls=[Control(outcome={"output": 1}, default=math.inf, high=self.available)],
            cost_lines=["curtailment", "operation"],
            role="curtailable",
            variable_cost=self.cost - self.curtail_cost,
            is_source=True,
            two_stage=True,
        )

    def plant(self) -> type[DevicePlant[Any]]:
        from simengine.devices.renewable.plant import RenewablePlant

        return RenewablePlant

    def formulate(self, block: Block) -> None:
        from simengine.devices.renewable.model import add_renewable

        add_renewable(block, self)

    def audit(self, audit: DeviceAudit) -> None:
        from simengine.devices.renewable.audit import check_renewable

        check_renewable(audit, self)
