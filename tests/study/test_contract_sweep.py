"""One site under three contracts, through all that reads a results file."""

import html
import json
import re
import shutil
from pathlib import Path

import pandas as pd
import pytest
from typer.testing import CliRunner

import simengine
from simengine import InputError, report
from simengine.cli import app
from simengine.report.bills import Bills
from simengine.report.chosen_days import ChosenDays
from simengine.report.reading import opened
from tests.study import shop

# Four days of January and four of February. The 9 MW fall in a night, and the 6 MW in a day.
SITE = """format = 1
time = { start = 2025-01-28, step = "12h", length = "8d" }
bus.power = { carrier = "electricity" }
load.shop = { bus = "power", demand = [9, 1, 1, 1, 1, 6, 1, 1, 1, 2, 1, 1, 1, 1, 1, 1] }
"""
CONTRACTS = {
    "peak": """[market.grid]
bus = "power"
buy_price.rules = [{ value = 1 }, { value = 2, hours = "12:00-24:00" }]
daily_charge = 5
tiers = [{ above = 310, add = 1 }]
[market.grid.demand_charge."<day>"]
price = 217
when = { hours = "12:00-24:00" }
ratchet = { share = 0.5, months = 1 }
""",
    "spot": """series.spot.forecast = { "00:00" = 0.5, "12:00" = 1 }
market.supplier = { bus = "power", buy_price = { formula = "spot * 2" } }
""",
    "rate": 'market.grid = { bus = "power", urdb = "rate.json" }',
}
RATE = {"energyratestructure": [[{"rate": 0.003}]], "fixedchargefirstmeter": 7, "fixedchargeunits": "$/day"}
RATE |= {f"energy{days}schedule": [[0] * 24] * 12 for days in ("weekday", "weekend")}
SWEEP = ("sweep", "peak.toml", "spot.toml", "rate.toml", "-s", "idle", "--workers=1", "--out=a.h5")
# 16 steps of 12 h import 30 MW in all, and 14 MW of that by day.
ENERGY = 12 * (30 + 14)
TIERS = (12 * 21 - 310 * 4 / 31, 12 * 9 - 310 * 4 / 28)
DEMAND = (217 * 6 * 4 / 31, 217 * 3 * 4 / 28)


def cli(*arguments):
    result = CliRunner().invoke(app, arguments, catch_exceptions=False, env={"COLUMNS": "80"})
    assert result.exit_code == 0, result.output
    return result.output


@pytest.fixture(scope="module")
def played(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder := tmp_path_factory.mktemp("contracts"))
        Path("site.toml").write_text(SITE)
        Path("rate.json").write_text(json.dumps(RATE))
        for name, keys in CONTRACTS.items():
            Path(f"{name}.toml").write_text(f'format = 1\nextend = "site.toml"\n{keys}')
        return folder, " ".join(cli(*SWEEP).split())


@pytest.fixture
def results(played, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(played[0], tmp_path / "copy"))
    return simengine.load_results("a.h5")


def test_the_verdict_names_the_cheapest_contract(results, played):
    assert results.varied == {"scenario": ["peak", "spot", "rate"]}
    assert results.summary()["mean"].to_dict() == pytest.approx(
        {
            "idle @ peak": ENERGY + sum(TIERS) + sum(DEMAND) + 8 * 5,
            "idle @ spot": ENERGY,
            "idle @ rate": 12 * 30 * 3 + 8 * 7,
        }
    )
    assert "idle @ spot is" in results.verdict()
    assert "peak, spot and rate: 1 run of 8 days" in played[1]
    assert "Warning in peak: market.grid.demand_charge" in played[1]


def test_the_bills_list_each_charge_where_it_exists(results):
    bills = results.bills()
    own = bills.loc["idle @ peak"]
    assert own["grid.billed[<day>]"].tolist() == [6, 3]
    assert own["grid.cost[<day>]"].tolist() == pytest.approx(DEMAND)
    assert own["grid.tier_cost"].tolist() == pytest.approx(TIERS)
    assert bills["cost.fixed"].tolist() == pytest.approx([20, 20, 0, 0, 28, 28])
    assert bills.loc["idle @ spot"].filter(like="grid").isna().all(axis=None)
    out = cli("summary", "a.h5", "--by", "month")
    assert ["all", "275.71", "6.000", "261.00"] in [line.split() for line in out.splitlines()]
    assert out.count("<day> billed") == 1 and "–" not in out
    cli("export", "a.h5", "--table", "bills")
    exported = pd.read_csv("a-bills.csv").groupby("scenario")["grid.cost[<day>]"].max()
    assert exported.dropna().to_dict() == pytest.approx({"peak": DEMAND[0]})


def test_the_report_shows_the_charges_and_can_play_it_again(results):
    with opened(results) as study:
        bills = Bills(study)
        assert [[bar["y"] for bar in chart.data] for chart in bills.billed()] == [[[6, 3]]]
        assert [chart.key for chart in bills.compared()] == ["bills", "peaks.grid"]
        # Not the first day, whose 9 MW no charge counts.
        assert ChosenDays(study).span("idle @ peak", "peak").start == 4
    for path in [*Path().glob("*.toml"), Path("rate.json")]:
        path.unlink()
    page, again = report.write(results).read_text("utf-8"), {}
    code = html.unescape(re.search(r'<pre class="again">(.*?)</pre>', page, re.DOTALL)[1])
    exec(code.replace("seed=", "workers=1, seed="), again)
    assert again["results"].costs().equals(results.costs())


def test_it_is_audited_and_resumed_unless_a_contract_has_changed(results):
    assert "no fault" in cli("audit", "a.h5")
    assert "1 of 1 runs are already saved" in cli(*SWEEP, "--resume")
    Path("rate.json").write_text(json.dumps(RATE | {"fixedchargefirstmeter": 8}))
    with pytest.raises(InputError, match="daily_charge"):
        cli(*SWEEP, "--resume")


def test_with_several_strategies_each_contract_races_with_its_best(tmp_path):
    # Idle pays 300 or 280 USD. Only the first contract lets the battery save anything: 30 USD.
    contracts = {"hourly": shop.load(tmp_path), "flat": shop.load(tmp_path, {"market.grid.buy_price": 28})}
    said = simengine.sweep(contracts, {"idle": shop.Idle(), "shift": shop.Shift()}, workers=1).verdict()
    assert "shift @ hourly is cheapest, 10.0 USD a run (3.6 %) below idle @ flat." in said


def test_named_scenarios_combine_with_keys(results):
    vary, scenarios = (
        {"load.shop.demand": [1, 2]},
        {"a": "spot.toml", "b": results.scenario_of("idle @ rate")},
    )
    costs = simengine.sweep(scenarios, ["idle"], vary=vary, workers=1).costs().iloc[0]
    assert costs.to_dict() == pytest.approx(
        {
            "idle @ a, demand=1": 288,
            "idle @ a, demand=2": 576,
            "idle @ b, demand=1": 632,
            "idle @ b, demand=2": 1208,
        }
    )


@pytest.mark.parametrize(
    ("scenarios", "vary", "message"),
    [
        ([], None, "at least one"),
        (["spot.toml", "./spot.toml"], None, "two scenarios are called 'spot'"),
        (["spot.toml", "spit.toml"], None, "did you mean"),
        (["spot.toml", 3], None, "not 3"),
        ({3: "spot.toml"}, None, "must be text"),
        (["spot.toml", "home-battery"], None, "at scenario=home-battery: time.step differs"),
        ("spot.toml", {"scenario": ["rate.toml"]}, "list them all"),
    ],
)
def test_refusals(results, scenarios, vary, message):
    with pytest.raises(InputError, match=message):
        simengine.sweep(scenarios, ["idle"], vary=vary)
