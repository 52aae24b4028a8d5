"""`[assumed]`: the numbers that strategies are told in place of the true ones."""

from collections.abc import Iterator, Mapping
from datetime import timedelta
from numbers import Real
from typing import Annotated, Any

from pydantic import PlainValidator

from simengine.devices.keys import bus_keys
from simengine.errors import InputError, located
from simengine.scenario.charges import DemandCharge
from simengine.scenario.loading.entries import parts_of_key
from simengine.scenario.market import demand_charges
from simengine.scenario.site import Site
from simengine.scenario.system import components
from simengine.tables.table import FrozenDict, WrittenAs, brief

# These shape the timeline or the data, which all strategies share with the plant.
_SHARED = ("time", "forecast", "power_unit", "kinds", "strategies", "assumed", "format")


def _dotted(table: Mapping[Any, Any], within: str = "") -> Iterator[tuple[str, Any]]:
    """A key may be written in one piece, or as tables within tables."""
    for name, value in table.items():
        dotted = f'{within}."{name}"' if within and "." in str(name) else f"{within}.{name}".lstrip(".")
        if isinstance(value, Mapping) and value:
            yield from _dotted(value, dotted)
        else:
            yield dotted, value


def _assumed(table: Any) -> Mapping[str, Any]:
    if not isinstance(table, Mapping):
        raise InputError(f'must be a table like {{ "storage.battery.capacity" = 80 }}, not {brief(table)}')
    assumed = dict(_dotted(table))
    for dotted, value in assumed.items():
        with located(dotted):
            top, *rest = parts_of_key(dotted, "assume")
            if top in _SHARED or (top == "series" and rest[1:2] != ["error"]):
                cure = "assume a key of a device, a market, a bus or a link, or of a series' `error`"
                raise InputError(f"is the same for the plant and for strategies; {cure}")
            if not isinstance(value, Real | str | timedelta):
                raise InputError(f"must be a number, or the name of a series, not {brief(value)}")
    return FrozenDict(assumed)


Assumed = Annotated[Mapping[str, Any], PlainValidator(_assumed), WrittenAs({"type": "object"})]


def check_same_parts(true: Site, told: Site) -> None:
    """Strategies must steer the plant that exists, and can be shown only the states that it has."""
    tables = {name: table for _, name, table in components(true)}
    for kind, name, table in components(told):
        if name not in tables or list(bus_keys(table)) != list(bus_keys(tables[name])):
            raise InputError(f"changes which buses {kind}.{name} is connected to; assume only numbers")
    for name in sorted(true.setpoints.keys() ^ told.setpoints.keys()):
        raise InputError(f"changes whether the set-point {name!r} exists; assume another value")
    for name, declared in told.declared.items():
        states = {state.name for state in true.declared[name].states}
        for state in declared.states:
            if state.name not in states:
                raise InputError(f"gives {name!r} a state {state.name!r}, which the plant does not measure")
    for name, market in told.market.items():
        measured = demand_charges(true.market[name])
        for charge, own in demand_charges(market).items():
            if charge not in measured or _memory(own) != _memory(measured[charge]):
                raise InputError(
                    f"needs peaks of {name!r} that the plant does not measure; assume only prices"
                )


def _memory(charge: DemandCharge) -> tuple[int, int]:
    return charge.highest, charge.ratchet.months if charge.ratchet else 0
