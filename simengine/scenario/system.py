"""The keys that a scenario and its site have in common."""

from collections.abc import Iterator, Mapping
from typing import Any, Literal, TypeVar

from pydantic import ConfigDict, PrivateAttr, TypeAdapter, ValidationError

from simengine.devices.building.spec import Building
from simengine.devices.converter.spec import Converter
from simengine.devices.load.spec import Load
from simengine.devices.registry import BUILT_IN, Kinds, registered
from simengine.devices.renewable.spec import Renewable
from simengine.devices.storage.spec import Storage
from simengine.devices.vehicle.spec import Vehicle
from simengine.errors import InputError, located, unknown
from simengine.scenario.bus import Bus
from simengine.scenario.market import Market
from simengine.scenario.network.link import Link
from simengine.tables.clock import Forecast, Time
from simengine.tables.table import Named, Table, as_given, explain, key
from simengine.tables.values import Fraction, NonNegative

# In one `power_unit`.
KILOWATTS = {"MW": 1000, "kW": 1}

S = TypeVar("S", bound="System")


class System(Table):
    # The tables of plug-in kinds are pydantic's extra fields.
    model_config = ConfigDict(extra="allow")

    description: str = key("Free text that describes the scenario.", default="")
    power_unit: Literal["MW", "kW"] = key(
        'The unit of all power, `"MW"` or `"kW"`. Energy is then in MWh or kWh.', default="MW"
    )
    currency: str = key(
        "The name of the currency. It is only a label, so no amount is converted.", default="USD"
    )
    mass_unit: str = key(
        "The unit of emissions. It is only a label, so no amount is converted.",
        default="",
        default_text='`"t"` with MW, `"kg"` with kW',
    )
    time: Time = key("The time steps, and the period to simulate.", default=Time())
    forecast: Forecast = key(
        "When new forecasts arrive, how far they reach, and when decisions are due.", default=Forecast()
    )
    emission_price: Named[NonNegative] = key(
        "The price of each pollutant, such as a carbon price: `{ co2 = 80 }`. A pollutant without a price "
        "is counted, but costs nothing.",
        "money per mass",
        {},
    )
    violation_price: NonNegative = key(
        "The penalty for breaking a limit: a converter trips, or a voltage, pressure or temperature "
        "leaves its range.",
        "price",
        0.0,
        default_text="chosen",
    )
    gap: Fraction = key(
        "The relative optimality gap (MIP gap) at which the solver stops a mixed-integer problem. A "
        "strategy may set its own.",
        "fraction",
        1e-4,
    )
    bus: Named[Bus] = key("The buses (nodes), by name. Each balances one energy carrier.")
    load: Named[Load] = key("The loads (demands), by name.", default={})
    renewable: Named[Renewable] = key(
        "The renewable generators, such as PV and wind turbines, by name.", default={}
    )
    converter: Named[Converter] = key(
        "The generators, CHP units, boilers, heat pumps and other converters, by name.", default={}
    )
    storage: Named[Storage] = key("The batteries, heat tanks and other stores, by name.", default={})
    vehicle: Named[Vehicle] = key("The electric vehicles and their charging points, by name.", default={})
    building: Named[Building] = key("The buildings that are heated or cooled, by name.", default={})
    market: Named[Market] = key("The grid connections and other markets, by name.", default={})
    link: Named[Link] = key("The lines and pipes between buses, by name.", default={})

    _plug_ins: Kinds = PrivateAttr(default_factory=dict)

    def _take(self, keys: Mapping[str, Any], plug_ins: Kinds) -> None:
        """Validate keys that may hold tables of these further kinds."""
        known = [*type(self).model_fields, *plug_ins]
        for name, value in keys.items():
            if name not in known:
                raise InputError(_unknown_key(name, value, known), name)
        Table.__init__(self, **{name: value for name, value in keys.items() if name not in plug_ins})
        self._plug_ins = dict(plug_ins)
        self._given |= {kind: as_given(keys[kind]) for kind in plug_ins if kind in keys}
        for kind, table in plug_ins.items():
            with located(kind):
                try:
                    devices = TypeAdapter(Named[table]).validate_python(keys.get(kind, {}))  # type: ignore[valid-type, type-abstract]
                except ValidationError as error:
                    raise explain(error) from None
            (self.__pydantic_extra__ if self.__pydantic_extra__ is not None else {})[kind] = devices


def _unknown_key(name: str, value: Any, known: list[str]) -> str:
    cause = unknown("key", name, [*known, *registered()])
    has_devices = isinstance(value, Mapping) and any(isinstance(entry, Mapping) for entry in value.values())
    if has_devices and not cause.endswith("?"):
        return f"{cause}. If it is a kind of device, install its package, or name its file under [kinds]"
    return cause


def built(system: type[S], keys: Mapping[str, Any], plug_ins: Kinds) -> S:
    """In place of the constructor, which takes no tables of further kinds."""
    made = system.__new__(system)
    made._take(keys, plug_ins)
    return made


def plug_ins_of(system: System) -> Kinds:
    return system._plug_ins


def device_kinds(system: System) -> list[str]:
    return [*BUILT_IN, *system._plug_ins]


def components(system: System) -> Iterator[tuple[str, str, Any]]:
    """The kind, name and table of each bus, device, market and link."""
    for kind in ("bus", *device_kinds(system), "market", "link"):
        yield from ((kind, name, table) for name, table in getattr(system, kind).items())
