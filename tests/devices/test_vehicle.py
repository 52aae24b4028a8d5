"""Vehicles, against answers that are worked by hand."""

import ast
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

import simengine
import simengine.devices
from simengine import InputError, Scenario
from simengine.report import day_figures
from simengine.results.analysis.summary_cautions import cautions
from simengine.results.wording import columns
from simengine.scenario.validation.warnings import scenario_warnings
from simengine.testing import check_device
from tests.in_memory import Played
from tests.scripted import Scripted

NIGHT = {"07:00": 0.3, "22:00": 0.1}
SPREAD = {"arrive": "1h", "leave": "30min", "energy": "25%"}


def stay(arrive="18:00", leave="07:00", energy=20, **keys):
    return {"arrive": arrive, "leave": leave, "energy": energy, **keys}


def home(*sessions, grid=None, time=None, more=None, **car):
    """From Monday noon."""
    keys = {
        "power_unit": "kW",
        "time": {"start": "2024-05-06T12:00"} | (time or {}),
        "bus": {"power": {"carrier": "electricity"}},
        "vehicle": {"car": {"bus": "power", "charge_max": 5, "sessions": list(sessions or [stay()])} | car},
        "market": {"grid": {"bus": "power", "buy_price": NIGHT} | (grid or {})},
    }
    return Scenario(**keys | (more or {}))


@pytest.mark.parametrize("step", ["15min", "1h", "2h"])
def test_its_power_shrinks_with_the_share_of_the_step_that_it_is_plugged_in(step):
    run = Played(home(stay("18:20", "20:50"), time={"step": step}, charge_efficiency=0.8), "idle")
    assert run["car.plugged"].sum() * run.hours == approx(2.5)
    assert run.totals["shortfall"] == run.totals["unserved"] == approx(20 - 2.5 * 5 * 0.8)
    assert run.cost == approx(12.5 * 0.3 + 10 * 0.75 * 10 / 0.8)


def test_sessions_that_share_a_step_are_joined_and_those_that_only_touch_are_not():
    sessions = stay("13:00", "14:15", 10), stay("14:45", "16:00", 1), stay("16:00", "18:00", 1)
    run = Played(home(*sessions), "idle")
    assert run["car.plugged"][:6] == approx([0, 1, 0.5, 1, 1, 1])
    assert run["car.need"][:6] == approx([0, 5, 3.5, 0, 0, 0])
    run = Played(home(stay("13:00", "14:00", 10), stay("14:00", "18:00", 1)), "idle")
    assert run["car.shortfall"][:3] == approx([0, 5, 0])


def test_overlapping_sessions_share_the_power_of_one_point():
    scenario = home(stay("13:00", "16:00", 10), stay("14:00", "15:00", 10))
    assert Played(scenario, "idle").totals["shortfall"] == approx(5)
    assert [each.kind for each in scenario_warnings(scenario)] == ["overlap", "shortfall"]


@pytest.mark.parametrize(("start", "hours"), [("2024-03-30", 12), ("2024-10-26", 14)])
def test_a_timetable_keeps_to_the_clock_when_it_changes(start, hours):
    time = {"start": f"{start}T12:00", "timezone": "Europe/Berlin"}
    assert Played(home(time=time), "idle")["car.plugged"].sum() == hours


def test_the_calendar_picks_the_days_of_arrival():
    time = {"length": "8d", "step": "12h", "holidays": ["2024-05-09"]}
    run = Played(home(stay(days="Mon-Thu"), stay(days="Fri", nights=3, energy=7), time=time), "idle")
    assert run["car.sessions.arriving.actual"][::2].tolist() == [20, 20, 20, 0, 7, 0, 0, 20]
    assert run["car.plugged"].sum() * 12 == approx(4 * 13 + 61)


def test_it_feeds_back_no_more_than_it_can_spare_and_needs_that_again():
    keys = {"discharge_max": 4, "spare": 5, "discharge_efficiency": 0.8, "grid": {"sell_price": 0.05}}
    run = Played(home(stay("12:00", "16:00", 2), **keys), Scripted({"car": [-9, 9, 9, 9] + [0] * 20}))
    assert run["car.discharge"][:4] == approx([0, 4, 1.6, 0])
    assert (run["car.need"][:4], run.totals["shortfall"]) == (approx([0, 5, 7, 0]), approx(7))


def test_in_a_shortage_it_gets_less_after_stores_and_before_loads():
    store = {"bus": "power", "capacity": 9, "initial": 0, "charge_max": 2, "discharge_max": 2}
    more = {"load": {"house": {"bus": "power", "demand": 3}}, "storage": {"battery": store}}
    run = Played(home(grid={"import_max": 4}, more=more), Scripted({"battery": [0] * 6 + [-2] * 18}))
    assert (run["car.charge"][6], run["battery.charge"][6], run["power.unserved"][6]) == (1, 0, 0)


@pytest.mark.parametrize("rule", ["idle", "self-consumption", "follow", "hold", "ras"])
def test_rules_run_a_generator_for_it(rule):
    engine = {"outputs": {"power": 1}, "capacity": 9, "cost": 0.4}
    assert Played(home(more={"market": {}, "converter": {"engine": engine}}), rule).cost == approx(8)


ENGINE = {
    "bus": {"power": {"carrier": "electricity"}, "fuel": {"carrier": "gas"}},
    "market": {"pipe": {"bus": "fuel", "buy_price": 0.1}},
    "converter": {"engine": {"input": "fuel", "outputs": {"power": 0.3}, "capacity": 9}},
}


@pytest.mark.parametrize("more", [{}, ENGINE])
def test_on_a_tie_it_charges_sooner(more):
    run = Played(home(grid={"buy_price": 0.2}, more=more, discharge_max=5, spare=5), "perfect")
    assert run["car.charge"][6:11] == approx([5, 5, 5, 5, 0])
    assert not run["car.discharge"].any()


@pytest.mark.parametrize("spec", ["stochastic(scenarios=2)", "robust(budget=2)", "oedp(groups=2)"])
def test_planners_under_uncertainty_charge_by_night(spec):
    more = {"load": {"house": {"bus": "power", "demand": "use"}}}
    more["series"] = {"use": {"forecast": 1, "error": {"sigma": 0.1}}}
    run = Played(home(time={"step": "2h"}, more=more), spec)
    assert run["car.charge"][5:9].sum() * 2 == approx(20)


def test_recommended_finishes_before_a_driver_who_may_leave_early():
    prices = {"00:00": 0.2, "06:00": 0.1, "08:00": 0.3}
    scenario = home(
        stay(leave="08:00", energy=10),
        grid={"buy_price": prices},
        spread={"leave": "1h"},
        time={"step": "2h"},
    )
    results = simengine.simulate(scenario, ["mpc", "recommended"], runs=4, workers=1)
    short = results.summary()["shortfall"]
    assert short["mpc"] > 0.1
    assert short["recommended"] == approx(0, abs=1e-6)


def test_bilevel_refuses_it_by_name():
    with pytest.raises(InputError, match=r"cannot plan vehicle\.car in two levels"):
        simengine.simulate(home(), ["bilevel"], runs=1)


class TestASessionPastTheHorizon:
    TIME = {"start": "2024-05-06T00:00", "length": "48h"}

    def test_what_is_put_off_is_still_possible(self):
        """After midnight it can get 35 kWh, however cheap they are."""
        prices = {"00:00": 0.1, "07:00": 0.3}
        scenario = home(stay(energy=45, days="Mon"), time=self.TIME, grid={"buy_price": prices})
        run = Played(scenario, "deterministic(look_ahead=None)")
        assert (run["car.need"][23], run.cost) == (approx(35), approx(10 * 0.3 + 35 * 0.1))

    def test_it_is_not_put_off_to_dearer_hours(self):
        prices = {"00:00": 0.3, "12:00": 0.1}
        scenario = home(stay(days="Mon"), time=self.TIME, grid={"buy_price": prices})
        assert Played(scenario, "deterministic(look_ahead=None)").cost == approx(2)

    def test_vehicles_do_not_all_count_on_the_same_import_limit(self):
        car = {"bus": "power", "charge_max": 5, "sessions": [stay(energy=30, days="Mon")]}
        grid = {"buy_price": {"00:00": 0.1, "07:00": 0.3}, "import_max": 5}
        scenario = home(time=self.TIME, grid=grid, more={"vehicle": {"car": car, "van": car}})
        assert Played(scenario, "deterministic(look_ahead=None)").cost == approx(25 * 0.3 + 35 * 0.1)

    def test_a_look_ahead_has_the_real_timetable_and_not_the_last_day_again(self):
        seen = []

        class Looking(simengine.Strategy):
            def plan(self, view):
                seen.append(view.look_ahead("48h").forecast["car.sessions.arriving"].sum())

        Played(home(stay(days="Mon-Tue"), time={"length": "3d", "step": "6h"}), Looking())
        assert seen == [40, 20, 0]


def test_the_plant_the_model_and_the_audit_agree():
    keys = {"discharge_max": 3, "spare": 4, "charge_efficiency": 0.9, "discharge_efficiency": 0.8}
    sessions = stay("11:00", "14:30", 9), stay("14:45", "17:10", 4), stay("18:30", "23:00", 30)
    grid = {"sell_price": 0.05, "import_max": 4}
    check_device(home(*sessions, time={"length": "8h"}, grid=grid, spread=SPREAD, **keys), runs=2)


def test_it_uses_only_public_names():
    public = {f"simengine.devices.{name}" for name in simengine.devices.__all__}
    public |= {"simengine.Site", "simengine.errors.InputError", "simengine.plant.device.Limits"}
    for path in (Path(simengine.devices.__file__).parent / "vehicle").glob("*.py"):
        nodes = [
            node for node in ast.walk(ast.parse(path.read_text("utf-8"))) if type(node) is ast.ImportFrom
        ]
        used = {f"{node.module}.{alias.name}" for node in nodes for alias in node.names}
        own = {name for name in used if not name.startswith("simengine.devices.vehicle.")}
        assert {name for name in own if name.startswith("simengine")} <= public


def test_the_table_and_the_report_show_what_is_left_short():
    results = simengine.simulate(home(charge_max=1), ["idle"], runs=1, workers=1)
    assert results.summary()["shortfall"].tolist() == [7]
    assert "left short" in str(columns(results, results.summary()))
    assert "vehicle.car.shortfall_price" in " ".join(map(str, cautions(results)))
    assert {"need", "plan.car"} <= day_figures(results, "idle").keys()
    assert not simengine.audit_results(results).faults


def test_an_agent_charges_it_and_sees_its_session():
    gym = pytest.importorskip("simengine.gym")
    env = gym.DispatchEnv(home(stay("12:00", "16:00", 8)))
    observation, _ = env.reset(seed=0)
    seen = dict(zip(env.observation_names, observation, strict=True))
    assert seen["car.sessions.plugged.now"] == 1
    assert [env.step(np.array([action]))[1] for action in (-1, 1, -1)] == approx([-1.5, 0, -0.9])


def test_strategies_may_be_told_other_limits_but_not_other_sessions():
    told = {"assumed": {"vehicle.car.charge_max": 2}}
    assert Played(home(more=told), "mpc").cost == approx(18 * 0.1 + 2 * 0.3)
    with pytest.raises(InputError, match="same for the plant and for strategies"):
        Played(home(spread=SPREAD, more={"assumed": {"vehicle.car.spread.arrive": "2h"}}), "idle")


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (
            {"sessions": [stay(nights=0)]},
            r"sessions\.#1\.leave: the session ends at 07:00, which is not after",
        ),
        ({"sessions": [stay(energy=-1)]}, r"#1\.energy"),
        ({"sessions": [stay(arrive="6pm")]}, r"#1\.arrive: must be a local clock time"),
        ({"sessions": [stay(hours="18:00-20:00")]}, r"#1\.hours: unknown key"),
        ({"sessions": "sessions.csv"}, "must be a timetable, or a log like"),
        ({"expected": [stay()]}, "expected: is for a log"),
        ({"spread": {"arrive": "2d"}}, r'spread\.arrive: must be "24h" or less'),
        ({"charge_efficiency": 0}, "charge_efficiency: must be above 0"),
        ({"charge_efficiency": 1.1}, "charge_efficiency: must be between 0 and 1"),
    ],
)
def test_bad_keys_get_a_clear_error(keys, message):
    with pytest.raises(InputError, match=message):
        home(**keys)
