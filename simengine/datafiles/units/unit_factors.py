"""From a file's unit to the scenario's: power, energy per row, gas volume and prices."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache
from typing import Any

from simengine.datafiles.reference import Wanted
from simengine.errors import InputError
from simengine.tables.values import ABSOLUTE_ZERO

_SIGNS = {
    "€": "EUR",
    "euro": "EUR",
    "$": "USD CAD AUD NZD SGD HKD MXN TWD CLP ARS COP",
    "us$": "USD",
    "a$": "AUD",
    "c$": "CAD",
    "r$": "BRL",
    "£": "GBP",
    "¥": "CNY JPY RMB",
    "￥": "CNY JPY RMB",
    "元": "CNY RMB TWD",
    "yuan": "CNY RMB",
    "rmb": "CNY RMB",
    "円": "JPY",
    "₩": "KRW",
    "₹": "INR",
    "kr": "DKK NOK SEK ISK",
    "zł": "PLN",
    "kč": "CZK",
    "fr": "CHF",
}
_HUNDREDTHS = dict.fromkeys(("ct", "c", "¢", "cent", "cents"), f"EUR {_SIGNS['$']}")
_HUNDREDTHS |= dict.fromkeys(("c€", "€c", "€ct", "€cent", "eurocent", "eurocents", "cts"), "EUR")
_HUNDREDTHS |= {"p": "GBP", "pence": "GBP", "øre": "DKK NOK", "öre": "SEK", "rp": "CHF"}
_SPELLINGS = {unit.lower(): unit for unit in ("W", "Wh", "kW", "kWh", "MW", "MWh", "GW", "GWh", "MJ", "GJ")}
_SPELLINGS |= dict.fromkeys(("m3", "m³", "m^3", "nm3", "nm³", "sm3", "sm³"), "cubic_metre")
_SPELLINGS |= {"mmbtu": "megaBtu", "btu": "Btu", "ft3": "cubic_foot", "rt": "refrigeration_ton", "h": "hour"}
_SPELLINGS |= {"j": "J", "kj": "kJ", "kbtu": "kiloBtu", "mbtu": "megaBtu", "therms": "therm", "hr": "hour"}
_SPELLINGS |= {"tj": "TJ", "twh": "TWh", "kcal": "kcal", "mcal": "Mcal", "gcal": "Gcal"}
_EXAMPLES = 'write it like "kW", "MWh", "m3/h" or "EUR/MWh"'
KNOWN_MONEY = {*_SIGNS, *_HUNDREDTHS, *" ".join(_SIGNS.values()).lower().split()}


@dataclass(frozen=True)
class Conversion:
    factor: float = 1.0
    # Values are amounts per row, and so are divided by the row's hours.
    per_row: bool = False
    # Added after the factor.
    offset: float = 0.0


_TO_CELSIUS = {
    "c": Conversion(),
    "f": Conversion(5 / 9, offset=-160 / 9),
    "k": Conversion(offset=ABSOLUTE_ZERO),
}


def _temperature(unit: str) -> Conversion | None:
    scale = r"(?:[°º]|deg(?:rees?)?)?[ _.]?(c(?:elsius)?|f(?:ahrenheit)?|k(?:elvin)?)"
    found = re.fullmatch(scale, unit.strip().replace("℃", "C").replace("℉", "F").lower())
    return _TO_CELSIUS[found[1][0]] if found else None


@cache
def _registry() -> Any:
    import pint

    registry = pint.UnitRegistry()
    registry.define("cubic_metre = meter ** 3")
    return registry


def short_name(name: str) -> str:
    """MWHr and MW·h as mwh, and Watts as w."""
    name = re.sub(r"^watts?", "w", name.lower())
    return re.sub(r"^([kmg]?w)[-·* ]?h(rs?|ours?)?$", r"\1h", name)


def _quantity(names: list[str], unit: str) -> Any:
    """The first name over the others. Pint is given single names only, as it would evaluate any formula."""
    import pint

    quantity = _registry().Quantity(1.0)
    for place, name in enumerate(names):
        name = _SPELLINGS.get(short_name(name), name)
        try:
            if not re.fullmatch(r"[A-Za-z][A-Za-z_]{0,30}", name):
                raise ValueError(name)
            quantity = quantity * (1.0 * _registry().Unit(name)) ** (-1 if place else 1)
        except (pint.PintError, ValueError, TypeError):
            raise InputError(f"unknown `unit` {unit!r}; {_EXAMPLES}") from None
    return quantity


def _money(name: str, currency: str) -> float | None:
    """How much of the scenario's currency a sign or code is; None if it is no money."""
    key = name.lower().rstrip(".")
    codes = _HUNDREDTHS.get(key) or _SIGNS.get(key)
    is_code = re.fullmatch(r"[A-Z]{3}|eur|usd|gbp|dkk|nok|sek|chf|cny|jpy", name) and key not in _SPELLINGS
    if not (codes or is_code or key == currency.lower()):
        return None
    own = _SIGNS.get(currency.lower(), currency.upper()).split()
    if key != currency.lower() and not set(own) & set((codes or name.upper()).split()):
        cure = (
            "change `currency`, or set `scale` to the exchange rate and write `unit` in the scenario's "
            "currency"
        )
        raise InputError(f"its values are in {name}, but the scenario is in {currency}; {cure}")
    return 0.01 if key in _HUNDREDTHS else 1.0


def conversion(unit: str, wanted: Wanted) -> Conversion:
    temperature = _temperature(unit)
    if temperature and wanted.quantity in ("temperature", "other"):
        return temperature
    if wanted.quantity == "temperature":
        raise InputError(f'{unit!r} is not a unit of temperature; set `unit` to "°C", "°F" or "K"')
    names = [name.strip() for name in re.split(r"/| per ", unit[:100])]
    if names == ["%"] and wanted.quantity == "other":
        return Conversion(0.01)
    money = _money(names[0], wanted.currency)
    if wanted.quantity == ("price" if money is None else "power") or (money and len(names) != 2):
        like = f"{wanted.currency}/{wanted.power_unit}h" if wanted.quantity == "price" else wanted.power_unit
        raise InputError(f"{unit!r} is not a unit of {wanted.quantity}; set `unit` to one like {like!r}")
    quantity = _quantity(names[1:] if money else names, unit)
    power = _quantity([wanted.power_unit], unit)
    energy = power * _quantity(["h"], unit)
    if quantity.check("[volume]") or quantity.check("[volume] / [time]"):
        if not wanted.heating_value:
            raise InputError(f"{unit!r} is a volume; give the bus a `heating_value`, in kWh per cubic metre")
        quantity = quantity * wanted.heating_value * _quantity(["kWh", "m3"], unit)
    if quantity.check("[energy]"):
        size = float(f"{(quantity / energy).to('').magnitude:.15g}")
        return Conversion(money / size) if money else Conversion(size, per_row=True)
    if quantity.check("[power]") and not money:
        return Conversion(float(f"{(quantity / power).to('').magnitude:.15g}"))
    if quantity.check("[mass] / [energy]") and wanted.quantity == "other":
        raise InputError(
            f"{unit!r} cannot be converted automatically; remove `unit`, and give the factor as `scale`"
        )
    raise InputError(f"`unit` {unit!r} is not power, energy, gas volume or a price of these; {_EXAMPLES}")


def fitting(units: Iterable[str], wanted: Wanted) -> list[str]:
    """Those of a file's units that may be the unit of a power or of a price, whichever is wanted."""
    found = []
    for unit in units:
        top, stroke, bottom = (part.strip() for part in unit.partition("/"))
        is_price = (
            stroke and short_name(bottom) not in ("h", "hr") and not re.search(r"(?i)wh?$|^n?m[3³]$", top)
        )
        if wanted.may_be("price") and is_price:
            found.append(unit if top else f"{wanted.currency}{unit}")
        elif wanted.may_be("power") and top.lower() not in KNOWN_MONEY:
            found.append(bottom if is_price else unit)
    return found


def check_unstated(units: Iterable[str], wanted: Wanted, hourly: bool) -> None:
    """Without `unit` or `scale`, values are in the scenario's units. The file must not say otherwise.

    `hourly` says that an amount of energy in a row is as large as the mean power.
    """
    different = list({short_name(unit): unit for unit in units}.values())
    for unit in different:
        if unit.lower() == wanted.power_unit.lower():
            continue
        found = conversion(unit, wanted)
        if found.factor == 1 and not found.offset and (hourly or not found.per_row):
            continue
        if len(different) > 1:
            raise InputError(
                f"the file mentions {' and '.join(different)}; set `unit` to the unit of this column"
            )
        cure = f'set `unit = "{unit}"`, or to their true unit if the file is wrong'
        raise InputError(f"the file says that its values are in {unit}; {cure}")


def check_currency(signs: Iterable[str], wanted: Wanted) -> None:
    """Of the signs and codes that are written in the cells."""
    if wanted.may_be("price"):
        for sign in signs:
            _money(sign.partition("/")[0].strip(), wanted.currency)


def is_amount(unit: str) -> bool:
    """Whether it is a unit of energy or of gas, which a register may count."""
    return bool(
        re.fullmatch(r"[kmgt]?(wh|j|cal)|m*k?btu|therms?|[ns]?m\^?[3³]|ft3", short_name(unit.strip()))
    )
