"""What is not yet released changes nothing, and cannot be reached from a view."""

import gc
from functools import cache
from types import BuiltinFunctionType, FunctionType, ModuleType

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from pandas.testing import assert_frame_equal

import simengine
from simengine.forecasts.realisations import Realisations
from tests.strategies.playing import hooks, shop, store, study

STEP_HOURS, DAY, STEPS = 3, 8, 16
SEED = 918_273_645
HONEST = (
    "deterministic+hold",
    "deterministic+follow",
    "oedp(groups=3)+ras",
    "replan",
    "redispatch",
    "mpc",
    "recommended",
)
ON_PATHS = ("oedp(groups=3)+ras", "stochastic+follow", "mpc", "recommended")


def data(seed):
    rng = np.random.default_rng(seed)
    ranges = {"wind": (0, 30), "heat": (5, 15), "price": (20, 200)}
    return {
        name: {key: rng.uniform(*limits, STEPS) for key in ("forecast", "actual")}
        for name, limits in ranges.items()
    }


def hub(series, episodes=1, reach="48h"):
    fees = {"intraday_fee": "5%", "shortfall_fee": "50%", "surplus_fee": "30%"}
    return simengine.Scenario(
        time={"step": f"{STEP_HOURS}h", "length": f"{STEPS * STEP_HOURS // episodes}h", "episodes": episodes},
        forecast={"every": "6h", "horizon": "12h", "day_ahead_horizon": reach},
        series=series,
        bus={"power": {"carrier": "electricity"}, "warmth": {"carrier": "heat"}, "gas": {"carrier": "gas"}},
        load={"homes": {"bus": "power", "demand": 15}, "rooms": {"bus": "warmth", "demand": "heat"}},
        renewable={"turbine": {"bus": "power", "available": "wind"}},
        converter={
            "boiler": {"input": "gas", "outputs": {"warmth": 0.9}, "capacity": 20, "ramp": 2},
            "heater": {"input": "power", "outputs": {"warmth": 1}, "capacity": 8},
            "p2g": {"input": "power", "outputs": {"gas": 0.6}, "capacity": 2},
        },
        # The default refill price is made from the episode's prices, so it could give them away.
        storage={"battery": store("power", 60, 30, 5, refill_price=None), "tank": store("gas", 40, 20, 5)},
        market={
            "grid": {"bus": "power", "buy_price": "price"} | fees,
            "pipe": {"bus": "gas", "buy_price": 60} | fees,
        },
    )


@cache
def played(cut, reach="48h"):
    """With other actuals from the step `cut` on, and other forecasts from the next day on."""
    series, other = data(0), data(1)
    for name, values in series.items():
        for key, first in (("actual", cut), ("forecast", (cut // DAY + 1) * DAY)):
            values[key][first:] = other[name][key][first:]
    # `perfect` goes first, so that anything it left behind in the shared solver would show.
    results = simengine.simulate(hub(series, reach=reach), ["perfect", *HONEST], runs=1, workers=1)
    assert results.failures().empty
    return results


@pytest.mark.parametrize(("cut", "reach"), [(4, "48h"), (8, "48h"), (4, "24h")])
@pytest.mark.parametrize("spec", HONEST)
def test_changing_the_future_changes_nothing_before_it(spec, cut, reach):
    one, other = played(STEPS, reach), played(cut, reach)
    assert_frame_equal(one.trajectory(spec)[:cut], other.trajectory(spec)[:cut], check_exact=True)
    assert one.costs()[spec][0] != other.costs()[spec][0]
    for first, second in zip(one.plans(spec), other.plans(spec), strict=True):
        # The plans of the step itself are made before its actuals are revealed.
        if first.info["step"] <= cut:
            for key, values in {**first, **first.info}.items():
                assert_array_equal(values, {**second, **second.info}[key])


def test_the_change_would_show_in_a_strategy_that_knew():
    assert not played(STEPS).trajectory("perfect")[:4].equals(played(4).trajectory("perfect")[:4])


def reachable(root):
    """Every number that an object leads to, by references, closures and the memory that arrays share."""
    numbers, seen, queue = set(), {}, [root]
    while queue:
        item = queue.pop()
        if id(item) in seen or isinstance(item, type | ModuleType | BuiltinFunctionType):
            continue
        seen[id(item)] = item
        if isinstance(item, int | float | np.number):
            numbers.add(item)
        elif isinstance(item, np.ndarray):
            numbers.update(item.ravel().tolist() if item.dtype.kind in "fiu" else ())
            queue.append(item.base)
        elif isinstance(item, FunctionType):
            queue += [item.__closure__, item.__defaults__]
        elif isinstance(item, np.random.Generator):
            queue.append(item.bit_generator.seed_seq.entropy)
        else:
            queue += gc.get_referents(item)
    return numbers


@pytest.mark.parametrize("batched", [False, True])
def test_a_view_leads_to_no_unreleased_value_and_not_to_the_seed(batched):
    series = data(0)
    series["wind"] = {"forecast": series["wind"]["forecast"], "error": {"sigma": 0.1}, "known_ahead": "24h"}
    scenario = hub(series)
    weather, checked = Realisations(scenario, SEED, range(2)), []

    def spy(hook):
        def check(view):
            found, step = reachable([view, view.rng, view.forecast, view.time, view.history(3)]), view.step
            hidden = [values[:, step + (hook == "act") :] for values in weather.actual.values()]
            hidden += [values[:, (step // DAY + 1) * DAY :] for values in weather.forecast.values()]
            later = [start for start in range(0, STEPS, 2) if start >= step + (hook != "plan")]
            hidden += [weather.short_term(start)["wind"] for start in later]
            assert not found & {SEED, *(value for values in hidden for value in values.flat)}
            # The walk does find what is released.
            assert found >= set(weather.actual["heat"][0, :step])
            checked.append(hook)

        return check

    strategy = hooks(batched, **{hook: spy(hook) for hook in ("plan", "revise", "act")})
    study(scenario, simengine.load_strategy("deterministic") + strategy, runs=2, seed=SEED)
    assert set(checked) == {"plan", "revise", "act"}


def own(seed):
    """Paths with and without an error, ensembles, and a sample."""
    series, rng = data(seed), np.random.default_rng(seed)
    for values in series.values():
        values["known_ahead"] = "24h"
        values["paths"] = values.pop("actual") * rng.uniform(0.9, 1, (3, STEPS))
    for name in ("heat", "price"):
        series[name]["ensemble"] = series[name]["forecast"] * rng.uniform(0.8, 1.2, (4, STEPS))
    series["wind"]["error"] = {"sample": [-0.3, 0.1, 0.2]}
    return series


@cache
def played_on_paths(cut):
    """With other paths from `cut` on and beside the second, and other members from the next day on."""
    series, other = own(0), own(1)
    for name, values in series.items():
        # Releases with an error close in on the path, as far as they reach.
        first = cut + 4 * ("error" in values)
        values["paths"][:, first:] = other[name]["paths"][:, first:]
        if cut < STEPS:
            values["paths"][[0, 2]] = other[name]["paths"][[0, 2]]
        for key in values.keys() & {"forecast", "ensemble"}:
            values[key][..., (cut // DAY + 1) * DAY :] = other[name][key][..., (cut // DAY + 1) * DAY :]
    results = simengine.simulate(hub(series), ON_PATHS, runs=2, workers=1)
    assert results.failures().empty
    return results


@pytest.mark.parametrize("spec", ON_PATHS)
def test_the_rest_of_a_path_other_paths_and_tomorrows_members_change_nothing(spec):
    one, other = (played_on_paths(cut).trajectory(spec, 1) for cut in (STEPS, 4))
    assert_frame_equal(one[:4], other[:4], check_exact=True)
    assert not one[:5].equals(other[:5])


@pytest.mark.parametrize("batched", [False, True])
def test_a_view_leads_to_no_path_and_to_no_unreleased_member(batched):
    series, checked = own(0), []

    def check(view):
        found = reachable([view, view.history(3), view.sample(4), view.bounds])
        today, tomorrow = (view.step // DAY * DAY + days * DAY for days in (0, 1))
        for values in series.values():
            assert not found & {*values["paths"][:2, view.step + 1 :].flat, *values["paths"][2]}
        members = series["heat"]["ensemble"]
        apart = members - series["heat"]["forecast"]
        assert not found & {*members[:, tomorrow:].flat, *apart[:, tomorrow:].flat}
        assert found >= set(apart[:, today:tomorrow].flat)
        checked.append(view.step)

    study(hub(series), hooks(batched, plan=check, act=check), runs=2)
    assert set(checked) == set(range(STEPS))


def test_a_runs_arrays_do_not_lead_to_the_next_episode():
    series, found = data(0), set()

    def collect(view):
        if view.run == 0:
            found.update(
                reachable([view.history(2), dict(view.forecast), dict(view.past), dict(view.past_forecast)])
            )

    study(hub(series, episodes=2), hooks(act=collect), runs=2, batch_size=2)
    assert series["wind"]["actual"][0] in found
    assert not found & {*series["wind"]["forecast"][DAY:], *series["wind"]["actual"][DAY:]}


@pytest.mark.parametrize(("gate", "delay"), [(0, 0), (4, 0), (0, 1), (3, 2)])
def test_a_first_plan_cannot_reach_what_is_measured_after_its_gate(gate, delay):
    series, found = data(0), {}
    timing = {"forecast.gate_closure": f"{3 * gate}h", "forecast.measurement_delay": f"{3 * delay}h"}

    def collect(view):
        found[view.episode] = reachable(view)

    study(simengine.load_scenario(hub(series, 2), timing), hooks(plan=collect), runs=2, batch_size=1)
    actual = series["wind"]["actual"]
    assert not found[0] & set(actual)
    assert found[1] & set(actual) == set(actual[: DAY - gate - delay])


def contract(tomorrow=1.0, imbalance=1.0):
    """Tomorrow's spot price is published at 13:00, and a fee two steps after its own has ended."""
    series = {"spot": {"forecast": data(0)["price"]["forecast"], "published": "13:00"}}
    series["spot"]["forecast"][DAY:] *= tomorrow
    series["fee"] = data(2)["heat"] | {"published_after": "4h"}
    series["fee"]["actual"][2:] *= imbalance
    return shop(
        time={"step": f"{STEP_HOURS}h", "length": "48h"},
        forecast={"every": "3h", "horizon": "3h"},
        series=series | {"price": {"formula": "spot + fee"}, "demand": data(0)["heat"]},
        storage={"battery": store("power", 100, 50, 5, refill_price=None)},
        market={"grid": {"bus": "power", "buy_price": "price"}},
    )


ON_A_CONTRACT = ("deterministic+follow", "oedp(groups=2)+ras", "self-consumption", "mpc", "recommended")


@cache
def played_on_a_contract(**changes):
    results = simengine.simulate(contract(**changes), ON_A_CONTRACT, runs=1, workers=1)
    assert results.failures().empty
    return results


# 15:00 is the first step after 13:00. It is also the first that begins 4 h or more after the third has ended.
@pytest.mark.parametrize("spec", ON_A_CONTRACT)
def test_a_price_changes_decisions_only_from_its_publication(spec):
    one, other = played_on_a_contract(), played_on_a_contract(tomorrow=0.01, imbalance=30)
    flows = ["grid.import", "battery.level"]
    assert_frame_equal(*(each.trajectory(spec)[flows][:5] for each in (one, other)), check_exact=True)
    for first, second in zip(one.plans(spec), other.plans(spec), strict=True):
        if first.info["step"] < 5:
            for key, values in {**first, **first.info}.items():
                assert_array_equal(values, {**second, **second.info}[key])
    if spec in ("mpc", "recommended"):  # They keep less for a cheap tomorrow.
        levels = [each.trajectory(spec)["battery.level"].iloc[DAY - 1] for each in (one, other)]
        assert levels[1] < levels[0] - 5


@pytest.mark.parametrize("batched", [False, True])
@pytest.mark.parametrize("gate", [0, 4])
def test_a_view_leads_to_no_price_before_its_publication(batched, gate):
    scenario = simengine.load_scenario(contract(), {"forecast.gate_closure": f"{3 * gate}h"})
    actual, checked = Realisations(scenario, 0, range(1)).actual, []

    def spy(hook):
        def check(view):
            far, now = view.look_ahead("48h"), view.step - gate * (hook == "plan")
            found = reachable([far, dict(far.forecast), far.sample(2), far.bounds, view.history(3)])
            assert len(found & set(actual["spot"][0, DAY:])) == (DAY if now >= 5 else 0)
            last = max(now - 2, 0)
            assert found & set(actual["fee"][0]) == set(actual["fee"][0, :last])
            assert not found & set(actual["price"][0, last:])
            checked.append(hook)

        return lambda view: check(view) if view.step in (0, 4, 5, DAY) else None

    study(scenario, hooks(batched, plan=spy("plan"), act=spy("act")))
    assert checked.count("plan") == 2
