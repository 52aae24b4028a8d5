"""A vehicle's keys, and what it declares."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from simengine.devices import (
    BusName,
    Control,
    Declaration,
    Fraction,
    NonNegative,
    Port,
    SessionDevice,
    State,
    key,
)
from simengine.errors import InputError

if TYPE_CHECKING:
    from simengine import Site
    from simengine.devices import Block, DeviceAudit, DevicePlant

# Of the price of lost load. Below 1, so that plans too serve the loads before the vehicles.
SHORTFALL_SHARE = 0.75


class Vehicle(SessionDevice):
    """One charging point, with the electric vehicle that uses it: `[vehicle.NAME]`.

    Its set-point has a store's sign: a negative one charges. Without a set-point, it charges at once at full
    power.
    """

    bus: BusName = key("The bus that it charges from.")
    charge_max: NonNegative = key("The highest charging power, at the bus.", "power")
    charge_efficiency: Fraction = key(
        "The share of the power taken that reaches the battery.", "fraction", 1.0
    )
    discharge_max: NonNegative = key("The highest power that it feeds back (V2G), at the bus.", "power", 0.0)
    discharge_efficiency: Fraction = key(
        "The share of the energy drawn from the battery that reaches the bus.", "fraction", 1.0
    )
    spare: NonNegative = key(
        "How much may be drawn from the battery below its level on arrival.", "energy", 0.0
    )
    shortfall_price: NonNegative | None = key(
        "The cost of the energy that it still needs when it leaves.",
        "price",
        None,
        default_text="¾ of the bus's `lost_load_price` ÷ `charge_efficiency`",
    )

    def declare(self, site: Site) -> Declaration:
        for name in ("charge_efficiency", "discharge_efficiency"):
            if getattr(self, name) < 1e-6:
                raise InputError('must be above 0, like 0.9 or "90%"', name)
        gives = {"discharge": 1} if self.discharge_max else {}
        port = Port(
            self.bus,
            takes={"charge": 1},
            gives=gives,
            most_taken=self.charge_max,
            most_given=self.discharge_max,
            price=(self.shortfall_price or 0.0) * self.charge_efficiency,
        )
        control = Control(
            outcome={**gives, "charge": -1},
            label="discharge − charge" if gives else "− charge",
            default=-self.charge_max,
            low=-self.charge_max,
            high=self.discharge_max,
        )
        # A usual session takes some hours.
        scale = 4 * self.charge_max
        return Declaration(
            ports=[port],
            columns={"charge": "power", "discharge": "power", "plugged": "1"}
            | {"need": "energy", "shortfall": "energy", "requested": "power"},
            controls=[control],
            states=[
                State("need", scale=scale, chart="Energy that vehicles still need"),
                # What the present session has asked for in all.
                State("asked", scale=scale if gives else None),
            ],
            cost_lines=["unserved"],
            role="flexible",
            is_source=bool(gives),
            two_stage=True,
        )

    def warnings(self, site: Site, values: Mapping[str, Any]) -> Iterator[tuple[str, str, str]]:
        if self.spare and not self.discharge_max:
            yield "unused", "spare", "has no effect, as the vehicle cannot feed back; add `discharge_max`"
        plugged, arriving, leaving, _ = (values[name] for name in self.series)
        session = np.cumsum(leaving, dtype=int) - leaving.astype(int)
        asked = np.bincount(session, arriving)
        most = np.bincount(session, plugged) * site.time.step_hours * self.charge_max * self.charge_efficiency
        if (short := asked > most * (1 + 1e-9)).any():
            lacking, unit = (asked - most)[short].sum(), f"{site.power_unit}h"
            cause = (
                f"even at full power, it leaves short in {short.sum():,} of {int(leaving.sum()):,} sessions"
            )
            cure = f"check `charge_max`, and that the energy is in {unit}"
            yield "shortfall", "sessions", f"{cause}, by {lacking:,.4g} {unit} in all; {cure}"

    def plant(self) -> type[DevicePlant[Any]]:
        from simengine.devices.vehicle.plant import VehiclePlant

        return VehiclePlant

    def formulate(self, block: Block) -> None:
        from simengine.devices.vehicle.model import add_vehicle

        add_vehicle(block, self)

    def audit(self, audit: DeviceAudit) -> None:
        from simengine.devices.vehicle.audit import check_vehicle

        check_vehicle(audit, self)


def shortfall_price(vehicle: Vehicle, site: Site) -> float:
    if vehicle.shortfall_price is not None:
        return vehicle.shortfall_price
    return SHORTFALL_SHARE * site.bus[vehicle.bus].lost_load_price / vehicle.charge_efficiency
