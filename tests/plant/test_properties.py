"""Whatever is asked of whatever system, energy is conserved, limits hold and the bill adds up."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.comparing import compared, must_compare
from tests.in_memory import Played
from tests.systems import Erratic, seeds, systems

TOLERANCE = 1e-6
KINDS = ("load", "storage", "converter", "market", "renewable", "vehicle", "building")


class Run(Played):
    def part(self, name, quantity):
        return self.columns.get(f"{name}.{quantity}", np.zeros(self.site.time.steps))

    def value(self, key):
        return self[f"{key}.actual"] if isinstance(key, str) else np.full(self.site.time.steps, key)


def at_most(smaller, larger):
    assert np.all(smaller <= larger + TOLERANCE)


def on_its_curve(run, name, bus):
    """What a unit with a part-load curve makes of the input that it has logged."""
    unit = run.site.converter[name]
    ends = []
    for load, shares in (
        (unit.min_output, unit.outputs_at_min),
        (run.value(unit.capacity).max(), unit.outputs),
    ):
        intake = load / run.value(shares.get(unit.rated_on, 1.0))
        ends.append((intake, intake * run.value(shares[bus])))
    steps = zip(run[f"{name}.input"], *ends[0], *ends[1], strict=True)
    return np.array([np.interp(x, [0, x0, x1], [0, y0, y1]) for x, x0, y0, x1, y1 in steps])


def check_balances(run):
    site = run.site
    net = {bus: run[f"{bus}.unserved"] - run[f"{bus}.spilled"] for bus in site.bus}
    demand = dict.fromkeys(site.bus, 0)
    for name, load in site.load.items():
        demand[load.bus] += run[f"{name}.demand"] + run.part(name, "shift") - run.part(name, "interrupt")
    for name, unit in site.renewable.items():
        net[unit.bus] += run[f"{name}.output"]
    for name, store in (site.storage | site.vehicle).items():
        net[store.bus] += run[f"{name}.discharge"] - run[f"{name}.charge"]
    for name, building in site.building.items():
        for bus, column in ((building.heat_bus, "heat"), (building.cooling_bus, "cooling")):
            if bus:
                net[bus] -= run[f"{name}.{column}"]
    for name, market in site.market.items():
        net[market.bus] += run[f"{name}.import"] - run[f"{name}.export"]
    for name, unit in site.converter.items():
        for bus, efficiency in unit.outputs.items():
            net[bus] += (
                on_its_curve(run, name, bus)
                if unit.outputs_at_min
                else run.value(efficiency) * run[f"{name}.input"]
            )
        if unit.input:
            net[unit.input] -= run[f"{name}.input"]
    for name, link in site.link.items():
        forth, back = np.maximum(run[f"{name}.flow"], 0), np.maximum(-run[f"{name}.flow"], 0)
        at_most(forth + back, run.value(link.capacity))
        net[link.from_] += link.efficiency * back - forth
        net[link.to] += link.efficiency * forth - back
    for bus in site.bus:
        np.testing.assert_allclose(net[bus], demand[bus], atol=TOLERANCE)
        at_most(run[f"{bus}.unserved"], demand[bus])
        at_most(0, np.minimum(run[f"{bus}.unserved"], run[f"{bus}.spilled"]))


def check_loads(run):
    bill = 0
    for name, load in run.site.load.items():
        demand, shift, cut = (run.part(name, key) for key in ("demand", "shift", "interrupt"))
        lowered = np.maximum(-shift, 0)
        at_most(0, cut)
        at_most(lowered + cut, demand)
        for terms, moved, paid in ((load.shift, abs(shift), lowered), (load.interrupt, cut, cut)):
            if terms:
                at_most(moved, terms.max if isinstance(terms.max, float) else terms.max.fraction * demand)
                bill += terms.price * paid * run.hours
        written_off = run.part(name, "unsettled").cumsum()
        np.testing.assert_allclose(
            run.part(name, "owed") + written_off, -shift.cumsum() * run.hours, atol=TOLERANCE
        )
        assert run.part(name, "owed")[-1] == 0
    np.testing.assert_allclose(run["cost.flexibility"], bill, atol=TOLERANCE)


def check_stores(run):
    for name, store in run.site.storage.items():
        charge, discharge, level = (run[f"{name}.{key}"] for key in ("charge", "discharge", "level"))
        before = np.append(store.initial, level[:-1]) * (1 - store.loss) ** run.hours
        stored = (charge * store.charge_efficiency - discharge / store.discharge_efficiency) * run.hours
        np.testing.assert_allclose(level, before + stored, atol=TOLERANCE)
        at_most(charge, store.charge_max)
        at_most(discharge, store.discharge_max)
        at_most(level, store.max_level)
        assert not (charge * discharge).any()
        market = run.site.market_on(store.bus)
        dry = run[f"{market}.import"] >= run.value(run.site.market[market].import_max) if market else True
        starved = (charge >= store.charge_max) | (dry & (run[f"{store.bus}.spilled"] == 0))
        at_most(store.min_level, level[~(starved & (discharge == 0) & (store.loss > 0))])


def check_buildings(run):
    for name, building in run.site.building.items():
        heat, cooling, temperature = (run[f"{name}.{key}"] for key in ("heat", "cooling", "temperature"))
        kept = np.exp(-building.conductance * run.hours / building.capacity)
        steady = (
            run.value(building.outdoor) + (heat - cooling + run.value(building.gains)) / building.conductance
        )
        before = np.append(building.initial, temperature[:-1])
        np.testing.assert_allclose(temperature, kept * before + (1 - kept) * steady, atol=TOLERANCE)
        at_most(heat, building.heat_max)
        at_most(cooling, building.cooling_max)
        assert not (heat * cooling).any()


def check_vehicles(run):
    for name, vehicle in run.site.vehicle.items():
        plugged, arriving, leaving, _ = map(run.value, vehicle.series)
        charge, discharge = run[f"{name}.charge"], run[f"{name}.discharge"]
        at_most(charge, vehicle.charge_max * plugged)
        at_most(discharge, vehicle.discharge_max * plugged)
        gained = run.hours * (charge * vehicle.charge_efficiency - discharge / vehicle.discharge_efficiency)
        for steps in np.split(np.arange(len(gained)), np.flatnonzero(leaving) + 1):
            at_most(-vehicle.spare, gained[steps].cumsum())
            at_most(gained[steps].cumsum(), arriving[steps].cumsum())
            short = run[f"{name}.shortfall"][steps].sum()
            assert gained[steps].sum() + short == pytest.approx(arriving[steps].sum(), abs=TOLERANCE)


def check_converters(run):
    for name, unit in run.site.converter.items():
        flow, on, tripped = run[f"{name}.output"], run[f"{name}.on"] > 0, run[f"{name}.trip"] > 0
        capacity, ramp = run.value(unit.capacity), unit.ramp * run.hours
        out = capacity < unit.min_output
        at_most(flow, capacity * on)
        at_most(unit.min_output, flow[on & ~tripped])
        fresh = unit.initial_output is None
        before = np.append(flow[0] if fresh else unit.initial_output, flow[:-1])
        at_most(flow, np.maximum(before + ramp, unit.min_output))
        allowed = np.where(on, ramp, max(ramp, unit.min_output))
        forced = tripped | out | (flow >= capacity)
        at_most((before - flow)[~forced], allowed[~forced])
        state = on[0] if fresh else unit.initial_output > 0
        held = np.inf if unit.initial_time is None else unit.initial_time / run.site.time.step
        for step, running in enumerate(on):
            if running != state and not out[step]:
                assert held >= (unit.min_up if state else unit.min_down) / run.site.time.step
            state, held = running, held + 1 if running == state else 1


def check_markets_and_renewables(run):
    for name, market in run.site.market.items():
        at_most(run[f"{name}.import"], run.value(market.import_max))
        at_most(run[f"{name}.export"], run.value(market.export_max))
        assert not (run[f"{name}.import"] * run[f"{name}.export"]).any()
    for name, unit in run.site.renewable.items():
        at_most(run[f"{name}.output"], run.value(unit.available))
        at_most(0, run[f"{name}.output"])


def check_ledger(run):
    lines = [name for name in run.columns if name.startswith("cost.")]
    for line in lines:
        np.testing.assert_allclose(run[line].sum(), run.totals[line], rtol=1e-9, atol=TOLERANCE)
    np.testing.assert_allclose(
        sum(run.totals[line] for line in lines), run.totals["cost"], rtol=1e-9, atol=TOLERANCE
    )
    energy = sum(
        run.value(market.buy_price) * run[f"{name}.import"]
        - run.value(market.sell_price or 0) * run[f"{name}.export"]
        for name, market in run.site.market.items()
    )
    lost = sum(bus.lost_load_price * run[f"{name}.unserved"] for name, bus in run.site.bus.items())
    for name, load in run.site.load.items():
        lost += run.site.bus[load.bus].lost_load_price * abs(run.part(name, "unsettled")) / run.hours
    for name, vehicle in run.site.vehicle.items():
        usual = 0.75 * run.site.bus[vehicle.bus].lost_load_price / vehicle.charge_efficiency
        price = usual if vehicle.shortfall_price is None else vehicle.shortfall_price
        lost += price * run[f"{name}.shortfall"] / run.hours
    trips = sum(run[f"{name}.trip"] for name in run.site.converter) * run.site.violation_price
    for line, amount in {"energy": energy, "unserved": lost, "violation": trips}.items():
        np.testing.assert_allclose(run[f"cost.{line}"], amount * run.hours, atol=TOLERANCE)


@pytest.mark.parametrize("linked", [False, True])
@must_compare(8, KINDS)
@given(st.data(), seeds)
def test_the_plant_keeps_every_rule(linked, data, seed):
    run = Run(data.draw(systems(linked=linked, flexible=True)), Erratic(), seed)
    check_loads(run)
    check_buildings(run)
    check_vehicles(run)
    for check in (check_balances, check_stores, check_converters, check_markets_and_renewables, check_ledger):
        check(run)
    for kind in KINDS:
        if getattr(run.site, kind):
            compared(kind)
