"""Links between buses of one carrier."""

import math
from typing import Any

import numpy as np

from simengine.common.arrays import Numbers
from simengine.devices.keys import EFFICIENCY, BusName, Values, VaryingLimit, limit_of
from simengine.errors import InputError
from simengine.scenario.network.heat_pipe import retained
from simengine.scenario.network.physical import LinkPhysics
from simengine.tables.table import key
from simengine.tables.values import Fraction


class Link(LinkPhysics):
    """Carries energy either way between two buses of one carrier: `[link.NAME]`.

    As `from` is a keyword, Python calls that key `from_`.

    In a planner's model, `NAME.forth` and `NAME.back` are the power sent from `from` and from `to`. A heat
    pipe also has the binary variables `NAME.runs_forth` and `NAME.runs_back`.
    """

    from_: BusName = key("The bus at one end. In Python this key is `from_`.", alias="from")
    to: BusName = key("The bus at the other end. A flow towards this bus is positive.")
    capacity: VaryingLimit = key("The highest power that can be sent, in either direction.", "power")
    efficiency: Fraction = key("The share of the power sent that arrives.", "fraction", 1.0)

    def __init__(self, /, **keys: Any) -> None:
        if "from_" in keys and "from" not in keys:
            keys["from"] = keys.pop("from_")
        super().__init__(**keys)

    def _complete(self) -> None:
        if self.efficiency < EFFICIENCY.least:
            raise InputError("must be above 0", "efficiency")
        self._check_physics()
        if self.heat_loss:
            self._fill(efficiency=retained(self))
            if self.efficiency < EFFICIENCY.least:
                raise InputError(
                    "is so high that no heat arrives; give it in W per metre and kelvin, like 0.3",
                    "heat_loss",
                )


def most_sent(link: Link, values: Values) -> Numbers:
    """The most that may be sent, from either end."""
    capacity = limit_of(link.capacity, values)
    return capacity if link.max_apparent_power is None else np.minimum(capacity, most_ever_sent(link))


def most_ever_sent(link: Link) -> float:
    """The most that may be sent in any step, so far as the keys tell."""
    rated = math.inf if link.max_apparent_power is None else link.max_apparent_power * link.power_factor
    return min(link.capacity, rated) if isinstance(link.capacity, float) else rated
