"""The base class of every kind of device."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

from simengine.devices.declaration import Declaration
from simengine.devices.keys import Values
from simengine.tables.table import Table

if TYPE_CHECKING:
    from simengine.audit.device import DeviceAudit
    from simengine.model.formulation.block import Block
    from simengine.plant.device import DevicePlant
    from simengine.scenario.site import Site


class Device(Table):
    """The base class of a kind of device. Its fields are the keys of its table, and an instance is a device.

    Declare each field with `key`. Its type may be `BusName`, `Number`, `NonNegative`, `Positive`, `Limit`
    (which takes `inf`), `Fraction`, `Duration`, `Temperature`, or any other type that pydantic knows. A key
    of the type `VaryingPower`, `VaryingPrice`, `VaryingTemperature` or `VaryingNumber` takes a number or any
    source of a series. Your methods then see a number or the name of a series. A `dict` can hold a `Varying`
    type, but a list or a nested table cannot.

    `declare` and `plant` are required. The other methods are optional.
    """

    def declare(self, site: Site) -> Declaration:
        """Return the `Declaration` of this device on a `site`. Raise InputError for keys that do not fit."""
        raise NotImplementedError

    def keys_from_series(self, site: Site, values: Values) -> Mapping[str, Any]:
        """Fill in keys whose default follows from a series, on a `site` whose series have these `values`.

        It is called once, before `declare`, and may raise InputError for values that do not fit. `values` has
        the higher of the forecast and the actual value in each step. Strategies see all keys, so return
        only what an operator would know, such as a unit's size.
        """
        return {}

    def plant(self) -> type[DevicePlant[Any]]:
        """Return the subclass of `DevicePlant` that simulates this device."""
        raise NotImplementedError

    def formulate(self, block: Block) -> None:
        """Add the device's variables, constraints and costs to its `block` of the optimisation model.

        Without this method, the kind works under rules, but planners refuse it.
        """
        raise NotImplementedError

    def audit(self, audit: DeviceAudit) -> None:
        """Check the device's logged columns and book its costs, through `audit`.

        Without this method, the audit checks only that the flows balance, and says so.
        """
        raise NotImplementedError

    def warnings(self, site: Site, values: Values) -> Iterable[tuple[str, str, str]]:
        """Warn of keys that are valid but probably a mistake, on a `site` whose series have these `values`.

        Returns:
            For each warning: a word for its kind, the key that it is about (or ""), and a message.
        """
        return ()


def has_method(device: Device, method: str) -> bool:
    """Whether a device's kind has its own."""
    return getattr(type(device), method) is not getattr(Device, method)
