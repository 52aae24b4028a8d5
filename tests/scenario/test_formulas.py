"""Formulas in a scenario: their faults, the units of their files, and what becomes of them in a study."""

from pathlib import Path

import h5py
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal

import simengine
from simengine import InputError
from simengine.scenario.scenario import contents_of, site_of
from simengine.scenario.validation.warnings import scenario_warnings
from tests.strategies.playing import hooks, shop, study, trajectory

CASES = Path(__file__).parents[1] / "cases" / "contract"


def site(demand=1, price=1, hours=4, **series):
    return shop(
        hours,
        series=series,
        power_unit="kW",
        currency="EUR",
        load={"shop": {"bus": "power", "demand": demand}},
        market={"grid": {"bus": "power", "buy_price": price}},
    )


def forecast(scenario, name):
    return contents_of(scenario).records[name].forecast.tolist()


def test_a_formula_is_not_code():
    with pytest.raises(InputError, match=r"market\.grid\.buy_price: has the unknown function 'len'"):
        simengine.load_scenario(CASES / "formula-is-not-code.toml")


A = {"forecast": [3, 2, 0, -1]}
CHAIN = {f"x{n + 1}": {"formula": f"x{n} * x{n}"} for n in range(21)}


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"price": {"formula": "sopt"}, "spot": A}, "buy_price: unknown series 'sopt'; did you mean 'spot'"),
        ({"price": {"formula": "day-ahead"}, "day-ahead": A}, "as `day-ahead`"),
        ({"a": {"formula": "b"}, "b": {"formula": "a + 1"}}, r"series\.a\.formula: .* a → b → a"),
        ({"a": {"formula": "a"}}, "circle a → a"),
        ({"a": A, "b": {"formula": "1 / a"}}, r"b\.formula: gives inf at 2001-01-01 02:00 .* where a is 0"),
        ({"a": A, "b": {"formula": "a / a", "min": 0, "max": 1}}, "gives nan"),
        ({"a": A, "demand": {"formula": "a"}}, r"shop\.demand: gives -1 at 2001-01-01 03:00 .* 0 or more"),
        ({"a": {"forecast": 1, "paths": [1, 0]}, "b": {"formula": "1 / a"}}, "in path #2"),
        ({"x0": {"forecast": 1}, **CHAIN}, r"x21\.formula: 21 formulas in a chain"),
        ({"x0": {"forecast": 2}, **dict(list(CHAIN.items())[:9])}, r"x6\.formula: gives 1\.8.*e\+19"),
        ({"a": A, **{f"b{n}": {"formula": "a+" * 400 + "a"} for n in range(25)}}, "terms in all formulas"),
        ({"a": A, "b": {"formula": "a", "error": {"sigma": 1}}}, r"b\.error: cannot be used together"),
        ({"a": A, "price": {"formula": "a", "min": 0}}, r"buy_price\.min: cannot stand beside"),
        ({"a": A, "b": {"forecast": {"formula": "a"}}}, r"b\.forecast: cannot be a formula"),
        (
            {"a": {"forecast": [1, 1, 1, np.inf]}, "b": {"formula": "a / 2"}},
            r"a\.forecast: .* a formula needs numbers",
        ),
        ({"a": {"min": 0}}, r"a\.forecast: this key is required"),
    ],
)
def test_a_fault_is_named_with_its_place(keys, message):
    with pytest.raises(InputError, match=message):
        site(**keys)


def test_limits_hold_before_the_next_formula_and_order_does_not_matter():
    scenario = site(
        c={"formula": "b + d"}, b={"formula": "6 / a", "min": 0, "max": 5}, a=A, d={"formula": "2/4"}
    )
    assert forecast(scenario, "c") == [2.5, 3.5, 5.5, 0.5]
    assert [each.place for each in scenario_warnings(scenario) if each.kind == "unused"] == ["series.c"]


def test_a_formula_has_the_range_that_its_series_allow():
    up = {"forecast": 1, "error": {"sigma": 0.5}, "min": 0, "max": 1}
    series = site_of(site(up=up, a=A, b={"formula": "400 * up"}, c={"formula": "a * a - b", "max": 9})).series
    assert [(series[name].min, series[name].max) for name in "bc"] == [(0, 400), (-np.inf, 9)]


def test_a_fault_of_a_drawn_run_names_the_run():
    scenario = site({"formula": "a - 1"}, a={"forecast": 2, "error": {"sigma": 0.3}})
    with pytest.raises(
        InputError, match=r"shop\.demand: gives -.* at 2001-01-01 0.:00 in run \d+, where a is"
    ):
        simengine.simulate(scenario, [hooks()], runs=50, workers=1)


@pytest.fixture
def column(tmp_path):
    rows = [f"2024-01-01 {n // 4:02}:{n % 4 * 15:02},80,2,0.5,8" for n in range(16)]
    (tmp_path / "data.csv").write_text(
        "\n".join(["time,spot (EUR/MWh),a (kWh),b (kWh),t (°C)", *rows]), "utf-8"
    )
    return lambda number, **keys: {"forecast": {"file": tmp_path / "data.csv", "column": number, **keys}}


@pytest.mark.parametrize(("text", "price"), [("spot + 0.02", 0.1), ("(spot + 0.02) * 1.2", 0.12)])
def test_the_unit_of_a_price_file_is_asked_for_and_converted(column, text, price):
    with pytest.raises(InputError, match=r'series\.spot.* set `unit = "EUR/MWh"`'):
        site(price={"formula": text}, spot=column("spot (EUR/MWh)"))
    scenario = site(price={"formula": text}, spot=column("spot (EUR/MWh)", unit="EUR/MWh"))
    assert_allclose(forecast(scenario, "grid.buy_price"), price)


def test_meters_are_converted_and_other_quantities_are_left_alone(column):
    keys = {"b": column("b (kWh)", unit="kWh"), "t": column("t (°C)"), "net": {"formula": "a - b"}}
    demand = {"formula": "net + 0.5 * (18 - t)"}
    with pytest.raises(InputError, match=r'series\.a.* set `unit = "kWh"`'):
        site(demand, a=column("a (kWh)"), **keys)
    with pytest.raises(InputError, match=r"series\.a.* not a unit of power"):
        site(demand, a=column("spot (EUR/MWh)", unit="EUR/MWh"), **keys)
    assert forecast(site(demand, a=column("a (kWh)", unit="kWh"), **keys), "shop.demand") == [11] * 4


def test_a_groups_formulas_use_its_own_series_and_a_variant_replaces_a_tariff(tmp_path):
    (tmp_path / "base.toml").write_text("""
        format = 1
        time.length = "1h"
        series.sun.forecast = 5
        bus.power.carrier = "electricity"
        market.grid = { bus = "power", buy_price = { "00:00" = 1 }, emissions = { formula = "sun" } }
        [group.east]
        series = { size.forecast = 2, pv.formula = "size * sun" }
        renewable.roof = { bus = "power", available = { formula = "pv + size" } }
        [group.west]
        like = "east"
        series.size.forecast = 3
    """)
    (tmp_path / "variant.toml").write_text(
        'format = 1\nextend = "base.toml"\nmarket.grid.buy_price = { formula = "west_pv" }'
    )
    scenario = simengine.load_scenario(tmp_path / "variant.toml")
    names = ("east_roof.available", "west_roof.available", "grid.buy_price", "grid.emissions.co2")
    assert [forecast(scenario, name) for name in names] == [[12], [18], [15], [5]]


def plant(**keys):
    """Two prices from one spot price, and a demand and an efficiency from one temperature."""
    rng = np.random.default_rng(0)
    series = {
        "spot": {"forecast": rng.uniform(20, 90, 8), "actual": rng.uniform(20, 90, 8)},
        "outdoor": {"forecast": rng.uniform(0, 10, 8), "error": {"absolute": 2, "bound": 5}},
        "fee": {"forecast": rng.uniform(0, 10, 8)},
        "buy": {"formula": "(spot + fee) * 1.2"},
        "sell": {"formula": "spot - 1"},
        "cop": {"formula": "120 / (40 - outdoor)"},
        "need": {"formula": "max(12 - outdoor, 0)"},
    }
    return shop(
        time={"step": "6h", "length": "48h"},
        forecast={"every": "12h", "horizon": "12h"},
        series=series | keys,
        bus={"power": {"carrier": "electricity"}, "heat": {"carrier": "heat"}},
        load={"rooms": {"bus": "heat", "demand": "need"}},
        converter={"pump": {"input": "power", "outputs": {"heat": "cop"}, "capacity": 30}},
        market={"grid": {"bus": "power", "buy_price": "buy", "sell_price": "sell", "shortfall_fee": 30}},
    )


def check_formulas(values, fee=None):
    fee = values["fee"] if fee is None else fee
    assert_allclose(values["buy"], (values["spot"] + fee) * 1.2)
    assert_allclose(values["cop"], 120 / (40 - values["outdoor"]))
    assert_allclose(values["need"], np.maximum(12 - values["outdoor"], 0))


@pytest.mark.parametrize("batched", [False, True])
@pytest.mark.parametrize("delay", ["0h", "6h"])
def test_all_that_a_view_shows_of_a_formula_is_the_formula_of_its_series(batched, delay):
    seen = []

    def check(view):
        far = view.look_ahead("24h")
        for values in (view.forecast, far.forecast, view.day_ahead_forecast, view.past, view.past_forecast):
            check_formulas(values)
        for values in view.history(1):
            check_formulas(values)
        check_formulas(far.sample(5), far.forecast["fee"][..., None, :])
        for end, other in ((0, 1), (1, 0)):
            ends = {name: both[end] for name, both in far.bounds.items()}
            check_formulas(ends | {"need": far.bounds["need"][other]}, far.forecast["fee"])

    def act(view):
        check(view)
        check_formulas(view.actual)
        check_formulas(view.estimate)
        seen.append(view.forecast["cop"][..., 0] != view.day_ahead_forecast["cop"][..., 0])

    scenario = simengine.load_scenario(plant(), {"forecast.measurement_delay": delay})
    study(scenario, hooks(batched, plan=check, act=act), runs=2)
    assert np.all(seen)


def test_the_bounds_of_a_formula_span_its_members():
    a, b = ({"forecast": 5, "actual": 5, "ensemble": members} for members in ([4, 7], [3, 5]))
    found = []
    study(site({"formula": "a - b"}, a=a, b=b), hooks(plan=lambda view: found.append(view.bounds)))
    assert_array_equal(found[0]["shop.demand"], [[1] * 4, [2] * 4])


def test_planners_work_out_the_formulas_of_what_they_are_given():
    costs = []

    def plan(view):
        outdoor = np.array([[-8.0] * 4, [8.0] * 4])
        whole = {"outdoor": outdoor, "cop": 120 / (40 - outdoor), "need": 12 - outdoor}
        for days in ({"outdoor": outdoor}, whole):
            first = {name: values[0] for name, values in days.items()}
            plans = [simengine.optimize(view, first), simengine.hedge(view, days)]
            plans.append(simengine.optimize_stochastic(view, days))
            tried = simengine.rehearse(view, {"pump": np.full(4, 2.0)}, first)
            costs.append([*(plan.info["objective"] for plan in plans), tried.info["cost"][0]])
        costs.append(simengine.optimize(view).info["objective"])

    study(simengine.load_scenario(plant(), {"time.length": "24h", "time.episodes": 2}), hooks(plan=plan))
    assert_allclose(costs[0], costs[1])
    assert costs[0][0] > costs[2]


def test_a_formula_that_only_renames_a_series_changes_no_strategy():
    demand = {"forecast": [4, 9, 7, 5], "error": {"sigma": 0.1}}
    specs = ["oedp(groups=3)+ras", "stochastic(8, 3)+follow", "robust(budget=2)+follow", "recommended"]
    market = {"grid": {"bus": "power", "buy_price": [9, 50, 20, 70], "shortfall_fee": 40, "surplus_fee": 5}}
    costs = [
        simengine.simulate(
            shop(4, series={"demand": demand}, load={"shop": {"bus": "power", "demand": key}}, market=market),
            specs,
            runs=1,
            workers=1,
        ).costs()
        for key in ("demand", {"formula": "demand"})
    ]
    assert costs[0].notna().all(axis=None)
    assert_frame_equal(*costs)


def test_a_robust_planner_says_how_it_treats_formulas(caplog):
    simengine.load_strategy("robust(budget=1)").check_scenario(site_of(plant()))
    assert "moves 'need' within the formula's own bounds" in caplog.text
    assert "ignores the uncertainty of 'buy', 'sell', 'cop'." in caplog.text
    with pytest.raises(InputError, match=r"budget\.outdoor: .* give the budget to 'need'"):
        site_of(plant()).check_budget({"outdoor": 2})


def test_a_study_with_formulas_is_saved_audited_and_replayed(tmp_path):
    simengine.simulate(
        plant(), {"oedp": "oedp(groups=3)+follow"}, runs=2, workers=1, out=tmp_path / "study.h5"
    )
    results = simengine.load_results(tmp_path / "study.h5")
    played = results.trajectory("oedp", 1)
    for part in ("forecast", "actual"):
        check_formulas({name: played[f"{name}.{part}"] for name in results.scenario.series})
    groups = results.groups("oedp", 1).forecasts
    assert_allclose(groups["cop"], 120 / (40 - groups["outdoor"]))
    assert np.ptp(groups["cop"].to_numpy(), axis=1).all()
    assert not simengine.audit_results(results).faults
    assert simengine.replay(results, "oedp", 1).trajectory["cop.actual"].equals(played["cop.actual"])
    with h5py.File(tmp_path / "study.h5", "r+") as file:
        file["series/outdoor.actual"][1, 2] += 0.5
    assert "cop" in str(simengine.audit_results(tmp_path / "study.h5").faults)


def test_an_override_of_a_series_reaches_its_formulas():
    scenario = site(price={"formula": "2 * a"}, a={"forecast": 1})
    changed = simengine.load_scenario(scenario, {"series.a.forecast": 4})
    assert trajectory(changed, hooks())["grid.buy_price.actual"].tolist() == [8] * 4
    changed = simengine.load_scenario(changed, {"market.grid.buy_price.formula": "a + 1"})
    assert forecast(changed, "grid.buy_price") == [5] * 4
