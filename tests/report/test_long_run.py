"""The charts of a long record, on a site whose bills can be worked out by hand."""

import numpy as np
import pandas as pd
import pytest

import simengine
from simengine import InputError, report
from simengine.report.day_map import day_map
from tests.devices.kinds import Tank
from tests.report.test_browser import choose, drawn, visit
from tests.report.test_report import named, page_of
from tests.study import shop

# Ten days from 26 March, on the sixth of which Berlin's clocks skip an hour.
CLOCK = pd.date_range("2024-03-26", periods=240, freq="h", tz="Europe/Berlin")
# It is 2 MW, but for a low day, a high day, and one high hour.
DEMAND = np.select([CLOCK.day == 27, CLOCK.day == 2, (CLOCK.day == 3) & (CLOCK.hour == 0)], [1, 3, 9], 2)
PRICE = np.where(CLOCK.hour < 12, 10, 30)


class Rest(simengine.Strategy):
    pass


class Shift(simengine.Strategy):
    """Charges 1 MWh at 04:00 for 10 USD, and gives it back at 18:00 for 30. So it saves 20 USD a day."""

    def plan(self, view):
        hours = CLOCK.hour[view.run * view.scenario.time.steps % 240 + view.step :][:24]
        return {"battery": 1.0 * (hours == 18) - (hours == 4)}


class Tires(Shift):
    def act(self, view):
        if view.run * view.scenario.time.steps + view.step == 50:
            raise ValueError("no luck")


def site(days=10, **market):
    time = {"start": "2024-03-26", "timezone": "Europe/Berlin", "length": f"{days}d", "episodes": 10 // days}
    return simengine.Scenario(
        time=time,
        series={"demand": {"forecast": DEMAND.tolist()}, "price": {"forecast": PRICE.tolist()}},
        bus={"power": {"carrier": "electricity"}},
        load={"shop": {"bus": "power", "demand": "demand"}},
        storage={
            "battery": {"bus": "power", "capacity": 2, "charge_max": 1, "discharge_max": 1, "initial": 0}
        },
        market={"grid": {"bus": "power", "buy_price": "price"} | market},
    )


def play(scenario, strategies=None, **options):
    return simengine.simulate(
        scenario, strategies or {"rest": Rest(), "shift": Shift()}, workers=1, **options
    )


@pytest.fixture(scope="module", params=[10, 1], ids=["one run", "daily episodes"])
def record(request):
    return play(site(request.param))


@pytest.fixture(scope="module")
def peaked():
    return play(site(peak_price=100, peak_period="month"))


def test_the_bills_are_those_of_the_local_months(record):
    march, april = (float((DEMAND * PRICE)[CLOCK.month == month].sum()) for month in (3, 4))
    bills = {"rest": [march, april], "shift": [march - 6 * 20, april - 4 * 20]}
    assert named(report.study_figures(record)["bills"]) == bills
    assert named(report.strategy_figures(record, "shift")["bill"]) == {"energy": bills["shift"]}


def test_the_saving_adds_up_day_by_day(record):
    (line,) = report.study_figures(record)["saving"].data
    assert (line.name, list(line.y)) == ("shift", list(range(0, 201, 20)))
    assert (line.x[0], line.x[-1]) == ("2024-03-26 00:00", "2024-04-05 01:00")


def test_the_duration_curve_counts_the_hours_at_or_above_each_power(record):
    rest = report.study_figures(record)["duration.grid"].data[0]
    assert (rest.name, rest.x[-1]) == ("rest (peak 9.00 MW)", 240)
    assert list(rest.y) == [sorted(DEMAND)[-round(hours)] for hours in rest.x]


def test_the_map_keeps_to_the_local_clock(record):
    heat = report.strategy_figures(record, "shift")["map.battery.level"].data[0]
    levels = np.array(heat.z, float)[:, :10]
    wanted = np.tile([[float(4 <= hour < 18)] for hour in range(24)], 10)
    wanted[2, 5] = np.nan
    np.testing.assert_array_equal(levels, wanted)
    assert (heat.zmin, heat.zmax) == (0, 2)


def test_days_are_whole_local_days_with_their_own_plans(peaked):
    for day, date in (("best", 27), ("worst", 2), ("own-worst", 2), ("peak", 3), ("own-peak", 3)):
        figures = report.day_figures(peaked, "shift", day)
        assert named(figures["bus.power"])["shop"] == list(-DEMAND[CLOCK.day == date])
        plan = named(figures["plan.battery"])["day-ahead plan"]
        assert (plan.index(-1), plan.index(1), len(plan)) == (4, 18, 25)


def test_the_peak_day_of_daily_episodes():
    assert min(named(report.day_figures(play(site(1)), "rest", "peak")["bus.power"])["shop"]) == -9


def test_the_saving_is_against_idle_at_the_same_point_of_a_sweep():
    results = simengine.sweep(
        site(), {"shift": Shift(), "nothing": "idle"}, vary={"storage.battery.capacity": [0.5, 2]}, workers=1
    )
    assert [line.y[-1] for line in report.study_figures(results)["saving"].data] == [100, 200]


@pytest.mark.parametrize(("days", "saved"), [(10, {"shift": 200}), (1, {"tires": 180, "shift": 200})])
def test_a_failed_run_is_left_out(tmp_path, days, saved):
    results = play(site(days), {"rest": Rest(), "tires": Tires(), "shift": Shift()})
    assert {line.name: line.y[-1] for line in report.study_figures(results)["saving"].data} == saved
    assert "The worst day: 2 April 2024" in page_of(results, tmp_path)[0]


@pytest.mark.parametrize(("days", "keep", "keys"), [(10, 0, set()), (1, 3, {"saving"})])
def test_without_all_the_detail(tmp_path, days, keep, keys):
    results = play(site(days), keep=keep)
    figures = report.study_figures(results)
    assert {"saving"} & set(figures) == keys
    assert all(figures[key].data[0].y[-1] == 200 for key in keys)
    assert ("duration.grid" in figures) == ('id="stores"' in page_of(results, tmp_path)[0]) == bool(keep)


def test_a_plug_in_store_has_its_map_without_its_code(tmp_path):
    class Fill(simengine.Strategy):
        def plan(self, view):
            return {"drum": [-0.25] * 2}

    scenario = simengine.Scenario(
        time={"step": "12h", "length": "8d"},
        kinds={"tank": Tank},
        bus={"heat": {"carrier": "heat"}},
        tank={"drum": {"bus": "heat", "size": 50, "power": 1}},
        market={"pipe": {"bus": "heat", "buy_price": 1}},
    )
    play(scenario, {"fill": Fill()}, out=tmp_path / "a.h5")
    heat = report.strategy_figures(simengine.load_results(tmp_path / "a.h5"), "fill")["map.drum.content"]
    # It keeps 90 % of 3 MWh in each step.
    assert np.ravel(heat.data[0].z, "F") == pytest.approx(2.7 * np.arange(1, 17))


def test_a_short_study_has_none_of_it(tmp_path):
    results = play(shop.load(tmp_path), {"rest": Rest(), "shift": shop.Shift()})
    assert not {"bills", "saving"} & set(report.study_figures(results))
    assert report.strategy_figures(results, "shift") == {}
    with pytest.raises(InputError, match="did you mean 'shift'"):
        report.strategy_figures(results, "shfit")


def test_a_map_of_many_years_has_a_column_for_each_week():
    time = simengine.Scenario(bus={"b": {"carrier": "heat"}}, time={"step": "15min", "length": "3500d"}).time
    cells = np.array(day_map(np.arange(time.steps) // 96, time, "MWh").trace["z"])
    np.testing.assert_array_equal(cells, np.tile(np.arange(3, 3500, 7), (24, 1)))


def test_the_page_of_one_long_run(browser, peaked, tmp_path):
    path = report.write(peaked, tmp_path / "a.html")
    assert path.stat().st_size < 3e6
    with visit(browser, path, width=375) as page:
        assert page.locator("#costs, #spread").count() == 0
        choose(page, "#bills select", "rest")
        # April has 30 days, of which 4 days and 1 hour are played.
        energy, peak = (DEMAND * PRICE)[CLOCK.month == 4].sum(), 100 * 9 * 97 / 720
        cells = page.locator("#bills tbody tr").nth(1).inner_text().split("\t")
        assert cells[0].strip() == "Apr 2024 (4.04 days)"
        numbers = [float(cell.replace(",", "")) for cell in cells[1:]]
        imported = DEMAND[CLOCK.month == 4].sum()
        assert numbers == pytest.approx([energy, peak, energy + peak, imported, 9], abs=0.06)
        choose(page, "#bills select", "shift")
        assert float(page.locator("#bills tbody tr").nth(1).inner_text().split("\t")[4]) == 4 * 20
        assert drawn(page, "peaks.grid")[0]["y"] == [2, 9]
        page.select_option("#days [name=strategy]", label="rest")
        choose(page, "#days [name=day]", "The peak day: 3 April 2024")
        assert page.inner_text("#days .caption") == (
            "Day 9, Wednesday 3 April 2024. Under rest, the day cost 1,030 USD, and import from grid reached "
            "9.00 MW."
        )
        overlaps = """plots => plots.filter(plot => {
            const box = part => plot.querySelector(part)?.getBoundingClientRect();
            return box(".modebar").bottom > box(".legend")?.top;
        }).length"""
        assert page.locator(".plot").evaluate_all(overlaps) == 0
        assert page.evaluate("document.documentElement.scrollWidth") <= 375
