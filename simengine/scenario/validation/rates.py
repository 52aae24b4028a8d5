"""How a market's `urdb` rate was understood, and where its bill may differ from the utility's."""

from collections.abc import Iterator
from typing import Any

from simengine.common.words import listed
from simengine.scenario.scenario import Scenario, contents_of
from simengine.scenario.urdb.markets import interval_of
from simengine.series.rules import Rules
from simengine.tables.table import as_given, is_stated
from simengine.tables.values import duration_text

# The keys of a market that cost money by themselves, besides its named demand charges.
_CHARGES = (
    "peak_price",
    "tiers",
    "daily_charge",
    "monthly_charge",
    "intraday_fee",
    "shortfall_fee",
    "surplus_fee",
)


def about_rate(scenario: Scenario, market: str) -> dict[str, Any]:
    """Its file and name, the keys that it gave as they are billed, and sentences about the rest."""
    rate, own = contents_of(scenario).rates[market], _stated(scenario, market)
    billed = _flat(as_given(scenario.market[market]))
    keys = {key: billed[key] for key in _flat(rate.keys) if key not in own}
    notes = [
        f"Its hours are those of the clock in {scenario.time.timezone}, and holidays count as usual days."
    ]
    notes += [
        _prices(scenario, key, getattr(scenario.market[market], key))
        for key in ("buy_price", "sell_price")
        if key in keys and (key == "buy_price" or keys[key] != keys.get("buy_price"))
    ]
    if replaced := [key for key in (*_flat(rate.keys), *rate.refused) if key in own]:
        notes.append(f"The scenario replaces its {', '.join(dict.fromkeys(replaced))}.")
    if added := _added(scenario, market):
        notes.append(f"The scenario adds {', '.join(added)} to it.")
    notes += [note for key, note in rate.notes.items() if key not in own]
    return {"file": rate.file, "name": rate.name, "keys": keys, "notes": notes}


def rate_warnings(scenario: Scenario, market: str) -> Iterator[str]:
    rate, time = contents_of(scenario).rates[market], scenario.time
    yield from rate.warnings
    is_measured = rate.window * 60 == time.step.total_seconds() or interval_of(rate, time.step)
    if rate.window and "demand_charge" in rate.keys and not is_measured:
        cause = f"the rate meters demand over {rate.window:g} min, but here over steps of"
        yield f"{cause} {duration_text(time.step)}, so peaks may differ; use a step that divides that time"
    if not is_stated(time, "timezone") and any(use.has_data for use in contents_of(scenario).uses.values()):
        yield "a rate follows the local clock, but the scenario's is UTC; set `time.timezone`"


def departures(scenario: Scenario, market: str) -> Iterator[str]:
    """Where the market's own keys change the rate's bill. They may be left over from an extended file."""
    rate, own = contents_of(scenario).rates[market], _stated(scenario, market)
    replaced = [key for key in _flat(rate.keys) if key in own and key not in rate.refused]
    for keys, one, several in (
        (replaced, "replaces that of the rate", "replace those of the rate"),
        (_added(scenario, market), "is billed on top of the rate", "are billed on top of the rate"),
    ):
        if keys:
            effect, them = (one, "it") if len(keys) == 1 else (several, "them")
            cure = f"to bill the rate as it is, delete {them}, or list {them} in `remove` if inherited"
            yield f"the market's own {listed([f'`{key}`' for key in keys])} {effect}; {cure}"


def _added(scenario: Scenario, market: str) -> list[str]:
    rate = contents_of(scenario).rates[market]
    of_rate = {*_flat(rate.keys), *rate.refused}
    return [
        key
        for key in _stated(scenario, market)
        if key not in of_rate
        and (key.startswith("demand_charge.") or (key in _CHARGES and getattr(scenario.market[market], key)))
    ]


def _stated(scenario: Scenario, market: str) -> dict[str, Any]:
    return _flat(as_given(scenario)["market"][market])


def _flat(keys: dict[str, Any]) -> dict[str, Any]:
    """Each demand charge as a key of its own."""
    flat = {key: value for key, value in keys.items() if key != "demand_charge" and value is not None}
    return flat | {f"demand_charge.{name}": charge for name, charge in keys.get("demand_charge", {}).items()}


def _prices(scenario: Scenario, key: str, source: Rules) -> str:
    usual, *others = source.rules
    told = [f"{rule.value:g} ({rule.in_words().replace(' (holiday or not)', '')})" for rule in others]
    told.append(f"{usual.value:g} at all {'other ' * bool(others)}times")
    return f"Its {key} in {scenario.currency}/{scenario.power_unit}h: {'; '.join(told)}."
