"""The share of each step that matches, against a count of minutes with Python's own clock."""

from datetime import UTC, date, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from simengine import InputError
from simengine.tables.clock import Time
from simengine.tables.when import When, share_of_any


@pytest.mark.parametrize("step", ["15min", "1h", "8h", "24h"])
@pytest.mark.parametrize(
    ("zone", "start"),
    [
        ("Europe/Berlin", "2024-03-29T00:00"),
        ("Europe/Berlin", "2024-10-25T00:07"),
        ("Australia/Lord_Howe", "2024-04-05T00:00"),  # Its clocks move by 30 min.
        ("America/Havana", "2024-11-01T00:00"),  # It repeats the hour after midnight.
        ("America/Santiago", "2024-04-04T12:00"),  # It repeats the hour before midnight.
        ("Pacific/Apia", "2011-12-28T00:00"),  # It skipped a Friday.
        ("Asia/Kathmandu", "2024-03-01T00:00Z"),
    ],
)
def test_every_instant_is_judged_by_its_own_date_and_clock(zone, start, step):
    time = Time(start=start, timezone=zone, step=step, length="48h", episodes=2)
    when = When(hours=["23:10-01:45", "02:20-09:00"], days="Sat-Sun")
    first = time.first.to_pydatetime().astimezone(UTC)
    clocks = [(first + timedelta(minutes=n)).astimezone(ZoneInfo(zone)) for n in range(4 * 1440)]
    is_off = [*range(105, 140), *range(540, 1390)]
    minutes = ~np.isin([60 * at.hour + at.minute for at in clocks], is_off) & [
        at.weekday() > 4 for at in clocks
    ]
    assert when.share(time).tolist() == np.reshape(minutes, (2 * time.steps, -1)).mean(axis=1).tolist()


def days_that_match(keys, holidays=(), start="2024-12-23", days=10):
    time = Time(start=start, step="24h", episodes=days, holidays=holidays)
    return time.stamps().day[When(**keys).share(time) == 1].tolist()


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({}, [23, 24, 25, 26, 27, 28, 29, 30, 31, 1]),
        ({"days": "Mon-Fri"}, [23, 24, 26, 27, 30, 31, 1]),
        ({"days": "friday - MON"}, [23, 27, 29, 30]),
        ({"days": ["Sat-Sun", "holiday"]}, [25, 28, 29]),
        ({"days": "Wed, holiday Mon-Fri"}, [25, 1]),
        ({"months": "Nov-Jan", "from": "2024-12-31"}, [31, 1]),
        ({"months": ["Jan", "Jun-Aug"]}, [1]),
        ({"from": date(2024, 12, 24), "until": datetime(2024, 12, 26)}, [24, 25, 26]),
        ({"hours": "00:00-24:00", "until": "2024-12-23"}, [23]),
    ],
)
def test_each_key_picks_its_days(keys, expected):
    assert days_that_match(keys, ["2024-12-25", date(2024, 12, 28)]) == expected


def test_a_region_has_its_own_holidays():
    assert days_that_match({"days": "holiday"}, "DE", days=16) == [25, 26, 1]
    assert days_that_match({"days": "holiday"}, "DE-BY", days=16) == [25, 26, 1, 6]


def test_time_that_matches_twice_counts_once():
    whens = [When(hours="06:00-12:00"), When(hours="09:00-15:00")]
    assert share_of_any(whens, Time(step="12h")).tolist() == [0.5, 0.25]


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({}, "always"),
        (
            {"months": "Nov-Feb", "hours": "7:00-21:00", "days": "monday-friday"},
            "Mon-Fri, 07:00-21:00, from November to February",
        ),
        (
            {"days": ["Sun", "holiday", "Sat"], "until": "2024-05-01"},
            "Sat-Sun and holidays, until 2024-05-01",
        ),
        ({"days": ["Mon-Fri", "holiday Mon-Fri"]}, "Mon-Fri (holiday or not)"),
        ({"months": ["Jan", "Jun-Aug"]}, "in January and from June to August"),
    ],
)
def test_it_is_told_in_words(keys, words):
    assert When(**keys).in_words() == words


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"hours": "7-21"}, "hours: must be a span of the clock"),
        ({"hours": "07:00-07:00"}, "hours: .* ends when it starts"),
        ({"days": "Mo-Fr"}, 'days: must be like "Mon"'),
        ({"days": []}, "days: is an empty list"),
        ({"months": [1, 2]}, "months: must be text"),
        ({"from": "2024-02-30"}, "from: must be a date"),
        ({"until": "2024-02-03T10:00"}, "until: must be a date with no time of day"),
        ({"from": "2024-02-03", "until": "2024-02-02"}, "until: 2024-02-02 is before"),
    ],
)
def test_a_fault_names_its_key(keys, message):
    with pytest.raises(InputError, match=message):
        When(**keys)


@pytest.mark.parametrize(
    ("holidays", "message"),
    [
        ("XQ", "unknown country"),
        ("DE-BAY", "did you mean 'DE-BY'"),
        ("2024-12-25", "a list of dates"),
        ([5], "a date"),
    ],
)
def test_holidays_that_are_not_known_are_refused(holidays, message):
    with pytest.raises(InputError, match=f"holidays: .*{message}"):
        Time(holidays=holidays)
