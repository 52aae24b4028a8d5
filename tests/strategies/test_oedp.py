import numpy as np
import pytest
from pytest import approx

import simengine
from simengine.model.solve.solver import Solver
from simengine.strategies.oedp import oedp
from tests.strategies.playing import shop, store, study

GRID = {"grid": {"bus": "power", "buy_price": 100, "intraday_fee": 5, "shortfall_fee": 50, "surplus_fee": 50}}


@pytest.fixture
def level_groups(monkeypatch):
    """Each series' second group lies one sigma above its forecast, and its third one below."""
    signs = iter([1, -1] * 10)
    monkeypatch.setattr(oedp, "deviations", lambda edges, steps, memory, rng: np.full(steps, next(signs)))


def windy(**forecast):
    """The groups are (demand, wind) = (100, 20), (110, 22) and (90, 18). Last errors do not fade."""
    lasting = {"autocorrelation": 1}
    return shop(
        6,
        forecast={"every": "2h", "horizon": "2h"} | forecast,
        series={
            "demand": {"forecast": 100, "actual": [100, 107, 100, 94, 100, 100], "error": lasting},
            "wind": {"forecast": 20, "actual": [20, 26, 20, 20, 20, 20], "error": lasting},
        },
        renewable={"turbine": {"bus": "power", "available": "wind"}},
        market=GRID,
    )


@pytest.mark.parametrize(("horizon", "steps"), [("2h", 2), ("4h", 2), ("1h", 1)])
def test_it_joins_the_nearest_plan_and_pays_for_the_change(level_groups, horizon, steps):
    results = study(windy(horizon=horizon), "oedp(groups=3)")
    # The releases are (100, 20), (107, 26) and (94, 20); these are each step's squared distances.
    squares = [[0, 100 + 4, 100 + 4], [49 + 36, 9 + 16, 289 + 64], [36, 256 + 4, 16 + 4]]
    revisions = results.plans("it")[1:]
    assert np.array([plan.info["distances"] for plan in revisions]) == approx(
        np.sqrt(steps * np.array(squares))
    )
    assert [plan.info["group"] for plan in revisions] == [0, 1, 2]
    table = results.trajectory("it")
    assert table["oedp.group"].dropna().tolist() == [0, 1, 2]
    assert table["grid.day_ahead"].tolist() == approx([80] * 6)
    assert table["grid.nominated"].tolist() == approx([80, 80, 88, 88, 72, 72])
    assert study(windy(horizon=horizon), "oedp(groups=1)").trajectory("it")["grid.nominated"].eq(80).all()
    strayed = abs(table["grid.import"] - table["grid.nominated"])
    assert (table["cost.fees"] - 50 * strayed).tolist() == approx([0, 0, 40, 40, 40, 40])


def test_prices_are_no_part_of_the_distance():
    series = {"demand": {"forecast": 10}, "price": {"forecast": 100, "error": {"sigma": 0.3}}}
    scenario = shop(8, series=series, market={"grid": {"bus": "power", "buy_price": "price"}})
    assert [plan.info["distances"] for plan in study(scenario, "oedp").plans("it")[1:]] == [0, 0]


def test_storage_and_power_to_gas_are_idle_unless_asked_for():
    scenario = shop(
        2,
        bus={"power": {"carrier": "electricity"}, "gas": {"carrier": "gas"}},
        load={"shop": {"bus": "power", "demand": "demand"}, "stove": {"bus": "gas", "demand": 1}},
        converter={"maker": {"input": "power", "outputs": {"gas": 0.5}, "capacity": 1}},
        storage={"battery": store("power", 5, 0, 5)},
        market={"grid": {"bus": "power", "buy_price": [10, 20]}, "pipe": {"bus": "gas", "buy_price": 90}},
    )
    idle, busy = (simengine.plan(scenario, spec) for spec in ("oedp(groups=2)", "oedp(groups=2, idle=[])"))
    assert [*idle["battery"], *idle["maker"]] == [0] * 4
    assert [*busy["battery"], *busy["maker"]] == approx([-5, 5, 1, 1])


def test_each_groups_plan_is_solved_once_for_a_whole_study(monkeypatch):
    solved, solve = [], Solver.solve

    def counting(self, numbers, *rest, **named):
        solved.append(len(numbers))
        return solve(self, numbers, *rest, **named)

    monkeypatch.setattr(Solver, "solve", counting)
    specs = ["oedp(groups=5)+hold", "oedp(groups=5)+ras"]
    simengine.simulate(shop(market=GRID), specs, runs=30, batch_size=7, workers=1)
    assert sum(solved) == 5


@pytest.mark.parametrize("forecast", [{}, {"every": "5h"}, {"every": "5h", "day_ahead_horizon": "48h"}])
def test_over_several_days_a_run_does_not_depend_on_its_batch(forecast):
    scenario, spec = shop(54, market=GRID, forecast=forecast), "oedp(groups=3)+ras"
    assert (
        study(scenario, spec, 3, batch_size=3).costs().equals(study(scenario, spec, 3, batch_size=1).costs())
    )


@pytest.mark.parametrize("argument", ["groups=0", "groups=2.5", "intervals=[1, 0]", "seed=-1", "idle=['x']"])
def test_bad_arguments_are_refused(argument):
    with pytest.raises(simengine.InputError, match=argument.split("=")[0]):
        study(shop(), f"oedp({argument})")


def test_on_the_winter_day_each_part_of_the_method_saves():
    labels = ["day-ahead", "joined", "evolutionary"]
    costs = simengine.simulate("winter-community", labels, runs=300, workers=1, keep=0).costs()
    savings = -costs.diff(axis=1)[labels[1:]]
    assert (savings.mean() > 2 * savings.sem()).all()
