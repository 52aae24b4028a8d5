"""Slips in a contract are refused or warned of, and its bill and report show every charge."""

import html
import json

import pytest

from simengine import InputError, load_scenario, report, simulate, sweep
from simengine.report.bills import Bills
from simengine.report.reading import opened
from simengine.scenario.validation.contract_terms import Terms
from simengine.scenario.validation.warnings import scenario_warnings

SITE = """format = 1
power_unit = "kW"
time = { start = 2024-07-01, length = "2d", step = "12h" }
bus.power = { carrier = "electricity" }
load.site = { bus = "power", demand = 10 }
market.grid.bus = "power"
"""
RATE = {
    "energyratestructure": [[{"rate": 0.1}]],
    "flatdemandstructure": [[{"rate": 31}]],
    "flatdemandmonths": [0] * 12,
    "fixedchargefirstmeter": 62,
    "fixedchargeunits": "$/month",
}
URDB = {"urdb": "rate.json"}
RULES = [{"value": 1}, {"value": 2, "days": "Mon"}]


@pytest.fixture
def site(tmp_path):
    """With these keys for its market."""

    def load(keys, rate=RATE):
        (tmp_path / "rate.json").write_text(json.dumps(rate))
        (tmp_path / "site.toml").write_text(SITE)
        keys = keys if "urdb" in keys else {"buy_price": 0.1} | keys
        return load_scenario(tmp_path / "site.toml", {f"market.grid.{key}": own for key, own in keys.items()})

    return load


def warned(scenario):
    return " ".join(str(each) for each in scenario_warnings(scenario) if each.kind != "peak")


def test_each_key_that_changes_a_rates_bill_is_warned_of(site):
    assert not warned(site(URDB | {"sell_price": 0.05, "import_max": 20, "peak_price": 0}))
    own = {"monthly_charge": 0, "demand_charge.flat.price": 1, "peak_price": 5, "demand_charge.own.price": 1}
    said = warned(site(URDB | own))
    assert "`monthly_charge` and `demand_charge.flat` replace those of the rate" in said
    assert "`peak_price` and `demand_charge.own` are billed on top" in said


def test_a_sweep_warns_of_a_later_point(site, caplog):
    sweep(site(URDB), ["idle"], vary={"market.grid.daily_charge": [0, 1, 2]}, workers=1)
    assert caplog.text.count("`daily_charge` is billed on top of the rate") == 1


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        ({"buy_price": {"rules": RULES[::-1]}}, r"rules.#2: matches all times.*put it first"),
        ({"demand_charge.a": {"price": 5, "when": []}}, "a.when: is an empty list"),
        ({"demand_charge.a": {"price": 5, "highest": 3, "period": "day"}}, "a.highest: is a mean over"),
        ({"buy_price": "spot * 1.25"}, r'write `{ formula = "spot \* 1.25" }`'),
        ({"buy_price": RULES}, r"write `{ rules = "),
        ({"yearly_charge": 5}, "a twelfth of a yearly one"),
        ({"demand_charge": {"price": 5}}, "needs a name"),
        ({"demand_charge": [{"price": 5}]}, "needs a name"),
        (URDB | {"demand_charge": {"a.b": {"price": 5}}}, r"toml: market.grid.demand_charge.a.b: a name"),
        (URDB | {"demand_charge.*.interval": "1d"}, "What `urdb` gives is not written"),
        (URDB | {"buy_price.rules.#1.value": 1}, "What `urdb` gives is not written"),
        ({"buy_price": {"rules": RULES}, "buy_price.rules.#3.value": 1}, "list of 2, and has no entry #3"),
    ],
)
def test_a_slip_is_refused_with_its_cure(site, keys, said):
    with pytest.raises(InputError, match=said):
        site(keys)


@pytest.mark.parametrize(
    ("field", "written", "said"),
    [
        ("flatdemandstructure", "flatdemandstucture", "did you mean 'flatdemandstructure'"),
        ("fixedchargefirstmeter", "fixedchargefirstmetre", "did you mean 'fixedchargefirstmeter'"),
        ("fixedchargeunits", "fixedchargeunit", "did you mean 'fixedchargeunits'"),
        ("flatdemandstructure", "capacity", "capacity: is not a field that can be billed"),
    ],
)
def test_a_misspelt_field_of_a_rate_is_refused(site, field, written, said):
    with pytest.raises(InputError, match=said):
        site(URDB, {written if name == field else name: value for name, value in RATE.items()})


def test_keys_without_effect_are_warned_of(site):
    assert "paid_peak: has no effect without `peak_price`" in warned(site({"paid_peak": 5}))
    narrow, wide = {"value": 3, "days": "Mon", "hours": "23:00-01:00"}, {"value": 2, "hours": "22:00-06:00"}
    assert "rules.#2: never holds, as rule #3" in warned(
        site({"buy_price": {"rules": [RULES[0], narrow, wide]}})
    )
    assert not warned(site({"buy_price": {"rules": [RULES[0], wide, narrow]}}))


def test_one_rule_or_tier_can_be_varied(site):
    scenario = site({"buy_price": {"rules": RULES}, "tiers": [{"above": 0, "add": 0}]})
    vary = {"market.grid.buy_price.rules.#2.value": [2, 3], "market.grid.tiers.#1.add": [0, 0.5]}
    # 240 kWh on Monday, and as much on Tuesday.
    assert sweep(scenario, ["idle"], vary=vary, workers=1).summary()["mean"].tolist() == [720, 960, 960, 1200]
    for change, cost in (({"*.value": 4}, 1920), ({"#2": None}, 480)):
        changed = load_scenario(scenario, {f"market.grid.buy_price.rules.{k}": v for k, v in change.items()})
        assert simulate(changed, ["idle"], workers=1).summary()["mean"].item() == cost


def test_a_limit_from_rules_says_when_it_holds(site):
    scenario = site({"import_max": {"rules": [{"value": 50}, {"value": 0, "days": "Mon"}]}})
    assert Terms(scenario, "grid").sentences()["limits"] == "Import is limited to 0 kW (Mon), or else 50 kW."


def test_a_short_study_shows_its_contract_and_charges_that_add_up(site, tmp_path):
    results = simulate(site(URDB | {"peak_price": 3}), ["idle"], workers=1)
    bill = results.bills().iloc[0]
    assert bill[["grid.cost[flat]", "grid.cost[peak_price]", "cost.peak"]].tolist() == pytest.approx(
        [20, 30, 50]
    )
    page = html.unescape(report.write(results, tmp_path / "a.html").read_text())
    assert "Monthly bills" in page
    assert """The demand charge "flat" bills each month's highest import over 12h, at 31 USD/kW.""" in page
    assert "The scenario adds peak_price to it." in page
    with opened(results) as study:
        assert "grid: peak_price cost" in Bills(study)._charges("idle")
