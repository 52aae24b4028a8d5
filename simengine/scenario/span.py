"""How long a scenario lasts, where `[time]` leaves that to an end date or to the data."""

from collections.abc import Mapping, Sequence

from simengine.datafiles import Extent
from simengine.errors import InputError
from simengine.tables.clock import DAY, Time, counts_to, keys_of_all, stop_of
from simengine.tables.table import as_given
from simengine.tables.values import duration_text


def closed(time: Time, extents: Mapping[str, Sequence[Extent]]) -> tuple[Time, str | None]:
    """The time with numbers for `length` and `episodes`, and the series that ends it, if one does."""
    stop, series = stop_of(time), None
    counts = {} if stop is None else counts_to(time, stop)
    for key in keys_of_all(time):
        if found := _last_covered(time, extents, by_default=stop is None):
            series, extent = found
            covered = extent.length // time.step * time.step
            if covered < (least := time.length if key == "episodes" else time.step):
                end = f"{time.first + extent.length:%Y-%m-%d %H:%M}"
                cause = f"series {series!r} ends at {end}, before {duration_text(least)} have passed"
                cure = "add data, or set an earlier `start`" + " or a shorter `length`" * (key == "episodes")
                raise InputError(f"{cause} from the start at {time.first:%Y-%m-%d %H:%M}; {cure}", key)
            if counts and counts["length"] * counts["episodes"] <= covered:
                series = None
            elif key == "length":
                counts = {"length": covered, "episodes": 1}
            else:
                counts = {"length": time.length, "episodes": covered // time.length}
        elif stop is None:
            cause = '"all" means the period that the data cover, but no series comes from a file or a list'
            raise InputError(f"{cause}; give a number, or set `end`", key)
    # Plain keys, so that a results file opens without the data.
    keys = {key: value for key, value in as_given(time).items() if key != "end"}
    keys |= counts | {"length": duration_text(counts["length"])}
    return Time(**keys), series


def _last_covered(
    time: Time, extents: Mapping[str, Sequence[Extent]], by_default: bool
) -> tuple[str, Extent] | None:
    """The data that ends first. What can repeat counts only `by_default`, if there is nothing else."""

    def repeats(extent: Extent) -> bool:
        is_profile = extent.length <= DAY if "length" in keys_of_all(time) else extent.length == time.length
        return extent.typical or (is_profile and not extent.stamped)

    found = [(name, extent) for name, own in extents.items() for extent in own]
    if ending := [each for each in found if not repeats(each[1])]:
        return min(ending, key=lambda each: each[1].length)
    return max(found, key=lambda each: each[1].length) if found and by_default else None
