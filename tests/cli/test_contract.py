"""`check` shows a contract as it was understood."""

import base64
import gzip
import json
import re
from pathlib import Path

import pytest

import simengine
from simengine.report import contract
from simengine.scenario.validation.digest import overview

RULES = [
    {"value": 0.1},
    {"value": 0.3, "days": "Mon-Fri", "hours": "07:00-21:00"},
    {"value": 0.5, "days": "Mon-Fri", "hours": "07:00-21:00", "months": "Jun-Aug"},
]


def understood(time=None, **market):
    site = simengine.Scenario(
        power_unit="kW",
        time={"start": "2024-01-01", "timezone": "Europe/Berlin"} | (time or {}),
        bus={"power": {"carrier": "electricity"}},
        market={"grid": {"bus": "power", "buy_price": 0.3} | market},
    )
    return overview(site)["contracts"]["grid"]


def rows(week):
    return [row for table in contract.tables(week, "", contract.BARS) for row in table.rows]


@pytest.mark.parametrize(
    ("keys", "sentence"),
    [
        ({"daily_charge": 0.5, "monthly_charge": 1e6}, "is 0.5 USD a day and 1,000,000 USD a month."),
        (
            {"tiers": [{"above": 500, "add": 0.04}, {"above": 900, "add": -0.00001}]},
            "0.04 USD/kWh more from 500 to 900 kWh and 0.00001 USD/kWh less beyond 900 kWh.",
        ),
        ({"peak_price": 9}, "The demand charge bills each episode's highest import over 1h, at 9 USD/kW."),
        ({"peak_price": 9, "paid_peak": 5}, "at 0 USD/kW up to 5 kW and 9 USD/kW above that."),
        (
            {
                "demand_charge": {
                    "a": {"highest": 3, "interval": "2h", "steps": [[2, 83], [5, 147], [9, 252]]}
                }
            },
            "mean of the 3 highest daily peaks of import over 2h, "
            "at 83 USD up to 2 kW, 147 USD up to 5 kW and 252 USD above that.",
        ),
        (
            {"demand_charge": {"a": {"price": 1, "minimum": 2.5, "ratchet": {"share": "75%", "months": 6}}}},
            "but at least 2.5 kW and at least 75 % of the highest peak of the 6 months before, at 1 USD/kW.",
        ),
        (
            {"demand_charge": {"a": {"price": 1, "when": [{"days": "Sat"}, {"hours": "17:00-19:00"}]}}},
            "over 1h (Sat; or 17:00-19:00), at 1 USD/kW.",
        ),
        ({"demand_charge": {"a": {"price": 1, "billed_months": "Oct-May"}}}, "only from October to May."),
        ({"surplus_fee": "30%"}, "below the nomination has a fee of 30 % of the buy price."),
        ({"import_max": {"08:00": 5, "09:00": float("inf")}}, "Import is limited to 5 kW (08:00-09:00)."),
    ],
)
def test_each_charge_is_a_sentence(keys, sentence):
    _, said = understood(**keys)["terms"].values()
    assert said.endswith(sentence)


def test_each_season_has_its_week_and_a_holiday_its_day():
    # The year has two changes of the clocks and a 29 February, and begins on a holiday.
    found = understood(
        {"length": "366d", "holidays": ["2024-01-01", "2024-07-04"]}, buy_price={"rules": RULES}
    )
    winter, summer, holiday = found["weeks"]
    assert contract.period(winter).endswith("8 January 2024, and in weeks like it from September to May")
    assert contract.period(summer).endswith("3 June 2024, and in weeks like it from June to August")
    assert rows(summer) == [
        ["Mon-Fri", "00:00-07:00, 21:00-24:00", "0.1"],
        ["", "07:00-21:00", "0.5"],
        ["Sat-Sun", "00:00-24:00", "0.1"],
    ]
    assert rows(holiday) == [["holiday", "00:00-24:00", "0.1"]]
    assert not contract.other_days(found)


def test_days_that_no_week_shows_are_counted():
    rules = [*RULES, {"value": 9, "from": "2024-01-17", "until": "2024-01-18"}]
    found = understood({"length": "28d"}, buy_price={"rules": rules})
    assert contract.other_days(found).endswith("2 other days, of which the first is 17 January 2024.")


def test_a_spot_price_is_drawn_by_the_local_clock():
    # From noon to noon, through the night in which the clocks go back.
    found = understood({"start": "2024-10-26 12:00", "length": "25h"}, buy_price=list(range(25)))
    saturday, sunday = rows(found["weeks"][0])
    assert saturday == ["Sat 26", " " * 12 + "▁▁▂▂▂▂▃▃▃▄▄▄", "0.00", "5.50", "11.00"]
    assert sunday[1].rstrip()[::11] == "▅█" and sunday[-1] == "24.00"


def test_a_flat_price_takes_one_line(cli):
    out = cli("check", "shop.toml", "--set", "market.grid.buy_price=[7,7,7,7]")[1]
    assert "\n\ngrid: Import costs 7 USD/MWh, and nothing is exported.\n\nStrategies" in out


def test_the_terminal_the_json_and_the_page_agree_and_names_stay_text(cli):
    keys = (
        'series.spot={forecast=[1,2,3,4],published="13:00"}',
        'market.grid.buy_price={formula="spot * 2"}',
        'market.grid.demand_charge={"<b>[/x]"={price=3,period="episode"}}',
    )
    arguments = ("check", "shop.toml", *(f"--set={key}" for key in keys))
    out = cli(*arguments)[1]
    assert max(map(len, out.splitlines())) <= 80
    assert "- grid.buy_price is spot * 2.\n- Each day of spot is published at 13:00" in out
    assert out.count("published") == 1 and '"<b>[/x]"' in out
    found = json.loads(cli(*arguments, "--json", "--out=a.html")[1])["contracts"]["grid"]
    assert found["weeks"][0]["days"][0]["buy_price"][3] == {"from": "03:00", "until": "04:00", "price": 8}
    page = Path("a.html").read_text("utf-8")
    assert "&lt;b&gt;[/x]" in page and "<b>[/x]" not in page
    view = json.loads(gzip.decompress(base64.b64decode(re.search(r'data-key="">([^<]*)', page)[1])))
    assert view["topics"][0][1][0]["data"][0]["y"] == [2, 4, 6, 8, 8]
