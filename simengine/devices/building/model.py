"""Buildings: T = a × previous + (1 − a) × (outdoor + (heat − cooling + gains) / conductance).

Here a = exp(−conductance × Δt / capacity). The band and `final` are priced and never enforced, so there is a
plan from any temperature. What is missing is counted as power or energy, like the model's other flows.
"""

import math
from functools import partial
from typing import Any

import numpy as np

from simengine.devices import Block, Horizon
from simengine.devices.building.prices import discomfort_price, refill_price
from simengine.devices.building.spec import SIGNS, Building, band, buses, final

# A building without a limit may still overshoot its band by this many kelvins in one step.
OVERSHOOT = 50
# After the horizon, a step counts while this share of the last temperature still shows in it.
FAINTEST = 1e-3


def add_building(block: Block, building: Building) -> None:
    model = _Model(block, building)
    model.add_temperature()
    for side in band(building):
        model.add_comfort(side)
    for side in buses(building):
        if not block.rolling:
            model.add_refill(side)
        elif side in band(building):
            model.add_later_comfort(side)


class _Model:
    """A *side* is "heat" or "cooling", with the end of the band that it keeps."""

    def __init__(self, block: Block, building: Building) -> None:
        self.block, self.building = block, building
        self.buses, self.band = buses(building), band(building)
        self.limits = {"heat": building.heat_max, "cooling": building.cooling_max}
        self.kept = math.exp(-building.conductance * block.hours / building.capacity)
        # The power that makes a step end one kelvin warmer.
        self.per_kelvin = building.conductance / -math.expm1(
            -building.conductance * block.hours / building.capacity
        )
        # Of a unit of that power that is missing for a step.
        self.price = discomfort_price(building, block.site) * block.hours / self.per_kelvin
        self.temperature = block.variable("temperature", low=-math.inf, carried=True)

    def _unheated(self, horizon: Horizon) -> Any:
        """The temperature at which it would settle by itself."""
        building = self.building
        return horizon.value(building.outdoor) + horizon.value(building.gains) / building.conductance

    def add_temperature(self) -> None:
        block, temperature = self.block, self.temperature
        flows = {}
        for side, bus in self.buses.items():
            flows[side] = block.variable(side, high=block.most_taken(bus, partial(self._most, side)))
            # Free energy is stored only up to an end of the band, and never only to be taken out again.
            if len(self.buses) > 1 or not self.band.keys() - {side}:
                block.avoid(flows[side])
        unheated = block.parameter(self._unheated)
        for t in block.steps:
            drift = temperature[t] - self.kept * temperature[t - 1] - (1 - self.kept) * unheated[t]
            block.require(self.per_kelvin * drift == sum(SIGNS[side] * flows[side][t] for side in flows))
            if len(flows) > 1:
                block.exclusive(flows["heat"][t], flows["cooling"][t])

    def _most(self, side: str, horizon: Horizon) -> Any:
        """Enough to go between any two temperatures that matter in one step, against all gains."""
        building = self.building
        keys = (building.outdoor, final(building), *self.band.values())
        matter = np.broadcast_arrays(horizon.state("temperature"), *map(horizon.value, keys))
        span = np.ptp(matter, axis=(0, 2))[:, None] + OVERSHOOT
        return np.minimum(self.per_kelvin * span + horizon.value(building.gains), self.limits[side])

    def add_comfort(self, side: str) -> None:
        block, end = self.block, self.block.parameter(self.band[side])
        missing = block.variable(f"missing_{side}", last_resort=True)
        for t in block.steps:
            block.require(missing[t] >= SIGNS[side] * self.per_kelvin * (end[t] - self.temperature[t]))
            block.pay(self.price * missing[t])

    def add_refill(self, side: str) -> None:
        block, building, bus, last = self.block, self.building, self.buses[side], self.block.steps[-1]

        def highest(horizon: Horizon) -> Any:
            ahead = np.atleast_2d(refill_price(building, block.site, bus, horizon.supply_price(bus)))
            return np.maximum(horizon.state(f"{side}_price"), ahead.max(axis=1, keepdims=True))

        refill = block.variable(f"refill_{side}", last_resort=True)
        colder = final(building) - self.temperature[last]
        block.require(refill[last] >= SIGNS[side] * building.capacity * colder)
        block.pay(block.parameter(highest)[last] * refill[last])

    def add_later_comfort(self, side: str) -> None:
        """Price the discomfort after a rolling horizon that even full power could no longer prevent.

        The horizon's last day is taken to repeat. Each step of the model stands for one step after its end.
        """
        block, sign, time = self.block, SIGNS[side], self.block.site.time

        def weight(horizon: Horizon) -> Any:
            """The share of the last temperature that is left in each later step that counts."""
            ahead = 1 + np.arange(len(horizon.indices))
            shows = self.kept**ahead
            return shows * ((shows > FAINTEST) & (horizon.indices[-1] + ahead < time.steps))

        def needed(horizon: Horizon) -> Any:
            """The kelvins that the last temperature must add to each later step, at full power."""
            steps, shows = len(horizon.indices), weight(horizon)
            day = min(steps, time.steps_per_day)

            def later(values: Any) -> Any:
                return (values + np.zeros(steps))[..., steps - day + np.arange(steps) % day]

            power = sign * self._power(side, horizon)
            steady = later(self._unheated(horizon) + power / self.building.conductance)
            reached = (1 - self.kept) * shows * np.cumsum(steady / np.maximum(shows, FAINTEST), axis=-1)
            return (later(horizon.value(self.band[side])) - reached) * (shows > 0)

        missing = block.variable(f"later_missing_{side}", last_resort=True)
        end, shows, last = block.parameter(needed), block.parameter(weight), self.temperature[block.steps[-1]]
        for t in block.steps:
            block.require(missing[t] >= sign * self.per_kelvin * (end[t] - shows[t] * last))
            block.pay(self.price * missing[t])

    def _power(self, side: str, horizon: Horizon) -> Any:
        """The most that it could get: its limit, or all that can feed its bus and those linked to it."""
        site = self.block.site
        tree = site.tree_of(self.buses[side])
        ports = [port for each in site.declared.values() for port in each.ports if port.bus in tree.buses]
        supply = sum(horizon.value(port.most_given) for port in ports)
        if tree.market:
            supply = supply + horizon.value(site.market[tree.market].import_max)
        return np.minimum(supply, self._most(side, horizon))
