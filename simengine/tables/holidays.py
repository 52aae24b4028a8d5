"""Public holidays: a list of dates, or those of a region."""

import re
import warnings
from collections.abc import Mapping, Sequence
from datetime import date, datetime, time
from functools import lru_cache
from typing import Annotated, Any

import pandas as pd
from pydantic import PlainValidator

from simengine.errors import InputError, unknown
from simengine.tables.table import WrittenAs, brief

_REGION = re.compile(r"([A-Za-z]{2,3})(?:-(.{1,60}))?")


def calendar_date(value: Any) -> date:
    """A date, or its ISO text. Midnight counts too, as pandas has no plain dates."""
    try:
        moment = datetime.fromisoformat(value.isoformat() if isinstance(value, date) else value)
    except (TypeError, ValueError):
        raise InputError(f"must be a date like 2024-12-25, not {brief(value)}") from None
    if moment.time() != time():
        raise InputError(f"must be a date with no time of day, like {moment.date()}, not {moment}")
    return moment.date()


def _dates(values: Any) -> tuple[date, ...]:
    if isinstance(values, str) or not isinstance(values, Sequence | pd.Index | pd.Series):
        raise InputError(f'must be a list of dates, or a region like "DE-BY", not {brief(values)}')
    return tuple(sorted({calendar_date(value) for value in values}))


def _holidays(value: Any) -> Any:
    """A region stays one, until `dates_in` is told which years are needed."""
    if isinstance(value, str):
        return {"region": value, "years": {}}
    match value:
        case {"region": str(region), "years": {**years}}:  # As `saved` gives it.
            return {"region": region, "years": {str(year): _dates(days) for year, days in years.items()}}
    return _dates(value)


# JSON has no dates, so editors check those of TOML as text.
Date = Annotated[date, PlainValidator(calendar_date), WrittenAs({"type": "string", "pattern": "^[0-9]{4}"})]
Holidays = Annotated[tuple[date, ...], PlainValidator(_holidays), WrittenAs(str, list[Date])]


def dates_in(holidays: Any, years: range) -> tuple[date, ...]:
    """The dates that `Holidays` stand for. A region is looked up for those of the `years` that it lacks."""
    if not isinstance(holidays, Mapping):
        return tuple(holidays)
    known = holidays["years"]
    return tuple(
        day
        for year in years
        for day in (known[str(year)] if str(year) in known else _looked_up(holidays["region"], year))
    )


def saved(given: Any, dates: Sequence[date], years: range) -> Any:
    """The key for a results file: these dates hold for good, and the region gives those of other years."""
    if not isinstance(given, str | Mapping):
        return list(dates)
    by_year = {str(year): [day for day in dates if day.year == year] for year in years}
    return {"region": _holidays(given)["region"], "years": by_year}


@lru_cache(maxsize=1024)
def _looked_up(region: str, year: int) -> tuple[date, ...]:
    import holidays

    if not (match := _REGION.fullmatch(region.strip())):
        raise InputError(f'must be a list of dates, or a region like "US" or "DE-BY", not {brief(region)}')
    country, part = match[1].upper(), match[2]
    try:
        parts = holidays.country_holidays(country).subdivisions
    except NotImplementedError:
        raise InputError(unknown("country", country, holidays.list_supported_countries())) from None
    if part and not parts:
        raise InputError(f'the holidays of {country} are not known by region; use "{country}"')
    names = {name.casefold(): name for name in parts}
    if part and part.casefold() not in names:
        raise InputError(unknown("region", region, (f"{country}-{name}" for name in parts)))
    with warnings.catch_warnings(action="ignore"):
        found = holidays.country_holidays(country, names[part.casefold()] if part else None, year)
    return tuple(sorted(day for day in found if day.year == year))
