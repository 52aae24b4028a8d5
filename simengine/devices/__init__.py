"""The names for writing a kind of device. The manual's page "Add a kind of device" is the guide."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from simengine.audit.device import DeviceAudit
    from simengine.devices.declaration import Control, Declaration, Port, Reservoir, State
    from simengine.devices.keys import BusName, VaryingNumber, VaryingPower, VaryingPrice, VaryingTemperature
    from simengine.devices.kind import Device
    from simengine.devices.session_device import SessionDevice
    from simengine.model.formulation.block import Block, Horizon
    from simengine.plant.device import DevicePlant, Entry, Step
    from simengine.series.sessions import SessionSeries
    from simengine.tables.table import key
    from simengine.tables.values import Duration, Fraction, Limit, NonNegative, Number, Positive, Temperature

# Names are imported when they are first used, so that a study of rules never loads Pyomo.
_HOMES = {
    "audit.device": ("DeviceAudit",),
    "devices.declaration": ("Control", "Declaration", "Port", "Reservoir", "State"),
    "devices.keys": ("BusName", "VaryingNumber", "VaryingPower", "VaryingPrice", "VaryingTemperature"),
    "devices.kind": ("Device",),
    "devices.session_device": ("SessionDevice",),
    "model.formulation.block": ("Block", "Horizon"),
    "plant.device": ("DevicePlant", "Entry", "Step"),
    "series.sessions": ("SessionSeries",),
    "tables.table": ("key",),
    "tables.values": ("Duration", "Fraction", "Limit", "NonNegative", "Number", "Positive", "Temperature"),
}
__all__ = [
    "Block",
    "BusName",
    "Control",
    "Declaration",
    "Device",
    "DeviceAudit",
    "DevicePlant",
    "Duration",
    "Entry",
    "Fraction",
    "Horizon",
    "Limit",
    "NonNegative",
    "Number",
    "Port",
    "Positive",
    "Reservoir",
    "SessionDevice",
    "SessionSeries",
    "State",
    "Step",
    "Temperature",
    "VaryingNumber",
    "VaryingPower",
    "VaryingPrice",
    "VaryingTemperature",
    "key",
]

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        for module, names in _HOMES.items():
            if name in names:
                return getattr(import_module(f"simengine.{module}"), name)
        raise AttributeError(f"module 'simengine.devices' has no attribute {name!r}")
