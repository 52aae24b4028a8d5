"""Sessions are read or drawn, and then learnt only as they happen."""

from pathlib import Path

import h5py
import numpy as np
import pytest
from numpy.testing import assert_array_equal
from pandas.testing import assert_frame_equal
from pytest import approx

import simengine
from simengine import InputError
from simengine.devices import BusName, Declaration, DevicePlant, Port, SessionDevice, key
from simengine.forecasts.realisations import Realisations
from simengine.scenario.validation.digest import overview
from simengine.series.sessions import Sessions
from tests.devices.test_vehicle import SPREAD, home, stay
from tests.in_memory import Played
from tests.runtime.test_leaks import reachable
from tests.strategies.playing import hooks

LOG = {"file": "log.csv", "arrive": "in", "leave": "out", "energy": "kWh"}
EVENING = "2024-05-06 18:00,2024-05-07 07:00,20"


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def logged(*rows, header="in,out,kWh", log=None, **keys):
    Path("log.csv").write_text("\n".join([header, *rows]))
    return home(sessions=LOG | (log or {}), **keys)


def seen_by(scenario, read, hook="act"):
    seen = []
    Played(scenario, hooks(**{hook: lambda view: seen.append(read(view))}))
    return seen


@pytest.mark.parametrize("seed", range(3))
def test_their_series_match_a_count_of_minutes(seed):
    rng = np.random.default_rng(seed)
    arrive = rng.integers(0, 40, 12) * 15
    leave, energy, row = (
        np.minimum(arrive + rng.integers(1, 9, 12) * 15, 600),
        rng.random(12),
        np.arange(12) % 3,
    )
    found = Sessions.of(arrive * 60, leave * 60, energy).with_all(row=row).on_steps(range(2, 10), 3600, 3)
    for run, step in np.ndindex(3, 10):
        minutes, own, end = np.arange(60 * step, 60 * step + 60)[:, None], row == run, 60 * step + 60
        plugged = (own & (arrive <= minutes) & (minutes < leave)).any(axis=1).mean()
        staying = max(leave[own & (arrive < end)].max(initial=0) - end, 0) / 60
        due = plugged, energy[own & (arrive // 60 == step)].sum(), float(plugged and not staying), staying
        assert step < 2 or [values[run, step - 2] for values in found] == approx(due)


class TestALog:
    def test_a_session_is_learnt_in_the_step_of_its_arrival_with_its_leaving(self):
        def hours(view):
            return view.forecast["car.sessions.plugged"].sum()

        scenario = logged("2024-05-06 14:30,2024-05-06 17:00,9", more={"forecast": {"every": "1h"}})
        assert seen_by(scenario, hours)[:6] == [0, 0, 2.5, 2, 1, 0]
        assert seen_by(scenario, hours, "revise")[:6] == [0, 0, 0, 2, 1, 0]

    def test_the_stated_leave_holds_until_it_leaves_or_is_overdue(self):
        def staying(left):
            row = f"2024-05-06 12:00,2024-05-06 {left},9,2024-05-06 15:00"
            scenario = logged(row, header="in,out,kWh,said", log={"stated_leave": "said"})
            return seen_by(scenario, lambda view: view.actual["car.sessions.staying"])[:6]

        assert staying("13:30") == [2, 0, 0, 0, 0, 0]
        assert staying("16:30") == [2, 1, 1, 1, 0, 0]

    def test_an_expected_session_waits_while_it_is_late_and_gives_way_to_the_real_one(self):
        scenario = logged("2024-05-06 15:00,2024-05-06 20:00,9", expected=[stay("13:00", "18:00", 5)])
        ahead = seen_by(scenario, lambda view: view.forecast["car.sessions.arriving"][:3].tolist())
        assert ahead[:5] == [[0, 5, 0], [0, 5, 0], [0, 5, 0], [9, 0, 0], [0, 0, 0]]

    def test_each_episode_has_its_share_of_a_session(self):
        time = {"start": "2024-05-06T00:00", "episodes": 2}
        scenario = logged("2024-05-06 18:00,2024-05-07 12:00,18", time=time)
        assert Realisations(scenario, 0, range(3)).actual["car.sessions.arriving"].sum(axis=1) == approx(
            [6, 12, 6]
        )

    def test_a_session_in_the_repeated_hour_does_not_end_before_it_starts(self):
        time = {"start": "2024-10-27T00:00", "timezone": "Europe/Oslo"}
        run = Played(logged("2024-10-27 02:45,2024-10-27 02:15,1", time=time), "idle")
        assert run["car.plugged"][:5] == approx([0, 0, 0.25, 0.25, 0])

    def test_it_is_read_as_exported_with_a_vehicle_for_each_point_and_saved_with_the_results(self):
        rows = [
            "A;B1;06.05.2024;18:00;13.05.2024 07:00;1500,5",
            "A;B2;07.05.2024;08:00;07.05.2024 09:00;2000",
            "Z;B3;07.05.2024;08:00;07.05.2024 09:00;1",
        ]
        log = {"arrive": ["day", "in"], "energy": "Wh", "unit": "Wh", "each": "point", "where": {"site": "A"}}
        time = {"start": None, "length": "all", "step": "12h"}
        scenario = logged(*rows, header="site;point;day;in;out;Wh", log=log, time=time)
        assert (f"{scenario.time.first:%d %H}", scenario.time.steps) == ("06 00", 16)
        energies = {name: own["energy"] for name, own in overview(scenario)["sessions"].items()}
        assert energies == approx({"car_B1": 1.5005, "car_B2": 2})
        simengine.simulate(scenario, ["idle"], runs=1, workers=1, out="study.h5")
        Path("log.csv").unlink()
        results = simengine.load_results("study.h5")
        assert not simengine.audit_results(results).faults
        slower = simengine.load_scenario(results.scenario, {"vehicle.car.charge_max": 1.5})
        assert Played(slower, "idle").totals["shortfall"] == approx(0.5)

    def test_the_audit_holds_the_series_against_the_log(self):
        rows = EVENING, "2024-05-06 13:10,2024-05-06 13:10,1", "2024-05-06 17:30,2024-05-06 19:20,2"
        simengine.simulate(logged(*rows), ["idle"], runs=1, workers=1, out="study.h5")
        assert not simengine.audit_results(simengine.load_results("study.h5")).faults
        with h5py.File("study.h5", "r+") as file:
            file["scenario/logs/car/energy"][0] = 19
        assert "car.sessions.arriving" in str(
            simengine.audit_results(simengine.load_results("study.h5")).faults
        )

    def test_a_study_is_not_resumed_with_other_sessions(self):
        simengine.simulate(logged(EVENING), ["idle"], runs=1, workers=1, out="study.h5")
        with pytest.raises(InputError, match="sessions of 'car' has changed"):
            simengine.simulate(
                logged(EVENING + "1"), ["idle"], runs=2, workers=1, out="study.h5", resume=True
            )

    @pytest.mark.parametrize(
        ("row", "keys", "message"),
        [
            (
                "2024-05-06 18:00,2024-05-06 07:00,2",
                {},
                "3: the session ends at '2024-05-06 07:00', before it",
            ),
            ("2024-05-06 18:00,,2", {}, "3: '' in 'out' is not a time"),
            ("2024-05-06 18:00,2024-05-07 07:00,-2", {}, "3: the energy '-2' must be from 0"),
            ("2024-05-06 18:00,2024-05-07 07:00,", {}, "3: .*not a number"),
            (EVENING, {"log": {"leave": "outt"}}, "did you mean 'out'"),
            (EVENING, {"log": {"unit": "kW"}}, "not a unit of energy"),
            (EVENING, {"log": {"column": "kWh"}}, "unknown key"),
            (EVENING, {"more": {"power_unit": "MW"}}, "unit"),
            (EVENING, {"spread": SPREAD}, "`sessions` is a log"),
        ],
    )
    def test_a_fault_gets_a_clear_error(self, row, keys, message):
        with pytest.raises(InputError, match=message):
            logged(EVENING, row, **keys)


class TestFollow:
    def test_it_charges_at_once_what_the_plan_did_not_know(self):
        assert Played(logged(EVENING), "deterministic+follow").cost == approx(6)
        assert Played(logged(EVENING), "deterministic").totals["shortfall"] == approx(20)

    @pytest.mark.parametrize("spec", ["perfect+follow", "mpc+follow"])
    def test_it_leaves_what_was_chosen_knowingly(self, spec):
        assert Played(logged(EVENING), spec).cost == approx(2)

    def test_it_follows_the_next_plan(self):
        scenario = logged(EVENING, more={"forecast": {"every": "1h"}})
        assert Played(scenario, "replan+follow").cost == approx(5 * 0.3 + 15 * 0.1)

    @pytest.mark.parametrize(("energy", "cost"), [(20, 2), (10, 6)])
    def test_a_session_is_known_if_it_comes_as_expected(self, energy, cost):
        assert Played(logged(EVENING, expected=[stay(energy=energy)]), "deterministic+hold").cost == approx(
            cost
        )

    def test_a_plan_that_was_made_at_its_gate_did_not_know_what_came_after(self):
        keys = {"time": {"length": "48h", "step": "2h"}, "more": {"forecast": {"gate_closure": "4h"}}}
        run = Played(logged("2024-05-07 10:00,2024-05-08 07:00,30", **keys), "deterministic+follow")
        assert run["car.charge"][11:15] == approx([5, 5, 5, 0])


class TestDrawnSessions:
    def test_they_have_the_stated_spread(self):
        actual = Realisations(home(spread=SPREAD, time={"step": "5min"}), 1, range(600)).actual
        energy = actual["car.sessions.arriving"].sum(axis=1)
        arrive, leave = (
            actual[f"car.sessions.{part}"].argmax(axis=1) / 12 for part in ("arriving", "leaving")
        )
        assert [each.mean() for each in (energy, arrive, leave)] == approx([20, 6, 19], rel=0.03)
        assert [each.std() for each in (energy, arrive, leave)] == approx([5, 1, 0.5], rel=0.1)

    def test_they_depend_on_the_seed_and_the_run_alone(self):
        def energy(seed, runs, step="1h"):
            scenario = home(spread=SPREAD, time={"step": step})
            return Realisations(scenario, seed, runs).actual["car.sessions.arriving"].sum(axis=1)

        assert_array_equal(energy(1, range(5))[3:], energy(1, range(3, 5), "15min"))
        assert not set(energy(1, range(5))) & set(energy(2, range(5)))

    def test_a_run_is_the_same_in_any_batch_and_passes_the_audit(self):
        scenario = home(spread=SPREAD | {"leave": "3h"}, time={"length": "48h", "step": "3h"})
        whole, single = (
            simengine.simulate(scenario, ["mpc"], runs=3, workers=1, batch_size=size) for size in (3, 1)
        )
        assert_frame_equal(whole.costs(), single.costs(), check_exact=True)
        assert whole.costs()["mpc"].nunique() == 3
        assert not simengine.audit_results(whole).faults

    @pytest.mark.parametrize("run", range(2))
    def test_no_news_is_missed(self, run):
        spread = {"arrive": "3h", "leave": "3h"}
        scenario = home(stay(), stay("09:00", "13:00"), spread=spread, time={"length": "3d"})
        own = Realisations(scenario, 0, range(run, run + 1)).sessions["car"]
        for step in set(range(1, 72)) - own.news:
            before, after = (own.known(now).series("car", range(step - 1, 72), 1) for now in (step - 1, step))
            for name in before:
                assert_array_equal(before[name], after[name])

    def test_a_view_leads_to_none_that_is_not_known(self):
        scenario = home(spread=SPREAD, time={"length": "48h", "step": "3h"})
        actual, steps = Realisations(scenario, 0, range(1)).sessions["car"].actual, []

        def spy(view):
            found, now = reachable(view), (view.step + 1) * 3 * 3600
            later = actual[actual.arrive >= now]
            assert not found & {*later.arrive, *later.energy, *actual.leave[actual.leave > now]}
            assert found >= set(actual[(actual.arrive < now) & (actual.leave > now)].energy)
            steps.append(view.step)

        Played(scenario, hooks(act=spy))
        assert len(steps) == 16


@pytest.mark.parametrize("timing", [{}, {"gate_closure": "4h", "measurement_delay": "2h"}])
@pytest.mark.parametrize(
    "spec", ["deterministic+hold", "stochastic(scenarios=2)+follow", "mpc", "recommended"]
)
def test_changing_later_arrivals_and_leavings_changes_nothing_before_them(spec, timing):
    def played(left, second):
        rows = f"2024-05-06 14:00,2024-05-07 {left},30,2024-05-07 06:00", f"{second},2024-05-07 11:00,9,"
        store = {"bus": "power", "capacity": 20, "initial": 5, "charge_max": 3, "discharge_max": 3}
        more = {"forecast": timing | {"every": "4h"}, "storage": {"battery": store}}
        keys = {"header": "in,out,kWh,said", "log": {"stated_leave": "said"}, "time": {"step": "2h"}}
        return Played(logged(*rows, **keys, more=more, expected=[stay("08:00", "10:00", 4)]), spec)

    one, other = played("06:00", "2024-05-07 08:00"), played("02:10", "2024-05-07 04:00")
    for name in one.columns.keys() - {"car.sessions.staying.actual"}:
        assert_array_equal(one[name][:7], other[name][:7], name)
    assert one.cost != other.cost


class Shower(SessionDevice):
    bus: BusName = key("The bus that heats it.")

    def declare(self, site):
        return Declaration(
            ports=[Port(self.bus, takes={"power": 1}, most_taken=99)], columns={"power": "power"}
        )

    def plant(self):
        return ShowerPlant


class ShowerPlant(DevicePlant):
    def accept(self, step):
        return {self.spec.bus: -step.value(self.spec.series.arriving) / self.hours}

    def settle(self, step, entry):
        entry.log(power=-self.flows[self.spec.bus])


def test_a_plug_in_may_have_sessions_and_its_results_open_without_it():
    Path("log.csv").write_text(f"in,out,kWh,who\n{EVENING},Ann\n")
    showers = {"bath": {"bus": "power", "sessions": LOG | {"each": "who"}}}
    scenario = home(more={"kinds": {"shower": Shower}, "shower": showers, "vehicle": {}})
    simengine.simulate(scenario, ["idle"], runs=1, workers=1, out="study.h5")
    results = simengine.load_results("study.h5")
    assert results.trajectory("idle")["bath_Ann.power"].sum() == approx(20)
    assert not simengine.audit_results(results).faults
