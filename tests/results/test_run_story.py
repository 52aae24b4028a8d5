"""A run's timeline, its groups, and the time that decisions take."""

import json
import time
from pathlib import Path

import h5py
import numpy as np
import pytest
from numpy.testing import assert_allclose
from typer.testing import CliRunner

import simengine
from simengine import InputError, Strategy, load_results, load_scenario, report, simulate
from simengine.cli import app
from simengine.strategies import Oedp
from simengine.study.batch import Batch, Study, Variant
from simengine.study.checkpoint import disk_space
from tests.study import shop

OLD = Path(__file__).parents[1] / "format1/study.h5"
PV = [max(0, 5 - abs(hour - 12) * 0.7) for hour in range(24)]


class Eventful(Strategy):
    def plan(self, view):
        view.log_event("thinks", "<b>hard</b>")
        return simengine.Plan({"battery": [-3, 0, 0, 0]}, {"objective": 7})

    def act(self, view):
        view.record("mood", view.step // 2, {0: "calm", 1: "tense"})
        if view.step == 1:
            view.log_event("sees", view.actual["demand"])
        if view.step == 3:
            raise ValueError("tired")


def test_the_timeline_has_all_events_in_order(tmp_path):
    keys = {"market.grid.import_max": 2.5, "time.start": "2025-03-30T00:00", "time.timezone": "Europe/Berlin"}
    events = simulate(shop.load(tmp_path, keys), {"it": Eventful()}).timeline("it")
    assert list(events) == ["time", "step", "event", "subject", "value"]
    assert [tuple(row) for row in events.fillna("").to_numpy()[:, 1:]] == [
        (0, "day_ahead_release", "", ""),
        (0, "plan", "", 7),
        (0, "thinks", "plan", "<b>hard</b>"),
        (0, "short_term_release", "", ""),
        (0, "mood", "calm", 0),
        (0, "clipped", "battery", -2),
        (1, "sees", "act", 2),
        (2, "short_term_release", "", ""),
        (2, "mood", "tense", 1),
        (2, "unserved", "power", 0.5),
        (3, "failure", "act", "ValueError: tired"),
    ]
    # The clocks go forward at 02:00.
    assert events.groupby("step")["time"].first().dt.hour.tolist() == [0, 1, 3, 4]


def test_a_failed_run_has_no_later_plans(tmp_path):
    class Fails(Strategy):
        def act(self, view):
            raise ValueError

    results = simulate(shop.load(tmp_path), {"it": Oedp() + Fails()})
    assert [plan.info["step"] for plan in results.plans("it")] == [0, 0]


@pytest.mark.parametrize("shape", [(3, 4), (4,)])
def test_a_strategy_saves_groups_of_its_own(tmp_path, shape):
    class Own(Strategy):
        def plan(self, view):
            return simengine.Plan({}, {"groups": {"forecasts": {"demand": np.ones(shape)}, "plans": {}}})

    results = simulate(shop.load(tmp_path), {"it": Own()})
    if len(shape) == 2:
        assert results.groups("it").forecasts["demand"].shape == (4, 3)
    else:
        assert "give (group, step)" in results.failures()["message"][0]


def test_a_day_is_planned_at_its_gate(tmp_path):
    keys = {"time.length": "48h", "time.step": "6h", "forecast": {"every": "12h", "gate_closure": "12h"}}
    keys |= {"series.demand.forecast": 1, "market.grid.buy_price": 10}
    events = simulate(shop.load(tmp_path, keys), "deterministic").timeline("deterministic")
    assert events["step"][events["event"] == "plan"].tolist() == [-2, 2]
    assert events["time"].is_monotonic_increasing


def test_a_file_of_format_1_tells_what_it_can():
    old = load_results(OLD)
    events = old.timeline("rules", 2)
    situations = events[events["event"] == "ras.mill.situation"]
    assert situations[["subject", "value"]].iloc[0].tolist() == ["shortage from battery", 4]
    clipped = old.events("rules", 2).query("event == 'clipped'")
    assert events["value"][events["event"] == "clipped"].tolist() == clipped["amount"].tolist()
    assert old.seconds().isna().all(axis=None)
    with pytest.raises(InputError, match="older files lack them"):
        old.groups("rules")


def test_the_command_tells_the_worst_run_or_any_other(tmp_path):
    out = simulate(shop.load(tmp_path, shop.RECORDED), ["mpc", "follow"], out=tmp_path / "study.h5").path

    def told(*flags):
        return CliRunner().invoke(app, ["timeline", str(out), *flags], catch_exceptions=False).stdout

    assert told("-s", "follow").startswith(
        "Run 2 of follow, the worst of the 3 that were kept, cost 600.00 USD."
    )
    found = json.loads(told("--run", "1", "--json"))
    assert (found["label"], found["run"], found["cost"]) == ("mpc", 1, pytest.approx(160))
    assert [event["event"] for event in found["events"]][:4] == [
        "day_ahead_release",
        "plan",
        "short_term_release",
        "revise",
    ]


def test_the_groups_are_those_whose_plans_were_joined(tmp_path):
    site = load_scenario(
        "home-battery", {"time.length": "48h", "series.pv.forecast": PV * 2, "series.demand.forecast": 1}
    )
    results = simulate(
        site, {"it": "oedp(groups=5, idle=[])+ras"}, runs=3, batch_size=2, workers=1, out=tmp_path / "a.h5"
    )
    for run, day in ((0, 0), (2, 0), (2, 1)):
        groups, played = results.groups("it", run, day), results.trajectory("it", run)
        steps = range(24 * day, 24 * day + 24)
        for name, table in groups.forecasts.items():
            assert table.shape == (24, 5)
            assert_allclose(table[0], played[f"{name}.forecast"][steps])
        revisions = [
            p for p in results.plans("it", run) if p.info["hook"] == "revise" and p.info["step"] in steps
        ]
        for plan in revisions:
            for name, table in groups.plans.items():
                assert_allclose(plan[name][:4], table[plan.info["group"]].loc[plan.info["step"] :][:4])
    with h5py.File(results.path) as file:
        codes = json.loads(file["strategies/it/trajectories/ras.power.situation"].attrs["codes"])
    assert codes["3"] == "surplus curtailed"
    with pytest.raises(InputError, match="there is no day 2"):
        results.groups("it", day=2)

    figures = report.day_figures(results, "it", 2)
    traces = figures["forecast.pv"].data
    assert [trace.name for trace in traces].count("groups") == 10
    chosen = results.trajectory("it", 2)["oedp.group"].dropna()
    joined = [trace for trace in traces if trace.name == "joined"]
    assert [trace.text[0] for trace in joined] == [f"{group:g}" for group in chosen]
    assert_allclose(joined[7].y, results.groups("it", 2, 1).forecasts["pv"][chosen[28]].loc[28:31], rtol=1e-5)
    assert "ras.power.situation" in figures["events"].layout.yaxis.ticktext


def test_identical_groups_are_saved_once_and_only_for_kept_runs(tmp_path):
    def sets(keys, **options):
        site, out = shop.load(tmp_path, keys), tmp_path / "study.h5"
        results = simulate(site, {"it": Oedp(groups=3)}, out=out, batch_size=2, workers=1, **options)
        with h5py.File(out) as file:
            return results, len(file["strategies/it"].get("groups/key", ()))

    assert sets(shop.UNCERTAIN, runs=5)[1] == 1
    resumed, count = sets(shop.UNCERTAIN, runs=9, resume=True)
    assert (count, resumed.groups("it", 8).forecasts["demand"][0].tolist()) == (1, [1, 2, 3, 4])
    days = shop.RECORDED | shop.UNCERTAIN | {"series.demand.forecast": [1] * 4 + [5] * 4 + [3] * 4}
    assert [sets(days, runs=6, force=True, keep=keep)[1] for keep in (6, 2, 0)] == [3, 2, 0]


def test_groups_count_in_the_estimate_of_disk_space(tmp_path):
    def estimate(keys, groups):
        study = Study([Variant(shop.load(tmp_path, keys), {"it": Oedp(groups)})], seed=0, runs=3, kept=3)
        return disk_space.measured(range(3), 3, study.play(Batch(range(3), (0, "it"))).played).kept

    days = shop.RECORDED | shop.UNCERTAIN | {"series.demand.forecast": [1] * 4 + [5] * 4 + [3] * 4}
    # Each further group has 4 steps of a series and four set-points, and a distance at two releases.
    assert estimate(days, 40) - estimate(days, 10) >= 2 / 3 * 30 * 8 * 4 * 5
    assert estimate(shop.UNCERTAIN, 40) - estimate(shop.UNCERTAIN, 10) == 30 * 8 * 2


def test_seconds_are_told_by_hook(tmp_path):
    class Slow(Strategy):
        def act(self, view):
            began = time.process_time()
            while time.process_time() - began < 0.002:
                pass

    options = {"out": tmp_path / "study.h5", "workers": 1}
    site, both = shop.load(tmp_path), {"slow": Slow(), "idle": shop.Idle()}
    simulate(site, both, runs=2, **options)
    seconds = simulate(site, both, runs=5, resume=True, **options).seconds()
    assert (list(seconds.index), list(seconds)) == (["slow", "idle"], ["plan", "revise", "act"])
    # It spins for at least so much CPU time, whatever the machine does besides.
    assert seconds["act"]["slow"] >= 4 * 0.002
    told = (
        CliRunner().invoke(app, ["summary", str(options["out"]), "--seconds"], catch_exceptions=False).stdout
    )
    assert f"{1000 * seconds.loc['slow'].sum():,.3f}" in told
