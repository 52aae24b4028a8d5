"""A clock counts if it is spelled out, stands in a column, or is said to have no summer time."""

import pytest

from simengine import InputError
from tests.datafiles.exports import hourly, uneven, warned

HOURS = [at % 24 for at in range(72)]


def at_noon(read, above=(), time="time", beside=None, **keys):
    """The file's hour at the scenario's noon, in July."""
    header, *rows = hourly("2024-07-14", HOURS, (time, "load"))
    if beside:
        header, rows = [*header, beside[0]], [[*row, beside[1]] for row in rows]
    return read([*above, header, *rows], "2024-07-15", column="load", cumulative=False, **keys).values[12]


@pytest.mark.parametrize(
    ("keys", "hour"),
    [
        ({"above": ["Timestamps in Coordinated Universal Time"]}, 10),
        ({"above": ["Times are in Greenwich Mean Time"]}, 10),
        ({"above": ["Times are in Central European Time"]}, 12),
        ({"above": ["Dates (month/day/year): 07/14/2024 through 07/16/2024 in UTC"]}, 10),
        ({"above": ["Dates (month/day/year): 07/14/2024 through 07/16/2024 in LST"]}, 11),
        ({"above": [["Offset", "+00:00"]]}, 10),
        ({"above": [["Offset", "2"], ["Gain", "1"]], "zone": "Europe/London"}, 12),
        ({"above": [["Timezone", "Z"]]}, 10),
        ({"above": ["Zeitangaben in MEZ (ohne Sommerzeit)"]}, 11),
        ({"above": ["All times are EST; no daylight saving"]}, 5),
        ({"above": ["All times are EST; no daylight saving"], "zone": "America/New_York"}, 11),
        ({"above": ["Zeiten in Normalzeit und Sommerzeit"]}, 12),
        ({"time": "Local Standard Time"}, 11),
        ({"time": "Local Standard Time", "above": [["Time zone", "Europe/London"]]}, 10),
        ({"time": "Time (LST/LDT)"}, 12),
        ({"time": "Time (CST)", "zone": "Asia/Shanghai"}, 12),
        ({"time": "Time (CST)", "zone": "America/Chicago"}, 12),
        ({"beside": ("tz", "UTC")}, 10),
        ({"beside": ("utc_offset", "+01:00")}, 11),
        ({"beside": ("Time Zone", "CEST")}, 12),
        ({"beside": ("tz", "UTC"), "timezone": "Europe/Berlin"}, 12),
    ],
)
def test_the_stated_clock_is_used(read, keys, hour):
    assert at_noon(read, **keys) == hour


@pytest.mark.parametrize(
    ("keys", "place"),
    [
        ({"above": ["All times are Pacific Time"]}, "America/Los_Angeles"),
        ({"time": "Time (CST)"}, "America/Chicago"),
        ({"time": "Time (EET)"}, "Europe/Athens"),
    ],
)
def test_another_zone_is_refused_with_a_place_that_uses_it(read, keys, place):
    with pytest.raises(InputError, match=place):
        at_noon(read, **keys)


@pytest.mark.parametrize("first", ["00:59:00", "00:59:59"])
def test_the_last_moment_of_an_interval_marks_its_end(read, first):
    rows = hourly(f"2024-01-14 {first}", uneven(48), stamp="%Y-%m-%d %H:%M:%S")
    assert warned(read(rows, "2024-01-15", column="load")) == ["stamps"]
    assert read(rows, "2024-01-15", column="load", stamps="end").values.tolist() == uneven(48)[24:]


def test_times_of_day_with_no_date(read):
    with pytest.raises(InputError, match="no date; add a column of dates"):
        read(hourly("2024-01-15", uneven(24), stamp="%H:%M"), "2024-01-15", column="load")


def test_a_zone_in_a_column_that_is_not_understood_is_told(read):
    rows = [["time", "load", "tz"], *([*row, "Plant time"] for row in hourly("2024-01-15", uneven(24))[1:])]
    assert warned(read(rows, "2024-01-15", column="load")) == ["timezone"]
