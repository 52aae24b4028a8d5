"""On the shop, which pays 300 USD alone, at prices of 10, 20, 30 and 40."""

from functools import partial
from types import ModuleType

import numpy as np
import pandas as pd
import pytest

from simengine import Strategy, optimize, simulate
from simengine.model.compile.fingerprint import fingerprint
from simengine.model.solve import optimizer
from tests.study import shop


class Control(Strategy):
    def __init__(self, extend, parameters=lambda view: {}, batched=False):
        self.extend, self.parameters, self.batched = extend, parameters, batched

    def act(self, view):
        return optimize(view, extend=self.extend, parameters=self.parameters(view)).now


def play(tmp_path, strategy, overrides=None, **options):
    return simulate(shop.load(tmp_path, overrides), {"it": strategy}, **{"runs": 1, "workers": 1} | options)


def total(model, name):
    return sum(model[name][t] for t in model.steps)


@pytest.mark.parametrize("delay", [{}, {"forecast.measurement_delay": "2h"}])
@pytest.mark.parametrize(
    ("rule", "cost"),
    [
        # If the past counted as 0, it would charge in both cheap steps, for 260.
        (lambda m: total(m, "battery.charge") <= m.parameter("one")[0], 270),
        (lambda m: sum(m.series("demand")[t] * m["battery.charge"][t] for t in m.steps) <= 2, 265),
        # Then this could not be met in the last step.
        (lambda m: total(m, "grid.import") >= 10, 260),
        # What is bought in the first step stays, so only the second step's energy is shifted.
        (lambda m: m["battery.level"][3] >= m["battery.level"][0] + m["battery.level"][-1], 280),
    ],
)
def test_constraints_count_what_has_happened(tmp_path, rule, cost, delay):
    def extend(model):
        model.parameter("one")
        model.require(rule(model))

    results = play(tmp_path, Control(extend, lambda view: {"one": 1}), delay)
    assert results.costs()["it"][0] == pytest.approx(cost)


def test_a_limit_on_starts_holds_on_each_day(tmp_path):
    unit = {"outputs": {"power": 1}, "capacity": 1, "min_output": 1, "cost": 39, "initial_output": 0}
    overrides = {
        "time.length": "48h",
        "time.step": "6h",
        "forecast": {"every": "6h", "horizon": "6h"},
        "series.demand.forecast": [1] * 8,
        "market.grid.buy_price": [50, 0, 40, 0] * 2,
        "storage": {},
        "converter": {"unit": unit},
    }
    strategy = Control(lambda model: model.require(total(model, "unit.start") <= 1))
    assert play(tmp_path, strategy, overrides).trajectory("it")["unit.on"].tolist() == [1, 0, 0, 0] * 2


class Reserve(Strategy):
    def __init__(self, most):
        self.most, self.calls = most, 0

    def extend(self, model):
        room = model.variable("room")
        for t in model.steps:
            model.require(model["battery.level"][t] + room[t] == self.most)
            model.require(model["battery.discharge"][t] <= model.parameter("rate")[t])

    def act(self, view):
        self.calls += 1
        best = optimize(view, extend=self.extend, parameters={"rate": view.step / 4})
        view.record("room", best.decisions["room"][0])
        return best.now


def test_only_what_extend_reads_compiles_again(tmp_path, monkeypatch):
    built, build = [], optimizer.build
    monkeypatch.setattr(optimizer, "build", lambda *given, **keys: built.append(1) or build(*given, **keys))
    results = simulate(shop.load(tmp_path), {"one": Reserve(1), "two": Reserve(2)}, runs=3, workers=1)
    assert len(built) == 2
    for label, most in (("one", 1), ("two", 2)):
        day = results.trajectory(label)
        np.testing.assert_allclose(day["room"] + day["battery.level"], most)
        assert (day["battery.discharge"] <= np.arange(4) / 4 + 1e-9).all()
        assert day["battery.discharge"].sum() > 0


def test_a_fingerprint_follows_what_the_code_reads():
    class Holder:
        def inner(self):
            return self.read

        def nested(self, model):
            return [self.inner() for _ in model]

        def passed(self, model):
            return vars(self)

        __call__ = nested

    holder = Holder()
    ways = [holder.nested, holder, lambda model: holder.read, partial(holder.nested), holder.passed]

    def prints(read, other):
        holder.read, holder.other = np.array([read]), other
        return [fingerprint(way) for way in ways]

    first = prints(1, 1)
    assert [a == b for a, b in zip(first, prints(1, 2), strict=True)] == [True] * 4 + [False]
    assert not any(a == b for a, b in zip(first, prints(2, 1), strict=True))


def limit(model):
    model.require(total(model, "battery.charge") <= model.parameter("most")[0])


def test_a_run_is_the_same_in_any_batch(tmp_path):
    costs = [
        play(
            tmp_path,
            Control(limit, lambda view: {"most": view.run / 2}, batched),
            shop.UNCERTAIN,
            runs=4,
            batch_size=size,
        ).costs()
        for batched, size in ((True, 4), (True, 1), (False, 3))
    ]
    assert costs[0].notna().all().all()
    for other in costs[1:]:
        pd.testing.assert_frame_equal(costs[0], other, check_exact=True)


@pytest.mark.parametrize(
    ("parameters", "words"),
    [
        ({}, "has no value"),
        ({"mots": 1}, "did you mean 'most'"),
        ({"most": [1, 2]}, "or 4 steps"),
        ({"most": np.nan}, "not finite"),
        ({"most": -1}, "priced slack"),
    ],
)
def test_bad_parameters_name_the_cure(tmp_path, parameters, words):
    assert words in play(tmp_path, Control(limit, lambda view: parameters)).failures().message[0]


def test_a_key_stands_for_what_extend_reads_in_another_module(tmp_path):
    helper = ModuleType("helper")
    exec("MOST = 0\ndef most(): return MOST", vars(helper))

    def capped(model):
        for t in model.steps:
            model.require(model["battery.discharge"][t] <= helper.most())

    found = {}

    class Trying(Strategy):
        def plan(self, view):
            for helper.MOST in (0, 1):
                found[helper.MOST] = optimize(view, extend=capped, key=[helper.MOST])["battery"].max()

    simulate(shop.load(tmp_path), {"it": Trying()}, runs=1, workers=1)
    assert found == {0: 0, 1: 1}
