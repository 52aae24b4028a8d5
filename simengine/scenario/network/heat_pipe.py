"""Heat pipes, with a constant mass flow while they run.

The sender heats the return water: inlet = return + sent / (mass flow × specific heat). On its way the
water cools, and the receiver takes it back to the return temperature. So the first part of what is sent
only keeps the pipe warm, and of the rest a fixed share arrives.
"""

import math
from dataclasses import dataclass

from simengine.errors import InputError
from simengine.scenario.network.physical import LinkPhysics

SPECIFIC_HEAT = 4190.0  # J/(kg K), of water at 70 °C
WATTS = {"MW": 1e6, "kW": 1e3}


@dataclass(frozen=True)
class HeatPipe:
    """`warming`, `least` and `most` are powers sent. The last two are where the temperature limits lie."""

    per_degree: float
    warming: float
    least: float
    most: float


def retained(link: LinkPhysics) -> float:
    """The share of the water's lead over the ground's temperature that is left at the outlet."""
    return math.exp(-link.heat_loss * 1000 * link.length / (SPECIFIC_HEAT * (link.mass_flow or math.inf)))


def heat_pipe(link: LinkPhysics, power_unit: str) -> HeatPipe:
    assert link.mass_flow and link.return_temperature is not None
    back, kept = link.return_temperature, retained(link)
    per_degree = link.mass_flow * SPECIFIC_HEAT / WATTS[power_unit]
    # What water that set out at the return temperature would lose.
    cooling = (1 - kept) * (back - link.ambient_temperature) + link.temperature_drop * link.length
    lead = 0.0 if link.min_temperature is None else max(link.min_temperature - back, 0.0)
    coolest = back + (lead + cooling) / kept
    hottest = math.inf if link.max_temperature is None else link.max_temperature
    if coolest > hottest:
        cause = f"water must enter the pipe at {coolest:.4g} °C to arrive at {back + lead:g} °C"
        raise InputError(f"{cause}; widen the limits, or raise `mass_flow`", "max_temperature")
    return HeatPipe(
        per_degree, per_degree * cooling / kept, per_degree * (coolest - back), per_degree * (hottest - back)
    )
