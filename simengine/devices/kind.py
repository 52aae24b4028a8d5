"""The base class of every kind of device."""

from __future__ import annotations

from collections.abc import Iterable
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
    """A kind of device. Its fields are the keys of its table, and an instance is one device.

    A kind states its physics three times: for the plant, for the model and for the audit. When the
    engine calls these methods, each key that may vary is a number or the name of a series.
    """

    def declare(self, site: Site) -> Declaration:
        """Describe this device on a `site`, or raise InputError if its keys do not suit it."""
        raise NotImplementedError

    def plant(self) -> type[DevicePlant[Any]]:
        """The class that plays this device in the plant."""
        raise NotImplementedError

    def formulate(self, block: Block) -> None:
        """Add its variables, constraints and costs to its `block` of the model.

        Without this method, rules still play the kind, and planners refuse it.
        """
        raise NotImplementedError

    def audit(self, audit: DeviceAudit) -> None:
        """Check its logged columns and book its costs, through `audit`.

        Without this method, the audit books its flows and says that it checked no more.
        """
        raise NotImplementedError

    def warnings(self, site: Site, values: Values) -> Iterable[tuple[str, str, str]]:
        """What is legal but probably not meant, on a `site` whose series have these `values`.

        Returns:
            For each warning: a word for its kind, the key that it is about (or ""), and a message.
        """
        return ()


def has_method(device: Device, method: str) -> bool:
    """Whether a device's kind has its own."""
    return getattr(type(device), method) is not getattr(Device, method)
