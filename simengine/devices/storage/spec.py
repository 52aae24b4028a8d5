"""A store's keys, and what it declares."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

from simengine.devices.declaration import Control, Declaration, Port, Reservoir, State
from simengine.devices.keys import EFFICIENCY, BusName, Values
from simengine.devices.kind import Device
from simengine.devices.storage.wear import Wear, surcharges
from simengine.errors import InputError
from simengine.tables.table import is_stated, key
from simengine.tables.values import Fraction, Level, LevelLimit, Limit, NonNegative, Number, Share

if TYPE_CHECKING:
    from simengine.devices import Block, DeviceAudit, DevicePlant
    from simengine.scenario.site import Site

_LEVEL = "energy, or % of `capacity`"


class Storage(Device):
    """A battery, a heat tank or any other energy store: `[storage.NAME]`.

    Its level, or state of charge, is energy. A key may give a level as a share of the capacity, like "20%".
    """

    bus: BusName = key("The bus that the store is connected to.")
    capacity: Limit = key(
        "The energy capacity. If it is `inf`, the power limits must be finite, and levels cannot be shares.",
        "energy",
    )
    charge_max: Limit = key("The highest charging power, measured at the bus.", "power")
    discharge_max: Limit = key("The highest discharging power, measured at the bus.", "power")
    initial: Level = key(
        "The state of charge (SoC) at the start of each episode. If it is below `min_level`, the store "
        "first charges up to that level.",
        _LEVEL,
    )
    charge_efficiency: Fraction = key("The share of the charging energy that is stored.", "fraction", 1.0)
    discharge_efficiency: Fraction = key(
        "The share of the energy taken out of the store that reaches the bus. The round-trip efficiency "
        "is the product of both efficiencies.",
        "fraction",
        1.0,
    )
    loss: Fraction = key(
        "The self-discharge (standing loss): the share of the stored energy that is lost in an hour.",
        "fraction per hour",
        0.0,
    )
    min_level: Level = key("The minimum state of charge.", _LEVEL, 0.0)
    max_level: LevelLimit = key("The maximum state of charge.", _LEVEL, 0.0, default_text="`capacity`")
    final: Level = key(
        "The target state of charge at the end of the episode. It is not a constraint: missing it costs "
        "`refill_price`.",
        _LEVEL,
        0.0,
        default_text="`initial`",
    )
    refill_price: Number | None = key(
        "The cost of the energy by which the store ends below `final`.", "price", None, default_text="chosen"
    )
    leftover_price: Number = key(
        "The credit for the energy by which the store ends above `final`. It is at most `refill_price`.",
        "price",
        0.0,
    )
    charge_cost: NonNegative = key(
        "The variable cost of charging, without the price of the energy.", "price", 0.0
    )
    discharge_cost: NonNegative = key("The variable cost of discharging.", "price", 0.0)
    wear: Wear | None = key(
        "Battery degradation (cycle ageing): a cost that grows with the depth of discharge.", default=None
    )
    adjust_cost: NonNegative = key(
        "The redispatch cost: it is paid on the deviation from the day-ahead plan, up or down.", "price", 0.0
    )

    def _complete(self) -> None:
        if self.capacity == math.inf:
            self._check_endless()
        self._fill(**{name: part.fraction * self.capacity for name, part in self if isinstance(part, Share)})
        if not is_stated(self, "max_level") or self.max_level == math.inf:
            self._fill(max_level=self.capacity)
        if not is_stated(self, "final"):
            self._fill(final=self.initial)
        for name in ("charge_efficiency", "discharge_efficiency"):
            if getattr(self, name) < EFFICIENCY.least:
                raise InputError("must be above 0", name)
        for name, ceiling in (
            *((level, "capacity") for level in ("initial", "final", "min_level", "max_level")),
            *((level, "max_level") for level in ("min_level", "initial", "final")),
        ):
            level, most = getattr(self, name), getattr(self, ceiling)
            if level > most and not math.isclose(level, most):
                raise InputError(f"{level:g} is above {ceiling}, which is {most:g}; lower it", name)
        if self.refill_price is not None and self.leftover_price > self.refill_price:
            cause = f"is above the refill_price of {self.refill_price:g}; lower it to that or less"
            raise InputError(cause, "leftover_price")

    def _check_endless(self) -> None:
        for name, value in self:
            if isinstance(value, Share | Wear):
                raise InputError("refers to the capacity, which is inf; give a finite `capacity`", name)
            if name in ("charge_max", "discharge_max") and value == math.inf:
                raise InputError(
                    "this key and `capacity` cannot both be inf; give one of them a number", name
                )

    def declare(self, site: Site) -> Declaration:
        hours = site.time.step_hours
        port = Port(
            self.bus,
            takes={"charge": 1},
            gives={"discharge": 1},
            most_taken=min(self.charge_max, self.max_level / (self.charge_efficiency * hours)),
            most_given=min(self.discharge_max, self.max_level * self.discharge_efficiency / hours),
        )
        control = Control(
            outcome={"discharge": 1, "charge": -1},
            label="net discharge",
            low=-self.charge_max,
            high=self.discharge_max,
            adjust_cost=self.adjust_cost,
        )
        states = [
            State("level", self.initial, scale=self.capacity, chart="Storage levels"),
            # The highest so far.
            State("refill_price", -math.inf, from_prices=True),
            # How far it has been drawn down, counted up to each depth of its wear curve.
            *map(State, surcharges(self.wear, self.capacity)),
        ]
        _, wear = next(iter(surcharges(self.wear, self.capacity).values()), (0.0, 0.0))
        reservoir = Reservoir(
            "level",
            min_level=self.min_level,
            max_level=self.max_level,
            final=self.final,
            loss=self.loss,
            charge_efficiency=self.charge_efficiency,
            discharge_efficiency=self.discharge_efficiency,
            discharge_cost=self.discharge_cost + wear / self.discharge_efficiency,
        )
        columns = {"charge": "power", "discharge": "power", "level": "energy"}
        return Declaration(
            ports=[port],
            columns=columns | {"requested": "power", "clipped": "power"},
            controls=[control],
            states=states,
            cost_lines=["operation", "terminal"],
            role="buffer",
            reservoir=reservoir,
            two_stage=True,
        )

    def plant(self) -> type[DevicePlant[Any]]:
        from simengine.devices.storage.plant import StoragePlant

        return StoragePlant

    def formulate(self, block: Block) -> None:
        from simengine.devices.storage.model import add_storage

        add_storage(block, self)

    def audit(self, audit: DeviceAudit) -> None:
        from simengine.devices.storage.audit import check_storage

        check_storage(audit, self)

    def warnings(self, site: Site, values: Values) -> Iterable[tuple[str, str, str]]:
        from simengine.devices.storage.prices import storage_warnings

        return storage_warnings(site, self, values)
