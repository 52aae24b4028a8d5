"""Links between buses of one carrier."""

import math
from collections.abc import Iterator
from typing import Any, ClassVar

import numpy as np
from pydantic import Field

from simengine.arrays import Numbers
from simengine.errors import InputError
from simengine.scenario.components import EFFICIENCY, POWER, Component, Values, value_of
from simengine.scenario.heat_pipes import retained
from simengine.scenario.keys import Fraction
from simengine.scenario.physical import LinkPhysics
from simengine.scenario.sources import VaryingLimit


class Link(Component, LinkPhysics):
    """Carries energy either way. As `from` is a keyword, Python calls that key `from_`."""

    _roles: ClassVar = {"capacity": POWER}

    from_: str = Field(alias="from")
    to: str
    capacity: VaryingLimit
    efficiency: Fraction = 1.0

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
                    "lets no heat arrive; it is in W per metre and kelvin, like 0.3", "heat_loss"
                )

    def _buses(self) -> Iterator[tuple[str, str]]:
        yield from (("from", self.from_), ("to", self.to))

    def _most(self, values: Values) -> Numbers:
        """The most that may be sent, from either end."""
        capacity = value_of(self.capacity, values)
        return capacity if self.max_apparent_power is None else np.minimum(capacity, self._most_ever)

    @property
    def _most_ever(self) -> float:
        """The most that may be sent in any step, so far as the keys tell."""
        rated = math.inf if self.max_apparent_power is None else self.max_apparent_power * self.power_factor
        return min(self.capacity, rated) if isinstance(self.capacity, float) else rated
