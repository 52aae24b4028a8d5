import math
import os
import sys

import numpy as np
import pandas as pd
import pytest

from simengine import InputError, RunError, Strategy, plan, simulate
from tests.study import shop

FAULTS = {
    "raises": (lambda hit: 1 // 0, "ZeroDivisionError"),
    "exits": (lambda hit: sys.exit("enough"), "SystemExit: enough"),
    "nan": (lambda hit: {"battery": np.where(hit, math.nan, 0.0)}, "'battery' is NaN"),
    "infinite": (lambda hit: {"battery": math.inf}, "'battery' is inf"),
    "length": (lambda hit: {"battery": [0] * 7}, "'battery' has"),
    "device": (lambda hit: {"batery": 0}, "did you mean 'battery'?"),
    "text": (lambda hit: {"battery": "full"}, "must be a number"),
    "no mapping": (lambda hit: 3, "return a mapping"),
}


class Faulty(shop.Shift):
    """Fails in step 2 of run 3."""

    def __init__(self, fault, hook="act", batched=False):
        self.fault, self.hook, self.batched = fault, hook, batched

    def revise(self, view):
        return self._answer(view, "revise")

    def act(self, view):
        view.record("seen", 1)
        return self._answer(view, "act")

    def _answer(self, view, hook):
        hit = np.asarray(view.run == 3)
        if hook == self.hook and view.step == 2 and hit.any():
            return FAULTS[self.fault][0](hit if hook == "act" else np.stack([hit, hit], axis=-1))
        return None


@pytest.mark.parametrize("batched", [False, True])
@pytest.mark.parametrize("fault", FAULTS)
def test_a_run_fails_alone(tmp_path, fault, batched):
    strategies = {"act": Faulty(fault, "act", batched), "idle": shop.Idle()}
    if fault != "nan":
        strategies["revise"] = Faulty(fault, "revise", batched)
    results = simulate(shop.load(tmp_path), strategies, runs=5, workers=1, batch_size=5)
    costs, failures = results.costs(), results.failures().set_index("strategy")
    assert costs.pop("idle").tolist() == [300] * 5
    for hook in costs:
        np.testing.assert_array_equal(costs[hook], [270, 270, 270, math.nan, 270])
        assert failures.loc[hook, ["run", "step"]].tolist() == [3, 2]
        assert failures.message[hook].startswith(hook)
        assert FAULTS[fault][1] in failures.message[hook]


@pytest.mark.parametrize("batched", [False, True])
def test_a_plan_with_a_nan_fails_its_run_alone(tmp_path, batched):
    results = simulate(shop.load(tmp_path), Faulty("nan", "revise", batched), runs=5, workers=1, batch_size=5)
    assert results.costs()["Faulty"].isna().tolist() == [False, False, False, True, False]


def test_a_failed_run_reads_the_same_in_any_batch(tmp_path, caplog):
    alone, together = (
        simulate(shop.load(tmp_path), Faulty("nan", batched=True), runs=5, workers=1, batch_size=size)
        for size in (1, 5)
    )
    trajectory = together.trajectory("Faulty", 3)
    pd.testing.assert_frame_equal(alone.trajectory("Faulty", 3), trajectory, check_exact=True)
    np.testing.assert_array_equal(trajectory["grid.import"], [2, 2, math.nan, math.nan])
    assert together.events("Faulty", 3)[["step", "event"]].values.tolist() == [[2, "failure"]]
    assert together.summary().loc["Faulty", ["mean", "failed"]].tolist() == [270, 1]
    assert "run 3, step 2" in caplog.text


def test_the_traceback_shows_only_the_strategy(tmp_path):
    traceback = simulate(shop.load(tmp_path), Faulty("raises"), runs=4, workers=1).failures().traceback[0]
    assert "test_failures.py" in traceback
    assert "players.py" not in traceback


def test_a_failed_plan_raises(tmp_path):
    class Short(Strategy):
        def plan(self, view):
            return {"battery": [1, 2]}

    with pytest.raises(RunError, match="has 2 values; give 4"):
        plan(shop.load(tmp_path), Short())


def test_a_dead_worker_is_reported_and_leaves_no_file(tmp_path):
    home = os.getpid()

    class Crash(Strategy):
        def act(self, view):
            if os.getpid() != home:
                os._exit(1)

    with pytest.raises(RunError, match="worker process died"):
        simulate(shop.load(tmp_path), Crash(), runs=2, workers=2, out=tmp_path / "out" / "a.h5")
    assert not list((tmp_path / "out").iterdir())


def test_a_misnamed_hook_is_refused(tmp_path):
    class Misnamed(Strategy):
        def action(self, view):
            return {"battery": 1}

    class Helped(Misnamed):
        def act(self, view):
            return self.action(view)

    with pytest.raises(InputError, match="`action` would never be called; rename that method to act"):
        simulate(shop.load(tmp_path), [Misnamed()], workers=1)
    assert simulate(shop.load(tmp_path), [Helped()], workers=1).costs().notna().all(axis=None)
