"""A MILP written only from the manual's page of equations has the engine's optimum."""

import numpy as np
import pyomo.environ as pyo
import pytest

import simengine

STEPS, DT = 12, 2.0
T = range(1, STEPS + 1)


def site(seed):
    """Every part of the page, with sizes at which its limits bind."""
    rng = np.random.default_rng(seed)

    def series(low, high):
        return rng.uniform(low, high, STEPS).round(1).tolist()

    chp = {"input": "gas", "outputs": {"power": 0.4, "heat": 0.45}, "rated_on": "power", "capacity": 8}
    chp |= {"min_output": 3, "ramp": 1, "min_up": "6h", "min_down": "4h", "initial_output": 0}
    chp |= {"cost": 2, "start_cost": 30, "stop_cost": 10, "running_cost": 5, "emissions": {"co2": 0.2}}
    pump = {"input": "far", "outputs": {"heat": series(2, 4)}, "rated_on": "far", "capacity": 2, "ramp": 0.3}
    store = {"bus": "power", "capacity": 20, "charge_max": 3, "discharge_max": 4, "initial": 8, "final": 12}
    store |= {"min_level": 2, "max_level": 18, "charge_efficiency": 0.9, "discharge_efficiency": 0.8}
    store |= {"loss": 0.01, "charge_cost": 1, "discharge_cost": 2, "refill_price": 60, "leftover_price": 20}
    grid = {"bus": "power", "buy_price": series(-60, 200), "sell_price": series(-30, 90), "import_max": 12}
    grid |= {"export_max": 3, "peak_price": 40, "paid_peak": 5}
    flexible = {"shift": {"max": 1.5, "price": 4}, "interrupt": {"max": 1, "price": 150}}
    carriers = {"power": "electricity", "far": "electricity", "heat": "heat", "gas": "gas"}
    return {
        "time": {"step": "2h"},
        "emission_price": {"co2": 50},
        "bus": {b: {"carrier": c, "lost_load_price": 900, "spill_price": 70} for b, c in carriers.items()},
        "load": {
            "works": {"bus": "power", "demand": series(1, 10), **flexible},
            "rooms": {"bus": "heat", "demand": series(0, 12)},
        },
        "renewable": {"pv": {"bus": "far", "available": series(0, 7), "cost": 3, "curtail_cost": 8}},
        "converter": {"chp": chp, "pump": pump},
        "storage": {"battery": store},
        "market": {"grid": grid, "supplier": {"bus": "gas", "buy_price": 30}},
        "link": {"cable": {"from": "power", "to": "far", "capacity": 3, "efficiency": 0.95}},
    }


def optimum_by_the_page(keys):
    model = pyo.ConcreteModel()
    model.numbers, model.rows = pyo.VarList(), pyo.ConstraintList()
    require = model.rows.add

    def number(low=0.0, high=None, domain=pyo.Reals):
        variable = model.numbers.add()
        variable.domain, variable.bounds = domain, (low, high)
        return variable

    def per_step(high=None, low=0.0, domain=pyo.Reals):
        return {t: number(low, high[t] if isinstance(high, dict) else high, domain) for t in T}

    def one_way(most_forth, most_back):
        forth, back, way = per_step(), per_step(), per_step(1, domain=pyo.Binary)
        for t in T:
            require(forth[t] <= most_forth * way[t])
            require(back[t] <= most_back * (1 - way[t]))
        return forth, back

    def positive_part(*terms):
        part = number()
        for term in terms:
            require(part >= term)
        return part

    def by_step(values):
        return dict(zip(T, values, strict=True))

    demand, heat = (by_step(load["demand"]) for load in keys["load"].values())
    buy, sell = (by_step(keys["market"]["grid"][key]) for key in ("buy_price", "sell_price"))
    sun = by_step(keys["renewable"]["pv"]["available"])
    cop = by_step(keys["converter"]["pump"]["outputs"]["heat"])
    n, w = ({bus: per_step() for bus in keys["bus"]} for _ in range(2))
    x, i, g, gas, pump = per_step(1.5, -1.5), per_step(1), per_step(sun), per_step(), per_step(2)
    p, u, y, z = per_step() | {0: 0}, per_step(1, domain=pyo.Binary) | {0: 0}, per_step(), per_step()
    e = per_step(18, 2) | {0: 8}
    (charge, discharge), (bought, sold), (forth, back) = one_way(3, 4), one_way(12, 3), one_way(3, 3)
    cost = 0
    for t in T:
        d = {"power": demand[t] + x[t] - i[t], "far": 0, "heat": heat[t], "gas": 0}
        supply = {
            "power": p[t] + discharge[t] - charge[t] + bought[t] - sold[t] + 0.95 * back[t] - forth[t],
            "far": g[t] - pump[t] + 0.95 * forth[t] - back[t],
            "heat": 0.45 / 0.4 * p[t] + cop[t] * pump[t],
            "gas": gas[t] - p[t] / 0.4,
        }
        for bus in supply:
            require(supply[bus] + n[bus][t] == d[bus] + w[bus][t])
            require(n[bus][t] <= d[bus])
            cost += DT * (900 * n[bus][t] + 70 * w[bus][t])
        require(e[t] == 0.99**DT * e[t - 1] + DT * (0.9 * charge[t] - discharge[t] / 0.8))
        lowered = positive_part(-x[t])
        require(lowered + i[t] <= demand[t])
        if t > 1:
            require((-0.3 * DT, pump[t] - pump[t - 1], 0.3 * DT))
        require(3 * u[t] <= p[t])
        require(p[t] <= 8 * u[t])
        require(u[t] - u[t - 1] == y[t] - z[t])
        require(sum(y[j] for j in T if t - 3 < j <= t) <= u[t])
        require(sum(z[j] for j in T if t - 2 < j <= t) <= 1 - u[t])
        require(p[t] - p[t - 1] <= DT * u[t - 1] + 3 * y[t])
        require(p[t - 1] - p[t] <= DT * u[t] + 3 * z[t])
        cost += DT * (4 * lowered + 150 * i[t] + 3 * g[t] + 8 * (sun[t] - g[t]))
        cost += DT * ((2 + 50 * 0.2 / 0.4) * p[t] + 5 * u[t]) + 30 * y[t] + 10 * z[t]
        cost += DT * (charge[t] + 2 * discharge[t] + buy[t] * bought[t] - sell[t] * sold[t] + 30 * gas[t])
    require(sum(x.values()) == 0)
    short = positive_part(12 - e[STEPS])
    cost += 60 * short - 20 * (e[STEPS] - 12 + short) + 40 * positive_part(*(bought[t] - 5 for t in T))
    model.cost = pyo.Objective(expr=cost)
    pyo.SolverFactory("appsi_highs").solve(model, options={"mip_rel_gap": 1e-9})
    return pyo.value(model.cost)


@pytest.mark.parametrize("seed", [2, 6, 9])
def test_the_page_s_equations_give_the_engine_s_optimum(seed):
    keys = site(seed)
    plan = simengine.plan(simengine.Scenario(**keys), "deterministic(gap=1e-9)")
    assert plan.info["objective"] == pytest.approx(optimum_by_the_page(keys), rel=1e-6)
