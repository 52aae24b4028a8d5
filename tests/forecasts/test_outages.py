"""Drawn outages, and what strategies know of them."""

import numpy as np
import pytest

import simengine
from simengine import InputError, Scenario
from simengine.forecasts.realisations import Realisations


def site(step="1h", length="48h", every="20h", lasting="4h", series=None, **forecast):
    battery = {"bus": "power", "capacity": 10, "initial": 5, "charge_max": 5, "discharge_max": 5}
    return Scenario(
        power_unit="kW",
        time={"step": step, "length": length},
        forecast=forecast,
        series={"up": {"outages": {"every": every, "lasting": lasting}, **(series or {})}},
        bus={"power": {"carrier": "electricity"}},
        load={"ward": {"bus": "power", "demand": 1}},
        storage={"battery": battery | {"charge_efficiency": 0.9, "final": 0}},
        market={"grid": {"bus": "power", "buy_price": 0.2, "import_max": {"formula": "4 * up"}}},
    )


@pytest.mark.parametrize("step", ["15min", "2h"])
def test_outages_have_their_frequency_and_length(step):
    scenario = site(step, "40d")
    down, hours = Realisations(scenario, 1, range(300)).actual["up"] == 0, scenario.time.step_hours
    count = (down[:, 1:] & ~down[:, :-1]).sum()
    assert down.sum() * hours / count == pytest.approx(4, rel=0.03)
    assert (~down).sum() * hours / count == pytest.approx(20, rel=0.03)


def test_runs_start_steady_and_do_not_depend_on_their_batch():
    up = Realisations(site(length="3h"), 1, range(20_000)).actual["up"]
    assert 1 - up.mean(axis=0) == pytest.approx([4 / 24] * 3, abs=0.01)
    np.testing.assert_array_equal(Realisations(site(length="3h"), 1, range(70, 99)).actual["up"], up[70:99])


@pytest.mark.parametrize("delay", [0, 2])
def test_forecasts_follow_from_the_last_measured_state_alone(delay):
    scenario = site(length="72h", every="6h", measurement_delay=f"{delay}h", gate_closure="2h")
    truth, checked = Realisations(scenario, 0, range(8)).actual["up"], set()

    def check(view, now):
        """`now` is the last step whose `act` has begun."""
        far = view.look_ahead()
        was_down = truth[view.run, max(now - delay, 0)] < (now >= delay)
        up = ~was_down[:, None] | (view.step + np.arange(far.horizon) >= now + 4)
        np.testing.assert_array_equal(far.forecast["up"], up)
        np.testing.assert_array_equal(far.forecast["grid.import_max"], 4 * up)
        checked.update(up[:, 0].tolist())

    class Watcher(simengine.Strategy):
        batched = True

        def plan(self, view):
            check(view, view.step - 3)

        def revise(self, view):
            check(view, view.step - 1)

        def act(self, view):
            check(view, view.step)
            np.testing.assert_array_equal(
                view.estimate["grid.import_max"], view.forecast["grid.import_max"][:, 0]
            )

    failures = simengine.simulate(scenario, [Watcher()], runs=8, workers=1).failures()
    assert failures.empty, failures.message[0]
    assert checked == {True, False}


def test_samples_go_on_from_the_present_state():
    seen = {}

    class Sampler(simengine.Strategy):
        def act(self, view):
            if view.step == 0:
                seen[view.actual["up"]] = view.sample(4000)["grid.import_max"].mean(axis=0)[:2]

    simengine.simulate(site(length="2h", every="5h"), [Sampler()], runs=12, workers=1)
    assert seen[0] == pytest.approx([0, 4 / 4], abs=0.1)
    assert seen[1] == pytest.approx([4, 4 * 4 / 5], abs=0.1)


def test_planning_for_outages_leaves_less_unserved_and_all_planners_pass_the_audit(tmp_path):
    specs = ["mpc", "recommended", "stochastic(scenarios=5)+follow", "oedp(groups=2)+ras", "idle", "perfect"]
    scenario = site("2h", "24h", every="10h")
    results = simengine.simulate(scenario, specs, runs=12, workers=1, out=tmp_path / "a.h5")
    assert results.failures().empty, results.failures().message[0]
    costs = results.costs()
    assert (costs.min(axis=1) >= costs["perfect"] - 1e-6).all()
    assert results.totals("recommended")["unserved"].sum() < results.totals("mpc")["unserved"].sum()
    assert simengine.audit_results(tmp_path / "a.h5").ok


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"lasting": "30min"}, "series.up.outages.lasting: 30min is shorter than the step of 1h"),
        ({"every": 0}, "series.up.outages.every: 0h is shorter"),
        ({"series": {"forecast": 1}}, "series.up.forecast: cannot be used together with `outages`"),
    ],
)
def test_faulty_outages_are_refused(keys, message):
    with pytest.raises(InputError, match=message):
        site(**keys)
