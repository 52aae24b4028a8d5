"""Numbers from -1 to 1 as set-points. The environments and a wrapped policy share this code."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from simengine.common.arrays import Array
from simengine.devices.declaration import Control
from simengine.devices.keys import value_of
from simengine.errors import InputError, unknown
from simengine.runtime.view import View
from simengine.scenario.site import Site, topology_of
from simengine.series.outline import has_no_limit
from simengine.tables.table import brief


def default_control(site: Site) -> list[str]:
    """What `follow` leaves alone: stores that a market backs, and flexible devices. Or else what there is."""
    having = topology_of(site).having
    backed = [name for name, store in having("buffer").items() if site.tree_of(store.ports[0].bus).market]
    flexible = having("flexible")
    backed += [name for name, each in flexible.items() if _has_limits(site, each.controls[0])]
    return backed or list(having("buffer") or having("coupled") or having("curtailable") or flexible)


def _has_limits(site: Site, control: Control) -> bool:
    if isinstance(control.high, str) and has_no_limit(site.series[control.high]):
        return False
    return bool(control.low != -np.inf and control.high != np.inf)


@dataclass(frozen=True)
class Controls:
    names: Sequence[str]
    residual: bool

    def check(self, site: Site) -> None:
        controls = topology_of(site).controls
        if not self.names:
            raise InputError("the agent has nothing to set; name a store, converter or renewable", "control")
        for name in self.names:
            if name in site.market:
                cure = "leave its nominations to the strategy `before` the agent"
                raise InputError(f"{name!r} is a market, which takes what is left over; {cure}", "control")
            if name not in controls:
                raise InputError(unknown("store, converter or renewable", name, controls), "control")
            if not _has_limits(site, controls[name][1]):
                cause = f"an action is a share of the power of {name!r}, which has no limit"
                raise InputError(f"{cause}; give it a finite one", "control")
            if self.names.count(name) > 1:
                raise InputError(f"{name!r} is named twice; name each device once", "control")

    def read(self, action: Any, runs: tuple[int, ...]) -> Array:
        """A checked copy of an action, clipped to the range. `runs` is the shape of the run axis, if any."""
        shape = (*runs, len(self.names))
        try:
            values = np.asarray(action)
        except (TypeError, ValueError):
            values = np.asarray(None)
        if values.dtype.kind not in "fiub":
            raise InputError(f"{brief(action)} is not an array of numbers; give the shape {shape}", "action")
        if values.shape != shape:
            cure = f"give {shape}, with a number for each of {', '.join(self.names)}"
            raise InputError(f"has the shape {values.shape}; {cure}", "action")
        if not np.isfinite(values).all():
            place = tuple(np.argwhere(~np.isfinite(values))[0])
            cause = f"is {values[place]} for {self.names[place[-1]]!r}{f' in row {place[0]}' if runs else ''}"
            raise InputError(f"{cause}; give numbers from -1 to 1", "action")
        return values.astype(float).clip(-1, 1)

    def setpoints(self, view: View, action: Array) -> dict[str, Array]:
        return {name: self._setpoint(view, name, action[..., at]) for at, name in enumerate(self.names)}

    def _setpoint(self, view: View, name: str, action: Array) -> Any:
        site, before = view.scenario, view.setpoints[name]
        device, control = topology_of(site).controls[name]
        low, high = value_of(control.low, view.estimate), value_of(control.high, view.estimate)
        if site.declared[device].role == "curtailable":
            if self.residual:
                return np.where(action < 0, np.minimum(before, high), before) + action * high
            # Under a measurement delay there may be more than was estimated, so 1 is no cap at all.
            return np.where(action < 1, (action + 1) / 2 * high, np.inf)
        role = site.declared[device].role
        if self.residual and role == "flexible":
            # Where its own control is in charge, the action changes what that would do.
            flows, ratios = view.flows(device), site.declared[device].ratios(view.estimate)
            before = np.where(np.isinf(before), sum(flows[bus] / ratios[bus] for bus in flows), before)
        if self.residual:
            setpoint = before + action * (high - low)
        elif role == "buffer" or (role == "flexible" and control.low and control.high):
            setpoint = action * np.where(action < 0, -low, high)
        else:
            setpoint = low + (action + 1) / 2 * (high - low)
        if role != "coupled" and not control.switch:
            return setpoint
        # The plant raises any positive set-point to the minimum, so only exactly -1 would stop the unit.
        stops = (setpoint < control.minimum / 2) & (action != 0 if self.residual else True)
        return np.where(stops, 0.0, setpoint)
