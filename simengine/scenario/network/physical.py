"""The keys that make a link a power line, a gas pipe or a heat pipe, and those of its buses."""

import math
from collections.abc import Mapping, Sequence

from simengine.errors import InputError
from simengine.tables.table import Table, is_stated, stated
from simengine.tables.values import (
    Bound,
    Count,
    Fraction,
    Limit,
    NonNegative,
    Number,
    Positive,
    PositiveLimit,
)

LINE, GAS_PIPE, HEAT_PIPE = "power line", "gas pipe", "heat pipe"
CARRIERS = {LINE: "electricity", GAS_PIPE: "gas", HEAT_PIPE: "heat"}
OHMS, PER_UNIT = ("resistance", "reactance"), ("resistance_pu", "reactance_pu")
LINK_KEYS = {
    LINE: (*OHMS, *PER_UNIT, "power_factor", "max_apparent_power"),
    GAS_PIPE: ("weymouth", "diameter", "friction_factor", "segments"),
    HEAT_PIPE: (
        *("mass_flow", "heat_loss", "temperature_drop"),
        *("return_temperature", "ambient_temperature", "min_temperature", "max_temperature"),
    ),
}
BUS_KEYS = {
    LINE: ("voltage", "min_voltage", "max_voltage", "nominal_voltage", "base_power"),
    GAS_PIPE: ("pressure", "min_pressure", "max_pressure", "relative_density"),
}
MOST_SEGMENTS = 200


class Physical(Table):
    def _check_order(self, low: str, high: str) -> None:
        least, most = getattr(self, low), getattr(self, high)
        if least is not None and most is not None and least > most:
            cause = f"is {least:g}, above the `{high}` of {most:g}"
            raise InputError(f"{cause}; they are the wrong way round, so swap or mend them", low)


class BusPhysics(Physical):
    voltage: Positive | None = None
    min_voltage: NonNegative | None = None
    max_voltage: PositiveLimit | None = None
    nominal_voltage: Positive | None = None
    base_power: Positive | None = None
    pressure: Positive | None = None
    min_pressure: NonNegative | None = None
    max_pressure: PositiveLimit | None = None
    relative_density: Positive | None = None

    def _check_physics(self, carrier: str) -> None:
        check_carrier(self, carrier, BUS_KEYS)
        self._check_order("min_voltage", "max_voltage")
        self._check_order("min_pressure", "max_pressure")
        for key in stated(self, ("voltage", "min_voltage", "max_voltage")):
            if 2 < getattr(self, key) < math.inf:
                cause = f"is per unit, like 0.95, not {getattr(self, key):g}"
                raise InputError(f"{cause}; kilovolts go in `nominal_voltage`", key)


class LinkPhysics(Physical):
    length: Positive = 1.0
    resistance: NonNegative = 0.0
    reactance: NonNegative = 0.0
    resistance_pu: NonNegative = 0.0
    reactance_pu: NonNegative = 0.0
    power_factor: Fraction = 1.0
    max_apparent_power: Limit | None = None
    weymouth: Positive | None = None
    diameter: Positive | None = None
    friction_factor: Positive | None = None
    segments: Count = 16
    mass_flow: Positive | None = None
    heat_loss: NonNegative = 0.0
    temperature_drop: NonNegative = 0.0
    return_temperature: Number | None = None
    ambient_temperature: Number = 10.0
    min_temperature: Number | None = None
    max_temperature: Bound | None = None

    def _check_physics(self) -> None:
        first = {kind: found[0] for kind, keys in LINK_KEYS.items() if (found := stated(self, keys))}
        if len(first) > 1:
            (kind, key), (other_kind, other), *_ = first.items()
            raise InputError(f"belongs to a {other_kind}, but `{key}` to a {kind}; remove one", other)
        if first:
            {LINE: self._check_line, GAS_PIPE: self._check_gas, HEAT_PIPE: self._check_heat}[
                physics_of(self) or ""
            ]()
        elif is_stated(self, "length"):
            cure = "add `resistance`, `diameter` or `mass_flow`, or remove it"
            raise InputError(f"means nothing on a plain link; {cure}", "length")

    def _check_line(self) -> None:
        self._either(OHMS, PER_UNIT)
        if self.power_factor < 0.01:
            raise InputError("must be at least 0.01", "power_factor")

    def _check_gas(self) -> None:
        self._either(("weymouth",), ("diameter", "length", "friction_factor"))
        if not self.weymouth:
            self._needs("diameter", "a gas pipe needs it, in mm, or else a `weymouth` coefficient")
            self._needs("length", "a gas pipe with a `diameter` needs it, in km")
        if self.diameter and self.diameter < 5:
            raise InputError(f"is in mm, like 150, so {self.diameter:g} is too small; mend it", "diameter")
        if self.segments > MOST_SEGMENTS:
            raise InputError(f"may be at most {MOST_SEGMENTS}", "segments")

    def _check_heat(self) -> None:
        self._needs("mass_flow", "a heat pipe needs it, in kg/s")
        self._needs("return_temperature", "a heat pipe needs it, in °C")
        self._either(("heat_loss", "ambient_temperature"), ("temperature_drop",))
        if is_stated(self, "efficiency"):
            cause = "follows from a heat pipe's `heat_loss` or `temperature_drop`; remove it"
            raise InputError(cause, "efficiency")
        if self.heat_loss or self.temperature_drop:
            self._needs("length", "a heat pipe with a loss needs it, in km")
        self._check_order("min_temperature", "max_temperature")
        self._check_order("return_temperature", "max_temperature")
        if self.heat_loss:
            self._check_order("ambient_temperature", "return_temperature")

    def _needs(self, key: str, why: str) -> None:
        if not is_stated(self, key):
            raise InputError(f"is missing, and {why}; add it", key)

    def _either(self, these: Sequence[str], those: Sequence[str]) -> None:
        if (one := stated(self, these)) and (other := stated(self, those)):
            raise InputError(f"contradicts `{one[0]}`; remove one of them", other[0])


def physics_of(link: LinkPhysics) -> str | None:
    """LINE, GAS_PIPE or HEAT_PIPE; None for a plain link."""
    return next((kind for kind, keys in LINK_KEYS.items() if stated(link, keys)), None)


def check_carrier(table: Physical, carrier: str, keys: Mapping[str, Sequence[str]]) -> None:
    """A carrier of the user's own, such as hydrogen, may have any one kind of physics."""
    for kind, own in keys.items():
        fits = carrier == CARRIERS[kind] or carrier not in (*CARRIERS.values(), "cooling")
        if not fits and (found := stated(table, own)):
            raise InputError(f"belongs to a {kind}, but the carrier is {carrier!r}; remove it", found[0])
