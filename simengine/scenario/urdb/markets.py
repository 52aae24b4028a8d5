"""Writing out the markets that name a rate, so that they are billed like any other."""

from collections.abc import Mapping
from datetime import timedelta
from pathlib import Path
from typing import Any

from simengine.errors import InputError, located
from simengine.scenario.market import Market
from simengine.scenario.system import KILOWATTS, System
from simengine.scenario.urdb.rate import Rate, read_rate
from simengine.tables.clock import DAY
from simengine.tables.table import as_given

# How each number of a rate's keys goes with the unit of power.
_POWER_OF_UNIT = {"value": 1, "price": 1, "add": 1, "above": -1}


def rates_of(system: System, folder: Path, known: Mapping[str, Rate]) -> dict[str, Rate]:
    rates = {}
    for name, market in system.market.items():
        if market.urdb:
            with located("market", name, "urdb"):
                rates[name] = known.get(name) or read_rate(market.urdb, folder)
    return rates


def markets_written_out(system: System, rates: Mapping[str, Rate]) -> dict[str, Any]:
    markets: dict[str, Any] = dict(system.market)
    for name, rate in rates.items():
        with located("market", name):
            markets[name] = _written_out(rate, markets[name], system)
    return markets


def _written_out(rate: Rate, market: Market, system: System) -> dict[str, Any]:
    """A market's keys, with those of its rate in the place of `urdb`. What the market states wins."""
    own = {key: value for key, value in as_given(market).items() if key != "urdb" and value is not None}
    keys: dict[str, Any] = _scaled(rate.keys, KILOWATTS[system.power_unit])
    if interval := interval_of(rate, system.time.step):
        for charge in keys.get("demand_charge", {}).values():
            charge["interval"] = interval
    with located("urdb"), located(file=rate.file):
        for key, (field, cause) in rate.refused.items():
            if key not in own:
                raise InputError(cause, field)
        charges, own_charges = keys.pop("demand_charge", {}), own.pop("demand_charge", {})
        # By itself, so that only a fault of the rate names the rate's file.
        kept = {name: charge for name, charge in charges.items() if name not in own_charges}
        Market(bus=market.bus, demand_charge=kept, **keys)
    return keys | {"demand_charge": charges | own_charges} | own


def interval_of(rate: Rate, step: timedelta) -> timedelta | None:
    """The rate's demand window, if it is two or more whole steps."""
    window = timedelta(minutes=rate.window) if 0 < rate.window <= 1440 else None
    return window if window and window > step and not window % step and not DAY % window else None


def _scaled(value: Any, kilowatts: int, name: str = "") -> Any:
    if isinstance(value, dict):
        return {key: _scaled(entry, kilowatts, key) for key, entry in value.items()}
    if isinstance(value, list):
        return [_scaled(entry, kilowatts) for entry in value]
    return round(value * kilowatts ** _POWER_OF_UNIT[name], 12) if name in _POWER_OF_UNIT else value
