"""From the local clock to Unix seconds, through both changes of the clocks."""

from datetime import timedelta, timezone

import numpy as np
import pandas as pd

from simengine.common.arrays import Array
from simengine.datafiles.stamps.stamp_text import DAY


def to_unix(wall: Array, zone: str, summer: bool = True, skipped: str = "NaT") -> Array:
    """Unix seconds, with a repeated time taken as the first (`summer`) or the second; NaN if skipped."""
    index = pd.DatetimeIndex(wall.astype("int64").astype("datetime64[s]"))
    local = index.tz_localize(zone, ambiguous=np.full(len(wall), summer), nonexistent=skipped)
    return np.where(local.isna(), np.nan, local.as_unit("s").asi8)


def to_wall(seconds: Array, zone: str) -> Array:
    """Wall time: seconds since 1970 as the zone's clock shows them."""
    index = pd.DatetimeIndex(seconds.astype("int64").astype("datetime64[s]"), tz="UTC")
    return np.asarray(index.tz_convert(zone).tz_localize(None).as_unit("s").asi8)


def day_lengths(midnights: Array, zone: str) -> Array:
    """In seconds, of the days that begin at these wall times."""
    start, end = (to_unix(wall, zone, skipped="shift_forward") for wall in (midnights, midnights + DAY))
    return np.asarray(end - start)


def to_timestamp(seconds: float, zone: str) -> pd.Timestamp:
    return pd.Timestamp(int(seconds), unit="s", tz="UTC").tz_convert(zone)


def _offsets(zone: str, year: int) -> set[float]:
    seasons = (pd.Timestamp(f"{year}-{month}-15 12:00", tz=zone) for month in ("01", "07"))
    return {season.utcoffset().total_seconds() for season in seasons}


def standard_offset(zone: str, year: int) -> float:
    """Seconds ahead of UTC, without summer time."""
    return min(_offsets(zone, year))


def has_summer_time(zone: str, year: int) -> bool:
    return len(_offsets(zone, year)) > 1


def year_of(seconds: float) -> int:
    return int(np.datetime64(int(seconds), "s").astype("datetime64[Y]").astype(int)) + 1970


def offset_text(seconds: float) -> str:
    return str(timezone(timedelta(seconds=seconds)))


def fixed_zone(offset: float) -> str:
    """How advice names the zone that always has this offset. The signs of such zones are reversed."""
    if offset % 3600:
        return f"a zone that is always at {offset_text(offset)}"
    return f'"Etc/GMT{-offset / 3600:+.0f}" ({offset_text(offset)})' if offset else '"UTC"'


def fixed_zone_cure(zone: str, seconds: float) -> str:
    """The advice for a file that does not follow the zone's change of the clocks at that time."""
    fixed = fixed_zone(standard_offset(zone, year_of(seconds)))
    return f'if its clock has no summer time, set `timezone` to {fixed}, or to "UTC" if its times are in UTC'


def localise(wall: Array, zone: str, at_end: bool = False, group: Array | None = None) -> tuple[Array, Array]:
    """Unix seconds of stamps in file order, and which lie in a repeated hour that the order leaves open.

    Each `group` of rows, such as a file or an issue of a forecast, has an order of its own.
    """
    seconds, ambiguous = _by_either_clock(wall, zone, at_end, group)
    return _relabel_skipped_hour(wall, seconds, zone), ambiguous


def _relabel_skipped_hour(wall: Array, seconds: Array, zone: str) -> Array:
    """Some files label the hour after the clocks go forward 02:00, and have no 03:00."""
    skipped = np.flatnonzero(np.isnan(seconds))
    if not len(skipped):
        return seconds
    known, seconds = np.unique(seconds[np.isfinite(seconds)]), seconds.copy()
    for day in np.unique(wall[skipped] // DAY):
        rows = skipped[wall[skipped] // DAY == day]
        by_old_clock = to_unix(wall[rows] - DAY, zone) + DAY
        own = np.unique(by_old_clock)
        at = np.searchsorted(known, own[0])
        # They must fill a hole exactly. A logger that ignores summer time leaves none.
        if 0 < at < len(known) and np.ptp(np.diff(np.r_[known[at - 1], own, known[at]])) == 0:
            seconds[rows] = by_old_clock
    return seconds


def _by_either_clock(wall: Array, zone: str, at_end: bool, group: Array | None) -> tuple[Array, Array]:
    found = _by_order(wall, zone, group)
    if not at_end:
        return found
    # An interval that ends as the clocks change is stamped by the old clock or by the new.
    seconds, ambiguous = _by_order(wall - 1, zone, group)
    seconds = np.where(np.isnan(seconds), found[0], seconds + 1)
    if len(np.unique(seconds)) > len(np.unique(found[0])):
        return seconds, ambiguous
    return np.where(np.isnan(found[0]), seconds, found[0]), found[1]


def _passes(rows: pd.Series, wall: Array) -> Array:
    """Which time round each row is, of a repeated hour in which the clock never runs back."""
    alike = rows.groupby(wall)
    if alike.size().max() <= 2:
        return np.asarray(alike.cumcount())
    # Several rows for each time, such as one a meter: the second half of those that stand together.
    alike = rows.groupby([wall, (rows.diff().abs() != 1).cumsum()])
    return np.asarray(2 * alike.cumcount() >= alike.transform("size"), int)


def _by_order(wall: Array, zone: str, group: Array | None) -> tuple[Array, Array]:
    one, other = to_unix(wall, zone), to_unix(wall, zone, summer=False)
    seconds, later = np.minimum(one, other), np.maximum(one, other)
    ambiguous = np.zeros(len(wall), bool)
    repeated = np.flatnonzero(later > seconds)
    if not len(repeated):
        return seconds, ambiguous
    group = np.zeros(len(wall)) if group is None else group
    moves = pd.Series(wall).groupby(group).diff()
    counts = pd.DataFrame({"on": moves > 0, "back": moves < 0, "all": moves.notna()}).groupby(group).sum()
    usual = counts.sum()
    for (_, key), part in pd.Series(repeated).groupby([wall[repeated] // DAY, group[repeated]]):
        own = counts.loc[key]
        forward, back, total = usual if own["on"] == own["back"] else own
        part = part[::-1] if back > forward else part
        rows = part.to_numpy()
        falls = np.cumsum(np.diff(wall[rows], prepend=-np.inf) < 0)
        passes = falls if falls.any() else _passes(part, wall[rows])
        second = rows[passes % 2 == 1]
        seconds[second] = later[second]
        ambiguous[rows] = min(forward, back) > 1 + 0.2 * total
    return seconds, ambiguous
