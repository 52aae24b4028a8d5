import json

import pandas as pd
import pytest

# Two days of January and one of February, at 240 USD each.
LONG = (
    *("--set", 'time={start="2025-01-30",step="12h",length="3d"}', "--set", "forecast={}"),
    *("--set", "series.demand.forecast=1", "--set", "market.grid.buy_price=10"),
)


def rows(text):
    return [line.split() for line in text.splitlines()]


def test_bills_are_printed_and_exported(cli):
    _, out, _ = cli("run", "shop.toml", "-s", "idle", "-s", "perfect", *LONG, "--out", "s.h5", "--ledger")
    assert ["idle", "720.0", "720.0"] in rows(out)
    assert "no share of the saving" in " ".join(out.split())
    _, out, _ = cli("summary", "s.h5", "--by", "month")
    assert ["2025-01", "2", "480.00", "48.0", "1.00"] in rows(out)
    assert ["all", "3", "720.00", "72.0", "1.00"] in rows(out)
    found = json.loads(cli("summary", "s.h5", "--by", "month", "--json")[1])
    assert found["bills"]["idle"]["2025-02"]["cost.energy"] == 240
    cli("export", "s.h5", "--by", "day", "-s", "idle")
    assert pd.read_csv("s-bills.csv")["period"].tolist() == ["2025-01-30", "2025-01-31", "2025-02-01"]
    cli("export", "s.h5", "--table", "bills", "--format", "parquet")
    cli("export", "s.h5", "--format", "xlsx")
    for table in (pd.read_parquet("s-bills.parquet"), pd.read_excel("s.xlsx", "bills", engine="openpyxl")):
        assert table["cost"].tolist() == pytest.approx([480, 240] * 2)
    assert "month" in cli("summary", "s.h5", "--by", "moth")[2]
    assert "without --metric" in cli("summary", "s.h5", "--by", "month", "--risk")[2]


def test_beside_the_share_of_the_saving_regret_is_money(cli):
    _, out, _ = cli("run", "shop.toml", "-s", "idle", "-s", "shift=own.py:Shift", "-s", "perfect")
    assert ["shift", "270.0", "-30.0", "75.0", "10.0"] in [row[:5] for row in rows(out)]


def test_a_bill_near_zero_gets_no_percentages(cli):
    # It earns 220 USD in the first hour, and pays 290 USD in the others.
    sun = ("--set", 'renewable={pv={bus="power",available=[23,0,0,0]}}', "--set", "market.grid.sell_price=10")
    status, out, err = cli(
        "run", "shop.toml", "-s", "own.py:Idle", "-s", "own.py:Shift", "-s", "perfect", *sun
    )
    assert not status, err
    assert "30.0 USD a run below" in " ".join(out.split())
    assert "%" not in out
