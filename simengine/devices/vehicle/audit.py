"""Vehicles in the audit: each session's energy adds up, within the limits of the charging point."""

import numpy as np

from simengine.devices import DeviceAudit
from simengine.devices.vehicle.spec import Vehicle, shortfall_price


def check_vehicle(audit: DeviceAudit, vehicle: Vehicle) -> None:
    plugged, arriving, leaving, _ = (np.asarray(audit.value(name)) for name in vehicle.series)
    charge, discharge, requested = map(audit.column, ("charge", "discharge", "requested"))
    stored, drawn = vehicle.charge_efficiency * audit.hours, audit.hours / vehicle.discharge_efficiency
    # What the battery has gained since it arrived, as each step begins.
    gained = np.zeros_like(charge)
    for step in range(1, gained.shape[1]):
        change = stored * charge[:, step - 1] - drawn * discharge[:, step - 1]
        gained[:, step] = np.where(leaving[:, step - 1], 0, gained[:, step - 1] + change)
    needed = audit.before("need") + arriving
    most_in = np.minimum(np.clip(-requested, 0, vehicle.charge_max * plugged), needed / stored)
    most_out = np.minimum(
        np.clip(requested, 0, vehicle.discharge_max * plugged), (vehicle.spare + gained) / drawn
    )
    audit.expect("plugged", plugged)
    audit.within("charge", np.where(audit.is_short(vehicle.bus), 0, most_in), most_in)
    audit.within("discharge", high=np.maximum(most_out, 0))
    left = needed - stored * charge + drawn * discharge
    audit.expect("need", np.where(leaving, 0, left))
    audit.expect("shortfall", np.where(leaving, left, 0))
    for total in ("unserved", "shortfall"):
        audit.count(total, audit.column("shortfall"))
    audit.pay("unserved", shortfall_price(vehicle, audit.site) * audit.column("shortfall"))
