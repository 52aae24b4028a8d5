"""A plug-in kind is treated by what it declares, just as a built-in one."""

from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
import pytest
from numpy.testing import assert_allclose

from simengine import (
    InputError,
    RunError,
    Scenario,
    Strategy,
    audit_results,
    load_results,
    plan,
    report,
    simulate,
)
from simengine.devices import Control, Device, Port, State, VaryingPower
from simengine.gym import DispatchEnv
from tests.devices.kinds import FRAME, Heater, Panel, Tank, TankPlant, with_built_ins, with_plug_ins

SPECS = [
    "follow",
    "deterministic+hold",
    "deterministic+ras",
    "oedp(groups=3)+ras",
    "mpc",
    "recommended",
    "perfect",
    "stochastic(scenarios=3)+follow",
    "two-stage-robust(budget=1, gap=1e-7)+follow",
    "deterministic(solver='ipso', particles=6, iterations=3)+follow",
]


@pytest.mark.parametrize("spec", SPECS)
def test_copies_of_the_built_in_kinds_cost_what_those_do(spec):
    copies, originals = (
        simulate(site, {"it": spec}, runs=3, workers=1) for site in (with_plug_ins(), with_built_ins())
    )
    assert copies.failures().empty
    assert originals.totals("it")["cost"].min() > 1
    assert_allclose(copies.totals("it"), originals.totals("it"), rtol=1e-4, atol=1e-5)
    audit = audit_results(copies)
    assert (audit.faults, audit.unchecked) == ((), ("roof",))


def test_an_agent_sees_and_sets_them_as_it_does_the_built_in_kinds():
    def episode(site):
        env = DispatchEnv(site, control=["cell", "coil", "roof"])
        env.reset(seed=1)
        actions = np.random.default_rng(0).uniform(-1, 1, (8, 3))
        steps = [env.step(action) for action in actions]
        state = next(at for at, name in enumerate(env.observation_names) if name.startswith("cell."))
        return [(observation[state], reward) for observation, reward, *_ in steps]

    assert_allclose(episode(with_plug_ins()), episode(with_built_ins()), atol=1e-6)


def test_the_view_tells_states_limits_and_flows():
    seen = {}

    class Looks(Strategy):
        def act(self, view):
            limits = view.limits("cell")
            seen[view.step] = dict(view.state("cell")), limits.high, view.flows("coil", {"coil": 9})
            return {"cell": -2}

    simulate(with_plug_ins(), Looks(), runs=1, workers=1)
    assert seen[1] == ({"content": 0.9}, 1.8, {"heat": 2.5, "power": -3.125})


def test_a_study_is_read_drawn_and_audited_without_its_kinds(tmp_path):
    played = simulate(with_plug_ins(), ["mpc", "follow"], runs=2, workers=1, out=tmp_path / "study.h5")
    saved = load_results(played.path)
    assert not isinstance(saved.scenario.tank["cell"], Tank)
    assert saved.scenario.tank["cell"].size == 4
    assert saved.summary().equals(played.summary())
    figures = report.day_figures(saved, "mpc")
    assert [trace.name for trace in figures["content"].data] == ["cell", "drum"]
    for bus in ("power", "heat"):
        bars = [trace.y for trace in figures[f"bus.{bus}"].data if trace.name != "curtailed"]
        assert_allclose(np.sum(bars, axis=0), 0, atol=1e-5)
    assert audit_results(saved).faults == ()
    assert set(audit_results(saved).unchecked) == {"cell", "drum", "coil", "roof"}
    with pytest.raises(
        InputError, match=r"cannot simulate tank\.cell, as the code of its kind is not available"
    ):
        simulate(saved.scenario, "follow")

    # Even so, their flows must balance.
    with h5py.File(played.path, "r+") as file:
        file["strategies/mpc/trajectories/roof.power"][0, 3] += 1
    (fault,) = audit_results(played.path).faults
    assert (fault.step, fault.device, fault.check) == (3, "power", "balance")


def changed(**changes):
    class Changed(Tank):
        def declare(self, site):
            return replace(super().declare(site), **changes)

    return Changed


class Unmodelled(Tank):
    formulate = Device.formulate


@pytest.mark.parametrize(
    ("kind", "spec", "cause"),
    [
        *(
            (Unmodelled, spec, "has no method `formulate`")
            for spec in ("mpc", "recommended", "perfect", "oedp")
        ),
        *(
            (changed(two_stage=False), spec, "in two stages")
            for spec in ("stochastic", "robust(budget=1)", "two-stage-robust(budget=1)")
        ),
        (Tank, "bilevel", "in two levels"),
    ],
)
def test_a_planner_that_cannot_take_a_kind_names_it_before_any_run(kind, spec, cause):
    with pytest.raises(InputError, match=rf"cannot plan tank\.cell.*{cause}"):
        simulate(with_plug_ins(kind), spec)


def test_rules_need_no_model():
    costs = (simulate(with_plug_ins(kind), "ras", runs=2).costs() for kind in (Unmodelled, Tank))
    assert_allclose(*costs)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"ports": []}, "it needs a port"),
        ({"ports": [Port("heat", takes={"fill": 1}, most_taken=1)]}, "no key of the type BusName names"),
        ({"ports": [Port("power", takes={"fill": 1})]}, "give it a finite `most_taken`"),
        ({"ports": [Port("power", takes={"fil": 1}, most_taken=1)]}, "did you mean 'fill'"),
        ({"ports": [Port("power", takes={"fill": 1}, most_taken="sunn")]}, "`most_taken` is 'sunn'"),
        ({"role": "store"}, "unknown role 'store'"),
        ({"controls": []}, "a buffer device has one control"),
        ({"controls": [Control(outcome="fill")]}, "should map columns to factors"),
        ({"states": [State("content"), State("flows")]}, "give the state another name"),
        ({"states": []}, "its reservoir counts 'content'"),
        ({"cost_lines": "wear"}, "`cost_lines` is a list"),
        ({"cost_lines": ["a/b"]}, "cannot be a name"),
    ],
)
def test_a_declaration_that_would_be_misread_is_refused(changes, cause):
    with pytest.raises(InputError, match=cause) as refusal:
        with_plug_ins(changed(**changes))
    assert refusal.value.place == ("tank", "cell")


def test_faults_in_a_kind_s_code_name_the_device():
    class Raising(TankPlant):
        def store(self, change):
            return 1 / 0

    class Faulty(Tank):
        def plant(self):
            return Raising

    class Forgetful(Tank):
        def formulate(self, block):
            block.variable("fill")

    with pytest.raises(
        RunError, match=r"tank\.cell failed in step 0, in its plant's `settle`: .*ZeroDivision"
    ):
        simulate(with_plug_ins(Faulty), "follow", runs=1)
    failures = simulate(with_plug_ins(Forgetful), "perfect", runs=1).failures()
    assert "tank.cell: its `formulate` makes no variable 'drain'" in failures["message"][0]


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"tank": {"cell": {"bus": "power"}}}, "If it is a kind of device, install its package"),
        ({"kinds": {"storage": Tank}}, "call the kind something else"),
        ({"kinds": {"tank": dict}}, "derive it from simengine.devices.Device"),
        ({"kinds": {"tank": "tank.py:Tank"}}, "a scenario runs no code"),
        ({"kinds": {"tank": Tank}, "tank": {"house": {"bus": "power", "size": 1, "power": 1}}}, "house"),
        ({"kinds": {"tank": Tank}, "tank": {"a": {"bus": "powr", "size": 1, "power": 1}}}, "mean 'power'"),
        ({"kinds": {"tank": Tank}, "tank": {"a": {"bus": "power", "sise": 1, "power": 1}}}, "mean 'size'"),
    ],
)
def test_mistakes_in_a_scenario_are_explained(keys, cause):
    with pytest.raises(InputError, match=cause):
        Scenario(**FRAME | keys)


def test_a_unit_that_is_starved_below_its_minimum_pays_for_the_trip():
    class OnOff(Heater):
        def declare(self, site):
            control = Control(outcome={"heat": 1}, high=self.most, minimum=2)
            return replace(super().declare(site), controls=[control])

    class Always(Strategy):
        def act(self, view):
            return {"coil": 2}

    keys = {"kinds": {"heater": OnOff}, "heater": {"coil": {"source": "power", "sink": "heat", "most": 3}}}
    keys |= {"load": {}, "market": {}, "violation_price": 100}
    wind = {"wind": {"bus": "power", "available": [0, 1.25, 2.5, 5, 0, 0, 0, 0]}}
    results = simulate(Scenario(**FRAME | keys, renewable=wind), {"it": Always()}, runs=1)
    assert_allclose(results.trajectory("it")["cost.violation"][:4], [0, 100 * 1 * 0.5, 0, 0])
    assert audit_results(results).faults == ()


def test_a_robust_plan_refuses_a_decision_that_an_uncertain_power_scales():
    class Scaled(Panel):
        def formulate(self, block):
            sun, share, power = (
                block.parameter(self.sun),
                block.variable("share", high=1),
                block.variable("power"),
            )
            for t in block.steps:
                block.require(power[t] == sun[t] * share[t])

    site = with_plug_ins(kinds={"tank": Tank, "heater": Heater, "panel": Scaled})
    with pytest.raises(InputError, match=r"cannot plan panel\.roof robustly.*its variable 'share'"):
        plan(site, "two-stage-robust(budget=1)")


def test_the_audit_holds_any_kind_to_its_ports():
    class Greedy(TankPlant):
        def accept(self, step):
            return {self.spec.bus: self.zeros - 3.5}

    kind = type(
        "Unaudited", (Tank,), {"plant": lambda self: Greedy, "audit": Device.audit, "__module__": __name__}
    )
    (fault,) = audit_results(simulate(with_plug_ins(kind), "follow", runs=1)).faults
    assert "what it takes from power is 3.5 but may be at most 3" in fault.message


def test_a_varying_value_that_the_engine_would_not_read_is_refused():
    class Listed(Tank):
        inflows: tuple[VaryingPower, ...] = ()

    with pytest.raises(InputError, match="'inflows' of Listed has a varying value in a list"):
        with_plug_ins(Listed)


def test_resume_takes_the_same_scenario_again_unless_a_file_of_its_keys_has_changed(tmp_path):
    class Curved(Tank):
        curve: Path = tmp_path / "curve.txt"

    site, options = with_plug_ins(Curved), {"out": tmp_path / "study.h5", "workers": 1}
    (tmp_path / "curve.txt").write_text("1")
    simulate(site, "follow", runs=1, **options)
    assert simulate(site, "follow", runs=2, resume=True, **options).runs == 2
    (tmp_path / "curve.txt").write_text("2")
    with pytest.raises(InputError, match=r"the content of curve\.txt in kind 'tank' has changed"):
        simulate(site, "follow", runs=3, resume=True, **options)
