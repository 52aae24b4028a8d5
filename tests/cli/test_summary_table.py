import json

import pytest

from tests.study import shop

DAYS = [f"--set={key}={value}" for key, value in shop.RECORDED.items()]


def table(cli, *arguments, label="shift"):
    specs = ("-s", "idle=own.py:Idle", "-s", f"{label}=own.py:Shift", "-s", "perfect")
    status, out, _ = cli("run", "shop.toml", *specs, *DAYS, "--workers=1", *arguments)
    assert status == 0
    assert max(map(len, out.splitlines())) <= 80
    assert "…" not in out
    return out


def cells(out, label):
    rows = [line.removeprefix(label) for line in out.splitlines() if line.startswith(label)]
    return " ".join(rows).replace("±", " ").split()


def test_a_row_holds_every_figure_and_repeated_days_count_once(cli):
    out = table(cli, "--runs=6")
    assert cells(out, "shift") == ["270.0", "657.2", "-30.0", "0.0", "3.8", "530.0", "0", "0", "6.00"]
    assert "repeat 3 recorded days" in " ".join(out.split())
    assert all(word in out for word in ("USD", "MWh", "perfect*", "* Clairvoyant"))


@pytest.mark.parametrize(
    ("factor", "unit", "mean"),
    [(1e-5, "USD", "0.002700"), (1e3, "kUSD", "270.0"), (1e6, "MUSD", "270.0"), (1e9, "GUSD", "270.0")],
)
def test_small_and_huge_costs_keep_four_digits(cli, factor, unit, mean):
    prices = [price * factor for price in (10, 20, 30, 40)]
    out = table(
        cli, f"--set=market.grid.buy_price={prices}", f"--set=bus.power.lost_load_price={100 * factor}"
    )
    assert unit in out.split()
    assert cells(out, "shift")[0] == mean


@pytest.mark.parametrize("label", ["deterministic+replan+redispatch", "[bold red]x:smile:", "储能策略"])
def test_a_label_is_shown_whole_and_as_it_is(cli, label):
    assert len(cells(table(cli, label=label), label)) == 9


def test_a_very_long_label_folds(cli):
    assert table(cli, label="z" * 150).count("z") % 150 == 0


def test_a_plan_of_many_devices_continues_in_a_further_table(cli):
    names = [f"generator_{number}" for number in range(10, 22)]
    units = ", ".join(f"{name} = {{ outputs = {{ power = 1 }}, capacity = 1 }}" for name in names)
    out = cli("plan", "shop.toml", "-s", "own.py:Shift", f"--set=converter={{ {units} }}")[1]
    assert max(map(len, out.splitlines())) <= 80
    assert set(names) <= set(out.split())


def test_the_verdict_follows_the_table_and_is_in_the_json(cli):
    printed = " ".join(table(cli, "--out=a.h5").split())
    verdict = json.loads(cli("summary", "a.h5", "--json")[1])["verdict"]
    assert verdict.startswith("shift is cheapest")
    assert f"Verdict: {verdict}" in printed


def test_export_writes_beside_the_study_once(cli):
    table(cli, "--out=a.h5")
    assert cli("export", "a.h5")[:2] == (0, "Wrote a.csv: trajectories (36 rows).\n")
    assert cli("export", "a.h5")[0] == 2
    assert json.loads(cli("export", "a.h5", "--format=xlsx", "--json")[1])["rows"]["totals"] == 9


@pytest.mark.parametrize(
    "bad", ["--format=ods", "--out=a.txt", "--table=a/b", "--run=3", "--run=-1", "-sx", "--out=a.h5/b.csv"]
)
def test_export_refuses_bad_input(cli, bad):
    table(cli, "--out=a.h5")
    status, _, errors = cli("export", "a.h5", bad)
    assert (status, errors[:6]) == (2, "Error:")


def test_a_price_that_was_not_set_is_named_under_the_table_and_in_the_json(cli):
    short = ("shop.toml", "-s", "own.py:Idle", "--set=market.grid.import_max=0", "--runs=1", "--workers=1")
    printed = cli("run", *short, "--out=a.h5")[1]
    (caution,) = json.loads(cli("summary", "a.h5", "--json")[1])["cautions"]
    assert caution.endswith("100 % of the bill of own.py:Idle. Set bus.power.lost_load_price.")
    swept = cli("sweep", *short, "--vary=market.grid.shortfall_fee=1,2")[1]
    assert caution in " ".join(printed.split())
    assert caution in " ".join(cli("summary", "a.h5")[1].split())
    assert "Set bus.power.lost_load_price." in " ".join(swept.split())


def test_the_risk_follows_on_request_and_owns_up_to_what_it_cannot_tell(cli):
    uncertain = ("--set=series.demand.error.sigma=0.1", "--runs=10", "--workers=1", "--out=a.h5")
    assert "LOLP" not in cli("run", "shop.toml", "-s", "idle=own.py:Idle", *uncertain)[1]
    printed = cli("summary", "a.h5", "--risk")[1]
    assert max(map(len, printed.splitlines())) <= 80
    assert "0.0 (0.0 to 30.8)" in printed  # 1 - 0.025 ** (1 / 10)
    assert "No run lost load under idle" in printed
    found = json.loads(cli("summary", "a.h5", "--level=0.5", "--json")[1])["risk"]
    assert (found["level"], found["strategies"]["idle"]["eue_high"]) == (0.5, None)
    assert cli("summary", "a.h5", "--level=95")[0] == 2
