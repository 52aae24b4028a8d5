"""The keys that make a link a power line, a gas pipe or a heat pipe, and those of its buses."""

import math
from collections.abc import Mapping, Sequence

from simengine.errors import InputError
from simengine.tables.table import Table, is_stated, key, stated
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
_SHARED = "Set it on any one bus. It applies to the whole network."


class Physical(Table):
    def _check_order(self, low: str, high: str) -> None:
        least, most = getattr(self, low), getattr(self, high)
        if least is not None and most is not None and least > most:
            cause = f"is {least:g}, above the `{high}` of {most:g}"
            raise InputError(f"{cause}; they are the wrong way round, so swap or correct them", low)


class BusPhysics(Physical):
    voltage: Positive | None = key(
        "The fixed voltage of this bus. Setting it makes this the slack bus of its network.",
        "p.u.",
        None,
        default_text="1",
    )
    min_voltage: NonNegative | None = key("The lowest voltage that is allowed.", "p.u.", None)
    max_voltage: PositiveLimit | None = key("The highest voltage that is allowed.", "p.u.", None)
    nominal_voltage: Positive | None = key(f"The nominal voltage between phases. {_SHARED}", "kV", None)
    base_power: Positive | None = key(
        f"The base power of per-unit impedances. {_SHARED}", "MVA or kVA", None, default_text="1 MVA"
    )
    pressure: Positive | None = key(
        "The fixed pressure of this bus. One bus of each gas network must have it.", "bar absolute", None
    )
    min_pressure: NonNegative | None = key(
        "The lowest pressure that is allowed. If the pipes cannot carry the flow at all, the results show "
        "0 bar and a violation.",
        "bar absolute",
        None,
        default_text="0",
    )
    max_pressure: PositiveLimit | None = key("The highest pressure that is allowed.", "bar absolute", None)
    relative_density: Positive | None = key(
        f"The density of the gas, divided by that of air. {_SHARED}", default=None, default_text="0.6"
    )

    def _check_physics(self, carrier: str) -> None:
        check_carrier(self, carrier, BUS_KEYS)
        self._check_order("min_voltage", "max_voltage")
        self._check_order("min_pressure", "max_pressure")
        for name in stated(self, ("voltage", "min_voltage", "max_voltage")):
            if 2 < getattr(self, name) < math.inf:
                cause = f"is per unit, like 0.95, not {getattr(self, name):g}"
                raise InputError(f"{cause}; kilovolts go in `nominal_voltage`", name)


class LinkPhysics(Physical):
    length: Positive = key(
        "The length of the line or pipe. If you leave it out, the impedances are those of the whole line. "
        "A gas pipe with a `diameter` needs it, and so does a heat pipe with a loss.",
        "km",
        1.0,
    )
    resistance: NonNegative = key("The line's resistance. It needs a bus's `nominal_voltage`.", "Ω/km", 0.0)
    reactance: NonNegative = key("The line's reactance. It needs a bus's `nominal_voltage`.", "Ω/km", 0.0)
    resistance_pu: NonNegative = key(
        "The line's resistance on the network's `base_power`, in place of `resistance`.", "p.u./km", 0.0
    )
    reactance_pu: NonNegative = key(
        "The line's reactance on the network's `base_power`, in place of `reactance`.", "p.u./km", 0.0
    )
    power_factor: Fraction = key(
        "The power factor (cos φ) of the line's flow. Reactive power flows in the same direction as "
        "active power.",
        default=1.0,
    )
    max_apparent_power: Limit | None = key(
        "The line's thermal rating. The power sent is at most this × `power_factor`.", "MVA or kVA", None
    )
    weymouth: Positive | None = key(
        "Weymouth's coefficient C of the whole pipe, in place of `diameter`, `length` and `friction_factor`.",
        "power per bar",
        None,
    )
    diameter: Positive | None = key(
        "The gas pipe's inner diameter. With `length`, it gives Weymouth's C for an ideal gas at 15 °C "
        "in a level pipe. It needs a `heating_value`, on any bus of the network.",
        "mm",
        None,
    )
    friction_factor: Positive | None = key(
        "The gas pipe's Darcy friction factor.",
        default=None,
        default_text="Weymouth's: 0.009407 / ∛(diameter in m)",
    )
    segments: Count = key(
        "The number of linear segments with which planners approximate the pressure drop. More segments "
        "are more exact.",
        default=16,
    )
    mass_flow: Positive | None = key(
        "The mass flow of water while the pipe is in use. A heat pipe needs it.", "kg/s", None
    )
    heat_loss: NonNegative = key(
        "The heat that a metre of pipe loses for each kelvin above `ambient_temperature`.", "W/(m K)", 0.0
    )
    temperature_drop: NonNegative = key(
        "How much the water cools along the pipe, in place of `heat_loss` and `ambient_temperature`.",
        "°C/km",
        0.0,
    )
    return_temperature: Number | None = key(
        "The temperature of the return water, at both ends. A heat pipe needs it.", "°C", None
    )
    ambient_temperature: Number = key("The temperature around the heat pipe.", "°C", 10.0)
    min_temperature: Number | None = key("The lowest temperature that is allowed at the outlet.", "°C", None)
    max_temperature: Bound | None = key("The highest temperature that is allowed at the inlet.", "°C", None)

    def _check_physics(self) -> None:
        first = {kind: found[0] for kind, keys in LINK_KEYS.items() if (found := stated(self, keys))}
        if len(first) > 1:
            (kind, name), (other_kind, other), *_ = first.items()
            raise InputError(f"belongs to a {other_kind}, but `{name}` to a {kind}; remove one", other)
        if LINE in first:
            self._check_line()
        elif GAS_PIPE in first:
            self._check_gas()
        elif HEAT_PIPE in first:
            self._check_heat()
        elif is_stated(self, "length"):
            cure = "add `resistance`, `diameter` or `mass_flow`, or remove it"
            raise InputError(f"has no effect on a plain link; {cure}", "length")

    def _check_line(self) -> None:
        self._check_exclusive(OHMS, PER_UNIT)
        if self.power_factor < 0.01:
            raise InputError("must be at least 0.01", "power_factor")

    def _check_gas(self) -> None:
        self._check_exclusive(("weymouth",), ("diameter", "length", "friction_factor"))
        if not self.weymouth:
            self._require("diameter", "a gas pipe needs it, in mm, or else a `weymouth` coefficient")
            self._require("length", "a gas pipe with a `diameter` needs it, in km")
        if self.diameter and self.diameter < 5:
            raise InputError(f"is in mm, like 150, so {self.diameter:g} is too small; correct it", "diameter")
        if self.segments > MOST_SEGMENTS:
            raise InputError(f"may be at most {MOST_SEGMENTS}", "segments")

    def _check_heat(self) -> None:
        self._require("mass_flow", "a heat pipe needs it, in kg/s")
        self._require("return_temperature", "a heat pipe needs it, in °C")
        self._check_exclusive(("heat_loss", "ambient_temperature"), ("temperature_drop",))
        if is_stated(self, "efficiency"):
            cause = "follows from a heat pipe's `heat_loss` or `temperature_drop`; remove it"
            raise InputError(cause, "efficiency")
        if self.heat_loss or self.temperature_drop:
            self._require("length", "a heat pipe with a loss needs it, in km")
        self._check_order("min_temperature", "max_temperature")
        self._check_order("return_temperature", "max_temperature")
        if self.heat_loss:
            self._check_order("ambient_temperature", "return_temperature")

    def _require(self, name: str, why: str) -> None:
        if not is_stated(self, name):
            raise InputError(f"is missing, and {why}; add it", name)

    def _check_exclusive(self, these: Sequence[str], those: Sequence[str]) -> None:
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
