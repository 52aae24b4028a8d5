"""Each tariff recipe gives the bill that arithmetic gives, and the figures that its page names."""

import numpy as np
import pytest
from typer.testing import CliRunner

import simengine
from simengine.cli import app
from tests.contracts.manual import page_named
from tests.contracts.test_docs import FENCED, save

PAGE = page_named("tariff-recipes.md").read_text("utf-8")
DAY = {"time.length": "24h"}
UNSURE = {f"series.{name}.error": {"sigma": 0.4} for name in ("sun", "demand")}


@pytest.fixture(autouse=True)
def with_the_files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for language, text in FENCED.findall(PAGE):
        save(language, text)


def play(recipe, strategy="idle", overrides=None, runs=1):
    return simengine.simulate(f"{recipe}.toml", {"it": strategy}, overrides=overrides, runs=runs, workers=1)


def bill(*arguments):
    return play(*arguments).bills().iloc[0]


def is_named(amount, expected, currency):
    return amount == pytest.approx(expected) and f"{expected:,.2f} {currency}" in PAGE


def test_dynamic():
    # 7 kWh a day fall between 17:00 and 21:00.
    assert is_named(
        30 * bill("dynamic", "idle", DAY)["cost"], (30 * (7 * 0.32 + 20 * 0.20) + 10) * 1.19, "EUR"
    )


def test_flanders():
    assert is_named(30 * bill("flanders", "idle", DAY)["cost.peak"], 4 * 3.37, "EUR")
    assert 30 * bill("flanders", "perfect", DAY)["cost.peak"] == pytest.approx(2.5 * 3.37)


def test_norway():
    # The mean of 9, 3 and 3 kW is still within the step that ends at 5 kW.
    days = {"time.length": "4d", "series.demand.forecast": [9, 8, *[3] * 70, *[1] * 24]}
    found = bill("norway", "idle", days)
    assert (found["grid.billed[capacity]"], found["cost.peak"]) == pytest.approx((5, 147 * 4 / 30))
    assert 10 * bill("norway", "perfect", {"time.length": "3d"})["cost.peak"] == pytest.approx(83)


def test_commercial(monkeypatch):
    found = bill("commercial", "idle", {"time.step": "2h", "market.grid.demand_charge.*.interval": "2h"})
    energy = 30 * (4 * 200 + 6 * 150 + 14 * 80) * 0.09 + 21 * 6 * 150 * 0.06
    assert is_named(found["cost.peak"], 200 * 13 + 150 * 18, "USD")
    assert is_named(found["cost"], energy + 5300 + 250, "USD")
    monkeypatch.setenv("COLUMNS", "80")
    shown = next(
        text for _, text in FENCED.findall(page_named("commands.md").read_text("utf-8")) if "on-peak" in text
    )
    assert shown in CliRunner().invoke(app, ["check", "commercial.toml"]).output


def test_two_prices():
    found = bill("imbalance", "deterministic", DAY)
    # The nominated 27 kWh at the spot price, 1 kWh more at 0.25, and 1 kWh back at 0.04.
    assert found["cost"] == pytest.approx(27 * 0.10 + 0.25 - 0.04)
    assert is_named(30 * found["cost.fees"], 30 * (0.15 + 0.06), "EUR")


def test_hybrid_inverter():
    results = play("hybrid", "idle", DAY)
    assert results.totals("it")["curtailed"][0] == pytest.approx(3 * (7 - 5))
    assert results.trajectory("it")["grid.export"].max() == pytest.approx(5 * 0.96 - 1)
    assert play("hybrid", "perfect", DAY).totals("it")["curtailed"][0] == pytest.approx(0, abs=1e-6)


def test_a_battery_that_may_not_export():
    # Of 18 kWh to spare, it stores 9 for the home. The hours without sun need 24 kWh.
    flat = DAY | {"storage.battery.capacity": 9}
    assert bill("no_export", "perfect", flat)["cost"] == pytest.approx((24 - 9) * 0.30 - 9 * 0.08)
    results = play("no_export", "deterministic", DAY | UNSURE, runs=5)
    sold, sun, demand = (
        results.trajectories("it", name) for name in ("grid.export", "sun.actual", "demand.actual")
    )
    assert np.all(sold <= (sun - demand).clip(lower=0) + 1e-9)
    assert not results.totals("it")["unserved"].any()


def test_a_battery_that_may_not_charge_from_the_grid():
    # It stores the 3 kWh that the sun has to spare. 9 kWh are bought at night, and 12 by day.
    assert bill("solar_only", "perfect", DAY)["cost"] == pytest.approx(9 * 0.10 + 12 * 0.30)
    results = play("solar_only", "deterministic", DAY | UNSURE, runs=5)
    stored, sun, demand = (
        results.trajectories("it", name) for name in ("battery.charge", "sun.actual", "demand.actual")
    )
    assert stored.any(axis=None) and np.all(stored <= (sun - demand).clip(lower=0) + 1e-9)
    assert not results.totals("it")["unserved"].any()
