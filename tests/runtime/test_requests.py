"""Revisions that a strategy asks for, and events of its own."""

import h5py
import numpy as np
import pytest
from numpy.testing import assert_allclose

from simengine import Plan, Strategy, audit_results, load_strategy, optimize, simulate
from tests.study import shop

LONG = {
    "time.length": "8h",
    "forecast.every": "4h",
    "forecast.horizon": "4h",
    "series.demand.forecast": [1, 2, 3, 4, 4, 3, 2, 1],
    "market.grid.buy_price": [10, 20, 30, 40, 15, 45, 25, 35],
    "market.grid.intraday_fee": 1,
    "market.grid.shortfall_fee": 5,
}


class Calls(Strategy):
    """Asks in these steps, for so many steps later, and logs each call."""

    def __init__(self, *asks):
        self.asks = asks

    def act(self, view):
        for step, later in self.asks:
            if step == view.step:
                view.request_revision(later)

    def revise(self, view):
        view.log_event(f"called for {self.asks}", view.revising)


def steps_of(results, event, run=0):
    events = results.timeline(results.labels[0], run)
    return events["step"][events["event"] == event].tolist()


def test_only_the_asking_part_is_called_once_a_step_and_within_the_episode(tmp_path):
    asks = ((0, 2), (1, 1), (3, 1), (5, 1), (6, 2))
    results = simulate(shop.load(tmp_path, LONG), Calls(*asks) + Calls())
    assert steps_of(results, f"called for {asks}") == [0, 2, 4, 6]
    assert steps_of(results, "called for ()") == [0, 4]
    plans = results.plans(results.labels[0])
    assert [(p.info["step"], p.info.get("requested", False)) for p in plans[1:]] == [
        (0, False),
        (2, True),
        (4, False),
        (6, True),
    ]


@pytest.mark.parametrize(("lead", "changed"), [("0h", 7), ("2h", 5)])
def test_its_nominations_have_the_usual_lead_and_fee(tmp_path, lead, changed):
    class Raises(Strategy):
        def plan(self, view):
            view.request_revision()
            return {"grid": 10}

        def revise(self, view):
            return {"grid": 13} if view.step == 1 else {"grid": view.nominated["grid"]}

    site, out = shop.load(tmp_path, LONG | {"forecast.intraday_lead": lead}), tmp_path / "study.h5"
    results = simulate(site, {"it": Raises()}, out=out)
    assert results.trajectory("it")["grid.nominated"].tolist() == [10] * (8 - changed) + [13] * changed
    assert results.totals("it")["cost.fees"][0] == 3 * changed
    assert audit_results(out).faults == ()
    with h5py.File(out, "r+") as file:
        file["strategies/it/requests/plans/grid"][0, 4] = 20
    assert [fault.step for fault in audit_results(out).faults] == [5]


class Threshold(Strategy):
    """Plans anew after a large imbalance, with a little noise. It does all that a revision can."""

    def act(self, view):
        far = abs(view.imbalance("power")) > 0.3
        view.request_revision(where=far)
        view.log_event("far", view.actual["demand"], where=far)
        return {"battery": view.setpoints["battery"] + 0.01 * view.rng.random()}

    def revise(self, view):
        last = np.asarray(view.past["demand"])[..., -1:] if view.step else 0
        best = optimize(view, {"demand": view.forecast["demand"] + 0.1 * last})
        view.record("drawn", view.rng.random())
        view.log_event("revised", "again")
        view.request_revision(2, where=np.greater(best.info["objective"], 400))
        if self.batched:
            # Nothing that it does counts for the other runs.
            return Plan({k: np.where(view.revising[:, None], v, np.nan) for k, v in best.items()}, best.info)
        return best


class BatchedThreshold(Threshold):
    batched = True


def test_runs_that_ask_at_different_times_equal_the_same_runs_alone(tmp_path):
    site, planner = shop.load(tmp_path, LONG | shop.UNCERTAIN), load_strategy("deterministic")
    both = {"plain": planner + Threshold(), "batched": planner + BatchedThreshold()}
    alone = simulate(site, both, runs=6, batch_size=1, workers=1)
    together = simulate(site, both, runs=6, batch_size=6, workers=1, out=tmp_path / "study.h5")
    assert len({tuple(steps_of(alone, "revise", run)) for run in range(6)}) > 3
    assert together.failures().empty
    assert audit_results(together).faults == ()
    for label in both:
        for run in range(6):
            assert together.trajectory(label, run).equals(alone.trajectory("plain", run))
            assert together.timeline(label, run).equals(alone.timeline("plain", run))
            for found, due in zip(together.plans(label, run), alone.plans("plain", run), strict=True):
                assert found.info == due.info
                assert all(np.array_equal(found[name], due[name]) for name in due)


def test_events_and_requests_are_kept_for_kept_runs_and_survive_a_resume(tmp_path):
    site, own = (
        shop.load(tmp_path, LONG | shop.UNCERTAIN),
        {"it": load_strategy("deterministic") + Threshold()},
    )
    options = {"keep": 5, "workers": 1, "batch_size": 2}
    whole = simulate(site, own, runs=7, **options)
    simulate(site, own, runs=3, out=tmp_path / "study.h5", **options)
    resumed = simulate(site, own, runs=7, out=tmp_path / "study.h5", resume=True, **options)
    for run in range(5):
        assert resumed.timeline("it", run).equals(whole.timeline("it", run))
    with h5py.File(resumed.path) as file:
        assert {file[f"strategies/it/{table}/run"][-1] for table in ("events", "requests")} == {4}
    assert audit_results(resumed).faults == ()


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda view: view.request_revision(), "has a `revise` hook"),
        (lambda view: view.log_event("plan"), "one of the engine's events"),
        (lambda view: view.log_event(""), "name the event with printable text"),
        (lambda view: view.log_event("a", [1, 2]), "`value` must be a number or a text"),
        (lambda view: view.log_event("a", where=0.5), "`where` must be True or False"),
        (lambda view: view.record("a", 1, codes=["on"]), "`codes` must map whole numbers to names"),
        (lambda view: view.imbalance("powr"), "did you mean 'power'"),
    ],
)
def test_a_wrong_call_fails_the_run_with_its_cause(tmp_path, call, cause):
    class Wrong(Strategy):
        def act(self, view):
            call(view)

    assert cause in simulate(shop.load(tmp_path), Wrong()).failures()["message"][0]


@pytest.mark.parametrize("later", [0, -1, 1.5, True])
def test_a_revision_comes_a_whole_number_of_steps_later(tmp_path, later):
    assert (
        "whole number of steps" in simulate(shop.load(tmp_path), Calls((0, later))).failures()["message"][0]
    )


def test_the_imbalance_is_what_the_meter_then_shows_beyond_the_nomination(tmp_path):
    class Notes(Strategy):
        def __init__(self, name):
            self.name = name

        def act(self, view):
            view.record(self.name, view.imbalance("power"))
            return {"battery": -5} if self.name == "before" else None

    stack = load_strategy("deterministic") + Notes("before") + Notes("after")
    day = simulate(shop.load(tmp_path, LONG | shop.UNCERTAIN), {"it": stack}, runs=3).trajectory("it", 2)
    assert_allclose(day["after"], day["grid.import"] - day["grid.nominated"], atol=1e-9)
    assert abs(day["before"] - day["after"]).max() > 0.5
