"""`published` and `published_after`, against pandas' clock. Most values are the number of their step."""

from datetime import timedelta

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import simengine
from simengine import InputError
from simengine.scenario.validation.warnings import scenario_warnings
from tests.strategies.playing import hooks, shop, store, study, trajectory

ZONE, BEFORE = "Europe/Berlin", 96


def site(series, time=None, **forecast):
    return shop(
        time={"length": "48h"} | (time or {}),
        forecast=forecast,
        series={"spot": series, "buy": {"formula": "2 * spot"}},
        load={"shop": {"bus": "power", "demand": 1}},
        storage={"battery": store("power", 10, 0, 5)},
        market={"grid": {"bus": "power", "buy_price": "buy"}},
    )


@pytest.mark.parametrize(
    ("start", "published", "every", "gate", "episodes"),
    [
        ("2024-03-29 00:00", "13:00", 1, 0, 1),
        ("2024-03-29 00:00", "02:30", 1, 24, 2),
        ("2024-10-25 00:00", "13:00", 4, 11, 1),
        ("2024-10-25 00:00", "02:30", 1, 0, 2),
        ("2024-10-25 06:00", "12:45", 24, 20, 4),
        ("2024-02-27 18:00", "00:00", 5, 12, 1),
    ],
)
def test_a_day_is_known_from_the_first_release_after_its_publication(start, published, every, gate, episodes):
    first, steps = pd.Timestamp(start, tz=ZONE), 96 // episodes
    stamps = pd.date_range(first - pd.Timedelta(hours=BEFORE), periods=BEFORE + 170, freq="h")
    days, quarters = np.array(stamps.date), pd.date_range(stamps[0], stamps[-1], freq="15min")
    # Whether the clock has shown that time yet on each step's day.
    is_out = (
        pd.Series(quarters.strftime("%H:%M") >= published).groupby(quarters.date).cummax().to_numpy()[::4]
    )

    def expected(now, wanted):
        last_day = days[BEFORE + now] + timedelta(days=int(is_out[BEFORE + now]))
        known = np.flatnonzero(days <= last_day)[-1] - BEFORE
        return [next(back for back in range(step, -99, -24) if back <= known) for step in wanted]

    def check(hook):
        def compare(view):
            if view.step % 24 not in (0, 1, 2, 3, 12, 13, 14, 16, 18, 23):
                return
            day, far = view.step // 24 * 24, view.look_ahead("48h")
            now = day - gate if hook == "plan" else max(view.step // every * every, day)
            for row, origin in enumerate(view.episode * steps):
                wanted = range(origin + view.step, origin + view.step + far.horizon)
                assert far.forecast["spot"][row].tolist() == expected(origin + now, wanted)
                if hook == "plan":
                    assert np.nanmax(view.history(2)[1]["spot"][row]) <= max(
                        expected(origin + now, range(-48, 170))
                    )
            assert_array_equal(far.forecast["buy"], 2 * far.forecast["spot"])
            assert_array_equal(view.forecast["buy"], far.forecast["buy"][:, : view.horizon])
            if hook == "act":
                assert_array_equal(view.estimate["buy"], 2 * (view.episode * steps + view.step))

        return compare

    series = {"forecast": pd.Series(np.arange(-BEFORE, 170.0), stamps), "published": published}
    time = {"start": start, "timezone": ZONE, "length": f"{steps}h", "episodes": episodes}
    timing = {"every": f"{every}h", "horizon": "1h", "gate_closure": f"{gate}h", "measurement_delay": "1h"}
    strategy = hooks(True, plan=check("plan"), act=check("act"))
    study(site(series, time, **timing), strategy, runs=episodes, batch_size=episodes)


def test_a_first_day_that_is_planned_before_its_publication_is_blind():
    scenario, seen = site({"forecast": [7] * 48, "published": "13:00"}, gate_closure="12h"), []
    note = hooks(**dict.fromkeys(("plan", "act"), lambda view: seen.append(view.forecast["spot"][0])))
    study(scenario, note)
    assert seen[:2] == [0, 7]
    assert [each.place for each in scenario_warnings(scenario) if each.kind == "blind"] == ["series.spot"]


def test_members_and_short_term_releases_wait_for_the_publication():
    forecast, seen = np.arange(1.0, 49), {}
    series = {"forecast": forecast, "actual": forecast + 9, "ensemble": [2 * forecast], "published": "13:00"}
    series["error"] = {"autocorrelation": 1}

    def revise(view):
        seen[view.step] = view.forecast["buy"][-1], view.sample(1)["buy"][0, -1]

    study(site(series, every="1h", horizon="48h", day_ahead_horizon="48h"), hooks(revise=revise))
    assert seen[12] == (2 * 24, 2 * 48)
    assert seen[13] == (2 * (48 + 9), 2 * (96 + 9))


def test_recommended_plans_on_the_published_forecast_of_an_uncertain_price():
    # Today's is flat but for a cheap evening hour, which pays only with tomorrow's real prices.
    forecast = np.array([10, 10, 10, 9.9, 50, 50, 50, 50])
    series = {"forecast": forecast, "actual": forecast * 1.001, "published": "13:00"}
    scenario = site(series, {"step": "6h"}, every="6h", day_ahead_horizon="48h")
    scenario = simengine.load_scenario(scenario, {"storage.battery.charge_efficiency": 0.8})
    assert_allclose(trajectory(scenario, "recommended")["battery.level"][:4], [0, 0, 0, 10], atol=1e-6)


def test_an_agent_sees_tomorrow_from_its_publication():
    gym = pytest.importorskip("simengine.gym")
    scenario = site({"forecast": np.arange(48.0), "published": "13:00"}, every="1h")
    env = gym.DispatchEnv(scenario, lookahead=12, scales={"buy": 2})
    at = env.observation_names.index("buy.forecast+12")
    seen = [env.reset()[0][at], *(env.step(np.zeros(1, np.float32))[0][at] for _ in range(13))]
    assert seen[11:] == [23, 0, 25]


@pytest.mark.parametrize(
    ("after", "late", "gate", "delay"),
    [("0min", 0, 0, 0), ("15min", 1, 5, 1), ("1h", 1, 0, 3), ("30h", 30, 5, 1)],
)
def test_a_late_value_is_seen_only_after_its_time(after, late, gate, delay):
    stamps = pd.date_range("2023-12-28", periods=BEFORE + 96, freq="h")
    actual = pd.Series(np.arange(-BEFORE, 96.0), stamps)
    series = {"forecast": "yesterday", "actual": actual, "published_after": after}
    series["error"] = {"autocorrelation": 0.9}
    lag = max(late, delay)

    def check(hook):
        def compare(view):
            origin, now = view.episode * 48, view.step - gate * (hook == "plan")
            last = now - 1 - (max(late, delay - 1) if hook == "act" else lag)
            history, forecast = view.history(3)[1], view.day_ahead_forecast["spot"][:, 0]
            assert_array_equal(np.nanmax(history["spot"], axis=1), origin + min(last, view.step - 1))
            assert_array_equal(history["buy"], 2 * history["spot"])
            assert view.past["buy"].shape == view.past_forecast["buy"].shape == (2, max(now - lag, 0))
            if hook == "plan":
                assert_array_equal(forecast, origin + view.step - 24 * (1 + (gate + lag) // 24))
            elif last >= 0 and hook == "act":
                assert_array_equal(view.actual["buy"], 2 * (origin + last))
            elif last >= 0:
                error = origin + last - view.past_forecast["spot"][:, -1]
                assert_allclose(view.forecast["spot"][:, 0], forecast + error * 0.9 ** (lag + 1))

        return compare

    timing = {"every": "8h", "gate_closure": f"{gate}h", "measurement_delay": f"{delay}h"}
    scenario = site(series, {"start": "2024-01-01", "episodes": 2}, **timing)
    study(scenario, hooks(True, **{hook: check(hook) for hook in ("plan", "revise", "act")}), 2, batch_size=2)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"published": "25:00"}, "published: must be a local clock time"),
        ({"published": "13:00", "known_ahead": "48h"}, "published: takes the place of"),
        ({"published": "13:00", "forecast": "yesterday", "actual": 1}, "published: .* is not published"),
        ({"published_after": "1h"}, "published_after: .* known from its forecast"),
        ({"published_after": "8d", "actual": 1}, 'published_after: must be "7d" or less'),
    ],
)
def test_keys_that_do_not_fit_are_refused(keys, message):
    with pytest.raises(InputError, match=rf"series\.spot\.{message}"):
        site({"forecast": 1} | keys)


@pytest.mark.parametrize(("length", "episodes"), [("5d", 1), ("24h", 5)])
def test_a_bid_at_noon_does_not_know_the_auction_after_the_clocks_go_forward(length, episodes):
    seen = []

    class Bidder(simengine.Strategy):
        def plan(self, view):
            seen.append((view.time, view.forecast["spot"][12]))

    days = pd.date_range("2024-03-27", "2024-04-04", freq="h", tz="Europe/Berlin")
    scenario = simengine.Scenario(
        time={"start": "2024-03-29", "timezone": "Europe/Berlin", "length": length, "episodes": episodes},
        forecast={"gate_closure": "12h"},
        series={"spot": {"forecast": pd.Series(days.day_of_year, days, float), "published": "13:00"}},
        bus={"power": {"carrier": "electricity"}},
        market={"grid": {"bus": "power", "buy_price": "spot"}},
    )
    assert simengine.simulate(scenario, [Bidder()], workers=1).failures().empty
    assert [day.day_of_year - price for day, price in seen] == [1] * 5
