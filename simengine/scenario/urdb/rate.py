"""A rate as the keys of a market, with notes on all that those keys leave out."""

import re
from dataclasses import dataclass, field
from datetime import UTC, datetime
from difflib import get_close_matches
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from simengine.common.arrays import Array
from simengine.errors import InputError, located
from simengine.scenario.urdb.fields import Block, Fields, as_text
from simengine.scenario.urdb.schedules import rules, whens
from simengine.tables.when import MONTHS, run_texts

_REMOVE = "to bill the rate without it, remove this field from the file"
# These say nothing about the bill, or about who may have the rate.
_BOOKKEEPING = re.compile(
    r"_id|label|uri|eiaid|approved|is_?default|revisions|super[sc]edes|source\w*|country|\w+toulabels"
    r"|\w+(schedule|unit|units)|flatdemandmonths"
)
_ELIGIBILITY = re.compile(r"sector|servicetype|peakkw\w+|voltage\w+|phasewiring")
_PRICED = re.compile(r"\w+(structure|charge|rate|price)")
# Prices that went through single precision differ by less.
_SAME_PRICE = 1e-7


@dataclass
class Rate:
    """All in kW and kWh, and as plain as JSON, so that a results file holds it."""

    file: str
    name: str = ""
    keys: dict[str, Any] = field(default_factory=dict)
    # The metering interval of the demand charges in minutes, or 0.
    window: float = 0.0
    # By key, the field and the cause for which the rate cannot give it. The scenario may state it instead.
    refused: dict[str, list[str]] = field(default_factory=dict)
    # Sentences. A note on a key holds only if the scenario leaves that key to the rate.
    notes: dict[str, str] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)


def read_rate(file: str, folder: Path) -> Rate:
    with located(file=file):
        fields, rate = Fields(folder / file.replace("\\", "/")), Rate(file)
        rate.name = ", ".join(filter(None, map(fields.text, ("name", "utility"))))
        if not any(name.endswith("structure") for name in fields.left):
            cure = "download the rate with `detail=full`"
            raise InputError(f"has no `energyratestructure` and no demand charge; {cure}")
        _energy(fields, rate)
        _demand(fields, rate)
        _fixed(fields, rate)
        _refuse_misspelt(fields)
        _rest(fields, rate)
    return rate


def _energy(fields: Fields, rate: Rate) -> None:
    name = "energyratestructure"
    periods = fields.structure(name)
    if periods:
        schedule = _week(fields, "energy", periods)
    else:
        periods, schedule = [[Block(0.0, np.inf, None, "")]], np.zeros((2, 12, 24), int)
        rate.notes["buy_price"] = "It has no price for energy, so `buy_price` is 0."
    used = {int(period): periods[period] for period in np.unique(schedule)}
    prices = np.array([blocks[0].price if blocks else 0.0 for blocks in periods])[schedule]
    if (fuel := fields.monthly("fueladjustmentsmonthly")).any():
        prices = np.round(prices + fuel[:, None], 12)
        rate.notes["buy_price"] = "`buy_price` includes its monthly fuel adjustments."
    rate.keys["buy_price"] = {"rules": rules(prices)}
    try:
        if tiers := _energy_tiers(used):
            rate.keys["tiers"] = tiers
    except InputError as error:
        cure = "state the market's `tiers` yourself, or `tiers = []` to bill all energy as the first tier"
        rate.refused["tiers"] = [".".join(error.place), f"{error.cause}; {cure}"]
    _export(fields, rate, used, schedule)


def _energy_tiers(used: dict[int, list[Block]]) -> list[dict[str, float]]:
    found = {}
    for period, blocks in used.items():
        with located(f"energyratestructure[{period}]"):
            found[period] = _tiers(blocks)
            for block in blocks[:-1] if found[period] else ():
                if block.unit.lower() not in ("", "kwh"):
                    raise InputError(f"tiers in {block.unit} cannot be billed, only tiers in kWh a month")
    (first, tiers), *others = found.items()
    for period, own in others:
        if len(own) != len(tiers) or any(
            one["above"] != other["above"] or abs(one["add"] - other["add"]) > _SAME_PRICE
            for one, other in zip(own, tiers, strict=True)
        ):
            cause = f"tiers that differ between periods cannot be billed, as those of {first} and {period} do"
            raise InputError(cause, "energyratestructure")
    return tiers


def _tiers(blocks: list[Block]) -> list[dict[str, float]]:
    """The last price holds beyond its `max`."""
    tiers: list[dict[str, float]] = []
    for lower, block in pairwise(blocks):
        if block.price != lower.price:
            if not (tiers[-1]["above"] if tiers else 0) < lower.up_to < np.inf:
                raise InputError("each tier but the last needs a `max`, above that of the tier before")
            tiers.append({"above": lower.up_to, "add": round(block.price - blocks[0].price, 12)})
    return tiers


def _export(fields: Fields, rate: Rate, used: dict[int, list[Block]], schedule: Array) -> None:
    rule, is_netted = fields.text("dgrules"), fields.take("usenetmetering") in (True, "true")
    if rule.lower() == "net metering" or (is_netted and not rule):
        rate.keys["sell_price"] = rate.keys["buy_price"]
        rate.notes["sell_price"] = (
            "Net metering: exports earn the first tier's price of their hour, and credits never expire. "
            "Tiers count all imports, with no exports taken off."
        )
        return
    if not rule and all(block.sell is None for blocks in used.values() for block in blocks):
        rate.notes["sell_price"] = (
            "It names no net metering and no price for exports, so nothing is exported; add `sell_price` if "
            "your site may export."
        )
        return
    prices = np.zeros(schedule.shape)
    for period, blocks in used.items():
        given = {block.sell for block in blocks if block.sell is not None}
        if len(given) > 1:
            cause = (
                "`sell` prices that differ between tiers cannot be billed; state the market's `sell_price`"
            )
            rate.refused["sell_price"] = [f"energyratestructure[{period}]", cause]
        prices[schedule == period] = max(given, default=0.0)
    rate.keys["sell_price"] = {"rules": rules(prices)}
    earned = "its `sell` price" if prices.any() else "nothing, as it has no `sell` price"
    rate.notes["sell_price"] = f"{rule or 'No net metering'}: each step's net export earns {earned}."
    if rule.lower() == "buy all sell all":
        cure = "to meter generation apart, give it a bus and a market of its own"
        rate.warnings.append(f"the rate is {rule}, but a market meters the net flow of its bus; {cure}")


def _week(fields: Fields, part: str, periods: list[list[Block]]) -> Array:
    return np.array([fields.schedule(f"{part}{days}schedule", periods) for days in ("weekday", "weekend")])


def _demand(fields: Fields, rate: Rate) -> None:
    flat, timed = {}, {}
    if _is_priced(periods := fields.structure("flatdemandstructure")):
        months = fields.schedule("flatdemandmonths", periods, (12,))
        flat = _charges(fields, "flatdemand", "flat", periods, np.broadcast_to(months[:, None], (2, 12, 24)))
    if _is_priced(periods := fields.structure("demandratestructure")):
        timed = _charges(fields, "demandrate", "tou", periods, _week(fields, "demand", periods))
    if _is_priced(fields.structure("coincidentratestructure")):
        cause = "a charge on the demand during the utility's own peak cannot be billed"
        raise InputError(f"{cause}; {_REMOVE}", "coincidentratestructure")
    if fields.number("demandreactivepowercharge"):
        raise InputError(f"reactive power cannot be billed; {_REMOVE}", "demandreactivepowercharge")
    if ratchet := _ratchet(fields, rate):
        for charge in (flat or timed).values():
            charge["ratchet"] = ratchet
            if flat and "when" in charge:  # The ratchet also looks at the peaks of the other seasons.
                charge["billed_months"] = charge.pop("when")[0]["months"]
    rate.window = fields.number("demandwindow")
    if flat or timed:
        rate.keys["demand_charge"] = flat | timed


def _is_priced(periods: list[list[Block]]) -> bool:
    return any(block.price for blocks in periods for block in blocks)


def _charges(
    fields: Fields, part: str, name: str, periods: list[list[Block]], schedule: Array
) -> dict[str, dict[str, Any]]:
    """One for each period that has a price, as each has its own peak."""
    stated, charges = fields.text(f"{part}unit"), {}
    for period in np.unique(schedule).tolist():
        if not _is_priced([blocks := periods[period]]):
            continue
        for unit in (stated, *(block.unit for block in blocks)):
            if unit.lower() not in ("", "kw"):
                cure = 'if the same price for each kW in a month is near enough, write "kW" in the file'
                place = f"{part}unit" if unit == stated else f"{part}structure[{period}]"
                raise InputError(f"demand in {unit} cannot be billed; {cure}", place)
        with located(f"{part}structure[{period}]"):
            keys = {"tiers": _tiers(blocks), "when": list(filter(None, whens(schedule == period)))}
        own = f"{name}_{period}" if keys["when"] else name
        charges[own] = {"price": blocks[0].price} | {key: value for key, value in keys.items() if value}
    return charges


def _ratchet(fields: Fields, rate: Rate) -> dict[str, Any] | None:
    name, share, count = "lookbackpercent", fields.number("lookbackpercent"), fields.number("lookbackrange")
    months, shares = fields.monthly("lookbackmonths") != 0, fields.monthly("demandratchetpercentage")
    if not share and shares.any():  # The field that came before the look-back fields.
        name, share, months = "demandratchetpercentage", float(shares[shares != 0][0]), shares != 0
        if (shares[months] != share).any():
            raise InputError(
                f"a ratchet whose share differs between months cannot be billed; {_REMOVE}", name
            )
    if not 0 <= share <= 100:
        raise InputError(f"must be a share like 0.75, not {share:g}", name)
    if count < 0 or count % 1:
        raise InputError(f"must be a whole number of months, not {count:g}", "lookbackrange")
    if not share:
        return None
    if not count and not months.any():
        rate.warnings.append(
            f"`{name}` is not billed, as the rate names no months for it; add `lookbackrange`"
        )
        return None
    ratchet = {"share": share if share <= 1 else share / 100, "months": int(count) or 11}
    is_seasonal = months.any() and not months.all()
    return ratchet | ({"of": run_texts(np.flatnonzero(months).tolist(), MONTHS)} if is_seasonal else {})


def _fixed(fields: Fields, rate: Rate) -> None:
    fixed = _money(fields, "fixedchargefirstmeter", "fixedchargeunits")
    old = fields.number("fixedmonthlycharge")
    amount, period = fixed if fixed[0] else (old, "month")
    if amount:
        key = "daily_charge" if period == "day" else "monthly_charge"
        rate.keys[key] = amount / 12 if period == "year" else amount
    minimums = [
        _money(fields, "mincharge", "minchargeunits"),
        (fields.number("minmonthlycharge"), "month"),
        (fields.number("annualmincharge"), "year"),
    ]
    days = {"day": 1, "month": 365 / 12, "year": 365}
    rate.notes["minimum"] = "No field of it gives a minimum bill, so none is applied."
    for least, span in minimums:
        if least > 0:
            told = f"minimum bill of {least:,.2f} a {span}"
            is_met = least / days[span] <= amount / days[period]
            rate.notes["minimum"] = (
                f"Its {told} is not applied" + is_met * ", but its fixed charge covers it" + "."
            )
            if not is_met:
                rate.warnings.append(f"the {told} is not applied, so a bill below that is too low")


def _money(fields: Fields, name: str, unit_name: str) -> tuple[float, str]:
    """An amount, and whether it is for a day, a month or a year."""
    amount, unit = fields.number(name), fields.text(unit_name)
    period = unit.lower().rpartition("/")[2].strip() if unit and amount else "month"
    if period not in ("day", "month", "year"):
        raise InputError(f'must be "$/day", "$/month" or "$/year", not {unit!r}', unit_name)
    return amount, period


def _refuse_misspelt(fields: Fields) -> None:
    """No field of the database is this like another one."""
    billed = fields.missed - {"name", "utility"}
    for name in fields.left:
        if close := get_close_matches(name[:100], billed, n=1, cutoff=0.88):
            raise InputError(f"is not a field of a rate; did you mean {close[0]!r}?", as_text(name))


def _rest(fields: Fields, rate: Rate) -> None:
    """Note what is left, and refuse it if it looks like a price."""
    dates = {word: _date(fields.take(name)) for word, name in (("from", "startdate"), ("until", "enddate"))}
    if span := " ".join(f"{word} {day}" for word, day in dates.items() if day):
        rate.notes["dates"] = f"It is in effect {span}, and is billed on the scenario's dates all the same."
    left = {name: value for name, value in fields.left.items() if not _BOOKKEEPING.fullmatch(name)}
    if limits := [f"{name} {as_text(left.pop(name))}" for name in list(left) if _ELIGIBILITY.fullmatch(name)]:
        rate.notes["eligibility"] = f"Who may have it is not checked: {', '.join(limits)}."
    for name, value in left.items():
        has_tiers = not name.endswith("attrs") and '"rate":' in as_text(value)
        if (has_tiers or _PRICED.fullmatch(name)) and re.search("[1-9]", as_text(value)):
            raise InputError(f"is not a field that can be billed; {_REMOVE}", as_text(name))
    for name, value in list(left.items())[:50]:
        if name.endswith("attrs") and isinstance(value, list):
            value = "; ".join(map(_attribute, value))
        rate.notes[f"field {as_text(name)}"] = f"Only noted, {as_text(name)}: {as_text(value)}"


def _attribute(entry: Any) -> str:
    if not isinstance(entry, dict):
        return as_text(entry)
    pairs = [(entry["key"], entry["val"])] if entry.keys() == {"key", "val"} else entry.items()
    return "; ".join(f"{as_text(name)} = {as_text(value)}" for name, value in pairs)


def _date(value: Any) -> str:
    """The API gives seconds since 1970. The whole database has a `$date` in text, or in milliseconds."""
    if isinstance(value, dict) and isinstance(value := value.get("$date"), int):
        value //= 1000
    if isinstance(value, int | float) and 0 < value < 1e10:
        return str(datetime.fromtimestamp(value, UTC).date())
    return as_text(value).partition("T")[0] if value else ""
