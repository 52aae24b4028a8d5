import math

import numpy as np
import pytest

from simengine import simulate, sweep
from tests.study import shop

T_975_2 = 4.302653  # Student's t for two degrees of freedom, from a table.


@pytest.mark.parametrize("runs", [3, 4, 7])
def test_a_recorded_day_counts_once_however_often_it_is_played(tmp_path, runs):
    strategies = {"idle": shop.Idle(), "shift": shop.Shift(), "perfect": "perfect"}
    summary = simulate(shop.load(tmp_path, shop.RECORDED), strategies, runs=runs, workers=1).summary()
    half = T_975_2 * math.sqrt((200**2 + 100**2 + 300**2) / 2 / 3)
    expected = {
        "mean": 270,
        "mean_low": 270 - half,
        "mean_high": 270 + half,
        # Paired: the days differ widely, but the saving never does.
        "difference": -30,
        "difference_low": -30,
        "difference_high": -30,
        "regret": 10,
        "regret_share": 10 / 260,
        "p95": 170 + 0.9 * 400,
        "emissions": 6,
        "days": 3,
        "runs": runs,
    }
    assert summary.loc["shift", list(expected)].to_dict() == pytest.approx(expected)
    assert summary["clairvoyant"].tolist() == [False, False, True]


def test_one_certain_day_has_no_interval_and_without_perfect_no_regret(tmp_path):
    row = simulate(shop.load(tmp_path), shop.Idle(), runs=3, workers=1).summary().loc["Idle"]
    assert row["mean"] == 300
    assert row[["mean_low", "regret"]].isna().all()


def test_drawn_days_each_count(tmp_path):
    assert (
        simulate(shop.load(tmp_path, shop.UNCERTAIN), shop.Idle(), runs=4, workers=1).summary().days.item()
        == 4
    )


def test_a_difference_pairs_only_the_days_that_both_finished(tmp_path):
    class Fragile(shop.Shift):
        def act(self, view):
            assert view.run != 2

    strategies = {"idle": shop.Idle(), "fragile": Fragile()}
    row = simulate(shop.load(tmp_path, shop.RECORDED), strategies, workers=1).summary().loc["fragile"]
    assert row[["mean", "difference", "failed", "emissions"]].tolist() == [120, -30, 1, 3]


def test_curtailed_and_unserved_are_energy(tmp_path):
    sun = {"pv": {"bus": "power", "available": [5, 0, 0, 0]}}
    overrides = {"time.step": "30min", "time.length": "2h", "market.grid.import_max": 3, "renewable": sun}
    row = simulate(shop.load(tmp_path, overrides), shop.Idle()).summary().loc["Idle"]
    assert row[["curtailed", "unserved"]].tolist() == [2, 0.5]


def test_the_share_of_the_possible_saving_is_measured_from_the_built_in_idle(tmp_path):
    strategies = {"idle": shop.Shift(), "today": "idle", "best": "perfect"}
    vary = {"storage.battery.capacity": [2, 1, 1e-9]}
    shares = sweep(shop.load(tmp_path), strategies, vary=vary, workers=1).summary()
    shares = shares.pivot(index="storage.battery.capacity", columns="contender", values="saving_share")
    expected = [[3 / 4, 0, 1], [1, 0, 1], [math.nan] * 3]
    np.testing.assert_allclose(shares.loc[[2, 1, 1e-9], list(strategies)], expected, atol=1e-6)
    own = simulate(shop.load(tmp_path), {"idle": shop.Idle(), "best": "perfect"}, workers=1)
    assert own.summary()["saving_share"].isna().all()
