"""`hold` and `ras`, on a system that needs 10 of power and 10 of gas when all goes as planned."""

import pytest
from pytest import approx

import simengine
from tests.strategies.playing import planned, store, trajectory


def maker(capacity, efficiency=0.5, **keys):
    return {"input": "a", "outputs": {"b": efficiency}, "rated_on": "a", "capacity": capacity} | keys


def play(wind, gas=10, spec="ras", plan=None, grid=None, **devices):
    scenario = simengine.Scenario(
        time={"length": f"{len(wind)}h"},
        bus={"a": {"carrier": "electricity"}, "b": {"carrier": "gas"}, "c": {"carrier": "heat"}},
        load={"homes": {"bus": "a", "demand": 20}, "stoves": {"bus": "b", "demand": gas}},
        renewable={"wind": {"bus": "a", "available": wind}},
        market={"grid": {"bus": "a", "buy_price": 100} | (grid or {}), "pipe": {"bus": "b", "buy_price": 40}},
        **devices,
    )
    setpoints = {"grid": 10, "pipe": 10} | (plan or {})
    return trajectory(scenario, planned(setpoints, spec))


def expect(table, columns):
    for name, values in columns.items():
        assert table[name].tolist() == approx(values), name


def paper(spec):
    stores = {"battery": store("a", 10, 5, 3), "tank": store("b", 100, 0, 10)}
    wind, gas = [13, 16, 20, 8, 3, 10], [10, 10, 10, 12, 15, 7]
    return play(wind, gas, spec, converter={"p2g": maker(4)}, storage=stores)


def test_devices_take_a_surplus_in_the_order_given():
    assert paper("ras(order=['p2g', 'tank'])").equals(paper("ras"))
    # The surpluses are 3, 6 and 10, and the battery has room for 5.
    columns = {"battery.level": [8, 10, 10, 8, 5, 5], "p2g.input": [0, 4, 4, 0, 0, 0]}
    expect(paper("ras(order=['battery'])"), columns | {"ras.a.situation": [2, 1, 3, 4, 5, 0]})
    columns = {"wind.output": [10, 10, 10, 8, 3, 10], "battery.level": [5, 5, 5, 3, 0, 0]}
    expect(paper("ras(order=['wind'])"), columns | {"ras.a.situation": [3, 3, 3, 4, 5, 0]})


def test_the_eight_situations():
    columns = {
        "ras.a.situation": [1, 2, 3, 4, 5, 0],
        "ras.b.situation": [0, 0, 0, 6, 7, 8],
        "p2g.input": [3, 4, 4, 0, 0, 0],
        "battery.level": [5, 7, 10, 8, 5, 5],
        "tank.level": [1.5, 3.5, 5.5, 3.5, 0, 0],
        "wind.output": [13, 16, 17, 8, 3, 10],
        "grid.import": [10, 10, 10, 10, 14, 10],
        "pipe.import": [10, 10, 10, 10, 11.5, 7],
    }
    expect(paper("ras"), columns)


def test_hold_curtails_a_surplus_and_buys_a_shortage():
    columns = {
        "wind.output": [10, 10, 10, 8, 3, 10],
        "grid.import": [10, 10, 10, 12, 17, 10],
        "pipe.import": [10, 10, 10, 12, 15, 7],
        "battery.level": [5] * 6,
        "p2g.input": [0] * 6,
    }
    expect(paper("hold"), columns)


@pytest.mark.parametrize("spec", ["hold", "ras"])
def test_a_planned_cap_is_lifted_before_a_shortage_is_bought(spec):
    expect(play([8, 15], spec=spec, plan={"wind": 4}), {"wind.output": [8, 10], "grid.import": [12, 10]})


@pytest.mark.parametrize("spec", ["hold", "ras"])
@pytest.mark.parametrize(
    ("nominated", "grid", "wind"),
    [
        (-5, {"sell_price": 30}, 30),
        (-5, {"sell_price": 0}, 30),
        (-5, {"sell_price": -1}, 25),
        (-5, {"sell_price": 30, "surplus_fee": 31}, 25),
        (-5, {"sell_price": 30, "export_max": 7}, 27),
        # Buying less saves 100, which pays the fee. Selling at 30 does not.
        (10, {"sell_price": 30, "surplus_fee": 50}, 20),
        (10, {"sell_price": 30, "surplus_fee": 101}, 10),
        # The 10 that were nominated earn 200 or 400, and the 10 that could be sold 300.
        (10, {"sell_price": 30, "buy_price": -20}, 30),
        (10, {"sell_price": 30, "buy_price": -40}, 10),
        (10, {}, 10),
    ],
)
def test_a_surplus_is_curtailed_only_where_that_is_cheaper_than_selling(spec, nominated, grid, wind):
    expect(play([30], spec=spec, plan={"grid": nominated}, grid=grid), {"wind.output": [wind]})


def test_devices_are_found_by_what_they_are_and_take_turns():
    heater = {"input": "a", "outputs": {"c": 1}, "capacity": 9}
    converters = {"p2g": heater, "battery": maker(2), "x": maker(4, 0.25)}
    stores = {
        "tank": store("a", 10, 5, 1),
        "gas_tank": store("a", 10, 5, 3),
        "cell": store("b", 1.5, 0, 9),
        "y": store("b", 9, 0, 9),
    }
    columns = {
        "p2g.input": [0, 0, 0],
        "battery.input": [2, 2, 0],
        "x.input": [1, 4, 0],
        "tank.level": [5, 6, 5],
        "gas_tank.level": [5, 7, 4],
        "cell.level": [1.25, 1.5, 0],
        "y.level": [0, 1.75, 1.25],
        "grid.import": [10, 10, 12],
        "pipe.import": [10, 10, 10],
    }
    expect(play([13, 19, 4], [10, 10, 12], converter=converters, storage=stores), columns)


def test_gas_that_does_not_fit_displaces_purchases():
    table = play([16, 16], converter={"p2g": maker(8)}, storage={"tank": store("b", 10, 9, 5)})
    expect(table, {"p2g.input": [6, 6], "tank.level": [10, 10], "pipe.import": [8, 7]})


def test_no_gas_is_made_that_has_nowhere_to_go():
    converters = {"one": maker(1), "two": maker(8)}
    table = play([18], 1, plan={"pipe": 1}, converter=converters, storage={"tank": store("b", 10, 10, 5)})
    columns = {"one.input": [1], "two.input": [1], "pipe.import": [0], "b.spilled": [0], "wind.output": [12]}
    expect(table, columns | {"ras.a.situation": [3]})


def test_batteries_keep_to_their_levels_net_of_losses():
    battery = store("a", 10, 5, 20, min_level=2, max_level=9, charge_efficiency=0.8, discharge_efficiency=0.5)
    table = play([20, 0], storage={"battery": battery})
    columns = {"battery.level": [9, 2], "wind.output": [15, 0], "grid.import": [10, 16.5]}
    expect(table, columns | {"battery.clipped": [0, 0], "ras.a.situation": [3, 5]})


def test_power_to_gas_keeps_to_its_minimum_and_its_ramp():
    table = play([11, 19, 19], converter={"p2g": maker(8, min_output=2, ramp=3, initial_output=0)})
    expect(table, {"p2g.input": [0, 3, 6], "wind.output": [10, 13, 16], "p2g.clipped": [0] * 3})


def test_the_rules_add_to_what_the_plan_has_a_battery_do():
    table = play([8, 6], plan={"battery": 2}, storage={"battery": store("a", 20, 20, 3)})
    expect(table, {"battery.discharge": [2, 3], "grid.import": [10, 11], "ras.a.situation": [0, 5]})
