"""What takes the place of a plug-in kind whose code is not at hand."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, ClassVar

from simengine.devices.declaration import Declaration
from simengine.devices.kind import Device

if TYPE_CHECKING:
    from simengine.scenario.site import Site


class StandIn(Device):
    """It has the kind's keys and its devices' saved declarations. So it can be read, but not played."""

    saved: ClassVar[Mapping[str, Declaration]]

    def declare(self, site: Site) -> Declaration:
        tables = (site.model_extra or {}).values()
        return self.saved[next(name for table in tables for name, device in table.items() if device is self)]
