"""Under every timing key, each way of seeing shows all that is known by then, and nothing else.

Times count steps from the start of the first episode. A record is played twice, the second time with other
values for all that comes out at some time or later. Whatever was seen before that time must be the same.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import simengine
from simengine.forecasts.realisations import Realisations
from simengine.gym.observations import Observer
from simengine.planning.optimize import ModelCache
from simengine.runtime.timeline import Timeline
from tests.strategies.playing import hooks, store, study

HOURS, DAY, STEPS = 6, 4, 12
UPDATE_LEAD = 1
RECORDED = ("filed", "updated", "daily", "weekly")
# The other members of a view are read one by one, so a new one is tested without being listed.
NO_VALUES = {"scenario", "rng", "record", "time"}
CALLS = {"history": (3,), "sample": (2,), "limits": ("battery",)}


@dataclass(frozen=True)
class Timing:
    """In steps."""

    length: int
    gate: int = 0
    delay: int = 0
    lead: int = 0
    every: int = 1
    known: int = DAY

    def __str__(self):
        return ",".join(f"{key}={value}" for key, value in vars(self).items())

    def released(self, hook, episode, step):
        """When a hook is called."""
        return episode * self.length + step - self.gate * (hook == "plan")

    def measured(self, hook, episode, step):
        """The last step whose actual value a hook may know."""
        return self.released(hook, episode, step) - self.delay - (hook != "act")

    def forecast_at(self):
        """When each step's day-ahead forecast is first released."""
        episode, step = np.divmod(np.arange(STEPS), self.length)
        day = np.maximum((step - self.known) // DAY + 1, 0) * DAY
        return episode * self.length + day - self.gate


TIMINGS = [
    Timing(length=4),
    Timing(length=4, gate=2),
    Timing(length=4, delay=1, every=2),
    Timing(length=4, gate=2, delay=1, lead=1),
    Timing(length=4, gate=4, delay=4, every=4),
    Timing(length=2, gate=3, delay=3),
    Timing(length=6, gate=1, delay=2, lead=2, every=3, known=5),
    Timing(length=6, gate=4, delay=1, known=8),
    Timing(length=12, lead=2, every=3, known=6),
    Timing(length=12, gate=2, every=2),
    Timing(length=12, delay=2, lead=1, known=8),
    Timing(length=12, gate=3, delay=4, lead=4, known=6),
]


def record(timing, cut=np.inf):
    """The series, with other values for all that comes out at the time `cut` or later."""
    rng, steps = np.random.default_rng(0), np.arange(STEPS)

    def values(out_at):
        return np.where(out_at >= cut, *rng.uniform(1, 4, (2, STEPS)))

    # `act` knows its own step, which the other hooks of that step do not: so it is half a step later.
    series = {name: {"actual": values(steps + timing.delay + 0.5)} for name in RECORDED}
    series["tariff"] = {}
    for name in ("filed", "updated", "tariff"):
        series[name] |= {"forecast": values(timing.forecast_at()), "known_ahead": f"{HOURS * timing.known}h"}
    series["updated"]["updates"] = {f"{HOURS * UPDATE_LEAD}h": values(steps - UPDATE_LEAD)}
    series["daily"]["forecast"], series["weekly"]["forecast"] = "yesterday", "last week"
    return series


def site(timing, series):
    """Imports are tight and prices uncertain, so that actual values show in every state."""
    spans = {"gate_closure": timing.gate, "measurement_delay": timing.delay, "intraday_lead": timing.lead}
    spans |= {"every": timing.every, "horizon": 6, "day_ahead_horizon": 2 * DAY}
    grid = {"bus": "power", "buy_price": "weekly", "import_max": 9, "peak_price": 1}
    return simengine.Scenario(
        time={"step": f"{HOURS}h", "length": f"{HOURS * timing.length}h", "episodes": STEPS // timing.length},
        forecast={key: f"{HOURS * steps}h" for key, steps in spans.items()},
        series=series,
        bus={"power": {"carrier": "electricity", "lost_load_price": 1000}},
        load={name: {"bus": "power", "demand": name} for name in ("filed", "daily", "tariff")},
        converter={"engine": {"outputs": {"power": 1}, "capacity": "updated", "cost": 2}},
        storage={"battery": store("power", 400, 100, 5, refill_price=None)},
        market={"grid": grid | {"shortfall_fee": 1, "surplus_fee": 1}},
    )


def flat(value, name=""):
    """Copies of all the arrays in nested mappings and tuples, by their path."""
    if isinstance(value, simengine.Limits):
        value = (value.low, value.high)
    if not isinstance(value, Mapping | tuple):
        return {name: np.array(value, dtype=float)}
    parts = value.items() if isinstance(value, Mapping) else enumerate(value)
    return {path: array for key, part in parts for path, array in flat(part, f"{name}/{key}").items()}


def members(view, hook):
    names = {name for name in vars(simengine.View) if not name.startswith("_")} - NO_VALUES
    values = {name: getattr(view, name) for name in names}
    return {
        name: value(*CALLS[name]) if callable(value) else value
        for name, value in values.items()
        if name in CALLS or not callable(value)
    }


def rehearsed(view, hook):
    """What a rehearsal costs, and what its rule sees in the last step."""
    if hook != "plan":
        return {}
    seen = {}

    def rule(inner):
        seen.update(flat((inner.history(3), inner.past, inner.actual, inner.level)))

    return seen, simengine.rehearse(view, {"battery": [-1] * view.horizon}, rule=rule).info["cost"]


def observed(view, hook):
    scales = dict.fromkeys([*view.scenario.series, "grid.nominated"], 1.0)
    return Observer(view.scenario, ["battery"], 1, scales)(view) if hook == "act" else {}


def budget(model):
    """It reads a series and a decision in the steps that have passed."""
    allowed = sum(model.series("filed")[t] for t in model.steps)
    over = model.variable("over")
    model.require(sum(model["grid.import"][t] - over[t] for t in model.steps) <= allowed)
    model.pay(sum(over[t] for t in model.steps))


def optimised(view, hook):
    return simengine.optimize(view, extend=budget).info["objective"]


def sights(timing, series, alone, together):
    """By (hook, episode, step, batched): what the functions see, of one run and of a whole batch."""
    seen = {}

    def spy(hook, batched, ways):
        def look(view):
            found = flat({way.__name__: way(view, hook) for way in ways})
            for row, episode in enumerate(np.atleast_1d(view.episode).tolist()):
                own = {path: array[row] if batched and array.ndim else array for path, array in found.items()}
                seen[hook, episode, view.step, batched] = own
            if hook != "act":
                return {"battery": -2, "engine": 3, "grid": view.forecast["filed"]}
            return None

        return look

    parts = [
        hooks(batched, **{hook: spy(hook, batched, ways) for hook in ("plan", "revise", "act")})
        for batched, ways in ((False, alone), (True, together))
    ]
    weather = Realisations(site(timing, series), 0, range(STEPS // timing.length))
    timeline = Timeline(weather, simengine.Stack(*parts), kept=0)
    with ModelCache().open():
        timeline.play()
    assert not timeline.hooks.failures
    return seen


def assert_no_leak(timing, cuts, alone, together):
    true = sights(timing, record(timing), alone, together)
    for cut in cuts:
        other, changed = sights(timing, record(timing, cut), alone, together), False
        for (hook, episode, step, batched), found in true.items():
            early = timing.released(hook, episode, step) + 0.5 * (hook == "act") < cut
            for path, values in found.items():
                same = values.tobytes() == other[hook, episode, step, batched][path].tobytes()
                assert same or not early, f"{path} leaks in {hook}, episode {episode}, step {step}"
                changed = changed or not same
        assert changed


@pytest.mark.parametrize("timing", TIMINGS, ids=str)
def test_nothing_shows_what_comes_out_later(timing):
    # Just after each gate, and once within a day.
    days = [start + day for start in range(0, STEPS, timing.length) for day in range(0, timing.length, DAY)]
    cuts = {day - timing.gate + 0.5 for day in days[1:4]} | {6}
    assert_no_leak(timing, cuts, [members, rehearsed, observed], [members, observed])


@pytest.mark.parametrize("timing", [TIMINGS[3], TIMINGS[6]], ids=str)
def test_an_extension_sees_only_what_is_measured_of_the_steps_that_passed(timing):
    assert_no_leak(timing, [timing.length - timing.gate + 0.5, 7.5], [], [optimised])


@pytest.mark.parametrize("timing", TIMINGS, ids=str)
def test_history_holds_all_that_is_measured(timing):
    def history(view, hook):
        return view.history(3)

    series = record(timing)
    for (hook, episode, step, _), found in sights(timing, series, [history], [history]).items():
        steps = episode * timing.length + step + np.arange(-3 * DAY, 0)
        measured = (steps >= 0) & (steps <= timing.measured(hook, episode, step))
        for name in RECORDED:
            expected = np.where(measured, series[name]["actual"][steps], np.nan)
            assert_array_equal(found[f"/history/1/{name}"], expected)
        for part, name in ((0, "filed"), (0, "tariff"), (1, "tariff")):
            expected = np.where(steps >= 0, series[name]["forecast"][steps], np.nan)
            assert_array_equal(found[f"/history/{part}/{name}"], expected)


@pytest.mark.parametrize("delay", ["0h", "6h"])
def test_recommended_takes_in_the_evening_once_it_is_measured(delay):
    """The first day ends 10 above its forecast. Releases carry no error, so only the history tells."""
    demand = {"forecast": 20, "actual": [20, 20, 20, 30, 20, 20, 20, 20], "updates": {"6h": 20}}
    fees = {"shortfall_fee": 50, "surplus_fee": 50, "intraday_fee": 1}
    scenario = simengine.Scenario(
        time={"step": "6h", "episodes": 2},
        forecast={"gate_closure": "12h", "measurement_delay": delay, "every": "6h", "horizon": "6h"},
        series={"demand": demand},
        bus={"power": {"carrier": "electricity"}},
        load={"site": {"bus": "power", "demand": "demand"}},
        market={"grid": {"bus": "power", "buy_price": 100} | fees},
    )
    run = study(scenario, "recommended", runs=2).trajectory("it", 1)
    assert run["grid.day_ahead"].tolist() == pytest.approx([20] * 4)
    first = int(delay != "0h")
    assert run["grid.nominated"][:first].tolist() == pytest.approx([20] * first)
    assert run["grid.nominated"][first] > 20.5
