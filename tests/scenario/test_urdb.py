"""Rates of the US Utility Rate Database, against bills worked out from the rate's own tables."""

import copy
import json
import random

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

from simengine import (
    InputError,
    Market,
    Scenario,
    audit_results,
    load_results,
    load_scenario,
    simulate,
    sweep,
)
from simengine.cli import app
from simengine.results.sweep_grid import Grid
from simengine.scenario.scenario import contents_of
from simengine.scenario.validation.digest import overview
from simengine.study.checkpoint.identity import changes, identify
from simengine.study.checkpoint.input_files import inputs_of

SITE = """
format = 1
power_unit = "kW"
time = { start = 2024-07-01, timezone = "America/Denver", length = "7d", step = "12h" }
bus.power = { carrier = "electricity" }
load.site = { bus = "power", demand = 10 }
market.grid = { bus = "power", urdb = "rate.json" }
"""
AFTERNOONS = [[int(12 <= hour < 18 and 5 <= month < 9) for hour in range(24)] for month in range(12)]
NEVER = [[0] * 24] * 12
SUMMER = [int(5 <= month < 9) for month in range(12)]
FLAT = {"energyratestructure": [[{"rate": 0.1}]]}
RATE = {
    "name": "Small business",
    "energyratestructure": [[{"rate": 0.08, "adj": 0.02, "unit": "kWh"}], [{"rate": 0.3}]],
    "energyweekdayschedule": AFTERNOONS,
    "energyweekendschedule": NEVER,
    "flatdemandstructure": [[{"rate": 31}]],
    "flatdemandmonths": [0] * 12,
    "fixedchargefirstmeter": 2,
    "fixedchargeunits": "$/day",
}
# A week of 10 kW has 30 h at 0.3 and 138 h at 0.1, and is 7/31 of July.
WEEK = 90 + 138 + 70 + 14


@pytest.fixture
def site(tmp_path):
    """Writes a rate, and gives the scenario that names it."""

    def write(rate, name="rate.json"):
        (tmp_path / name).write_bytes(rate if isinstance(rate, bytes) else json.dumps(rate).encode())
        (tmp_path / "site.toml").write_text(SITE)
        return tmp_path / "site.toml"

    return write


def cost(scenario, **options):
    return simulate(scenario, ["idle"], workers=1, **options).summary()["mean"].item()


def prices(scenario, key="buy_price"):
    return contents_of(scenario).records[f"grid.{key}"].forecast


def blocks(tiers, amount):
    edges = [0, *(tier["max"] for tier in tiers[:-1]), np.inf]
    return sum(
        (tier["rate"] + tier.get("adj", 0)) * np.clip(amount - low, 0, high - low)
        for tier, low, high in zip(tiers, edges, edges[1:], strict=False)
    )


@pytest.mark.parametrize(("seed", "unit", "kilowatts"), [(0, "kW", 1), (1, "MW", 1000)])
def test_a_random_rate_bills_what_its_tables_say(site, seed, unit, kilowatts):
    dice = np.random.default_rng(seed)
    tables = {
        f"{part}{days}schedule": dice.integers(3, size=(3, 8)).repeat(4, 0).repeat(3, 1)
        for part in ("energy", "demand")
        for days in ("weekday", "weekend")
    }
    rate = {
        "energyratestructure": [
            [{"rate": p, "max": 6000}, {"rate": p, "adj": -0.02}] for p in (0.1, 0.2, 0.3)
        ],
        "demandratestructure": [
            [{"rate": 0}],
            [{"rate": 4, "max": 30}, {"rate": 7}],
            [{"rate": 9, "adj": 1}],
        ],
        "flatdemandstructure": [[{"rate": 5}], [{"rate": 8, "max": 20}, {"rate": 6}]],
        "flatdemandmonths": SUMMER,
        "fueladjustmentsmonthly": [month / 1000 for month in range(12)],
        "fixedmonthlycharge": 25,
        **{name: table.tolist() for name, table in tables.items()},
    }
    hours = pd.date_range("2024-09-27", "2024-10-06", freq="h", tz="America/Denver", inclusive="left")
    load, expected = pd.Series(dice.uniform(0, 50, len(hours)), hours), 0
    for month, own in load.groupby(hours.month - 1):
        energy, demand = (
            np.where(
                own.index.day_of_week < 5,
                *(tables[f"{part}{days}schedule"][month, own.index.hour] for days in ("weekday", "weekend")),
            )
            for part in ("energy", "demand")
        )
        share = len(own) / 24 / own.index.days_in_month[0]
        monthly = 25 + blocks(rate["flatdemandstructure"][SUMMER[month]], own.max())
        for period, peak in own.groupby(demand).max().items():
            monthly += blocks(rate["demandratestructure"][period], peak)
        expected += (
            own @ ((energy + 1) / 10 + month / 1000) - 0.02 * (own.sum() - 6000 * share) + monthly * share
        )
    keys = {"power_unit": unit, "load.site.demand": (load / kilowatts).tolist()}
    keys |= {
        "time.start": "2024-09-27",
        "time.length": "9d",
        "time.step": "1h",
        "time.holidays": ["2024-09-28", "2024-10-02"],
    }
    assert cost(site(rate), overrides=keys) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("fields", "billed"),
    [
        ({"lookbackpercent": 0.5, "lookbackrange": 1}, [40, 100, 50, 10]),
        ({"lookbackPercent": 0.5, "lookbackRange": 6, "lookbackMonths": [False] * 12}, [40, 100, 50, 50]),
        ({"lookbackpercent": 0.5, "lookbackmonths": [month == 7 for month in range(12)]}, [40, 100, 20, 20]),
        ({"demandratchetpercentage": [0.5 * each for each in SUMMER]}, [40, 100, 50, 50]),
    ],
)
def test_a_ratchet_carries_summers_peak_into_winters_price(site, fields, billed):
    rate = {"flatdemandstructure": [[{"rate": 1}], [{"rate": 3}]], "flatdemandmonths": SUMMER, **fields}
    load = [{"value": 10}, {"value": 40, "months": "Aug"}, {"value": 100, "months": "Sep"}]
    time = {"start": "2024-08-01", "step": "24h", "length": "122d"}
    keys = {"time": time, "load.site.demand": {"rules": load}}
    results = simulate(site(rate), ["idle"], overrides=keys, workers=1)
    assert results.summary()["mean"].item() == pytest.approx(np.dot(billed, [3, 3, 1, 1]))
    if "lookbackrange" in fields:
        assert audit_results(results).ok


@pytest.mark.parametrize(
    ("fields", "daily", "monthly"),
    [
        ({"fixedmonthlycharge": 9}, 0, 9),
        ({"fixedchargefirstmeter": 9, "fixedmonthlycharge": 9}, 0, 9),
        ({"fixedchargefirstmeter": "0.5", "fixedchargeunits": "$/day"}, 0.5, 0),
        ({"fixedchargefirstmeter": 120, "fixedchargeunits": "$/year", "fixedchargeeaaddl": 5}, 0, 10),
    ],
)
def test_fixed_charges_have_old_and_new_names(site, fields, daily, monthly):
    market = load_scenario(site(FLAT | fields)).market["grid"]
    assert (market.daily_charge, market.monthly_charge) == (daily, monthly)


def test_exports_follow_the_rule_for_generation(site):
    assert load_scenario(site(RATE)).market["grid"].export_max == 0
    for fields in ({"dgrules": "Net Metering"}, {"usenetmetering": True}):
        scenario = load_scenario(site(RATE | fields), {"market.grid.export_max": 5})
        assert prices(scenario, "sell_price").tolist() == prices(scenario).tolist()
    sold = {
        "energyratestructure": [[{"rate": 0.1}], [{"rate": 0.3, "sell": 0.04}]],
        "dgrules": "Net Billing Hourly",
    }
    assert prices(load_scenario(site(RATE | sold)), "sell_price").sum() == pytest.approx(30 * 0.04 / 12)


def test_a_demand_window_averages_steps_or_gives_a_warning(site):
    path = site(RATE | {"demandwindow": 30})
    fine = load_scenario(path, {"time.step": "15min"})
    assert fine.market["grid"].demand_charge["flat"].interval == pd.Timedelta("30min")
    told = [
        [each["message"] for each in overview(s)["warnings"] if each["kind"] == "rate"]
        for s in (fine, load_scenario(path))
    ]
    assert not told[0] and "over 30 min, but here over steps of 12h" in told[1][0]


def test_the_forms_of_a_file_give_one_rate(site):
    dump = {
        "rateName": "Small business",
        "effectiveDate": {"$date": "2020-01-01T00:00:00Z"},
        "energyRateStrux": [
            {"energyRateTiers": [{"rate": 0.1, "max": 1e38}]},
            {"energyRateTiers": [{"rate": 0.3}]},
        ],
        "energyWeekdaySched": np.array(AFTERNOONS, float).tolist(),
        "energyWeekendSched": NEVER,
        "flatDemandStrux": [{"flatDemandTiers": [{"rate": 31, "adj": None}]}],
        "fixedChargeFirstMeter": 2,
        "fixedChargeUnits": "$/day",
    }
    expected = dict(load_scenario(site(RATE)).market["grid"])
    for form in (
        {"items": [RATE]},
        [RATE],
        dump,
        json.dumps(RATE).encode("utf-16"),
        json.dumps(RATE).encode("utf-8-sig"),
    ):
        assert dict(load_scenario(site(form)).market["grid"]) == expected


def tiered(*periods, **fields):
    structure = [[{"rate": 0.1, "max": limit, **fields}, {"rate": price}] for limit, price in periods]
    return RATE | {"energyratestructure": structure}


@pytest.mark.parametrize(
    ("rate", "message"),
    [
        (tiered((300, 0.2), (300, 0.2), unit="kWh/kW"), r"energyratestructure\[0\]: tiers in kWh/kW cannot"),
        (tiered((10, 0.2), (10, 0.2), unit="kWh daily"), "tiers in kWh daily cannot"),
        (tiered((300, 0.2), (400, 0.2)), "tiers that differ between periods"),
        (tiered((300, 0.2), (300, 0.3)), "tiers that differ between periods"),
        (tiered((None, 0.2), (None, 0.2)), "needs a `max`"),
        (RATE | {"demandreactivepowercharge": 0.4}, "demandreactivepowercharge: reactive power"),
        (RATE | {"coincidentratestructure": [[{"rate": 3}]]}, "coincidentratestructure: .* cannot be billed"),
        (RATE | {"flatdemandunit": "kVA"}, "flatdemandunit: demand in kVA"),
        (RATE | {"demandratchetpercentage": [0.5] * 6 + [0.8] * 6}, "share differs between months"),
        ({"energyratestructure": [[{"rate": None}]]}, r"energyratestructure\[0\].rate: is blank"),
        (RATE | {"standbycharge": 4}, "standbycharge: is not a field that can be billed"),
        (RATE | {"flatdemandstructure": [[{"rate": -1}]]}, "demand_charge.flat.price: must be 0 or more"),
        (RATE | {"energyweekendschedule": [[2] * 24] * 12}, "energyweekendschedule: names period 2"),
        (RATE | {"energyweekendschedule": None}, "energyweekendschedule: is missing"),
        (RATE | {"flatdemandmonths": [0] * 11}, "flatdemandmonths: must have 12 periods"),
        ({"items": [RATE, RATE]}, "holds 2 rates"),
        ({"name": "Small business"}, "detail=full"),
        ({"error": {"code": "API_KEY_MISSING"}}, "an error of the API"),
        (b"label,name\n1,2", "is not valid JSON"),
        (b"[" * 100_000, "is not valid JSON"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_cannot_be_billed_is_refused_by_name(site, rate, message):
    with pytest.raises(InputError, match=f"market.grid.urdb: rate.json: .*{message}"):
        load_scenario(site(rate))


def test_a_key_beside_the_rate_replaces_its_own(site):
    path = site(tiered((300, 0.2), (400, 0.2)))
    own = {"tiers": [], "daily_charge": 0, "demand_charge": {"flat": {"price": 62}, "more": {"price": 31}}}
    assert cost(path, overrides={f"market.grid.{key}": value for key, value in own.items()}) == pytest.approx(
        168 + 210
    )


def test_check_shows_what_was_read_and_what_was_only_noted(site):
    noted = {"mincharge": 500, "dgrules": "Net Metering", "startdate": 1577880000, "peakkwcapacitymax": 200}
    path = site(RATE | noted | {"energyattrs": [{"Rider \x1b[2J": "1 cent"}]})
    text = " ".join(CliRunner().invoke(app, ["check", str(path)]).output.split())
    for part in (
        "takes buy_price, sell_price, daily_charge, demand_charge.flat from rate.json (Small business)",
        "0.3 (Mon-Fri, 12:00-18:00, from June to September); 0.1 at all other times",
        "Net metering: exports earn",
        "Warning: market.grid.urdb: the minimum bill of 500.00 a month is not applied",
        "from 2020-01-01",
        "peakkwcapacitymax 200",
        r"Rider \x1b[2J = 1 cent",
    ):
        assert part in text


def test_results_open_and_change_without_the_rates_file(site, tmp_path):
    assert cost(site(RATE), out=tmp_path / "study.h5") == pytest.approx(WEEK)
    before = overview(load_scenario(tmp_path / "site.toml"))["rates"]
    (tmp_path / "rate.json").unlink()
    saved = load_results(tmp_path / "study.h5").scenario
    assert overview(saved)["rates"] == before
    assert cost(saved, overrides={"time.step": "6h", "load.site.demand": 20}) == pytest.approx(2 * WEEK - 14)
    site(FLAT, "other.json")
    assert cost(saved, overrides={"market.grid.urdb": tmp_path / "other.json"}) == pytest.approx(168)


def test_a_sweep_compares_rates(site):
    site(FLAT | {"dgrules": "Net Metering"}, "flat.json")
    vary = {"market.grid.urdb": ["flat.json", "rate.json"]}
    results = sweep(load_scenario(site(RATE)), ["idle"], vary=vary, workers=1)
    assert results.summary()["mean"].tolist() == pytest.approx([168, WEEK])


def test_resuming_notices_an_edit_of_the_bill(site, tmp_path):
    def identity(fields):
        return identify([load_scenario(site(RATE | fields))], {}, Grid([], {}), 0, None, "1")

    first = identity({})
    assert not changes(first, identity({"description": "Only words"}))
    assert "daily_charge was 2.0, and is now 3.0" in changes(first, identity({"fixedchargefirstmeter": 3}))[0]
    assert "grid.buy_price" in changes(first, identity({"energyweekdayschedule": NEVER}))[0]
    assert tmp_path / "rate.json" in inputs_of([load_scenario(tmp_path / "site.toml")])


def test_the_path_starts_from_the_file_that_names_it(site, tmp_path):
    site(RATE)
    (tmp_path / "deeper").mkdir()
    (tmp_path / "deeper/a.toml").write_text(
        'format = 1\nextend = "../site.toml"\nmarket.grid.import_max = 99'
    )
    (tmp_path / "deeper/b.toml").write_text(SITE.replace("rate.json", "..\\rate.json"))
    for name in "ab":
        assert load_scenario(tmp_path / f"deeper/{name}.toml").market["grid"].daily_charge == 2
    market = Market(bus="power", urdb=tmp_path / "rate.json")
    assert (
        Scenario(bus={"power": {"carrier": "electricity"}}, market={"grid": market})
        .market["grid"]
        .daily_charge
        == 2
    )


def test_a_damaged_rate_loads_or_gives_an_error_that_names_its_file(site):
    dice = random.Random(0)
    odd = [
        None,
        True,
        -1,
        0,
        2,
        0.5,
        1e11,
        1e300,
        10**400,
        np.nan,
        "",
        "x",
        "1",
        "\0\ud800",
        [],
        [[]],
        [{}],
        {},
        {"a": 1},
    ]
    whole = tiered((300, 0.2), (300, 0.2), sell=0.01) | {
        "demandratestructure": [[{"rate": 0}], [{"rate": 4, "max": 30}, {"rate": 7}]],
        "demandweekdayschedule": AFTERNOONS,
        "demandweekendschedule": NEVER,
        **{"lookbackpercent": 0.5, "lookbackrange": 3, "lookbackmonths": SUMMER, "demandwindow": 120},
        **{"mincharge": 5, "minchargeunits": "$/day", "dgrules": "Buy All Sell All", "demandrateunit": "kW"},
        **{"startdate": {"$date": 10**12}, "enddate": 10**9, "fixedattrs": [{"key": "a", "val": 1}]},
        **{
            "fueladjustmentsmonthly": [0.01] * 12,
            "demandratchetpercentage": [0] * 12,
            "sector": "Commercial",
        },
    }
    path, loaded = site(whole), 0
    for _ in range(80):
        rate = json.loads(json.dumps(whole))
        for _ in range(dice.choice([1, 1, 2])):
            inside, at = rate, dice.choice(list(rate))
            while isinstance(inner := inside[at], dict | list) and inner and dice.random() < 0.7:
                inside, at = inner, dice.choice(list(inner) if isinstance(inner, dict) else range(len(inner)))
            inside[at] = copy.deepcopy(dice.choice(odd))
        data = json.dumps(rate).encode()
        site(data[: dice.randrange(len(data))] if dice.random() < 0.03 else data)
        try:
            scenario = load_scenario(path)
        except InputError as error:
            assert "market.grid.urdb: rate.json: " in str(error)
        else:
            loaded += 1
            assert "".join(overview(scenario)["rates"]["grid"]["notes"]).encode()
    assert 10 < loaded < 70
