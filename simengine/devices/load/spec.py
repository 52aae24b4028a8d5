"""A load's keys, and what it declares."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from simengine.common.arrays import Numbers, clip
from simengine.devices.declaration import Control, Declaration, Port, State
from simengine.devices.keys import BusName, Values, VaryingPower, value_of
from simengine.devices.kind import Device
from simengine.errors import InputError
from simengine.tables.table import Table, is_stated, key
from simengine.tables.values import LimitOrShare, NonNegative, Share

if TYPE_CHECKING:
    from simengine.devices import Block, DeviceAudit, DevicePlant
    from simengine.scenario.site import Site


class Flexibility(Table):
    """Demand response: how far a load may be moved in a step, and what that costs."""

    max: LimitOrShare = key(
        "The most power that is shifted (up or down) or interrupted in a step. It may be a share of the "
        'step\'s demand, such as `"20%"`.',
        "power",
    )
    price: NonNegative = key(
        "The cost of the energy by which the load is lowered or interrupted.",
        "price",
        0.0,
        default_text="0 for `shift`; required for `interrupt`",
    )

    def most(self, demand: Numbers) -> Numbers:
        """`max` as power, where the load has this `demand`."""
        return self.max.fraction * demand if isinstance(self.max, Share) else self.max


class Load(Device):
    """A demand on one bus, which may be shifted or interrupted: `[load.NAME]`.

    The bus must serve demand + shift − interrupt. Only a step's own demand can be lowered or interrupted,
    so a load never falls below 0. Postponed energy is logged as `owed`, and energy that is used early as a
    negative `owed`. What remains after each 24 h, and at the episode's end, is logged as `unsettled` and
    costs the bus's `lost_load_price`. Postponed energy that is never used also counts as unserved energy.
    """

    bus: BusName = key("The bus that supplies the load.")
    demand: VaryingPower = key("The power that the load needs.", "power")
    shift: Flexibility | None = key(
        "Load shifting: the load may rise or fall, and must make up for that within the day.", default=None
    )
    interrupt: Flexibility | None = key(
        "Interruptible load: the load may be cut, and does not make up for that later.", default=None
    )

    def _complete(self) -> None:
        if self.interrupt and not is_stated(self.interrupt, "price"):
            raise InputError("is required, or cutting the load would be free; add it", "interrupt", "price")

    def clip(self, shift: Numbers, interrupt: Numbers, values: Values) -> tuple[Numbers, Numbers]:
        """What the plant makes of the set-points `shift` and `interrupt`, given the series' `values`.

        Only the step's own demand can be put off or cut. All are power.
        """
        demand = value_of(self.demand, values)
        reach, cut = (part.most(demand) if part else 0.0 for part in (self.shift, self.interrupt))
        shift = clip(shift, -np.minimum(reach, demand), reach)
        return shift, clip(interrupt, 0.0, np.minimum(cut, demand + np.minimum(shift, 0)))

    def declare(self, site: Site) -> Declaration:
        takes, columns, controls, states, lines = {"demand": 1}, {"demand": "power"}, [], [], []
        if self.interrupt:
            columns |= dict.fromkeys(("interrupt", "interrupt.requested", "interrupt.clipped"), "power")
        if self.shift:
            columns |= dict.fromkeys(("shift", "shift.requested", "shift.clipped"), "power")
            columns |= {"owed": "energy", "unsettled": "energy"}
            takes["shift"] = 1
            ends = {"low": self._most_put_off, "high": self._most_raised}
            controls.append(Control(name="shift", outcome={"shift": 1}, label="shifted", **ends))  # type: ignore[arg-type]
            lines.append("unserved")
        if self.interrupt:
            takes["interrupt"] = -1
            controls.append(
                Control(name="interrupt", outcome={"interrupt": 1}, label="interrupted", high=self._most_cut)
            )
        if controls:
            title = "Energy put off, and still owed" if self.shift else ""
            # Drawn before it is settled, so that a day that does not net to zero shows.
            states.append(State("owed", chart=title, charted={"owed": 1, "unsettled": 1} if title else {}))
            lines.append("flexibility")
        price = max((terms.price for terms in (self.shift, self.interrupt) if terms), default=0.0)
        most = self._most_taken if self.shift else self.demand
        return Declaration(
            ports=[Port(self.bus, takes=takes, most_taken=most, demand=self.demand, price=price)],
            columns=columns,
            controls=controls,
            states=states,
            cost_lines=lines,
            two_stage=True,
        )

    def _most_raised(self, values: Values) -> Numbers:
        return self.shift.most(value_of(self.demand, values)) if self.shift else 0.0

    def _most_put_off(self, values: Values) -> Numbers:
        return -self._most_raised(values)

    def _most_cut(self, values: Values) -> Numbers:
        return self.interrupt.most(value_of(self.demand, values)) if self.interrupt else 0.0

    def _most_taken(self, values: Values) -> Numbers:
        return value_of(self.demand, values) + self._most_raised(values)

    def plant(self) -> type[DevicePlant[Any]]:
        from simengine.devices.load.plant import FlexibleLoadPlant, LoadPlant

        return FlexibleLoadPlant if self.shift or self.interrupt else LoadPlant

    def formulate(self, block: Block) -> None:
        from simengine.devices.load.model import add_load

        add_load(block, self)

    def audit(self, audit: DeviceAudit) -> None:
        from simengine.devices.load.audit import check_load

        check_load(audit, self)
