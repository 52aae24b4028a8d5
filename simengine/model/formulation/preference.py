"""Which of several equally cheap plans is taken: the one that a careful operator would.

Each block weighs its flows with these numbers, in the order of their size:

1. Free energy is used or stored before any is wasted, and sooner rather than later.
2. The least energy moves through stores, converters and links.
3. What is metered is put off, as later forecasts are better. But a vehicle charges sooner.
4. Nominations lie near the flow.
5. Of devices that could do the same, the same one always does, whatever their names and order.
"""

from dataclasses import dataclass

import numpy as np

from simengine.common.arrays import Array


@dataclass(frozen=True)
class Weight:
    """On each unit of a flow: `always`, plus `early` × a factor that falls from 1 over the horizon."""

    always: float = 0.0
    early: float = 0.0

    def __add__(self, other: "Weight") -> "Weight":
        return Weight(self.always + other.always, self.early + other.early)

    def __mul__(self, factor: float) -> "Weight":
        return Weight(self.always * factor, self.early * factor)

    def over(self, steps: int) -> Array:
        # Not a straight line, on which doing one thing sooner and another later would tie again.
        return np.asarray(self.always + self.early * np.exp(-np.arange(steps) / steps))


CURTAILING = Weight(1.0, 0.1)
# The plant, too, curtails before it spills.
SPILLING = CURTAILING * 1.02
# Exports for no money. They need no cap, so they come before curtailing.
GIVING_AWAY = CURTAILING * 0.92
TAKING_FOR_FREE = CURTAILING * -0.3
# Above any waste, so that burning energy in a store, a link or a converter never looks like using it.
LOSING = Weight(1.15)
SHEDDING = Weight(0.5, 0.05)
CONVERTING = Weight(0.15)
STORING = Weight(0.1)
SENDING = Weight(0.01)
# Well below STORING, or a store would cycle only to put off a purchase.
METERING = Weight(early=0.02)
# Above the METERING of a flow's fuel, and too small for a store to cycle only to charge a vehicle sooner.
HASTENING = Weight(0.15, -0.15)
STRAYING = Weight(0.001)
# Times a device's rank, from 0 to 1.
RANKING = Weight(early=0.004)

# A weight of 1 counts as much as a typical price ÷ this. HiGHS's tolerances are absolute, so it is the prices
# that are scaled up: the finest differences between weights then still show, in any unit and currency.
TYPICAL_PRICE = 1e4
# No scaled price may be larger, or its rounding would exceed those tolerances.
HIGHEST_PRICE = 1e10
