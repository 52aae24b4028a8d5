"""Warnings about a contract that will not be billed as its author probably meant."""

from collections.abc import Iterator, Mapping
from datetime import timedelta

from simengine.scenario.market import SHORT_FORM
from simengine.scenario.scenario import Scenario, contents_of, site_of
from simengine.scenario.site import topology_of
from simengine.scenario.system import components
from simengine.scenario.validation.rates import departures, rate_warnings
from simengine.scenario.validation.warning import ScenarioWarning
from simengine.series.rules import Rules
from simengine.tables.clock import DAY, HOUR, is_all
from simengine.tables.table import Table, as_given, is_stated
from simengine.tables.values import duration_text
from simengine.tables.when import When

_LONGEST = {"day": DAY, "month": 31 * DAY, "year": 366 * DAY, "episode": timedelta(0)}


def contract_warnings(scenario: Scenario) -> list[ScenarioWarning]:
    checks = (bill_warnings, _unpriced_peaks, _hidden_rules, _empty_windows, _rates, _holidays)
    return [warning for check in checks for warning in check(scenario)]


def bill_warnings(scenario: Scenario) -> Iterator[ScenarioWarning]:
    """Those that a study logs for each of its points, as the bill may well be wrong."""
    yield from peak_warnings(scenario)
    for name in contents_of(scenario).rates:
        for message in departures(scenario, name):
            yield ScenarioWarning("rate", f"market.{name}.urdb", message)


def peak_warnings(scenario: Scenario) -> Iterator[ScenarioWarning]:
    """Where an episode is shorter than what a demand charge looks at. Charges of one period share one."""
    site, time, warned = site_of(scenario), scenario.time, set()
    for market, charge, calendar in topology_of(site).demand_calendars:
        period, place = calendar.charge.period, f"market.{market}.demand_charge.{charge}"
        key, table = ("peak_period", f"market.{market}") if charge == SHORT_FORM else ("period", place)
        if (market, period) in warned or not calendar.share.any():
            continue
        # An episode of 28 to 30 days is long enough only if it is a month, but for a change of the clocks.
        if time.length < _LONGEST[period] - HOUR and (calendar.periods.share.max(axis=1) < 0.998).any():
            cause = f"the peak is billed by the {period}, but an episode lasts {duration_text(time.length)}"
            if time.episodes > 1:
                effect = (
                    "each episode pays a share of the demand charge on its own peak, and the total is too low"
                )
                cure = _one_episode(scenario)
            else:
                effect = (
                    f"it pays only its share of the {period}'s demand charge, "
                    f"and the other {'hours' if period == 'day' else 'days'} may have a higher peak"
                )
                cure = f'simulate whole {period}s with {_longer(scenario)}, or set `{key} = "episode"`'
            warned.add((market, period))
            yield ScenarioWarning("peak", f"{table}.{key}", f"{cause}, so {effect}; {cure}")
        elif period == "day" and time.episodes > 1 and calendar.periods.share.min() < 0.998:
            warned.add((market, period))
            cause = (
                "episodes cut local days in two, and each part pays only its share, so the total is too low"
            )
            yield ScenarioWarning("peak", f"{table}.{key}", f"{cause}; {_one_episode(scenario)}")
        elif calendar.charge.ratchet and time.episodes > 1:
            cause = "looks back only within an episode, so the total is too low"
            yield ScenarioWarning("peak", f"{place}.ratchet", f"{cause}; {_one_episode(scenario)}")


def _one_episode(scenario: Scenario) -> str:
    length = "all" if _end_of(scenario) else _in_days(scenario.time.length * scenario.time.episodes)
    return f'set `time.length = "{length}"` and `time.episodes = 1`'


def _end_of(scenario: Scenario) -> str | None:
    """What would move the end, unless the scenario states its length and episodes."""
    if series := contents_of(scenario).ended_by:
        return f"more data for series {series!r}"
    return "a later `time.end`" if as_given(scenario).get("time", {}).get("end") else None


def _longer(scenario: Scenario) -> str:
    """What makes the only episode longer."""
    if not (later := _end_of(scenario)):
        return "a longer `time.length`"
    given = as_given(scenario)["time"]
    grows = is_all(given.get("length", "all")) and not is_all(given.get("episodes"))
    return later if grows else f'{later}, `time.length = "all"` and `time.episodes = 1`'


def _in_days(span: timedelta) -> str:
    return duration_text(span) if span % DAY else f"{span.days}d"


def _unpriced_peaks(scenario: Scenario) -> Iterator[ScenarioWarning]:
    for name, market in scenario.market.items():
        if market.paid_peak and not is_stated(market, "peak_price"):
            cure = "add that, or give a named demand charge `tiers` or a `minimum`"
            yield ScenarioWarning(
                "contract", f"market.{name}.paid_peak", f"has no effect without `peak_price`; {cure}"
            )


def _hidden_rules(scenario: Scenario) -> Iterator[ScenarioWarning]:
    for use in contents_of(scenario).uses.values():
        for key, source in use.sources().items():
            if isinstance(source, Rules) and (found := source.first_hidden()):
                place = ".".join((*use.place_of(key), "rules", f"#{found[0]}"))
                cause = f"never holds, as rule #{found[1]} matches all its times and the last match wins"
                yield ScenarioWarning("contract", place, f"{cause}; put the narrower rule last")


def _rates(scenario: Scenario) -> Iterator[ScenarioWarning]:
    for name in contents_of(scenario).rates:
        for message in rate_warnings(scenario, name):
            yield ScenarioWarning("rate", f"market.{name}.urdb", message)


def _holidays(scenario: Scenario) -> Iterator[ScenarioWarning]:
    if not is_stated(scenario.time, "holidays") and _names_holidays([scenario.series, *components(scenario)]):
        cause = 'some `days` name "holiday", but no date is one'
        yield ScenarioWarning(
            "holidays", "time.holidays", f'{cause}; give the dates, or a region like "DE-BY"'
        )


def _names_holidays(value: object) -> bool:
    if isinstance(value, When):
        return any(text.lower() in ("holiday", "holidays") for text in value.days or ())
    if isinstance(value, Table | Mapping):
        return any(map(_names_holidays, dict(value).values()))
    return isinstance(value, list | tuple) and any(_names_holidays(v) for v in value if type(v) is not float)


def _empty_windows(scenario: Scenario) -> Iterator[ScenarioWarning]:
    """A rate's own charges are left out, as a short study is always outside some of their seasons."""
    for market, charge, calendar in topology_of(site_of(scenario)).demand_calendars:
        if (
            charge in as_given(scenario)["market"][market].get("demand_charge", {})
            and not calendar.counts.any()
        ):
            place = f"market.{market}.demand_charge.{charge}.when"
            yield ScenarioWarning("contract", place, "never matches, so this charge costs nothing")
