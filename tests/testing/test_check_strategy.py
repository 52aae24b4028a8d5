import random
from functools import cache

import numpy as np
import pytest

from simengine import InputError, Strategy
from simengine.runtime.specs import registered
from simengine.testing import check_strategy
from tests.study import shop

SEEN = []
TOTAL = 0
GENERATOR = np.random.default_rng(1)


def acting(rule, batched=False, **attributes):
    def act(self, view):
        return {"battery": rule(self, view)}

    return type("Mine", (Strategy,), {"act": act, "batched": batched, **attributes})


def demand(view):
    return view.actual["demand"]


def in_a_global(self, view):
    SEEN.append(demand(view))
    return np.mean(SEEN)


def rebinding(self, view):
    global TOTAL
    TOTAL += 1
    return TOTAL


def in_a_closure():
    count = 0

    def rule(self, view):
        nonlocal count
        count += 1
        return count

    return rule


def in_a_default(self, view, first={}):  # noqa: B006
    return first.setdefault(view.step, demand(view))


def reseeding(self, view):
    if not view.step:
        np.random.seed(0)
    return np.random.normal()


def holding(seed):
    return lambda self: setattr(self, "rng", np.random.default_rng(seed))


class Reset(Strategy):
    def plan(self, view):
        Reset.used = 0

    def act(self, view):
        Reset.used += demand(view)
        return {"battery": Reset.used}


FAULTS = {
    "shape": (acting(lambda s, v: [1, 2]), "must return one number"),
    "batched shape": (acting(lambda s, v: v.forecast["demand"], True), r"must return the shape \(run,\)"),
    "if": (acting(lambda s, v: 1 if demand(v) > 1 else 0, True), "np.where"),
    "class": (
        acting(lambda s, v: s.memo.setdefault(v.step, demand(v)), memo={}),
        "Mine.memo; keep it on self",
    ),
    "reset": (Reset, "class attribute Reset.used"),
    "global": (acting(in_a_global), "global SEEN"),
    "rebound": (acting(rebinding), "global TOTAL"),
    "closure": (acting(in_a_closure()), "closure variable count"),
    "default": (acting(in_a_default), "default argument of in_a_default"),
    "numpy": (acting(lambda s, v: np.random.normal()), "np.random or random; draw from view.rng"),
    "random": (acting(lambda s, v: random.random()), "np.random or random; draw from view.rng"),
    "reseeded": (acting(reseeding), "np.random or random; draw from view.rng"),
    "unseeded": (acting(lambda s, v: np.random.default_rng().normal()), "unseeded.*view.rng"),
    "global generator": (acting(lambda s, v: GENERATOR.normal()), "GENERATOR; draw from view.rng"),
    "held": (acting(lambda s, v: s.rng.normal(), __init__=holding(None))(), "holds.*view.rng"),
    "held and seeded": (acting(lambda s, v: s.rng.normal(), __init__=holding(1)), "holds.*view.rng"),
    "made": (
        acting(lambda s, v: s.x, __init__=lambda s: setattr(s, "x", random.random())),
        "when it is made",
    ),
    "mean": (acting(lambda s, v: demand(v).mean(), True), "affect each other.*axis=-1"),
    "first": (acting(lambda s, v: demand(v)[0], True), "affect each other"),
}
HONEST = {
    "cache": acting(lambda s, v: s.memo.setdefault(demand(v), demand(v) / 2), memo={}),
    "functools": acting(lambda s, v: s.half(demand(v)), half=staticmethod(cache(lambda x: x / 2))),
    "counter": acting(lambda s, v: SEEN.append(1) or 0),
    "own state": acting(lambda s, v: vars(s).setdefault("first", demand(v))),
    "rng": acting(lambda s, v: v.rng.normal()),
    "batched rng": acting(lambda s, v: v.rng.normal(), True),
    "fixed sample": acting(lambda s, v: np.random.default_rng(1).normal()),
    "idle draw": acting(lambda s, v: 0 * np.random.normal()),
}


@pytest.fixture
def scenario(tmp_path):
    return shop.load(tmp_path, shop.UNCERTAIN)


@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_is_named_with_its_cure(scenario, fault):
    strategy, words = FAULTS[fault]
    with pytest.raises(AssertionError, match=words):
        check_strategy(strategy, scenario)
    assert (SEEN, TOTAL) == ([], 0)


@pytest.mark.parametrize("kind", HONEST)
def test_honest_strategies_pass(scenario, kind):
    state = random.getstate()
    check_strategy(HONEST[kind], scenario)
    assert random.getstate() == state


@pytest.mark.parametrize("name", sorted(registered()))
def test_built_ins_pass(scenario, tmp_path, name):
    (tmp_path / "plan.csv").write_text("battery\n-1\n0\n0\n1\n")
    arguments = {"schedule": repr(str(tmp_path / "plan.csv")), "robust": "2", "two-stage-robust": "2"}
    check_strategy(f"{name}({arguments.get(name, '')})", scenario, runs=2)


def test_a_bundled_scenario_is_found():
    check_strategy(acting(lambda s, v: v.actual["wind"]), runs=2)
    with pytest.raises(AssertionError, match="scenario="):
        check_strategy(acting(lambda s, v: v.actual["tide"]))
    with pytest.raises(InputError, match="did you mean 'mpc'"):
        check_strategy("mcp")
